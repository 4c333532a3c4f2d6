//! A cell's recent MAPs, from which both its sides know what an uplink zone holds.

mod feedback;
mod listening;

use std::sync::Arc;

use hoplab_wire::{
    Cell, Cid, Direction, Duty, FrameNumber, HarqChannelId, PacketId, RMapZone, Schedule,
    StationId, UplinkSchedule,
};

pub(crate) use self::feedback::{Feedback, FeedbackChannel};
use crate::output::Output;
use crate::scheme::{ACK, NAK};
use crate::{Field, HarqProcessId, Network};

#[derive(Clone)]
pub(crate) struct MapHistory {
    network: Arc<Network>,
    /// The cell's index in the network.
    pub(crate) index: usize,
    /// By rising frame.
    recent: Vec<(FrameNumber, Arc<Schedule>)>,
    /// At the server, the uplink bursts that its coming bitmaps are to acknowledge.
    accepted: Vec<(FrameNumber, HarqChannelId)>,
}

impl MapHistory {
    pub(crate) fn new(network: &Arc<Network>, index: usize) -> Self {
        Self { network: network.clone(), index, recent: Vec::new(), accepted: Vec::new() }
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
        if self.network.features.has_bitmaps {
            self.accepted.push((frame, channel));
        }
    }

    /// The packets that the bitmap of `frame` answers, in its order.
    fn answered(&self, frame: FrameNumber) -> impl Iterator<Item = PacketId> {
        let uplink = self.uplink(frame - self.network.delays.uplink_ack);
        let grants =
            uplink.filter(|_| self.network.features.has_bitmaps).map_or(&[][..], |it| &it.grants);
        grants.iter().filter_map(|grant| {
            Some(PacketId {
                direction: Direction::Uplink,
                channel: grant.channel()?,
                ai_sn: grant.harq?.ai_sn,
            })
        })
    }

    /// Puts the ACK bitmap in the MAP that the server is about to send.
    pub(crate) fn write_bitmap(&mut self, schedule: &mut Schedule, out: &mut Output) {
        let (frame, hop) = (out.frame - self.network.delays.uplink_ack, self.cell().hop);
        let bits = self.answered(out.frame).map(|packet| {
            let is_taken = self.accepted.contains(&(frame, packet.channel));
            out.say(
                HarqProcessId::of(packet),
                hop,
                Field::Bitmap,
                if is_taken { ACK } else { NAK },
            );
            is_taken
        });
        schedule.set_ack_bitmap(&bits.collect::<Vec<_>>());
        self.accepted.retain(|&(at, _)| at > frame);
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
            let word = map.acknowledges(index).map(|is_ack| if is_ack { ACK } else { NAK });
            out.hear(HarqProcessId::of(packet), self.cell().hop, Field::Bitmap, word);
            word == Some(ACK)
        });
        acknowledged.map(|(_, packet)| packet).collect()
    }
}

/// The cells that one station serves.
#[derive(Clone)]
pub(crate) struct ServedCells(Vec<MapHistory>);

impl ServedCells {
    pub(crate) fn new(network: &Arc<Network>, server: StationId) -> Self {
        let own = (0..network.cells.len()).filter(|&index| network.cells[index].server == server);
        Self(own.map(|index| MapHistory::new(network, index)).collect())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &MapHistory> {
        self.0.iter()
    }

    /// Notes the MAP that describes all of them, as it does where relays are transparent.
    pub(crate) fn insert_all(&mut self, frame: FrameNumber, schedule: &Arc<Schedule>) {
        self.0.iter_mut().for_each(|maps| maps.insert(frame, schedule.clone()));
    }

    /// The one in which a duty lies.
    pub(crate) fn of(&mut self, duty: &Duty) -> &mut MapHistory {
        let found = self.0.iter_mut().find(|maps| maps.cell().uplink == duty.cell.uplink);
        found.expect("a server's duties lie in its own cells")
    }
}
