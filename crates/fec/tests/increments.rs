//! Incremental redundancy, through the public interface.

use hoplab_fec::{
    Code, Coding, Decoder, Encoder, EncoderPacket, Increment, Mcs, Observation, POINTS_PER_SLOT,
    Profile, SoftBurst, crc16,
};
use hoplab_testdata::{assert_digest, json, pattern, unhex};
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

/// A coding and its length in slots.
type Shape = (Coding, usize);

fn packet(bits: usize) -> EncoderPacket {
    EncoderPacket::all().find(|packet| 8 * packet.bytes() == bits).unwrap()
}

fn ctc(packet: EncoderPacket, slots: u16, is_uplink: bool, spid: u8) -> Shape {
    let profile = Profile::new(Code::Ctc, packet.mcs(slots, is_uplink), 1).unwrap();
    (Coding { profile, increment: Increment::Ctc { packet, spid } }, slots.into())
}

fn cc(mcs: Mcs, repetition: u8, slots: usize, spid: u8) -> Shape {
    let profile = Profile::new(Code::Cc, mcs, repetition).unwrap();
    (Coding { profile, increment: Increment::Cc { spid } }, slots * usize::from(repetition))
}

/// Every packet with every length, and whether that is on the uplink.
fn ctc_sizes() -> impl Iterator<Item = (EncoderPacket, u16, bool)> {
    let rows = EncoderPacket::all().flat_map(|packet| [(packet, false), (packet, true)]);
    rows.flat_map(|(packet, up)| packet.lengths(up).map(move |slots| (packet, slots, up)))
}

fn bits_per_point(mcs: Mcs) -> usize {
    match mcs {
        Mcs::Qpsk12 | Mcs::Qpsk34 => 2,
        Mcs::Qam16_12 | Mcs::Qam16_34 => 4,
        _ => 6,
    }
}

fn bits(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |place| byte >> place & 1)).collect()
}

struct Bench {
    encoder: Encoder,
    decoder: Decoder,
    rng: Xoshiro256PlusPlus,
}

impl Bench {
    fn new(seed: u64) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { encoder: Encoder::default(), decoder: Decoder::default(), rng }
    }

    fn data(&mut self, (coding, slots): Shape) -> Vec<u8> {
        (0..coding.bytes_in(slots)).map(|_| self.rng.random()).collect()
    }

    fn encode(&mut self, (coding, slots): Shape, data: &[u8]) -> Vec<Complex32> {
        let mut points = vec![Complex32::ZERO; slots * POINTS_PER_SLOT];
        self.encoder.encode(coding, data, &mut points);
        points
    }

    /// The coded bits that a burst's points stand for.
    fn sent_bits(&mut self, shape: Shape, data: &[u8]) -> Vec<u8> {
        let (levels, power): (&[f32], f32) = match bits_per_point(shape.0.profile.mcs()) {
            2 => (&[1.0, -1.0], 2.0),
            4 => (&[1.0, 3.0, -1.0, -3.0], 10.0),
            _ => (&[3.0, 1.0, 5.0, 7.0, -3.0, -1.0, -5.0, -7.0], 42.0),
        };
        let axes = self.encode(shape, data).into_iter().flat_map(|point| [point.re, point.im]);
        let labels = axes.map(|it| levels.iter().position(|&at| at == (it * power.sqrt()).round()));
        let places = (0..levels.len().ilog2()).rev();
        labels.flat_map(|it| places.clone().map(move |at| (it.unwrap() >> at & 1) as u8)).collect()
    }

    /// Sends each copy at its own SNR in dB, and combines them.
    fn hear(&mut self, copies: &[(Shape, f32)], data: &[u8]) -> SoftBurst {
        let each = copies.iter().map(|&(shape, snr_db)| {
            let snr = 10_f32.powf(snr_db / 10.0);
            let heard = self.encode(shape, data).into_iter().map(|point| {
                let [re, im]: [f32; 2] = [(); 2].map(|()| self.rng.sample(StandardNormal));
                let y = point + Complex32::new(re, im) / (2.0 * snr).sqrt();
                Observation { matched: y * snr, snr }
            });
            let mut soft = SoftBurst::default();
            soft.demap(shape.0, &heard.collect::<Vec<_>>());
            soft
        });
        let add = |mut sum: SoftBurst, copy| {
            sum.combine(&copy);
            sum
        };
        each.reduce(add).unwrap()
    }

    fn decode(&mut self, soft: &SoftBurst) -> Vec<u8> {
        let mut bytes = [Vec::new()];
        self.decoder.decode(&[soft], &mut bytes);
        std::mem::take(&mut bytes[0])
    }

    fn losses(&mut self, copies: &[(Shape, f32)], packets: usize) -> usize {
        let is_lost = |_: &usize| {
            let data = self.data(copies[0].0);
            let soft = self.hear(copies, &data);
            self.decode(&soft) != data
        };
        (0..packets).filter(is_lost).count()
    }

    /// The randomiser's sequence: what a block with no bit set decodes to.
    fn mask(&mut self) -> Vec<u8> {
        let (coding, slots) = ctc(packet(4800), 100, false, 0);
        let zeros = Observation { matched: Complex32::new(7.0, 7.0), snr: 10.0 };
        let mut soft = SoftBurst::default();
        soft.demap(coding, &vec![zeros; slots * POINTS_PER_SLOT]);
        self.decode(&soft)
    }
}

#[test]
fn packet_sizes_are_the_standards() {
    let payloads = [4, 10, 16, 22, 34, 46, 58, 118, 238, 358, 478, 598, 1198, 1798, 2398, 2998];
    assert!(EncoderPacket::all().map(|packet| packet.bytes() - 2).eq(payloads));
    assert!(EncoderPacket::all().map(EncoderPacket::pieces).skip(10).eq([1, 1, 2, 3, 4, 5]));
    assert_eq!(EncoderPacket::new(16), None);
}

#[test]
fn every_length_has_its_tabulated_modulation_and_rate() {
    for row in include_str!("subpacket-rates.txt").lines().filter(|row| !row.starts_with('#')) {
        let (head, columns) = row.split_once(':').unwrap();
        let (direction, size) = head.split_once(' ').unwrap();
        let (packet, is_uplink) = (packet(size.parse().unwrap()), direction == "up");
        let mut lengths = packet.lengths(is_uplink);
        for (rates, width) in columns.split('|').zip([6, 4, 2]) {
            for (over, under) in rates.split_whitespace().map(|it| it.split_once('/').unwrap()) {
                let slots = lengths.next().unwrap();
                assert_eq!(bits_per_point(packet.mcs(slots, is_uplink)), width, "{head}, {slots}");
                let [over, under] = [over, under].map(|it| it.parse::<usize>().unwrap());
                let coded = usize::from(slots) * POINTS_PER_SLOT * width;
                assert_eq!(packet.piece_bits() * under, coded * over, "{head}, {slots} slots");
            }
        }
        assert_eq!(lengths.next(), None, "{head}");
    }
    assert_eq!(packet(96).lengths(false).count(), 0);
    assert!(packet(14_400).lengths(true).eq(packet(4800).lengths(true).map(|slots| 3 * slots)));
    assert_eq!(packet(480).length_like(Mcs::Qam64_56, false), Some(2));
    assert_eq!(packet(480).length_like(Mcs::Qpsk12, true), Some(10));
}

#[test]
fn the_worked_example_is_padded_sealed_and_randomised() {
    let mut data = b"123456789\xFF".to_vec();
    data.extend(crc16(&data).to_be_bytes());
    let sent = Bench::new(0).sent_bits(ctc(packet(96), 2, true, 0), &data);
    // A subpacket starts with the first bit of each couple, in the sub-block interleaver's order.
    let order = (0..48).map(|k: u8| usize::from(16 * (k % 3) + ((k / 3).reverse_bits() >> 4)));
    let randomised = bits(&hex::decode("C8042580428F06AE9C883A74").unwrap());
    let expected = [0, 1].map(|half| order.clone().map(|at| randomised[2 * at + half]).collect());
    assert_eq!(sent[..96], <[Vec<u8>]>::concat(&expected));
}

#[test]
fn every_subpacket_is_a_window_on_cmls_codeword() {
    let Some(file) = json("vectors/downlink/cml-ctc-codewords.json") else { return };
    let mut bench = Bench::new(0);
    let mask = bench.mask();
    for (packet, slots, is_uplink) in ctc_sizes() {
        let mut cases = file["cases"].as_array().unwrap().iter();
        let case = cases.find(|case| case["data_bits"] == packet.piece_bits()).unwrap();
        let mother = bits(&unhex(&case["mother_codeword"]));
        let piece = unhex(&case["encoder_input"]).into_iter().zip(&mask).map(|(a, b)| a ^ b);
        let data = piece.collect::<Vec<_>>().repeat(packet.pieces());
        for spid in 0..4 {
            let sent = bench.sent_bits(ctc(packet, slots, is_uplink, spid), &data);
            let length = sent.len() / packet.pieces();
            let window =
                (0..length).map(|at| mother[(usize::from(spid) * length + at) % mother.len()]);
            let expected = window.collect::<Vec<_>>().repeat(packet.pieces());
            assert!(sent == expected, "{packet:?}, {slots} slots, SPID {spid}");
        }
    }
}

#[test]
fn every_subpacket_has_the_confirmed_digest() {
    let (mut bench, mut turbo, mut convolutional) = (Bench::new(0), Vec::new(), Vec::new());
    for spid in 0..4 {
        for (packet, slots, is_uplink) in ctc_sizes() {
            let shape = ctc(packet, slots, is_uplink, spid);
            turbo.extend(bench.sent_bits(shape, &pattern(packet.bytes())));
        }
        for &mcs in &Mcs::ALL[..7] {
            let data = pattern(mcs.bytes_per_slot());
            convolutional.extend(bench.sent_bits(cc(mcs, 1, 1, spid), &data));
        }
    }
    assert_digest(turbo, "817030c7ac8fdbaa");
    assert_digest(convolutional, "b3d54df17f6ea9c2");
}

#[test]
fn every_first_subpacket_and_every_cc_subpacket_decodes_alone() {
    let mut bench = Bench::new(1);
    let turbo = ctc_sizes().map(|(packet, slots, is_uplink)| ctc(packet, slots, is_uplink, 0));
    let sizes = Mcs::ALL[..7].iter().flat_map(|&mcs| (1..14).map(move |slots| (mcs, slots)));
    let convolutional = sizes.flat_map(|(mcs, slots)| (0..4).map(move |at| cc(mcs, 1, slots, at)));
    for shape in turbo.chain(convolutional) {
        assert_eq!(bench.losses(&[(shape, 25.0)], 1), 0, "{shape:?}");
    }
}

#[test]
fn new_parity_decodes_where_a_repeat_does_not() {
    let mut bench = Bench::new(2);
    let turbo = |spid| ctc(packet(960), 4, false, spid);
    let convolutional = |spid| cc(Mcs::Qam64_34, 1, 4, spid);
    for ([first, next], snr_db) in [([0, 1].map(turbo), 12.5), ([0, 1].map(convolutional), 12.5)] {
        let [repeated, extended] =
            [first, next].map(|second| bench.losses(&[(first, snr_db), (second, snr_db)], 100));
        assert!(repeated > 60 && extended < 25, "{first:?}: {repeated} and {extended}");
    }
}

#[test]
fn subpackets_of_different_modulations_and_strengths_add_up() {
    let mut bench = Bench::new(3);
    let shape = |slots, spid| ctc(packet(960), slots, false, spid);
    let mixtures = [
        [(shape(4, 0), 11.0), (shape(20, 1), 0.0)],
        [(shape(10, 0), 4.5), (shape(120, 2), -9.5)],
        // Clean parity that cannot decode alone must not drown the weak copy.
        [(shape(20, 0), -2.0), (shape(4, 1), 50.0)],
    ];
    for copies in mixtures {
        let losses = [&copies[..1], &copies[1..], &copies].map(|copies| bench.losses(copies, 30));
        assert!(losses[0] > 25 && losses[1] > 25 && losses[2] < 3, "{copies:?}: {losses:?}");
    }
    let hopeless = (shape(20, 1), -50.0);
    assert_eq!(bench.losses(&[(shape(20, 0), 2.2), hopeless], 100), 0, "noise spoils nothing");
}

/// Soft bits of weak 64-QAM copies would add up to about 2 dB less.
#[test]
fn spids_that_send_the_same_bits_gain_as_chase_copies_do() {
    let mut bench = Bench::new(4);
    let turbo = [0, 3, 0, 3].map(|spid| ctc(packet(288), 2, false, spid));
    let convolutional = [0, 1, 2, 3].map(|spid| cc(Mcs::Qam64_12, 1, 2, spid));
    for shapes in [turbo, convolutional] {
        let alone = bench.losses(&[(shapes[0], 10.5)], 600);
        let combined = bench.losses(&shapes.map(|shape| (shape, 10.5 - 6.02)), 600);
        assert!((90..510).contains(&alone) && alone.abs_diff(combined) < 55, "{alone}, {combined}");
    }
}

#[test]
fn only_copies_of_one_mode_and_size_match() {
    let mut bench = Bench::new(5);
    let chase = |code| (Profile::new(code, Mcs::Qpsk12, 1).unwrap().into(), 10);
    let families = [
        vec![chase(Code::Cc)],
        vec![chase(Code::Ctc)],
        vec![cc(Mcs::Qpsk12, 1, 10, 0), cc(Mcs::Qpsk12, 4, 10, 1)],
        vec![cc(Mcs::Qpsk12, 1, 11, 0)],
        vec![cc(Mcs::Qam16_12, 1, 5, 0)],
        vec![ctc(packet(480), 10, false, 0), ctc(packet(480), 2, false, 3)],
        vec![ctc(packet(960), 10, false, 0)],
    ];
    let shapes =
        families.iter().enumerate().flat_map(|(at, it)| it.iter().map(move |&it| (at, it)));
    let heard: Vec<_> = shapes.map(|(at, shape)| (at, bench.hear(&[(shape, 9.0)], &[]))).collect();
    for ((a, first), (b, second)) in heard.iter().flat_map(|a| heard.iter().map(move |b| (a, b))) {
        assert_eq!(first.matches(second), a == b, "families {a} and {b}");
    }
}

#[test]
fn neither_silence_nor_an_undecodable_subpacket_passes_the_crc() {
    let mut bench = Bench::new(6);
    let mut undecodable = 0;
    for (packet, slots, is_uplink) in ctc_sizes() {
        let (coding, length) = ctc(packet, slots, is_uplink, 0);
        let mut silence = SoftBurst::default();
        silence.demap(coding, &vec![Observation::default(); length * POINTS_PER_SLOT]);
        assert!(bench.decode(&silence).is_empty());
        for spid in (1..4).filter(|_| packet.pieces() < 3 && packet.bytes() > 9 * length) {
            let shape = ctc(packet, slots, is_uplink, spid);
            let mut data = bench.data(shape).split_off(2);
            data.extend(crc16(&data).to_be_bytes());
            let soft = bench.hear(&[(shape, 40.0)], &data);
            let decoded = bench.decode(&soft);
            let (body, crc) = decoded.split_last_chunk().unwrap();
            assert_eq!(crc16(body).to_be_bytes() == *crc, decoded == data, "{shape:?}");
            undecodable += usize::from(decoded != data);
        }
    }
    assert!(undecodable > 50, "{undecodable}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn clean_subpackets_in_any_order_decode_once_the_first_is_among_them(
        code in 2..14_u8,
        is_uplink: bool,
        copies in prop::collection::vec((0..16_usize, 0..4_u8, 25.0..60_f32), 1..5),
        first in 0..4_usize,
    ) {
        let packet = EncoderPacket::new(code).unwrap();
        let shape = |(at, &(nsch, spid, snr_db)): (usize, &(usize, u8, f32))| {
            let lengths: Vec<_> = packet.lengths(is_uplink).collect();
            let spid = if at == first % copies.len() { 0 } else { spid };
            (ctc(packet, lengths[nsch % lengths.len()], is_uplink, spid), snr_db)
        };
        let copies: Vec<_> = copies.iter().enumerate().map(shape).collect();
        prop_assert_eq!(Bench::new(7).losses(&copies, 1), 0);
    }

    #[test]
    fn no_input_and_no_length_causes_a_panic(
        code in 0..16_u8,
        mcs in 0..7_usize,
        is_turbo: bool,
        copies in prop::collection::vec((0..1500_usize, any::<u8>(), any::<[u32; 3]>()), 1..4),
    ) {
        let (packet, mut sum) = (EncoderPacket::new(code).unwrap(), SoftBurst::default());
        for (points, spid, values) in copies {
            let [re, im, snr] = values.map(f32::from_bits);
            let increment = if is_turbo { Increment::Ctc { packet, spid } } else { Increment::Cc { spid } };
            let coding = Coding { increment, ..cc(Mcs::ALL[mcs], 1, 0, 0).0 };
            let mut copy = SoftBurst::default();
            copy.demap(coding, &vec![Observation { matched: Complex32::new(re, im), snr }; points]);
            if sum.matches(&copy) { sum.combine(&copy) } else { sum = copy }
            Bench::new(8).decode(&sum);
        }
    }
}
