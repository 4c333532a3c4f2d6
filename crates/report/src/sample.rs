//! The packets whose ladders a page offers: a few of each fate, from the start of the run.

use hoplab_mac::{Kind, Network};

use crate::tracer::Trace;

/// A sample is drawn from this many packets at most.
pub(crate) const SEARCHED_PACKETS: u32 = 100_000;

/// What became of a packet, the most interesting first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fate {
    Repaired,
    Lost,
    Misread,
    Untroubled,
    UnderWay,
}

impl Fate {
    pub(crate) fn of(trace: &Trace, network: &Network) -> Self {
        match trace.has_arrived(network) {
            false if trace.is_open => Self::UnderWay,
            false => Self::Lost,
            true if has_misread(trace) => Self::Misread,
            true if trace.has_failure() || trace.has_retry() => Self::Repaired,
            true => Self::Untroubled,
        }
    }

    /// How many a page offers.
    fn quota(self) -> usize {
        if self >= Self::Untroubled { 3 } else { 15 }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Repaired => "repaired",
            Self::Lost => "lost",
            Self::Misread => "delivered despite misread feedback",
            Self::Untroubled => "delivered at once",
            Self::UnderWay => "still under way",
        }
    }
}

/// Whether a station heard something else than was answered.
fn has_misread(trace: &Trace) -> bool {
    trace.entries.iter().any(|heard| {
        let Kind::Hear { lane, hop, word, field, .. } = heard.event.kind else { return false };
        let mut said = trace
            .entries
            .iter()
            .filter(|it| it.event.frame == heard.event.frame)
            .filter_map(|it| match it.event.kind {
                Kind::Answer { lane: own, hop: on, word, field: kind, .. }
                    if (own, on, kind) == (lane, hop, field) =>
                {
                    Some(word)
                }
                _ => None,
            })
            .peekable();
        said.peek().is_some() && said.all(|said| Some(said) != word)
    })
}

#[derive(Clone, Default)]
pub(crate) struct Sample {
    /// The flow and the number of a packet that was asked for.
    wanted: Option<(usize, u64)>,
    pub(crate) found: Option<(Fate, Trace)>,
    /// By fate.
    pub(crate) traces: Vec<(Fate, Trace)>,
    searched: u32,
}

impl Sample {
    pub(crate) fn new(wanted: Option<(usize, u64)>) -> Self {
        Self { wanted, ..Self::default() }
    }

    pub(crate) fn is_content(&self) -> bool {
        self.searched >= SEARCHED_PACKETS && self.found.is_some() == self.wanted.is_some()
    }

    pub(crate) fn add(&mut self, network: &Network, trace: Trace) {
        // An uplink grant that found nothing to send has no number.
        let Some(sn) = trace.sn() else { return };
        let fate = Fate::of(&trace, network);
        self.searched = self.searched.saturating_add(1);
        let [start, end] = [
            self.traces.partition_point(|it| it.0 < fate),
            self.traces.partition_point(|it| it.0 <= fate),
        ];
        if self.wanted == Some((trace.flow, sn)) && self.found.is_none() {
            self.found = Some((fate, trace));
        } else if end - start < fate.quota() && self.searched <= SEARCHED_PACKETS {
            self.traces.insert(end, (fate, trace));
        }
    }
}
