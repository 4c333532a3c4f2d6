//! A sweep's folder: what was asked, the runs that are done, and what is made of them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use hoplab_experiment::manifest::{read_json, replace, write_json};
use hoplab_experiment::results::PAGE;
use hoplab_experiment::{Failure, Result};
use hoplab_report::{Axis, Metric, Run, Sweep};
use serde::{Deserialize, Serialize};

use super::grid::{MAX_RUNS, Shard};
use crate::ui::print;

const PLAN: &str = "sweep.json";
const JOURNAL: &str = "runs.jsonl";
pub(crate) const TABLE: &str = "results.csv";

/// A run's point and seed.
pub(super) type Key = (usize, u64);

/// What all the shards of a sweep, and all their sittings, have in common.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Design {
    pub(super) version: String,
    /// That of the first point.
    pub(super) flowgraph: String,
    pub(super) axes: Vec<Axis>,
    pub(super) frames: u64,
    pub(super) fidelity: String,
}

impl Design {
    pub(super) fn points(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).fold(1, usize::saturating_mul)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) format: u32,
    pub(super) title: String,
    pub(super) design: Design,
    pub(super) seeds: u64,
    pub(super) shard: Shard,
    /// The points of this shard that were left out, since they cannot run.
    pub(super) refused: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct Line {
    point: usize,
    seed: u64,
    run: Run,
}

pub(crate) fn is_in(folder: &Path) -> bool {
    folder.join(PLAN).exists()
}

/// The runs in a journal, and the length of its whole lines. A kill may have left half of one.
fn read_journal(folder: &Path) -> Result<(BTreeMap<Key, Run>, u64)> {
    let path = folder.join(JOURNAL);
    let bytes = fs::read(&path).map_err(Failure::at(&path))?;
    let whole = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
    let lines =
        bytes[..whole].split_inclusive(|&byte| byte == b'\n').zip(1..).map(|(line, number)| {
            let Line { point, seed, run } = serde_json::from_slice(line).map_err(|error| {
                Failure::bad_input(format!(
                    "{}:{number}: {error}; delete that line, and its run is done again",
                    path.display()
                ))
            })?;
            Ok(((point, seed), run))
        });
    Ok((lines.collect::<Result<_>>()?, whole as u64))
}

/// Runs, with the plan that they belong to.
pub(crate) struct Findings {
    plan: Plan,
    pub(super) sweep: Sweep,
}

impl Findings {
    fn new(plan: Plan, mut runs: BTreeMap<Key, Run>) -> Self {
        runs.retain(|&(point, seed), _| {
            point < plan.design.points() && (1..=plan.seeds).contains(&seed)
        });
        Self { sweep: Sweep { axes: plan.design.axes.clone(), runs }, plan }
    }

    /// Writes the table, the plots and the page.
    pub(crate) fn publish(&self, folder: &Path) -> Result {
        let (Plan { title, design, seeds, refused, .. }, done) =
            (&self.plan, self.sweep.runs.len());
        replace(&folder.join(TABLE), &self.sweep.csv())?;
        for metric in Metric::ALL {
            replace(
                &folder.join(metric.names()[0]).with_extension("svg"),
                self.sweep.plot(metric).svg().as_bytes(),
            )?;
        }
        let missing =
            (design.points().saturating_sub(refused.len()) * *seeds as usize).saturating_sub(done);
        let facts = [
            ("Seeds", format!("1 to {seeds}")),
            ("Frames", design.frames.to_string()),
            ("Fidelity", design.fidelity.clone()),
            ("hoplab", design.version.clone()),
        ];
        let page = self.sweep.page(
            title,
            &design.flowgraph,
            facts.map(|(name, value)| (name, Some(value))),
            missing,
        );
        replace(&folder.join(PAGE), page.as_bytes())?;
        let rest = if missing > 0 {
            format!(" {missing} more are other shards', or are still to be done.")
        } else {
            String::new()
        };
        print(format!(
            "{done} runs are in {}, with plots in {PAGE}.{rest}",
            folder.join(TABLE).display()
        ))
    }
}

/// Joins the shards of one sweep.
pub(crate) fn merge(folders: &[PathBuf]) -> Result<Findings> {
    let (mut merged, mut runs) = (None::<Plan>, BTreeMap::new());
    for folder in folders {
        let path = folder.join(PLAN);
        let plan: Plan = read_json(&path)?;
        if plan.design.axes.is_empty()
            || !(1..=MAX_RUNS).contains(&plan.design.points().saturating_mul(plan.seeds as usize))
        {
            return Err(Failure::bad_input(format!(
                "{}: not as hoplab wrote it: it has no runs, or too many",
                path.display()
            )));
        }
        let first = merged.get_or_insert_with(|| plan.clone());
        if first.design != plan.design {
            return Err(Failure::bad_input(format!(
                "{} and {} are not shards of one sweep",
                folders[0].display(),
                folder.display()
            )));
        }
        first.seeds = first.seeds.max(plan.seeds);
        first.refused.extend(plan.refused);
        first.refused.sort_unstable();
        first.refused.dedup();
        runs.extend(read_journal(folder)?.0);
    }
    Ok(Findings::new(merged.expect("at least one folder is required"), runs))
}

/// The folder of a sweep that is running. No other can have it meanwhile.
pub(super) struct Store {
    journal: File,
    path: PathBuf,
    pub(super) findings: Findings,
}

impl Store {
    /// Goes on with the same sweep, which may now have more seeds. Another is replaced if `force`.
    pub(super) fn open(folder: &Path, plan: Plan, force: bool) -> Result<Self> {
        fs::create_dir_all(folder).map_err(Failure::at(folder))?;
        let earlier = if is_in(folder) && !force {
            Some(read_json::<Plan>(&folder.join(PLAN))?)
        } else {
            None
        };
        match &earlier {
            Some(it)
                if (&it.design, it.shard) != (&plan.design, plan.shard)
                    || it.seeds > plan.seeds =>
            {
                return Err(Failure::bad_input(format!(
                    "{} holds another sweep, or another shard; repeat its command to go on with it, choose another --out, or replace it with --force",
                    folder.display()
                )));
            }
            None if !force => {
                let plots = Metric::ALL.map(|it| folder.join(it.names()[0]).with_extension("svg"));
                if let Some(path) = [TABLE, PAGE]
                    .map(|name| folder.join(name))
                    .into_iter()
                    .chain(plots)
                    .find(|it| it.exists())
                {
                    return Err(Failure::earlier_result(&path));
                }
            }
            _ => {}
        }
        let path = folder.join(JOURNAL);
        let journal =
            File::options().create(true).append(true).open(&path).map_err(Failure::at(&path))?;
        // Some network file systems have no locks, which must not stop a cluster's sweep.
        if let Err(fs::TryLockError::WouldBlock) = journal.try_lock() {
            return Err(Failure::bad_input(format!(
                "{}: another sweep is running there; give each shard its own --out",
                folder.display()
            )));
        }
        let (runs, length) =
            if earlier.is_some() { read_journal(folder)? } else { Default::default() };
        journal.set_len(length).map_err(Failure::at(&path))?;
        write_json(&folder.join(PLAN), &plan)?;
        Ok(Self { journal, path, findings: Findings::new(plan, runs) })
    }

    pub(super) fn add(&mut self, (point, seed): Key, run: Run) -> Result {
        let line = Line { point, seed, run };
        let text = serde_json::to_string(&line).map_err(Failure::other)? + "\n";
        self.journal.write_all(text.as_bytes()).map_err(Failure::at(&self.path))?;
        self.findings.sweep.runs.insert((point, seed), line.run);
        Ok(())
    }
}
