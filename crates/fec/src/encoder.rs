//! The transmitter's coding chain (8.4.9).

use fearless_simd::{Level, dispatch};
use num_complex::Complex32;

use crate::cc::CcEncoder;
use crate::ctc::CtcEncoder;
use crate::randomiser::randomise;
use crate::subpacket::Subpacket;
use crate::{Code, Coding, Mcs, POINTS_PER_SLOT, fch};

const PADDING: u8 = 0xFF;

/// Turns bursts into constellation points of unit mean power. Owns its tables and scratch memory.
#[derive(Debug, Default)]
pub struct Encoder {
    cc: CcEncoder,
    ctc: CtcEncoder,
    padded: Vec<u8>,
    coded: Vec<u8>,
}

impl Encoder {
    /// Pads `data` with 0xFF to fill the burst, then splits, randomises, encodes, interleaves,
    /// repeats and maps it. Slots that are left spare become zero.
    ///
    /// # Panics
    ///
    /// If `points` is not a whole number of slots, or if `data` does not fit in them.
    pub fn encode(&mut self, coding: impl Into<Coding>, data: &[u8], points: &mut [Complex32]) {
        assert!(points.len().is_multiple_of(POINTS_PER_SLOT), "a burst is whole slots");
        let (subpacket, repetition) =
            Subpacket::of_burst(coding.into(), points.len() / POINTS_PER_SLOT);
        let Subpacket { packet, mcs, slots, spid } = subpacket;
        let capacity = packet.bytes();
        assert!(data.len() <= capacity, "{} bytes do not fit in {capacity}", data.len());
        self.padded.clear();
        self.padded.extend_from_slice(data);
        self.padded.resize(capacity, PADDING);

        self.coded.resize(slots * mcs.coded_bits_per_slot(), 0);
        for block in packet.blocks() {
            let coded = &mut self.coded[subpacket.bits(&block)];
            let bytes = &mut self.padded[block];
            randomise(bytes);
            match packet.code() {
                Code::Cc => self.cc.encode(mcs, spid, bytes, coded),
                Code::Ctc => self.ctc.encode(spid, bytes, coded),
            }
        }
        map_and_repeat(mcs, repetition, &self.coded, points);
    }

    /// Encodes a downlink frame prefix as the four slots of the FCH.
    ///
    /// # Panics
    ///
    /// If `points` is not four slots.
    pub fn encode_fch(&mut self, prefix: [u8; 3], points: &mut [Complex32]) {
        assert_eq!(points.len(), fch::POINTS, "the FCH is four slots");
        let mut coded = [0; fch::PROFILE.mcs().coded_bits_per_slot()];
        self.cc.encode(fch::PROFILE.mcs(), 0, &fch::block(prefix), &mut coded);
        map_and_repeat(fch::PROFILE.mcs(), fch::PROFILE.repetition().into(), &coded, points);
    }
}

/// Repetition sends each slot several times in a row (8.4.9.5).
fn map_and_repeat(mcs: Mcs, repetition: usize, coded: &[u8], points: &mut [Complex32]) {
    let used = coded.len() / mcs.coded_bits_per_slot() * repetition;
    let (slots, spare) = points.as_chunks_mut::<POINTS_PER_SLOT>().0.split_at_mut(used);
    let repeats = slots.chunks_exact_mut(repetition);
    dispatch!(Level::new(), _ => {
        for (bits, copies) in coded.chunks_exact(mcs.coded_bits_per_slot()).zip(repeats) {
            let (first, others) = copies.split_at_mut(1);
            mcs.modulation().map(bits, &mut first[0]);
            others.fill(first[0]);
        }
    });
    spare.as_flattened_mut().fill(Complex32::ZERO);
}
