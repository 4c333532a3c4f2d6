//! What a sweep is asked to do, checked before anything runs.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::num::NonZero;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use hoplab_experiment::manifest::{FORMAT, VERSION};
use hoplab_experiment::results::stem;
use hoplab_experiment::{
    DEFAULT_FRAMES, Experiment, Failure, Keep, Output, Result, RunSettings, Tail,
};
use hoplab_flowgraph::{Draft, Flowgraph, Traffic};
use hoplab_report::Grid;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::Options;
use super::grid::{self, MAX_RUNS, Shard, point_numbers, signature};
use super::points::Points;
use crate::commands::own_program;

/// A run's point and seed.
pub(super) type Key = (usize, u64);

/// What all the shards of a sweep have in common.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Design {
    pub(super) version: String,
    /// That of the first point that can run.
    pub(super) flowgraph: String,
    /// The flowgraph with no key varied, if any point leaves a key as it is there.
    #[serde(default)]
    pub(super) unvaried: Option<String>,
    #[serde(flatten)]
    pub(super) grid: Grid,
    /// Without it, each run ends as `hoplab run` would.
    pub(super) frames: Option<u64>,
    #[serde(default)]
    pub(super) warmup: u64,
    pub(super) fidelity: String,
}

impl Design {
    pub(super) fn first_flowgraph(&self) -> Option<Flowgraph> {
        resolve_text(&self.flowgraph)
    }

    /// The runs' length, unless it is the one that they would have anyway.
    fn unusual_frames(&self) -> Option<u64> {
        let is_endless = self.first_flowgraph().is_some_and(|it| !it.is_finite());
        self.frames.filter(|&frames| !(is_endless && frames == DEFAULT_FRAMES))
    }
}

fn resolve_text(text: &str) -> Option<Flowgraph> {
    Draft::parse("", text).and_then(|draft| draft.resolve()).ok()
}

/// Adds those of a flowgraph's files that are not among the hashes yet.
fn hash_files(flowgraph: &Flowgraph, hashes: &mut BTreeMap<String, u64>) -> Result {
    for traffic in &flowgraph.traffic {
        if let Traffic::File(path) | Traffic::Trace(path) = traffic
            && let Entry::Vacant(entry) = hashes.entry(path.display().to_string())
        {
            let (mut hasher, mut file) = (Xxh3::new(), Tail::new(path.clone(), 0));
            while let part @ [_, ..] = &file.read(1 << 20).map_err(Failure::at(path))?[..] {
                hasher.update(part);
            }
            entry.insert(hasher.digest());
        }
    }
    Ok(())
}

fn is_on_radios(flowgraph: &Flowgraph) -> bool {
    flowgraph.radio(flowgraph.network.base()).is_some()
}

/// `sweep.json`.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) format: u32,
    pub(super) title: String,
    pub(super) design: Design,
    #[serde(default)]
    pub(super) keep: Keep,
    pub(super) seeds: u64,
    pub(super) shard: Shard,
    /// The points of this shard that were left out, since they cannot run.
    pub(super) refused: Vec<usize>,
    /// A hash of each file that a flow sends or takes its arrivals from, by its path.
    #[serde(default)]
    pub(super) files: BTreeMap<String, u64>,
}

/// The options of a sweep, with the files that they name.
pub(super) struct Request<'a> {
    pub(super) options: &'a Options,
    pub(super) grid: Grid,
    draft: Draft,
    /// Where each row of `--points` stands.
    row_origins: Vec<String>,
    /// Whether any point that has been checked is on radios.
    uses_radios: AtomicBool,
}

impl<'a> Request<'a> {
    pub(super) fn read(options: &'a Options) -> Result<Self> {
        let draft = options.changes.load(&options.flowgraph)?;
        let table = options.points.as_deref().map(|path| Points::read(path, &draft)).transpose()?;
        let Points { columns, origins } = table.unwrap_or_default();
        let mut grid = Grid { linked: columns.len(), axes: columns };
        for written in &options.vary {
            let axis = grid::axis(written);
            grid.axes.push(
                axis.map_err(|cause| Failure::bad_input(format!("--vary {written}: {cause}")))?,
            );
        }
        let request =
            Self { options, grid, draft, row_origins: origins, uses_radios: false.into() };
        request.check_overlaps().map(|()| request)
    }

    /// Where one key replaces what another has set, the rows would show a value that did not hold.
    fn check_overlaps(&self) -> Result {
        let Grid { axes, linked } = &self.grid;
        for (index, second) in axes.iter().enumerate() {
            for first in &axes[..index] {
                let is_apart = || {
                    let mut rows = first.values.iter().zip(&second.values);
                    index < *linked && rows.all(|(a, b)| a.is_empty() || b.is_empty())
                };
                let Err(cause) = self.draft.check_apart(&first.key, &second.key) else { continue };
                if first.key != second.key && is_apart() {
                    continue;
                }
                let table = self.options.points.as_ref().filter(|_| index < *linked);
                let source = table.map_or("--vary".into(), |path| format!("{}:", path.display()));
                return Err(Failure::bad_input(format!("{source} {cause}")));
            }
        }
        Ok(())
    }

    /// How many runs may go at a time, once [`Self::plan`] has seen the points.
    pub(super) fn jobs(&self) -> usize {
        match self.options.jobs {
            _ if self.uses_radios.load(Ordering::Relaxed) => 1,
            Some(jobs) => jobs.into(),
            None => std::thread::available_parallelism().map_or(1, NonZero::get),
        }
    }

    /// Names the point in a failure.
    pub(super) fn at(&self, point: usize) -> impl Fn(Failure) -> Failure {
        move |failure| Failure {
            message: format!("at {}: {}", self.grid.describe(point), failure.message),
            ..failure
        }
    }

    /// One run, whose files go in the folder `out`.
    pub(super) fn experiment(&self, (point, seed): Key, out: &Path) -> Result<Experiment> {
        let (mut draft, options) = (self.draft.clone(), self.options);
        for (index, (key, value)) in
            self.grid.values(point).enumerate().filter(|(_, (_, it))| !it.is_empty())
        {
            let row = (index < self.grid.linked).then(|| self.grid.places(point)[0]);
            draft.set_by(
                row.map_or("--vary", |row| &self.row_origins[row]),
                &format!("{key}={value}"),
            )?;
        }
        let flowgraph = draft.resolve()?;
        if options.jobs > Some(1) && is_on_radios(&flowgraph) {
            return Err(Failure::bad_input(
                "radios can do only one run at a time; leave out --jobs",
            ));
        }
        self.uses_radios.fetch_or(is_on_radios(&flowgraph), Ordering::Relaxed);
        let experiment = Experiment {
            title: stem(&options.flowgraph),
            flowgraph,
            fidelity: options.changes.fidelity.into(),
            settings: RunSettings {
                frames: options.frames,
                seed,
                warmup: options.warmup,
                keep: Some(options.keep),
                is_unattended: true,
                ..RunSettings::default()
            },
            output: Output {
                folder: Some(out.into()),
                force: false,
                is_scratch: !options.keep.has_logs(),
            },
            program: own_program(),
            policy: None,
        };
        experiment.check().map(|()| experiment)
    }

    fn flowgraph(&self, point: usize) -> Result<Flowgraph> {
        Ok(self.experiment((point, 1), Path::new("")).map_err(self.at(point))?.flowgraph)
    }

    /// Checks every point of this shard, and gives the plan, its first flowgraph and its runs.
    pub(super) fn plan(&self) -> Result<(Plan, Flowgraph, Vec<Key>)> {
        let (&Options { seeds, shard, frames, skip_refused, .. }, points) =
            (self.options, self.grid.points());
        if points.saturating_mul(seeds as usize) > MAX_RUNS {
            return Err(Failure::bad_input(format!(
                "{points} points with {seeds} seeds are more than the limit of {MAX_RUNS} runs"
            )));
        }
        let (mut keys, mut refused, mut first, mut first_refusal) =
            (Vec::new(), Vec::new(), None, None);
        let mut files = BTreeMap::new();
        for point in 0..points {
            let own: Vec<_> = (1..=seeds)
                .map(|seed| (point, seed))
                .filter(|&key| shard.has(key, points))
                .collect();
            if own.is_empty() && first.is_some() {
                continue;
            }
            match self.flowgraph(point) {
                Ok(flowgraph) => {
                    hash_files(&flowgraph, &mut files)?;
                    first.get_or_insert(flowgraph);
                    keys.extend(own);
                }
                Err(failure) if skip_refused => {
                    tracing::warn!("left out {}", failure.message);
                    first_refusal.get_or_insert(failure);
                    refused.push(point);
                }
                Err(failure) => return Err(failure),
            }
        }
        let first =
            first.ok_or_else(|| first_refusal.expect("a point either runs or is refused"))?;
        // Every point gets its first seed early, so that a sweep that is cut off shows its shape.
        keys.sort_by_key(|&(point, seed)| (seed, point));
        let has_blanks = self.grid.axes.iter().flat_map(|axis| &axis.values).any(String::is_empty);
        let design = Design {
            version: VERSION.into(),
            flowgraph: first.to_string(),
            unvaried: self.unvaried().filter(|_| has_blanks),
            grid: self.grid.clone(),
            frames,
            warmup: self.options.warmup,
            fidelity: self.options.changes.fidelity.name().into(),
        };
        let title = stem(&self.options.flowgraph);
        Ok((
            Plan {
                format: FORMAT,
                title,
                design,
                keep: self.options.keep,
                seeds,
                shard,
                refused,
                files,
            },
            first,
            keys,
        ))
    }

    fn unvaried(&self) -> Option<String> {
        Some(self.draft.resolve().ok()?.to_string())
    }

    /// Why the runs of an earlier plan cannot be part of this one, if they cannot.
    pub(super) fn conflict(&self, earlier: &Plan, plan: &Plan) -> Option<String> {
        let (old, new) = (&earlier.design, &plan.design);
        let numbers = point_numbers(&new.grid);
        let moved = |point| numbers.get(&signature(old.grid.values(point))).copied();
        // A later release may spell out more defaults, so the stored text is resolved anew.
        let respelled = |text: &str| resolve_text(text).map(|it| it.to_string());
        let first = (0..old.grid.points()).find(|point| !earlier.refused.contains(point));
        let cause = if earlier.shard != plan.shard {
            "its --shard differs".into()
        } else if old.version != new.version {
            format!("hoplab {} made it", old.version)
        } else if old.fidelity != new.fidelity {
            format!("its --fidelity is {}", old.fidelity)
        } else if old.unusual_frames() != new.unusual_frames() {
            old.frames
                .map_or("it has no --frames".into(), |frames| format!("it has --frames {frames}"))
        } else if old.warmup != new.warmup {
            format!("it has --warmup {}", old.warmup)
        } else if !plan.keep.covers(earlier.keep) {
            format!("it has --keep {}", earlier.keep)
        } else if earlier.seeds > plan.seeds {
            format!("it has --seeds {}", earlier.seeds)
        } else if let Some((path, _)) = earlier
            .files
            .iter()
            .find(|(path, hash)| plan.files.get(*path).is_some_and(|now| now != *hash))
        {
            format!("{path} has changed since")
        } else if let Some(point) = (0..old.grid.points()).find(|&point| moved(point).is_none()) {
            format!("its point {} is not among these", old.grid.describe(point))
        } else if first
            .and_then(moved)
            .and_then(|point| respelled(&self.flowgraph(point).ok()?.to_string()))
            != respelled(&old.flowgraph)
            || old.unvaried.as_deref().is_some_and(|text| respelled(text) != self.unvaried())
        {
            "its flowgraph or its --set differs".into()
        } else {
            return None;
        };
        Some(cause)
    }
}
