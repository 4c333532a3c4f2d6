//! The bar that shows how far a whole run has come, and what holds it up.

use std::path::Path;

use hoplab_experiment::Observer;
use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_station::{Status, test_card};
use hoplab_wire::{FRAME_TICKS, StationId};
use indicatif::{ProgressBar, ProgressStyle};

use super::status_log::StatusLog;

pub(crate) struct Progress<'a> {
    flowgraph: &'a Flowgraph,
    bar: ProgressBar,
    counts_bytes: bool,
    /// On radios, every station's status stands above the bar.
    shows_all: bool,
    logs: Vec<StatusLog<'a>>,
}

impl<'a> Progress<'a> {
    pub(crate) fn new(flowgraph: &'a Flowgraph) -> Self {
        let stations = 0..flowgraph.stations.len();
        Self {
            flowgraph,
            bar: ProgressBar::hidden(),
            counts_bytes: false,
            shows_all: flowgraph.radio(flowgraph.network.base()).is_some(),
            logs: stations.map(|index| StatusLog::new(flowgraph, StationId(index))).collect(),
        }
    }

    fn show(&self) {
        if self.bar.is_hidden() {
            return;
        }
        let base = self.logs[self.flowgraph.network.base().0].status();
        let frames = base.samples / self.flowgraph.fft.samples(FRAME_TICKS);
        let bytes = self.logs.iter().map(|log| log.status().file_bytes).sum();
        self.bar.set_position(if self.counts_bytes { bytes } else { frames });
        if self.shows_all {
            let station = |log: &StatusLog| format!("{}  {}\n", log.lines(), log.headline());
            return self.bar.set_prefix(self.logs.iter().map(station).collect::<String>());
        }
        // The MR-BS knows whom it is missing, and that station knows why.
        let troubled = (base.missing.map(|id| id.0))
            .or_else(|| self.logs.iter().position(|log| log.trouble().is_some()));
        self.bar.set_message(troubled.map_or(String::new(), |index| {
            format!("{}: {}", self.flowgraph.name(StationId(index)), self.logs[index].headline())
        }));
    }
}

impl Observer for Progress<'_> {
    fn started(&mut self, _folder: &Path, frames: Option<u64>) {
        let size = |traffic: &Traffic| match traffic {
            Traffic::File(path) => path.metadata().ok().map(|metadata| metadata.len()),
            Traffic::TestCard => Some(test_card().len() as u64),
            _ => None,
        };
        let bytes = self.flowgraph.traffic.iter().filter_map(size).reduce(|a, b| a + b);
        let (template, length) = match (frames, bytes) {
            (Some(frames), _) => ("[{bar:30}] frame {pos} of {len}  {wide_msg}", frames),
            (None, Some(bytes)) => {
                ("[{bar:30}] {decimal_bytes} of {decimal_total_bytes}  {wide_msg}", bytes)
            }
            (None, None) => ("{spinner} frame {pos}, until Ctrl-C  {wide_msg}", u64::MAX),
        };
        let style = ProgressStyle::with_template(&format!("{{prefix}}{template}"))
            .expect("the templates are valid")
            .progress_chars("=> ");
        self.bar = ProgressBar::new(length).with_style(style);
        self.counts_bytes = frames.is_none() && bytes.is_some();
        self.show();
    }

    fn progressed(&mut self, id: StationId, status: Status) {
        self.logs[id.0].update(status, self.shows_all && self.bar.is_hidden());
        self.show();
    }

    fn stopped(&mut self) {
        self.bar.finish_and_clear();
    }
}
