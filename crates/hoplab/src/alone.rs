//! One station in a process of its own: `bs`, `rs` and `ms`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Parser;
use hoplab_mac::Role;
use hoplab_station::{Outcome, Station, Tun};
use indicatif::{ProgressBar, ProgressStyle};

use crate::device::{Device, announce_delays, announce_limits, default_air};
use crate::failure::{Failure, Result};
use crate::manifest::Manifest;
use crate::results::{Account, Results, stem};
use crate::status::StatusLine;
use crate::{options, process};

#[derive(Parser)]
#[command(version)]
pub(crate) struct Options {
    /// A TOML file, or the name of a built-in flowgraph.
    flowgraph: PathBuf,
    #[command(flatten)]
    choice: options::Choice,
    /// The folder through which stations hear each other [default: one for this user].
    #[arg(long, value_name = "DIR", conflicts_with = "radio")]
    air: Option<PathBuf>,
    /// Carry IP packets through a new TUN interface of this name.
    #[arg(long, value_name = "NAME", num_args = 0..=1, default_missing_value = "hoplab0")]
    tun: Option<String>,
    #[command(flatten)]
    run: options::Run,
    #[command(flatten)]
    changes: options::Changes,
    #[command(flatten)]
    output: options::Output,
}

pub(crate) fn run(role: Role, options: &Options) -> Result {
    if options.changes.fidelity == options::Fidelity::Burst {
        return Err(Failure::bad_input(
            "--fidelity burst runs all stations in one process; use `hoplab run --fidelity burst`",
        ));
    }
    let (path, run) = (&options.flowgraph, &options.run);
    let (flowgraph, id) = options.choice.resolve(options.changes.load(path)?, path, Some(role))?;
    flowgraph.check_files(Some(id))?;
    flowgraph.check_may_send(id)?;
    let is_paced = run.realtime || flowgraph.radio(id).is_some();
    let tun = options.tun.as_deref().map(|name| match role {
        Role::Relay => Err(Failure::bad_input(
            "--tun is for the MR-BS and mobiles; a relay has no flows of its own",
        )),
        _ if !is_paced => {
            Err(Failure::bad_input("--tun needs a radio, or --realtime on every station"))
        }
        _ => Ok(Arc::new(Tun::open(name, &flowgraph, id)?)),
    });
    let tun = tun.transpose()?;
    let device =
        Device::new(&flowgraph, id, &options.air.clone().unwrap_or_else(default_air), run)?;
    let (stop, stem) = (process::stop_flag()?, format!("{}-{}", stem(path), flowgraph.name(id)));
    let mut results = Results::prepare(&options.output, &stem, &flowgraph, Some(id), true)?;
    results.begin(Manifest::new(&self::stem(path), &flowgraph, run.seed, "iq"), Some(id))?;
    announce_limits(&flowgraph);
    if is_paced {
        announce_delays(&flowgraph);
    }

    let mut station =
        Station::new(flowgraph.clone(), id, run.seed, results.folder.clone(), stop.clone());
    (station.frames, station.records, station.is_patient, station.tun) =
        (run.frames, run.record, is_paced, tun);
    let outcome = watch(&station, is_paced, || station.run(|| device.open(stop)));
    let outcome = outcome.inspect_err(|_| results.abandon())?;
    results.conclude(
        &[Account::new(&flowgraph, id, outcome)],
        run.frames.is_none() && flowgraph.is_finite(),
    )
}

/// Runs a station under its status line. Without a terminal, a paced one logs that line instead:
/// when there is news, but not more than once a second, and every five seconds.
pub(crate) fn watch(
    station: &Station,
    is_paced: bool,
    run: impl FnOnce() -> std::result::Result<Outcome, hoplab_station::Error>,
) -> Result<Outcome> {
    let style =
        ProgressStyle::with_template("{prefix}  {wide_msg}").expect("the template is valid");
    let (bar, name) =
        (ProgressBar::no_length().with_style(style), station.flowgraph.name(station.id));
    let _span = tracing::info_span!("station", name).entered();
    let (mut line, mut logged, mut ticks) =
        (StatusLine::new(&station.flowgraph, station.id), String::new(), 0);
    let tick = || {
        line.update(station.status());
        let (headline, figures) = (line.headline(), line.figures());
        ticks += 1;
        if is_paced
            && bar.is_hidden()
            && (ticks >= 50 || headline != logged && (ticks >= 10 || logged.is_empty()))
        {
            tracing::info!("{name}: {figures}  {headline}");
            (logged, ticks) = (headline.clone(), 0);
        }
        bar.set_prefix(format!("{name}  {figures}\n"));
        bar.set_message(headline);
    };
    let outcome = process::with_ticks(tick, run);
    bar.finish_and_clear();
    Ok(outcome?)
}
