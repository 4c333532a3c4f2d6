//! Reads a file that may still be growing.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

/// Gives each byte of a file once, as it comes.
pub struct Tail {
    path: PathBuf,
    file: Option<File>,
    offset: u64,
}

impl Tail {
    /// Starts at this byte. The file need not exist yet.
    pub fn new(path: PathBuf, offset: u64) -> Self {
        Self { path, file: None, offset }
    }

    /// Up to so many more bytes, or none if there are none yet.
    pub fn read(&mut self, most: usize) -> io::Result<Vec<u8>> {
        let file = match &mut self.file {
            Some(file) => file,
            closed => match File::open(&self.path) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
                opened => closed.insert(opened?),
            },
        };
        let waiting = file.metadata()?.len().saturating_sub(self.offset);
        let mut bytes = vec![0; waiting.min(most as u64) as usize];
        file.read_exact_at(&mut bytes, self.offset)?;
        self.offset += bytes.len() as u64;
        Ok(bytes)
    }

    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }
}
