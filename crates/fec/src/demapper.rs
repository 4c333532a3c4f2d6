//! From received subcarriers to the soft bits of one FEC block.

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, i32x8};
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

const LANES: usize = 8;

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

/// The summed observations of one slot, with each part in a row of its own so that they vectorise.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub(crate) struct Sums {
    re: [f32; POINTS_PER_SLOT],
    im: [f32; POINTS_PER_SLOT],
    snr: [f32; POINTS_PER_SLOT],
}

impl Sums {
    pub(crate) const UNHEARD: Self = Self {
        re: [0.0; POINTS_PER_SLOT],
        im: [0.0; POINTS_PER_SLOT],
        snr: [0.0; POINTS_PER_SLOT],
    };

    #[inline(always)]
    pub(crate) fn of(slot: &[Observation; POINTS_PER_SLOT]) -> Self {
        let mut sums = Self::UNHEARD;
        for (at, point) in slot.iter().enumerate() {
            (sums.re[at], sums.im[at], sums.snr[at]) =
                (point.matched.re, point.matched.im, point.snr);
        }
        sums
    }

    /// Adds another copy of each point, unless it is not finite or has no signal.
    #[inline(always)]
    pub(crate) fn absorb<S: Simd>(&mut self, simd: S, copy: &Self) {
        let zero = f32x8::splat(simd, 0.0);
        for at in (0..POINTS_PER_SLOT).step_by(LANES) {
            let [re, im, snr] = copy.vectors(simd, at);
            let usable = re.is_finite() & im.is_finite() & snr.is_finite() & snr.simd_gt(zero);
            for (sums, term) in [(&mut self.re, re), (&mut self.im, im), (&mut self.snr, snr)] {
                let sums = &mut sums[at..at + LANES];
                let sum = f32x8::from_slice(simd, sums) + usable.select(term, zero);
                sum.max(-OBSERVATION_LIMIT).min(OBSERVATION_LIMIT).store_slice(sums);
            }
        }
    }

    #[inline(always)]
    fn vectors<S: Simd>(&self, simd: S, at: usize) -> [f32x8<S>; 3] {
        [
            f32x8::from_slice(simd, &self.re[at..at + LANES]),
            f32x8::from_slice(simd, &self.im[at..at + LANES]),
            f32x8::from_slice(simd, &self.snr[at..at + LANES]),
        ]
    }
}

/// The mean likelihood ratio between neighbouring levels, over a block.
#[inline(always)]
pub(crate) fn weak_bit_nats<S: Simd>(simd: S, modulation: Modulation, slots: &[Sums]) -> f32 {
    let unit = modulation.unit();
    (4.0 * unit * unit * effective_snr(simd, slots)).max(OBSERVATION_LIMIT.recip())
}

/// Soft units per nat for subpackets whose bits will be added, given each one's [`weak_bit_nats`].
///
/// The weakest needs the resolution, but one that is mostly noise must not make the others clip.
pub(crate) fn common_scale(subpackets: impl IntoIterator<Item = f32>) -> f32 {
    // At this level a step is 1/8 nat and the limit 64 nats, which serves any mixture.
    const MIDDLING_NATS: f32 = 2.0;
    let (weakest, strongest) = subpackets
        .into_iter()
        .fold((f32::MAX, 0.0_f32), |(low, high), it| (low.min(it), high.max(it)));
    let mean = weakest.max(strongest.min(MIDDLING_NATS));
    // A ratio's variance is twice its mean.
    f32::from(TYPICAL_SOFT) / (mean + (2.0 * mean).sqrt())
}

/// Writes the max-log likelihood ratios of a block in sending order, at `scale` units per nat.
#[inline(always)]
pub(crate) fn demap_block<S: Simd>(
    simd: S,
    modulation: Modulation,
    scale: f32,
    slots: &[Sums],
    soft: &mut [Soft],
) {
    let unit = modulation.unit();
    let gains = [scale * unit, scale * unit * unit];
    match modulation {
        Modulation::Qpsk => demap_slots::<S, 1>(simd, slots, gains, soft),
        Modulation::Qam16 => demap_slots::<S, 2>(simd, slots, gains, soft),
        Modulation::Qam64 => demap_slots::<S, 3>(simd, slots, gains, soft),
    }
}

/// A mean SNR that favours the weak subcarriers, whose bits need the resolution. The strong ones
/// may then clip, which costs nothing because their bits are certain.
#[inline(always)]
fn effective_snr<S: Simd>(simd: S, slots: &[Sums]) -> f32 {
    let (zero, one) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 1.0));
    let (mut weighted, mut weights) = (zero, zero);
    for slot in slots {
        for snr in slot.snr.as_chunks::<LANES>().0 {
            let snr = f32x8::load_array_ref(simd, snr);
            let weight = snr.simd_gt(zero).select(one, zero) / (one + snr);
            weighted += weight * snr;
            weights += weight;
        }
    }
    // Lane by lane, so that every instruction set adds in one order.
    let [weighted, weights] = [weighted.to_array(), weights.to_array()];
    weighted.iter().sum::<f32>() / weights.iter().sum::<f32>().max(f32::MIN_POSITIVE)
}

/// Each axis has `BITS` bits. The gains put its levels at ±1, ±3 and so on.
#[inline(always)]
fn demap_slots<S: Simd, const BITS: usize>(
    simd: S,
    slots: &[Sums],
    [matched_gain, snr_gain]: [f32; 2],
    soft: &mut [Soft],
) {
    for (slot, soft) in slots.iter().zip(soft.chunks_exact_mut(2 * BITS * POINTS_PER_SLOT)) {
        // Two soft bits to a word halves the values that must be put in sending order.
        let mut words = [[0; POINTS_PER_SLOT]; BITS];
        for at in (0..POINTS_PER_SLOT).step_by(LANES) {
            let [re, im, snr] = slot.vectors(simd, at);
            let axes = [
                ratios::<S, BITS>(re * matched_gain, snr * snr_gain),
                ratios::<S, BITS>(im * matched_gain, snr * snr_gain),
            ];
            for (pair, words) in words.iter_mut().enumerate() {
                let first = quantise(axes[2 * pair / BITS][2 * pair % BITS]);
                let second = quantise(axes[(2 * pair + 1) / BITS][(2 * pair + 1) % BITS]);
                ((first & 0xFFFF) | (second << 16)).store_slice(&mut words[at..at + LANES]);
            }
        }
        let mut ordered = [[0_i32; BITS]; POINTS_PER_SLOT];
        for (at, point) in ordered.iter_mut().enumerate() {
            for (word, words) in point.iter_mut().zip(&words) {
                *word = words[at];
            }
        }
        soft.copy_from_slice(bytemuck::cast_slice(ordered.as_flattened()));
    }
}

const _: () = assert!(cfg!(target_endian = "little"), "a word's first soft bit is its low half");

/// The ratios of one axis, of which the first `BITS` count.
#[inline(always)]
fn ratios<S: Simd, const BITS: usize>(matched: f32x8<S>, snr: f32x8<S>) -> [f32x8<S>; 3] {
    let size = matched.abs();
    let (opposite, one) = (likelihood(-1.0, size, snr), likelihood(1.0, size, snr));
    let three = likelihood(3.0, size, snr);
    let (five, seven) = (likelihood(5.0, size, snr), likelihood(7.0, size, snr));
    let (inner, outer) = (one.max(three), five.max(seven));
    match BITS {
        1 => [matched * 4.0; 3],
        2 => [(inner - opposite).copysign(matched), one - three, matched],
        _ => [
            (inner.max(outer) - opposite).copysign(matched),
            inner - outer,
            three.max(five) - one.max(seven),
        ],
    }
}

/// The log-likelihood of `level`, apart from a term that all levels share.
#[inline(always)]
fn likelihood<S: Simd>(level: f32, matched: f32x8<S>, snr: f32x8<S>) -> f32x8<S> {
    matched * (2.0 * level) - snr * (level * level)
}

/// Leaves the rounded and clipped ratio in the low 16 bits.
#[inline(always)]
fn quantise<S: Simd>(ratio: f32x8<S>) -> i32x8<S> {
    // Floats near this value lie one apart.
    const ROUNDER: f32 = (3 << 22) as f32;
    let limit = f32::from(SOFT_LIMIT);
    (ratio.max(-limit).min(limit) + ROUNDER).bitcast()
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;

    use super::*;
    use crate::testing::levels;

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
    fn on_every_instruction_set_ratios_equal_a_search_of_the_constellation() {
        let point = |n: usize| {
            let snr = 10.0 + n as f32 / 2.0;
            Observation { matched: Complex32::from_polar(snr * n as f32 / 32.0, n as f32), snr }
        };
        let points = std::array::from_fn(point);
        for modulation in [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam64] {
            let (width, slots) = (modulation.bits_per_point(), [Sums::of(&points)]);
            let demap = |level| {
                let mut soft = vec![0; POINTS_PER_SLOT * width];
                let nats = dispatch!(level, simd => weak_bit_nats(simd, modulation, &slots));
                let scale = common_scale([nats]);
                dispatch!(level, simd => demap_block(simd, modulation, scale, &slots, &mut soft));
                (scale, soft)
            };
            let results: Vec<_> = levels().into_iter().map(demap).collect();
            assert!(results.iter().all(|result| *result == results[0]));
            let (scale, soft) = &results[0];
            for (index, &found) in soft.iter().enumerate() {
                let ratio = searched_ratio(modulation, points[index / width], index % width);
                let error = f32::from(found) - (scale * ratio).clamp(-511.0, 511.0);
                assert!(error.abs() < 0.51, "{modulation:?} bit {index}");
            }
        }
    }

    #[test]
    fn on_every_instruction_set_usable_copies_add_up_to_a_limit() {
        let values = [1.5, -2.0, 0.0, 9e14, f32::MAX, f32::INFINITY, f32::NAN];
        let points: [Observation; POINTS_PER_SLOT] = std::array::from_fn(|n| Observation {
            matched: Complex32::new(values[n % 7], -values[n % 6]),
            snr: values[n / 7],
        });
        for level in levels() {
            let mut sums = Sums::UNHEARD;
            for _ in 0..2 {
                dispatch!(level, simd => sums.absorb(simd, &Sums::of(&points)));
            }
            for (at, Observation { matched, snr }) in points.into_iter().enumerate() {
                let is_usable = matched.is_finite() && snr.is_finite() && snr > 0.0;
                let expected = [matched.re, matched.im, snr]
                    .map(|it| if is_usable { (2.0 * it).clamp(-1e15, 1e15) } else { 0.0 });
                assert_eq!([sums.re[at], sums.im[at], sums.snr[at]], expected, "{level:?}");
            }
        }
    }
}
