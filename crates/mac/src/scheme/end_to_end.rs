//! The baseline: relays decode and forward, and every retransmission starts at the source.
//!
//! With no relay this is plain 802.16e HARQ.
//!
//! # Over transparent relays
//!
//! A transparent relay cannot take its burst out of the MAP. So one that failed leaves its slots
//! empty, and does not pass on the mobile's answer. A NAK thus tells the MR-BS that the mobile has
//! heard the subpacket and wants the next SPID, and silence that it has not.

use hoplab_wire::Direction;

use super::{
    FeedbackRequest, PathProgress, RelayObservation, RelayReply, Relays, Round, RoundFeedback,
    Scheme, SchemeFeatures, Verdict,
};
use crate::harq::{ACK, NAK};
use crate::{HarqSettings, Reception};

#[derive(Debug)]
pub(crate) struct EndToEnd;

impl Scheme for EndToEnd {
    fn name(&self) -> &'static str {
        "end-to-end"
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent, Relays::Transparent]
    }

    fn features(&self, _: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures::PLAIN
    }

    fn round(&self, progress: PathProgress, _: &HarqSettings) -> Round {
        let ack = FeedbackRequest { from: progress.hops, kind: None };
        let feedback =
            if progress.direction == Direction::Downlink { vec![ack] } else { Vec::new() };
        Round { feedback, ..Round::default() }
    }

    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        // The MR-BS picks a transparent relay's SPIDs, and must know whether the mobile heard the last.
        if seen.is_transparent {
            let word = seen.heard.filter(|_| seen.received == Some(Reception::Decoded));
            return RelayReply { word, keeps: false, advances: false };
        }
        let has_arrived = !seen.has_failed() && seen.heard == Some(ACK);
        RelayReply {
            word: seen.received.map(|_| if has_arrived { ACK } else { NAK }),
            keeps: false,
            // Only the two ends combine.
            advances: seen.serves_mobile() && seen.heard == Some(NAK),
        }
    }

    fn verdict(&self, progress: PathProgress, heard: RoundFeedback, _: &HarqSettings) -> Verdict {
        let combined = Verdict::Retry { holder: progress.source(), combined_on: Some(1) };
        match heard {
            RoundFeedback::Word { word: Some(ACK), .. } => Verdict::Arrived,
            RoundFeedback::Word { word: Some(NAK), .. } if progress.hops == 1 => combined,
            RoundFeedback::Word { word: Some(NAK), .. } if progress.groups.are_transparent() => {
                Verdict::Retry { holder: progress.source(), combined_on: Some(progress.hops) }
            }
            RoundFeedback::Burst { reception: Reception::Decoded, .. } => Verdict::Arrived,
            RoundFeedback::Burst { reception: Reception::Failed, .. } => combined,
            _ => progress.restart(),
        }
    }
}
