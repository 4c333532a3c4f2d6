//! The MAC's thread. It steps each zone as late as it can: just before the next report is due, if
//! that report would come less than a lead before the zone.

use crossbeam_channel::{Receiver, Sender};
use hoplab_mac::{Ending, Mac, ZONE_MARGIN_TICKS};
use hoplab_phy::FrameClock;
use hoplab_wire::{Duty, FrameNumber, MAX_ADVANCE_TICKS};

use crate::Error;
use crate::heard::{self, HeardBurst};
use crate::journal::Journal;
use crate::listener::{Heard, Plan, Turn, span};
use crate::sender::Order;
use crate::status::SharedStatus;
use crate::traffic::{Sinks, Sources};

pub(crate) struct Controller {
    pub(crate) mac: Mac,
    pub(crate) duties: Vec<Duty>,
    pub(crate) lead_samples: i64,
    /// Which of the MAC's reasons end the run.
    pub(crate) heeds: fn(&Ending) -> bool,
    pub(crate) sources: Sources,
    pub(crate) sinks: Sinks,
    pub(crate) journal: Journal,
    pub(crate) bursts: Option<Sender<HeardBurst>>,
    pub(crate) plans: Sender<Plan>,
    pub(crate) orders: Sender<Order>,
    pub(crate) pace: Pace,
    pub(crate) status: SharedStatus,
}

/// How far the stepping has come.
pub(crate) struct Pace {
    epoch: u32,
    /// The first zone that has not been stepped.
    next: Turn,
    /// Nothing may be sent before this sample.
    pub(crate) mark: i64,
}

impl Pace {
    pub(crate) fn new() -> Self {
        Self { epoch: 0, next: Turn { frame: FrameNumber(0), duty: 0 }, mark: 0 }
    }
}

impl Controller {
    /// Runs until the listener or the sender ends, or until the MAC says why the run is over.
    /// That comes with its sample time, since the listener may be further on by then.
    pub(crate) fn run(
        &mut self,
        heard: Receiver<Heard>,
        own_clock: Option<FrameClock>,
    ) -> Result<Option<(Ending, u64)>, Error> {
        if let Some(clock) = own_clock {
            self.step(&clock, self.pace.next, 0)?;
        }
        for message in heard {
            let (turn, clock) = match message {
                Heard::Nothing { until } if self.promise(until + self.lead_samples) => continue,
                Heard::Nothing { .. } => break,
                Heard::Unlock => {
                    self.pace.epoch += 1;
                    self.mac.handle_unlock();
                    self.drain();
                    continue;
                }
                Heard::Lock { turn, clock } => {
                    self.mac.handle_lock(turn.frame, &self.duties[turn.duty], clock.cfo_hz());
                    self.pace.next = self.after(turn);
                    (turn, clock)
                }
                Heard::Zone { turn, clock, report } => {
                    self.journal.write_report(turn.frame, &self.duties[turn.duty], &report);
                    if let Some(bursts) = &self.bursts {
                        let heard =
                            heard::bursts(&report, &clock, turn.frame, &self.duties[turn.duty]);
                        // Whoever wanted them may have stopped listening.
                        let _ = heard.into_iter().try_for_each(|burst| bursts.send(burst));
                    }
                    self.status.note_report(&report, own_clock.is_some());
                    self.mac.handle_report(turn.frame, &self.duties[turn.duty], *report);
                    (turn, clock)
                }
            };
            let now = span(&clock, turn.frame, &self.duties[turn.duty]).end as u64;
            if let Some(ending) = self.mac.ending().filter(self.heeds) {
                return Ok(Some((ending, now)));
            }
            if !self.step(&clock, self.after(turn), now)? {
                break;
            }
            self.drain();
        }
        Ok(None)
    }

    /// Writes out what the MAC has logged and delivered.
    pub(crate) fn drain(&mut self) {
        let (entry, missing) = (self.mac.entry(), self.mac.missing());
        self.status.update(|it| {
            (it.entry, it.best_entry, it.missing) = (entry, it.best_entry.max(entry), missing)
        });
        self.mac.poll_events().for_each(|event| self.journal.write_event(&event));
        self.mac.poll_sdus().for_each(|(flow, sdu)| self.sinks.write(flow, &sdu));
    }

    /// Steps the zones that cannot wait for a report from `unreported` on. False if the sender has gone.
    fn step(&mut self, clock: &FrameClock, unreported: Turn, now: u64) -> Result<bool, Error> {
        self.sources.feed(&mut self.mac, now)?;
        let awaited = self.first_from(unreported, |duty| !duty.sends());
        let horizon =
            span(clock, awaited.frame, &self.duties[awaited.duty]).end + self.lead_samples;
        while self.start(clock, self.pace.next) < horizon {
            let turn = self.pace.next;
            self.pace.next = self.after(turn);
            let duty = &self.duties[turn.duty];
            // Just after a lock, the station has already promised silence for a while.
            if duty.sends() && self.start(clock, turn) < self.pace.mark {
                continue;
            }
            let action = self.mac.step(turn.frame, duty);
            let trim = self.mac.trim(duty);
            self.status.note_action(&action);
            self.journal.write_action(turn.frame, duty, &action);
            // A thread that has gone is noticed below, or by the end of its messages.
            if duty.sends() {
                let _ = self.orders.send(Order::Send {
                    turn,
                    clock: clock.trimmed(trim),
                    gain_db: trim.gain_db,
                    action,
                });
            } else {
                let _ = self.plans.send(Plan { epoch: self.pace.epoch, turn, action, trim });
            }
        }
        // The margin leaves the clock room to move before that zone is sent.
        let margin = self.duties[0].cell.fft.samples(ZONE_MARGIN_TICKS) as i64;
        Ok(self.promise(self.start(clock, self.first_from(self.pace.next, Duty::sends)) - margin))
    }

    fn promise(&mut self, mark: i64) -> bool {
        self.pace.mark = self.pace.mark.max(mark);
        self.orders.send(Order::Advance(self.pace.mark)).is_ok()
    }

    /// The earliest that a zone can start, whatever ranging makes of it.
    fn start(&self, clock: &FrameClock, turn: Turn) -> i64 {
        let duty = &self.duties[turn.duty];
        clock.time(turn.frame, duty.zone().start) as i64
            - duty.cell.fft.samples(MAX_ADVANCE_TICKS) as i64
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
