//! The folders in which the file device keeps its rings.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{Failure, Result};

const RUN_PREFIX: &str = "hoplab-run-";

/// The air of the stations that one user starts by hand.
pub fn default_air() -> PathBuf {
    air_parent().join(format!("hoplab-air-{}", rustix::process::getuid().as_raw()))
}

/// Rings are written over and over, which should not reach a disk. But in a container, shared
/// memory is often too small for them.
fn air_parent() -> PathBuf {
    const ENOUGH_BYTES: u64 = 2 << 30;
    let size = rustix::fs::statvfs("/dev/shm")
        .map_or(0, |space| space.f_blocks.saturating_mul(space.f_frsize));
    if size >= ENOUGH_BYTES { "/dev/shm".into() } else { std::env::temp_dir() }
}

/// The air of one run. Its folder is locked for as long as the run's process lives.
pub(crate) struct RunAir {
    folder: TempDir,
    _lock: File,
}

impl RunAir {
    pub(crate) fn new() -> Result<Self> {
        let create = || {
            let mut builder = tempfile::Builder::new();
            builder.prefix(RUN_PREFIX).permissions(Permissions::from_mode(0o700));
            let folder = builder.tempdir_in(air_parent())?;
            let lock = File::open(folder.path())?;
            // Where there are no locks, no other run can take one either.
            let _ = lock.lock();
            std::io::Result::Ok(Self { folder, _lock: lock })
        };
        create()
            .map_err(|error| Failure::other(format!("cannot make a folder for the air: {error}")))
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// Frees the shared memory that this user's killed runs and stations have left.
pub fn clear_abandoned_air() {
    clear_runs_in(&air_parent());
    if is_own_folder(&default_air()) {
        hoplab_radio::clear_dead_rings(&default_air());
    }
}

fn clear_runs_in(parent: &Path) {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    let runs = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(RUN_PREFIX));
    for path in runs.map(|entry| entry.path()).filter(|path| is_own_folder(path)) {
        // An empty folder may be one that its run is just about to lock.
        let is_used = fs::read_dir(&path).is_ok_and(|mut files| files.next().is_some());
        if is_used && File::open(&path).is_ok_and(|folder| folder.try_lock().is_ok()) {
            // What cannot be removed only wastes space.
            let _ = fs::remove_dir_all(&path);
        }
    }
}

fn is_own_folder(path: &Path) -> bool {
    path.symlink_metadata()
        .is_ok_and(|it| it.is_dir() && it.uid() == rustix::process::geteuid().as_raw())
}
