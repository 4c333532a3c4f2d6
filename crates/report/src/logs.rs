//! Several event logs as one stream.
//!
//! A station logs what it sends a lead early, so a reception may come a little late in the stream.
//! Nothing ever comes before its cause.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use hoplab_mac::Event;
use hoplab_wire::StationId;

/// A log could not be read.
#[derive(Debug, thiserror::Error)]
#[error("{}:{line}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    line: usize,
    cause: io::Error,
}

struct Log {
    station: StationId,
    path: PathBuf,
    reader: BufReader<File>,
    line: usize,
    text: String,
    head: Option<Event>,
}

impl Log {
    /// Gives the next event, and reads the one after it.
    fn advance(&mut self) -> Result<Option<Event>, Error> {
        self.text.clear();
        self.line += 1;
        let failure = |cause| Error { path: self.path.clone(), line: self.line, cause };
        self.reader.read_line(&mut self.text).map_err(failure)?;
        // A station that was killed may have left half a line.
        let next = self.text.ends_with('\n').then(|| serde_json::from_str(&self.text)).transpose();
        Ok(std::mem::replace(&mut self.head, next.map_err(|error| failure(error.into()))?))
    }
}

pub(crate) struct Logs(Vec<Log>);

impl Logs {
    pub(crate) fn open(paths: &[(StationId, PathBuf)]) -> Result<Self, Error> {
        paths
            .iter()
            .map(|(station, path)| Self::open_one(*station, path))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    fn open_one(station: StationId, path: &Path) -> Result<Log, Error> {
        let file = File::open(path).map_err(|cause| Error { path: path.into(), line: 1, cause })?;
        let mut log = Log {
            station,
            path: path.into(),
            reader: BufReader::new(file),
            line: 0,
            text: String::new(),
            head: None,
        };
        log.advance().map(|_| log)
    }

    pub(crate) fn next(&mut self) -> Result<Option<(StationId, Event)>, Error> {
        let open = self.0.iter_mut().filter_map(|log| Some((log.head.as_ref()?.time_us, log)));
        let Some((_, log)) = open.min_by_key(|(time, _)| *time) else { return Ok(None) };
        Ok(log.advance()?.map(|event| (log.station, event)))
    }
}
