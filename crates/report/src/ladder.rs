//! Draws the life of one packet as a ladder.

use std::fmt::Write;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Dummy, Event, Field, Kind, Lane, Reception};
use hoplab_wire::{Codebook, Direction, StationId};

const MIN_COLUMN: usize = 13;

pub(crate) struct Ladder<'a> {
    pub(crate) flowgraph: &'a Flowgraph,
    pub(crate) lane: Lane,
    pub(crate) path: Vec<StationId>,
    /// In order of time.
    pub(crate) events: Vec<Event>,
}

struct Arrow {
    hop: u32,
    direction: Direction,
    label: String,
    arrived: bool,
    note: String,
}

impl Ladder<'_> {
    pub(crate) fn draw(&self) -> String {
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
        let plain = |hop, direction, label: &str, note: String| {
            Some(Arrow { hop, direction, label: label.into(), arrived: true, note })
        };
        match event.kind {
            Kind::Send { hop, spid, .. } => Some(self.burst(
                event,
                hop,
                spid.map_or("data".into(), |spid| format!("SPID {spid}")),
            )),
            Kind::Dummy { hop, pattern: Dummy::Amplify, .. } => {
                Some(self.burst(event, hop, "amplified".into()))
            }
            Kind::Dummy { hop, pattern, .. } => {
                let label = if pattern == Dummy::Skip { "skip" } else { "pilots" };
                plain(hop, self.lane.direction, label, String::new())
            }
            Kind::Answer { hop, word, field, .. } => Some(self.answer(event, hop, field, word)),
            Kind::Request { hop, .. } => plain(hop, Direction::Uplink, "code", String::new()),
            Kind::Invite { .. } => {
                plain(1, Direction::Downlink, "grant", "for the relay of that code".into())
            }
            Kind::HearReport { relay, .. } => {
                let relay = self.flowgraph.name(self.flowgraph.network.station(relay)?);
                plain(1, Direction::Uplink, "report", format!("{relay} holds the packet"))
            }
            Kind::Report { hop: hop @ 2.., .. } => {
                plain(hop, Direction::Uplink, "report", String::new())
            }
            _ => None,
        }
    }

    fn same_frame(&self, event: &Event) -> impl Iterator<Item = &Kind> {
        self.events.iter().filter(move |other| other.frame == event.frame).map(|other| &other.kind)
    }

    fn burst(&self, event: &Event, hop: u32, label: String) -> Arrow {
        let result = self.same_frame(event).find_map(|kind| match *kind {
            Kind::Receive { hop: at, outcome, copies, .. } if at == hop => Some((outcome, copies)),
            _ => None,
        });
        let is_refused = self.same_frame(event).any(|kind| matches!(kind, Kind::Overflow { .. }));
        let note = match result {
            Some((Reception::Decoded, _)) if is_refused => "decoded, but the queue is full".into(),
            Some((Reception::Decoded, copies @ 2..)) => format!("decoded from {copies} copies"),
            Some((Reception::Decoded, _)) => "decoded".into(),
            Some(_) => "not decoded".into(),
            None => "missed".into(),
        };
        let arrived = matches!(result, Some((Reception::Decoded, _))) && !is_refused;
        Arrow { hop, direction: self.lane.direction, label, arrived, note }
    }

    fn answer(&self, event: &Event, hop: u32, field: Option<Field>, word: u8) -> Arrow {
        let heard = self.same_frame(event).find_map(|kind| match *kind {
            Kind::Hear { hop: at, word, field: other, .. } if (at, other) == (hop, field) => word,
            _ => None,
        });
        let names_a_hop =
            field == Some(Field::Status) || field.is_none() && self.has_hop_codes(hop);
        let note = match (heard, field) {
            (None, _) => "not heard".into(),
            (Some(other), _) if other != word => {
                format!("misread as {}", self.word_name(hop, field, other))
            }
            _ if hop > 1 || word == 0 => String::new(),
            (_, Some(Field::Dedicated)) => "a watched relay failed".into(),
            (_, Some(Field::Recovery)) => "the relay lacks the packet".into(),
            _ if names_a_hop => format!("hop {word} failed"),
            _ => String::new(),
        };
        let is_in_map = matches!(field, Some(Field::Bitmap | Field::Result));
        let direction = if is_in_map { Direction::Downlink } else { Direction::Uplink };
        Arrow {
            hop,
            direction,
            label: self.word_name(hop, field, word),
            arrived: heard.is_some(),
            note,
        }
    }

    fn has_hop_codes(&self, hop: u32) -> bool {
        (hop as usize) < self.path.len() - 1
            && self.flowgraph.network.conduct.codebook != Codebook::Ack
    }

    fn word_name(&self, hop: u32, field: Option<Field>, word: u8) -> String {
        match (field, word) {
            (Some(Field::Status), _) => format!("report {word}"),
            (Some(Field::Dedicated), _) => format!("D = {word}"),
            (Some(Field::Recovery), _) => format!("R = {word}"),
            (Some(Field::Result), _) => "done".into(),
            (None, _) if self.has_hop_codes(hop) || word > 1 => format!("C{word}"),
            (_, 0) => "ACK".into(),
            _ => "NAK".into(),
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
