//! The HARQ schemes. Channels, combining, queues and slots are the same under all of them.
//!
//! Stations are named by their depth: 0 is the MR-BS, and hop k ends at depth k.

mod access_repair;
mod compact_report;
mod dedicated_channel;
mod end_to_end;
mod extension;
mod hop_by_hop;
mod hop_code;
mod multicast;
mod receipts;
mod relay_groups;
mod rs_assisted;
mod soft_handover;
mod table;
mod timing;

use std::fmt::Debug;
use std::sync::Arc;

use hoplab_wire::{Codebook, Direction, ReportKind, StationId};

use self::access_repair::AccessRepair;
use self::compact_report::CompactReport;
use self::dedicated_channel::DedicatedChannel;
use self::end_to_end::EndToEnd;
pub(crate) use self::extension::{Extension, MobileUplink};
use self::hop_by_hop::HopByHop;
use self::hop_code::HopCode;
pub(crate) use self::hop_code::{REPORTS_PER_CODE, ReportTimer, RsReportAllocator, RsReporter};
use self::multicast::Multicast;
use self::relay_groups::RelayGroups;
use self::rs_assisted::RsAssisted;
use self::soft_handover::SoftHandover;
pub use self::table::{Answer, Question, SchemeTable};
use self::timing::timed_uplink;
use crate::{
    AssistedFeedback, Dummy, Flow, HarqSettings, MAX_HOPS, Network, Reception, SchedulingMode,
};

/// Every scheme. The first is the default.
pub static SCHEMES: [&dyn Scheme; 8] = [
    &EndToEnd,
    &HopCode,
    &CompactReport,
    &HopByHop,
    &RsAssisted,
    &Multicast,
    &DedicatedChannel,
    &SoftHandover,
];

/// The scheme that `docs/how-to/new-scheme.md` builds. No flowgraph can name it.
pub static EXAMPLE: &dyn Scheme = &AccessRepair;

/// A way to run HARQ along a path.
///
/// The last three questions are those of centralised scheduling. A scheme that leaves one out
/// answers it as `end-to-end` does.
pub trait Scheme: Debug + Sync {
    /// Its name in a flowgraph.
    fn name(&self) -> &'static str;

    /// The name of the built-in scheme whose keys it takes.
    fn family(&self) -> &'static str {
        self.name()
    }

    /// Its text in a flowgraph, if it is a [`SchemeTable`].
    fn table(&self) -> Option<&str> {
        None
    }

    /// The longest path that its feedback can describe.
    fn max_hops(&self) -> u32 {
        MAX_HOPS
    }

    /// The relays that it can work with.
    fn relays(&self) -> &'static [Relays];

    /// Who may schedule over such relays. The first is the default.
    fn scheduling_modes(&self, _: Relays) -> &'static [SchedulingMode] {
        &[SchedulingMode::Centralised]
    }

    /// Which of the common machinery it uses.
    fn features(&self, settings: &HarqSettings) -> SchemeFeatures;

    /// The bursts a frame that a flow can send from or to a client, where the scheme has slots of
    /// its own for that.
    fn bursts_on_hop(&self, _: &Network, _: &Flow, _client: StationId) -> Option<f64> {
        None
    }

    /// The packets a frame that a flow has in standing slots while all are full, if it has such.
    fn standing_packets(&self, _: &Network, _: &Flow) -> Option<f64> {
        None
    }

    /// The most new packets that the MR-BS should let a flow start in a frame on average, where the scheme knows
    /// that its relays could pass on no more.
    fn most_new_packets(&self, _: &Network, _: &Flow) -> Option<usize> {
        None
    }

    /// What the scheduler allocates.
    fn round(&self, progress: PathProgress, settings: &HarqSettings) -> Round {
        EndToEnd.round(progress, settings)
    }

    /// What a relay sends up.
    fn reply(&self, seen: RelayObservation, settings: &HarqSettings) -> RelayReply {
        EndToEnd.reply(seen, settings)
    }

    /// What the scheduler then believes.
    fn verdict(&self, packet: PathProgress, heard: RoundFeedback, harq: &HarqSettings) -> Verdict {
        EndToEnd.verdict(packet, heard, harq)
    }
}

/// What may stand between the MR-BS and a mobile, at one depth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relays {
    /// One relay with its own preamble and MAPs.
    NonTransparent,
    /// One relay without.
    Transparent,
    /// Several of the latter.
    Groups,
    /// Several of the former, which all serve one mobile.
    ActiveSet,
}

/// The parts of the common machinery that a scheme uses.
#[derive(Clone, Copy, Debug)]
pub struct SchemeFeatures {
    /// The words on relays' ACK channels.
    pub codebook: Codebook,
    /// What frees a relay's copy, beside a new packet and a timer.
    pub(crate) retention: Retention,
    /// Whether each receiver of uplink bursts answers with an ACK bitmap.
    pub(crate) has_bitmaps: bool,
    /// Whether relays send HARQ RS Reports.
    pub(crate) has_rs_reports: bool,
    /// The most copies of one flow in a relay.
    pub(crate) queue_packets: Option<u8>,
    /// Whether the relays that the settings pick are [`PathProgress::watched`].
    pub(crate) watches_relays: bool,
    /// Without one, a relay that lacks a packet names nobody in its IE, or stays silent.
    pub dummy: Option<Dummy>,
    /// Set if the two ends exchange bursts directly, and the relay overhears them. It is the
    /// feedback of the flows that name none.
    pub(crate) assistance: Option<AssistedFeedback>,
    /// The most copies in a relay, of all the flows of one direction.
    pub(crate) relay_buffers: Option<usize>,
    /// Whether uplink packets cross the relays' hops in dedicated channels.
    pub has_dedicated_channels: bool,
    /// Whether each server schedules its own hop.
    pub(crate) is_distributed: bool,
    /// Whether a roaming mobile sends its uplink to an active set.
    pub has_active_sets: bool,
    /// Makes the scheme's own logic for the MR-BS or a relay.
    pub(crate) extension: fn(&Arc<Network>, StationId) -> Box<dyn Extension>,
    /// Makes the sending end of a mobile's uplink flow.
    pub(crate) mobile_uplink: fn(&Arc<Network>, &Flow) -> Box<dyn MobileUplink>,
}

impl SchemeFeatures {
    /// Plain 802.16e.
    const PLAIN: Self = Self {
        codebook: Codebook::Ack,
        retention: Retention::None,
        has_bitmaps: false,
        has_rs_reports: false,
        queue_packets: None,
        watches_relays: false,
        dummy: None,
        assistance: None,
        relay_buffers: None,
        has_dedicated_channels: false,
        is_distributed: false,
        has_active_sets: false,
        extension: |_, _| Box::new(()),
        mobile_uplink: timed_uplink,
    };

    /// What is left of it where each server schedules its own hop. C2 and C3 then hold a parent back.
    pub(crate) fn distributed(self) -> Self {
        Self {
            codebook: Codebook::HopCyclic,
            has_bitmaps: true,
            has_dedicated_channels: self.has_dedicated_channels,
            is_distributed: true,
            has_active_sets: self.has_active_sets,
            extension: self.extension,
            mobile_uplink: self.mobile_uplink,
            ..Self::PLAIN
        }
    }
}

/// How long a relay keeps a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Retention {
    /// Until it has sent it on. It keeps no soft bits either.
    None,
    /// Until the next station has it.
    UntilPassed,
    /// Until the destination has it. The MR-BS sends such results down the path.
    UntilDelivered,
    /// Until such a result comes, whatever else the relay hears.
    UntilTold,
}

/// Where a packet is on its path, as the scheduler believes.
#[derive(Clone, Copy, Debug)]
pub struct PathProgress {
    pub(crate) direction: Direction,
    pub(crate) hops: u32,
    /// The station that sends first.
    pub(crate) holder: u32,
    /// Bit k is set if the relay at depth k is to report its failures at once.
    pub(crate) watched: u8,
    /// Whether the round before this one failed.
    pub(crate) is_retry: bool,
    /// What is known of each transparent relay.
    pub(crate) groups: RelayGroups,
    /// Its flow's feedback, if a relay overhears it.
    pub(crate) assistance: Option<AssistedFeedback>,
}

impl PathProgress {
    pub(crate) fn starting(network: &Network, flow: &Flow) -> Self {
        let (direction, hops) = (flow.direction, network.depth(flow.mobile));
        let holder = if direction == Direction::Downlink { 0 } else { hops };
        let (groups, assistance) = (RelayGroups::default(), network.assistance_of(flow));
        Self { direction, hops, holder, watched: 0, is_retry: false, groups, assistance }
    }

    pub(crate) fn source(self) -> u32 {
        if self.direction == Direction::Downlink { 0 } else { self.hops }
    }

    /// The hops that it has crossed.
    pub(crate) fn crossed(self) -> u32 {
        self.holder.abs_diff(self.source())
    }

    /// The hop on which the holder sends.
    pub(crate) fn first_hop(self) -> u32 {
        self.holder + u32::from(self.direction == Direction::Downlink)
    }

    /// The depth at the other end of that hop.
    pub(crate) fn receiver(self) -> u32 {
        if self.direction == Direction::Downlink { self.holder + 1 } else { self.holder - 1 }
    }

    /// Go on from the sender of a hop whose receiver failed, and keeps what it heard.
    pub(crate) fn resume_at(self, hop: u32) -> Verdict {
        let holder = hop - u32::from(self.direction == Direction::Downlink);
        Verdict::Retry { holder, combined_on: Some(hop) }
    }

    fn restart(self) -> Verdict {
        Verdict::Retry { holder: self.source(), combined_on: None }
    }
}

/// What the scheduler reserves for one round.
#[derive(Clone, Debug, Default)]
pub struct Round {
    /// The hops that get a burst.
    pub(crate) reach: Reach,
    /// The feedback.
    pub(crate) feedback: Vec<FeedbackRequest>,
    /// Whether a relay that starts the round takes its old slots without being named.
    pub(crate) reuses_slots: bool,
}

/// How far one round takes a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Reach {
    /// Over every hop that it has yet to cross.
    #[default]
    Whole,
    /// Over the next.
    OneHop,
    /// From its source to its destination in one burst.
    Direct,
}

/// Feedback from one station, on every hop from there up to the MR-BS. On the downlink it starts
/// an ACK delay after that station's burst. On the uplink it travels beside the bursts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FeedbackRequest {
    pub(crate) from: u32,
    /// A receipt or the field of a compact report, or else an ACK channel. A mobile always has the
    /// latter.
    pub(crate) kind: Option<ReportKind>,
}

/// What a relay knows of one round when its turn to answer comes.
#[derive(Clone, Copy, Debug)]
pub struct RelayObservation {
    pub(crate) direction: Direction,
    pub(crate) hops: u32,
    pub(crate) depth: u32,
    pub(crate) is_transparent: bool,
    /// As in [`PathProgress`].
    pub(crate) assistance: Option<AssistedFeedback>,
    /// As in [`FeedbackRequest`].
    pub(crate) kind: Option<ReportKind>,
    /// What became of the burst, if this round brought it one. One that met a full queue failed.
    pub(crate) received: Option<Reception>,
    /// Whether that may have been only amplified by its sender.
    pub(crate) may_be_amplified: bool,
    /// What it put in its own slots in place of the packet.
    pub(crate) dummy: Option<Dummy>,
    /// The answer from below, unless there was silence.
    pub(crate) heard: Option<u8>,
    /// Whether it has a copy of the packet.
    pub(crate) holds: bool,
}

impl RelayObservation {
    fn has_failed(self) -> bool {
        self.received.is_some_and(|it| it != Reception::Decoded)
    }

    fn serves_mobile(self) -> bool {
        self.depth + 1 == self.hops
    }
}

/// What a relay does then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RelayReply {
    /// What it sends up, if anything.
    pub(crate) word: Option<u8>,
    /// Whether it keeps its copy.
    pub(crate) keeps: bool,
    /// Whether the next station has its last subpacket, and wants another.
    pub(crate) advances: bool,
}

/// What reaches the MR-BS of a round. Receipts are noted in its [`PathProgress`] instead.
#[derive(Clone, Copy, Debug)]
pub enum RoundFeedback {
    /// The answer to one [`FeedbackRequest`] of a downlink round, or of an uplink round that ends at a relay.
    Word {
        /// What was asked.
        kind: Option<ReportKind>,
        /// The answer, unless there was silence.
        word: Option<u8>,
    },
    /// The last burst of an uplink round, with the fields that were heard beside it.
    Burst {
        /// What became of the burst.
        reception: Reception,
        /// The status field. It is 0 if none was asked for, and `None` for silence.
        status: Option<u8>,
        /// Whether a recovery bit was set.
        is_futile: bool,
    },
}

/// What the scheduler makes of that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The packet has arrived.
    Arrived,
    /// It has reached a relay that takes it from there, and that wants fewer for now.
    Crowded,
    /// That relay had no room for it. Sending it again does not count against the budget.
    Refused,
    /// Another round is needed.
    Retry {
        /// The station that is believed to hold the packet.
        holder: u32,
        /// The hop, if any, whose receiver has the last subpacket and wants another.
        combined_on: Option<u32>,
    },
    /// It has crossed its hop, and the next is no retransmission.
    Forward {
        /// The depth that it has reached.
        holder: u32,
    },
    /// Nothing yet: the round goes on.
    Pending,
    /// It has failed. If a relay holds it, a HARQ RS Report will say so.
    Unexplained,
}
