//! Estimation under dedicated pilots, where each burst's symbols have a gain and a noise of their
//! own because a relay may have amplified them.
//!
//! Amplified pilots may be one set sent over and over, so comparing symbols does not show their
//! noise. It is measured within each pair of symbols instead, against the reference symbol's
//! estimate of the channel.

use std::ops::Range;

use hoplab_fec::Observation;
use hoplab_wire::Slots;
use num_complex::Complex32;

use super::{Equaliser, PATTERN, PilotStatistics};
use crate::downlink::pusc::{DownlinkPusc, PILOT_BOOST};
use crate::dsp::{correlate, energy};
use crate::ofdm::Grid;

/// Standard deviations from which the pilots count as showing a channel other than the reference channel.
const CHANGED: f32 = 3.0;

impl Equaliser {
    /// Starts on a zone whose reference symbol lies just before it, or else just after. Only the
    /// first pair of symbols is sure to be the server's own, so the statistics are those of it.
    pub(crate) fn isolate(
        &mut self,
        grid: &Grid,
        pusc: &DownlinkPusc,
        is_preamble: bool,
    ) -> PilotStatistics {
        self.gather(grid, pusc, grid.symbols());
        self.statistics.rotation = self.steady_rotation(pusc, is_preamble);
        let (signal, noise) = self.fit(pusc, 0..2);
        let has_reference = energy(&self.expected) > 0.0;
        self.own_noise = if has_reference { (noise + self.reference_noise) / 2.0 } else { noise };
        PilotStatistics { signal, noise: self.own_noise, ..self.statistics }
    }

    /// As [`Self::observe`], but by the pilots of the burst's own symbols.
    pub(crate) fn observe_alone(
        &mut self,
        grid: &Grid,
        pusc: &DownlinkPusc,
        slots: Slots,
        out: &mut Vec<Observation>,
    ) -> bool {
        out.clear();
        if slots.count == 0 {
            return false;
        }
        let (signal, noise) = self.fit(pusc, pusc.symbols(slots));
        // Noise beyond our own came from the sender, and so has the shape of the channel.
        let forwarded = (noise - self.own_noise).max(0.0);
        (self.statistics.noise, self.forwarded) = match forwarded / signal {
            ratio if ratio.is_finite() => (noise.min(self.own_noise), ratio),
            _ => (noise, 0.0),
        };
        let mut received = 0.0;
        for (symbol, bins) in pusc.halves(slots) {
            out.extend(bins.iter().map(|&bin| {
                received += grid[symbol][usize::from(bin)].norm_sqr();
                self.observation(grid, symbol, bin.into())
            }));
        }
        received / out.len() as f32 - self.own_noise > 0.25 * (signal + forwarded)
    }

    /// Radians by which the carrier turns in one symbol. Each symbol counts as far as its pilots
    /// resemble the reference channel, so that those of amplified noise count for nothing.
    fn steady_rotation(&self, pusc: &DownlinkPusc, is_preamble: bool) -> f32 {
        let reference = [0, 1]
            .map(|it| pusc.pilots(it).map(|bin| self.reference_channel[bin]).collect::<Vec<_>>());
        let rows = self.pilots.chunks_exact(reference[0].len()).zip(reference.iter().cycle());
        let mut phasors: Vec<_> = rows
            .map(|(pilots, reference)| {
                let full = (energy(pilots) * energy(reference)).sqrt().max(f32::MIN_POSITIVE);
                let likeness = correlate(pilots, reference) / full;
                likeness * likeness.norm_sqr()
            })
            .collect();
        phasors.insert(if is_preamble { 0 } else { phasors.len() }, Complex32::ONE);
        correlate(&phasors[1..], &phasors).arg()
    }

    /// Estimates the channel of some pairs of symbols. Returns its power, and that of the noise.
    fn fit(&mut self, pusc: &DownlinkPusc, symbols: Range<usize>) -> (f32, f32) {
        let per_pair = self.expected.len();
        let expected_energy = energy(&self.expected).max(f32::MIN_POSITIVE);
        // From the middle of a pair to each of its symbols.
        let turns = [-0.5, 0.5].map(|time| Complex32::cis(time * self.statistics.rotation));
        let pilots = &self.pilots[symbols.start * per_pair / 2..symbols.end * per_pair / 2];
        let power = energy(pilots) / pilots.len() as f32;
        self.averaged.clear();
        for (pair, even) in pilots.chunks_exact(per_pair).zip(symbols.clone().step_by(2)) {
            let first = self.averaged.len();
            self.averaged.extend((0..pusc.clusters.len()).flat_map(|cluster| {
                PATTERN.map(|(_, parity, which)| {
                    pair[parity * per_pair / 2 + 2 * cluster + which] * turns[parity].conj()
                })
            }));
            let rest = &mut self.averaged[first..];
            let gain = correlate(rest, &self.expected) / expected_energy;
            rest.iter_mut().zip(&self.expected).for_each(|(it, reference)| *it -= reference * gain);
            let channel = self.channel[even].iter_mut().zip(&self.reference_channel);
            channel.for_each(|(bin, reference)| *bin = reference * gain);
        }

        let (noise, remainder) = split(&self.averaged);
        let noise = noise.max(1e-6 * power).max(f32::MIN_POSITIVE);
        let mut signal = 0.0;
        for (rest, even) in self.averaged.chunks_exact(per_pair).zip(symbols.clone().step_by(2)) {
            if remainder > 0.0 {
                let filter = self.filters.of_pilots(pusc, self.reach, remainder / noise);
                filter.add(rest, &mut self.channel[even]);
            }
            let (middle, odd) = self.channel.pair(even);
            signal += pusc.pilots(0).map(|bin| middle[bin].norm_sqr()).sum::<f32>();
            for (even, odd) in middle.iter_mut().zip(odd) {
                (*even, *odd) = (*even * turns[0], *even * turns[1]);
            }
        }
        (signal / (self.averaged.len() / 2) as f32, noise * PILOT_BOOST * PILOT_BOOST)
    }
}

/// Splits the power of what the reference channel leaves of the pilots into noise, and channel if any.
///
/// A channel is nearly a straight line over a cluster, so it shows in the level of the four pilots
/// and not in their bends. Noise shows in both alike.
fn split(rest: &[Complex32]) -> (f32, f32) {
    let (mut level, mut bends) = (0.0, 0.0);
    let clusters = rest.as_chunks().0;
    for [a, b, c, d] in clusters {
        level += (a + b + c + d).norm_sqr() / 4.0;
        bends += (a - b - c + d).norm_sqr() / 8.0 + (a - d + 3.0 * (c - b)).norm_sqr() / 40.0;
    }
    let (count, all) = (clusters.len() as f32, energy(rest) / rest.len() as f32);
    let has_changed = level > bends * (CHANGED * (1.5 / count).sqrt()).exp();
    if has_changed { (bends / count, all - bends / count) } else { (all, 0.0) }
}
