//! Hop by hop (IEEE C802.16j-07/232): a hop is scheduled only once the one before it has been
//! acknowledged. A non-transparent relay sees to that itself.
//!
//! # Where the contribution is silent
//!
//! - The uplink is the mirror image. A relay sends its receipt where its burst could have gone, and
//!   is granted once the MR-BS has heard an ACK.
//! - In a retry the sender gives a receipt too, as at the ladder's second burst from the relay. A
//!   relay that lacks the packet after a misread word thus costs one round, not the whole budget.
//! - Silence is a NAK. A relay that is told to send what it lacks sends pilots alone.
//! - A relay keeps its copy until the MR-BS lists the packet in a results IE.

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
