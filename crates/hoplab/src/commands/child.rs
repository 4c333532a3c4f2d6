//! `hoplab child`: a station that `hoplab run` has started. It reports in lines of JSON.

use std::path::PathBuf;

use clap::Args;
use hoplab_experiment::{ChildMessage, ChildStation, Failure, Result};
use hoplab_wire::StationId;

use super::options;
use crate::ui::{print, stop_flag};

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

pub(crate) fn run(options: &Options) -> Result {
    let station = ChildStation {
        id: StationId(options.station),
        air: options.air.clone(),
        out: options.out.clone(),
        settings: options.run.settings(),
    };
    let report = |status| drop(send(&ChildMessage::Status(status)));
    send(&ChildMessage::Done(stop_flag().and_then(|stop| station.run(stop, report)).into()))
}

fn send(message: &ChildMessage) -> Result {
    print(serde_json::to_string(message).map_err(Failure::other)?)
}
