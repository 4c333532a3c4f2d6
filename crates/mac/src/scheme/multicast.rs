//! Multicast HARQ ("HARQ in Multi-hop Relay System", IEEE 802.16j, 2007-05-04): each burst is for
//! a whole group of transparent relays, and those that forward it do so in the same slots.

use hoplab_wire::Acid;

use super::{
    Conduct, Custody, Heard, Journey, Reach, Relays, Reply, Round, Scheme, Seen, Verdict, receipts,
};
use crate::{Dummy, HarqSettings, Scheduling};

#[derive(Debug)]
pub(super) struct Multicast;

fn reach(settings: &HarqSettings) -> Reach {
    match settings.scheduling {
        Scheduling::HopByHop => Reach::OneHop,
        Scheduling::PreScheduled => Reach::Whole,
    }
}

impl Scheme for Multicast {
    fn name(&self) -> &'static str {
        "multicast"
    }

    fn max_hops(&self) -> u32 {
        crate::MAX_HOPS
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::Transparent, Relays::Groups]
    }

    fn conduct(&self, settings: &HarqSettings) -> Conduct {
        let amplifies = settings.scheduling == Scheduling::PreScheduled;
        Conduct {
            custody: Custody::UntilTold,
            dummy: Some(if amplifies { Dummy::Amplify } else { Dummy::Pilots }),
            relay_buffers: Some(Acid::COUNT),
            adapts: false,
            ..Conduct::PLAIN
        }
    }

    fn round(&self, journey: Journey, settings: &HarqSettings) -> Round {
        receipts::round(journey, reach(settings))
    }

    fn reply(&self, seen: Seen, _: &HarqSettings) -> Reply {
        receipts::reply(seen)
    }

    fn verdict(&self, journey: Journey, heard: Heard, settings: &HarqSettings) -> Verdict {
        receipts::verdict(journey, reach(settings), heard)
    }
}
