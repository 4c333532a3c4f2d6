//! A run at burst fidelity: every station in the calling thread, over the link model.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Event, Kind};
use hoplab_station::{KeptLogs, Simulation, Status};
use hoplab_wire::StationId;

use crate::policy::DirectPolicy;
use crate::{
    Account, Conclusion, Failure, Observer, OutsidePolicy, Request, Result, Results, RunSettings,
    process,
};

/// Refuses what needs samples or a wall clock.
pub(crate) fn check(flowgraph: &Flowgraph, settings: RunSettings) -> Result {
    let mut stations = (0..flowgraph.stations.len()).map(StationId);
    let cause = match stations.find(|&id| flowgraph.radio(id).is_some()) {
        Some(id) => {
            format!("{} has a `radio`, but --fidelity burst sends no samples", flowgraph.name(id))
        }
        None if settings.record => "--record writes samples, but --fidelity burst has none".into(),
        None if settings.realtime => {
            "--realtime paces samples, but --fidelity burst has none".into()
        }
        None => return Ok(()),
    };
    Err(Failure::bad_input(format!("{cause}; leave out one or the other")))
}

pub(crate) fn run(
    flowgraph: &Flowgraph,
    settings: RunSettings,
    outside: Option<&Arc<dyn OutsidePolicy>>,
    results: &Results,
    observer: &mut dyn Observer,
    stop: &AtomicBool,
) -> Result<Conclusion> {
    let RunSettings { seed, frames, warmup, is_watched, .. } = settings;
    // Whoever watches follows the event logs.
    let logs =
        KeptLogs { events: settings.kept().events || is_watched, packets: settings.kept().pcap };
    let policy = &|station| {
        let (outside, own) = (outside?.clone(), flowgraph.network.harq.policy);
        Some(Box::new(DirectPolicy { outside, station, own }) as _)
    };
    let simulation = Simulation {
        policy,
        flowgraph,
        seed,
        frames,
        out: results.folder.clone(),
        logs,
        warmup,
        is_watched,
        stop,
    };
    let mut tables = results.tables()?;
    let mut tally = results.tally(|_| true).writing(&mut tables);
    observer.started(&results.folder, frames);
    let log = |station, event: &Event| {
        tally.add(station, event);
        if let (Some(policy), &Kind::SduDeliver { flow, bytes, .. }) = (outside, &event.kind) {
            policy.note_delivery(flow.into(), bytes);
        }
    };
    let mut shown = Instant::now();
    let show = |statuses: &[Status]| {
        if is_watched || shown.elapsed() >= process::TICK {
            shown = Instant::now();
            statuses
                .iter()
                .enumerate()
                .for_each(|(id, it)| observer.progressed(StationId(id), it.clone()));
        }
        let requests = std::iter::from_fn(|| observer.poll_request());
        let changes = requests.filter_map(|(station, request)| match request {
            Request::Change(change) => Some((station, change)),
            Request::Views => None,
        });
        changes.collect()
    };
    let outcomes = simulation.run(log, show);
    observer.stopped();
    let account = |(id, outcome)| {
        Account::new(flowgraph, StationId(id), outcome).sharing_with(flowgraph.stations.len())
    };
    let accounts: Vec<_> = outcomes?.into_iter().enumerate().map(account).collect();
    let summary = tally.finish(results.frames(&accounts));
    if is_watched {
        results.remove_unwanted_logs(&accounts)?;
    }
    let failure = tables.close().err().map(Failure::other);
    results.publish(summary, &accounts, results.seconds(), frames.is_none(), failure)
}
