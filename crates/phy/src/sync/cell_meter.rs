//! Measures other cells that send in the same zone as a station's own.

use hoplab_wire::{Cell, FrameNumber};
use num_complex::Complex32;

use crate::dsp::decibels;
use crate::modulator::downlink_symbols;
use crate::ofdm::OfdmDemodulator;
use crate::sync::delay_profile::DelayProfiler;
use crate::sync::preamble::ReferenceSymbol;
use crate::{FrameClock, Samples};

/// Looks for some cells' preambles or relay ambles beside that of a client's own cell.
pub struct CellMeter {
    own: Cell,
    /// The own cell's reference symbol, and then those of the others.
    references: Vec<ReferenceSymbol>,
    demodulator: OfdmDemodulator,
    profiler: DelayProfiler,
    bins: Vec<Complex32>,
}

impl CellMeter {
    /// A meter for a client of `own`. The `others` must have the same downlink zone.
    pub fn new<'a>(own: &'a Cell, others: impl Iterator<Item = &'a Cell>) -> Self {
        Self {
            own: own.clone(),
            references: std::iter::once(own).chain(others).map(ReferenceSymbol::of_cell).collect(),
            demodulator: OfdmDemodulator::new(own.fft),
            profiler: DelayProfiler::new(own.fft),
            bins: vec![Complex32::ZERO; own.fft.size()],
        }
    }

    /// The index of the loudest of the other cells, and its level over the own cell's in dB.
    /// There is none unless the own cell is there, and another is above the noise.
    pub fn loudest(
        &mut self,
        samples: Samples,
        clock: &FrameClock,
        frame: FrameNumber,
    ) -> Option<(usize, f32)> {
        let at = clock.place(frame, self.own.downlink);
        self.demodulator
            .relearn_dc(samples, &(samples.start..samples.start + samples.data.len() as i64));
        self.demodulator.run(samples, at, downlink_symbols(&self.own).0, &mut self.bins);
        let mut profiles =
            self.references.iter().map(|reference| self.profiler.sound(reference, &self.bins));
        let own = profiles.next()??;
        let audible = profiles.enumerate().filter_map(|(index, profile)| {
            profile
                .filter(|profile| profile.signal > profile.noise)
                .map(|profile| (index, profile.signal))
        });
        let (index, signal) = audible.max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((index, decibels(signal / own.signal)))
    }
}
