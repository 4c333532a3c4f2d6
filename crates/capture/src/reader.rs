//! Samples from any file that we understand.

use std::io::Read;
use std::path::{Path, PathBuf};

use num_complex::Complex32;

use crate::column::Column;
use crate::error::{Context, Error};
use crate::raw::{self, RawFile, RawFormat};
use crate::source::Source;

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FileKind {
    Hdf5,
    Raw(RawFormat),
}

impl FileKind {
    pub(crate) fn from_extension(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "h5" | "hdf5" => Some(Self::Hdf5),
            other => other.parse().ok().map(Self::Raw),
        }
    }

    /// HDF5's signature outranks the given format, and that outranks the name.
    pub(crate) fn of_input(path: &Path, format: Option<RawFormat>) -> Result<Self, Error> {
        let mut signature = Vec::new();
        let mut head = raw::open_nonempty(path)?.0.take(HDF5_SIGNATURE.len() as u64);
        head.read_to_end(&mut signature).reading(path, "the file")?;
        if signature == HDF5_SIGNATURE {
            return Ok(Self::Hdf5);
        }
        let kind = format.map(Self::Raw).or_else(|| Self::from_extension(path));
        kind.ok_or_else(|| Error::UnknownFormat { path: path.into() })
    }
}

enum Samples {
    Hdf5(Column<Complex32>),
    Raw(RawFile),
}

/// Random access to the samples of a capture or a raw file.
pub struct IqReader {
    path: PathBuf,
    samples: Samples,
    sample_rate: Option<f64>,
    warned_of_non_finite: bool,
}

impl IqReader {
    /// Opens an HDF5 file with `/rx/iq`, or a raw file in `format` or as its extension says.
    pub fn open(path: impl AsRef<Path>, format: Option<RawFormat>) -> Result<Self, Error> {
        let path = path.as_ref();
        match FileKind::of_input(path, format)? {
            FileKind::Hdf5 => {
                let source = Source::open(path)?;
                Ok(Self::from_column(path, source.iq, source.sample_rate))
            }
            FileKind::Raw(format) => {
                Ok(Self::new(path, Samples::Raw(RawFile::new(path, format)?), None))
            }
        }
    }

    pub(crate) fn from_column(path: &Path, iq: Column<Complex32>, rate: Option<f64>) -> Self {
        Self::new(path, Samples::Hdf5(iq), rate)
    }

    fn new(path: &Path, samples: Samples, sample_rate: Option<f64>) -> Self {
        Self { path: path.into(), samples, sample_rate, warned_of_non_finite: false }
    }

    /// Samples a second, if the file says.
    pub fn sample_rate(&self) -> Option<f64> {
        self.sample_rate
    }

    /// The number of samples, gaps included.
    pub fn len(&self) -> u64 {
        match &self.samples {
            Samples::Hdf5(column) => column.len(),
            Samples::Raw(file) => file.len(),
        }
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Fills `samples` from index `start` and says how many there were: fewer only at the end.
    ///
    /// Infinities and NaNs read as zero, because one of them would spoil every sum it enters.
    pub fn read(&mut self, start: u64, samples: &mut [Complex32]) -> Result<usize, Error> {
        let count = self.len().saturating_sub(start).min(samples.len() as u64) as usize;
        if count == 0 {
            return Ok(0);
        }
        let samples = &mut samples[..count];
        match &mut self.samples {
            Samples::Hdf5(column) => samples.copy_from_slice(&column.read(start, count)?),
            Samples::Raw(file) => file
                .read(start, samples)
                .map_err(|cause| Error::read(&self.path, &format!("sample {start}"), cause))?,
        }
        for (index, sample) in (start..).zip(samples).filter(|(_, sample)| !sample.is_finite()) {
            *sample = Complex32::ZERO;
            if !std::mem::replace(&mut self.warned_of_non_finite, true) {
                let path = self.path.display();
                tracing::warn!("{path}: sample {index} is not finite; all such read as zero");
            }
        }
        Ok(count)
    }
}
