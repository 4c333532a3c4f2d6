//! Picks one packet that needed repair, and draws its life as a ladder.

use std::collections::BTreeMap;
use std::fmt::Write;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Closure, Event, Kind, Lane, Reception};
use hoplab_wire::{Codebook, Direction, StationId};

const MIN_COLUMN: usize = 13;

/// Keeps the events of the packets in flight, and of the best example so far.
#[derive(Default)]
pub(crate) struct Picker {
    in_flight: BTreeMap<Lane, Vec<Event>>,
    /// With its rank: the lower, the better.
    best: Option<((bool, u32), Vec<Event>)>,
}

impl Picker {
    pub(crate) fn add(&mut self, event: &Event) {
        let Some(lane) = event.kind.lane() else { return };
        if matches!(event.kind, Kind::Allocate { round: 1, .. }) {
            self.in_flight.insert(lane, Vec::new());
        }
        let Some(events) = self.in_flight.get_mut(&lane) else { return };
        events.push(event.clone());
        let Kind::Close { outcome, rounds, .. } = event.kind else { return };
        let events = self.in_flight.remove(&lane).unwrap_or_default();
        let count =
            |wanted: fn(&Kind) -> bool| events.iter().filter(|event| wanted(&event.kind)).count();
        let by_relay = lane.direction == Direction::Downlink
            && count(|kind| matches!(kind, Kind::Allocate { first_hop: 2.., .. })) > 0;
        let rank = (!by_relay, rounds);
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
        let lane = events.first()?.kind.lane()?;
        let path = flowgraph.network.path(flowgraph.network.station(lane.cid)?);
        Some(Ladder { flowgraph, lane, path, events }.draw())
    }
}

struct Ladder<'a> {
    flowgraph: &'a Flowgraph,
    lane: Lane,
    path: Vec<StationId>,
    events: Vec<Event>,
}

struct Arrow {
    hop: u32,
    direction: Direction,
    label: String,
    arrived: bool,
    note: String,
}

impl Ladder<'_> {
    fn draw(&self) -> String {
        let names: Vec<_> = self.path.iter().map(|&station| self.flowgraph.name(station)).collect();
        let width = names.iter().map(|name| name.chars().count() + 1).fold(MIN_COLUMN, usize::max);
        let sn = self.events.iter().find_map(|event| {
            if let Kind::Offer { sn, .. } = event.kind { Some(sn) } else { None }
        });
        let packet = sn.map_or("A packet".into(), |sn| format!("Packet {sn}"));
        let header: String = names.iter().map(|name| format!("{name:width$} ")).collect();
        let mut text = format!(
            "{packet}, on HARQ channel {}, was repaired like this:\n\n frame  {}\n",
            self.lane.acid.0,
            header.trim_end()
        );
        for (event, arrow) in
            self.events.iter().filter_map(|event| Some((event, self.arrow(event)?)))
        {
            let rung = |hop| if hop == arrow.hop { arrow.shaft(width) } else { " ".repeat(width) };
            let rungs: Vec<_> = (1..self.path.len() as u32).map(rung).collect();
            let row = format!("{:6}  |{}|  {}", event.frame.0, rungs.join("|"), arrow.note);
            writeln!(text, "{}", row.trim_end()).expect("a string takes any text");
        }
        text
    }

    fn arrow(&self, event: &Event) -> Option<Arrow> {
        let same_frame = || {
            self.events.iter().filter(|other| other.frame == event.frame).map(|other| &other.kind)
        };
        match event.kind {
            Kind::Send { hop, .. } => {
                let result = same_frame().find_map(|kind| match *kind {
                    Kind::Receive { hop: at, outcome, copies, .. } if at == hop => {
                        Some((outcome, copies))
                    }
                    _ => None,
                });
                let note = match result {
                    Some((Reception::Decoded, copies @ 2..)) => {
                        format!("decoded from {copies} copies")
                    }
                    Some((Reception::Decoded, _)) => "decoded".into(),
                    Some(_) => "not decoded".into(),
                    None => "missed".into(),
                };
                let arrived = matches!(result, Some((Reception::Decoded, _)));
                Some(Arrow {
                    hop,
                    direction: self.lane.direction,
                    label: "data".into(),
                    arrived,
                    note,
                })
            }
            Kind::Answer { hop, word, .. } => {
                let heard = same_frame().find_map(|kind| match *kind {
                    Kind::Hear { hop: at, word, .. } if at == hop => word,
                    _ => None,
                });
                let note = match heard {
                    None => "not heard".into(),
                    Some(other) if other != word => {
                        format!("misread as {}", self.word_name(hop, other))
                    }
                    Some(code @ 1..) if hop == 1 && self.has_hop_codes(hop) => {
                        format!("hop {code} failed")
                    }
                    Some(_) => String::new(),
                };
                Some(Arrow {
                    hop,
                    direction: Direction::Uplink,
                    label: self.word_name(hop, word),
                    arrived: heard.is_some(),
                    note,
                })
            }
            _ => None,
        }
    }

    fn has_hop_codes(&self, hop: u32) -> bool {
        let harq = &self.flowgraph.network.harq;
        (hop as usize) < self.path.len() - 1 && harq.scheme.codebook(harq) != Codebook::Ack
    }

    fn word_name(&self, hop: u32, word: u8) -> String {
        match word {
            0 if !self.has_hop_codes(hop) => "ACK".into(),
            1 if !self.has_hop_codes(hop) => "NAK".into(),
            code => format!("C{code}"),
        }
    }
}

impl Arrow {
    fn shaft(&self, width: usize) -> String {
        let shaft = format!("{:-^1$}", format!(" {} ", self.label), width - 1);
        match (self.direction, self.arrived) {
            (Direction::Downlink, true) => shaft + ">",
            (Direction::Downlink, false) => shaft + "X",
            (Direction::Uplink, true) => format!("<{shaft}"),
            (Direction::Uplink, false) => format!("X{shaft}"),
        }
    }
}
