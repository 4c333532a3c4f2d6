//! The sending half of a SoapySDR radio.

use std::sync::Arc;
use std::time::Instant;

use num_complex::Complex32;
use soapysdr::{Device, ErrorCode, TxStream};

use super::guard::Guarded;
use super::setup::Setup;
use super::shared::Shared;
use super::timeline::Anchor;
use crate::{DriverReports, Error, RateChanger, Sent, Transmitter};

/// Zeros before a burst, while a B2xx switches its amplifier on.
const HEAD: usize = 64;

/// Zeros after a burst: a LimeSDR holds the last sample as a carrier.
const TAIL: usize = 16;

/// A burst is heard this near its time, since ranging absorbs no greater error in the delay.
const DELAY_MARGIN: i64 = 256;

/// A LimeSDR wraps what does not fit an `i16`.
const FULL_SCALE: f32 = 32767.0 / 32768.0;

/// Beyond any run, and far from overflowing at any radio's rate.
const LAST_COUNT: u64 = 1 << 52;

const WRITE_TIMEOUT_US: i64 = 100_000;

/// More than a burst gives rise to, and few enough that a chatty driver cannot hold us up.
const REPORTS_PER_BURST: usize = 8;

pub(super) struct SoapyTransmitter {
    args: String,
    device: Device,
    stream: Option<Guarded<TxStream<Complex32>>>,
    shared: Arc<Shared>,
    changer: Option<RateChanger>,
    /// In the station's samples. All other counts here are of the radio's.
    delay: i64,
    round_trip: f64,
    /// The burst as it is written.
    padded: Vec<Complex32>,
    /// The count after the last sample written, and whether the driver still awaits a burst's end.
    written: i64,
    cut_short: bool,
    reports: DriverReports,
    /// A LimeSDR also reports an underrun whenever it is idle.
    counts_underruns: bool,
}

impl SoapyTransmitter {
    pub(super) fn new(
        setup: &Setup,
        stream: Option<Guarded<TxStream<Complex32>>>,
        shared: Arc<Shared>,
    ) -> Self {
        let Setup { settings, preset, .. } = setup;
        let rate = settings.sample_rate;
        let calibration_failed = setup.calibration_failed();
        if calibration_failed {
            tracing::warn!("{}", DriverReports::CALIBRATION_ADVICE);
        }
        Self {
            args: settings.args.clone(),
            device: setup.device.clone(),
            stream,
            shared,
            changer: RateChanger::between(rate, setup.radio_rate, rate),
            delay: settings.tx_delay_samples.unwrap_or(setup.guess_tx_delay()).into(),
            round_trip: preset.round_trip_s() * setup.radio_rate,
            padded: Vec::new(),
            written: i64::MIN,
            cut_short: false,
            reports: DriverReports { calibration_failed, ..DriverReports::default() },
            counts_underruns: !preset.is_lime(),
        }
    }

    /// The radio's count for one of the station's.
    fn radio_count(&self, count: u64) -> u64 {
        self.changer.as_ref().map_or(count, |changer| changer.output_at(count))
    }

    /// Makes `padded` of a burst whose padding starts at the station's count `first`, and returns
    /// the radio's count for it.
    fn prepare(&mut self, first: u64, samples: &[Complex32]) -> i64 {
        let padded = &mut self.padded;
        padded.clear();
        padded.resize(HEAD, Complex32::ZERO);
        padded.extend_from_slice(samples);
        let ringing = self.changer.as_ref().map_or(0, RateChanger::reach);
        padded.resize(padded.len() + ringing + TAIL, Complex32::ZERO);
        let first = self.changer.as_mut().map_or(first, |changer| {
            changer.push(first, padded);
            changer.flush();
            changer.pull_all(padded)
        });
        for value in bytemuck::cast_slice_mut::<_, f32>(padded) {
            *value = if value.is_nan() { 0.0 } else { value.clamp(-FULL_SCALE, FULL_SCALE) };
        }
        first as i64
    }

    /// The anchor to time a burst by, unless it is late. In lockstep the radio itself says so.
    fn admit(&self, start: u64, first: i64) -> Option<Anchor> {
        let state = self.shared.state();
        let earliest = state.timeline.radio_count(Instant::now()) + self.round_trip;
        let in_order = !state.finished && start >= state.mark && first >= self.written;
        let in_time = self.shared.lockstep || first as f64 >= earliest;
        state.timeline.anchor().filter(|_| in_order && in_time)
    }

    /// Tells whether the driver took all of `padded`.
    fn write(&mut self, anchor: Anchor, first: i64) -> Result<bool, Error> {
        let Some(stream) = &mut self.stream else { return Ok(false) };
        let mut write = |samples: &[Complex32], count: i64| match stream.write(
            samples,
            anchor.time_ns(count),
            WRITE_TIMEOUT_US,
        ) {
            Ok(taken) => Ok(taken),
            Err(error) => match error.code {
                ErrorCode::Timeout | ErrorCode::TimeError | ErrorCode::Underflow => Ok(0),
                _ => Err(self.shared.failed("sending", error)),
            },
        };
        // The driver would join this burst to one that it took only in part.
        if self.cut_short && write(&[Complex32::ZERO], self.written)? == 0 {
            return Ok(false);
        }
        self.cut_short = false;
        let mut done = 0;
        while done < self.padded.len() {
            match write(&self.padded[done..], first + done as i64)? {
                0 => return Ok(false),
                taken => done += taken,
            }
            (self.written, self.cut_short) = (first + done as i64, done < self.padded.len());
        }
        Ok(true)
    }

    /// Reports come late, merged or false, so they are counted apart from the bursts.
    fn drain_reports(&mut self) {
        let Some(stream) = &mut self.stream else { return };
        for _ in 0..REPORTS_PER_BURST {
            let (count, what, cure) = match stream.status().map_err(|error| error.code) {
                Err(ErrorCode::Timeout | ErrorCode::NotSupported) => return,
                Err(ErrorCode::TimeError) => {
                    (&mut self.reports.late, "a late burst", "raise phy.lead_us")
                }
                Err(ErrorCode::Underflow) if self.counts_underruns => {
                    (&mut self.reports.underruns, "an underrun", DriverReports::UNDERRUN_CURE)
                }
                _ => continue,
            };
            *count += 1;
            if count.is_power_of_two() {
                tracing::warn!(
                    "the driver reports {what} ({count} so far); if that goes on, {cure}"
                );
            }
        }
    }
}

impl Transmitter for SoapyTransmitter {
    fn send(&mut self, start: u64, samples: &[Complex32]) -> Result<Sent, Error> {
        if self.stream.is_none() {
            let problem = "it was opened for receiving only".into();
            return Err(Error::RadioSetting { args: self.args.clone(), problem });
        }
        let first = start.checked_add_signed(-self.delay - HEAD as i64);
        let Some(first) = first.filter(|&first| first < LAST_COUNT) else { return Ok(Sent::Late) };
        let first = self.prepare(first, samples);
        let span = self.radio_count(start)..self.radio_count(start + samples.len() as u64);
        let shared = self.shared.clone();
        let turn = shared.take_turn();
        let Some(anchor) = self.admit(span.start, first) else { return Ok(Sent::Late) };
        let is_whole = self.write(anchor, first)?;
        if let Some(own_bursts) = &mut shared.state().own_bursts {
            own_bursts.push_back(span.start as i64 - DELAY_MARGIN..span.end as i64 + DELAY_MARGIN);
        }
        drop(turn);
        self.drain_reports();
        if !is_whole {
            return Ok(Sent::Late);
        }
        self.shared.advance(span.end, false);
        Ok(Sent::OnTime)
    }

    fn advance(&mut self, mark: u64) {
        self.shared.advance(self.radio_count(mark), false);
    }

    fn reports(&self) -> DriverReports {
        self.reports
    }

    fn finish(&mut self, ends_run: bool) {
        let _turn = self.shared.take_turn();
        let state = self.shared.state();
        let anchor = state.timeline.anchor().filter(|_| self.shared.lockstep && !state.finished);
        let end_ns = anchor.map(|anchor| anchor.time_ns(state.mark.min(i64::MAX as u64) as i64));
        drop(state);
        if let Some(end_ns) = end_ns {
            let key = if ends_run { "end_run" } else { "finish" };
            if let Err(error) = self.device.write_setting(key, &end_ns.to_string()) {
                tracing::warn!("cannot tell the other stations of the end: {}", error.message);
            }
        }
        self.shared.advance(0, true);
    }
}

impl Drop for SoapyTransmitter {
    fn drop(&mut self) {
        // A receiver that waits for the mark would wait for ever.
        if self.stream.is_some() {
            self.shared.advance(0, true);
        }
    }
}
