//! What is going wrong at a station, and what would help. The status line and the summary share it.

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Entry;
use hoplab_station::{State, Status, UnlistedCell};
use hoplab_wire::{Fft, MAX_ADVANCE_TICKS, StationId};

/// Under this, even QPSK 1/2 loses most bursts.
const WEAK_SNR_DB: f32 = 1.5;
/// Under this, a 12-bit converter shows little but its own steps.
const FAINT_LEVEL_DBFS: f32 = -60.0;
/// A fade hides fewer preambles in a row than this.
const SILENT_FRAMES: u32 = 8;
const LIGHT_M_PER_S: f64 = 299_792_458.0;

/// A change that would halve a station's work, unless the flowgraph has made them all.
pub fn lighter_waveform(flowgraph: &Flowgraph) -> Option<&'static str> {
    match (flowgraph.fft, flowgraph.clock_divider.factor()) {
        (Fft::N1024, _) => Some("set phy.fft = 512"),
        (Fft::N512, ..4) => Some("raise phy.clock_divider"),
        (Fft::N512, _) => None,
    }
}

/// Judges one station by its status.
#[derive(Clone, Copy)]
pub struct Adviser<'a> {
    /// The experiment.
    pub flowgraph: &'a Flowgraph,
    /// The station.
    pub id: StationId,
}

impl Adviser<'_> {
    /// What the station is waiting for, unless it is in and all is well.
    pub fn waiting_for(self, now: &Status) -> Option<String> {
        let flowgraph = self.flowgraph;
        let Some(parent) = self.parent() else {
            return Some(format!("waiting for {} to enter", flowgraph.name(now.missing?)));
        };
        let announcer = self.announcer()?;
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

    /// The worst that has gone wrong between two of the station's statuses, with its cure.
    pub fn trouble(self, then: &Status, now: &Status) -> Option<String> {
        self.clipping(then, now)
            .or_else(|| self.unlisted_cell(now))
            .or_else(|| self.lost_samples(then, now))
            .or_else(|| self.slips(then, now))
            .or_else(|| self.silence(now))
            .or_else(|| self.weakness(now))
            .or_else(|| self.out_of_reach(now))
            .or_else(|| self.lateness(then, now))
    }

    /// All that went wrong in a whole run, by the station's last status.
    pub(crate) fn warnings(self, last: &Status) -> impl Iterator<Item = String> {
        let start = &Status::default();
        // On the file device a weak link is what the flowgraph asks for.
        let weakness = self.weakness(last).filter(|_| self.has_radio());
        let lost = (last.parent_losses > 0).then(|| {
            let announcer = self.announcer().unwrap_or_default();
            let times = if last.parent_losses == 1 {
                "once".into()
            } else {
                format!("{} times", last.parent_losses)
            };
            format!("lost {announcer} {times}, and had to search for it again")
        });
        let troubles = [
            self.clipping(start, last),
            self.unlisted_cell(last),
            self.lost_samples(start, last),
            lost,
            self.slips(start, last),
            late_decisions(last),
            weakness,
            self.out_of_reach(last),
            self.lateness(start, last),
        ];
        let name = self.flowgraph.name(self.id);
        troubles
            .into_iter()
            .flatten()
            .chain(last.driver.warnings())
            .map(move |trouble| format!("{name}: {trouble}"))
    }

    /// The name of the station whose MAPs it reads.
    pub(crate) fn announcer(&self) -> Option<&str> {
        let network = &self.flowgraph.network;
        if network.is_transparent() {
            Some(self.flowgraph.name(network.announcer(self.id)?))
        } else {
            self.parent()
        }
    }

    pub(crate) fn parent(&self) -> Option<&str> {
        let network = &self.flowgraph.network;
        let parent = self.flowgraph.name(network.sites[self.id.0].parent()?);
        Some(if network.is_roaming(self.id) { "a server" } else { parent })
    }

    fn has_radio(self) -> bool {
        self.flowgraph.radio(self.id).is_some()
    }

    fn clipping(self, then: &Status, now: &Status) -> Option<String> {
        let cure = if self.has_radio() {
            "lower rx_gain_db, or add attenuation"
        } else {
            "its converter is overdriven"
        };
        (now.clipped_zones > then.clipped_zones).then(|| format!("clipping: {cure}"))
    }

    fn unlisted_cell(self, now: &Status) -> Option<String> {
        let UnlistedCell { server, over_parent_db } = now.unlisted_cell?;
        let [other, own] = [server, self.id].map(|id| self.flowgraph.name(id));
        let parent = self.announcer()?;
        let level = match over_parent_db {
            Some(db) if db < 0.0 => format!(", {:.0} dB under {parent}", -db),
            Some(db) => format!(", {db:.0} dB over {parent}"),
            None => String::new(),
        };
        Some(format!(
            "also hears the cell of {other}{level}, on its own subcarriers: add a [[link]] with \
             between = [{other:?}, {own:?}] on every station"
        ))
    }

    fn lost_samples(self, then: &Status, now: &Status) -> Option<String> {
        let narrower =
            lighter_waveform(self.flowgraph).map_or(String::new(), |cure| format!(", or {cure}"));
        (now.overflows > then.overflows)
            .then(|| format!("losing samples: free the processor{narrower}"))
    }

    fn slips(self, then: &Status, now: &Status) -> Option<String> {
        let (places, samples) =
            (now.slips - then.slips, now.slipped_samples - then.slipped_samples);
        let (announcer, plural) = (self.announcer()?, if places == 1 { "" } else { "s" });
        (places > 0).then(|| format!(
            "about {samples} samples are missing or extra, in {places} place{plural}, by the frames of {announcer}; \
             the bursts of three frames or more were lost at each, and do not count as failed"
        ))
    }

    /// With no preamble there is no SNR to judge, so nothing here blames the gains first.
    fn silence(self, now: &Status) -> Option<String> {
        let announcer = self.announcer()?;
        match now.state {
            State::Running if now.silent_frames >= SILENT_FRAMES => Some(format!(
                "no signal: {announcer} has stopped or stalled, or the path to it is cut"
            )),
            State::Searching if now.level_dbfs.is_some_and(|level| level < FAINT_LEVEL_DBFS) => {
                Some(format!(
                    "no signal: start {announcer}, or if it is sending, check the cables and the gains"
                ))
            }
            _ => None,
        }
    }

    fn weakness(self, now: &Status) -> Option<String> {
        let cure = if self.has_radio() {
            "raise the sender's tx_gain_db, or rx_gain_db"
        } else {
            "raise the link's snr_db"
        };
        now.snr_db.is_some_and(|snr_db| snr_db < WEAK_SNR_DB).then(|| format!("too weak: {cure}"))
    }

    /// A station can tell that its timing advance is at the limit. Only the flowgraph can tell that
    /// its codes come too late to be heard at all.
    fn out_of_reach(self, now: &Status) -> Option<String> {
        let flowgraph = self.flowgraph;
        let parent = flowgraph.network.sites[self.id.0].parent()?;
        if now.best_entry < Entry::Ranging
            || now.entry == Entry::Entered && !now.is_advance_at_limit
        {
            return None;
        }
        let joins = |ends: [StationId; 2]| ends.contains(&parent) && ends.contains(&self.id);
        let link = flowgraph.links.iter().find(|link| joins(link.between))?;
        // The distance whose round trip takes all of the timing advance.
        let advance_s =
            f64::from(MAX_ADVANCE_TICKS) / f64::from(flowgraph.clock_divider.ticks_per_second());
        let (parent, reach_km) = (self.parent()?, advance_s * LIGHT_M_PER_S / 2e3);
        match link.farthest_m() {


            // At burst fidelity there are no samples, and distance does not count.
metres if metres > 1e3 * reach_km && now.level_dbfs.is_some() && !flowgraph.network.is_roaming(self.id) => Some(format!(
                "too far: {parent} is {:.1} km away, and ranging reaches {reach_km:.1} km", metres / 1e3)),
            _ => now.is_advance_at_limit.then(|| format!(
                "too far: the timing advance is at its limit, so {parent} is over {reach_km:.1} km \
                 away, or tx_delay_samples is too low")),
        }
    }

    fn lateness(self, then: &Status, now: &Status) -> Option<String> {
        (now.late_bursts > then.late_bursts).then(|| {
            format!("late: raise phy.lead_us above {} on every station", self.flowgraph.lead_us)
        })
    }
}

fn late_decisions(&Status { decisions, late_decisions, .. }: &Status) -> Option<String> {
    (late_decisions > 0).then(|| format!(
        "{late_decisions} of the policy's {decisions} answers came too late, and `harq.policy` decided in their place; raise phy.lead_us"
    ))
}

#[cfg(test)]
mod tests {
    use hoplab_flowgraph::Draft;

    use super::*;

    fn trouble(changes: &[&str], status: Status) -> String {
        let mut draft = Draft::open("demo".as_ref()).unwrap();
        changes.iter().for_each(|change| draft.set(change).unwrap());
        let adviser = Adviser { flowgraph: &draft.resolve().unwrap(), id: StationId(2) };
        adviser.trouble(&Status::default(), &status).unwrap_or_default()
    }

    fn running() -> Status {
        let (state, entry) = (State::Running, Entry::Entered);
        Status {
            state,
            entry,
            best_entry: entry,
            snr_db: Some(20.0),
            level_dbfs: Some(-20.0),
            ..Status::default()
        }
    }

    #[test]
    fn a_silent_parent_is_not_called_weak() {
        let stalled = Status { silent_frames: 20, snr_db: None, ..running() };
        let absent = Status { level_dbfs: Some(-70.0), ..Status::default() };
        for status in [stalled, absent] {
            let said = trouble(&["station.*.radio=driver=hoplab"], status);
            assert!(said.starts_with("no signal") && said.contains("rs1"), "{said}");
        }
    }

    #[test]
    fn cures_fit_the_flowgraph() {
        let lossy = || Status { overflows: 1, ..running() };
        assert!(trouble(&["phy.fft=1024"], lossy()).contains("phy.fft = 512"));
        assert!(!trouble(&["phy.fft=512"], lossy()).contains("phy.fft"));
        let weak = || Status { snr_db: Some(-2.0), ..running() };
        assert_eq!(trouble(&[], weak()), "too weak: raise the link's snr_db");
        assert!(trouble(&["station.*.radio=driver=hoplab"], weak()).contains("tx_gain_db"));
        assert_eq!(trouble(&[], running()), "");
    }
}
