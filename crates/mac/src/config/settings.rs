//! The rules of HARQ, as a flowgraph gives them.

use hoplab_wire::{Boosting, Codebook, HandoverTrigger, StationId};
use serde::{Deserialize, Serialize};

use crate::{BuiltInPolicy, Scheme};

/// What `max_transmissions` counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Budget {
    /// Rounds for the packet.
    Path,
    /// Rounds since the packet last got further.
    Hop,
}

/// How a relay says that it does not hold what it was asked to send again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// It cannot.
    None,
    /// In a bit of its own.
    Dedicated,
    /// In the ordinary report.
    Shared,
}

/// What a relay puts in the slots of a packet that it lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Dummy {
    /// Pilots and no data.
    Pilots,
    /// On the downlink, the symbols that it failed to decode.
    Amplify,
    /// On the downlink, pilots, and Skip IEs around the burst's IE.
    Skip,
}

/// How the MR-BS learns what became of a burst that a relay overheard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AssistedFeedback {
    /// From the mobile and the relay, separately.
    Direct,
    /// From the relay, which listens to the mobile, in one hop code.
    Encoded,
    /// The same in a field of a compact report.
    Compact,
}

/// When a group of relays is told to forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupScheduling {
    /// Once one of them has acknowledged the packet.
    HopByHop,
    /// At once, whatever they will make of it.
    PreScheduled,
}

/// Who writes the MAPs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SchedulingMode {
    /// The MR-BS, for every hop.
    Centralised,
    /// Each station, for the hop below it.
    Distributed,
}

/// When a mobile may send an uplink packet again that it first sent in frame k, on N channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// In every frame k + mN, with no new grant.
    Synchronous,
    /// In such a frame that the scheduler picks.
    Partial,
    /// In any frame from k + N that it picks.
    Asynchronous,
}

/// What a member of an active set decodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listening {
    /// Every transmission.
    Always,
    /// Those that it scheduled.
    Scheduled,
}

/// Where a burst of a dedicated channel is sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DchRetransmissionMode {
    /// In its ACID's next turn.
    Synchronous,
    /// In room that an ASYNC RETX IE gives.
    Asynchronous,
    /// In room that an incremental assignment with N = 0 gives.
    Assigned,
}

/// The form of the relays' dedicated channels.
#[derive(Clone, Copy, Debug)]
pub struct DchSettings {
    /// Where a burst is sent again.
    pub retransmission: DchRetransmissionMode,
    /// Each block recurs every so many frames.
    pub period: u8,
    /// The ACIDs that each block cycles through.
    pub acids: u8,
    /// The width of a CID in their IEs.
    pub cid_bits: u8,
    /// The power of the downlink channels, which answer them.
    pub boosting: Boosting,
    /// The most frames from one turn of a downlink channel to its next.
    pub downlink_period: u8,
}

impl DchSettings {
    /// The field for their number is five bits wide.
    pub const MAX_ACIDS: u32 = 31;

    /// The field for the period is four bits wide.
    pub const MAX_PERIOD: u32 = 15;

    /// Frames from one turn of an ACID to its next.
    pub(crate) fn cycle(self) -> u32 {
        u32::from(self.period) * u32::from(self.acids)
    }

    pub(crate) fn is_asynchronous(self) -> bool {
        self.retransmission != DchRetransmissionMode::Synchronous
    }
}

/// The rules of HARQ. Each scheme reads only those that it has a use for.
#[derive(Clone, Debug)]
pub struct HarqSettings {
    /// The scheme.
    pub scheme: &'static dyn Scheme,
    /// The order in which flows get new packets.
    pub policy: BuiltInPolicy,
    /// Whether every flow's links are measured and reported, for the policy to see.
    pub reports_snr: bool,
    /// The longest that a sink waits behind a gap, if that is not left to the delays. At 0 it
    /// delivers out of order.
    pub reorder_us: Option<u32>,
    /// The most transmissions of a packet, the first included.
    pub max_transmissions: u32,
    /// What is counted.
    pub budget: Budget,
    /// Stop-and-wait channels for each flow.
    pub channels: u8,
    /// The same for an uplink with a [`Timing`], whose retransmissions wait for as many frames.
    pub timed_channels: u8,
    /// The most HARQ bursts that a mobile is sent in one frame, and the most that it is granted.
    pub bursts_per_mobile: Option<u8>,
    /// The hop codes.
    pub codebook: Codebook,
    /// The most packets of one flow that a relay keeps.
    pub queue_packets: Option<u8>,
    /// Whether relays may put HARQ RS Reports in HARQ allocations too.
    pub reports_in_harq: bool,
    /// The size of a compact report word: 3 or 6.
    pub report_bits: u8,
    /// How futile retransmissions are noticed.
    pub recovery: Recovery,
    /// What stands in for a missing packet.
    pub dummy: Dummy,
    /// The relays that always get a dedicated report.
    pub dedicated_reports: Vec<StationId>,
    /// Any other gets one while its downlink is weaker than this.
    pub dedicated_below_db: Option<f64>,
    /// The feedback of overheard bursts, unless their flow has its own.
    pub assistance: AssistedFeedback,
    /// When groups forward.
    pub scheduling: GroupScheduling,
    /// The relays that forward for their groups. A group with none of them forwards whole.
    pub designated: Vec<StationId>,
    /// Who writes the MAPs.
    pub scheduling_mode: SchedulingMode,
    /// Without one, mobiles get the HARQ grants of 802.16e.
    pub timing: Option<Timing>,
    /// The relays' dedicated channels.
    pub dch: DchSettings,
    /// What the members of an active set decode.
    pub listening: Listening,
    /// The width of the packet sequence indicator.
    pub sequence_bits: u8,
    /// When a roaming mobile changes its server. The MR-BS announces it.
    pub handover: HandoverTrigger,
}

impl HarqSettings {
    /// Whether a mobile may have one more burst in a frame, beside those that are `booked` there.
    pub(crate) fn allows_burst<T>(&self, booked: impl Iterator<Item = T>) -> bool {
        self.bursts_per_mobile.is_none_or(|most| booked.count() < most.into())
    }
}
