//! The stations' logs as one stream, while they are still being written.

use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

use hoplab_experiment::Tail;
use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Event;
use hoplab_report::Recent;
use hoplab_station::{FLUSH_FRAMES, OutputFiles, Status};
use hoplab_wire::{FrameNumber, StationId};

/// A log is whole up to so many frames before its station's. It is flushed, and then written.
const LAG_FRAMES: u32 = 3 * FLUSH_FRAMES;
const READ_BYTES: usize = 64 << 10;
/// Reading stops after this long, so that a backlog cannot keep the page from being answered.
const READING_TIME: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(crate) struct EventLogs(Vec<Log>);

struct Log {
    station: StationId,
    tail: Tail,
    /// The start of a line whose end is not written yet.
    partial: Vec<u8>,
    events: VecDeque<Event>,
    /// The frame that the station has reached, if it follows frames.
    frame: Option<FrameNumber>,
}

impl EventLogs {
    pub(crate) fn new(
        flowgraph: &Flowgraph,
        folder: &Path,
        stations: impl Iterator<Item = StationId>,
    ) -> Self {
        let log = |station| Log {
            station,
            tail: Tail::new(OutputFiles::new(folder, flowgraph.name(station)).events, 0),
            partial: Vec::new(),
            events: VecDeque::new(),
            frame: None,
        };
        Self(stations.map(log).collect())
    }

    pub(crate) fn note_status(&mut self, station: StationId, status: &Status) {
        let own = self.0.iter_mut().filter(|log| log.station == station);
        own.for_each(|log| log.frame = status.frame.filter(|_| !status.has_ended));
    }

    /// Passes on the events that no station can still log a cause of, in order of time.
    pub(crate) fn pass_to(&mut self, recent: &mut Recent) {
        let Some(settled) = self.0.iter().filter_map(|log| Some(log.frame? - LAG_FRAMES)).min()
        else {
            return;
        };
        // One log is in order by itself, even where a restarted MR-BS makes its frames go back.
        let (is_alone, started) = (self.0.len() == 1, Instant::now());
        self.0.iter_mut().for_each(Log::refill);
        while started.elapsed() < READING_TIME {
            let heads =
                self.0.iter_mut().filter_map(|log| Some((log.events.front()?.time_us, log)));
            let earliest = heads.min_by_key(|(time_us, _)| *time_us).map(|(_, log)| log);
            let Some(log) = earliest.filter(|log| is_alone || log.events[0].frame <= settled)
            else {
                return recent.advance_to(settled);
            };
            log.events
                .pop_front()
                .into_iter()
                .for_each(|event| recent.add_event(log.station, &event));
            log.refill();
        }
    }
}

impl Log {
    /// What cannot be read is left out. The summary reads the logs again, and tells of it.
    fn refill(&mut self) {
        while self.events.is_empty()
            && let Some(bytes) = self.tail.read(READ_BYTES).ok().filter(|bytes| !bytes.is_empty())
        {
            self.partial.extend(bytes);
            let whole =
                self.partial.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
            let lines = str::from_utf8(&self.partial[..whole]).unwrap_or_default().lines();
            self.events.extend(lines.filter_map(|line| serde_json::from_str::<Event>(line).ok()));
            self.partial.drain(..whole);
        }
    }
}
