//! Network entry at a mobile or a relay, and the ranging that keeps it in.
//!
//! It reads the DCD and UCD, sends a code, and from then on only answers the MR-BS. An answer that
//! is lost is asked for again, so no state here needs a timer but the one that starts all over.

use std::sync::Arc;

use hoplab_wire::{
    Allocation, Capabilities, Cell, Cid, Codebook, DecodedMap, Direction, Duty, FeedbackWord,
    FlowTerms, FrameNumber, MAX_ADVANCE_TICKS, MAX_RETARD_TICKS, Management, MapCodings, Mobility,
    RangingAdjust, RangingCode, RangingCodeId, Side, StationId, UplinkSchedule,
};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::broadcasts::IDLE_FRAMES;
use super::management_messages;
use super::registry::TRIES;
use crate::output::Output;
use crate::schedule::DownlinkReporter;
use crate::{Delays, Kind, Network, Role};

/// After n failed attempts, it lets up to 2^n - 1 regions pass. The UCD bounds n, and this bounds
/// what a UCD can ask.
const MAX_BACKOFF: u8 = 7;
const MIN_GAIN_DB: f32 = -40.0;

/// How far a station has come in entering the network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Entry {
    /// It waits for its parent's DCD and UCD.
    #[default]
    Listening,
    /// The DCD shows that its parent runs another flowgraph.
    Mismatched,
    /// It sends codes, and waits for an answer.
    Ranging,
    /// It has its CIDs, and is in the exchanges that follow.
    Registering,
    /// It is in.
    Entered,
}

/// A flow that the MR-BS has set up.
#[derive(Clone)]
pub(crate) struct NewFlow {
    pub(crate) cid: Cid,
    pub(crate) first_sn: u64,
    pub(crate) direction: Direction,
    pub(crate) terms: Option<FlowTerms>,
}

#[derive(Clone, Default)]
struct Progress {
    /// Whether the DCD fits this station's flowgraph, once one has come.
    agrees: Option<bool>,
    /// The first initial code, and how many there are.
    codes: Option<(u8, u8)>,
    /// The delays of the uplink's bitmap and of a retransmission, if the DCD gives them.
    dcd_delays: Option<[u8; 2]>,
    /// The codings of the MAPs, as an agreeing DCD gave them, unless they are this station's already.
    map_codings: Option<MapCodings>,
    /// The ACK delay of the UCD.
    ack_delay: Option<u8>,
    /// The last code sent, until it is answered.
    sent: Option<RangingCodeId>,
    /// The initial code that was answered.
    answered: Option<RangingCodeId>,
    /// Until when it heeds an invitation to that code, after it has started again.
    answered_until: Option<FrameNumber>,
    /// The basic and the primary CID.
    cids: Option<(Cid, Cid)>,
    /// A relay's code for HARQ RS Reports.
    report_code: Option<u8>,
    /// Whether a relay has been told to start its cells, and whether it has had its REG-RSP.
    is_configured: bool,
    is_registered: bool,
    has_entered: bool,
    /// The frame for which it has been asked for its periodic code.
    invited: Option<FrameNumber>,
    /// PDUs for the next grant that holds them.
    outbox: Vec<u8>,
    /// When to start again, unless the MR-BS has spoken by then.
    deadline: Option<FrameNumber>,
}

#[derive(Clone)]
pub(crate) struct NetworkEntry {
    network: Arc<Network>,
    station: StationId,
    progress: Progress,
    /// At a roaming mobile, the basic CID of a registration that the MR-BS may still have.
    pub(crate) context: Option<Cid>,
    /// The messages of handover that have followed the last MAP, each with its CID.
    pub(crate) mobility: Vec<(Cid, Mobility)>,
    failures: u32,
    backoff: u8,
    regions_to_skip: u64,
    last_turn: Option<i64>,
    has_other_flows: bool,
    trim: RangingAdjust,
    /// How early a relay's own frame is.
    frame_advance: i32,
    pub(crate) downlink: DownlinkReporter,
}

impl NetworkEntry {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        Self {
            network: network.clone(),
            station,
            progress: Progress::default(),
            context: None,
            mobility: Vec::new(),
            failures: 0,
            backoff: 0,
            regions_to_skip: 0,
            last_turn: None,
            has_other_flows: false,
            trim: RangingAdjust::default(),
            frame_advance: 0,
            downlink: DownlinkReporter::new(network.revision),
        }
    }

    pub(crate) fn state(&self) -> Entry {
        match self.progress {
            Progress { has_entered: true, .. } => Entry::Entered,
            Progress { cids: Some(_), .. } => Entry::Registering,
            Progress { agrees: Some(false), .. } => Entry::Mismatched,
            Progress { agrees: Some(true), codes: Some(_), .. } => Entry::Ranging,
            _ => Entry::Listening,
        }
    }

    /// At a roaming mobile, takes in what it has learned. In a new cell it starts to range, with the
    /// timing that it had.
    pub(crate) fn handle_network(&mut self, network: &Arc<Network>, is_new_cell: bool) {
        self.network = network.clone();
        if is_new_cell {
            let Progress { agrees, codes, .. } = self.progress;
            let own = network.cell_of(self.station).initial_codes();
            let codes = codes.map(|_| (own.start, own.len() as u8));
            self.progress = Progress { agrees, codes, ..Progress::default() };
            (self.failures, self.regions_to_skip, self.trim.gain_db) = (0, 0, 0.0);
        }
    }

    /// Takes in that the MR-BS has set up a flow which this station does not have.
    pub(crate) fn handle_unknown_flow(&mut self, out: &mut Output) {
        self.start_again(out);
        (self.context, self.has_other_flows, self.progress.agrees) = (None, true, Some(false));
    }

    /// Its basic CID, once it has been given one.
    pub(crate) fn cid(&self) -> Option<Cid> {
        self.progress.cids.map(|(basic, _)| basic)
    }

    /// Its basic CID, once it is in the network.
    pub(crate) fn entered_cid(&self) -> Option<Cid> {
        self.cid().filter(|_| self.progress.has_entered)
    }

    pub(crate) fn report_code(&self) -> Option<u8> {
        self.progress.report_code
    }

    pub(crate) fn is_configured(&self) -> bool {
        self.progress.is_configured
    }

    /// The network with the delays and MAP codings that the parent announces, if they are others.
    pub(crate) fn announced_network(&self) -> Option<Network> {
        let (delays, own) = (self.other_delays(), &self.network);
        let codings = self.progress.map_codings;
        ((delays.is_some() || codings.is_some()) && !own.is_roaming(self.station)).then(|| {
            let mut network = Network::clone(own);
            network.delays = delays.unwrap_or(own.delays);
            network.set_map_codings(codings.unwrap_or(own.map_codings()));
            network
        })
    }

    /// The delays that the parent announces, if they are not this station's and it can keep them.
    fn other_delays(&self) -> Option<Delays> {
        let (own, Progress { agrees, dcd_delays, ack_delay, .. }) =
            (self.network.delays, &self.progress);
        let [uplink_ack, retransmission] =
            dcd_delays.filter(|_| *agrees == Some(true))?.map(u32::from);
        let heard = Delays { ack: (*ack_delay)?.into(), uplink_ack, retransmission, ..own };
        let limits = [
            (heard.ack, own.uplink_advance),
            (uplink_ack, own.reaction),
            (retransmission, own.reaction),
        ];
        let is_possible = |(frames, least)| (least..=Delays::MAX_FRAMES).contains(&frames);
        (heard != own && limits.into_iter().all(is_possible)).then_some(heard)
    }

    pub(crate) fn trim(&self, duty: &Duty) -> RangingAdjust {
        match (duty.side, duty.direction) {
            (Side::Client | Side::Monitor, Direction::Downlink) => RangingAdjust::default(),
            (Side::Client, Direction::Uplink) => self.trim,
            // A transparent relay sends when the MR-BS's signal passes it, and listens as early as it
            // sends up. Its clients then find both within a prefix of where the MR-BS is.
            (Side::Server, Direction::Downlink) if duty.cell.transparent.is_some() => {
                RangingAdjust::default()
            }
            (Side::Server, _) if duty.cell.transparent.is_some() => RangingAdjust {
                advance_samples: self.trim.advance_samples,
                ..RangingAdjust::default()
            },
            (Side::Server | Side::Monitor, _) => {
                RangingAdjust { advance_samples: self.frame_advance, ..RangingAdjust::default() }
            }
        }
    }

    /// Whether no message could move this zone before the station has sent again.
    pub(crate) fn is_settled(&self, duty: &Duty) -> bool {
        self.progress.sent.is_none() && (duty.side == Side::Client || self.progress.is_configured)
    }

    /// Forgets all but its timing, which is likelier to be right than none.
    pub(crate) fn start_again(&mut self, out: &mut Output) {
        if let Some(cid) = self.entered_cid() {
            out.log(Kind::Leave { cid });
        }
        self.progress = Progress::default();
        self.trim.gain_db = 0.0;
    }

    /// Reads what follows a MAP. Call it for every downlink zone, with or without one.
    pub(crate) fn read_map(&mut self, map: Option<&DecodedMap>, out: &mut Output) -> Vec<NewFlow> {
        self.mobility.clear();
        if self.progress.deadline.is_some_and(|deadline| deadline < out.frame) {
            let Progress { agrees, codes, answered, answered_until, .. } = self.progress;
            self.start_again(out);
            (self.progress.agrees, self.progress.codes) = (agrees, codes);
            // Where packets have booked the next frames, an invitation comes late.
            self.progress.answered = answered.filter(|_| self.network.revision.repeats_entry());
            self.progress.answered_until =
                answered_until.or(Some(out.frame + 2 * self.network.exchange_frames()));
            self.regions_to_skip =
                self.draw(out.frame) % (1 << self.failures.min(self.backoff.into()));
            self.failures += 1;
        }
        // In a crowd, another station's code soon has the same number and the same low frame bits.
        if self.progress.answered_until.take_if(|until| *until < out.frame).is_some() {
            self.progress.answered = None;
        }
        let Some(control) = map else { return Vec::new() };
        self.downlink.add(control.snr_db);
        let flows = self.handle_pdus(&control.bytes[control.map_bytes..], out);
        let grants = &control.schedule.uplink_of(self.network.cells[out.cell].uplink.kind).grants;
        if self.progress.has_entered && grants.iter().any(|it| Some(it.cid.basic()) == self.cid()) {
            self.progress.deadline = Some(out.frame + self.network.silence_frames());
        }
        flows
    }

    /// Reads management PDUs from the parent.
    pub(crate) fn handle_pdus(&mut self, pdus: &[u8], out: &mut Output) -> Vec<NewFlow> {
        let mut flows = Vec::new();
        for (cid, message) in management_messages(pdus) {
            let is_own =
                self.progress.cids.is_some_and(|(basic, primary)| [basic, primary].contains(&cid));
            match message {
                Management::Mobility(Mobility::RngRspContinue) if is_own => {
                    self.progress.invited = Some(out.frame + self.network.delays.uplink_advance)
                }
                Management::Mobility(message) => self.mobility.push((cid, message)),
                _ if is_own => flows.extend(self.handle_own(message, out)),
                _ => self.handle_common(message, out),
            }
        }
        flows
    }

    /// A message that names no station by its CID.
    fn handle_common(&mut self, message: Management, out: &mut Output) {
        let cell = &self.network.cells[out.cell];
        match message {
            Management::Dcd { bs_id, delays, map_codings, .. } => {
                let agrees = bs_id == self.network.bs_id(cell) || !self.network.must_agree();
                self.progress.agrees = Some(agrees && !self.has_other_flows);
                self.progress.dcd_delays = delays;
                let heard =
                    map_codings.and_then(|byte| MapCodings::parse(byte, cell.map_profile.code()));
                self.progress.map_codings = heard.filter(|&heard| {
                    self.progress.agrees == Some(true)
                        && heard.emit() != self.network.map_codings().emit()
                });
            }
            Management::Ucd {
                backoff, first_code, initial_codes: count @ 1.., ack_delay, ..
            } => {
                self.backoff = backoff.min(MAX_BACKOFF);
                self.progress.codes = Some((first_code, count));
                self.progress.ack_delay = Some(ack_delay);
            }
            Management::RngRspAdjust { answered, advance_samples, power, frequency_hz }
                if self.progress.sent == Some(answered) =>
            {
                self.progress.sent = None;
                let [retard, advance] = [MAX_RETARD_TICKS, MAX_ADVANCE_TICKS]
                    .map(|ticks| cell.fft.samples(ticks) as i32);
                self.trim = RangingAdjust {
                    advance_samples: self
                        .trim
                        .advance_samples
                        .saturating_add(advance_samples)
                        .clamp(-retard, advance),
                    cfo_hz: self.trim.cfo_hz.saturating_add(frequency_hz),
                    gain_db: (self.trim.gain_db + f32::from(power) / 4.0).clamp(MIN_GAIN_DB, 0.0),
                };
                let RangingAdjust { advance_samples, cfo_hz, gain_db } = self.trim;
                out.log(Kind::Correct { advance_samples, cfo_hz, gain_db });
                if !self.progress.has_entered {
                    (self.progress.answered, self.progress.answered_until) =
                        (Some(answered.shortened()), None);
                    self.wait(2, out.frame);
                }
            }
            Management::RngRspCids { address, basic, primary, report_code, keeps_context }
                if address == self.network.address(self.station) && !self.progress.has_entered =>
            {
                // A copy of the answer to a handover may come after the mobile has given that up.
                if keeps_context && self.context != Some(basic) {
                    return;
                }
                self.progress.cids = Some((basic, primary));
                if keeps_context {
                    return self.enter(basic, out);
                }
                self.context = None;
                self.progress.report_code = report_code;
                let offered =
                    Capabilities { fft_sizes: (cell.fft.size() / 64) as u8, last_acid: 15 };
                self.answer(Management::SbcReq(offered), basic, out.frame);
            }
            _ => {}
        }
    }

    fn handle_own(&mut self, message: Management, out: &mut Output) -> Option<NewFlow> {
        let (basic, primary) = self.progress.cids?;
        match message {
            Management::SbcRsp(_) => self.answer(Management::RegReq, primary, out.frame),
            Management::RegRsp => {
                self.progress.outbox.clear();
                self.progress.is_registered = true;
                if self.network.sites[self.station.0].role == Role::Mobile {
                    self.enter(basic, out);
                }
            }
            Management::DsaReq { transaction, direction, cid, first_sn, terms } => {
                self.progress
                    .outbox
                    .extend(Management::DsaRsp { transaction }.to_pdu(primary, Direction::Uplink));
                self.enter(basic, out);
                return Some(NewFlow { cid, first_sn, direction, terms });
            }
            Management::RsConfigCmd { .. } => {
                if !std::mem::replace(&mut self.progress.is_configured, true) {
                    // Half the round trip, so that every cell's frame starts at the same instant.
                    self.frame_advance = self.trim.advance_samples / 2;
                }
                // The one that comes with the CIDs is not answered. It is sent again at the end.
                if self.progress.is_registered {
                    self.answer(Management::MrGenericAck, basic, out.frame);
                    self.enter(basic, out);
                }
            }
            _ => {}
        }
        None
    }

    fn answer(&mut self, message: Management, cid: Cid, frame: FrameNumber) {
        self.progress.outbox = message.to_pdu(cid, Direction::Uplink);
        self.wait(TRIES + 1, frame);
    }

    fn wait(&mut self, exchanges: u32, frame: FrameNumber) {
        self.progress.deadline = Some(frame + exchanges * self.network.exchange_frames());
    }

    fn enter(&mut self, cid: Cid, out: &mut Output) {
        if !std::mem::replace(&mut self.progress.has_entered, true) {
            out.log(Kind::Enter { cid });
        }
        self.context = Some(cid).filter(|_| self.network.is_roaming(self.station));
        self.failures = 0;
        self.progress.deadline = Some(out.frame + self.network.silence_frames());
    }

    /// Stations that start together must not choose alike, and a run must repeat.
    fn draw(&self, frame: FrameNumber) -> u64 {
        let [_, a, b, c, d, e] = self.network.address(self.station);
        let own = i64::from_be_bytes([0, 0, 0, a, b, c, d, e]);
        xxh3_64([frame.0, own].map(i64::to_le_bytes).as_flattened())
    }

    /// Starts this station's uplink zone with its ranging code and its CQICH word, if they are due.
    pub(crate) fn start_zone(&mut self, uplink: &UplinkSchedule, cell: &Cell, out: &mut Output) {
        out.zone.region_slots = uplink.region_slots(cell);
        if let Some(code) = uplink.has_ranging.then(|| self.code(cell, out.frame)).flatten() {
            self.progress.sent = Some(RangingCodeId::new(code, out.frame));
            out.zone.ranging.push(RangingCode { subchannel: uplink.ranging_subchannel(), code });
            out.log(Kind::Range { code });
        }
        if uplink.cqich_cid.is_some_and(|cid| Some(cid) == self.cid()) {
            let (channel, value) = (uplink.cqich_channel(), self.downlink.cqi());
            out.zone.words.push(FeedbackWord { channel, codebook: Codebook::SixBit, value });
        }
    }

    fn code(&mut self, cell: &Cell, frame: FrameNumber) -> Option<u8> {
        let (first, count) = self.progress.codes?;
        if self.progress.has_entered && self.network.has_visitors(cell) {
            return (self.progress.invited == Some(frame)).then_some(first.wrapping_add(count));
        } else if self.progress.has_entered {
            let turn = frame.0.div_euclid(IDLE_FRAMES.into());
            let is_mine = self.network.ranging_turn(cell, frame) == Some(self.station);
            return (is_mine && self.last_turn.replace(turn) != Some(turn))
                .then_some(first.wrapping_add(count));
        }
        if self.state() != Entry::Ranging || self.progress.deadline.is_some() {
            return None;
        }
        if let Some(fewer) = self.regions_to_skip.checked_sub(1) {
            self.regions_to_skip = fewer;
            return None;
        }
        self.wait(2, frame);
        Some(first.wrapping_add((self.draw(frame) % u64::from(count)) as u8))
    }

    /// The message of network entry for a grant outside HARQ, if this station has one for it.
    pub(crate) fn fill(&mut self, grant: &Allocation, uplink: &UplinkSchedule) -> Option<Vec<u8>> {
        let progress = &mut self.progress;
        if grant.cid == Cid::INITIAL_RANGING {
            // An invitation may be repeated, since the answer to an earlier one may have been lost.
            progress
                .answered
                .filter(|&code| Some(code) == uplink.cdma_allocation && progress.cids.is_none())?;
            let (address, is_handover) =
                (self.network.address(self.station), self.context.is_some());
            let request = Management::RngReq { address, is_handover };
            return Some(request.to_pdu(grant.cid, Direction::Uplink))
                .filter(|pdu| pdu.len() <= grant.bytes());
        }
        let is_mine = progress.cids.is_some_and(|(basic, _)| basic == grant.cid);
        (is_mine && (1..=grant.bytes()).contains(&progress.outbox.len()))
            .then(|| std::mem::take(&mut progress.outbox))
    }
}
