//! A station's SoapySDR radio, and what it must be told before it sends.

use hoplab_radio::{RxGain, SoapySettings, default_lead_us, is_virtual, least_lead_samples};
use hoplab_wire::StationId;

use crate::error::Result;
use crate::{Flowgraph, Station};

const FILE_DEVICE_LEAD_US: u32 = 1000;

/// A station's radio, as it was written. The file device ignores it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct RadioKeys {
    pub(crate) args: Option<String>,
    pub(crate) host: Option<String>,
    pub(crate) tx_gain_db: Option<f64>,
    pub(crate) max_tx_gain_db: Option<f64>,
    pub(crate) rx_gain: Option<RxGain>,
    pub(crate) lo_offset_hz: Option<f64>,
    pub(crate) tx_antenna: Option<String>,
    pub(crate) rx_antenna: Option<String>,
    pub(crate) clock_source: Option<String>,
    pub(crate) tx_delay_samples: Option<i32>,
}

/// The lead of the slowest radio.
pub(crate) fn default_lead(stations: &[Station]) -> u32 {
    stations
        .iter()
        .filter_map(|station| station.radio.args.as_deref())
        .map(default_lead_us)
        .max()
        .unwrap_or(FILE_DEVICE_LEAD_US)
}

impl Flowgraph {
    /// The same experiment on the file device, with the lead that its radios need.
    pub fn without_radios(mut self) -> Self {
        self.stations.iter_mut().for_each(|station| station.radio.args = None);
        self
    }

    /// The settings of a station's radio, unless it is on the file device.
    pub fn radio(&self, station: StationId) -> Option<SoapySettings> {
        let RadioKeys {
            args,
            tx_gain_db,
            rx_gain,
            lo_offset_hz,
            tx_antenna,
            rx_antenna,
            clock_source,
            tx_delay_samples,
            ..
        } = self.stations[station.0].radio.clone();
        Some(SoapySettings {
            args: args?,
            sample_rate: self.sample_rate(),
            frequency_hz: self.frequency_hz,
            transmits: true,
            tx_gain_db,
            rx_gain,
            lo_offset_hz,
            tx_antenna,
            rx_antenna,
            clock_source,
            tx_delay_samples,
        })
    }

    /// Where `ssh` reaches the machine that has a station's radio, unless that is this one.
    pub fn host(&self, station: StationId) -> Option<&str> {
        let radio = &self.stations[station.0].radio;
        radio.host.as_deref().filter(|_| radio.args.is_some())
    }

    /// The highest transmit gain that a station may be given while it runs, if the flowgraph says.
    pub fn max_tx_gain_db(&self, station: StationId) -> Option<f64> {
        let radio = &self.stations[station.0].radio;
        radio.max_tx_gain_db.or(radio.tx_gain_db)
    }

    /// Checks that the user has said where and how loudly a station's real radio may send, and
    /// that a virtual one will not wait for ever.
    pub fn check_may_send(&self, station: StationId) -> Result<()> {
        let (name, radio) = (self.name(station), &self.stations[station.0].radio);
        let least_lead = radio.args.as_deref().map_or(0, least_lead_samples);
        if self.lead_samples() < least_lead {
            return self.radio_origins[station.0].refuse(format!(
                "in lockstep at this sample rate, phy.lead_us must be at least {}",
                (1e6 * least_lead as f64 / self.sample_rate()).ceil()
            ));
        }
        let missing = [
            ("phy.frequency_hz".into(), self.has_frequency),
            (format!("station.{name}.tx_gain_db"), radio.tx_gain_db.is_some()),
        ];
        let missing: Vec<_> =
            missing.into_iter().filter(|(_, is_given)| !is_given).map(|(key, _)| key).collect();
        if missing.is_empty() || radio.args.as_deref().is_none_or(is_virtual) {
            return Ok(());
        }
        self.radio_origins[station.0].refuse(format!(
            "nothing is sent on a real radio until you give {}",
            missing.join(" and ")
        ))
    }
}
