//! `run.json`: what `hoplab report` needs of a run beside its event logs.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use hoplab_flowgraph::Flowgraph;
use hoplab_report::{FileSummary, Provenance, StationSummary, Summary};
use hoplab_station::Snapshot;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Failure, Fidelity, Keep, Result, RunSettings};

/// The name of a run's manifest.
pub const MANIFEST: &str = "run.json";
/// The version of hoplab.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The version of the format of a run's manifest, and of a sweep's.
pub const FORMAT: u32 = 1;

/// What a run's event logs do not say. It is written when a run starts, so that a killed one has it
/// too, and again at the end.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Manifest {
    /// The version of the file's format.
    pub format: u32,
    /// The name of the experiment.
    pub title: String,
    /// The version of hoplab that made the run.
    pub version: Option<String>,
    /// The run's seed.
    pub seed: Option<u64>,
    /// The name of the run's fidelity.
    pub fidelity: Option<String>,
    /// The frames at the start that its figures leave out.
    pub warmup: u64,
    /// The logs and tables that it keeps.
    pub keep: Keep,
    /// When a run in real time started, in seconds since 1970.
    pub started_s: Option<f64>,
    /// The resolved flowgraph, as TOML.
    pub flowgraph: String,
    /// The number of frames that the run lasted, or 0 until it has ended.
    pub frames: u64,
    /// How long the run took.
    pub wall_seconds: f64,
    /// Whether the run was stopped before its end.
    pub interrupted: bool,
    /// What makes the run's figures doubtful.
    pub warnings: Vec<String>,
    /// Each station's counters, and its pictures of the signal.
    pub stations: Vec<(StationSummary, Snapshot)>,
    /// For each flow, the file that it delivered, if it carried one.
    pub files: Vec<Option<FileSummary>>,
}

impl Manifest {
    /// The manifest of a run that is about to start.
    pub fn new(
        title: &str,
        flowgraph: &Flowgraph,
        settings: RunSettings,
        fidelity: Fidelity,
    ) -> Self {
        let (version, seed, fidelity) =
            (Some(VERSION.into()), Some(settings.seed), Some(fidelity.name().into()));
        Self {
            format: FORMAT,
            title: title.into(),
            version,
            seed,
            fidelity,
            warmup: settings.warmup,
            keep: settings.kept(),
            flowgraph: flowgraph.to_string(),
            ..Self::default()
        }
    }

    /// The same with the time of day, if the run follows the wall clock.
    pub fn dated(self, is_paced: bool) -> Self {
        let now = UNIX_EPOCH.elapsed().ok().filter(|_| is_paced);
        Self { started_s: now.map(|now| now.as_secs_f64()), ..self }
    }

    /// Adds to a summary what no event says.
    pub fn complete(&self, mut summary: Summary) -> Summary {
        (summary.wall_seconds, summary.interrupted) = (self.wall_seconds, self.interrupted);
        summary.warnings.splice(..0, self.warnings.iter().cloned());
        summary.add_stations(self.stations.iter().map(|it| it.0.clone()));
        summary
            .flows
            .iter_mut()
            .zip(&self.files)
            .for_each(|(flow, file)| flow.file.clone_from(file));
        summary
    }

    /// The HTML page of a run with this summary.
    pub fn page(&self, summary: &Summary, flowgraph: &Flowgraph) -> String {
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
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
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

/// A value as indented JSON.
pub fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string_pretty(value).map_err(Failure::other)
}

/// Writes one of our own JSON files, whole or not at all.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result {
    replace(path, &serde_json::to_vec(value).map_err(Failure::other)?)
}

/// Writes a file whole or not at all, whenever the process is killed.
pub fn replace(path: &Path, bytes: &[u8]) -> Result {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".new");
    let draft = PathBuf::from(draft);
    let written = fs::File::create(&draft)
        .and_then(|mut file| file.write_all(bytes))
        .and_then(|()| fs::rename(&draft, path));
    written.inspect_err(|_| drop(fs::remove_file(&draft))).map_err(Failure::at(path))
}
