//! Draws the life of one packet as a ladder.

use std::borrow::Cow;
use std::fmt::Write;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Dummy, Event, Field, Kind, Network, Reception};
use hoplab_wire::{Cid, Codebook, Direction, StationId};

use crate::tracer::{Entry, Trace, Tracer};

const MIN_COLUMN: usize = 13;

pub(crate) struct Ladder<'a> {
    flowgraph: &'a Flowgraph,
    network: Cow<'a, Network>,
    direction: Direction,
    mobile: StationId,
    /// The stations on its way, from the MR-BS on.
    pub(crate) columns: Vec<StationId>,
    trace: &'a Trace,
}

pub(crate) struct Arrow {
    pub(crate) from: StationId,
    pub(crate) to: StationId,
    pub(crate) label: String,
    pub(crate) arrived: bool,
    pub(crate) note: String,
}

impl<'a> Ladder<'a> {
    pub(crate) fn new(flowgraph: &'a Flowgraph, trace: &'a Trace) -> Self {
        let network = &*flowgraph.network;
        let flow = &network.flows[trace.flow];
        let (direction, mobile) = (flow.direction, flow.mobile);
        let mut servers = trace.servers(network);
        servers.truncate(if network.has_active_set(mobile) { usize::MAX } else { 1 });
        let network = match servers.is_empty() {
            true => Cow::Borrowed(network),
            false => Cow::Owned(network.with_active_set(mobile, &servers)),
        };
        Self { flowgraph, direction, mobile, columns: network.carriers(flow), network, trace }
    }

    /// Each arrow with the entry of its sender, in order of time.
    pub(crate) fn rows(&self) -> impl Iterator<Item = (&Entry, Arrow)> {
        self.trace
            .entries
            .iter()
            .filter(|entry| self.columns.contains(&entry.station))
            .flat_map(|entry| self.arrows(entry).into_iter().map(move |arrow| (entry, arrow)))
    }

    /// As text, under a line that says what the packet was.
    pub(crate) fn draw(&self, fate: &str) -> String {
        let names: Vec<_> =
            self.columns.iter().map(|&station| self.flowgraph.name(station)).collect();
        let width = names.iter().map(|name| name.chars().count() + 1).fold(MIN_COLUMN, usize::max);
        let packet = self.trace.sn().map_or("A packet".into(), |sn| format!("Packet {sn}"));
        let lane = self
            .trace
            .kinds()
            .find_map(Kind::lane)
            .filter(|_| !self.trace.is_hopwise(&self.network));
        let channel =
            lane.map_or(String::new(), |lane| format!(", on HARQ channel {},", lane.acid.0));
        let header: String = names.iter().map(|name| format!("{name:width$} ")).collect();
        let mut text =
            format!("{packet}{channel} was {fate} like this:\n\n frame  {}\n", header.trim_end());
        for (entry, arrow) in self.rows() {
            let row = format!(
                "{:6}  |{}  {}",
                entry.event.frame.0,
                self.rungs(&arrow, width),
                arrow.note
            );
            writeln!(text, "{}", row.trim_end()).expect("a string takes any text");
        }
        text
    }

    fn rungs(&self, arrow: &Arrow, width: usize) -> String {
        let column = |station| self.columns.iter().position(|&it| it == station).unwrap_or(0);
        let (from, to, blank) = (column(arrow.from), column(arrow.to), " ".repeat(width) + "|");
        let length = (from.abs_diff(to) * (width + 1)).saturating_sub(2);
        let shaft = format!("{:-^length$}", format!(" {} ", arrow.label));
        let shaft = match (from < to, arrow.arrived) {
            (true, true) => shaft + ">",
            (true, false) => shaft + "X",
            (false, true) => format!("<{shaft}"),
            (false, false) => format!("X{shaft}"),
        };
        blank.repeat(from.min(to))
            + &shaft
            + "|"
            + &blank.repeat(self.columns.len() - 1 - from.max(to))
    }

    fn arrows(&self, entry: &Entry) -> Vec<Arrow> {
        let (from, own) = (entry.station, self.direction);
        let toward = |direction| self.receivers(from, direction).into_iter();
        let plain = |from, to, label: &str, note: String| Arrow {
            from,
            to,
            label: label.into(),
            arrived: true,
            note,
        };
        let each = |direction, label, note: &str| {
            toward(direction).map(|to| plain(from, to, label, note.into())).collect()
        };
        match entry.event.kind {
            Kind::Send { spid, .. } => {
                let label = spid.map_or("data".into(), |spid| format!("SPID {spid}"));
                // A roaming mobile's path may change during the life of a packet.
                let is_receiver = |to: &StationId| {
                    self.network.is_roaming(self.mobile)
                        && self.beside(entry, *to).any(|it| matches!(it, Kind::Receive { .. }))
                };
                let heard: Vec<_> = self.columns.iter().copied().filter(is_receiver).collect();
                let receivers = if heard.is_empty() { toward(own) } else { heard.into_iter() };
                receivers.map(|to| self.burst(entry, to, &label)).collect()
            }
            Kind::Dummy { pattern: Dummy::Amplify, .. } => {
                toward(own).map(|to| self.burst(entry, to, "amplified")).collect()
            }
            Kind::Dummy { pattern: Dummy::Skip, .. } => each(own, "skip", ""),
            Kind::Dummy { .. } => each(own, "pilots", ""),
            Kind::Answer { word, field, relay, .. } => self.answers(entry, (field, relay), word),
            Kind::Request { .. } if self.columns.contains(&from) => {
                each(Direction::Uplink, "code", "")
            }
            Kind::Invite { .. } => each(Direction::Downlink, "grant", "for the relay of that code"),
            Kind::HearReport { relay, .. } => {
                let note = format!("{} holds the packet", self.name(relay));
                vec![plain(self.columns[1], from, "report", note)]
            }
            Kind::Report { hop: 2.., .. } => each(Direction::Uplink, "report", ""),
            _ => Vec::new(),
        }
    }

    fn receivers(&self, from: StationId, direction: Direction) -> Vec<StationId> {
        let mut receivers = self.network.receivers(from, self.mobile, direction);
        receivers.retain(|it| self.columns.contains(it));
        receivers
    }

    fn name(&self, cid: Cid) -> &str {
        self.network.station(cid).map_or("a relay", |id| self.flowgraph.name(id))
    }

    /// What a station logged in the frame of an entry, about its channel.
    fn beside(&self, entry: &Entry, station: StationId) -> impl Iterator<Item = &Kind> {
        let (frame, lane) = (entry.event.frame, entry.event.kind.lane());
        let same = self
            .trace
            .entries
            .iter()
            .filter(move |it| (it.station, it.event.frame) == (station, frame));
        same.map(|it| &it.event.kind).filter(move |kind| kind.lane() == lane)
    }

    fn burst(&self, entry: &Entry, to: StationId, label: &str) -> Arrow {
        let result = self.beside(entry, to).find_map(|kind| match *kind {
            Kind::Receive { outcome, copies, .. } => Some((outcome, copies)),
            _ => None,
        });
        let is_refused = self.beside(entry, to).any(|kind| matches!(kind, Kind::Overflow { .. }));
        let note = match result {
            Some((Reception::Decoded, _)) if is_refused => "decoded, but the queue is full".into(),
            Some((Reception::Decoded, copies @ 2..)) => format!("decoded from {copies} copies"),
            Some((Reception::Decoded, _)) => "decoded".into(),
            Some(_) => "not decoded".into(),
            None => "missed".into(),
        };
        let arrived = matches!(result, Some((Reception::Decoded, _))) && !is_refused;
        Arrow { from: entry.station, to, label: label.into(), arrived, note }
    }

    /// One arrow for each station that listened for an answer, or else one that ends short.
    fn answers(
        &self,
        entry: &Entry,
        subject: (Option<Field>, Option<Cid>),
        word: u8,
    ) -> Vec<Arrow> {
        let is_in_map = matches!(subject.0, Some(Field::Bitmap | Field::Result));
        let direction = if is_in_map { Direction::Downlink } else { Direction::Uplink };
        // A mobile with several servers logs whose bitmap it read.
        let own = is_in_map.then(|| Network::basic_cid(entry.station)).or(subject.1);
        let heard_by = |to| {
            self.beside(entry, to).find_map(|kind| match *kind {
                Kind::Hear { word, field, relay, .. }
                    if field == subject.0 && [subject.1, own].contains(&relay) =>
                {
                    Some((to, word))
                }
                _ => None,
            })
        };
        let receivers = self.receivers(entry.station, direction);
        let mut hearings: Vec<_> = receivers.iter().filter_map(|&to| heard_by(to)).collect();
        if hearings.is_empty() {
            let sender = entry.event.kind.lane().and_then(|lane| self.network.station(lane.cid));
            let meant = sender.filter(|it| receivers.contains(it)).or(receivers.first().copied());
            hearings.extend(meant.map(|to| (to, None)));
        }
        let arrow = |(to, heard)| self.answer([entry.station, to], subject, word, heard);
        hearings.into_iter().map(arrow).collect()
    }

    fn answer(
        &self,
        [from, to]: [StationId; 2],
        (field, relay): (Option<Field>, Option<Cid>),
        word: u8,
        heard: Option<u8>,
    ) -> Arrow {
        let has_hop_codes = field.is_none()
            && from != self.mobile
            && self.network.features.codebook != Codebook::Ack
            && !self.trace.is_hopwise(&self.network);
        let name = |word| match (field, word) {
            (None, 2) if self.trace.is_hopwise(&self.network) => "no room".into(),
            (None, 3) if self.trace.is_hopwise(&self.network) => "ACK, wait".into(),
            (Some(Field::Status), _) => format!("report {word}"),
            (Some(Field::Dedicated), _) => format!("D = {word}"),
            (Some(Field::Recovery), _) => format!("R = {word}"),
            (Some(Field::Result), _) => "done".into(),
            _ if has_hop_codes || word > 1 => format!("C{word}"),
            (_, 0) => "ACK".into(),
            _ => "NAK".into(),
        };
        let names_a_hop =
            field == Some(Field::Status) && !self.trace.is_hopwise(&self.network) || has_hop_codes;
        let origin = relay.filter(|&relay| relay != Network::basic_cid(from));
        let note = match (heard, field, origin) {
            (None, ..) => "not heard".into(),
            (Some(other), ..) if other != word => format!("misread as {}", name(other)),
            (.., Some(origin)) => format!("from {}", self.name(origin)),
            _ if to != self.columns[0] || word == 0 => String::new(),
            (_, Some(Field::Dedicated), _) => "a watched relay failed".into(),
            (_, Some(Field::Recovery), _) => "the relay lacks the packet".into(),
            _ if names_a_hop && self.network.is_assisted(self.mobile) => {
                (if word == 1 { "both failed" } else { "only the relay has it" }).into()
            }
            _ if names_a_hop => format!("hop {word} failed"),
            _ => String::new(),
        };
        Arrow { from, to, label: name(word), arrived: heard.is_some(), note }
    }
}

/// The ladder of each packet in some events that did not simply go well.
pub fn troubled_ladders(flowgraph: &Flowgraph, events: &[(StationId, Event)]) -> Vec<String> {
    let (network, mut tracer) = (&*flowgraph.network, Tracer::default());
    let mut traces = Vec::new();
    events.iter().for_each(|(station, event)| traces.extend(tracer.add(network, *station, event)));
    traces.extend(tracer.finish(network));
    traces.retain(|it| it.has_failure() || it.has_retry() || !it.has_arrived(network));
    traces.sort_by_key(Trace::sn);
    let fate =
        |trace: &Trace| if trace.has_arrived(network) { "delivered" } else { "not delivered" };
    traces.iter().map(|trace| Ladder::new(flowgraph, trace).draw(fate(trace))).collect()
}
