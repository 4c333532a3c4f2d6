//! RS-assisted relaying (IEEE C802.16j-07/232): the MR-BS and the mobile exchange bursts directly.
//! A transparent relay overhears them, and makes the retransmissions if it can.

use hoplab_wire::{Codebook, Direction, ReportKind};

use super::receipts::{receipt_reply, receipt_round, receipt_verdict};
use super::{
    FeedbackRequest, PathProgress, Reach, RelayObservation, RelayReply, Relays, Retention, Round,
    RoundFeedback, Scheme, SchemeFeatures, Verdict,
};
use crate::harq::ACK;
use crate::{AssistedFeedback, Dummy, HarqSettings};

/// C1, or a report of 1.
const BOTH_FAILED: u8 = 1;
/// C2, or a report of 2.
const RELAY_HOLDS: u8 = 2;

#[derive(Debug)]
pub(crate) struct RsAssisted;

fn reach(progress: PathProgress) -> Reach {
    if progress.hops > 1 && progress.crossed() == 0 { Reach::Direct } else { Reach::Whole }
}

/// Whether the relay's one word answers for the mobile too.
fn is_encoded(direction: Direction, hops: u32, settings: &HarqSettings) -> bool {
    direction == Direction::Downlink && hops > 1 && settings.assistance != AssistedFeedback::Direct
}

impl Scheme for RsAssisted {
    fn name(&self) -> &'static str {
        "rs-assisted"
    }

    fn max_hops(&self) -> u32 {
        2
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::Transparent]
    }

    fn features(&self, settings: &HarqSettings) -> SchemeFeatures {
        let (codebook, retention) = match settings.assistance {
            AssistedFeedback::Direct => (Codebook::Ack, Retention::UntilTold),
            AssistedFeedback::Encoded => (Codebook::HopCyclic, Retention::UntilDelivered),
            AssistedFeedback::Compact => (Codebook::Ack, Retention::UntilDelivered),
        };
        SchemeFeatures {
            codebook,
            retention,
            dummy: Some(Dummy::Pilots),
            assistance: Some(settings.assistance),
            adapts: false,
            ..SchemeFeatures::PLAIN
        }
    }

    fn round(&self, progress: PathProgress, settings: &HarqSettings) -> Round {
        if !is_encoded(progress.direction, progress.hops, settings) {
            // The relay sends only in retries, and a MONITOR IE has it answer for each.
            let is_retry = progress.is_retry && progress.crossed() > 0;
            return receipt_round(PathProgress { is_retry, ..progress }, reach(progress));
        }
        let kind =
            (settings.assistance == AssistedFeedback::Compact).then_some(ReportKind::status(2));
        Round {
            reach: reach(progress),
            feedback: vec![FeedbackRequest { from: 2, kind }],
            reuses_slots: false,
        }
    }

    fn reply(&self, seen: RelayObservation, settings: &HarqSettings) -> RelayReply {
        if !is_encoded(seen.direction, seen.hops, settings) {
            return receipt_reply(seen);
        }
        let word = match seen.heard {
            Some(ACK) => ACK,
            _ if seen.holds => RELAY_HOLDS,
            _ => BOTH_FAILED,
        };
        RelayReply { word: Some(word), keeps: word != ACK, advances: false }
    }

    fn verdict(&self, packet: PathProgress, heard: RoundFeedback, harq: &HarqSettings) -> Verdict {
        if !is_encoded(packet.direction, packet.hops, harq) {
            return receipt_verdict(packet, reach(packet), heard);
        }
        match heard {
            RoundFeedback::Word { word: Some(ACK), .. } => Verdict::Arrived,
            RoundFeedback::Word { word: Some(RELAY_HOLDS), .. } => packet.resume_at(2),
            RoundFeedback::Word { word: Some(BOTH_FAILED), .. } if packet.holder == 0 => {
                packet.resume_at(1)
            }
            _ => packet.restart(),
        }
    }
}
