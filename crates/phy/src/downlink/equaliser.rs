//! Downlink channel and noise estimation.
//!
//! The reference symbol is loud and dense, so it gives the best estimate of a channel that stands
//! still. The pilots scale that estimate for each symbol, and whatever they show beyond it is
//! interpolated and added. With no reference symbol, that remainder is the whole channel.

mod dedicated;

use std::collections::HashMap;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x8};
use hoplab_fec::{Observation, POINTS_PER_SLOT};
use hoplab_wire::{Fft, Slots, SubchannelGroups};
use num_complex::Complex32;

use crate::downlink::pusc::{DownlinkPusc, PILOT_BOOST, cluster_bins};
use crate::downlink::wiener::{WienerDesign, WienerFilter};
use crate::dsp::kernels;
use crate::dsp::{correlate, energy, sum_pairs};
use crate::ofdm::Grid;
use crate::sync::delay_profile::DelayProfile;
use crate::sync::preamble::{BOOST, ReferenceSymbol};

/// A cluster's pilots over two symbols, by rising frequency: place, symbol parity, which of two.
pub(crate) const PATTERN: [(usize, usize, usize); 4] =
    [(0, 1, 0), (4, 0, 0), (8, 0, 1), (12, 1, 1)];
const MAX_SMOOTHERS: usize = 48;
/// A remainder under this share of the noise is within the error of the noise estimate.
const SIGNIFICANT: f32 = 0.15;
/// In a still channel, two measures of the noise agree better than by this factor.
const MOVING: f32 = 1.5;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Source {
    Reference { first_bin: usize },
    Pilots(SubchannelGroups),
}

#[derive(Default)]
struct WienerFilters(HashMap<(Source, WienerDesign), WienerFilter>);

impl WienerFilters {
    fn get(
        &mut self,
        key: (Source, WienerDesign),
        make: impl FnOnce() -> WienerFilter,
    ) -> &WienerFilter {
        if self.0.len() >= MAX_SMOOTHERS && !self.0.contains_key(&key) {
            self.0.clear();
        }
        self.0.entry(key).or_insert_with(make)
    }

    fn of_pilots(&mut self, pusc: &DownlinkPusc, reach: f32, snr: f32) -> &WienerFilter {
        let design = WienerDesign::new(reach, snr);
        self.get((Source::Pilots(pusc.groups), design), || {
            let known: Vec<_> = pilot_bins(pusc).collect();
            WienerFilter::new(design, &known, pusc.clusters.iter().copied())
        })
    }
}

/// The pilots of a pair of symbols, rising.
pub(crate) fn pilot_bins(pusc: &DownlinkPusc) -> impl Iterator<Item = usize> {
    pusc.clusters.iter().flat_map(|bin| PATTERN.map(|(place, ..)| bin + place))
}

/// What the pilots of a zone showed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PilotStatistics {
    /// The power of a data subcarrier.
    pub(crate) signal: f32,
    /// Noise and interference in one subcarrier.
    pub(crate) noise: f32,
    /// Radians by which the carrier turns in one symbol.
    pub(crate) rotation: f32,
    /// The power of the channel's change in one symbol, apart from that turn.
    change: f32,
}

pub(crate) struct Equaliser {
    fft: Fft,
    filters: WienerFilters,
    /// How far the paths lie from zero delay, as a fraction of the useful symbol. It outlasts a
    /// lost reference symbol.
    reach: f32,
    /// The channel by the reference symbol, or zeros.
    reference_channel: Vec<Complex32>,
    reference_noise: f32,
    /// Each symbol's pilots, over what was sent.
    pilots: Vec<Complex32>,
    averaged: Vec<Complex32>,
    expected: Vec<Complex32>,
    channel: Grid,
    statistics: PilotStatistics,
    /// Under dedicated pilots, the noise that is there whoever sends.
    own_noise: f32,
    /// The noise that the last burst's sender amplified with it, as a share of the channel's power.
    forwarded: f32,
}

impl Equaliser {
    pub(crate) fn new(fft: Fft) -> Self {
        Self {
            fft,
            filters: WienerFilters::default(),
            reach: 1.0 / 16.0,
            reference_channel: vec![Complex32::ZERO; fft.size()],
            reference_noise: 0.0,
            pilots: Vec::new(),
            averaged: Vec::new(),
            expected: Vec::new(),
            channel: Grid::default(),
            statistics: PilotStatistics::default(),
            own_noise: 0.0,
            forwarded: 0.0,
        }
    }

    pub(crate) fn forget_reference(&mut self) {
        self.reference_channel.fill(Complex32::ZERO);
    }

    /// Takes in a reference symbol whose paths are centred on zero delay.
    pub(crate) fn learn_reference(
        &mut self,
        reference: &ReferenceSymbol,
        bins: &[Complex32],
        found: &DelayProfile,
    ) {
        self.reach = found.reach / self.fft.size() as f32;
        self.reference_noise = found.noise;
        let carriers = || reference.carriers().filter(|&(_, sign)| sign != 0.0);
        let design = WienerDesign::new(self.reach, BOOST * BOOST * found.signal / found.noise);
        let filter = self.filters.get(
            (Source::Reference { first_bin: reference.first_bin }, design),
            || {
                let known: Vec<_> = carriers().map(|(bin, _)| bin).collect();
                WienerFilter::new(design, &known, cluster_bins(self.fft))
            },
        );
        self.averaged.clear();
        self.averaged.extend(carriers().map(|(bin, sign)| bins[bin] * (sign / BOOST)));
        self.reference_channel.fill(Complex32::ZERO);
        filter.add(&self.averaged, &mut self.reference_channel);
    }

    /// Takes in the pilots of the first `symbols` symbols, and what the reference symbol's channel
    /// predicts for them.
    fn gather(&mut self, grid: &Grid, pusc: &DownlinkPusc, symbols: usize) {
        self.pilots.clear();
        for symbol in 0..symbols {
            self.pilots.extend(pusc.pilots(symbol).map(|bin| grid[symbol][bin] / PILOT_BOOST));
        }
        self.expected.clear();
        self.expected.extend(pilot_bins(pusc).map(|bin| self.reference_channel[bin]));
        self.channel.reset(self.fft, symbols);
        self.forwarded = 0.0;
    }

    /// Estimates the channel of the first `symbols` symbols, which are two or more.
    pub(crate) fn estimate(
        &mut self,
        grid: &Grid,
        pusc: &DownlinkPusc,
        symbols: usize,
    ) -> PilotStatistics {
        self.gather(grid, pusc, symbols);
        self.statistics = self.measure(2 * pusc.clusters.len());
        let expected_energy = energy(&self.expected).max(f32::MIN_POSITIVE);
        for symbol in 0..symbols {
            let noise = self.average(symbol, symbols);
            let gain = correlate(&self.averaged, &self.expected) / expected_energy;
            let channel = &mut self.channel[symbol];
            dispatch!(Level::new(), _ => {
                for (bin, reference) in channel.iter_mut().zip(&self.reference_channel) {
                    *bin = reference * gain;
                }
            });
            self.averaged
                .iter_mut()
                .zip(&self.expected)
                .for_each(|(it, reference)| *it -= reference * gain);
            let remainder = energy(&self.averaged) / self.averaged.len() as f32 / noise - 1.0;
            if remainder > SIGNIFICANT {
                self.filters.of_pilots(pusc, self.reach, remainder).add(&self.averaged, channel);
            }
        }
        self.statistics
    }

    /// Radians by which the carrier turns in one symbol, if the reference symbol came just before
    /// the zone. Unlike the pilots alone, this needs only the first pair of symbols.
    pub(crate) fn rotation_since_reference(&self, pusc: &DownlinkPusc) -> f32 {
        let reference = pusc.pilots(0).chain(pusc.pilots(1)).map(|bin| self.reference_channel[bin]);
        let turn: Complex32 =
            reference.zip(&self.pilots).map(|(reference, now)| now * reference.conj()).sum();
        turn.arg() / 1.5
    }

    /// Pilots come back every second symbol. How they turn is the carrier offset, and how they
    /// differ besides is noise, or fading if it runs straight through three of them.
    fn measure(&self, per_symbol: usize) -> PilotStatistics {
        let (now, later) = (&self.pilots, &self.pilots[2 * per_symbol..]);
        let turn = correlate(later, now).arg();
        let phasor = Complex32::cis(turn);
        let power = energy(now) / now.len() as f32;
        let boost = PILOT_BOOST * PILOT_BOOST;
        let unsteady = match later.len() {
            0 => self.reference_noise,
            pairs => {
                boost * sum_pairs(later, now, |b, a| (b - a * phasor).norm_sqr())
                    / (2 * pairs) as f32
            }
        };
        let last = later.get(2 * per_symbol..).unwrap_or_default();
        let bends = (now.iter().zip(later).zip(last))
            .map(|((a, b), c)| (a * phasor - b * 2.0 + c * phasor.conj()).norm_sqr());
        let bent = boost * bends.sum::<f32>() / (6 * last.len()) as f32;
        let noise = if !last.is_empty() && unsteady > MOVING * bent { bent } else { unsteady };
        let change = (unsteady - noise) / (2.0 * boost);
        let noise = noise.max(1e-6 * power).max(f32::MIN_POSITIVE);
        PilotStatistics { signal: power - noise / boost, noise, rotation: turn / 2.0, change }
    }

    /// Fills `averaged` with the pilots around `symbol`, and returns the noise left on each.
    fn average(&mut self, symbol: usize, symbols: usize) -> f32 {
        let PilotStatistics { signal, noise, rotation, change } = self.statistics;
        // A longer window removes more noise and follows fading less well.
        let window = match signal / noise {
            _ if change > 0.0 => 2,
            ..4.0 => 6,
            4.0..30.0 => 4,
            _ => 2,
        };
        let per_symbol = self.pilots.len() / symbols;
        self.averaged.clear();
        self.averaged.resize(2 * per_symbol, Complex32::ZERO);
        // At either end of the zone half the pilots lie to one side. To extend the line through
        // them adds 1.5 times their noise, which pays if the channel moves by more.
        let extends = (symbol == 0 || symbol == symbols - 1)
            && change > 1.5 * noise / (PILOT_BOOST * PILOT_BOOST);
        let window = if extends { 4 } else { window };
        let near = (symbol + 1).saturating_sub(window)..(symbol + window).min(symbols);
        let weight = |other: usize| match other.abs_diff(symbol) {
            distance if extends => [1.0, 1.5, 0.0, -0.5][distance],
            distance => (window - distance) as f32,
        };
        let mut noise_gain = 0.0;
        for other in near.clone() {
            let share = weight(other)
                / near.clone().filter(|it| it % 2 == other % 2).map(weight).sum::<f32>();
            noise_gain += share * share / 2.0;
            let factor = Complex32::from_polar(share, rotation * (symbol as f32 - other as f32));
            let pilots = self.pilots[other * per_symbol..][..per_symbol].as_chunks::<2>().0;
            // The places in `PATTERN` of this symbol's two pilots.
            let [low, high] = if other % 2 == 0 { [1, 2] } else { [0, 3] };
            for (cluster, pair) in self.averaged.as_chunks_mut::<4>().0.iter_mut().zip(pilots) {
                cluster[low] += pair[0] * factor;
                cluster[high] += pair[1] * factor;
            }
        }
        noise_gain * noise / (PILOT_BOOST * PILOT_BOOST)
    }

    /// The noise in one subcarrier, by the latest estimate.
    pub(crate) fn noise(&self) -> f32 {
        self.statistics.noise
    }

    /// One subcarrier, by the latest estimate.
    pub(crate) fn observation(&self, grid: &Grid, symbol: usize, bin: usize) -> Observation {
        let (y, h) = (grid[symbol][bin], self.channel[symbol][bin]);
        let weight = 1.0 / (self.statistics.noise + self.forwarded * h.norm_sqr());
        Observation { matched: y * h.conj() * weight, snr: h.norm_sqr() * weight }
    }

    /// Fills `out` with a burst's points, and says whether anything was sent there.
    pub(crate) fn observe(
        &self,
        grid: &Grid,
        pusc: &DownlinkPusc,
        slots: Slots,
        out: &mut Vec<Observation>,
    ) -> bool {
        let weight = 1.0 / self.statistics.noise;
        out.resize(slots.range().len() * POINTS_PER_SLOT, Observation::default());
        let [received, expected]: [f32; 2] = dispatch!(Level::new(), simd => {
            let mut sums = [f32x8::splat(simd, 0.0); 2];
            for ((symbol, bins), out) in pusc.halves(slots).zip(out.as_chunks_mut().0) {
                let rows = [&grid[symbol], &self.channel[symbol]];
                let [received, expected] = kernels::equalise(simd, rows, bins, weight, out);
                sums = [sums[0] + received, sums[1] + expected];
            }
            sums.map(|lanes| lanes.to_array().iter().sum())
        });
        // Under half of what the pilots promise, since to drop a real burst is the worse mistake.
        received - out.len() as f32 > 0.25 * expected
    }
}
