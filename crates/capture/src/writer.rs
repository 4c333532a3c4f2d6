//! Records a capture so that it survives the death of the recorder.

use std::path::{Path, PathBuf};

use hdf5::{Dataset, File};
use num_complex::Complex32;

use crate::column::{ColumnWriter, Storage};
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
/// 94 ms at 11.2 Msps.
const COMMIT_EVERY_SAMPLES: u64 = 1 << 20;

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
    storage: Storage,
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
        let path = path.as_ref();
        check_rate(path, sample_rate)?;
        // HDF5's own exclusive mode does not say why it failed.
        std::fs::File::create_new(path).map_err(|cause| creation_error(path, &cause))?;
        Self::replace(path, path, Some(sample_rate), header, Storage::Live).inspect_err(|_| {
            let _ = std::fs::remove_file(path);
        })
    }

    /// Starts a capture in the empty file `location`, which errors call `path`.
    pub(crate) fn replace(
        location: &Path,
        path: &Path,
        sample_rate: Option<f64>,
        header: Option<&Header>,
        storage: Storage,
    ) -> Result<Self, Error> {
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
            storage,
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
        let uncommitted = self.iq.len() - self.committed_samples;
        if self.storage == Storage::Live && uncommitted >= COMMIT_EVERY_SAMPLES {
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

pub(crate) fn creation_error(path: &Path, cause: &std::io::Error) -> Error {
    match cause.kind() {
        std::io::ErrorKind::AlreadyExists => Error::Exists { path: path.into() },
        std::io::ErrorKind::NotFound => Error::refused(path, "its folder does not exist"),
        _ => Error::write(path, "the file", cause),
    }
}
