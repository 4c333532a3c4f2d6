//! What a running station shows of itself. Nothing in the signal path reads it.

use std::sync::{Arc, Mutex, PoisonError};

use hoplab_fec::Mcs;
use hoplab_mac::Entry;
use hoplab_phy::{Measurement, Samples};
use hoplab_radio::{DriverReports, Gain};
use hoplab_wire::{
    Action, BurstOutcome, BurstResult, Cell, Cid, FrameNumber, StationId, ZoneReport,
};
use serde::{Deserialize, Serialize};

use crate::Change;

/// A sample this near full scale has hit it.
const CLIPPED: f32 = 0.98;

/// A burst with less SNR than this was noise that passed for one: its sender may be silent.
const NOISE_SNR_DB: f32 = -10.0;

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
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    /// Its own time.
    pub samples: u64,
    /// The frame that it last received, unless it is searching.
    pub frame: Option<FrameNumber>,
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
    /// The frames in a row in which it has not found its parent's preamble or relay amble.
    pub silent_frames: u32,
    /// How often it has needed a policy in another process.
    pub decisions: u64,
    /// How often that one's answer came too late.
    pub late_decisions: u64,
    /// How often it has lost its parent and searched again.
    pub parent_losses: u32,
    /// How often it has found its parent's frames at another time than it expected.
    pub slips: u32,
    /// The samples that were missing or extra at those times.
    pub slipped_samples: u64,
    /// The last cell that it heard on its own subcarriers, though the flowgraph has no such link.
    pub unlisted_cell: Option<UnlistedCell>,
    /// Whether ranging has asked for all the timing advance that there is.
    pub is_advance_at_limit: bool,
    /// The links on which it has received, in the order in which it first did.
    pub links: Vec<LinkStatus>,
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
    /// Whether it has stopped receiving, and is closing its radio and its files.
    pub has_ended: bool,
    /// The transmit gain with which its radio opened.
    pub first_tx_gain: Option<Gain>,
    /// The receive gain with which its radio opened, unless that is automatic.
    pub first_rx_gain: Option<Gain>,
    /// The last change to each setting that the user has changed here.
    pub changes: Vec<Change>,
    /// Why the user's last change was not made, if it was not.
    pub refusal: Option<String>,
}

/// A cell that a station hears, though the flowgraph says that it cannot.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct UnlistedCell {
    /// The station that serves the cell.
    pub server: StationId,
    /// The cell's level over that of the station's parent, if the parent was heard too.
    pub over_parent_db: Option<f32>,
}

/// What a station has received from one other.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkStatus {
    /// The sender. Of a group of transparent relays it is the first.
    pub from: StationId,
    /// The power of the last zone that held the sender's signal, against full scale.
    pub level_dbfs: Option<f32>,
    /// The SNR of the sender's last burst or MAP.
    pub snr_db: Option<f32>,
    /// The index in [`Mcs::ALL`] of the coding of the sender's last HARQ burst.
    mcs: Option<usize>,
    /// The bursts and MAPs that were heard.
    #[serde(default)]
    pub heard: u64,
    /// The HARQ bursts that held data.
    pub bursts: u64,
    /// Those of them that did not decode.
    pub failed: u64,
}

impl LinkStatus {
    /// The coding of the sender's last HARQ burst.
    pub fn mcs(&self) -> Option<Mcs> {
        Mcs::ALL.get(self.mcs?).copied()
    }
}

impl Status {
    /// The link from a station whose signal the zone that was last heard has held.
    fn heard_from(&mut self, from: StationId, snr_db: f32) -> &mut LinkStatus {
        let index = self.links.iter().position(|link| link.from == from).unwrap_or_else(|| {
            self.links.push(LinkStatus {
                from,
                level_dbfs: None,
                snr_db: None,
                mcs: None,
                heard: 0,
                bursts: 0,
                failed: 0,
            });
            self.links.len() - 1
        });
        let link = &mut self.links[index];
        (link.level_dbfs, link.snr_db) = (self.level_dbfs, Some(snr_db));
        link.heard += 1;
        link
    }

    /// Notes what came of a change that the user asked for.
    pub(crate) fn note_change(&mut self, outcome: Result<Change, String>) {
        self.refusal = outcome.as_ref().err().cloned();
        if let Ok(made) = outcome {
            self.changes.retain(|earlier| earlier.setting != made.setting);
            self.changes.push(made);
        }
    }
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
                status.snr_db = result
                    .snr_db
                    .filter(|&snr_db| is_base && snr_db > NOISE_SNR_DB)
                    .or(status.snr_db);
            }
        });
    }

    /// Counts a zone's bursts for the links of their senders. Call it after noting the zone's level.
    pub(crate) fn note_links(&self, report: &ZoneReport, cell: &Cell, action: &Action) {
        let sender = |(index, result): (usize, &BurstResult)| match action {
            Action::ReceiveUplink(plan) => plan.bursts[index].from,
            _ if cell.transparent_zone_at(result.allocation.slots.first).is_some() => cell.server,
            _ => cell.map_sender(),
        };
        self.update(|status| {
            if let Some(map) = &report.map {
                status.heard_from(cell.map_sender(), map.snr_db);
            }
            for (index, result) in report.bursts.iter().enumerate() {
                let has_failed = result.outcome == BurstOutcome::Failed;
                let has_data = has_failed || matches!(result.outcome, BurstOutcome::Decoded(_));
                // A station that is entering has no name yet.
                let is_named = result.allocation.cid != Cid::INITIAL_RANGING;
                let snr_db =
                    result.snr_db.filter(|&snr_db| has_data && is_named && snr_db > NOISE_SNR_DB);
                let Some(snr_db) = snr_db else { continue };
                let link = status.heard_from(sender((index, result)), snr_db);
                if result.allocation.harq.is_some() {
                    link.mcs = Some(result.allocation.profile.mcs() as usize);
                    link.bursts += 1;
                    link.failed += u64::from(has_failed);
                }
            }
        });
    }

    /// Notes what a downlink zone showed of the parent. Where it is silent there is no SNR.
    pub(crate) fn note_parent(&self, measured: &Measurement, has_map: bool, cfo_hz: f64) {
        let is_there = has_map || measured.delay.is_some();
        self.update(|status| {
            status.silent_frames =
                if is_there { 0 } else { status.silent_frames.saturating_add(1) };
            (status.snr_db, status.cfo_hz) = (is_there.then_some(measured.snr_db), cfo_hz);
        });
    }

    pub(crate) fn note_unlisted(&self, cell: Option<UnlistedCell>) {
        if cell.is_some() {
            self.update(|status| status.unlisted_cell = cell);
        }
    }

    pub(crate) fn set_state(&self, state: State) {
        self.update(|status| {
            (status.state, status.best_state) = (state, status.best_state.max(state))
        });
    }
}
