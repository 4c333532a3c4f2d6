//! Radios with carrier leakage, a DC offset and IQ imbalance, at both ends of a link.

use hoplab_channel::{Analogue, Impairments};
use hoplab_fec::{Code, Mcs};
use hoplab_phy::{DownlinkReceiver, Modulator, NoFaults, SUBCARRIER_POWER, UplinkReceiver};
use hoplab_wire::{
    BurstOutcome, BurstRequest, Codebook, DownlinkPlan, FeedbackWord, Fft, FrameNumber,
    RangingAdjust, Slots, UplinkPlan, UplinkZone, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{CID, Chance, STATION, Signal, cell, downlink_zone, master, profile};

/// The frames in which a receiver may learn the radios, and those that are counted.
const LEARNING: i64 = 25;
const COUNTED: i64 = 25;
/// Ranging turns a station down until it has this SNR.
const TARGET_DB: f32 = 35.0;
const SUBCARRIER_HZ: f32 = 10_937.5;

fn radio(fft: Fft, seed: u64) -> Analogue {
    let faults = Impairments {
        dc_offset_dbc: Some(-20.0),
        iq_gain_db: 0.5,
        iq_phase_deg: 3.0,
        ..Impairments::default()
    };
    Analogue::new(&faults, fft.sample_rate(), SUBCARRIER_POWER.sqrt().into(), seed)
}

/// What arrives of samples whose sender has an oscillator that is `cfo_hz` low, and corrects that.
fn send(radio: &Analogue, fft: Fft, mut signal: Signal, cfo_hz: i32, gain: f32) -> Signal {
    signal.data.iter_mut().for_each(|sample| *sample *= gain);
    signal.data = radio.send(0, &signal.data, &mut Vec::new()).to_vec();
    signal.data.iter_mut().for_each(|sample| *sample /= gain);
    signal.with_offset(fft, f64::from(-cfo_hz))
}

/// The share of 64-QAM 5/6 bursts that fail. The mobiles' carriers are so many subcarriers off. The
/// first two send bursts, and any others only feedback.
fn uplink_loss(fft: Fft, offsets: &[f32], link_db: f32, has_front_end: bool) -> f32 {
    let (cell, mut chance) = (cell(fft, ZoneKind::Access, 5), Chance::new(1));
    let receiver = UplinkReceiver::new(&cell);
    let mut receiver = if has_front_end { receiver } else { receiver.without_front_end() };
    let (mut modulator, snr_db) = (Modulator::new(&cell).shaped(), link_db.min(TARGET_DB));
    let count = (cell.uplink_slots() - 2) / 2;
    let (mut sent, mut failed) = (0, 0);
    for frame in (0..LEARNING + COUNTED).map(FrameNumber) {
        let start = master(&cell).time(frame, cell.uplink.start) as i64 - 200;
        let mut heard = Signal { start, data: vec![Complex32::ZERO; 19 * fft.symbol()] };
        let mut plan = UplinkPlan { region_slots: 2, ..UplinkPlan::default() };
        for (index, offset) in (0..).zip(offsets) {
            let mut zone = UplinkZone { region_slots: 2, ..UplinkZone::default() };
            if index < 2 {
                let slots = Slots { first: count * u16::from(index), count: count.min(68) };
                zone.bursts.push(chance.burst(profile(Code::Ctc, Mcs::Qam64_56), slots, index));
                plan.bursts.push(BurstRequest::new(zone.bursts[0].allocation, STATION, 0));
            }
            zone.words.push(FeedbackWord { channel: index, codebook: Codebook::Ack, value: 0 });
            let (cfo_hz, mut data) = ((offset * SUBCARRIER_HZ) as i32, Vec::new());
            let clock = master(&cell).trimmed(RangingAdjust { cfo_hz, ..RangingAdjust::default() });
            let start = modulator.uplink(&zone, &clock, frame, &mut data);
            let gain = 10_f32.powf((snr_db - link_db) / 20.0);
            let arriving =
                send(&radio(fft, index.into()), fft, Signal { start, data }, cfo_hz, gain);
            heard = heard.plus(&arriving, Complex32::cis(frame.0 as f32 * f32::from(1 + index)));
        }
        radio(fft, 9).receive(0, &mut heard.data);
        let heard = chance.noisy(heard, snr_db);
        let report = receiver.receive(heard.samples(), &master(&cell), frame, &plan, &mut NoFaults);
        for burst in report.bursts.iter().filter(|_| frame.0 >= LEARNING) {
            sent += 1;
            failed += u16::from(!matches!(burst.outcome, BurstOutcome::Decoded(_)));
        }
    }
    f32::from(failed) / sent as f32
}

/// The same for the downlink of a relay, whose leak lies `offset` subcarriers from its carrier.
fn downlink_loss(fft: Fft, offset: f32, has_front_end: bool) -> f32 {
    let (cell, mut chance) = (cell(fft, ZoneKind::OddHops, 5), Chance::new(2));
    let receiver = DownlinkReceiver::new(&cell);
    let mut receiver = if has_front_end { receiver } else { receiver.without_front_end() };
    let (mut modulator, plan) = (
        Modulator::new(&cell).shaped(),
        DownlinkPlan { cids: vec![CID], ..DownlinkPlan::default() },
    );
    let tuned =
        |cfo_hz| master(&cell).trimmed(RangingAdjust { cfo_hz, ..RangingAdjust::default() });
    let mut decoded = 0;
    for frame in (0..LEARNING + COUNTED).map(FrameNumber) {
        let burst =
            chance.burst(profile(Code::Ctc, Mcs::Qam64_56), Slots { first: 30, count: 60 }, 0);
        let (cfo_hz, mut data) = ((offset * SUBCARRIER_HZ) as i32, Vec::new());
        let start = modulator.downlink(
            &downlink_zone(&cell, frame, vec![burst]),
            &tuned(cfo_hz),
            frame,
            &mut data,
        );
        let mut heard =
            send(&radio(fft, 0), fft, Signal { start, data }, cfo_hz, 1.0).with_offset(fft, 3000.0);
        radio(fft, 9).receive(0, &mut heard.data);
        let heard = chance.noisy(heard, 30.0);
        let (_, report) =
            receiver.receive(heard.samples(), &tuned(3000), frame, &plan, &mut NoFaults);
        let is_decoded =
            report.bursts.iter().any(|it| matches!(it.outcome, BurstOutcome::Decoded(_)));
        decoded += i64::from(is_decoded && frame.0 >= LEARNING);
    }
    1.0 - decoded as f32 / COUNTED as f32
}

#[test]
fn the_uplink_carries_64_qam_wherever_the_leaks_fall() {
    // Between two subcarriers, on one, far off, and from several mobiles at once.
    let cases: [(_, &[f32], _); 8] = [
        (Fft::N1024, &[0.45], 60.0),
        (Fft::N512, &[0.45], 30.0),
        (Fft::N512, &[2.016], 30.0),
        (Fft::N512, &[-1.008], 60.0),
        (Fft::N512, &[-5.3], 45.0),
        (Fft::N512, &[0.2, 0.21], 60.0),
        (Fft::N1024, &[0.45, -0.7, 0.27], 60.0),
        (Fft::N512, &[1.0, -0.2, 0.6, 1.7], 60.0),
    ];
    for (fft, offsets, link_db) in cases {
        let loss = uplink_loss(fft, offsets, link_db, true);
        assert!(loss < 0.1, "{fft:?}, {offsets:?}, {link_db} dB: {loss}");
    }
    assert!(uplink_loss(Fft::N512, &[0.45], 45.0, false) > 0.9);
}

#[test]
fn a_relays_downlink_carries_64_qam_wherever_its_leak_falls() {
    for (fft, offset) in [(Fft::N1024, 0.45), (Fft::N512, -0.3), (Fft::N512, 2.016)] {
        assert!(downlink_loss(fft, offset, true) < 0.1, "{fft:?}, {offset}");
    }
    assert!(downlink_loss(Fft::N512, 0.45, false) > 0.9);
}
