//! One run, and the table of a sweep.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hoplab_experiment::{Experiment, Failure, Fidelity, Observer, Output, RunSettings};
use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_mac::{Adaptation, Role};
use hoplab_report::{Axis, Grid, Sweep};
use hoplab_station::Status;
use hoplab_wire::StationId;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde_json::json;

use crate::policy::{Callbacks, PythonPolicy};
use crate::{InputError, program, raised, to_json};

/// A flowgraph as the user gave it.
#[derive(FromPyObject)]
pub(crate) struct Source {
    /// A path or a built-in name, unless there is a text.
    name: PathBuf,
    text: Option<String>,
    /// Each change, with what errors call its origin.
    changes: Vec<(String, String)>,
}

impl Source {
    pub(crate) fn draft(&self) -> PyResult<Draft> {
        let mut draft = match &self.text {
            Some(text) => Draft::parse(&self.name.to_string_lossy(), text),
            None => Draft::open(&self.name),
        }
        .map_err(raised)?;
        for (origin, assignment) in &self.changes {
            draft.set_by(origin, assignment).map_err(raised)?;
        }
        Ok(draft)
    }
}

/// How to run it.
#[derive(FromPyObject)]
struct Options {
    title: String,
    is_burst: bool,
    frames: Option<u64>,
    seed: u64,
    warmup: u64,
    keep: String,
    realtime: bool,
    record: bool,
    is_unattended: bool,
}

/// An experiment that has been checked.
#[pyclass(frozen)]
pub(crate) struct Run {
    flowgraph: Flowgraph,
    title: String,
    fidelity: Fidelity,
    settings: RunSettings,
    callbacks: Arc<Callbacks>,
}

#[pymethods]
impl Run {
    #[new]
    fn new(py: Python, source: Source, options: Options) -> PyResult<Self> {
        let Options { title, frames, seed, warmup, realtime, record, is_unattended, .. } = options;
        let keep =
            options.keep.parse().map_err(|cause| Failure::bad_input(format!("keep: {cause}")));
        let (keep, is_watched) = (Some(keep.map_err(raised)?), false);
        let settings =
            RunSettings { frames, seed, realtime, record, warmup, keep, is_watched, is_unattended };
        let fidelity = if options.is_burst { Fidelity::Burst } else { Fidelity::Iq };
        let flowgraph = py.detach(|| source.draft()?.resolve().map_err(raised))?;
        let callbacks = Arc::new(Callbacks::new(flowgraph.network.flows.len()));
        let run = Self { flowgraph, title, fidelity, settings, callbacks };
        run.experiment(vec![OsString::new()], Output::default()).check().map_err(raised)?;
        Ok(run)
    }

    /// What the flowgraph comes to.
    fn describe(&self) -> String {
        let (flowgraph, network) = (&self.flowgraph, &self.flowgraph.network);
        let flows = network.flows.iter().enumerate().map(|(index, flow)| {
            let (hops, adapts) =
                (network.most_hops(flow.mobile), flow.adaptation != Adaptation::None);
            json!({ "name": flowgraph.flow_name(index), "hops": hops, "adapts": adapts })
        });
        let stations: Vec<_> = flowgraph.stations.iter().map(|station| &station.name).collect();
        let relays = network.stations(Role::Relay).filter(|_| network.is_distributed());
        to_json(&json!({
            "text": flowgraph.to_string(),
            "warnings": flowgraph.warnings,
            "stations": stations,
            "scheduling_relays": relays.map(|id| flowgraph.name(id)).collect::<Vec<_>>(),
            "flows": flows.collect::<Vec<_>>(),
            "is_on_radios": flowgraph.radio(network.base()).is_some(),
        }))
    }

    /// Runs to the end. It gives the summary, and the same as a row of a sweep.
    fn run(
        &self,
        py: Python,
        command: Vec<OsString>,
        output: (PathBuf, bool, bool),
        decide: Option<Py<PyAny>>,
        progress: Py<PyAny>,
    ) -> PyResult<(String, String)> {
        let (folder, force, is_scratch) = output;
        let output = Output { folder: Some(folder), force, is_scratch };
        let (mut experiment, callbacks) = (self.experiment(command, output), &self.callbacks);
        experiment.policy = decide
            .map(|decide| Arc::new(PythonPolicy { decide, callbacks: callbacks.clone() }) as _);
        let base = self.flowgraph.network.base();
        let mut observer = Progress { progress, callbacks, base, frames: None };
        let concluded = py.detach(|| experiment.run(&mut observer, &callbacks.stop));
        callbacks.take_error()?;
        py.check_signals()?;
        let conclusion = concluded.map_err(raised)?;
        let is_tolerated = self.settings.is_unattended && conclusion.lacks_only_a_station;
        match conclusion.failure.filter(|_| !is_tolerated) {
            Some(failure) => Err(raised(failure)),
            None => Ok((
                to_json(&conclusion.summary),
                to_json(&hoplab_report::Run::from(conclusion.summary)),
            )),
        }
    }

    /// The bytes that each flow has delivered so far, at burst fidelity and under a policy.
    fn delivered(&self) -> Vec<u64> {
        self.callbacks.delivered()
    }
}

impl Run {
    fn experiment(&self, command: Vec<OsString>, output: Output) -> Experiment {
        Experiment {
            title: self.title.clone(),
            flowgraph: self.flowgraph.clone(),
            fidelity: self.fidelity,
            settings: self.settings,
            output,
            program: program(command),
            policy: None,
        }
    }
}

/// Tells Python how far the MR-BS has come, which is also its chance to notice Ctrl-C.
struct Progress<'a> {
    progress: Py<PyAny>,
    callbacks: &'a Callbacks,
    base: StationId,
    frames: Option<u64>,
}

impl Observer for Progress<'_> {
    fn started(&mut self, _: &Path, frames: Option<u64>) {
        self.frames = frames;
    }

    fn progressed(&mut self, station: StationId, status: Status) {
        let frame = status.frame.filter(|_| station == self.base).map(|frame| frame.0);
        self.callbacks.call(|py| {
            py.check_signals()?;
            frame.map(|frame| self.progress.call1(py, (frame, self.frames))).transpose()
        });
    }
}

/// The CSV table of a sweep whose first `linked` axes move together, from each point, seed and row.
#[pyfunction]
pub(crate) fn sweep_table<'py>(
    py: Python<'py>,
    axes: Vec<(String, Vec<String>)>,
    linked: usize,
    runs: Vec<(usize, u64, String)>,
) -> PyResult<Bound<'py, PyBytes>> {
    let axes = axes.into_iter().map(|(key, values)| Axis { key, values }).collect();
    let row = |(point, seed, row): (_, _, String)| Ok(((point, seed), serde_json::from_str(&row)?));
    let runs = runs.into_iter().map(row).collect::<serde_json::Result<_>>();
    let runs = runs.map_err(|error| raised(Failure::other(error)))?;
    let (conditions, own_warnings) = Default::default();
    Ok(PyBytes::new(
        py,
        &Sweep { grid: Grid { axes, linked }, runs, conditions, own_warnings }.csv(),
    ))
}

/// Refuses keys of one point of which one would replace another's value.
#[pyfunction]
pub(crate) fn check_overlaps(source: Source, keys: Vec<String>) -> PyResult<()> {
    let draft = source.draft()?;
    let mut pairs =
        keys.iter().enumerate().flat_map(|(at, a)| keys[at + 1..].iter().map(move |b| (a, b)));
    pairs
        .try_for_each(|(first, second)| draft.check_apart(first, second))
        .map_err(InputError::new_err)
}
