//! HARQ RS Reports at the MR-BS: room for the relays that ask, and how long to wait for them.

use std::sync::Arc;

use hoplab_wire::{Cid, FrameNumber, Pdu, StationId};

use crate::output::Output;
use crate::schedule::MapBuilder;
use crate::{Kind, Network};

/// The reports that the room for one code holds.
pub(crate) const REPORTS_PER_CODE: usize = 3;

/// The wait for the report of one failed round.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct ReportTimer {
    /// The wave by which to give up in any case.
    limit: FrameNumber,
    /// The count of full grants when it last looked.
    full_grants: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct RsReportAllocator {
    network: Arc<Network>,
    asking: Vec<(StationId, u8)>,
    /// The first wave that knows what all the room given so far has brought.
    all_known: FrameNumber,
    full_grants: u64,
}

impl RsReportAllocator {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let (asking, all_known, full_grants) = Default::default();
        Self { network: network.clone(), asking, all_known, full_grants }
    }

    pub(crate) fn handle_code(&mut self, code: u8) {
        self.asking.extend(self.network.code_owner(code).map(|relay| (relay, code)));
    }

    pub(crate) fn note_reports(&mut self, count: usize) {
        self.full_grants += u64::from(count >= REPORTS_PER_CODE);
    }

    pub(crate) fn plan(&mut self, builder: &mut MapBuilder, out: &mut Output) {
        let (delays, bytes) = (&self.network.delays, Pdu::bytes_of_reports(REPORTS_PER_CODE));
        for (relay, code) in self.asking.drain(..) {
            let reserve = |builder: &mut MapBuilder, wave| {
                builder.reserve_message(wave, Cid::of_code(code), bytes)
            };
            let Some(wave) = builder.first_that_fits(out.frame, reserve) else { continue };
            let arrives = wave + delays.uplink_after(self.network.depth(relay));
            self.all_known = self.all_known.max(arrives + delays.reaction);
            out.log(Kind::Invite { cid: Network::basic_cid(relay), code });
        }
    }

    /// Starts to wait, when the burst of a round on this many hops has failed to come in `frame`.
    /// It gives the wave in which to look again too.
    pub(crate) fn start_timer(&self, frame: FrameNumber, hops: u32) -> (ReportTimer, FrameNumber) {
        // A code takes as long to climb as the burst would have, whichever relay sends it.
        let delays = &self.network.delays;
        let timer =
            ReportTimer { limit: frame + 2 * delays.reported_after(hops), full_grants: None };
        (timer, frame + delays.uplink_ack + delays.uplink_advance + delays.reaction)
    }

    /// The wave until which a report may still come, if any. After a full grant its relay may have more.
    pub(crate) fn extend(&self, timer: &mut ReportTimer, now: FrameNumber) -> Option<FrameNumber> {
        let has_news = timer.full_grants.replace(self.full_grants) != timer.full_grants;
        Some(self.all_known.min(timer.limit)).filter(|&until| has_news && now < until)
    }
}
