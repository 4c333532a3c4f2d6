//! The configuration that all stations share: who serves whom, in which cell, and by what rules.

use hoplab_fec::{Mcs, Profile};
use hoplab_wire::{Cell, Cid, Codebook, Direction, Duty, FrameNumber, Side, StationId};

use crate::adaptation::Shape;
use crate::{Delays, Scheme, Site};

/// Wireshark takes lower CIDs for management connections.
const FIRST_TRANSPORT_CID: u16 = 641;
/// A station is polled at most this often.
const MIN_POLL_FRAMES: usize = 4;
const MISSED_POLLS: u32 = 25;

/// What a station is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The MR-BS, which schedules every hop.
    Base,
    /// A half-duplex, non-transparent relay.
    Relay,
    /// A plain 802.16e mobile.
    Mobile,
}

/// What `max_transmissions` counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Budget {
    /// Rounds for the packet.
    Path,
    /// Rounds since the packet last got further.
    Hop,
}

/// The rules of HARQ.
#[derive(Clone, Copy, Debug)]
pub struct HarqSettings {
    /// The scheme.
    pub scheme: &'static dyn Scheme,
    /// The first transmission is counted.
    pub max_transmissions: u32,
    /// What is counted.
    pub budget: Budget,
    /// The hop codes, for a scheme that sends them.
    pub codebook: Codebook,
    /// Stop-and-wait channels for each flow.
    pub channels: u8,
}

/// A flow's place in the flowgraph's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(pub usize);

impl FlowId {
    pub(crate) fn transport_cid(self) -> Cid {
        Cid(FIRST_TRANSPORT_CID + self.0 as u16)
    }
}

/// What a flow does with a better link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adaptation {
    /// Nothing: its coding is fixed.
    None,
    /// Its packets keep their size, and take fewer slots.
    ShorterBursts,
    /// Its packets grow, until they fill its slots on the weakest hop.
    LargerPackets,
}

/// A connection between the MR-BS and a mobile. A mobile has at most one each way.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    /// The mobile.
    pub mobile: StationId,
    /// Which way its data goes.
    pub direction: Direction,
    /// The coding of its bursts. If that adapts, the most robust one.
    pub profile: Profile,
    /// The size of a burst in that coding.
    pub slots: u16,
    /// Whether each hop's coding follows that hop's quality.
    pub adaptation: Adaptation,
    /// Whether its source ends, so that the MR-BS should wait for that.
    pub is_finite: bool,
}

impl Flow {
    /// The bytes of one HARQ packet, its CRC included.
    pub fn packet_bytes(&self) -> usize {
        self.profile.bytes_in(self.slots.into())
    }

    /// The most packets a frame that its stop-and-wait channels allow.
    pub fn channel_limit(&self, network: &Network) -> f64 {
        let (hops, delays) = (network.depth(self.mobile), &network.delays);
        let is_downlink = self.direction == Direction::Downlink;
        let answered =
            if is_downlink { delays.answered_after(hops) } else { delays.uplink_after(hops) };
        f64::from(network.harq.channels) / f64::from(answered + delays.reaction)
    }

    /// The station where its data starts, and the one where it ends.
    pub fn ends(&self, network: &Network) -> [StationId; 2] {
        match self.direction {
            Direction::Downlink => [network.base(), self.mobile],
            Direction::Uplink => [self.mobile, network.base()],
        }
    }
}

/// A tree of stations with its flows.
#[derive(Clone, Debug)]
pub struct Network {
    /// The stations, indexed by [`StationId`].
    pub sites: Vec<Site>,
    /// As [`crate::CellPlan`] made them.
    pub cells: Vec<Cell>,
    /// The flows, indexed by [`FlowId`].
    pub flows: Vec<Flow>,
    /// The rules of HARQ.
    pub harq: HarqSettings,
    /// Whole frames between cause and effect.
    pub delays: Delays,
}

impl Network {
    /// The MR-BS.
    pub fn base(&self) -> StationId {
        self.stations(Role::Base).next().expect("a network has an MR-BS")
    }

    /// The stations of one role.
    pub fn stations(&self, role: Role) -> impl Iterator<Item = StationId> {
        (0..self.sites.len()).map(StationId).filter(move |id| self.sites[id.0].role == role)
    }

    /// The CID by which MAPs and events name a station.
    pub fn basic_cid(station: StationId) -> Cid {
        Cid(station.0 as u16 + 1)
    }

    /// The station with this basic CID.
    pub fn station(&self, cid: Cid) -> Option<StationId> {
        usize::from(cid.0).checked_sub(1).filter(|&index| index < self.sites.len()).map(StationId)
    }

    /// The stations from the MR-BS to this one. Hop k ends at element k.
    pub fn path(&self, station: StationId) -> Vec<StationId> {
        let upward = std::iter::successors(Some(station), |id| self.sites[id.0].parent);
        let mut path: Vec<_> = upward.collect();
        path.reverse();
        path
    }

    /// Hops from the MR-BS.
    pub fn depth(&self, station: StationId) -> u32 {
        Site::depth(&self.sites, station)
    }

    /// The flow to or from the mobile with this basic CID.
    pub fn flow(&self, cid: Cid, direction: Direction) -> Option<FlowId> {
        let matches =
            |flow: &Flow| Self::basic_cid(flow.mobile) == cid && flow.direction == direction;
        self.flows.iter().position(matches).map(FlowId)
    }

    /// The zones in which a station is busy, earliest first.
    pub fn duties(&self, station: StationId) -> Vec<Duty> {
        let served = self.cells.iter().filter(|cell| cell.server == station);
        let sides = (served.map(|cell| (cell, Side::Server)))
            .chain(self.parent_cell(station).map(|index| (&self.cells[index], Side::Client)));
        let mut duties: Vec<_> = sides
            .flat_map(|(cell, side)| {
                [Direction::Downlink, Direction::Uplink].map(|direction| Duty {
                    cell: cell.clone(),
                    side,
                    direction,
                })
            })
            .collect();
        duties.sort_by_key(|duty| duty.zone().start);
        duties
    }

    /// The index of the cell in which a station is a client.
    pub(crate) fn parent_cell(&self, station: StationId) -> Option<usize> {
        self.cells.iter().position(|cell| self.sites[station.0].is_client_of(cell))
    }

    /// The index of the cell of each hop to a station.
    pub(crate) fn route(&self, station: StationId) -> Vec<usize> {
        self.path(station).into_iter().filter_map(|id| self.parent_cell(id)).collect()
    }

    /// The child of `server` on the way to the station with this CID, if the way leads past it.
    pub(crate) fn next_toward(&self, server: StationId, cid: Cid) -> Option<StationId> {
        let mut upward = std::iter::successors(self.station(cid), |id| self.sites[id.0].parent);
        upward.find(|id| self.sites[id.0].parent == Some(server))
    }

    /// The words on a cell's ACK channels. Mobiles know only ACK and NAK.
    pub(crate) fn codebook(&self, cell: &Cell) -> Codebook {
        if cell.is_access() { Codebook::Ack } else { self.harq.scheme.codebook(&self.harq) }
    }

    /// The CID in a mobile's bandwidth requests: that of its uplink flow, or else its basic one.
    pub(crate) fn request_cid(&self, mobile: StationId) -> Cid {
        let basic = Self::basic_cid(mobile);
        self.flow(basic, Direction::Uplink).map_or(basic, FlowId::transport_cid)
    }

    /// The burst for an uplink message outside HARQ. It is as robust as the MR-BS's own MAP, and
    /// one of a single slot, which codes poorly, is always repeated.
    pub(crate) fn message_shape(&self, bytes: usize) -> Shape {
        let control = self.cells[0].control;
        let repetition =
            control.repetition().max(if bytes <= Mcs::Qpsk12.bytes_per_slot() { 2 } else { 1 });
        Shape::holding(
            Profile::new(control.code(), Mcs::Qpsk12, repetition).expect("QPSK may be repeated"),
            bytes,
        )
    }

    /// The stations that a station serves.
    pub(crate) fn children(&self, server: StationId) -> impl Iterator<Item = StationId> {
        self.clients().filter(move |id| self.sites[id.0].parent == Some(server))
    }

    /// Every station but the MR-BS.
    pub(crate) fn clients(&self) -> impl Iterator<Item = StationId> {
        (0..self.sites.len()).map(StationId).filter(|id| self.sites[id.0].parent.is_some())
    }

    /// Frames from one poll of a station to its next.
    pub(crate) fn poll_period(&self) -> u32 {
        self.clients().count().max(MIN_POLL_FRAMES) as u32
    }

    /// The station whose turn it is to be polled.
    pub(crate) fn polled_in(&self, wave: FrameNumber) -> Option<StationId> {
        self.clients().nth(wave.0.rem_euclid(self.poll_period().into()) as usize)
    }

    /// Frames without a poll, or without its answer, after which a station has dropped out.
    pub(crate) fn silence_frames(&self) -> u32 {
        MISSED_POLLS * self.poll_period() + self.exchange_frames()
    }

    /// The most frames from the wave of a grant to the wave that reacts to its burst.
    pub(crate) fn exchange_frames(&self) -> u32 {
        let hops = self.cells.last().map_or(1, |cell| cell.hop);
        self.delays.uplink_after(hops) + self.delays.reaction
    }

    /// Frames after which nothing more can come of a round on a path of this many hops. Twice the
    /// nominal time, since a retransmission may have to wait for room.
    pub(crate) fn round_lifetime(&self, hops: u32) -> u32 {
        let delays = &self.delays;
        let answered = delays.answered_after(hops).max(delays.uplink_after(hops));
        2 * (answered + delays.retransmission_from(hops - 1))
    }

    /// The same for all the rounds of a packet.
    pub(crate) fn packet_lifetime(&self, hops: u32) -> u32 {
        let counts = if self.harq.budget == Budget::Hop { hops } else { 1 };
        counts * self.harq.max_transmissions * self.round_lifetime(hops)
    }
}
