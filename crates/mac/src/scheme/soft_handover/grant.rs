//! The slots of a mobile in soft handover, and its uplink control channel.
//!
//! The channel announces each burst in one or two fast-feedback words. They hold the packet sequence
//! indicator in their lowest bits, then any channel number, then any SPID.

use hoplab_wire::{
    Acid, Codebook, Direction, FeedbackWord, FeedbackWordResult, FrameNumber, Slots,
    TimedGrantFormat,
};

use crate::{Flow, Listening, Network, Timing};

const WORD_BITS: usize = 6;

/// What the control channel says of one burst.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Indicator {
    pub(super) sequence: u8,
    pub(super) acid: Acid,
    /// None if it is not signalled.
    pub(super) spid: Option<u8>,
}

/// Where a mobile in soft handover sends, in its anchor's uplink.
#[derive(Clone)]
pub(super) struct SoftHandoverGrant {
    pub(super) timing: Timing,
    /// The places of its burst. The n-th member grants the n-th, or the last.
    pub(super) places: Vec<Slots>,
    /// The half slot and the codebook of each word of the control channel, the low bits first.
    pub(super) words: Vec<(u8, Codebook)>,
    /// The widths of the sequence indicator, the channel number and the SPID.
    pub(super) widths: [u8; 3],
    /// Of so many frames, or channels if its timing binds those to frames, it has this one.
    turn: (i64, i64),
}

impl Network {
    fn sequence_bits(&self) -> u8 {
        if self.harq.listening == Listening::Always { self.harq.sequence_bits } else { 1 }
    }

    /// The words that announce each burst of an uplink to an active set. Each starts a subchannel.
    pub(crate) fn control_words(&self, flow: &Flow) -> &'static [Codebook] {
        match self.sequence_bits() + self.state_format(flow).bits() {
            ..=3 => &[Codebook::ThreeBit],
            4..=6 => &[Codebook::SixBit],
            _ => &[Codebook::SixBit, Codebook::ThreeBit],
        }
    }
}

impl SoftHandoverGrant {
    /// The grant of a flow, if it is an uplink to an active set.
    pub(super) fn new(network: &Network, flow: &Flow) -> Option<Self> {
        let timing = network.timing(flow).filter(|_| network.has_active_set(flow.mobile))?;
        let (index, state) = (network.parent_cell(flow.mobile)?, network.state_format(flow));
        let hears_all = network.harq.listening == Listening::Always;
        let (sequence_bits, codebooks) = (network.sequence_bits(), network.control_words(flow));
        let (cell, (subchannels, takes_turns)) =
            (&network.cells[index], network.handover_subchannels(index));
        let owners = network.flows_in(index, Direction::Uplink).map(|it| it.mobile);
        let owners: Vec<_> = owners.filter(|&mobile| network.has_active_set(mobile)).collect();
        let (own, count) =
            (owners.iter().position(|&it| it == flow.mobile)? as u16, owners.len() as u16);
        let most =
            if timing == Timing::Asynchronous { count } else { network.harq.timed_channels.into() };
        let (turns, columns) =
            (if takes_turns { count.min(most) } else { 1 }, cell.uplink.columns());
        // Words lie in the first three symbols, so each starts a subchannel.
        let share = subchannels / count.div_ceil(turns) * columns;
        let start = cell.reserved_uplink().first + share * (own / turns);
        let words =
            (start / columns..).zip(codebooks).map(|(subchannel, &it)| (2 * subchannel as u8, it));
        let (first, count) =
            (start + (codebooks.len() as u16 - 1) * columns + 1, flow.usual_format().slots);
        let wanted = if hears_all { 1 } else { network.most_members(flow.mobile) as u16 };
        let places = (0..wanted).map(|place| Slots { first: first + place * count, count });
        Some(Self {
            timing,
            places: places
                .filter(|&slots| slots.end() <= start + share && TimedGrantFormat::can_name(slots))
                .collect(),
            words: words.collect(),
            widths: [sequence_bits, state.channel_bits, 2 * u8::from(state.has_spid)],
            turn: (turns.into(), (own % turns).into()),
        })
    }

    /// Whether the mobile may send in `frame`, and so has the control channel a lead before.
    pub(super) fn is_turn(&self, frame: FrameNumber, network: &Network) -> bool {
        let place =
            network.implied_channel(self.timing, frame).map_or(frame.0, |acid| acid.0.into());
        place.rem_euclid(self.turn.0) == self.turn.1
    }

    pub(super) fn bursts_per_frame(&self) -> f64 {
        self.places.len().min(1) as f64 / self.turn.0 as f64
    }

    /// Whether a channel ever has a turn. One that a mobile used in another cell may have none.
    pub(super) fn serves(&self, acid: Acid) -> bool {
        self.timing == Timing::Asynchronous || i64::from(acid.0) % self.turn.0 == self.turn.1
    }

    /// The words that announce a burst.
    pub(super) fn emit(&self, said: Indicator) -> impl Iterator<Item = FeedbackWord> {
        let fields =
            [said.sequence, said.acid.0, said.spid.unwrap_or(0)].into_iter().zip(self.widths);
        let bits = (fields.rev())
            .fold(0, |bits, (value, width)| bits << width | u16::from(value) & ((1 << width) - 1));
        self.words.iter().enumerate().map(move |(index, &(channel, codebook))| FeedbackWord {
            channel,
            codebook,
            value: (bits >> (WORD_BITS * index)) as u8 & 63,
        })
    }

    /// What a zone's words announce, if all of them were heard.
    pub(super) fn parse(&self, heard: &[FeedbackWordResult]) -> Option<Indicator> {
        let mut bits = self.words.iter().rev().try_fold(0, |bits, &(channel, _)| {
            let word = heard.iter().find(|word| word.channel == channel)?.value?;
            Some(bits << WORD_BITS | u16::from(word))
        })?;
        let [sequence, acid, spid] = self.widths.map(|width| {
            let value = bits & ((1 << width) - 1);
            bits >>= width;
            value as u8
        });
        // Bits beyond the fields show a word that was misread.
        let spid = (self.widths[2] > 0).then_some(spid);
        (bits == 0).then_some(Indicator { sequence, acid: Acid(acid), spid })
    }
}
