//! The sending half of a SoapySDR radio.

use std::sync::Arc;
use std::time::Instant;

use num_complex::Complex32;
use soapysdr::{Device, ErrorCode, TxStream};

use super::setup::Setup;
use super::shared::Shared;
use super::timeline::Anchor;
use crate::{Error, Sent, Transmitter};

/// Zeros before a burst, while a B2xx switches its amplifier on.
const HEAD: usize = 64;

/// Zeros after a burst: a LimeSDR holds the last sample as a carrier.
const TAIL: usize = 16;

/// A LimeSDR wraps what does not fit an `i16`.
const FULL_SCALE: f32 = 32767.0 / 32768.0;

const WRITE_TIMEOUT_US: i64 = 100_000;

/// More than a burst gives rise to, and few enough that a chatty driver cannot hold us up.
const REPORTS_PER_BURST: usize = 8;

pub(super) struct SoapyTransmitter {
    args: String,
    device: Device,
    stream: Option<TxStream<Complex32>>,
    shared: Arc<Shared>,
    delay: i64,
    round_trip: f64,
    /// The burst as it is written.
    padded: Vec<Complex32>,
    /// The count after the last sample written, and whether the driver still awaits a burst's end.
    written: i64,
    cut_short: bool,
    late_reports: u64,
}

impl SoapyTransmitter {
    pub(super) fn new(
        setup: &Setup,
        stream: Option<TxStream<Complex32>>,
        shared: Arc<Shared>,
    ) -> Self {
        let Setup { settings, preset, .. } = setup;
        let rate = settings.sample_rate;
        Self {
            args: settings.args.clone(),
            device: setup.device.clone(),
            stream,
            shared,
            delay: settings.tx_delay_samples.unwrap_or(preset.tx_delay_samples(rate)).into(),
            round_trip: preset.round_trip_s() * rate,
            padded: Vec::new(),
            written: i64::MIN,
            cut_short: false,
            late_reports: 0,
        }
    }

    fn pad(&mut self, samples: &[Complex32]) {
        let clip =
            |value: f32| if value.is_nan() { 0.0 } else { value.clamp(-FULL_SCALE, FULL_SCALE) };
        self.padded.clear();
        self.padded.resize(HEAD, Complex32::ZERO);
        self.padded.extend(samples.iter().map(|x| Complex32::new(clip(x.re), clip(x.im))));
        self.padded.extend([Complex32::ZERO; TAIL]);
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
        // Every piece has a time and asks for the end: a driver that takes only part drops the flag,
        // and a LimeSDR sends a piece without a time at once.
        let mut write = |samples: &[Complex32], count: i64| match stream.write(
            &[samples],
            Some(anchor.time_ns(count)),
            true,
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

    /// Reports come late, merged or false, so they are only logged.
    fn drain_reports(&mut self) {
        let Some(stream) = &mut self.stream else { return };
        for _ in 0..REPORTS_PER_BURST {
            match stream.read_status(&mut 0, &mut 0, &mut 0, 0).map_err(|error| error.code) {
                Err(ErrorCode::Timeout | ErrorCode::NotSupported) => return,
                Err(ErrorCode::TimeError) => {
                    self.late_reports += 1;
                    if self.late_reports.is_power_of_two() {
                        tracing::warn!(
                            "the driver reports a late burst ({} so far); if that goes on, raise \
                             the lead",
                            self.late_reports
                        );
                    }
                }
                _ => {}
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
        if start > i64::MAX as u64 / 2 {
            return Ok(Sent::Late);
        }
        self.pad(samples);
        let first = start as i64 - self.delay - HEAD as i64;
        let shared = self.shared.clone();
        let turn = shared.take_turn();
        let Some(anchor) = self.admit(start, first) else { return Ok(Sent::Late) };
        let is_whole = self.write(anchor, first)?;
        drop(turn);
        self.drain_reports();
        if !is_whole {
            return Ok(Sent::Late);
        }
        self.advance(start + samples.len() as u64);
        Ok(Sent::OnTime)
    }

    fn advance(&mut self, mark: u64) {
        self.shared.advance(mark, false);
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
