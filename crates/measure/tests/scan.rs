//! Scanning files.

use std::path::{Path, PathBuf};

use hoplab_capture::{IqReader, RawFormat, Writer};
use hoplab_channel::Noise;
use hoplab_fec::{Code, Mcs, Profile};
use hoplab_measure::{Frame, Hints, scan};
use hoplab_phy::{FrameClock, Modulator, SUBCARRIER_POWER};
use hoplab_wire::{
    Cell, Direction, DownlinkZone, Fft, FrameLayout, FrameNumber, Preamble, Schedule, StationId,
    SubchannelGroups, ZoneKind,
};
use num_complex::Complex32;
use serde_json::json;

fn frames(path: &Path, format: Option<RawFormat>, rate: Option<f64>) -> Vec<Frame> {
    let mut frames = Vec::new();
    let file = IqReader::open(path, format).unwrap();
    scan(&file, Hints { rate, offset_hz: None }, |frame| frames.push(frame)).unwrap();
    frames
}

/// A recording at 10 dB with a short frame at each of `starts`, and those frames' MAPs.
fn recording(fft: Fft, starts: &[u64], length: usize) -> (Vec<Complex32>, Vec<Option<String>>) {
    let zone = |direction| FrameLayout::new(2).zone(direction, ZoneKind::Access).unwrap();
    let cell = Cell {
        server: StationId(0),
        hop: 1,
        fft,
        preamble: Preamble::new(45).unwrap(),
        downlink: zone(Direction::Downlink),
        uplink: zone(Direction::Uplink),
        groups: SubchannelGroups::new(fft, 0..6),
        subchannels: 0..1,
        map_profile: Profile::new(Code::Cc, Mcs::Qpsk12, 2).unwrap(),
        uplink_advance: 1,
        may_amplify: false,
        transparent: None,
        reserve: Default::default(),
    };
    let (mut samples, mut maps, mut sent) = (vec![Complex32::ZERO; length], Vec::new(), Vec::new());
    for (number, &start) in (0..).zip(starts) {
        let control = Schedule::default().to_map(&cell, FrameNumber(number)).emit();
        maps.push(Some(hex::encode(&control)));
        let zone = DownlinkZone { map_burst: control, ..DownlinkZone::default() };
        Modulator::new(&cell).downlink(
            &zone,
            &FrameClock::master(fft, 0),
            FrameNumber(0),
            &mut sent,
        );
        samples[start as usize..].iter_mut().zip(&sent).for_each(|(out, sample)| *out = *sample);
    }
    Noise::new(1).add(&mut samples, SUBCARRIER_POWER / 10.0);
    (samples, maps)
}

fn write_cf32(folder: &Path, samples: &[Complex32]) -> PathBuf {
    let path = folder.join("air.cf32");
    let parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
    std::fs::write(&path, parts.flat_map(f32::to_le_bytes).collect::<Vec<_>>()).unwrap();
    path
}

#[test]
fn another_implementations_frame_decodes() {
    let name = "vectors/downlink/oracle/frame-1024";
    let Some(path) = hoplab_testdata::path(&format!("{name}.cf32")) else { return };
    let stages = hoplab_testdata::json(&format!("{name}.json")).unwrap();
    let found = frames(&path, None, None);
    assert!(found[0].snr_db > 40.0, "{found:?}");
    let expected = json!([{
        "start_sample": 0,
        "fft": 1024,
        "preamble": 2,
        "cfo_hz": 0.0,
        "snr_db": found[0].snr_db,
        "fch_hex": stages["fch"],
        "dl_map_hex": stages["dl_map_burst"].as_str().unwrap().strip_suffix("ff"),
    }]);
    assert_eq!(json!(found), expected);
}

#[test]
fn frames_on_either_side_of_a_spans_edge_are_each_found_once() {
    let folder = tempfile::tempdir().unwrap();
    for fft in Fft::ALL {
        let span = fft.sample_rate() as u64 / 200;
        let starts: Vec<_> = (0..60).map(|n| (n + 1) * span + 7 * n - 210).collect();
        let (samples, maps) = recording(fft, &starts, 61 * span as usize);
        let found = frames(&write_cf32(folder.path(), &samples), None, None);
        assert!(found.iter().all(|frame| (frame.fft, frame.preamble) == (fft.size(), 45)));
        assert_eq!(found.iter().map(|frame| frame.start_sample).collect::<Vec<_>>(), starts);
        assert_eq!(found.into_iter().map(|frame| frame.dl_map_hex).collect::<Vec<_>>(), maps);
    }
}

#[test]
fn a_frame_may_lose_some_of_its_prefix_but_not_its_fch() {
    let folder = tempfile::tempdir().unwrap();
    let (samples, _) = recording(Fft::N512, &[100], 100 + 3 * Fft::N512.symbol() + 10);
    let whole = frames(&write_cf32(folder.path(), &samples), None, None);
    assert!(whole[0].dl_map_hex.is_some());
    let headless = frames(&write_cf32(folder.path(), &samples[120..]), None, None);
    assert_eq!((headless[0].start_sample, &headless[0].dl_map_hex), (0, &whole[0].dl_map_hex));
    assert_eq!(frames(&write_cf32(folder.path(), &samples[..700]), None, None), []);
}

#[test]
fn a_capture_says_its_own_rate_and_may_have_gaps() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("air.h5");
    let (samples, maps) = recording(Fft::N512, &[300], 9000);
    let mut writer = Writer::create(&path, 5_600_000.02, None).unwrap();
    writer.write_samples(200_000, &samples).unwrap();
    writer.close().unwrap();
    let found = frames(&path, None, None);
    assert_eq!((found.len(), found[0].start_sample), (1, 200_300));
    assert_eq!(found[0].dl_map_hex, maps[0]);
}

#[test]
fn wild_values_hold_no_frame_and_hide_no_later_one() {
    let folder = tempfile::tempdir().unwrap();
    let (mut samples, maps) = recording(Fft::N1024, &[150_000], 170_000);
    for wild in [1e15, f32::MAX, f32::NAN] {
        samples[..20_000].iter_mut().step_by(7).for_each(|sample| sample.re = wild);
        let found = frames(&write_cf32(folder.path(), &samples), None, None);
        assert_eq!(found.into_iter().map(|it| it.dl_map_hex).collect::<Vec<_>>(), maps, "{wild}");
    }
    assert_eq!(frames(&write_cf32(folder.path(), &samples[..1]), None, None), []);
}

#[test]
fn a_wrong_format_a_wrong_rate_and_swapped_parts_are_each_seen_through() {
    let folder = tempfile::tempdir().unwrap();
    for fft in Fft::ALL {
        let starts: Vec<_> = (0..4).map(|n| 900 + n * fft.sample_rate() as u64 / 200).collect();
        let (mut samples, maps) = recording(fft, &starts, starts[3] as usize + 20_000);
        samples.iter_mut().for_each(|sample| *sample = Complex32::new(sample.im, sample.re));
        let path = write_cf32(folder.path(), &samples);
        for (format, rate) in [(None, None), ("ci16".parse().ok(), None), (None, Some(20e6))] {
            let found = frames(&path, format, rate).into_iter().map(|it| it.dl_map_hex);
            assert_eq!(found.collect::<Vec<_>>(), maps, "{fft:?}, {format:?}, {rate:?}");
        }
    }
}

#[test]
fn noise_a_tone_a_constant_zeros_and_nan_hold_no_frame() {
    let folder = tempfile::tempdir().unwrap();
    let mut noise = vec![Complex32::ZERO; 200_000];
    Noise::new(2).add(&mut noise, 0.1);
    let tone = (0..200_000).map(|n| Complex32::cis(0.3 * (n % 20_944) as f32)).collect();
    let steady = [1.0, 0.0, f32::NAN].map(|value| vec![Complex32::new(value, value); 200_000]);
    for samples in [noise, tone].into_iter().chain(steady) {
        assert_eq!(frames(&write_cf32(folder.path(), &samples), None, None), []);
    }
}

#[test]
fn impossible_rates_are_bad_input() {
    let folder = tempfile::tempdir().unwrap();
    let path = write_cf32(folder.path(), &[Complex32::ONE]);
    for rate in [1e6, 1e12, 0.0, -11.2e6, f64::NAN] {
        let error = scan(
            &IqReader::open(&path, None).unwrap(),
            Hints { rate: Some(rate), offset_hz: None },
            |_| (),
        )
        .unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains("11.2e6"), "{error}");
    }
}

#[test]
fn a_cell_is_found_with_any_cyclic_prefix_of_the_standard() {
    let folder = tempfile::tempdir().unwrap();
    for (fft, share) in Fft::ALL.into_iter().flat_map(|fft| [4, 16, 32].map(|share| (fft, share))) {
        // Each symbol gets another prefix, and the frames start 20 symbols apart.
        let starts = [2, 22, 42].map(|symbols| (symbols * fft.symbol()) as u64);
        let (samples, maps) = recording(fft, &starts, 62 * fft.symbol());
        let prefix = fft.size() / share;
        let symbols = samples.chunks(fft.symbol()).flat_map(|symbol| {
            symbol[fft.symbol() - prefix..].iter().chain(&symbol[fft.cyclic_prefix()..])
        });
        let path = write_cf32(folder.path(), &symbols.copied().collect::<Vec<_>>());
        let found = frames(&path, None, None);
        let expected = [2, 22, 42].map(|symbols| symbols * (fft.size() + prefix) as u64);
        let starts: Vec<_> = found.iter().map(|frame| frame.start_sample).collect();
        assert_eq!(starts, expected, "{fft:?}, 1/{share}");
        assert_eq!(found.into_iter().map(|frame| frame.dl_map_hex).collect::<Vec<_>>(), maps);
    }
}
