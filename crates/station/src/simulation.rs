//! All the stations of a flowgraph in one thread, over the link model instead of radios.
//!
//! Their traffic, faults and logs are those of a station on a radio.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use hoplab_flowgraph::{ClockDivider, Flowgraph};
use hoplab_mac::{Ending, Event, Mac, Policy};
use hoplab_model::{Hooks, Links, Lock, Runner};
use hoplab_phy::Faults;
use hoplab_wire::{Action, Duty, FRAME_TICKS, FrameNumber, StationId, ZoneReport};

use crate::injector::Injector;
use crate::journal::Journal;
use crate::live::Throttle;
use crate::status::SharedStatus;
use crate::traffic::{Sinks, Sources, pass_on};
use crate::{Change, Error, KeptLogs, Key, Outcome, OutputFiles, Snapshot, State, Status};

/// Frames between two snapshots of the stations.
const STATUS_FRAMES: u64 = 32;
/// In a run that is watched, the time between them.
const WATCHED_STATUS_S: f64 = 0.1;

/// A run at burst fidelity.
pub struct Simulation<'a> {
    /// The experiment.
    pub flowgraph: &'a Flowgraph,
    /// Fixes fading, errors and generated traffic.
    pub seed: u64,
    /// How long to run. If not given, the MR-BS ends a run of files.
    pub frames: Option<u64>,
    /// The folder for received files and logs, none of which may exist yet.
    pub out: PathBuf,
    /// The logs that each station writes.
    pub logs: KeptLogs,
    /// The frames at the start that figures will leave out.
    pub warmup: u64,
    /// Whether it waits for the wall clock, and keeps each link's figures in the statuses.
    pub is_watched: bool,
    /// Gives a station a policy in place of the one that the flowgraph names.
    pub policy: &'a dyn Fn(StationId) -> Option<Box<dyn Policy>>,
    /// Ends the run cleanly.
    pub stop: &'a AtomicBool,
}

/// What one station has beside its MAC.
struct Member {
    injector: Injector,
    sources: Sources,
    sinks: Sinks,
    journal: Option<Journal>,
    status: Status,
    /// The sinks count the bytes of files here.
    downloads: SharedStatus,
    /// If the run is watched, the MAC's plan for the zone in hand, and the figures of the links.
    watch: Option<(Action, SharedStatus)>,
    /// The first thing that went wrong.
    error: Option<Error>,
}

impl Member {
    fn note(&mut self, result: Result<(), Error>) {
        if let Err(error) = result {
            self.error.get_or_insert(error);
        }
    }

    fn log(&mut self, write: impl FnOnce(&mut Journal)) {
        if let Some(journal) = &mut self.journal {
            write(journal);
        }
    }
}

struct Crew<E> {
    members: Vec<Member>,
    clock_divider: ClockDivider,
    on_event: E,
}

impl<E: FnMut(StationId, &Event)> Crew<E> {
    fn drain(&mut self, station: StationId, mac: &mut Mac) {
        let member = &mut self.members[station.0];
        for event in mac.poll_events() {
            member.log(|journal| journal.write_event(&event));
            (self.on_event)(station, &self.clock_divider.true_event(&event));
        }
        pass_on(mac, &mut member.sinks, &mut member.sources);
    }

    fn look(&mut self, runner: &mut Runner<Links>, samples: u64) {
        for (index, Member { status, downloads, watch, .. }) in self.members.iter_mut().enumerate()
        {
            status.state = match runner.lock(StationId(index)) {
                Lock::Off | Lock::Searching => State::Searching,
                Lock::Synchronising => State::Synchronising,
                Lock::Running => State::Running,
            };
            let mac = runner.mac(StationId(index));
            (status.samples, status.entry, status.missing) = (samples, mac.entry(), mac.missing());
            status.best_state = status.best_state.max(status.state);
            status.best_entry = status.best_entry.max(status.entry);
            status.file_bytes = downloads.update(|it| it.file_bytes);
            status.frame = (status.state == State::Running).then_some(runner.frame());
            watch.iter().for_each(|(_, seen)| status.links = seen.update(|it| it.links.clone()));
        }
    }

    fn change(
        &mut self,
        runner: &mut Runner<Links>,
        flowgraph: &Flowgraph,
        station: StationId,
        change: Change,
    ) {
        let (member, Change { setting, value }) = (&mut self.members[station.0], change);
        let outcome = change.check(flowgraph, &member.status).map(|()| change);
        if outcome.is_ok() {
            if setting.key == Key::Snr {
                let link = &flowgraph.links[setting.entry];
                runner.medium.offset_link(link.far_end(station), station, value - link.snr_db);
            }
            member.injector.change(flowgraph, change);
            runner.mac(station).note_change(setting.name(flowgraph), value);
        }
        member.status.note_change(outcome);
    }
}

impl<E: FnMut(StationId, &Event)> Hooks for Crew<E> {
    fn faults(&mut self, station: StationId) -> &mut dyn Faults {
        &mut self.members[station.0].injector
    }

    fn will_send(&mut self, station: StationId, frame: FrameNumber, duty: &Duty, mac: &mut Mac) {
        let (member, now) =
            (&mut self.members[station.0], frame.0 as u64 * duty.cell.fft.samples(FRAME_TICKS));
        pass_on(mac, &mut member.sinks, &mut member.sources);
        let fed = member.sources.feed(mac, now, frame, duty);
        member.note(fed);
        self.drain(station, mac);
    }

    fn stepped(
        &mut self,
        station: StationId,
        frame: FrameNumber,
        duty: &Duty,
        action: &Action,
        mac: &mut Mac,
    ) {
        let member = &mut self.members[station.0];
        member.status.sent_bursts += u64::from(match action {
            Action::SendDownlink(_) => true,
            Action::SendUplink(zone) => !zone.is_empty(),
            _ => false,
        });
        member.log(|journal| journal.write_action(frame, duty, action));
        member
            .watch
            .iter_mut()
            .filter(|_| !duty.sends())
            .for_each(|(plan, _)| *plan = action.clone());
        self.drain(station, mac);
    }

    fn received(
        &mut self,
        station: StationId,
        frame: FrameNumber,
        duty: &Duty,
        report: &mut ZoneReport,
    ) {
        let member = &mut self.members[station.0];
        member.status.snr_db = report.map.as_ref().map(|it| it.snr_db).or(member.status.snr_db);
        member.watch.iter().for_each(|(plan, seen)| seen.note_links(report, &duty.cell, plan));
        member.log(|journal| journal.write_report(frame, duty, report));
    }
}

impl Simulation<'_> {
    /// Runs to the end, and gives each station's outcome.
    ///
    /// `on_event` gets every event, none before its cause. `on_status` gets every station's status
    /// now and then, and gives what the user has changed at each.
    pub fn run(
        &self,
        on_event: impl FnMut(StationId, &Event),
        mut on_status: impl FnMut(&[Status]) -> Vec<(StationId, Change)>,
    ) -> Result<Vec<Outcome>, Error> {
        let (flowgraph, base) = (self.flowgraph, self.flowgraph.network.base());
        let stations = || (0..flowgraph.stations.len()).map(StationId);
        let members = stations().map(|station| self.member(station)).collect::<Result<_, _>>()?;
        let mut crew = Crew { members, clock_divider: flowgraph.clock_divider, on_event };
        let mut runner = Runner::new(flowgraph, Links::new(flowgraph, self.seed));
        for station in stations() {
            runner.mac(station).set_warmup(self.warmup);
            (self.policy)(station).into_iter().for_each(|it| runner.mac(station).set_policy(it));
        }
        let (mut frames, mut ending) = (0, None);
        let samples = |frames: u64| frames * flowgraph.fft.samples(FRAME_TICKS);
        let mut throttle = self.is_watched.then(|| Throttle::new(flowgraph.sample_rate()));
        let status_frames = match self.is_watched {
            true => (WATCHED_STATUS_S / flowgraph.clock_divider.seconds(1.0)) as u64,
            false => STATUS_FRAMES,
        };
        while ending.is_none()
            && self.frames != Some(frames)
            && !self.stop.load(Ordering::Relaxed)
            && crew.members.iter().all(|member| member.error.is_none())
        {
            runner.run_frame(&mut crew);
            frames += 1;
            if frames % status_frames == 0 {
                throttle.iter_mut().for_each(|throttle| throttle.wait_for(samples(frames)));
                crew.look(&mut runner, samples(frames));
                let statuses: Vec<_> = crew.members.iter().map(|it| it.status.clone()).collect();
                for (station, change) in on_status(&statuses) {
                    crew.change(&mut runner, flowgraph, station, change);
                }
            }
            ending = self.frames.map_or_else(|| runner.mac(base).ending(), |_| None);
        }
        runner.stop();
        crew.look(&mut runner, samples(frames));
        stations().for_each(|station| crew.drain(station, runner.mac(station)));
        let close = |(station, member)| self.close(member, ending.filter(|_| station == base));
        Ok(stations().zip(crew.members).map(close).collect())
    }

    fn member(&self, station: StationId) -> Result<Member, Error> {
        let (flowgraph, downloads) = (self.flowgraph, SharedStatus::default());
        let name = flowgraph.name(station);
        let files = OutputFiles::new(&self.out, name);
        let create = || -> Result<_, Error> {
            let journal = Journal::create(name, flowgraph.clock_divider, &files, self.logs, false)?;
            Ok(if self.is_watched { journal } else { journal.unwatched() })
        };
        Ok(Member {
            injector: Injector::new(flowgraph, station, self.seed),
            sources: Sources::live(flowgraph, station, self.seed, None)?,
            sinks: Sinks::new(flowgraph, &self.out, None, downloads.clone()),
            journal: (self.logs.events || self.logs.packets).then(create).transpose()?,
            status: Status::default(),
            downloads,
            watch: self.is_watched.then(|| (Action::Silence, SharedStatus::default())),
            error: None,
        })
    }

    fn close(&self, member: Member, ending: Option<Ending>) -> Outcome {
        let (patches, logged) = member.journal.map_or((Vec::new(), Ok(())), Journal::close);
        let (files, closed) = member.sinks.close();
        let was_interrupted = self.stop.load(Ordering::Relaxed);
        let error = member.error.or(logged.and(closed).err());
        let snapshot = Snapshot { patches, views: Vec::new() };
        Outcome {
            status: member.status,
            ending,
            was_interrupted,
            files,
            snapshot,
            latency: None,
            error,
        }
    }
}
