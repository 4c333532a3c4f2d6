//! The sending end of an ARQ connection. It keeps each block until the sink has it.

use std::collections::VecDeque;

use hoplab_wire::{
    ArqFeedback, ArqMessage, Fragment, FragmentControl, FrameNumber, Pdu, ResetStep,
};

use super::{ArqSettings, WINDOW, block_sequence_number, blocks_ahead};
use crate::Kind;
use crate::flow::sdu_queue::{SduQueue, fragment_control, fragment_ends};
use crate::output::Output;

/// Where relays repair their own hops, the source steps in only after so many of its usual waits.
const RELAYS_TRIES: u32 = 8;

#[derive(Clone, Copy, PartialEq)]
enum BlockState {
    /// It is to be sent again.
    Waiting,
    /// It was sent in this frame.
    Outstanding(FrameNumber),
    /// The same, and the next relay has it.
    Relayed(FrameNumber),
    /// The sink has it, or it has been discarded.
    Done,
}

#[derive(Clone)]
struct Block {
    fc: FragmentControl,
    data: Vec<u8>,
    state: BlockState,
    first_sent: FrameNumber,
    arrived_us: Option<i64>,
}

/// Consecutive blocks of one SDU, which travel as one fragment.
pub(crate) struct BlockRun {
    first: u64,
    end: u64,
    fc: FragmentControl,
    data: Vec<u8>,
}

impl BlockRun {
    pub(crate) fn fragment(&self) -> Fragment<'_> {
        Fragment { fc: self.fc, fsn: block_sequence_number(self.first), data: &self.data }
    }
}

/// The blocks of a PDU while it is being filled.
struct Load {
    room: usize,
    runs: Vec<BlockRun>,
    bytes: usize,
}

impl Load {
    /// Adds the block with this count, if it fits.
    fn add(&mut self, count: u64, fc: FragmentControl, data: &[u8]) -> bool {
        let (starts, ends) = fragment_ends(fc);
        let continues = !starts && self.runs.last().is_some_and(|run| run.end == count);
        let subheaders = match self.runs.len() + usize::from(!continues) {
            1 => Pdu::FRAGMENTATION_BYTES,
            runs => runs * Pdu::PACKING_BYTES,
        };
        if subheaders + self.bytes + data.len() > self.room {
            return false;
        }
        self.bytes += data.len();
        match self.runs.last_mut().filter(|_| continues) {
            Some(run) => {
                (run.end, run.fc) = (count + 1, fragment_control(fragment_ends(run.fc).0, ends));
                run.data.extend(data);
            }
            None => {
                self.runs.push(BlockRun { first: count, end: count + 1, fc, data: data.to_vec() })
            }
        }
        true
    }
}

#[derive(Clone)]
pub(crate) struct ArqTransmitter {
    flow: u16,
    pub(crate) settings: ArqSettings,
    /// The frame of the last handover. A block that was sent earlier is lost if it has not arrived.
    pub(crate) moved_in: FrameNumber,
    /// The step of a Reset that it keeps sending, until the next has come.
    reset: Option<ResetStep>,
    /// The first frame in which an open connection heeds a Reset.
    resets_from: FrameNumber,

    /// The count of the first of `blocks`.
    start: u64,
    blocks: VecDeque<Block>,
    /// The bytes of those that are waiting.
    waiting_bytes: usize,
    /// The blocks before this count have been discarded.
    discarded: u64,
    /// The frames from a block to its feedback: from the sink, and from the next relay.
    round_trips: [u32; 2],
}

impl ArqTransmitter {
    pub(crate) fn new(flow: u16, settings: ArqSettings) -> Self {
        let (reset, round_trips) = (Some(ResetStep::Request), [settings.round_trip; 2]);
        let (start, blocks, waiting_bytes, discarded) = Default::default();
        Self {
            flow,
            settings,
            moved_in: FrameNumber(0),
            resets_from: FrameNumber(0),
            reset,
            start,
            blocks,
            waiting_bytes,
            discarded,
            round_trips,
        }
    }

    pub(crate) fn open_blocks(&self) -> usize {
        self.blocks.len()
    }

    /// The most bytes that it could send now: those to send again, and those that the window has room for.
    pub(crate) fn sendable(&self, queue: &SduQueue) -> usize {
        let room = (WINDOW - self.blocks.len()) * self.settings.block_bytes;
        if self.reset.is_some() { 0 } else { self.waiting_bytes + queue.bytes.min(room) }
    }

    /// When the SDU of the first block that is to be sent again arrived.
    pub(crate) fn oldest_us(&self) -> Option<i64> {
        let mut blocks = self.blocks.iter().take_while(|_| self.waiting_bytes > 0);
        blocks.find(|block| block.state == BlockState::Waiting)?.arrived_us
    }

    /// The blocks for the PDU `sn`, which has so much room for them: those to send again, then new ones.
    pub(crate) fn fill(
        &mut self,
        room: usize,
        queue: &mut SduQueue,
        sn: u64,
        out: &mut Output,
    ) -> Vec<BlockRun> {
        let mut load =
            Load { room: if self.reset.is_some() { 0 } else { room }, runs: Vec::new(), bytes: 0 };
        let state = BlockState::Outstanding(out.frame);
        for (count, block) in (self.start..).zip(&mut self.blocks) {
            if self.waiting_bytes == 0 {
                break;
            } else if block.state == BlockState::Waiting {
                if !load.add(count, block.fc, &block.data) {
                    return load.runs;
                }
                (block.state, self.waiting_bytes) = (state, self.waiting_bytes - block.data.len());
            }
        }
        while self.blocks.len() < WINDOW {
            let Some((rest, is_first)) = queue.rests().next() else { break };
            let data = rest[..rest.len().min(self.settings.block_bytes)].to_vec();
            let (fc, arrived_us) =
                (fragment_control(is_first, data.len() == rest.len()), queue.oldest_us());
            if !load.add(self.start + self.blocks.len() as u64, fc, &data) {
                break;
            }
            queue.consume(data.len(), sn, out);
            self.blocks.push_back(Block { fc, data, state, first_sent: out.frame, arrived_us });
        }
        load.runs
    }

    /// Takes in a message from the sink.
    pub(crate) fn handle_message(&mut self, message: ArqMessage, out: &mut Output) {
        use ResetStep::{Answer, Confirmation, Request};
        match (message, self.reset) {
            (ArqMessage::Reset(_), None) if out.frame < self.resets_from => {}
            (ArqMessage::Reset(Request), _) | (ArqMessage::Reset(Answer), None) => {
                self.reset = Some(Request)
            }
            (ArqMessage::Reset(Answer), _) => self.reset = Some(Confirmation),
            (ArqMessage::Feedback(_), Some(Confirmation)) => {
                // The receiver has nothing now, so all that is not discarded goes again from BSN 0.
                self.blocks.drain(..self.discarded.saturating_sub(self.start) as usize);
                (self.reset, self.start, self.discarded) = (None, 0, 0);
                self.resets_from = out.frame + self.settings.stale_frames;
                (0..self.blocks.len()).for_each(|place| self.set(place, BlockState::Waiting));
                out.log(Kind::ArqReset { flow: self.flow });
            }
            (ArqMessage::Feedback(feedback), None) => {
                let count = self.handle_feedback(feedback, false, out);
                self.blocks.drain(..count);
                self.start += count as u64;
            }
            _ => {}
        }
    }

    /// Takes in the feedback of the next relay, which frees nothing.
    pub(crate) fn handle_relay_feedback(&mut self, feedback: ArqFeedback, out: &mut Output) {
        if self.reset.is_none() {
            self.handle_feedback(feedback, true, out);
        }
    }

    /// Gives the number of blocks that the feedback acknowledges cumulatively.
    fn handle_feedback(
        &mut self,
        feedback: ArqFeedback,
        is_relays: bool,
        out: &mut Output,
    ) -> usize {
        let (ArqSettings { lateness, repairing_hops, .. }, start) = (self.settings, self.start);
        let round_trip = self.round_trips[usize::from(is_relays)];
        // Over HARQ a gap may be only reordering, and a queue holds up a block that was sent again.
        let wait = match (is_relays, repairing_hops) {
            (true, _) | (_, 1) => round_trip + lateness / repairing_hops,
            (false, _) => RELAYS_TRIES * (round_trip + lateness),
        };
        let count = Some(blocks_ahead(feedback.cumulative + 1, start))
            .filter(|&it| it <= self.blocks.len());
        let selective =
            feedback.blocks().map(|(bsn, has_arrived)| (blocks_ahead(bsn, start), has_arrived));
        let (mut newest, mut resent) = (None, 0);
        for (place, has_arrived) in
            (0..count.unwrap_or(0)).map(|place| (place, true)).chain(selective)
        {
            let Some(&Block { state, first_sent, .. }) = self.blocks.get(place) else { continue };
            let state = match (state, is_relays) {
                (BlockState::Done, _) | (BlockState::Relayed(_), true) => continue,
                (BlockState::Waiting, true) if has_arrived => BlockState::Relayed(first_sent),
                (BlockState::Waiting, false) if has_arrived => BlockState::Done,
                (BlockState::Outstanding(sent) | BlockState::Relayed(sent), _) if has_arrived => {
                    newest = newest.max(Some(sent).filter(|&sent| sent == first_sent));
                    if is_relays { BlockState::Relayed(sent) } else { BlockState::Done }
                }
                (BlockState::Outstanding(sent) | BlockState::Relayed(sent), _)
                    if sent + wait <= out.frame || sent < self.moved_in =>
                {
                    resent += 1;
                    BlockState::Waiting
                }
                _ => continue,
            };
            self.set(place, state);
        }
        // Feedback that was lost makes a trip look long, so the estimate rises only slowly.
        if let Some(sent) = newest {
            self.round_trips[usize::from(is_relays)] =
                (out.frame.0 - sent.0).clamp(1, i64::from(round_trip) + 1) as u32;
        }
        if resent > 0 {
            out.log(Kind::ArqResend { flow: self.flow, blocks: resent });
        }
        count.unwrap_or(0)
    }

    fn set(&mut self, place: usize, state: BlockState) {
        let block = &mut self.blocks[place];
        let bytes = |state| if state == BlockState::Waiting { block.data.len() } else { 0 };
        self.waiting_bytes = self.waiting_bytes + bytes(state) - bytes(block.state);
        block.state = state;
    }

    /// Discards the blocks whose lifetime is over, and gives what the sink has to be told.
    pub(crate) fn poll_message(&mut self, out: &mut Output) -> Option<ArqMessage> {
        if let Some(step) = self.reset {
            return Some(ArqMessage::Reset(step));
        }
        let oldest = out.frame - self.settings.lifetime?;
        let expired = self.blocks.iter().take_while(|block| block.first_sent <= oldest).count();
        let open: Vec<_> =
            (0..expired).filter(|&at| self.blocks[at].state != BlockState::Done).collect();
        if let Some(&last) = open.last() {
            self.discarded = self.start + last as u64 + 1;
            out.log(Kind::ArqDiscard { flow: self.flow, blocks: open.len() });
        }
        open.into_iter().for_each(|place| self.set(place, BlockState::Done));
        (self.discarded > self.start)
            .then(|| ArqMessage::Discard(block_sequence_number(self.discarded - 1)))
    }
}
