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
use super::adaptive::{Coded, hop_adapter};
use crate::calendar::Calendar;
use crate::config::FRAME_US;
use crate::flow::{Backlog, QueuedPacket, Repeaters};
use crate::harq::{ACK, NAK, Packet, Payload, Receiver, State, Transmitter};
use crate::output::Output;
use crate::schedule::adaptation::{Coding, LinkAdapter, PacketSize, Wanted};
use crate::schedule::capacity::hop_capacity;
use crate::schedule::central::CentralScheduler;
use crate::schedule::map_builder::CellMap;
use crate::schedule::map_history::Feedback;
use crate::schedule::turns::{Candidate, Contenders, Retry, Turn};
use crate::{Closure, FlowId, HarqProcessId, HopMcs, Kind, Network};

const NO_ROOM: u8 = 2;
const CROWDED: u8 = 3;
/// A refused packet has crossed its hop, and is given up only after this many budgets more.
const REFUSED_BUDGETS: u32 = 8;
const DOWN: Direction = Direction::Downlink;

/// One flow on its way through this server.
#[derive(Clone)]
struct Route {
    flow: FlowId,
    /// None while the flow's mobile has roamed to where this server is not on its path.
    next: Option<StationId>,
    /// The packets a frame that it could send on this hop, if it were alone.
    capacity: f32,
    /// The most that a packet of its may hold.
    room: usize,
    adapter: Option<LinkAdapter>,
    /// At a relay, the packets that wait, by rising sequence number.
    waiting: VecDeque<QueuedPacket>,
    /// Whether the next station has asked for one packet at a time.
    is_crowded: bool,
    /// When the next station last answered.
    heard: FrameNumber,
    /// The index of its mobile's HARQ channels.
    channels: usize,
}

/// The HARQ channels of one mobile.
type Channels = Transmitter<Coded>;

impl Route {
    /// The way of a flow through a station, if that is on its path.
    fn new(network: &Arc<Network>, station: StationId, id: FlowId, channels: usize) -> Self {
        let (flow, depth) = (&network.flows[id.0], network.depth(station) as usize);
        let path = Some(network.path(flow.mobile)).filter(|path| path.get(depth) == Some(&station));
        // The MR-BS makes the packets, which must cross every hop.
        let hops = path
            .as_ref()
            .map(|path| if depth == 0 { &path[1..] } else { &path[depth + 1..=depth + 1] });
        let (next, adapter) =
            (hops.map(|hops| hops[0]), hops.and_then(|hops| hop_adapter(network, flow, hops)));
        Self {
            flow: id,
            next,
            room: adapter
                .as_ref()
                .map_or(flow.usual_format().room(), |_| flow.combining.max_packet_bytes()),
            adapter,
            capacity: next.map_or(1.0, |next| hop_capacity(network, flow, next)),
            waiting: VecDeque::new(),
            is_crowded: false,
            heard: FrameNumber(0),
            channels,
        }
    }

    /// The next station, if it is a client of the cell with this index.
    fn next_in(&self, cell: usize, network: &Network) -> Option<StationId> {
        self.next.filter(|&next| network.parent_cell(next) == Some(cell))
    }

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

    /// Ends the round of one of its packets by the word that answered it, or by silence.
    fn conclude(
        &mut self,
        harq: &mut Channels,
        acid: Acid,
        word: Option<u8>,
        network: &Network,
        out: &mut Output,
    ) {
        let Some(packet) = harq.get_mut(acid) else { return };
        let due = packet.sent_in + network.delays.ack + network.delays.retransmission;
        self.heard = word.map_or(self.heard, |_| out.frame);
        self.is_crowded =
            matches!(word, Some(NO_ROOM | CROWDED)) || self.is_crowded && word != Some(ACK);
        packet.extra.note_answer(
            &mut self.adapter,
            !matches!(word, Some(ACK | CROWDED | NO_ROOM)),
            packet.budget,
        );
        match word {
            Some(ACK | CROWDED) => return harq.close(acid, Closure::Acknowledged, out),
            Some(NO_ROOM) => {
                (packet.spid, packet.budget) = (0, REFUSED_BUDGETS * network.harq.max_transmissions)
            }
            Some(NAK) => packet.spid = (packet.spid + 1) % 4,
            _ => {}
        }
        harq.handle_failure(acid, due, out);
    }
}

/// A queue is crowded with more packets than this. The rest of it is for those under way.
fn crowd(network: &Network) -> usize {
    network.queue_length() / 4
}

#[derive(Clone)]
pub(crate) struct DownlinkScheduler {
    network: Arc<Network>,
    station: StationId,
    routes: Vec<Route>,
    channels: Vec<Channels>,
    /// The ACK channels that later MAPs must have, each with its cell.
    ack_channels: Calendar<(usize, HarqChannelId)>,
    /// A relay's answers to its parent.
    pub(crate) receiver: Receiver,
    pub(crate) repeaters: Repeaters,
}

impl DownlinkScheduler {
    pub(super) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let mut channels = Vec::<Channels>::new();
        let routes = network.flows.iter().enumerate().filter_map(|(index, flow)| {
            let may_pass = || {
                network.path(flow.mobile).contains(&station)
                    || network.is_roaming(flow.mobile) && network.sends(station, flow)
            };
            (network.is_distributed() && flow.direction == DOWN && may_pass()).then_some(())?;
            let known =
                channels.iter().position(|harq| harq.cid == Network::basic_cid(flow.mobile));
            channels.extend(known.is_none().then(|| network.transmitter(DOWN, flow.mobile)));
            Some(Route::new(network, station, FlowId(index), known.unwrap_or(channels.len() - 1)))
        });
        let (routes, repeaters) = (routes.collect(), Repeaters::new(network, station, DOWN));
        let (ack_channels, receiver) = (Calendar::default(), Receiver::new(network.delays.ack));
        Self {
            network: network.clone(),
            station,
            routes,
            channels,
            ack_channels,
            receiver,
            repeaters,
        }
    }

    /// Takes in a `network` in which a mobile has another server. Its packets here go the new way, or are
    /// dropped if none leads from here.
    pub(super) fn handle_move(
        &mut self,
        network: &Arc<Network>,
        mobile: StationId,
        out: &mut Output,
    ) {
        self.network = network.clone();
        let own = self
            .routes
            .iter_mut()
            .enumerate()
            .filter(|(_, it)| network.flows[it.flow.0].mobile == mobile);
        for (index, route) in own {
            let new = Route {
                heard: out.frame,
                ..Route::new(network, self.station, route.flow, route.channels)
            };
            let (old, harq) = (std::mem::replace(route, new), &mut self.channels[route.channels]);
            if route.next.is_none() {
                old.waiting.into_iter().for_each(|packet| packet.payload.discard(DOWN, out));
                harq.select(|it| it.extra.owner == index)
                    .into_iter()
                    .for_each(|acid| harq.close(acid, Closure::GivenUp, out));
                continue;
            }
            route.waiting = old.waiting;
            for packet in harq
                .packets_mut()
                .iter_mut()
                .filter(|it| it.extra.owner == index && route.next != old.next)
            {
                (packet.state, packet.spid, packet.budget) =
                    (State::Due(out.frame), 0, network.harq.max_transmissions);
            }
        }
    }

    pub(super) fn payloads(&self) -> impl Iterator<Item = &Payload> {
        let sent = self.channels.iter().flat_map(Channels::packets).map(|packet| &packet.payload);
        sent.chain(
            self.routes.iter().flat_map(|route| &route.waiting).map(|packet| &packet.payload),
        )
    }

    /// Whether a route ends at a mobile that has had all the bursts that it may have in this frame.
    fn is_at_limit(&self, index: usize, now: FrameNumber) -> bool {
        let (network, route) = (&*self.network, &self.routes[index]);
        route.next == Some(network.flows[route.flow.0].mobile)
            && !network.harq.allows_burst(self.channels[route.channels].sent_in(now))
    }

    /// A channel for a route's new packet, if the next station should have room for one.
    fn free_channel(&self, index: usize, now: FrameNumber) -> Option<Acid> {
        let (network, route) = (&*self.network, &self.routes[index]);
        let window = match route.is_crowded {
            _ if route.next == Some(network.flows[route.flow.0].mobile) => usize::MAX,
            true => 1,
            false => network.queue_length() - crowd(network),
        };
        let harq = &self.channels[route.channels];
        let own = harq.packets().iter().filter(|packet| packet.extra.owner == index);
        harq.free_channel().filter(|_| own.count() < window && !self.is_at_limit(index, now))
    }

    /// Takes in a burst from the parent, if it is for one of its routes.
    pub(crate) fn handle_burst(&mut self, result: &BurstResult, out: &mut Output) {
        let is_own = |id: &HarqChannelId| self.channels.iter().any(|harq| harq.cid == id.cid);
        let Some(id) = result.allocation.channel().filter(is_own) else { return };
        let mut word = NAK;
        if let BurstOutcome::Decoded(data) = &result.outcome {
            let payload = self.network.payload(data.clone(), DOWN);
            word = self.queue(payload.clone(), out);
            if word != NO_ROOM {
                self.repeaters.note(&payload, out.frame);
            }
        }
        if word == NO_ROOM {
            out.log(Kind::Overflow { lane: HarqProcessId::new(DOWN, id) });
        }
        self.receiver.owe(id, word, out.frame);
    }

    /// Queues a packet if there is room, and gives the answer. One that it cannot use is dropped.
    pub(super) fn queue(&mut self, payload: Payload, out: &mut Output) -> u8 {
        let flow =
            payload.labels.first().and_then(|it| self.network.named_flow(it.cid, DOWN, it.flow));
        let suits = |route: &&mut Route| {
            Some(route.flow) == flow && route.next.is_some() && payload.data.len() <= route.room
        };
        let Some(route) = self.routes.iter_mut().find(suits) else { return ACK };
        route.take(QueuedPacket { payload, came: out.frame }, &self.network, out)
    }

    pub(super) fn handle_feedback(&mut self, Feedback { asked, word }: Feedback, out: &mut Output) {
        let (HarqChannelId { cid, acid }, sent) =
            (asked.channel, out.frame - self.network.delays.ack);
        if let Some(harq) = self.channels.iter_mut().find(|harq| harq.cid == cid)
            && let Some(packet) = harq.get(acid).filter(|it| it.is_awaiting() && it.sent_in == sent)
            && asked.direction == DOWN
        {
            self.routes[packet.extra.owner].conclude(harq, acid, word, &self.network, out);
        }
    }

    /// Drops what came before `oldest`, if the next station has been silent since.
    pub(super) fn expire(&mut self, oldest: FrameNumber, out: &mut Output) {
        for (index, route) in self.routes.iter_mut().enumerate().filter(|(_, it)| it.heard < oldest)
        {
            let stale = route.waiting.iter().take_while(|packet| packet.came < oldest).count();
            route.waiting.drain(..stale).for_each(|packet| packet.payload.discard(DOWN, out));
            let harq = &mut self.channels[route.channels];
            for acid in harq.select(|packet| packet.extra.owner == index && packet.came < oldest) {
                harq.close(acid, Closure::GivenUp, out);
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
    /// What waits on a route, if anything does and its next station is in this cell and is there.
    fn backlog(&self, route: &Route, out: &Output) -> Option<Backlog> {
        let next = route.next_in(self.map.index, &self.scheduler.network)?;
        match &self.sources {
            _ if !self.hop.attendance.has(next, out.frame) => None,
            Some(sources) => sources.backlog(route.flow, out),
            None => route.waiting.front().map(|first| Backlog {
                bytes: route.waiting.iter().map(|packet| packet.payload.data.len()).sum(),
                wait_us: (out.frame.0 - first.came.0) * i64::from(FRAME_US),
            }),
        }
    }

    /// The size and burst of a route's next packet.
    fn coding(
        &mut self,
        flow: usize,
        backlog: Backlog,
        mcs: Option<HopMcs>,
        now: FrameNumber,
    ) -> Coding {
        let DownlinkScheduler { network, routes, .. } = &mut *self.scheduler;
        let sharers = if routes[flow].adapter.is_some() {
            routes.iter().filter(|it| it.next.is_some()).count()
        } else {
            1
        };
        let route = &mut routes[flow];
        let (settings, own) = (&network.flows[route.flow.0], self.map.cell().hop);
        let Some(adapter) = &mut route.adapter else {
            return Coding::fixed(settings, 1, route.capacity);
        };
        let (last, size) = match route.waiting.front() {
            Some(next) => {
                (own, PacketSize::Given(settings.packet_holding(next.payload.data.len())))
            }
            None => (network.depth(settings.mobile), PacketSize::Free),
        };
        let outlooks = self.hop.qualities.outlooks(settings, own..=last, Some(now));
        let mcs = mcs.as_ref().map(|mcs| &mcs[own as usize - 1..]);
        let wanted = Wanted { size, backlog_bytes: backlog.bytes, sharers, mcs };
        adapter.choose((own..=last).count(), outlooks, wanted)
    }

    /// Finds room for a packet's next burst, and for the ACK channel that answers it.
    fn place(&mut self, packet: &Packet<Coded>, now: FrameNumber) -> Option<Allocation> {
        let DownlinkScheduler { network, routes, channels, ack_channels, .. } = self.scheduler;
        let (route, cell) = (&routes[packet.extra.owner], self.map.cell());
        let announced = now + network.delays.ack - network.delays.uplink_advance;
        // A later MAP must have room for the ACK channel, whatever the MR-BS puts there.
        let free = cell.reserved_uplink().first / cell.uplink.columns();
        let most = 2 * free.saturating_sub(cell.ranging_subchannels().into()).max(1);
        if announced > now && self.map.schedule().downlink.len() >= most.into() {
            return None;
        }
        let burst = self.map.add_burst(
            packet.extra.format.burst(channels[route.channels].cid, packet),
            announced == now,
        )?;
        if announced > now {
            ack_channels.add(now, announced, (self.map.index, burst.channel()?));
        }
        Some(burst)
    }

    fn send(&mut self, mut packet: Packet<Coded>, burst: Allocation, out: &mut Output) {
        let DownlinkScheduler { network, routes, channels, .. } = &mut *self.scheduler;
        let (harq, acid) = (&mut channels[routes[packet.extra.owner].channels], packet.acid);
        packet.note_round(out.frame, network.delays.ack + network.delays.reaction);
        harq.start_round(packet, None, out);
        harq.get(acid).inspect(|packet| packet.send(burst, out));
    }

    fn channels(&self, flow: usize) -> &Channels {
        &self.scheduler.channels[self.scheduler.routes[flow].channels]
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
        let (DownlinkScheduler { network, routes, channels, .. }, now) =
            (&mut *self.scheduler, out.frame);
        let mut retries = Vec::new();
        for (flow, route) in routes.iter_mut().enumerate() {
            if let Some(next) = route.next_in(self.map.index, network) {
                let harq = &mut channels[route.channels];
                for acid in
                    harq.select(|packet| packet.extra.owner == flow && packet.is_overdue(now))
                {
                    route.conclude(harq, acid, None, network, out);
                }
                let is_there = self.hop.attendance.has(next, now);
                let is_own =
                    |retry: &Retry| harq.get(retry.acid).is_some_and(|it| it.extra.owner == flow);
                retries
                    .extend(Retry::all(flow, harq, now).filter(|retry| is_there && is_own(retry)));
            }
        }
        retries
    }

    fn retransmit(&mut self, Retry { flow, acid, .. }: Retry, out: &mut Output) -> bool {
        if self.scheduler.is_at_limit(flow, out.frame) {
            return true;
        }
        let packet = self.channels(flow).get(acid).filter(|_| !self.is_full).cloned();
        let burst = packet.as_ref().and_then(|packet| self.place(packet, out.frame));
        self.is_full = burst.is_none();
        packet.zip(burst).map(|(packet, burst)| self.send(packet, burst, out)).is_some()
    }

    fn candidate(&mut self, flow: usize, out: &Output) -> Option<Candidate> {
        let backlog = self.backlog(&self.scheduler.routes[flow], out)?;
        self.scheduler.free_channel(flow, out.frame)?;
        let Coding { formats, capacity, .. } = self.coding(flow, backlog, None, out.frame);
        let (id, hops) = (self.scheduler.routes[flow].flow, [(self.map.cell().hop, formats[0])]);
        let load = (backlog, self.channels(flow).retransmissions);
        Some(self.hop.qualities.candidate((id, out.frame), load, capacity, hops))
    }

    fn start_packet(&mut self, Turn { flow, mcs, .. }: Turn, out: &mut Output) -> bool {
        let (backlog, now) = (self.backlog(&self.scheduler.routes[flow], out), out.frame);
        let Some((backlog, acid)) = backlog.zip(self.scheduler.free_channel(flow, out.frame))
        else {
            return false;
        };
        let coding = self.coding(flow, backlog, mcs, now);
        // Short bursts on a good hop would only crowd the relay before a weak one.
        let started = self
            .channels(flow)
            .packets()
            .iter()
            .filter(|it| it.extra.owner == flow && it.came == now);
        if coding.formats.len() > 1 && started.count() as f32 >= coding.capacity {
            return false;
        }
        let packet = self.channels(flow).new_packet(acid, now, Coded::new(flow, &coding));
        let Some(burst) = self.place(&packet, now) else { return false };
        let DownlinkScheduler { network, routes, .. } = self.scheduler;
        let route = &mut routes[flow];
        packet.extra.note_start(&mut route.adapter);
        let source = self.sources.as_mut().and_then(|base| base.sources.flows.get_mut(&route.flow));
        let QueuedPacket { payload, came } = match source {
            Some(source) => {
                let data = source.next_packet(coding.bytes, acid, out);
                QueuedPacket { payload: network.payload(data.unwrap_or_default(), DOWN), came: now }
            }
            None => route.waiting.pop_front().expect("it has a backlog"),
        };
        self.send(Packet { payload, came, ..packet }, burst, out);
        true
    }
}
