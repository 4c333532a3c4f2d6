//! The goodput that each flow of a flowgraph has alone, with no errors.
//!
//! Polls, descriptors, HARQ channels and each scheme's feedback all take their part of a frame, so
//! no formula is exact. The stations' own MACs are stepped over the link model instead.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hoplab_flowgraph::{Application, Flowgraph, Link, Traffic};
use hoplab_mac::{Adaptation, Event, Flow, Kind, Network};
use hoplab_station::{KeptLogs, Simulation, Status};
use hoplab_wire::StationId;

use crate::Result;

/// The frames that are counted: ten periods of the descriptors and ranging regions.
const COUNTED_FRAMES: i64 = 800;
/// After the last station has entered, link adaptation and the relays' queues need this long to settle.
const SETTLING_FRAMES: i64 = 400;
/// A network that has not entered by then is taken to carry nothing.
const MAX_FRAMES: u64 = 30_000;
/// An SNR at which no block of any MCS fails.
const FLAWLESS_DB: f64 = 40.0;

/// The capacity of each flow in bit/s: its goodput while it is always full, and the others are silent.
///
/// An adaptive flow gets what its links carry in white noise at their SNRs of time 0. A roaming
/// mobile is at its first server.
pub fn capacities(flowgraph: &Flowgraph) -> Result<Vec<f64>> {
    let traits: Vec<_> = (0..flowgraph.traffic.len()).map(|flow| traits(flowgraph, flow)).collect();
    let mut capacities = Vec::new();
    for (flow, own) in traits.iter().enumerate() {
        let alike = traits[..flow].iter().position(|other| other == own);
        capacities.push(match alike {
            Some(other) => capacities[other],
            None => goodput(&alone(flowgraph, flow), flow)?,
        });
    }
    Ok(capacities)
}

/// All that a flow's capacity depends on, so that a crowd of like flows is measured once.
fn traits(flowgraph: &Flowgraph, index: usize) -> impl PartialEq {
    let network = &flowgraph.network;
    let Flow { mobile, direction, profile, slots, adaptation, service, .. } = network.flows[index];
    let room = |&cell: &usize| (network.cells[cell].groups, network.cells[cell].uplink_slots());
    let rooms: Vec<_> = network.route(mobile).iter().map(room).collect();
    let senders: Vec<_> = network.groups(mobile).iter().map(Vec::len).collect();
    // Links decide an adaptive flow's MCS, and a relay's other flows the size of its bursts.
    let adaptive = (adaptation != Adaptation::None).then_some(mobile);
    let server = network.has_per_hop_harq().then(|| network.sites[mobile.0].parent());
    let sdu_bytes = flowgraph.applications[index].sdu_bytes.clone();
    (rooms, senders, adaptive, server, direction, profile, slots, service.arq, sdu_bytes)
}

/// The same frame and sizes with one flow full, the others silent, and nothing that causes errors.
fn alone(flowgraph: &Flowgraph, index: usize) -> Flowgraph {
    let (mut alone, network) = (flowgraph.clone(), &flowgraph.network);
    alone.faults.clear();
    alone.traffic.fill(Traffic::Backlogged);
    for (flow, application) in alone.applications.iter_mut().enumerate() {
        let start_s = if flow == index { 0.0 } else { f64::INFINITY };
        *application = Application { start_s, stop_s: None, peer: None, ..application.clone() };
    }
    let adapts = network.flows[index].adaptation != Adaptation::None;
    let carriers = network.carriers(&network.flows[index]);
    // In a world the other links would bring other cells' interference.
    alone.links.retain(|link| flowgraph.world.is_none() || flowgraph.serves(link));
    // A roaming mobile stays with its first server.
    let strays = |[server, mobile]: [StationId; 2]| {
        network.is_roaming(mobile)
            && !network.sites[mobile.0].parents.contains(&server)
            && network.announcer(mobile) != Some(server)
    };
    alone.links.retain(|&Link { between: [a, b], .. }| !strays([a, b]) && !strays([b, a]));
    for mobile in network.roaming_mobiles().filter(|_| network.is_transparent()) {
        alone.network =
            Arc::new(alone.network.with_fixed(mobile, network.sites[mobile.0].parents[0]));
    }
    for link in &mut alone.links {
        let mut flawless = Link::flawless(link.between, FLAWLESS_DB);
        if adapts && link.between.iter().all(|end| carriers.contains(end)) {
            (flawless.snr_db, flawless.reverse_offset_db) = (link.snr_db, link.reverse_offset_db);
        }
        *link = flawless;
    }
    let flows = &mut Arc::make_mut(&mut alone.network).flows;
    flows.iter_mut().for_each(|flow| flow.is_finite = false);
    flows[index].rate = None;
    alone
}

/// A dedicated channel doubles its blocks with each request, and each takes a cycle of its ACIDs.
fn growth_frames(network: &Network) -> i64 {
    let (dch, hops) = (network.harq.dch, network.cells.last().map_or(1, |cell| cell.hop));
    let frames = (3 + hops) * (30 + 2 * u32::from(dch.period) * u32::from(dch.acids));
    if network.features.has_dedicated_channels { frames.into() } else { 0 }
}

fn goodput(flowgraph: &Flowgraph, index: usize) -> Result<f64> {
    let (network, stop) = (&flowgraph.network, AtomicBool::new(false));
    let (is_complete, mut first_counted, mut bytes_counted) = (Cell::new(false), None, 0);
    let on_event = |_, event: &Event| {
        let Kind::SduDeliver { flow, bytes, .. } = event.kind else { return };
        if usize::from(flow) == index && is_complete.get() {
            let settled = event.frame.0 + SETTLING_FRAMES + growth_frames(network);
            match event.frame.0 - *first_counted.get_or_insert(settled) {
                ..0 => {}
                0..COUNTED_FRAMES => bytes_counted += bytes,
                COUNTED_FRAMES.. => stop.store(true, Ordering::Relaxed),
            }
        }
    };
    let on_status = |all: &[Status]| {
        is_complete.set(is_complete.get() || all[network.base().0].missing.is_none());
        Vec::new()
    };
    let (out, logs) = (PathBuf::new(), KeptLogs { events: false, packets: false });
    let frames = Some(MAX_FRAMES);
    Simulation {
        policy: &|_| None,
        flowgraph,
        seed: 1,
        frames,
        out,
        logs,
        warmup: 0,
        is_watched: false,
        stop: &stop,
    }
    .run(on_event, on_status)?;
    Ok(8.0 * bytes_counted as f64 / flowgraph.clock_divider.seconds(COUNTED_FRAMES as f64))
}
