//! A file that is read at any position. What comes through a pipe is first copied to a temporary one.

use std::fs::File;
use std::io::{self, BufReader, IsTerminal, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Context, Error};

/// The most that is copied from a pipe, or unpacked from a compressed file.
const MAX_TEMPORARY_BYTES: u64 = 16 << 30;

#[derive(Clone)]
pub(crate) struct Input {
    /// What messages call it.
    pub(crate) path: PathBuf,
    pub(crate) len: u64,
    /// Whether `path` does not lead to it.
    pub(crate) is_temporary: bool,
    file: Arc<File>,
}

impl Input {
    /// Opens a file that is not empty. `-` is standard input.
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        let input = if path == Path::new("-") || path == Path::new("/dev/stdin") {
            let name = Path::new("standard input");
            if io::stdin().is_terminal() {
                return Err(Error::refused(name, "is a terminal; pipe the samples into it"));
            }
            Self::copy_of(name, io::stdin().lock())?
        } else if path.starts_with("/dev/fd") {
            Self::copy_of(path, File::open(path).reading(path, "the file")?)?
        } else {
            // Checked before opening, which would block on a pipe that nobody writes.
            let metadata = path.metadata().reading(path, "the file")?;
            if !metadata.is_file() {
                return Err(Error::refused(
                    path,
                    "is not a regular file; a stream can be piped into `-`",
                ));
            }
            let file = File::open(path).reading(path, "the file")?.into();
            Self { path: path.into(), len: metadata.len(), is_temporary: false, file }
        };
        if input.len == 0 { Err(Error::refused(&input.path, "is empty")) } else { Ok(input) }
    }

    /// All of a stream, in a file that has no name and so cannot be left behind.
    pub(crate) fn copy_of(path: &Path, stream: impl Read) -> Result<Self, Error> {
        let place = format!("a temporary copy in {}", std::env::temp_dir().display());
        let mut file = tempfile::tempfile().writing(path, &place)?;
        let len =
            io::copy(&mut stream.take(MAX_TEMPORARY_BYTES + 1), &mut file).writing(path, &place)?;
        if len > MAX_TEMPORARY_BYTES {
            let cause = format!(
                "is longer than the {} GiB that a temporary copy may take",
                MAX_TEMPORARY_BYTES >> 30
            );
            return Err(Error::refused(path, cause));
        }
        Ok(Self { path: path.into(), len, is_temporary: true, file: file.into() })
    }

    pub(crate) fn read_at(&self, at: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(bytes, at)
    }

    /// So many bytes from a position, if the file has them.
    pub(crate) fn bytes<const N: usize>(&self, at: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.read_at(at, &mut bytes).ok().map(|()| bytes)
    }

    /// Reads as much of a span as the file has.
    pub(crate) fn stream(&self, span: Range<u64>) -> BufReader<Stream> {
        BufReader::new(Stream {
            file: self.file.clone(),
            at: span.start,
            end: span.end.min(self.len),
        })
    }
}

/// Part of a file, with a position of its own.
pub(crate) struct Stream {
    file: Arc<File>,
    at: u64,
    end: u64,
}

impl Read for Stream {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let wanted = self.end.saturating_sub(self.at).min(bytes.len() as u64) as usize;
        let count =
            if wanted == 0 { 0 } else { self.file.read_at(&mut bytes[..wanted], self.at)? };
        self.at += count as u64;
        Ok(count)
    }
}

impl Seek for Stream {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at = match to {
            SeekFrom::Start(at) => at,
            SeekFrom::End(step) => self.end.saturating_add_signed(step),
            SeekFrom::Current(step) => self.at.saturating_add_signed(step),
        };
        Ok(self.at)
    }
}
