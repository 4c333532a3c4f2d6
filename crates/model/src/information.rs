//! Mutual information: what a coded bit tells its decoder, and what several subpackets tell it.
//!
//! Subcarriers of unequal SNR decode about as well as equal ones with the same mean information.

use std::sync::LazyLock;

use hoplab_fec::Mcs;

use crate::curve::{decibels, ratio};

const LOWEST_DB: f32 = -30.0;
const STEP_DB: f32 = 0.25;
/// Up to 30 dB, where even 64-QAM has nothing left to gain.
const STEPS: usize = 241;

/// The information in a bit of one modulation, for each step of SNR.
pub(crate) struct Information {
    pub(crate) bits_per_point: usize,
    table: [f32; STEPS],
}

static MODULATIONS: LazyLock<[Information; 3]> = LazyLock::new(|| [1, 2, 3].map(Information::new));

impl Information {
    pub(crate) fn of(mcs: Mcs) -> &'static Self {
        &MODULATIONS[usize::from(mcs >= Mcs::Qam16_12) + usize::from(mcs >= Mcs::Qam64_12)]
    }

    /// Integrates over the noise on one axis of a Gray-coded square constellation.
    fn new(bits_per_axis: usize) -> Self {
        let levels = 1usize << bits_per_axis;
        let unit = (1.5 / (levels * levels - 1) as f64).sqrt();
        let place = |level: usize| (2.0 * level as f64 + 1.0 - levels as f64) * unit;
        let noises = (-20..=20).map(|step| f64::from(step) / 4.0);
        let total: f64 = noises.clone().map(|noise| (-noise * noise / 2.0).exp()).sum();
        let table = std::array::from_fn(|step| {
            let scale = (2.0 * f64::from(ratio(LOWEST_DB + STEP_DB * step as f32))).sqrt();
            let (mut doubt, mut likelihoods) = (0.0, [0.0; 8]);
            for (sent, noise) in
                (0..levels).flat_map(|sent| noises.clone().map(move |it| (sent, it)))
            {
                for (level, likelihood) in likelihoods[..levels].iter_mut().enumerate() {
                    *likelihood =
                        (-(noise + scale * (place(sent) - place(level))).powi(2) / 2.0).exp();
                }
                let all: f64 = likelihoods.iter().sum();
                for bit in 0..bits_per_axis {
                    let agrees =
                        |level: &usize| ((level ^ sent) ^ (level ^ sent) >> 1) >> bit & 1 == 0;
                    let right: f64 = (0..levels).filter(agrees).map(|it| likelihoods[it]).sum();
                    doubt += likelihoods[sent] * (all / right).log2();
                }
            }
            (1.0 - doubt / (total * (levels * bits_per_axis) as f64)) as f32
        });
        Self { bits_per_point: 2 * bits_per_axis, table }
    }

    /// The mean over some subcarriers, from 0 to 1.
    pub(crate) fn mean(&self, snrs: &[f32]) -> f32 {
        let at = |&snr: &f32| {
            let step = (decibels(snr) - LOWEST_DB) / STEP_DB;
            match self.table.get(step as usize..step as usize + 2) {
                _ if step < 0.0 => self.table[0] * snr / ratio(LOWEST_DB),
                Some(&[below, above]) => below + step.fract() * (above - below),
                _ => 1.0,
            }
        };
        snrs.iter().map(at).sum::<f32>() / snrs.len() as f32
    }

    /// The SNR at which a bit carries this much.
    pub(crate) fn snr(&self, information: f32) -> f32 {
        let next = self.table.partition_point(|&it| it < information);
        match self.table.get(next.wrapping_sub(1)).zip(self.table.get(next)) {
            Some((below, above)) => {
                let step = (next - 1) as f32 + (information - below) / (above - below);
                ratio(LOWEST_DB + STEP_DB * step)
            }
            None if next == 0 => ratio(LOWEST_DB) * information / self.table[0],
            None => ratio(LOWEST_DB + STEP_DB * STEPS as f32),
        }
    }

    /// The SNR of a flat channel that is as good as these subcarriers.
    pub(crate) fn effective_snr(&self, snrs: &[f32]) -> f32 {
        let weakest = snrs.iter().copied().fold(f32::INFINITY, f32::min);
        // Where information has run out of digits, the weakest subcarrier is still a bound.
        if snrs.len() == 1 { weakest } else { self.snr(self.mean(snrs)).max(weakest) }
    }
}

/// A subpacket as a run of the mother codeword, which wraps.
pub(crate) struct Window {
    start: usize,
    bits: usize,
    /// For equal parts of those, the SNR at which QPSK would carry as much in a bit.
    snrs: Vec<f32>,
}

impl Information {
    /// A subpacket of this modulation, which crossed subcarriers with these SNRs in turn.
    pub(crate) fn window(&self, start: usize, bits: usize, snrs: &[f32]) -> Window {
        let binary = |&snr: &f32| Self::of(Mcs::Qpsk12).snr(self.mean(&[snr]));
        Window { start, bits, snrs: snrs.iter().map(binary).collect() }
    }
}

/// The information in a whole mother codeword of `length` bits.
///
/// Where windows overlap, their soft values add. That gains less than a new bit would, but more if
/// the two have faded differently.
pub(crate) fn pooled(windows: &[Window], length: usize) -> f32 {
    let borders = windows.iter().flat_map(|Window { start, bits, snrs }| {
        (0..=snrs.len()).map(move |part| (start + (part * bits).div_ceil(snrs.len())) % length)
    });
    let mut edges: Vec<_> = borders.chain([0, length]).collect();
    edges.sort_unstable();
    edges.dedup();
    let stretch = |edges: &[usize]| {
        let passes = windows.iter().flat_map(|Window { start, bits, snrs }| {
            let first = (edges[0] + length - start % length) % length;
            (first..*bits).step_by(length).map(move |bit| snrs[bit * snrs.len() / bits])
        });
        (edges[1] - edges[0]) as f32 * Information::of(Mcs::Qpsk12).mean(&[passes.sum()])
    };
    edges.windows(2).map(stretch).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_a_bit_takes_the_snr_that_the_textbooks_give() {
        // Binary signalling reaches rate 1/2 at an Eb/N0 of 0.19 dB.
        assert!((decibels(Information::of(Mcs::Qpsk12).snr(0.5)) - 0.19).abs() < 0.02);
        // Larger constellations lose a little against Shannon's bound.
        for (mcs, bound) in [(Mcs::Qam16_12, 3.0), (Mcs::Qam64_12, 7.0)] {
            let loss_db = decibels(Information::of(mcs).snr(0.5) / bound);
            assert!((0.3..1.2).contains(&loss_db), "{mcs}: {loss_db} dB");
        }
    }

    #[test]
    fn new_bits_add_their_information_and_old_ones_their_snr() {
        let binary = Information::of(Mcs::Qpsk12);
        let window = |start| binary.window(start, 200, &[1.0]);
        let [once, twice] = [1.0, 2.0].map(|snr| binary.mean(&[snr]));
        for (start, expected) in [(0, 200.0 * twice), (200, 200.0 * once + 100.0 * twice)] {
            assert!((pooled(&[window(0), window(start)], 300) - expected).abs() < 0.1);
        }
    }

    #[test]
    fn a_copy_that_fades_elsewhere_fills_the_fades_of_the_first() {
        let binary = Information::of(Mcs::Qpsk12);
        let windows = [[2.0, 0.0], [0.0, 2.0]].map(|snrs| binary.window(0, 200, &snrs));
        assert!((pooled(&windows, 200) - 200.0 * binary.mean(&[2.0])).abs() < 0.1);
    }
}
