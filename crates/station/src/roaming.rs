//! What only a roaming mobile receives: any cell while it searches, and its neighbours' preambles.

use std::ops::Range;

use hoplab_phy::{Detection, FrameClock, PreambleMeter, Samples, Scanner};
use hoplab_wire::{Cell, CellLevel, Fft, FoundCell, FrameNumber, Preamble};

pub(crate) struct RoamingReceiver {
    scanner: Scanner,
    meter: PreambleMeter,
    /// The samples by which each cell was last found to be later than the one that is tracked.
    delays: Vec<(Preamble, f64)>,
}

impl RoamingReceiver {
    pub(crate) fn new(fft: Fft) -> Self {
        Self { scanner: Scanner::new(fft), meter: PreambleMeter::new(fft), delays: Vec::new() }
    }

    /// How far outside its span [`Self::search`] reads.
    pub(crate) fn margin(&self) -> i64 {
        self.scanner.margin()
    }

    pub(crate) fn search(
        &mut self,
        samples: Samples,
        span: Range<i64>,
    ) -> (Vec<Detection>, Vec<FoundCell>) {
        self.delays.clear();
        self.scanner.cells(samples, span).into_iter().unzip()
    }

    pub(crate) fn scan(
        &mut self,
        samples: Samples,
        zone: (&Cell, &FrameClock, FrameNumber),
        preambles: &[Preamble],
    ) -> Vec<CellLevel> {
        let measured = self.meter.measure(samples, zone, preambles);
        for &(CellLevel { preamble, .. }, delay) in &measured {
            if let Some(delay) = delay {
                self.delays.retain(|&(known, _)| known != preamble);
                self.delays.push((preamble, delay));
            }
        }
        measured.into_iter().map(|(level, _)| level).collect()
    }

    /// The samples by which the clock must be put back to track another cell.
    pub(crate) fn step_to(&mut self, preamble: Preamble) -> f64 {
        let step = self
            .delays
            .iter()
            .find(|(known, _)| *known == preamble)
            .map_or(0.0, |&(_, delay)| delay);
        self.delays.iter_mut().for_each(|(_, delay)| *delay -= step);
        step
    }
}
