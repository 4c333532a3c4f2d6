//! All that a released revision of the air interface did differently.
//!
//! A server's capture decodes only under the MAPs that it sent, so a replay must repeat the
//! decisions of the release that recorded it.
//!
//! # The revisions
//!
//! | revision | differs from the next in that |
//! | --- | --- |
//! | 1 | The DCD has no delays, the BS ID's checksum covers them instead, and a relay gets RS_Config-CMD only with REG-RSP. No release wrote it, and only a mobile's capture is replayed. |
//! | 2 | A server takes each uplink tile's channel from that tile's pilots alone, and so decodes fewer bursts. What is sent is the same. |
//! | 3 | Flows take one packet each in turn, and none books ahead. A relay has one uplink queue and one coding, and the relays of a zone have equal dedicated channels. No step of entry is repeated ahead of its failure. A sink waits behind a gap for a whole budget, even for a packet that it could know is gone. A synchronous mobile in soft handover never signals its SPID. No burst shares a pair of symbols with a MAP, relays are sent their MAPs as whole IEs, and cells that have a link split a zone evenly, however weak it is. `mcs = "auto"` codes for two deviations under each link's mean and ignores the answers, and reports go in a CQICH slot beside each poll and in a message of type 75. Flow control does not count the packets that relays keep. Where one flow has a timing, all have its few HARQ channels. Symbols are rectangular, and receivers neither remove IQ imbalance and carrier leakage nor search beside a louder station. |

mod checksum;
mod link_adaptation;

use hoplab_wire::{FrameNumber, RsMapFormat, StationId};

pub(crate) use self::link_adaptation::{CautiousSnr, ReleasedQualities};
use crate::{FlowView, Network, Pick, Policy};

/// The version of what stations say, and of how they schedule and listen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(pub u32);

impl Revision {
    /// The revision that live stations speak.
    pub const CURRENT: Self = Self(4);

    /// Whether a server finds an uplink burst's channel from all its tiles together.
    pub fn pools_tiles(self) -> bool {
        self >= Self(3)
    }

    /// Whether stations shape their symbols, correct their radios' faults, and search beside a
    /// louder station.
    pub fn suits_cheap_radios(self) -> bool {
        self >= Self(4)
    }

    /// Whether a burst may share a pair of symbols with the MAP, cells share a zone by need, a link
    /// far under the noise splits none, and the MAPs' codings follow the links and are announced.
    pub fn uses_whole_frame(self) -> bool {
        self >= Self(4)
    }

    /// How the MR-BS sends a relay its MAPs.
    pub(crate) fn rs_map_format(self) -> RsMapFormat {
        if self.uses_whole_frame() { RsMapFormat::Packed } else { RsMapFormat::Verbatim }
    }

    /// Whether flows take one packet each in turn, whatever its size, and none books ahead.
    pub(crate) fn takes_one_packet_a_turn(self) -> bool {
        self < Self(4)
    }

    /// Whether `mcs = "auto"` codes each hop for its bad moments, from reports beside the polls.
    pub(crate) fn adapts_cautiously(self) -> bool {
        self < Self(4)
    }

    /// Whether downlink flow control leaves room for the packets that relays have to send again.
    pub(crate) fn counts_packets_in_relays(self) -> bool {
        self >= Self(4)
    }

    /// Whether all of a relay's uplink flows share one queue, and bursts of one coding.
    pub(crate) fn shares_relay_queues(self) -> bool {
        self < Self(4)
    }

    /// Whether the MR-BS repeats the steps of network entry in a cell that loses them, and relays
    /// keep a message whose grant they missed for the next one.
    pub(crate) fn repeats_entry(self) -> bool {
        self >= Self(4)
    }

    /// Whether mobiles in soft handover take turns with scarce slots, and members that hear only what
    /// they scheduled are told the SPID and decode a packet that has no second transmission.
    pub(crate) fn refines_soft_handover(self) -> bool {
        self >= Self(4)
    }

    /// Whether the few HARQ channels that suit a timed uplink are the default for all other flows too.
    pub fn has_timed_channels_for_all(self) -> bool {
        self.0 < 4
    }

    /// Whether a mobile with several parents changes its anchor.
    pub fn switches_anchors(self) -> bool {
        self.refines_soft_handover()
    }

    /// Whether a sink waits behind a gap for a whole budget from the start, and under
    /// `budget = "hop"` for one on each hop, even where no round is added.
    pub(crate) fn waits_for_the_worst_case(self) -> bool {
        self < Self(4)
    }
}

/// The only policy up to revision 3: the flow whose last packet is the oldest goes first.
#[derive(Clone)]
struct LongestWaiting;

impl Policy for LongestWaiting {
    fn rank(&mut self, _: FrameNumber, flows: &[FlowView]) -> Vec<Pick> {
        let mut order: Vec<_> = flows.iter().collect();
        order.sort_by_key(|view| view.last_packet);
        order.into_iter().map(Pick::from).collect()
    }
}

impl Network {
    /// The policy that its schedulers start with.
    pub(crate) fn policy(&self) -> Box<dyn Policy> {
        if self.revision < Revision(4) {
            Box::new(LongestWaiting)
        } else {
            Box::new(self.harq.policy)
        }
    }

    /// The capacity of a relay's uplink queue, if its flows share one.
    pub(crate) fn shared_queue_bytes(&self, relay: StationId) -> Option<usize> {
        let is_child = |id: &StationId| self.sites[id.0].parents == [relay];
        let granted = self.clients().filter(is_child).flat_map(|id| self.connections(id));
        let bursts = granted.map(|connection| connection.format.room());
        let dedicated =
            self.dedicated_relays().filter(is_child).map(|id| self.dch_area(id).bytes());
        let packets =
            self.flows_through(relay).map(|flow| self.queue_length() * flow.packet_bytes());
        let sizes = bursts.chain([dedicated.sum(), packets.sum()]);
        self.revision.shares_relay_queues().then(|| sizes.max())?
    }
}
