//! A relay's queues, where HARQ ends at each hop.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Allocation, BurstOutcome, BurstResult, DchRequestHeader, Direction, FrameNumber,
    HARQ_CRC_BYTES, MacUnit, StationId, mac_units, unpadded_bytes,
};

use super::arq::Repeaters;
use super::name::FlowName;
use super::segmenter::are_one_packet;
use crate::harq::Payload;
use crate::output::Output;
use crate::{Adaptation, Flow, HarqProcessId, Kind, Label, Network, Reception};

/// A packet's PDUs, or a request header on its way to the MR-BS.
#[derive(Clone)]
pub(crate) struct QueuedPacket {
    /// A packet has one label, and a header has none.
    pub(crate) payload: Payload,
    pub(crate) came: FrameNumber,
}

impl QueuedPacket {
    pub(crate) fn log_take(&self, direction: Direction, out: &mut Output) {
        for &Label { cid, sn, flow } in &self.payload.labels {
            out.log(Kind::Take { direction, cid, sn, flow });
        }
    }
}

impl Network {
    /// A packet without its padding. Where HARQ ends at each hop, its first PDU names it.
    pub(crate) fn payload(&self, mut data: Vec<u8>, direction: Direction) -> Payload {
        data.truncate(unpadded_bytes(&data));
        let label = || {
            let (_, Ok(MacUnit::Pdu(pdu))) = mac_units(&data, direction).next()? else {
                return None;
            };
            let name @ FlowName { cid, flow, .. } = self.flow_name(self.flow_on(pdu.cid)?);
            (name.direction == direction).then_some(Label { cid, sn: pdu.pdu_sn?, flow })
        };
        Payload {
            labels: self.has_per_hop_harq().then(label).into_iter().flatten().collect(),
            data,
        }
    }
}

/// The packets of one mobile, or of all where they share a queue. The highest priority is first.
#[derive(Clone, Default)]
struct FlowQueue {
    flow: Option<Flow>,
    packets: VecDeque<QueuedPacket>,
    bytes: usize,
    capacity: usize,
    /// The airtime that it has had beyond the least served queue.
    lead: usize,
}

impl FlowQueue {
    /// What some bytes would take at the flow's own MCS, in hundredths of a slot.
    fn airtime(&self, bytes: usize) -> usize {
        100 * bytes / self.flow.map_or(1, |flow| flow.profile.mcs().bytes_per_slot())
    }

    fn pop(&mut self) -> Option<Payload> {
        let packet = self.packets.pop_front()?;
        self.bytes -= packet.payload.data.len();
        Some(packet.payload)
    }
}

/// What waits to go up. Each flow has room of its own, and an equal call on the relay's bursts. The
/// MR-BS has one queue without a limit, which it empties into its sinks at once.
#[derive(Clone)]
pub(crate) struct UplinkQueue {
    network: Arc<Network>,
    station: StationId,
    queues: Vec<FlowQueue>,
    /// The frame in which the next station last took a packet.
    served_in: FrameNumber,
    pub(crate) repeaters: Repeaters,
}

/// Says which flows a question about the queue is about.
pub(crate) type Flows<'a> = &'a dyn Fn(&Flow) -> bool;

impl UplinkQueue {
    /// What is already on the air cannot be stopped, so a queue takes this many times its capacity.
    pub(crate) const OVERRUN: usize = 4;

    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let own = |flow: &Flow| {
            let capacity = network.queue_length() * flow.packet_bytes();
            FlowQueue { flow: Some(*flow), capacity, ..FlowQueue::default() }
        };
        let unlimited = (station == network.base()).then_some(usize::MAX / Self::OVERRUN);
        let queues = match unlimited.or_else(|| network.shared_queue_bytes(station)) {
            Some(capacity) => vec![FlowQueue { capacity, ..FlowQueue::default() }],
            None => network.flows_through(station).map(own).collect(),
        };
        let repeaters = Repeaters::new(network, station, Direction::Uplink);
        Self { network: network.clone(), station, queues, served_in: FrameNumber(0), repeaters }
    }

    fn of<'a>(&'a self, flows: Flows<'a>) -> impl Iterator<Item = &'a FlowQueue> {
        self.queues.iter().filter(move |queue| queue.flow.as_ref().is_none_or(flows))
    }

    pub(crate) fn bytes(&self, flows: Flows) -> usize {
        self.of(flows).map(|queue| queue.bytes).sum()
    }

    /// The size of the largest packet that is first in the queue of one of some flows.
    pub(crate) fn first_bytes(&self, flows: Flows) -> usize {
        let first = self.of(flows).filter_map(|queue| queue.packets.front());
        first.map(|packet| packet.payload.data.len()).max().unwrap_or(0)
    }

    /// Some flows always have room for one `burst_bytes` of the station that sends them.
    fn capacity(&self, flows: Flows, burst_bytes: usize) -> usize {
        // The packets of a flow that adapts are as large as the bursts that bring them.
        let capacity = |queue: &FlowQueue| match queue.flow.map(|flow| flow.adaptation) {
            Some(Adaptation::LargerPackets) => {
                queue.capacity.max(self.network.queue_length() * burst_bytes)
            }
            _ => queue.capacity,
        };
        self.of(flows).map(capacity).sum::<usize>().max(burst_bytes)
    }

    /// The bytes that some flows may still add, before their sender is asked to wait.
    pub(crate) fn room(&self, flows: Flows, burst_bytes: usize) -> usize {
        self.capacity(flows, burst_bytes).saturating_sub(self.bytes(flows))
    }

    pub(crate) fn payloads(&self) -> impl Iterator<Item = &Payload> {
        self.queues.iter().flat_map(|queue| &queue.packets).map(|packet| &packet.payload)
    }

    /// Queues the packets of a burst from below, and the request headers that `passes_on` accepts.
    /// A burst that was not granted for the room that is left may be ignored.
    pub(crate) fn handle_burst(
        &mut self,
        result: &BurstResult,
        ungranted_bytes: Option<usize>,
        mut passes_on: impl FnMut(&DchRequestHeader, &mut Output) -> bool,
        out: &mut Output,
    ) -> Reception {
        let BurstOutcome::Decoded(data) = &result.outcome else {
            return Reception::of(&result.outcome);
        };
        let (network, cid) = (self.network.clone(), result.allocation.cid.basic());
        let flows = &|flow: &Flow| network.station(cid).is_some_and(|it| network.sends(it, flow));
        let limit = |bytes| Self::OVERRUN * self.capacity(flows, bytes);
        if ungranted_bytes.is_some_and(|bytes| self.bytes(flows) >= limit(bytes)) {
            let lane =
                result.allocation.channel().map(|it| HarqProcessId::new(Direction::Uplink, it));
            lane.into_iter().for_each(|lane| out.log(Kind::Overflow { lane }));
            return Reception::Ignored;
        }
        if network.flow(cid, Direction::Uplink).is_some() {
            self.push_packet(data.clone(), out);
            return Reception::Decoded;
        }
        let mut units = mac_units(data, Direction::Uplink).peekable();
        while let Some((bytes, unit)) = units.next() {
            match unit {
                Ok(MacUnit::Pdu(first)) => {
                    let rest = units.next_if(|(next, unit)| {
                        matches!(unit, Ok(MacUnit::Pdu(second)) if second.cid == first.cid)
                            && are_one_packet(bytes.len(), next.len())
                            && !network.revision.shares_relay_queues()
                    });
                    self.push_packet([bytes, rest.map_or(&[], |(rest, _)| rest)].concat(), out)
                }
                Ok(MacUnit::DchRequest(header)) if passes_on(&header, out) => {
                    self.push_header(bytes.to_vec(), out.frame)
                }
                _ => {}
            }
        }
        Reception::Decoded
    }

    fn push_packet(&mut self, data: Vec<u8>, out: &mut Output) {
        let payload = self.network.payload(data, Direction::Uplink);
        self.repeaters.note(&payload, out.frame);
        self.insert(payload, false, out);
    }

    /// A packet's priority. A request header has a higher one than any.
    fn priority(network: &Network, payload: &Payload) -> u16 {
        let flow = |label: &Label| network.named_flow(label.cid, Direction::Uplink, label.flow);
        let flow = payload.labels.first().and_then(flow);
        flow.map_or(u16::MAX, |flow| network.flows[flow.0].service.priority.into())
    }

    /// Queues a packet behind those of its priority, or before them if ARQ sends it again.
    pub(crate) fn insert(&mut self, payload: Payload, is_repeated: bool, out: &mut Output) {
        let Some(&Label { cid, .. }) = payload.labels.first() else { return };
        let (network, passes) = (
            &*self.network,
            self.network.station(cid).is_some_and(|it| self.network.may_carry(self.station, it)),
        );
        let is_its = |flow: Flow| Network::basic_cid(flow.mobile) == cid;
        if let Some(queue) = self.queues.iter_mut().find(|it| passes && it.flow.is_none_or(is_its))
        {
            let own = Self::priority(network, &payload).saturating_add(is_repeated.into());
            let before =
                queue.packets.iter().rposition(|it| Self::priority(network, &it.payload) >= own);
            let packet = QueuedPacket { payload, came: out.frame };
            if self.station != network.base() {
                packet.log_take(Direction::Uplink, out);
            }
            queue.bytes += packet.payload.data.len();
            queue.packets.insert(before.map_or(0, |place| place + 1), packet);
        }
    }

    /// Queues a request header, which goes before all packets.
    pub(crate) fn push_header(&mut self, data: Vec<u8>, came: FrameNumber) {
        let Some(queue) = self.queues.first_mut() else { return };
        let headers = queue.packets.iter().take_while(|it| it.payload.labels.is_empty()).count();
        queue.bytes += data.len();
        queue.packets.insert(headers, QueuedPacket { payload: Payload::unlabelled(data), came });
    }

    pub(crate) fn pop(&mut self) -> Option<Payload> {
        self.queues.iter_mut().find_map(FlowQueue::pop)
    }

    /// Fills a burst from the flows that may use it, by priority and then the least served first.
    pub(crate) fn load(&mut self, burst: Allocation, flows: Flows, now: FrameNumber) -> Payload {
        let room = burst.bytes().saturating_sub(HARQ_CRC_BYTES);
        let (mut load, mut taken) = (Payload::default(), vec![0; self.queues.len()]);
        // The queue and the length of the packet that was loaded last.
        let mut last = (usize::MAX, 0);
        loop {
            let offers = self.queues.iter().enumerate().filter_map(|(index, queue)| {
                let first @ Payload { data, labels } = &queue.packets.front()?.payload;
                let may_go = labels.is_empty() || queue.flow.as_ref().is_none_or(flows);
                let priority = Reverse(Self::priority(&self.network, first));
                let rank = (priority, queue.lead + queue.airtime(taken[index]), index);
                // The next station must be able to tell where each packet ends.
                let is_mistakable =
                    queue.flow.is_some() && last.0 == index && are_one_packet(last.1, data.len());
                (may_go && !is_mistakable && load.data.len() + data.len() <= room).then_some(rank)
            });
            let Some((.., index)) = offers.min() else { break };
            let Payload { data, labels } = self.queues[index].pop().expect("it made an offer");
            (taken[index], self.served_in) = (taken[index] + data.len(), now);
            last = (index, data.len());
            load.data.extend(data);
            load.labels.extend(labels);
        }
        // The flows pay for the whole burst, or small packets could keep a large one out for ever.
        for (queue, taken) in self.queues.iter_mut().zip(taken) {
            queue.lead += queue.airtime(room * taken / load.data.len().max(1));
        }
        let waiting = self.of(flows).filter(|queue| !queue.packets.is_empty());
        let least = waiting.map(|queue| queue.lead).min().unwrap_or(usize::MAX);
        for queue in self.queues.iter_mut().filter(|it| it.flow.as_ref().is_none_or(flows)) {
            queue.lead = queue.lead.saturating_sub(least);
        }
        load
    }

    /// Drops what came before `oldest`, if the next station has taken nothing since.
    pub(crate) fn expire(&mut self, oldest: FrameNumber, out: &mut Output) {
        let has_gone = self.served_in < oldest || self.network.revision.shares_relay_queues();
        for queue in self.queues.iter_mut().filter(|_| has_gone) {
            while queue.packets.front().is_some_and(|packet| packet.came < oldest) {
                queue.pop().unwrap_or_default().discard(Direction::Uplink, out);
            }
        }
    }
}
