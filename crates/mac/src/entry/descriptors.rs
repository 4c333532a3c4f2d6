//! What a server says of its cell: the MAP's burst, with the DCD and UCD when they are due.

use hoplab_fec::{Mcs, Profile};
use hoplab_wire::{
    BurstProfile, Cell, CellProfile, Cid, Direction, FrameNumber, MacAddress, Management,
    ManagementPdus, Map, Mobility, Schedule, StationId, burst_profile,
};

use crate::{Adaptation, Network};

impl Network {
    /// A station's address. It is locally administered, and holds the station's place in the flowgraph
    /// unless the station roams.
    pub(crate) fn address(&self, station: StationId) -> MacAddress {
        let roaming = self.sites[station.0].roaming.as_ref();
        roaming.map_or([2, 0, 0, 0, 0, station.0 as u8], |roaming| roaming.address)
    }

    /// What a cell tells roaming mobiles: its second DCD, and the fragment of MOB_NBR-ADV for this turn.
    pub(crate) fn advertisements(&self, cell: &Cell, turn: usize) -> [Option<Vec<u8>>; 2] {
        if !self.has_visitors(cell) {
            return [None, None];
        }
        let own = CellProfile::of(if self.is_transparent() { &self.cells[0] } else { cell });
        let dcd = Mobility::Dcd { cell: own, network: self.profile(), trigger: self.harq.handover };
        let is_neighbour =
            |other: &&Cell| other.preamble != cell.preamble && self.has_visitors(other);
        let neighbours: Vec<_> =
            self.cells.iter().filter(is_neighbour).map(CellProfile::of).collect();
        let fragments = neighbours.chunks(Mobility::NEIGHBOURS);
        let (fragment, count) = (turn % fragments.len().max(1), fragments.len() as u8);
        let advertisement = fragments
            .skip(fragment)
            .map(<[_]>::to_vec)
            .next()
            .map(|cells| Mobility::NbrAdv { fragment: fragment as u8, fragments: count, cells });
        [Some(dcd), advertisement]
            .map(|it| Some(Management::Mobility(it?).to_pdu(Cid::BROADCAST, Direction::Downlink)))
    }

    /// The DCD and the UCD that follow a MAP, where its schedule has them.
    pub(crate) fn descriptors(&self, cell: &Cell, map: &Schedule, frame: FrameNumber) -> Vec<u8> {
        let ManagementPdus { has_dcd, has_ucd, .. } = map.management;
        if !has_dcd && !has_ucd {
            return Vec::new();
        }
        let [dcd_count, ucd_count] = Map::change_counts(frame);
        let messages = [
            has_dcd.then(|| self.dcd(cell, dcd_count)),
            has_ucd.then(|| self.ucd(cell, ucd_count)),
        ];
        messages
            .into_iter()
            .flatten()
            .flat_map(|it| it.to_pdu(Cid::BROADCAST, Direction::Downlink))
            .collect()
    }

    fn dcd(&self, cell: &Cell, change_count: u8) -> Management {
        let delays = [self.delays.uplink_ack, self.delays.retransmission].map(|it| it as u8);
        Management::Dcd {
            change_count,
            bs_id: self.bs_id(cell),
            delays: Some(delays),
            map_codings: self.revision.uses_whole_frame().then(|| self.map_codings().emit()),
            profiles: self.profiles(Direction::Downlink),
        }
    }

    fn ucd(&self, cell: &Cell, change_count: u8) -> Management {
        Management::Ucd {
            change_count,
            // A crowd that starts together must spread its codes over more regions.
            backoff: 3 + (self.sites.len() - 1).ilog2().saturating_sub(4) as u8,
            first_code: cell.initial_codes().start,
            initial_codes: cell.initial_codes().len() as u8,
            ack_delay: self.delays.ack as u8,
            profiles: self.profiles(Direction::Uplink),
        }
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
