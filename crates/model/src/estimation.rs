//! What estimating the channel leaves of an SNR.
//!
//! The result is the *usable* SNR, which is the measure in which copies add.

use hoplab_wire::Direction;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::SplitMix64;

use crate::Signal;
use crate::curve::{bisect, ratio};
use crate::information::Information;
use crate::table::{CHASE_COPIES, Grade};

/// At high SNR, the share of noise that an uplink burst of one slot gains by finding its own path.
/// Longer bursts have more pilots for the same path.
const LONE_SLOT_COST: f32 = 0.075;
/// The SNR at which what Pedestrian B has beside its main path equals the noise of a tile's pilots.
const ECHOES_SHOW: f32 = 0.5;
/// Quantiles of a Rayleigh channel, which stand in for a draw of Pedestrian B.
const QUANTILES: usize = 480;

/// The SNRs in dB at which half of a grade's largest blocks fail: one copy, and [`CHASE_COPIES`].
pub(crate) struct Medians {
    pub(crate) flat: [f32; 2],
    /// On Pedestrian B, as effective SNRs.
    pub(crate) selective: [f32; 2],
}

pub(crate) struct Estimation {
    is_uplink: bool,
    information: &'static Information,
    /// The slots of the bursts that were measured.
    measured_slots: usize,
    /// The SNR at which the errors of the estimate cost half the signal. In the uplink it is that
    /// of one slot.
    knee: f32,
    /// On Pedestrian B: the same, and what is left at high SNR of what its information says.
    selective_knee: f32,
    selective_gain: f32,
}

impl Estimation {
    pub(crate) fn new(grade: Grade, medians: &Medians) -> Self {
        let (slots, copies) = (usize::from(grade.largest_block()), CHASE_COPIES as f32);
        let mut this = Self {
            is_uplink: grade.direction == Direction::Uplink,
            information: Information::of(grade.profile.mcs()),
            measured_slots: slots,
            knee: 0.0,
            selective_knee: 0.0,
            selective_gain: 1.0,
        };
        let [alone, each] = medians.flat.map(ratio);
        this.knee = bisect([0.0, 8.0], |knee| {
            let usable = |snr| Self { knee, ..this }.usable(snr, slots);
            copies * usable(each) < usable(alone)
        });

        let needed = this.usable(alone, slots);
        let [alone, each] = medians.selective.map(ratio);
        // What each copy must be worth on a Rayleigh channel for all to be enough.
        let mean = |snr| rayleigh(this.information, snr).mean();
        let [kept_alone, kept_each] =
            [mean(needed) / mean(alone), mean(needed) / (copies * mean(each))];
        // Solves kept = gain × snr / (snr + knee) at both.
        let knee = (kept_alone - kept_each) / (kept_each / each - kept_alone / alone);
        this.selective_knee = knee.max(0.0);
        this.selective_gain = kept_alone * (1.0 + this.selective_knee / alone);
        this
    }

    /// Of a flat channel, in a burst of so many slots.
    pub(crate) fn usable(&self, snr: f32, slots: usize) -> f32 {
        let [factor, knee] = self.costs(slots);
        snr * snr / (snr * factor + knee).max(f32::MIN_POSITIVE)
    }

    /// The inverse: the SNR of one transmission that is as good, which is what the curves take.
    pub(crate) fn plain(&self, usable: f32, slots: usize) -> f32 {
        let [factor, knee] = self.costs(slots);
        let scaled = usable * factor;
        (scaled + (scaled * scaled + 4.0 * usable * knee).sqrt()) / 2.0
    }

    /// Of any channel. `roughness` is its delay spread as a share of Pedestrian B's.
    pub(crate) fn usable_signal(&self, signal: &Signal, slots: usize, roughness: f32) -> Signal {
        let snrs = match signal {
            Signal::Flat(snr) => return Signal::Flat(self.usable(*snr, slots)),
            Signal::Selective(snrs) => snrs,
        };
        let snr = self.information.effective_snr(snrs).max(f32::MIN_POSITIVE);
        let flat = self.usable(snr, slots) / snr;
        let by_length = flat * snr / self.usable(snr, self.measured_slots).max(f32::MIN_POSITIVE);
        let selective = by_length * self.selective_gain * snr / (snr + self.selective_knee);
        signal.scaled(flat + self.selective_share(snr, roughness) * (selective - flat))
    }

    /// How much a link is like Pedestrian B at this SNR, rather than flat.
    pub(crate) fn selective_share(&self, snr: f32, roughness: f32) -> f32 {
        if self.is_uplink {
            own_share(roughness * snr) / own_share(snr).max(f32::MIN_POSITIVE)
        } else {
            roughness
        }
    }

    fn costs(&self, slots: usize) -> [f32; 2] {
        let slots = slots.max(1) as f32;
        if self.is_uplink {
            [1.0 + LONE_SLOT_COST / slots, self.knee / slots]
        } else {
            [1.0, self.knee]
        }
    }
}

/// A Rayleigh channel with this effective SNR, whose good and bad subcarriers are well mixed.
pub(crate) fn rayleigh(information: &Information, effective: f32) -> Signal {
    let quantile = |at| -(1.0 - (at as f32 + 0.5) / QUANTILES as f32).ln();
    let mut powers: Vec<_> = (0..QUANTILES).map(quantile).collect();
    powers.shuffle(&mut SplitMix64::seed_from_u64(0));
    let unit = Signal::Selective(powers);
    let is_enough = |db| information.effective_snr(unit.scaled(ratio(db)).samples()) > effective;
    unit.scaled(ratio(bisect([-20.0, 50.0], is_enough)))
}

/// The share of an uplink tile's estimate that comes from its own pilots, at this SNR times the
/// link's roughness.
fn own_share(rough_snr: f32) -> f32 {
    rough_snr / (rough_snr + ECHOES_SHOW)
}
