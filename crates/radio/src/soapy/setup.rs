//! Finding a device and setting it up. A driver ignores what it does not implement and rounds what
//! it cannot make, so every setting is read back.

use std::thread;
use std::time::Duration;

use soapysdr::Direction::{self, Rx, Tx};
use soapysdr::{Args, Device};

use super::SoapySettings;
use super::arguments::Arguments;
use super::preset::Preset;
use crate::Error;

/// For the sample rate and the carrier.
const TOLERANCE: f64 = 1e-6;

/// Drivers round to their gain steps, which are a few dB on the coarsest radios.
const GAIN_TOLERANCE_DB: f64 = 3.0;

/// The part of the sample rate that the subcarriers occupy.
const OCCUPIED: f64 = 0.85;

const LOCK_POLL: Duration = Duration::from_millis(50);
const LOCK_POLLS: usize = 60;

/// The state of the radio after a step, or what is wrong, in words.
pub(super) type Outcome = Result<String, String>;

/// An open device, and what is asked of it.
pub(super) struct Setup<'a> {
    pub(super) settings: &'a SoapySettings,
    pub(super) device: Device,
    pub(super) preset: Preset,
    pub(super) hardware: String,
    pub(super) has_time: bool,
    /// The radio's seconds in one of the host's, or `None` in lockstep.
    pub(super) speed: Option<f64>,
    /// Whether a LimeSDR may calibrate itself, for which it runs its transmitter.
    pub(super) self_calibrates: bool,
    arguments: Arguments,
}

impl<'a> Setup<'a> {
    pub(super) fn open(settings: &'a SoapySettings) -> Result<Self, Error> {
        let SoapySettings { sample_rate, frequency_hz, .. } = *settings;
        for (name, value) in [("sample rate", sample_rate), ("frequency", frequency_hz)] {
            if !(value.is_finite() && value > 0.0) {
                return Err(settings.refuse(format!("the {name} must be positive, not {value}")));
            }
        }
        let found = search(&settings.args)?.into_iter().next();
        let mut arguments = Arguments::parse(&settings.args);
        // The preset depends on what was found: `driver=uhd` may be any USRP.
        for key in ["driver", "type", "remote:driver", "remote:type"] {
            if let Some(value) = found.as_ref().and_then(|found| found.0.get(key)) {
                arguments.set_default(key, value);
            }
        }
        let preset = Preset::of(&arguments);
        preset.add_device_arguments(&mut arguments, sample_rate);
        let device = Device::new(arguments.to_driver()).map_err(|error| match found {
            Some(_) => cannot_open(settings, error.message),
            None => absent(settings, error.message),
        })?;

        let mut speed = Some(1.0);
        if arguments.is_virtual() {
            let info = device.hardware_info().map_err(|error| settings.refuse(error.message))?;
            speed = info.get("speed").and_then(|speed| speed.parse().ok());
        }
        Ok(Self {
            settings,
            preset,
            hardware: device.hardware_key().unwrap_or_default(),
            has_time: device.has_hardware_time(None).unwrap_or(false),
            speed,
            self_calibrates: true,
            device,
            arguments,
        })
    }

    pub(super) fn stream_arguments(&self, direction: Direction) -> Args {
        let mut stream = self.preset.stream_arguments(direction, &self.arguments);
        if !self.self_calibrates {
            stream.set_default("skipCal", "true");
        }
        stream.to_driver()
    }

    pub(super) fn check_hardware_time(&self) -> Outcome {
        match (self.has_time, self.settings.transmits) {
            (true, _) => Ok("samples and bursts carry hardware time".into()),
            (false, false) => Ok("no hardware time: good for recording and scanning only".into()),
            (false, true) => {
                Err("it has no hardware time, so it cannot send timed bursts; it can \
                                  still record and scan, with `hoplab record`"
                    .into())
            }
        }
    }

    pub(super) fn set_clock_source(&self) -> Outcome {
        let device = &self.device;
        let Some(wanted) = &self.settings.clock_source else {
            return Ok("the driver's default reference".into());
        };
        let mut sources = device.list_clock_sources().map_err(cannot("list clock sources"))?;
        if sources.is_empty() {
            sources.push("internal".into());
        }
        require_listed("clock source", wanted, &sources)?;
        if sources.len() > 1 {
            device.set_clock_source(wanted.as_str()).map_err(cannot("set the clock source"))?;
            let actual = device.get_clock_source().map_err(cannot("read the clock source"))?;
            if actual != *wanted {
                return Err(format!("its clock source is `{actual}`, not `{wanted}`"));
            }
        }
        let sensors = device.list_sensors().unwrap_or_default();
        if wanted == "internal" || !sensors.iter().any(|sensor| sensor == "ref_locked") {
            return Ok(format!("the {wanted} reference"));
        }
        for _ in 0..LOCK_POLLS {
            if device.read_sensor("ref_locked").map_err(cannot("read `ref_locked`"))? == "true" {
                return Ok(format!("locked to the {wanted} reference"));
            }
            thread::sleep(LOCK_POLL);
        }
        Err(format!("it does not lock to the {wanted} reference; check the 10 MHz signal"))
    }

    pub(super) fn set_rate(&self, direction: Direction) -> Outcome {
        let rate = self.settings.sample_rate;
        let what = format!("{} sample rate of {} Msps", name(direction), rate / 1e6);
        if self.device.num_channels(direction).map_err(cannot("count its channels"))? == 0 {
            return Err(format!("it has no {} channel", name(direction)));
        }
        let set = self.device.set_sample_rate(direction, 0, rate);
        set.map_err(cannot(&format!("make a {what}")))?;
        Ok(format!("asked for a {what}"))
    }

    pub(super) fn check_rate(&self, direction: Direction) -> Outcome {
        let (wanted, way) = (self.settings.sample_rate, name(direction));
        let actual = self.device.sample_rate(direction, 0).map_err(cannot("read the rate"))?;
        if (actual / wanted - 1.0).abs() <= TOLERANCE {
            return Ok(format!("{way} at {:.6} Msps", actual / 1e6));
        }
        let advice = match self.device.get_master_clock_rate() {
            Ok(clock) if clock > 0.0 && clock % wanted > 1.0 => format!(
                "; its master clock of {} MHz is no multiple of that rate (see the argument \
                 `master_clock_rate`)",
                clock / 1e6
            ),
            _ => String::new(),
        };
        let (wanted, actual) = (wanted / 1e6, actual / 1e6);
        Err(format!(
            "it cannot make a {way} sample rate of {wanted} Msps, and gave {actual:.6} Msps{advice}"
        ))
    }

    pub(super) fn check_frequency(&self, direction: Direction) -> Outcome {
        let (wanted, way) = (self.settings.frequency_hz, name(direction));
        let ranges = self.device.frequency_range(direction, 0).map_err(cannot("read its range"))?;
        let spans =
            ranges.iter().map(|r| format!("{} to {} MHz", r.minimum / 1e6, r.maximum / 1e6));
        let (spans, megahertz) = (spans.collect::<Vec<_>>().join(", "), wanted / 1e6);
        if ranges.is_empty() {
            Ok(format!("the driver gives no {way} range"))
        } else if ranges.iter().any(|range| (range.minimum..=range.maximum).contains(&wanted)) {
            Ok(format!("{megahertz} MHz is within its {way} range of {spans}"))
        } else {
            Err(format!("{megahertz} MHz is outside its {way} range of {spans}"))
        }
    }

    pub(super) fn tune(&self, direction: Direction) -> Outcome {
        let range = self.check_frequency(direction)?;
        let wanted = self.settings.frequency_hz;
        self.device.set_frequency(direction, 0, wanted, ()).map_err(cannot("tune"))?;
        let actual = self.device.frequency(direction, 0).map_err(cannot("read the frequency"))?;
        if (actual / wanted - 1.0).abs() <= TOLERANCE {
            return Ok(range);
        }
        Err(format!("it tuned to {} MHz instead of {} MHz", actual / 1e6, wanted / 1e6))
    }

    pub(super) fn set_bandwidth(&self, direction: Direction) -> Outcome {
        let (rate, way) = (self.settings.sample_rate, name(direction));
        let Some(wanted) = self.preset.bandwidth_hz(rate) else {
            return Ok(format!("the driver's default {way} filter"));
        };
        self.device.set_bandwidth(direction, 0, wanted).map_err(cannot("set the bandwidth"))?;
        let actual = self.device.bandwidth(direction, 0).map_err(cannot("read the bandwidth"))?;
        let state = format!("its {way} filter is {:.2} MHz wide", actual / 1e6);
        if actual >= OCCUPIED * rate { Ok(state) } else { Err(state + ", which cuts the signal") }
    }

    /// The antenna to select, if any, once it is known to exist.
    fn antenna(&self, direction: Direction) -> Result<Option<&str>, String> {
        let SoapySettings { rx_antenna, tx_antenna, frequency_hz, .. } = self.settings;
        let antennas = self.device.antennas(direction, 0).map_err(cannot("list antennas"))?;
        if let Some(given) = if direction == Rx { rx_antenna } else { tx_antenna } {
            require_listed(&format!("{} antenna", name(direction)), given, &antennas)?;
            return Ok(Some(given));
        }
        let preset = self.preset.antenna(direction, &self.hardware, *frequency_hz);
        Ok(preset.filter(|preset| antennas.iter().any(|antenna| antenna == preset)))
    }

    pub(super) fn check_antenna(&self, direction: Direction) -> Outcome {
        let antenna = match self.antenna(direction)? {
            Some(antenna) => antenna.to_owned(),
            None => self.device.antenna(direction, 0).map_err(cannot("read the antenna"))?,
        };
        Ok(format!("{} on `{antenna}`", name(direction)))
    }

    pub(super) fn set_antenna(&self, direction: Direction) -> Outcome {
        let wanted = self.antenna(direction)?;
        if let Some(wanted) = wanted {
            self.device.set_antenna(direction, 0, wanted).map_err(cannot("set the antenna"))?;
        }
        let actual = self.device.antenna(direction, 0).map_err(cannot("read the antenna"))?;
        // A LimeSDR Mini answers `Auto` with the port that it chose.
        match wanted.filter(|&wanted| wanted != actual && wanted != "Auto") {
            Some(wanted) => Err(format!("it selected the antenna `{actual}`, not `{wanted}`")),
            None => Ok(format!("{} on `{actual}`", name(direction))),
        }
    }

    fn gain_db(&self, direction: Direction) -> Option<f64> {
        match direction {
            Rx => self.settings.rx_gain_db.or(self.preset.rx_gain_db()),
            Tx => self.settings.tx_gain_db,
        }
    }

    pub(super) fn check_gain(&self, direction: Direction) -> Outcome {
        let range = self.device.gain_range(direction, 0).map_err(cannot("read the gain range"))?;
        let span =
            format!("its {} range of {} to {} dB", name(direction), range.minimum, range.maximum);
        match self.gain_db(direction) {
            None => Ok(format!("no gain is given, in {span}")),
            Some(gain) if (range.minimum..=range.maximum).contains(&gain) => {
                Ok(format!("a gain of {gain} dB is within {span}"))
            }
            Some(gain) => Err(format!("a gain of {gain} dB is outside {span}")),
        }
    }

    pub(super) fn set_gain(&self, direction: Direction) -> Outcome {
        let (device, way) = (&self.device, name(direction));
        let range = self.check_gain(direction)?;
        // Automatic gain would pump with every burst.
        if device.has_gain_mode(direction, 0).unwrap_or(false) {
            device.set_gain_mode(direction, 0, false).map_err(cannot("fix the gain"))?;
        }
        let Some(wanted) = self.gain_db(direction) else { return Ok(range) };
        device.set_gain(direction, 0, wanted).map_err(cannot("set the gain"))?;
        let actual = device.gain(direction, 0).map_err(cannot("read the gain"))?;
        if (actual - wanted).abs() <= GAIN_TOLERANCE_DB {
            return Ok(format!("{range}, and reads back as {actual} dB"));
        }
        Err(format!("it set a {way} gain of {actual} dB instead of {wanted} dB"))
    }
}

/// Needs no device, so that a refusal comes before anything is switched on.
pub(super) fn check_gain_is_given(settings: &SoapySettings) -> Result<(), String> {
    if settings.transmits && settings.tx_gain_db.is_none() && !super::is_virtual(&settings.args) {
        return Err("nothing is sent until a transmit gain is given (`tx_gain_db`)".into());
    }
    Ok(())
}

pub(super) fn search(args: &str) -> Result<Vec<Arguments>, Error> {
    let refuse = |problem| Error::RadioSetting { args: args.escape_debug().to_string(), problem };
    if args.contains('\0') {
        return Err(refuse("its arguments hold a NUL character".into()));
    }
    let found = soapysdr::enumerate(Arguments::parse(args).to_driver());
    Ok(found
        .map_err(cannot("be searched for"))
        .map_err(refuse)?
        .iter()
        .map(Arguments::from_driver)
        .collect())
}

fn absent(settings: &SoapySettings, cause: String) -> Error {
    let advice = if cause.contains("make() no match") {
        "SoapySDR has no module for this driver; `SoapySDRUtil --info` lists those it has".into()
    } else {
        format!(
            "check its cable, firmware and permissions, and that no other program has it ({cause})"
        )
    };
    Error::RadioAbsent { args: settings.args.clone(), advice }
}

/// Real drivers do not say why a device that they found will not open. The virtual one does.
pub(super) fn cannot_open(settings: &SoapySettings, cause: String) -> Error {
    if super::is_virtual(&settings.args) && !cause.contains("busy") {
        return settings.refuse(cause);
    }
    Error::RadioBusy { args: settings.args.clone(), cause }
}

fn require_listed(what: &str, wanted: &str, listed: &[String]) -> Result<(), String> {
    if listed.iter().any(|name| name == wanted) {
        return Ok(());
    }
    Err(format!("it has no {what} `{wanted}`, only: {}", listed.join(", ")))
}

fn cannot(action: &str) -> impl Fn(soapysdr::Error) -> String {
    move |error| format!("it cannot {action}: {}", error.message)
}

fn name(direction: Direction) -> &'static str {
    if direction == Rx { "receive" } else { "transmit" }
}
