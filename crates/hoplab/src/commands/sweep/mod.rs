//! `hoplab sweep`. Each run is a `hoplab run` of its own, and is noted as soon as it ends.

mod grid;
mod store;

use std::fs;
use std::num::NonZero;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};

use clap::{Args, value_parser};
use crossbeam_channel::unbounded;
use hoplab_experiment::manifest::{FORMAT, VERSION};
use hoplab_experiment::results::stem;
use hoplab_experiment::{DEFAULT_FRAMES, Failure, Result, process};
use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_report::{Axis, Run, Sweep};
use hoplab_wire::StationId;
use indicatif::{ProgressBar, ProgressStyle};
use rustix::process::{Pid, Signal, kill_process};

use self::grid::{MAX_RUNS, Shard};
use self::store::{Design, Key, Plan, Store};
pub(crate) use self::store::{TABLE, is_in, merge};
use crate::commands::options::{Changes, MAX_FRAMES};
use crate::ui::stop_flag;

/// Where runs keep their files while they last.
const SCRATCH: &str = ".running";

#[derive(Args)]
pub(crate) struct Options {
    /// A TOML file, or the name of a built-in flowgraph.
    flowgraph: PathBuf,
    /// A key and its values, such as harq.scheme=end-to-end,hop-code or link.*.snr_db=0:10:2.
    #[arg(long, value_name = "KEY=V1,V2,...", required = true, value_parser = grid::axis)]
    vary: Vec<Axis>,
    /// Run each point with the seeds 1 to N.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..=MAX_RUNS as u64))]
    seeds: u64,
    /// Do only the K-th of N shares. `hoplab report` joins their folders.
    #[arg(long, value_name = "K/N", default_value = "1/1")]
    shard: Shard,
    /// The length of each run, in frames of 5 ms, times phy.clock_divider.
    #[arg(long, value_name = "N", default_value_t = DEFAULT_FRAMES, value_parser = value_parser!(u64).range(1..=MAX_FRAMES))]
    frames: u64,
    /// Runs at a time [default: one for each core].
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Leave out the points that cannot run, such as a scheme on too many hops.
    #[arg(long)]
    skip_refused: bool,
    #[command(flatten)]
    changes: Changes,
    /// The folder for the results. A sweep that was cut off there goes on.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Start again, and replace what is in that folder.
    #[arg(long)]
    force: bool,
}

impl Options {
    fn assignments(&self, point: usize) -> impl Iterator<Item = String> {
        self.vary
            .iter()
            .zip(Sweep::places(&self.vary, point))
            .map(|(axis, place)| format!("{}={}", axis.key, axis.values[place]))
    }

    /// Names the point in a failure.
    fn at(&self, point: usize) -> impl Fn(Failure) -> Failure {
        move |failure| Failure {
            message: format!(
                "at {}: {}",
                self.assignments(point).collect::<Vec<_>>().join(", "),
                failure.message
            ),
            ..failure
        }
    }

    fn resolve(&self, draft: &Draft, point: usize) -> Result<Flowgraph> {
        let mut draft = draft.clone();
        self.assignments(point).try_for_each(|it| draft.set_by("--vary", &it))?;
        let flowgraph = draft.resolve()?;
        flowgraph.check_files(None)?;
        match (0..flowgraph.stations.len()).map(StationId).find(|&id| flowgraph.radio(id).is_some())
        {
            Some(id) => Err(Failure::bad_input(format!(
                "{} has a `radio`, but a sweep runs many experiments at once",
                flowgraph.name(id)
            ))),
            None => Ok(flowgraph),
        }
    }

    /// Checks every point of this shard before anything runs.
    fn plan(&self, draft: &Draft) -> Result<(Plan, Vec<Key>)> {
        if let Some(axis) = self
            .vary
            .iter()
            .enumerate()
            .find(|(index, it)| self.vary[..*index].iter().any(|other| other.key == it.key))
        {
            return Err(Failure::bad_input(format!("--vary {} is given twice", axis.1.key)));
        }
        let (axes, fidelity) = (self.vary.clone(), self.changes.fidelity.name().into());
        let mut design = Design {
            version: VERSION.into(),
            flowgraph: String::new(),
            axes,
            frames: self.frames,
            fidelity,
        };
        let points = design.points();
        if points.saturating_mul(self.seeds as usize) > MAX_RUNS {
            return Err(Failure::bad_input(format!(
                "{points} points with {} seeds are more than the limit of {MAX_RUNS} runs",
                self.seeds
            )));
        }
        let (mut keys, mut refused, mut first_refusal) = (Vec::new(), Vec::new(), None);
        for point in 0..points {
            let own: Vec<_> = (1..=self.seeds)
                .map(|seed| (point, seed))
                .filter(|&key| self.shard.has(key, points))
                .collect();
            if own.is_empty() && !design.flowgraph.is_empty() {
                continue;
            }
            match self.resolve(draft, point).map_err(self.at(point)) {
                Ok(flowgraph) if design.flowgraph.is_empty() => {
                    design.flowgraph = flowgraph.to_string()
                }
                Ok(_) => {}
                Err(failure) if self.skip_refused => {
                    tracing::warn!("left out {}", failure.message);
                    first_refusal.get_or_insert(failure);
                    refused.push(point);
                    continue;
                }
                Err(failure) => return Err(failure),
            }
            keys.extend(own);
        }
        first_refusal.filter(|_| design.flowgraph.is_empty()).map_or(Ok(()), Err)?;
        // Every point gets its first seed early, so that a sweep that is cut off shows its shape.
        keys.sort_by_key(|&(point, seed)| (seed, point));
        Ok((
            Plan {
                format: FORMAT,
                title: stem(&self.flowgraph),
                design,
                seeds: self.seeds,
                shard: self.shard,
                refused,
            },
            keys,
        ))
    }

    /// Does one run. It has no result if it was stopped.
    fn run_one(
        &self,
        draft: &Draft,
        (point, seed): Key,
        scratch: &Path,
        stop: &AtomicBool,
    ) -> Result<Option<Run>> {
        let folder = tempfile::tempdir_in(scratch).map_err(Failure::at(scratch))?;
        let path = folder.path().join("point.toml");
        fs::write(&path, self.resolve(draft, point)?.to_string()).map_err(Failure::at(&path))?;
        let mut command = Command::new(super::own_program());
        command.args(["run", "point.toml", "--json", "--fidelity", self.changes.fidelity.name()]);
        command
            .args([format!("--seed={seed}"), format!("--frames={}", self.frames)])
            .current_dir(folder.path());
        let child = command
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let child =
            child.map_err(|error| Failure::other(format!("cannot start a run: {error}")))?;
        let mut pid = Some(Pid::from_child(&child));
        // A run that has ended by itself meanwhile needs no signal.
        let pass_on = || {
            pid.take_if(|_| stop.load(Ordering::Relaxed))
                .into_iter()
                .for_each(|pid| _ = kill_process(pid, Signal::TERM))
        };
        let output =
            process::with_ticks(pass_on, || child.wait_with_output()).map_err(Failure::other)?;
        if stop.load(Ordering::Relaxed) {
            return Ok(None);
        }
        let run = serde_json::from_slice(&output.stdout)
            .ok()
            .filter(|it: &Run| output.status.success() && it.frames >= self.frames);
        let said = String::from_utf8_lossy(&output.stderr);
        run.map(Some).ok_or_else(|| {
            Failure::other(format!(
                "seed {seed}: {}",
                said.lines()
                    .last()
                    .map_or("its run was cut off", |it| it.trim_start_matches("error: "))
            ))
        })
    }
}

pub(crate) fn run(options: &Options) -> Result {
    let draft = options.changes.load(&options.flowgraph)?;
    let (plan, keys) = options.plan(&draft)?;
    let (mut store, stop) = (Store::open(&options.out, plan, options.force)?, stop_flag()?);
    let scratch = options.out.join(SCRATCH);
    fs::create_dir_all(&scratch).map_err(Failure::at(&scratch))?;
    let ((work, waiting), (results, done)) = (unbounded(), unbounded());
    keys.iter()
        .filter(|key| !store.findings.sweep.runs.contains_key(key))
        .for_each(|&key| _ = work.send(key));
    drop(work);
    let style = ProgressStyle::with_template("[{bar:30}] run {pos} of {len}, {eta} left")
        .expect("the template is valid");
    let bar = ProgressBar::new(keys.len() as u64)
        .with_style(style.progress_chars("=> "))
        .with_position((keys.len() - waiting.len()) as u64);
    bar.reset_eta();
    let jobs = options
        .jobs
        .map_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get), usize::from);
    let outcome = std::thread::scope(|scope| {
        for results in vec![results; jobs] {
            let (waiting, draft, scratch, stop) = (&waiting, &draft, &scratch, &stop);
            let keys = waiting.iter().take_while(move |_| !stop.load(Ordering::Relaxed));
            scope.spawn(move || {
                keys.for_each(|key| {
                    _ = results.send((key, options.run_one(draft, key, scratch, stop)))
                })
            });
        }
        let noted = done.iter().try_for_each(|(key, run)| {
            bar.inc(1);
            run.map_err(options.at(key.0))?.map_or(Ok(()), |run| store.add(key, run))
        });
        noted.inspect_err(|_| stop.store(true, Ordering::Relaxed))
    });
    bar.finish_and_clear();
    // The runs of a sweep that was killed may still be writing there.
    let _ = fs::remove_dir_all(&scratch);
    let published = store.findings.publish(&options.out);
    let is_whole = keys.iter().all(|key| store.findings.sweep.runs.contains_key(key));
    outcome.and(published)?;
    if is_whole {
        Ok(())
    } else {
        Err(Failure::other("the sweep was stopped; repeat the command to go on"))
    }
}
