//! The uplink control channel of a mobile in soft handover. It announces each burst in one or two
//! fast-feedback words, which hold the sequence indicator in their lowest bits, then any channel
//! number, then any SPID.

use hoplab_wire::{Acid, FeedbackWord, FeedbackWordResult, FrameNumber, TimedGrantFormat};

use crate::config::SoftHandoverGrant;
use crate::{Flow, Network, Timing};

const WORD_BITS: usize = 6;

/// What is said of one burst.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Indicator {
    pub(crate) sequence: u8,
    pub(crate) channel: Acid,
    /// None if it is not signalled.
    pub(crate) spid: Option<u8>,
}

#[derive(Clone)]
pub(crate) struct ControlChannel {
    pub(crate) berth: SoftHandoverGrant,
    pub(crate) timing: Timing,
    format: TimedGrantFormat,
    sequence_bits: u8,
    channels: u8,
}

impl ControlChannel {
    pub(crate) fn new(network: &Network, flow: &Flow, timing: Timing) -> Self {
        Self {
            berth: network.berth(flow, timing),
            timing,
            format: network.state_format(flow, timing),
            sequence_bits: network.sequence_bits(),
            channels: network.harq.channels,
        }
    }

    pub(crate) fn bits(&self) -> u8 {
        self.sequence_bits + self.format.bits()
    }

    /// The channel that a frame's number gives, unless channels are signalled.
    pub(crate) fn implied_channel(&self, frame: FrameNumber) -> Option<usize> {
        (self.timing != Timing::Asynchronous)
            .then(|| frame.0.rem_euclid(self.channels.into()) as usize)
    }

    fn widths(&self) -> [u8; 3] {
        [self.sequence_bits, self.format.channel_bits, 2 * u8::from(self.format.has_spid)]
    }

    pub(crate) fn words(
        &self,
        Indicator { sequence, channel, spid }: Indicator,
    ) -> impl Iterator<Item = FeedbackWord> {
        let fields = [sequence, channel.0, spid.unwrap_or(0)].into_iter().zip(self.widths());
        let bits = fields
            .rev()
            .fold(0, |bits, (value, width)| bits << width | u16::from(value) & ((1 << width) - 1));
        let words = self.berth.words.iter().enumerate();
        words.map(move |(index, &(channel, codebook))| FeedbackWord {
            channel,
            codebook,
            value: (bits >> (WORD_BITS * index)) as u8 & 63,
        })
    }

    /// What a zone's words say of the burst in `frame`, if all of them were heard.
    pub(crate) fn read(
        &self,
        heard: &[FeedbackWordResult],
        frame: FrameNumber,
    ) -> Option<Indicator> {
        let mut bits = self.berth.words.iter().rev().try_fold(0, |bits, &(channel, _)| {
            Some(
                bits << WORD_BITS
                    | u16::from(heard.iter().find(|it| it.channel == channel)?.value?),
            )
        })?;
        let [sequence, channel, spid] = self.widths().map(|width| {
            let value = bits & ((1 << width) - 1);
            bits >>= width;
            value as u8
        });
        let channel = Acid(self.implied_channel(frame).map_or(channel, |it| it as u8));
        // Bits beyond the fields show a word that was misread.
        (bits == 0).then_some(Indicator {
            sequence,
            channel,
            spid: self.format.has_spid.then_some(spid),
        })
    }
}
