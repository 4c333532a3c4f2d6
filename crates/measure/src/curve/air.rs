//! A base station and a mobile with different clocks, and the noisy air between them.

use std::ops::Range;

use hoplab_channel::{Link, Oscillator, Path};
use hoplab_fec::{Code, Mcs, Profile};
use hoplab_phy::{
    DownlinkReceiver, FrameClock, Modulator, NoFaults, SUBCARRIER_POWER, Samples, Search, Tracker,
};
use hoplab_wire::{
    Cell, DownlinkPlan, DownlinkZone, FRAME_TICKS, Fft, FrameNumber, Schedule, UplinkZone,
    ZoneReport,
};
use num_complex::Complex32;

use super::Chance;

pub(super) const FFT: Fft = Fft::N1024;
const BASE: Oscillator = Oscillator { start_s: 0.0, error_ppm: 0.0 };
const MOBILE: Oscillator = Oscillator { start_s: -1.234_567e-3, error_ppm: 5.0 };

/// A cell with no relays and the whole band. Its MAP is in four copies, so that it outlasts the
/// bursts under test.
pub(crate) fn cell(code: Code) -> Cell {
    Cell::standalone(FFT, Profile::new(code, Mcs::Qpsk12, 4).expect("QPSK may be repeated"))
}

pub(super) fn base_clock() -> FrameClock {
    FrameClock::master(FFT, 0)
}

/// The mobile starts cold, and knows only what it receives.
pub(crate) struct Air {
    cell: Cell,
    down: Link,
    up: Link,
    modulator: Modulator,
    search: Search,
    pub(crate) tracker: Option<Tracker>,
    receiver: DownlinkReceiver,
    sent: Vec<Complex32>,
    /// The latest samples, and the time of the first if they were a downlink's.
    pub(crate) heard: Vec<Complex32>,
    pub(crate) heard_from: i64,
}

impl Air {
    pub(crate) fn new(cell: &Cell) -> Self {
        let path = Path { sample_rate: FFT.sample_rate(), frequency_hz: 2.45e9, gain: 1.0 };
        Self {
            cell: cell.clone(),
            down: Link::new(BASE, path, MOBILE),
            up: Link::new(MOBILE, path, BASE),
            modulator: Modulator::new(cell).shaped(),
            search: Search::new(FFT),
            tracker: None,
            receiver: DownlinkReceiver::new(cell),
            sent: Vec::new(),
            heard: Vec::new(),
            heard_from: 0,
        }
    }

    /// What the mobile makes of a downlink zone: nothing until it has found the cell.
    pub(crate) fn downlink(
        &mut self,
        frame: FrameNumber,
        zone: &DownlinkZone,
        plan: &DownlinkPlan,
        chance: &mut Chance,
    ) -> ZoneReport {
        let start = self.modulator.downlink(zone, &base_clock(), frame, &mut self.sent);
        let sent = Samples { start, data: &self.sent };
        let span = match &self.tracker {
            Some(tracker) => span(&tracker.clock(), frame, 0..self.cell.downlink.end()),
            None => mobile_time(start) - 10_000..mobile_time(start) + 46_000,
        };
        let samples = carry(&self.down, sent, span.clone(), &mut self.heard, chance);
        self.heard_from = samples.start;
        if self.tracker.is_none() {
            let found = self.search.find(samples, span);
            self.tracker = found.iter().find(|it| it.preamble == self.cell.preamble).map(|found| {
                let mut tracker = Tracker::new(FFT, found);
                tracker.renumber(FrameNumber(0), frame);
                tracker
            });
        }
        let Some(tracker) = &mut self.tracker else { return ZoneReport::default() };
        let clock = tracker.clock();
        let (measured, report) = self.receiver.receive(samples, &clock, frame, plan, &mut NoFaults);
        tracker.update(frame, &measured);
        report
    }

    /// What reaches the base station of an uplink zone, if the mobile has found the cell. It takes
    /// its clock from an empty downlink zone in the same frame.
    pub(super) fn uplink(
        &mut self,
        frame: FrameNumber,
        zone: &UplinkZone,
        chance: &mut Chance,
    ) -> Option<Samples<'_>> {
        let control = Schedule::default().to_map(&self.cell, frame).emit();
        let beacon = DownlinkZone { map_burst: control, ..DownlinkZone::default() };
        self.downlink(frame, &beacon, &DownlinkPlan::default(), chance);
        let clock = self.tracker.as_ref()?.clock();
        let start = self.modulator.uplink(zone, &clock, frame, &mut self.sent);
        let span = span(&base_clock(), frame, self.cell.uplink.start..FRAME_TICKS);
        Some(carry(&self.up, Samples { start, data: &self.sent }, span, &mut self.heard, chance))
    }
}

fn mobile_time(base_time: i64) -> i64 {
    ((base_time as f64 - MOBILE.start_s * FFT.sample_rate()) * MOBILE.speed()) as i64
}

/// The samples of some ticks of a frame, with a prefix to spare on each side.
fn span(clock: &FrameClock, frame: FrameNumber, ticks: Range<u32>) -> Range<i64> {
    let spare = FFT.cyclic_prefix() as i64;
    clock.time(frame, ticks.start) as i64 - spare..clock.time(frame, ticks.end) as i64 + spare
}

/// What a receiver hears during `span` of its own time.
fn carry<'a>(
    link: &Link,
    sent: Samples,
    span: Range<i64>,
    heard: &'a mut Vec<Complex32>,
    chance: &mut Chance,
) -> Samples<'a> {
    let start = span.start.max(0);
    heard.clear();
    heard.resize(((span.end - span.start) as usize).next_multiple_of(Link::BLOCK), Complex32::ZERO);
    let mut source = Vec::new();
    for (at, block) in (start as u64..).step_by(Link::BLOCK).zip(heard.as_chunks_mut().0) {
        let sample = |time: i64| sent.data.get(usize::try_from(time - sent.start).ok()?).copied();
        source.clear();
        source.extend(link.source_span(at).map(|time| sample(time).unwrap_or_default()));
        link.add(at, &source, block);
    }
    chance.add_noise(heard, SUBCARRIER_POWER);
    Samples { start, data: heard }
}
