//! A burst in a transparent zone, from samples to equalised points.
//!
//! The preamble says nothing of its senders. So each pair of symbols is read twice by its own
//! pilots alone: once to find their delay and frequency, and once with those put right.

use std::f32::consts::TAU;
use std::ops::Range;

use hoplab_fec::Observation;
use hoplab_wire::{Fft, ReceivedSymbols, Slots};
use num_complex::Complex32;

use crate::downlink::equaliser::{PATTERN, pilot_bins};
use crate::downlink::pusc::{DownlinkPusc, PILOT_BOOST};
use crate::harq::SlotContent;
use crate::ofdm::{Grid, OfdmDemodulator, Samples, SymbolTiming};
use crate::relay::amplify;
use crate::relay::paths::PathFinder;

/// Where a relay's paths are looked for, in prefixes after the MR-BS's first. It is nearly always
/// the later, since its signal has come the longer way.
const DELAYS: Range<f32> = -0.75..1.75;
/// Enough paths to place the window, and to tell a frequency error from an echo.
const FEW_PATHS: usize = 6;
/// Enough for several relays with a rough channel each.
const MANY_PATHS: usize = 48;
/// The channel's energy over the noise on one pilot that proves a sender. Noise gets there about
/// once in a million pairs.
const PRESENT: f32 = 22.0;
/// Paths 20 dB under the strongest do not move the window.
const WEAKEST_PATH: f32 = 0.01;
/// Radians in one symbol: an error of 1 kHz.
const MAX_ROTATION: f32 = 0.65;

/// The stream around a downlink, and what its MAP zone showed of the receiver.
pub(crate) struct ZoneContext<'a> {
    pub(crate) samples: Samples<'a>,
    /// The MAP zone's demodulator, which knows the DC offset.
    pub(crate) demodulator: &'a mut OfdmDemodulator,
    /// The first symbol after the preamble.
    pub(crate) at: SymbolTiming,
    /// The noise in one subcarrier, whoever sends.
    pub(crate) noise: f32,
}

/// The noise in a subcarrier: `even`, and `shaped` times the power of its channel.
#[derive(Clone, Copy)]
struct Noise {
    even: f32,
    shaped: f32,
}

pub(crate) struct TransparentReader {
    fft: Fft,
    finder: PathFinder,
    /// One pair of symbols.
    grid: Grid,
    /// The pair's pilots, by rising frequency, over what was sent.
    known: Vec<Complex32>,
    points: Vec<Observation>,
    pilots: Vec<Observation>,
    /// The subcarrier of each point, and its value.
    subcarriers: Vec<(u16, Complex32)>,
}

impl TransparentReader {
    pub(crate) fn new(fft: Fft, pusc: &DownlinkPusc) -> Self {
        let mut grid = Grid::default();
        grid.reset(fft, 2);
        Self {
            fft,
            finder: PathFinder::new(fft, pilot_bins(pusc).collect()),
            grid,
            known: Vec::new(),
            points: Vec::new(),
            pilots: Vec::new(),
            subcarriers: Vec::new(),
        }
    }

    /// What some slots hold, and their points.
    pub(crate) fn points(
        &mut self,
        context: &mut ZoneContext,
        pusc: &DownlinkPusc,
        slots: Slots,
    ) -> (SlotContent, &[Observation]) {
        self.points.clear();
        self.pilots.clear();
        self.subcarriers.clear();
        let (mut is_present, mut surplus, mut promised) = (false, 0.0, 0.0);
        for even in pusc.symbols(slots).step_by(2) {
            let found = self.estimate(context, pusc, even);
            let observe = |symbol: usize, bin: usize| {
                let Some(noise) = found else { return Observation::default() };
                let (y, h) = (self.grid[symbol % 2][bin], self.finder.channel[bin]);
                let weight = 1.0 / (noise.even + noise.shaped * h.norm_sqr());
                Observation { matched: y * h.conj() * weight, snr: h.norm_sqr() * weight }
            };
            for (symbol, bins) in pusc.halves(slots).filter(|(at, _)| at / 2 == even / 2) {
                let bins = bins.iter().map(|&bin| usize::from(bin));
                self.points.extend(bins.clone().map(|bin| observe(symbol, bin)));
                self.subcarriers
                    .extend(bins.clone().map(|bin| (bin as u16, self.grid[symbol % 2][bin])));
                let Some(noise) = found else { continue };
                for bin in bins {
                    surplus +=
                        self.grid[symbol % 2][bin].norm_sqr() - noise.even.min(context.noise);
                    promised += self.finder.channel[bin].norm_sqr();
                }
            }
            for symbol in 0..2 {
                self.pilots.extend(pusc.pilots(symbol).map(|bin| observe(symbol, bin)));
            }
            is_present |= found.is_some();
        }
        // Under half of what the pilots promise, since to drop a real burst is the worse mistake.
        let content = match is_present {
            true if surplus > 0.35 * promised => SlotContent::Data,
            true => SlotContent::Pilots,
            false => SlotContent::Nothing,
        };
        (content, &self.points)
    }

    /// The points that were read last, with each one's subcarrier and value.
    pub(crate) fn signal(&self) -> (&[Observation], Vec<(u16, Complex32)>) {
        (&self.points, self.subcarriers.clone())
    }

    /// What a relay would send on of the slots that were read last.
    pub(crate) fn symbols(&self) -> Option<ReceivedSymbols> {
        amplify::scaled_by_snr(&self.points, &self.pilots, PILOT_BOOST)
    }

    /// Reads a pair of symbols and finds its channel, unless it has no pilots.
    fn estimate(
        &mut self,
        context: &mut ZoneContext,
        pusc: &DownlinkPusc,
        even: usize,
    ) -> Option<Noise> {
        let prefix = self.fft.cyclic_prefix() as f32;
        let delays = DELAYS.start * prefix..DELAYS.end * prefix;
        let mut at = context.at;
        self.load(context, at, (delays.start + delays.end) / 2.0, pusc, even);
        let rotation = self.steady(pusc, &delays);
        self.finder.find(&self.known, &delays, FEW_PATHS);
        let window = self.window()?;

        at.cfo += f64::from(rotation / TAU) / at.pitch;
        self.load(context, at, window, pusc, even);
        let delays = window - 0.75 * prefix..window + 0.75 * prefix;
        self.steady(pusc, &delays);
        let noise = self.finder.find(&self.known, &delays, MANY_PATHS);
        let signal: f32 = self.finder.powers().map(|(channel, _)| channel).sum();
        let by_chance = PRESENT * self.finder.paths.len().div_ceil(2) as f32;
        (noise.is_normal() && signal.is_finite() && signal > by_chance * noise)
            .then(|| self.shape(noise * PILOT_BOOST * PILOT_BOOST, context.noise))
    }

    /// Fills the grid, with the prefix centred on the delay `window`.
    fn load(
        &mut self,
        context: &mut ZoneContext,
        at: SymbolTiming,
        window: f32,
        pusc: &DownlinkPusc,
        even: usize,
    ) {
        context.demodulator.lag = window.into();
        for row in 0..2 {
            context.demodulator.run(context.samples, at, even + row, &mut self.grid[row]);
            pusc.cover.apply(even + row, &mut self.grid[row]);
        }
    }

    /// Takes the pilots from the grid, with the second symbol turned back by `rotation`.
    fn gather(&mut self, pusc: &DownlinkPusc, rotation: f32) {
        let factors = [0.0, -rotation].map(|turn| Complex32::from_polar(1.0 / PILOT_BOOST, turn));
        self.known.clear();
        self.known.extend(pusc.clusters.iter().flat_map(|bin| {
            PATTERN.map(|(place, parity, _)| self.grid[parity][bin + place] * factors[parity])
        }));
    }

    /// Undoes the turn of the carrier from the first symbol to the second, and returns it.
    ///
    /// A cluster's inner pilots are in one symbol and its outer ones in the other, around the same
    /// subcarrier. An echo at 1/14 of a symbol also sets them apart, so a turn is believed only if
    /// it makes the channel simpler.
    fn steady(&mut self, pusc: &DownlinkPusc, delays: &Range<f32>) -> f32 {
        self.gather(pusc, 0.0);
        let unturned = self.finder.find(&self.known, delays, FEW_PATHS);
        let Some(strongest) = self.finder.paths.first() else { return 0.0 };
        let slope = TAU * strongest.delay / self.fft.size() as f32;
        let level = PATTERN.map(|(place, ..)| Complex32::cis(slope * place as f32));
        let turns = self.known.as_chunks::<4>().0.iter().map(|cluster| {
            let [a, b, c, d] = std::array::from_fn(|at| cluster[at] * level[at]);
            (a + d) * (b + c).conj()
        });
        let rotation = turns.sum::<Complex32>().arg().clamp(-MAX_ROTATION, MAX_ROTATION);
        let cost = |noise: f32, paths: usize| noise * (1.0 + 0.05 * paths as f32);
        let unturned = cost(unturned, self.finder.paths.len());
        self.gather(pusc, rotation);
        let turned = self.finder.find(&self.known, delays, FEW_PATHS);
        if cost(turned, self.finder.paths.len()) < unturned {
            let back = Complex32::cis(-rotation);
            self.grid[1].iter_mut().for_each(|bin| *bin *= back);
            return rotation;
        }
        self.gather(pusc, 0.0);
        0.0
    }

    /// The delay on which to centre the prefix, if there are paths. It is the middle of them, but
    /// never so far from the strongest as to leave that outside.
    fn window(&self) -> Option<f32> {
        let strongest = self.finder.paths.first()?;
        let paths =
            self.finder.paths.iter().filter(|it| it.power >= WEAKEST_PATH * strongest.power);
        let delays = paths.map(|path| path.delay);
        let middle = (delays.clone().reduce(f32::min)? + delays.reduce(f32::max)?) / 2.0;
        let reach = 0.45 * self.fft.cyclic_prefix() as f32;
        Some(middle.clamp(strongest.delay - reach, strongest.delay + reach))
    }

    /// Noise beyond the receiver's `own` was amplified by a sender. It has the shape of the channel
    /// if that sender is alone, and hardly so beside another, so the pilots are asked how far.
    fn shape(&self, noise: f32, own: f32) -> Noise {
        let (powers, count) = (self.finder.powers(), self.known.len() as f32);
        let signal = powers.clone().map(|(channel, _)| channel).sum::<f32>() / count;
        let (mut together, mut spread) = (0.0, f32::MIN_POSITIVE);
        for (channel, rest) in powers {
            let deviation = channel / signal - 1.0;
            together += deviation * rest * PILOT_BOOST * PILOT_BOOST;
            spread += deviation * deviation;
        }
        // A tenth stays even, so that a null is never taken for a clean subcarrier.
        let shaped = (together / spread).min(noise - own).min(0.9 * noise).max(0.0);
        Noise { even: noise - shaped, shaped: shaped / signal }
    }
}
