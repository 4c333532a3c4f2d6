//! Uplink bursts and feedback words.

use hoplab_fec::{Code, Mcs};
use hoplab_phy::{Modulator, NoFaults, UplinkReceiver};
use hoplab_wire::{
    Burst, BurstOutcome, BurstRequest, Cell, Codebook, FeedbackWord, FeedbackWordRequest, Fft,
    FrameNumber, Slots, UplinkPlan, UplinkZone, ZoneKind, ZoneReport,
};
use num_complex::Complex32;

use crate::air::{Chance, STATION, Signal, TIERS, cell, easy_profiles, master, profile};

const ACK_SLOTS: u8 = 3;

pub(crate) fn zone(words: &[FeedbackWord], bursts: &[Burst]) -> UplinkZone {
    UplinkZone {
        amplified: Vec::new(),
        region_slots: ACK_SLOTS,
        ranging: Vec::new(),
        dummies: Vec::new(),
        words: words.to_vec(),
        bursts: bursts.to_vec(),
    }
}

/// Listens for all that `zone` holds.
pub(crate) fn receive(
    receiver: &mut UplinkReceiver,
    cell: &Cell,
    frame: FrameNumber,
    zone: &UplinkZone,
    signal: &Signal,
) -> ZoneReport {
    let from = STATION;
    let word =
        |&FeedbackWord { channel, codebook, .. }| FeedbackWordRequest { channel, codebook, from };
    let burst = |it: &Burst| BurstRequest {
        allocation: it.allocation,
        from,
        keep_frames: 8,
        may_be_new: false,
        gate: None,
    };
    let plan = UplinkPlan {
        wants_symbols: false,
        region_slots: zone.region_slots,
        ranging: None,
        report_codes: Vec::new(),
        words: zone.words.iter().map(word).collect(),
        bursts: zone.bursts.iter().map(burst).collect(),
    };
    receiver.receive(signal.samples(), &master(cell), frame, &plan, &mut NoFaults)
}

#[test]
fn every_profile_crosses_every_zone_at_both_sizes() {
    let mut chance = Chance::new(1);
    for (fft, tier) in Fft::ALL.into_iter().flat_map(|fft| TIERS.map(|tier| (fft, tier))) {
        for (index, (profile, snr_db)) in (0..).zip(easy_profiles()) {
            let (cell, frame) = (cell(fft, tier, 7 * index), FrameNumber(index.into()));
            let zone = zone(&[], &[chance.burst(profile, Slots { first: 2, count: 23 }, 0)]);
            let mut signal = Signal::uplink(&cell, frame, &zone).with_offset(fft, 100.0);
            signal.start += 5;
            let signal = chance.noisy(signal, snr_db + 0.5);
            let report = receive(&mut UplinkReceiver::new(&cell), &cell, frame, &zone, &signal);
            let decoded =
                report.bursts[0].outcome == BurstOutcome::Decoded(zone.bursts[0].data.clone());
            assert!(decoded, "{fft:?} {tier:?} {profile:?}");
        }
    }
}

#[test]
fn every_word_is_told_from_the_others_and_from_silence() {
    use Codebook::*;
    let mut chance = Chance::new(2);
    let mut false_words = 0;
    for (fft, tier) in [(Fft::N1024, ZoneKind::Access), (Fft::N512, ZoneKind::OddHops)] {
        let cell = cell(fft, tier, 11);
        let mut receiver = UplinkReceiver::new(&cell);
        for codebook in [Ack, HopCyclic, HopFree, ThreeBit, FourBit, SixBit] {
            for value in 0..codebook.words() {
                let frame = FrameNumber(value.into());
                let words = [0, 2].map(|channel| FeedbackWord { channel, codebook, value });
                let signal = Signal::uplink(&cell, frame, &zone(&words[1..], &[]));
                let signal = chance.noisy(signal, 3.0);
                let report = receive(&mut receiver, &cell, frame, &zone(&words, &[]), &signal);
                assert_eq!(report.words[1].value, Some(value), "{fft:?} {codebook:?}");
                false_words += usize::from(report.words[0].value.is_some());
            }
        }
    }
    assert!(false_words <= 1, "{false_words} of 204, where the thresholds expect 0.2");
}

#[test]
fn noise_reads_as_a_word_about_as_seldom_as_the_threshold_is_set_for() {
    let mut chance = Chance::new(3);
    let cell = cell(Fft::N1024, ZoneKind::Access, 0);
    let mut receiver = UplinkReceiver::new(&cell);
    let silence = Signal::uplink(&cell, FrameNumber(0), &zone(&[], &[]));
    for (codebook, design) in [(Codebook::Ack, 2e-4), (Codebook::SixBit, 64e-5)] {
        let word = |slot: u8| FeedbackWord { channel: 2 * slot, codebook, value: 0 };
        let listened = zone(&(0..35).map(word).collect::<Vec<_>>(), &[]);
        let false_words = (0..3000).map(|_| {
            let noise = chance.noisy(silence.clone(), 0.0);
            let report = receive(&mut receiver, &cell, FrameNumber(0), &listened, &noise);
            report.words.iter().filter(|word| word.value.is_some()).count()
        });
        let rate = false_words.sum::<usize>() as f64 / (35.0 * 3000.0);
        assert!((0.4..2.0).contains(&(rate / design)), "{codebook:?}: {rate}");
    }
}

#[test]
fn two_stations_share_a_zone_and_a_third_is_silent() {
    let mut chance = Chance::new(4);
    let cell = Cell { subchannels: 12..24, ..cell(Fft::N1024, ZoneKind::Access, 50) };
    let mut receiver = UplinkReceiver::new(&cell);
    for frame in (0..20).map(FrameNumber) {
        let words =
            [0, 1, 2].map(|channel| FeedbackWord { channel, codebook: Codebook::Ack, value: 1 });
        let bursts = [0, 1, 2].map(|acid| {
            let slots = Slots { first: 10 * u16::from(acid), count: 10 };
            chance.burst(profile(Code::Ctc, Mcs::Qpsk12), slots, acid)
        });
        let [near, mut far] =
            [0, 1].map(|at| Signal::uplink(&cell, frame, &zone(&words[at..=at], &bursts[at..=at])));
        far.start += 20;
        let signal = chance.noisy(far.plus(&near, Complex32::new(0.0, 5.0)), 6.0);
        let report = receive(&mut receiver, &cell, frame, &zone(&words, &bursts), &signal);
        assert!(report.words.iter().map(|word| word.value).eq([Some(1), Some(1), None]));
        let [near, far, _] = bursts.map(|burst| BurstOutcome::Decoded(burst.data));
        assert!(report.bursts.into_iter().map(|it| it.outcome).eq([
            near,
            far,
            BurstOutcome::Empty
        ]));
    }
}

#[test]
fn two_hopeless_copies_decode_together() {
    let mut chance = Chance::new(5);
    let cell = cell(Fft::N1024, ZoneKind::Access, 0);
    let burst = chance.burst(profile(Code::Ctc, Mcs::Qam16_12), Slots { first: 0, count: 20 }, 0);
    let zone = zone(&[], std::slice::from_ref(&burst));
    let mut receiver = UplinkReceiver::new(&cell);
    let results = [0, 3].map(FrameNumber).map(|frame| {
        let signal = chance.noisy(Signal::uplink(&cell, frame, &zone), 5.2);
        let result = receive(&mut receiver, &cell, frame, &zone, &signal).bursts.remove(0);
        (result.outcome, result.copies)
    });
    assert_eq!(results, [(BurstOutcome::Failed, 1), (BurstOutcome::Decoded(burst.data), 2)]);
}

/// The share of 60-byte packets that Chase copies at this SNR do not bring across, tile by tile.
fn loss_after(copies: i64, mcs: Mcs, snr_db: f32) -> f32 {
    const BATCHES: i64 = 100;
    let (mut chance, cell) = (Chance::new(6), cell(Fft::N512, ZoneKind::OddHops, 0));
    let (mut modulator, mut receiver) =
        (Modulator::new(&cell), UplinkReceiver::new(&cell).tile_by_tile());
    let (count, mut lost) = (60 / mcs.bytes_per_slot() as u16, 0);
    for batch in 0..BATCHES {
        let slots = |acid| Slots { first: count * u16::from(acid), count };
        let bursts = [0, 1, 2].map(|acid| chance.burst(profile(Code::Ctc, mcs), slots(acid), acid));
        let mut zone = zone(&[], &bursts);
        // The buffers of the batch before have expired by then.
        for frame in (0..copies).map(|copy| FrameNumber(20 * batch + copy)) {
            let mut data = Vec::new();
            let start = modulator.uplink(&zone, &master(&cell), frame, &mut data);
            let heard = chance.noisy(Signal { start, data }, snr_db);
            let mut results =
                receive(&mut receiver, &cell, frame, &zone, &heard).bursts.into_iter();
            zone.bursts.retain(|it| {
                results.next().unwrap().outcome != BurstOutcome::Decoded(it.data.clone())
            });
        }
        lost += zone.bursts.len();
    }
    lost as f32 / (3 * BATCHES) as f32
}

/// Captures of revisions 1 and 2 replay only if the same bursts fail as when they were made.
#[test]
fn tile_by_tile_the_ten_percent_points_are_those_of_revision_2() {
    for (mcs, points_db) in [
        (Mcs::Qpsk12, [2.2, -0.4, -2.7]),
        (Mcs::Qam16_12, [7.5, 4.6, 2.1]),
        (Mcs::Qam64_56, [18.6, 15.7, 12.7]),
    ] {
        for (copies, snr_db) in [1, 2, 4].into_iter().zip(points_db) {
            let [below, above] = [-0.3, 0.3].map(|step| loss_after(copies, mcs, snr_db + step));
            assert!(below > 0.1 && above < 0.1, "{mcs}, {copies}: {below} and {above}");
        }
    }
}
