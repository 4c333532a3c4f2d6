//! SigMF: samples in one file and their description in another, or both in a tar archive.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::json;

use super::{Content, Samples, extension};
use crate::error::{Context, Error};
use crate::raw::{self, Layout, Part, RawFile};

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";

#[derive(Deserialize)]
struct Meta {
    global: Global,
    #[serde(default)]
    captures: Vec<Segment>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    sample_rate: Option<f64>,
    #[serde(rename = "core:num_channels")]
    channels: Option<u64>,
    /// The samples' file, if that has a name and a header of its own.
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Segment {
    #[serde(rename = "core:frequency")]
    frequency_hz: Option<f64>,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: u64,
}

impl Meta {
    fn read(path: &Path, text: impl Read) -> Result<Self, Error> {
        const MARK: &[u8] = "\u{FEFF}".as_bytes();
        let mut text = BufReader::new(text);
        if text.fill_buf().reading(path, "the file")?.starts_with(MARK) {
            text.consume(MARK.len());
        }
        serde_json::from_reader(text).reading(path, "the SigMF description")
    }

    /// Errors in the description name `path`, and the samples are in `data` from `offset` on.
    fn open(
        &self,
        path: &Path,
        data: &Path,
        offset: u64,
        bytes: Option<u64>,
    ) -> Result<Content, Error> {
        let datatype = self.global.datatype.to_ascii_lowercase();
        let mut letters = datatype.split('_').next().unwrap_or_default().chars();
        let part = match (letters.next(), letters.next(), letters.as_str().parse()) {
            (Some('c'), Some(kind), Ok(bits)) => Part::named(kind, bits),
            _ => None,
        };
        let cause = format!("{datatype:?} is not a complex type such as cf32_le or ci16_le");
        let part = part.ok_or_else(|| Error::read(path, "core:datatype", cause))?;
        if let Some(channels @ 2..) = self.global.channels {
            return Err(Error::read(path, "core:num_channels", format!("it is {channels}, not 1")));
        }
        let first = self.captures.first();
        let offset = offset.saturating_add(first.map_or(0, |it| it.header_bytes));
        let is_big_endian = datatype.ends_with("_be");
        let samples =
            RawFile::open(data, Layout { offset, bytes, is_big_endian, ..Layout::plain(part) })?;
        let frequency_hz = first.and_then(|it| it.frequency_hz);
        Ok(Content { frequency_hz, ..Content::of(Samples::Raw(samples), self.global.sample_rate) })
    }
}

/// The description's file and the samples', if `path` is named like either.
pub(crate) fn pair(path: &Path) -> Option<[PathBuf; 2]> {
    let is_upper = path.extension()?.to_str()?.starts_with('S');
    let named = |end: &str| match extension(path) == end {
        true => path.into(),
        false => path.with_extension(if is_upper { end.to_uppercase() } else { end.into() }),
    };
    [META, DATA].contains(&extension(path).as_str()).then(|| [META, DATA].map(named))
}

/// The description, given either file of a pair or just their stem.
pub(super) fn meta_of(path: &Path) -> Option<PathBuf> {
    let mut by_stem = path.as_os_str().to_owned();
    by_stem.push(format!(".{META}"));
    let meta = pair(path).map(|[meta, _]| meta).or((!path.is_file()).then(|| by_stem.into()));
    meta.filter(|it| it.exists())
}

pub(super) fn open_pair(path: &Path) -> Result<Content, Error> {
    let meta = Meta::read(path, raw::open_nonempty(path)?.0)?;
    let named =
        meta.global.dataset.as_ref().and_then(|it| Some(path.with_file_name(it.file_name()?)));
    let data = named.or(pair(path).map(|[_, data]| data)).unwrap_or_default();
    meta.open(path, &data, 0, None)
}

pub(super) fn open_archive(path: &Path) -> Result<Content, Error> {
    let mut archive = tar::Archive::new(raw::open_nonempty(path)?.0);
    let (mut meta, mut data) = (None, Vec::new());
    // What lies before a cut may be enough.
    for entry in archive.entries_with_seek().reading(path, "the archive")?.map_while(Result::ok) {
        match extension(&entry.path().reading(path, "the archive")?).as_str() {
            META => meta = Some(Meta::read(path, entry)?),
            DATA => data.push((entry.raw_file_position(), entry.size())),
            _ => {}
        }
    }
    match (meta, &data[..]) {
        (Some(meta), &[(offset, bytes)]) => meta.open(path, path, offset, Some(bytes)),
        (None, &[(offset, bytes)]) => Err(Error::refused(
            path,
            format!(
                "has lost its description; its {bytes} bytes of samples start at byte {offset}, so \
                 unpack them and give --format"
            ),
        )),
        _ => {
            Err(Error::refused(path, format!("holds {} SigMF recordings; unpack one", data.len())))
        }
    }
}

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
}

impl<W: Write> Description<W> {
    pub(crate) fn begin(
        mut out: W,
        len: u64,
        rate: Option<f64>,
        frequency_hz: Option<f64>,
    ) -> io::Result<Self> {
        let mut global = json!({ "core:datatype": "cf32_le", "core:version": "1.0.0", "core:recorder": "hoplab" });
        let mut segment = json!({ "core:sample_start": 0 });
        rate.iter().for_each(|&rate| global["core:sample_rate"] = rate.into());
        frequency_hz.iter().for_each(|&hz| segment["core:frequency"] = hz.into());
        write!(out, "{{\"global\": {global},\n\"captures\": [{segment}],\n\"annotations\": [")?;
        Ok(Self { out, len, reached: None })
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
        let comma = if self.reached.replace(start).is_some() { "," } else { "" };
        let annotation = json!({
            "core:sample_start": start,
            "core:sample_count": count,
            "core:label": label,
            "core:comment": comment,
        });
        write!(self.out, "{comma}\n{annotation}")
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        writeln!(self.out, "\n]}}").and_then(|()| self.out.flush())
    }
}
