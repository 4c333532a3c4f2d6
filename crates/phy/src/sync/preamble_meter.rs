//! Measures the preambles of a roaming mobile's neighbours, which all lie in the frame's first symbol.

use hoplab_wire::{Cell, CellLevel, Fft, FrameNumber, Preamble};
use num_complex::Complex32;

use super::delay_profile::{DelayProfile, DelayProfiler};
use super::preamble::ReferenceSymbol;
use crate::dsp::decibels;
use crate::ofdm::OfdmDemodulator;
use crate::{FrameClock, Samples};

/// Finds how strong some cells are, and how much later they arrive than a station's own.
pub struct PreambleMeter {
    fft: Fft,
    references: Vec<(Preamble, ReferenceSymbol)>,
    demodulator: OfdmDemodulator,
    profiler: DelayProfiler,
    bins: Vec<Complex32>,
}

impl PreambleMeter {
    /// A meter for samples at this FFT size's rate.
    pub fn new(fft: Fft) -> Self {
        Self {
            fft,
            references: Vec::new(),
            demodulator: OfdmDemodulator::new(fft),
            profiler: DelayProfiler::new(fft),
            bins: vec![Complex32::ZERO; fft.size()],
        }
    }

    /// The level of each preamble in a downlink zone of the `own` cell. One that was found has the
    /// samples by which it is later than the clock, too.
    pub fn measure(
        &mut self,
        samples: Samples,
        (own, clock, frame): (&Cell, &FrameClock, FrameNumber),
        preambles: &[Preamble],
    ) -> Vec<(CellLevel, Option<f64>)> {
        self.demodulator
            .relearn_dc(samples, &(samples.start..samples.start + samples.data.len() as i64));
        self.demodulator.run(samples, clock.place(frame, own.downlink), 0, &mut self.bins);
        let profiles: Vec<_> = preambles.iter().map(|&preamble| self.sound(preamble)).collect();
        // Other cells in a segment pass for its noise. One noise for all keeps the levels comparable.
        let noise =
            profiles.iter().flatten().map(|profile| profile.noise).fold(f32::INFINITY, f32::min);
        let level = |(&preamble, profile): (&Preamble, Option<DelayProfile>)| {
            let snr_db = profile.map(|profile| decibels(profile.signal / noise));
            (CellLevel { preamble, snr_db }, profile.map(|profile| profile.onset.into()))
        };
        preambles.iter().zip(profiles).map(level).collect()
    }

    fn sound(&mut self, preamble: Preamble) -> Option<DelayProfile> {
        let index =
            self.references.iter().position(|(known, _)| *known == preamble).unwrap_or_else(|| {
                self.references.push((preamble, ReferenceSymbol::preamble(self.fft, preamble)));
                self.references.len() - 1
            });
        self.profiler.sound(&self.references[index].1, &self.bins)
    }
}
