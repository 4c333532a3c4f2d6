//! One station in a process of its own: `bs`, `rs` and `ms`, and `hoplab replay`.

use std::path::PathBuf;

use clap::{Args, Parser};
use hoplab_capture::Capture;
use hoplab_flowgraph::{Draft, Flowgraph, role_name};
use hoplab_mac::Role;
use hoplab_station::{Outcome, Station};
use hoplab_wire::StationId;
use indicatif::ProgressBar;

use crate::failure::{Failure, Result};
use crate::results::{Account, Results, stem};
use crate::{options, process};

#[derive(Parser)]
#[command(version)]
pub(crate) struct Options {
    /// A TOML file, or the name of a built-in flowgraph.
    flowgraph: PathBuf,
    /// Which station, if the flowgraph has several of this role.
    #[arg(long)]
    name: Option<String>,
    /// The folder through which stations hear each other [default: one for this user].
    #[arg(long, value_name = "DIR")]
    air: Option<PathBuf>,
    #[command(flatten)]
    run: options::Run,
    #[command(flatten)]
    changes: options::Changes,
    #[command(flatten)]
    output: options::Output,
}

#[derive(Args)]
pub(crate) struct ReplayOptions {
    /// A file that --record wrote.
    capture: PathBuf,
    #[command(flatten)]
    output: options::Output,
}

pub(crate) fn run(role: Role, options: &Options) -> Result {
    let (flowgraph, run) = (options.changes.load(&options.flowgraph)?, &options.run);
    let id = choose(&flowgraph, role, options.name.as_deref())
        .map_err(|cause| Failure::bad_input(format!("{}: {cause}", options.flowgraph.display())))?;
    flowgraph.check_files(Some(id))?;
    let (stop, stem) =
        (process::stop_flag()?, format!("{}-{}", stem(&options.flowgraph), flowgraph.name(id)));
    let results = Results::prepare(&options.output, &stem, &flowgraph, Some(id), run.record)?;

    let shared =
        || std::env::temp_dir().join(format!("hoplab-air-{}", rustix::process::getuid().as_raw()));
    let air = flowgraph.air(options.air.clone().unwrap_or_else(shared), run.seed, run.realtime);
    let mut station =
        Station::new(flowgraph.clone(), id, run.seed, results.folder.clone(), stop.clone());
    (station.frames, station.records, station.is_patient) = (run.frames, run.record, run.realtime);
    let outcome =
        watch(&station, || station.run(|| hoplab_radio::open_file_device(&air, id.0, stop)))?;
    results
        .conclude(&[Account::new(&station, outcome)], run.frames.is_none() && flowgraph.is_finite())
}

pub(crate) fn replay(options: &ReplayOptions) -> Result {
    let capture = Capture::open(&options.capture)?;
    let (header, file) = (capture.header(), options.capture.display());
    let flowgraph =
        Draft::parse(&format!("{file}, its flowgraph"), &header.flowgraph)?.resolve()?;
    let id = (flowgraph.station(&header.station)).ok_or_else(|| {
        Failure::bad_input(format!("{file}: its flowgraph has no station {:?}", header.station))
    })?;
    if capture.sample_rate() != flowgraph.fft.sample_rate() {
        return Err(Failure::bad_input(format!(
            "{file}: its sample rate is not that of its flowgraph"
        )));
    }
    let (stop, stem) = (process::stop_flag()?, format!("replay-{}", stem(&options.capture)));
    let results = Results::prepare(&options.output, &stem, &flowgraph, Some(id), false)?;

    let mut station =
        Station::new(flowgraph.clone(), id, header.seed, results.folder.clone(), stop);
    station.frames = header.frames;
    let outcome = watch(&station, || station.replay(&capture))?;
    results.conclude(&[Account::new(&station, outcome)], false)
}

fn choose(
    flowgraph: &Flowgraph,
    role: Role,
    name: Option<&str>,
) -> std::result::Result<StationId, String> {
    let own: Vec<_> = flowgraph.network.stations(role).collect();
    let (role, names) =
        (role_name(role), own.iter().map(|&id| flowgraph.name(id)).collect::<Vec<_>>().join(", "));
    match (name, &own[..]) {
        (_, []) => Err(format!("no station has role = {role:?}")),
        (None, &[only]) => Ok(only),
        (None, _) => {
            Err(format!("several stations have role = {role:?}; choose with --name from: {names}"))
        }
        (Some(name), _) => {
            (flowgraph.station(name).filter(|id| own.contains(id))).ok_or_else(|| {
                format!("no station with role = {role:?} is named {name:?}; choose from: {names}")
            })
        }
    }
}

/// Runs a station under a line that shows its state.
fn watch(
    station: &Station,
    run: impl FnOnce() -> std::result::Result<Outcome, hoplab_station::Error>,
) -> Result<Outcome> {
    let (line, name) = (ProgressBar::new_spinner(), station.flowgraph.name(station.id));
    let _span = tracing::info_span!("station", name).entered();
    let tick = || {
        let status = station.status();
        let seconds = status.samples as f64 / station.flowgraph.fft.sample_rate();
        line.set_message(format!("{name}  {seconds:.1} s  {:?}", status.state));
    };
    let outcome = process::with_ticks(tick, run);
    line.finish_and_clear();
    Ok(outcome?)
}
