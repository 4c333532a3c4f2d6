//! Finding a device and setting it up. A driver ignores what it does not implement and rounds what
//! it cannot make, so every setting is read back.

use std::thread;
use std::time::{Duration, Instant};

use soapysdr::Direction::{self, Rx, Tx};
use soapysdr::{Args, Device, Range};

use super::arguments::Arguments;
use super::driver_log::{self, Message, find_since};
use super::gain_control::GainControl;
use super::preset::Preset;
use super::{RxGain, SoapySettings};
use crate::Error;

/// Drivers round to their gain steps, which are a few dB on the coarsest radios.
const GAIN_TOLERANCE_DB: f64 = 3.0;

/// Both directions at this rate take 45 MB/s, and USB 2 carries little over 30.
const USB_2_RATE: f64 = 7e6;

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
    /// The rate that the radio runs at, once that is chosen.
    pub(super) radio_rate: f64,
    /// How far its oscillator is above the carrier, once it is tuned.
    pub(super) lo_offset_hz: f64,
    /// How it is attached, if its driver's search says.
    medium: String,
    opened_at: Instant,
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
        let opened_at = Instant::now();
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
            None => absent(settings, preset, error.message),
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
            self_calibrates: settings.transmits,
            radio_rate: sample_rate,
            lo_offset_hz: 0.0,
            medium: found.as_ref().and_then(|found| found.get("media")).unwrap_or_default().into(),
            opened_at,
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

    pub(super) fn check_bus(&self) -> Outcome {
        // UHD tells only its log.
        let is_told = |message: &Message| message.text.contains("Operating over USB 2");
        let is_usb_2 = self.medium == "USB 2.0" || find_since(self.opened_at, is_told).is_some();
        match (is_usb_2, self.radio_rate > USB_2_RATE) {
            (false, _) => Ok("no sign of USB 2".into()),
            (true, false) => Ok("USB 2, which phy.clock_divider relieves if need be".into()),
            (true, true) => Err(format!(
                "it is on USB 2, which cannot carry {} Msps; use a USB 3 port and cable, or set \
                 phy.fft = 512 or phy.clock_divider",
                self.radio_rate / 1e6
            )),
        }
    }

    /// In the station's samples.
    pub(super) fn guess_tx_delay(&self) -> i32 {
        let radio_samples = f64::from(self.preset.tx_delay_samples(self.radio_rate));
        (radio_samples * self.settings.sample_rate / self.radio_rate).round() as i32
    }

    /// Comes before the streams are activated.
    pub(super) fn request_calibration(&self) {
        if self.self_calibrates && self.preset.calibrates_on_request() {
            // The least that a LimeSDR calibrates for.
            let width = (self.settings.sample_rate + 2.0 * self.lo_offset_hz.abs()).max(2.5e6);
            for key in ["CALIBRATE_RX", "CALIBRATE_TX"] {
                if let Err(error) = self.device.write_setting(key, &width.to_string()) {
                    tracing::warn!("the radio refuses {key}: {}", error.message);
                }
            }
        }
    }

    /// A LimeSDR's drivers drop the result of a calibration, and only log a failure.
    pub(super) fn calibration_failed(&self) -> bool {
        let is_told =
            |message: &Message| message.is_complaint && message.text.contains("alibration");
        self.preset.is_lime() && find_since(self.opened_at, is_told).is_some()
    }

    /// The antenna to select, if any, once it is known to exist.
    fn antenna(&self, direction: Direction) -> Result<Option<String>, String> {
        let SoapySettings { rx_antenna, tx_antenna, frequency_hz, .. } = self.settings;
        let antennas = self.device.antennas(direction, 0).map_err(cannot("list antennas"))?;
        if let Some(given) = if direction == Rx { rx_antenna } else { tx_antenna } {
            require_listed(&format!("{} antenna", name(direction)), given, &antennas)?;
            return Ok(Some(given.clone()));
        }
        let preset = self.preset.antenna(direction, &self.hardware, *frequency_hz);
        Ok(antennas
            .into_iter()
            .find(|name| preset.is_some_and(|preset| name.eq_ignore_ascii_case(preset))))
    }

    pub(super) fn check_antenna(&self, direction: Direction) -> Outcome {
        let antenna = match self.antenna(direction)? {
            Some(antenna) => antenna,
            None => self.device.antenna(direction, 0).map_err(cannot("read the antenna"))?,
        };
        Ok(format!("{} on `{antenna}`", name(direction)))
    }

    pub(super) fn set_antenna(&self, direction: Direction) -> Outcome {
        let wanted = self.antenna(direction)?;
        if let Some(wanted) = wanted.as_deref() {
            self.device.set_antenna(direction, 0, wanted).map_err(cannot("set the antenna"))?;
        }
        let actual = self.device.antenna(direction, 0).map_err(cannot("read the antenna"))?;
        // A LimeSDR Mini answers `Auto` with the port that it chose.
        match wanted.filter(|wanted| *wanted != actual && wanted != "Auto") {
            Some(wanted) => Err(format!("it selected the antenna `{actual}`, not `{wanted}`")),
            None => Ok(format!("{} on `{actual}`", name(direction))),
        }
    }

    fn gain_range(&self, direction: Direction) -> Result<Range, String> {
        self.device.gain_range(direction, 0).map_err(cannot("read the gain range"))
    }

    /// The gain to start with.
    fn gain_db(&self, direction: Direction, range: &Range) -> Option<f64> {
        let middle = ((range.minimum + range.maximum) / 2.0).round();
        match (direction, self.settings.rx_gain) {
            (Tx, _) => self.settings.tx_gain_db,
            (Rx, Some(RxGain::Fixed(gain_db))) => Some(gain_db),
            (Rx, Some(RxGain::Automatic)) => self.preset.rx_gain_db(range).or(Some(middle)),
            (Rx, None) => self.preset.rx_gain_db(range),
        }
    }

    pub(super) fn gain_control(&self) -> Option<GainControl> {
        let range = self.gain_range(Rx).ok().filter(|_| self.settings.has_automatic_gain())?;
        let gain_db = self.gain_db(Rx, &range)?;
        Some(GainControl::new(gain_db, range.minimum..=range.maximum, self.radio_rate))
    }

    pub(super) fn check_gain(&self, direction: Direction) -> Outcome {
        let range = self.gain_range(direction)?;
        let span =
            format!("its {} range of {} to {} dB", name(direction), range.minimum, range.maximum);
        match self.gain_db(direction, &range) {
            None => Ok(format!("no gain is given, in {span}")),
            Some(gain) if (range.minimum..=range.maximum).contains(&gain) => {
                if direction == Tx {
                    self.check_board_reaches(gain)?;
                }
                Ok(format!("a gain of {gain} dB is within {span}"))
            }
            Some(gain) => Err(format!("a gain of {gain} dB is outside {span}")),
        }
    }

    /// Tries the last element alone, so that the power amplifier stays turned down.
    fn check_board_reaches(&self, tx_gain_db: f64) -> Result<(), String> {
        let uncertain =
            self.preset.uncertain_tx_gain().filter(|&(sure_db, _)| tx_gain_db > sure_db);
        let Some((sure_db, element)) = uncertain else { return Ok(()) };
        let set = |gain_db| self.device.set_gain_element(Tx, 0, element, gain_db);
        let reached =
            set(tx_gain_db - sure_db).and_then(|()| self.device.gain_element(Tx, 0, element));
        let top_db = sure_db + set(0.0).and(reached).map_err(cannot("try the gain"))?;
        if tx_gain_db - top_db <= GAIN_TOLERANCE_DB {
            return Ok(());
        }
        Err(format!(
            "a transmit gain of {tx_gain_db} dB is beyond this board, which ends at {top_db:.0} dB"
        ))
    }

    pub(super) fn set_gain(&self, direction: Direction) -> Outcome {
        let (device, way) = (&self.device, name(direction));
        let range = self.check_gain(direction)?;
        // The radio's own automatic gain would pump with every burst.
        if device.has_gain_mode(direction, 0).unwrap_or(false) {
            device.set_gain_mode(direction, 0, false).map_err(cannot("fix the gain"))?;
        }
        let Some(wanted) = self.gain_db(direction, &self.gain_range(direction)?) else {
            return Ok(range);
        };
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
    driver_log::install();
    let found = soapysdr::enumerate(Arguments::parse(args).to_driver());
    Ok(found
        .map_err(cannot("be searched for"))
        .map_err(refuse)?
        .iter()
        .map(Arguments::from_driver)
        .collect())
}

fn absent(settings: &SoapySettings, preset: Preset, cause: String) -> Error {
    let advice = if cause.contains("make() no match") {
        "SoapySDR has no module for this driver; `SoapySDRUtil --info` lists those it has".into()
    } else {
        let cause: Vec<_> = cause.split_whitespace().collect();
        format!("{} ({})", preset.advice_if_absent(), cause.join(" "))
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

pub(super) fn cannot(action: &str) -> impl Fn(soapysdr::Error) -> String {
    move |error| format!("it cannot {action}: {}", error.message)
}

pub(super) fn name(direction: Direction) -> &'static str {
    if direction == Rx { "receive" } else { "transmit" }
}
