//! The cold start, on frames of which the receiver knows nothing.

use std::f32::consts::TAU;

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_phy::{SUBCARRIER_POWER, ScannedFrame, Scanner, Search};
use hoplab_testdata::unhex;
use hoplab_wire::{
    Cell, DownlinkZone, FRAME_TICKS, Fft, FrameNumber, Preamble, Slots, SubchannelGroups, ZoneKind,
};
use num_complex::Complex32;
use rand::RngExt;

use crate::air::{Chance, Signal, cell, downlink_zone, profile};

const FRAME: FrameNumber = FrameNumber(0);

/// The frames whose FCH decodes.
fn scan(scanner: &mut Scanner, signal: &Signal) -> Vec<ScannedFrame> {
    let span = signal.start..signal.start + signal.data.len() as i64;
    scanner.scan(signal.samples(), span).into_iter().filter(|it| it.fch.is_some()).collect()
}

fn with_own_groups(cell: Cell, count: u8) -> Cell {
    let own = cell.first_group();
    Cell { groups: SubchannelGroups::new(cell.fft, own..own + count), ..cell }
}

/// A frame that ends with the last symbol of its MAP, and that MAP.
fn shortest_frame(cell: &Cell) -> (Signal, Vec<u8>) {
    let zone = downlink_zone(cell, FRAME, Vec::new());
    let slots = 4 + cell.map_profile.slots_for(zone.map_burst.len());
    let symbols = 1 + 2 * slots.div_ceil(cell.downlink_height().into());
    let signal = Signal::downlink(cell, FRAME, &zone);
    (signal.during(0..(symbols * cell.fft.symbol()) as i64), zone.map_burst)
}

#[test]
fn every_preamble_is_read_at_1_db_with_an_echo_and_an_offset() {
    let mut chance = Chance::new(1);
    for fft in Fft::ALL {
        let mut scanner = Scanner::new(fft);
        for preamble in Preamble::all() {
            let rng = &mut chance.rng;
            let mut cell = cell(fft, ZoneKind::Access, preamble.index());
            let (code, copies) = (Code::ALL[rng.random_range(0..2)], 2 * rng.random_range(2..4));
            cell.map_profile = Profile::new(code, Mcs::Qpsk12, copies).unwrap();
            if rng.random() {
                cell = with_own_groups(cell, rng.random_range(1..3));
            }
            let (frame, map) = shortest_frame(&cell);
            let delay = rng.random_range(8..fft.cyclic_prefix() as i64 - 8);
            let echo = Complex32::from_polar(rng.random_range(0.0..1.2), TAU * rng.random::<f32>());
            let cfo_hz = rng.random_range(-60e3..60e3);
            // Half of the frames touch the start of the recording, and half its end.
            let [before, after] = [(); 2].map(|()| rng.random_range(-9000..9000).max(0));
            let signal = frame.during(-before..frame.data.len() as i64 + after);
            let signal = signal.with_echoes(&[(delay, echo)]).with_offset(fft, cfo_hz);

            let frames = scan(&mut scanner, &chance.noisy(signal, 1.0));
            let [ScannedFrame { found, fch, dl_map, .. }] = &frames[..] else {
                panic!("{fft:?} {preamble:?}: {frames:?}")
            };
            assert_eq!(found.preamble, preamble);
            assert_eq!(*fch, cell.frame_prefix(map.len()).map(|prefix| prefix.emit()), "{found:?}");
            assert_eq!(*dl_map, Some(map), "{found:?}");
            assert!(found.start.abs() < 2.0 && (found.snr_db - 1.0).abs() < 3.0, "{found:?}");
            assert!((found.cfo_hz - cfo_hz).abs() < 200.0, "{found:?}, not {cfo_hz} Hz");
        }
    }
}

#[test]
fn a_full_frame_is_read_at_any_level_and_over_a_dc_offset() {
    let mut chance = Chance::new(2);
    let cell = cell(Fft::N1024, ZoneKind::Access, 70);
    let burst = chance.burst(profile(Code::Ctc, Mcs::Qam64_56), Slots { first: 30, count: 390 }, 0);
    let zone = downlink_zone(&cell, FRAME, vec![burst]);
    let signal = Signal::downlink(&cell, FRAME, &zone).with_offset(cell.fft, -33e3);
    for level in [1e-9, 1.0, 32_768.0] {
        let mut signal = chance.noisy(signal.clone(), 20.0);
        signal.data.iter_mut().for_each(|it| *it = (*it + Complex32::new(0.2, -0.1)) * level);
        let frames = scan(&mut Scanner::new(cell.fft), &signal);
        assert_eq!(frames.len(), 1, "level {level}");
        assert_eq!(frames[0].dl_map.as_ref(), Some(&zone.map_burst), "level {level}");
    }
}

#[test]
fn a_cell_is_read_beside_a_louder_one_in_another_segment() {
    let mut chance = Chance::new(3);
    let mut scanner = Scanner::new(Fft::N1024);
    for indices in [[0, 33], [40, 70], [90, 5], [3, 64], [97, 96]] {
        let [(weak, map), (loud, _)] = indices.map(|index| {
            shortest_frame(&with_own_groups(cell(Fft::N1024, ZoneKind::Access, index), 2))
        });
        let both = weak.plus(&loud, Complex32::new(0.0, 2.0)).with_offset(Fft::N1024, 8e3);
        let frames = scan(&mut scanner, &chance.noisy(both, 10.0));
        assert_eq!(frames.len(), 2, "{indices:?}: {frames:?}");
        let frame = frames.iter().find(|it| it.found.preamble.index() == indices[0]).unwrap();
        assert_eq!(frame.dl_map, Some(map), "{indices:?}");
    }
}

#[test]
fn a_long_echo_does_not_pass_for_noise_when_a_carrier_falls_on_dc() {
    let cell = cell(Fft::N1024, ZoneKind::Access, 0);
    let signal = shortest_frame(&cell).0.with_echoes(&[(110, Complex32::new(0.9, 0.0))]);
    let frames = scan(&mut Scanner::new(cell.fft), &Chance::new(4).noisy(signal, 30.0));
    assert!((frames[0].found.snr_db - 30.0).abs() < 1.5, "{frames:?}");
}

#[test]
fn noise_silence_and_relay_zones_hold_no_preamble() {
    let mut chance = Chance::new(5);
    for fft in Fft::ALL {
        let mut search = Search::new(fft);
        let span = 0..fft.samples(FRAME_TICKS) as i64;
        let silence = Signal { start: 0, data: Vec::new() }.during(span.clone());
        let relay = cell(fft, ZoneKind::OddHops, 9);
        let relay = Signal::downlink(&relay, FRAME, &downlink_zone(&relay, FRAME, Vec::new()));
        let relay = chance.noisy(relay.during(span.clone()), 20.0);
        let noise = (0..200).map(|_| chance.noisy(silence.clone(), 0.0));
        for signal in noise.chain([silence.clone(), relay]) {
            let found = search.find(signal.samples(), span.clone());
            assert!(found.is_empty(), "{found:?}");
        }
    }
}

/// The first samples of a frame that has only a MAP, with each subcarrier at unit power.
fn frame_with(map_burst: Vec<u8>, samples: usize) -> Vec<Complex32> {
    let mut cell = cell(Fft::N1024, ZoneKind::Access, 2);
    cell.map_profile = Profile::new(Code::Ctc, Mcs::Qpsk12, 4).unwrap();
    cell.downlink.symbols = 6;
    let zone = DownlinkZone { map_burst, ..DownlinkZone::default() };
    let signal = Signal::downlink(&cell, FRAME, &zone).during(0..samples as i64);
    signal.data.iter().map(|sample| sample / SUBCARRIER_POWER.sqrt()).collect()
}

/// A checksum would change with the FFT's rounding, so this weighs the samples and sums them.
#[test]
fn our_frame_has_the_confirmed_sum() {
    let samples = frame_with(hoplab_testdata::pattern(54), 7 * Fft::N1024.symbol());
    let weights = hoplab_testdata::pattern(samples.len()).into_iter().map(f32::from);
    let sum: Complex32 = samples.iter().zip(weights).map(|(it, by)| it * (by / 128.0 - 1.0)).sum();
    assert!((sum - Complex32::new(-6.695, 47.023)).norm() < 0.01, "{sum}");
}

#[test]
fn our_frame_equals_another_implementations_sample_for_sample() {
    let name = "vectors/downlink/oracle/frame-1024";
    let Some(theirs) = hoplab_testdata::samples(&format!("{name}.cf32")) else { return };
    let stages = hoplab_testdata::json(&format!("{name}.json")).unwrap();
    let ours = frame_with(unhex(&stages["dl_map_burst"]), theirs.len());
    for (time, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        assert!((ours - theirs).norm() < 1e-4, "sample {time}");
    }
}
