//! A log file that a thread of its own writes, so that a slow or full disk cannot stop the link.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use crossbeam_channel::{Sender, bounded};

use crate::Error;

const BUFFER_BYTES: usize = 64 << 10;
/// Half a minute of a busy station's log.
const WAITING_BUFFERS: usize = 512;

/// Writing never fails. After a failure the rest is dropped, and [`Drain::close`] reports that.
pub(crate) struct Spool {
    path: PathBuf,
    buffer: Vec<u8>,
    buffers: Option<Sender<io::Result<Vec<u8>>>>,
    /// Whether to give up on a disk that is too slow, instead of waiting.
    is_paced: bool,
}

/// The thread behind a spool.
pub(crate) struct Drain(PathBuf, JoinHandle<io::Result<()>>);

pub(crate) fn spool(path: &Path, is_paced: bool) -> Result<(Spool, Drain), Error> {
    let file = File::create_new(path).map_err(Error::at(path))?;
    spool_to(file, path, is_paced)
}

fn spool_to(
    mut file: impl Write + Send + 'static,
    path: &Path,
    is_paced: bool,
) -> Result<(Spool, Drain), Error> {
    let (buffers, waiting) = bounded::<io::Result<Vec<u8>>>(WAITING_BUFFERS + 1);
    let write = move || waiting.iter().try_for_each(|it| file.write_all(&it?));
    let thread = std::thread::Builder::new().spawn(write).map_err(Error::Thread)?;
    let spool = Spool { path: path.into(), buffer: Vec::new(), buffers: Some(buffers), is_paced };
    Ok((spool, Drain(path.into(), thread)))
}

impl Spool {
    /// Lets `write` add to the buffer itself, which is faster for many small pieces.
    #[inline]
    pub(crate) fn append(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.buffer);
        if self.buffer.len() >= BUFFER_BYTES {
            self.pass_on();
        }
    }

    /// Gives the buffer to the thread.
    pub(crate) fn pass_on(&mut self) {
        let has_failed = |buffers: &mut Sender<_>| {
            if self.is_paced && buffers.len() >= WAITING_BUFFERS {
                let _ = buffers.try_send(Err(io::Error::other("the disk is too slow")));
                return true;
            }
            buffers.send(Ok(self.buffer.clone())).is_err()
        };
        if !self.buffer.is_empty() && self.buffers.take_if(has_failed).is_some() {
            let path = self.path.display();
            tracing::warn!("{path}: the disk is full or too slow, so this log ends here");
        }
        self.buffer.clear();
    }
}

impl Write for Spool {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.append(|buffer| buffer.extend_from_slice(bytes));
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.pass_on();
        Ok(())
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        self.pass_on();
    }
}

impl Drain {
    /// Waits until all is written. The spool must have been dropped.
    pub(crate) fn close(self) -> Result<(), Error> {
        let written = self.1.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        written.map_err(Error::at(&self.0))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_disk_that_stalls_holds_up_nobody_in_real_time_and_gets_the_start_of_the_log() {
        let (mut disk, file) = io::pipe().unwrap();
        let (mut spool, drain) = spool_to(file, Path::new("log"), true).unwrap();
        (0..2 * WAITING_BUFFERS).for_each(|n| spool.write_all(&[n as u8; BUFFER_BYTES]).unwrap());
        drop(spool);
        let mut written = Vec::new();
        disk.read_to_end(&mut written).unwrap();
        assert!((WAITING_BUFFERS..2 * WAITING_BUFFERS).contains(&(written.len() / BUFFER_BYTES)));
        assert!(written.chunks(BUFFER_BYTES).enumerate().all(|(n, it)| it[0] == n as u8));
        assert_eq!(drain.close().unwrap_err().to_string(), "log: the disk is too slow");
    }
}
