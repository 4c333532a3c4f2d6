//! A file that gets its name only once it can be read.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::Error;

/// It removes itself unless it is published.
pub(crate) struct Draft {
    pub(crate) file: NamedTempFile,
    pub(crate) target: PathBuf,
    may_replace: bool,
}

impl Draft {
    /// It lies in its target's folder, so that a rename can finish the job.
    pub(crate) fn new(target: &Path, may_replace: bool) -> Result<Self, Error> {
        if !may_replace && target.symlink_metadata().is_ok() {
            return Err(Error::Exists { path: target.into() });
        }
        // Created by us, since the library's own temporary files are private to their owner.
        let file = tempfile::Builder::new()
            .prefix(".hoplab-draft-")
            .make_in(target.parent().unwrap_or(Path::new(".")), |path| File::create_new(path))
            .map_err(|cause| creation_error(target, &cause))?;
        Ok(Self { file, target: target.into(), may_replace })
    }

    pub(crate) fn publish(self) -> Result<(), Error> {
        let Self { file, target, may_replace } = self;
        let named =
            if may_replace { file.persist(&target) } else { file.persist_noclobber(&target) };
        named.map(drop).map_err(|failure| creation_error(&target, &failure.error))
    }
}

fn creation_error(path: &Path, cause: &io::Error) -> Error {
    match cause.kind() {
        ErrorKind::AlreadyExists => Error::Exists { path: path.into() },
        ErrorKind::NotFound => Error::refused(path, "its folder does not exist"),
        _ => Error::write(path, "the file", cause),
    }
}
