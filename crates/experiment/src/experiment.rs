//! One run of a whole flowgraph, at either fidelity.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hoplab_flowgraph::Flowgraph;
use hoplab_station::Station;
use hoplab_wire::StationId;
use serde::{Deserialize, Serialize};

use crate::manifest::Manifest;
use crate::results::RESOLVED;
use crate::{
    Conclusion, Failure, Keep, Observer, Output, OutsidePolicy, Program, Result, Results,
    Supervisor, announce_delays, announce_limits, burst, clear_abandoned_air, model_limits,
};

/// The length of an unpaced run that nothing else would end: ten seconds.
pub const DEFAULT_FRAMES: u64 = 2000;

/// What passes between stations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fidelity {
    /// Samples, between one process for each station.
    Iq,
    /// Bursts, over a model of the links in the calling thread.
    Burst,
}

impl Fidelity {
    /// The name by which options and stored results know the fidelity.
    pub fn name(self) -> &'static str {
        if self == Self::Iq { "iq" } else { "burst" }
    }
}

/// What a run does, beyond its flowgraph.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RunSettings {
    /// The run's length. Without it, a run of files ends when they are through.
    pub frames: Option<u64>,
    /// Fixes the noise, the start times and the generated traffic.
    pub seed: u64,
    /// Whether the file device follows the wall clock.
    pub realtime: bool,
    /// Whether each station records its samples.
    pub record: bool,
    /// The frames at the start that every figure leaves out.
    pub warmup: u64,
    /// The logs and tables to write, if the user has chosen.
    pub keep: Option<Keep>,
    /// Whether people watch it. It then keeps to the wall clock, and has no default length.
    pub is_watched: bool,
    /// Whether nobody is there to stop it, so that it must end by itself even on radios.
    pub is_unattended: bool,
}

impl RunSettings {
    /// The logs and tables to write.
    pub fn kept(self) -> Keep {
        self.keep.unwrap_or(Keep::LOGS)
    }

    /// A station that runs with these settings, and writes to the folder `out`.
    pub fn station(
        self,
        flowgraph: Flowgraph,
        id: StationId,
        out: PathBuf,
        stop: Arc<AtomicBool>,
    ) -> Station {
        let mut station = Station::new(flowgraph, id, self.seed, out, stop);
        (station.frames, station.records, station.warmup) = (self.frames, self.record, self.warmup);
        (station.logs, station.is_throttled) = (self.kept().station_logs(), self.is_watched);
        station
    }

    /// Refuses a warm-up that would leave nothing to count.
    pub fn check_warmup(self) -> Result {
        match self.frames.filter(|&frames| frames <= self.warmup) {
            Some(frames) => Err(Failure::bad_input(format!(
                "--warmup {} leaves nothing of a run of {frames} frames; give more --frames",
                self.warmup
            ))),
            None => Ok(()),
        }
    }
}

impl Default for RunSettings {
    fn default() -> Self {
        Self {
            frames: None,
            seed: 1,
            realtime: false,
            record: false,
            warmup: 0,
            keep: None,
            is_watched: false,
            is_unattended: false,
        }
    }
}

/// A flowgraph, and how to run it.
pub struct Experiment {
    /// Names the page of results, and their folder unless `output` does.
    pub title: String,
    /// The stations, links and flows.
    pub flowgraph: Flowgraph,
    /// What passes between the stations.
    pub fidelity: Fidelity,
    /// The run's length, seed and pacing.
    pub settings: RunSettings,
    /// Where the results go.
    pub output: Output,
    /// The program `hoplab`, which is started once for each station at IQ fidelity.
    pub program: Program,
    /// Takes the place of the policy that the flowgraph names.
    pub policy: Option<Arc<dyn OutsidePolicy>>,
}

impl Experiment {
    /// Runs to the end, or until `stop` is set, and writes the results.
    ///
    /// A run that fails after it has started still has results, so its failure is in the
    /// [`Conclusion`].
    pub fn run(&self, observer: &mut dyn Observer, stop: &AtomicBool) -> Result<Conclusion> {
        let Self { title, fidelity, output, program, policy, .. } = self;
        let (settings, mut flowgraph) = (self.checked_settings()?, self.flowgraph.clone());
        if *fidelity == Fidelity::Burst {
            model_limits::announce_harmless(&flowgraph);
            flowgraph.warnings.extend(model_limits::warnings(&flowgraph));
        } else {
            flowgraph.warnings.extend(crate::air_limits::warning(&flowgraph));
        }
        flowgraph.warnings.extend(crate::rivals::warnings(&flowgraph));
        let flowgraph = &flowgraph;
        announce_limits(flowgraph);
        clear_abandoned_air();
        let mut results = Results::prepare(output, title, flowgraph, None, settings)?;
        let resolved = results.folder.join(RESOLVED);
        fs::write(&resolved, flowgraph.to_string()).map_err(Failure::at(&resolved))?;
        let is_asked_for = output.folder.is_some() && !output.is_scratch;
        if *fidelity == Fidelity::Iq || is_asked_for || settings.kept().has_logs() {
            let is_paced = settings.realtime || check_radios(flowgraph)?;
            let manifest = Manifest::new(title, flowgraph, settings, *fidelity);
            results.begin(manifest.dated(is_paced), None)?;
        }
        if *fidelity == Fidelity::Burst {
            return burst::run(flowgraph, settings, policy.as_ref(), &results, observer, stop);
        }

        let supervisor = Supervisor {
            flowgraph,
            settings,
            program,
            policy: policy.as_deref(),
            out: &results.folder,
        };
        // Results that hold nothing must not stand in the way of the next try.
        let abandon = |_: &Failure| {
            results.abandon();
            let _ = fs::remove_file(&resolved);
        };
        match supervisor.run(observer, stop).inspect_err(abandon)? {
            (accounts, Some(failure)) if accounts.is_empty() => Err(failure),
            (accounts, None) if accounts.is_empty() => Err(Failure::other("no station ran")),
            (accounts, failure) => results
                .conclude(&accounts, settings.frames.is_none(), failure.clone())
                .map_err(|later| failure.unwrap_or(later)),
        }
    }

    /// Refuses what [`Self::run`] would refuse before it starts.
    pub fn check(&self) -> Result {
        self.checked_settings().map(drop)
    }

    /// Refuses what cannot run, and gives a length to an unpaced run that would never end.
    fn checked_settings(&self) -> Result<RunSettings> {
        let (flowgraph, mut settings) = (&self.flowgraph, self.settings);
        flowgraph.check_files(None)?;
        match self.fidelity {
            Fidelity::Burst => burst::check(flowgraph, settings)?,
            Fidelity::Iq => Supervisor::check_size(flowgraph)?,
        }
        let is_paced = check_radios(flowgraph)? || settings.realtime;
        if is_paced && !settings.is_unattended {
            announce_delays(flowgraph);
        } else if !flowgraph.is_finite() && !settings.is_watched {
            settings.frames.get_or_insert(DEFAULT_FRAMES);
        }
        if self.fidelity == Fidelity::Burst && self.output.folder.is_none() {
            settings.keep.get_or_insert_default();
        }
        settings.check_warmup().map(|()| settings)
    }
}

/// Whether the stations are on radios. Either all are, or none.
fn check_radios(flowgraph: &Flowgraph) -> Result<bool> {
    let stations = (0..flowgraph.stations.len()).map(StationId);
    match stations.clone().partition::<Vec<_>, _>(|&id| flowgraph.radio(id).is_some()) {
        (with, _) if with.is_empty() => Ok(false),
        (with, without) if !without.is_empty() => {
            let [with, without] = [with[0], without[0]].map(|id| flowgraph.name(id));
            Err(Failure::bad_input(format!(
                "{with} has a `radio` and {without} has none, so they cannot hear each other"
            )))
        }
        _ => Ok(stations
            .into_iter()
            .try_for_each(|id| flowgraph.check_may_send(id))
            .map(|()| true)?),
    }
}
