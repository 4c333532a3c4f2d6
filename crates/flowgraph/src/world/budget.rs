//! From powers, antennas and a path loss to the SNR of one data subcarrier.

use hoplab_channel::{Antenna, Route};
use hoplab_mac::Role;
use hoplab_wire::{Direction, Fft, SubchannelGroups};

use crate::keys::phy::PhyKeys;

/// kT at 290 K.
const NOISE_DBM_PER_HZ: f64 = -173.975;
/// A downlink subchannel has 24 data subcarriers, and 4 pilots that are 2.5 dB stronger.
const DOWNLINK_UNITS: f64 = 24.0 + 4.0 * 16.0 / 9.0;
/// An uplink subchannel has 6 tiles of 4 subcarriers, all at one level.
const UPLINK_UNITS: f64 = 24.0;

/// A station's place and radio in a world.
#[derive(Clone, Debug, PartialEq)]
pub struct Installation {
    /// Where it is, and how high.
    pub antenna: Antenna,
    /// Its power when it fills the band.
    pub tx_power_dbm: f64,
    /// The gain of its antenna, which is the same in all directions.
    pub antenna_gain_dbi: f64,
    /// The noise figure of its receiver.
    pub noise_figure_db: f64,
}

impl Installation {
    /// The defaults of a role, at the origin.
    pub(super) fn usual(role: Role) -> Self {
        let [height_m, tx_power_dbm, antenna_gain_dbi, noise_figure_db] = match role {
            Role::Base => [30.0, 43.0, 17.0, 5.0],
            Role::Relay => [10.0, 36.0, 11.0, 5.0],
            Role::Mobile => [1.5, 23.0, 0.0, 7.0],
        };
        let antenna = Antenna { route: Route::fixed([0.0; 2]), height_m };
        Self { antenna, tx_power_dbm, antenna_gain_dbi, noise_figure_db }
    }
}

/// The carrier and its subcarriers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Band {
    pub(super) frequency_hz: f64,
    fft: Fft,
    subcarrier_hz: f64,
}

impl Band {
    pub(super) fn new(phy: &PhyKeys) -> Self {
        Self { frequency_hz: phy.carrier_hz(), fft: phy.fft, subcarrier_hz: phy.subcarrier_hz() }
    }

    /// The SNR from a sender that fills the band.
    pub(super) fn snr_db(
        &self,
        [sender, receiver]: [&Installation; 2],
        direction: Direction,
        loss_db: f64,
    ) -> f64 {
        let units = match direction {
            Direction::Downlink => {
                DOWNLINK_UNITS
                    * f64::from(SubchannelGroups::new(self.fft, 0..6).subchannels(self.fft))
            }
            Direction::Uplink => UPLINK_UNITS * f64::from(self.fft.uplink_subchannels()),
        };
        let gains_db = sender.antenna_gain_dbi + receiver.antenna_gain_dbi;
        let signal_dbm = sender.tx_power_dbm - 10.0 * units.log10() + gains_db - loss_db;
        let noise_dbm =
            NOISE_DBM_PER_HZ + 10.0 * self.subcarrier_hz.log10() + receiver.noise_figure_db;
        signal_dbm - noise_dbm
    }
}
