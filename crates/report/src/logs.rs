//! Several event logs as one stream.
//!
//! A station logs what it sends a lead early, so a reception may come a little late in the stream.
//! Nothing ever comes before its cause.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};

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

/// Lines that a thread parses at a time.
const BATCH: usize = 512;

/// Parsing takes longer than tallying, so each log has a thread for it.
struct Log {
    station: StationId,
    batches: Receiver<Result<Vec<Event>, Error>>,
    /// Empty only at the end.
    events: std::vec::IntoIter<Event>,
}

impl Log {
    fn open(station: StationId, path: &Path) -> Result<Self, Error> {
        let path = path.to_owned();
        let file =
            File::open(&path).map_err(|cause| Error { path: path.clone(), line: 1, cause })?;
        let (sender, batches) = sync_channel(1);
        std::thread::spawn(move || {
            let (mut reader, mut text) = (BufReader::new(file), String::new());
            let events = (1..).map_while(|line| {
                let event = read_event(&mut reader, &mut text);
                event.map_err(|cause| Error { path: path.clone(), line, cause }).transpose()
            });
            let mut events = events.fuse();
            while sender.send(events.by_ref().take(BATCH).collect()).is_ok() {}
        });
        let mut log = Self { station, batches, events: Vec::new().into_iter() };
        log.refill().map(|()| log)
    }

    fn refill(&mut self) -> Result<(), Error> {
        if self.events.len() == 0 {
            self.events = self.batches.recv().expect("its thread outlasts it")?.into_iter();
        }
        Ok(())
    }
}

fn read_event(reader: &mut impl BufRead, text: &mut String) -> io::Result<Option<Event>> {
    text.clear();
    reader.read_line(text)?;
    // A station that was killed may have left half a line.
    Ok(text.ends_with('\n').then(|| serde_json::from_str(text)).transpose()?)
}

pub(crate) struct Logs(Vec<Log>);

impl Logs {
    pub(crate) fn open(paths: &[(StationId, PathBuf)]) -> Result<Self, Error> {
        paths
            .iter()
            .map(|(station, path)| Log::open(*station, path))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub(crate) fn next(&mut self) -> Result<Option<(StationId, Event)>, Error> {
        let open =
            self.0.iter_mut().filter_map(|log| Some((log.events.as_slice().first()?.time_us, log)));
        let Some((_, log)) = open.min_by_key(|(time, _)| *time) else { return Ok(None) };
        let event = log.events.next();
        log.refill().map(|()| event.map(|event| (log.station, event)))
    }
}
