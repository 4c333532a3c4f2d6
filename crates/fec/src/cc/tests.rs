use fearless_simd::Level;
use hoplab_testdata::{assert_digest, pattern};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::layout::Layouts;
use super::viterbi::overlap_bytes;
use super::{CcDecoder, CcEncoder, outputs};
use crate::demapper::SOFT_LIMIT;
use crate::lanes::LANES;
use crate::{Mcs, Soft, bits, fch, testing};

fn encode(mcs: Mcs, block: &[u8]) -> Vec<u8> {
    let mut coded = vec![0; block.len() / mcs.bytes_per_slot() * mcs.coded_bits_per_slot()];
    CcEncoder::default().encode(mcs, 0, block, &mut coded);
    coded
}

fn decode(level: Level, mcs: Mcs, soft: &[Soft]) -> Vec<u8> {
    let mut block = vec![0; soft.len() / mcs.coded_bits_per_slot() * mcs.bytes_per_slot()];
    CcDecoder::new(level).decode([(mcs, 0, soft)], &mut block);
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
fn every_block_has_the_confirmed_digest() {
    let blocks = Mcs::ALL[..7].iter().flat_map(|&mcs| {
        let sizes = (1..).map(move |slots| slots * mcs.bytes_per_slot());
        sizes.take_while(|&bytes| bytes <= 36).flat_map(move |bytes| encode(mcs, &pattern(bytes)))
    });
    assert_digest(blocks, "7df0a9c8ed65f2ab");
}

/// Undoes the interleaver by the standard's own formulas (8.4.9.3), not by the table under test.
fn deinterleaved<T: Copy>(mcs: Mcs, sent: &[T]) -> Vec<T> {
    let (length, s) = (sent.len(), mcs.modulation().bits_per_point() / 2);
    let place = |k| {
        let m = length / 16 * (k % 16) + k / 16;
        s * (m / s) + (m + length - 16 * m / length) % s
    };
    (0..length).map(|k| sent[place(k)]).collect()
}

#[test]
fn each_spid_punctures_as_tabulated() {
    let half = [["1", "1"]; 4];
    let two_thirds = [["10", "11"], ["01", "11"], ["10", "11"], ["01", "11"]];
    let three_quarters = [["101", "110"], ["011", "101"], ["110", "011"], ["101", "110"]];
    let layouts = Layouts::default();
    let tables = [half, three_quarters, half, three_quarters, half, two_thirds, three_quarters];
    for (mcs, table) in Mcs::ALL.into_iter().zip(tables) {
        for (spid, rows) in table.into_iter().enumerate() {
            for bytes in (1..).map(|n| n * mcs.bytes_per_slot()).take_while(|&bytes| bytes <= 36) {
                let is_sent = |&place: &u16| {
                    let row = rows[usize::from(place % 2)].as_bytes();
                    row[usize::from(place / 2) % row.len()] == b'1'
                };
                let expected: Vec<_> = (0..16 * bytes as u16).filter(is_sent).collect();
                let found = deinterleaved(mcs, layouts.get(mcs, spid, bytes));
                assert_eq!(found, expected, "{mcs}, SPID {spid}, {bytes} bytes");
            }
        }
    }
}

/// NCTUns has no SPIDs, but its rate-1/2 blocks are whole mother codewords.
#[test]
fn later_spids_are_parts_of_nctuns_mother_codewords() {
    let name = "vectors/downlink/nctuns-cc-blocks.json";
    let Some(file) = hoplab_testdata::json(name) else { return };
    let mut checked = 0;
    for case in file["cases"].as_array().unwrap().iter().filter(|it| it["mode"] == "qpsk-1/2") {
        let mut block = hoplab_testdata::unhex(&case["input"]);
        crate::randomiser::randomise(&mut block);
        let mother = deinterleaved(Mcs::Qpsk12, &testing::hex_bits(&case["interleaved"]));
        let rows =
            [(Mcs::Qpsk34, 1, "011011"), (Mcs::Qam16_34, 2, "101101"), (Mcs::Qam64_23, 1, "0111")];
        for (mcs, spid, sent) in
            rows.into_iter().filter(|it| block.len().is_multiple_of(it.0.bytes_per_slot()))
        {
            let kept = mother.iter().zip(sent.bytes().cycle()).filter(|&(_, flag)| flag == b'1');
            let expected: Vec<_> = kept.map(|(&bit, _)| bit).collect();
            let mut coded = vec![0; expected.len()];
            CcEncoder::default().encode(mcs, spid, &block, &mut coded);
            assert_eq!(deinterleaved(mcs, &coded), expected, "{mcs}, SPID {spid}");
            checked += 1;
        }
    }
    assert_eq!(checked, 5);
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

/// The same search one state at a time, in 32 bits, with each survivor kept whole.
fn decode_plainly(mcs: Mcs, soft: &[Soft]) -> Vec<u8> {
    let bytes = soft.len() / mcs.coded_bits_per_slot() * mcs.bytes_per_slot();
    let (length, overlap) = (8 * bytes, 8 * overlap_bytes(bytes, soft.len()));
    let mut mother = vec![0; 2 * length];
    for (&bit, &place) in soft.iter().zip(Layouts::default().get(mcs, 0, bytes)) {
        mother[usize::from(place)] = i32::from(bit);
    }
    let mut survivors = vec![(0, Vec::new()); 64];
    for step in 0..length + 2 * overlap {
        let heard = &mother[2 * ((step + overlap * (length - 1)) % length)..][..2];
        let survivor = |state: u8| {
            let [low, high] = [state, state + 64].map(|history| {
                let (metric, path) = &survivors[usize::from(history >> 1)];
                let fits = outputs(history).into_iter().zip(heard);
                (metric + fits.map(|(bit, it)| it * (1 - 2 * i32::from(bit))).sum::<i32>(), path)
            });
            let (metric, path) = if high.0 > low.0 { high } else { low };
            (metric, [&path[..], &[state & 1]].concat())
        };
        survivors = (0..64).map(survivor).collect();
    }
    let (_, path) = survivors.iter().min_by_key(|(metric, _)| -metric).unwrap();
    path[overlap..][..length].chunks(8).map(bits::pack).collect()
}

#[test]
fn every_instruction_set_decodes_noise_as_the_plain_decoder_does() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let sizes = [(Mcs::Qpsk12, 1), (Mcs::Qpsk12, 6), (Mcs::Qpsk34, 4), (Mcs::Qam64_23, 1)];
    for (mcs, slots) in sizes {
        for limit in [1, 40, SOFT_LIMIT] {
            let length = slots * mcs.coded_bits_per_slot();
            let soft: Vec<Soft> = (0..length).map(|_| rng.random_range(-limit..=limit)).collect();
            let expected = decode_plainly(mcs, &soft);
            for level in testing::levels() {
                assert_eq!(decode(level, mcs, &soft), expected, "{mcs}, {level:?}");
            }
        }
    }
}

#[test]
fn every_instruction_set_decodes_a_batch_as_it_does_each_block_alone() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let kinds: [(_, _, &[usize]); 4] = [
        (Mcs::Qpsk12, 1, &[0]),
        (Mcs::Qpsk12, 6, &[0]),
        (Mcs::Qpsk34, 4, &[1, 0, 2]),
        (Mcs::Qam64_23, 1, &[1]),
    ];
    for ((mcs, slots, spids), level) in
        kinds.into_iter().flat_map(|kind| testing::levels().into_iter().map(move |it| (kind, it)))
    {
        let (length, bytes) = (slots * mcs.coded_bits_per_slot(), slots * mcs.bytes_per_slot());
        let mut noise = |lane: usize| -> Vec<Soft> {
            let limit = [1, 40, SOFT_LIMIT][lane % 3];
            (0..length).map(|_| rng.random_range(-limit..=limit)).collect()
        };
        let soft: Vec<[_; LANES]> = spids.iter().map(|_| std::array::from_fn(&mut noise)).collect();
        let (subpackets, mut decoder) = (spids.iter().zip(&soft), CcDecoder::new(level));
        let lanes =
            subpackets.clone().map(|(&spid, it)| (mcs, spid, it.each_ref().map(|it| &it[..])));
        decoder.decode_batch(bytes, lanes);
        for lane in 0..LANES {
            let [mut alone, mut together] = [vec![0; bytes], vec![0; bytes]];
            decoder.decode(
                subpackets.clone().map(|(&spid, it)| (mcs, spid, &it[lane][..])),
                &mut alone,
            );
            decoder.read_lane(lane, &mut together);
            assert_eq!(alone, together, "{mcs}, {level:?}, lane {lane}");
        }
    }
}
