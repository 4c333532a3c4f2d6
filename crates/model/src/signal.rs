//! The strength of a transmission at a receiver.

use std::ops::Range;

/// The SNR of some subcarriers, as a ratio.
#[derive(Clone, Debug, PartialEq)]
pub enum Signal {
    /// The same on all.
    Flat(f32),
    /// Samples of them, in the order of sending, and equally many for each slot.
    Selective(Vec<f32>),
}

impl Signal {
    /// Only noise.
    pub(crate) const NONE: Self = Self::Flat(0.0);

    pub(crate) fn samples(&self) -> &[f32] {
        match self {
            Self::Flat(snr) => std::slice::from_ref(snr),
            Self::Selective(samples) => samples,
        }
    }

    pub(crate) fn mean(&self) -> f32 {
        self.samples().iter().sum::<f32>() / self.samples().len() as f32
    }

    pub(crate) fn scaled(&self, factor: f32) -> Self {
        self.zip(&Self::Flat(factor), |snr, factor| snr * factor)
    }

    /// Of a burst of `slots` slots, the samples of some.
    pub(crate) fn part(&self, part: &Range<usize>, slots: usize) -> &[f32] {
        match self {
            Self::Flat(_) => self.samples(),
            Self::Selective(all) => {
                &all[all.len() * part.start / slots..all.len() * part.end / slots]
            }
        }
    }

    /// Adds up each run of `repetition` slots, in a burst of `slots`.
    pub(crate) fn folded(&self, repetition: usize, slots: usize) -> Self {
        let Self::Selective(all) = self else { return self.scaled(repetition as f32) };
        let width = all.len() / slots;
        let sums = all.chunks_exact(width * repetition).flat_map(|run| {
            (0..width).map(move |at| run.iter().skip(at).step_by(width).sum::<f32>())
        });
        Self::Selective(sums.collect())
    }

    /// Joins the two subcarrier by subcarrier. The shorter is stretched to the longer.
    pub(crate) fn zip(&self, other: &Self, join: impl Fn(f32, f32) -> f32) -> Self {
        if let (Self::Flat(a), Self::Flat(b)) = (self, other) {
            return Self::Flat(join(*a, *b));
        }
        let (a, b) = (self.samples(), other.samples());
        let count = a.len().max(b.len());
        let mut joined = Vec::with_capacity(count);
        // Lengths that divide each other are usual, and need no division for each sample.
        if a.len() == b.len() {
            joined.extend(a.iter().zip(b).map(|(&a, &b)| join(a, b)));
        } else if a.len() > b.len() && a.len().is_multiple_of(b.len()) {
            for (run, &b) in a.chunks_exact(a.len() / b.len()).zip(b) {
                joined.extend(run.iter().map(|&a| join(a, b)));
            }
        } else {
            let sample = |at: usize| join(a[at * a.len() / count], b[at * b.len() / count]);
            joined.extend((0..count).map(sample));
        }
        Self::Selective(joined)
    }
}

/// What comes of several transmissions in one place. Those that say the same add their power, and
/// the others are noise to the strongest.
pub(crate) fn superpose<T: PartialEq>(
    mut sent: impl Iterator<Item = (T, Signal)>,
) -> Option<(T, Signal)> {
    let first = sent.next()?;
    let Some(second) = sent.next() else { return Some(first) };
    let mut all: Vec<_> = [first, second].into_iter().chain(sent).collect();
    all.sort_by(|a, b| a.1.mean().total_cmp(&b.1.mean()));
    let (content, mut wanted) = all.pop()?;
    let mut unwanted = Signal::NONE;
    for (other, signal) in all {
        let sum = if other == content { &mut wanted } else { &mut unwanted };
        *sum = sum.zip(&signal, |a, b| a + b);
    }
    Some((content, wanted.zip(&unwanted, |wanted, unwanted| wanted / (1.0 + unwanted))))
}
