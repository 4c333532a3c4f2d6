//! One-dimensional datasets, written and read a piece at a time.

use std::path::{Path, PathBuf};

use hdf5::{Dataset, File, H5Type};

use crate::error::{Context, Error};
use crate::format::check_members;

/// Whether a capture is written in real time or kept.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Storage {
    Live,
    Compressed,
}

/// Appends to a dataset, a chunk at a time.
pub(crate) struct ColumnWriter<T> {
    path: PathBuf,
    name: &'static str,
    dataset: Dataset,
    chunk_rows: usize,
    stored: usize,
    pending: Vec<T>,
}

impl<T: H5Type + Copy> ColumnWriter<T> {
    pub(crate) fn create(
        file: &File,
        path: &Path,
        name: &'static str,
        chunk_rows: usize,
        storage: Storage,
    ) -> Result<Self, Error> {
        let mut builder = file.new_dataset::<T>().chunk(chunk_rows).obj_track_times(false);
        if storage == Storage::Compressed {
            builder = builder.shuffle().deflate(4);
        }
        let dataset = builder.shape(0..).create(name).writing(path, name)?;
        Ok(Self { path: path.into(), name, dataset, chunk_rows, stored: 0, pending: Vec::new() })
    }

    pub(crate) fn dataset(&self) -> &Dataset {
        &self.dataset
    }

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
        self.dataset.resize(self.stored).writing(&self.path, self.name)
    }

    /// Hands the pending rows to HDF5.
    pub(crate) fn store(&mut self) -> Result<(), Error> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let end = self.stored + self.pending.len();
        self.dataset
            .resize(end)
            .and_then(|()| self.dataset.write_slice(&self.pending[..], self.stored..end))
            .writing(&self.path, self.name)?;
        self.stored = end;
        self.pending.clear();
        Ok(())
    }
}

/// The valid rows of a dataset.
#[derive(Clone)]
pub(crate) struct Column<T> {
    path: PathBuf,
    name: &'static str,
    dataset: Dataset,
    len: u64,
    rows: std::marker::PhantomData<T>,
}

impl<T: H5Type + Copy> Column<T> {
    pub(crate) fn open(
        file: &File,
        path: &Path,
        name: &'static str,
        len: u64,
    ) -> Result<Self, Error> {
        if !file.link_exists(name) {
            return Err(Error::read(path, name, "the file has no such dataset"));
        }
        let dataset = file.dataset(name).reading(path, name)?;
        check_members::<T>(&dataset).reading(path, name)?;
        let shape = dataset.get_shape().reading(path, name)?;
        let &[stored] = shape.as_slice() else {
            return Err(Error::read(path, name, format!("shape {shape:?} is not one-dimensional")));
        };
        if len > stored as u64 {
            let cause = format!("{len} rows are committed, but it has only {stored}");
            return Err(Error::read(path, name, cause));
        }
        Ok(Self { path: path.into(), name, dataset, len, rows: std::marker::PhantomData })
    }

    pub(crate) fn dataset(&self) -> &Dataset {
        &self.dataset
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Up to `count` rows from `start`; fewer only at the end.
    pub(crate) fn read(&self, start: u64, count: usize) -> Result<Vec<T>, Error> {
        let end = start.saturating_add(count as u64).min(self.len);
        if start >= end {
            return Ok(Vec::new());
        }
        match self.dataset.read_slice_1d(start as usize..end as usize) {
            Ok(rows) => Ok(rows.into_raw_vec_and_offset().0),
            Err(cause) => Err(self.damaged(start, cause)),
        }
    }

    /// Every row in turn, ending after the first error.
    pub(crate) fn rows(&self) -> impl Iterator<Item = Result<T, Error>> + use<T> {
        const BATCH: usize = 4096;
        let column = self.clone();
        let mut next = 0;
        let mut batch = Vec::new().into_iter();
        std::iter::from_fn(move || {
            if batch.len() == 0 {
                match column.read(next, BATCH) {
                    Ok(rows) => batch = rows.into_iter(),
                    Err(error) => {
                        next = column.len;
                        return Some(Err(error));
                    }
                }
                next += batch.len() as u64;
            }
            batch.next().map(Ok)
        })
    }

    pub(crate) fn damaged(&self, row: u64, cause: impl std::fmt::Display) -> Error {
        Error::read(&self.path, &format!("{} at row {row}", self.name), cause)
    }
}
