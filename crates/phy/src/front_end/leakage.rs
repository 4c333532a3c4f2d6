//! Finds the carriers that leak from other stations' transmitters, and subtracts them.
//!
//! A station corrects its frequency digitally, so its oscillator's leak is a tone between two
//! subcarriers, from where it spills over the whole band. Ranging turns the station's samples down
//! and leaves the leak, which can then be 35 dB above a subcarrier.
//!
//! The data near such a tone would spoil a plain estimate of it. But data repeat in the cyclic
//! prefix and leave the DC subcarrier empty, and a tone does neither. So each symbol offers two
//! measures of the tones that hold no data, and [`ToneFit`] weighs them accordingly.

use std::f64::consts::{PI, TAU};

use hoplab_wire::Fft;
use num_complex::{Complex32, Complex64};

use super::spurs::SpurTracker;
use super::tone_fit::{MAX_SUBCARRIERS, SYMBOL_BLOCKS, SymbolBlocks, Tone, ToneFit, USEFUL_BLOCKS};
use super::{Residue, ZoneSpan};
use crate::Samples;
use crate::dsp::{mean, rotate};

/// Whatever lies 30 dB under the signal counts as noise, so that no harmless tone is chased.
const FLOOR: f32 = 1e-3;

/// Where nothing leaks, one zone in so many is searched for spurs.
const SPUR_PERIOD: usize = 8;

pub(super) struct LeakageCanceller {
    fft: Fft,
    symbols: Vec<SymbolBlocks>,
    spurs: SpurTracker,
    /// The zones since the spur tracker last saw one.
    skipped: usize,
    fit: ToneFit,
    scratch: Vec<Complex32>,
}

impl LeakageCanceller {
    pub(super) fn new(fft: Fft) -> Self {
        Self {
            fft,
            symbols: Vec::new(),
            spurs: SpurTracker::default(),
            skipped: 0,
            fit: ToneFit::new(),
            scratch: Vec::new(),
        }
    }

    fn block(&self) -> usize {
        self.fft.size() / USEFUL_BLOCKS
    }

    /// The time of a symbol's first block. It lies late in the prefix, after most echoes of the
    /// symbol before, and early enough for its repetition to end before the symbol's edge.
    fn first_block(&self, zone: &ZoneSpan, symbol: usize) -> i64 {
        let into_zone = symbol * self.fft.symbol() + 9 * self.fft.cyclic_prefix() / 16;
        zone.at.start.round() as i64 + into_zone as i64
    }

    /// Looks for leaked carriers in a zone, and tells whether there are any to subtract.
    pub(super) fn find(&mut self, samples: Samples, zone: &ZoneSpan, dc: Complex32) -> bool {
        self.symbols.clear();
        let mut evidence = 0.0;
        for symbol in 0..zone.symbols {
            let Some((blocks, mismatch)) = self.compare_prefix(samples, zone, symbol, dc) else {
                return false;
            };
            self.symbols.push(blocks);
            evidence += mismatch;
        }
        // Noise alone gives a little over 1 for each symbol.
        let count = zone.symbols as f32;
        let has_mismatch = evidence > 1.3 * count + 5.0 * count.sqrt() + 5.0;
        let spurs: Vec<_> = self.spurs.spurs().collect();
        let is_suspect = has_mismatch || !spurs.is_empty();
        self.skipped += 1;
        let is_due = self.skipped >= SPUR_PERIOD || !self.spurs.has_settled();
        if !is_suspect && !is_due {
            return false;
        }
        (0..zone.symbols).for_each(|symbol| self.average_blocks(samples, zone, symbol, dc));
        if is_due {
            self.spurs.learn(&self.symbols);
            self.skipped = 0;
        }
        let own_dc = -zone.at.cfo * self.block() as f64;
        is_suspect && self.fit.run(&self.symbols, own_dc, &spurs, zone.early_stop)
    }

    /// The power that the errors of the tones that were found are expected to leave on subcarriers.
    pub(super) fn residue(&self) -> Residue {
        let tones = self.fit.tones();
        let power = |subcarrier: f64| {
            let share = |tone: &Tone| {
                let angle = PI * (tone.turns * USEFUL_BLOCKS as f64 - subcarrier);
                if angle == 0.0 { 1.0 } else { (angle.sin() / angle).powi(2) }
            };
            tones.iter().map(|tone| tone.doubt * share(tone)).sum::<f64>() * self.fft.size() as f64
        };
        // The slopes are as doubtful as the levels.
        let powers =
            std::array::from_fn(|bin| 2.0 * power(bin as f64 - MAX_SUBCARRIERS as f64) as f32);
        Residue { first_bin: self.fft.size() / 2 - MAX_SUBCARRIERS, powers }
    }

    /// A symbol's powers, and by how much more than noise its prefix differs from its end near DC.
    /// There are none if the samples are missing or have no power.
    fn compare_prefix(
        &self,
        samples: Samples,
        zone: &ZoneSpan,
        symbol: usize,
        dc: Complex32,
    ) -> Option<(SymbolBlocks, f32)> {
        let (start, block, size) = (self.first_block(zone, symbol), self.block(), self.fft.size());
        let [prefix, end] = [0, size as i64].map(|later| samples.part(start + later, block).data);
        let turn = Complex32::cis((-TAU * (zone.at.cfo * size as f64).fract()) as f32);
        let mut differences = prefix.iter().zip(end).map(|(a, b)| (a - dc) - (b - dc) * turn);
        // Steps from sample to sample leave out the tones, which are all slow.
        let mut last = differences.next()?;
        let (mut sum, mut noise) = (last, 0.0);
        for difference in differences {
            noise += (difference - last).norm_sqr();
            (sum, last) = (sum + difference, difference);
        }
        let signal: f32 = prefix.windows(2).map(|pair| (pair[1] - pair[0]).norm_sqr()).sum();
        let (steps, block) = ((block - 1) as f32, block as f32);
        let noise = (noise / (4.0 * steps)).max(FLOOR * signal / (2.0 * steps));
        let power = noise.max(signal / (2.0 * steps));
        let blocks = SymbolBlocks::new((power / block).into(), (noise / block).into());
        let mismatch = sum.norm_sqr() / (2.0 * block * noise);
        (noise.is_normal() && mismatch.is_finite()).then_some((blocks, mismatch))
    }

    /// Fills in the means of a symbol's blocks, at the carrier of its senders.
    fn average_blocks(&mut self, samples: Samples, zone: &ZoneSpan, symbol: usize, dc: Complex32) {
        let (block, cfo) = (self.block(), zone.at.cfo);
        self.scratch.resize(self.fft.size() + block, Complex32::ZERO);
        samples.copy(self.first_block(zone, symbol), dc, &mut self.scratch);
        rotate(&mut self.scratch, 1.0, -cfo * (symbol * self.fft.symbol()) as f64, -cfo);
        for (out, samples) in self.symbols[symbol].means.iter_mut().zip(self.scratch.chunks(block))
        {
            let mean = mean(samples);
            *out = Complex64::new(mean.re.into(), mean.im.into());
        }
    }

    /// Subtracts the tones that were found from the samples, which start at time `start`.
    pub(super) fn subtract(&mut self, start: i64, samples: &mut [Complex32], zone: &ZoneSpan) {
        let (block, origin) = (self.block() as f64, self.first_block(zone, 0));
        for &Tone { turns, symbols, level, slope, .. } in self.fit.tones() {
            // A burst's last edge reaches a little into the next symbol.
            let stop = self.first_block(zone, symbols) - self.fft.cyclic_prefix() as i64 * 7 / 16;
            // After the zone's last symbol, a window may also lie late.
            let spare = if symbols < zone.symbols { 0 } else { self.fft.symbol() as i64 };
            let end = (stop + spare - start).max(0) as usize;
            // A block's mean is the tone at the block's middle, a little weakened.
            let per_sample = turns / block;
            let loss = if turns == 0.0 {
                1.0
            } else {
                (PI * turns).sin() / (block * (PI * per_sample).sin())
            };
            let first = (start - origin) as f64 - (block - 1.0) / 2.0;
            let span = block * (SYMBOL_BLOCKS * symbols) as f64;
            let narrow = |z: Complex64| Complex32::new((z.re / loss) as f32, (z.im / loss) as f32);
            let (level, slope) =
                (narrow(level + slope * (first / span - 0.5)), narrow(slope / span));
            self.scratch.clear();
            self.scratch.extend((0..samples.len().min(end)).map(|n| level + slope * n as f32));
            let phase = per_sample * first + zone.at.cfo * (start - origin) as f64;
            rotate(&mut self.scratch, 1.0, phase, per_sample + zone.at.cfo);
            samples.iter_mut().zip(&self.scratch).for_each(|(sample, tone)| *sample -= tone);
        }
    }
}
