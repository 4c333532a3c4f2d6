//! A running station in one line: its state, its figures, and what would help it.

use std::collections::VecDeque;

use hoplab_flowgraph::Flowgraph;
use hoplab_station::{LinkStatus, Status};
use hoplab_wire::StationId;

use crate::Adviser;

/// Rates and troubles are judged over this many snapshots, which is about two seconds.
const HISTORY: usize = 20;
/// The links that are shown, the worst first.
const MAX_LINKS: usize = 6;

/// A station's latest statuses, put into words.
pub struct StatusLine<'a> {
    flowgraph: &'a Flowgraph,
    id: StationId,
    history: VecDeque<Status>,
}

impl<'a> StatusLine<'a> {
    /// For a station that has not reported yet.
    pub fn new(flowgraph: &'a Flowgraph, id: StationId) -> Self {
        Self { flowgraph, id, history: [Status::default()].into() }
    }

    /// Takes in its next status.
    pub fn update(&mut self, status: Status) {
        self.history.push_back(status);
        self.history.drain(..self.history.len().saturating_sub(HISTORY));
    }

    /// Its latest status.
    pub fn status(&self) -> &Status {
        self.ends().1
    }

    fn ends(&self) -> (&Status, &Status) {
        (&self.history[0], &self.history[self.history.len() - 1])
    }

    fn adviser(&self) -> Adviser<'a> {
        Adviser { flowgraph: self.flowgraph, id: self.id }
    }

    /// What has lately gone wrong, with its cure.
    pub fn trouble(&self) -> Option<String> {
        let (then, now) = self.ends();
        self.adviser().trouble(then, now)
    }

    /// The state and any trouble. It changes only when there is news.
    pub fn headline(&self) -> String {
        self.trouble().map_or(self.state(), |trouble| format!("{}; {trouble}", self.state()))
    }

    /// What it is doing, or waiting for.
    pub fn state(&self) -> String {
        match (self.status(), self.flowgraph.host(self.id)) {
            (Status { has_ended: true, .. }, _) => "stopped".into(),
            (Status { samples: 0, .. }, Some(host)) => format!("starting on {host}"),
            (Status { samples: 0, .. }, None) => "starting".into(),
            (status, _) => self.adviser().waiting_for(status).unwrap_or("running".into()),
        }
    }

    /// A line for each link on which the station receives: level, SNR, coding and recent errors.
    pub fn links(&self) -> Vec<String> {
        let (then, now) = self.ends();
        let recent = |link: &LinkStatus| {
            let before = then.links.iter().find(|it| it.from == link.from);
            let (bursts, failed) = before.map_or((0, 0), |it| (it.bursts, it.failed));
            (link.bursts - bursts, link.failed - failed)
        };
        let mut links: Vec<_> = now.links.iter().collect();
        if links.len() > MAX_LINKS {
            links.sort_by_key(|link| std::cmp::Reverse(recent(link).1));
        }
        let line = |link: &LinkStatus| {
            let (name, (bursts, failed)) = (self.flowgraph.name(link.from), recent(link));
            let errors = match link.mcs().filter(|_| bursts > 0) {
                Some(mcs) => format!(
                    "{mcs}  {:.1} % of {bursts} bursts failed",
                    100.0 * failed as f64 / bursts as f64
                ),
                None => "no data".into(),
            };
            format!(
                "from {name}: {} dBFS  SNR {} dB  {errors}",
                tenths(link.level_dbfs),
                tenths(link.snr_db)
            )
        };
        links.into_iter().take(MAX_LINKS).map(line).collect()
    }

    /// Its time, level, SNR, carrier offset, rates and late bursts.
    pub fn figures(&self) -> String {
        let ((then, now), rate) = (self.ends(), self.flowgraph.sample_rate());
        let seconds = now.samples.saturating_sub(then.samples).max(1) as f64 / rate;
        let [decoded, sent] =
            [now.decoded_bytes - then.decoded_bytes, now.sent_bytes - then.sent_bytes]
                .map(|bytes| bytes as f64 * 8e-3 / seconds);
        let (level, snr) = (tenths(now.level_dbfs), tenths(now.snr_db));
        format!(
            "{:.1} s  {level} dBFS  SNR {snr} dB  offset {:+} Hz  in {decoded:.0} out {sent:.0} kbit/s  late {}",
            now.samples as f64 / rate,
            self.flowgraph.clock_divider.true_hz(now.cfo_hz).round() as i64,
            now.late_bursts
        )
    }
}

fn tenths(value: Option<f32>) -> String {
    value.map_or("-".into(), |value| format!("{value:.1}"))
}

#[cfg(test)]
mod tests {
    use hoplab_flowgraph::Draft;
    use hoplab_mac::Entry;
    use hoplab_station::State;

    use super::*;

    #[test]
    fn each_link_shows_its_level_coding_and_recent_errors() {
        let flowgraph = Draft::open("demo".as_ref()).unwrap().resolve().unwrap();
        let mut line = StatusLine::new(&flowgraph, StationId(1));
        for (bursts, failed) in [(100, 90); HISTORY].into_iter().chain([(300, 95)]) {
            let link = serde_json::json!({"from": 2, "level_dbfs": -23.04, "snr_db": 18.0, "mcs": 2, "bursts": bursts, "failed": failed});
            line.update(Status {
                links: vec![serde_json::from_value(link).unwrap()],
                ..Status::default()
            });
        }
        assert_eq!(
            line.links(),
            ["from ms: -23.0 dBFS  SNR 18.0 dB  16qam-1/2  2.5 % of 200 bursts failed"]
        );
    }

    #[test]
    fn troubles_are_named_while_they_last() {
        let flowgraph = Draft::open("demo".as_ref()).unwrap().resolve().unwrap();
        let good = || Status {
            samples: 1,
            state: State::Running,
            entry: Entry::Entered,
            snr_db: Some(20.0),
            ..Status::default()
        };
        for (status, expected, passes) in [
            (Status { clipped_zones: 3, ..good() }, "running; clipping", true),
            (
                Status { late_bursts: 1, ..good() },
                "running; late: raise phy.lead_us above 1000",
                true,
            ),
            (
                Status { snr_db: Some(-2.0), entry: Entry::Ranging, ..good() },
                "ranging: waiting for rs1 to hear a code; too weak",
                false,
            ),
            (
                Status { samples: 1, level_dbfs: Some(-70.0), ..Status::default() },
                "searching for the preamble of rs1; no signal",
                false,
            ),
        ] {
            let mut line = StatusLine::new(&flowgraph, StationId(2));
            line.update(status.clone());
            assert!(line.headline().starts_with(expected), "{}", line.headline());
            (0..HISTORY).for_each(|_| line.update(status.clone()));
            assert_eq!(line.headline() == "running", passes);
        }
    }
}
