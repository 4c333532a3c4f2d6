//! What the MAC asks of the modem for one zone, and what the modem reports back.

use std::sync::Arc;

use num_complex::Complex32;

use crate::{
    Allocation, Cell, Cid, Codebook, DchChange, DetectedCode, FieldMask, FrameNumber, FramePrefix,
    RangingCode, Schedule, Slots, StationId,
};

/// The modem ends each HARQ packet with a CRC-16.
pub const HARQ_CRC_BYTES: usize = 2;

/// What a station does in one zone.
#[derive(Clone, Debug)]
pub enum Action {
    /// Send the reference symbol, FCH, MAP and bursts. A transparent relay sends only the bursts,
    /// each with the pilots of its own symbols.
    SendDownlink(DownlinkZone),
    /// Send bursts and feedback.
    SendUplink(UplinkZone),
    /// Send nothing, as a relay does until it is configured.
    Silence,
    /// Read the MAP and the bursts that it names.
    ReceiveDownlink(DownlinkPlan),
    /// Read bursts and feedback that were allocated.
    ReceiveUplink(UplinkPlan),
}

/// A burst to send.
#[derive(Clone, Debug)]
pub struct Burst {
    /// Where and how.
    pub allocation: Allocation,
    /// PDUs, without padding or CRC-16.
    pub data: Vec<u8>,
}

/// A burst that did not decode, as it was received: equalised, and scaled to unit power with its
/// noise. A burst that a fault erased is noise alone.
///
/// At a transparent relay the amplitude is then scaled by SNR / (1 + SNR), and by 0.1 at the least.
#[derive(Clone, Debug, Default)]
pub struct ReceivedSymbols {
    /// Its data points, in the encoder's order.
    pub points: Vec<Complex32>,
    /// The pilots of its symbols, treated alike, as multiples of what was sent.
    pub pilots: Vec<Complex32>,
}

/// A burst that a relay sends on without having decoded it, under dedicated pilots.
#[derive(Clone, Debug)]
pub struct AmplifiedBurst {
    /// Where. Its coding and length are those with which it came.
    pub allocation: Allocation,
    /// What.
    pub symbols: ReceivedSymbols,
}

/// The content of a downlink zone.
#[derive(Clone, Debug, Default)]
pub struct DownlinkZone {
    /// The MAP and the management PDUs that follow it in its burst.
    pub map_burst: Vec<u8>,
    /// HARQ sub-bursts.
    pub bursts: Vec<Burst>,
    /// Those that are only amplified.
    pub amplified: Vec<AmplifiedBurst>,
    /// In a transparent zone, the slots that get their pilots and no data.
    pub dummies: Vec<Slots>,
}

/// A word for a feedback channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FeedbackWord {
    /// The half slot of the feedback region where it starts.
    pub channel: u8,
    /// The set that it is from.
    pub codebook: Codebook,
    /// Its number in that set.
    pub value: u8,
}

/// One station's part of an uplink zone.
#[derive(Clone, Debug, Default)]
pub struct UplinkZone {
    /// The size of the feedback and ranging regions, which bursts step over.
    pub region_slots: u8,
    /// Ranging codes, which are sent together.
    pub ranging: Vec<RangingCode>,
    /// Feedback.
    pub words: Vec<FeedbackWord>,
    /// Bursts.
    pub bursts: Vec<Burst>,
    /// Those that are only amplified.
    pub amplified: Vec<AmplifiedBurst>,
    /// Slots that get their pilots and no data.
    pub dummies: Vec<Slots>,
}

impl UplinkZone {
    /// Whether the station stays silent.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
            && self.bursts.is_empty()
            && self.ranging.is_empty()
            && self.amplified.is_empty()
            && self.dummies.is_empty()
    }
}

/// A burst to decode.
#[derive(Clone, Copy, Debug)]
pub struct BurstRequest {
    /// Where and how.
    pub allocation: Allocation,
    /// The station that should be sending it. Only fault injection reads this.
    /// For a group of transparent relays it is the first, whichever of them send.
    pub from: StationId,
    /// For how many frames a failed packet's soft bits are kept. With 0 nothing is combined.
    pub keep_frames: u32,
    /// The report that comes with it, if that is to be heeded.
    pub gate: Option<ReportGate>,
    /// Whether it may be a new packet's first subpacket after all, as it is if a NAK was lost.
    pub may_be_new: bool,
}

impl BurstRequest {
    /// A burst that is just what its allocation says.
    pub fn new(allocation: Allocation, from: StationId, keep_frames: u32) -> Self {
        Self { allocation, from, keep_frames, gate: None, may_be_new: false }
    }
}

/// A field of a word in the same zone. If it is heard and is not 0, the burst is not decoded.
#[derive(Clone, Copy, Debug)]
pub struct ReportGate {
    /// As in [`FeedbackWord`].
    pub channel: u8,
    /// The field.
    pub mask: FieldMask,
}

impl ReportGate {
    /// Whether the zone's words say that the burst is not worth decoding.
    pub fn forbids_decoding(self, words: &[FeedbackWordResult]) -> bool {
        let word = words.iter().find(|word| word.channel == self.channel);
        word.and_then(|word| word.value).is_some_and(|value| self.mask.get(value) != 0)
    }
}

/// Which bursts of a coming downlink zone are wanted. The MAP says where they are.
#[derive(Clone, Debug, Default)]
pub struct DownlinkPlan {
    /// The basic CIDs of this station and of the mobiles behind it.
    pub cids: Vec<Cid>,
    /// At a transparent relay, the hop whose tunnels bring those bursts.
    pub tunnel_hop: Option<u32>,
    /// Which of the MR-BS's own bursts to those mobiles it decodes as well.
    pub overhearing: Overhearing,
    /// Its dedicated channel, which no MAP lists. An update in the MAP holds for that frame alone.
    pub dedicated_channel: Option<Allocation>,
    /// As in [`BurstRequest`].
    pub keep_frames: u32,
    /// Whether a burst that fails is to be reported with its [`ReceivedSymbols`].
    pub wants_symbols: bool,
}

/// What makes a transparent relay overhear a burst, in a frame whose RSH bit enables that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Overhearing {
    /// A MONITOR IE that names its connection.
    #[default]
    Monitored,
    /// Its entry in the DL-MAP alone.
    Always,
}

impl DownlinkPlan {
    /// The bursts to decode, given the MAP. So the modem never waits for the MAC inside a zone.
    pub fn requests(&self, schedule: &Schedule, cell: &Cell) -> Vec<BurstRequest> {
        let request = |&allocation: &Allocation| {
            let is_relayed = cell.transparent_zone_at(allocation.slots.first).is_some();
            let is_wanted = self.cids.contains(&allocation.cid.basic())
                && match allocation.cid.tunnel().map(|tunnel| tunnel.hop) {
                    hop if hop == self.tunnel_hop => true,
                    None => !is_relayed && self.overhears(allocation.cid, schedule),
                    Some(_) => false,
                };
            let from = if is_relayed { cell.server } else { cell.map_sender() };
            is_wanted.then_some(BurstRequest::new(allocation, from, self.keep_frames))
        };
        let standing = self.dedicated_channel.map(|channel| {
            let changes = schedule
                .uplink_of(cell.uplink.kind)
                .persistent
                .iter()
                .flat_map(|it| &it.dch_assignments);
            let update =
                changes.filter(|it| it.relay == channel.cid).find_map(|it| match it.change {
                    DchChange::DownlinkUpdate(profile) => Some(profile),
                    _ => None,
                });
            BurstRequest::new(
                Allocation { profile: update.unwrap_or(channel.profile), ..channel },
                cell.server,
                0,
            )
        });
        schedule.downlink.iter().filter_map(request).chain(standing).collect()
    }

    fn overhears(&self, cid: Cid, schedule: &Schedule) -> bool {
        schedule.r_map.as_ref().filter(|orders| orders.is_rs_assisted).is_some_and(|orders| {
            self.overhearing == Overhearing::Always
                || orders.encoded_cids.iter().chain(&orders.direct_cids).any(|&named| named == cid)
        })
    }
}

/// A feedback channel to read.
#[derive(Clone, Copy, Debug)]
pub struct FeedbackWordRequest {
    /// As in [`FeedbackWord`].
    pub channel: u8,
    /// The words that it may carry.
    pub codebook: Codebook,
    /// As in [`BurstRequest`].
    pub from: StationId,
}

/// What to read in an uplink zone.
#[derive(Clone, Debug, Default)]
pub struct UplinkPlan {
    /// As in [`UplinkZone`].
    pub region_slots: u8,
    /// The lowest subchannel of the ranging region, if there is one.
    pub ranging: Option<u8>,
    /// Codes of one symbol to listen for there, beside the cell's own: those of the relays below.
    pub report_codes: Vec<u8>,
    /// Feedback.
    pub words: Vec<FeedbackWordRequest>,
    /// Bursts.
    pub bursts: Vec<BurstRequest>,
    /// As in [`DownlinkPlan`].
    pub wants_symbols: bool,
}

/// A MAP that was decoded.
#[derive(Clone, Debug)]
pub struct DecodedMap {
    /// The FCH before it.
    pub prefix: FramePrefix,
    /// The frame number as it was sent.
    pub frame: FrameNumber,
    /// What it allocates.
    pub schedule: Arc<Schedule>,
    /// The whole burst.
    pub bytes: Arc<[u8]>,
    /// Where the MAP ends in `bytes` and management PDUs start.
    pub map_bytes: usize,
    /// The effective SNR of its subcarriers.
    pub snr_db: f32,
}

/// What became of a burst.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BurstOutcome {
    /// Its bytes. A HARQ packet has passed its CRC-16, which is cut off.
    Decoded(Vec<u8>),
    /// It did not decode.
    Failed,
    /// Its data subcarriers held only noise.
    Empty,
    /// Its [`ReportGate`] was shut.
    Ignored,
}

/// The result for one [`BurstRequest`].
#[derive(Clone, Debug)]
pub struct BurstResult {
    /// The burst.
    pub allocation: Allocation,
    /// What became of it.
    pub outcome: BurstOutcome,
    /// How many transmissions were combined.
    pub copies: u8,
    /// The effective SNR of this transmission, unless not even its pilots were sent.
    pub snr_db: Option<f32>,
    /// This transmission, if it failed and the plan wants its symbols.
    pub symbols: Option<ReceivedSymbols>,
}

/// The result for one [`FeedbackWordRequest`].
#[derive(Clone, Copy, Debug)]
pub struct FeedbackWordResult {
    /// The channel.
    pub channel: u8,
    /// The set that it was read by.
    pub codebook: Codebook,
    /// The word, or `None` for silence.
    pub value: Option<u8>,
}

/// All that was received in one zone.
#[derive(Clone, Debug, Default)]
pub struct ZoneReport {
    /// In a downlink zone, the MAP unless it was lost.
    pub map: Option<DecodedMap>,
    /// Bursts, in the order asked for.
    pub bursts: Vec<BurstResult>,
    /// Feedback, in the order asked for.
    pub words: Vec<FeedbackWordResult>,
    /// Ranging codes, the strongest first.
    pub codes: Vec<DetectedCode>,
}
