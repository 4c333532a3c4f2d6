//! What a relay does on the hop above it.

use std::sync::Arc;

use hoplab_wire::{
    Allocation, BandwidthRequest, BurstOutcome, Cid, Direction, Duty, MacUnit, PacketId, StationId,
    UplinkSchedule, UplinkZone, ZoneReport, mac_units,
};

use super::forwarder::Forwarder;
use crate::entry::NetworkEntry;
use crate::flow::QueuedPacket;
use crate::output::Output;
use crate::schedule::{FeedbackChannel, Server};
use crate::scheme::DchTransmitter;
use crate::{Kind, Network};

/// Whether a relay's bandwidth request says that it holds packets of a file. That is its lowest
/// bit, by which the MR-BS knows when a run may end.
pub(crate) fn is_busy(request: BandwidthRequest) -> bool {
    request.bytes & 1 == 1
}

#[derive(Clone)]
pub(crate) struct RelayUplink {
    network: Arc<Network>,
    cid: Cid,
    pub(crate) server: Server,
    forwarder: Forwarder,
    channel: Option<DchTransmitter>,
    lifetime: u32,
}

impl RelayUplink {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Option<Self> {
        Some(Self {
            network: network.clone(),
            cid: Network::basic_cid(relay),
            server: Server::new(network, relay)?,
            forwarder: Forwarder::default(),
            channel: network
                .dedicated_relays()
                .any(|it| it == relay)
                .then(|| DchTransmitter::new(network, relay)),
            lifetime: network.packet_lifetime(Direction::Uplink, network.depth(relay) + 1),
        })
    }

    fn parcels(&self) -> impl Iterator<Item = &QueuedPacket> {
        self.forwarder.parcels().chain(self.channel.iter().flat_map(DchTransmitter::parcels))
    }

    pub(crate) fn held_packets(&self) -> usize {
        self.server.held_packets() + self.parcels().count()
    }

    pub(crate) fn downlink_channel(&self) -> Option<Allocation> {
        self.channel.as_ref()?.downlink()
    }

    /// Takes its own bursts out of the parent's zone. Call it with or without a MAP.
    pub(crate) fn handle_zone(
        &mut self,
        report: &mut ZoneReport,
        joiner: &mut NetworkEntry,
        duty: &Duty,
        out: &mut Output,
    ) {
        let mut headers = Vec::new();
        for result in std::mem::take(&mut report.bursts) {
            let (BurstOutcome::Decoded(data), None) = (&result.outcome, result.allocation.harq)
            else {
                self.server.dispatcher.handle_burst(result, out);
                continue;
            };
            for (bytes, unit) in mac_units(data, Direction::Downlink) {
                match unit {
                    Ok(MacUnit::DchHarqControl(header)) => headers.push(header),
                    Ok(MacUnit::Pdu(_)) => {
                        out.log(Kind::Message { bytes: bytes.len() });
                        joiner.handle_messages(bytes, &duty.cell, out);
                    }
                    _ => {}
                }
            }
        }
        if let Some(channel) = &mut self.channel {
            for service in channel.handle_zone(report.map.as_ref(), &headers, duty, out) {
                self.server.assigner.handle_service(service);
            }
        }
    }

    pub(crate) fn handle_ack(&mut self, packet: PacketId, out: &mut Output) {
        self.forwarder.handle_ack(packet, out);
    }

    /// Its word for a downlink burst.
    pub(crate) fn answer(&self, asked: FeedbackChannel, out: &Output) -> Option<u8> {
        self.server
            .dispatcher
            .answer(asked.channel, out.frame)
            .filter(|_| asked.direction == Direction::Downlink)
    }

    fn bandwidth_request(&self) -> Vec<u8> {
        let is_busy = self.server.is_busy() || self.parcels().any(|it| it.is_finite(&self.network));
        let (bytes, mut header) =
            (self.server.queue.bytes() as u32 & !1 | u32::from(is_busy), Vec::new());
        BandwidthRequest { cid: self.cid, bytes }.emit(&mut header);
        header
    }

    pub(crate) fn poll_answer(&mut self, out: &Output) -> Vec<u8> {
        let request =
            self.channel.as_mut().and_then(|it| it.request(&self.server.queue, out.frame));
        request.unwrap_or_else(|| self.bandwidth_request())
    }

    /// Adds its HARQ bursts to its zone. A dedicated channel does not need the MAP.
    pub(crate) fn fill(
        &mut self,
        uplink: Option<&UplinkSchedule>,
        zone: &mut UplinkZone,
        duty: &Duty,
        out: &mut Output,
    ) {
        self.server.handle_time(out);
        self.forwarder.expire(out.frame - self.lifetime, out);
        for &grant in
            uplink.iter().flat_map(|it| it.split_grants().1).filter(|it| it.cid == self.cid)
        {
            let filler = self.bandwidth_request();
            zone.bursts.extend(self.forwarder.fill(
                grant,
                &mut self.server.queue,
                filler,
                duty,
                out,
            ));
        }
        if let Some(channel) = &mut self.channel {
            channel.has_dependants = self.server.has_dependants();
            channel.fill(uplink, &mut self.server.queue, zone, duty, out);
        }
    }
}
