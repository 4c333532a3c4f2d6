//! The files of the air. `NAME.lock` reserves a station's name, and `NAME.ring` holds its bursts.

use std::fs::{self, DirBuilder, File, Metadata, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::process::geteuid;

use super::ring::{self, Ring};
use super::{Air, POLL};
use crate::Error;

/// How often a station tries again for a name that is taken.
const NAME_TRIES: u32 = 25;

/// A station's own place on the air.
pub(super) struct Seat {
    pub(super) station: usize,
    pub(super) ring: Ring,
    ring_path: PathBuf,
    name_lock: File,
}

impl Seat {
    pub(super) fn take(air: &Air, station: usize, speed: f64) -> Result<Self, Error> {
        make_private(air).map_err(Error::io("create", &air.directory))?;
        let name_lock = reserve_name(air, station)?;
        clear_dead_rings(&private_folder(air));
        // A newcomer with other settings leaves before those who are running can see it.
        for other in air.others(station) {
            find_live_ring(air, other)?;
        }

        // Neighbours may still map an earlier ring, and must not see this one half made.
        let (draft, ring_path) = (path(air, station, "draft"), path(air, station, "ring"));
        let create = || {
            let file = options().create(true).truncate(true).open(&draft)?;
            let (samples, oscillator) =
                (air.ring_samples() as usize, || air.start_oscillator(station, speed));
            let ring =
                Ring::create(file, samples, air.fingerprint(), oscillator, air.lead_samples)?;
            fs::rename(&draft, &ring_path).map(|()| ring)
        };
        let ring = create()
            .inspect_err(|_| drop(fs::remove_file(&draft)))
            .map_err(Error::io("create", &ring_path))?;
        Ok(Self { station, ring, ring_path, name_lock })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        // Neighbours keep their maps. A ring that is left behind only wastes space.
        let _ = fs::remove_file(&self.ring_path);
        // Closing is not enough while a child process that is just starting shares the handle.
        let _ = self.name_lock.unlock();
    }
}

/// Opens a station's ring, unless there is none or its owner is gone.
pub(super) fn find_live_ring(air: &Air, station: usize) -> Result<Option<Ring>, Error> {
    let path = path(air, station, "ring");
    let file = match options().open(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        opened => opened.map_err(Error::io("open", &path))?,
    };
    if !ring::is_locked(&file).map_err(Error::io("lock", &path))? {
        return Ok(None);
    }
    let ring = Ring::open(file, air.fingerprint()).map_err(Error::io("map", &path))?;
    ring.map(Some).ok_or_else(|| Error::DifferentAir {
        station: air.name(station).to_owned(),
        directory: air.directory.clone(),
    })
}

/// Removes the rings that killed stations have left in a folder of the file device.
pub fn clear_dead_rings(folder: &Path) {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    for ring in
        paths.filter(|path| path.extension().is_some_and(|it| it == "ring" || it == "draft"))
    {
        // While its name is held here, no station can put a live ring in its place.
        if let Ok(name) = options().open(ring.with_extension("lock"))
            && name.try_lock().is_ok()
        {
            // A ring that cannot be removed only wastes space.
            let _ = (fs::remove_file(&ring), name.unlock());
        }
    }
}

fn reserve_name(air: &Air, station: usize) -> Result<File, Error> {
    let path = path(air, station, "lock");
    let file = options().create(true).open(&path).map_err(Error::io("create", &path))?;
    // Whoever clears a dead ring holds its name for a moment.
    let mut locked = file.try_lock();
    for _ in 0..NAME_TRIES {
        if matches!(locked, Err(TryLockError::WouldBlock)) {
            std::thread::sleep(POLL);
            locked = file.try_lock();
        }
    }
    match locked {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::NameTaken {
            station: air.name(station).to_owned(),
            directory: air.directory.clone(),
        }),
        Err(TryLockError::Error(error)) => Err(Error::io("lock", &path)(error)),
    }
}

fn path(air: &Air, station: usize, extension: &str) -> PathBuf {
    private_folder(air).join(format!("{}.{extension}", air.name(station)))
}

/// The air's directory, or a folder in it if others may enter that.
fn private_folder(air: &Air) -> PathBuf {
    match air.directory.metadata().is_ok_and(|it| is_private(&it)) {
        true => air.directory.clone(),
        false => air.directory.join(format!("hoplab-air-{}", geteuid().as_raw())),
    }
}

fn is_private(folder: &Metadata) -> bool {
    folder.uid() == geteuid().as_raw() && folder.mode() & 0o077 == 0
}

/// Whoever could write a ring could feed a station samples, or crash it by cutting the file.
fn make_private(air: &Air) -> io::Result<()> {
    let create = |path: &Path| DirBuilder::new().recursive(true).mode(0o700).create(path);
    create(&air.directory)?;
    if [0, geteuid().as_raw()].contains(&air.directory.metadata()?.uid()) {
        create(&private_folder(air))?;
        if is_private(&private_folder(air).metadata()?) {
            return Ok(());
        }
    }
    Err(io::Error::new(
        ErrorKind::PermissionDenied,
        "another user could change it; choose another --air",
    ))
}

fn options() -> fs::OpenOptions {
    let mut options = File::options();
    options.read(true).write(true).mode(0o600);
    options
}
