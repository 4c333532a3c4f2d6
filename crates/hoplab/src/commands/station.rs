//! One station in a process of its own: `bs`, `rs` and `ms`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Parser;
use hoplab_experiment::manifest::Manifest;
use hoplab_experiment::results::stem;
use hoplab_experiment::{
    Account, Device, Failure, Fidelity, Result, Results, announce_delays, announce_limits,
    clear_abandoned_air, default_air,
};
use hoplab_mac::Role;
use hoplab_station::Tun;

use super::options;
use crate::ui::{show_conclusion, stop_flag, watch};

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
    let (path, run) = (&options.flowgraph, options.run.settings());
    run.check_warmup()?;
    if run.kept().has_tables() {
        return Err(Failure::bad_input(
            "--keep sdus and bursts join several stations' logs; keep the events, and then use `hoplab report DIR... --keep sdus,bursts`",
        ));
    }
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
    let (stop, stem) = (stop_flag()?, format!("{}-{}", stem(path), flowgraph.name(id)));
    let output = options.output.destination();
    let page = options.run.live_page(&stem, &flowgraph, Some(id))?;
    let mut results = Results::prepare(&output, &stem, &flowgraph, Some(id), run)?;
    results.begin(
        Manifest::new(&self::stem(path), &flowgraph, run, Fidelity::Iq).dated(is_paced),
        Some(id),
    )?;
    announce_limits(&flowgraph);
    clear_abandoned_air();
    if is_paced {
        announce_delays(&flowgraph);
    }

    let mut station = run.station(flowgraph.clone(), id, results.folder.clone(), stop.clone());
    (station.is_patient, station.tun) = (is_paced, tun);
    let outcome = watch(&station, is_paced, page, || station.run(|| device.open(stop)));
    let outcome = outcome.inspect_err(|_| results.abandon())?;
    let is_open_ended = run.frames.is_none() && flowgraph.is_finite();
    let conclusion =
        results.conclude(&[Account::new(&flowgraph, id, outcome)], is_open_ended, None)?;
    show_conclusion(conclusion, options.output.json)
}
