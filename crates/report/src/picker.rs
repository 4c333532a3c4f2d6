//! Picks one packet that needed repair, as the example of a run.

use hoplab_mac::{Closure, Kind, Network};

use hoplab_wire::Direction;

use crate::tracer::Trace;

/// Whether it took no retry, whether the source had to repair it, and its rounds. The lower, the
/// better.
type Rank = (bool, bool, u32);

const BEST: Rank = (false, false, 2);
/// The example is the best among this many packets that needed repair.
const CANDIDATES: u32 = 1000;

#[derive(Default)]
pub(crate) struct Picker {
    best: Option<(Rank, Trace)>,
    candidates: u32,
}

impl Picker {
    /// Whether it has seen enough. Tracing every packet would cost a long run more than all the
    /// rest of its tally.
    pub(crate) fn is_content(&self) -> bool {
        self.candidates >= CANDIDATES || self.best.as_ref().is_some_and(|(rank, _)| *rank == BEST)
    }

    pub(crate) fn add(&mut self, network: &Network, trace: &Trace) {
        let rank = if trace.is_hopwise(network) {
            hopwise_rank(network, trace)
        } else {
            central_rank(network, trace)
        };
        let Some(rank) = rank.filter(|_| !self.is_content()) else { return };
        self.candidates += 1;
        if self.best.as_ref().is_none_or(|(best, _)| rank < *best) {
            self.best = Some((rank, trace.clone()));
        }
    }

    pub(crate) fn best(&self) -> Option<&Trace> {
        self.best.as_ref().map(|(_, trace)| trace)
    }
}

fn central_rank(network: &Network, trace: &Trace) -> Option<Rank> {
    let (outcome, rounds) = trace.closure()?;
    // In a group one relay makes up for another's failure, which is a repair without a retry.
    let has_groups = network.sites.iter().any(|site| site.parents.len() > 1);
    if outcome != Closure::Acknowledged || rounds == 1 && !(has_groups && trace.has_failure()) {
        return None;
    }
    let starts = trace.kinds().filter_map(|kind| match *kind {
        Kind::Allocate { round, first_hop, .. } => Some((round, first_hop)),
        _ => None,
    });
    let mut starts: Vec<_> = starts.collect();
    starts.dedup_by_key(|(round, _)| *round);
    Some((rounds == 1, starts.iter().all(|start| start.1 == starts[0].1), rounds))
}

fn hopwise_rank(network: &Network, trace: &Trace) -> Option<Rank> {
    let sends = trace.entries.iter().filter(|it| matches!(it.event.kind, Kind::Send { .. }));
    let senders: Vec<_> = sends.map(|it| it.station).collect();
    let again: Vec<_> = (1..senders.len())
        .filter(|&at| senders[..at].contains(&senders[at]))
        .map(|at| senders[at])
        .collect();
    let rank = (again.is_empty(), again.iter().all(|&it| it == senders[0]), 1 + again.len() as u32);
    // The first packets to an active set go before its members have joined.
    let roaming = network.sites[network.flows[trace.flow].mobile.0].roaming.as_ref();
    let is_early = roaming.is_some_and(|it| it.is_listed)
        && network.flows[trace.flow].direction == Direction::Uplink
        && trace.servers(network).len() < 2;
    (trace.has_failure() && trace.has_arrived(network) && !is_early).then_some(rank)
}
