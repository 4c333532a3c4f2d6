//! The settings, which are rounded and refused as the real drivers do it. The shim names them.

use crate::options::{Defect, Options};
use crate::personality::Personality::{B2xx, Lime};
use crate::stream::Direction::{self, Rx};

/// Turns 11.2 Msps into 10.24.
const WRONG_MASTER_CLOCK_HZ: f64 = 30.72e6;

const WIDEST_FILTER_HZ: f64 = 56e6;

/// A LimeSDR's transmit gain from its `PAD` alone, and what `IAMP` adds on this board. The driver
/// claims 12 dB for every board.
const LIME_PAD_DB: f64 = 52.0;
const LIME_IAMP_DB: f64 = 4.0;

/// Below this transmit gain, a LimeSDR does not hear its own calibration signal.
const LIME_CALIBRATION_DB: f64 = 20.0;

/// A list is text with one item a line.
pub(crate) enum Value {
    Number(f64),
    Text(String),
}

pub(crate) struct Controls {
    chains: [Chain; 2],
    clock_source: &'static str,
    iamp_db: f64,
    /// A station that sets no gain is spared this, since gains change no signal here.
    pub(crate) is_too_weak_to_calibrate: bool,
}

/// One direction's settings.
#[derive(Clone, Copy)]
pub(crate) struct Chain {
    pub(crate) sample_rate: f64,
    oscillator_hz: f64,
    /// The digital mixer's shift, and the tuning argument `OFFSET`.
    mixer_hz: f64,
    offset_hz: f64,
    bandwidth_hz: Option<f64>,
    gain_db: f64,
    antenna: &'static str,
}

impl Chain {
    pub(crate) fn carrier_hz(&self) -> f64 {
        (self.oscillator_hz + self.mixer_hz).round()
    }
}

impl Controls {
    pub(crate) fn new(options: &Options) -> Self {
        let chain = |direction| Chain {
            sample_rate: 1e6,
            oscillator_hz: 1e9,
            mixer_hz: 0.0,
            offset_hz: 0.0,
            bandwidth_hz: None,
            gain_db: if (options.personality, direction) == (Lime, Rx) { 32.0 } else { 0.0 },
            antenna: options.personality.antennas(direction)[0],
        };
        Self {
            chains: [Direction::Tx, Rx].map(chain),
            clock_source: "internal",
            iamp_db: 0.0,
            is_too_weak_to_calibrate: false,
        }
    }

    pub(crate) fn chain(&self, direction: Direction) -> Chain {
        self.chains[direction as usize]
    }

    pub(crate) fn get(&self, options: &Options, key: &str, direction: Direction) -> Option<Value> {
        let (personality, chain) = (options.personality, self.chain(direction));
        let text = |text: &str| Some(Value::Text(text.into()));
        let is_locked =
            self.clock_source == "internal" || options.defect != Some(Defect::NoReference);
        let open_filter = if personality == B2xx { WIDEST_FILTER_HZ } else { chain.sample_rate };
        Some(Value::Number(match key {
            "hardware" => return text(personality.hardware()),
            "speed" => return text(&options.speed.map_or("lockstep".into(), |s| s.to_string())),
            "antenna" => return text(chain.antenna),
            "antennas" => return text(&personality.antennas(direction).join("\n")),
            "clock_source" => {
                return text(if personality == B2xx { self.clock_source } else { "" });
            }
            "clock_sources" => return text(&personality.clock_sources().join("\n")),
            "sensors" => {
                return text(if personality == B2xx { "ref_locked" } else { "clock_locked" });
            }
            "ref_locked" | "clock_locked" => return text(&is_locked.to_string()),
            "has_time" => (options.defect != Some(Defect::NoTime)).into(),
            "master_clock" => master_clock_hz(options).unwrap_or(4.0 * chain.sample_rate),
            "rate" => personality.true_rate(chain.sample_rate),
            "rate_min" => *personality.sample_rates().start(),
            "rate_max" => *personality.sample_rates().end(),
            "frequency" if personality == B2xx => chain.carrier_hz(),
            // LimeSuite leaves the mixer out of the overall frequency.
            "frequency" | "RF" => chain.oscillator_hz,
            "BB" => chain.mixer_hz,
            "IAMP" => self.iamp_db,
            "frequency_min" => *personality.frequencies_hz().start(),
            "frequency_max" => *personality.frequencies_hz().end(),
            "gain" => chain.gain_db,
            "gain_min" => *personality.gains_db(direction).start(),
            "gain_max" => *personality.gains_db(direction).end(),
            "bandwidth" => chain.bandwidth_hz.unwrap_or(open_filter),
            _ => return None,
        }))
    }

    pub(crate) fn set(
        &mut self,
        options: &Options,
        key: &str,
        direction: Direction,
        value: Value,
    ) -> Result<(), String> {
        let (personality, chain) = (options.personality, &mut self.chains[direction as usize]);
        let listed = |names: &[&'static str], name: &str| {
            names.iter().copied().find(|&known| known == name).ok_or(format!("no {key} `{name}`"))
        };
        // UHD takes the nearest value that it can make, and LimeSuite fails.
        let limit = |value: f64, range: std::ops::RangeInclusive<f64>| match personality {
            Lime if !range.contains(&value) => Err(format!("setting the {key} failed")),
            _ => Ok(value.clamp(*range.start(), *range.end())),
        };
        match (key, value) {
            (_, Value::Number(number)) if !number.is_finite() => {
                return Err(format!("the {key} cannot be {number}"));
            }
            ("rate", _) if (personality, options.defect) == (Lime, Some(Defect::Rate)) => {
                return Err("setting the rate failed".into());
            }
            ("rate", Value::Number(rate)) => {
                let rate = limit(rate, personality.sample_rates())?;
                let divided = |clock: f64| clock / (clock / rate).round().max(1.0);
                chain.sample_rate = master_clock_hz(options).map_or(rate, divided);
            }
            ("OFFSET", Value::Number(hz)) => chain.offset_hz = hz,
            ("frequency", Value::Number(hz)) if personality == B2xx => {
                chain.oscillator_hz = limit(hz + chain.offset_hz, personality.frequencies_hz())?;
                chain.mixer_hz = limit(hz, personality.frequencies_hz())? - chain.oscillator_hz;
            }
            ("frequency" | "RF", Value::Number(hz)) => {
                chain.oscillator_hz = limit(hz, personality.frequencies_hz())?;
            }
            ("BB", Value::Number(hz)) => chain.mixer_hz = hz,
            ("IAMP", Value::Number(db)) => self.iamp_db = db.min(LIME_IAMP_DB),
            ("bandwidth", Value::Number(hz)) => {
                chain.bandwidth_hz = Some(limit(hz, 200e3..=WIDEST_FILTER_HZ)?);
            }
            ("gain", Value::Number(db)) => {
                let (range, step) =
                    (personality.gains_db(direction), personality.gain_step_db(direction));
                chain.gain_db = ((db / step).round() * step).clamp(*range.start(), *range.end());
                if (personality, direction) == (Lime, Direction::Tx) {
                    chain.gain_db = chain.gain_db.min(LIME_PAD_DB + LIME_IAMP_DB);
                    self.is_too_weak_to_calibrate = db < LIME_CALIBRATION_DB;
                }
            }
            ("antenna", Value::Text(name)) => {
                chain.antenna = listed(personality.antennas(direction), &name)?;
            }
            ("clock_source", Value::Text(name)) if personality == B2xx => {
                self.clock_source = listed(personality.clock_sources(), &name)?;
            }
            // What a driver does not implement succeeds, and does nothing.
            _ => {}
        }
        Ok(())
    }
}

/// `None` where the driver picks one that suits the rate.
fn master_clock_hz(options: &Options) -> Option<f64> {
    match (options.personality, options.defect) {
        (Lime, _) => None,
        (B2xx, Some(Defect::Rate)) => Some(WRONG_MASTER_CLOCK_HZ),
        (B2xx, _) => options.master_clock_hz,
    }
}
