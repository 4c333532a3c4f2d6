//! What a server says of its cell: the MAP's burst, with the DCD and UCD when they are due.

use hoplab_fec::{Mcs, Profile, crc32};
use hoplab_wire::{
    Address, BurstProfile, Cell, Cid, Direction, FrameNumber, Management, Schedule, StationId,
    burst_profile,
};

use crate::{Adaptation, Network};

impl Network {
    /// A station's address: a locally administered one that holds its place in the flowgraph.
    pub(crate) fn address(station: StationId) -> Address {
        [2, 0, 0, 0, 0, station.0 as u8]
    }

    /// A cell's control burst, up to the MAPs that it carries for relays.
    pub(crate) fn control(&self, cell: &Cell, schedule: &Schedule, frame: FrameNumber) -> Vec<u8> {
        let mut bytes = schedule.to_map(cell, frame).emit();
        let dcd = schedule.sequel.has_dcd.then(|| Management::Dcd {
            bs_id: self.bs_id(cell),
            delays: None,
            profiles: self.profiles(Direction::Downlink),
        });
        let ucd = schedule.sequel.has_ucd.then(|| Management::Ucd {
            first_code: cell.initial_codes().start,
            initial_codes: cell.initial_codes().len() as u8,
            ack_delay: self.delays.ack as u8,
            profiles: self.profiles(Direction::Uplink),
        });
        bytes.extend(
            dcd.iter().chain(&ucd).flat_map(|it| it.to_pdu(Cid::BROADCAST, Direction::Downlink)),
        );
        bytes.extend(&schedule.sequel.pdus);
        bytes
    }

    /// The BS ID holds a checksum of all that stations must agree on, so that one with another
    /// flowgraph can say so instead of misreading every MAP.
    pub(crate) fn bs_id(&self, cell: &Cell) -> Address {
        let delays = &self.delays;
        let mut agreed = self.harq.scheme.name().as_bytes().to_vec();
        agreed.extend(self.harq.codebook.vectors(3));
        agreed.extend(
            [
                delays.forward,
                delays.ack,
                delays.uplink_advance,
                delays.reaction,
                delays.retransmission,
            ]
            .map(|it| it as u8),
        );
        agreed.extend(
            self.sites.iter().map(|site| site.parent.map_or(u8::MAX, |parent| parent.0 as u8)),
        );
        agreed.extend(self.flows.iter().flat_map(|flow| {
            [
                flow.mobile.0 as u8,
                u8::from(flow.direction == Direction::Uplink),
                u8::from(flow.adaptation != Adaptation::None),
            ]
        }));
        for cell in &self.cells {
            agreed.extend([cell.preamble.index(), cell.subchannels.start, cell.subchannels.end]);
            agreed.extend(cell.prefix(0).into_iter().flat_map(|prefix| prefix.emit()));
        }
        let [a, b, c, d] = crc32(&agreed).to_be_bytes();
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
            .filter_map(|mcs| Profile::new(self.cells[0].control.code(), mcs, 1));
        profiles.map(|profile| burst_profile(profile, direction)).collect()
    }
}
