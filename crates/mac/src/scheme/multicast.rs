//! Multicast HARQ ("HARQ in Multi-hop Relay System", IEEE 802.16j, 2007-05-04): each burst is for
//! a whole group of transparent relays, and those that forward it do so in the same slots.

use hoplab_wire::Acid;

use super::receipts::{receipt_reply, receipt_round, receipt_verdict};
use super::{
    PathProgress, Reach, RelayObservation, RelayReply, Relays, Retention, Round, RoundFeedback,
    Scheme, SchemeFeatures, Verdict,
};
use crate::{Dummy, GroupScheduling, HarqSettings};

#[derive(Debug)]
pub(crate) struct Multicast;

fn reach(settings: &HarqSettings) -> Reach {
    match settings.scheduling {
        GroupScheduling::HopByHop => Reach::OneHop,
        GroupScheduling::PreScheduled => Reach::Whole,
    }
}

impl Scheme for Multicast {
    fn name(&self) -> &'static str {
        "multicast"
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::Transparent, Relays::Groups]
    }

    fn features(&self, settings: &HarqSettings) -> SchemeFeatures {
        let amplifies = settings.scheduling == GroupScheduling::PreScheduled;
        SchemeFeatures {
            retention: Retention::UntilTold,
            dummy: Some(if amplifies { Dummy::Amplify } else { Dummy::Pilots }),
            relay_buffers: Some(Acid::COUNT),
            ..SchemeFeatures::PLAIN
        }
    }

    fn round(&self, progress: PathProgress, settings: &HarqSettings) -> Round {
        receipt_round(progress, reach(settings))
    }

    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        receipt_reply(seen)
    }

    fn verdict(&self, packet: PathProgress, heard: RoundFeedback, harq: &HarqSettings) -> Verdict {
        receipt_verdict(packet, reach(harq), heard)
    }
}
