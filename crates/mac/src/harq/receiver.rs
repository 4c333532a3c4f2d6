//! The receiving side of a station's stop-and-wait channels.

use std::collections::BTreeMap;
use std::ops::Range;

use hoplab_wire::{Acid, FrameNumber, HarqChannelId, HarqInfo};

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

/// What the AI_SNs of one mobile's downlink channels show of packets that will not come.
///
/// A packet on a channel ends the one before. So each toggle between two decoded packets, but the
/// last, stands for a packet that was closed undelivered, and whose number lies between theirs.
#[derive(Clone, Default)]
pub(crate) struct ClosedPackets {
    channels: [ChannelHistory; Acid::COUNT],
}

#[derive(Clone, Copy, Default)]
struct ChannelHistory {
    /// The number of its last packet that was decoded.
    decoded: Option<u64>,
    /// The AI_SN of its last burst, and how often that has toggled since.
    ai_sn: bool,
    toggles: u64,
}

impl ClosedPackets {
    /// Notes a burst, with its packet's number if it was decoded. It gives the range in which some
    /// packets lie that are gone, and their least count.
    pub(crate) fn note(&mut self, harq: HarqInfo, sn: Option<u64>) -> Option<(Range<u64>, u64)> {
        let channel = self.channels.get_mut(usize::from(harq.acid.0))?;
        channel.toggles +=
            u64::from(std::mem::replace(&mut channel.ai_sn, harq.ai_sn) != harq.ai_sn);
        let (before, toggles) =
            (channel.decoded.replace(sn?), std::mem::take(&mut channel.toggles));
        // A new packet with the old AI_SN follows one of which nothing was heard.
        let gone = if toggles == 0 { 1 } else { toggles - 1 };
        Some((before? + 1..sn?, gone)).filter(|(between, _)| gone > 0 && !between.is_empty())
    }
}
