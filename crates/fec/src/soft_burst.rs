//! A received burst, kept in a form that retransmissions can improve.

use std::ops::Range;

use crate::demapper::{common_scale, demap_block, weak_bit_nats};
use crate::subpacket::{Packet, Subpacket};
use crate::{Coding, Observation, POINTS_PER_SLOT, Soft};

/// The soft bits of one packet. Its memory is reused from one packet to the next.
#[derive(Debug, Default)]
pub struct SoftBurst {
    /// One for each different subpacket that was heard.
    layers: Vec<Layer>,
    /// Every copy of each point, summed. Combining here gains the full 10 log10(n) dB with any
    /// modulation, which adding the soft bits of weak QAM copies does not.
    points: Vec<Observation>,
    bits: Vec<Soft>,
}

/// A subpacket, and where its points and bits start.
#[derive(Clone, Copy, Debug)]
struct Layer {
    subpacket: Subpacket,
    first_point: usize,
    first_bit: usize,
}

impl Layer {
    fn all_points(&self) -> Range<usize> {
        shifted(0..self.subpacket.slots * POINTS_PER_SLOT, self.first_point)
    }

    fn points(&self, block: &Range<usize>) -> Range<usize> {
        shifted(self.subpacket.points(block), self.first_point)
    }

    fn bits(&self, block: &Range<usize>) -> Range<usize> {
        shifted(self.subpacket.bits(block), self.first_bit)
    }
}

impl SoftBurst {
    /// Replaces the content with a burst's subcarriers, in the order that the encoder gave them.
    ///
    /// Repeated slots are merged and spare ones ignored. An observation that is not finite, or
    /// whose SNR is not positive, counts as not heard.
    pub fn demap(&mut self, coding: impl Into<Coding>, observations: &[Observation]) {
        let slots = observations.as_chunks::<POINTS_PER_SLOT>().0;
        let (subpacket, repetition) = Subpacket::of_burst(coding.into(), slots.len());
        self.layers.clear();
        self.points.clear();
        self.bits.clear();
        let sums = self.sums_of(subpacket).chunks_exact_mut(POINTS_PER_SLOT);
        for (sums, copies) in sums.zip(slots.chunks_exact(repetition)) {
            for copy in copies {
                absorb(sums, copy);
            }
        }
        self.refresh_bits();
    }

    /// Whether the two have the same mode and size, and so can be combined.
    ///
    /// Chase copies must have one profile. Under CC-IR the SPID and the repetition may differ,
    /// and under CTC-IR the SPID, the length and the modulation.
    pub fn matches(&self, other: &SoftBurst) -> bool {
        self.packet() == other.packet()
    }

    /// Adds other receptions of the same packet. Sums saturate.
    ///
    /// # Panics
    ///
    /// Unless the two [match](Self::matches).
    pub fn combine(&mut self, other: &SoftBurst) {
        assert!(self.matches(other), "only bursts of one mode and size can be combined");
        for layer in &other.layers {
            absorb(self.sums_of(layer.subpacket), &other.points[layer.all_points()]);
        }
        self.refresh_bits();
    }

    /// `None` until something has been demapped.
    pub(crate) fn packet(&self) -> Option<Packet> {
        self.layers.first().map(|layer| layer.subpacket.packet)
    }

    /// Each subpacket with its soft bits for one FEC block, in sending order and on one scale.
    pub(crate) fn block(&self, block: Range<usize>) -> impl Iterator<Item = (Subpacket, &[Soft])> {
        self.layers.iter().map(move |layer| (layer.subpacket, &self.bits[layer.bits(&block)]))
    }

    /// Whether some FEC block has fewer soft bits that say anything than it has data bits.
    pub(crate) fn is_underdetermined(&self) -> bool {
        self.packet().into_iter().flat_map(Packet::blocks).any(|block| {
            let count = |(_, bits): (_, &[Soft])| bits.iter().filter(|&&bit| bit != 0).count();
            8 * block.len() > self.block(block).map(count).sum()
        })
    }

    /// The points of a subpacket, which start as not heard.
    fn sums_of(&mut self, subpacket: Subpacket) -> &mut [Observation] {
        let known = self.layers.iter().copied().find(|layer| layer.subpacket == subpacket);
        let layer = known.unwrap_or_else(|| {
            let (first_point, first_bit) = (self.points.len(), self.bits.len());
            let layer = Layer { subpacket, first_point, first_bit };
            self.layers.push(layer);
            self.points.resize(layer.all_points().end, Observation::default());
            self.bits.resize(first_bit + subpacket.slots * subpacket.mcs.coded_bits_per_slot(), 0);
            layer
        });
        &mut self.points[layer.all_points()]
    }

    fn refresh_bits(&mut self) {
        for block in self.packet().into_iter().flat_map(Packet::blocks) {
            let scale = common_scale(self.layers.iter().map(|layer| {
                // Below rate 1/3 a subpacket wraps, and its bits add up in the decoder.
                let laps = layer.bits(&block).len() as f32 / (3 * 8 * block.len()) as f32;
                let points = &self.points[layer.points(&block)];
                weak_bit_nats(layer.subpacket.mcs.modulation(), points) * laps.max(1.0)
            }));
            for layer in &self.layers {
                let points = &self.points[layer.points(&block)];
                let bits = &mut self.bits[layer.bits(&block)];
                demap_block(layer.subpacket.mcs.modulation(), scale, points, bits);
            }
        }
    }
}

// Not derived, because a derived `clone_from` would allocate.
impl Clone for SoftBurst {
    fn clone(&self) -> Self {
        Self { layers: self.layers.clone(), points: self.points.clone(), bits: self.bits.clone() }
    }

    fn clone_from(&mut self, source: &Self) {
        self.layers.clone_from(&source.layers);
        self.points.clone_from(&source.points);
        self.bits.clone_from(&source.bits);
    }
}

fn shifted(range: Range<usize>, by: usize) -> Range<usize> {
    range.start + by..range.end + by
}

fn absorb(sums: &mut [Observation], copies: &[Observation]) {
    for (sum, copy) in sums.iter_mut().zip(copies) {
        sum.absorb(copy);
    }
}
