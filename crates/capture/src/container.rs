//! Tells what kind of file a path names, and finds the samples in it.

mod array;
mod gnuradio;
mod matlab;
mod npy;
mod sdriq;
mod shape;
mod sigmf;
mod wav;

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use num_complex::Complex32;

use self::array::Array;
pub use self::sigmf::Annotation;
pub(crate) use self::sigmf::{Description, Meta, pack, pair as sigmf_pair};
use crate::error::{Context, Error};
use crate::hdf5_file::Hdf5File;
use crate::input::Input;
use crate::raw::{Channel, RawFile, Span};
use crate::raw_format::RawFormat;
use crate::source::Source;

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// Other programs' headers, such as MATLAB's, push it to one of the later places.
const HDF5_PLACES: [usize; 4] = [0, 512, 1024, 2048];

#[derive(Clone)]
pub(crate) enum Samples {
    Capture(Source),
    Array(Array),
    Raw(RawFile),
}

impl Samples {
    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Capture(source) => source.iq.len(),
            Self::Array(array) => array.len,
            Self::Raw(file) => file.len(),
        }
    }

    /// All of them must be there.
    pub(crate) fn read(
        &mut self,
        path: &Path,
        start: u64,
        out: &mut [Complex32],
    ) -> Result<(), Error> {
        match self {
            Self::Capture(source) => out.copy_from_slice(&source.iq.read(start, out.len())?),
            Self::Array(array) => {
                array.read(start, out).reading(path, &format!("sample {start}"))?
            }
            Self::Raw(file) => file.read(start, out).reading(path, &format!("sample {start}"))?,
        }
        Ok(())
    }
}

/// A file's samples, and what it says of them.
#[derive(Clone)]
pub(crate) struct Content {
    pub(crate) samples: Samples,
    pub(crate) sample_rate: Option<f64>,
    pub(crate) frequency_hz: Option<f64>,
    /// Present if only a name or an option gave the format, which may then be wrong.
    pub(crate) assumed: Option<RawFormat>,
    pub(crate) sigmf: Option<Arc<Meta>>,
}

impl Content {
    pub(crate) fn of(samples: Samples, sample_rate: Option<f64>) -> Self {
        Self { samples, sample_rate, frequency_hz: None, assumed: None, sigmf: None }
    }

    fn raw(input: Input, format: RawFormat) -> Result<Self, Error> {
        let file = RawFile::interleaved(input, format, Channel::ONLY, &[Span::WHOLE])?;
        Ok(Self { assumed: Some(format), ..Self::of(Samples::Raw(file), None) })
    }
}

pub(crate) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// A file's own header outranks the given format, and that outranks its name.
pub(crate) fn open(
    path: &Path,
    format: Option<RawFormat>,
    channel: Option<u64>,
) -> Result<Content, Error> {
    if is_digital_rf(path) {
        let cause = "is a Digital RF folder, which hoplab cannot read; export it as SigMF or cf32";
        return Err(Error::refused(path, cause));
    }
    if let Some(meta) = sigmf::meta_of(path) {
        return sigmf::open_pair(&meta, channel);
    }
    // A dataset or a variable may be named after its file.
    let file = path.ancestors().skip(1).find(|it| it.is_file()).unwrap_or(path);
    let named = path.strip_prefix(file).ok().filter(|_| file != path).map(Path::to_string_lossy);
    let (input, mut head) = (Input::open(file)?, Vec::new());
    input.stream(0..4096).read_to_end(&mut head).reading(&input.path, "the file")?;
    let has = |at: usize, mark: &[u8]| head.get(at..).is_some_and(|it| it.starts_with(mark));
    if has(0, matlab::SIGNATURE) && !has(512, HDF5_SIGNATURE) {
        matlab::open(input, named.as_deref(), channel)
    } else if let Some(name) = named {
        array::open(&Hdf5File::open(&input)?, Some(&name), channel)
    } else if HDF5_PLACES.iter().any(|&at| has(at, HDF5_SIGNATURE)) {
        open_hdf5(&input, channel)
    } else if has(8, b"WAVE") {
        wav::open(input, channel)
    } else if has(0, npy::SIGNATURE) {
        npy::open(input, &head, channel)
    } else if has(257, b"ustar") {
        sigmf::open_archive(input, channel)
    } else if gnuradio::is_header(&head) {
        gnuradio::open(input, None, channel)
    } else if let Some(headers) = gnuradio::detached_headers(path) {
        gnuradio::open(input, Some(headers), channel)
    } else {
        Channel::pick(&input.path, 1, channel)?;
        open_by_name(input, format)
    }
}

/// For a file that has no signature.
fn open_by_name(input: Input, format: Option<RawFormat>) -> Result<Content, Error> {
    let path = &input.path.clone();
    let refuse = |cause| Err(Error::refused(path, cause));
    match (format, extension(path).as_str()) {
        (_, "sdriq") => sdriq::open(input),
        (Some(format), _) => Content::raw(input, format),
        (None, "h5" | "hdf5") => open_hdf5(&input, None),
        (None, "wav" | "npy" | "sigmf") => {
            refuse("lacks the header that its name promises; if it is raw IQ, give --format")
        }
        (None, "mat") => {
            refuse("is not a MAT-file of version 5 or later; in Octave, save it with -v7")
        }
        (None, "gz" | "xz" | "bz2" | "zst" | "zip" | "npz") => {
            refuse("is compressed; unpack it first, or pipe it into `-`")
        }
        (None, "sigmf-data") => refuse("has no .sigmf-meta beside it; find that, or give --format"),
        (None, other) => match (other.parse(), gqrx_name(path)) {
            (Ok(format), _) => Content::raw(input, format),
            (_, Some([frequency_hz, sample_rate])) => {
                Ok(Content { sample_rate, frequency_hz, ..Content::raw(input, RawFormat::CF32)? })
            }
            _ => Err(Error::UnknownFormat { path: path.into() }),
        },
    }
}

fn open_hdf5(input: &Input, channel: Option<u64>) -> Result<Content, Error> {
    let file = Hdf5File::open(input)?;
    match Source::open(&file)? {
        Some(source) => Channel::pick(&input.path, 1, channel).map(|_| source.into()),
        None => array::open(&file, None, channel),
    }
}

/// For a channel's folder, or the folder above it.
fn is_digital_rf(path: &Path) -> bool {
    let is_channel = |folder: &Path| folder.join("drf_properties.h5").exists();
    is_channel(path)
        || path.read_dir().into_iter().flatten().flatten().any(|it| is_channel(&it.path()))
}

/// The frequency and the rate in `gqrx_DATE_TIME_FREQUENCY_RATE_fc.raw`.
fn gqrx_name(path: &Path) -> Option<[Option<f64>; 2]> {
    let stem = path.file_stem()?.to_str()?.to_ascii_lowercase();
    let ["gqrx", _, _, frequency, rate, "fc"] = stem.split('_').collect::<Vec<_>>()[..] else {
        return None;
    };
    Some([frequency, rate].map(|number| number.parse().ok()))
}
