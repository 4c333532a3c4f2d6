//! The cells that a roaming mobile has heard of, how strong they are, and which it avoids.

use hoplab_wire::{CellLevel, CellProfile, FrameNumber, HandoverTrigger, Preamble};

use super::levels::{Levels, UNHEARD_DB};
use crate::config::FRAMES_PER_SECOND;

/// Cells are measured every so many frames, and those that are far weaker than the server less often.
const SCAN_FRAMES: i64 = 4;
const FAR_SCAN_FRAMES: i64 = 32;
const FAR_DB: f32 = 15.0;
/// A mobile that has lost its server goes to no cell that is weaker than this.
const USABLE_DB: f32 = -3.0;
/// A cell that has failed the mobile is avoided for a second, and twice as long after each further
/// failure, so many times.
const MAX_DOUBLINGS: u32 = 5;
/// H_Add and H_Delete: a station joins an active set within the first of the anchor's level, and
/// leaves it under the second.
const ADD_DB: f32 = 6.0;
const DELETE_DB: f32 = 10.0;
/// An active set has at most so many members beside its anchor.
pub(crate) const MAX_MEMBERS: usize = 2;

#[derive(Clone)]
struct Neighbour {
    profile: CellProfile,
    barred_until: FrameNumber,
    failures: u32,
}

#[derive(Clone, Default)]
pub(super) struct Neighbours {
    cells: Vec<Neighbour>,
    levels: Levels<Preamble>,
}

impl Neighbours {
    pub(super) fn learn(&mut self, profile: CellProfile) {
        match self.find(profile.preamble) {
            Some(known) => known.profile = profile,
            None => {
                self.cells.push(Neighbour { profile, barred_until: FrameNumber(0), failures: 0 })
            }
        }
    }

    fn find(&mut self, preamble: Preamble) -> Option<&mut Neighbour> {
        self.cells.iter_mut().find(|cell| cell.profile.preamble == preamble)
    }

    pub(super) fn profile(&self, preamble: Preamble) -> Option<CellProfile> {
        self.cells.iter().map(|cell| cell.profile).find(|profile| profile.preamble == preamble)
    }

    /// Forgets all that has a frame number, which a parent that was restarted counts anew.
    pub(super) fn forget_times(&mut self) {
        self.levels = Levels::default();
        self.cells.iter_mut().for_each(|cell| cell.barred_until = FrameNumber(0));
    }

    /// The preambles to measure in a frame. Each mobile has its own `phase`, to spread the work.
    pub(super) fn to_scan(
        &self,
        server: Preamble,
        frame: FrameNumber,
        phase: usize,
    ) -> Vec<Preamble> {
        let turn = frame.0 + phase as i64;
        if turn % SCAN_FRAMES != 0 || self.cells.len() < 2 {
            return Vec::new();
        }
        let least_db = self.levels.mean_db(server).map_or(UNHEARD_DB, |db| db - FAR_DB);
        let is_due = |&preamble: &Preamble| {
            turn % FAR_SCAN_FRAMES == 0
                || self.levels.mean_db(preamble).is_none_or(|db| db >= least_db)
        };
        self.cells.iter().map(|cell| cell.profile.preamble).filter(is_due).collect()
    }

    pub(super) fn handle_levels(&mut self, levels: &[CellLevel], now: FrameNumber) {
        for &CellLevel { preamble, snr_db } in levels {
            self.levels.add(preamble, snr_db.map_or(UNHEARD_DB, |db| db.max(UNHEARD_DB)), now);
        }
    }

    /// A cell's level in the half dB of a report.
    pub(super) fn cinr(&self, preamble: Preamble) -> (Preamble, i8) {
        (preamble, (2.0 * self.levels.mean_db(preamble).unwrap_or(UNHEARD_DB)).round() as i8)
    }

    /// Avoids a cell that has refused the mobile, or stopped serving it.
    pub(super) fn bar(&mut self, preamble: Preamble, now: FrameNumber) {
        if let Some(cell) = self.find(preamble) {
            // A cell that has been good for as long as the longest bar starts with a clean record.
            let is_forgiven = cell.barred_until + (FRAMES_PER_SECOND << MAX_DOUBLINGS) < now;
            cell.failures = if is_forgiven { 0 } else { cell.failures };
            cell.barred_until = now + (FRAMES_PER_SECOND << cell.failures.min(MAX_DOUBLINGS));
            cell.failures += 1;
        }
    }

    fn is_open(cells: &[Neighbour], preamble: Preamble, now: FrameNumber) -> bool {
        cells.iter().any(|cell| cell.profile.preamble == preamble && cell.barred_until <= now)
    }

    /// Whether a cell is known, and not avoided.
    pub(super) fn is_usable(&self, preamble: Preamble, now: FrameNumber) -> bool {
        Self::is_open(&self.cells, preamble, now)
    }

    /// The cell to hand over to, if one meets the trigger.
    pub(super) fn better_than(
        &mut self,
        server: Preamble,
        trigger: HandoverTrigger,
        now: FrameNumber,
    ) -> Option<Preamble> {
        self.levels.better_than(server, trigger, now, |it| Self::is_open(&self.cells, it, now))
    }

    /// The usable cells beside the server, the strongest first.
    fn others(&self, server: Preamble) -> impl Iterator<Item = (Preamble, f32)> {
        self.levels.ranked().into_iter().filter(move |&(it, db)| it != server && db > USABLE_DB)
    }

    /// The cell to go to once the server is lost.
    pub(super) fn refuge(&self, server: Preamble, now: FrameNumber) -> Option<Preamble> {
        self.others(server)
            .map(|(preamble, _)| preamble)
            .find(|&it| Self::is_open(&self.cells, it, now))
    }

    /// The members that an active set should have beside its anchor, if it has `members` now.
    pub(super) fn wanted_members(
        &self,
        anchor: Preamble,
        members: &[Preamble],
        now: FrameNumber,
    ) -> Vec<Preamble> {
        let anchor_db = self.levels.mean_db(anchor).unwrap_or(f32::INFINITY);
        let lead_db = |preamble| if members.contains(&preamble) { DELETE_DB } else { ADD_DB };
        let mut near: Vec<_> = self.others(anchor).map(|(it, db)| (it, db + lead_db(it))).collect();
        near.retain(|&(it, db)| db >= anchor_db && self.is_usable(it, now));
        near.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        let mut wanted: Vec<_> =
            near.into_iter().take(MAX_MEMBERS).map(|(preamble, _)| preamble).collect();
        wanted.sort_by_key(|preamble| preamble.index());
        wanted
    }
}
