//! Captures and raw files through the public interface, with h5py as the outside judge.

mod bad_input;
mod foreign;
mod h5py;
mod round_trip;

use std::path::{Path, PathBuf};
use std::process::Command;

use hoplab_capture::{Header, IqReader, Traffic, Writer};
use num_complex::Complex32;

const RATE: f64 = 11.2e6;

fn header() -> Header {
    Header {
        station: "rs1".into(),
        flowgraph: "# 5 µs\n".repeat(20_000),
        seed: u64::MAX,
        frames: Some(40),
        air_revision: 2,
        is_patient: true,
        frequency_hz: 2.45e9,
    }
}

/// Samples that tell their own index.
fn ramp(times: std::ops::Range<u64>) -> Vec<Complex32> {
    times.map(|time| Complex32::new(time as f32, -1.0)).collect()
}

fn traffic() -> Vec<Traffic> {
    let lengths = [3, 0, Traffic::MAX_BYTES].into_iter().chain((0..5000).map(|n| n % 50));
    let record = |(n, length): (u32, usize)| Traffic {
        arrived_us: (n % 3 > 0).then_some(i64::from(n) - 7),
        is_dropped: n % 3 == 2,
        sample: u64::from(n) * 7,
        flow: n % 3,
        data: (0..length).map(|byte| (byte as u32 + n) as u8).collect(),
    };
    (0..).zip(lengths).map(record).collect()
}

/// A capture of 400,000 samples with two gaps and something in every table.
fn record(folder: &Path) -> PathBuf {
    let path = folder.join("rs1.h5");
    let mut writer = Writer::create(&path, RATE, Some(&header())).unwrap();
    for times in [10..1000, 1000..140_000, 390_000..400_000] {
        writer.write_samples(times.start, &ramp(times)).unwrap();
    }
    traffic().iter().for_each(|record| writer.write_traffic(record).unwrap());
    writer.write_dropped_burst(56_000).unwrap();
    writer.close().unwrap();
    path
}

fn recorded_samples() -> Vec<Complex32> {
    let mut samples = ramp(0..400_000);
    samples[..10].fill(Complex32::ZERO);
    samples[140_000..390_000].fill(Complex32::ZERO);
    samples
}

fn read_all(mut reader: IqReader) -> Vec<Complex32> {
    let mut samples = Vec::new();
    let mut block = vec![Complex32::ONE; 50_001];
    loop {
        match reader.read(samples.len() as u64, &mut block).unwrap() {
            0 => return samples,
            count => samples.extend_from_slice(&block[..count]),
        }
    }
}

/// Runs Python with `f` bound to the file, opened by h5py in `mode`.
fn with_h5py(path: &Path, mode: &str, script: &str) {
    let system = Path::new("/usr/bin/python3");
    let python = std::env::var_os("HOPLAB_PYTHON")
        .unwrap_or_else(|| if system.exists() { system.into() } else { "python3".into() });
    let prelude = "import sys, h5py, numpy as np\nf = h5py.File(*sys.argv[1:])";
    let output = Command::new(python)
        .args(["-c", &format!("{prelude}\n{script}\nf.close()")])
        .arg(path)
        .arg(mode)
        .output()
        .expect("Python with h5py; name one in HOPLAB_PYTHON");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
