//! Fits a few tones near DC to a zone, by weighted least squares.
//!
//! The zone is given as the means of blocks of samples. Tones are added one by one, each at the
//! peak of the spectrum of what the others leave, and Gauss-Newton steps then refine them all.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::spurs::Spur;
use crate::ofdm::Transform;

/// The blocks in a symbol without its prefix, and with it.
pub(super) const USEFUL_BLOCKS: usize = 32;
pub(super) const SYMBOL_BLOCKS: usize = 36;
/// The most stations whose leaks are removed from one zone.
const MAX_TONES: usize = 6;
/// A cold start finds no station that is more subcarriers off than this.
pub(super) const MAX_SUBCARRIERS: usize = 7;
/// The power of a tone's image that is expected to be left after the correction of IQ imbalance.
const IMAGE: f64 = 1e-4;
/// The length of the search's transform, over twice that of the longest zone.
const SPECTRUM: usize = 4096;
const GAUSS_NEWTON_STEPS: usize = 3;
/// Noise alone seldom leaves more than this in the two measures of a symbol that hold no data.
const BY_CHANCE: f64 = 5.0;
/// A tone must explain this much energy, in units of the noise on one measure.
const WORTHWHILE: f64 = 10.0;

/// One symbol, from a block of its prefix to the repetition of that block.
pub(super) struct SymbolBlocks {
    pub(super) means: [Complex64; USEFUL_BLOCKS + 1],
    /// The reciprocals of the deviations of a block, of the prefix's mismatch, and of the DC subcarrier.
    weights: [f64; 3],
}

/// A symbol's measures, each scaled to an error of unit power: its blocks, and then the two that
/// hold no data.
type Measures = [Complex64; USEFUL_BLOCKS + 2];

impl SymbolBlocks {
    /// A symbol in whose blocks data and noise together have `power`, and noise alone `noise`.
    pub(super) fn new(power: f64, noise: f64) -> Self {
        let weights =
            [power, 2.0 * noise, USEFUL_BLOCKS as f64 * noise].map(|power| power.sqrt().recip());
        Self { means: [Complex64::ZERO; USEFUL_BLOCKS + 1], weights }
    }

    fn measures(&self, means: &[Complex64; USEFUL_BLOCKS + 1]) -> Measures {
        let [block, mismatch, dc] = self.weights;
        std::array::from_fn(|index| match index {
            ..USEFUL_BLOCKS => means[index] * block,
            USEFUL_BLOCKS => (means[0] - means[USEFUL_BLOCKS]) * mismatch,
            _ => means[..USEFUL_BLOCKS].iter().sum::<Complex64>() * dc,
        })
    }
}

/// A tone that lasts from the start of a zone.
#[derive(Clone, Copy)]
pub(super) struct Tone {
    /// The frequency, in turns a block.
    pub(super) turns: f64,
    /// The number of symbols for which the tone lasts.
    pub(super) symbols: usize,
    /// The complex amplitude halfway through those symbols.
    pub(super) level: Complex64,
    /// The change of that amplitude over them.
    pub(super) slope: Complex64,
    /// The expected power of the error in `level`.
    pub(super) doubt: f64,
    origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// The frequency is known beforehand, so the tone has no slope.
    Known,
    /// The search has found the tone.
    Search,
    /// The tone is the receiver's image of the one before it in the list.
    Image,
}

impl Tone {
    fn new(turns: f64, symbols: usize, origin: Origin) -> Self {
        Self { turns, symbols, level: Complex64::ZERO, slope: Complex64::ZERO, doubt: 0.0, origin }
    }

    /// The measures that a unit `level` would give, or else a unit `slope`.
    fn measures(self, zone: &[SymbolBlocks], of_slope: bool) -> Vec<Measures> {
        let (step, length) =
            (Complex64::cis(TAU * self.turns), (SYMBOL_BLOCKS * self.symbols) as f64);
        let of_symbol = |(symbol, blocks): (usize, &SymbolBlocks)| {
            let first = SYMBOL_BLOCKS * symbol;
            let mut phasor = Complex64::cis(TAU * self.turns * first as f64);
            blocks.measures(&std::array::from_fn(|block| {
                let shape = if of_slope { (first + block) as f64 / length - 0.5 } else { 1.0 };
                let value = phasor * shape;
                phasor *= step;
                value
            }))
        };
        zone[..self.symbols].iter().enumerate().map(of_symbol).collect()
    }
}

pub(super) struct ToneFit {
    forward: Transform,
    spectrum: Vec<Complex32>,
    /// The first is what is left of the receiver's own DC offset, whose frequency is known.
    tones: Vec<Tone>,
    received: Vec<Measures>,
    /// What the tones leave of `received`.
    rest: Vec<Measures>,
    /// How much each symbol's measures that hold no data count, from 0 to 1. While tones are still
    /// missing they disturb these, which would then favour a tone that is a symbol rate off.
    trust: Vec<f64>,
}

impl ToneFit {
    pub(super) fn new() -> Self {
        Self {
            forward: Transform::new(SPECTRUM, rustfft::FftDirection::Forward),
            spectrum: vec![Complex32::ZERO; SPECTRUM],
            tones: Vec::new(),
            received: Vec::new(),
            rest: Vec::new(),
            trust: Vec::new(),
        }
    }

    pub(super) fn tones(&self) -> &[Tone] {
        &self.tones
    }

    /// Finds the tones of a zone, among them any of the `spurs`, and tells whether they are worth
    /// subtracting.
    pub(super) fn run(
        &mut self,
        zone: &[SymbolBlocks],
        own_dc: f64,
        spurs: &[Spur],
        early_stop: Option<usize>,
    ) -> bool {
        self.received.clear();
        self.received.extend(zone.iter().map(|blocks| blocks.measures(&blocks.means)));
        self.rest.clone_from(&self.received);
        self.weigh_symbols();
        let known = std::iter::once(own_dc).chain(spurs.iter().map(|spur| spur.turns));
        self.tones = known.map(|turns| Tone::new(turns, zone.len(), Origin::Known)).collect();
        let mut left = self.solve(zone);
        // The sender of a spur may be silent in this zone.
        let mut least = std::iter::once(0.0).chain(spurs.iter().map(|spur| 0.3 * spur.power));
        self.tones.retain(|tone| Some(tone.level.norm_sqr()) >= least.next());
        if self.tones.len() <= spurs.len() {
            left = self.solve(zone);
        }
        let has_spurs = self.tones.len() > 1;
        for _ in 0..MAX_TONES {
            if is_noise(left, zone) || !self.add_tone(zone, early_stop) {
                break;
            }
            left = clean_energy(&self.rest);
        }
        has_spurs || left < clean_energy(&self.received) - WORTHWHILE
    }

    /// Tries a few new tones, and keeps the one that fits best. Tells whether any was worth keeping.
    fn add_tone(&mut self, zone: &[SymbolBlocks], early_stop: Option<usize>) -> bool {
        let lengths = [Some(zone.len()), early_stop.filter(|&stop| stop < zone.len())];
        let mut candidates: Vec<_> =
            lengths.into_iter().flatten().map(|symbols| self.strongest(&zone[..symbols])).collect();
        // The spectrum hardly shows a second tone that is close to one which has been found.
        let found = self.tones.iter().filter(|tone| tone.origin == Origin::Search);
        let changing = found.max_by(|a, b| a.slope.norm_sqr().total_cmp(&b.slope.norm_sqr()));
        candidates.extend(changing.map(|tone| Tone {
            turns: tone.turns + 0.4 / (SYMBOL_BLOCKS * tone.symbols) as f64,
            ..*tone
        }));

        let (before, left, misfit) = (self.state(), clean_energy(&self.rest), self.misfit());
        let mut best = None;
        for tone in candidates {
            self.tones.push(tone);
            self.solve(zone);
            self.tones.push(Tone::new(tone.turns, tone.symbols, Origin::Image));
            let mut now = left;
            for _ in 0..GAUSS_NEWTON_STEPS {
                self.retune();
                now = self.solve(zone);
            }
            // Data near DC can pass for a weak tone, but never in the measures that hold none.
            let needed = if now < 0.8 * left { WORTHWHILE } else { 6.0 * WORTHWHILE };
            let least =
                best.as_ref().map_or(misfit - needed, |(least, _)| (misfit - needed).min(*least));
            if self.misfit() < least {
                if is_noise(now, zone) {
                    return true;
                }
                best = Some((self.misfit(), self.state()));
            }
            (self.tones, self.rest, self.trust) = before.clone();
        }
        best.map(|(_, state)| (self.tones, self.rest, self.trust) = state).is_some()
    }

    fn state(&self) -> (Vec<Tone>, Vec<Measures>, Vec<f64>) {
        (self.tones.clone(), self.rest.clone(), self.trust.clone())
    }

    /// The energy that the tones leave, each measure counted as far as it is trusted.
    fn misfit(&self) -> f64 {
        let of_symbol = |(rest, trust): (&Measures, &f64)| {
            let blocks: f64 = rest[..USEFUL_BLOCKS].iter().map(Complex64::norm_sqr).sum();
            blocks + clean_energy(std::slice::from_ref(rest)) * trust - BY_CHANCE * trust.ln()
        };
        self.rest.iter().zip(&self.trust).map(of_symbol).sum()
    }

    /// Moves each tone's frequency by the turn that its slope shows, and its image with it.
    fn retune(&mut self) {
        let (own_dc, mut last_turns) = (self.tones[0].turns, 0.0);
        for tone in &mut self.tones {
            let radians = (tone.slope / tone.level).im;
            match tone.origin {
                Origin::Search if radians.is_finite() => {
                    tone.turns +=
                        radians.clamp(-1.5, 1.5) / TAU / (SYMBOL_BLOCKS * tone.symbols) as f64
                }
                Origin::Image => tone.turns = 2.0 * own_dc - last_turns,
                _ => {}
            }
            last_turns = tone.turns;
        }
    }

    /// The tone over all of `zone` that explains most of what is left.
    fn strongest(&mut self, zone: &[SymbolBlocks]) -> Tone {
        self.spectrum.fill(Complex32::ZERO);
        let mut norms = [0.0; 3];
        let rows = self
            .spectrum
            .chunks_exact_mut(SYMBOL_BLOCKS)
            .zip(zone)
            .zip(&self.rest)
            .zip(&self.trust);
        for (((row, blocks), rest), trust) in rows {
            let [block, mismatch, dc] = blocks.weights;
            let narrow = |z: Complex64| Complex32::new(z.re as f32, z.im as f32);
            let [prefix, centre] =
                [rest[USEFUL_BLOCKS] * mismatch, rest[USEFUL_BLOCKS + 1] * dc].map(|z| z * trust);
            for (out, value) in row.iter_mut().zip(&rest[..USEFUL_BLOCKS]) {
                *out = narrow((value * block + centre) / zone[0].weights[0]);
            }
            row[0] += narrow(prefix / zone[0].weights[0]);
            row[USEFUL_BLOCKS] -= narrow(prefix / zone[0].weights[0]);
            let squares = [
                USEFUL_BLOCKS as f64 * block * block,
                mismatch * mismatch * trust,
                dc * dc * trust,
            ];
            norms.iter_mut().zip(squares).for_each(|(norm, square)| *norm += square);
        }
        self.forward.run(&mut self.spectrum);
        // The main lobe of the shortest zone is 38 bins wide, so every second bin will do.
        let reach = (MAX_SUBCARRIERS * SPECTRUM / USEFUL_BLOCKS) as i32;
        let explained = (-reach..=reach).step_by(2).map(|bin| {
            let turns = f64::from(bin) / SPECTRUM as f64;
            let [step, symbol] = [1, USEFUL_BLOCKS]
                .map(|blocks| 2.0 - 2.0 * f64::from(((TAU * turns) as f32 * blocks as f32).cos()));
            let at_dc = if bin == 0 { USEFUL_BLOCKS.pow(2) as f64 } else { symbol / step };
            let power = self.spectrum[bin.rem_euclid(SPECTRUM as i32) as usize].norm_sqr();
            (f64::from(power) / (norms[0] + norms[1] * symbol + norms[2] * at_dc), turns)
        });
        let (_, turns) =
            explained.fold((0.0, 0.0), |best, next| if next.0 > best.0 { next } else { best });
        Tone::new(turns, zone.len(), Origin::Search)
    }

    /// Sets every tone's level and slope, and returns the energy that they leave in the measures
    /// that hold no data.
    fn solve(&mut self, zone: &[SymbolBlocks]) -> f64 {
        // The unknowns: each a tone's index, and whether it is the slope rather than the level.
        let of_tone = |(index, tone): (usize, &Tone)| {
            [Some((index, false)), (tone.origin == Origin::Search).then_some((index, true))]
        };
        let unknowns: Vec<_> = self.tones.iter().enumerate().flat_map(of_tone).flatten().collect();
        let columns: Vec<_> = unknowns
            .iter()
            .map(|&(index, of_slope)| self.tones[index].measures(zone, of_slope))
            .collect();
        let mut rows = vec![vec![Complex64::ZERO; columns.len() + 1]; columns.len()];
        for (row, (column, &(index, of_slope))) in columns.iter().zip(&unknowns).enumerate() {
            for other in row..columns.len() {
                rows[row][other] = dot(&columns[other], column, &self.trust);
                rows[other][row] = rows[row][other].conj();
            }
            rows[row][columns.len()] = dot(&self.received, column, &self.trust);
            // An image is known to be weak. Two tones at one frequency would have no bounds at all.
            let prior = match self.tones[index].origin {
                Origin::Image => (IMAGE * self.tones[index - 1].level.norm_sqr()).recip(),
                _ => 1e-7 * rows[row][row].re,
            };
            rows[row][row] += prior;
            if !of_slope {
                self.tones[index].doubt = rows[row][row].re.recip();
            }
        }
        self.rest.clone_from(&self.received);
        for ((column, (index, of_slope)), amplitude) in
            columns.iter().zip(unknowns).zip(eliminate(rows))
        {
            let parts = self.rest.as_flattened_mut().iter_mut().zip(column.as_flattened());
            parts.for_each(|(rest, part)| *rest -= part * amplitude);
            let tone = &mut self.tones[index];
            *(if of_slope { &mut tone.slope } else { &mut tone.level }) = amplitude;
        }
        self.weigh_symbols();
        clean_energy(&self.rest)
    }

    fn weigh_symbols(&mut self) {
        let trust =
            |rest: &Measures| (BY_CHANCE / clean_energy(std::slice::from_ref(rest))).min(1.0);
        self.trust.clear();
        self.trust.extend(self.rest.iter().map(trust));
    }
}

/// Whether noise explains the energy that is `left` in a zone's measures that hold no data.
fn is_noise(left: f64, zone: &[SymbolBlocks]) -> bool {
    left <= 2.4 * zone.len() as f64 + WORTHWHILE
}

/// The energy of the measures that hold no data.
fn clean_energy(zone: &[Measures]) -> f64 {
    zone.iter().flat_map(|measures| &measures[USEFUL_BLOCKS..]).map(Complex64::norm_sqr).sum()
}

fn dot(a: &[Measures], b: &[Measures], trust: &[f64]) -> Complex64 {
    let sum = |a: &[Complex64], b: &[Complex64]| {
        a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<Complex64>()
    };
    let of_symbol = |((a, b), trust): ((&Measures, &Measures), &f64)| {
        sum(&a[..USEFUL_BLOCKS], b) + sum(&a[USEFUL_BLOCKS..], &b[USEFUL_BLOCKS..]) * trust
    };
    a.iter().zip(b).zip(trust).map(of_symbol).sum()
}

/// Solves [A | b] by Gauss-Jordan elimination. A is positive definite, so it needs no pivoting.
fn eliminate(mut rows: Vec<Vec<Complex64>>) -> Vec<Complex64> {
    for pivot in 0..rows.len() {
        let unit: Vec<_> = rows[pivot].iter().map(|value| value / rows[pivot][pivot]).collect();
        for row in &mut rows {
            let factor = row[pivot];
            row.iter_mut().zip(&unit).for_each(|(value, unit)| *value -= factor * unit);
        }
        rows[pivot] = unit;
    }
    rows.iter().map(|row| row[rows.len()]).collect()
}
