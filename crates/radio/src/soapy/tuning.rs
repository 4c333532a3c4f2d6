//! The carrier, the oscillator's offset from it, and the analogue filter that must pass both.
//!
//! A direct-conversion radio leaks its oscillator and mirrors the signal about it. With the
//! oscillator beside the channel, and a digital mixer to make up the difference, both fall outside.

use soapysdr::Direction;

use super::preset::Mixer;
use super::setup::{Outcome, Setup, cannot, name};
use crate::resampling::OCCUPIED;

/// For the carrier.
const TOLERANCE: f64 = 1e-6;

/// Of the radio's rate. The oscillator then lies where the radio's decimators reject it.
const DEFAULT_OFFSET: f64 = 0.75;

/// Synthesisers that tune in whole steps miss the offset by some of this part of it.
const OFFSET_TOLERANCE: f64 = 0.25;

impl Setup<'_> {
    pub(super) fn check_frequency(&self, direction: Direction) -> Outcome {
        let (wanted, way) = (self.settings.frequency_hz, name(direction));
        let ranges = self.frequency_ranges(direction)?;
        let rounded = |hertz: f64| (hertz / 1e3).round() / 1e3;
        let spans =
            ranges.iter().map(|&[low, high]| format!("{} to {} MHz", rounded(low), rounded(high)));
        let (spans, megahertz) = (spans.collect::<Vec<_>>().join(", "), wanted / 1e6);
        if ranges.is_empty() {
            Ok(format!("the driver gives no {way} range"))
        } else if ranges.iter().any(|&[low, high]| (low..=high).contains(&wanted)) {
            Ok(format!("{megahertz} MHz is within its {way} range of {spans}"))
        } else {
            Err(format!("{megahertz} MHz is outside its {way} range of {spans}"))
        }
    }

    fn frequency_ranges(&self, direction: Direction) -> Result<Vec<[f64; 2]>, String> {
        if let Some(range) = self.preset.frequency_range_hz(&self.hardware) {
            return Ok(vec![range]);
        }
        let ranges = self.device.frequency_range(direction, 0).map_err(cannot("read its range"))?;
        Ok(ranges.iter().map(|range| [range.minimum, range.maximum]).collect())
    }

    /// The most that the digital mixer can shift the band by. A USRP's runs at the master clock.
    fn mixer_reach_hz(&self) -> f64 {
        match self.device.get_master_clock_rate() {
            Ok(clock) if self.preset.divides_a_master_clock() => (clock - self.radio_rate) / 2.0,
            _ => f64::INFINITY,
        }
    }

    /// Above the channel, or below it at the top of the radio's range. 0 where the radio cannot.
    fn default_offset_hz(&self, direction: Direction) -> f64 {
        let size = (DEFAULT_OFFSET * self.radio_rate).min(self.mixer_reach_hz()).round();
        let is_outside = size >= OCCUPIED * self.settings.sample_rate / 2.0;
        if self.preset.mixer().is_none() || !is_outside {
            return 0.0;
        }
        let ranges = self.frequency_ranges(direction).unwrap_or_default();
        let top = ranges.iter().map(|&[_, high]| high).fold(0.0, f64::max);
        if self.settings.frequency_hz + self.radio_rate + size > top { -size } else { size }
    }

    /// Tunes, and keeps the oscillator's offset in [`Setup::lo_offset_hz`].
    pub(super) fn tune(&mut self, direction: Direction) -> Outcome {
        let range = self.check_frequency(direction)?;
        let offset =
            self.settings.lo_offset_hz.unwrap_or_else(|| self.default_offset_hz(direction));
        self.lo_offset_hz = match self.tune_beside(direction, offset) {
            Ok(()) => offset,
            // Some daughterboards have no oscillator, and none tunes beyond its range.
            Err(problem) if self.settings.lo_offset_hz.is_none() && offset != 0.0 => {
                tracing::info!("the radio's oscillator stays in the channel: {problem}");
                self.tune_beside(direction, 0.0).map(|()| 0.0)?
            }
            Err(problem) => return Err(problem),
        };
        Ok(match self.lo_offset_hz {
            0.0 => range,
            offset => format!("{range}; its oscillator is {:+.3} MHz off", offset / 1e6),
        })
    }

    fn tune_beside(&self, direction: Direction, offset: f64) -> Result<(), String> {
        let (device, wanted) = (&self.device, self.settings.frequency_hz);
        let component = |name| device.component_frequency(direction, 0, name);
        let overall = || device.frequency(direction, 0).map_err(cannot("read the frequency"));
        let refuse = |why: String| {
            format!("it cannot set its oscillator {} MHz off (lo_offset_hz): {why}", offset / 1e6)
        };
        if offset.abs() > self.mixer_reach_hz().max(0.0) {
            let reach = self.mixer_reach_hz().max(0.0) / 1e6;
            return Err(refuse(format!("its master clock allows {reach:.3} MHz")));
        }
        let (carrier, oscillator) = match self.preset.mixer() {
            Some(Mixer::SetApart) => {
                // Tuning the component `RF` would leave out the Mini's choice of port and the
                // sharing of one oscillator, and LimeSuiteNG refuses it.
                device.set_frequency(direction, 0, wanted + offset, ()).map_err(cannot("tune"))?;
                let shifted = device.set_component_frequency(direction, 0, "BB", -offset, ());
                shifted.map_err(|error| refuse(error.message))?;
                // The drivers leave the mixer out of the overall frequency, and differ on its sign.
                let shift = component("BB").map_err(|error| refuse(error.message))?;
                let oscillator = overall()?;
                (oscillator - shift.copysign(offset), oscillator)
            }
            _ if offset == 0.0 => {
                device.set_frequency(direction, 0, wanted, ()).map_err(cannot("tune"))?;
                (overall()?, wanted)
            }
            _ => {
                let arguments = format!("OFFSET={offset}");
                device.set_frequency(direction, 0, wanted, &*arguments).map_err(cannot("tune"))?;
                (overall()?, component("RF").map_err(|error| refuse(error.message))?)
            }
        };
        if (oscillator - wanted - offset).abs()
            > OFFSET_TOLERANCE * offset.abs() + TOLERANCE * wanted
        {
            return Err(refuse(format!("the oscillator is at {} MHz", oscillator / 1e6)));
        }
        if (carrier / wanted - 1.0).abs() <= TOLERANCE {
            return Ok(());
        }
        let missed = format!("it tuned to {} MHz instead of {} MHz", carrier / 1e6, wanted / 1e6);
        Err(if offset == 0.0 { missed } else { refuse(missed) })
    }

    /// The analogue filter is centred on the oscillator, so it comes after [`Setup::tune`].
    pub(super) fn set_bandwidth(&self, direction: Direction) -> Outcome {
        let (rate, way) = (self.settings.sample_rate, name(direction));
        let beside = 2.0 * self.lo_offset_hz.abs();
        let Some(wanted) = self.preset.bandwidth_hz(rate + beside) else {
            return Ok(format!("the driver's default {way} filter"));
        };
        self.device.set_bandwidth(direction, 0, wanted).map_err(cannot("set the bandwidth"))?;
        let actual = self.device.bandwidth(direction, 0).map_err(cannot("read the bandwidth"))?;
        let state = format!("its {way} filter is {:.2} MHz wide", actual / 1e6);
        if actual >= OCCUPIED * rate + beside {
            return Ok(state);
        }
        Err(state + ", which cuts the signal")
    }
}
