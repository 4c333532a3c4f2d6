//! Finds the parent, keeps its time, and reads each zone by the MAC's plan.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::ZONE_MARGIN_TICKS;
use hoplab_model::COAST_FRAMES;
use hoplab_phy::{Detection, FrameClock, NoFaults, Scope, Tracker};
use hoplab_wire::{
    Action, DownlinkPlan, Duty, FRAME_TICKS, FrameNumber, Map, RangingAdjust, ZoneReport,
};

use crate::Error;
use crate::controller::{Controller, End};
use crate::injector::Injector;
use crate::latency::{DecodeLatency, Latencies};
use crate::live::{ChangeSource, Throttle};
use crate::modems::{Modems, Parent};
use crate::recorder::Notes;
use crate::roaming::RoamingReceiver;
use crate::snapshot::{Glimpses, View, Viewer};
use crate::status::{SharedStatus, State};
use crate::window::Window;

/// Frames after a preamble in which a MAP must decode for the station to lock.
const TRIAL_FRAMES: i64 = 4;

/// One of the station's duties in one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Turn {
    pub(crate) frame: FrameNumber,
    pub(crate) duty: usize,
}

/// The MAC's wish for a zone in which the station receives.
pub(crate) struct Plan {
    pub(crate) turn: Turn,
    /// The duties that the station had when it made the plan.
    pub(crate) duties: Arc<[Duty]>,
    pub(crate) action: Action,
    pub(crate) trim: RangingAdjust,
}

impl Plan {
    pub(crate) fn duty(&self) -> &Duty {
        &self.duties[self.turn.duty]
    }
}

/// The samples that the receiver of a zone reads.
pub(crate) fn span(clock: &FrameClock, frame: FrameNumber, duty: &Duty) -> Range<i64> {
    let (zone, margin) = (duty.zone(), duty.cell.fft.samples(ZONE_MARGIN_TICKS) as i64);
    clock.time(frame, zone.start) as i64 - margin..clock.time(frame, zone.end()) as i64 + margin
}

/// What the listener does for a user who watches.
pub(crate) struct Attendance<'a> {
    pub(crate) flowgraph: &'a Flowgraph,
    pub(crate) changes: ChangeSource,
    pub(crate) notes: Notes,
    pub(crate) throttle: Option<Throttle>,
    pub(crate) glimpses: Glimpses,
}

impl Attendance<'_> {
    /// Comes before the samples from `now` on are read.
    fn attend(&mut self, now: i64, injector: &mut Injector, controller: &mut Controller) {
        let now = now.max(0) as u64;
        self.throttle.iter_mut().for_each(|throttle| throttle.wait_for(now));
        for change in self.changes.due(now, &self.notes) {
            injector.change(self.flowgraph, change);
            controller.mac.note_change(change.setting.name(self.flowgraph), change.value);
        }
    }
}

pub(crate) struct Listener<'a> {
    pub(crate) user: Attendance<'a>,
    pub(crate) modems: Modems,
    pub(crate) window: Window,
    pub(crate) injector: Injector,
    pub(crate) status: SharedStatus,
    pub(crate) latencies: Latencies,
}

/// Where a station's time comes from.
enum Timing {
    Own(FrameClock),
    Parent { tracker: Tracker, frames_missed: u32 },
}

impl Timing {
    fn clock(&self) -> FrameClock {
        match self {
            Self::Own(clock) => *clock,
            Self::Parent { tracker, .. } => tracker.clock(),
        }
    }
}

impl Listener<'_> {
    /// Runs to the end, with the MR-BS's clock if this is the MR-BS.
    pub(crate) fn run(
        &mut self,
        controller: &mut Controller,
        own_clock: Option<FrameClock>,
    ) -> End {
        let Err(end) = self.listen(controller, own_clock);
        let samples = if let End::Run(_, at) = end { at } else { self.window.position() };
        self.status.update(|status| (status.samples, status.has_ended) = (samples, true));
        end
    }

    /// Its pictures, how soon it decoded, and whether the radio failed.
    pub(crate) fn close(self) -> (Vec<View>, Option<DecodeLatency>, Result<(), Error>) {
        let views = self.modems.viewers.into_iter().filter_map(Viewer::finish);
        (views.collect(), self.latencies.summary(), self.window.close())
    }

    fn listen(
        &mut self,
        controller: &mut Controller,
        own_clock: Option<FrameClock>,
    ) -> Result<Infallible, End> {
        own_clock.iter().try_for_each(|clock| controller.begin(clock))?;
        loop {
            let timing = match own_clock {
                Some(clock) => Timing::Own(clock),
                None => self.acquire(controller)?,
            };
            self.follow(controller, timing)?;
        }
    }

    /// Searches until the parent's preamble is followed by a MAP, which gives the frame number.
    fn acquire(&mut self, controller: &mut Controller) -> Result<Timing, End> {
        loop {
            self.status.set_state(State::Searching);
            self.status
                .update(|status| (status.samples, status.snr_db) = (self.window.position(), None));
            if let Some(found) = self.search(controller)?
                && let Some(tracker) = self.try_lock(controller, &found)?
            {
                return Ok(Timing::Parent { tracker, frames_missed: 0 });
            }
        }
    }

    /// Looks through one frame for the parent, or for the cell that a roaming mobile picks.
    fn search(&mut self, controller: &mut Controller) -> Result<Option<Detection>, End> {
        let Modems { duties, parent, roaming, .. } = &mut self.modems;
        let Parent { duty, search, is_thorough, neighbours, .. } =
            parent.as_mut().expect("only the MR-BS has no parent");
        let duty = &duties[*duty];
        let frame_samples = duty.cell.fft.samples(FRAME_TICKS) as i64;
        // A roaming mobile reads the MAP after each preamble too.
        let margin = roaming.as_ref().map_or(search.margin(), RoamingReceiver::margin);
        let from = self.window.position() as i64 - margin;
        let held = from - search.margin()..from + frame_samples + margin;
        self.user.attend(from, &mut self.injector, controller);
        controller.handle_nothing(held.end)?;
        let samples = self.window.advance(held).ok_or(End::Stream)?;
        self.status.note_level(samples);
        self.user.glimpses.look_unlocked(samples, duty);
        // Two spans that meet may both miss a preamble on their border, frame after frame.
        let searched = from - search.margin() / 3..from + frame_samples;
        if let Some(roaming) = roaming {
            let (found, cells) = roaming.search(samples, searched);
            let picked = controller.handle_search(&cells);
            self.modems.retune(&controller.duties);
            return Ok(found.into_iter().find(|it| Some(it.preamble) == picked));
        }
        let found = match is_thorough {
            true => search.find_beside_louder(samples, searched.clone()),
            false => search.find(samples, searched.clone()),
        };
        // Only the parent's preamble is looked for, so a relay's own cannot hold it.
        let found = found.into_iter().max_by(|a, b| a.snr_db.total_cmp(&b.snr_db));
        let neighbours = neighbours.as_mut().filter(|_| found.is_none());
        self.status.note_unlisted(neighbours.and_then(|it| it.without_parent(samples, searched)));
        Ok(found)
    }

    /// Reads the frames after a preamble, until a MAP decodes.
    fn try_lock(
        &mut self,
        controller: &mut Controller,
        found: &Detection,
    ) -> Result<Option<Tracker>, End> {
        let Parent { duty: index, receiver, neighbours, .. } =
            self.modems.parent.as_mut().expect("only the MR-BS has no parent");
        let duty = &self.modems.duties[*index];
        self.status.set_state(State::Synchronising);
        self.status.update(|status| status.snr_db = Some(found.snr_db));
        let mut tracker = Tracker::new(duty.cell.fft, found);
        for frame in (1..=TRIAL_FRAMES).map(FrameNumber) {
            let (clock, plan) = (tracker.clock(), DownlinkPlan::default());
            let span = span(&clock, frame, duty);
            controller.handle_nothing(span.end)?;
            let samples = self.window.advance(span).ok_or(End::Stream)?;
            let (measured, report) = receiver.receive(samples, &clock, frame, &plan, &mut NoFaults);
            self.status.note_unlisted(
                neighbours.as_mut().and_then(|it| it.beside_parent(samples, &clock, frame)),
            );
            tracker.update(frame, &measured);
            if let Some(control) = report.map {
                let map = Map::parse(&control.bytes);
                let number = map.map_or(control.frame, |(map, _)| map.whole_frame());
                tracker.renumber(frame, number);
                controller.handle_lock(Turn { frame: number, duty: *index }, &tracker.clock())?;
                return Ok(Some(tracker));
            }
        }
        Ok(None)
    }

    /// Follows a roaming mobile to the cells of a plan. Only the time of flight differs between cells.
    fn retune(&mut self, plan: &Plan, timing: &mut Timing) {
        let (Some(roaming), Timing::Parent { tracker, frames_missed }) =
            (&mut self.modems.roaming, timing)
        else {
            return;
        };
        let [old, new] = [&self.modems.duties, &plan.duties].map(|duties| duties[0].cell.preamble);
        if old != new {
            tracker.delay(roaming.step_to(new));
            *frames_missed = 0;
            self.window.keep_from(None);
        }
        self.modems.retune(&plan.duties);
    }

    /// Reads zones until the parent is lost.
    fn follow(&mut self, controller: &mut Controller, mut timing: Timing) -> Result<(), End> {
        self.status.set_state(State::Running);
        while !matches!(timing, Timing::Parent { frames_missed: COAST_FRAMES.., .. }) {
            let plan = controller.plans.pop_front().expect("it steps past the next zone to hear");
            self.retune(&plan, &mut timing);
            let next = span(&timing.clock(), plan.turn.frame, plan.duty());
            self.user.attend(next.start, &mut self.injector, controller);
            let report = self.read(&plan, &mut timing).ok_or(End::Stream)?;
            self.latencies.add(self.window.arrival.elapsed());
            self.status.note_links(&report, &plan.duty().cell, &plan.action);
            let has_slipped = self.follow_slips(plan.turn, &mut timing);
            controller.handle_zone(&plan, &timing.clock(), report)?;
            if let Some(next) = controller.plans.front().filter(|_| has_slipped) {
                // Samples may also have been doubled, and the station must not wait beyond its promise.
                let next = span(&timing.clock(), next.turn.frame, next.duty());
                controller.handle_nothing(next.end)?;
            }
            self.status.update(|status| {
                (status.samples, status.frame) = (self.window.position(), Some(plan.turn.frame))
            });
        }
        self.status.update(|status| {
            (status.parent_losses, status.frame) = (status.parent_losses + 1, None)
        });
        self.window.keep_from(None);
        controller.handle_unlock();
        Ok(())
    }

    /// After a zone, tells whether the parent's frames have been found elsewhere.
    fn follow_slips(&mut self, Turn { frame, duty }: Turn, timing: &mut Timing) -> bool {
        let parent = self.modems.parent.as_mut().filter(|parent| parent.duty == duty);
        let (Some(slips), Timing::Parent { tracker, frames_missed }) =
            (parent.and_then(|it| it.slips.as_mut()), timing)
        else {
            return false;
        };
        let zone = (frame, &self.modems.duties[duty]);
        let Some(lost) = slips.follow(&mut self.window, tracker, zone, *frames_missed) else {
            return false;
        };
        *frames_missed = 0;
        self.status.update(|status| {
            (status.slips, status.slipped_samples) =
                (status.slips + 1, status.slipped_samples + lost.unsigned_abs())
        });
        true
    }

    /// `None` at the end of the stream.
    fn read(&mut self, plan: &Plan, timing: &mut Timing) -> Option<ZoneReport> {
        let (Turn { frame, duty }, clock) = (plan.turn, timing.clock().trimmed(plan.trim));
        let samples = self.window.advance(span(&clock, frame, &self.modems.duties[duty]))?;
        if samples.data.is_empty() || matches!(plan.action, Action::Silence) {
            // A gap says nothing against the parent, and catching up after it should be quick.
            return Some(ZoneReport::default());
        }
        let Modems { duties, parent, uplinks, guests, viewers, roaming, .. } = &mut self.modems;
        let mut look = |scope: &mut Scope, report: ZoneReport| {
            viewers[duty].look(scope, samples, report.map.is_some(), frame, &duties[duty]);
            self.user.glimpses.look(scope, samples, frame, (duty, &duties[duty]));
            Some(report)
        };
        if let (Action::ReceiveDownlink(plan), Some(receiver)) = (&plan.action, &mut guests[duty]) {
            let (_, report) = receiver.receive(samples, &clock, frame, plan, &mut self.injector);
            return look(receiver.scope(), report);
        }
        match (&plan.action, &mut uplinks[duty], parent, timing) {
            (Action::ReceiveUplink(plan), Some(receiver), ..) => {
                self.status.note_level(samples);
                let report = receiver.receive(samples, &clock, frame, plan, &mut self.injector);
                look(receiver.scope(), report)
            }
            (
                Action::ReceiveDownlink(plan),
                _,
                Some(parent),
                Timing::Parent { tracker, frames_missed },
            ) => {
                let (measured, mut report) =
                    parent.receiver.receive(samples, &clock, frame, plan, &mut self.injector);
                self.status.note_level_of(&parent.receiver.parts_read(
                    samples,
                    &clock,
                    frame,
                    &report.bursts,
                ));
                tracker.update(frame, &measured);
                // Another frame number is that of a parent which has started again, or follows a slip.
                if report.map.as_ref().is_some_and(|control| {
                    control.frame.0 != i64::from(frame.low_bits(Map::FRAME_BITS))
                }) {
                    report = ZoneReport::default();
                    parent.slips.iter_mut().for_each(|slips| slips.is_misnumbered = true);
                }
                if let Some(roaming) = roaming.as_mut().filter(|_| !plan.scan.is_empty()) {
                    report.levels =
                        roaming.scan(samples, (&duties[duty].cell, &clock, frame), &plan.scan);
                }
                *frames_missed = if report.map.is_some() { 0 } else { *frames_missed + 1 };
                self.status.note_parent(&measured, report.map.is_some(), clock.cfo_hz());
                let neighbours = parent.neighbours.as_mut();
                self.status.note_unlisted(
                    neighbours.and_then(|it| it.beside_parent(samples, &clock, frame)),
                );
                look(parent.receiver.scope(), report)
            }
            _ => unreachable!("the MAC plans each zone as its duty says"),
        }
    }
}
