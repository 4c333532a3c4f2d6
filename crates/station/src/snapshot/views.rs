//! Gathers the constellation and the spectrum of one zone, anew each time that the run has doubled.

use hoplab_phy::{Samples, Scope, spectrum};
use hoplab_wire::{Duty, FrameNumber};

use super::View;

pub(super) const POINTS: usize = 1000;
const BINS: usize = 256;
/// The zones whose spectra are averaged.
const ZONES: u32 = 8;
const FIRST_REPEAT_FRAMES: u32 = 100;

#[derive(Default)]
pub(crate) struct Viewer {
    /// The frame in which it was last armed, and how long it waits from then.
    armed: Option<(FrameNumber, u32)>,
    points: usize,
    spectrum: Spectrum,
    view: Option<View>,
}

impl Viewer {
    /// Follows each zone. Without HARQ bursts, one with a MAP gives at least a spectrum.
    pub(crate) fn look(
        &mut self,
        scope: &mut Scope,
        samples: Samples,
        has_map: bool,
        frame: FrameNumber,
        duty: &Duty,
    ) {
        let Some((since, wait)) =
            self.armed.filter(|&(since, wait)| frame < since + wait || self.points < POINTS)
        else {
            let wait = self.armed.map_or(FIRST_REPEAT_FRAMES, |(_, wait)| wait.saturating_mul(2));
            *self = Self { armed: Some((frame, wait)), view: self.view.take(), ..Self::default() };
            return scope.arm(POINTS);
        };
        let points = scope.points().map_or(0, |(_, points)| points.len());
        if points == self.points && !(has_map && self.view.is_none()) {
            return;
        }
        self.points = points;
        if self.spectrum.zones() < ZONES {
            self.spectrum.add(samples);
        }
        // An earlier picture stands until this one is as full.
        if wait == FIRST_REPEAT_FRAMES || self.points == POINTS {
            self.view = Some(View::of(duty, since, scope, &self.spectrum));
        }
    }

    pub(crate) fn finish(self) -> Option<View> {
        self.view
    }
}

/// The sum of some zones' spectra.
#[derive(Default)]
pub(super) struct Spectrum {
    power: Vec<f32>,
    zones: u32,
}

impl Spectrum {
    pub(super) fn add(&mut self, samples: Samples) {
        self.power.resize(BINS, 0.0);
        self.power.iter_mut().zip(spectrum(samples.data, BINS)).for_each(|(sum, bin)| *sum += bin);
        self.zones += 1;
    }

    pub(super) fn zones(&self) -> u32 {
        self.zones
    }
}

impl View {
    pub(super) fn of(duty: &Duty, frame: FrameNumber, scope: &Scope, spectrum: &Spectrum) -> Self {
        let (mcs, points) = scope.points().unzip();
        let points = points.unwrap_or_default().iter();
        let decibels =
            |sum: &f32| (100.0 * (sum / spectrum.zones as f32).max(1e-15).log10()).round() / 10.0;
        Self {
            direction: duty.direction,
            server: duty.cell.server,
            is_access: duty.cell.is_access(),
            frame,
            mcs: mcs.map(|it| it.name().into()),
            points: points.map(|it| [it.re, it.im].map(|part| (1000.0 * part) as i16)).collect(),
            spectrum_db: spectrum.power.iter().map(decibels).collect(),
        }
    }
}
