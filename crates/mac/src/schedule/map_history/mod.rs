//! A cell's recent MAPs, from which both its sides know what an uplink zone holds.

mod feedback;
mod listening;

use std::sync::Arc;

use hoplab_wire::{
    Cell, Cid, Direction, FrameNumber, HarqChannelId, PacketId, RMapZone, Schedule, StationId,
    UplinkSchedule,
};

pub(crate) use self::feedback::{Feedback, FeedbackChannel, WordPart};
use super::map_builder::CellMap;
use crate::harq::{ACK, NAK, Receiver, ack_word};
use crate::output::Output;
use crate::{Field, HarqProcessId, Network};

#[derive(Clone)]
pub(crate) struct MapHistory {
    pub(crate) network: Arc<Network>,
    /// The cell's index in the network.
    pub(crate) index: usize,
    /// By rising frame.
    recent: Vec<(FrameNumber, Arc<Schedule>)>,
    /// At the server, the ACKs that its coming bitmaps are to hold.
    receiver: Receiver,
}

impl MapHistory {
    pub(crate) fn new(network: &Arc<Network>, index: usize) -> Self {
        let receiver = Receiver::new(network.delays.uplink_ack);
        Self { network: network.clone(), index, recent: Vec::new(), receiver }
    }

    /// The history of the cell in which a station is a client.
    pub(crate) fn of_parent(network: &Arc<Network>, client: StationId) -> Self {
        Self::new(network, network.parent_index(client))
    }

    pub(crate) fn cell(&self) -> &Cell {
        &self.network.cells[self.index]
    }

    /// Notes the MAP that was sent, or received, in `frame`.
    pub(crate) fn insert(&mut self, frame: FrameNumber, schedule: Arc<Schedule>) {
        // A server has sent a lead's worth of MAPs more by the time that a zone is reported.
        let oldest = frame - (3 * self.network.delays.ack + self.network.delays.uplink_ack + 2);
        self.recent.retain(|(at, _)| (oldest..frame).contains(at));
        self.recent.push((frame, schedule));
    }

    fn get(&self, frame: FrameNumber) -> Option<&Arc<Schedule>> {
        self.recent.iter().rfind(|(at, _)| *at == frame).map(|(_, map)| map)
    }

    /// The MAP that describes the uplink zone of `frame`, unless it was lost.
    pub(crate) fn uplink_map(&self, frame: FrameNumber) -> Option<&Arc<Schedule>> {
        self.get(frame - self.network.delays.uplink_advance)
    }

    pub(crate) fn uplink(&self, frame: FrameNumber) -> Option<&UplinkSchedule> {
        self.uplink_map(frame).map(|map| map.uplink_of(self.cell().uplink.kind))
    }

    /// What transparent relays are told of that zone.
    fn zone_orders(&self, frame: FrameNumber) -> Option<&RMapZone> {
        Some(&self.uplink_map(frame)?.r_map.as_ref()?.zones[self.cell().uplink.kind as usize])
    }

    /// Notes that the server has taken an uplink packet.
    pub(crate) fn accept(&mut self, channel: HarqChannelId, frame: FrameNumber) {
        self.receiver.owe(channel, ACK, frame);
    }

    /// The packets that the bitmap of `frame` answers, in its order.
    fn answered(&self, frame: FrameNumber) -> impl Iterator<Item = PacketId> {
        let uplink = self.uplink(frame - self.network.delays.uplink_ack);
        let grants =
            uplink.filter(|_| self.network.features.has_bitmaps).map_or(&[][..], |it| &it.grants);
        grants.iter().filter_map(|grant| {
            let (channel, ai_sn) = (grant.channel()?, grant.harq?.ai_sn);
            Some(PacketId { direction: Direction::Uplink, channel, ai_sn })
        })
    }

    /// Puts the ACK bitmap in the MAP that the server is about to send.
    pub(crate) fn write_bitmap(&self, map: &mut CellMap, out: &mut Output) {
        let bits = self.answered(out.frame).map(|packet| {
            let word = self.receiver.answer(packet.channel, out.frame).unwrap_or(NAK);
            out.say(HarqProcessId::of(packet), Field::Bitmap, word);
            word == ACK
        });
        let bits: Vec<_> = bits.collect();
        if !bits.is_empty() {
            map.add(|schedule| schedule.set_ack_bitmap(&bits));
        }
    }

    /// The packets of this client that the MAP just noted acknowledges.
    pub(crate) fn read_bitmap(
        &self,
        is_own: impl Fn(Cid) -> bool,
        out: &mut Output,
    ) -> Vec<PacketId> {
        let Some(map) = self.get(out.frame).filter(|map| !map.ack_bitmap.is_empty()) else {
            return Vec::new();
        };
        let own = self.answered(out.frame).enumerate().filter(|(_, it)| is_own(it.channel.cid));
        let acknowledged = own.filter(|&(index, packet)| {
            let word = map.acknowledges(index).map(ack_word);
            out.hear(HarqProcessId::of(packet), Field::Bitmap, word);
            word == Some(ACK)
        });
        acknowledged.map(|(_, packet)| packet).collect()
    }
}
