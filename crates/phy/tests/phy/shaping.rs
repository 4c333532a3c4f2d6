//! The edges of the symbols: what they keep out of the next channel, and what they cost.

use hoplab_channel::{Link, Oscillator, Path, Profile, Propagation};
use hoplab_fec::{Code, Mcs};
use hoplab_phy::{DownlinkReceiver, Modulator, NoFaults, UplinkReceiver, spectrum};
use hoplab_wire::{
    BurstRequest, Cell, DownlinkPlan, Fft, FrameNumber, Slots, UplinkPlan, UplinkZone, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{CID, Chance, STATION, Signal, cell, downlink_zone, master, profile};
use crate::hop::FREQUENCY_HZ;

/// A downlink zone and an uplink zone that are full of data, and the plan for the latter.
fn full_frame(
    cell: &Cell,
    modulator: &mut Modulator,
    frame: FrameNumber,
    chance: &mut Chance,
) -> ([Signal; 2], UplinkPlan) {
    let qpsk = profile(Code::Ctc, Mcs::Qpsk12);
    let down = chance.burst(qpsk, Slots { first: 30, count: cell.downlink_slots() - 30 }, 0);
    let up = chance.burst(qpsk, Slots { first: 0, count: cell.uplink_slots() }, 0);
    let plan = UplinkPlan {
        bursts: vec![BurstRequest::new(up.allocation, STATION, 0)],
        ..UplinkPlan::default()
    };
    let (mut data, clock) = (Vec::new(), master(cell));
    let start =
        modulator.downlink(&downlink_zone(cell, frame, vec![down]), &clock, frame, &mut data);
    let downlink = Signal { start, data: data.clone() };
    let start = modulator.uplink(
        &UplinkZone { bursts: vec![up], ..UplinkZone::default() },
        &clock,
        frame,
        &mut data,
    );
    ([downlink, Signal { start, data }], plan)
}

/// The power outside the 5 or 10 MHz channel, over all the power, in dB.
fn outside_db(signal: &Signal) -> f32 {
    const BINS: usize = 4096;
    let mut powers = vec![0.0; BINS];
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
    let is_outside = |bin: usize| (bin as f64 / BINS as f64 - 0.5).abs() > 5.0 / 11.2;
    let outside: f64 = (0..BINS).filter(|&bin| is_outside(bin)).map(|bin| powers[bin]).sum();
    10.0 * (outside / powers.iter().sum::<f64>()).log10() as f32
}

#[test]
fn the_power_outside_the_channel_is_under_minus_55_dbc() {
    for (fft, kind) in
        Fft::ALL.into_iter().flat_map(|fft| [(fft, ZoneKind::Access), (fft, ZoneKind::OddHops)])
    {
        let cell = cell(fft, kind, 5);
        let [plain, shaped] =
            [Modulator::new(&cell), Modulator::new(&cell).shaped()].map(|mut modulator| {
                full_frame(&cell, &mut modulator, FrameNumber(1), &mut Chance::new(1))
                    .0
                    .each_ref()
                    .map(outside_db)
            });
        println!("{fft:?} {kind:?}: {plain:?} dBc without edges, {shaped:?} with them");
        assert!(plain.iter().all(|&db| db > -45.0) && shaped.iter().all(|&db| db < -55.0));
    }
}

/// The effective SNR of a downlink and an uplink burst, in each of some draws of a channel.
fn effective_snrs(
    cell: &Cell,
    mut modulator: Modulator,
    paths: Profile,
    snr_db: f32,
) -> Vec<[f32; 2]> {
    let (mut downlink, mut uplink) = (DownlinkReceiver::new(cell), UplinkReceiver::new(cell));
    let (clock, still) = (master(cell), Oscillator { start_s: 0.0, error_ppm: 0.0 });
    let path = Path { sample_rate: cell.fft.sample_rate(), frequency_hz: FREQUENCY_HZ, gain: 1.0 };
    let draw = |seed: u64| {
        let (frame, mut chance) = (FrameNumber(1 + seed as i64), Chance::new(seed));
        let (signals, plan) = full_frame(cell, &mut modulator, frame, &mut chance);
        let link = Link::new(still, path, still)
            .through(Propagation { profile: paths, ..Propagation::default() }, seed);
        let [down, up] =
            [(cell.downlink, &signals[0]), (cell.uplink, &signals[1])].map(|(zone, sent)| {
                let start = clock.time(frame, zone.start) as i64 - 256;
                let length = (zone.air_symbols() + 1) * cell.fft.symbol();
                let mut data = vec![Complex32::ZERO; length.next_multiple_of(Link::BLOCK)];
                for (at, block) in (start as u64..).step_by(Link::BLOCK).zip(data.as_chunks_mut().0)
                {
                    link.add(at, &sent.during(link.source_span(at)).data, block);
                }
                chance.noisy(Signal { start, data }, snr_db)
            });
        let wanted = DownlinkPlan { cids: vec![CID], ..DownlinkPlan::default() };
        [
            downlink.receive(down.samples(), &clock, frame, &wanted, &mut NoFaults).1,
            uplink.receive(up.samples(), &clock, frame, &plan, &mut NoFaults),
        ]
        .map(|report| report.bursts[0].snr_db.unwrap())
    };
    (0..12).map(draw).collect()
}

/// Both waveforms meet the same data, fading and noise. The error curves are functions of the
/// effective SNR, so its loss is their shift.
#[test]
fn the_edges_cost_under_a_tenth_of_a_db_in_white_noise_and_on_pedestrian_b() {
    for (fft, paths) in Fft::ALL
        .into_iter()
        .flat_map(|fft| [(fft, Profile::default()), (fft, Profile::PedestrianB)])
    {
        let cell = cell(fft, ZoneKind::OddHops, 5);
        let [plain, shaped] = [Modulator::new(&cell), Modulator::new(&cell).shaped()]
            .map(|modulator| effective_snrs(&cell, modulator, paths, 25.0));
        let loss = |way: usize| {
            plain.iter().zip(&shaped).map(|(a, b)| a[way] - b[way]).sum::<f32>()
                / plain.len() as f32
        };
        println!("{fft:?} {paths:?}: {} dB down, {} dB up", loss(0), loss(1));
        assert!(loss(0) < 0.1 && loss(1) < 0.1);
    }
}
