//! `run.json`: what `hoplab report` needs of a run beside its event logs.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use hoplab_flowgraph::Flowgraph;
use hoplab_report::{FileSummary, Provenance, StationSummary, Summary};
use hoplab_station::Snapshot;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::failure::{Failure, Result};

pub(crate) const MANIFEST: &str = "run.json";
pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");
/// That of this file, and of a sweep's.
pub(crate) const FORMAT: u32 = 1;

/// It is written when a run starts, so that a killed one has it too, and again at the end.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Manifest {
    pub(crate) format: u32,
    pub(crate) title: String,
    pub(crate) version: Option<String>,
    pub(crate) seed: Option<u64>,
    pub(crate) fidelity: Option<String>,
    pub(crate) flowgraph: String,
    pub(crate) frames: u64,
    pub(crate) wall_seconds: f64,
    pub(crate) interrupted: bool,
    pub(crate) stations: Vec<(StationSummary, Snapshot)>,
    /// By flow.
    pub(crate) files: Vec<Option<FileSummary>>,
}

impl Manifest {
    pub(crate) fn new(title: &str, flowgraph: &Flowgraph, seed: u64, fidelity: &str) -> Self {
        let (version, seed, fidelity) = (Some(VERSION.into()), Some(seed), Some(fidelity.into()));
        Self {
            format: FORMAT,
            title: title.into(),
            version,
            seed,
            fidelity,
            flowgraph: flowgraph.to_string(),
            ..Self::default()
        }
    }

    /// Adds what no event says.
    pub(crate) fn complete(&self, mut summary: Summary) -> Summary {
        (summary.wall_seconds, summary.interrupted) = (self.wall_seconds, self.interrupted);
        summary.stations = self.stations.iter().map(|it| it.0.clone()).collect();
        summary.cpu_seconds = summary.stations.iter().map(|station| station.cpu_seconds).sum();
        summary
            .flows
            .iter_mut()
            .zip(&self.files)
            .for_each(|(flow, file)| flow.file.clone_from(file));
        summary
    }

    pub(crate) fn page(&self, summary: &Summary, flowgraph: &Flowgraph) -> String {
        let Self { title, version, seed, fidelity, stations, .. } = self.clone();
        let snapshots = stations
            .into_iter()
            .filter_map(|(it, snapshot)| Some((flowgraph.station(&it.name)?, snapshot)));
        summary.page(
            flowgraph,
            &Provenance { title, version, seed, fidelity, snapshots: snapshots.collect() },
        )
    }
}

/// Reads one of our own JSON files, unless a later release wrote it.
pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let bytes = fs::read(path).map_err(Failure::at(path))?;
    let damaged =
        |error| Failure::bad_input(format!("{}: not as hoplab wrote it: {error}", path.display()));
    match serde_json::from_slice::<Versioned>(&bytes).map_err(damaged)?.format {
        ..=FORMAT => serde_json::from_slice(&bytes).map_err(damaged),
        format => Err(Failure::bad_input(format!(
            "{}: its format ({format}) is newer than this release reads; upgrade hoplab",
            path.display()
        ))),
    }
}

pub(crate) fn write_json(path: &Path, value: &impl Serialize) -> Result {
    replace(path, &serde_json::to_vec(value).map_err(Failure::other)?)
}

/// Writes a file whole or not at all, whenever the process is killed.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".new");
    let draft = PathBuf::from(draft);
    let written = fs::File::create(&draft)
        .and_then(|mut file| file.write_all(bytes))
        .and_then(|()| fs::rename(&draft, path));
    written.inspect_err(|_| drop(fs::remove_file(&draft))).map_err(Failure::at(path))
}
