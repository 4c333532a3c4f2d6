//! Each link's SNR, level, errors and coding over time, as its receiver reports them.

use std::collections::BTreeMap;

use hoplab_fec::Mcs;
use hoplab_station::{LinkStatus, Status};
use hoplab_wire::StationId;

use super::{Readings, STEP_S};

/// One direction of a link over one step. Nothing is known of a step in which nothing was heard.
#[derive(Clone, Copy, Default)]
pub(crate) struct LinkReading {
    pub(crate) snr_db: Option<f64>,
    pub(crate) level_dbfs: Option<f64>,
    pub(crate) mcs: Option<Mcs>,
    pub(crate) bursts: u64,
    pub(crate) failed: u64,
}

#[derive(Default)]
struct Way {
    /// What was heard, the bursts and the failures, as last reported.
    counts: [u64; 3],
    /// The step that is being gathered, with the SNRs and levels that were reported in it.
    open: LinkReading,
    samples: [Vec<f32>; 2],
    readings: Readings<LinkReading>,
}

#[derive(Default)]
pub(crate) struct LinkHistory {
    /// By sender and receiver.
    ways: BTreeMap<[StationId; 2], Way>,
    step: u64,
}

impl LinkHistory {
    pub(super) fn add(&mut self, receiver: StationId, status: &Status) {
        for link in &status.links {
            self.ways.entry([link.from, receiver]).or_default().add(link);
        }
    }

    pub(super) fn advance_to(&mut self, time_s: f64) {
        let step = (time_s / STEP_S) as u64;
        if std::mem::replace(&mut self.step, step) < step {
            self.ways.values_mut().for_each(|way| way.close(step as f64 * STEP_S));
        }
    }

    /// The readings from a sender to a receiver.
    pub(crate) fn of(
        &self,
        ends: [StationId; 2],
    ) -> impl DoubleEndedIterator<Item = &(f64, LinkReading)> {
        self.ways.get(&ends).into_iter().flat_map(|way| way.readings.iter())
    }
}

impl Way {
    /// A step has five reports, unless the station whose clock ends it has stalled.
    const MAX_SAMPLES: usize = 64;

    fn add(&mut self, link: &LinkStatus) {
        let [heard, bursts, failed] =
            std::mem::replace(&mut self.counts, [link.heard, link.bursts, link.failed]);
        if link.heard > heard && self.samples[0].len() < Self::MAX_SAMPLES {
            self.samples[0].extend(link.snr_db);
            self.samples[1].extend(link.level_dbfs);
        }
        self.open.mcs = link.mcs().filter(|_| link.bursts > bursts).or(self.open.mcs);
        self.open.bursts += link.bursts.saturating_sub(bursts);
        self.open.failed += link.failed.saturating_sub(failed);
    }

    fn close(&mut self, time_s: f64) {
        let [snr_db, level_dbfs] = std::mem::take(&mut self.samples).map(|samples| {
            (!samples.is_empty())
                .then(|| f64::from(samples.iter().sum::<f32>()) / samples.len() as f64)
        });
        self.readings
            .push(time_s, LinkReading { snr_db, level_dbfs, ..std::mem::take(&mut self.open) });
    }
}
