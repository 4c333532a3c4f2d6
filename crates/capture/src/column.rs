//! One-dimensional datasets, read a piece at a time.

use std::path::{Path, PathBuf};

use hdf5::{Dataset, File, H5Type};

use crate::error::{Context, Error};
use crate::format::check_members;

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
