//! The fate of each SDU of one flow, from its arrival at the source.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use hoplab_mac::{Event, Kind};
use serde::Serialize;

use crate::distribution::Distribution;
use crate::{Delay, SduSummary};

/// What became of an SDU. Each has the name of its count in the summary.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Fate {
    Delivered,
    Dropped,
    Lost,
    InFlight,
}

/// An SDU whose fate is known: a row of `sdus.csv`, without its flow.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct SduRow {
    seq: u64,
    bytes: usize,
    arrived_us: i64,
    sent_us: Option<i64>,
    decoded_us: Option<i64>,
    delivered_us: Option<i64>,
    fate: Fate,
}

impl SduRow {
    fn unsent(seq: u64, bytes: usize, arrived_us: i64, fate: Fate) -> Self {
        Self { seq, bytes, arrived_us, sent_us: None, decoded_us: None, delivered_us: None, fate }
    }
}

/// An SDU that has left its source.
struct Sent {
    row: SduRow,
    hash: u32,
    /// The numbers of the PDUs in which it was first sent.
    pdus: RangeInclusive<u64>,
}

#[derive(Default)]
pub(crate) struct SduTally {
    pub(crate) has_arq: bool,
    deadline_us: Option<i64>,
    /// What arrived earlier is left out.
    pub(crate) warm_us: i64,
    /// In the order in which they were sent.
    open: VecDeque<Sent>,
    /// By fate.
    counts: [u64; 4],
    on_time: u64,
    pub(crate) delays: Distribution,
    /// The total time of those delivered: in the queue, on the air, and behind a gap.
    parts_us: [i64; 3],
    /// Those that were delivered, and are not among those that were sent and are open.
    pub(crate) strays: u64,
    /// The bytes delivered of those that were sent after the warm-up.
    pub(crate) delivered_bytes: u64,
    /// When the flow first sent, and how many had arrived by then.
    pub(crate) opening: Option<(i64, u64)>,
    /// The rows that are not written yet, if they are kept.
    pub(crate) rows: Option<Vec<SduRow>>,
}

impl SduTally {
    pub(crate) fn new(has_arq: bool, deadline_us: Option<i64>) -> Self {
        Self { has_arq, deadline_us, warm_us: i64::MIN, ..Self::default() }
    }

    pub(crate) fn add(&mut self, event: &Event) {
        match event.kind {
            Kind::SduDrop { seq, bytes, arrived_us, .. } => {
                self.settle(SduRow::unsent(seq, bytes, arrived_us, Fate::Dropped))
            }
            Kind::SduWait { seq, bytes, arrived_us, .. } => {
                self.settle(SduRow::unsent(seq, bytes, arrived_us, Fate::InFlight))
            }
            Kind::SduSend { seq, bytes, hash, arrived_us, sent_us, first_sn, sn, .. } => {
                // A mobile that enters again gives out the numbers that never arrived.
                while self.open.back().is_some_and(|it| !self.has_arq && *it.pdus.end() > sn)
                    && let Some(sent) = self.open.pop_back()
                {
                    self.settle(sent.row);
                }
                let (opened_us, early) = self.opening.get_or_insert((sent_us, 0));
                *early += u64::from((self.warm_us..*opened_us).contains(&arrived_us));
                let row = SduRow {
                    sent_us: Some(sent_us),
                    ..SduRow::unsent(seq, bytes, arrived_us, Fate::Lost)
                };
                self.open.push_back(Sent { row, hash, pdus: first_sn.min(sn)..=sn });
            }
            Kind::SduDeliver { bytes, hash, sn, decoded_us, .. } => {
                let is_it = |it: &Sent| {
                    (it.hash, it.row.bytes) == (hash, bytes)
                        && (self.has_arq || *it.pdus.end() == sn)
                };
                let sent = self.open.iter().position(is_it).and_then(|place| self.take(place));
                let sent_us = sent.and_then(|row| row.sent_us).unwrap_or(event.time_us);
                self.delivered_bytes += if sent_us >= self.warm_us { bytes as u64 } else { 0 };
                let (decoded_us, delivered_us) = (Some(decoded_us), Some(event.time_us));
                match sent {
                    Some(row) => self.settle(SduRow {
                        decoded_us,
                        delivered_us,
                        fate: Fate::Delivered,
                        ..row
                    }),
                    None => self.strays += 1,
                }
            }
            _ => {}
        }
    }

    /// Removes one that has been delivered. ARQ delivers in order, so it has discarded those before.
    fn take(&mut self, place: usize) -> Option<SduRow> {
        let discarded = if self.has_arq { place } else { 0 };
        for _ in 0..discarded {
            let sent = self.open.pop_front()?;
            self.settle(sent.row);
        }
        Some(self.open.remove(place - discarded)?.row)
    }

    /// Notes that the sink waits for no PDU before `sn`. An SDU that ended there is lost, unless the
    /// sink has only stopped while some of it `is_under_way`.
    pub(crate) fn lose_before(
        &mut self,
        sn: u64,
        is_under_way: impl Fn(&RangeInclusive<u64>) -> bool,
    ) {
        let mut place = 0;
        while let Some(sent) =
            self.open.get(place).filter(|it| !self.has_arq && *it.pdus.end() < sn)
        {
            if is_under_way(&sent.pdus) {
                place += 1;
            } else if let Some(sent) = self.open.remove(place) {
                self.settle(sent.row);
            }
        }
    }

    /// Notes a restart, which nothing that is open outlives.
    pub(crate) fn lose_all(&mut self) {
        std::mem::take(&mut self.open).into_iter().for_each(|sent| self.settle(sent.row));
    }

    /// Notes the end of the run. What ARQ has not discarded is still on its way.
    pub(crate) fn finish(&mut self, is_under_way: impl Fn(&RangeInclusive<u64>) -> bool) {
        for Sent { row, pdus, .. } in std::mem::take(&mut self.open) {
            let fate =
                if self.has_arq || is_under_way(&pdus) { Fate::InFlight } else { Fate::Lost };
            self.settle(SduRow { fate, ..row });
        }
    }

    fn settle(&mut self, row: SduRow) {
        if row.arrived_us < self.warm_us {
            return;
        }
        self.counts[row.fate as usize] += 1;
        self.rows.iter_mut().for_each(|rows| rows.push(row));
        let (Some(sent_us), Some(decoded_us), Some(delivered_us)) =
            (row.sent_us, row.decoded_us, row.delivered_us)
        else {
            return;
        };
        let parts_us = [sent_us - row.arrived_us, decoded_us - sent_us, delivered_us - decoded_us];
        self.parts_us
            .iter_mut()
            .zip(parts_us)
            .for_each(|(sum, part)| *sum = sum.saturating_add(part));
        self.delays.add(delivered_us - row.arrived_us);
        self.on_time += u64::from(Some(delivered_us - row.arrived_us) <= self.deadline_us);
    }

    pub(crate) fn summary(&self) -> SduSummary {
        let [delivered, dropped, lost, in_flight] = self.counts;
        let [p50, p99, p999, max] =
            [500, 990, 999, 1000].map(|per_mille| self.delays.quantile_ms(per_mille));
        let [queue_ms, air_ms, reorder_ms] =
            self.parts_us.map(|sum| (delivered > 0).then(|| sum as f64 / delivered as f64 / 1e3));
        SduSummary {
            arrived: self.counts.iter().sum(),
            delivered,
            dropped,
            lost,
            in_flight,
            on_time: self.deadline_us.map(|_| self.on_time),
            delay_ms: Delay { mean: self.delays.mean_ms(), p50, p99, p999, max },
            queue_ms,
            air_ms,
            reorder_ms,
        }
    }
}
