//! Creates an HDF5 file, or opens one for reading even if its end is missing.

use std::io;
use std::path::{Path, PathBuf};

use hdf5::{File, FileBuilder};
use num_complex::Complex32;

use crate::error::{Context, Error};
use crate::input::Input;
use crate::live;

#[derive(Clone)]
pub(crate) struct Hdf5File {
    pub(crate) path: PathBuf,
    pub(crate) file: File,
    pub(crate) is_cut: bool,
}

impl Hdf5File {
    pub(crate) fn open(input: &Input) -> Result<Self, Error> {
        let path = &input.path;
        // The library opens files only by name.
        let named = || {
            let mut copy = tempfile::NamedTempFile::new()?;
            io::copy(&mut input.stream(0..u64::MAX), &mut copy).map(|_| copy)
        };
        let copy = input.is_temporary.then(named).transpose().writing(path, "a temporary copy")?;
        let location = copy.as_ref().map_or(path.as_path(), |copy| copy.path());
        let failure = |cause: &str| Error::read(path, "the file as HDF5", cause);
        let (file, is_cut) = match open(location).map_err(|error| error.to_string()) {
            Ok(file) => (file, false),
            Err(text) if text.contains("signature not found") => {
                return Err(failure("it is in another format"));
            }
            Err(text) if text.contains("truncated file") => {
                let padded = open_padded(location, &text);
                (padded.map_err(|cause| failure(&format!("it is truncated, and {cause}")))?, true)
            }
            Err(text) => return Err(failure(&text)),
        };
        Ok(Self { path: path.into(), file, is_cut })
    }

    /// How many of `len` samples are there. Past a cut, they fail to read or read as zeros.
    pub(crate) fn held(
        &self,
        len: u64,
        read: impl Fn(u64, &mut [Complex32]) -> bool,
    ) -> Result<u64, Error> {
        // Many probes at each step keep a gap in the recording from passing for its end.
        const PROBES: u64 = 128;
        if !self.is_cut {
            return Ok(len);
        }
        let mut span = 0..len;
        while span.end - span.start > 1 {
            let step = (span.end - span.start).div_ceil(PROBES);
            let has_signal = |&start: &u64| {
                let mut block = vec![Complex32::ZERO; step.min(span.end - start).min(64) as usize];
                read(start, &mut block) && block.iter().any(|&it| it != Complex32::ZERO)
            };
            let starts: Vec<_> = span.clone().step_by(step as usize).collect();
            let Some(last) = starts.into_iter().rfind(has_signal) else {
                span.end = span.start;
                break;
            };
            span = last..span.end.min(last + step);
        }
        if span.end == 0 {
            return Err(Error::refused(&self.path, "is truncated before its first sample"));
        }
        let (path, held) = (self.path.display(), span.end);
        tracing::warn!("{path}: is cut off, and holds {held} of its {len} samples");
        Ok(held)
    }
}

/// A new file, in the form that [`live`] can append to.
pub(crate) fn create(path: &Path) -> hdf5::Result<File> {
    let mut options = unlocked();
    options.with_fapl(|access| access.libver_earliest().alignment(1, live::ALIGNMENT)).create(path)
}

pub(crate) fn open_to_write(path: &Path) -> hdf5::Result<File> {
    unlocked().open_rw(path)
}

fn open(path: &Path) -> hdf5::Result<File> {
    unlocked().open(path)
}

/// Child processes would inherit a lock, and hold it after its owner is gone.
fn unlocked() -> FileBuilder {
    let mut options = File::with_options();
    options.with_fapl(|access| access.file_locking(false));
    options
}

/// HDF5 opens nothing that is shorter than its superblock says, so it gets a copy with zeros added.
fn open_padded(path: &Path, complaint: &str) -> Result<File, String> {
    let number = |key| -> Option<u64> {
        complaint.split_once(key)?.1.split(|it: char| !it.is_ascii_digit()).next()?.parse().ok()
    };
    let length = number("stored_eof = ").ok_or("its length is unknown")?;
    let pad = || -> io::Result<_> {
        let mut copy = tempfile::NamedTempFile::new()?;
        io::copy(&mut std::fs::File::open(path)?, copy.as_file_mut())?;
        copy.as_file().set_len(length.saturating_add(number("base_addr = ").unwrap_or(0)))?;
        Ok(copy)
    };
    let copy = pad().map_err(|cause| format!("a temporary copy to mend failed: {cause}"))?;
    let file = open(copy.path()).and_then(|file| file.member_names().map(|_| file));
    file.map_err(|_| "too little is left".into())
}
