//! The supervisor's end of one station's process, here or behind `ssh`.

use std::io::{self, ErrorKind};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use hoplab_wire::StationId;
use rustix::process::{Pid, Signal, kill_process};

use super::pipe::{Inbox, Outbox, PATIENCE};
use super::protocol::{Instruction, Report};
use super::ssh::{self, Remarks};
use super::transfer;
use crate::{Failure, Program, Result};

/// Connecting, logging in and starting hoplab may take this long.
const LOGIN_PATIENCE: Duration = Duration::from_secs(30);
/// A process that has said its last word is killed if it has not ended after this long.
const EXIT_PATIENCE: Duration = Duration::from_secs(2);

/// What a member's thread tells the supervisor. All but a status or a view is told at most once.
pub(super) enum News {
    /// `Done` and `Fetched` are the last.
    Report(Report),
    /// The last, if the connection ended or fell silent before that.
    Lost { cause: io::Error, has_answered: bool },
    /// The last, if the station is of no use or a file could not be copied.
    Failed(Failure),
}

/// What a station is first told, and where its answers go.
pub(super) struct Errand {
    pub(super) id: StationId,
    pub(super) station: String,
    pub(super) opening: Instruction,
    /// The files that it needs, each with the path that it gets on the host.
    pub(super) inputs: Vec<(PathBuf, PathBuf)>,
    /// The folder for the files that it sends back.
    pub(super) out: PathBuf,
    pub(super) news: Sender<(StationId, News)>,
}

pub(super) struct Member {
    child: Child,
    /// Absent once it has been hung up on.
    outbox: Option<Outbox>,
    /// For a station on another host.
    remote: Option<(String, Remarks)>,
}

impl Member {
    /// Starts a station on this machine. `top` shows it under the name of its role.
    pub(super) fn local(program: &Program, role: &str, air: &Path, errand: Errand) -> Result<Self> {
        let (mut command, out) = (program.command(role), std::path::absolute(&errand.out));
        command.arg("child").arg("--air").arg(air);
        command.arg("--out").arg(out.map_err(Failure::at(&errand.out))?);
        Self::start(command, None, errand)
            .map_err(|error| Failure::other(format!("cannot start it: {error}")))
    }

    pub(super) fn remote(host: &str, errand: Errand) -> Result<Self> {
        Self::start(ssh::command(host), Some(host), errand)
            .map_err(|error| Failure::other(format!("cannot start ssh to reach {host}: {error}")))
    }

    fn start(mut command: Command, host: Option<&str>, errand: Errand) -> io::Result<Self> {
        // In a group of its own, Ctrl-C cannot kill it before it is ready to close its files.
        let child =
            command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut member = Self { child, outbox: None, remote: None };
        let Child { stdin, stdout, stderr, .. } = &mut member.child;
        let (input, output) = stdin.take().zip(stdout.take()).expect("the command pipes them");
        if let Some((host, pipe)) = host.zip(stderr.take()) {
            member.remote = Some((host.into(), Remarks::follow(pipe)?));
        }
        let outbox = member.outbox.insert(Outbox::new(input)?.0).clone();
        let host = host.map(String::from);
        std::thread::Builder::new().spawn(move || {
            let last = errand.converse(output, outbox, host.as_deref());
            // The supervisor may have given up on this station.
            let _ = errand.news.send((errand.id, last));
        })?;
        Ok(member)
    }

    pub(super) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(super) fn is_remote(&self) -> bool {
        self.remote.is_some()
    }

    /// Gives an instruction, unless the connection is backed up.
    pub(super) fn tell(&self, instruction: &Instruction) {
        self.outbox.iter().for_each(|outbox| outbox.offer(instruction));
    }

    /// Lets a host's standard error through, now that it is a station's.
    pub(super) fn pass_remarks_on(&self) {
        self.remote.iter().for_each(|(_, remarks)| drop(remarks.release()));
    }

    pub(super) fn signal(&mut self, signal: Signal) {
        // Until it has been waited for, the process ID is its own.
        if let Ok(None) = self.child.try_wait() {
            let _ = kill_process(Pid::from_child(&self.child), signal);
        }
    }

    /// Closes its input, and gives it a moment to end.
    fn hang_up(&mut self, patience: Duration) {
        let (since, remarks) = (Instant::now(), self.remote.as_ref().map(|it| &it.1));
        self.outbox = None;
        while since.elapsed() < patience
            && (matches!(self.child.try_wait(), Ok(None))
                || remarks.is_some_and(|it| !it.are_complete() && since.elapsed() < patience / 10))
        {
            std::thread::sleep(Duration::from_millis(1));
        }
        self.signal(Signal::KILL);
    }

    /// Ends its process, and says what the loss of its connection means.
    pub(super) fn explain_loss(&mut self, cause: &io::Error, has_answered: bool) -> Failure {
        let is_silent = cause.kind() == ErrorKind::TimedOut;
        self.hang_up(if is_silent { Duration::ZERO } else { EXIT_PATIENCE });
        let status = self.child.wait().ok();
        Failure::other(match &self.remote {
            None => "its process died before the end of the run".into(),
            Some((host, remarks)) if !has_answered => {
                ssh::explain_silence(host, cause, status, &remarks.release())
            }
            Some((host, _)) if is_silent => {
                format!("{host} dropped out: nothing came from it for {} s", PATIENCE.as_secs())
            }
            Some((host, _)) => {
                format!("{host} dropped out: the connection closed, or hoplab died there")
            }
        })
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.hang_up(EXIT_PATIENCE);
        let _ = self.child.wait();
    }
}

impl Errand {
    /// Passes on the station's reports, and gives the last news of it.
    fn converse(&self, output: ChildStdout, outbox: Outbox, host: Option<&str>) -> News {
        let mut inbox = Inbox::new(output, host.map(|_| LOGIN_PATIENCE));
        let mismatch = match inbox.read() {
            Ok((Report::Hello(release), _)) => release.mismatch(),
            Ok(_) => Some("does not answer as hoplab does".into()),
            Err(cause) => return News::Lost { cause, has_answered: false },
        };
        if let Some(mismatch) = mismatch {
            let who = host.unwrap_or("the program's file now");
            return News::Failed(Failure::other(format!(
                "{who} {mismatch}; install the same one everywhere"
            )));
        }
        inbox.set_patience(host.map(|_| PATIENCE));
        if let Err(failure) = self.open(&outbox) {
            return News::Failed(failure);
        }
        // The station's input closes only when no copy of this is left.
        drop(outbox);
        loop {
            match inbox.read() {
                Ok((Report::Part(name), part)) if transfer::is_result(&name, &self.station) => {
                    if let Err(failure) = transfer::append(&self.out, &name, &part) {
                        return News::Failed(failure);
                    }
                }
                Ok((last @ (Report::Done(_) | Report::Fetched(_)), _)) => {
                    return News::Report(last);
                }
                Ok((report, _)) => drop(self.news.send((self.id, News::Report(report)))),
                Err(cause) => return News::Lost { cause, has_answered: true },
            }
        }
    }

    /// Sends the first instruction and the files. If the connection breaks, reading it tells why.
    fn open(&self, outbox: &Outbox) -> Result {
        let is_broken = std::cell::Cell::new(false);
        let send = |instruction: &Instruction, payload: &[u8]| {
            let since = Instant::now();
            let sent = outbox.send(instruction, payload, || since.elapsed() < LOGIN_PATIENCE);
            sent.inspect_err(|_| is_broken.set(true))
        };
        let _ = send(&self.opening, &[]);
        let copied = self.inputs.iter().try_for_each(|(path, copy)| {
            transfer::send_file(path, 0, |part| send(&Instruction::Part(copy.clone()), part))
        });
        if is_broken.get() {
            return Ok(());
        }
        copied.map(|()| drop(send(&Instruction::Sent, &[])))
    }
}
