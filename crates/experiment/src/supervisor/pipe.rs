//! Messages over a pipe. Each is a line of JSON, and then as many raw bytes as that announces.
//!
//! A sender with nothing to say writes empty lines. A cut cable closes no pipe, so their absence is
//! all that tells of it.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;
use serde::de::DeserializeOwned;

const HEARTBEAT: Duration = Duration::from_millis(500);
/// After this long without a byte, each end of a connection to a host gives the other up.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);
/// The most of a file in one message.
pub(super) const PART_BYTES: usize = 64 << 10;
/// The longest line. A station's account, with its pictures, is far shorter.
const LINE_BYTES: u64 = 64 << 20;
const WAITING_MESSAGES: usize = 64;

/// The writing end. A thread of its own does the writing, so a stalled pipe holds up nobody.
#[derive(Clone)]
pub(super) struct Outbox(Sender<Vec<u8>>);

impl Outbox {
    /// The thread closes the pipe and ends once every copy of the outbox is dropped.
    pub(super) fn new(mut pipe: impl Write + Send + 'static) -> io::Result<(Self, JoinHandle<()>)> {
        let (outbox, waiting) = bounded::<Vec<u8>>(WAITING_MESSAGES);
        let write = move || {
            // A login script may have left half a line.
            let mut bytes = vec![b'\n'];
            while pipe.write_all(&bytes).and_then(|()| pipe.flush()).is_ok() {
                bytes = match waiting.recv_timeout(HEARTBEAT) {
                    Ok(message) => message,
                    Err(RecvTimeoutError::Timeout) => vec![b'\n'],
                    Err(RecvTimeoutError::Disconnected) => break,
                };
            }
        };
        Ok((Self(outbox), std::thread::Builder::new().spawn(write)?))
    }

    /// Sends a message that will be repeated, unless the pipe is backed up.
    pub(super) fn offer(&self, message: &impl Serialize) {
        let _ = encode(message, &[]).map(|bytes| self.0.try_send(bytes));
    }

    /// Whether a message would go at once, and leave room for others.
    pub(super) fn has_room(&self) -> bool {
        self.0.len() < WAITING_MESSAGES / 2
    }

    /// Sends a message, and waits for room as long as the other end `is_there`.
    pub(super) fn send(
        &self,
        message: &impl Serialize,
        payload: &[u8],
        is_there: impl Fn() -> bool,
    ) -> io::Result<()> {
        let mut bytes = encode(message, payload)?;
        loop {
            match self.0.send_timeout(bytes, HEARTBEAT) {
                Ok(()) => return Ok(()),
                Err(error) if error.is_timeout() && is_there() => bytes = error.into_inner(),
                Err(_) => return Err(ErrorKind::BrokenPipe.into()),
            }
        }
    }
}

fn encode(message: &impl Serialize, payload: &[u8]) -> io::Result<Vec<u8>> {
    let mut bytes = serde_json::to_vec(&(message, payload.len()))?;
    bytes.push(b'\n');
    bytes.extend(payload);
    Ok(bytes)
}

/// The reading end.
pub(super) struct Inbox<P>(BufReader<Impatient<P>>);

impl<P: Read + AsFd> Inbox<P> {
    /// The pipe must have no buffer of its own.
    pub(super) fn new(pipe: P, patience: Option<Duration>) -> Self {
        Self(BufReader::new(Impatient { pipe, patience }))
    }

    pub(super) fn set_patience(&mut self, patience: Option<Duration>) {
        self.0.get_mut().patience = patience;
    }

    /// The next message, with its payload. Lines that are none, such as a login script's, are skipped.
    pub(super) fn read<M: DeserializeOwned>(&mut self) -> io::Result<(M, Vec<u8>)> {
        loop {
            let mut line = Vec::new();
            if self.0.by_ref().take(LINE_BYTES).read_until(b'\n', &mut line)? == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            if let Ok((message, bytes @ ..=PART_BYTES)) = serde_json::from_slice(&line) {
                let mut payload = vec![0; bytes];
                return self.0.read_exact(&mut payload).map(|()| (message, payload));
            }
        }
    }
}

/// A pipe whose reads time out.
struct Impatient<P> {
    pipe: P,
    patience: Option<Duration>,
}

impl<P: Read + AsFd> Read for Impatient<P> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(patience) = self.patience.and_then(|it| Timespec::try_from(it).ok())
            && poll(&mut [PollFd::new(&self.pipe, PollFlags::IN)], Some(&patience))? == 0
        {
            return Err(ErrorKind::TimedOut.into());
        }
        self.pipe.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_and_payloads_arrive_behind_a_login_scripts_output() {
        let (reader, mut writer) = io::pipe().unwrap();
        writer.write_all(b"Welcome!\n[1, 2, 3]\n\xff half a line").unwrap();
        let (outbox, _) = Outbox::new(writer).unwrap();
        outbox.send(&"first", b"\n[\"inner\",0]\n", || true).unwrap();
        outbox.offer(&"second");
        drop(outbox);
        let mut inbox = Inbox::new(reader, None);
        assert_eq!(
            inbox.read::<String>().unwrap(),
            ("first".into(), b"\n[\"inner\",0]\n".to_vec())
        );
        assert_eq!(inbox.read::<String>().unwrap(), ("second".into(), Vec::new()));
        assert_eq!(inbox.read::<String>().unwrap_err().kind(), ErrorKind::UnexpectedEof);
    }

    #[test]
    fn a_pipe_that_stays_open_and_silent_times_out() {
        let (reader, _writer) = io::pipe().unwrap();
        let mut inbox = Inbox::new(reader, Some(Duration::from_millis(1)));
        assert_eq!(inbox.read::<String>().unwrap_err().kind(), ErrorKind::TimedOut);
    }
}
