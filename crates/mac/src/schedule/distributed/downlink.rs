//! The downlink of one hop under distributed scheduling: a server's queues, and its HARQ to the
//! next station.
//!
//! A relay whose queue is filling answers C3, and its parent then keeps one packet under way. If the
//! queue is full it answers C2, and that packet is offered again at no cost to its budget.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, BurstOutcome, BurstResult, Direction, FrameNumber, HarqChannelId, StationId,
};

use super::Hop;
use crate::calendar::Calendar;
use crate::config::BurstFormat;
use crate::flow::QueuedPacket;
use crate::harq::{ACK, NAK, Packet, Payload, Receiver, Transmitter};
use crate::output::Output;
use crate::schedule::capacity::hop_capacity;
use crate::schedule::central::CentralScheduler;
use crate::schedule::map_builder::CellMap;
use crate::schedule::map_history::Feedback;
use crate::schedule::turns::{Candidate, Contenders, Retry};
use crate::{Closure, FlowId, HarqProcessId, Kind, Network};

const NO_ROOM: u8 = 2;
const CROWDED: u8 = 3;
/// A refused packet has crossed its hop, and is given up only after this many budgets more.
const REFUSED_BUDGETS: u32 = 8;
const DOWN: Direction = Direction::Downlink;

/// One flow on its way through this server.
#[derive(Clone)]
struct Route {
    flow: FlowId,
    next: StationId,
    format: BurstFormat,
    /// The packets a frame that it could send on this hop, if it were alone.
    capacity: f32,
    /// At a relay, the packets that wait, by rising sequence number.
    waiting: VecDeque<QueuedPacket>,
    /// Whether the next station has asked for one packet at a time.
    is_crowded: bool,
    /// When the next station last answered.
    heard: FrameNumber,
    harq: Transmitter,
}

impl Route {
    /// Queues a packet from the parent if there is room, and gives the answer.
    fn take(&mut self, packet: QueuedPacket, network: &Network, out: &mut Output) -> u8 {
        if self.waiting.len() >= network.queue_length() {
            return NO_ROOM;
        }
        packet.log_take(DOWN, out);
        let sn = |packet: &QueuedPacket| packet.payload.labels[0].sn;
        let before =
            self.waiting.iter().rposition(|it| sn(&packet).wrapping_sub(sn(it)) as i16 >= 0);
        self.waiting.insert(before.map_or(0, |place| place + 1), packet);
        if self.waiting.len() > crowd(network) { CROWDED } else { ACK }
    }

    /// A channel for a new packet, if the next station should have room for one.
    fn free_channel(&self, network: &Network) -> Option<Acid> {
        let window = match self.is_crowded {
            _ if self.next == network.flows[self.flow.0].mobile => usize::MAX,
            true => 1,
            false => network.queue_length() - crowd(network),
        };
        self.harq.free_channel().filter(|_| self.harq.packets().len() < window)
    }

    /// Ends a round by the word that answered it, or by silence.
    fn conclude(&mut self, acid: Acid, word: Option<u8>, network: &Network, out: &mut Output) {
        let Some(packet) = self.harq.get_mut(acid) else { return };
        let due = packet.sent_in + network.delays.ack + network.delays.retransmission;
        self.heard = word.map_or(self.heard, |_| out.frame);
        self.is_crowded =
            matches!(word, Some(NO_ROOM | CROWDED)) || self.is_crowded && word != Some(ACK);
        match word {
            Some(ACK | CROWDED) => return self.harq.close(acid, Closure::Acknowledged, out),
            Some(NO_ROOM) => {
                (packet.spid, packet.budget) = (0, REFUSED_BUDGETS * network.harq.max_transmissions)
            }
            Some(NAK) => packet.spid = (packet.spid + 1) % 4,
            _ => {}
        }
        self.harq.handle_failure(acid, due, out);
    }
}

/// A queue is crowded with more packets than this. The rest of it is for those under way.
fn crowd(network: &Network) -> usize {
    network.queue_length() / 4
}

#[derive(Clone)]
pub(crate) struct DownlinkScheduler {
    network: Arc<Network>,
    routes: Vec<Route>,
    /// The ACK channels that later MAPs must have, each with its cell.
    ack_channels: Calendar<(usize, HarqChannelId)>,
    /// A relay's answers to its parent.
    pub(crate) receiver: Receiver,
}

impl DownlinkScheduler {
    pub(super) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let depth = network.depth(station) as usize;
        let routes = network.flows.iter().enumerate().filter_map(|(index, flow)| {
            let path = (network.is_distributed() && flow.direction == DOWN)
                .then(|| network.path(flow.mobile))
                .filter(|path| path.get(depth) == Some(&station))?;
            Some(Route {
                flow: FlowId(index),
                next: path[depth + 1],
                format: flow.usual_format(),
                capacity: hop_capacity(network, flow, path[depth + 1]),
                waiting: VecDeque::new(),
                is_crowded: false,
                heard: FrameNumber(0),
                harq: network.transmitter(DOWN, flow.mobile),
            })
        });
        let (ack_channels, receiver) = (Calendar::default(), Receiver::new(network.delays.ack));
        Self { network: network.clone(), routes: routes.collect(), ack_channels, receiver }
    }

    pub(super) fn payloads(&self) -> impl Iterator<Item = &Payload> {
        self.routes.iter().flat_map(|route| {
            let sent = route.harq.packets().iter().map(|packet| &packet.payload);
            sent.chain(route.waiting.iter().map(|packet| &packet.payload))
        })
    }

    /// Takes in a burst from the parent, if it is for one of its routes.
    pub(crate) fn handle_burst(&mut self, result: &BurstResult, out: &mut Output) {
        let Some(id) = result.allocation.channel() else { return };
        let Some(route) = self.routes.iter_mut().find(|it| it.harq.cid == id.cid) else { return };
        let mut word = NAK;
        if let BurstOutcome::Decoded(data) = &result.outcome {
            let payload = self.network.payload(data.clone(), DOWN);
            let is_usable = !payload.labels.is_empty() && payload.data.len() <= route.format.room();
            let packet = QueuedPacket { payload, came: out.frame };
            word = if is_usable { route.take(packet, &self.network, out) } else { ACK };
        }
        if word == NO_ROOM {
            out.log(Kind::Overflow { lane: HarqProcessId::new(DOWN, id) });
        }
        self.receiver.owe(id, word, out.frame);
    }

    pub(super) fn handle_feedback(&mut self, Feedback { asked, word }: Feedback, out: &mut Output) {
        let (HarqChannelId { cid, acid }, sent) =
            (asked.channel, out.frame - self.network.delays.ack);
        if let Some(route) = self.routes.iter_mut().find(|route| route.harq.cid == cid)
            && asked.direction == DOWN
            && route.harq.get(acid).is_some_and(|it| it.is_awaiting() && it.sent_in == sent)
        {
            route.conclude(acid, word, &self.network, out);
        }
    }

    /// Drops what came before `oldest`, if the next station has been silent since.
    pub(super) fn expire(&mut self, oldest: FrameNumber, out: &mut Output) {
        for route in self.routes.iter_mut().filter(|route| route.heard < oldest) {
            let stale = route.waiting.iter().take_while(|packet| packet.came < oldest).count();
            route.waiting.drain(..stale).for_each(|packet| packet.payload.discard(DOWN, out));
            for acid in route.harq.select(|packet| packet.came < oldest) {
                route.harq.close(acid, Closure::GivenUp, out);
            }
        }
    }

    /// Puts in the ACK channels of earlier frames' bursts. Any that has no room reads as silence.
    pub(super) fn add_ack_channels(&self, map: &mut CellMap, now: FrameNumber) {
        let index = map.index;
        let due = self.ack_channels.at(now).filter(|(cell, _)| *cell == index);
        (1..).zip(due).all(|(count, &(_, channel))| map.add(map.ack_channel(channel, count)));
    }
}

/// One cell's downlink zone while the scheduling loop fills it.
pub(super) struct DownlinkFill<'a> {
    pub(super) scheduler: &'a mut DownlinkScheduler,
    pub(super) map: &'a mut CellMap,
    pub(super) hop: &'a Hop,
    pub(super) sources: Option<&'a mut CentralScheduler>,
    /// Whether a retransmission has found no room. Later ones do not overtake it.
    pub(super) is_full: bool,
}

impl DownlinkFill<'_> {
    /// The bytes that wait on a route, if its next station is in this cell and is there.
    fn backlog(&self, route: &Route, now: FrameNumber) -> Option<usize> {
        let is_here = self.scheduler.network.parent_cell(route.next) == Some(self.map.index);
        (is_here && self.hop.attendance.has(route.next, now)).then(|| match &self.sources {
            Some(sources) => sources.sendable_bytes(route.flow, now),
            None => route.waiting.len() * route.format.room(),
        })
    }

    /// Finds room for a packet's next burst, and for the ACK channel that answers it.
    fn place(&mut self, flow: usize, packet: &Packet, now: FrameNumber) -> Option<Allocation> {
        let DownlinkScheduler { network, routes, ack_channels, .. } = self.scheduler;
        let (route, cell) = (&routes[flow], self.map.cell());
        let announced = now + network.delays.ack - network.delays.uplink_advance;
        // A later MAP must have room for the ACK channel, whatever the MR-BS puts there.
        let free = cell.reserved_uplink().first / cell.uplink.columns();
        let most = 2 * free.saturating_sub(cell.ranging_subchannels().into()).max(1);
        if announced > now && self.map.schedule().downlink.len() >= most.into() {
            return None;
        }
        let burst =
            self.map.add_burst(route.format.burst(route.harq.cid, packet), announced == now)?;
        if announced > now {
            ack_channels.add(now, announced, (self.map.index, burst.channel()?));
        }
        Some(burst)
    }

    fn send(&mut self, flow: usize, mut packet: Packet, burst: Allocation, out: &mut Output) {
        let (DownlinkScheduler { network, routes, .. }, acid) = (&mut *self.scheduler, packet.acid);
        packet.note_round(out.frame, network.delays.ack + network.delays.reaction);
        routes[flow].harq.start_round(packet, None, out);
        routes[flow].harq.get(acid).inspect(|packet| packet.send(burst, out));
    }
}

impl Contenders for DownlinkFill<'_> {
    fn count(&self) -> usize {
        self.scheduler.routes.len()
    }

    fn direction(&self, _: usize) -> Direction {
        DOWN
    }

    fn retries(&mut self, out: &mut Output) -> Vec<Retry> {
        let (DownlinkScheduler { network, routes, .. }, now) = (&mut *self.scheduler, out.frame);
        let mut retries = Vec::new();
        for (flow, route) in routes.iter_mut().enumerate() {
            if network.parent_cell(route.next) == Some(self.map.index) {
                for acid in route.harq.select(|packet| packet.is_overdue(now)) {
                    route.conclude(acid, None, network, out);
                }
                let is_there = self.hop.attendance.has(route.next, now);
                retries.extend(Retry::all(flow, &route.harq, now).filter(|_| is_there));
            }
        }
        retries
    }

    fn retransmit(&mut self, Retry { flow, acid, .. }: Retry, out: &mut Output) -> bool {
        let packet = self.scheduler.routes[flow].harq.get(acid).filter(|_| !self.is_full).cloned();
        let burst = packet.as_ref().and_then(|packet| self.place(flow, packet, out.frame));
        self.is_full = burst.is_none();
        packet.zip(burst).map(|(packet, burst)| self.send(flow, packet, burst, out)).is_some()
    }

    fn candidate(&mut self, flow: usize, now: FrameNumber) -> Option<Candidate> {
        let route = &self.scheduler.routes[flow];
        let backlog = self.backlog(route, now).filter(|&bytes| bytes > 0)?;
        route.free_channel(&self.scheduler.network)?;
        let hops = [(route.next, route.format)];
        Some(self.hop.qualities.candidate(route.flow, backlog, route.capacity, hops))
    }

    fn start_packet(&mut self, flow: usize, _: bool, out: &mut Output) -> bool {
        let (route, now) = (&self.scheduler.routes[flow], out.frame);
        let has_data = self.backlog(route, now) > Some(0);
        let Some(acid) = route.free_channel(&self.scheduler.network).filter(|_| has_data) else {
            return false;
        };
        let packet = route.harq.new_packet(acid, now, ());
        let Some(burst) = self.place(flow, &packet, now) else { return false };
        let DownlinkScheduler { network, routes, .. } = self.scheduler;
        let route = &mut routes[flow];
        let QueuedPacket { payload, came } = match &mut self.sources {
            Some(sources) => {
                let (bytes, lane) =
                    (network.flows[route.flow.0].packet_bytes(), route.harq.id(acid));
                let data = sources.source(route.flow).next_packet(bytes, lane, out);
                QueuedPacket { payload: network.payload(data.unwrap_or_default(), DOWN), came: now }
            }
            None => route.waiting.pop_front().expect("it has a backlog"),
        };
        self.send(flow, Packet { payload, came, ..packet }, burst, out);
        true
    }
}
