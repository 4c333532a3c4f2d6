//! What a running station shows of itself. Nothing in the signal path reads it.

use std::sync::{Arc, Mutex, PoisonError};

use hoplab_mac::Entry;
use hoplab_phy::Samples;
use hoplab_radio::DriverReports;
use hoplab_wire::{Action, BurstOutcome, StationId, ZoneReport};
use serde::{Deserialize, Serialize};

/// A sample this near full scale has hit it.
const CLIPPED: f32 = 0.98;

/// How far a station has come in finding its parent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum State {
    /// It is looking for its parent's preamble.
    #[default]
    Searching,
    /// It has the preamble, but no MAP yet.
    Synchronising,
    /// It follows the frame, or as the MR-BS sets it.
    Running,
}

/// A snapshot of a station.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    /// Its own time.
    pub samples: u64,
    /// Its state.
    pub state: State,
    /// The best state that it has reached.
    pub best_state: State,
    /// How far it has come in entering the network.
    pub entry: Entry,
    /// The furthest that it has come.
    pub best_entry: Entry,
    /// At the MR-BS, the nearest station that has not entered.
    pub missing: Option<StationId>,
    /// The power of what it last listened to, against full scale.
    pub level_dbfs: Option<f32>,
    /// Zones in which its converter clipped.
    pub clipped_zones: u64,
    /// The SNR of its parent's signal, or at the MR-BS of the last burst.
    pub snr_db: Option<f32>,
    /// How far its parent's carrier is above its own, as if the clock were not divided.
    pub cfo_hz: f64,
    /// The bytes of the HARQ packets that it has decoded.
    pub decoded_bytes: u64,
    /// The same of those that it has sent.
    pub sent_bytes: u64,
    /// The bytes of files that have arrived here.
    pub file_bytes: u64,
    /// Zones that the radio took in time.
    pub sent_bursts: u64,
    /// Zones that missed their time and were not sent.
    pub late_bursts: u64,
    /// Gaps in the received samples.
    pub overflows: u64,
    /// What its radio's driver has told of.
    pub driver: DriverReports,
}

#[derive(Clone, Default)]
pub(crate) struct SharedStatus(Arc<Mutex<Status>>);

impl SharedStatus {
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut Status) -> T) -> T {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Looks at some of the samples of a zone, which is enough to see their level.
    pub(crate) fn note_level(&self, samples: Samples) {
        self.note_level_of(&[samples]);
    }

    /// The same for a zone of which only parts were read.
    pub(crate) fn note_level_of(&self, parts: &[Samples]) {
        let (mut count, mut energy, mut clipped) = (0, 0.0, 0);
        for sample in parts.iter().flat_map(|part| part.data.iter().step_by(16)) {
            count += 1;
            energy += sample.norm_sqr();
            clipped += u32::from(sample.re.abs() > CLIPPED || sample.im.abs() > CLIPPED);
        }
        let power = energy / count.max(1) as f32;
        self.update(|status| {
            status.level_dbfs = Some(10.0 * power.max(1e-12).log10());
            status.clipped_zones += u64::from(100 * clipped > count);
        });
    }

    pub(crate) fn note_action(&self, action: &Action) {
        let bursts = match action {
            Action::SendDownlink(zone) => &zone.bursts,
            Action::SendUplink(zone) => &zone.bursts,
            _ => return,
        };
        let packets = bursts.iter().filter(|burst| burst.allocation.harq.is_some());
        self.update(|status| {
            status.sent_bytes += packets.map(|burst| burst.data.len() as u64).sum::<u64>()
        });
    }

    pub(crate) fn note_report(&self, report: &ZoneReport, is_base: bool) {
        self.update(|status| {
            for result in &report.bursts {
                if let (BurstOutcome::Decoded(packet), Some(_)) =
                    (&result.outcome, result.allocation.harq)
                {
                    status.decoded_bytes += packet.len() as u64;
                }
                status.snr_db = result.snr_db.filter(|_| is_base).or(status.snr_db);
            }
        });
    }

    pub(crate) fn set_state(&self, state: State) {
        self.update(|status| {
            (status.state, status.best_state) = (state, status.best_state.max(state))
        });
    }
}
