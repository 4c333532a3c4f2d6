//! The settings, which are rounded and refused as the real drivers do it. The shim names them.

use crate::options::{Defect, Options};
use crate::personality::Personality::{B2xx, Lime};
use crate::stream::Direction::{self, Rx};

/// Turns 11.2 Msps into 10.24.
const WRONG_MASTER_CLOCK_HZ: f64 = 30.72e6;

const WIDEST_FILTER_HZ: f64 = 56e6;

/// A list is text with one item a line.
pub(crate) enum Value {
    Number(f64),
    Text(String),
}

pub(crate) struct Controls {
    chains: [Chain; 2],
    clock_source: &'static str,
}

/// One direction's settings.
#[derive(Clone, Copy)]
pub(crate) struct Chain {
    pub(crate) sample_rate: f64,
    pub(crate) frequency_hz: f64,
    bandwidth_hz: Option<f64>,
    gain_db: f64,
    antenna: &'static str,
}

impl Controls {
    pub(crate) fn new(options: &Options) -> Self {
        let chain = |direction| Chain {
            sample_rate: 1e6,
            frequency_hz: 1e9,
            bandwidth_hz: None,
            gain_db: if (options.personality, direction) == (Lime, Rx) { 32.0 } else { 0.0 },
            antenna: options.personality.antennas(direction)[0],
        };
        Self { chains: [Direction::Tx, Rx].map(chain), clock_source: "internal" }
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
            "frequency" => chain.frequency_hz,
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
            ("frequency", Value::Number(hz)) => {
                chain.frequency_hz = limit(hz, personality.frequencies_hz())?;
            }
            ("bandwidth", Value::Number(hz)) => {
                chain.bandwidth_hz = Some(limit(hz, 200e3..=WIDEST_FILTER_HZ)?);
            }
            ("gain", Value::Number(db)) => {
                let (range, step) =
                    (personality.gains_db(direction), personality.gain_step_db(direction));
                chain.gain_db = ((db / step).round() * step).clamp(*range.start(), *range.end());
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
