//! "HARQ Through RS UL Dedicated Channel" (IEEE 802.16j contribution of 2007-11-14, 6.3.17.6): each
//! relay sends up in a standing allocation, its UL_DCH, with HARQ of its own.
//!
//! A block's HARQ starts only in one frame of each ACID cycle. So an assignment can be repeated for
//! an end that missed it, without moving the ACIDs of the end that did not.
//!
//! What is left to a central scheduler is the mobile's hop. The relay there says in a report field
//! what became of each burst. The contribution has no downlink data, so such a scheduler runs
//! downlink flows as `compact-report` does.
//!
//! # The life of a channel
//!
//! | when | request | assignment |
//! | --- | --- | --- |
//! | A mobile's flow is set up | none | A service-flow update, on each hop of its path |
//! | A packet waits, and there is no channel | aggregate | The downlink channel, and an aggregate of one block without HARQ |
//! | The next cycle of ACIDs starts | | An update that turns HARQ on |
//! | Three turns in a row leave packets waiting | incremental | Incremental, for more blocks |
//! | A second has used too few of them | by rate | Removal |
//! | A second has used none | for 0 bytes | An empty aggregate, and the downlink channel's removal |
//!
//! # Where the contribution is silent
//!
//! - A lost NAK reads as success, and that burst's packets count as lost. The receiver then tries
//!   the next burst of that ACID both combined and alone, as SPID 0 too.
//! - A block holds several packets, of any mobiles with one MCS: up to four for each frame of the
//!   period that the blocks use. One without HARQ carries only request headers.
//! - Each MCS of each relay in a zone gets one block, and the rest of the zone goes by the number
//!   of their flows. The blocks use up to one frame of the period for each flow, and more where
//!   several hops of a path share a zone.
//! - Where the blocks do not fit, or large ones leave a full flow under 60 % of an even share, the
//!   period is raised until they can take turns. A `dedicated_period` that you gave then gets a
//!   warning.
//! - An idle block has pilots alone, so that a fade still draws a NAK.
//! - A block's HARQ starts only in one frame of the ACID cycle, and assignments are repeated in
//!   turn. So an end that missed one catches up.
//! - A relay that has lost the MAP starts no new packet, since it would lose the NAK too.
//! - Two reserved bits of the control header say "pause", when the parent's queue is full, and
//!   "this bitmap is for the asynchronous retransmissions of that frame". With both set, the bitmap
//!   names the blocks that are to pause, so that one MCS does not hold up another. A relay's queue
//!   takes four times `queue_packets`, since what is on the air cannot be stopped.
//! - The SPID list is sent under `cc-ir` too.
//! - A retransmission that gets no grant takes its ACID's next turn. An assignment with N = 0 names
//!   its ACID in the field for their number.
//! - A parent with MAPs of its own sends a relay's ranging corrections on the downlink channel. An
//!   update then codes that channel faster, for one frame.
//! - Under `centralised`, downlink flows have compact reports with `shared` recovery and `pilots`
//!   for a dummy, whatever those keys say. Their bursts keep off the downlink channels.
//!
//! # The downlink channel
//!
//! The NAKs come in a relay's downlink channel: 8 slots of QPSK 1/2, in four copies. Its assignment
//! IE gives a boosting and a period, and the parent and the relay both follow that IE.
//!
//! - `dedicated_downlink_boost_db` raises the channel's data subcarriers, and not its pilots. A
//!   lost NAK loses its packets, so this pays on a weak link. The power comes on top of the rest of
//!   those two symbols, so leave a radio that much more backoff.
//! - `dedicated_downlink_period` lets the channel leave out frames in which no NAK can be due. Each
//!   relay gets the longest period up to that which meets all its NAKs: one that divides
//!   `dedicated_period`, with all the relay's blocks in step. Under `asynchronous` that is 1. The
//!   turns are counted from the answer to the uplink whose MAP gave the channel, since the IE has
//!   no field for a first frame.
//! - Between two turns the relay does not read the channel, a pause holds, and ranging corrections
//!   follow the MAP. The slots stay reserved.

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

    fn standing_packets(&self, network: &Network, flow: &Flow) -> Option<f64> {
        let each = network.dch_carriers(flow).map(|relay| network.dch_area(relay).packets_of(flow));
        Some(each.reduce(f64::min)? / f64::from(network.harq.dch.period))
    }

    /// A run of packets would crowd the relay, and the flow would then idle for a whole round trip.
    fn most_new_packets(&self, network: &Network, flow: &Flow) -> Option<usize> {
        let is_steady = network.harq.dch.period == 1 && !network.revision.shares_relay_queues();
        let carriers = network.dch_carriers(flow).filter(|_| is_steady);
        carriers.map(|relay| network.dch_area(relay).most_packets_of(flow).max(1)).min()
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
