//! From received subcarriers to the soft bits of one FEC block.

use num_complex::Complex32;

use crate::POINTS_PER_SLOT;
use crate::constellation::Modulation;

/// A fixed-point log-likelihood ratio. Positive means that the bit is 0.
///
/// Both decoders are indifferent to a common factor, so each FEC block has its own scale: a weak
/// bit at the block's effective SNR is about ±32, and no bit is beyond ±511.
pub type Soft = i16;

const TYPICAL_SOFT: Soft = 32;

/// The decoders' proofs that their metrics fit in 16 bits start from this bound.
pub(crate) const SOFT_LIMIT: Soft = 511;

/// Far above any real SNR, and low enough that no later sum or product overflows.
const OBSERVATION_LIMIT: f32 = 1e15;

/// What the receiver knows of one data subcarrier, `y = h x + noise` with noise power `N0`.
///
/// In this form, the observations of repeated copies of `x` simply add.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Observation {
    /// `y * conj(h) / N0`.
    pub matched: Complex32,
    /// `|h|^2 / N0`.
    pub snr: f32,
}

impl Observation {
    /// Adds another copy of the same point, unless it is not finite or has no signal.
    #[inline]
    pub(crate) fn absorb(&mut self, copy: &Self) {
        let usable = copy.matched.is_finite() && copy.snr.is_finite() && copy.snr > 0.0;
        let add = |sum: f32, term: f32| {
            (sum + if usable { term } else { 0.0 }).clamp(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        };
        self.matched.re = add(self.matched.re, copy.matched.re);
        self.matched.im = add(self.matched.im, copy.matched.im);
        self.snr = add(self.snr, copy.snr);
    }
}

/// The mean likelihood ratio between neighbouring levels, over a block of whole slots.
pub(crate) fn weak_bit_nats(modulation: Modulation, points: &[Observation]) -> f32 {
    let unit = modulation.unit();
    (4.0 * unit * unit * effective_snr(points)).max(OBSERVATION_LIMIT.recip())
}

/// Soft units per nat for subpackets whose bits will be added, given each one's [`weak_bit_nats`].
///
/// The weakest needs the resolution, but one that is mostly noise must not make the others clip.
pub(crate) fn common_scale(subpackets: impl Iterator<Item = f32>) -> f32 {
    // At this level a step is 1/8 nat and the limit 64 nats, which serves any mixture.
    const MIDDLING_NATS: f32 = 2.0;
    let (weakest, strongest) =
        subpackets.fold((f32::MAX, 0.0_f32), |(low, high), it| (low.min(it), high.max(it)));
    let mean = weakest.max(strongest.min(MIDDLING_NATS));
    // A ratio's variance is twice its mean.
    f32::from(TYPICAL_SOFT) / (mean + (2.0 * mean).sqrt())
}

/// Writes the max-log likelihood ratios of a block in sending order, at `scale` units per nat.
pub(crate) fn demap_block(
    modulation: Modulation,
    scale: f32,
    points: &[Observation],
    soft: &mut [Soft],
) {
    let unit = modulation.unit();
    let gains = [scale * unit, scale * unit * unit];
    match modulation {
        Modulation::Qpsk => demap_axes(points, gains, soft, |matched, _| [4.0 * matched]),
        Modulation::Qam16 => demap_axes(points, gains, soft, four_level_ratios),
        Modulation::Qam64 => demap_axes(points, gains, soft, eight_level_ratios),
    }
}

/// A mean SNR that favours the weak subcarriers, whose bits need the resolution. The strong ones
/// may then clip, which costs nothing because their bits are certain.
fn effective_snr(points: &[Observation]) -> f32 {
    // One sum for each place in the slot keeps the additions independent, so that they vectorise.
    let mut weighted = [0.0; POINTS_PER_SLOT];
    let mut weights = [0.0; POINTS_PER_SLOT];
    for slot in points.as_chunks::<POINTS_PER_SLOT>().0 {
        for (place, point) in slot.iter().enumerate() {
            let weight = f32::from(point.snr > 0.0) / (1.0 + point.snr);
            weighted[place] += weight * point.snr;
            weights[place] += weight;
        }
    }
    weighted.iter().sum::<f32>() / weights.iter().sum::<f32>().max(f32::MIN_POSITIVE)
}

/// `ratios` gets one axis of an observation, rescaled so that the levels are ±1, ±3 and so on.
#[inline(always)]
fn demap_axes<const BITS: usize>(
    points: &[Observation],
    [matched_gain, snr_gain]: [f32; 2],
    soft: &mut [Soft],
    ratios: impl Fn(f32, f32) -> [f32; BITS],
) {
    let axes = soft.as_chunks_mut::<BITS>().0;
    for (point, [i, q]) in points.iter().zip(axes.as_chunks_mut::<2>().0) {
        let snr = point.snr * snr_gain;
        *i = ratios(point.matched.re * matched_gain, snr).map(quantise);
        *q = ratios(point.matched.im * matched_gain, snr).map(quantise);
    }
}

/// The log-likelihood of `level`, apart from a term that all levels share.
#[inline(always)]
fn likelihood(level: f32, matched: f32, snr: f32) -> f32 {
    2.0 * level * matched - level * level * snr
}

#[inline(always)]
fn four_level_ratios(matched: f32, snr: f32) -> [f32; 2] {
    let at = |level| likelihood(level, matched.abs(), snr);
    let sign = at(1.0).max(at(3.0)) - at(-1.0);
    [sign.copysign(matched), at(1.0) - at(3.0)]
}

#[inline(always)]
fn eight_level_ratios(matched: f32, snr: f32) -> [f32; 3] {
    let at = |level| likelihood(level, matched.abs(), snr);
    let (inner, outer) = (at(1.0).max(at(3.0)), at(5.0).max(at(7.0)));
    let (middle, edge) = (at(3.0).max(at(5.0)), at(1.0).max(at(7.0)));
    let sign = inner.max(outer) - at(-1.0);
    [sign.copysign(matched), inner - outer, middle - edge]
}

#[inline(always)]
fn quantise(ratio: f32) -> Soft {
    // Adding this leaves the rounded integer in the low bits. Unlike a cast, it vectorises.
    const ROUNDER: f32 = (3 << 22) as f32;
    let limit = f32::from(SOFT_LIMIT);
    (ratio.clamp(-limit, limit) + ROUNDER).to_bits() as Soft
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Searches the whole constellation for the best point with each value of one bit.
    fn searched_ratio(modulation: Modulation, heard: Observation, bit: usize) -> f32 {
        let width = modulation.bits_per_point();
        let mut best = [f32::MIN; 2];
        for label in 0..1_u8 << width {
            let bits: Vec<u8> = (0..width).map(|place| label >> place & 1).collect();
            let mut point = [Complex32::ZERO];
            modulation.map(&bits, &mut point);
            let fit = 2.0 * (heard.matched * point[0].conj()).re - heard.snr * point[0].norm_sqr();
            let best = &mut best[usize::from(bits[bit])];
            *best = best.max(fit);
        }
        best[0] - best[1]
    }

    #[test]
    fn ratios_equal_a_search_of_the_constellation() {
        let snr = 20.0;
        let spiral = |n| Complex32::from_polar(snr * n as f32 / 32.0, n as f32);
        let points: Vec<_> =
            (0..POINTS_PER_SLOT).map(|n| Observation { matched: spiral(n), snr }).collect();
        for modulation in [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam64] {
            let width = modulation.bits_per_point();
            let mut soft = vec![0; POINTS_PER_SLOT * width];
            let scale = common_scale([weak_bit_nats(modulation, &points)].into_iter());
            demap_block(modulation, scale, &points, &mut soft);
            for (index, &found) in soft.iter().enumerate() {
                let ratio = searched_ratio(modulation, points[index / width], index % width);
                assert!((found - quantise(scale * ratio)).abs() <= 1, "{modulation:?} bit {index}");
            }
        }
    }
}
