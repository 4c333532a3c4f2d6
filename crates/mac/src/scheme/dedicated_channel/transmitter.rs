//! The sending end of a relay's dedicated channel. A burst that draws no NAK has arrived.

use std::cmp::Ordering;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, DchAssignment, DchChange, DchHarqControlHeader, DchRequestHeader,
    DchServiceUpdate, DecodedMap, Direction, FrameNumber, HarqInfo, StationId, UplinkSchedule,
};

use super::area::MAX_BLOCKS;
use super::blocks::{DchBlocks, DchBurst, NakBit, parted};
use super::requester::{DchRequester, Usage};
use crate::flow::UplinkQueue;
use crate::harq::{NAK, Packet, Payload, State, Transmitter};
use crate::output::Output;
use crate::schedule::Hop;
use crate::{Closure, DchChangeKind, Field, Flow, Kind, Network};

/// After so many lost MAPs in a row the parent may have started again, and forgotten the channel.
const LOST_MAPS: u32 = 10;

#[derive(Clone)]
pub(super) struct DchTransmitter {
    network: Arc<Network>,
    pub(super) blocks: DchBlocks,
    /// Each packet keeps the bit that would answer its last burst.
    pub(super) harq: Transmitter<NakBit>,
    requester: DchRequester,
    /// For each block, the last frame whose header asked it to pause.
    paused: [Option<FrameNumber>; MAX_BLOCKS as usize],
    lost_maps: u32,
    /// Whether its own children have channels, whose requests and packets it must pass on.
    pub(super) has_dependants: bool,
}

impl DchTransmitter {
    pub(super) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        Self {
            network: network.clone(),
            blocks: DchBlocks::new(network, Network::basic_cid(relay)),
            harq: network.transmitter(Direction::Uplink, relay),
            requester: DchRequester::new(network, relay),
            paused: Default::default(),
            lost_maps: 0,
            has_dependants: false,
        }
    }

    /// Takes in the parent's zone, and gives the service flows that its MAP tells of.
    pub(super) fn handle_zone(
        &mut self,
        map: Option<&DecodedMap>,
        headers: &[DchHarqControlHeader],
        out: &mut Output,
    ) -> Vec<DchServiceUpdate> {
        let (now, stale) = (out.frame, out.frame - self.network.shelf_life());
        // With both reserved bits set, the bitmap names the blocks that are to pause.
        let names_blocks = |it: &DchHarqControlHeader| it.is_pause && it.is_for_retransmissions;
        for header in headers.iter().filter(|header| header.is_pause) {
            let is_meant =
                |&block: &usize| !names_blocks(header) || header.bitmap >> block & 1 == 1;
            (0..self.paused.len())
                .filter(is_meant)
                .for_each(|block| self.paused[block] = Some(now));
        }
        for acid in self.harq.select(|packet| packet.state == State::Awaiting(now)) {
            let lane = self.harq.id(acid);
            let Some(packet) = self.harq.get_mut(acid) else { continue };
            let NakBit { is_for_retransmissions, place } = packet.extra;
            let is_nak = |header: &&DchHarqControlHeader| {
                header.is_for_retransmissions == is_for_retransmissions
                    && header.bitmap >> place & 1 == 1
            };
            if let Some(header) = headers.iter().filter(|it| !names_blocks(it)).find(is_nak) {
                (packet.state, packet.spid) =
                    (State::Due(now), (header.spids.unwrap_or(0) >> (2 * place) & 3) as u8);
                out.hear(lane, Field::Bitmap, Some(NAK));
            }
        }
        let is_spent = |packet: &Packet<_>| {
            !packet.is_awaiting() && (packet.budget == 0 || packet.sent_in < stale)
        };
        for acid in self.harq.select(|packet| packet.is_overdue(now) || is_spent(packet)) {
            let outcome = if self.is_due(acid) { Closure::GivenUp } else { Closure::Acknowledged };
            self.harq.close(acid, outcome, out);
        }
        self.lost_maps = if map.is_some() { 0 } else { self.lost_maps + 1 };
        if self.lost_maps >= LOST_MAPS {
            self.blocks.truncate(0);
        }
        let Some(map) = map else { return Vec::new() };
        let uplink = map.schedule.uplink_of(self.network.cells[out.cell].uplink.kind);
        self.blocks.read(uplink, now + self.network.delays.uplink_advance);
        let assignments = self.blocks.assignments(uplink).inspect(|it| log_assignment(it, out));
        assignments.filter_map(|assignment| assignment.service).collect()
    }

    fn is_due(&self, acid: Acid) -> bool {
        self.harq.get(acid).is_some_and(|packet| !packet.is_awaiting())
    }

    /// A request header, if there is something to ask.
    pub(super) fn request(&mut self, queue: &UplinkQueue, now: FrameNumber) -> Option<Vec<u8>> {
        let usage = Usage {
            blocks: self.blocks.count(),
            is_needed: queue.bytes(&|_| true) > 0 || self.has_dependants,
            busy_blocks: self.harq.packets().last().map_or(0, |packet| parted(packet.acid).0 + 1),
        };
        let (request, kept) = self.requester.poll(usage, now)?;
        // It could miss the removal, and would then send where nobody listens and nobody NAKs.
        self.blocks.truncate(kept);
        let mut header = Vec::new();
        DchRequestHeader::Channel(self.blocks.cid, request).emit(&mut header);
        Some(header)
    }

    /// Fills a block from the flows that it is for, or else from faster ones, which lose nothing by
    /// it. The flows of blocks that are not `free` have to pause.
    fn load(&self, block: Allocation, free: &[bool], hop: &mut Hop, now: FrameNumber) -> Payload {
        let blocks = &self.requester.area.blocks;
        let own = blocks.get(usize::from(block.harq.map_or(0, |it| parted(it.acid).0)));
        let loads = [Ordering::Equal, Ordering::Greater].into_iter().map(|order| {
            let may_go = |flow: &Flow| {
                let mut open =
                    blocks.iter().zip(free).filter(|(it, _)| it.class == flow.profile.bytes_in(1));
                open.any(|(it, &is_free)| {
                    is_free && own.is_some_and(|own| it.class.cmp(&own.class) == order)
                })
            };
            hop.queue.load(block, &may_go, now)
        });
        loads.into_iter().find(|load| !load.data.is_empty()).unwrap_or_default()
    }

    /// Fills its turns, and the retransmissions that the MAP grants if that was read.
    pub(super) fn fill(&mut self, map: Option<&UplinkSchedule>, hop: &mut Hop, out: &mut Output) {
        let (now, delays, mut has_turn) = (out.frame, self.network.delays, false);
        // Without the MAP the link is likely too poor for a NAK as well.
        let heard = now - delays.uplink_advance - self.blocks.silent_frames();
        let is_free = self.paused.map(|last| map.is_some() && last < Some(heard));
        let bursts = self.blocks.bursts(map, &self.network.cells[out.cell], now);
        for DchBurst { allocation, bit, spid } in bursts {
            let allocation = allocation.above_regions(out.zone.region_slots);
            let is_turn = bit.is_none_or(|bit| !bit.is_for_retransmissions);
            let takes_data = is_turn && is_free[bit.map_or(0, |bit| bit.place.into())];
            has_turn |= takes_data;
            let Some((HarqInfo { acid, .. }, bit)) = allocation.harq.zip(bit) else {
                // A block without HARQ carries signalling alone.
                out.send_message(allocation, self.request(&hop.queue, now));
                continue;
            };
            // An asynchronous retransmission that has had no grant by now takes this turn too.
            if is_turn && !self.is_due(acid) {
                self.harq.close(acid, Closure::Acknowledged, out);
                let is_open = takes_data && parted(acid).0 < self.requester.usable;
                let payload = is_open.then(|| self.load(allocation, &is_free, hop, now));
                if let Some(payload) = payload.filter(|payload| !payload.data.is_empty()) {
                    self.harq.open(Packet { payload, ..self.harq.new_packet(acid, now, bit) });
                }
            }
            let packet = self.harq.get_mut(acid).filter(|packet| !packet.is_awaiting());
            self.requester.note_bursts((is_turn && packet.is_some()).into());
            // Pilots alone tell an idle turn from a fade.
            let Some(packet) = packet.filter(|packet| packet.fits(allocation)) else {
                out.zone.dummies.push(allocation.slots);
                continue;
            };
            let spid = spid.unwrap_or(if is_turn { packet.spid } else { packet.rounds as u8 % 4 });
            packet.send(allocation.with_spid(spid), out);
            packet.note_round(now, delays.uplink_ack);
            packet.extra = bit;
        }
        if has_turn {
            self.requester.note_turn(hop.queue.bytes(&|_| true) > 0);
        }
    }
}

fn log_assignment(assignment: &DchAssignment, out: &mut Output) {
    let DchAssignment { resource, change, service, .. } = *assignment;
    let (change, settings) = match change {
        DchChange::Incremental(block) if block.period == 0 => {
            (DchChangeKind::OneOff, Some(block.settings))
        }
        DchChange::Incremental(block) => (DchChangeKind::Incremental, Some(block.settings)),
        DchChange::Aggregate(Some(block)) => (DchChangeKind::Aggregate, Some(block.settings)),
        DchChange::Aggregate(None) => (DchChangeKind::Release, None),
        DchChange::Removal => (DchChangeKind::Removal, None),
        DchChange::Update(settings, _) => (DchChangeKind::Update, Some(settings)),
        DchChange::Downlink(Some(_)) => (DchChangeKind::Downlink, None),
        DchChange::Downlink(None) => (DchChangeKind::DownlinkRemoval, None),
        DchChange::DownlinkUpdate(..) => (DchChangeKind::DownlinkUpdate, None),
    };
    let (harq, service_bytes_per_second) =
        (settings.is_some_and(|it| it.harq.is_some()), service.map(|it| it.bytes_per_second));
    out.log(Kind::Assign { change, resource, harq, service_bytes_per_second });
}
