//! `hoplab run`: starts every station of a flowgraph, shows their progress, and sums up.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use crossbeam_channel::{RecvTimeoutError, Sender, unbounded};
use hoplab_flowgraph::{BUILT_IN, Flowgraph};
use hoplab_wire::StationId;

use crate::child::{self, Message};
use crate::device::{air_parent, announce_delays, announce_limits};
use crate::failure::{Failure, Result};
use crate::manifest::Manifest;
use crate::options::Fidelity;
use crate::progress::Progress;
use crate::results::{Account, RESOLVED, Results, stem};
use crate::{burst, options, process};

/// Ten seconds, for an unpaced run that nothing else would end.
pub(crate) const DEFAULT_FRAMES: u64 = 2000;

/// Each is a process of about 50 MB.
const MAX_IQ_STATIONS: usize = 64;

#[derive(Args)]
pub(crate) struct Options {
    #[arg(default_value = BUILT_IN[0].0, help = format!("A TOML file, or one of: {}", BUILT_IN.map(|(name, _)| name).join(", ")))]
    flowgraph: PathBuf,
    #[command(flatten)]
    run: options::Run,
    #[command(flatten)]
    changes: options::Changes,
    #[command(flatten)]
    output: options::Output,
}

pub(crate) fn run(options: &Options) -> Result {
    let flowgraph = options.changes.load(&options.flowgraph)?.resolve()?;
    flowgraph.check_files(None)?;
    let is_burst = options.changes.fidelity == Fidelity::Burst;
    if is_burst {
        burst::check(&flowgraph, &options.run)?;
    } else {
        check_size(&flowgraph)?;
    }
    let (mut run, has_radios) = (options.run.clone(), check_radios(&flowgraph)?);
    if has_radios || run.realtime {
        announce_delays(&flowgraph);
    } else if !flowgraph.is_finite() {
        run.frames.get_or_insert(DEFAULT_FRAMES);
    }
    announce_limits(&flowgraph);
    let stop = process::stop_flag()?;
    let mut results =
        Results::prepare(&options.output, &stem(&options.flowgraph), &flowgraph, None, true)?;
    let resolved = results.folder.join(RESOLVED);
    fs::write(&resolved, flowgraph.to_string()).map_err(Failure::at(&resolved))?;
    if !is_burst || options.output.out.is_some() {
        results.begin(
            Manifest::new(
                &stem(&options.flowgraph),
                &flowgraph,
                run.seed,
                options.changes.fidelity.name(),
            ),
            None,
        )?;
    }
    if is_burst {
        return burst::run(&flowgraph, &run, &results, options.output.out.is_some(), &stop);
    }

    let (accounts, failure) = supervise(&flowgraph, &run, &results.folder, &stop)?;
    let concluded = if accounts.is_empty() {
        Ok(())
    } else {
        results.conclude(&accounts, run.frames.is_none())
    };
    failure.map_or(concluded, Err)
}

pub(crate) fn check_size(flowgraph: &Flowgraph) -> Result {
    match flowgraph.stations.len() {
        ..=MAX_IQ_STATIONS => Ok(()),
        count => Err(Failure::bad_input(format!(
            "one computer runs at most {MAX_IQ_STATIONS} stations over IQ, not {count}; use \
             --fidelity burst"
        ))),
    }
}

/// Whether the stations are on radios. Either all are, or none.
fn check_radios(flowgraph: &Flowgraph) -> Result<bool> {
    let stations = (0..flowgraph.stations.len()).map(StationId);
    match stations.clone().partition::<Vec<_>, _>(|&id| flowgraph.radio(id).is_some()) {
        (with, _) if with.is_empty() => Ok(false),
        (with, without) if !without.is_empty() => {
            let [with, without] = [with[0], without[0]].map(|id| flowgraph.name(id));
            Err(Failure::bad_input(format!(
                "{with} has a `radio` and {without} has none, so they cannot hear each other"
            )))
        }
        _ => Ok(stations
            .into_iter()
            .try_for_each(|id| flowgraph.check_may_send(id))
            .map(|()| true)?),
    }
}

/// Runs the stations to their ends. The first failure stops them all, and is the one reported.
pub(crate) fn supervise(
    flowgraph: &Flowgraph,
    run: &options::Run,
    out: &Path,
    stop: &AtomicBool,
) -> Result<(Vec<Account>, Option<Failure>)> {
    let air = (tempfile::tempdir_in(air_parent()))
        .map_err(|error| Failure::other(format!("cannot make a folder for the air: {error}")))?;
    let air = air.path();
    let (sender, messages) = unbounded();
    let (mut children, mut accounts, mut failure) = (Vec::new(), Vec::new(), None);
    for id in (0..flowgraph.stations.len()).map(StationId) {
        match child::command(flowgraph, id, run, air, out).and_then(|mut command| command.spawn()) {
            Ok(child) => children.push(listen(child, id, sender.clone())),
            Err(error) => {
                failure = failure.or(Some(Failure::other(format!(
                    "cannot start {}: {error}",
                    flowgraph.name(id)
                ))))
            }
        }
    }
    drop(sender);

    let mut progress = Progress::new(flowgraph, run.frames);
    loop {
        // On radios, nothing but this tells the others that the MR-BS has ended the run.
        let base = flowgraph.network.base();
        let is_over = run.frames.is_none()
            && flowgraph.radio(base).is_some()
            && accounts.iter().any(|it: &Account| it.id == base);
        if is_over || failure.is_some() || stop.load(Ordering::Relaxed) {
            children.iter_mut().for_each(|child| drop(child.stdin.take()));
        }
        let (id, result) = match messages.recv_timeout(process::TICK) {
            Ok((id, Message::Status(status))) => {
                progress.show(id, status);
                continue;
            }
            Ok((id, Message::Done(result))) => (id, *result),
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => break,
        };
        let own = result
            .as_ref()
            .map_or_else(|failure| Some(failure.clone()), |account| account.failure.clone());
        failure = failure.or(own.map(|own| Failure {
            message: format!("{}: {}", flowgraph.name(id), own.message),
            ..own
        }));
        accounts.extend(result);
    }
    progress.finish();
    // They have all closed their output, and said all there is to know.
    children.iter_mut().for_each(|child| drop(child.wait()));
    accounts.sort_by_key(|account| account.id);
    Ok((accounts, failure))
}

/// Passes on a station's messages. Their last is always `Done`.
fn listen(mut child: Child, id: StationId, messages: Sender<(StationId, Message)>) -> Child {
    let output = child.stdout.take().expect("the command pipes it");
    std::thread::spawn(move || {
        let lines = BufReader::new(output).split(b'\n').map_while(std::result::Result::ok);
        let died =
            Message::Done(Err(Failure::other("its process died before the end of the run")).into());
        for message in lines.filter_map(|line| serde_json::from_slice(&line).ok()).chain([died]) {
            let is_last = matches!(message, Message::Done(_));
            if messages.send((id, message)).is_err() || is_last {
                break;
            }
        }
    });
    child
}
