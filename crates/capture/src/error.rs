//! What can go wrong with a file.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::format::VERSION;

/// A failure, with the file and the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields hold")]
pub enum Error {
    /// The input is missing, damaged or something else.
    #[error("{}: cannot read {place}: {cause}", path.display())]
    Read { path: PathBuf, place: String, cause: String },
    /// A later release wrote the capture.
    #[error(
        "{}: capture format {version} is newer than this release reads (up to {VERSION}); \
         update hoplab",
        path.display()
    )]
    NewerFormat { path: PathBuf, version: u64 },
    /// The name does not tell what the file holds.
    #[error(
        "{}: the name does not tell the sample format; give --format with {}",
        path.display(),
        crate::RawFormat::NAMES
    )]
    UnknownFormat { path: PathBuf },
    /// The output exists already.
    #[error("{}: exists already; choose another name, or replace it with --force", path.display())]
    Exists { path: PathBuf },
    /// The request cannot be met as it was made.
    #[error("{}: {cause}", path.display())]
    Refused { path: PathBuf, cause: String },
    /// The output could not be written.
    #[error("{}: cannot write {place}: {cause}", path.display())]
    Write { path: PathBuf, place: String, cause: String },
}

impl Error {
    /// Whether the user's file or request is at fault, rather than the system.
    pub fn is_bad_input(&self) -> bool {
        !matches!(self, Self::Write { .. })
    }

    pub(crate) fn read(path: &Path, place: &str, cause: impl Display) -> Self {
        Self::Read { path: path.into(), place: place.into(), cause: cause.to_string() }
    }

    pub(crate) fn write(path: &Path, place: &str, cause: impl Display) -> Self {
        Self::Write { path: path.into(), place: place.into(), cause: cause.to_string() }
    }

    pub(crate) fn refused(path: &Path, cause: impl Display) -> Self {
        Self::Refused { path: path.into(), cause: cause.to_string() }
    }
}

/// Adds the file and the place in it to a library's error.
pub(crate) trait Context<T> {
    fn reading(self, path: &Path, place: &str) -> Result<T, Error>;
    fn writing(self, path: &Path, place: &str) -> Result<T, Error>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn reading(self, path: &Path, place: &str) -> Result<T, Error> {
        self.map_err(|cause| Error::read(path, place, cause))
    }

    fn writing(self, path: &Path, place: &str) -> Result<T, Error> {
        self.map_err(|cause| Error::write(path, place, cause))
    }
}
