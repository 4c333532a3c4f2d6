//! What a server says of its cell: the MAP's burst, with the DCD and UCD when they are due.

use hoplab_fec::{Mcs, Profile};
use hoplab_wire::{
    BurstProfile, Cell, Cid, Direction, FrameNumber, MacAddress, Management, ManagementPdus,
    Schedule, StationId, burst_profile,
};

use crate::{Adaptation, Network};

impl Network {
    /// A station's address: a locally administered one that holds its place in the flowgraph.
    pub(crate) fn address(station: StationId) -> MacAddress {
        [2, 0, 0, 0, 0, station.0 as u8]
    }

    /// A cell's control burst, up to the MAPs that it carries for relays.
    pub(crate) fn control(&self, cell: &Cell, schedule: &Schedule, frame: FrameNumber) -> Vec<u8> {
        let mut bytes = schedule.to_map(cell, frame).emit();
        if schedule.management.has_dcd {
            bytes.extend(self.dcd(cell));
        }
        if schedule.management.has_ucd {
            bytes.extend(self.ucd(cell));
        }
        bytes.extend(&schedule.management.pdus);
        bytes
    }

    /// The length of that.
    fn control_bytes(&self, cell: &Cell, schedule: &Schedule) -> usize {
        let ManagementPdus { has_dcd, has_ucd, pdus } = &schedule.management;
        let dcd = if *has_dcd { self.dcd(cell).len() } else { 0 };
        let ucd = if *has_ucd { self.ucd(cell).len() } else { 0 };
        schedule.map_bytes(cell) + dcd + ucd + pdus.len()
    }

    /// Whether a MAP can be sent, with so many bytes of MAPs for other relays after it.
    pub(crate) fn fits(&self, cell: &Cell, schedule: &Schedule, shipped_bytes: usize) -> bool {
        schedule.is_expressible(cell)
            && schedule.leaves_room_for(self.control_bytes(cell, schedule) + shipped_bytes, cell)
    }

    pub(crate) fn dcd(&self, cell: &Cell) -> Vec<u8> {
        let delays = [self.delays.uplink_ack, self.delays.retransmission].map(|it| it as u8);
        let message = Management::Dcd {
            bs_id: self.bs_id(cell),
            delays: Some(delays),
            profiles: self.profiles(Direction::Downlink),
        };
        message.to_pdu(Cid::BROADCAST, Direction::Downlink)
    }

    pub(crate) fn ucd(&self, cell: &Cell) -> Vec<u8> {
        let message = Management::Ucd {
            // A crowd that starts together must spread its codes over more regions.
            backoff: 3 + (self.sites.len() - 1).ilog2().saturating_sub(4) as u8,
            first_code: cell.initial_codes().start,
            initial_codes: cell.initial_codes().len() as u8,
            ack_delay: self.delays.ack as u8,
            profiles: self.profiles(Direction::Uplink),
        };
        message.to_pdu(Cid::BROADCAST, Direction::Downlink)
    }

    /// The BS ID holds the checksum of what stations must agree on, so that a station with another
    /// flowgraph can say so instead of misreading every MAP.
    pub(crate) fn bs_id(&self, cell: &Cell) -> MacAddress {
        let [a, b, c, d] = self.released_checksum().unwrap_or(self.checksum).to_be_bytes();
        [a, b, 0, c, d, cell.preamble.index()]
    }

    /// The profiles that may be used in one direction. Management always takes QPSK 1/2.
    fn profiles(&self, direction: Direction) -> Vec<BurstProfile> {
        let flows = || self.flows.iter().filter(|flow| flow.direction == direction);
        let is_used = |&mcs: &Mcs| {
            mcs == Mcs::Qpsk12
                || flows()
                    .any(|flow| flow.adaptation != Adaptation::None || flow.profile.mcs() == mcs)
        };
        let profiles = Mcs::ALL
            .into_iter()
            .filter(is_used)
            .filter_map(|mcs| Profile::new(self.cells[0].map_profile.code(), mcs, 1));
        profiles.map(|profile| burst_profile(profile, direction)).collect()
    }
}
