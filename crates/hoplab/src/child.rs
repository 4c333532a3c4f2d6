//! A station that `hoplab run` has started, and the lines of JSON in which it reports.
//!
//! It stops when its standard input closes, so it never outlives the program that started it.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering;

use clap::Args;
use hoplab_flowgraph::{Draft, Flowgraph, role_name};
use hoplab_station::{Station, Status};
use hoplab_wire::StationId;
use serde::{Deserialize, Serialize};

use crate::device::Device;
use crate::failure::{Failure, Result, print};
use crate::results::{Account, RESOLVED};
use crate::{options, process};

#[derive(Args)]
pub(crate) struct Options {
    #[arg(long)]
    station: usize,
    #[arg(long)]
    air: PathBuf,
    #[arg(long)]
    out: PathBuf,
    #[command(flatten)]
    run: options::Run,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    Status(Status),
    Done(Box<Result<Account>>),
}

/// The command that starts a station. It is this same program, which cannot be missing or stale.
pub(crate) fn command(
    flowgraph: &Flowgraph,
    id: StationId,
    run: &options::Run,
    air: &Path,
    out: &Path,
) -> io::Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg0(role_name(flowgraph.network.sites[id.0].role));
    command.args(["child", "--station", &id.0.to_string(), "--seed", &run.seed.to_string()]);
    command.arg("--air").arg(air).arg("--out").arg(std::path::absolute(out)?);
    command.args(run.frames.map(|frames| format!("--frames={frames}")));
    command.args(run.realtime.then_some("--realtime")).args(run.record.then_some("--record"));
    // In a group of its own, Ctrl-C cannot kill it before it is ready to close its files.
    command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped());
    Ok(command)
}

pub(crate) fn run(options: &Options) -> Result {
    send(&Message::Done(run_station(options).into()))
}

fn send(message: &Message) -> Result {
    print(serde_json::to_string(message).map_err(Failure::other)?)
}

fn run_station(options: &Options) -> Result<Account> {
    let (stop, id, run) = (process::stop_flag()?, StationId(options.station), &options.run);
    let flowgraph = Draft::open(&options.out.join(RESOLVED))?.resolve()?;
    let site = flowgraph.network.sites.get(id.0).ok_or(Failure::bad_input("no such station"))?;
    name_process(role_name(site.role));
    let _span = tracing::info_span!("station", name = flowgraph.name(id)).entered();
    let watched = stop.clone();
    std::thread::spawn(move || {
        // An error on the pipe means what its end means.
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        watched.store(true, Ordering::Relaxed);
    });

    let device = Device::new(&flowgraph, id, &options.air, run)?;
    let mut station = Station::new(flowgraph, id, run.seed, options.out.clone(), stop.clone());
    // A radio may take many seconds to open.
    let is_patient =
        station.flowgraph.radio(id).is_some_and(|radio| !hoplab_radio::is_virtual(&radio.args));
    (station.frames, station.records, station.is_patient) = (run.frames, run.record, is_patient);
    let tick = || drop(send(&Message::Status(station.status())));
    let outcome = process::with_ticks(tick, || station.run(|| device.open(stop)))?;
    Ok(Account::new(&station.flowgraph, id, outcome))
}

/// Makes `top` show the role. It is only a courtesy.
fn name_process(name: &str) {
    #[cfg(target_os = "linux")]
    let _ = std::ffi::CString::new(name).map(|name| rustix::thread::set_name(&name));
}
