//! Hop codes (IEEE C802.16j-06/197r1): the last station that holds a packet sends it again.
//!
//! On the downlink the NAK counts the hops back to the failure. On the uplink each hop has an ACK
//! bitmap, and a relay that reads a NAK there sends the MR-BS a HARQ RS Report.
//!
//! # Where the contribution is silent
//!
//! - Each hop adds its own delay. Over H hops, the answer reaches the MR-BS (H - 1)·`forward_delay`
//!   + H·`ack_delay` frames after the burst left it.
//! - A relay at depth d retransmits `retransmission_delay` frames after the code reaches the MR-BS,
//!   or later if the MAPs need longer to reach it.
//! - If the old slots are taken, the MR-BS names new ones in an ordinary IE.
//! - A relay with nothing for its slots sends an IE that names nobody, so the stations below stay
//!   silent.
//! - Silence is a NAK of that hop. A relay that has no copy passes a C1 or silence up unchanged, so
//!   the MR-BS, which keeps every packet to the end, sends it again.
//! - A relay drops a copy that nobody has scheduled for two round trips.
//! - The mobile keeps its packet after an ACK in the bitmap, since that speaks only for its own
//!   hop.
//! - A code brings room for three RS Reports. Relays repeat the codes from below, and every frame
//!   has a region for them.
//! - If an uplink packet does not arrive and no report comes, the retry starts from the mobile.
//! - A stop takes a round trip. So the MR-BS also paces the source, to a queue's worth of packets
//!   in the time that one stays in a relay if all goes well. While relays are repairing downlink
//!   packets, it also keeps no more than a queue's worth open beyond the source.
//! - A relay says stop only when its queue is full and a packet in it has had to wait for a
//!   retransmission. It says resume at half. Since reports get lost, a stop lapses unless it is
//!   repeated.
//!
//! # RS Reports in HARQ allocations
//!
//! The contribution lets a relay send its report in the allocation for a HARQ packet. With
//! `rs_reports = "any-grant"`, a relay that has no grant outside HARQ uses any uplink allocation of
//! a packet that passes it, and asks by its code only if none has room:
//!
//! - If it lacks the packet, the reports take its place. The relays above pass them on in the same
//!   packet's allocations, and the `receive` events say `empty`.
//! - If the packet leaves 16 bytes free, the reports follow it in a PDU of their own. They are
//!   added only to its first transmission from that relay, and stay with it, so that its copies
//!   still combine.

mod allocator;
mod reporter;

use hoplab_wire::{BurstOutcome, BurstResult, Direction, MacUnit, Pdu, StationId, mac_units};

pub(crate) use self::allocator::{REPORTS_PER_CODE, ReportTimer, RsReportAllocator};
pub(crate) use self::reporter::RsReporter;
use super::{
    FeedbackRequest, PathProgress, RelayObservation, RelayReply, Relays, Retention, Round,
    RoundFeedback, Scheme, SchemeFeatures, Verdict,
};
use crate::harq::{ACK, NAK};
use crate::{HarqSettings, Network, Reception, Role};

/// C5 is the last word of both codebooks.
const LAST_CODE: u8 = 5;

#[derive(Debug)]
pub(crate) struct HopCode;

impl Scheme for HopCode {
    fn name(&self) -> &'static str {
        "hop-code"
    }

    fn max_hops(&self) -> u32 {
        LAST_CODE.into()
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent]
    }

    fn features(&self, settings: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures {
            codebook: settings.codebook,
            retention: Retention::UntilPassed,
            has_bitmaps: true,
            has_rs_reports: true,
            queue_packets: settings.queue_packets,
            ..SchemeFeatures::PLAIN
        }
    }

    fn round(&self, progress: PathProgress, _: &HarqSettings) -> Round {
        match progress.direction {
            Direction::Downlink => Round {
                feedback: vec![FeedbackRequest { from: progress.hops, kind: None }],
                reuses_slots: progress.holder > 0,
                ..Round::default()
            },
            Direction::Uplink => Round::default(),
        }
    }

    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        let (word, keeps) = match seen.heard {
            _ if seen.has_failed() => (Some(NAK), false),
            Some(ACK) => (Some(ACK), false),
            Some(NAK) | None if seen.holds => (Some(NAK + 1), true),
            // The text does not foresee lost words. Adding one here would claim a copy that this
            // relay lacks, so the NAK goes up as it is and the MR-BS sends its own.
            Some(NAK) | None => (seen.heard, false),
            Some(code) => (Some((code + 1).min(LAST_CODE)), false),
        };
        RelayReply { word, keeps, advances: seen.heard == Some(NAK) }
    }

    fn verdict(&self, progress: PathProgress, heard: RoundFeedback, _: &HarqSettings) -> Verdict {
        match heard {
            RoundFeedback::Word { word: Some(ACK), .. } => Verdict::Arrived,
            RoundFeedback::Word { word: Some(hop), .. } if u32::from(hop) <= progress.hops => {
                progress.resume_at(hop.into())
            }
            // Silence, or a hop that this path does not have.
            RoundFeedback::Word { .. } => progress.restart(),
            RoundFeedback::Burst { reception: Reception::Decoded, .. } => Verdict::Arrived,
            RoundFeedback::Burst { .. } if progress.hops > 1 => Verdict::Unexplained,
            RoundFeedback::Burst { reception: Reception::Failed, .. } => progress.resume_at(1),
            RoundFeedback::Burst { .. } => progress.restart(),
        }
    }
}

impl Network {
    /// Whether uplink HARQ bursts may hold HARQ RS Reports (6.3.17.5.2 in the contribution).
    pub(crate) fn has_reports_in_harq(&self) -> bool {
        self.harq.reports_in_harq && self.has_rs_reports()
    }

    /// The relay whose HARQ RS Reports a PDU holds, if it holds any.
    pub(crate) fn reporter_of(&self, pdu: &Pdu) -> Option<StationId> {
        let relay = self.station(pdu.cid).filter(|id| self.sites[id.0].role == Role::Relay);
        relay.filter(|_| !pdu.reports.is_empty())
    }

    /// Whether a HARQ burst has brought reports in place of its packet, which would have been first.
    pub(crate) fn holds_only_reports(&self, result: &BurstResult) -> bool {
        let BurstOutcome::Decoded(data) = &result.outcome else { return false };
        let is_reports =
            |(_, unit)| matches!(unit, Ok(MacUnit::Pdu(pdu)) if !pdu.reports.is_empty());
        self.has_reports_in_harq()
            && mac_units(data, Direction::Uplink).next().is_some_and(is_reports)
    }
}
