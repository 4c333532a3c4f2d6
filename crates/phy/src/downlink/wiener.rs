//! Wiener interpolation across frequency, from noisy pilots to whole clusters.

use std::f64::consts::PI;

use fearless_simd::{Level, dispatch};
use num_complex::Complex32;

use crate::downlink::pusc::CLUSTER;
use crate::dsp::kernels;

/// Pilots that each cluster looks at: the nearest ones.
const TAPS: usize = 24;
/// A cluster, padded to whole vector registers.
const LANES: usize = 16;

/// The channels that a smoother is made for, in coarse steps so that smoothers can be reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct WienerDesign {
    /// Paths lie within this many 1/1024 of the useful symbol, either side of zero.
    reach: u8,
    /// The power of the channel over the noise on one pilot, in steps of 5 dB.
    snr_steps: i8,
}

impl WienerDesign {
    /// `reach` is a fraction of the useful symbol.
    pub(crate) fn new(reach: f32, snr: f32) -> Self {
        let fits = |&step: &u8| f32::from(step) >= 1024.0 * reach;
        Self {
            reach: [6, 12, 20, 32, 48, 72, 96].into_iter().find(fits).unwrap_or(120),
            snr_steps: (2.0 * snr.max(0.1).log10()).round().min(9.0) as i8,
        }
    }

    /// The correlation of two subcarriers, if paths are spread evenly over the reach.
    fn correlation(self, a: usize, b: usize) -> f64 {
        let angle = PI * 2.0 * f64::from(self.reach) / 1024.0 * a.abs_diff(b) as f64;
        if a == b { 1.0 } else { angle.sin() / angle }
    }
}

struct ClusterFilter {
    bin: usize,
    first_pilot: usize,
    weights: Vec<[f32; LANES]>,
}

pub(crate) struct WienerFilter {
    filters: Vec<ClusterFilter>,
}

impl WienerFilter {
    /// `pilots` and `clusters` are rising bins.
    pub(crate) fn new(
        design: WienerDesign,
        pilots: &[usize],
        clusters: impl Iterator<Item = usize>,
    ) -> Self {
        let taps = TAPS.min(pilots.len());
        let noise = 10f64.powf(-f64::from(design.snr_steps) / 2.0);
        let filter = |bin: usize| {
            let middle = bin + CLUSTER / 2;
            let farthest =
                |run: &[usize]| run[0].abs_diff(middle).max(run[taps - 1].abs_diff(middle));
            let (first_pilot, near) = (pilots.windows(taps).enumerate())
                .min_by_key(|(_, run)| farthest(run))
                .expect("there are at least as many pilots as taps");
            let system = near.iter().map(|&pilot| {
                let with = |other| design.correlation(pilot, other);
                let among = near.iter().map(|&it| with(it) + if it == pilot { noise } else { 0.0 });
                among.chain((bin..bin + LANES).map(with)).collect()
            });
            ClusterFilter { bin, first_pilot, weights: solve(system.collect()) }
        };
        Self { filters: clusters.map(filter).collect() }
    }

    /// Adds the channel that `pilots` imply to every cluster of `bins`.
    pub(crate) fn add(&self, pilots: &[Complex32], bins: &mut [Complex32]) {
        dispatch!(Level::new(), simd => {
            for filter in &self.filters {
                let cluster = kernels::weigh(simd, &filter.weights, &pilots[filter.first_pilot..]);
                for (bin, value) in bins[filter.bin..][..CLUSTER].iter_mut().zip(&cluster) {
                    *bin += value;
                }
            }
        });
    }
}

/// Gauss-Jordan elimination on [A | B]. A is positive definite, so it needs no pivoting.
fn solve(mut rows: Vec<Vec<f64>>) -> Vec<[f32; LANES]> {
    let size = rows.len();
    for pivot in 0..size {
        let unit: Vec<f64> = rows[pivot].iter().map(|value| value / rows[pivot][pivot]).collect();
        for row in &mut rows {
            let factor = row[pivot];
            row.iter_mut().zip(&unit).for_each(|(value, unit)| *value -= factor * unit);
        }
        rows[pivot] = unit;
    }
    rows.iter().map(|row| std::array::from_fn(|lane| row[size + lane] as f32)).collect()
}
