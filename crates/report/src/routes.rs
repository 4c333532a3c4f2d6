//! The hops of a run, and the ones that each flow takes.

use std::mem;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Event, Flow, Kind, Network};
use hoplab_wire::{Direction, FrameNumber, StationId};

use crate::HopSummary;
use crate::hops::HopTally;

/// A flow's hops, by their indexes.
#[derive(Clone, Default)]
struct Route {
    hops: Vec<usize>,
    /// Those that it took before its mobile last moved, on which bursts may still be under way.
    earlier: Vec<usize>,
}

pub(crate) struct Routes {
    /// By station, whether its events are at hand.
    witnesses: Vec<bool>,
    /// Each hop's sender and receiver, in order of use.
    hops: Vec<([StationId; 2], HopTally)>,
    /// By flow.
    routes: Vec<Route>,
}

impl Routes {
    pub(crate) fn new(network: &Network, witnesses: Vec<bool>) -> Self {
        let mut this = Self {
            witnesses,
            hops: Vec::new(),
            routes: vec![Route::default(); network.flows.len()],
        };
        for (index, flow) in network.flows.iter().enumerate() {
            match &network.sites[flow.mobile.0].roaming {
                None => this.take(index, ways(network, flow)),
                // Logs of the first release do not say where such a mobile is.
                Some(roaming) if roaming.is_listed => this.follow(network, index, &roaming.servers),
                Some(_) => {}
            }
        }
        this
    }

    /// Gives a roaming mobile's flow the hops through its servers. Only the first serves a downlink.
    pub(crate) fn follow(&mut self, network: &Network, index: usize, servers: &[StationId]) {
        let flow = &network.flows[index];
        let count = if flow.direction == Direction::Downlink { 1 } else { servers.len() };
        let through = |&server: &StationId| ways(&network.with_fixed(flow.mobile, server), flow);
        self.take(index, servers[..count].iter().flat_map(through).collect());
    }

    fn take(&mut self, flow: usize, ways: Vec<[StationId; 2]>) {
        let mut hops = Vec::new();
        for ends in ways {
            let hop = self.hop(ends);
            hops.extend((!hops.contains(&hop)).then_some(hop));
        }
        let route = &mut self.routes[flow];
        let mut earlier = mem::replace(&mut route.hops, hops);
        earlier.append(&mut route.earlier);
        for hop in earlier.into_iter().filter(|&hop| self.witnesses[self.hops[hop].0[0].0]) {
            route.earlier.extend(
                (!route.hops.contains(&hop) && !route.earlier.contains(&hop)).then_some(hop),
            );
        }
    }

    fn hop(&mut self, ends: [StationId; 2]) -> usize {
        self.hops.iter().position(|(known, _)| *known == ends).unwrap_or_else(|| {
            self.hops.push((ends, HopTally::default()));
            self.hops.len() - 1
        })
    }

    pub(crate) fn end_warmup(&mut self) {
        self.hops.iter_mut().for_each(|(_, hop)| (hop.bursts, hop.failed) = (0, 0));
    }

    /// Takes in that a station sent or received one of a flow's bursts.
    pub(crate) fn add(&mut self, flow: usize, station: StationId, event: &Event) {
        let Route { hops, earlier } = &self.routes[flow];
        let is_sender = |hop: &&usize| self.hops[**hop].0[0] == station;
        let earlier = match event.kind {
            Kind::Send { .. } if earlier.is_empty() || hops.iter().any(|hop| is_sender(&hop)) => {
                &[]
            }
            Kind::Send { .. } => {
                earlier.iter().find(is_sender).map_or(&[][..], std::slice::from_ref)
            }
            _ => earlier,
        };
        for &hop in hops.iter().chain(earlier) {
            add_to_hop(&mut self.hops[hop], station, event, &self.witnesses);
        }
    }

    /// The same for a burst on a hop that may serve several flows.
    pub(crate) fn add_shared(&mut self, ends: [StationId; 2], station: StationId, event: &Event) {
        if let Some(hop) = self.hops.iter_mut().find(|(known, _)| *known == ends) {
            add_to_hop(hop, station, event, &self.witnesses);
        }
    }

    /// Whether the logs at hand can tell what became of a hop's bursts. A receiver alone cannot, if
    /// it does not know who sent them.
    fn knows(&self, index: usize) -> bool {
        let [from, to] = self.hops[index].0;
        let has_rival = |Route { hops, .. }: &Route| {
            hops.contains(&index)
                && hops.iter().any(|&other| other != index && self.hops[other].0[1] == to)
        };
        self.witnesses[to.0] && (self.witnesses[from.0] || !self.routes.iter().any(has_rival))
    }

    /// The hops that are known, given the frame in which each station stopped.
    pub(crate) fn finish(
        self,
        flowgraph: &Flowgraph,
        last_frames: &[Option<FrameNumber>],
    ) -> Vec<HopSummary> {
        let known: Vec<_> = (0..self.hops.len()).map(|index| self.knows(index)).collect();
        let heard =
            self.hops.into_iter().zip(known).filter_map(|(hop, is_known)| is_known.then_some(hop));
        let summary = |(ends, mut tally): ([StationId; 2], HopTally)| {
            // What was sent after its receiver had stopped is neither a success nor a failure.
            last_frames[ends[1].0].into_iter().for_each(|frame| tally.settle_before(frame));
            let [from, to] = ends.map(|end| flowgraph.name(end).into());
            HopSummary {
                from,
                to,
                bursts: tally.bursts,
                failed: tally.failed,
                unsent: tally.unsent,
            }
        };
        heard.map(summary).collect()
    }
}

/// The sender and the receiver of each of a flow's hops, from its source on.
fn ways(network: &Network, flow: &Flow) -> Vec<[StationId; 2]> {
    let (mut senders, carriers) = (network.carriers(flow), network.carriers(flow));
    if flow.direction == Direction::Uplink {
        senders.reverse();
    }
    let ways_from = |from| {
        network.receivers(from, flow.mobile, flow.direction).into_iter().map(move |to| [from, to])
    };
    senders.into_iter().flat_map(ways_from).filter(|[_, to]| carriers.contains(to)).collect()
}

fn add_to_hop(
    ([from, to], hop): &mut ([StationId; 2], HopTally),
    station: StationId,
    event: &Event,
    witnesses: &[bool],
) {
    match event.kind {
        Kind::Send { lane, .. } if *from == station => hop.add_sent(event.frame, lane),
        Kind::Receive { lane, outcome, .. } if *to == station => {
            hop.add_received(event.frame, lane, outcome, witnesses[from.0])
        }
        _ => {}
    }
}
