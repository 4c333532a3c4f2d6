//! The programs `hoplab`, `bs`, `rs` and `ms`.
//!
//! `commands` parses the options and calls the other crates, and `ui` writes to the terminal.

mod commands;
mod ui;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};
use hoplab_experiment::Program;
use hoplab_flowgraph::role_name;
use hoplab_mac::Role;

use crate::commands::{
    bench, check, child, convert, curve, fetch, fit, manual, radios, replay, report, run, scan,
    station, sweep,
};

/// At burst fidelity the MACs' small messages are most of the work, and glibc's allocator would
/// take a sixth of the time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// IEEE 802.16j multi-hop HARQ over the air.
#[derive(Parser)]
#[command(name = "hoplab", version)]
enum Command {
    /// Run an experiment, with one process for each station or over a link model.
    Run(run::Options),
    /// Say what a flowgraph comes to: its zones, cells and sizes, and each flow's capacity.
    Check(check::Options),
    /// Print the JSON Schema of a flowgraph, with which an editor can complete one.
    Schema,
    /// Run a station again on its recording, or on any IQ file.
    Replay(replay::Options),
    /// Run an experiment for every combination of some values, and plot the results.
    Sweep(sweep::Options),
    /// Join the results of stations that ran apart, or of a sweep's shards, or draw one packet.
    Report(report::Options),
    /// Copy the recordings and logs that a run has left on its hosts.
    Fetch(fetch::Options),
    /// Find the 802.16e downlink frames in a recording, and decode their MAPs.
    Scan(scan::Options),
    /// Convert an IQ file to HDF5, cf32 or SigMF, by extension.
    Convert(convert::Options),
    /// Measure error rates against SNR in white noise.
    Curve(curve::Options),
    /// Measure the error curves of --fidelity burst on the modems, and print them as its table.
    Fit(fit::Options),
    /// Measure this computer's speed, and whether it keeps up with a flowgraph.
    Bench(bench::Options),
    /// List the SoapySDR radios, or check one against a flowgraph. Nothing is sent.
    Probe(radios::Options),
    /// Measure a radio's TX-to-RX delay through a cable loop with at least 30 dB of attenuation.
    Calibrate(radios::Options),
    /// Record a radio to a capture, for `scan`. Nothing is sent, so it needs no hardware time.
    Record(radios::RecordOptions),
    /// One of the processes that `run` starts.
    #[command(hide = true)]
    Child(child::Options),
    /// Write the man pages and shell completions.
    #[command(hide = true)]
    Manual(manual::Options),
}

/// Runs one of the four programs in a process that was started as `program`: that of a role, or else `hoplab`.
#[doc(hidden)]
pub fn hosted_main(role: Option<Role>, program: Program, arguments: Vec<OsString>) -> u8 {
    commands::OWN_PROGRAM.get_or_init(|| program);
    let code = match role {
        Some(role) => run_station(role, arguments),
        None => run_command(arguments),
    };
    (0..=u8::MAX).find(|&number| code == number.into()).unwrap_or(1)
}

/// The program `hoplab`.
#[doc(hidden)]
pub fn main() -> ExitCode {
    run_command(std::env::args_os().collect())
}

fn run_command(arguments: Vec<OsString>) -> ExitCode {
    let command = Command::parse_from(arguments);
    ui::start_logging();
    ui::exit_code(match command {
        Command::Run(options) => run::run(&options),
        Command::Check(options) => check::run(&options),
        Command::Schema => check::print_schema(),
        Command::Replay(options) => replay::run(&options),
        Command::Sweep(options) => sweep::run(&options),
        Command::Report(options) => report::run(&options),
        Command::Fetch(options) => fetch::run(&options),
        Command::Scan(options) => scan::run(&options),
        Command::Convert(options) => convert::run(&options),
        Command::Curve(options) => curve::run(&options),
        Command::Fit(options) => fit::run(&options),
        Command::Bench(options) => bench::run(&options),
        Command::Probe(options) => radios::probe(&options),
        Command::Calibrate(options) => radios::calibrate(&options),
        Command::Record(options) => radios::record(&options),
        Command::Child(options) => child::run(&options),
        Command::Manual(options) => {
            let [bs, rs, ms] = [Role::Base, Role::Relay, Role::Mobile].map(station_command);
            manual::run(&options, [Command::command(), bs, rs, ms])
        }
    })
}

fn station_command(role: Role) -> clap::Command {
    let about = match role {
        Role::Base => "Run the MR-BS of a flowgraph.",
        Role::Relay => "Run one relay of a flowgraph.",
        Role::Mobile => "Run one mobile of a flowgraph.",
    };
    station::Options::command().name(role_name(role)).about(about)
}

/// The program of one role.
#[doc(hidden)]
pub fn station_main(role: Role) -> ExitCode {
    run_station(role, std::env::args_os().collect())
}

fn run_station(role: Role, arguments: Vec<OsString>) -> ExitCode {
    let matches = station_command(role).get_matches_from(arguments);
    let options = station::Options::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    ui::start_logging();
    ui::exit_code(station::run(role, &options))
}
