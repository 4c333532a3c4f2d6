//! A running station in one line: its state, its figures, and what would help it.

use std::collections::VecDeque;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Entry;
use hoplab_station::{State, Status};
use hoplab_wire::StationId;

/// Rates and troubles are judged over this many snapshots, which is about two seconds.
const HISTORY: usize = 20;
/// Under this, even QPSK 1/2 loses most bursts.
const WEAK_SNR_DB: f32 = 1.5;
/// Under this, a 12-bit converter shows little but its own steps.
const WEAK_LEVEL_DBFS: f32 = -60.0;

pub(crate) struct StatusLine<'a> {
    flowgraph: &'a Flowgraph,
    id: StationId,
    history: VecDeque<Status>,
}

impl<'a> StatusLine<'a> {
    pub(crate) fn new(flowgraph: &'a Flowgraph, id: StationId) -> Self {
        Self { flowgraph, id, history: [Status::default()].into() }
    }

    pub(crate) fn update(&mut self, status: Status) {
        self.history.push_back(status);
        self.history.drain(..self.history.len().saturating_sub(HISTORY));
    }

    fn ends(&self) -> (&Status, &Status) {
        (&self.history[0], &self.history[self.history.len() - 1])
    }

    /// What the station is waiting for, unless it is in and all is well.
    pub(crate) fn waiting_for(&self) -> Option<String> {
        let (flowgraph, now) = (self.flowgraph, self.ends().1);
        let Some(parent) =
            flowgraph.network.sites[self.id.0].parent().map(|parent| flowgraph.name(parent))
        else {
            return now
                .missing
                .map(|missing| format!("waiting for {} to enter", flowgraph.name(missing)));
        };
        let announcer = flowgraph.name(flowgraph.network.announcer(self.id)?);
        Some(match (now.state, now.entry) {
            (State::Searching, _) => format!("searching for the preamble of {announcer}"),
            (State::Synchronising, _) => format!("waiting for a MAP from {announcer}"),
            (_, Entry::Listening) => format!("waiting for the DCD and UCD of {announcer}"),
            (_, Entry::Mismatched) => {
                format!("{announcer} runs another flowgraph, or another phy.lead_us")
            }
            (_, Entry::Ranging) => format!("ranging: waiting for {parent} to hear a code"),
            (_, Entry::Registering) => "registering with the MR-BS".into(),
            (_, Entry::Entered) => return None,
        })
    }

    /// What has lately gone wrong, with its cure.
    pub(crate) fn trouble(&self) -> Option<String> {
        let (then, now) = self.ends();
        let is_faint = now.state == State::Searching
            && now.level_dbfs.is_some_and(|level| level < WEAK_LEVEL_DBFS);
        if now.clipped_zones > then.clipped_zones {
            Some("clipping: lower rx_gain_db, or add attenuation".into())
        } else if is_faint || now.snr_db.is_some_and(|snr_db| snr_db < WEAK_SNR_DB) {
            Some("too weak: raise rx_gain_db, or the sender's tx_gain_db".into())
        } else if now.overflows > then.overflows {
            Some("losing samples: free the processor, or set phy.fft = 512".into())
        } else if now.late_bursts > then.late_bursts {
            Some(format!(
                "late: raise phy.lead_us above {} on every station",
                self.flowgraph.lead_us
            ))
        } else {
            None
        }
    }

    /// The state and any trouble. It changes only when there is news.
    pub(crate) fn headline(&self) -> String {
        let state = self.waiting_for().unwrap_or("running".into());
        self.trouble().map_or(state.clone(), |trouble| format!("{state}; {trouble}"))
    }

    pub(crate) fn figures(&self) -> String {
        let ((then, now), rate) = (self.ends(), self.flowgraph.sample_rate());
        let seconds = now.samples.saturating_sub(then.samples).max(1) as f64 / rate;
        let [decoded, sent] =
            [now.decoded_bytes - then.decoded_bytes, now.sent_bytes - then.sent_bytes]
                .map(|bytes| bytes as f64 * 8e-3 / seconds);
        let snr = now.snr_db.map_or("-".into(), |snr_db| format!("{snr_db:.1}"));
        format!(
            "{:.1} s  SNR {snr} dB  offset {:+} Hz  in {decoded:.0} out {sent:.0} kbit/s  late {}",
            now.samples as f64 / rate,
            self.flowgraph.clock_divider.true_hz(now.cfo_hz).round() as i64,
            now.late_bursts
        )
    }
}

#[cfg(test)]
mod tests {
    use hoplab_flowgraph::Draft;

    use super::*;

    #[test]
    fn troubles_are_named_while_they_last() {
        let flowgraph = Draft::open("demo".as_ref()).unwrap().resolve().unwrap();
        let good = Status {
            state: State::Running,
            entry: Entry::Entered,
            snr_db: Some(20.0),
            ..Status::default()
        };
        for (status, expected, passes) in [
            (Status { clipped_zones: 3, ..good }, "running; clipping", true),
            (
                Status { late_bursts: 1, ..good },
                "running; late: raise phy.lead_us above 1000",
                true,
            ),
            (
                Status { snr_db: Some(-2.0), entry: Entry::Ranging, ..good },
                "ranging: waiting for rs1 to hear a code; too weak",
                false,
            ),
            (
                Status { level_dbfs: Some(-70.0), ..Status::default() },
                "searching for the preamble of rs1; too weak",
                false,
            ),
        ] {
            let mut line = StatusLine::new(&flowgraph, StationId(2));
            line.update(status);
            assert!(line.headline().starts_with(expected), "{}", line.headline());
            (0..HISTORY).for_each(|_| line.update(status));
            assert_eq!(line.headline() == "running", passes);
        }
    }
}
