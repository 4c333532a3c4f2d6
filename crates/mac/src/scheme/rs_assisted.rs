//! RS-assisted relaying (IEEE C802.16j-07/232): the MR-BS and the mobile exchange bursts directly.
//! A transparent relay overhears them, and makes the retransmissions if it can.
//!
//! # Rules
//!
//! - A relay overhears only in a frame whose RSH bit is 0. Under `direct` and `encoded` a MONITOR
//!   IE names the connection of each burst, and the relay's ACK channels follow that list. Under
//!   `compact` there is no such IE, and the fields follow the DL-MAP's order.
//! - A flow may have a `feedback` of its own. One MONITOR IE then lists both kinds, the encoded
//!   CIDs first. An encoded answer comes an ACK delay after the direct ones of its frame, so an
//!   uplink zone has the encoded answers for one frame, and then the direct ones for a later frame.
//! - The relay's own retransmission is monitored and answered in the same way.
//! - Under `encoded` and `compact` the mobile's ACK frees the relay's copy, and silence from the
//!   mobile counts as its NAK. Silence from the relay restarts the packet from the MR-BS.
//! - On the uplink the relay overhears the mobile, and gives a receipt. If the MR-BS failed and the
//!   relay did not, the relay sends again and the MR-BS combines. `feedback` then only picks a
//!   report field (`compact`) or an ACK channel.
//! - Ranging and bandwidth requests go through the relay.

use hoplab_wire::{Cid, Direction, ReportKind};

use super::receipts::{receipt_reply, receipt_round, receipt_verdict};
use super::{
    FeedbackRequest, PathProgress, Reach, RelayObservation, RelayReply, Relays, Retention, Round,
    RoundFeedback, Scheme, SchemeFeatures, Verdict,
};
use crate::harq::ACK;
use crate::{AssistedFeedback, Dummy, Flow, HarqSettings, Network};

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
fn is_encoded(direction: Direction, feedback: Option<AssistedFeedback>) -> bool {
    direction == Direction::Downlink && feedback.is_some_and(|it| it != AssistedFeedback::Direct)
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
        SchemeFeatures {
            retention: Retention::UntilTold,
            dummy: Some(Dummy::Pilots),
            assistance: Some(settings.assistance),
            ..SchemeFeatures::PLAIN
        }
    }

    fn round(&self, progress: PathProgress, _: &HarqSettings) -> Round {
        if !is_encoded(progress.direction, progress.assistance) {
            // The relay sends only in retries, and a MONITOR IE has it answer for each.
            let is_retry = progress.is_retry && progress.crossed() > 0;
            return receipt_round(PathProgress { is_retry, ..progress }, reach(progress));
        }
        let kind = (progress.assistance == Some(AssistedFeedback::Compact))
            .then_some(ReportKind::status(2));
        Round {
            reach: reach(progress),
            feedback: vec![FeedbackRequest { from: 2, kind }],
            reuses_slots: false,
        }
    }

    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        if !is_encoded(seen.direction, seen.assistance) {
            return receipt_reply(seen);
        }
        let word = match seen.heard {
            Some(ACK) => ACK,
            _ if seen.holds => RELAY_HOLDS,
            _ => BOTH_FAILED,
        };
        RelayReply { word: Some(word), keeps: word != ACK, advances: false }
    }

    fn verdict(&self, packet: PathProgress, heard: RoundFeedback, _: &HarqSettings) -> Verdict {
        if !is_encoded(packet.direction, packet.assistance) {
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

impl Network {
    /// The feedback of a flow, if a relay overhears it.
    pub fn assistance_of(&self, flow: &Flow) -> Option<AssistedFeedback> {
        let usual = self.features.assistance.filter(|_| self.depth(flow.mobile) > 1)?;
        Some(flow.service.feedback.unwrap_or(usual))
    }

    /// The same for the flows to or from the mobile with this basic CID, which all have one feedback.
    pub(crate) fn assistance(&self, cid: Cid, direction: Direction) -> Option<AssistedFeedback> {
        self.features.assistance?;
        self.assistance_of(&self.flows[self.flow(cid, direction)?.0])
    }

    /// Whether a relay overhears any flow that has this feedback.
    pub fn has_feedback(&self, feedback: AssistedFeedback) -> bool {
        self.flows.iter().any(|flow| self.assistance_of(flow) == Some(feedback))
    }
}
