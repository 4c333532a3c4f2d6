//! A run at IQ fidelity: one process for each station, and their messages.

use std::io::{self, BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{RecvTimeoutError, Sender, unbounded};
use hoplab_flowgraph::{Flowgraph, role_name};
use hoplab_wire::StationId;

use crate::device::air_parent;
use crate::{Account, ChildMessage, Failure, Observer, Result, RunSettings, process};

/// Each station is a process of about 50 MB.
const MAX_IQ_STATIONS: usize = 64;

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
        let air = (tempfile::tempdir_in(air_parent())).map_err(|error| {
            Failure::other(format!("cannot make a folder for the air: {error}"))
        })?;
        let air = air.path();
        let (sender, messages) = unbounded();
        let (mut children, mut accounts, mut failure) = (Vec::new(), Vec::new(), None);
        for id in (0..flowgraph.stations.len()).map(StationId) {
            match self.command(id, air).and_then(|mut command| command.spawn()) {
                Ok(child) => children.push(listen(child, id, sender.clone())),
                Err(error) => {
                    failure = failure.or(Some(Failure::other(format!(
                        "cannot start {}: {error}",
                        flowgraph.name(id)
                    ))))
                }
            }
        }
        drop(sender);

        observer.started(settings.frames);
        loop {
            // On radios, nothing but this tells the others that the MR-BS has ended the run.
            let base = flowgraph.network.base();
            let is_over = settings.frames.is_none()
                && flowgraph.radio(base).is_some()
                && accounts.iter().any(|it: &Account| it.id == base);
            if is_over || failure.is_some() || stop.load(Ordering::Relaxed) {
                children.iter_mut().for_each(|child| drop(child.stdin.take()));
            }
            let (id, result) = match messages.recv_timeout(process::TICK) {
                Ok((id, ChildMessage::Status(status))) => {
                    observer.progressed(id, status);
                    continue;
                }
                Ok((id, ChildMessage::Done(result))) => (id, *result),
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            let own = result
                .as_ref()
                .map_or_else(|failure| Some(failure.clone()), |account| account.failure.clone());
            failure = failure.or(own.map(|own| Failure {
                message: format!("{}: {}", flowgraph.name(id), own.message),
                ..own
            }));
            accounts.extend(result);
        }
        observer.stopped();
        // They have all closed their output, and said all there is to know.
        children.iter_mut().for_each(|child| drop(child.wait()));
        accounts.sort_by_key(|account| account.id);
        Ok((accounts, failure))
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
            .args(settings.realtime.then_some("--realtime"))
            .args(settings.record.then_some("--record"));
        // In a group of its own, Ctrl-C cannot kill it before it is ready to close its files.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped());
        Ok(command)
    }
}

/// Passes on a station's messages. Their last is always `Done`.
fn listen(mut child: Child, id: StationId, messages: Sender<(StationId, ChildMessage)>) -> Child {
    let output = child.stdout.take().expect("the command pipes it");
    std::thread::spawn(move || {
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
    child
}
