//! What the MR-BS knows of a packet that is neither acknowledged nor given up.

use hoplab_wire::{Direction, FrameNumber, ReportKind, Slots};

use super::timing::RoundTiming;
use crate::config::BurstFormat;
use crate::scheme::{ACK, PacketProgress, ReportTimer, Round, RoundFeedback};
use crate::{Budget, Delays, HarqSettings, MAX_HOPS};

/// A round that is under way.
#[derive(Clone, Copy)]
pub(crate) struct Started {
    wave: FrameNumber,
    timing: RoundTiming,
    /// The frame that brings the last of its feedback.
    pub(crate) ends: FrameNumber,
    /// Whether it is judged only then, because it asks for receipts.
    pub(crate) has_receipts: bool,
    /// If so, the failure that its destination has shown so far.
    pub(crate) failure: Option<RoundFeedback>,
}

#[derive(Clone, Copy)]
pub(crate) enum Stage {
    Started(Started),
    /// It has failed, and a relay may yet say that it holds the packet.
    Unexplained(ReportTimer),
    /// Another round is wanted from this wave on.
    Due(FrameNumber),
}

#[derive(Clone)]
pub(crate) struct ScheduledPacket {
    pub(crate) stage: Stage,
    pub(crate) progress: PacketProgress,
    /// On the downlink. It is kept to the end, since a misread word may send a round back here.
    pub(crate) data: Vec<u8>,
    /// Its next burst on each hop. Only the SPIDs change, so that the copies can be combined.
    pub(crate) formats: Vec<BurstFormat>,
    /// The first round and the retries. Passing it on over a hop is part of the round before.
    pub(crate) rounds: u32,
    /// The rounds that count against the budget.
    spent: u32,
    /// The most hops that it has been believed to have crossed.
    furthest: u32,
    /// For each depth, the slots that a relay there would take reuses_slots.
    pub(crate) kept_slots: [Option<Slots>; MAX_HOPS as usize],
}

impl ScheduledPacket {
    pub(crate) fn new(
        progress: PacketProgress,
        formats: Vec<BurstFormat>,
        wave: FrameNumber,
    ) -> Self {
        Self {
            stage: Stage::Due(wave),
            progress,
            data: Vec::new(),
            formats,
            rounds: 0,
            spent: 0,
            furthest: 0,
            kept_slots: Default::default(),
        }
    }

    pub(crate) fn start_round(&mut self, wave: FrameNumber, timing: RoundTiming, round: &Round) {
        let mut has_receipts = false;
        for ask in &round.feedback {
            if let Some(ReportKind::Receipt { depth, member }) = ask.kind {
                self.progress.groups.note(depth, member, None);
                has_receipts = true;
            }
        }
        let ends = wave + timing.end(round);
        self.stage = Stage::Started(Started { wave, timing, ends, has_receipts, failure: None });
        if self.rounds == 0 || self.progress.is_retry {
            self.rounds += 1;
            self.spent += 1;
        }
    }

    /// Whether the round under way brings the MR-BS its burst, or this feedback, in `frame`.
    pub(crate) fn expects(&self, kind: Option<ReportKind>, frame: FrameNumber) -> bool {
        matches!(self.stage, Stage::Started(it) if it.wave + it.timing.arrival(kind) == frame)
    }

    pub(crate) fn note_receipt(&mut self, depth: u8, member: u8, word: Option<u8>) {
        self.progress.groups.note(depth, member, word.map(|word| word == ACK));
    }

    /// Makes the next burst on a hop the subpacket after `spid`, or after the last one there.
    pub(crate) fn advance(&mut self, hop: u32, spid: Option<u8>) {
        let increment = &mut self.formats[hop as usize - 1].increment;
        *increment = increment.with_spid(spid.or(increment.spid()).map_or(0, |spid| spid + 1));
    }

    fn move_to(&mut self, holder: u32, harq: &HarqSettings) {
        self.progress.holder = holder;
        if harq.budget == Budget::Hop && self.progress.crossed() > self.furthest {
            self.spent = 1;
        }
        self.furthest = self.furthest.max(self.progress.crossed());
    }

    /// Notes that it has crossed a hop, and is to go on from this wave.
    pub(crate) fn forward_from(&mut self, holder: u32, wave: FrameNumber, harq: &HarqSettings) {
        self.move_to(holder, harq);
        (self.stage, self.progress.is_retry) = (Stage::Due(wave), false);
    }

    /// Notes a failure that became known in `frame`. False if that has spent the budget.
    pub(crate) fn retry_from(
        &mut self,
        holder: u32,
        frame: FrameNumber,
        harq: &HarqSettings,
        delays: &Delays,
    ) -> bool {
        self.move_to(holder, harq);
        self.progress.is_retry = true;
        // A relay's downlink frames are later than their waves.
        let depth = if self.progress.direction == Direction::Downlink { holder } else { 0 };
        self.stage = Stage::Due(frame + delays.retransmission_from(depth) - delays.notice(depth));
        self.spent < harq.max_transmissions
    }
}
