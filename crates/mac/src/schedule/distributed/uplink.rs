//! The uplink of one hop under distributed scheduling: polls, grants and their answers.
//!
//! A server grants a new packet only if its queue will have room for it. That is all the
//! back-pressure that the uplink needs.

use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, BandwidthRequest, BurstOutcome, BurstRequest, BurstResult, Direction,
    FrameNumber, MacUnit, PersistentAllocations, Slots, StationId, TimedGrantFormat, UplinkPlan,
    mac_units,
};

use super::adaptive::{Coded, Oversize, connection_adapter, distinct_format};
use super::client::{Client, Connection};
use super::{Attendance, Hop, ServedCell};
use crate::calendar::Calendar;
use crate::config::BurstFormat;
use crate::flow::BandwidthDemand;
use crate::harq::{Packet, Transmitter};
use crate::output::Output;
use crate::schedule::adaptation::{Coding, LinkAdapter, PacketSize, Wanted};
use crate::schedule::capacity::hop_capacity;
use crate::schedule::map_builder::{CellMap, are_apart};
use crate::schedule::map_history::MapHistory;
use crate::schedule::turns::{Candidate, Contenders, Retry, Turn};
use crate::{Adaptation, Closure, Flow, HopMcs, Network, PACKET_OVERHEAD, Reception, Role, Timing};

/// The most clients of a cell that its server polls in one frame.
pub(crate) const POLLS: usize = 2;
/// More slots than polls and ACKs usually take of an uplink zone.
const CONTROL_SLOTS: u16 = 10;

/// One connection of one client.
#[derive(Clone)]
struct Stream {
    client: usize,
    connection: Connection,
    demand: BandwidthDemand,
    /// The bursts a frame that its flows could send on this hop together, if each were alone.
    capacity: f32,
    adapter: Option<LinkAdapter>,
    oversize: Oversize,
}

impl Stream {
    /// The stream of a connection of the client with this index. One that is elsewhere has no dry runs.
    fn new(
        network: &Arc<Network>,
        (client, own): (usize, &Client),
        connection: Connection,
    ) -> Self {
        let alone = own.cell.map_or(1.0, |_| {
            hop_capacity(network, &network.flows[connection.flows[0].0], own.station)
        });
        let capacity = alone * connection.flows.len() as f32;
        let adapter = own.cell.and_then(|_| connection_adapter(network, &connection, own.station));
        Self {
            client,
            connection,
            demand: Default::default(),
            capacity,
            adapter,
            oversize: Oversize::default(),
        }
    }
}

#[derive(Clone)]
pub(crate) struct UplinkScheduler {
    network: Arc<Network>,
    server: StationId,
    clients: Vec<Client>,
    streams: Vec<Stream>,
    /// Indexes of clients. The one that has waited longest for a poll is first.
    polls: Vec<usize>,
    /// The timed bursts to come, which the MAP's ordinary grants do not list.
    timed: Calendar<(usize, Allocation)>,
}

impl UplinkScheduler {
    pub(super) fn new(network: &Arc<Network>, server: StationId) -> Self {
        let uplinks = network.harq_flows().filter(|flow| flow.direction == Direction::Uplink);
        let senders = uplinks.map(|flow| flow.mobile).chain(network.stations(Role::Relay));
        let is_own = |&id: &StationId| {
            network.is_distributed()
                && network.sites[id.0].servers().contains(&server)
                && !network.has_active_set(id)
        };
        let (mut clients, mut streams) = (Vec::new(), Vec::new());
        for station in senders.filter(is_own) {
            let (client, connections) =
                (Client::new(network, server, station), network.connections(station));
            let is_granted = !connections.is_empty();
            streams.extend(
                connections
                    .into_iter()
                    .map(|it| Stream::new(network, (clients.len(), &client), it)),
            );
            clients.extend(is_granted.then_some(client));
        }
        let (polls, timed) = ((0..clients.len()).collect(), Calendar::default());
        Self { network: network.clone(), server, clients, streams, polls, timed }
    }

    /// Takes in a `network` in which a mobile has another server. Its HARQ here starts anew.
    pub(super) fn handle_move(
        &mut self,
        network: &Arc<Network>,
        mobile: StationId,
        out: &mut Output,
    ) {
        self.network = network.clone();
        let Some(index) = self.clients.iter().position(|client| client.station == mobile) else {
            return;
        };
        let mut old =
            std::mem::replace(&mut self.clients[index], Client::new(network, self.server, mobile));
        // A synchronous mobile closes its own packets.
        for acid in old.harq.select(|_| !old.is(Timing::Synchronous)) {
            old.harq.close(acid, Closure::GivenUp, out);
        }
        for stream in self.streams.iter_mut().filter(|stream| stream.client == index) {
            *stream =
                Stream::new(network, (index, &self.clients[index]), stream.connection.clone());
            stream.demand.expect_some(out.frame);
        }
    }

    pub(super) fn open_packets(&self) -> usize {
        self.clients.iter().map(|client| client.harq.packets().len()).sum()
    }

    /// The frame in which the oldest open packet of a client was first granted.
    pub(crate) fn oldest_grant(&self, station: StationId) -> Option<FrameNumber> {
        let client = self.clients.iter().find(|client| client.station == station)?;
        client.harq.packets().iter().map(|packet| packet.came).min()
    }

    fn streams_of(&mut self, client: usize) -> impl Iterator<Item = &mut Stream> {
        self.streams.iter_mut().filter(move |stream| stream.client == client)
    }

    fn forget_if_gone(&mut self, client: usize) {
        if self.clients[client].take_has_gone(&self.network) {
            self.streams_of(client).for_each(|stream| stream.demand = BandwidthDemand::default());
        }
    }

    /// Fills a cell's uplink: polls, then what the scheduling loop grants.
    pub(super) fn fill(&mut self, cell: &mut ServedCell, hop: &Hop, out: &mut Output) {
        let ServedCell { map, turns: [_, turns], .. } = cell;
        for index in 0..self.clients.len() {
            if self.clients[index].cell == Some(map.index) {
                self.clients[index].handle_time(&self.network, out);
                self.forget_if_gone(index);
            }
        }
        self.poll(map, &hop.attendance, out.frame);
        let frame = out.frame + self.network.delays.uplink_advance;
        turns.run(UplinkFill { scheduler: self, map, hop, frame, is_full: false }, out);
    }

    /// Asks those that have had all they asked for. A poll also shows when a fade has ended.
    fn poll(&mut self, map: &mut CellMap, attendance: &Attendance, now: FrameNumber) {
        let (delays, mut polled) = (self.network.delays, Vec::new());
        for index in self.polls.clone() {
            if self.clients[index].cell != Some(map.index) {
                continue;
            }
            let (is_met, count) = (self.streams_of(index))
                .fold((false, 0), |(is_met, count), it| {
                    (is_met || it.demand.unmet() == 0, count + 1)
                });
            let Client { station, harq: Transmitter { cid, .. }, .. } = self.clients[index];
            let is_wanted = is_met || self.clients[index].awaits_better_link();
            let is_new = is_wanted && polled.len() < POLLS && !map.polls(cid);
            if is_new && attendance.has(station, now) {
                let poll = self.network.message_format(count * BandwidthRequest::BYTES);
                polled.extend(map.add(|it| it.uplink.grant(poll.plain(cid))).then_some(index));
            }
            for stream in self.streams_of(index).filter(|_| map.polls(cid)) {
                stream.demand.note_poll(now + delays.uplink_advance, now - delays.reaction);
            }
        }
        self.polls.retain(|index| !polled.contains(index));
        self.polls.extend(polled);
    }

    /// Adds the timed bursts to the plan of a cell's uplink.
    pub(super) fn listen(&self, cell: usize, frame: FrameNumber, plan: &mut UplinkPlan) {
        for &(index, grant) in
            self.timed.at(frame).filter(|it| self.clients[it.0].cell == Some(cell))
        {
            let keep =
                self.network.packet_lifetime(Direction::Uplink, self.network.cells[cell].hop);
            let burst = grant.above_regions(plan.region_slots);
            plan.bursts.push(BurstRequest::new(burst, self.clients[index].station, keep));
        }
    }

    /// Takes in any burst, and says whether it is a HARQ burst of one of its clients. The answers
    /// to polls may be on their way to the MR-BS as well.
    pub(super) fn handle_burst(
        &mut self,
        result: &BurstResult,
        hop: &mut Hop,
        history: &mut MapHistory,
        out: &mut Output,
    ) -> bool {
        let (cid, now) = (result.allocation.cid, out.frame);
        let Some(index) =
            self.clients.iter().position(|it| it.harq.cid == cid && it.cell.is_some())
        else {
            return false;
        };
        let (client, reception) = (&mut self.clients[index], Reception::of(&result.outcome));
        client.note_level(result.snr_db);
        let Some(channel) = result.allocation.channel() else {
            let BurstOutcome::Decoded(data) = &result.outcome else { return false };
            let busy_bit = u32::from(self.network.sites[client.station.0].role == Role::Relay);
            for (stream, (_, unit)) in
                self.streams_of(index).zip(mac_units(data, Direction::Uplink))
            {
                if let Ok(MacUnit::BandwidthRequest(request)) = unit {
                    stream.demand.handle_request(request.bytes & !busy_bit, now);
                }
            }
            return false;
        };
        let is_awaited = |it: &&mut Packet<Coded>| it.is_awaiting() && it.sent_in == now;
        if let Some(packet) = client.harq.get_mut(channel.acid).filter(is_awaited) {
            let Stream { adapter, oversize, .. } = &mut self.streams[packet.extra.owner];
            packet.extra.note_answer(adapter, reception != Reception::Decoded, packet.budget);
            if adapter.is_some() && self.network.sites[client.station.0].role == Role::Relay {
                oversize.handle_burst(result, self.network.queue_length());
            }
            client.conclude(channel.acid, reception, Some(result.copies), out);
        }
        if client.timing.is_some() {
            hop.answer_timed(channel, reception, out);
        }
        self.forget_if_gone(index);
        if hop.queue.handle_burst(result, None, |_, _| false, out) == Reception::Decoded {
            history.accept(channel, now);
        }
        true
    }
}

/// One cell's uplink zone while the scheduling loop fills it.
struct UplinkFill<'a> {
    scheduler: &'a mut UplinkScheduler,
    map: &'a mut CellMap,
    hop: &'a Hop,
    /// The frame of that zone.
    frame: FrameNumber,
    /// Whether a queue that all flows share has turned one away.
    is_full: bool,
}

impl UplinkFill<'_> {
    /// Whether a client has all the bursts that it may have in the frame. With a timing that is one.
    fn is_busy(&self, client: usize) -> bool {
        let UplinkScheduler { network, clients, timed, .. } = &*self.scheduler;
        let Client { station, ref harq, .. } = clients[client];
        let is_mobile = network.sites[station.0].role == Role::Mobile;
        timed.at(self.frame).any(|&(own, _)| own == client)
            || is_mobile && !network.harq.allows_burst(harq.sent_in(self.frame))
    }

    /// The size and burst of a stream's next grant.
    fn coding(&mut self, flow: usize, mcs: Option<HopMcs>, now: FrameNumber) -> Coding {
        let UplinkScheduler { network, clients, streams, .. } = &mut *self.scheduler;
        let sharers = if streams[flow].adapter.is_some() {
            streams.iter().filter(|it| clients[it.client].cell.is_some()).count()
        } else {
            1
        };
        let Stream { client, connection, demand, capacity, adapter, oversize } = &mut streams[flow];
        let (settings, hop) = (&network.flows[connection.flows[0].0], self.map.cell().hop);
        let Some(adapter) = adapter else {
            return Coding {
                formats: vec![connection.format],
                ..Coding::fixed(settings, 0, *capacity)
            };
        };
        // Packets that relays queue keep a steady size, so they are coded for the link as it usually is.
        let (size, moment) = match oversize.bytes() {
            Some(bytes) => (PacketSize::Given(settings.packet_holding(bytes)), Some(now)),
            None if hop > 1 => (PacketSize::Steady(self.hop.granted.bytes()), None),
            None if clients[*client].station != settings.mobile => {
                (PacketSize::Steady(usize::MAX), None)
            }
            None => (PacketSize::Free, Some(now)),
        };
        // A roaming mobile need not be behind the relay whose stream may carry its flow.
        let mobile = if network.is_roaming(settings.mobile) {
            clients[*client].station
        } else {
            settings.mobile
        };
        let outlooks =
            self.hop.qualities.outlooks(&Flow { mobile, ..*settings }, hop..=hop, moment);
        let backlog_bytes = if moment.is_some() { demand.unmet() } else { usize::MAX };
        let mcs = mcs.as_ref().map(|mcs| &mcs[hop as usize - 1..]);
        let mut coding = adapter.choose(1, outlooks, Wanted { size, backlog_bytes, sharers, mcs });
        let own = &streams[flow];
        let may_shrink =
            settings.adaptation == Adaptation::LargerPackets && own.oversize.bytes().is_none();
        let fixed = streams.iter().filter(|it| it.client == own.client && !it.connection.adapts);
        let fixed = fixed.map(|it| it.connection.format);
        // The planned length fits beside the polls, and so leaves a slot to spare when they are few.
        let zone_slots = self.map.cell().uplink_slots().saturating_sub(CONTROL_SLOTS);
        let most_slots = zone_slots.max(own.connection.format.slots + 1);
        coding.formats[0] =
            distinct_format(settings, coding.formats[0], (most_slots, may_shrink), fixed);
        coding
    }

    /// Whether the queue will have room for one more burst, beside those that are under way.
    fn has_room(&self, flow: usize, burst: BurstFormat) -> bool {
        let UplinkScheduler { network, clients, streams, .. } = &*self.scheduler;
        let (is_shared, connection) =
            (network.revision.shares_relay_queues(), &streams[flow].connection);
        let packets = clients.iter().flat_map(|client| client.harq.packets());
        let shares_queue = |other: usize| {
            streams[other].connection.has(&network.flows[connection.flows[0].0], network)
        };
        let promised = packets.filter(|packet| is_shared || shares_queue(packet.extra.owner));
        let promised: usize = promised.map(|it| it.extra.format.room()).sum();
        let bytes = burst.room();
        promised + bytes <= self.hop.queue.room(&|flow| connection.has(flow, network), bytes)
    }

    /// A channel for a new packet, if the client wants one and may send it.
    fn free_channel(&self, flow: usize) -> Option<Acid> {
        let Stream { client, ref demand, .. } = self.scheduler.streams[flow];
        let acid = self.scheduler.clients[client].free_channel(self.frame, &self.scheduler.network);
        acid.filter(|_| demand.unmet() > 0 && !self.is_busy(client))
    }

    fn grant(&mut self, mut packet: Packet<Coded>, out: &mut Output) -> bool {
        let UplinkScheduler { network, clients, streams, timed, .. } = &mut *self.scheduler;
        let (index, frame) = (streams[packet.extra.owner].client, self.frame);
        let client = &mut clients[index];
        let mut grant = packet.extra.format.burst(client.harq.cid, &packet);
        match (client.timing, packet.burst.filter(|_| client.is(Timing::Synchronous))) {
            (None, _) if self.map.add(|schedule| schedule.uplink.grant(grant)) => {}
            (None, _) => return false,
            // A synchronous retransmission keeps its slots, and needs no new grant.
            (Some(_), Some(last)) => grant.slots = last.slots,
            (Some((_, format)), None) => {
                let taken: Vec<_> = timed.at(frame).map(|(_, burst)| burst.slots).collect();
                let free =
                    first_free(network.timed_slots(self.map.index), &taken, grant.slots.count);
                let Some(slots) = free else { return false };
                grant.slots = slots;
                let add = |part: &mut PersistentAllocations| {
                    part.format = format;
                    part.timed_grants.push(grant);
                };
                if !self.map.add_persistent(add) {
                    return false;
                }
            }
        }
        client.timing.iter().for_each(|_| timed.add(out.frame, frame, (index, grant)));
        packet.burst = Some(grant);
        packet.note_round(frame, network.delays.reaction);
        client.harq.start_round(packet, client.timing.map(|(_, format)| format.bits()), out);
        true
    }
}

/// A place for `count` slots in an area, at its start or just after a burst that is there.
fn first_free(area: Slots, taken: &[Slots], count: u16) -> Option<Slots> {
    let starts = std::iter::once(area.first).chain(taken.iter().map(|slots| slots.end()));
    let places = starts.map(|first| Slots { first, count });
    places
        .filter(|&new| TimedGrantFormat::can_name(new))
        .find(|&new| new.end() <= area.end() && taken.iter().all(|&old| are_apart(old, new)))
}

impl Contenders for UplinkFill<'_> {
    fn count(&self) -> usize {
        self.scheduler.streams.len()
    }

    fn direction(&self, _: usize) -> Direction {
        Direction::Uplink
    }

    fn retries(&mut self, _: &mut Output) -> Vec<Retry> {
        let here =
            self.scheduler.clients.iter().filter(|client| client.cell == Some(self.map.index));
        here.flat_map(|client| client.retries(self.frame, &self.scheduler.network)).collect()
    }

    fn retransmit(&mut self, Retry { flow, acid, .. }: Retry, out: &mut Output) -> bool {
        let client = self.scheduler.streams[flow].client;
        let packet = self.scheduler.clients[client].harq.get(acid).cloned();
        self.is_busy(client) || packet.is_none_or(|packet| self.grant(packet, out))
    }

    fn candidate(&mut self, flow: usize, out: &Output) -> Option<Candidate> {
        let (client, now) = (self.scheduler.streams[flow].client, out.frame);
        let Client { station, cell, .. } = self.scheduler.clients[client];
        let is_always_ready = self.scheduler.network.revision.shares_relay_queues();
        let is_there = cell == Some(self.map.index) && self.hop.attendance.has(station, now);
        if !is_there || !is_always_ready && self.free_channel(flow).is_none() {
            return None;
        }
        let Coding { formats, capacity, .. } = self.coding(flow, None, now);
        let (network, Stream { connection, demand, .. }) =
            (&self.scheduler.network, &self.scheduler.streams[flow]);
        (is_always_ready || self.has_room(flow, formats[0])).then(|| {
            let (first, hops) = (connection.flows[0], [(self.map.cell().hop, formats[0])]);
            let flows = if connection.adapts { connection.flows.len() as f32 } else { 1.0 };
            let mut candidate = self.hop.qualities.candidate(
                (first, now),
                (demand.backlog(now), self.scheduler.clients[client].harq.retransmissions),
                flows * capacity,
                hops,
            );
            let sharing = network
                .flows
                .iter()
                .filter(|it| it.direction == Direction::Uplink && connection.has(it, network));
            if network.flows[first.0].mobile != station {
                candidate.view.priority = sharing.map(|it| it.service.priority).min().unwrap_or(0);
            }
            candidate
        })
    }

    fn start_packet(&mut self, Turn { flow, mcs, .. }: Turn, out: &mut Output) -> bool {
        let coding = self.coding(flow, mcs, out.frame);
        if self.is_full || !self.has_room(flow, coding.formats[0]) {
            self.is_full = self.scheduler.network.revision.shares_relay_queues();
            return false;
        }
        let client = &self.scheduler.clients[self.scheduler.streams[flow].client];
        let is_relay = self.scheduler.network.sites[client.station.0].role == Role::Relay;
        let coded = Coded::new(flow, &coding);
        let packet =
            self.free_channel(flow).map(|acid| client.harq.new_packet(acid, out.frame, coded));
        if !packet.is_some_and(|packet| self.grant(packet, out)) {
            return false;
        }
        let Stream { demand, adapter, oversize, .. } = &mut self.scheduler.streams[flow];
        // A relay asks for the bytes of whole PDUs, and a mobile for those of its SDUs.
        demand.note_grant(if is_relay {
            coded.format.room()
        } else {
            coding.bytes.saturating_sub(PACKET_OVERHEAD)
        });
        coded.note_start(adapter);
        oversize.note_grant();
        true
    }
}
