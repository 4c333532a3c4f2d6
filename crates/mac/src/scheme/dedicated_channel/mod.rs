//! "HARQ Through RS UL Dedicated Channel" (IEEE 802.16j contribution of 2007-11-14, 6.3.17.6): each
//! relay sends up in a standing allocation, its UL_DCH, with HARQ of its own.
//!
//! A block's HARQ starts only in one frame of each ACID cycle. So an assignment can be repeated for
//! an end that missed it, without moving the ACIDs of the end that did not.
//!
//! What is left to a central scheduler is the mobile's hop. The relay there says in a report field
//! what became of each burst. The contribution has no downlink data, so such a scheduler runs
//! downlink flows as `compact-report` does.

mod area;
mod assigner;
mod blocks;
mod receiver;
mod requester;
mod station;
mod transmitter;

use hoplab_wire::{Direction, ReportKind, StationId};

use self::station::DchStation;
use super::compact_report::{CompactReport, report_reply, report_round};
use super::end_to_end::EndToEnd;
use super::{
    FeedbackRequest, PathProgress, Reach, RelayObservation, RelayReply, Relays, Retention, Round,
    RoundFeedback, Scheme, SchemeFeatures, Verdict,
};
use crate::{Dummy, Flow, HarqSettings, Network, Recovery, SchedulingMode};

/// The values of that report field.
const TAKEN: u8 = 0;
const CROWDED: u8 = 1;
const FAILED: u8 = 2;
const REFUSED: u8 = 3;

#[derive(Debug)]
pub(crate) struct DedicatedChannel;

impl Scheme for DedicatedChannel {
    fn name(&self) -> &'static str {
        "dedicated-channel"
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent, Relays::Transparent]
    }

    fn scheduling_modes(&self, relays: Relays) -> &'static [SchedulingMode] {
        match relays {
            Relays::NonTransparent => &[SchedulingMode::Distributed, SchedulingMode::Centralised],
            _ => &[SchedulingMode::Centralised],
        }
    }

    fn features(&self, _: &HarqSettings) -> SchemeFeatures {
        let extension = DchStation::boxed;
        SchemeFeatures {
            has_dedicated_channels: true,
            retention: Retention::UntilDelivered,
            dummy: Some(Dummy::Pilots),
            extension,
            ..SchemeFeatures::PLAIN
        }
    }

    fn bursts_on_hop(&self, network: &Network, flow: &Flow, client: StationId) -> Option<f64> {
        let is_dedicated = flow.direction == Direction::Uplink && client != flow.mobile;
        let sharing = network.flows_in(network.parent_cell(client)?, flow.direction).count();
        let sharing = sharing as f64 / f64::from(network.dch_phases());
        is_dedicated.then(|| network.dch_area(client).packets_of(flow) * sharing)
    }

    fn round(&self, progress: PathProgress, settings: &HarqSettings) -> Round {
        if progress.hops == 1 {
            return EndToEnd.round(progress, settings);
        } else if progress.direction == Direction::Downlink {
            return report_round(progress, Recovery::Shared);
        }
        let status = FeedbackRequest { from: progress.hops - 1, kind: Some(ReportKind::Status(2)) };
        Round { reach: Reach::OneHop, feedback: vec![status], reuses_slots: false }
    }

    /// Only downlink packets pass a relay in the MR-BS's rounds.
    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        report_reply(seen, Recovery::Shared)
    }

    fn verdict(&self, packet: PathProgress, heard: RoundFeedback, harq: &HarqSettings) -> Verdict {
        match heard {
            _ if packet.hops == 1 => EndToEnd.verdict(packet, heard, harq),
            _ if packet.direction == Direction::Downlink => {
                CompactReport.verdict(packet, heard, harq)
            }
            RoundFeedback::Word { word: Some(TAKEN), .. } => Verdict::Arrived,
            RoundFeedback::Word { word: Some(CROWDED), .. } => Verdict::Crowded,
            RoundFeedback::Word { word: Some(FAILED), .. } => packet.resume_at(packet.hops),
            RoundFeedback::Word { word: Some(_), .. } => Verdict::Refused,
            _ => packet.restart(),
        }
    }
}
