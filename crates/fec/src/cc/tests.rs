use fearless_simd::Level;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{CcDecoder, CcEncoder};
use crate::demapper::SOFT_LIMIT;
use crate::{Mcs, Soft, bits, fch, testing};

fn encode(mcs: Mcs, block: &[u8]) -> Vec<u8> {
    let mut coded = vec![0; block.len() / mcs.bytes_per_slot() * mcs.coded_bits_per_slot()];
    CcEncoder::default().encode(mcs, block, &mut coded);
    coded
}

fn decode(level: Level, mcs: Mcs, soft: &[Soft]) -> Vec<u8> {
    let mut block = vec![0; soft.len() / mcs.coded_bits_per_slot() * mcs.bytes_per_slot()];
    CcDecoder::new(level).decode(mcs, soft, &mut block);
    block
}

fn to_hex(coded: &[u8]) -> String {
    hex::encode_upper(coded.chunks(8).map(bits::pack).collect::<Vec<_>>())
}

#[test]
fn the_standards_example() {
    let coded = encode(Mcs::Qpsk12, &hex::decode("558AC4A53A1724E163AC2BF9").unwrap());
    assert_eq!(to_hex(&coded), "4B047DFA42F2A5D5F61C021A5851E9A309A24FD58086BD1E");
}

#[test]
fn a_frame_prefix() {
    let coded = encode(Mcs::Qpsk12, &fch::block([0xFD, 0x22, 0x00]));
    assert_eq!(to_hex(&coded), "DB627FD8003F6ED0004924B6");
}

#[test]
fn nctuns_blocks() {
    let name = "vectors/downlink/nctuns-cc-blocks.json";
    let Some(file) = hoplab_testdata::json(name) else { return };
    let cases = file["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 19);
    for case in cases {
        let mcs = Mcs::ALL.into_iter().find(|mcs| case["mode"] == mcs.name()).unwrap();
        let mut block = hoplab_testdata::unhex(&case["input"]);
        crate::randomiser::randomise(&mut block);
        assert_eq!(encode(mcs, &block), testing::hex_bits(&case["interleaved"]), "{case}");
    }
}

#[test]
fn full_scale_input_does_not_overflow() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for block in [[0; 36], [0xFF; 36], rng.random()] {
        let coded = encode(Mcs::Qpsk12, &block);
        let mut soft: Vec<_> =
            coded.iter().map(|&b| SOFT_LIMIT * (1 - 2 * Soft::from(b))).collect();
        soft.iter_mut().step_by(97).for_each(|bit| *bit = -*bit);
        assert_eq!(decode(Level::new(), Mcs::Qpsk12, &soft), block);
    }
}

#[test]
fn every_instruction_set_decodes_noise_alike() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for limit in [1, 40, SOFT_LIMIT] {
        let soft: Vec<Soft> = (0..384).map(|_| rng.random_range(-limit..=limit)).collect();
        let expected = decode(Level::baseline(), Mcs::Qpsk34, &soft);
        for level in testing::levels() {
            assert_eq!(decode(level, Mcs::Qpsk34, &soft), expected, "{level:?}");
        }
    }
}
