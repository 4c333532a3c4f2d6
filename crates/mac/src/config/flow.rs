//! A connection, and the bursts that its packets take.

use hoplab_fec::{EncoderPacket, Increment, Profile};
use hoplab_wire::{
    Acid, Allocation, Cid, Direction, HARQ_CRC_BYTES, HarqInfo, Pdu, Slots, StationId,
};

use crate::harq::Packet;
use crate::{AssistedFeedback, Network, PACKET_OVERHEAD};

/// Wireshark takes lower CIDs for management connections.
const FIRST_TRANSPORT_CID: u16 = 641;

/// A flow's place in the flowgraph's list.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    serde::Serialize,
    serde::Deserialize,
)]
pub struct FlowId(pub usize);

impl FlowId {
    pub(crate) fn transport_cid(self) -> Cid {
        Cid(FIRST_TRANSPORT_CID + self.0 as u16)
    }

    pub(crate) fn of_transport_cid(cid: Cid) -> Option<Self> {
        cid.0.checked_sub(FIRST_TRANSPORT_CID).map(|index| Self(index.into()))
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

/// What a retransmission sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Combining {
    /// The same bits.
    Chase,
    /// Other bits of the convolutional codeword.
    CcIr,
    /// Other bits of the turbo codeword.
    CtcIr,
}

impl Combining {
    /// The largest packet: one of the longest PDU, or the 24,000 bits that CTC-IR has a code for.
    pub fn max_packet_bytes(self) -> usize {
        if self == Self::CtcIr { 3000 } else { Pdu::MAX_BYTES + HARQ_CRC_BYTES }
    }

    /// The slots of a flow whose packets are to have at least so many bytes, or else the most.
    pub fn slots_for(self, profile: Profile, bytes: usize) -> u16 {
        let mut sizes = EncoderPacket::all().map(EncoderPacket::bytes);
        let slots = match self {
            Self::CtcIr => profile.slots_for(sizes.find(|&size| size >= bytes).unwrap_or(3000)),
            _ => profile.slots_for(bytes).min(self.max_packet_bytes() / profile.bytes_in(1)),
        };
        slots as u16
    }
}

/// Which stations send again what HARQ has lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Arq {
    /// None.
    #[default]
    None,
    /// The source.
    EndToEnd,
    /// The station before the hop that lost it. The source keeps it until the sink has it.
    HopByHop,
}

/// What a flow asks of the MAC, beside its coding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Service {
    /// A flow goes before those with a lower one.
    pub priority: u8,
    /// How long after its arrival an SDU should be delivered.
    pub deadline_us: Option<u32>,
    /// Its ARQ.
    pub arq: Arq,
    /// How long after its first sending an ARQ block is discarded, if ever.
    pub block_lifetime_us: Option<u32>,
    /// How the bursts that a relay overhears are answered, if not as the HARQ settings say.
    pub feedback: Option<AssistedFeedback>,
}

/// A service flow between the MR-BS and a mobile. A mobile's flows in one direction have the same
/// coding, and share the HARQ channels of the first.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    /// The mobile.
    pub mobile: StationId,
    /// Which way its data goes.
    pub direction: Direction,
    /// The coding of its bursts. If that adapts, the most robust one.
    pub profile: Profile,
    /// The size of a burst in that coding. CTC-IR takes the largest of its packets that fits.
    pub slots: u16,
    /// What its retransmissions send.
    pub combining: Combining,
    /// Whether each hop's coding follows that hop's quality.
    pub adaptation: Adaptation,
    /// Whether its source ends, so that the MR-BS should wait for that.
    pub is_finite: bool,
    /// Whether its direct link is expected to fail, so that an assisting relay sends most packets too.
    pub needs_assistance: bool,
    /// The bytes a second that its source makes, if that is fixed.
    pub rate: Option<u32>,
    /// Its priority, deadline and ARQ.
    pub service: Service,
}

impl Flow {
    /// The bytes of one HARQ packet, its CRC included.
    pub fn packet_bytes(&self) -> usize {
        let bytes = self.profile.bytes_in(self.slots.into());
        if self.combining == Combining::CtcIr { largest_packet(bytes).bytes() } else { bytes }
    }

    /// The smallest HARQ packet for so many bytes of PDUs.
    pub(crate) fn packet_holding(&self, bytes: usize) -> usize {
        let bytes = (bytes + HARQ_CRC_BYTES)
            .clamp(crate::MIN_PACKET_BYTES, self.combining.max_packet_bytes());
        let mut sizes = EncoderPacket::all().map(EncoderPacket::bytes);
        sizes.find(|&size| self.combining == Combining::CtcIr && size >= bytes).unwrap_or(bytes)
    }

    /// The SDU that just fills a packet.
    pub fn payload_bytes(&self) -> usize {
        let subheader = if self.service.arq == Arq::None { 0 } else { Pdu::FRAGMENTATION_BYTES };
        self.packet_bytes().saturating_sub(PACKET_OVERHEAD + subheader)
    }

    /// The same for the largest packet that link adaptation may give it. Smaller SDUs would each cost
    /// a subheader.
    pub fn largest_payload_bytes(&self) -> usize {
        let grows = self.adaptation == Adaptation::LargerPackets;
        let slots = self.combining.slots_for(self.profile, self.combining.max_packet_bytes());
        if grows { Self { slots, ..*self } } else { *self }.payload_bytes()
    }

    /// The size of its ARQ blocks. Smaller ones would fill packets better, and shorten the window.
    pub fn block_bytes(&self) -> usize {
        self.payload_bytes().div_ceil(3).clamp(1, Pdu::MAX_BYTES / 3)
    }

    /// Whether it shares another flow's HARQ channels, or is that flow.
    pub fn is_beside(&self, other: &Self) -> bool {
        (self.mobile, self.direction) == (other.mobile, other.direction)
    }

    /// Whether a packet that goes well takes nothing of its assisting relay.
    pub(crate) fn bypasses_relay(&self, network: &Network) -> bool {
        network.is_assisted(self.mobile) && !self.needs_assistance
    }

    /// The frames for which a packet that goes well takes one of its stop-and-wait channels.
    pub fn round_frames(&self, network: &Network) -> u32 {
        if network.is_distributed() {
            return network.local_round(self);
        }
        let steps = network.steps(self);
        let last = if self.bypasses_relay(network) { steps.first() } else { steps.last() };
        last.map_or(0, |step| step.known)
    }

    /// The most packets a frame that its stop-and-wait channels, its relays' queues and
    /// `bursts_per_mobile` allow.
    pub fn channel_limit(&self, network: &Network) -> f64 {
        let (hops, delays) = (network.depth(self.mobile), &network.delays);
        if network.timing(self).is_some() {
            return 1.0;
        }
        let queued = network.queue_packets(self).map(|packets| {
            f64::from(packets) / f64::from(delays.time_in_relay(self.direction, hops))
        });
        queued.into_iter().chain(network.harq.bursts_per_mobile.map(f64::from)).fold(
            f64::from(network.harq.channels) / f64::from(self.round_frames(network)),
            f64::min,
        )
    }

    /// The station where its data starts, and the one where it ends.
    pub fn ends(&self, network: &Network) -> [StationId; 2] {
        match self.direction {
            Direction::Downlink => [network.base(), self.mobile],
            Direction::Uplink => [self.mobile, network.base()],
        }
    }

    /// The burst of its packets in its own coding.
    pub(crate) fn usual_format(&self) -> BurstFormat {
        self.format(self.profile, self.packet_bytes())
    }

    /// The burst for a packet of this size. CTC-IR has few lengths, and takes the nearest.
    pub(crate) fn format(&self, profile: Profile, bytes: usize) -> BurstFormat {
        match self.combining {
            Combining::Chase => BurstFormat::holding(profile, bytes),
            Combining::CcIr => BurstFormat {
                increment: Increment::Cc { spid: 0 },
                ..BurstFormat::holding(profile, bytes)
            },
            Combining::CtcIr => {
                let (packet, is_uplink) =
                    (largest_packet(bytes), self.direction == Direction::Uplink);
                let slots = (packet.length_like(profile.mcs(), is_uplink))
                    .expect("both directions have packets from 18 bytes on");
                let profile = Profile::new(profile.code(), packet.mcs(slots, is_uplink), 1)
                    .expect("the turbo code has every rate");
                BurstFormat { profile, slots, increment: Increment::Ctc { packet, spid: 0 } }
            }
        }
    }
}

/// A relay's uplink burst for so many of some flows' largest packets, in their most robust coding.
pub(crate) fn shared_format(flows: &[Flow], packets: usize, extra_bytes: usize) -> BurstFormat {
    let largest = flows.iter().map(Flow::packet_bytes).max().unwrap_or(0);
    let flow = flows
        .iter()
        .min_by_key(|flow| flow.profile.bytes_in(1))
        .expect("only a relay with flows sends");
    let bytes = packets * (largest - HARQ_CRC_BYTES) + extra_bytes + HARQ_CRC_BYTES;
    let bytes =
        Flow { slots: flow.combining.slots_for(flow.profile, bytes), ..*flow }.packet_bytes();
    flow.format(flow.profile, bytes.max(largest))
}

fn largest_packet(bytes: usize) -> EncoderPacket {
    let usable = || EncoderPacket::all().filter(|it| it.bytes() >= crate::MIN_PACKET_BYTES);
    usable().rfind(|it| it.bytes() <= bytes).or(usable().next()).expect("the table has such")
}

/// The coding and length of a burst.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BurstFormat {
    pub(crate) profile: Profile,
    pub(crate) slots: u16,
    pub(crate) increment: Increment,
}

impl BurstFormat {
    pub(crate) fn holding(profile: Profile, bytes: usize) -> Self {
        Self { profile, slots: profile.slots_for(bytes) as u16, increment: Increment::None }
    }

    /// The most PDU bytes in a HARQ burst of this format.
    pub(crate) fn room(self) -> usize {
        self.allocation(Cid::PADDING, Some((Acid(0), false))).bytes() - HARQ_CRC_BYTES
    }

    /// Its slots and its bytes, by which a relay tells which of its connections a grant is for.
    pub(crate) fn form(self) -> (u16, usize) {
        (self.slots, self.room() + HARQ_CRC_BYTES)
    }

    /// An allocation outside HARQ, which has no place yet.
    pub(crate) fn plain(self, cid: Cid) -> Allocation {
        self.allocation(cid, None)
    }

    /// The allocation for a packet's next subpacket, which has no place yet.
    pub(crate) fn burst<X>(self, cid: Cid, packet: &Packet<X>) -> Allocation {
        self.allocation(cid, Some((packet.acid, packet.ai_sn()))).with_spid(packet.spid)
    }

    /// An allocation that has no place yet. A HARQ burst has an ACID and an AI_SN.
    pub(crate) fn allocation(self, cid: Cid, harq: Option<(Acid, bool)>) -> Allocation {
        Allocation {
            cid,
            slots: Slots { first: 0, count: self.slots },
            profile: self.profile,
            harq: harq.map(|(acid, ai_sn)| HarqInfo { acid, ai_sn, increment: self.increment }),
        }
    }
}
