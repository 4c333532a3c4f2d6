//! Several event logs as one stream.
//!
//! A station logs what it sends a lead early, so a reception may come a little late in the stream.
//! Nothing ever comes before its cause.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};

use hoplab_mac::{Event, Kind};
use hoplab_wire::{FrameNumber, StationId};

/// Logs could not be read or do not belong together, or a table could not be written.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A log could not be read.
    #[error("{}:{line}: {cause}", path.display())]
    Unreadable {
        /// The log.
        path: PathBuf,
        /// The line, from 1.
        line: usize,
        /// What is wrong with it.
        cause: io::Error,
    },
    /// A table could not be written.
    #[error("{}: {cause}", path.display())]
    Unwritable {
        /// The table.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
    /// Two logs cover the same time at one station.
    #[error(
        "{} and {} are logs of one station, and neither follows the other; give the folders of one run",
        .0[0].display(), .0[1].display()
    )]
    Overlapping([PathBuf; 2]),
    /// The system refused a thread.
    #[error("cannot start a thread: {0}; raise the limit on processes or on memory")]
    Thread(io::Error),
}

/// Lines that a thread parses at a time.
const BATCH: usize = 512;

/// A log's events, as they were written.
pub(crate) fn read(
    path: &Path,
) -> Result<impl Iterator<Item = Result<Event, Error>> + use<>, Error> {
    let (opened, path) = (File::open(path), path.to_owned());
    let unreadable = move |line, cause| Error::Unreadable { path: path.clone(), line, cause };
    let file = opened.map_err(|cause| unreadable(1, cause))?;
    let (mut reader, mut text) = (BufReader::new(file), Vec::new());
    let next = move |line| {
        read_event(&mut reader, &mut text).map_err(|cause| unreadable(line, cause)).transpose()
    };
    Ok((1..).map_while(next).fuse())
}

fn read_event(reader: &mut impl BufRead, text: &mut Vec<u8>) -> io::Result<Option<Event>> {
    text.clear();
    reader.read_until(b'\n', text)?;
    // One check of the encoding is faster than one for each string.
    let line = str::from_utf8(text).map_err(serde::de::Error::custom);
    match line.and_then(serde_json::from_str) {
        Ok(event) => Ok(Some(event)),
        // A station that was killed may have left half a line.
        Err(_) if !text.ends_with(b"\n") => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// Where some lines of a log lie in the joined run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placement {
    pub(crate) lines: usize,
    /// The events of later frames are left out.
    pub(crate) last_frame: FrameNumber,
    /// What is added to the frames and times, since a restarted MR-BS counts from 0 again.
    pub(crate) shift_frames: i64,
    pub(crate) shift_us: i64,
    /// So many lines at the start may deliver what an earlier MR-BS had sent.
    pub(crate) stale_lines: usize,
}

impl Placement {
    pub(crate) const WHOLE: Self = Self {
        lines: usize::MAX,
        last_frame: FrameNumber(i64::MAX),
        shift_frames: 0,
        shift_us: 0,
        stale_lines: 0,
    };

    fn apply(self, line: usize, mut event: Event) -> Option<Event> {
        match &mut event.kind {
            // The total is logged once, whenever the station stops.
            Kind::Maps { .. } => event.frame = event.frame.min(self.last_frame),
            _ if event.frame > self.last_frame => return None,
            Kind::Deliver { .. } | Kind::SduDeliver { .. } if line < self.stale_lines => {
                return None;
            }
            Kind::Combine { since, .. } => since.0 += self.shift_frames,
            _ => {}
        }
        event.frame.0 += self.shift_frames;
        event.times_us().for_each(|time_us| *time_us += self.shift_us);
        Some(event)
    }
}

/// One station's log, and where its lines belong.
#[derive(Clone, Debug)]
pub(crate) struct PlacedLog {
    pub(crate) station: StationId,
    pub(crate) path: PathBuf,
    pub(crate) placements: Vec<Placement>,
}

/// Parsing takes longer than tallying, so each log has a thread for it.
struct Log {
    station: StationId,
    batches: Receiver<Result<Vec<Event>, Error>>,
    /// Empty only at the end.
    events: std::vec::IntoIter<Event>,
}

impl Log {
    fn open(PlacedLog { station, path, placements }: PlacedLog) -> Result<Self, Error> {
        let places =
            placements.into_iter().flat_map(|it| (0..it.lines).map(move |line| (it, line)));
        let mut events = read(&path)?.zip(places).filter_map(|(event, (placement, line))| {
            event.map(|event| placement.apply(line, event)).transpose()
        });
        let (sender, batches) = sync_channel(1);
        let parse = move || while sender.send(events.by_ref().take(BATCH).collect()).is_ok() {};
        std::thread::Builder::new().spawn(parse).map_err(Error::Thread)?;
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

pub(crate) struct Logs(Vec<Log>);

impl Logs {
    pub(crate) fn open(logs: &[PlacedLog]) -> Result<Self, Error> {
        logs.iter().cloned().map(Log::open).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn next(&mut self) -> Result<Option<(StationId, Event)>, Error> {
        let open =
            self.0.iter_mut().filter_map(|log| Some((log.events.as_slice().first()?.time_us, log)));
        let Some((_, log)) = open.min_by_key(|(time, _)| *time) else { return Ok(None) };
        let event = log.events.next();
        log.refill().map(|()| event.map(|event| (log.station, event)))
    }
}
