use fearless_simd::Level;
use hoplab_testdata::{assert_digest, json, pattern, unhex};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::layout::Layouts;
use super::subpacket::select;
use super::{CtcDecoder, CtcEncoder, reference};
use crate::Soft;
use crate::demapper::SOFT_LIMIT;
use crate::lanes::LANES;
use crate::randomiser::randomise;
use crate::testing::{hex_bits, levels};

const SIZES: [usize; 17] = [6, 9, 12, 18, 24, 27, 30, 36, 45, 48, 54, 60, 120, 240, 360, 480, 600];

fn encode(block: &[u8], length: usize) -> Vec<u8> {
    let mut coded = vec![0; length];
    CtcEncoder::default().encode(0, block, &mut coded);
    coded
}

fn mother_codeword(block: &[u8]) -> Vec<u8> {
    encode(block, 3 * 8 * block.len())
}

fn decode(level: Level, bytes: usize, batch: &[Vec<Soft>]) -> Vec<Vec<u8>> {
    let mut blocks = vec![Vec::new(); batch.len()];
    CtcDecoder::new(level).decode(
        bytes,
        batch.iter().map(|soft| [(0, &soft[..])]),
        |lane, block| {
            assert!(blocks[lane].is_empty(), "each block is delivered once");
            blocks[lane] = block.to_vec();
        },
    );
    blocks
}

/// Soft bits in white noise, at an SNR that is quoted as for QPSK.
fn noisy(coded: &[u8], snr_db: f32, rng: &mut Xoshiro256PlusPlus) -> Vec<Soft> {
    let deviation = 10_f32.powf(-snr_db / 20.0);
    let receive = |&bit: &u8| {
        let noise: f32 = rng.sample(StandardNormal);
        (20.0 * (1.0 - 2.0 * f32::from(bit) + deviation * noise)).round() as Soft
    };
    coded.iter().map(receive).collect()
}

#[test]
fn cml_codewords() {
    let Some(file) = json("vectors/downlink/cml-ctc-codewords.json") else { return };
    let cases = file["cases"].as_array().unwrap();
    assert_eq!(cases.len(), SIZES.len());
    for case in cases {
        let coded = mother_codeword(&unhex(&case["encoder_input"]));
        assert!(coded == hex_bits(&case["mother_codeword"]), "{} bits", case["data_bits"]);
    }
}

#[test]
fn every_mother_codeword_has_the_confirmed_digest() {
    assert_digest(
        SIZES.into_iter().flat_map(|bytes| mother_codeword(&pattern(bytes))),
        "d093654246b4ea55",
    );
}

#[test]
fn windows_on_480_bits_start_as_tabulated() {
    let mother: Vec<usize> = (0..1440).collect();
    let table = [
        (576, [0, 576, 1152, 288]),
        (768, [0, 768, 96, 864]),
        (960, [0, 960, 480, 0]),
        (1440, [0; 4]),
    ];
    for (length, starts) in table {
        for (spid, start) in starts.into_iter().enumerate() {
            let run = (start..start + length).map(|place| place % 1440);
            assert!(select(&mother, spid, length).copied().eq(run), "{length} bits, SPID {spid}");
        }
    }
}

#[test]
fn oracle_stages() {
    let layouts = Layouts::default();
    for bytes in SIZES {
        let name = format!("vectors/downlink/oracle/ctc-{:04}.json", 8 * bytes);
        let Some(file) = json(&name) else { return };
        let interleaver = &layouts.get(bytes).interleaver;
        assert!(file["interleaver_addresses"] == serde_json::json!(interleaver), "{name}");
        let mut block = unhex(&file["input"]);
        randomise(&mut block);
        assert!(block == unhex(&file["randomised"]), "{name}");
        let mother = mother_codeword(&block);
        assert!(mother == hex_bits(&file["mother_codeword"]), "{name}");
        for subpacket in file["subpackets"].as_array().unwrap() {
            let spid = subpacket["spid"].as_u64().unwrap() as usize;
            let bits = hex_bits(&subpacket["bits"]);
            assert!(select(&mother, spid, bits.len()).eq(&bits), "{name}, SPID {spid}");
        }
    }
}

#[test]
fn every_size_corrects_errors_at_mixed_rates() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for bytes in SIZES {
        let block: Vec<u8> = (0..bytes).map(|_| rng.random()).collect();
        // Rates 2/3, 1/2, 1/3 and 1/6.
        let batch = [(12, 7.0), (16, 4.5), (24, 2.5), (48, -0.5)]
            .map(|(per_byte, snr_db)| noisy(&encode(&block, per_byte * bytes), snr_db, &mut rng));
        for decoded in decode(Level::new(), bytes, &batch) {
            assert!(decoded == block, "{bytes} bytes");
        }
    }
}

#[test]
fn full_scale_input_does_not_overflow() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for block in [[0; 600], [0xFF; 600], rng.random()] {
        // Enough confident errors to need several passes, which drives extrinsics to their limit.
        let receive = |&bit: &u8| {
            if (bit == 1) == rng.random_bool(0.1) { SOFT_LIMIT } else { -SOFT_LIMIT }
        };
        let soft = mother_codeword(&block).iter().map(receive).collect();
        assert!(decode(Level::new(), block.len(), &[soft])[0] == block);
    }
}

#[test]
fn results_depend_on_neither_the_batch_nor_the_instruction_set() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let block: [u8; 24] = rng.random();
    let coded = encode(&block, 16 * block.len());
    // From hopeless to clean, so that the lanes finish at different passes.
    let batch: Vec<_> = (0..LANES).map(|n| noisy(&coded, n as f32 / 2.0 - 2.0, &mut rng)).collect();
    let alone = batch.chunks(1).flat_map(|soft| decode(Level::baseline(), block.len(), soft));
    let alone: Vec<_> = alone.collect();
    assert!(alone[0] != block && alone[LANES - 1] == block);
    for level in levels() {
        assert_eq!(decode(level, block.len(), &batch), alone, "{level:?}");
    }
}

/// Checks a batch, which may end in lone blocks, and then each block alone.
fn assert_match_the_reference(
    bytes: usize,
    blocks: &[Vec<(usize, &[Soft])>],
    passes: Option<usize>,
) {
    let layouts = Layouts::default();
    let plain = |block: &Vec<_>| reference::decode(layouts.get(bytes), block, passes);
    let expected: Vec<_> = blocks.iter().map(plain).collect();
    for level in levels() {
        let mut decoder = CtcDecoder::new(level);
        decoder.fixed_passes = passes;
        for size in [blocks.len(), 1] {
            for (blocks, expected) in blocks.chunks(size).zip(expected.chunks(size)) {
                let mut found = vec![Vec::new(); size];
                decoder.decode(bytes, blocks.iter().cloned(), |lane, it| found[lane] = it.to_vec());
                assert!(found == expected, "{bytes} bytes, {size} at once, {level:?}");
            }
        }
    }
}

#[test]
fn every_size_matches_the_plain_decoder() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(4);
    for bytes in SIZES {
        let block: Vec<u8> = (0..bytes).map(|_| rng.random()).collect();
        let coded = encode(&block, 16 * bytes);
        // The first never settle, and are taken out of the batch after odd and even passes.
        let count = if bytes <= 60 { LANES } else { 7 };
        let soft: Vec<_> = (0..count).map(|n| noisy(&coded, n as f32 * 0.7, &mut rng)).collect();
        let blocks: Vec<_> = soft.iter().map(|soft| vec![(0, &soft[..])]).collect();
        assert_match_the_reference(bytes, &blocks, None);
    }
}

#[test]
fn overlapping_subpackets_of_noise_match_the_plain_decoder() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
    for limit in [1, 40, SOFT_LIMIT] {
        let soft: Vec<Soft> = (0..2000).map(|_| rng.random_range(-limit..=limit)).collect();
        let block =
            |n: usize| vec![(n % 4, &soft[n..][..96 * (n + 1)]), (3, &soft[7 * n..][..288])];
        let blocks: Vec<_> = (0..LANES).map(block).collect();
        for passes in [None, Some(1), Some(8)] {
            assert_match_the_reference(24, &blocks, passes);
        }
    }
}
