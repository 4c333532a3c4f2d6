//! Other programs' IQ files, through `scan`, `convert` and `replay`.

use serde_json::Value;

use crate::support::{Lab, NARROW, count, list, program};

pub(crate) fn maps(found: &Value) -> Vec<&str> {
    list(&found["frames"]).iter().filter_map(|frame| frame["dl_map_hex"].as_str()).collect()
}

#[test]
fn one_signal_in_every_form_gives_the_same_maps() {
    let Some(writer) = hoplab_testdata::path("tools/iq_variants.py") else { return };
    let lab = Lab::new();
    lab.json(&format!("hoplab run single-hop {NARROW} --frames 8 --record --out out"));
    lab.run("hoplab convert out/ms.h5 signal.cf32").text();
    lab.script(&[writer.to_str().unwrap(), "signal.cf32", "5.6e6", "forms"]);
    let (manifest, original) =
        (lab.read("forms/manifest.json"), lab.json("hoplab scan signal.cf32"));
    let (manifest, expected): (Value, _) =
        (serde_json::from_slice(&manifest).unwrap(), maps(&original));
    assert!(list(&manifest["files"]).len() == 36 && expected.len() >= 4, "{original}");

    for file in list(&manifest["files"]) {
        let (name, told) = (file["name"].as_str().unwrap(), &file["must_be_told"]);
        if name.starts_with("digital_rf") {
            lab.run(&format!("hoplab scan forms/{name}")).assert_fails(2, "Digital RF");
            continue;
        }
        let is_unnamed = !list(&file["name_hints"]).contains(&"sample_format".into());
        let format = told["sample_format"].as_str().filter(|_| is_unnamed);
        let format =
            format.map_or(String::new(), |it| format!("--format {}", it.replace("_le", "")));
        let rate = told["sample_rate"].as_f64().map_or(String::new(), |it| format!("--rate {it}"));
        let scanned = lab.run(&format!("hoplab scan forms/{name} {format} {rate} --json"));
        let (found, damage) = (scanned.json(), file["damage"]["kind"].as_str());
        let least = expected.len() - usize::from(damage == Some("cut"));
        assert!(maps(&found).starts_with(&expected[..least]), "{name}: {found}");
        let warns = matches!(damage, Some("cut" | "iq_swapped"));
        assert_eq!(scanned.stderr.contains("WARN"), warns, "{name}: {}", scanned.stderr);

        lab.run(&format!("hoplab convert forms/{name} plain.cf32 {format} {rate} --force")).text();
        assert_eq!(lab.read("plain.cf32").len() as u64, 8 * count(&file["samples"]), "{name}");
        // With no rate given, that is found too.
        assert_eq!(maps(&lab.json("hoplab scan plain.cf32")), maps(&found), "{name}");
    }
}

#[test]
fn the_sigmf_package_accepts_what_convert_writes_and_finds_each_burst_annotated() {
    let lab = Lab::new();
    let options = format!("{NARROW} --set flow.0.burst_bytes=60 --frames 50 --record --out out");
    lab.json(&format!("hoplab run single-hop {options}"));
    lab.run("hoplab convert out/ms.h5 fast.sigmf-meta --resample 8e6").text();
    let check = "
import sys, numpy as np
from sigmf import sigmffile
recording = sigmffile.fromfile(sys.argv[1])
recording.validate()
samples, notes = recording.read_samples(), recording.get_annotations()
power = lambda note: np.mean(abs(samples[note['core:sample_start']:][:note['core:sample_count']]) ** 2)
assert min(map(power, notes)) > 3 * np.percentile(abs(samples) ** 2, 25)
rate = recording.get_global_field('core:sample_rate')
print(len(samples), rate, sum(sys.argv[2] in note['core:label'] for note in notes))";
    let heard = lab.events_of("out", "ms", "receive").len();
    assert!(heard > 20);
    for name in ["pair.sigmf-meta", "archive.sigmf"] {
        lab.run(&format!("hoplab convert out/ms.h5 {name}")).text();
        assert_eq!(
            lab.script(&["-c", check, name, "ACID"]),
            format!("1400000 5600000.0 {heard}\n")
        );
        lab.run(&format!("hoplab convert out/bs.h5 {name}")).assert_fails(2, "--force");
    }
    let seen = lab.script(&["-c", check, "fast.sigmf-meta", "ACID"]);
    assert_eq!(seen, format!("2000000 8000000.0 {heard}\n"));
    lab.run("hoplab convert fast.sigmf-meta bare.cf32").text();
    lab.run("hoplab convert bare.cf32 faster.sigmf --rate 8e6 --resample 10e6").text();
    let frames = list(&lab.json("hoplab scan archive.sigmf")["frames"]).len();
    let seen = lab.script(&["-c", check, "faster.sigmf", "preamble"]);
    assert_eq!(seen, format!("2500000 10000000.0 {frames}\n"));
}

#[test]
fn a_mobile_receives_its_file_from_a_wav_at_another_rate_with_i_and_q_swapped() {
    let lab = Lab::new();
    lab.write("data", [5; 3000]);
    // Resampling can tip a marginal burst, and the recorded sender would not repeat it.
    let keys = format!("{NARROW} --set flow.0.file=data --set link.0.snr_db=15");
    lab.json(&format!("hoplab run single-hop {keys} --seed 4 --record --out out"));
    lab.run("hoplab convert out/ms.h5 fast.cf32 --resample 10e6").text();
    let write = "
import wave, numpy as np
pairs = np.fromfile('fast.cf32', 'f4').reshape(-1, 2)[:, ::-1]
with wave.open('air.wav', 'wb') as w:
    w.setparams((2, 2, 10000000, 0, 'NONE', ''))
    w.writeframes((pairs * 16384).astype('<i2').tobytes())";
    lab.script(&["-c", write]);
    lab.run("hoplab replay air.wav").assert_fails(2, "FLOWGRAPH --name");
    let replayed =
        lab.run(&format!("hoplab replay air.wav single-hop {keys} --seed 4 --name MS --out again"));
    replayed.text();
    assert!(replayed.stderr.contains("I and Q are swapped"), "{replayed:?}");
    assert!(lab.read("again/received/data") == [5; 3000]);
}

#[test]
fn a_file_ten_times_as_long_takes_no_more_memory() {
    let lab = Lab::new();
    lab.json(&format!("hoplab run single-hop {NARROW} --frames 20 --record --out out"));
    lab.run("hoplab convert out/ms.h5 short.cf32 --resample 8e6").text();
    lab.write("long.cf32", lab.read("short.cf32").repeat(10));
    let measure = "
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
assert status == 0
print(usage.ru_maxrss)";
    let (hoplab, replay) = (program("hoplab"), format!("replay IN single-hop {NARROW} --out IN.d"));
    for command in ["scan IN", "convert IN IN.sigmf --resample 5.6e6", &replay] {
        let [short_kb, long_kb] = ["short.cf32", "long.cf32"].map(|file| {
            let command = command.replace("IN", file);
            let mut arguments = vec!["-c", measure, hoplab.to_str().unwrap()];
            arguments.extend(command.split(' ').chain(["--rate", "8e6"]));
            lab.script(&arguments).trim().parse::<u64>().unwrap()
        });
        // The long file is 58 MB longer.
        assert!(long_kb < short_kb + 10_000, "{command}: {short_kb} kB, then {long_kb}");
    }
}
