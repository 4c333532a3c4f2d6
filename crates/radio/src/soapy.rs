//! Radios behind SoapySDR.
//!
//! The receive timestamps are the clock: the [`timeline`] turns them into the station's count, and
//! a burst's count back into the radio's time. This code follows the sources of SoapyUHD and
//! LimeSuite, and is tested on the virtual module. It has not run on a real radio.

mod arguments;
mod calibrate;
mod preset;
mod probe;
mod receiver;
mod setup;
mod shared;
mod timeline;
mod transmitter;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use soapysdr::Direction::{Rx, Tx};

use self::arguments::Arguments;
pub use self::calibrate::{Calibration, calibrate};
use self::preset::Preset;
pub use self::probe::{Check, FoundRadio, ProbeReport, Reception, list_radios, probe};
use self::receiver::SoapyReceiver;
use self::setup::Setup;
use self::shared::Shared;
use self::transmitter::SoapyTransmitter;
use crate::{Error, Radio};

/// How to set up a SoapySDR radio. What is `None` comes from the radio's preset, or else stays as
/// the driver left it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SoapySettings {
    /// SoapySDR's device arguments, such as `driver=uhd,serial=31F0A2C`.
    pub args: String,
    /// In hertz. The radio must make it within 1 ppm.
    pub sample_rate: f64,
    /// The carrier, in both directions.
    pub frequency_hz: f64,
    /// If false, the transmitter is left untouched and every burst is refused.
    pub transmits: bool,
    /// Has no default: a real radio does not send without it.
    pub tx_gain_db: Option<f64>,
    /// On the driver's own scale.
    pub rx_gain_db: Option<f64>,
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

/// Opens a radio, reads every setting back, and starts receiving.
///
/// The first 10 ms are discarded, and the count starts at 0 after them. The stream ends when `stop`
/// is set, or at the transmitter's final mark. Bursts must be at least 80 samples apart.
pub fn open_soapy(settings: &SoapySettings, stop: Arc<AtomicBool>) -> Result<Radio, Error> {
    start(&prepare(settings)?, stop)
}

/// The lead that suits the radio which `args` names, judged without looking for it.
pub fn default_lead_us(args: &str) -> u32 {
    Preset::of(&Arguments::parse(args)).lead_us()
}

/// Whether `args` name the virtual module, directly or through SoapyRemote.
pub fn is_virtual(args: &str) -> bool {
    Arguments::parse(args).is_virtual()
}

/// Opens the device and applies the settings.
fn prepare(settings: &SoapySettings) -> Result<Setup<'_>, Error> {
    setup::check_gain_is_given(settings).map_err(|problem| settings.refuse(problem))?;
    let setup = Setup::open(settings)?;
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
    // One direction's rate may move the other's, so all are set before any is read back.
    for step in [Setup::set_rate, Setup::check_rate] {
        directions.iter().try_for_each(|&direction| require(step(&setup, direction)))?;
    }
    // Tuning may pick another antenna or gain table, so it comes first.
    for step in [Setup::tune, Setup::set_bandwidth, Setup::set_antenna, Setup::set_gain] {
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
    rx.activate(None).map_err(refused)?;
    tx.iter_mut().try_for_each(|tx| tx.activate(None)).map_err(refused)?;

    let shared = Arc::new(Shared::new(settings, setup.speed));
    let mut receiver = SoapyReceiver::new(rx, packet, setup.has_time, shared.clone(), stop);
    receiver.settle().map_err(|error| match error {
        // In lockstep, the virtual radio joins the air only after it is activated.
        Error::RadioLost { cause, .. } if shared.lockstep => setup::cannot_open(settings, cause),
        other => other,
    })?;
    Ok(Radio {
        receiver: Box::new(receiver),
        transmitter: Box::new(SoapyTransmitter::new(setup, tx, shared)),
        paced: setup.speed.is_some(),
    })
}

impl SoapySettings {
    fn refuse(&self, problem: String) -> Error {
        Error::RadioSetting { args: self.args.clone(), problem }
    }
}
