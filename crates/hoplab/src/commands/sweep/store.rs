//! A sweep's folder: what was asked, the runs that are done, and what is made of them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use hoplab_experiment::folder::{
    Claim, JOURNAL, PLAN, RUN_FOLDERS, TABLE, earlier_files, make_room, sweep_files, table_files,
    table_names,
};
use hoplab_experiment::manifest::{read_json, replace, write_json};
use hoplab_experiment::results::PAGE;
use hoplab_experiment::{Failure, Fidelity, Keep, Result, is_left_out_of_burst_model};
use hoplab_flowgraph::Flowgraph;
use hoplab_report::{Grid, Run, Sweep, conditions};
use serde::{Deserialize, Serialize};

use super::grid::{MAX_RUNS, point_numbers, signature};
use super::kept::Index;
use super::plan::{Key, Plan, Request};
use crate::ui::print;

/// One line of the journal.
#[derive(Serialize, Deserialize)]
struct Line<R> {
    point: usize,
    /// The point's keys and values, which stay the same when a sweep grows and its points are
    /// numbered anew. The first release did not write them.
    values: Option<BTreeMap<String, String>>,
    seed: u64,
    run: R,
}

fn journal_line(grid: &Grid, (point, seed): Key, run: &Run) -> String {
    let values = Some(grid.values(point).map(|(key, value)| (key.into(), value.into())).collect());
    serde_json::to_string(&Line { point, values, seed, run }).expect("a run is plain data") + "\n"
}

pub(crate) fn is_in(folder: &Path) -> bool {
    folder.join(PLAN).exists()
}

fn read_plan(folder: &Path) -> Result<Plan> {
    let path = folder.join(PLAN);
    let plan: Plan = read_json(&path)?;
    let grid = &plan.design.grid;
    if !grid.is_valid()
        || !(1..=MAX_RUNS).contains(&grid.points().saturating_mul(plan.seeds as usize))
    {
        return Err(Failure::bad_input(format!(
            "{}: not as hoplab wrote it: it has no runs, or too many",
            path.display()
        )));
    }
    Ok(plan)
}

/// The runs in the journal of a sweep over the grid `own`, by their points in the grid `wanted`.
/// Also the length of its whole lines, since a kill may have left half of one.
fn read_journal(folder: &Path, own: &Grid, wanted: &Grid) -> Result<(BTreeMap<Key, Run>, u64)> {
    let path = folder.join(JOURNAL);
    let bytes = fs::read(&path).map_err(Failure::at(&path))?;
    let whole = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
    let (numbers, mut runs) = (point_numbers(wanted), BTreeMap::new());
    for (line, number) in bytes[..whole].split_inclusive(|&byte| byte == b'\n').zip(1..) {
        let Line { point, values, seed, run } = serde_json::from_slice(line).map_err(|error| {
            Failure::bad_input(format!(
                "{}:{number}: {error}; delete that line, and its run is done again",
                path.display()
            ))
        })?;
        let point = match &values {
            Some(values) => {
                numbers.get(&signature(values.iter().map(|(key, it)| (&**key, &**it)))).copied()
            }
            None if point >= own.points() => None,
            None if own == wanted => Some(point),
            None => numbers.get(&signature(own.values(point))).copied(),
        };
        runs.extend(point.map(|point| ((point, seed), run)));
    }
    Ok((runs, whole as u64))
}

/// Runs, with the plan that they belong to.
pub(crate) struct Findings {
    plan: Plan,
    pub(super) sweep: Sweep,
}

impl Findings {
    fn new(plan: Plan, mut runs: BTreeMap<Key, Run>) -> Self {
        runs.retain(|(_, seed), _| (1..=plan.seeds).contains(seed));
        let (grid, conditions, own_warnings) =
            (plan.design.grid.clone(), String::new(), Vec::new());
        Self { sweep: Sweep { grid, runs, conditions, own_warnings }, plan }
    }

    fn frames(&self) -> String {
        let lengths = self.sweep.runs.values().map(|run| run.frames);
        match (lengths.clone().min(), lengths.max()) {
            (Some(least), Some(most)) if least < most => format!("{least} to {most}"),
            (_, most) => most.or(self.plan.design.frames).unwrap_or(0).to_string(),
        }
    }

    fn conditions(&self) -> String {
        let Plan { design, seeds, .. } = &self.plan;
        let keys: Vec<_> = design.grid.axes.iter().map(|axis| axis.key.as_str()).collect();
        let settings = design.first_flowgraph().map(|it| conditions(&it, &keys) + "; ");
        let model = format!("{} fidelity", design.fidelity);
        let runs = if *seeds == 1 { "1 seed".into() } else { format!("{seeds} seeds") };
        let warmup = (design.warmup > 0).then(|| format!(" less {} of warm-up", design.warmup));
        format!(
            "{}{model}, {runs} of {} frames{}",
            settings.unwrap_or_default(),
            self.frames(),
            warmup.unwrap_or_default()
        )
    }

    fn own_warnings(&self) -> Vec<String> {
        let Plan { design, refused, .. } = &self.plan;
        let is_ignored = |key: &&str| {
            design.fidelity == Fidelity::Burst.name()
                && key.rsplit('.').next().is_some_and(is_left_out_of_burst_model)
        };
        let ignored = design.grid.axes.iter().map(|axis| axis.key.as_str()).filter(is_ignored);
        let mut warnings: Vec<_> = ignored
            .map(|key| format!("--fidelity burst ignores {key}, so varying it changes nothing"))
            .collect();
        warnings.extend(refused.first().filter(|&&point| point < design.grid.points()).map(
            |&point| {
                format!(
                    "points that cannot run are left out: {} in all, the first at {}",
                    refused.len(),
                    design.grid.describe(point)
                )
            },
        ));
        let older = self.sweep.runs.values().filter(|run| run.warnings.is_none()).count();
        if (1..self.sweep.runs.len()).contains(&older) {
            warnings.push(format!("{older} runs are of an earlier release, whose figures may differ; --force does them again"));
        }
        warnings
    }

    pub(crate) fn keep(&self) -> Keep {
        self.plan.keep
    }

    /// Forgets the runs whose rows a folder lacks, so that they are done again.
    fn forget_runs_without_rows(&mut self, folder: &Path) {
        for table in table_names(self.plan.keep) {
            let index = Index::read(&[folder.into()], &self.sweep, table);
            let keys = self.sweep.runs.keys().copied();
            let lacking: Vec<_> = keys.filter(|&key| !index.has(&self.sweep, key)).collect();
            lacking.iter().for_each(|key| drop(self.sweep.runs.remove(key)));
        }
    }

    fn join_tables(&mut self, sources: &[PathBuf], folder: &Path) -> Result {
        for table in table_names(self.plan.keep) {
            let index = Index::read(sources, &self.sweep, table);
            index.write(folder, &self.sweep)?;
            let lacking =
                self.sweep.runs.keys().filter(|&&key| !index.has(&self.sweep, key)).count();
            self.sweep.own_warnings.extend((lacking > 0).then(|| {
                format!("{table} lacks the rows of {lacking} runs; repeat each shard's command with --keep {}", self.plan.keep)
            }));
        }
        Ok(())
    }

    /// Writes the tables, the plots and the page. The rows of SDUs and bursts come from `sources`.
    pub(crate) fn publish(&mut self, sources: &[PathBuf], folder: &Path) -> Result {
        (self.sweep.conditions, self.sweep.own_warnings) = (self.conditions(), self.own_warnings());
        self.join_tables(sources, folder)?;
        let (Plan { title, design, seeds, refused, .. }, done) =
            (&self.plan, self.sweep.runs.len());
        replace(&folder.join(TABLE), &self.sweep.csv())?;
        for (name, plot) in self.sweep.plots() {
            replace(&folder.join(name), plot.svg().as_bytes())?;
        }
        let missing = (design.grid.points().saturating_sub(refused.len()) * *seeds as usize)
            .saturating_sub(done);
        let facts = [
            ("Seeds", format!("1 to {seeds}")),
            ("Frames", self.frames()),
            ("Warm-up", design.warmup.to_string()),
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
        self.sweep.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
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
        let plan = read_plan(folder)?;
        let first = merged.get_or_insert_with(|| plan.clone());
        if first.design != plan.design {
            return Err(Failure::bad_input(format!(
                "{} and {} are not shards of one sweep",
                folders[0].display(),
                folder.display()
            )));
        }
        first.keep = if plan.keep.covers(first.keep) { plan.keep } else { first.keep };
        first.seeds = first.seeds.max(plan.seeds);
        first.refused.extend(plan.refused);
        first.refused.sort_unstable();
        first.refused.dedup();
        runs.extend(read_journal(folder, &plan.design.grid, &plan.design.grid)?.0);
    }
    Ok(Findings::new(merged.expect("at least one folder is required"), runs))
}

/// The folder of a sweep that is running. No other can have it meanwhile.
pub(super) struct Store {
    journal: File,
    path: PathBuf,
    _claim: Claim,
    pub(super) findings: Findings,
}

impl Store {
    /// Goes on with the same sweep, which may have grown. Other results go only with `--force`.
    pub(super) fn open(request: &Request, plan: Plan, first: &Flowgraph) -> Result<Self> {
        let (folder, force, grid) = (&request.options.out, request.options.force, &request.grid);
        fs::create_dir_all(folder).map_err(Failure::at(folder))?;
        let (_claim, path) = (Claim::take(folder, None)?, folder.join(JOURNAL));
        let earlier = (is_in(folder) && !force).then(|| read_plan(folder)).transpose()?;
        if let Some(cause) = earlier.as_ref().and_then(|earlier| request.conflict(earlier, &plan)) {
            return Err(Failure::bad_input(format!(
                "{} holds another sweep, or another shard: {cause}; repeat its command, with more points or seeds if you like, choose another --out, or replace it with --force",
                folder.display()
            )));
        }
        let mut journal = earlier.as_ref().map(|_| lock_journal(&path)).transpose()?;
        let runs = match (earlier, &journal) {
            (Some(earlier), Some(file)) => {
                let (mut runs, mut length) = read_journal(folder, &earlier.design.grid, grid)?;
                // Only doing the runs again can give logs that were not kept.
                if !earlier.keep.covers(Keep { sdus: false, bursts: false, ..plan.keep }) {
                    (runs, length) = Default::default();
                }
                file.set_len(length).map_err(Failure::at(&path))?;
                if earlier.design.grid != *grid {
                    let lines: String =
                        runs.iter().map(|(&key, run)| journal_line(grid, key, run)).collect();
                    replace(&path, lines.as_bytes())?;
                    journal = None;
                }
                runs
            }
            _ => {
                let _held = path.exists().then(|| lock_journal(&path)).transpose()?;
                let mut stale = [sweep_files(folder), earlier_files(folder)?].concat();
                stale.extend(table_files(folder, plan.keep));
                stale.extend(plan.keep.has_logs().then(|| folder.join(RUN_FOLDERS)));
                make_room(&stale, force, first)?;
                File::create(&path).map_err(Failure::at(&path))?;
                BTreeMap::new()
            }
        };
        let journal = journal.map_or_else(|| lock_journal(&path), Ok)?;
        write_json(&folder.join(PLAN), &plan)?;
        let mut findings = Findings::new(plan, runs);
        findings.forget_runs_without_rows(folder);
        Ok(Self { journal, path, _claim, findings })
    }

    pub(super) fn add(&mut self, key: Key, run: Run) -> Result {
        let line = journal_line(&self.findings.sweep.grid, key, &run);
        self.journal.write_all(line.as_bytes()).map_err(Failure::at(&self.path))?;
        self.findings.sweep.runs.insert(key, run);
        Ok(())
    }
}

/// Opens the journal for more lines. Its lock holds between hosts, which a folder's may not.
fn lock_journal(path: &Path) -> Result<File> {
    let journal =
        File::options().create(true).append(true).open(path).map_err(Failure::at(path))?;
    // Some network file systems have no locks, which must not stop a cluster's sweep.
    match journal.try_lock() {
        Err(fs::TryLockError::WouldBlock) => Err(Failure::bad_input(format!(
            "{}: another sweep is writing there; give each shard its own --out",
            path.display()
        ))),
        _ => Ok(journal),
    }
}
