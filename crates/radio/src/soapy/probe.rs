//! Listing radios, and checking one against the settings without transmitting.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use num_complex::Complex32;
use serde::Serialize;
use soapysdr::Direction::{Rx, Tx};

use super::SoapySettings;
use super::calibrate::{clipped_samples, level_dbfs};
use super::setup::{self, Outcome, Setup};
use crate::Error;

const LISTEN_S: f64 = 0.25;

/// Automatic gain has crossed its whole range by then.
const GAIN_SETTLED_S: f64 = 1.0;

/// A radio that SoapySDR found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct FoundRadio {
    /// The driver's name for it.
    pub label: String,
    /// Arguments that select it.
    pub args: String,
    /// All that the driver said.
    pub details: BTreeMap<String, String>,
}

/// How a radio measures up to the settings.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ProbeReport {
    /// The arguments that it was opened with.
    pub args: String,
    /// The driver's name for the hardware.
    pub hardware: String,
    /// The preset that applies to it.
    pub preset: Option<&'static str>,
    /// The lead that suits it.
    pub lead_us: u32,
    /// The TX-to-RX delay that would be assumed.
    pub tx_delay_samples: i32,
    /// What was checked, in order.
    pub checks: Vec<Check>,
    /// Absent if the receiver could not be set up or failed.
    pub reception: Option<Reception>,
}

/// One line of a [`ProbeReport`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Check {
    /// What was checked.
    pub name: &'static str,
    /// Whether a station could run with it.
    pub passed: bool,
    /// What was found.
    pub detail: String,
}

/// What a short receive brought.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Reception {
    /// Samples received.
    pub samples: u64,
    /// Samples missing between them.
    pub lost_samples: u64,
    /// Samples at the converter's full scale.
    pub clipped_samples: u64,
    /// Their mean power.
    pub level_dbfs: f64,
}

/// Finds the radios that match `args`. Unless they name a driver, every installed module searches.
pub fn list_radios(args: &str) -> Result<Vec<FoundRadio>, Error> {
    let describe = |details: BTreeMap<String, String>| {
        let keys = ["driver", "remote", "remote:driver", "type", "remote:type", "serial"];
        let pairs = keys.iter().filter_map(|&key| Some(format!("{key}={}", details.get(key)?)));
        let args = pairs.collect::<Vec<_>>().join(",");
        FoundRadio { label: details.get("label").unwrap_or(&args).clone(), args, details }
    };
    Ok(setup::search(args)?.into_iter().map(|found| describe(found.0)).collect())
}

/// Checks a radio against `settings` and listens briefly. Of the transmitter it sets only the
/// rate, and on a LimeSDR tries a gain that comes before the power amplifier.
///
/// Fails only if the radio cannot be opened: see [`ProbeReport::passed`].
pub fn probe(settings: &SoapySettings) -> Result<ProbeReport, Error> {
    let mut setup = Setup::open(settings)?;
    setup.self_calibrates = false;
    let clock_source = setup.set_clock_source();
    let rx_rate = setup.choose_rate(&[Rx]);
    // The transmitter's rate may move the receiver's, and so comes before the tuning.
    let tx_rate = settings.transmits.then(|| setup.choose_rate(&[Rx, Tx]));
    let rx_rate = match tx_rate {
        Some(Err(_)) if rx_rate.is_ok() => setup.choose_rate(&[Rx]),
        _ => rx_rate,
    };
    let mut checks = vec![
        check("clock source", clock_source),
        check("rx rate", rx_rate),
        check("rx frequency", setup.tune(Rx)),
        check("rx bandwidth", setup.set_bandwidth(Rx)),
        check("rx antenna", setup.set_antenna(Rx)),
        check("rx gain", setup.set_gain(Rx)),
    ];
    let can_listen = checks.iter().all(|check| check.passed);
    checks.push(check("hardware time", setup.check_hardware_time()));
    checks.push(check("bus", setup.check_bus()));
    if let Some(tx_rate) = tx_rate {
        let gain = setup.check_gain(Tx).and_then(|state| {
            let given = setup::check_gain_is_given(settings);
            given.map(|()| state.clone()).map_err(|problem| format!("{state}; {problem}"))
        });
        checks.extend([
            check("tx rate", tx_rate),
            check("tx frequency", setup.check_frequency(Tx)),
            check("tx antenna", setup.check_antenna(Tx)),
            check("tx gain", gain),
        ]);
    }
    let listening = SoapySettings { transmits: false, ..settings.clone() };
    setup.settings = &listening;
    let reception = can_listen.then(|| listen(&setup).map_err(|error| error.to_string()));
    checks.extend(reception.clone().map(|heard| check("reception", heard.and_then(judge))));
    let guess = setup.guess_tx_delay();
    Ok(ProbeReport {
        args: settings.args.clone(),
        hardware: setup.hardware.clone(),
        preset: setup.preset.name(),
        lead_us: setup.preset.lead_us(),
        tx_delay_samples: settings.tx_delay_samples.unwrap_or(guess),
        checks,
        reception: reception.and_then(Result::ok),
    })
}

fn check(name: &'static str, outcome: Outcome) -> Check {
    Check { name, passed: outcome.is_ok(), detail: outcome.unwrap_or_else(|problem| problem) }
}

fn listen(setup: &Setup) -> Result<Reception, Error> {
    let mut radio = super::start(setup, Arc::default())?;
    let mut buf = vec![Complex32::ZERO; 16_384];
    let rate = setup.settings.sample_rate;
    let mut first = 0;
    while setup.settings.has_automatic_gain()
        && (first as f64) < GAIN_SETTLED_S * rate
        && let Some(block) = radio.receiver.read(&mut buf)?
    {
        first = block.start + block.len as u64;
    }
    let (mut end, mut samples, mut clipped, mut energy) = (0, 0, 0, 0.0);
    while (end as f64) < LISTEN_S * rate
        && let Some(block) = radio.receiver.read(&mut buf)?
    {
        let heard = &buf[..block.len];
        energy += f64::from(heard.iter().map(Complex32::norm_sqr).sum::<f32>());
        clipped += clipped_samples(heard) as u64;
        samples += block.len as u64;
        end = block.start + block.len as u64 - first;
    }
    let level_dbfs = level_dbfs(energy / samples.max(1) as f64);
    Ok(Reception { samples, lost_samples: end - samples, clipped_samples: clipped, level_dbfs })
}

fn judge(heard: Reception) -> Outcome {
    let Reception { samples, lost_samples, clipped_samples, level_dbfs } = heard;
    let state = format!(
        "{samples} samples at {level_dbfs:.1} dBFS, {lost_samples} lost, {clipped_samples} clipped"
    );
    if lost_samples > 0 {
        Err(state + "; the host or its link to the radio does not keep up")
    } else if clipped_samples * 1000 > samples {
        Err(state + "; lower the receive gain or add attenuation")
    } else if level_dbfs < -120.0 {
        Err(state + "; not even noise arrives, so raise the receive gain")
    } else {
        Ok(state)
    }
}

impl ProbeReport {
    /// Whether every check passed.
    pub fn passed(&self) -> bool {
        self.checks.iter().all(|check| check.passed)
    }
}

impl fmt::Display for FoundRadio {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.label, self.args)
    }
}

impl fmt::Display for ProbeReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} ({})", self.hardware, self.args)?;
        write!(
            f,
            "\npreset: {}; lead {} us; TX-to-RX delay {} samples",
            self.preset.unwrap_or("none"),
            self.lead_us,
            self.tx_delay_samples
        )?;
        self.checks.iter().try_for_each(|Check { name, passed, detail }| {
            write!(f, "\n  {:<4}  {name:<13}  {detail}", if *passed { "ok" } else { "FAIL" })
        })
    }
}
