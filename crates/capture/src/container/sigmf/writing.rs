//! Writing a SigMF description, with all that the input's own one said, and an archive.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;

use serde_json::{Map, Value, json};

use super::Segment;
use crate::IqReader;

/// Global keys that describe the input's bytes, and so do not hold for the output.
const STALE_KEYS: [&str; 3] = ["core:sha512", "core:metadata_only", "core:collection"];
/// Keys of a segment that count samples, beside its start.
const SAMPLE_KEYS: [&str; 2] = ["core:sample_count", "core:global_index"];

/// A stretch of samples with a name.
#[derive(Clone, Debug)]
pub struct Annotation {
    /// Where.
    pub samples: Range<u64>,
    /// A few words.
    pub label: String,
    /// Some more.
    pub comment: String,
}

/// Writes the description of `cf32` samples as the annotations come.
pub(crate) struct Description<W> {
    out: W,
    len: u64,
    /// Where the last annotation started. SigMF wants them in order.
    reached: Option<u64>,
    /// The input's own annotations that are not written yet, each with its start.
    inherited: VecDeque<(u64, Value)>,
}

impl<W: Write> Description<W> {
    pub(crate) fn begin(mut out: W, reader: &IqReader) -> io::Result<Self> {
        let meta = reader.sigmf();
        let mut global = meta.map_or_else(Map::new, |meta| meta.global.others.clone());
        global.retain(|key, _| !STALE_KEYS.contains(&key.as_str()));
        global.insert("core:datatype".into(), "cf32_le".into());
        global.extend(reader.sample_rate().map(|rate| ("core:sample_rate".into(), rate.into())));
        global.entry("core:version").or_insert("1.0.0".into());
        global.entry("core:recorder").or_insert("hoplab".into());

        let whole = Segment {
            start: 0,
            frequency_hz: reader.stored_frequency_hz(),
            header_bytes: 0,
            others: Map::new(),
        };
        let captures = meta.map(|meta| &meta.captures[..]).filter(|it| !it.is_empty());
        let captures = captures.unwrap_or(std::slice::from_ref(&whole));
        let captures: Vec<_> =
            captures.iter().map(|capture| capture.as_read_by(reader).1).collect();
        write!(
            out,
            "{{\"global\": {},\n\"captures\": {},\n\"annotations\": [",
            json!(global),
            json!(captures)
        )?;
        let inherited =
            meta.iter().flat_map(|meta| &meta.annotations).map(|it| it.as_read_by(reader));
        Ok(Self { out, len: reader.len(), reached: None, inherited: inherited.collect() })
    }

    pub(crate) fn add(
        &mut self,
        Annotation { samples, label, comment }: Annotation,
    ) -> io::Result<()> {
        let start = samples.start.max(self.reached.unwrap_or(0));
        let count = samples.end.min(self.len).saturating_sub(start);
        if count == 0 {
            return Ok(());
        }
        let annotation = json!({
            "core:sample_start": start,
            "core:sample_count": count,
            "core:label": label,
            "core:comment": comment,
        });
        self.write_inherited(start).and_then(|()| self.write(start, &annotation))
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.write_inherited(u64::MAX)?;
        writeln!(self.out, "\n]}}").and_then(|()| self.out.flush())
    }

    fn write_inherited(&mut self, until: u64) -> io::Result<()> {
        let due = self.inherited.partition_point(|(start, _)| *start <= until);
        let due: Vec<_> = self.inherited.drain(..due).collect();
        due.iter().try_for_each(|(start, annotation)| self.write(*start, annotation))
    }

    fn write(&mut self, start: u64, annotation: &Value) -> io::Result<()> {
        let comma = if self.reached.replace(start).is_some() { "," } else { "" };
        write!(self.out, "{comma}\n{annotation}")
    }
}

impl Segment {
    /// Its start and its keys, after any resampling and shift of frequency.
    fn as_read_by(&self, reader: &IqReader) -> (u64, Value) {
        let (mut keys, start) = (self.others.clone(), reader.index_of_stored(self.start));
        for (_, value) in keys.iter_mut().filter(|(key, _)| SAMPLE_KEYS.contains(&key.as_str())) {
            *value =
                value.as_u64().map_or(value.clone(), |count| reader.index_of_stored(count).into());
        }
        keys.insert("core:sample_start".into(), start.into());
        keys.extend(
            self.frequency_hz.map(|hz| ("core:frequency".into(), (hz + reader.offset_hz()).into())),
        );
        (start, keys.into())
    }
}

/// Writes an archive in the POSIX.1-2001 format that SigMF asks for. The description goes first, so
/// that an archive which is cut off can still be read.
pub(crate) fn pack(archive: impl Write, stem: &str, [meta, data]: [File; 2]) -> io::Result<()> {
    /// The largest size that the eleven octal digits of a plain header hold.
    const PLAIN_BYTES: u64 = (1 << 33) - 1;
    let mut tar = tar::Builder::new(archive);
    for (end, file) in [(super::META, meta), (super::DATA, data)] {
        let (name, metadata, mut header) =
            (format!("{stem}/{stem}.{end}"), file.metadata()?, tar::Header::new_ustar());
        header.set_metadata_in_mode(&metadata, tar::HeaderMode::Deterministic);
        let size = metadata.len().to_string();
        let mut records =
            Vec::from_iter((metadata.len() > PLAIN_BYTES).then_some(("size", size.as_bytes())));
        if !name.is_ascii() || header.clone().set_path(&name).is_err() {
            records.push(("path", name.as_bytes()));
            header.set_path(format!("recording/recording.{end}"))?;
        } else {
            header.set_path(&name)?;
        }
        tar.append_pax_extensions(records)?;
        header.set_cksum();
        tar.append(&header, file)?;
    }
    tar.finish()
}
