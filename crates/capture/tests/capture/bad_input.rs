use hoplab_capture::{Capture, Error, convert};

use super::*;

#[track_caller]
fn assert_refused<T>(result: Result<T, Error>, path: &Path, cause: &str) {
    let error = result.err().expect("an error");
    let message = error.to_string();
    assert!(error.is_bad_input(), "{message}");
    assert!(message.contains(path.to_str().unwrap()) && message.contains(cause), "{message}");
}

#[test]
fn unusable_files_are_named_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let capture = std::fs::read(record(folder.path())).unwrap();
    let cases: [(&str, &[u8], &str); 13] = [
        ("empty.cf32", b"", "empty"),
        ("empty.h5", b"", "empty"),
        ("short.cf32", b"abc", "shorter than one sample"),
        ("text.h5", b"not a capture at all", "another format"),
        ("cut.h5", &capture[..600], "truncated"),
        ("old.mat", b"MATLAB 5.0 MAT-file", "has no variable of IQ"),
        ("text.mat", b"# Created by Octave", "save it with -v7"),
        ("a.sdriq", &[7; 64], "neither 16 nor 24"),
        ("a.sigmf.gz", b"\x1f\x8b", "unpack it"),
        ("a.sigmf-meta", b"{\n\"global\": {}}", "`core:datatype` at line 2"),
        ("mono.wav", b"RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0..........\x10\0", "2 channels"),
        ("real.npy", b"\x93NUMPY\x01\0\x20\0{'descr': '<f4', 'shape': (9,) }", "complex vector"),
        ("samples.bin", &[0; 16], "cf32, ci16"),
    ];
    for (name, bytes, cause) in cases {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        assert_refused(IqReader::open(&path, None), &path, cause);
    }
    let missing = folder.path().join("missing.h5");
    assert_refused(Capture::open(&missing), &missing, "No such file");
    assert_refused(IqReader::open(folder.path(), None), folder.path(), "not a regular file");
}

#[test]
fn altered_captures_are_refused() {
    let replace_iq = |value| format!("del f['rx/iq']; f['rx/iq'] = {value}");
    let cases = [
        ("f.attrs['hoplab_format'] = 2".into(), "format 2 is newer"),
        ("del f['rx']".into(), "/rx/iq: the file has no such dataset"),
        ("f['rx/iq'].resize((5,))".into(), "has only 5"),
        ("f['rx/iq'].attrs['sample_rate'] = np.nan".into(), "sample rate is NaN"),
        ("f['rx/gaps'][1] = (5, 20)".into(), "/rx/gaps at row 1"),
        ("del f['run'].attrs['seed']".into(), "seed is missing"),
        ("del f['run']".into(), "scanned, not replayed"),
        (replace_iq("np.zeros(9, [('real', 'f4'), ('imag', 'f4')])"), "found real, imag"),
        (replace_iq("np.zeros((3, 3), 'c8')"), "not one-dimensional"),
        (replace_iq("np.zeros(9)"), "members r, i"),
    ];
    for (script, cause) in cases {
        let folder = tempfile::tempdir().unwrap();
        let path = record(folder.path());
        with_h5py(&path, "r+", &script);
        assert_refused(Capture::open(&path), &path, cause);
    }
}

#[test]
fn a_torn_last_sample_and_non_finite_values_are_tolerated() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("odd.cf32");
    let parts = [1.0, f32::NAN, f32::INFINITY, 1.0, 1.0, 0.0, 1.0];
    std::fs::write(&path, parts.map(f32::to_le_bytes).as_flattened()).unwrap();
    let samples = read_all(IqReader::open(&path, None).unwrap());
    assert_eq!(samples, [Complex32::ZERO, Complex32::ZERO, Complex32::ONE]);
}

#[test]
fn nothing_is_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let path = record(folder.path());
    let before = std::fs::read(&path).unwrap();
    assert_refused(Writer::create(&path, RATE, None), &path, "exists already");
    assert_refused(convert(&path, &path, None, None), &path, "exists already");
    assert!(std::fs::read(&path).unwrap() == before);
}

#[test]
fn a_failed_conversion_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let input = record(folder.path());
    let [output, wav, astray] = ["a.h5", "a.wav", "no/a.h5"].map(|name| folder.path().join(name));
    assert_refused(convert(&input, &wav, None, None), &wav, ".h5 or .cf32");
    assert_refused(convert(&input, &astray, None, None), &astray, "folder does not exist");
    assert_refused(convert(&input, &output, None, Some(1e6)), &input, "11200000 Hz");
    with_h5py(&input, "r+", "f['traffic/records'][100] = (0, 0, 2**31)");
    assert_refused(convert(&input, &output, None, None), &input, "does not fit");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn the_writer_refuses_what_the_format_cannot_hold() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.h5");
    assert_refused(Writer::create(&path, 0.0, None), &path, "above zero");
    let mut writer = Writer::create(&path, RATE, None).unwrap();
    writer.write_samples(0, &ramp(0..10)).unwrap();
    assert!(writer.write_samples(9, &ramp(9..10)).is_err());
    assert!(writer.write_samples(u64::MAX, &ramp(9..10)).is_err());
    let data = vec![0; Traffic::MAX_BYTES + 1];
    assert!(writer.write_traffic(&Traffic { data, ..Traffic::default() }).is_err());
}
