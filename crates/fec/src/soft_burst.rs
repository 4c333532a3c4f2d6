//! A received burst, kept in a form that retransmissions can improve.

use crate::concatenation::blocks;
use crate::demapper::demap_block;
use crate::{Observation, POINTS_PER_SLOT, Profile, Soft};

/// The soft bits of one burst. Its memory is reused from one burst to the next.
#[derive(Debug, Default)]
pub struct SoftBurst {
    profile: Option<Profile>,
    /// Every copy of each point, summed. Combining here gains the full 10 log10(n) dB with any
    /// modulation, which adding the soft bits of weak QAM copies does not.
    points: Vec<Observation>,
    bits: Vec<Soft>,
}

impl SoftBurst {
    /// Replaces the content with a burst's subcarriers, in the order that the encoder gave them.
    ///
    /// Repeated slots are merged and spare ones ignored. An observation that is not finite, or
    /// whose SNR is not positive, counts as not heard.
    pub fn demap(&mut self, profile: Profile, observations: &[Observation]) {
        let slots = observations.as_chunks::<POINTS_PER_SLOT>().0;
        self.profile = Some(profile);
        self.points.clear();
        let distinct_points = profile.distinct_slots(slots.len()) * POINTS_PER_SLOT;
        self.points.resize(distinct_points, Observation::default());
        let repeats = slots.chunks_exact(profile.repetition().into());
        for (sums, copies) in self.points.chunks_exact_mut(POINTS_PER_SLOT).zip(repeats) {
            for copy in copies {
                absorb(sums, copy);
            }
        }
        self.refresh_bits();
    }

    /// Whether the two have the same profile and size, and so can be combined.
    pub fn matches(&self, other: &SoftBurst) -> bool {
        self.profile == other.profile && self.points.len() == other.points.len()
    }

    /// Adds another reception of the same burst (Chase combining). Sums saturate.
    ///
    /// # Panics
    ///
    /// Unless the two [match](Self::matches).
    pub fn combine(&mut self, other: &SoftBurst) {
        assert!(self.matches(other), "only bursts of one profile and size can be combined");
        absorb(&mut self.points, &other.points);
        self.refresh_bits();
    }

    /// `None` until something has been demapped.
    pub(crate) fn profile(&self) -> Option<Profile> {
        self.profile
    }

    pub(crate) fn distinct_slots(&self) -> usize {
        self.points.len() / POINTS_PER_SLOT
    }

    /// The coded bits of all the FEC blocks, in sending order.
    pub(crate) fn bits(&self) -> &[Soft] {
        &self.bits
    }

    fn refresh_bits(&mut self) {
        let Some(profile) = self.profile else { return };
        let (mcs, slots) = (profile.mcs(), self.distinct_slots());
        self.bits.resize(slots * mcs.coded_bits_per_slot(), 0);
        for block in blocks(profile.code(), mcs, slots) {
            let points = &self.points[block.span(POINTS_PER_SLOT)];
            let bits = &mut self.bits[block.span(mcs.coded_bits_per_slot())];
            demap_block(mcs.modulation(), points, bits);
        }
    }
}

// Not derived, because a derived `clone_from` would allocate.
impl Clone for SoftBurst {
    fn clone(&self) -> Self {
        Self { profile: self.profile, points: self.points.clone(), bits: self.bits.clone() }
    }

    fn clone_from(&mut self, source: &Self) {
        self.profile = source.profile;
        self.points.clone_from(&source.points);
        self.bits.clone_from(&source.bits);
    }
}

fn absorb(sums: &mut [Observation], copies: &[Observation]) {
    for (sum, copy) in sums.iter_mut().zip(copies) {
        sum.absorb(copy);
    }
}
