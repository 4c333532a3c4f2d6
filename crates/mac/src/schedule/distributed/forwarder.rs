//! A relay's uplink in the HARQ grants of its parent. It acts as a mobile would, with its queue for
//! a source.

use std::sync::Arc;

use hoplab_wire::{Allocation, BandwidthRequest, Direction, PacketId, StationId};

use super::Server;
use super::client::Connection;
use crate::flow::bandwidth_request;
use crate::harq::{Packet, Payload, Transmitter};
use crate::output::Output;
use crate::{Flow, Label, Network};

#[derive(Clone)]
pub(crate) struct Forwarder {
    network: Arc<Network>,
    connections: Vec<Connection>,
    harq: Transmitter,
    /// The frames after which a packet's ACK must have been lost, or its parent has given it up.
    lifetime: u32,
}

/// Whether a relay's bandwidth request says that it holds packets of a file. That is its lowest
/// bit, by which the MR-BS knows when a run may end.
pub(crate) fn is_busy(request: BandwidthRequest) -> bool {
    request.bytes & 1 == 1
}

impl Forwarder {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        Self {
            network: network.clone(),
            connections: network.connections(relay),
            harq: network.transmitter(Direction::Uplink, relay),
            lifetime: network.packet_lifetime(Direction::Uplink, network.depth(relay) + 1),
        }
    }

    /// The packets in the bursts that are not acknowledged yet.
    pub(crate) fn labels(&self) -> impl Iterator<Item = &Label> {
        self.harq.packets().iter().flat_map(|packet| &packet.payload.labels)
    }

    fn free(&mut self, is_meant: impl Fn(&Packet) -> bool, out: &mut Output) {
        for packet in self.harq.take_all(is_meant) {
            packet.payload.discard(Direction::Uplink, out);
        }
    }

    /// Takes in an ACK of the parent's bitmap.
    pub(crate) fn handle_ack(&mut self, id: PacketId, out: &mut Output) {
        self.free(|packet| (packet.acid, packet.ai_sn()) == (id.channel.acid, id.ai_sn), out);
    }

    /// A bandwidth request for each connection, or one for the whole queue if it has none. The first
    /// has the relay's own CID, and each other that of the connection's first flow.
    pub(crate) fn bandwidth_requests(&self, server: &Server) -> Vec<u8> {
        let (network, queue) = (&self.network, &server.hop.queue);
        let sent = self.harq.packets().iter().map(|packet| (Direction::Uplink, &packet.payload));
        let is_busy = network.has_finite(server.payloads().chain(sent));
        let waiting = |own: Option<&Connection>| {
            queue.bytes(&|flow| own.is_none_or(|it| it.has(flow, network))) & !1
        };
        let first = waiting(self.connections.first()) | usize::from(is_busy);
        let request =
            |it: &Connection| bandwidth_request(it.flows[0].transport_cid(), waiting(Some(it)));
        let others = self.connections.iter().skip(1).flat_map(request);
        bandwidth_request(self.harq.cid, first).into_iter().chain(others).collect()
    }

    /// Fills its grants. With nothing queued it sends a request, since silence would be granted again.
    pub(crate) fn fill(&mut self, grants: &[Allocation], server: &mut Server, out: &mut Output) {
        let (now, cid) = (out.frame, self.harq.cid);
        self.free(|packet| packet.is_overdue(now), out);
        for &grant in grants.iter().filter(|grant| grant.cid == cid) {
            let Some(info) = grant.harq else { continue };
            let mut filler = self.bandwidth_requests(server);
            filler.truncate(BandwidthRequest::BYTES);
            let has_form = |it: &Connection| it.format.form() == (grant.slots.count, grant.bytes());
            let adaptive = self.connections.iter().find(|it| it.adapts);
            let fixed = self.connections.iter().filter(|it| !it.adapts && has_form(it));
            let is_fixed = fixed.clone().next().is_some();
            // One that adapts may have any form, but its packets would keep a fixed one's longer ones out.
            let is_claimed =
                server.hop.queue.bytes(&|flow| fixed.clone().any(|it| it.has(flow, &self.network)))
                    > 0;
            let meant = self
                .connections
                .iter()
                .filter(|it| if it.adapts { !is_claimed } else { has_form(it) });
            if let Some(adaptive) = adaptive.filter(|_| !is_fixed) {
                server.hop.granted.note(grant, now);
                let first = server.hop.queue.first_bytes(&|flow| adaptive.has(flow, &self.network));
                filler = bandwidth_request(adaptive.flows[0].transport_cid(), first);
            }
            let flows =
                &|flow: &Flow| meant.clone().any(|connection| connection.has(flow, &self.network));
            let packet = self.harq.follow(info, now, (), |old| {
                old.unwrap_or_default().discard(Direction::Uplink, out);
                let load = server.hop.queue.load(grant, flows, now);
                if load.data.is_empty() { Payload::unlabelled(filler) } else { load }
            });
            packet.note_round(now, self.lifetime + 1);
            packet.send(grant, out);
        }
    }
}

impl Network {
    /// Whether any of some packets belongs to a flow that ends.
    pub(crate) fn has_finite<'a>(
        &self,
        mut payloads: impl Iterator<Item = (Direction, &'a Payload)>,
    ) -> bool {
        let is_finite = |label: &Label, direction| {
            self.named_flow(label.cid, direction, label.flow)
                .is_some_and(|id| self.flows[id.0].is_finite)
        };
        self.flows.iter().any(|flow| flow.is_finite)
            && payloads
                .any(|(direction, it)| it.labels.iter().any(|label| is_finite(label, direction)))
    }
}
