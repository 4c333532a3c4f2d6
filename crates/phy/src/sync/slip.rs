//! Finds a parent again whose frames have moved, because samples were lost without notice.
//!
//! The carrier offset is still known, so one matched filter finds the cell's reference symbol
//! anywhere in a frame. That may be a relay amble, which the cold search does not look for.

use hoplab_wire::{Cell, FRAME_TICKS, FrameNumber};
use num_complex::Complex32;
use rustfft::FftDirection::{Forward, Inverse};

use crate::dsp::{energy, mean};
use crate::modulator::downlink_symbols;
use crate::ofdm::Transform;
use crate::sync::preamble::ReferenceSymbol;
use crate::{FrameClock, Samples};

/// The squared correlation with noise is about 1 over the symbol's samples, and at most 14 times that
/// in a frame. This asks for more.
const CHANCE: f32 = 24.0;

/// Looks for one cell's reference symbol.
pub struct SlipSearch {
    cell: Cell,
    /// The symbol without its prefix.
    symbol: Vec<Complex32>,
    forward: Transform,
    inverse: Transform,
}

impl SlipSearch {
    /// A search for a client of `cell`.
    pub fn new(cell: &Cell) -> Self {
        let size = cell.fft.size();
        let mut symbol = vec![Complex32::ZERO; size];
        ReferenceSymbol::of_cell(cell).write(&mut symbol);
        symbol.rotate_left(size / 2);
        Transform::new(size, Inverse).run(&mut symbol);
        let [forward, inverse] =
            [Forward, Inverse].map(|way| Transform::new(Self::length(cell), way));
        Self { cell: cell.clone(), symbol, forward, inverse }
    }

    fn length(cell: &Cell) -> usize {
        (cell.fft.samples(FRAME_TICKS) as usize + cell.fft.size()).next_power_of_two()
    }

    /// How many samples later than `clock` says the cell's zone comes, looking from `frame`'s up to
    /// the next frame's.
    pub fn find(
        &mut self,
        samples: Samples,
        clock: &FrameClock,
        frame: FrameNumber,
    ) -> Option<f64> {
        let (fft, at) = (self.cell.fft, clock.place(frame, self.cell.downlink));
        let (size, frame_samples) = (fft.size(), fft.samples(FRAME_TICKS) as usize);
        let expected = at.start
            + downlink_symbols(&self.cell).0 as f64 * at.pitch
            + fft.cyclic_prefix() as f64;
        let first = expected as i64;
        let mut heard = vec![Complex32::ZERO; Self::length(&self.cell)];
        samples.copy(first, mean(samples.data), &mut heard[..frame_samples + size]);
        let mut energies = vec![0.0f64];
        for sample in &heard[..frame_samples + size] {
            energies.push(energies[energies.len() - 1] + f64::from(sample.norm_sqr()));
        }

        let turned = |(index, value): (usize, &Complex32)| {
            value * Complex32::cis((std::f64::consts::TAU * at.cfo * index as f64) as f32)
        };
        let mut filter: Vec<_> = self.symbol.iter().enumerate().map(turned).collect();
        filter.resize(heard.len(), Complex32::ZERO);
        self.forward.run(&mut filter);
        self.forward.run(&mut heard);
        heard.iter_mut().zip(&filter).for_each(|(bin, weight)| *bin *= weight.conj());
        self.inverse.run(&mut heard);

        // Each place is judged by its own power, since the station's own bursts may be far louder.
        let scale = energy(&self.symbol) * (heard.len() as f32).powi(2) / size as f32;
        let floor = 1e-6 * energies[energies.len() - 1] as f32;
        let likeness = |lag: usize| {
            heard[lag].norm_sqr()
                / (scale * ((energies[lag + size] - energies[lag]) as f32 + floor))
        };
        let (lag, best) = (0..frame_samples)
            .map(|lag| (lag, likeness(lag)))
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        (best > CHANCE).then_some((first + lag as i64) as f64 - expected)
    }
}
