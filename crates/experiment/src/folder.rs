//! A folder of results: who is writing there, and what earlier runs and sweeps have left.

use std::fs::{self, File, TryLockError};
use std::path::{Component, Path, PathBuf};

use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_report::{Sweep, Tables};
use hoplab_station::{OutputFiles, received_folder};
use hoplab_wire::StationId;

use crate::manifest::{MANIFEST, Manifest, read_json};
use crate::results::{PAGE, RESOLVED, SUMMARY};
use crate::supervisor::HOSTS;
use crate::{Failure, Keep, Result};

/// The name of the file that says what a sweep was asked to do.
pub const PLAN: &str = "sweep.json";
/// The name of the file in which a sweep notes each run as it ends.
pub const JOURNAL: &str = "runs.jsonl";
/// The name of a sweep's table.
pub const TABLE: &str = "results.csv";

/// The name of the folder in which a sweep's runs leave their tables, until those are joined.
pub const PARTS: &str = ".parts";
/// The name of the folder in which a sweep keeps its runs' logs.
pub const RUN_FOLDERS: &str = "each-run";

/// Keeps other programs from writing the same results, until it is dropped or its process dies.
pub struct Claim {
    _folder: Option<File>,
    /// The lock of one station, among others that share the folder.
    station: Option<(File, PathBuf)>,
}

impl Claim {
    /// Claims a whole folder, or one station's files in it.
    pub fn take(folder: &Path, station: Option<&str>) -> Result<Self> {
        // Some network file systems have no locks, which must not stop a cluster's jobs.
        let check = |locked| match locked {
            Err(TryLockError::WouldBlock) => Err(Failure::bad_input(format!(
                "{}: another run or sweep is still writing there; wait for it, or choose another --out",
                folder.display()
            ))),
            _ => Ok(()),
        };
        let lock = if station.is_some() { File::try_lock_shared } else { File::try_lock };
        let directory = File::open(folder).ok();
        directory.iter().try_for_each(|directory| check(lock(directory)))?;
        let own = station.map(|name| {
            let path = folder.join(format!(".{name}.lock"));
            let file = File::options()
                .create(true)
                .append(true)
                .open(&path)
                .map_err(Failure::at(&path))?;
            check(file.try_lock()).map(|()| (file, path))
        });
        Ok(Self { _folder: directory, station: own.transpose()? })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // A file that is left behind locks nothing.
        self.station.iter().for_each(|(_, path)| drop(fs::remove_file(path)));
    }
}

/// The manifests in a folder: that of a whole run, and those of stations that ran alone.
pub fn manifest_paths(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).map_err(Failure::at(folder))?;
    let is_ours = |path: &PathBuf| {
        path.file_name()
            .and_then(|it| it.to_str()?.strip_suffix(MANIFEST))
            .is_some_and(|it| it.is_empty() || it.ends_with('.'))
    };
    let mut paths: Vec<_> =
        entries.filter_map(|entry| Some(entry.ok()?.path())).filter(is_ours).collect();
    paths.sort();
    Ok(paths)
}

/// What a station writes, but for its capture and its manifest.
pub(crate) fn station_files(folder: &Path, flowgraph: &Flowgraph, id: StationId) -> Vec<PathBuf> {
    let name = flowgraph.name(id);
    let OutputFiles { events, packets, .. } = OutputFiles::new(folder, name);
    let mut paths = vec![events, packets];
    paths.extend([SUMMARY, PAGE].map(|file| folder.join(format!("{name}.{file}"))));
    for (index, flow) in flowgraph.network.flows.iter().enumerate() {
        if let Some(file) = flowgraph.traffic[index].file_name()
            && flow.ends(&flowgraph.network)[1] == id
        {
            let received = received_folder(flowgraph, index, folder);
            paths.extend([received.join(file), received.join(format!("{file}.partial"))]);
        }
    }
    paths
}

/// The paths of the tables that are kept.
pub fn table_files(folder: &Path, keep: Keep) -> impl Iterator<Item = PathBuf> {
    table_names(keep).map(|name| folder.join(name))
}

/// The names of the tables that are kept.
pub fn table_names(keep: Keep) -> impl Iterator<Item = &'static str> {
    [keep.sdus.then_some(Tables::SDUS), keep.bursts.then_some(Tables::BURSTS)].into_iter().flatten()
}

/// What every sweep writes.
pub fn sweep_files(folder: &Path) -> Vec<PathBuf> {
    let names = [TABLE, PAGE].map(String::from).into_iter().chain(Sweep::plot_files());
    names.map(|name| folder.join(name)).collect()
}

/// The files that earlier runs and sweeps wrote here by their own manifests, and that are still
/// here. Captures are not among them, since a recording cannot be made again.
pub fn earlier_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    let mut manifests: Vec<_> = manifest_paths(folder)?
        .into_iter()
        .filter_map(|path| Some((read_json::<Manifest>(&path).ok()?, path)))
        .collect();
    // The first release left only its flowgraph.
    let resolved = folder.join(RESOLVED);
    if let (Ok(flowgraph), true) = (fs::read_to_string(&resolved), folder.join(SUMMARY).exists()) {
        manifests.push((Manifest { flowgraph, ..Manifest::default() }, resolved));
    }
    for (manifest, path) in manifests {
        let Ok(flowgraph) = Draft::parse("", &manifest.flowgraph).and_then(|it| it.resolve())
        else {
            continue;
        };
        let is_whole = path.ends_with(MANIFEST) || path.ends_with(RESOLVED);
        let is_its = |id: &StationId| {
            is_whole || path.ends_with(format!("{}.{MANIFEST}", flowgraph.name(*id)))
        };
        let stations = (0..flowgraph.stations.len()).map(StationId).filter(is_its);
        paths.extend(stations.flat_map(|id| station_files(folder, &flowgraph, id)));
        let received = manifest.files.into_iter().filter_map(|file| file?.path).filter(|path| {
            path.starts_with("received")
                && path.components().all(|it| matches!(it, Component::Normal(_)))
        });
        paths.extend(received.chain([SUMMARY.into(), PAGE.into()]).map(|path| folder.join(path)));
        paths.extend([RESOLVED, HOSTS].into_iter().filter(|_| is_whole).map(|it| folder.join(it)));
        paths.extend(table_files(folder, manifest.keep));
        paths.push(path);
    }
    if folder.join(PLAN).exists() {
        let keep =
            read_json::<Manifest>(&folder.join(PLAN)).map_or(Keep::default(), |plan| plan.keep);
        paths.extend(table_files(folder, keep).chain([folder.join(PARTS)]));
        paths.extend(keep.has_logs().then(|| folder.join(RUN_FOLDERS)));
        paths.extend(
            sweep_files(folder).into_iter().chain([JOURNAL, PLAN].map(|name| folder.join(name))),
        );
    }
    paths.retain(|path| path.symlink_metadata().is_ok());
    Ok(paths)
}

/// Removes those of some files that exist, if `force` allows it. What a flow sends is spared.
pub fn make_room(paths: &[PathBuf], force: bool, flowgraph: &Flowgraph) -> Result {
    let sent = flowgraph.traffic.iter().filter_map(|traffic| match traffic {
        hoplab_flowgraph::Traffic::File(path) => path.canonicalize().ok(),
        _ => None,
    });
    let sent: Vec<_> = sent.collect();
    for path in paths.iter().filter(|path| path.symlink_metadata().is_ok()) {
        if !force {
            return Err(Failure::earlier_result(path));
        }
        if !path.canonicalize().is_ok_and(|path| sent.contains(&path)) {
            let is_tree = (path.ends_with(PARTS) || path.ends_with(RUN_FOLDERS)) && path.is_dir();
            if is_tree { fs::remove_dir_all(path) } else { fs::remove_file(path) }
                .map_err(Failure::at(path))?;
        }
    }
    Ok(())
}
