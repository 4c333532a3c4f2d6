//! One-dimensional datasets, written a piece at a time.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytemuck::Pod;
use hdf5::{Dataset, File, H5Type};

use crate::error::{Context, Error};
use crate::live::{LiveDataset, LiveFile};

/// Whether a capture is written in real time or kept.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Storage {
    Live,
    Compressed,
}

/// Who stores the rows of a capture.
pub(crate) enum Store {
    Library(File),
    /// With the bytes that the library left.
    Live(Arc<LiveFile>, Vec<u8>),
}

enum Sink {
    Library(Dataset),
    Live(LiveDataset),
}

/// One of a capture's datasets. No two have chunks of the same rows and bytes.
pub(crate) struct Layout<T> {
    name: &'static str,
    chunk_rows: usize,
    rows: PhantomData<T>,
}

impl<T: H5Type + Pod> Layout<T> {
    pub(crate) const fn new(name: &'static str, chunk_rows: usize) -> Self {
        Self { name, chunk_rows, rows: PhantomData }
    }

    pub(crate) fn create(&self, file: &File, storage: Storage) -> hdf5::Result<Dataset> {
        let mut builder = file.new_dataset::<T>().chunk(self.chunk_rows).obj_track_times(false);
        if storage == Storage::Compressed {
            builder = builder.shuffle().deflate(4);
        }
        builder.shape(0..).create(self.name)
    }

    /// The writer of the dataset that was created.
    pub(crate) fn open(&self, store: &Store, path: &Path) -> Result<ColumnWriter<T>, Error> {
        let Self { name, chunk_rows, .. } = *self;
        let sink = match store {
            Store::Library(file) => Sink::Library(file.dataset(name).writing(path, name)?),
            Store::Live(file, skeleton) => {
                let found =
                    LiveDataset::find(file, skeleton, chunk_rows as u32, size_of::<T>() as u32);
                Sink::Live(found.writing(path, name)?)
            }
        };
        Ok(ColumnWriter {
            path: path.into(),
            name,
            sink,
            chunk_rows,
            stored: 0,
            pending: Vec::new(),
        })
    }
}

/// Appends to a dataset, a chunk at a time.
pub(crate) struct ColumnWriter<T> {
    path: PathBuf,
    name: &'static str,
    sink: Sink,
    chunk_rows: usize,
    stored: usize,
    pending: Vec<T>,
}

impl<T: H5Type + Pod> ColumnWriter<T> {
    pub(crate) fn len(&self) -> u64 {
        (self.stored + self.pending.len()) as u64
    }

    pub(crate) fn append(&mut self, mut rows: &[T]) -> Result<(), Error> {
        while !rows.is_empty() {
            let room = self.chunk_rows - self.len() as usize % self.chunk_rows;
            let (now, later) = rows.split_at(room.min(rows.len()));
            self.pending.extend_from_slice(now);
            if now.len() == room {
                self.store()?;
            }
            rows = later;
        }
        Ok(())
    }

    /// Leaves the rows before `row` unwritten. They take no space and read as zero.
    pub(crate) fn skip_to(&mut self, row: u64) -> Result<(), Error> {
        self.store()?;
        self.stored = usize::try_from(row).writing(&self.path, self.name)?;
        self.write_pending()
    }

    /// Writes the pending rows.
    pub(crate) fn store(&mut self) -> Result<(), Error> {
        if self.pending.is_empty() { Ok(()) } else { self.write_pending() }
    }

    fn write_pending(&mut self) -> Result<(), Error> {
        let (rows, pending) = (self.stored..self.stored + self.pending.len(), &self.pending[..]);
        match &mut self.sink {
            Sink::Live(dataset) => (dataset
                .append(rows.start as u64, bytemuck::cast_slice(pending)))
            .writing(&self.path, self.name)?,
            Sink::Library(dataset) => {
                dataset.resize(rows.end).writing(&self.path, self.name)?;
                if !pending.is_empty() {
                    dataset.write_slice(pending, rows.clone()).writing(&self.path, self.name)?;
                }
            }
        }
        self.stored = rows.end;
        self.pending.clear();
        Ok(())
    }
}
