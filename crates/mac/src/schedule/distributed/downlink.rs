//! The downlink of one hop under distributed scheduling: a server's queues, and its stop-and-wait
//! channels to the next station.
//!
//! A relay whose queue is filling answers C3, and its parent then keeps one packet under way. If the
//! queue is full it answers C2, and that packet is offered again at no cost to its budget.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, Burst, BurstOutcome, BurstResult, Cell, Direction, Duty, FrameNumber,
    HarqChannelId, Schedule, StationId,
};

use super::page::{Attendance, Page};
use crate::config::BurstFormat;
use crate::flow::QueuedPacket;
use crate::output::Output;
use crate::schedule::central::CentralScheduler;
use crate::schedule::map_builder::last_free;
use crate::scheme::{ACK, NAK};
use crate::{Closure, FlowId, HarqProcessId, Kind, Network};

const NO_ROOM: u8 = 2;
const CROWDED: u8 = 3;
/// A refused packet has crossed its hop, and is given up only after this many budgets more.
const REFUSED_BUDGETS: u32 = 8;
const WAY: Direction = Direction::Downlink;

#[derive(Clone)]
struct Outgoing {
    parcel: QueuedPacket,
    rounds: u32,
    /// The failures that it has left.
    tries: u32,
    spid: u8,
    /// The frame of its last burst, until that is answered.
    sent: Option<FrameNumber>,
    due: FrameNumber,
}

#[derive(Clone)]
struct Route {
    flow: FlowId,
    mobile: StationId,
    next: StationId,
    format: BurstFormat,
    /// At a relay, by rising sequence number.
    waiting: VecDeque<QueuedPacket>,
    /// Whether the next station has asked for one packet at a time.
    is_crowded: bool,
    /// When the next station last answered.
    heard: FrameNumber,
    /// Each with its AI_SN.
    channels: Vec<(bool, Option<Outgoing>)>,
}

impl Route {
    fn id(&self, acid: usize) -> HarqChannelId {
        HarqChannelId { cid: Network::basic_cid(self.mobile), acid: Acid(acid as u8) }
    }

    fn outgoing(&self) -> impl Iterator<Item = (usize, &Outgoing)> {
        self.channels.iter().enumerate().filter_map(|(acid, (_, it))| Some((acid, it.as_ref()?)))
    }

    /// Queues a packet from the parent if there is room, and gives the answer.
    fn take(&mut self, parcel: QueuedPacket, network: &Network, out: &mut Output) -> u8 {
        if self.waiting.len() >= network.queue_length() {
            return NO_ROOM;
        }
        parcel.log_take(WAY, out);
        let place = self.waiting.iter().rposition(|it| !precedes(&parcel, it));
        self.waiting.insert(place.map_or(0, |place| place + 1), parcel);
        if self.waiting.len() > crowd(network) { CROWDED } else { ACK }
    }

    /// A channel for a new packet, if the next station should have room for one.
    fn free_channel(&self, network: &Network) -> Option<usize> {
        let window = match self.is_crowded {
            _ if self.next == self.mobile => self.channels.len(),
            true => 1,
            false => network.queue_length() - crowd(network),
        };
        self.channels
            .iter()
            .position(|it| it.1.is_none())
            .filter(|_| self.outgoing().count() < window)
    }

    fn close(&mut self, acid: usize, outcome: Closure, out: &mut Output) {
        if let Some(Outgoing { parcel, rounds, .. }) = self.channels[acid].1.take() {
            out.log(Kind::Close { lane: HarqProcessId::new(WAY, self.id(acid)), outcome, rounds });
            parcel.discard(WAY, out);
        }
    }

    fn conclude(&mut self, acid: usize, word: Option<u8>, network: &Network, out: &mut Output) {
        let Some(packet) = &mut self.channels[acid].1 else { return };
        let Some(sent) = packet.sent.take() else { return };
        packet.due = sent + network.delays.ack + network.delays.retransmission;
        self.heard = word.map_or(self.heard, |_| out.frame);
        self.is_crowded =
            matches!(word, Some(NO_ROOM | CROWDED)) || self.is_crowded && word != Some(ACK);
        match word {
            Some(ACK | CROWDED) => return self.close(acid, Closure::Acknowledged, out),
            Some(NO_ROOM) => {
                return (packet.spid, packet.tries) =
                    (0, REFUSED_BUDGETS * network.harq.max_transmissions);
            }
            Some(NAK) => packet.spid = (packet.spid + 1) % 4,
            _ => {}
        }
        packet.tries -= 1;
        if packet.tries == 0 {
            self.close(acid, Closure::GivenUp, out);
        }
    }
}

/// A queue is crowded with more packets than this. The rest of it is for those under way.
fn crowd(network: &Network) -> usize {
    network.queue_length() / 4
}

fn precedes(a: &QueuedPacket, b: &QueuedPacket) -> bool {
    a.label().zip(b.label()).is_some_and(|(a, b)| (a.sn.wrapping_sub(b.sn) as i16) < 0)
}

fn ask(schedule: &mut Schedule, cell: &Cell, channel: HarqChannelId, count: usize) {
    schedule.uplink.ack_channels.extend((!cell.is_access()).then_some(channel));
    schedule.uplink.ack_slots = count.div_ceil(2) as u8;
}

/// Gives a burst slots, and with `answered` an ACK channel in the same MAP.
pub(crate) fn place_burst(
    page: &mut Page,
    burst: Allocation,
    answered: Option<HarqChannelId>,
) -> Option<Allocation> {
    let (cell, taken) = (page.cell, &page.schedule.downlink);
    let slots = last_free(
        taken,
        burst.slots.count,
        0..cell.downlink_slots() - cell.reserve.downlink_slots,
        1,
    )?;
    let (burst, place) =
        (Allocation { slots, ..burst }, taken.partition_point(|it| it.slots.first < slots.first));
    let add = |schedule: &mut Schedule| {
        schedule.downlink.insert(place, burst);
        let count = schedule.downlink.len();
        answered.into_iter().for_each(|channel| ask(schedule, cell, channel, count));
    };
    page.add(add).then_some(burst)
}

#[derive(Clone)]
pub(crate) struct Dispatcher {
    network: Arc<Network>,
    /// The one that has waited longest is first.
    routes: Vec<Route>,
    /// ACK channels that later MAPs must have, each with its frame and cell.
    feedback: Vec<(FrameNumber, usize, HarqChannelId)>,
    /// The words for the parent, each with the frame of its burst.
    owed: Vec<(FrameNumber, HarqChannelId, u8)>,
}

impl Dispatcher {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let depth = network.depth(station) as usize;
        let routes = network.flows.iter().enumerate().filter_map(|(index, flow)| {
            let path = network.path(flow.mobile);
            let passes = network.is_distributed()
                && flow.direction == WAY
                && path.get(depth) == Some(&station);
            passes.then(|| Route {
                flow: FlowId(index),
                mobile: flow.mobile,
                next: path[depth + 1],
                format: flow.format(flow.profile, flow.packet_bytes()),
                waiting: VecDeque::new(),
                is_crowded: false,
                heard: FrameNumber(0),
                channels: vec![(false, None); network.harq.channels.into()],
            })
        });
        Self {
            network: network.clone(),
            routes: routes.collect(),
            feedback: Vec::new(),
            owed: Vec::new(),
        }
    }

    pub(crate) fn parcels(&self) -> impl Iterator<Item = &QueuedPacket> {
        self.routes
            .iter()
            .flat_map(|route| route.outgoing().map(|(_, it)| &it.parcel).chain(&route.waiting))
    }

    /// Takes in a burst from the parent.
    pub(crate) fn handle_burst(
        &mut self,
        BurstResult { allocation, outcome, .. }: BurstResult,
        out: &mut Output,
    ) {
        let Some(id) = allocation.channel() else { return };
        let Some(route) = self.routes.iter_mut().find(|it| Network::basic_cid(it.mobile) == id.cid)
        else {
            return;
        };
        let mut word = NAK;
        if let BurstOutcome::Decoded(data) = outcome {
            let parcel = QueuedPacket::new(&self.network, data, WAY, out.frame)
                .filter(|it| it.data.len() <= route.format.room());
            word = parcel.map_or(ACK, |it| route.take(it, &self.network, out));
        }
        if word == NO_ROOM {
            out.log(Kind::Overflow { lane: HarqProcessId::new(WAY, id) });
        }
        self.owed.retain(|&(frame, ..)| out.frame <= frame + self.network.delays.ack);
        self.owed.push((out.frame, id, word));
    }

    pub(crate) fn answer(&self, id: HarqChannelId, frame: FrameNumber) -> Option<u8> {
        self.owed
            .iter()
            .find(|it| (it.0 + self.network.delays.ack, it.1) == (frame, id))
            .map(|it| it.2)
    }

    /// Takes in what the next station answered.
    pub(crate) fn handle_word(&mut self, id: HarqChannelId, word: Option<u8>, out: &mut Output) {
        let (acid, sent) = (usize::from(id.acid.0), out.frame - self.network.delays.ack);
        let awaits = |route: &&mut Route| {
            route.id(acid) == id
                && route.outgoing().any(|it| (it.0, it.1.sent) == (acid, Some(sent)))
        };
        if let Some(route) = self.routes.iter_mut().find(awaits) {
            route.conclude(acid, word, &self.network, out);
        }
    }

    /// Drops what came before `oldest`, if the next station has been silent since.
    pub(crate) fn expire(&mut self, oldest: FrameNumber, out: &mut Output) {
        for route in self.routes.iter_mut().filter(|route| route.heard < oldest) {
            while route.waiting.front().is_some_and(|parcel| parcel.came < oldest) {
                route.waiting.pop_front().into_iter().for_each(|parcel| parcel.discard(WAY, out));
            }
            let stale: Vec<_> =
                route.outgoing().filter(|(_, it)| it.parcel.came < oldest).map(|it| it.0).collect();
            stale.into_iter().for_each(|acid| route.close(acid, Closure::GivenUp, out));
        }
    }

    /// Puts in the ACK channels of earlier frames' bursts. Any that has no room reads as silence.
    pub(crate) fn ask_for_answers(&mut self, page: &mut Page, now: FrameNumber) {
        let (index, cell) = (page.index, page.cell);
        let due = self.feedback.iter().filter(|it| (it.0, it.1) == (now, index));
        (1..).zip(due).all(|(count, &(.., channel))| page.add(|it| ask(it, cell, channel, count)));
        self.feedback.retain(|it| it.0 >= now);
    }

    /// Fills a cell's downlink: retransmissions, then new packets in turn. The MR-BS has a `source`.
    pub(crate) fn fill(
        &mut self,
        page: &mut Page,
        attendance: &Attendance,
        mut source: Option<&mut CentralScheduler>,
        duty: &Duty,
        out: &mut Output,
    ) -> Vec<Burst> {
        let (network, now) = (self.network.clone(), out.frame);
        let (mut bursts, mut due, mut open) = (Vec::new(), Vec::new(), VecDeque::new());
        for route in
            self.routes.iter_mut().filter(|it| network.parent_cell(it.next) == Some(page.index))
        {
            for acid in 0..route.channels.len() {
                let sent = route.channels[acid].1.as_ref().and_then(|it| it.sent);
                if sent
                    .is_some_and(|sent| sent + network.delays.ack + network.delays.reaction <= now)
                {
                    route.conclude(acid, None, &network, out);
                }
            }
            if attendance.has(route.next, now) {
                let own = route.outgoing().filter(|(_, it)| it.sent.is_none() && it.due <= now);
                due.extend(own.map(|(acid, it)| (it.due, route.flow, acid)));
                open.push_back(route.flow);
            }
        }
        due.sort();
        for (.., flow, acid) in due {
            let Some(allocation) = self.place(page, flow, acid, now) else { return bursts };
            bursts.extend(self.send(allocation, flow, duty, out));
        }
        while let Some(flow) = open.pop_front() {
            let index = self.index(flow);
            let route = &self.routes[index];
            let has_packet =
                source.as_mut().map_or(!route.waiting.is_empty(), |it| it.may_send(flow, now));
            let Some(acid) = route.free_channel(&network).filter(|_| has_packet) else {
                continue;
            };
            let Some(allocation) = self.place(page, flow, acid, now) else { continue };
            let mut route = self.routes.remove(index);
            let parcel = match &mut source {
                Some(scheduler) => {
                    let (bytes, lane) = (
                        network.flows[flow.0].packet_bytes(),
                        HarqProcessId::new(WAY, route.id(acid)),
                    );
                    scheduler
                        .source(flow)
                        .next_packet(bytes, lane, out)
                        .and_then(|it| QueuedPacket::new(&network, it, WAY, now))
                }
                None => route.waiting.pop_front(),
            };
            let packet = parcel.map(|parcel| Outgoing {
                parcel,
                rounds: 0,
                tries: network.harq.max_transmissions,
                spid: 0,

                sent: None,
                due: now,
            });
            route.channels[acid] = (!route.channels[acid].0, packet);
            self.routes.push(route);
            bursts.extend(self.send(allocation, flow, duty, out));
            open.push_back(flow);
        }
        bursts
    }

    fn index(&self, flow: FlowId) -> usize {
        self.routes
            .iter()
            .position(|route| route.flow == flow)
            .expect("only its own flows are scheduled")
    }

    /// Finds room for the packet on a channel, or for a new one if it has none.
    fn place(
        &mut self,
        page: &mut Page,
        flow: FlowId,
        acid: usize,
        now: FrameNumber,
    ) -> Option<Allocation> {
        let (route, delays) = (&self.routes[self.index(flow)], self.network.delays);
        let (id, (ai_sn, packet)) = (route.id(acid), &route.channels[acid]);
        let burst = route.format.allocation(id.cid, Some((id.acid, *ai_sn == packet.is_some())));
        let announced = now + delays.ack - delays.uplink_advance;
        // A later MAP must have room for the ACK channel, whatever the MR-BS puts there.
        let free = page.cell.reserved_uplink().first / page.cell.uplink.columns();
        let most = 2 * free.saturating_sub(page.cell.ranging_subchannels().into()).max(1);
        if announced > now && page.schedule.downlink.len() >= most.into() {
            return None;
        }
        let burst = burst.with_spid(packet.as_ref().map_or(0, |it| it.spid));
        let burst = place_burst(page, burst, (announced == now).then_some(id))?;
        self.feedback.extend((announced > now).then_some((announced, page.index, id)));
        Some(burst)
    }

    fn send(
        &mut self,
        allocation: Allocation,
        flow: FlowId,
        duty: &Duty,
        out: &mut Output,
    ) -> Option<Burst> {
        let (id, index) = (allocation.channel()?, self.index(flow));
        let packet = self.routes[index].channels[usize::from(id.acid.0)].1.as_mut()?;
        (packet.sent, packet.rounds) = (Some(out.frame), packet.rounds + 1);
        let (lane, first_hop) = (HarqProcessId::new(WAY, id), duty.cell.hop);
        out.log(Kind::Allocate { lane, round: packet.rounds, first_hop, bursts: 1, bits: None });
        Some(out.send_labelled(
            duty,
            allocation,
            packet.parcel.data.clone(),
            packet.parcel.label().into_iter().collect(),
        ))
    }
}
