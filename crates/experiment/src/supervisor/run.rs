//! The stations of one run, from when their processes start until they have all reported.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use hoplab_station::Status;
use hoplab_wire::StationId;
use rustix::process::Signal;

use super::Supervisor;
use super::hosts::{self, HostFolder};
use super::member::{Member, News};
use super::protocol::{Instruction, Report};
use crate::{Account, Failure, Observer, Result, process};

/// A station reports ten times a second, so one that is silent for this long has been stopped.
const SILENCE: Duration = Duration::from_secs(10);
/// A station that has not closed its files this long after it was told to is killed.
const CLOSING_TIME: Duration = Duration::from_secs(60);

/// How far a station has come.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Stage {
    Preparing,
    Ready,
    Started,
    /// Its radio is open.
    Receiving,
    /// It is closing its files, and a host is sending them.
    Closing,
    Gone,
}

struct Place {
    member: Member,
    stage: Stage,
    /// When it last reported, unless it is not running or its silence has been told of.
    heard: Option<Instant>,
    /// Its folder on its host, while anything lies there.
    folder: Option<PathBuf>,
}

pub(super) struct Run<'a> {
    supervisor: Supervisor<'a>,
    places: Vec<Place>,
    accounts: Vec<Account>,
    failure: Option<Failure>,
    /// When the stations were told to stop.
    dismissed: Option<Instant>,
    /// A station that stopped before that, though nothing was wrong with it.
    signalled: Option<StationId>,
}

impl<'a> Run<'a> {
    pub(super) fn new(supervisor: Supervisor<'a>, members: Vec<Member>) -> Self {
        let place = |member| Place { member, stage: Stage::Preparing, heard: None, folder: None };
        let places = members.into_iter().map(place).collect();
        Self {
            supervisor,
            places,
            accounts: Vec::new(),
            failure: None,
            dismissed: None,
            signalled: None,
        }
    }

    /// Waits until every station is ready or has failed, so that all bad hosts are named at once.
    pub(super) fn prepare(
        &mut self,
        news: &Receiver<(StationId, News)>,
        observer: &mut dyn Observer,
        stop: &AtomicBool,
    ) -> Result {
        let mut failures = Vec::new();
        while self.places.iter().any(|place| place.stage == Stage::Preparing) {
            if stop.load(Ordering::Relaxed) {
                return Err(Failure::other("stopped before the stations had started"));
            }
            if let Ok((id, news)) = news.recv_timeout(process::TICK) {
                failures.extend(self.handle(id, news, observer).err().map(|failure| (id, failure)));
            }
        }
        failures.sort_by_key(|(id, _)| *id);
        failures
            .into_iter()
            .map(|(_, it)| it)
            .reduce(Failure::and)
            .map_or_else(|| self.note_folders(), Err)
    }

    pub(super) fn follow(
        &mut self,
        news: &Receiver<(StationId, News)>,
        observer: &mut dyn Observer,
        stop: &AtomicBool,
    ) {
        let mut reminded = None::<Instant>;
        while self.places.iter().any(|place| place.stage != Stage::Gone) {
            self.start_those_due();
            let is_over = self.is_over() || self.failure.is_some() || self.signalled.is_some();
            if (is_over || stop.load(Ordering::Relaxed))
                && reminded.is_none_or(|at| at.elapsed() > process::TICK)
            {
                reminded = Some(Instant::now());
                self.dismiss();
            }
            while let Some((id, request)) = observer.poll_request() {
                self.places[id.0].member.tell(&Instruction::Request(request));
            }
            if news.is_empty() {
                self.tell_of_silence();
            }
            if let Ok((id, news)) = news.recv_timeout(process::TICK)
                && let Err(failure) = self.handle(id, news, observer)
            {
                self.failure.get_or_insert(failure);
            }
        }
    }

    fn start_those_due(&mut self) {
        let base = self.supervisor.flowgraph.network.base().0;
        let are_others_receiving = self
            .places
            .iter()
            .enumerate()
            .all(|(index, place)| index == base || place.stage >= Stage::Receiving);
        let is_base_due = are_others_receiving || !self.supervisor.is_on_the_air();
        for (index, place) in
            self.places.iter_mut().enumerate().filter(|(_, it)| it.stage == Stage::Ready)
        {
            if self.dismissed.is_some() || self.failure.is_some() {
                // A host removes the folder of a station that never starts.
                (place.stage, place.folder) = (Stage::Gone, None);
            } else if index != base || is_base_due {
                place.member.tell(&Instruction::Start);
                (place.stage, place.heard) = (Stage::Started, Some(Instant::now()));
            }
        }
    }

    /// On radios, nothing but this tells the others that the MR-BS has ended the run.
    fn is_over(&self) -> bool {
        let Supervisor { flowgraph, settings, .. } = self.supervisor;
        let base = flowgraph.network.base();
        match self.places[base.0].stage {
            Stage::Closing | Stage::Gone if self.supervisor.is_on_the_air() => true,
            Stage::Gone => settings.frames.is_none() && flowgraph.radio(base).is_some(),
            _ => false,
        }
    }

    /// Asks the stations to close their files and end, which they can do only if not suspended.
    fn dismiss(&mut self) {
        let is_overdue = self.dismissed.get_or_insert_with(Instant::now).elapsed() > CLOSING_TIME;
        for Place { member, stage, .. } in
            self.places.iter_mut().filter(|it| it.stage != Stage::Gone)
        {
            member.tell(&Instruction::Stop);
            // A host may take long to send its files, and shows by that that it lives.
            let is_sending = *stage == Stage::Closing && member.is_remote();
            member.signal(if is_overdue && !is_sending { Signal::KILL } else { Signal::CONT });
        }
    }

    fn tell_of_silence(&mut self) {
        for (index, place) in
            self.places.iter_mut().enumerate().filter(|(_, it)| !it.member.is_remote())
        {
            if place.heard.take_if(|heard| heard.elapsed() > SILENCE).is_some() {
                let (name, pid) =
                    (self.supervisor.flowgraph.name(StationId(index)), place.member.id());
                tracing::warn!(
                    "{name} does not answer; is its process {pid} suspended? Ctrl-C ends the run"
                );
            }
        }
    }

    /// Takes in news of a station. The error is what has gone wrong with it, under its name.
    fn handle(&mut self, id: StationId, news: News, observer: &mut dyn Observer) -> Result {
        let place = &mut self.places[id.0];
        let ending = match news {
            News::Report(Report::Ready(folder)) => {
                place.member.pass_remarks_on();
                (place.stage, place.folder) = (Stage::Ready, folder);
                return Ok(());
            }
            News::Report(Report::Status(status)) => {
                (place.stage, place.heard) = (Stage::of(&status), Some(Instant::now()));
                observer.progressed(id, *status);
                return Ok(());
            }
            News::Report(Report::View(view)) => {
                observer.viewed(id, view);
                return Ok(());
            }
            News::Report(Report::Question { frame, flows }) => {
                let Supervisor { flowgraph, policy, .. } = self.supervisor;
                let picks =
                    policy.map(|it| it.rank(id, frame, &flows, flowgraph.network.harq.policy));
                place.member.tell(&Instruction::Answer(picks.unwrap_or_default()));
                return Ok(());
            }
            News::Report(Report::Done(account)) => self.take_account(id, *account),
            News::Report(_) => return Ok(()),
            News::Lost { cause, has_answered } => {
                Err(place.member.explain_loss(&cause, has_answered))
            }
            News::Failed(failure) => {
                place.member.tell(&Instruction::Stop);
                Err(failure)
            }
        };
        (self.places[id.0].stage, self.places[id.0].heard) = (Stage::Gone, None);
        ending.map_err(|failure| failure.of(self.supervisor.flowgraph.name(id)))
    }

    fn take_account(&mut self, id: StationId, account: Result<Account>) -> Result {
        let (place, host) = (&mut self.places[id.0], self.supervisor.flowgraph.host(id));
        let failure = account.as_ref().map_or_else(|it| Some(it.clone()), |it| it.failure.clone());
        // The copies on a host outlast a failure, which may have been one to send them.
        if account.is_err() || failure.is_none() {
            place.member.tell(&Instruction::Clear);
            place.folder.take_if(|_| account.is_err() || !self.supervisor.settings.record);
        }
        if self.dismissed.is_none()
            && failure.is_none()
            && account.as_ref().is_ok_and(|it| it.was_interrupted)
        {
            self.signalled = Some(id);
        }
        self.accounts.extend(account);
        failure.map_or(Ok(()), |failure| {
            Err(host.into_iter().fold(failure, |it, host| it.of(&format!("on {host}"))))
        })
    }

    fn host_folders(&self) -> impl Iterator<Item = (StationId, &PathBuf)> {
        self.places
            .iter()
            .enumerate()
            .filter_map(|(index, it)| Some((StationId(index), it.folder.as_ref()?)))
    }

    fn note_folders(&self) -> Result {
        let station = |id| self.supervisor.flowgraph.name(id).into();
        let folders = self
            .host_folders()
            .map(|(id, folder)| HostFolder { station: station(id), folder: folder.clone() });
        hosts::note_folders(self.supervisor.out, folders.collect())
    }

    pub(super) fn finish(mut self, stop: &AtomicBool) -> (Vec<Account>, Option<Failure>) {
        let Supervisor { flowgraph, out, .. } = self.supervisor;
        for (id, folder) in self.host_folders() {
            let is_whole = self.accounts.iter().any(|it| it.id == id && it.failure.is_none());
            let what = if is_whole { "recording is" } else { "files are" };
            let (name, host) = (flowgraph.name(id), flowgraph.host(id).unwrap_or_default());
            tracing::info!("{name}: its {what} on {host}, in {}", folder.display());
        }
        if self.host_folders().next().is_some() {
            tracing::info!("to copy what is on the hosts, run: hoplab fetch {}", shell_word(out));
        }
        let noted = self.note_folders();
        self.accounts.sort_by_key(|account| account.id);
        // A batch system signals every process, and then no station is to blame.
        let signalled = self.signalled.filter(|_| !stop.load(Ordering::Relaxed)).map(|id| {
            Failure::other("a signal stopped it before the end of the run").of(flowgraph.name(id))
        });
        (self.accounts, signalled.or(self.failure).or(noted.err()))
    }
}

impl Stage {
    fn of(status: &Status) -> Self {
        match status {
            Status { has_ended: true, .. } => Self::Closing,
            Status { samples: 1.., .. } => Self::Receiving,
            _ => Self::Started,
        }
    }
}

/// A path as a user may paste it into a shell.
fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    shlex::try_quote(&text).map_or_else(|_| text.to_string(), Into::into)
}
