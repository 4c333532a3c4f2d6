//! The gains of a SoapySDR radio that is streaming, and the links of a virtual one.

use soapysdr::{Device, Direction};

use super::setup::{Setup, cannot};
use crate::{Chain, Controls, Gain};

pub(super) struct SoapyControls {
    device: Device,
    has_automatic_gain: bool,
    is_virtual: bool,
}

impl SoapyControls {
    pub(super) fn new(Setup { device, settings, .. }: &Setup) -> Self {
        Self {
            device: device.clone(),
            has_automatic_gain: settings.has_automatic_gain(),
            is_virtual: super::is_virtual(&settings.args),
        }
    }
}

fn direction(chain: Chain) -> Direction {
    if chain == Chain::Transmit { Direction::Tx } else { Direction::Rx }
}

impl Controls for SoapyControls {
    fn gain(&self, chain: Chain) -> Option<Gain> {
        if chain == Chain::Receive && self.has_automatic_gain {
            return None;
        }
        let range = self.device.gain_range(direction(chain), 0).ok()?;
        let db = self.device.gain(direction(chain), 0).ok()?;
        Some(Gain { db, min_db: range.minimum, max_db: range.maximum })
    }

    fn set_gain(&self, chain: Chain, gain_db: f64) -> Result<(), String> {
        self.device.set_gain(direction(chain), 0, gain_db).map_err(cannot("set the gain"))
    }

    fn offset_link(&self, sender: usize, offset_db: f64) -> Result<(), String> {
        if !self.is_virtual {
            return Err("a real radio's SNR follows only from the gains".into());
        }
        let written = self.device.write_setting("link_offset", &format!("{sender} {offset_db}"));
        written.map_err(cannot("change the link"))
    }
}
