//! Picks one packet that needed repair, as the example of a run.

use std::collections::BTreeMap;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Closure, Event, Field, Kind, Lane};
use hoplab_wire::Direction;

use crate::ladder::Ladder;

/// Whether the source had to repair it, and its rounds. The lower, the better.
type Rank = (bool, u32);
const BEST: Rank = (false, 2);

/// Keeps the events of the packets in flight, and of the best example so far.
#[derive(Default)]
pub(crate) struct Picker {
    in_flight: BTreeMap<Lane, Vec<Event>>,
    best: Option<(Rank, Vec<Event>)>,
}

impl Picker {
    pub(crate) fn add(&mut self, event: &Event) {
        if self.best.as_ref().is_some_and(|(rank, _)| *rank == BEST) {
            return;
        }
        // A code names no packet. Which ones it served shows later.
        if matches!(event.kind, Kind::Request { .. } | Kind::Invite { .. }) {
            let uplink = self.in_flight.iter_mut().filter(|it| it.0.direction == Direction::Uplink);
            return uplink.for_each(|(_, events)| events.push(event.clone()));
        }
        let Some(lane) = event.kind.lane() else { return };
        if matches!(event.kind, Kind::Allocate { round: 1, .. }) {
            self.in_flight.insert(lane, Vec::new());
        }
        let Some(events) = self.in_flight.get_mut(&lane) else { return };
        events.push(event.clone());
        let Kind::Close { outcome, rounds, .. } = event.kind else { return };
        let events = self.in_flight.remove(&lane).unwrap_or_default();
        let mut lengths = events.iter().filter_map(|event| match event.kind {
            Kind::Allocate { bursts, .. } => Some(bursts),
            _ => None,
        });
        let whole = lengths.next();
        let rank = (lengths.all(|bursts| Some(bursts) == whole), rounds);
        if outcome == Closure::Acknowledged
            && rounds > 1
            && self.best.as_ref().is_none_or(|(best, _)| rank < *best)
        {
            self.best = Some((rank, events));
        }
    }

    pub(crate) fn draw(self, flowgraph: &Flowgraph) -> Option<String> {
        let (_, mut events) = self.best?;
        events.sort_by_key(|event| event.time_us);
        let lane = events.iter().find_map(|event| event.kind.lane())?;
        let path = flowgraph.network.path(flowgraph.network.station(lane.cid)?);
        let own = (0..events.len()).filter(|&index| belongs(&events, index));
        let events = own.map(|index| events[index].clone()).collect();
        Some(Ladder { flowgraph, lane, path, events }.draw())
    }
}

/// Whether an event is about this packet, and not about its channel's last or about another's code.
fn belongs(events: &[Event], index: usize) -> bool {
    let (before, after) = (&events[..index], &events[index + 1..]);
    let is_nak =
        |kind: &Kind| matches!(kind, Kind::Hear { field: Some(Field::Bitmap), word: Some(1), .. });
    // Whether the packet's next report comes from the relay that this code was given to.
    let brings_report = |code| {
        let reporter = after.iter().find_map(|event| match event.kind {
            Kind::HearReport { relay, .. } => Some(relay),
            _ => None,
        });
        let is_its = |cid| events.iter().any(|it| it.kind == Kind::Invite { cid, code });
        let mut round =
            before.iter().rev().take_while(|it| !matches!(it.kind, Kind::Allocate { .. }));
        reporter.is_some_and(is_its) && round.any(|it| is_nak(&it.kind))
    };
    match events[index].kind {
        Kind::Request { code, .. } | Kind::Invite { code, .. } => brings_report(code),
        Kind::Answer { field: Some(Field::Result), .. } => false,
        Kind::Answer { hop, field: Some(Field::Bitmap), .. } => {
            before.iter().any(|it| matches!(it.kind, Kind::Send { hop: at, .. } if at == hop))
        }
        _ => true,
    }
}
