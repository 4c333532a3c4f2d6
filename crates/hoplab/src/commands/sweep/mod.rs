//! `hoplab sweep`. Each run is what `hoplab run` would do, and is noted as soon as it ends.

mod grid;
mod kept;
mod plan;
mod points;
mod store;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use clap::{Args, value_parser};
use crossbeam_channel::unbounded;
use hoplab_experiment::folder::PARTS;
use hoplab_experiment::{Failure, Keep, Result};
use hoplab_report::Run;
use indicatif::{ProgressBar, ProgressStyle};
use tracing::subscriber::NoSubscriber;

use self::grid::{MAX_RUNS, Shard};
use self::plan::{Key, Request};
use self::store::Store;
pub(crate) use self::store::{is_in, merge};
use crate::commands::options::{Changes, MAX_FRAMES, count};
use crate::ui::stop_flag;

/// Where runs keep their files while they last.
const SCRATCH: &str = ".running";

#[derive(Args)]
pub(crate) struct Options {
    /// A TOML file, or the name of a built-in flowgraph.
    flowgraph: PathBuf,
    /// A key and its values, such as harq.scheme=end-to-end,hop-code or link.*.snr_db=0:10:2.
    #[arg(long, value_name = "KEY=V1,V2,...", required_unless_present = "points")]
    vary: Vec<String>,
    /// A CSV file with keys as headings, and a row for each point.
    #[arg(long, value_name = "FILE.csv")]
    points: Option<PathBuf>,
    /// Run each point with the seeds 1 to N.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count(1..=MAX_RUNS as u64))]
    seeds: u64,
    /// Do only the K-th of N shares. `hoplab report` joins their folders.
    #[arg(long, value_name = "K/N", default_value = "1/1")]
    shard: Shard,
    /// The length of each run, in frames of 5 ms, times phy.clock_divider [default: 2000, or until the files are through].
    #[arg(long, value_name = "N", value_parser = count(1..=MAX_FRAMES))]
    frames: Option<u64>,
    /// Leave what arrives in each run's first so many frames out of every figure.
    #[arg(long, value_name = "FRAMES", default_value_t = 0, value_parser = count(0..=MAX_FRAMES))]
    warmup: u64,
    /// What to keep of each run, from events, pcap, sdus and bursts.
    #[arg(long, value_name = "LIST", default_value = "none")]
    keep: Keep,
    /// Runs at a time [default: one for each core, or one on radios].
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Leave out the points that cannot run, such as a scheme on too many hops.
    #[arg(long)]
    skip_refused: bool,
    #[command(flatten)]
    changes: Changes,
    /// The folder for the results. A sweep that was cut off there goes on, and may be given more points or seeds.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Start again, and replace what is in that folder.
    #[arg(long)]
    force: bool,
}

/// Does one run. It has no result if it was stopped.
fn run_one(request: &Request, key: Key, scratch: &Path, stop: &AtomicBool) -> Result<Option<Run>> {
    let folder = tempfile::tempdir_in(scratch).map_err(Failure::at(scratch))?;
    let experiment = request.experiment(key, folder.path())?;
    // The summary holds the run's warnings, which the sweep gives once for all its runs.
    let concluded =
        tracing::subscriber::with_default(NoSubscriber::new(), || experiment.run(&mut (), stop));
    if stop.load(Ordering::Relaxed) {
        return Ok(None);
    }
    let run = concluded.and_then(|conclusion| match conclusion.failure {
        Some(failure) if !conclusion.lacks_only_a_station => Err(failure),
        _ => {
            let Options { out, keep, .. } = request.options;
            let rows = kept::collect(folder.path(), out, &request.grid, key, *keep)?;
            Ok(Some(Run { rows, ..conclusion.summary.into() }))
        }
    });
    run.map_err(|failure| Failure::other(format!("seed {}: {}", key.1, failure.message)))
}

pub(crate) fn run(options: &Options) -> Result {
    let request = Request::read(options)?;
    let (plan, first, keys) = request.plan()?;
    let (mut store, stop) = (Store::open(&request, plan, &first)?, stop_flag()?);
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
    let outcome = std::thread::scope(|scope| {
        let started = vec![results; request.jobs()].into_iter().try_for_each(|results| {
            let (waiting, request, scratch, stop) = (&waiting, &request, &scratch, &stop);
            let keys = waiting.iter().take_while(move |_| !stop.load(Ordering::Relaxed));
            let work = move || {
                keys.for_each(|key| _ = results.send((key, run_one(request, key, scratch, stop))))
            };
            std::thread::Builder::new()
                .spawn_scoped(scope, work)
                .map(drop)
                .map_err(Failure::no_thread)
        });
        let noted = started.and_then(|()| {
            done.iter().try_for_each(|(key, run)| {
                bar.inc(1);
                run.map_err(request.at(key.0))?.map_or(Ok(()), |run| store.add(key, run))
            })
        });
        noted.inspect_err(|_| stop.store(true, Ordering::Relaxed))
    });
    bar.finish_and_clear();
    // The stations of a sweep that was killed may still be writing there.
    let _ = fs::remove_dir_all(&scratch);
    let published = store.findings.publish(std::slice::from_ref(&options.out), &options.out);
    if published.is_ok() {
        // Their rows are in the tables now.
        let _ = fs::remove_dir_all(options.out.join(PARTS));
    }
    let is_whole = keys.iter().all(|key| store.findings.sweep.runs.contains_key(key));
    outcome.and(published)?;
    if is_whole {
        Ok(())
    } else {
        Err(Failure::other("the sweep was stopped; repeat the command to go on"))
    }
}
