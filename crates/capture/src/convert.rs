//! Copies samples from one file format to another.

use std::io::Write;
use std::ops::Range;
use std::path::Path;

use num_complex::Complex32;
use tempfile::NamedTempFile;

use crate::column::Storage;
use crate::error::{Context, Error};
use crate::reader::FileKind;
use crate::source::{Journal, Source};
use crate::writer::{check_rate, creation_error};
use crate::{IqReader, RawFormat, Writer};

const BLOCK_SAMPLES: usize = 1 << 17;

/// Writes the samples of `input` to a new `.h5` or `.cf32` file, and returns their number.
///
/// `format` and `sample_rate` describe an input that does not describe itself. HDF5 output is
/// compressed, and keeps all that a capture holds. The output appears whole or not at all.
pub fn convert(
    input: &Path,
    output: &Path,
    format: Option<RawFormat>,
    sample_rate: Option<f64>,
) -> Result<u64, Error> {
    let to_hdf5 = match FileKind::from_extension(output) {
        Some(FileKind::Hdf5) => true,
        Some(FileKind::Raw(RawFormat::Cf32)) => false,
        _ => return Err(Error::refused(output, "the output's name must end in .h5 or .cf32")),
    };
    let mut reader = IqReader::open(input, format)?;
    let sample_rate = agreed_rate(input, reader.sample_rate(), sample_rate)?;
    if output.symlink_metadata().is_ok() {
        return Err(Error::Exists { path: output.into() });
    }
    let mut draft = draft_beside(output)?;
    if to_hdf5 {
        let journal = match FileKind::of_input(input, format)? {
            FileKind::Hdf5 => Source::open(input)?.journal()?,
            FileKind::Raw(_) => None,
        };
        let header = journal.as_ref().and_then(|journal| journal.header.as_ref());
        let storage = Storage::Compressed;
        let writer = Writer::replace(draft.path(), output, sample_rate, header, storage)?;
        write_capture(&mut reader, journal.as_ref(), writer)?;
    } else {
        let all = 0..reader.len();
        for_each_block(&mut reader, all, |_, samples| {
            let parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
            let bytes: Vec<[u8; 4]> = parts.map(f32::to_le_bytes).collect();
            draft.write_all(bytes.as_flattened()).writing(output, "the samples")
        })?;
    }
    draft.persist_noclobber(output).map_err(|failure| creation_error(output, &failure.error))?;
    Ok(reader.len())
}

fn agreed_rate(path: &Path, stored: Option<f64>, given: Option<f64>) -> Result<Option<f64>, Error> {
    let Some(given) = given else { return Ok(stored) };
    check_rate(path, given)?;
    match stored {
        Some(stored) if stored != given => {
            Err(Error::refused(path, format!("says that its rate is {stored} Hz, not {given} Hz")))
        }
        _ => Ok(Some(given)),
    }
}

/// A file that removes itself, in the output's folder so that a rename can finish the job.
fn draft_beside(output: &Path) -> Result<NamedTempFile, Error> {
    let folder = output.parent().unwrap_or(Path::new("."));
    // Created by us, since the library's own temporary files are private to their owner.
    tempfile::Builder::new()
        .prefix(".hoplab-convert-")
        .make_in(folder, |path| std::fs::File::create_new(path))
        .map_err(|cause| creation_error(output, &cause))
}

fn write_capture(
    reader: &mut IqReader,
    journal: Option<&Journal>,
    mut writer: Writer,
) -> Result<(), Error> {
    let mut next = 0;
    if let Some(journal) = journal {
        for traffic in journal.traffic.iter() {
            writer.write_traffic(&traffic?)?;
        }
        for &start in &journal.dropped_bursts {
            writer.write_dropped_burst(start)?;
        }
        for gap in &journal.gaps {
            for_each_block(reader, next..gap.start, |at, block| writer.write_samples(at, block))?;
            writer.write_samples(gap.end, &[])?;
            next = gap.end;
        }
    }
    for_each_block(reader, next..reader.len(), |at, block| writer.write_samples(at, block))?;
    writer.close()
}

fn for_each_block(
    reader: &mut IqReader,
    range: Range<u64>,
    mut take: impl FnMut(u64, &[Complex32]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut block = Vec::new();
    for start in range.clone().step_by(BLOCK_SAMPLES) {
        block.resize((range.end - start).min(BLOCK_SAMPLES as u64) as usize, Complex32::ZERO);
        reader.read(start, &mut block)?;
        take(start, &block)?;
    }
    Ok(())
}
