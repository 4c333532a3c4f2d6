//! The PHY's service access point: what the MAC asks of the modem for one zone, and what the modem
//! reports back.

use std::sync::Arc;

use hoplab_fec::Profile;
use num_complex::Complex32;

use crate::{
    Allocation, Boosting, Cell, Cid, Codebook, DchChange, DetectedCode, FieldMask, FrameNumber,
    FramePrefix, Preamble, RangingCode, Schedule, Slots, StationId,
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
    /// The burst's slots and coding.
    pub allocation: Allocation,
    /// The burst's PDUs, without padding or CRC-16.
    pub data: Vec<u8>,
}

/// A burst that did not decode, as it was received: equalised, and scaled to unit power with its
/// noise. A burst that a fault erased is noise alone.
///
/// At a transparent relay the amplitude is then scaled by SNR / (1 + SNR), and by 0.1 at the least.
#[derive(Clone, Debug, Default)]
pub struct ReceivedSymbols {
    /// The burst's data subcarriers, in the encoder's order.
    pub points: Vec<Complex32>,
    /// The pilots of the burst's symbols, treated like its data, as multiples of what was sent.
    pub pilots: Vec<Complex32>,
}

/// A burst that a relay sends on without having decoded it, under dedicated pilots.
#[derive(Clone, Debug)]
pub struct AmplifiedBurst {
    /// The burst's slots. Its coding and length are those with which it arrived.
    pub allocation: Allocation,
    /// The burst as the relay received it.
    pub symbols: ReceivedSymbols,
}

/// The content of a downlink zone.
#[derive(Clone, Debug, Default)]
pub struct DownlinkZone {
    /// The MAP and the management PDUs that follow it in its burst.
    pub map_burst: Vec<u8>,
    /// The HARQ sub-bursts.
    pub bursts: Vec<Burst>,
    /// The sub-bursts that are amplified and forwarded without having been decoded.
    pub amplified: Vec<AmplifiedBurst>,
    /// In a transparent zone, the slots that get the HARQ dummy pattern: pilots and no data.
    pub dummies: Vec<Slots>,
    /// The bursts whose data subcarriers are boosted, by their slots. Their pilots are not.
    pub boosted: Vec<(Slots, Boosting)>,
    /// The coding of the MAP's burst, where it may differ from the one that the cell started with.
    pub map_profile: Option<Profile>,
}

impl DownlinkZone {
    /// The FCH that announces its MAP, unless the burst is too long.
    pub fn frame_prefix(&self, cell: &Cell) -> Option<FramePrefix> {
        let map_profile = self.map_profile.unwrap_or(cell.map_profile);
        Cell { map_profile, ..cell.clone() }.frame_prefix(self.map_burst.len())
    }
}

/// A word to send on an ACK channel (8.4.5.4.13) or a fast-feedback channel (8.4.5.4.10).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FeedbackWord {
    /// The half slot of the feedback region at which the word starts.
    pub channel: u8,
    /// The codebook that the word is from.
    pub codebook: Codebook,
    /// The word's number in its codebook.
    pub value: u8,
}

/// One station's part of an uplink zone.
#[derive(Clone, Debug, Default)]
pub struct UplinkZone {
    /// The number of slots in the feedback and ranging regions, which bursts step over.
    pub region_slots: u8,
    /// The ranging codes, which are sent together.
    pub ranging: Vec<RangingCode>,
    /// The words for ACK and fast-feedback channels.
    pub words: Vec<FeedbackWord>,
    /// The data bursts.
    pub bursts: Vec<Burst>,
    /// The bursts that are amplified and forwarded without having been decoded.
    pub amplified: Vec<AmplifiedBurst>,
    /// The slots that get the HARQ dummy pattern: pilots and no data.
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
    /// The burst's slots and coding.
    pub allocation: Allocation,
    /// The station that should be sending it. Only fault injection reads this.
    /// For a group of transparent relays it is the first, whichever of them send.
    pub from: StationId,
    /// For how many frames a failed packet's soft bits are kept. With 0 nothing is combined.
    pub keep_frames: u32,
    /// The relay's report that comes with the burst, if it decides whether the burst is decoded.
    pub gate: Option<ReportGate>,
    /// Whether the burst may be a new packet's first subpacket after all, as it is if a NAK was
    /// lost.
    pub may_be_new: bool,
}

impl BurstRequest {
    /// A burst that is just what its allocation says.
    pub fn new(allocation: Allocation, from: StationId, keep_frames: u32) -> Self {
        Self { allocation, from, keep_frames, gate: None, may_be_new: false }
    }
}

/// A field of a compact report in the same zone as a burst. If the report is received and the field
/// is not 0, the burst is not decoded.
#[derive(Clone, Copy, Debug)]
pub struct ReportGate {
    /// The half slot of the feedback region at which the report's word starts.
    pub channel: u8,
    /// Where the field lies in that word.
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
    /// At a transparent relay, the hop whose tunnels bring the bursts for `cids`.
    pub tunnel_hop: Option<u32>,
    /// Which of the MR-BS's own bursts to those CIDs a transparent relay decodes as well.
    pub overhearing: Overhearing,
    /// The relay's downlink dedicated channel, which no MAP lists. An update in the MAP holds for
    /// that frame alone.
    pub dedicated_channel: Option<Allocation>,
    /// For how many frames a failed packet's soft bits are kept. With 0 nothing is combined.
    pub keep_frames: u32,
    /// Whether a burst that fails is to be reported with its [`ReceivedSymbols`].
    pub wants_symbols: bool,
    /// The preambles to measure. All cells send theirs in the same symbol.
    pub scan: Vec<Preamble>,
}

/// What makes a transparent relay overhear a burst, in a frame whose RSH bit enables that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Overhearing {
    /// The relay overhears a burst if a MONITOR IE names its connection (IEEE C802.16j-07/232).
    #[default]
    Monitored,
    /// The relay overhears every burst that the DL-MAP lists for its mobiles.
    Always,
}

impl DownlinkPlan {
    /// The bursts to decode under this MAP. With it the modem never waits for the MAC inside a
    /// zone.
    pub fn requests(&self, schedule: &Schedule, cell: &Cell) -> Vec<BurstRequest> {
        let request = |&allocation: &Allocation| {
            let is_relayed = cell.transparent_zone_at(allocation.slots.first).is_some();
            let is_wanted = match allocation.cid.tunnel().map(|tunnel| tunnel.hop) {
                hop if hop == self.tunnel_hop => true,
                None => !is_relayed && self.overhears(allocation.cid, schedule),
                Some(_) => false,
            };
            let from = if is_relayed { cell.server } else { cell.map_sender() };
            is_wanted.then_some(BurstRequest::new(allocation, from, self.keep_frames))
        };
        let persistent = self.dedicated_channel.map(|channel| {
            let changes = schedule
                .uplink_of(cell.uplink.kind)
                .persistent
                .iter()
                .flat_map(|it| &it.dch_assignments);
            let update =
                changes.filter(|it| it.relay == channel.cid).find_map(|it| match it.change {
                    DchChange::DownlinkUpdate(profile, _) => Some(profile),
                    _ => None,
                });
            BurstRequest::new(
                Allocation { profile: update.unwrap_or(channel.profile), ..channel },
                cell.server,
                0,
            )
        });
        let mut requests = Vec::new();
        for allocation in &schedule.downlink {
            if self.cids.iter().any(|&cid| cid == allocation.cid.basic()) {
                requests.extend(request(allocation));
            }
        }
        requests.extend(persistent);
        requests
    }

    fn overhears(&self, cid: Cid, schedule: &Schedule) -> bool {
        schedule.r_map.as_ref().filter(|r_map| r_map.is_rs_assisted).is_some_and(|r_map| {
            self.overhearing == Overhearing::Always
                || r_map.encoded_cids.iter().chain(&r_map.direct_cids).any(|&named| named == cid)
        })
    }
}

/// A feedback channel to read.
#[derive(Clone, Copy, Debug)]
pub struct FeedbackWordRequest {
    /// The half slot of the feedback region at which the word starts.
    pub channel: u8,
    /// The words that the channel may carry.
    pub codebook: Codebook,
    /// The station that should be sending the word. Only fault injection reads this.
    pub from: StationId,
}

/// What to read in an uplink zone.
#[derive(Clone, Debug, Default)]
pub struct UplinkPlan {
    /// The number of slots in the feedback and ranging regions, which bursts step over.
    pub region_slots: u8,
    /// The lowest subchannel of the ranging region, if there is one.
    pub ranging: Option<u8>,
    /// The relays' dedicated codes, one symbol long, to listen for in the ranging region beside the
    /// cell's own.
    pub report_codes: Vec<u8>,
    /// The feedback channels to read.
    pub words: Vec<FeedbackWordRequest>,
    /// The bursts to decode.
    pub bursts: Vec<BurstRequest>,
    /// Whether a burst that fails is to be reported with its [`ReceivedSymbols`].
    pub wants_symbols: bool,
}

/// A MAP that was decoded.
#[derive(Clone, Debug)]
pub struct DecodedMap {
    /// The FCH that announced the MAP.
    pub prefix: FramePrefix,
    /// The frame number as it was sent.
    pub frame: FrameNumber,
    /// What the MAP allocates.
    pub schedule: Arc<Schedule>,
    /// The whole burst that held the MAP.
    pub bytes: Arc<[u8]>,
    /// Where the MAP ends in `bytes` and management PDUs start.
    pub map_bytes: usize,
    /// The effective SNR of the burst's subcarriers.
    pub snr_db: f32,
}

/// What became of a burst.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BurstOutcome {
    /// The burst decoded to these bytes. A HARQ packet has passed its CRC-16, which is cut off.
    Decoded(Vec<u8>),
    /// The burst did not decode.
    Failed,
    /// The burst's data subcarriers held only noise.
    Empty,
    /// The burst's [`ReportGate`] forbade decoding it.
    Ignored,
}

/// The result for one [`BurstRequest`].
#[derive(Clone, Debug)]
pub struct BurstResult {
    /// The burst's slots and coding.
    pub allocation: Allocation,
    /// What became of the burst.
    pub outcome: BurstOutcome,
    /// How many transmissions were combined.
    pub copies: u8,
    /// The effective SNR of this transmission, unless not even its pilots were sent.
    pub snr_db: Option<f32>,
    /// This transmission as it was received, if it failed and the plan wants its symbols.
    pub symbols: Option<ReceivedSymbols>,
}

/// The result for one [`FeedbackWordRequest`].
#[derive(Clone, Copy, Debug)]
pub struct FeedbackWordResult {
    /// The half slot of the feedback region at which the word starts.
    pub channel: u8,
    /// The codebook by which the channel was read.
    pub codebook: Codebook,
    /// The word, or `None` for silence.
    pub value: Option<u8>,
    /// The SNR of its subcarriers, unless they were silent.
    pub snr_db: Option<f32>,
}

/// How strongly one cell's preamble arrived.
#[derive(Clone, Copy, Debug)]
pub struct CellLevel {
    /// The preamble.
    pub preamble: Preamble,
    /// The SNR that a data subcarrier of that cell would have, unless the preamble was not found.
    pub snr_db: Option<f32>,
}

/// A cell that a mobile has found with nothing known beforehand, and whose MAP has decoded.
#[derive(Clone, Debug)]
pub struct FoundCell {
    /// Its preamble.
    pub preamble: Preamble,
    /// The SNR of that preamble, as in [`CellLevel`].
    pub snr_db: f32,
    /// Its FCH.
    pub prefix: FramePrefix,
    /// What follows the MAP in its burst.
    pub pdus: Vec<u8>,
}

/// All that was received in one zone.
#[derive(Clone, Debug, Default)]
pub struct ZoneReport {
    /// In a downlink zone, the MAP unless it was lost.
    pub map: Option<DecodedMap>,
    /// The result for each burst, in the order asked for.
    pub bursts: Vec<BurstResult>,
    /// The result for each feedback channel, in the order asked for.
    pub words: Vec<FeedbackWordResult>,
    /// The ranging codes that were detected, the strongest first.
    pub codes: Vec<DetectedCode>,
    /// The level of each preamble that was to be measured.
    pub levels: Vec<CellLevel>,
}
