//! The cold start: finding any preamble at any time, up to 70 kHz off frequency.
//!
//! A preamble fills every third subcarrier, so it nearly repeats three times. That is cheap to
//! look for at every sample. Each place that shows it is then tried against every series at every
//! half subcarrier of offset, and the best few guesses are put to a coherent test.

use std::f64::consts::TAU;
use std::ops::Range;

use hoplab_wire::{Fft, Preamble};
use num_complex::Complex32;

use crate::dsp::{correlate, decibels, energy, mean, sum_pairs};
use crate::ofdm::{OfdmDemodulator, Samples, SymbolTiming};
use crate::sync::delay_profile::{DelayProfile, DelayProfiler};
use crate::sync::preamble::{ReferenceSymbol, SPACING, comb};

/// Whole subcarriers of offset that are tried, each way.
const MAX_SHIFT: usize = 6;
/// Time is searched in blocks of 1/32 of the useful symbol, so a symbol has 36.
const SYMBOL_BLOCKS: usize = 36;
/// The blocks of a preamble that come again a third of a symbol later.
const REPEATED_BLOCKS: usize = 25;
/// These bound the work when the air is full of something else.
const MAX_PLACES: usize = 10;
const MAX_HIDDEN_PLACES: usize = 3;
const MAX_HYPOTHESES: usize = 6;

/// Two measures of one preamble's SNR differ by less than this by chance.
const CLEARER_DB: f32 = 2.0;

/// A preamble that was found.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Detection {
    /// Which of the 114 preambles it is.
    pub preamble: Preamble,
    /// The time at which the preamble's cyclic prefix starts, by the first path.
    pub start: f64,
    /// The time at which the cyclic prefix starts, by the mean delay of the paths.
    pub centre: f64,
    /// The time at which the cyclic prefix starts, by the first path that is clearly there, however
    /// weak. A tracker follows this.
    pub(crate) onset: f64,
    /// How far the sender's carrier is above the receiver's.
    pub cfo_hz: f64,
    /// The SNR that a data subcarrier from the same station would have.
    pub snr_db: f32,
}

struct Series {
    preamble: Preamble,
    reference: ReferenceSymbol,
    /// Each sign times the next. Comparing neighbours removes the unknown channel and timing.
    changes: Vec<f32>,
}

/// A preamble and a frequency offset that may explain a symbol.
#[derive(Clone, Copy)]
struct Hypothesis {
    score: f32,
    series: usize,
    /// The frequency offset, in subcarriers.
    offset: f64,
}

/// Looks for preambles.
pub struct Search {
    fft: Fft,
    series: Vec<Series>,
    demodulator: OfdmDemodulator,
    profiler: DelayProfiler,
    stretch: Vec<Complex32>,
    /// For each block of `stretch`: how it repeats a third of a symbol later, and its energy.
    products: Vec<Complex32>,
    powers: Vec<f32>,
    bins: Vec<Complex32>,
}

impl Search {
    /// A search over all 114 preambles.
    pub fn new(fft: Fft) -> Self {
        Self::among(fft, Preamble::all())
    }

    /// A search for one preamble, which a louder cell then cannot crowd out of the guesses.
    pub fn only(fft: Fft, preamble: Preamble) -> Self {
        Self::among(fft, std::iter::once(preamble))
    }

    /// A search for some preambles, of which there must be at least one.
    pub fn among(fft: Fft, preambles: impl Iterator<Item = Preamble>) -> Self {
        let series = preambles.map(|preamble| {
            let reference = ReferenceSymbol::preamble(fft, preamble);
            let changes = reference.signs.windows(2).map(|pair| pair[0] * pair[1]).collect();
            Series { preamble, reference, changes }
        });
        Self {
            fft,
            series: series.collect(),
            demodulator: OfdmDemodulator::new(fft),
            profiler: DelayProfiler::new(fft),
            stretch: Vec::new(),
            products: Vec::new(),
            powers: Vec::new(),
            bins: vec![Complex32::ZERO; fft.size()],
        }
    }

    /// How far outside its span [`Self::find`] reads.
    pub fn margin(&self) -> i64 {
        3 * self.fft.symbol() as i64
    }

    /// The preambles that start in about `span`, earliest first. A span should be about a frame.
    pub fn find(&mut self, samples: Samples, span: Range<i64>) -> Vec<Detection> {
        self.demodulator.relearn_dc(samples, &span);
        self.find_loudest(samples, span)
    }

    fn find_loudest(&mut self, samples: Samples, span: Range<i64>) -> Vec<Detection> {
        let mut found: Vec<Detection> = Vec::new();
        for place in self.places(samples, span) {
            for hypothesis in self.hypotheses(samples, place, &[0.0, 0.5]) {
                let preamble = self.series[hypothesis.series].preamble;
                let near =
                    |it: &Detection| (it.start - place).abs() < 2.0 * self.fft.symbol() as f64;
                if !found.iter().any(|it| it.preamble == preamble && near(it)) {
                    found.extend(self.confirm(samples, place, hypothesis));
                }
            }
        }
        found.sort_by(|a, b| a.start.total_cmp(&b.start));
        found
    }

    /// Like [`Self::find`], with a second look for a preamble that something much louder has hidden.
    ///
    /// A loud mobile just before the preamble outweighs it in time, unless each place is judged by its
    /// own power. A loud cell in another segment spills over its subcarriers, unless the symbol is
    /// demodulated at just that cell's frequency, which the cells of one network share.
    pub fn find_beside_louder(&mut self, samples: Samples, span: Range<i64>) -> Vec<Detection> {
        self.demodulator
            .set_dc(quiet_mean(samples.part(span.start, (span.end - span.start) as usize).data));
        let mut found = self.find_loudest(samples, span.clone());
        for place in self.places_at_any_level(&span) {
            let (start, fraction) = self.align_with_prefix(samples, place);
            let hypotheses = self.hypotheses(samples, start, &[fraction]);
            let confirmed = hypotheses.into_iter().find_map(|hypothesis| {
                let at_its_frequency = self.sound(samples, start, hypothesis)?;
                let refined = self.confirm(samples, start, hypothesis);
                let plain = self.detection(start, hypothesis, &at_its_frequency);
                Some(refined.filter(|refined| refined.snr_db > plain.snr_db + 1.0).unwrap_or(plain))
            });
            let Some(new) = confirmed else { continue };
            let is_same = |old: &&mut Detection| {
                old.preamble == new.preamble
                    && (old.start - new.start).abs() < 2.0 * self.fft.symbol() as f64
            };
            match found.iter_mut().find(is_same) {
                Some(old) if new.snr_db > old.snr_db + CLEARER_DB => *old = new,
                Some(_) => {}
                None => found.push(new),
            }
        }
        found.sort_by(|a, b| a.start.total_cmp(&b.start));
        found
    }

    /// The places of the last search at which the signal repeats best, however weak it is there.
    fn places_at_any_level(&self, span: &Range<i64>) -> Vec<f64> {
        let likeness = |at: usize| {
            let repeats = self.products[at..][..REPEATED_BLOCKS].iter().sum::<Complex32>().norm();
            repeats / (self.powers[at..][..SYMBOL_BLOCKS].iter().sum::<f32>() + f32::MIN_POSITIVE)
        };
        let likeness: Vec<_> = (0..self.powers.len() - SYMBOL_BLOCKS).map(likeness).collect();
        let is_peak = |&at: &usize| {
            likeness[at - REPEATED_BLOCKS..at + REPEATED_BLOCKS]
                .iter()
                .all(|&other| other <= likeness[at])
        };
        let mut places: Vec<_> =
            (SYMBOL_BLOCKS..likeness.len() - SYMBOL_BLOCKS).filter(is_peak).collect();
        places.sort_by(|&a, &b| likeness[b].total_cmp(&likeness[a]));
        let (origin, block) = (span.start - self.fft.symbol() as i64, self.fft.size() / 32);
        places
            .iter()
            .take(MAX_HIDDEN_PLACES)
            .map(|at| (origin + (at * block) as i64) as f64)
            .collect()
    }

    /// The start of the loudest symbol near `place`, and its frequency offset as a fraction of a
    /// subcarrier. Both come from its cyclic prefix (van de Beek, Sandell and Börjesson, 1997).
    fn align_with_prefix(&self, samples: Samples, place: f64) -> (f64, f64) {
        let (size, prefix) = (self.fft.size() as i64, self.fft.cyclic_prefix());
        // The middle half of the prefix is clear of shaped edges, and of most echoes.
        let compare = |start: i64| {
            let [early, late] = [0, size]
                .map(|later| samples.part(start + prefix as i64 / 4 + later, prefix / 2).data);
            let product = correlate(late, early);
            (product.norm() / (energy(early) + energy(late) + f32::MIN_POSITIVE), product, start)
        };
        let starts = (-16..=16).map(|step| place as i64 + step * prefix as i64 / 8);
        let (_, product, start) =
            starts.map(compare).max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are starts");
        (start as f64, f64::from(product.arg()) / TAU)
    }

    /// Times that look like the start of a preamble, to within a prefix or so.
    fn places(&mut self, samples: Samples, span: Range<i64>) -> Vec<f64> {
        let (block, lag) = (self.fft.size() / 32, (self.fft.size() + 1) / SPACING);
        let inner =
            SYMBOL_BLOCKS..SYMBOL_BLOCKS + ((span.end - span.start) as usize).div_ceil(block);
        let blocks = inner.end + 2 * SYMBOL_BLOCKS;
        let origin = span.start - self.fft.symbol() as i64;
        self.stretch.resize(blocks * block + lag, Complex32::ZERO);
        samples.copy(origin, self.demodulator.dc(), &mut self.stretch);

        let part = |index: usize, delay: usize| &self.stretch[index * block + delay..][..block];
        let products: Vec<_> =
            (0..blocks).map(|at| correlate(part(at, lag), part(at, 0))).collect();
        let powers: Vec<_> = (0..blocks).map(|at| energy(part(at, 0))).collect();
        let repeats: Vec<f32> = products
            .windows(REPEATED_BLOCKS)
            .map(|run| run.iter().sum::<Complex32>().norm())
            .collect();
        let loudness: Vec<f32> =
            powers.windows(SYMBOL_BLOCKS).map(|run| run.iter().sum()).collect();

        // Noise alone repeats by 1 / sqrt(samples) of its power; this asks for 3.5 times that.
        let chance = 3.5 * ((REPEATED_BLOCKS * block) as f32).sqrt() / self.fft.symbol() as f32;
        let likeness = |at: usize| repeats[at] / loudness[at];
        let is_peak = |at: usize| {
            repeats[at - REPEATED_BLOCKS..at + REPEATED_BLOCKS].iter().all(|&it| it <= repeats[at])
        };
        let mut places: Vec<_> =
            inner.clone().filter(|&at| likeness(at) > chance && is_peak(at)).collect();
        places.sort_by(|&a, &b| (likeness(b) * repeats[b]).total_cmp(&(likeness(a) * repeats[a])));
        places.truncate(MAX_PLACES);
        // Three segments that arrive equally strong fill every subcarrier, and do not repeat.
        let loudest = inner.max_by(|&a, &b| loudness[a].total_cmp(&loudness[b]));
        places.extend(loudest.filter(|&at| places.iter().all(|it| it.abs_diff(at) > 4)));
        (self.products, self.powers) = (products, powers);
        places.into_iter().map(|at| (origin + (at * block) as i64) as f64).collect()
    }

    fn analyse(&mut self, samples: Samples, start: f64, offset: f64) {
        let at = SymbolTiming { start, pitch: 0.0, cfo: offset / self.fft.size() as f64 };
        self.demodulator.run(samples, at, 0, &mut self.bins);
    }

    /// The series and offsets that fit the symbol at `start` best, at these fractions of a
    /// subcarrier.
    fn hypotheses(&mut self, samples: Samples, start: f64, fractions: &[f64]) -> Vec<Hypothesis> {
        let (lowest, carriers) = comb(self.fft);
        let mut hypotheses = Vec::new();
        for &fraction in fractions {
            self.analyse(samples, start, fraction);
            for first in lowest - MAX_SHIFT..lowest + SPACING + MAX_SHIFT {
                let bins = &self.bins[first..][..SPACING * (carriers - 1) + 1];
                let products = bins.windows(SPACING + 1).step_by(SPACING).map(|run| {
                    // The root keeps a spur from outvoting the other carriers.
                    let product = run[SPACING] * run[0].conj();
                    product / (product.l1_norm().sqrt() + f32::MIN_POSITIVE)
                });
                let (re, im): (Vec<f32>, Vec<f32>) = products.map(|it| (it.re, it.im)).unzip();
                for (index, series) in self.series.iter().enumerate() {
                    let shift = first as f64 - series.reference.first_bin as f64;
                    if shift.abs() <= MAX_SHIFT as f64 {
                        let along = |part: &[f32]| sum_pairs(part, &series.changes, |a, b| a * b);
                        let score = along(&re).powi(2) + along(&im).powi(2);
                        hypotheses.push(Hypothesis {
                            score,
                            series: index,
                            offset: shift + fraction,
                        });
                    }
                }
            }
        }
        let best_first = |a: &Hypothesis, b: &Hypothesis| b.score.total_cmp(&a.score);
        hypotheses.select_nth_unstable_by(MAX_HYPOTHESES, best_first);
        hypotheses.truncate(MAX_HYPOTHESES);
        hypotheses.sort_by(best_first);
        hypotheses
    }

    fn sound(
        &mut self,
        samples: Samples,
        start: f64,
        hypothesis: Hypothesis,
    ) -> Option<DelayProfile> {
        self.analyse(samples, start, hypothesis.offset);
        self.profiler.sound(&self.series[hypothesis.series].reference, &self.bins)
    }

    /// The offset near a guess at which the preamble is clearest. A much louder cell on the next
    /// subcarriers spoils the direct measurement of the offset, but makes this one sharp.
    fn climb(
        &mut self,
        samples: Samples,
        start: f64,
        hypothesis: Hypothesis,
    ) -> Option<(Hypothesis, DelayProfile)> {
        let mut best = (hypothesis, self.sound(samples, start, hypothesis)?);
        for step in [0.16, 0.08, 0.04, 0.02, 0.01] {
            for hypothesis in
                [-step, step].map(|step| Hypothesis { offset: best.0.offset + step, ..hypothesis })
            {
                let clearer = self
                    .sound(samples, start, hypothesis)
                    .filter(|it| peak_to_noise(it) > peak_to_noise(&best.1));
                best = clearer.map_or(best, |profile| (hypothesis, profile));
            }
        }
        Some(best)
    }

    /// Tests a guess, and refines its time and frequency.
    fn confirm(
        &mut self,
        samples: Samples,
        place: f64,
        mut hypothesis: Hypothesis,
    ) -> Option<Detection> {
        let rough = place + f64::from(self.sound(samples, place, hypothesis)?.window);
        // Every third subcarrier tells the delay only up to a third of a symbol.
        let third = self.fft.size() as f64 / SPACING as f64;
        let (mut start, mut profile) = [rough - third, rough, rough + third]
            .into_iter()
            .filter_map(|start| Some((start, self.sound(samples, start, hypothesis)?)))
            .max_by(|a, b| a.1.peak.total_cmp(&b.1.peak))?;
        for _ in 0..4 {
            start += f64::from(profile.window);
            let stepped =
                Hypothesis { offset: hypothesis.offset + f64::from(profile.offset), ..hypothesis };
            let is_no_worse =
                |next: &DelayProfile| peak_to_noise(next) > 0.7 * peak_to_noise(&profile);
            (hypothesis, profile) = match self.sound(samples, start, stepped).filter(is_no_worse) {
                Some(next) => (stepped, next),
                None => self.climb(samples, start, hypothesis)?,
            };
        }
        Some(self.detection(start, hypothesis, &profile))
    }

    fn detection(&self, start: f64, hypothesis: Hypothesis, profile: &DelayProfile) -> Detection {
        Detection {
            preamble: self.series[hypothesis.series].preamble,
            start: start + f64::from(profile.first_path),
            centre: start + f64::from(profile.centroid),
            onset: start + f64::from(profile.onset),
            cfo_hz: hypothesis.offset * self.fft.sample_rate() / self.fft.size() as f64,
            snr_db: decibels(profile.signal / profile.noise),
        }
    }
}

fn peak_to_noise(profile: &DelayProfile) -> f32 {
    profile.peak / profile.noise
}

/// The mean of some samples where they are quietest. That of a loud burst would pass for a DC offset.
fn quiet_mean(samples: &[Complex32]) -> Complex32 {
    let (mut sum, mut weights) = (Complex32::ZERO, f32::MIN_POSITIVE);
    for block in samples.chunks_exact(64) {
        let mean = mean(block);
        let weight = (energy(block) / block.len() as f32 - mean.norm_sqr()).recip();
        if weight.is_normal() && weight > 0.0 {
            (sum, weights) = (sum + mean * weight, weights + weight);
        }
    }
    sum / weights
}
