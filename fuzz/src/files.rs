//! The IQ readers.

use hoplab_capture::IqReader;
use num_complex::Complex32;

/// A file, which is a SigMF description if it starts with a brace. HDF5 is left out, since that is
/// parsed by the HDF5 library.
pub fn iq(input: &[u8]) {
    if input.windows(4).any(|it| it == b"\x89HDF") {
        return;
    }
    let folder = tempfile::tempdir().expect("a temporary folder");
    let path = folder.path().join(if input.starts_with(b"{") { "a.sigmf-meta" } else { "a.cf32" });
    for path in [&path, &folder.path().join("a.sigmf-data")] {
        std::fs::write(path, input).expect("room for a small file");
    }
    let mut file = match IqReader::open(&path, None) {
        Ok(file) => file,
        Err(error) => return assert!(error.is_bad_input(), "{error}"),
    };
    let mut samples = vec![Complex32::ZERO; input.len()];
    let count = file.read(0, &mut samples).expect("what opens can be read");
    assert!(count as u64 == file.len() && samples.iter().all(|it| it.is_finite()));
    let rate = file.sample_rate().unwrap_or(20e6);
    if let Ok(mut file) = file.resampled(rate.min(40e6), 11.2e6) {
        file.read(file.len() / 2, &mut samples).expect("at any rate");
    }
}
