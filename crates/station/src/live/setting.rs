//! The keys of a flowgraph that can be given other values while it runs.

use std::ops::RangeInclusive;

use hoplab_flowgraph::Flowgraph;
use hoplab_radio::{Chain, is_virtual};
use hoplab_wire::StationId;
use serde::{Deserialize, Serialize};

use crate::Status;

/// A key that can be changed. Captures hold these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Key {
    /// A link's `snr_db`.
    Snr = 0,
    /// A link's `burst_error_rate`.
    BurstErrors = 1,
    /// A link's `feedback_error_rate`.
    FeedbackErrors = 2,
    /// A link's `map_error_rate`.
    MapErrors = 3,
    /// A station's `tx_gain_db`.
    TxGain = 4,
    /// A station's `rx_gain_db`.
    RxGain = 5,
}

impl Key {
    /// Every key, by its number.
    pub const ALL: [Self; 6] = [
        Self::Snr,
        Self::BurstErrors,
        Self::FeedbackErrors,
        Self::MapErrors,
        Self::TxGain,
        Self::RxGain,
    ];

    /// The chain whose gain it is, if it is a station's key and not a link's.
    pub fn chain(self) -> Option<Chain> {
        match self {
            Self::TxGain => Some(Chain::Transmit),
            Self::RxGain => Some(Chain::Receive),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Snr => "snr_db",
            Self::BurstErrors => "burst_error_rate",
            Self::FeedbackErrors => "feedback_error_rate",
            Self::MapErrors => "map_error_rate",
            Self::TxGain => "tx_gain_db",
            Self::RxGain => "rx_gain_db",
        }
    }
}

/// A key of one link or station.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setting {
    /// The key.
    pub key: Key,
    /// The index of its link or station.
    pub entry: usize,
}

/// A new value for a setting.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    /// What is changed.
    pub setting: Setting,
    /// Its new value.
    pub value: f64,
}

impl Setting {
    /// Whether the flowgraph has such a link or station, and the key acts there.
    pub fn exists(self, flowgraph: &Flowgraph) -> bool {
        let is_simulated = |id| flowgraph.radio(id).is_none_or(|radio| is_virtual(&radio.args));
        match self.key {
            Key::TxGain | Key::RxGain => {
                self.entry < flowgraph.stations.len()
                    && flowgraph.radio(StationId(self.entry)).is_some()
            }
            _ if self.entry >= flowgraph.links.len() => false,
            Key::Snr => self.stations(flowgraph).into_iter().all(is_simulated),
            _ => true,
        }
    }

    /// The stations at which it acts. A link is changed in the receivers at both of its ends.
    pub fn stations(self, flowgraph: &Flowgraph) -> Vec<StationId> {
        match self.key.chain() {
            Some(_) => vec![StationId(self.entry)],
            None => flowgraph.links[self.entry].between.into(),
        }
    }

    /// Its name as `--set` takes it, such as `link.rs1-ms.snr_db`.
    pub fn name(self, flowgraph: &Flowgraph) -> String {
        let section = if self.key.chain().is_some() { "station" } else { "link" };
        let names: Vec<_> =
            self.stations(flowgraph).into_iter().map(|id| flowgraph.name(id)).collect();
        format!("{section}.{}.{}", names.join("-"), self.key.name())
    }

    /// Its value at one of its stations, and the values that it may be given there. A gain has
    /// none until the radio is open, nor while it is automatic.
    pub fn state(
        self,
        flowgraph: &Flowgraph,
        status: &Status,
    ) -> Option<(f64, RangeInclusive<f64>)> {
        let link = || &flowgraph.links[self.entry];
        let (first, range) = match self.key {
            Key::Snr => (link().snr_db, -100.0..=100.0),
            Key::BurstErrors => (link().burst_error_rate, 0.0..=1.0),
            Key::FeedbackErrors => (link().feedback_error_rate, 0.0..=1.0),
            Key::MapErrors => (link().map_error_rate, 0.0..=1.0),
            Key::TxGain => {
                let gain = status.first_tx_gain?;
                let limit_db = flowgraph.max_tx_gain_db(StationId(self.entry)).unwrap_or(gain.db);
                (gain.db, gain.min_db..=gain.max_db.min(limit_db))
            }
            Key::RxGain => status.first_rx_gain.map(|gain| (gain.db, gain.min_db..=gain.max_db))?,
        };
        let last = status.changes.iter().find(|change| change.setting == self);
        Some((last.map_or(first, |change| change.value), range))
    }
}

impl Change {
    /// Says why a station with this status must not make the change, if it must not.
    pub fn check(self, flowgraph: &Flowgraph, status: &Status) -> Result<(), String> {
        let Self { setting, value } = self;
        if !setting.exists(flowgraph) {
            return Err("this run has no such setting".into());
        }
        let name = setting.name(flowgraph);
        let (_, range) = (setting.state(flowgraph, status))
            .ok_or_else(|| format!("{name} is automatic, or its radio is not open yet"))?;
        let limit = if setting.key == Key::TxGain { "; max_tx_gain_db sets its limit" } else { "" };
        match range.contains(&value) {
            true => Ok(()),
            false => Err(format!(
                "{name} must be from {} to {}, not {value}{limit}",
                range.start(),
                range.end()
            )),
        }
    }

    pub(crate) fn record(self, sample: u64) -> hoplab_capture::Change {
        let Self { setting: Setting { key, entry }, value } = self;
        hoplab_capture::Change { sample, key: key as u32, entry: entry as u32, value }
    }

    /// The change in a capture's record, unless that does not fit the flowgraph.
    pub(crate) fn recorded(record: &hoplab_capture::Change, flowgraph: &Flowgraph) -> Option<Self> {
        let setting =
            Setting { key: *Key::ALL.get(record.key as usize)?, entry: record.entry as usize };
        (setting.exists(flowgraph) && record.value.is_finite())
            .then_some(Self { setting, value: record.value })
    }
}
