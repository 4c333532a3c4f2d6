use std::io::{BufRead, BufReader};
use std::process::Stdio;

use hoplab_capture::{Capture, RawFormat, convert};

use super::*;

fn assert_is_the_recording(path: &Path) {
    let capture = Capture::open(path).unwrap();
    assert!(capture.header() == &header());
    assert_eq!(capture.sample_rate(), RATE);
    assert_eq!(capture.gaps(), [0..10, 140_000..390_000]);
    assert_eq!(capture.dropped_bursts(), [56_000]);
    let (records, samples) = (capture.traffic(), capture.samples());
    drop(capture);
    let reader = std::thread::spawn(|| (records.map(Result::unwrap).collect(), read_all(samples)));
    assert!(reader.join().unwrap() == (traffic(), recorded_samples()));
}

#[test]
fn a_capture_gives_back_what_was_written() {
    let folder = tempfile::tempdir().unwrap();
    assert_is_the_recording(&record(folder.path()));
}

#[test]
fn compressing_a_capture_keeps_everything() {
    let folder = tempfile::tempdir().unwrap();
    let (live, packed) = (record(folder.path()), folder.path().join("packed.H5"));
    assert_eq!(convert(&live, &packed, None, None).unwrap(), 400_000);
    assert_is_the_recording(&packed);
    assert!(packed.metadata().unwrap().len() < live.metadata().unwrap().len() / 4);
}

#[test]
fn samples_survive_conversion_to_raw_and_back() {
    let folder = tempfile::tempdir().unwrap();
    let raw = folder.path().join("raw.cf32");
    convert(&record(folder.path()), &raw, None, None).unwrap();
    assert_eq!(raw.metadata().unwrap().len(), 8 * 400_000);
    for (name, rate) in [("rated.h5", Some(5.6e6)), ("unrated.h5", None)] {
        let back = folder.path().join(name);
        convert(&raw, &back, None, rate).unwrap();
        let reader = IqReader::open(&back, None).unwrap();
        assert_eq!(reader.sample_rate(), rate);
        assert!(read_all(reader) == recorded_samples());
    }
}

#[test]
fn raw_formats_are_scaled_to_one() {
    let folder = tempfile::tempdir().unwrap();
    let cases: [(_, _, &[u8], _); 7] = [
        ("a.CFILE", None, &[0, 0, 0, 0x3f, 0, 0, 0x80, 0xbf], (0.5, -1.0)),
        ("a.sc16", None, &[0, 0x40, 0, 0x80], (0.5, -1.0)),
        ("a.cs8", None, &[0x40, 0x80], (0.5, -1.0)),
        ("a.ci32", None, &[0, 0, 0, 0x40, 0, 0, 0, 0x80], (0.5, -1.0)),
        ("a.dat", "CI16_BE".parse().ok(), &[0x40, 0, 0x80, 0], (0.5, -1.0)),
        ("a.cu8", None, &[255, 0], (127.5 / 128.0, -127.5 / 128.0)),
        ("misnamed.cf32", "sc8".parse::<RawFormat>().ok(), &[0x40, 0x80], (0.5, -1.0)),
    ];
    for (name, format, bytes, (re, im)) in cases {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        let samples = read_all(IqReader::open(&path, format).unwrap());
        assert_eq!(samples, [Complex32::new(re, im)], "{name}");
    }
}

#[test]
fn a_gap_of_days_takes_no_space_and_a_dropped_writer_commits() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("late.h5");
    let mut writer = Writer::create(&path, RATE, None).unwrap();
    writer.write_samples(1 << 42, &ramp(0..5)).unwrap();
    writer.write_samples((1 << 42) + 5, &ramp(5..9)).unwrap();
    std::thread::spawn(|| drop(writer)).join().unwrap();
    assert!(path.metadata().unwrap().len() < 2 << 20);
    let mut block = [Complex32::ONE; 20];
    assert_eq!(IqReader::open(&path, None).unwrap().read(1 << 42, &mut block).unwrap(), 9);
    assert_eq!(block[..9], ramp(0..9));
}

const VICTIM_PATH: &str = "HOPLAB_TEST_RECORD_UNTIL_KILLED";
const FRAME: u64 = 56_000;

fn record_until_killed(path: &Path) {
    let mut writer = Writer::create(path, RATE, Some(&header())).unwrap();
    for frame in 0..200 {
        let sample = frame * FRAME;
        writer
            .write_traffic(&Traffic { sample, data: vec![frame as u8; 900], ..Traffic::default() })
            .unwrap();
        writer.write_samples(sample, &ramp(sample..sample + FRAME)).unwrap();
        eprintln!("{frame}");
    }
    // Waits for the kill, or for the parent to go away.
    let _ = std::io::stdin().read_line(&mut String::new());
}

#[test]
fn a_killed_recorder_leaves_all_that_it_committed() {
    if let Some(path) = std::env::var_os(VICTIM_PATH) {
        return record_until_killed(path.as_ref());
    }
    // Frames 18 and 37 end in a commit, so some of these kills land in one.
    for frames_before_kill in [1, 18, 19, 37, 50] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("killed.h5");
        let mut victim = Command::new(std::env::current_exe().unwrap())
            .args(["a_killed_recorder_leaves_all_that_it_committed", "--nocapture"])
            .env(VICTIM_PATH, &path)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut progress = BufReader::new(victim.stderr.take().unwrap()).lines();
        progress.nth(frames_before_kill as usize - 1).unwrap().unwrap();
        victim.kill().unwrap();
        victim.wait().unwrap();

        let capture = Capture::open(&path).unwrap();
        let length = capture.samples().len();
        assert!(length + (1 << 20) > frames_before_kill * FRAME);
        assert!(read_all(capture.samples()) == ramp(0..length));
        assert_eq!(capture.traffic().map(Result::unwrap).count() as u64, length / FRAME);
        with_h5py(&path, "r", &format!("assert len(f['rx/iq'][:{length}]) == {length}"));
    }
}
