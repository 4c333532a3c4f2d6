//! SigMF: samples in one file and their description in another, or both in a tar archive.

mod writing;

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value};

pub use self::writing::Annotation;
pub(crate) use self::writing::{Description, pack};
use super::{Content, Samples, extension};
use crate::error::{Context, Error};
use crate::input::Input;
use crate::raw::{Channel, RawFile, Span};
use crate::raw_format::RawFormat;

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";

/// A description. The keys that hoplab does not read are kept, for a conversion to pass on.
#[derive(Deserialize)]
pub(crate) struct Meta {
    global: Global,
    #[serde(default)]
    captures: Vec<Segment>,
    #[serde(default)]
    annotations: Vec<Segment>,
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
    #[serde(rename = "core:trailing_bytes", default)]
    trailing_bytes: u64,
    /// The index of the first sample, in a recording that is split over files.
    #[serde(rename = "core:offset", default)]
    offset: u64,
    #[serde(flatten)]
    others: Map<String, Value>,
}

/// A capture or an annotation.
#[derive(Deserialize)]
struct Segment {
    #[serde(rename = "core:sample_start", default)]
    start: u64,
    #[serde(rename = "core:frequency")]
    frequency_hz: Option<f64>,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: u64,
    #[serde(flatten)]
    others: Map<String, Value>,
}

impl Meta {
    fn read(path: &Path, text: impl Read) -> Result<Self, Error> {
        const MARK: &[u8] = "\u{FEFF}".as_bytes();
        let mut text = BufReader::new(text);
        if text.fill_buf().reading(path, "the file")?.starts_with(MARK) {
            text.consume(MARK.len());
        }
        let mut meta: Self =
            serde_json::from_reader(text).reading(path, "the SigMF description")?;
        for segments in [&mut meta.captures, &mut meta.annotations] {
            segments.sort_by_key(|segment| segment.start);
            // Indexes should count from the offset, but many writers count from the file's start.
            let offset = segments
                .first()
                .and_then(|it| (it.start >= meta.global.offset).then_some(meta.global.offset));
            segments.iter_mut().for_each(|segment| segment.start -= offset.unwrap_or(0));
        }
        Ok(meta)
    }

    /// Whether it says more than a file of samples alone can.
    pub(crate) fn has_segments(&self) -> bool {
        self.captures.len() > 1 || self.is_annotated()
    }

    pub(crate) fn is_annotated(&self) -> bool {
        !self.annotations.is_empty()
    }

    /// Errors in the description name `path`, and the dataset is the `whole` span of `data`.
    fn open(
        self,
        path: &Path,
        data: Input,
        whole: Span,
        channel: Option<u64>,
    ) -> Result<Content, Error> {
        let datatype = &self.global.datatype;
        let cause = format!("{datatype:?} is not a complex type such as cf32_le or ci16_le");
        let format = RawFormat::of_datatype(&datatype.to_ascii_lowercase())
            .ok_or_else(|| Error::read(path, "core:datatype", cause))?;
        let channel = Channel::pick(path, self.global.channels.unwrap_or(1), channel)?;
        let end = whole.offset.saturating_add(whole.bytes.unwrap_or(data.len));
        let spans = self.spans(
            whole.offset,
            end.saturating_sub(self.global.trailing_bytes),
            channel.count * format.bytes() as u64,
        );
        let samples = RawFile::interleaved(data, format, channel, &spans)?;
        let content = Content::of(Samples::Raw(samples), self.global.sample_rate);
        let frequency_hz = self.captures.first().and_then(|capture| capture.frequency_hz);
        Ok(Content { frequency_hz, sigmf: Some(Arc::new(self)), ..content })
    }

    /// The bytes between `at` and `end` that are not some capture's header.
    fn spans(&self, mut at: u64, end: u64, sample_bytes: u64) -> Vec<Span> {
        let (mut spans, mut sample) = (Vec::new(), 0);
        for capture in self.captures.iter().filter(|capture| capture.header_bytes > 0) {
            let bytes = (capture.start - sample).saturating_mul(sample_bytes);
            spans.push(Span { offset: at, bytes: Some(bytes) });
            (at, sample) =
                (at.saturating_add(bytes).saturating_add(capture.header_bytes), capture.start);
        }
        spans.push(Span { offset: at, bytes: Some(end.saturating_sub(at)) });
        spans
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

pub(super) fn open_pair(path: &Path, channel: Option<u64>) -> Result<Content, Error> {
    let meta = Meta::read(path, Input::open(path)?.stream(0..u64::MAX))?;
    // Joined to a folder, a dataset that is called `-` is not standard input.
    let beside =
        |name| path.parent().filter(|it| *it != Path::new("")).unwrap_or(".".as_ref()).join(name);
    let named = meta.global.dataset.as_ref().and_then(|it| it.file_name()).map(beside);
    let data = named.or(pair(path).map(|[_, data]| data)).unwrap_or_default();
    meta.open(path, Input::open(&data)?, Span::WHOLE, channel)
}

pub(super) fn open_archive(input: Input, channel: Option<u64>) -> Result<Content, Error> {
    let (mut archive, path) = (tar::Archive::new(input.stream(0..u64::MAX)), &input.path.clone());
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
        (Some(meta), &[(offset, bytes)]) => {
            meta.open(path, input, Span { offset, bytes: Some(bytes) }, channel)
        }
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
