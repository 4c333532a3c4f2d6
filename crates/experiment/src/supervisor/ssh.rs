//! Reaching a host through the user's own `ssh`, and telling why that failed.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::process::{ChildStderr, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;

/// All that a host's shell is ever given. A command without a login lacks the user's own folders
/// of programs, and `sh` reads this alike whatever the login shell is.
const REMOTE_COMMAND: &str =
    r#"sh -c 'PATH="$PATH:$HOME/.cargo/bin:$HOME/.local/bin" exec hoplab child'"#;

/// The statuses of a shell that cannot find or run a program, of clap, and of `ssh` itself.
const NOT_FOUND: [i32; 2] = [126, 127];
const BAD_USAGE: i32 = 2;
const SSH_FAILED: i32 = 255;

const KEPT_LINES: usize = 3;

pub(super) fn command(host: &str) -> Command {
    let mut command = Command::new("ssh");
    // Several connections open at once and in the background, so none can ask for a password.
    command.args([
        "-T",
        "-o",
        "BatchMode=yes",
        "-o",
        "ConnectTimeout=15",
        "-o",
        "RemoteCommand=none",
    ]);
    command.args(["--", host, REMOTE_COMMAND]).stderr(Stdio::piped());
    command
}

/// What `ssh` and the station behind it write to standard error.
pub(super) struct Remarks {
    /// The last lines, until the station has answered. From then on they are passed through.
    held: Arc<Mutex<Option<VecDeque<String>>>>,
    reader: JoinHandle<()>,
}

impl Remarks {
    pub(super) fn follow(pipe: ChildStderr) -> io::Result<Self> {
        let held = Arc::new(Mutex::new(Some(VecDeque::new())));
        let shared = held.clone();
        let reader = std::thread::Builder::new().spawn(move || {
            for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
                let line = String::from_utf8_lossy(&line).replace(char::is_control, "");
                match &mut *shared.lock().unwrap_or_else(PoisonError::into_inner) {
                    _ if line.trim().is_empty() => {}
                    Some(held) => {
                        held.push_back(line);
                        held.drain(..held.len().saturating_sub(KEPT_LINES));
                    }
                    None => drop(writeln!(io::stderr(), "{line}")),
                }
            }
        })?;
        Ok(Self { held, reader })
    }

    /// Whether the pipe has closed. A shared connection's master may hold it open for ever.
    pub(super) fn are_complete(&self) -> bool {
        self.reader.is_finished()
    }

    /// The lines that were held back. Later ones are passed through.
    pub(super) fn release(&self) -> String {
        let held = self.held.lock().unwrap_or_else(PoisonError::into_inner).take();
        Vec::from(held.unwrap_or_default()).join("; ")
    }
}

/// Why a host never answered, from how the wait ended, the status of `ssh` and its last words.
pub(super) fn explain_silence(
    host: &str,
    cause: &io::Error,
    status: Option<ExitStatus>,
    said: &str,
) -> String {
    let said = if said.is_empty() { String::new() } else { format!(" ({said})") };
    match status.and_then(|status| status.code()) {
        _ if cause.kind() == ErrorKind::TimedOut => format!("{host} does not answer{said}"),
        Some(code) if NOT_FOUND.contains(&code) => format!(
            "{host} has no hoplab that runs{said}; install it there, so that `ssh {host} hoplab --version` answers"
        ),
        Some(BAD_USAGE) => format!("{host} has an older hoplab; install this one there"),
        Some(SSH_FAILED) => format!(
            "{host} cannot be reached{said}; `ssh {host} true` must work without a question or a password"
        ),
        _ => format!("{host} did not start hoplab{said}"),
    }
}
