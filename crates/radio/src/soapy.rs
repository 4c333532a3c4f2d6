//! Radios behind SoapySDR.
//!
//! The receive timestamps are the clock: the [`timeline`] turns them into the station's count, and
//! a burst's count back into the radio's time. A radio that cannot make the station's rate runs at
//! another, and the timeline then counts the radio's samples.
//!
//! This code follows the sources of SoapyUHD and
//! LimeSuite, and is tested through both on mock boards. It has not run on a real radio.

mod arguments;
mod calibrate;
mod controls;
mod driver_log;
mod gain_control;
mod guard;
mod preset;
mod probe;
mod rate;
mod receiver;
mod setup;
mod shared;
mod timeline;
mod transmitter;
mod tuning;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use soapysdr::Direction::{Rx, Tx};

pub use self::arguments::Arguments;
pub use self::calibrate::{Calibration, calibrate};
use self::controls::SoapyControls;
pub use self::driver_log::quieten_drivers;
use self::guard::{Guard, Guarded};
use self::preset::Preset;
pub use self::probe::{Check, FoundRadio, ProbeReport, Reception, list_radios, probe};
use self::receiver::SoapyReceiver;
use self::setup::Setup;
use self::shared::Shared;
use self::transmitter::SoapyTransmitter;
use crate::resampling::Resampled;
use crate::{Error, Radio, RateChanger, Receiver};

/// How to set up a SoapySDR radio. What is `None` comes from the radio's preset, or else stays as
/// the driver left it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SoapySettings {
    /// SoapySDR's device arguments, such as `driver=uhd,serial=31F0A2C`.
    pub args: String,
    /// The station's, in hertz. A radio that cannot make it within 1 ppm is resampled.
    pub sample_rate: f64,
    /// The carrier, in both directions.
    pub frequency_hz: f64,
    /// How far the radio's oscillator is tuned above the carrier.
    pub lo_offset_hz: Option<f64>,
    /// If false, the transmitter is left untouched and every burst is refused.
    pub transmits: bool,
    /// Has no default: a real radio does not send without it.
    pub tx_gain_db: Option<f64>,
    /// Fixed, or automatic.
    pub rx_gain: Option<RxGain>,
    /// The driver's name for the port.
    pub tx_antenna: Option<String>,
    /// The driver's name for the port.
    pub rx_antenna: Option<String>,
    /// The frequency reference, such as `external`.
    pub clock_source: Option<String>,
    /// How much later than its timestamp a burst shows in the receive stream. Bursts are sent that
    /// much earlier. [`calibrate`] measures it.
    pub tx_delay_samples: Option<i32>,
}

/// The receiver's gain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RxGain {
    /// In dB, on the driver's own scale.
    Fixed(f64),
    /// It follows the loudest station that is heard.
    Automatic,
}

/// Opens a radio, reads every setting back, and starts receiving.
///
/// The first 10 ms are discarded, and the count starts at 0 after them. The stream ends when `stop`
/// is set, or at the transmitter's final mark. Bursts must be at least 100 samples apart.
pub fn open_soapy(settings: &SoapySettings, stop: Arc<AtomicBool>) -> Result<Radio, Error> {
    start(&prepare(settings)?, stop)
}

/// The lead that suits the radio which `args` names, judged without looking for it.
pub fn default_lead_us(args: &str) -> u32 {
    Preset::of(&Arguments::parse(args)).lead_us()
}

/// The least lead, in the station's samples, with which the radio that `args` name runs at all.
pub fn least_lead_samples(args: &str) -> u64 {
    if is_lockstep(args) { shared::LOCKSTEP_LEAD } else { 0 }
}

/// Whether `args` name a virtual radio that waits for the others, instead of following the clock.
pub fn is_lockstep(args: &str) -> bool {
    let arguments = Arguments::parse(args);
    arguments.is_virtual() && matches!(arguments.get("lockstep"), Some("1" | "true"))
}

/// Whether `args` name the virtual module, directly or through SoapyRemote.
pub fn is_virtual(args: &str) -> bool {
    Arguments::parse(args).is_virtual()
}

/// Opens the device and applies the settings.
fn prepare(settings: &SoapySettings) -> Result<Setup<'_>, Error> {
    setup::check_gain_is_given(settings).map_err(|problem| settings.refuse(problem))?;
    let mut setup = Setup::open(settings)?;
    let require = |outcome: setup::Outcome| match outcome {
        Ok(state) => {
            tracing::debug!("radio: {state}");
            Ok(())
        }
        Err(problem) => Err(settings.refuse(problem)),
    };
    require(setup.check_hardware_time())?;
    require(setup.set_clock_source())?;
    let directions: &[_] = if settings.transmits { &[Rx, Tx] } else { &[Rx] };
    require(setup.choose_rate(directions))?;
    if let Err(problem) = setup.check_bus() {
        tracing::warn!("the radio will lose samples: {problem}");
    }
    // Tuning may pick another antenna or gain table, so it comes first.
    for &direction in directions {
        require(setup.tune(direction))?;
        require(setup.set_bandwidth(direction))?;
    }
    for step in [Setup::set_antenna, Setup::set_gain] {
        directions.iter().try_for_each(|&direction| require(step(&setup, direction)))?;
    }
    Ok(setup)
}

fn start(setup: &Setup, stop: Arc<AtomicBool>) -> Result<Radio, Error> {
    let Setup { device, preset, settings, .. } = setup;
    let refused = |error: soapysdr::Error| setup::cannot_open(settings, error.message);
    // A LimeSDR calibrates, on first activation, the streams that exist by then.
    let mut rx = device.rx_stream_args(&[0], setup.stream_arguments(Rx)).map_err(refused)?;
    let open_tx = || device.tx_stream_args(&[0], setup.stream_arguments(Tx));
    let mut tx = settings.transmits.then(open_tx).transpose().map_err(refused)?;
    let packet = preset.packet_samples(rx.mtu().map_err(refused)?);
    let guard = Guard::new();
    setup.request_calibration();
    rx.activate(None).map_err(refused)?;
    let rx = Guarded::new(rx, &guard);
    tx.iter_mut().try_for_each(|tx| tx.activate(None)).map_err(refused)?;
    let tx = tx.map(|tx| Guarded::new(tx, &guard));

    let shared = Arc::new(Shared::new(setup));
    let mut receiver = SoapyReceiver::new(setup, rx, packet, shared.clone(), stop);
    receiver.settle().map_err(|error| match error {
        // In lockstep, the virtual radio joins the air only after it is activated.
        Error::RadioLost { cause, .. } if shared.lockstep => setup::cannot_open(settings, cause),
        other => other,
    })?;
    let rate = settings.sample_rate;
    let receiver: Box<dyn Receiver> = match RateChanger::between(setup.radio_rate, rate, rate) {
        Some(changer) => Box::new(Resampled { radio: receiver, changer }),
        None => Box::new(receiver),
    };
    Ok(Radio {
        receiver,
        transmitter: Box::new(SoapyTransmitter::new(setup, tx, shared)),
        controls: Box::new(SoapyControls::new(setup)),
        paced: setup.speed.is_some(),
    })
}

impl SoapySettings {
    fn has_automatic_gain(&self) -> bool {
        self.rx_gain == Some(RxGain::Automatic)
    }

    fn refuse(&self, problem: String) -> Error {
        Error::RadioSetting { args: self.args.clone(), problem }
    }
}
