//! A station's status in lines for a terminal, or in a log where there is no terminal.

use std::ops::Deref;

use hoplab_experiment::StatusLine;
use hoplab_flowgraph::Flowgraph;
use hoplab_station::Status;
use hoplab_wire::StationId;

/// In statuses, of which ten come in a second: how often one is logged with news, and without.
const PERIODS: [u32; 2] = [10, 50];

pub(super) struct StatusLog<'a> {
    name: &'a str,
    line: StatusLine<'a>,
    logged: String,
    updates_since: u32,
}

impl<'a> StatusLog<'a> {
    pub(super) fn new(flowgraph: &'a Flowgraph, id: StationId) -> Self {
        let (name, line) = (flowgraph.name(id), StatusLine::new(flowgraph, id));
        Self { name, line, logged: String::new(), updates_since: 0 }
    }

    /// Takes in a status, and if it `may_log` logs it when that is due.
    pub(super) fn update(&mut self, status: Status, may_log: bool) {
        self.line.update(status);
        self.updates_since += 1;
        if !may_log {
            return;
        }
        let (name, headline) = (self.name, self.line.headline());
        let period = PERIODS[usize::from(headline == self.logged)];
        if self.updates_since >= period || self.logged.is_empty() {
            tracing::info!("{name}: {}  {headline}", self.line.figures());
            self.line.links().iter().for_each(|link| tracing::info!("{name}: {link}"));
            (self.logged, self.updates_since) = (headline, 0);
        }
    }

    /// The station's figures and its links, each on a line.
    pub(super) fn lines(&self) -> String {
        let links: String = self.line.links().iter().map(|link| format!("  {link}\n")).collect();
        format!("{}  {}\n{links}", self.name, self.line.figures())
    }
}

impl<'a> Deref for StatusLog<'a> {
    type Target = StatusLine<'a>;

    fn deref(&self) -> &Self::Target {
        &self.line
    }
}
