//! The log of a station's decisions, from which summaries, diagrams and tests are made.

use std::borrow::Cow;

use hoplab_wire::{
    Acid, BurstOutcome, Cid, Direction, FRAME_TICKS, FrameNumber, HarqChannelId, PacketId,
    ReportKind, TICKS_PER_SECOND,
};
use serde::{Deserialize, Serialize};

use crate::Dummy;

/// One thing that a station did or saw.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// The network's frame.
    pub frame: FrameNumber,
    /// Air time since frame 0: the start of a zone that is sent, the end of one that is received.
    pub time_us: i64,
    /// What it was.
    #[serde(flatten)]
    pub kind: Kind,
}

impl Event {
    /// An event at a tick of a frame.
    pub fn new(frame: FrameNumber, tick: u32, kind: Kind) -> Self {
        Self { frame, time_us: Self::time_of(frame, tick), kind }
    }

    /// Its own time, and each other that it holds.
    pub fn times_us(&mut self) -> impl Iterator<Item = &mut i64> {
        let others = match &mut self.kind {
            Kind::SduSend { arrived_us, sent_us, .. } => [Some(arrived_us), Some(sent_us)],
            Kind::SduDrop { arrived_us, .. } | Kind::SduWait { arrived_us, .. } => {
                [Some(arrived_us), None]
            }
            Kind::SduDeliver { decoded_us, .. } => [Some(decoded_us), None],
            _ => [None, None],
        };
        others.into_iter().flatten().chain([&mut self.time_us])
    }

    /// The time of a tick of a frame, as [`Self::time_us`] counts it.
    pub fn time_of(frame: FrameNumber, tick: u32) -> i64 {
        let microseconds = |ticks: u32| i64::from(ticks) * 1_000_000 / i64::from(TICKS_PER_SECOND);
        frame.0 * microseconds(FRAME_TICKS) + microseconds(tick)
    }
}

/// A HARQ channel with the direction of its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct HarqProcessId {
    /// The way that its data goes. Feedback goes the other way.
    pub direction: Direction,
    /// The mobile's basic CID.
    pub cid: Cid,
    /// The channel of that mobile.
    pub acid: Acid,
}

impl HarqProcessId {
    pub(crate) fn new(direction: Direction, HarqChannelId { cid, acid }: HarqChannelId) -> Self {
        Self { direction, cid, acid }
    }

    pub(crate) fn of(packet: PacketId) -> Self {
        Self::new(packet.direction, packet.channel)
    }
}

/// Names a packet by its mobile and the low bits of its sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Label {
    /// The mobile's basic CID.
    pub cid: Cid,
    /// The PDU SN as it is sent.
    pub sn: u16,
    /// The index of its flow, if the mobile has several in its direction.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flow: Option<u16>,
}

/// The kinds of event. `docs/reference/results.md` describes their fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub enum Kind {
    /// A client has its parent's timing and frame number.
    Lock { preamble: u8, cfo_hz: i32 },
    /// It has lost them.
    Unlock,
    /// A client sent a ranging code.
    Range { code: u8 },
    /// It was told how to send from now on. These are its totals.
    Correct { advance_samples: i32, cfo_hz: i32, gain_db: f32 },
    /// It took other delays from its parent's DCD and UCD than its own flowgraph has.
    Adopt { ack_delay: u32, uplink_ack_delay: u32, retransmission_delay: u32 },
    /// A station has entered the network, in its own view or in the MR-BS's.
    Enter { cid: Cid },
    /// It has dropped out.
    Leave { cid: Cid },
    /// The MR-BS has learned which station serves a roaming mobile.
    Attach { cid: Cid, server: Cid },
    /// A roaming mobile is served again, by another station. A flowgraph may not name either.
    Handover { cid: Cid, from: Option<Cid>, to: Option<Cid>, preambles: [u8; 2], gap_frames: u32 },
    /// A roaming mobile's server, and the SNR of its MAPs.
    Measure { server: Option<Cid>, preamble: u8, snr_db: f32 },
    /// The members of a roaming mobile's active set have changed. The anchor is first.
    ActiveSet { members: Vec<Cid> },
    /// A client could not read this frame's MAP.
    MapLost { hop: u32 },
    /// A source made a HARQ packet.
    Offer {
        #[serde(flatten)]
        lane: HarqProcessId,
        sn: u64,
        bytes: usize,
        hash: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        flow: Option<u16>,
    },
    /// The scheduler reserved a round.
    Allocate {
        #[serde(flatten)]
        lane: HarqProcessId,
        round: u32,
        first_hop: u32,
        bursts: u32,
        #[serde(skip_serializing_if = "Option::is_none")]
        bits: Option<u8>,
    },
    /// A HARQ burst was sent.
    Send {
        #[serde(flatten)]
        lane: HarqProcessId,
        hop: u32,
        ai_sn: bool,
        mcs: Cow<'static, str>,
        first_slot: u16,
        slots: u16,
        #[serde(skip_serializing_if = "Option::is_none")]
        spid: Option<u8>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        carries: Vec<Label>,
    },
    /// A relay filled the slots of a packet that it lacks.
    Dummy {
        #[serde(flatten)]
        lane: HarqProcessId,
        hop: u32,
        pattern: Dummy,
    },
    /// A HARQ burst was expected.
    Receive {
        #[serde(flatten)]
        lane: HarqProcessId,
        hop: u32,
        outcome: Reception,
        copies: u8,
        // Logs of the first release lack the rest.
        from: Option<Cid>,
        mcs: Option<Cow<'static, str>>,
        slots: Option<u16>,
        snr_db: Option<f32>,
    },
    /// A feedback word was sent.
    Answer {
        #[serde(flatten)]
        lane: HarqProcessId,
        hop: u32,
        word: u8,
        tiles: Vec<u8>,
        #[serde(skip_serializing_if = "Option::is_none")]
        field: Option<Field>,
        #[serde(skip_serializing_if = "Option::is_none")]
        relay: Option<Cid>,
    },
    /// A feedback channel was read. Silence has no word.
    Hear {
        #[serde(flatten)]
        lane: HarqProcessId,
        hop: u32,
        word: Option<u8>,
        #[serde(skip_serializing_if = "Option::is_none")]
        field: Option<Field>,
        #[serde(skip_serializing_if = "Option::is_none")]
        relay: Option<Cid>,
    },
    /// The scheduler took back feedback that it had reserved.
    Cancel {
        #[serde(flatten)]
        lane: HarqProcessId,
        fields: u32,
    },
    /// A relay sent a code that asks for room for reports: its own, or one from below.
    Request { hop: u32, code: u8 },
    /// The MR-BS gave that room.
    Invite { cid: Cid, code: u8 },
    /// A relay sent a HARQ RS Report.
    Report {
        #[serde(flatten)]
        lane: HarqProcessId,
        hop: u32,
        spid: u8,
        stop: Option<bool>,
    },
    /// The MR-BS received one.
    HearReport {
        #[serde(flatten)]
        lane: HarqProcessId,
        relay: Cid,
        spid: u8,
        stop: Option<bool>,
    },
    /// A relay decoded a packet, and had no room for it.
    Overflow {
        #[serde(flatten)]
        lane: HarqProcessId,
    },
    /// A relay freed its copy of a packet.
    Release {
        #[serde(flatten)]
        lane: HarqProcessId,
        outcome: Release,
    },
    /// The scheduler is done with a packet.
    Close {
        #[serde(flatten)]
        lane: HarqProcessId,
        outcome: Closure,
        rounds: u32,
    },
    /// A relay queued a packet for its next hop.
    Take {
        direction: Direction,
        cid: Cid,
        sn: u16,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        flow: Option<u16>,
    },
    /// It, or the source, let go of one.
    Drop {
        direction: Direction,
        cid: Cid,
        sn: u16,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        flow: Option<u16>,
    },
    /// A relay read an assignment of its dedicated channels.
    Assign {
        change: DchChangeKind,
        resource: u8,
        harq: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        service_bytes_per_second: Option<u32>,
    },
    /// The station that assigns a relay's dedicated channel got a request header about it.
    Plead { cid: Cid, request: DchRequestKind, amount: u32 },
    /// A relay took a management message from its downlink channel.
    Message { bytes: usize },
    /// A mobile in soft handover chose among the grants of its active set.
    Choose { granted: Vec<Cid>, heeded: Vec<Cid> },
    /// A member of an active set added a burst to the soft bits that it has kept since a frame.
    Combine {
        #[serde(flatten)]
        lane: HarqProcessId,
        since: FrameNumber,
    },
    /// The bytes of all the MAPs that a server has sent, with the messages that follow them.
    Maps { bytes: u64 },
    /// A sink passed a packet on, in order.
    Deliver {
        direction: Direction,
        cid: Cid,
        sn: u64,
        bytes: usize,
        hash: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        flow: Option<u16>,
    },
    /// A sink refused a packet that had passed the HARQ CRC.
    Discard {
        direction: Direction,
        cid: Cid,
        outcome: Discard,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        flow: Option<u16>,
    },
    /// A sink stopped waiting for `count` packets from `sn` on.
    Skip {
        direction: Direction,
        cid: Cid,
        sn: u64,
        count: u64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        flow: Option<u16>,
    },
    /// A source put the last of an SDU in a packet, for the first time.
    SduSend {
        flow: u16,
        seq: u64,
        bytes: usize,
        hash: u32,
        arrived_us: i64,
        sent_us: i64,
        first_sn: u64,
        sn: u64,
    },
    /// An SDU met a full queue.
    SduDrop { flow: u16, seq: u64, bytes: usize, arrived_us: i64 },
    /// An SDU was still in its queue when the source stopped.
    SduWait { flow: u16, seq: u64, bytes: usize, arrived_us: i64 },
    /// A sink passed an SDU on, which ended in the packet `sn`.
    SduDeliver { flow: u16, bytes: usize, hash: u32, sn: u64, decoded_us: i64 },
    /// A station queued so many ARQ blocks to be sent again.
    ArqResend { flow: u16, blocks: usize },
    /// A source gave so many up, at the end of their lifetime.
    ArqDiscard { flow: u16, blocks: usize },
    /// An end of an ARQ connection started again at BSN 0.
    ArqReset { flow: u16 },
    /// The receiving end of a TCP connection passed so many bytes to its application.
    Stream { flow: u16, bytes: usize },
    /// The user gave a key of the flowgraph another value while the station ran.
    Change { key: String, value: f64 },
    /// The warm-up ended, by which time a server had sent so many bytes of MAPs.
    Warm { map_bytes: u64 },
    /// The station's last event, at the end of the last zone that it received.
    Stop,
}

impl Kind {
    /// Makes an event of a mobile's name it by another CID.
    pub(crate) fn rename(&mut self, own: Cid) {
        match self {
            Self::Enter { cid } | Self::Leave { cid } => *cid = own,
            Self::Allocate { lane, .. }
            | Self::Send { lane, .. }
            | Self::Receive { lane, .. }
            | Self::Answer { lane, .. }
            | Self::Hear { lane, .. }
            | Self::Close { lane, .. } => lane.cid = own,
            _ => {}
        }
    }

    /// The HARQ channel that the event is about, if it is about one.
    #[inline]
    pub fn lane(&self) -> Option<HarqProcessId> {
        match *self {
            Self::Offer { lane, .. }
            | Self::Allocate { lane, .. }
            | Self::Send { lane, .. }
            | Self::Receive { lane, .. }
            | Self::Answer { lane, .. }
            | Self::Hear { lane, .. }
            | Self::Release { lane, .. }
            | Self::Dummy { lane, .. }
            | Self::Cancel { lane, .. }
            | Self::Report { lane, stop: None, .. }
            | Self::HearReport { lane, stop: None, .. }
            | Self::Overflow { lane }
            | Self::Combine { lane, .. }
            | Self::Close { lane, .. } => Some(lane),
            _ => None,
        }
    }
}

/// What an answer is, if not the destination's on an ACK channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Field {
    /// The ordinary field of a compact report.
    Status,
    /// Its dedicated bit.
    Dedicated,
    /// Its recovery bit.
    Recovery,
    /// A transparent relay's word on whether it holds the packet.
    Receipt,
    /// A bit of the HARQ ACK IE.
    Bitmap,
    /// The MR-BS's word that it is done with a packet.
    Result,
}

impl From<ReportKind> for Field {
    fn from(kind: ReportKind) -> Self {
        match kind {
            ReportKind::Status(_) => Self::Status,
            ReportKind::Dedicated(_) => Self::Dedicated,
            ReportKind::Recovery(_) => Self::Recovery,
            ReportKind::Receipt { .. } => Self::Receipt,
        }
    }
}

/// What became of a HARQ burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Hash)]
#[serde(rename_all = "kebab-case")]
pub enum Reception {
    /// It passed its CRC.
    Decoded,
    /// It did not.
    Failed,
    /// Its slots held only noise.
    Empty,
    /// The report that came with it said that it was not worth decoding.
    Ignored,
}

impl Reception {
    pub(crate) fn of(outcome: &BurstOutcome) -> Self {
        match outcome {
            BurstOutcome::Decoded(_) => Self::Decoded,
            BurstOutcome::Failed => Self::Failed,
            BurstOutcome::Empty => Self::Empty,
            BurstOutcome::Ignored => Self::Ignored,
        }
    }
}

/// Why a relay freed a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Release {
    /// The scheme has no more use for it.
    Passed,
    /// Its channel was given to another packet, or to the same one sent again.
    Superseded,
    /// No retransmission was scheduled in time.
    Expired,
    /// All its buffers were taken, and this copy was the oldest.
    Replaced,
}

/// Why the scheduler is done with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Closure {
    /// It believes that the packet arrived.
    Acknowledged,
    /// The budget is spent.
    GivenUp,
}

/// Why a sink refused a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Discard {
    /// It already has it, or has stopped waiting for it.
    Repeated,
    /// Its header or CRC-32 is wrong.
    Corrupt,
}

/// What an assignment did to a relay's dedicated channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DchChangeKind {
    /// It added an uplink block, or renewed one.
    Incremental,
    /// It gave room for one retransmission.
    OneOff,
    /// It replaced all uplink blocks by one.
    Aggregate,
    /// It removed them all.
    Release,
    /// It removed one.
    Removal,
    /// It changed the settings of one.
    Update,
    /// It gave the downlink channel.
    Downlink,
    /// It changed that channel's coding.
    DownlinkUpdate,
    /// It removed it.
    DownlinkRemoval,
}

/// What a request header asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DchRequestKind {
    /// So many bytes more in each period.
    Incremental,
    /// So many in all.
    Aggregate,
    /// So many a second.
    Rate,
    /// Room to send so many bursts again.
    Retransmission,
}
