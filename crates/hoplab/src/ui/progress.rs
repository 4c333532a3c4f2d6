//! The bar that shows how far a whole run has come, and what holds it up.

use hoplab_experiment::Observer;
use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_station::{Status, test_card};
use hoplab_wire::{FRAME_TICKS, StationId};
use indicatif::{ProgressBar, ProgressStyle};

use super::status::StatusLine;

pub(crate) struct Progress<'a> {
    flowgraph: &'a Flowgraph,
    bar: ProgressBar,
    counts_bytes: bool,
    statuses: Vec<Status>,
    lines: Vec<StatusLine<'a>>,
}

impl<'a> Progress<'a> {
    pub(crate) fn new(flowgraph: &'a Flowgraph) -> Self {
        let stations = 0..flowgraph.stations.len();
        Self {
            flowgraph,
            bar: ProgressBar::hidden(),
            counts_bytes: false,
            statuses: vec![Status::default(); stations.len()],
            lines: stations.map(|index| StatusLine::new(flowgraph, StationId(index))).collect(),
        }
    }
}

impl Observer for Progress<'_> {
    fn started(&mut self, frames: Option<u64>) {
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
        let style = ProgressStyle::with_template(template)
            .expect("the templates are valid")
            .progress_chars("=> ");
        self.bar = ProgressBar::new(length).with_style(style);
        self.counts_bytes = frames.is_none() && bytes.is_some();
    }

    fn progressed(&mut self, id: StationId, status: Status) {
        self.statuses[id.0] = status.clone();
        self.lines[id.0].update(status);
        let frames = self.statuses[self.flowgraph.network.base().0].samples
            / self.flowgraph.fft.samples(FRAME_TICKS);
        let bytes = self.statuses.iter().map(|status| status.file_bytes).sum();
        self.bar.set_position(if self.counts_bytes { bytes } else { frames });
        // The MR-BS knows whom it is missing, and that station knows why.
        let missing = self.statuses[self.flowgraph.network.base().0].missing.map(|id| id.0);
        let troubled =
            missing.or_else(|| self.lines.iter().position(|line| line.trouble().is_some()));
        self.bar.set_message(troubled.map_or(String::new(), |index| {
            format!("{}: {}", self.flowgraph.name(StationId(index)), self.lines[index].headline())
        }));
    }

    fn stopped(&mut self) {
        self.bar.finish_and_clear();
    }
}
