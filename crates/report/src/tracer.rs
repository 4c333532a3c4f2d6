//! Gathers the events of each packet.
//!
//! Under central HARQ a packet keeps one channel all along its path. Where HARQ ends at each hop,
//! a `send` event names the packets that its channel carries from then on.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use hoplab_mac::{Closure, Event, Field, Flow, HarqProcessId, Kind, Label, Network, Reception};
use hoplab_wire::{Direction, FrameNumber, StationId};

/// An event, with the station that logged it.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) station: StationId,
    pub(crate) event: Event,
}

/// The life of one packet, in order of time.
#[derive(Clone)]
pub(crate) struct Trace {
    pub(crate) flow: usize,
    pub(crate) entries: Vec<Entry>,
    /// Whether the run ended first.
    pub(crate) is_open: bool,
}

impl Trace {
    fn on_lane(
        network: &Network,
        lane: HarqProcessId,
        entries: Vec<Entry>,
        is_open: bool,
    ) -> Option<Self> {
        let named = entries
            .iter()
            .find_map(|it| if let Kind::Offer { flow, .. } = it.event.kind { flow } else { None });
        Some(Self {
            flow: network.named_flow(lane.cid, lane.direction, named)?.0,
            entries,
            is_open,
        })
    }

    pub(crate) fn kinds(&self) -> impl Iterator<Item = &Kind> {
        self.entries.iter().map(|it| &it.event.kind)
    }

    /// Whether its HARQ ends at each hop.
    pub(crate) fn is_hopwise(&self, network: &Network) -> bool {
        network.has_per_hop_harq_on(network.flows[self.flow].direction)
    }

    /// The servers of a roaming mobile that the packet met: the deepest first, and of those the busiest.
    pub(crate) fn servers(&self, network: &Network) -> Vec<StationId> {
        let site = &network.sites[network.flows[self.flow].mobile.0];
        let entries = |id: StationId| self.entries.iter().filter(|it| it.station == id).count();
        let mut servers: Vec<_> = site
            .roaming
            .iter()
            .flat_map(|it| &it.servers)
            .copied()
            .filter(|&id| entries(id) > 0)
            .collect();
        servers.sort_by_key(|&id| Reverse((network.depth(id), entries(id))));
        servers
    }

    pub(crate) fn sn(&self) -> Option<u64> {
        self.kinds()
            .find_map(|kind| if let Kind::Offer { sn, .. } = *kind { Some(sn) } else { None })
    }

    pub(crate) fn has_failure(&self) -> bool {
        self.kinds().any(|kind| matches!(kind, Kind::Receive { outcome: Reception::Failed, .. }))
    }

    pub(crate) fn has_retry(&self) -> bool {
        self.kinds().any(|kind| matches!(kind, Kind::Close { rounds: 2.., .. }))
    }

    /// The sender of each of its bursts that was a retransmission.
    pub(crate) fn retransmitters(&self, network: &Network) -> impl Iterator<Item = StationId> {
        let flow = &network.flows[self.flow];
        // An assisting relay sends only what the source has sent in vain.
        let first_sender = network.has_assistance().then(|| flow.ends(network)[0]);
        let sends = self.entries.iter().filter(|it| matches!(it.event.kind, Kind::Send { .. }));
        let senders = sends.map(|entry| entry.station);
        senders.clone().enumerate().filter_map(move |(index, sender)| {
            let is_again = senders.clone().take(index).any(|earlier| earlier == sender);
            (is_again || first_sender.is_some_and(|source| source != sender)).then_some(sender)
        })
    }

    pub(crate) fn has_arrived(&self, network: &Network) -> bool {
        let [_, sink] = network.flows[self.flow].ends(network);
        self.entries.iter().any(|it| {
            it.station == sink
                && matches!(it.event.kind, Kind::Receive { outcome: Reception::Decoded, .. })
        })
    }

    /// How its central scheduler left it, and after how many rounds.
    pub(crate) fn closure(&self) -> Option<(Closure, u32)> {
        self.kinds().find_map(|kind| {
            if let Kind::Close { outcome, rounds, .. } = *kind {
                Some((outcome, rounds))
            } else {
                None
            }
        })
    }
}

/// A packet that some station still holds, or did until just now.
struct Open {
    trace: Trace,
    is_at_source: bool,
    relays: i32,
    last: FrameNumber,
}

type Name = (Direction, Label);

#[derive(Default)]
pub(crate) struct Tracer {
    on_lane: BTreeMap<HarqProcessId, Vec<Entry>>,
    open: BTreeMap<Name, Open>,
    /// By hop and channel, the frame of the last burst and its packets.
    carried: BTreeMap<(u32, HarqProcessId), (FrameNumber, Vec<Label>)>,
    /// Those that nobody holds, each with the frame by which their last answers have come.
    ending: VecDeque<(FrameNumber, Name)>,
    done: Vec<Trace>,
}

impl Tracer {
    /// Takes in an event, and gives the packets whose lives are then over.
    pub(crate) fn add(
        &mut self,
        network: &Network,
        station: StationId,
        event: &Event,
    ) -> impl Iterator<Item = Trace> + use<'_> {
        let entry = || Entry { station, event: event.clone() };
        // An event without a channel matters to the uplink, or to both directions alike.
        let direction = event.kind.lane().map_or(Direction::Uplink, |lane| lane.direction);
        if network.has_per_hop_harq_on(direction) {
            self.add_hopwise(network, station, event, entry);
        } else {
            self.add_central(network, event, entry);
        }
        self.done.drain(..).map(in_order)
    }

    /// The packets whose lives had not been given out by the end.
    pub(crate) fn finish(self, network: &Network) -> impl Iterator<Item = Trace> {
        let central = self
            .on_lane
            .into_iter()
            .filter_map(|(lane, entries)| Trace::on_lane(network, lane, entries, true));
        let hopwise = self
            .open
            .into_values()
            .map(|it| Trace { is_open: it.is_at_source || it.relays > 0, ..it.trace });
        central.chain(hopwise).map(in_order)
    }

    fn add_central(&mut self, network: &Network, event: &Event, entry: impl Fn() -> Entry) {
        // A code names no packet. Which ones it served shows later.
        if matches!(event.kind, Kind::Request { .. } | Kind::Invite { .. }) {
            let uplink = self.on_lane.iter_mut().filter(|it| it.0.direction == Direction::Uplink);
            return uplink.for_each(|(_, entries)| entries.push(entry()));
        }
        let Some(lane) = event.kind.lane() else { return };
        if matches!(event.kind, Kind::Allocate { round: 1, .. }) {
            self.on_lane.entry(lane).or_default();
        }
        let Some(entries) = self.on_lane.get_mut(&lane) else { return };
        entries.push(entry());
        if matches!(event.kind, Kind::Close { .. }) {
            let mut entries = self.on_lane.remove(&lane).unwrap_or_default();
            // A bitmap of this frame is read only later, and would seem not to have been heard.
            entries.retain(|it| {
                it.event.frame < event.frame
                    || !matches!(it.event.kind, Kind::Answer { field: Some(Field::Bitmap), .. })
            });
            self.done.extend(Trace::on_lane(network, lane, entries, false));
        }
    }

    fn add_hopwise(
        &mut self,
        network: &Network,
        station: StationId,
        event: &Event,
        entry: impl Fn() -> Entry,
    ) {
        let flow = |(direction, Label { cid, flow, .. }): Name| {
            network.named_flow(cid, direction, flow).map(|it| it.0)
        };
        if let Kind::Offer { lane, sn, flow: index, .. } = event.kind {
            let name = (lane.direction, Label { cid: lane.cid, sn: sn as u16, flow: index });
            let open = |flow| Open {
                trace: Trace { flow, entries: Vec::new(), is_open: false },
                is_at_source: true,
                relays: 0,
                last: event.frame,
            };
            self.open.extend(flow(name).map(|flow| (name, open(flow))));
        }
        for name in self.names(network, station, event) {
            let Some(open) = self.open.get_mut(&name) else { continue };
            let flow: &Flow = &network.flows[open.trace.flow];
            match event.kind {
                Kind::Take { .. } => open.relays += 1,
                Kind::Drop { .. } if station != flow.ends(network)[0] => open.relays -= 1,
                Kind::Drop { .. } => open.is_at_source = false,
                Kind::Close { lane, .. } if lane.cid == name.1.cid => {
                    open.is_at_source &= network.source_closes_packets(flow)
                }
                _ => {}
            }
            open.trace.entries.push(entry());
            open.last = open.last.max(event.frame);
            if !open.is_at_source && open.relays <= 0 {
                self.ending.push_back((open.last + network.delays.uplink_ack + 1, name));
            }
        }
        while let Some(&(_, name)) = self.ending.front().filter(|it| it.0 < event.frame) {
            self.ending.pop_front();
            if self.open.get(&name).is_some_and(|it| it.relays <= 0) {
                self.done.extend(self.open.remove(&name).map(|it| it.trace));
            }
        }
    }

    /// The packets that an event is about.
    fn names(&mut self, network: &Network, station: StationId, event: &Event) -> Vec<Name> {
        let (lane, hop) = match event.kind {
            Kind::Offer { lane, sn, flow, .. } => {
                return vec![(lane.direction, Label { cid: lane.cid, sn: sn as u16, flow })];
            }
            Kind::Take { direction, cid, sn, flow } | Kind::Drop { direction, cid, sn, flow } => {
                return vec![(direction, Label { cid, sn, flow })];
            }
            Kind::Send { lane, hop, .. }
            | Kind::Receive { lane, hop, .. }
            | Kind::Answer { lane, hop, .. }
            | Kind::Hear { lane, hop, .. } => (lane, hop),
            Kind::Overflow { lane } | Kind::Combine { lane, .. } => (lane, network.depth(station)),
            Kind::Close { lane, .. } => (lane, network.depth(station) + 1),
            _ => return Vec::new(),
        };
        // An uplink channel has its sender's CID, and so is on one hop.
        let key = (if lane.direction == Direction::Downlink { hop } else { 0 }, lane);
        if let Kind::Send { carries, .. } = &event.kind {
            self.carried.insert(key, (event.frame, carries.clone()));
        }
        let is_its = |sent: FrameNumber| match event.kind {
            Kind::Receive { .. } => sent == event.frame,
            Kind::Answer { field: Some(Field::Bitmap), .. }
            | Kind::Hear { field: Some(Field::Bitmap), .. } => {
                sent + network.delays.uplink_ack == event.frame
            }
            _ => true,
        };
        let labels = self.carried.get(&key).filter(|it| is_its(it.0)).map_or(&[][..], |it| &it.1);
        labels.iter().map(|&label| (lane.direction, label)).collect()
    }
}

fn in_order(mut trace: Trace) -> Trace {
    trace.entries.sort_by_key(|it| it.event.time_us);
    let kinds: Vec<_> = trace.kinds().collect();
    let mut is_own =
        (0..kinds.len()).map(|index| belongs(&kinds, index)).collect::<Vec<_>>().into_iter();
    trace.entries.retain(|_| is_own.next() == Some(true));
    trace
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
