//! One of our captures, opened for reading.

use std::ops::Range;

use hdf5::{File, H5Type};
use num_complex::Complex32;

use crate::column::Column;
use crate::container::{Content, Samples};
use crate::error::{Context, Error};
use crate::format::{
    self, ArrivalRow, ChangeCount, Committed, DecisionCount, DecisionRow, FirstCounts, Gap,
    TrafficRecord,
};
use crate::hdf5_file::Hdf5File;
use crate::{Change, Decision, Header, Traffic};

#[derive(Clone)]
pub(crate) struct Source {
    file: Hdf5File,
    committed: Committed,
    pub(crate) iq: Column<Complex32>,
    pub(crate) sample_rate: Option<f64>,
}

impl From<Source> for Content {
    fn from(source: Source) -> Self {
        let run = source.file.file.group(format::HEADER).ok();
        let frequency_hz =
            run.and_then(|run| format::read_header(&run).ok()).map(|it| it.frequency_hz);
        let sample_rate = source.sample_rate;
        Self { frequency_hz, ..Self::of(Samples::Capture(source), sample_rate) }
    }
}

impl Source {
    /// `None` if another program wrote the file.
    pub(crate) fn open(opened: &Hdf5File) -> Result<Option<Self>, Error> {
        let Hdf5File { path, file, .. } = opened;
        let version = format::optional_attribute(file, format::VERSION_ATTRIBUTE);
        let committed = match version.reading(path, "/")? {
            None => return Ok(None),
            Some(1..=format::VERSION) => read_counts(file).reading(path, format::COMMITTED)?,
            Some(0) => return Err(Error::read(path, "/", "there is no capture format 0")),
            Some(version) => return Err(Error::NewerFormat { path: path.clone(), version }),
        };
        let all = Column::open(file, path, format::IQ, committed.samples)?;
        let held = opened.held(all.len(), |start, out| {
            all.read(start, out.len()).map(|rows| out.copy_from_slice(&rows)).is_ok()
        })?;
        let iq = Column::open(file, path, format::IQ, held)?;
        let sample_rate = format::optional_attribute(iq.dataset(), format::RATE_ATTRIBUTE)
            .reading(path, format::IQ)?;
        if let Some(rate) = sample_rate.filter(|&rate| !format::is_sample_rate(rate)) {
            return Err(Error::read(path, format::IQ, format!("its sample rate is {rate}")));
        }
        Ok(Some(Self { file: opened.clone(), committed, iq, sample_rate }))
    }

    /// Everything beside the samples.
    pub(crate) fn journal(&self) -> Result<Journal, Error> {
        let (Hdf5File { path, file, is_cut }, counts) = (&self.file, self.committed);
        let header = file.link_exists(format::HEADER).then(|| {
            let group = file.group(format::HEADER)?;
            format::read_header(&group)
        });
        Ok(Journal {
            header: header.transpose().reading(path, format::HEADER)?,
            gaps: self.gaps(counts.gaps)?,
            dropped_bursts: self.all_rows(format::DROPPED_BURSTS, counts.dropped_bursts)?,
            changes: match counts.changes {
                0 => Vec::new(),
                rows => self.all_rows(format::CHANGES, rows)?,
            },
            traffic: TrafficLog {
                records: self.column(format::TRAFFIC_RECORDS, counts.traffic_records)?,
                arrivals: (file.link_exists(format::TRAFFIC_ARRIVALS))
                    .then(|| self.column(format::TRAFFIC_ARRIVALS, counts.traffic_records))
                    .transpose()?,
                data: self.column(format::TRAFFIC_DATA, counts.traffic_bytes)?,
                is_cut: *is_cut,
            },
            decisions: DecisionLog {
                rows: (counts.decisions > 0)
                    .then(|| self.column(format::DECISIONS, counts.decisions))
                    .transpose()?,
                is_cut: *is_cut,
            },
        })
    }

    fn column<T: H5Type + Copy>(&self, name: &'static str, rows: u64) -> Result<Column<T>, Error> {
        Column::open(&self.file.file, &self.file.path, name, rows)
    }

    /// A short dataset whole, or as far as a file that is cut has it.
    fn all_rows<T: H5Type + Copy>(&self, name: &'static str, rows: u64) -> Result<Vec<T>, Error> {
        self.column(name, rows)?.rows().take_while(|row| row.is_ok() || !self.file.is_cut).collect()
    }

    fn gaps(&self, count: u64) -> Result<Vec<Range<u64>>, Error> {
        let column = self.column::<Gap>(format::GAPS, count)?;
        let mut gaps: Vec<Range<u64>> = Vec::new();
        for gap in column.rows().take_while(|row| row.is_ok() || !self.file.is_cut) {
            let Gap { start, end } = gap?;
            let earliest = gaps.last().map_or(0, |last| last.end);
            if start < earliest || end <= start || end > self.iq.len() {
                if self.file.is_cut {
                    break;
                }
                let cause = format!("{start}..{end} is out of order or beyond the samples");
                return Err(column.damaged(gaps.len() as u64, cause));
            }
            gaps.push(start..end);
        }
        Ok(gaps)
    }
}

fn read_counts(file: &File) -> hdf5::Result<Committed> {
    let FirstCounts { samples, gaps, dropped_bursts, traffic_records, traffic_bytes } =
        read_members(file)?;
    let DecisionCount { decisions } = read_count_of(file, format::DECISIONS)?;
    let ChangeCount { changes } = read_count_of(file, format::CHANGES)?;
    Ok(Committed {
        samples,
        gaps,
        dropped_bursts,
        traffic_records,
        traffic_bytes,
        decisions,
        changes,
    })
}

/// The count of a dataset that the first captures lack.
fn read_count_of<T: H5Type + Default>(file: &File, dataset: &str) -> hdf5::Result<T> {
    if file.link_exists(dataset) { read_members(file) } else { Ok(T::default()) }
}

fn read_members<T: H5Type>(file: &File) -> hdf5::Result<T> {
    let counts = file.dataset(format::COMMITTED)?;
    format::check_members::<T>(&counts)?;
    counts.read_scalar()
}

pub(crate) struct Journal {
    pub(crate) header: Option<Header>,
    pub(crate) gaps: Vec<Range<u64>>,
    pub(crate) dropped_bursts: Vec<u64>,
    pub(crate) changes: Vec<Change>,
    pub(crate) traffic: TrafficLog,
    pub(crate) decisions: DecisionLog,
}

pub(crate) struct DecisionLog {
    rows: Option<Column<DecisionRow>>,
    /// Then what does not read is the end, and no error.
    is_cut: bool,
}

impl DecisionLog {
    /// Every decision in turn, ending after the first error.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Result<Decision, Error>> + Send + use<> {
        let (rows, is_cut) = (self.rows.as_ref().map(Column::rows), self.is_cut);
        let mut rows =
            rows.into_iter().flatten().take_while(move |row| row.is_ok() || !is_cut).peekable();
        std::iter::from_fn(move || {
            Some(rows.next()?.map(|DecisionRow { sample, frame, flow, mcs, .. }| {
                let mut flows: Vec<_> =
                    (flow != format::NO_FLOW).then_some((flow, mcs)).into_iter().collect();
                while let Some(Ok(row)) =
                    rows.next_if(|row| row.as_ref().is_ok_and(|row| row.rank > 0))
                {
                    flows.push((row.flow, row.mcs));
                }
                Decision { sample, frame, flows }
            }))
        })
    }
}

pub(crate) struct TrafficLog {
    records: Column<TrafficRecord>,
    /// Captures before air revision 4 have none.
    arrivals: Option<Column<ArrivalRow>>,
    data: Column<u8>,
    /// Then what does not read is the end, and no error.
    is_cut: bool,
}

impl TrafficLog {
    /// Every record in turn, ending after the first error.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Result<Traffic, Error>> + Send + use<> {
        let (data, is_cut) = (self.data.clone(), self.is_cut);
        let (mut offset, mut arrivals) = (0, self.arrivals.as_ref().map(Column::rows));
        let read = move |record: Result<TrafficRecord, Error>| {
            let TrafficRecord { sample, flow, bytes } = record?;
            let start = offset;
            offset += u64::from(bytes);
            if bytes as usize > Traffic::MAX_BYTES || offset > data.len() {
                return Err(data.damaged(start, format!("a record of {bytes} bytes does not fit")));
            }
            let arrival =
                arrivals.as_mut().and_then(Iterator::next).transpose()?.unwrap_or_default();
            let (arrived_us, is_dropped) =
                ((arrival.has_time != 0).then_some(arrival.time_us), arrival.dropped != 0);
            Ok(Traffic {
                sample,
                flow,
                arrived_us,
                is_dropped,
                data: data.read(start, bytes as usize)?,
            })
        };
        self.records
            .rows()
            .map(read)
            .take_while(move |it| it.is_ok() || !is_cut)
            .scan(false, |failed, traffic| {
                (!std::mem::replace(failed, traffic.is_err())).then_some(traffic)
            })
    }
}
