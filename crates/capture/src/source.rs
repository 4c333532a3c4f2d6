//! An HDF5 file opened for reading: one of our captures, or any file with `/rx/iq`.

use std::ops::Range;
use std::path::{Path, PathBuf};

use hdf5::{File, H5Type};
use num_complex::Complex32;

use crate::column::Column;
use crate::error::{Context, Error};
use crate::format::{self, Committed, Gap, TrafficRecord};
use crate::{Header, Traffic, raw};

pub(crate) struct Source {
    path: PathBuf,
    file: File,
    /// Absent where another program wrote the file.
    committed: Option<Committed>,
    pub(crate) iq: Column<Complex32>,
    pub(crate) sample_rate: Option<f64>,
}

impl Source {
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        raw::open_nonempty(path)?;
        let file = File::with_options()
            .with_fapl(|access| access.file_locking(false))
            .open(path)
            .map_err(|cause| {
            Error::read(path, "the file as HDF5", explain_open_failure(&cause))
        })?;
        let version = format::optional_attribute(&file, format::VERSION_ATTRIBUTE);
        let committed = match version.reading(path, "/")? {
            None => None,
            Some(1..=format::VERSION) => Some(read_counts(&file).reading(path, format::COMMITTED)?),
            Some(0) => return Err(Error::read(path, "/", "there is no capture format 0")),
            Some(version) => return Err(Error::NewerFormat { path: path.into(), version }),
        };
        let iq = Column::open(&file, path, format::IQ, committed.map(|counts| counts.samples))?;
        let sample_rate = format::optional_attribute(iq.dataset(), format::RATE_ATTRIBUTE)
            .reading(path, format::IQ)?;
        if let Some(rate) = sample_rate.filter(|&rate| !format::is_sample_rate(rate)) {
            return Err(Error::read(path, format::IQ, format!("its sample rate is {rate}")));
        }
        Ok(Self { path: path.into(), file, committed, iq, sample_rate })
    }

    /// Everything beside the samples, if the file is one of ours.
    pub(crate) fn journal(&self) -> Result<Option<Journal>, Error> {
        let Some(counts) = self.committed else { return Ok(None) };
        let header = self.file.link_exists(format::HEADER).then(|| {
            let group = self.file.group(format::HEADER)?;
            format::read_header(&group)
        });
        let dropped_bursts = self.column(format::DROPPED_BURSTS, counts.dropped_bursts)?;
        Ok(Some(Journal {
            header: header.transpose().reading(&self.path, format::HEADER)?,
            gaps: self.gaps(counts.gaps)?,
            dropped_bursts: dropped_bursts.rows().collect::<Result<_, _>>()?,
            traffic: TrafficLog {
                records: self.column(format::TRAFFIC_RECORDS, counts.traffic_records)?,
                data: self.column(format::TRAFFIC_DATA, counts.traffic_bytes)?,
            },
        }))
    }

    fn column<T: H5Type + Copy>(&self, name: &'static str, rows: u64) -> Result<Column<T>, Error> {
        Column::open(&self.file, &self.path, name, Some(rows))
    }

    fn gaps(&self, count: u64) -> Result<Vec<Range<u64>>, Error> {
        let column = self.column::<Gap>(format::GAPS, count)?;
        let mut gaps: Vec<Range<u64>> = Vec::new();
        for gap in column.rows() {
            let Gap { start, end } = gap?;
            let earliest = gaps.last().map_or(0, |last| last.end);
            if start < earliest || end <= start || end > self.iq.len() {
                let cause = format!("{start}..{end} is out of order or beyond the samples");
                return Err(column.damaged(gaps.len() as u64, cause));
            }
            gaps.push(start..end);
        }
        Ok(gaps)
    }
}

fn read_counts(file: &File) -> hdf5::Result<Committed> {
    let counts = file.dataset(format::COMMITTED)?;
    format::check_members::<Committed>(&counts)?;
    counts.read_scalar()
}

fn explain_open_failure(cause: &hdf5::Error) -> String {
    let text = cause.to_string();
    if text.contains("signature not found") {
        "it is in another format".into()
    } else if text.contains("truncated file") {
        "it is truncated".into()
    } else {
        text
    }
}

pub(crate) struct Journal {
    pub(crate) header: Option<Header>,
    pub(crate) gaps: Vec<Range<u64>>,
    pub(crate) dropped_bursts: Vec<u64>,
    pub(crate) traffic: TrafficLog,
}

pub(crate) struct TrafficLog {
    records: Column<TrafficRecord>,
    data: Column<u8>,
}

impl TrafficLog {
    /// Every record in turn, ending after the first error.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Result<Traffic, Error>> + Send + use<> {
        let data = self.data.clone();
        let mut offset = 0;
        let read = move |record: Result<TrafficRecord, Error>| {
            let TrafficRecord { sample, flow, bytes } = record?;
            let start = offset;
            offset += u64::from(bytes);
            if bytes as usize > Traffic::MAX_BYTES || offset > data.len() {
                return Err(data.damaged(start, format!("a record of {bytes} bytes does not fit")));
            }
            Ok(Traffic { sample, flow, data: data.read(start, bytes as usize)? })
        };
        self.records.rows().map(read).scan(false, |failed, traffic| {
            (!std::mem::replace(failed, traffic.is_err())).then_some(traffic)
        })
    }
}
