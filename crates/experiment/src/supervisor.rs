//! A run at IQ fidelity: one process for each station, and their messages.

use std::io::{self, BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender, unbounded};
use hoplab_flowgraph::{Flowgraph, role_name};
use hoplab_wire::StationId;
use rustix::process::{Pid, Signal, kill_process};

use crate::air::RunAir;
use crate::{Account, ChildMessage, Failure, Observer, Result, RunSettings, process};

/// Each station is a process of about 50 MB.
const MAX_IQ_STATIONS: usize = 64;

/// A station reports ten times a second, so one that is silent for this long has been stopped.
const SILENCE: Duration = Duration::from_secs(10);
/// A station that has not closed its files this long after it was told to is killed.
const CLOSING_TIME: Duration = Duration::from_secs(60);

/// A station's process.
struct Member {
    id: StationId,
    child: Child,
    /// When it last reported, unless it has ended or its silence has been told of.
    heard: Option<Instant>,
}

impl Member {
    /// Asks it to close its files and end, which it can do only if it is not suspended.
    fn dismiss(&mut self, since: Instant) {
        drop(self.child.stdin.take());
        let signal = if since.elapsed() < CLOSING_TIME { Signal::CONT } else { Signal::KILL };
        // It has not been waited for, so the process ID is still its own even if it has ended.
        let _ = kill_process(Pid::from_child(&self.child), signal);
    }
}

/// Starts a process for each station of a flowgraph, and waits for them all.
pub struct Supervisor<'a> {
    /// The experiment.
    pub flowgraph: &'a Flowgraph,
    /// The run's length, seed and pacing.
    pub settings: RunSettings,
    /// The program `hoplab`, whose hidden command `child` runs a [`crate::ChildStation`].
    pub program: &'a Path,
    /// The folder for the stations' files. It must already hold the resolved flowgraph.
    pub out: &'a Path,
}

impl Supervisor<'_> {
    /// Refuses a flowgraph with more stations than one computer can run.
    pub fn check_size(flowgraph: &Flowgraph) -> Result {
        match flowgraph.stations.len() {
            ..=MAX_IQ_STATIONS => Ok(()),
            count => Err(Failure::bad_input(format!(
                "one computer runs at most {MAX_IQ_STATIONS} stations over IQ, not {count}; use \
             --fidelity burst"
            ))),
        }
    }

    /// Runs the stations to their ends. The first failure stops them all, and is the one reported.
    pub fn run(
        &self,
        observer: &mut dyn Observer,
        stop: &AtomicBool,
    ) -> Result<(Vec<Account>, Option<Failure>)> {
        let Self { flowgraph, settings, .. } = *self;
        let (air, (sender, messages)) = (RunAir::new()?, unbounded());
        let (mut members, mut accounts, mut failure) = (Vec::new(), Vec::new(), None);
        for id in (0..flowgraph.stations.len()).map(StationId) {
            let started = self.command(id, air.path()).and_then(|mut command| command.spawn());
            match started.and_then(|child| listen(child, id, sender.clone())) {
                Ok(child) => members.push(Member { id, child, heard: Some(Instant::now()) }),
                Err(error) => {
                    let name = flowgraph.name(id);
                    failure = Some(Failure::other(format!("cannot start {name}: {error}")));
                    break;
                }
            }
        }
        drop(sender);

        observer.started(settings.frames);
        let (mut dismissed, mut signalled) = (None, None);
        loop {
            // On radios, nothing but this tells the others that the MR-BS has ended the run.
            let base = flowgraph.network.base();
            let is_over = settings.frames.is_none()
                && flowgraph.radio(base).is_some()
                && accounts.iter().any(|it: &Account| it.id == base);
            if is_over || failure.is_some() || signalled.is_some() || stop.load(Ordering::Relaxed) {
                let since = *dismissed.get_or_insert_with(Instant::now);
                members.iter_mut().for_each(|member| member.dismiss(since));
            }
            if messages.is_empty() {
                members.iter_mut().for_each(|member| self.tell_of_silence(member));
            }
            let (id, result) = match messages.recv_timeout(process::TICK) {
                Ok((id, ChildMessage::Status(status))) => {
                    members[id.0].heard = Some(Instant::now());
                    observer.progressed(id, status);
                    continue;
                }
                Ok((id, ChildMessage::Done(result))) => (id, *result),
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            members[id.0].heard = None;
            let own = result
                .as_ref()
                .map_or_else(|failure| Some(failure.clone()), |account| account.failure.clone());
            if dismissed.is_none()
                && own.is_none()
                && result.as_ref().is_ok_and(|it| it.was_interrupted)
            {
                signalled = Some(id);
            }
            failure = failure.or(own.map(|own| Failure {
                message: format!("{}: {}", flowgraph.name(id), own.message),
                ..own
            }));
            accounts.extend(result);
        }
        observer.stopped();
        // They have all closed their output, and said all there is to know.
        members.iter_mut().for_each(|member| drop(member.child.wait()));
        accounts.sort_by_key(|account| account.id);
        // A batch system signals every process, and then no station is to blame.
        let signalled = signalled.filter(|_| !stop.load(Ordering::Relaxed)).map(|id| {
            Failure::other(format!(
                "{}: a signal stopped it before the end of the run",
                flowgraph.name(id)
            ))
        });
        Ok((accounts, signalled.or(failure)))
    }

    fn tell_of_silence(&self, member: &mut Member) {
        if member.heard.take_if(|heard| heard.elapsed() > SILENCE).is_some() {
            let (name, pid) = (self.flowgraph.name(member.id), member.child.id());
            tracing::warn!(
                "{name} does not answer; is its process {pid} suspended? Ctrl-C ends the run"
            );
        }
    }

    fn command(&self, id: StationId, air: &Path) -> io::Result<Command> {
        let Self { flowgraph, settings, program, out } = *self;
        let mut command = Command::new(program);
        command.arg0(role_name(flowgraph.network.sites[id.0].role));
        command.args([
            "child",
            "--station",
            &id.0.to_string(),
            "--seed",
            &settings.seed.to_string(),
        ]);
        command.arg("--air").arg(air).arg("--out").arg(std::path::absolute(out)?);
        command.args(settings.frames.map(|frames| format!("--frames={frames}")));
        command
            .args([format!("--warmup={}", settings.warmup), format!("--keep={}", settings.kept())]);
        command
            .args(settings.realtime.then_some("--realtime"))
            .args(settings.record.then_some("--record"));
        // In a group of its own, Ctrl-C cannot kill it before it is ready to close its files.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped());
        Ok(command)
    }
}

/// Passes on a station's messages. Their last is always `Done`.
fn listen(
    mut child: Child,
    id: StationId,
    messages: Sender<(StationId, ChildMessage)>,
) -> io::Result<Child> {
    let output = child.stdout.take().expect("the command pipes it");
    let listener = std::thread::Builder::new().spawn(move || {
        let lines = BufReader::new(output).split(b'\n').map_while(std::result::Result::ok);
        let died = ChildMessage::Done(
            Err(Failure::other("its process died before the end of the run")).into(),
        );
        for message in lines.filter_map(|line| serde_json::from_slice(&line).ok()).chain([died]) {
            let is_last = matches!(message, ChildMessage::Done(_));
            if messages.send((id, message)).is_err() || is_last {
                break;
            }
        }
    });
    match listener {
        Ok(_) => Ok(child),
        Err(error) => child.kill().and_then(|()| child.wait()).and(Err(error)),
    }
}
