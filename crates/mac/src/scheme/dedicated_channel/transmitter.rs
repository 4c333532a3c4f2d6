//! The sending end of a relay's dedicated channel. A burst that draws no NAK has arrived.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, Burst, DchAssignment, DchChange, DchHarqControlHeader, DchRequestHeader,
    DchServiceUpdate, DecodedMap, Direction, Duty, FrameNumber, HARQ_CRC_BYTES, StationId,
    UplinkSchedule, UplinkZone,
};

use super::blocks::DchBlocks;
use super::requester::{DchRequester, Usage};
use super::{NakBit, parted};
use crate::flow::{Load, QueuedPacket, UplinkQueue};
use crate::output::Output;
use crate::scheme::NAK;
use crate::{Closure, DchChangeKind, Field, HarqProcessId, Kind, Network};

/// After so many lost MAPs in a row the parent may have started again, and forgotten the channel.
const LOST_MAPS: u32 = 10;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// A NAK may yet come.
    Sent(NakBit),
    /// It is new, or one has come, with the SPID for its ACID's next turn.
    Due(u8),
}

#[derive(Clone)]
struct Outbound {
    load: Load,
    rounds: u32,
    frame: FrameNumber,
    stage: Stage,
}

#[derive(Clone)]
pub(crate) struct DchTransmitter {
    network: Arc<Network>,
    table: DchBlocks,
    channels: BTreeMap<Acid, Outbound>,
    requester: DchRequester,
    /// The last frame whose header asked for a pause.
    paused: Option<FrameNumber>,
    lost_maps: u32,
    /// Whether its own children have channels, whose requests and packets it must pass on.
    pub(crate) has_dependants: bool,
}

impl DchTransmitter {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        Self {
            network: network.clone(),
            table: DchBlocks::new(network, Network::basic_cid(relay)),
            channels: BTreeMap::new(),
            requester: DchRequester::new(network, relay),
            paused: None,
            lost_maps: 0,
            has_dependants: false,
        }
    }

    pub(crate) fn parcels(&self) -> impl Iterator<Item = &QueuedPacket> {
        self.channels.values().flat_map(|it| &it.load.0)
    }

    pub(crate) fn downlink(&self) -> Option<Allocation> {
        self.table.downlink
    }

    fn lane(&self, acid: Acid) -> HarqProcessId {
        HarqProcessId { direction: Direction::Uplink, cid: self.table.cid, acid }
    }

    fn close(&mut self, acid: Acid, out: &mut Output) {
        if let Some(Outbound { load, rounds, stage, .. }) = self.channels.remove(&acid) {
            let outcome = if matches!(stage, Stage::Due(_)) {
                Closure::GivenUp
            } else {
                Closure::Acknowledged
            };
            out.log(Kind::Close { lane: self.lane(acid), outcome, rounds });
            load.discard(out);
        }
    }

    /// Takes in the parent's zone, and gives the service flows that its MAP tells of.
    pub(crate) fn handle_zone(
        &mut self,
        control: Option<&DecodedMap>,
        headers: &[DchHarqControlHeader],
        duty: &Duty,
        out: &mut Output,
    ) -> Vec<DchServiceUpdate> {
        let (delays, now) = (self.network.delays, out.frame);
        self.paused = headers.iter().any(|it| it.is_pause).then_some(now).or(self.paused);
        let (mut over, stale) = (Vec::new(), now - self.network.shelf_life());
        for (&acid, packet) in &mut self.channels {
            if let Stage::Sent(NakBit { is_of_retries, place }) = packet.stage
                && packet.frame + delays.uplink_ack == now
                && let Some(header) = headers.iter().find(|it| {
                    it.is_for_retransmissions == is_of_retries && it.bitmap >> place & 1 == 1
                })
            {
                packet.stage = Stage::Due((header.spids.unwrap_or(0) >> (2 * place) & 3) as u8);
                out.hear(
                    HarqProcessId { direction: Direction::Uplink, cid: self.table.cid, acid },
                    duty.cell.hop,
                    Field::Bitmap,
                    Some(NAK),
                );
            }
            let is_over = match packet.stage {
                Stage::Sent(_) => packet.frame + delays.uplink_ack <= now,
                Stage::Due(_) => {
                    packet.rounds >= self.network.harq.max_transmissions || packet.frame < stale
                }
            };
            over.extend(is_over.then_some(acid));
        }
        over.into_iter().for_each(|acid| self.close(acid, out));
        self.lost_maps = if control.is_some() { 0 } else { self.lost_maps + 1 };
        if self.lost_maps >= LOST_MAPS {
            self.table.truncate(0);
        }
        let Some(uplink) = control.map(|it| it.schedule.uplink_of(duty.cell.uplink.kind)) else {
            return Vec::new();
        };
        self.table.read(uplink, now + delays.uplink_advance);
        self.table
            .assignments(uplink)
            .inspect(|it| log_assignment(it, out))
            .filter_map(|it| it.service)
            .collect()
    }

    /// A request header, if there is something to ask.
    pub(crate) fn request(&mut self, queue: &UplinkQueue, now: FrameNumber) -> Option<Vec<u8>> {
        let usage = Usage {
            blocks: self.table.blocks(),
            is_needed: queue.bytes() > 0 || self.has_dependants,
            busy_blocks: self.channels.keys().next_back().map_or(0, |&acid| parted(acid).0 + 1),
        };
        let (request, kept) = self.requester.poll(usage, &self.network, now)?;
        // It could miss the removal, and would then send where nobody listens and nobody NAKs.
        self.table.truncate(kept);
        let mut header = Vec::new();
        DchRequestHeader::Channel(self.table.cid, request).emit(&mut header);
        Some(header)
    }

    /// Fills its turns, and the retransmissions that the MAP grants if that was read.
    pub(crate) fn fill(
        &mut self,
        uplink: Option<&UplinkSchedule>,
        queue: &mut UplinkQueue,
        zone: &mut UplinkZone,
        duty: &Duty,
        out: &mut Output,
    ) {
        let (now, turns) = (out.frame, self.table.turns(out.frame));
        // Without the MAP the link is likely too poor for a NAK as well.
        let takes_data =
            uplink.is_some() && self.paused < Some(now - self.network.delays.uplink_advance);
        for turn in &turns {
            let burst = turn.above_regions(zone.region_slots);
            let Some(acid) = burst.harq.map(|harq| harq.acid) else {
                // A block without HARQ carries signalling alone.
                zone.bursts
                    .extend(self.request(queue, now).map(|data| Burst { allocation: burst, data }));
                continue;
            };
            // An asynchronous retransmission that has had no grant by now takes this turn too.
            if self.due_spid(acid).is_none() {
                self.close(acid, out);
                let is_open = takes_data && parted(acid).0 < self.requester.usable;
                let load = queue.load(if is_open {
                    burst.bytes().saturating_sub(HARQ_CRC_BYTES)
                } else {
                    0
                });
                let packet = Outbound { load, rounds: 0, frame: now, stage: Stage::Due(0) };
                self.channels.extend((!packet.load.0.is_empty()).then_some((acid, packet)));
            }
            let spid = self.due_spid(acid).inspect(|_| self.requester.note_burst());
            self.send(burst.with_spid(spid.unwrap_or(0)), NakBit::of_turn(acid), zone, duty, out);
        }
        if takes_data && !turns.is_empty() {
            self.requester.note_turn(queue.bytes() > 0);
        }
        for (place, (burst, spid)) in
            (0..).zip(uplink.map_or_else(Vec::new, |it| self.table.retries(it, &duty.cell)))
        {
            if turns.iter().all(|turn| turn.channel() != burst.channel()) {
                let sent = burst
                    .harq
                    .and_then(|it| self.channels.get(&it.acid))
                    .map_or(0, |it| it.rounds as u8);
                self.send(
                    burst.above_regions(zone.region_slots).with_spid(spid.unwrap_or(sent % 4)),
                    NakBit::of_retry(place),
                    zone,
                    duty,
                    out,
                );
            }
        }
    }

    /// The SPID that an ACID is to send, if it has something to.
    fn due_spid(&self, acid: Acid) -> Option<u8> {
        if let Stage::Due(spid) = self.channels.get(&acid)?.stage { Some(spid) } else { None }
    }

    /// Sends what a burst's ACID has waiting, or else pilots, which tell an idle turn from a fade.
    fn send(
        &mut self,
        burst: Allocation,
        bit: NakBit,
        zone: &mut UplinkZone,
        duty: &Duty,
        out: &mut Output,
    ) {
        let acid = burst.harq.map(|harq| harq.acid).filter(|&acid| self.due_spid(acid).is_some());
        let held =
            acid.and_then(|acid| self.channels.get_mut(&acid)).map(|it| (it.load.data(), it));
        match held.filter(|(data, _)| data.len() + HARQ_CRC_BYTES <= burst.bytes()) {
            Some((data, packet)) => {
                (packet.rounds, packet.frame, packet.stage) =
                    (packet.rounds + 1, out.frame, Stage::Sent(bit));
                zone.bursts.push(out.send_labelled(duty, burst, data, packet.load.labels()));
            }
            None => zone.dummies.push(burst.slots),
        }
    }
}

fn log_assignment(
    &DchAssignment { resource, change, service, .. }: &DchAssignment,
    out: &mut Output,
) {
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
        DchChange::DownlinkUpdate(_) => (DchChangeKind::DownlinkUpdate, None),
    };
    let (harq, service_bytes_per_second) =
        (settings.is_some_and(|it| it.harq.is_some()), service.map(|it| it.bytes_per_second));
    out.log(Kind::Assign { change, resource, harq, service_bytes_per_second });
}
