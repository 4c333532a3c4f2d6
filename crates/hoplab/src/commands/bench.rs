//! `hoplab bench`: the speed of the signal path, and whether it is enough for a flowgraph.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use clap::Args;
use hoplab_experiment::manifest::to_json;
use hoplab_experiment::{Account, Failure, Result, RunSettings, Supervisor, process};
use hoplab_flowgraph::Flowgraph;
use hoplab_measure::{WORKLOADS, Work};
use hoplab_station::DecodeLatency;
use serde::Serialize;

use super::{options, own_program};
use crate::ui::{Progress, print};

/// The workloads take turns, so that a busy moment of the machine spoils only one round of each.
const ROUNDS: usize = 20;
const ROUND_SECONDS: f64 = 0.025;
/// The length of each trial of a flowgraph, and the longest that it may take.
const FRAMES: u64 = 1200;
const PATIENCE: Duration = Duration::from_secs(9);

#[derive(Args)]
pub(crate) struct Options {
    /// Also find out whether this computer keeps up with this flowgraph. No radio is opened.
    flowgraph: Option<PathBuf>,
    #[command(flatten)]
    changes: options::Changes,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

/// How a flowgraph fared on the simulated air.
#[derive(Serialize)]
struct Trial {
    /// Air time over wall time, when nothing paces it.
    speed: f64,
    stations: Vec<Load>,
}

#[derive(Serialize)]
struct Load {
    name: String,
    /// Processor time over air time.
    cores: f64,
    /// In real time, if the speed allows that.
    decode_us: Option<DecodeLatency>,
}

pub(crate) fn run(options: &Options) -> Result {
    let load = |path| Ok::<_, Failure>(options.changes.load(path)?.resolve()?.without_radios());
    let flowgraph = options.flowgraph.as_deref().map(load).transpose()?;
    flowgraph.iter().try_for_each(|it| it.check_files(None))?;
    flowgraph.iter().try_for_each(Supervisor::check_size)?;
    if options.changes.fidelity == options::Fidelity::Burst {
        return Err(Failure::bad_input("bench measures the modems, which --fidelity burst omits"));
    }
    let speeds = WORKLOADS.iter().zip(best_speeds());
    let trial = flowgraph.as_ref().map(try_out).transpose()?;
    if options.json {
        let figures = speeds.map(|(it, speed)| (it.name.into(), speed.into()));
        let trial = trial.map(|trial| ("flowgraph".into(), serde_json::json!(trial)));
        return print(to_json(&figures.chain(trial).collect::<serde_json::Map<_, _>>())?);
    }
    print("Millions a second, on one core:")?;
    for (work, speed) in speeds {
        print(format!("{:>18} {speed:7.1} {:8} {}", work.name, work.unit, work.about))?;
    }
    match trial.zip(flowgraph) {
        Some((trial, flowgraph)) => print(trial.text(&flowgraph)),
        None => print("Name a flowgraph to see whether this computer keeps up with it."),
    }
}

/// In millions for each second of processor time.
fn best_speeds() -> [f64; WORKLOADS.len()] {
    let (mut works, mut best) = (WORKLOADS.map(|it| (it.prepare)()), [0.0_f64; WORKLOADS.len()]);
    for _ in 0..ROUNDS {
        works.iter_mut().zip(&mut best).for_each(|(work, best)| *best = best.max(speed(work)));
    }
    best.map(|speed| (speed / 1e5).round() / 10.0)
}

fn speed(work: &mut Work) -> f64 {
    let (start, mut units) = (process::cpu_seconds(), 0);
    loop {
        units += work();
        let seconds = process::cpu_seconds() - start;
        if seconds >= ROUND_SECONDS {
            return units as f64 / seconds;
        }
    }
}

fn try_out(flowgraph: &Flowgraph) -> Result<Trial> {
    let air_seconds = |it: &Account| it.status.samples as f64 / flowgraph.sample_rate();
    let (unpaced, wall_seconds) = run_briefly(flowgraph, false)?;
    let speed = unpaced.iter().map(air_seconds).fold(f64::INFINITY, f64::min) / wall_seconds;
    let paced = if speed > 1.0 { run_briefly(flowgraph, true)?.0 } else { Vec::new() };
    let load = |(index, account): (usize, &Account)| Load {
        name: account.summary.name.clone(),
        cores: account.summary.cpu_seconds / air_seconds(account),
        decode_us: paced.get(index).and_then(|it| it.latency),
    };
    Ok(Trial { speed, stations: unpaced.iter().enumerate().map(load).collect() })
}

/// The stations' accounts of a run whose files are not kept, and the seconds that it took.
fn run_briefly(flowgraph: &Flowgraph, realtime: bool) -> Result<(Vec<Account>, f64)> {
    let folder = tempfile::tempdir().map_err(Failure::at(&std::env::temp_dir()))?;
    let settings = RunSettings { frames: Some(FRAMES), realtime, ..RunSettings::default() };
    let supervisor = Supervisor {
        flowgraph,
        settings,
        program: &own_program(),
        policy: None,
        out: folder.path(),
    };
    let (started, stop) = (Instant::now(), AtomicBool::new(false));
    let (accounts, failure) = process::with_ticks(
        || stop.store(started.elapsed() > PATIENCE, Ordering::Relaxed),
        || supervisor.run(&mut Progress::new(flowgraph), &stop),
    )??;
    failure.map_or(Ok((accounts, started.elapsed().as_secs_f64())), Err)
}

impl Trial {
    fn text(&self, flowgraph: &Flowgraph) -> String {
        let row = |Load { name, cores, decode_us }: &Load| {
            let latency = decode_us.map_or(String::new(), |DecodeLatency { p50, p999 }| {
                format!(", and decodes a zone in {p50} µs, or 99.9 % of them in {p999} µs")
            });
            format!("{name:>16} takes {cores:.2} of a core{latency}\n")
        };
        let speed = self.speed;
        let together = if speed > 1.0 { "keeps up" } else { "does not keep up" };
        let latencies = self.stations.iter().filter_map(|it| Some(it.decode_us?.p999));
        let alone = match (self.stations.iter().all(|it| it.cores < 1.0), latencies.max()) {
            (false, _) => {
                let cure = hoplab_experiment::lighter_waveform(flowgraph)
                    .unwrap_or("use a faster computer");
                format!("One station can need over a core, so on a radio {cure}")
            }
            (true, Some(us)) if u64::from(us) >= flowgraph.lead_us.into() => {
                format!("One station keeps up with a radio, but raise phy.lead_us above {us}")
            }
            (true, _) => "One station keeps up with a radio".into(),
        };
        format!(
            "\nWith its share of the simulated air:\n{}\nWith all stations, this computer \
             {together}: it runs at {speed:.1} times real time.\n{alone}.",
            self.stations.iter().map(row).collect::<String>()
        )
    }
}
