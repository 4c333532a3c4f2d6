//! Multicast HARQ ("HARQ in Multi-hop Relay System", IEEE 802.16j, 2007-05-04): each burst is for
//! a whole group of transparent relays, and those that forward it do so in the same slots.
//!
//! # Rules
//!
//! - If no designated relay holds the packet but another does, that one sends.
//! - A relay that amplifies scales its amplitude by γ/(1 + γ) for an input SNR of γ, so that its
//!   noise does not drown a member that sends the clean burst.
//! - It amplifies only if its slots are for the same subpacket as it received. Otherwise it sends
//!   pilots if it is the only sender, and else nothing.
//! - All members pass on words and messages from below, in the same slots.
//! - A group goes on without a member that has dropped out.
//!
//! A relay keeps 16 packets in each direction, and the MR-BS keeps no more than that under way
//! through it. A `release` event says which of four things freed one:
//!
//! | `outcome` | cause |
//! | --- | --- |
//! | `passed` | The MR-BS's command, in a results IE. |
//! | `superseded` | A burst with a toggled AI_SN, or the same packet again. |
//! | `expired` | A timer, once the packet's budget must have ended. |
//! | `replaced` | A 17th packet, which takes the oldest one's buffer. This follows a missed command. |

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
