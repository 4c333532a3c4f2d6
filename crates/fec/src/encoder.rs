//! The transmitter's coding chain (8.4.9).

use num_complex::Complex32;

use crate::cc::CcEncoder;
use crate::concatenation::blocks;
use crate::ctc::CtcEncoder;
use crate::randomiser::randomise;
use crate::{Code, POINTS_PER_SLOT, Profile, fch};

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
    /// repeats and maps it. Slots that repetition leaves spare become zero.
    ///
    /// # Panics
    ///
    /// If `points` is not a whole number of slots, or if `data` does not fit in them.
    pub fn encode(&mut self, profile: Profile, data: &[u8], points: &mut [Complex32]) {
        assert!(points.len().is_multiple_of(POINTS_PER_SLOT), "a burst is whole slots");
        let slots = points.len() / POINTS_PER_SLOT;
        let capacity = profile.bytes_in(slots);
        assert!(data.len() <= capacity, "{} bytes do not fit in {capacity}", data.len());
        self.padded.clear();
        self.padded.extend_from_slice(data);
        self.padded.resize(capacity, PADDING);

        let (mcs, distinct_slots) = (profile.mcs(), profile.distinct_slots(slots));
        self.coded.resize(distinct_slots * mcs.coded_bits_per_slot(), 0);
        for block in blocks(profile.code(), mcs, distinct_slots) {
            let bytes = &mut self.padded[block.span(mcs.bytes_per_slot())];
            let coded = &mut self.coded[block.span(mcs.coded_bits_per_slot())];
            randomise(bytes);
            match profile.code() {
                Code::Cc => self.cc.encode(mcs, bytes, coded),
                Code::Ctc => self.ctc.encode(bytes, coded),
            }
        }
        map_and_repeat(profile, &self.coded, points);
    }

    /// Encodes a downlink frame prefix as the four slots of the FCH.
    ///
    /// # Panics
    ///
    /// If `points` is not four slots.
    pub fn encode_fch(&mut self, prefix: [u8; 3], points: &mut [Complex32]) {
        assert_eq!(points.len(), fch::POINTS, "the FCH is four slots");
        let mut coded = [0; fch::PROFILE.mcs().coded_bits_per_slot()];
        self.cc.encode(fch::PROFILE.mcs(), &fch::block(prefix), &mut coded);
        map_and_repeat(fch::PROFILE, &coded, points);
    }
}

/// Repetition sends each slot several times in a row (8.4.9.5).
fn map_and_repeat(profile: Profile, coded: &[u8], points: &mut [Complex32]) {
    let mcs = profile.mcs();
    let slots = points.as_chunks_mut::<POINTS_PER_SLOT>().0;
    let mut repeats = slots.chunks_exact_mut(profile.repetition().into());
    for (bits, copies) in coded.chunks_exact(mcs.coded_bits_per_slot()).zip(&mut repeats) {
        let (first, others) = copies.split_at_mut(1);
        mcs.modulation().map(bits, &mut first[0]);
        others.fill(first[0]);
    }
    repeats.into_remainder().as_flattened_mut().fill(Complex32::ZERO);
}
