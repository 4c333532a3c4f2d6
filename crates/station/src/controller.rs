//! Runs the MAC between two zones of the listener. It steps each zone as late as it can: just
//! before the next report is due, if that report would come less than a lead before the zone.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel::Sender;
use hoplab_flowgraph::shared_power_db;
use hoplab_mac::{Ending, Mac, ZONE_MARGIN_TICKS};
use hoplab_phy::{FrameClock, edge_samples};
use hoplab_wire::{
    Action, Duty, FoundCell, FrameNumber, MAX_ADVANCE_TICKS, Preamble, Side, ZoneReport,
};

use crate::Error;
use crate::heard::{self, HeardBurst};
use crate::journal::Journal;
use crate::listener::{Plan, Turn, span};
use crate::sender::{Order, Orders};
use crate::status::SharedStatus;
use crate::traffic::{Sinks, Sources, pass_on};

pub(crate) struct Controller {
    pub(crate) mac: Mac,
    /// Those of a roaming mobile follow its MAC's.
    pub(crate) duties: Arc<[Duty]>,
    pub(crate) lead_samples: i64,
    /// What the station's back-off adds to the level of all that it sends.
    pub(crate) backoff_gain_db: f32,
    /// Whether its power is shared among the subchannels that it sends on.
    pub(crate) shares_power: bool,
    /// Which of the MAC's reasons end the run.
    pub(crate) heeds: fn(&Ending) -> bool,
    pub(crate) sources: Sources,
    pub(crate) sinks: Sinks,
    pub(crate) journal: Journal,
    pub(crate) bursts: Option<Sender<HeardBurst>>,
    /// For the zones that the listener has yet to read.
    pub(crate) plans: VecDeque<Plan>,
    pub(crate) orders: Orders,
    pub(crate) pace: Pace,
    pub(crate) status: SharedStatus,
}

/// Why a station's work is over.
pub(crate) enum End {
    /// The radio's stream has ended, or the sender has gone.
    Stream,
    /// The MAC says so, at this sample.
    Run(Ending, u64),
    Failure(Error),
}

/// How far the stepping has come.
pub(crate) struct Pace {
    /// The first zone that has not been stepped.
    next: Turn,
    /// Nothing may be sent before this sample.
    pub(crate) mark: i64,
}

impl Pace {
    pub(crate) fn new() -> Self {
        Self { next: Turn { frame: FrameNumber(0), duty: 0 }, mark: 0 }
    }
}

impl Controller {
    /// Steps the first zones of the MR-BS, which waits for nobody.
    pub(crate) fn begin(&mut self, clock: &FrameClock) -> Result<(), End> {
        self.step(clock, self.pace.next, 0)
    }

    /// The station is not locked, and will not be before this sample.
    pub(crate) fn handle_nothing(&mut self, until: i64) -> Result<(), End> {
        self.sources.feed_unlocked(&mut self.mac, until.max(0) as u64).map_err(End::Failure)?;
        self.drain();
        self.journal.flush();
        self.promise(until + self.lead_samples)
    }

    /// At a roaming mobile, takes in the cells that a search has found, and gives the one to lock to.
    pub(crate) fn handle_search(&mut self, found: &[FoundCell]) -> Option<Preamble> {
        let preamble = self.mac.handle_search(found);
        self.follow_duties();
        preamble
    }

    fn follow_duties(&mut self) {
        self.mac.roaming_duties().into_iter().for_each(|duties| self.duties = duties.clone());
    }

    pub(crate) fn handle_lock(&mut self, turn: Turn, clock: &FrameClock) -> Result<(), End> {
        self.mac.handle_lock(turn.frame, &self.duties[turn.duty], clock.cfo_hz());
        self.pace.next = self.after(turn);
        self.go_on(turn, clock)
    }

    pub(crate) fn handle_unlock(&mut self) {
        self.plans.clear();
        self.mac.handle_unlock();
        self.drain();
    }

    pub(crate) fn handle_zone(
        &mut self,
        plan: &Plan,
        clock: &FrameClock,
        report: ZoneReport,
    ) -> Result<(), End> {
        let (turn, duty) = (plan.turn, plan.duty());
        self.journal.write_report(turn.frame, duty, &report);
        if let Some(bursts) = &self.bursts {
            let heard = heard::bursts(&report, clock, turn.frame, duty);
            // Whoever wanted them may have stopped listening.
            let _ = heard.into_iter().try_for_each(|burst| bursts.send(burst));
        }
        self.status.note_report(&report, !self.duties.iter().any(Duty::is_timing_reference));
        self.mac.handle_report(turn.frame, duty, report);
        self.go_on(turn, clock)
    }

    fn go_on(&mut self, turn: Turn, clock: &FrameClock) -> Result<(), End> {
        let now = span(clock, turn.frame, &self.duties[turn.duty]).end.max(0) as u64;
        if let Some(ending) = self.mac.ending().filter(self.heeds) {
            return Err(End::Run(ending, now));
        }
        self.step(clock, self.after(turn), now).map(|()| self.drain())
    }

    /// Writes out what the MAC has logged and delivered.
    pub(crate) fn drain(&mut self) {
        let (entry, missing) = (self.mac.entry(), self.mac.missing());
        self.status.update(|it| {
            (it.entry, it.best_entry, it.missing) = (entry, it.best_entry.max(entry), missing)
        });
        self.mac.poll_events().for_each(|event| self.journal.write_event(&event));
        pass_on(&mut self.mac, &mut self.sinks, &mut self.sources);
    }

    /// Steps the zones that cannot wait for a report from `unreported` on.
    fn step(&mut self, clock: &FrameClock, unreported: Turn, now: u64) -> Result<(), End> {
        pass_on(&mut self.mac, &mut self.sinks, &mut self.sources);
        let Turn { frame, duty } = self.first_from(self.pace.next, Duty::sends);
        self.sources.feed(&mut self.mac, now, frame, &self.duties[duty]).map_err(End::Failure)?;
        let awaited = self.first_from(unreported, |duty| !duty.sends());
        let horizon =
            span(clock, awaited.frame, &self.duties[awaited.duty]).end + self.lead_samples;
        while self.start(clock, self.pace.next) < horizon {
            let turn = self.pace.next;
            self.pace.next = self.after(turn);
            self.follow_duties();
            let duties = self.duties.clone();
            let duty = &duties[turn.duty];
            // Just after a lock, the station has already promised silence for a while.
            if duty.sends() && self.start(clock, turn) < self.pace.mark {
                continue;
            }
            if duty.sends() {
                // Neighbours may read up to this zone while it is being made.
                let start = zone_start(&clock.trimmed(self.mac.trim(duty)), turn.frame, duty);
                self.orders.give(Order::Advance(start - edge_samples(duty.cell.fft) as i64))?;
            }
            let action = self.mac.step(turn.frame, duty);
            let trim = self.mac.trim(duty);
            self.status.note_action(&action);
            if duty.sends() && duty.side == Side::Client {
                let limit = duty.cell.fft.samples(MAX_ADVANCE_TICKS) as i32;
                self.status
                    .update(|status| status.is_advance_at_limit = trim.advance_samples >= limit);
            }
            self.journal.write_action(turn.frame, duty, &action);
            if duty.sends() {
                let share_db = match &action {
                    Action::SendUplink(zone) if self.shares_power => {
                        shared_power_db(zone, &duty.cell)
                    }
                    _ => 0.0,
                };
                self.orders.give(Order::Send {
                    turn,
                    duties: duties.clone(),
                    clock: clock.trimmed(trim),
                    gain_db: trim.gain_db + self.backoff_gain_db + share_db,
                    action,
                })?;
            } else {
                self.plans.push_back(Plan { turn, duties, action, trim });
            }
        }
        self.sources.note_decisions(&mut self.mac, now);
        let turn = self.first_from(self.pace.next, Duty::sends);
        // The margin leaves the clock room to move before that zone is sent.
        let margin = self.duties[0].cell.fft.samples(ZONE_MARGIN_TICKS) as i64;
        self.promise(self.start(clock, turn) - margin)?;
        // Room for ranging would reach back into the zone before, and hold up all who read that.
        let duty = &self.duties[turn.duty];
        let Some(trim) = self.mac.settled_trim(duty) else { return Ok(()) };
        self.orders
            .give(Order::Advance(zone_start(&clock.trimmed(trim), turn.frame, duty) - margin))
    }

    fn promise(&mut self, mark: i64) -> Result<(), End> {
        self.pace.mark = self.pace.mark.max(mark);
        self.orders.give(Order::Advance(self.pace.mark))
    }

    /// The earliest that a zone can start, whatever ranging makes of it.
    fn start(&self, clock: &FrameClock, turn: Turn) -> i64 {
        let duty = &self.duties[turn.duty];
        zone_start(clock, turn.frame, duty) - duty.cell.fft.samples(MAX_ADVANCE_TICKS) as i64
    }

    fn after(&self, Turn { frame, duty }: Turn) -> Turn {
        if duty + 1 < self.duties.len() {
            Turn { frame, duty: duty + 1 }
        } else {
            Turn { frame: frame + 1, duty: 0 }
        }
    }

    fn first_from(&self, turn: Turn, wanted: impl Fn(&Duty) -> bool) -> Turn {
        let mut turns = std::iter::successors(Some(turn), |&turn| Some(self.after(turn)));
        turns
            .find(|turn| wanted(&self.duties[turn.duty]))
            .expect("every station sends and receives")
    }
}

fn zone_start(clock: &FrameClock, frame: FrameNumber, duty: &Duty) -> i64 {
    clock.time(frame, duty.zone().start) as i64
}
