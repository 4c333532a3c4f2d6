//! Records a capture so that it survives the death of the recorder.

use std::path::{Path, PathBuf};

use hdf5::{Dataset, File};
use num_complex::Complex32;

use crate::column::{ColumnWriter, Storage};
use crate::draft::Draft;
use crate::error::{Context, Error};
use crate::format::{self, Committed, Gap, TrafficRecord};
use crate::{Header, Traffic};

/// 1 MiB, the most that HDF5's chunk cache takes. The cache writes whole chunks, so the file is
/// never shorter than its superblock says, which would make it unreadable after a kill.
const IQ_CHUNK: usize = 1 << 17;
const TABLE_CHUNK: usize = 1 << 10;
const DATA_CHUNK: usize = 1 << 16;
/// A kill while a node of the chunk index splits can lose earlier chunks. A node has twice this
/// many, so the first split comes after 8 GiB of samples instead of the default's 64 MiB.
const INDEX_HALF_NODE: u32 = 4096;
/// With the samples that wait for the recorder, a kill then loses under 200 ms.
const COMMIT_SECONDS: f64 = 0.09;
/// What a recording leaves free, for its own tables and for the logs. HDF5 does not survive a
/// write that fails.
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
    traffic_data: ColumnWriter<u8>,
    counts: Dataset,
    committed_samples: u64,
    /// In samples.
    commit_period: u64,
    closed: bool,
    file: File,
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
        let mut options = File::with_options();
        // Child processes would inherit the lock, and hold it after the recorder is gone.
        options.with_fapl(|access| access.file_locking(false));
        if storage == Storage::Live {
            options.with_fcpl(|creation| creation.istore_k(INDEX_HALF_NODE));
        }
        let file = options.create(location).writing(path, "the file")?;
        let counts = file.new_dataset::<Committed>().obj_track_times(false);
        let mut writer = Self {
            path: path.into(),
            iq: ColumnWriter::create(&file, path, format::IQ, IQ_CHUNK, storage)?,
            gaps: table(&file, path, format::GAPS, storage)?,
            dropped_bursts: table(&file, path, format::DROPPED_BURSTS, storage)?,
            traffic_records: table(&file, path, format::TRAFFIC_RECORDS, storage)?,
            traffic_data: ColumnWriter::create(
                &file,
                path,
                format::TRAFFIC_DATA,
                DATA_CHUNK,
                storage,
            )?,
            counts: counts.create(format::COMMITTED).writing(path, format::COMMITTED)?,
            committed_samples: 0,
            commit_period: (sample_rate.filter(|_| storage == Storage::Live))
                .map_or(u64::MAX, |rate| (COMMIT_SECONDS * rate) as u64),
            closed: false,
            file,
        };
        writer.write_attributes(sample_rate, header).writing(path, "the attributes")?;
        writer.commit()?;
        Ok(writer)
    }

    fn write_attributes(&self, rate: Option<f64>, header: Option<&Header>) -> hdf5::Result<()> {
        format::write_attribute(&self.file, format::VERSION_ATTRIBUTE, &format::VERSION)?;
        if let Some(rate) = rate {
            format::write_attribute(self.iq.dataset(), format::RATE_ATTRIBUTE, &rate)?;
        }
        if let Some(header) = header {
            let group = self.file.create_group(format::HEADER)?;
            format::write_header(&group, header)?;
        }
        Ok(())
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
        let Traffic { sample, flow, ref data } = *traffic;
        if data.len() > Traffic::MAX_BYTES {
            let cause = format!("{} bytes exceed the limit of {}", data.len(), Traffic::MAX_BYTES);
            return Err(Error::write(&self.path, format::TRAFFIC_DATA, cause));
        }
        self.traffic_data.append(data)?;
        self.traffic_records.append(&[TrafficRecord { sample, flow, bytes: data.len() as u32 }])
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
        self.traffic_data.store()?;
        let counts = Committed {
            samples: self.iq.len(),
            gaps: self.gaps.len(),
            dropped_bursts: self.dropped_bursts.len(),
            traffic_records: self.traffic_records.len(),
            traffic_bytes: self.traffic_data.len(),
        };
        self.file.flush().writing(&self.path, "the file")?;
        self.counts.write_scalar(&counts).writing(&self.path, format::COMMITTED)?;
        self.file.flush().writing(&self.path, format::COMMITTED)?;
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

fn table<T: hdf5::H5Type + Copy>(
    file: &File,
    path: &Path,
    name: &'static str,
    storage: Storage,
) -> Result<ColumnWriter<T>, Error> {
    ColumnWriter::create(file, path, name, TABLE_CHUNK, storage)
}

pub(crate) fn check_rate(path: &Path, rate: f64) -> Result<(), Error> {
    if format::is_sample_rate(rate) {
        return Ok(());
    }
    Err(Error::refused(path, format!("the sample rate must be above zero, not {rate}")))
}
