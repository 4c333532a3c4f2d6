//! The edges of the symbols: what they keep out of the next channel, and what they cost.

use hoplab_channel::{Link, Oscillator, Path, Profile, Propagation};
use hoplab_fec::{Code, Mcs};
use hoplab_phy::{DownlinkReceiver, Modulator, NoFaults, UplinkReceiver, spectrum};
use hoplab_radio::RateChanger;
use hoplab_wire::{
    BurstOutcome, BurstRequest, Cell, DownlinkPlan, Fft, FrameNumber, Slots, UplinkPlan,
    UplinkZone, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{CID, Chance, STATION, Signal, cell, downlink_zone, master, profile};
use crate::hop::FREQUENCY_HZ;

/// A radio's rate over the station's: the same, and those that radios with fixed clocks take.
const RATIOS: [f64; 5] = [1.0, 11.52 / 11.2, 12.288 / 11.2, 12.5 / 11.2, 15.36 / 11.2];
const BURSTS: u16 = 12;

/// A downlink zone and an uplink zone that are full of data, and the plan for the latter.
fn full_frame(
    cell: &Cell,
    modulator: &mut Modulator,
    frame: FrameNumber,
    chance: &mut Chance,
) -> ([Signal; 2], UplinkPlan) {
    let mut fill = |first: u16, end: u16| -> Vec<_> {
        let (count, profile) = ((end - first) / BURSTS, profile(Code::Ctc, Mcs::Qam64_34));
        let slots = |index| Slots { first: end - (BURSTS - index) * count, count };
        (0..BURSTS).map(|index| chance.burst(profile, slots(index), index as u8)).collect()
    };
    let (down, up) = (fill(60, cell.downlink_slots()), fill(0, cell.uplink_slots()));
    let bursts = up.iter().map(|burst| BurstRequest::new(burst.allocation, STATION, 0)).collect();
    let plan = UplinkPlan { bursts, ..UplinkPlan::default() };
    let (mut data, clock) = (Vec::new(), master(cell));
    let start = modulator.downlink(&downlink_zone(cell, frame, down), &clock, frame, &mut data);
    let downlink = Signal { start, data: data.clone() };
    let start = modulator.uplink(
        &UplinkZone { bursts: up, ..UplinkZone::default() },
        &clock,
        frame,
        &mut data,
    );
    ([downlink, Signal { start, data }], plan)
}

/// A burst at another rate, as the radio path makes it. The station's own rate is 1.
fn resampled(signal: &Signal, from: f64, to: f64) -> Signal {
    let mut data = signal.data.clone();
    let start = RateChanger::between(from, to, 1.0).map_or(signal.start, |mut changer| {
        changer.push(signal.start as u64, &signal.data);
        changer.flush();
        changer.pull_all(&mut data) as i64
    });
    Signal { start, data }
}

/// What a radio's 12-bit converter is given.
fn converted(signal: &Signal, ratio: f64) -> Signal {
    let Signal { start, data } = resampled(signal, 1.0, ratio);
    let round = |value: f32| (2047.0 * value).round().clamp(-2047.0, 2047.0) / 2047.0;
    Signal {
        start,
        data: data.iter().map(|it| Complex32::new(round(it.re), round(it.im))).collect(),
    }
}

/// The power outside the 5 or 10 MHz channel at a radio's converter, over all the power, in dB.
fn outside_db(signal: &Signal, ratio: f64) -> f32 {
    const BINS: usize = 4096;
    let (signal, mut powers) = (converted(signal, ratio), vec![0.0; BINS]);
    // Shifted windows see the burst's two ends as well as its middle.
    for shift in (0..BINS as i64).step_by(BINS / 4) {
        let padded = signal.during(
            signal.start - BINS as i64 - shift
                ..signal.start + (signal.data.len() + 2 * BINS) as i64,
        );
        powers
            .iter_mut()
            .zip(spectrum(&padded.data, BINS))
            .for_each(|(sum, power)| *sum += f64::from(power));
    }
    let is_outside = |bin: usize| (bin as f64 / BINS as f64 - 0.5).abs() * ratio > 5.0 / 11.2;
    let outside: f64 = (0..BINS).filter(|&bin| is_outside(bin)).map(|bin| powers[bin]).sum();
    10.0 * (outside / powers.iter().sum::<f64>()).log10() as f32
}

#[test]
fn the_power_outside_the_channel_is_under_minus_55_dbc() {
    for (fft, kind) in
        Fft::ALL.into_iter().flat_map(|fft| [(fft, ZoneKind::Access), (fft, ZoneKind::OddHops)])
    {
        let cell = cell(fft, kind, 5);
        let [plain, shaped] = [Modulator::new(&cell), Modulator::new(&cell).shaped()]
            .map(|mut it| full_frame(&cell, &mut it, FrameNumber(1), &mut Chance::new(1)).0);
        for ratio in RATIOS {
            let [plain, shaped] =
                [&plain, &shaped].map(|zones| zones.each_ref().map(|it| outside_db(it, ratio)));
            println!(
                "{fft:?} {kind:?} at {ratio:.3}: {plain:.1?} dBc without edges, {shaped:.1?} with them"
            );
            assert!(plain.iter().all(|&db| db > -50.0) && shaped.iter().all(|&db| db < -55.0));
        }
    }
}

/// The SNR that a 64-QAM 3/4 burst needs on the downlink and on the uplink, as the mean over its
/// error curve. Each frame has another SNR, from `lowest_db` on, and another draw of the channel.
/// With `is_shaped` the bursts have edges, and pass an X310's rate and converter.
fn needed_db(
    cell: &Cell,
    is_shaped: bool,
    paths: Profile,
    lowest_db: f32,
    step_db: f32,
) -> [f32; 2] {
    const FRAMES: u64 = 160;
    let mut modulator =
        if is_shaped { Modulator::new(cell).shaped() } else { Modulator::new(cell) };
    let (mut downlink, mut uplink) = (DownlinkReceiver::new(cell), UplinkReceiver::new(cell));
    let (clock, still) = (master(cell), Oscillator { start_s: 0.0, error_ppm: 0.0 });
    let path = Path { sample_rate: cell.fft.sample_rate(), frequency_hz: FREQUENCY_HZ, gain: 1.0 };
    let mut errors = [0; 2];
    for seed in 0..FRAMES {
        let (frame, mut chance) = (FrameNumber(1 + seed as i64), Chance::new(seed));
        let (mut signals, plan) = full_frame(cell, &mut modulator, frame, &mut chance);
        if is_shaped {
            signals = signals.map(|sent| resampled(&converted(&sent, RATIOS[3]), RATIOS[3], 1.0));
        }
        let propagation = Propagation { profile: paths, ..Propagation::default() };
        let link = Link::new(still, path, still).through(propagation, seed);
        let [down, up] =
            [(cell.downlink, &signals[0]), (cell.uplink, &signals[1])].map(|(zone, sent)| {
                let start = clock.time(frame, zone.start) as i64 - 256;
                let length = (zone.air_symbols() + 1) * cell.fft.symbol();
                let mut data = vec![Complex32::ZERO; length.next_multiple_of(Link::BLOCK)];
                for (at, block) in (start as u64..).step_by(Link::BLOCK).zip(data.as_chunks_mut().0)
                {
                    link.add(at, &sent.during(link.source_span(at)).data, block);
                }
                chance.noisy(Signal { start, data }, lowest_db + step_db * seed as f32)
            });
        let wanted = DownlinkPlan { cids: vec![CID], ..DownlinkPlan::default() };
        let reports = [
            downlink.receive(down.samples(), &clock, frame, &wanted, &mut NoFaults).1,
            uplink.receive(up.samples(), &clock, frame, &plan, &mut NoFaults),
        ];
        for (errors, report) in errors.iter_mut().zip(reports) {
            let decoded =
                report.bursts.iter().filter(|it| matches!(it.outcome, BurstOutcome::Decoded(_)));
            *errors += BURSTS - decoded.count() as u16;
        }
    }
    errors.map(|errors| lowest_db + step_db * f32::from(errors) / f32::from(BURSTS))
}

/// Both waveforms meet the same data, fading and noise, so the shift of their curves shows in few frames.
#[test]
fn the_radio_path_costs_under_a_tenth_of_a_db_in_white_noise_and_on_pedestrian_b() {
    for (paths, lowest_db, step_db) in
        [(Profile::default(), 14.5, 0.025), (Profile::PedestrianB, 14.0, 0.1)]
    {
        for fft in Fft::ALL {
            let cell = cell(fft, ZoneKind::Access, 5);
            let [plain, shaped] =
                [false, true].map(|it| needed_db(&cell, it, paths, lowest_db, step_db));
            println!(
                "{fft:?} {paths:?}: {plain:.3?} dB down and up without edges, {shaped:.3?} with them"
            );
            for (plain, shaped) in plain.into_iter().zip(shaped) {
                let is_inside = (20.0..140.0).contains(&((plain - lowest_db) / step_db));
                assert!(is_inside && shaped - plain < 0.1);
            }
        }
    }
}
