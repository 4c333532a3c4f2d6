//! All the flows that start, or that end, at one station.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{Acid, ArqMessage, ArqPdu, Cid, Direction, FrameNumber, Pdu, StationId};

use super::reassembler::Reassembler;
use super::segmenter::Segmenter;
use crate::output::Output;
use crate::{BuiltInPolicy, FlowId, Network};

/// The flows that start at a station, by their indexes.
#[derive(Clone)]
pub(crate) struct Sources {
    network: Arc<Network>,
    pub(crate) flows: BTreeMap<FlowId, Segmenter>,
    /// The flow of the last packet that was made for a grant.
    last: FlowId,
}

/// The flows that end at a station.
#[derive(Clone)]
pub(crate) struct Sinks {
    network: Arc<Network>,
    pub(crate) flows: BTreeMap<FlowId, Reassembler>,
}

impl Network {
    /// The flows whose source, or whose sink, is this station: `end` is 0 or 1.
    fn flows_at(&self, station: StationId, end: usize) -> impl Iterator<Item = FlowId> {
        (0..self.flows.len())
            .map(FlowId)
            .filter(move |id| self.flows[id.0].ends(self)[end] == station)
    }
}

impl Sources {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let source = |id| (id, Segmenter::new(network.flow_name(id), network.arq(id)));
        let flows = network.flows_at(station, 0).map(source).collect();
        Self { network: network.clone(), flows, last: FlowId(0) }
    }

    /// At a roaming mobile, takes in what it has learned of its flows.
    pub(crate) fn handle_network(&mut self, network: &Arc<Network>) {
        self.network = network.clone();
        for (&id, source) in &mut self.flows {
            source.name = network.flow_name(id);
            source
                .arq
                .iter_mut()
                .zip(network.arq(id))
                .for_each(|(arq, settings)| arq.settings = settings);
        }
    }

    /// Has ARQ send again, without its usual wait, what a mobile's handover has lost.
    pub(crate) fn handle_handover(&mut self, mobile: StationId, now: FrameNumber) {
        let own =
            self.flows.values_mut().filter(|source| source.name.cid == Network::basic_cid(mobile));
        own.flat_map(|source| &mut source.arq).for_each(|arq| arq.moved_in = now);
    }

    /// The bytes that could be sent now, on all flows.
    pub(crate) fn backlog(&self) -> usize {
        self.flows.values().map(|source| source.backlog(0).bytes).sum()
    }

    pub(crate) fn open_blocks(&self) -> usize {
        self.flows.values().map(Segmenter::open_blocks).sum()
    }

    /// A mobile's packet for a grant, which is for any of its flows. The highest priority goes first,
    /// then under that policy the nearest deadline, and else the flows take turns.
    pub(crate) fn next_packet(
        &mut self,
        bytes: usize,
        acid: Acid,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        let has_deadlines = self.network.harq.policy == BuiltInPolicy::Deadline;
        let ranks = self.flows.iter().filter_map(|(&id, source)| {
            let (backlog, service) =
                (source.backlog(out.time_us()), self.network.flows[id.0].service);
            let deadline_us = service.deadline_us.filter(|_| has_deadlines);
            let slack_us = deadline_us.map_or(i64::MAX, |us| i64::from(us) - backlog.wait_us);
            (backlog.bytes > 0).then_some((
                Reverse(service.priority),
                slack_us,
                id <= self.last,
                id,
            ))
        });
        self.last = ranks.min()?.3;
        self.flows.get_mut(&self.last)?.next_packet(bytes, acid, out)
    }

    /// Takes in an ARQ message, if it is for one of these flows and from its sink or next relay.
    pub(crate) fn handle_arq(&mut self, pdu: ArqPdu, out: &mut Output) {
        let Some(source) =
            self.network.flow_on(pdu.connection).and_then(|id| self.flows.get_mut(&id))
        else {
            return;
        };
        let (flow, Some(arq)) = (&self.network.flows[source.name.id.0], &mut source.arq) else {
            return;
        };
        let next = self.network.next_arq_station(flow, flow.ends(&self.network)[0]);
        match pdu.message {
            message if pdu.basic == source.name.basic => arq.handle_message(message, out),
            ArqMessage::Feedback(feedback) if next.map(Network::basic_cid) == Some(pdu.basic) => {
                arq.handle_relay_feedback(feedback, out)
            }
            _ => {}
        }
    }

    /// The PDU of a flow's Discard or Reset, if it has one to send.
    pub(crate) fn arq_pdu(&mut self, flow: FlowId, out: &mut Output) -> Option<Vec<u8>> {
        let source = self.flows.get_mut(&flow)?;
        Some(source.name.arq_pdu(source.name.basic, source.arq.as_mut()?.poll_message(out)?))
    }

    pub(crate) fn stop(&self, out: &mut Output) {
        self.flows.values().for_each(|source| source.queue.stop(out));
    }
}

impl Sinks {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let sink = |id| {
            (id, Reassembler::new(network.flow_name(id), network.patience(id), network.arq(id)))
        };
        Self { network: network.clone(), flows: network.flows_at(station, 1).map(sink).collect() }
    }

    /// At a roaming mobile, takes in what it has learned of its flows.
    pub(crate) fn handle_network(&mut self, network: &Arc<Network>) {
        self.network = network.clone();
        for (&id, sink) in &mut self.flows {
            (sink.name, sink.patience) = (network.flow_name(id), network.patience(id));
            sink.arq
                .iter_mut()
                .zip(network.arq(id))
                .for_each(|(arq, settings)| arq.settings = settings);
        }
    }

    /// The sink of a packet on a mobile's HARQ channels. One that names none of its flows goes to
    /// the first, which refuses it.
    pub(crate) fn of_packet(
        &mut self,
        cid: Cid,
        direction: Direction,
        packet: &[u8],
    ) -> Option<&mut Reassembler> {
        let own = self.network.flows_of(cid, direction);
        let named = Pdu::cid_of(packet)
            .and_then(|cid| self.network.flow_on(cid))
            .filter(|id| own.contains(id));
        self.flows.get_mut(&named.or(own.first().copied())?)
    }

    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        self.flows.values_mut().for_each(|sink| sink.handle_time(out));
    }

    /// Takes in a Discard or a Reset, if it is for one of these flows.
    pub(crate) fn handle_arq(&mut self, pdu: ArqPdu, out: &mut Output) {
        let sink = self.network.flow_on(pdu.connection).and_then(|id| self.flows.get_mut(&id));
        if let Some(arq) =
            sink.filter(|sink| sink.name.basic == pdu.basic).and_then(|it| it.arq.as_mut())
        {
            arq.handle_message(pdu.message, out);
        }
    }

    /// What the ARQ of a flow that ends here has to tell its source.
    pub(crate) fn arq_message(&mut self, flow: FlowId) -> Option<ArqMessage> {
        Some(self.flows.get_mut(&flow)?.arq.as_mut()?.poll_message())
    }

    pub(crate) fn stop(&mut self, out: &mut Output) {
        self.flows.values_mut().for_each(|sink| _ = sink.flush(out));
    }
}
