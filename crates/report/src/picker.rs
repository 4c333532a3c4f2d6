//! Picks one packet that needed repair, as the example of a run.

use std::collections::BTreeMap;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Closure, Event, Field, Kind, Lane, Reception};
use hoplab_wire::{Direction, StationId};

use crate::ladder::{Entry, Ladder};

/// Whether it took no retry, whether the source had to repair it, and its rounds. The lower, the
/// better.
type Rank = (bool, bool, u32);
const BEST: Rank = (false, false, 2);

/// Keeps the events of the packets in flight, and of the best example so far.
pub(crate) struct Picker {
    /// In a group one relay makes up for another's failure, which is a repair without a retry.
    has_groups: bool,
    in_flight: BTreeMap<Lane, Vec<Entry>>,
    best: Option<(Rank, Vec<Entry>)>,
}

impl Picker {
    pub(crate) fn new(has_groups: bool) -> Self {
        Self { has_groups, in_flight: BTreeMap::new(), best: None }
    }

    pub(crate) fn add(&mut self, station: StationId, event: &Event) {
        if self.best.as_ref().is_some_and(|(rank, _)| *rank == BEST) {
            return;
        }
        let entry = || Entry { station, event: event.clone() };
        // A code names no packet. Which ones it served shows later.
        if matches!(event.kind, Kind::Request { .. } | Kind::Invite { .. }) {
            let uplink = self.in_flight.iter_mut().filter(|it| it.0.direction == Direction::Uplink);
            return uplink.for_each(|(_, entries)| entries.push(entry()));
        }
        let Some(lane) = event.kind.lane() else { return };
        if matches!(event.kind, Kind::Allocate { round: 1, .. }) {
            self.in_flight.entry(lane).or_default();
        }
        let Some(entries) = self.in_flight.get_mut(&lane) else { return };
        entries.push(entry());
        let Kind::Close { outcome, rounds, .. } = event.kind else { return };
        let entries = self.in_flight.remove(&lane).unwrap_or_default();
        let has_failure = || {
            let mut kinds = entries.iter().map(|it| &it.event.kind);
            kinds.any(|kind| matches!(kind, Kind::Receive { outcome: Reception::Failed, .. }))
        };
        if outcome == Closure::Acknowledged && (rounds > 1 || self.has_groups && has_failure()) {
            let rank = (rounds == 1, starts_only_at_source(&entries), rounds);
            if self.best.as_ref().is_none_or(|(best, _)| rank < *best) {
                self.best = Some((rank, entries));
            }
        }
    }

    pub(crate) fn draw(self, flowgraph: &Flowgraph) -> Option<String> {
        let (_, mut entries) = self.best?;
        entries.sort_by_key(|it| it.event.time_us);
        let lane = entries.iter().find_map(|it| it.event.kind.lane())?;
        let kinds: Vec<_> = entries.iter().map(|it| &it.event.kind).collect();
        let own = (0..entries.len()).filter(|&index| belongs(&kinds, index));
        let entries = own.map(|index| entries[index].clone()).collect();
        Some(Ladder::new(flowgraph, lane, entries)?.draw())
    }
}

fn starts_only_at_source(entries: &[Entry]) -> bool {
    let mut starts: Vec<_> = (entries.iter())
        .filter_map(|it| match it.event.kind {
            Kind::Allocate { round, first_hop, .. } => Some((round, first_hop)),
            _ => None,
        })
        .collect();
    starts.dedup_by_key(|(round, _)| *round);
    starts.iter().all(|start| start.1 == starts[0].1)
}

/// Whether an event is about this packet, and not about its channel's last or about another's code.
fn belongs(kinds: &[&Kind], index: usize) -> bool {
    let (before, after) = (&kinds[..index], &kinds[index + 1..]);
    let is_nak =
        |kind: &Kind| matches!(kind, Kind::Hear { field: Some(Field::Bitmap), word: Some(1), .. });
    // Whether the packet's next report comes from the relay that this code was given to.
    let brings_report = |code| {
        let reporter = after.iter().find_map(|kind| match kind {
            Kind::HearReport { relay, .. } => Some(*relay),
            _ => None,
        });
        let is_its = |cid| kinds.contains(&&Kind::Invite { cid, code });
        let mut round = before.iter().rev().take_while(|it| !matches!(it, Kind::Allocate { .. }));
        reporter.is_some_and(is_its) && round.any(|it| is_nak(it))
    };
    match *kinds[index] {
        Kind::Request { code, .. } | Kind::Invite { code, .. } => brings_report(code),
        Kind::Answer { field: Some(Field::Result), .. } => false,
        Kind::Answer { hop, field: Some(Field::Bitmap), .. } => {
            before.iter().any(|it| matches!(it, Kind::Send { hop: at, .. } if *at == hop))
        }
        Kind::Answer { field: Some(Field::Receipt), .. } => {
            before.iter().any(|it| matches!(it, Kind::Send { .. }))
        }
        _ => true,
    }
}
