//! Recordings with the flaws that real ones have: an unknown rate, a cell off centre, lost samples.
//! SciPy resamples them, so that our own resampler cannot hide a fault.

use serde_json::{Value, json};

use crate::iq_files::maps;
use crate::support::{Finished, Lab, NARROW, Running, count, list, program};

const STRONG: &str = "--set link.*.snr_db=18 --set station.*.clock_ppm=0";
/// Samples in a frame at FFT 512.
const FRAME: usize = 28_000;
const SAMPLE_BYTES: usize = 8;

/// Records a run, and leaves one station's samples in `air.cf32`.
fn record(run: &str, station: &str) -> Lab {
    let lab = Lab::new();
    lab.json(&format!("hoplab run {run} {STRONG} --record --out out"));
    lab.run(&format!("hoplab convert out/{station}.h5 air.cf32")).text();
    lab
}

/// Writes `name` from a NumPy expression of the samples `iq`.
fn derive(lab: &Lab, name: &str, expression: &str) {
    let script = format!(
        "
import numpy as np
from scipy.signal import resample_poly
iq = np.fromfile('air.cf32', 'c8')
faster = lambda iq, up, down: resample_poly(iq, up, down, window=('kaiser', 9)).astype('c8')
shifted = lambda iq, share: (iq * np.exp(2j * np.pi * share * np.arange(len(iq)))).astype('c8')
({expression}).tofile('{name}')"
    );
    lab.script(&["-c", &script]);
}

/// A scan that must give the MAPs of the clean recording.
fn assert_same_maps(lab: &Lab, arguments: &str) -> Finished {
    let (clean, scanned) =
        (lab.json("hoplab scan air.cf32"), lab.run(&format!("hoplab scan {arguments} --json")));
    assert!(maps(&clean).len() >= 5, "{clean}");
    assert_eq!(maps(&scanned.json()), maps(&clean), "{arguments}: {}", scanned.stderr);
    scanned
}

fn assert_says(scanned: &Finished, words: &str) {
    assert!(scanned.stderr.contains(words), "{words}: {}", scanned.stderr);
}

fn assert_carrier(scanned: &Finished, expected_hz: f64) {
    for frame in list(&scanned.json()["frames"]) {
        assert!((frame["cfo_hz"].as_f64().unwrap() - expected_hz).abs() < 150.0, "{frame}");
    }
}

#[test]
fn the_rate_of_an_idle_or_a_busy_recording_is_guessed() {
    for (run, station, own, rates) in [
        ("single-hop --frames 10", "ms", 1120, [2000, 1536, 1250]),
        ("three-hops --frames 45 --set phy.fft=512", "rs1", 560, [625, 800, 3072]),
    ] {
        let lab = record(run, station);
        for rate in rates {
            derive(&lab, "fast.cf32", &format!("faster(iq, {rate}, {own})"));
            let scanned = assert_same_maps(&lab, "fast.cf32");
            assert_says(&scanned, &format!("its rate is about {}e6", f64::from(rate) / 100.0));
            assert!(!scanned.stderr.contains("format"), "{}", scanned.stderr);
        }
    }
}

#[test]
fn a_cell_is_found_anywhere_in_a_wide_recording_and_its_neighbour_is_named() {
    let lab = record(&format!("single-hop {NARROW} --frames 10"), "ms");
    for megahertz in [-6.9, 0.25, 4.0] {
        derive(&lab, "wide.cf32", &format!("shifted(faster(iq, 25, 7), {megahertz} / 20)"));
        for rate in ["--rate 20M", ""] {
            let scanned = assert_same_maps(&lab, &format!("wide.cf32 {rate}"));
            assert_says(&scanned, &format!("--offset {megahertz}M"));
            assert_carrier(&scanned, megahertz * 1e6);
        }
    }
    let pair = "shifted(faster(iq, 25, 7), -0.25) + 0.5 * shifted(faster(iq, 25, 7), 0.2)";
    derive(&lab, "pair.cf32", pair);
    let scanned = assert_same_maps(&lab, "pair.cf32 --rate 20M");
    for words in ["also holds", "--offset -5M", "--offset 4M"] {
        assert_says(&scanned, words);
    }
    assert_carrier(&assert_same_maps(&lab, "pair.cf32 --rate 20M --offset 4M"), 4e6);
}

#[test]
fn cells_of_other_widths_keep_their_true_rate_and_so_their_offset() {
    for (fft, megasamples, name) in
        [(1024, 8, "7 MHz"), (1024, 10, "8.75 MHz"), (512, 4, "3.5 MHz")]
    {
        let lab = record(&format!("single-hop --set phy.fft={fft} --frames 10"), "ms");
        // Such a cell is ours with a slower clock, here 3 kHz off.
        derive(&lab, "own.cf32", &format!("shifted(iq, 3e3 / {megasamples}e6)"));
        derive(
            &lab,
            "fast.cf32",
            &format!("faster(shifted(iq, 3e3 / {megasamples}e6), 13, {megasamples})"),
        );
        for arguments in [&format!("own.cf32 --rate {megasamples}M"), "fast.cf32 --rate 13M"] {
            let scanned = assert_same_maps(&lab, arguments);
            assert_says(&scanned, name);
            assert_carrier(&scanned, 3e3);
        }
    }
}

#[test]
fn a_wrong_format_is_named_even_if_it_decodes() {
    let lab = record(&format!("single-hop {NARROW} --frames 10"), "ms");
    let bytes = "iq.view('f4') * 120 / abs(iq).max()";
    for (name, expression, cause) in [
        ("a.ci8", format!("({bytes} + 128).astype('u1')"), "cu8, not ci8"),
        ("b.cu8", format!("np.rint({bytes}).astype('i1')"), "ci8, not cu8"),
        ("c.ci32", "iq".into(), "cf32, not ci32"),
        ("d.cf32", "iq.astype('c16')".into(), "cf64, not cf32"),
    ] {
        derive(&lab, name, &expression);
        assert_says(&assert_same_maps(&lab, name), cause);
    }
}

#[test]
fn samples_are_read_from_standard_input_under_uhds_names() {
    let lab = record(&format!("single-hop {NARROW} --frames 10"), "ms");
    derive(&lab, "usrp.dat", "np.rint(iq.view('f4') * 2**14).astype('i2')");
    let mut command = std::process::Command::new("sh");
    let line = r#"cat usrp.dat | "$0" scan - --format SC16 --rate '5.6 Msps' --json"#;
    command.args(["-c", line]).arg(program("hoplab")).current_dir(lab.path(""));
    let piped = Running::start(command).wait();
    assert_eq!(maps(&piped.json()), maps(&lab.json("hoplab scan air.cf32")));
    assert_eq!(piped.stderr, "");
    lab.run("hoplab scan - --format cf32").assert_fails(2, "standard input: is empty");
    lab.run("hoplab scan usrp.dat --rate fast").assert_fails(2, "11.2M");
}

#[test]
fn a_replay_goes_on_after_samples_are_lost_or_doubled_and_says_so() {
    // The second relay and the mobile follow ambles, and the first relay the MR-BS's preamble.
    for station in ["rs1", "rs2", "ms"] {
        let run = format!("three-hops {NARROW} --set link.*.burst_error_rate=0");
        let lab = record(&format!("{run} --frames 170"), station);
        let decoded = |name: &str| {
            let line = format!("hoplab replay {name} {run} {STRONG} --name {station} --out again");
            let replayed = lab.run(&format!("{line} --force"));
            replayed.text();
            let bursts = lab.events_of("again", station, "receive");
            let is_late = |it: &&Value| count(&it["frame"]) > 130 && it["outcome"] == "decoded";
            (bursts.iter().filter(is_late).count(), replayed)
        };
        let (whole, clean) = decoded("air.cf32");
        assert!(whole > 20 && !clean.stderr.contains("missing"), "{whole}: {}", clean.stderr);

        let (samples, at) = (lab.read("air.cf32"), 110 * FRAME + 5000);
        for lost in [364, FRAME as isize, 3 * FRAME as isize + 9000, -1000] {
            let after = at.saturating_add_signed(lost);
            let pieces = [&samples[..at * SAMPLE_BYTES], &samples[after * SAMPLE_BYTES..]];
            lab.write("torn.cf32", pieces.concat());
            let (torn, replayed) = decoded("torn.cf32");
            assert!(10 * torn >= 9 * whole, "{station}, {lost}: {torn} of {whole}");
            assert_says(&replayed, "samples are missing");
            let said = replayed.stderr.split_once("about ").and_then(|it| it.1.split(' ').next());
            assert!(said.unwrap().parse::<isize>().unwrap().abs_diff(lost.abs()) < 20, "{said:?}");
        }
    }
}

#[test]
fn converting_sigmf_keeps_its_captures_and_annotations_in_a_posix_archive() {
    let lab = Lab::new();
    let captures = |stretch: u64| {
        json!([
            { "core:sample_start": 0, "core:frequency": 2.4e9 },
            { "core:sample_start": 600 * stretch, "core:frequency": 2.5e9, "core:datetime": "2020-01-01T00:00:00Z" },
        ])
    };
    let annotations = |stretch: u64| json!([{ "core:sample_start": 10 * stretch, "core:sample_count": 30 * stretch, "core:label": "ü, \"x\"" }]);
    let global = json!({
        "core:datatype": "ci16_le", "core:version": "1.0.0", "core:sample_rate": 1e6, "core:hw": "B210",
    });
    let meta = json!({ "global": global, "captures": captures(1), "annotations": annotations(1) });
    lab.write("in.sigmf-meta", meta.to_string());
    lab.write("in.sigmf-data", [1; 4000]);
    let read = "
import json, sys
from sigmf import sigmffile
assert open(sys.argv[1], 'rb').read()[257:265] == b'ustar\\x0000'
it = sigmffile.fromfile(sys.argv[1])
it.validate()
print(json.dumps([it.get_captures(), it.get_annotations(), it.get_global_field('core:hw')]))";
    for (name, options, stretch) in [("same.sigmf", "", 1), ("größer.sigmf", "--resample 2M", 2)]
    {
        lab.run(&format!("hoplab convert in.sigmf-meta {name} {options}")).text();
        let kept: Value = serde_json::from_str(&lab.script(&["-c", read, name])).unwrap();
        assert_eq!(kept, json!([captures(stretch), annotations(stretch), "B210"]));
    }
    assert_says(&lab.run("hoplab convert in.sigmf-meta bare.cf32"), "only SigMF keeps them");
}
