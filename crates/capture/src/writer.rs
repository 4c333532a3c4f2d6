//! Records a capture so that it survives the death of the recorder.

use std::path::{Path, PathBuf};

use num_complex::Complex32;

use crate::column_writer::{ColumnWriter, Layout, Storage, Store};
use crate::draft::Draft;
use crate::error::{Context, Error};
use crate::format::{self, ArrivalRow, Committed, DecisionRow, Gap, TrafficRecord};
use crate::live::LiveFile;
use crate::{Change, Decision, Header, Traffic, hdf5_file};

/// Chunks of 1 MiB, the most that a reader's chunk cache takes.
const IQ: Layout<Complex32> = Layout::new(format::IQ, 1 << 17);
const GAPS: Layout<Gap> = Layout::new(format::GAPS, 1 << 8);
const DROPPED_BURSTS: Layout<u64> = Layout::new(format::DROPPED_BURSTS, 1 << 9);
const TRAFFIC_RECORDS: Layout<TrafficRecord> = Layout::new(format::TRAFFIC_RECORDS, 1 << 10);
const TRAFFIC_ARRIVALS: Layout<ArrivalRow> = Layout::new(format::TRAFFIC_ARRIVALS, 1 << 12);
const TRAFFIC_DATA: Layout<u8> = Layout::new(format::TRAFFIC_DATA, 1 << 16);
const DECISIONS: Layout<DecisionRow> = Layout::new(format::DECISIONS, 1 << 11);
const CHANGES: Layout<Change> = Layout::new(format::CHANGES, 1 << 7);
/// With the samples that wait for the recorder, a kill then loses under 200 ms.
const COMMIT_SECONDS: f64 = 0.09;
/// What a recording leaves free, for its own tables and for the logs.
const RESERVE_BYTES: u64 = 8 << 20;

/// Writes one station's capture.
///
/// Dropping it keeps what was written, but only [`Writer::close`] reports a failure.
pub struct Writer {
    path: PathBuf,
    iq: ColumnWriter<Complex32>,
    gaps: ColumnWriter<Gap>,
    dropped_bursts: ColumnWriter<u64>,
    traffic_records: ColumnWriter<TrafficRecord>,
    traffic_arrivals: ColumnWriter<ArrivalRow>,
    traffic_data: ColumnWriter<u8>,
    decisions: ColumnWriter<DecisionRow>,
    changes: ColumnWriter<Change>,
    /// The address of the record in `/committed`.
    counts_at: u64,
    committed_samples: u64,
    /// In samples.
    commit_period: u64,
    closed: bool,
    store: Store,
}

impl Writer {
    /// Creates a capture where no file is yet. Without a header it cannot be replayed.
    pub fn create(
        path: impl AsRef<Path>,
        sample_rate: f64,
        header: Option<&Header>,
    ) -> Result<Self, Error> {
        Self::create_or_replace(path.as_ref(), sample_rate, header, false)
    }

    /// The same, in place of any file that is there if it `may_replace` that.
    pub fn create_or_replace(
        path: &Path,
        sample_rate: f64,
        header: Option<&Header>,
        may_replace: bool,
    ) -> Result<Self, Error> {
        check_rate(path, sample_rate)?;
        let draft = Draft::new(path, may_replace)?;
        let writer = Self::begin(&draft, Some(sample_rate), header, Storage::Live)?;
        draft.publish().map(|()| writer)
    }

    pub(crate) fn begin(
        draft: &Draft,
        sample_rate: Option<f64>,
        header: Option<&Header>,
        storage: Storage,
    ) -> Result<Self, Error> {
        let (location, path) = (draft.file.path(), draft.target.as_path());
        let counts_at =
            create_empty(location, sample_rate, header, storage).writing(path, "the file")?;
        let store = match storage {
            Storage::Live => take_over(draft).writing(path, "the file")?,
            Storage::Compressed => {
                Store::Library(hdf5_file::open_to_write(location).writing(path, "the file")?)
            }
        };
        Ok(Self {
            path: path.into(),
            iq: IQ.open(&store, path)?,
            gaps: GAPS.open(&store, path)?,
            dropped_bursts: DROPPED_BURSTS.open(&store, path)?,
            traffic_records: TRAFFIC_RECORDS.open(&store, path)?,
            traffic_arrivals: TRAFFIC_ARRIVALS.open(&store, path)?,
            traffic_data: TRAFFIC_DATA.open(&store, path)?,
            decisions: DECISIONS.open(&store, path)?,
            changes: CHANGES.open(&store, path)?,
            counts_at,
            committed_samples: 0,
            commit_period: (sample_rate.filter(|_| storage == Storage::Live))
                .map_or(u64::MAX, |rate| (COMMIT_SECONDS * rate) as u64),
            closed: false,
            store,
        })
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the disk has room for more samples. One that cannot tell is taken to have.
    pub fn has_room(&self) -> bool {
        let space = rustix::fs::statvfs(&self.path).ok().filter(|space| space.f_blocks > 0);
        space.is_none_or(|space| space.f_bavail.saturating_mul(space.f_frsize) >= RESERVE_BYTES)
    }

    /// Records the samples received from sample time `start` on. A jump forward becomes a gap.
    pub fn write_samples(&mut self, start: u64, samples: &[Complex32]) -> Result<(), Error> {
        let expected = self.iq.len();
        if !(expected..format::MAX_SAMPLES).contains(&start) {
            let cause = format!("sample {start} cannot follow the {expected} already recorded");
            return Err(Error::write(&self.path, format::IQ, cause));
        }
        if start > expected {
            self.gaps.append(&[Gap { start: expected, end: start }])?;
            self.iq.skip_to(start)?;
        }
        self.iq.append(samples)?;
        if self.iq.len() - self.committed_samples >= self.commit_period {
            self.commit()?;
        }
        Ok(())
    }

    /// Records user data. Replay gets the records in the order written.
    pub fn write_traffic(&mut self, traffic: &Traffic) -> Result<(), Error> {
        let Traffic { sample, flow, arrived_us, is_dropped, ref data } = *traffic;
        if data.len() > Traffic::MAX_BYTES {
            let cause = format!("{} bytes exceed the limit of {}", data.len(), Traffic::MAX_BYTES);
            return Err(Error::write(&self.path, format::TRAFFIC_DATA, cause));
        }
        self.traffic_data.append(data)?;
        let (time_us, has_time) = (arrived_us.unwrap_or(0), arrived_us.is_some().into());
        self.traffic_arrivals.append(&[ArrivalRow {
            time_us,
            has_time,
            dropped: is_dropped.into(),
        }])?;
        self.traffic_records.append(&[TrafficRecord { sample, flow, bytes: data.len() as u32 }])
    }

    /// Records what a scheduling policy decided. Replay gets the decisions in the order written.
    pub fn write_decision(&mut self, decision: &Decision) -> Result<(), Error> {
        let Decision { sample, frame, ref flows } = *decision;
        let flows = if flows.is_empty() { &[(format::NO_FLOW, 0)] } else { &flows[..] };
        let rows = (0..).zip(flows).map(|(rank, &(flow, mcs))| DecisionRow {
            sample,
            frame,
            rank,
            flow,
            mcs,
        });
        self.decisions.append(&rows.collect::<Vec<_>>())
    }

    /// Records what the user changed. Replay gets the changes in the order written.
    pub fn write_change(&mut self, change: Change) -> Result<(), Error> {
        self.changes.append(&[change])
    }

    /// Records that the burst due at sample time `start` was not sent.
    pub fn write_dropped_burst(&mut self, start: u64) -> Result<(), Error> {
        self.dropped_bursts.append(&[start])
    }

    /// Commits everything and closes the file.
    pub fn close(mut self) -> Result<(), Error> {
        self.closed = true;
        self.commit()
    }

    /// The rows reach the file before the counts that make them valid.
    fn commit(&mut self) -> Result<(), Error> {
        self.iq.store()?;
        self.gaps.store()?;
        self.dropped_bursts.store()?;
        self.traffic_records.store()?;
        self.traffic_arrivals.store()?;
        self.traffic_data.store()?;
        self.decisions.store()?;
        self.changes.store()?;
        let counts = Committed {
            samples: self.iq.len(),
            gaps: self.gaps.len(),
            dropped_bursts: self.dropped_bursts.len(),
            traffic_records: self.traffic_records.len(),
            traffic_bytes: self.traffic_data.len(),
            decisions: self.decisions.len(),
            changes: self.changes.len(),
        };
        match &self.store {
            Store::Live(file, _) => (file.write(self.counts_at, bytemuck::bytes_of(&counts)))
                .writing(&self.path, format::COMMITTED)?,
            Store::Library(file) => (file.dataset(format::COMMITTED))
                .and_then(|it| it.write_scalar(&counts))
                .and_then(|()| file.flush())
                .writing(&self.path, format::COMMITTED)?,
        }
        self.committed_samples = counts.samples;
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if !self.closed
            && let Err(error) = self.commit()
        {
            tracing::warn!("{error}");
        }
    }
}

/// Makes and closes a capture with no rows, and returns the address of its counts.
fn create_empty(
    location: &Path,
    sample_rate: Option<f64>,
    header: Option<&Header>,
    storage: Storage,
) -> hdf5::Result<u64> {
    let file = hdf5_file::create(location)?;
    let iq = IQ.create(&file, storage)?;
    GAPS.create(&file, storage)?;
    DROPPED_BURSTS.create(&file, storage)?;
    TRAFFIC_RECORDS.create(&file, storage)?;
    TRAFFIC_ARRIVALS.create(&file, storage)?;
    TRAFFIC_DATA.create(&file, storage)?;
    DECISIONS.create(&file, storage)?;
    CHANGES.create(&file, storage)?;
    let counts =
        file.new_dataset::<Committed>().obj_track_times(false).create(format::COMMITTED)?;
    counts.write_scalar(&Committed::default())?;
    format::write_attribute(&file, format::VERSION_ATTRIBUTE, &format::VERSION)?;
    if let Some(rate) = sample_rate {
        format::write_attribute(&iq, format::RATE_ATTRIBUTE, &rate)?;
    }
    if let Some(header) = header {
        format::write_header(&*file.create_group(format::HEADER)?, header)?;
    }
    // Closing would not report a failure.
    file.flush()?;
    counts.offset().ok_or_else(|| "its counts have no address".into())
}

fn take_over(draft: &Draft) -> std::io::Result<Store> {
    let skeleton = std::fs::read(draft.file.path())?;
    Ok(Store::Live(LiveFile::new(draft.file.as_file().try_clone()?, &skeleton)?, skeleton))
}

pub(crate) fn check_rate(path: &Path, rate: f64) -> Result<(), Error> {
    if format::is_sample_rate(rate) {
        return Ok(());
    }
    Err(Error::refused(path, format!("the sample rate must be above zero, not {rate}")))
}
