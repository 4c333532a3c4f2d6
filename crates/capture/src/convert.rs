//! Copies samples from one file format to another.

use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use num_complex::Complex32;

use crate::column_writer::Storage;
use crate::container::{Annotation, Description, Meta, extension, pack, sigmf_pair};
use crate::draft::Draft;
use crate::error::{Context, Error};
use crate::source::{Journal, Source};
use crate::{IqReader, RawFormat, Writer};

const BLOCK_SAMPLES: usize = 1 << 17;

/// Gives its argument the annotations of a SigMF output, earliest first.
type Annotate<'a> = &'a mut dyn FnMut(&mut dyn FnMut(Annotation));

/// A [`Conversion`] to a new file with no annotations. Returns the number of samples.
///
/// `format` and `sample_rate` describe an input that does not describe itself.
pub fn convert(
    input: &Path,
    output: &Path,
    format: Option<RawFormat>,
    sample_rate: Option<f64>,
) -> Result<u64, Error> {
    let reader = IqReader::open(input, format)?.at_rate(sample_rate)?;
    Conversion { reader, output, may_replace: false }.run(&mut |_| ())
}

/// Writes samples to a file whose name says its format. That appears whole or not at all.
pub struct Conversion<'a> {
    /// The samples.
    pub reader: IqReader,
    /// HDF5 is compressed, and keeps all that a capture holds.
    pub output: &'a Path,
    /// Whether the output may be there already.
    pub may_replace: bool,
}

impl Conversion<'_> {
    /// Returns the number of samples.
    pub fn run(mut self, annotate: Annotate) -> Result<u64, Error> {
        let (output, may_replace) = (self.output, self.may_replace);
        let draft = |path: &Path| Draft::new(path, may_replace);
        match (sigmf_pair(output), extension(output).as_str()) {
            (Some([meta, data]), _) => {
                let (meta, data) = (draft(&meta)?, draft(&data)?);
                self.write_cf32(&data)?;
                self.describe(&meta, annotate)?;
                data.publish().and_then(|()| meta.publish())?;
            }
            (_, "sigmf") => {
                let (archive, meta, data) = (draft(output)?, draft(output)?, draft(output)?);
                self.write_cf32(&data)?;
                self.describe(&meta, annotate)?;
                let stem = output.file_stem().unwrap_or_default().to_string_lossy();
                let parts = meta.file.reopen().and_then(|meta| Ok([meta, data.file.reopen()?]));
                parts
                    .and_then(|parts| pack(archive.file.as_file(), &stem, parts))
                    .writing(output, "the archive")?;
                archive.publish()?;
            }
            (_, "h5" | "hdf5") => {
                let (file, reader) = (draft(output)?, &mut self.reader);
                let journal = reader.source().map(Source::journal).transpose()?;
                let header = journal.as_ref().and_then(|journal| journal.header.as_ref());
                let writer =
                    Writer::begin(&file, reader.sample_rate(), header, Storage::Compressed)?;
                write_capture(reader, journal.as_ref(), writer)?;
                file.publish()?;
            }
            (_, other) if other.parse() == Ok(RawFormat::CF32) => {
                let file = draft(output)?;
                self.write_cf32(&file).and_then(|()| file.publish())?;
            }
            _ => {
                let cause = "the output's name must end in .h5 or .cf32, or .sigmf-meta or .sigmf";
                return Err(Error::refused(output, cause));
            }
        }
        if !extension(output).starts_with("sigmf")
            && self.reader.sigmf().is_some_and(Meta::has_segments)
        {
            let (input, output) = (self.reader.path().display(), output.display());
            tracing::warn!(
                "{input}: its captures and annotations are not in {output}; only SigMF keeps them"
            );
        }
        Ok(self.reader.len())
    }

    fn write_cf32(&mut self, draft: &Draft) -> Result<(), Error> {
        let all = 0..self.reader.len();
        for_each_block(&mut self.reader, all, |_, samples| {
            let parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
            let bytes: Vec<[u8; 4]> = parts.map(f32::to_le_bytes).collect();
            draft
                .file
                .as_file()
                .write_all(bytes.as_flattened())
                .writing(&draft.target, "the samples")
        })
    }

    fn describe(&self, draft: &Draft, annotate: Annotate) -> Result<(), Error> {
        let begun = Description::begin(BufWriter::new(draft.file.as_file()), &self.reader);
        let written = begun.and_then(|mut description| {
            let mut added = Ok(());
            annotate(&mut |annotation| {
                if added.is_ok() {
                    added = description.add(annotation);
                }
            });
            added.and_then(|()| description.finish())
        });
        written.writing(&draft.target, "the description")
    }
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
        for decision in journal.decisions.iter() {
            writer.write_decision(&decision?)?;
        }
        journal.changes.iter().try_for_each(|&change| writer.write_change(change))?;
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
