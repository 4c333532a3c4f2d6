//! Timed sample streams: SoapySDR radios, the file device and replay.
//!
//! All times are counts of the station's own samples. A [`Radio`] comes in two halves, so that one
//! thread can receive while another transmits.

mod controls;
mod error;
mod file;
mod replay;
mod resampling;
mod soapy;

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

pub use controls::{Chain, Controls, Gain};
pub use error::Error;
pub use file::{
    Air, AirLink, AirStation, FrontEnd, FrontEndReceiver, FrontEndTransmitter, LinkOffsets,
    WallClock, clear_dead_rings, open_file_device,
};
pub use replay::{open_playback, open_replay};
pub use resampling::RateChanger;
pub use soapy::{
    Arguments, Calibration, Check, FoundRadio, ProbeReport, Reception, RxGain, SoapySettings,
    calibrate, default_lead_us, is_lockstep, is_virtual, least_lead_samples, list_radios,
    open_soapy, probe, quieten_drivers,
};

/// An open device.
pub struct Radio {
    /// What the station hears.
    pub receiver: Box<dyn Receiver>,
    /// What the station says.
    pub transmitter: Box<dyn Transmitter>,
    /// What can be changed while it runs.
    pub controls: Box<dyn Controls>,
    /// Whether samples follow the wall clock, and so do not wait for the station.
    pub paced: bool,
}

/// The receiving half of a radio.
pub trait Receiver: Send {
    /// Blocks until some samples are there, then puts as many as are ready at the front of `buf`.
    /// Returns `None` at the end of the stream, or once the device is told to stop.
    fn read(&mut self, buf: &mut [Complex32]) -> Result<Option<Block>, Error>;

    /// Says that no sample before `sample` is wanted any more. A device that can saves itself the
    /// work, and returns the time at which its stream goes on, which is no later.
    fn skip_to(&mut self, _sample: u64) -> Option<u64> {
        None
    }
}

/// Consecutive samples from one read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// The time of the first. If it is later than the previous block's end, samples were lost.
    pub start: u64,
    /// How many there are.
    pub len: usize,
}

/// The transmitting half of a radio. Its mark is the time before which it sends nothing more.
pub trait Transmitter: Send {
    /// Sends a burst and moves the mark to its end. A burst that starts before the mark is late.
    fn send(&mut self, start: u64, samples: &[Complex32]) -> Result<Sent, Error>;

    /// Promises that nothing more will be sent before `mark`. A lower mark is ignored.
    fn advance(&mut self, mark: u64);

    /// Promises that nothing more will ever be sent. With `ends_run`, the streams of the station's
    /// children end at its mark.
    fn finish(&mut self, ends_run: bool);

    /// What the driver has told of so far.
    fn reports(&self) -> DriverReports {
        DriverReports::default()
    }
}

/// Faults in a radio that spoil bursts which it took in time. They look like errors of the channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DriverReports {
    /// Reports of a burst that reached the radio after its time. Drivers merge and repeat them.
    pub late: u64,
    /// Bursts during which the radio ran out of samples.
    pub underruns: u64,
    /// A LimeSDR could not calibrate its mixers.
    pub calibration_failed: bool,
}

impl DriverReports {
    const UNDERRUN_CURE: &str = "raise phy.lead_us, or lower the rate with phy.clock_divider";

    const CALIBRATION_ADVICE: &str = "the LimeSDR failed to calibrate itself, so it leaks its \
        oscillator and mirrors its signal; that happens at a low gain, so add attenuation and \
        raise tx_gain_db";

    /// A warning for each kind of fault that there was.
    pub fn warnings(&self) -> Vec<String> {
        let Self { late, underruns, calibration_failed } = *self;
        let spoilt = |count: u64, what: &str, cure: &str| {
            (count > 0).then(|| {
                format!(
                    "its driver reported {what} ({count}), which look like channel errors; {cure}"
                )
            })
        };
        let warnings = [
            calibration_failed.then(|| Self::CALIBRATION_ADVICE.into()),
            spoilt(late, "late bursts", "raise phy.lead_us"),
            spoilt(underruns, "underruns", Self::UNDERRUN_CURE),
        ];
        warnings.into_iter().flatten().collect()
    }
}

/// What became of a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sent {
    /// It goes on the air.
    OnTime,
    /// It missed its time and was dropped whole.
    Late,
}
