//! A received burst, kept in a form that retransmissions can improve.

use std::ops::Range;

use fearless_simd::{Level, dispatch};

use crate::demapper::{Sums, common_scale, demap_block, weak_bit_nats};
use crate::subpacket::{Packet, Subpacket};
use crate::{Coding, Observation, POINTS_PER_SLOT, Soft};

/// The soft bits of one packet. Its memory is reused from one packet to the next.
#[derive(Debug, Default)]
pub struct SoftBurst {
    /// One for each different subpacket that was heard.
    layers: Vec<Layer>,
    /// Every copy of each point, summed. Combining here gains the full 10 log10(n) dB with any
    /// modulation, which adding the soft bits of weak QAM copies does not.
    slots: Vec<Sums>,
    bits: Vec<Soft>,
}

/// A subpacket, and where its slots and bits start.
#[derive(Clone, Copy, Debug)]
struct Layer {
    subpacket: Subpacket,
    first_slot: usize,
    first_bit: usize,
}

impl Layer {
    fn all_slots(&self) -> Range<usize> {
        shifted(0..self.subpacket.slots, self.first_slot)
    }

    fn slots(&self, block: &Range<usize>) -> Range<usize> {
        shifted(self.subpacket.slots_of(block), self.first_slot)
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
        self.slots.clear();
        self.bits.clear();
        let sums = self.sums_of(subpacket);
        dispatch!(Level::new(), simd => {
            for (sums, copies) in sums.iter_mut().zip(slots.chunks_exact(repetition)) {
                for copy in copies {
                    sums.absorb(simd, &Sums::of(copy));
                }
            }
        });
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
            let sums = self.sums_of(layer.subpacket);
            dispatch!(Level::new(), simd => {
                for (sums, copy) in sums.iter_mut().zip(&other.slots[layer.all_slots()]) {
                    sums.absorb(simd, copy);
                }
            });
        }
        self.refresh_bits();
    }

    /// `None` until something has been demapped.
    pub(crate) fn packet(&self) -> Option<Packet> {
        self.layers.first().map(|layer| layer.subpacket.packet)
    }

    pub(crate) fn subpackets(&self) -> impl Iterator<Item = Subpacket> {
        self.layers.iter().map(|layer| layer.subpacket)
    }

    /// Each subpacket with its soft bits for one FEC block, in sending order and on one scale.
    pub(crate) fn block(&self, block: Range<usize>) -> impl Iterator<Item = (Subpacket, &[Soft])> {
        self.layers.iter().map(move |layer| (layer.subpacket, &self.bits[layer.bits(&block)]))
    }

    /// Whether some FEC block has fewer soft bits that say anything than it has data bits.
    pub(crate) fn is_underdetermined(&self) -> bool {
        self.packet().into_iter().flat_map(Packet::blocks).any(|block| {
            // Short runs are counted in 16 bits, which vectorises well.
            let in_run =
                |run: &[Soft]| run.iter().fold(0_u16, |n, &bit| n.wrapping_add((bit != 0).into()));
            let count = |(_, bits): (_, &[Soft])| -> usize {
                bits.chunks(1 << 12).map(in_run).map(usize::from).sum()
            };
            8 * block.len() > self.block(block).map(count).sum()
        })
    }

    /// The slots of a subpacket, which start as not heard.
    fn sums_of(&mut self, subpacket: Subpacket) -> &mut [Sums] {
        let known = self.layers.iter().copied().find(|layer| layer.subpacket == subpacket);
        let layer = known.unwrap_or_else(|| {
            let (first_slot, first_bit) = (self.slots.len(), self.bits.len());
            let layer = Layer { subpacket, first_slot, first_bit };
            self.layers.push(layer);
            self.slots.resize(layer.all_slots().end, Sums::UNHEARD);
            self.bits.resize(first_bit + subpacket.slots * subpacket.mcs.coded_bits_per_slot(), 0);
            layer
        });
        &mut self.slots[layer.all_slots()]
    }

    fn refresh_bits(&mut self) {
        let level = Level::new();
        for block in self.packet().into_iter().flat_map(Packet::blocks) {
            let scale = common_scale(self.layers.iter().map(|layer| {
                // Below rate 1/3 a subpacket wraps, and its bits add up in the decoder.
                let laps = layer.bits(&block).len() as f32 / (3 * 8 * block.len()) as f32;
                let (modulation, slots) =
                    (layer.subpacket.mcs.modulation(), &self.slots[layer.slots(&block)]);
                dispatch!(level, simd => weak_bit_nats(simd, modulation, slots)) * laps.max(1.0)
            }));
            for layer in &self.layers {
                let (modulation, slots) =
                    (layer.subpacket.mcs.modulation(), &self.slots[layer.slots(&block)]);
                let bits = &mut self.bits[layer.bits(&block)];
                dispatch!(level, simd => demap_block(simd, modulation, scale, slots, bits));
            }
        }
    }
}

// Not derived, because a derived `clone_from` would allocate.
impl Clone for SoftBurst {
    fn clone(&self) -> Self {
        Self { layers: self.layers.clone(), slots: self.slots.clone(), bits: self.bits.clone() }
    }

    fn clone_from(&mut self, source: &Self) {
        self.layers.clone_from(&source.layers);
        self.slots.clone_from(&source.slots);
        self.bits.clone_from(&source.bits);
    }
}

fn shifted(range: Range<usize>, by: usize) -> Range<usize> {
    range.start + by..range.end + by
}
