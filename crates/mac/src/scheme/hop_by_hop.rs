//! Hop by hop (IEEE C802.16j-07/232): a hop is scheduled only once the one before it has been
//! acknowledged. A non-transparent relay sees to that itself.

use super::receipts::{receipt_reply, receipt_round, receipt_verdict};
use super::{
    PathProgress, Reach, RelayObservation, RelayReply, Relays, Retention, Round, RoundFeedback,
    Scheme, SchemeFeatures, Verdict,
};
use crate::{Dummy, HarqSettings, SchedulingMode};

#[derive(Debug)]
pub(crate) struct HopByHop;

impl Scheme for HopByHop {
    fn name(&self) -> &'static str {
        "hop-by-hop"
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::Transparent, Relays::NonTransparent]
    }

    fn scheduling_modes(&self, relays: Relays) -> &'static [SchedulingMode] {
        match relays {
            Relays::NonTransparent => &[SchedulingMode::Distributed],
            _ => &[SchedulingMode::Centralised],
        }
    }

    fn features(&self, _: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures {
            retention: Retention::UntilTold,
            dummy: Some(Dummy::Pilots),
            ..SchemeFeatures::PLAIN
        }
    }

    fn round(&self, progress: PathProgress, _: &HarqSettings) -> Round {
        receipt_round(progress, Reach::OneHop)
    }

    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        receipt_reply(seen)
    }

    fn verdict(&self, progress: PathProgress, heard: RoundFeedback, _: &HarqSettings) -> Verdict {
        receipt_verdict(progress, Reach::OneHop, heard)
    }
}
