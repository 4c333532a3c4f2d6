//! The receiving side of a station's stop-and-wait channels.

use std::collections::BTreeMap;

use hoplab_wire::{Acid, FrameNumber, HarqChannelId};

use crate::calendar::Calendar;

/// What a receiver knows of one channel's soft buffer, where no grant gives it an AI_SN.
#[derive(Clone, Copy, Default)]
pub(crate) struct SoftBuffer {
    /// The AI_SN that the modem is given. Toggling it empties the buffer.
    pub(crate) ai_sn: bool,
    /// The sender's sequence indicator for the packet, with the frame of its first burst.
    pub(crate) packet: Option<(u8, FrameNumber)>,
    /// The bursts that were not taken, and those of them that were there at all.
    pub(crate) failures: u32,
    pub(crate) heard: u8,
    /// The frame of the last failure, while a retransmission is expected.
    pub(crate) failed_in: Option<FrameNumber>,
    /// The copies that the modem has kept, and the frame of the first.
    pub(crate) copies: u8,
    pub(crate) since: FrameNumber,
}

impl SoftBuffer {
    /// Makes it ready for a new packet.
    pub(crate) fn flush(&mut self) {
        *self = Self { ai_sn: !self.ai_sn, ..Self::default() };
    }
}

/// The feedback that a station owes, and the soft buffers whose packets it must tell apart itself.
#[derive(Clone)]
pub(crate) struct Receiver {
    /// The frames from a burst to its answer.
    ack_delay: u32,
    owed: Calendar<(HarqChannelId, u8)>,
    pub(crate) buffers: BTreeMap<Acid, SoftBuffer>,
}

impl Receiver {
    pub(crate) fn new(ack_delay: u32) -> Self {
        Self { ack_delay, owed: Calendar::default(), buffers: BTreeMap::new() }
    }

    /// Notes the word that is to answer a burst of frame `now`.
    pub(crate) fn owe(&mut self, channel: HarqChannelId, word: u8, now: FrameNumber) {
        self.owed.add(now, now + self.ack_delay, (channel, word));
    }

    /// The words that are to be sent in `frame`, in the order of their bursts.
    pub(crate) fn owed(&self, frame: FrameNumber) -> impl Iterator<Item = (HarqChannelId, u8)> {
        self.owed.at(frame).copied()
    }

    /// The word for one channel in `frame`. A receiver that had no burst stays silent.
    pub(crate) fn answer(&self, channel: HarqChannelId, frame: FrameNumber) -> Option<u8> {
        self.owed(frame).find(|&(own, _)| own == channel).map(|(_, word)| word)
    }
}
