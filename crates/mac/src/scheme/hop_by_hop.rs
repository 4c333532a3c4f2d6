//! Hop by hop (IEEE C802.16j-07/232): a hop is scheduled only once the one before it has been
//! acknowledged. A non-transparent relay sees to that itself.

use super::{
    Conduct, Custody, Heard, Journey, Reach, Relays, Reply, Round, Scheme, Seen, Verdict, receipts,
};
use crate::{Authority, Dummy, HarqSettings};

#[derive(Debug)]
pub(super) struct HopByHop;

impl Scheme for HopByHop {
    fn name(&self) -> &'static str {
        "hop-by-hop"
    }

    fn max_hops(&self) -> u32 {
        crate::MAX_HOPS
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::Transparent, Relays::NonTransparent]
    }

    fn authorities(&self, relays: Relays) -> &'static [Authority] {
        match relays {
            Relays::NonTransparent => &[Authority::Distributed],
            _ => &[Authority::Centralised],
        }
    }

    fn conduct(&self, _: &HarqSettings) -> Conduct {
        Conduct { custody: Custody::UntilTold, dummy: Some(Dummy::Pilots), ..Conduct::PLAIN }
    }

    fn round(&self, journey: Journey, _: &HarqSettings) -> Round {
        receipts::round(journey, Reach::OneHop)
    }

    fn reply(&self, seen: Seen, _: &HarqSettings) -> Reply {
        receipts::reply(seen)
    }

    fn verdict(&self, journey: Journey, heard: Heard, _: &HarqSettings) -> Verdict {
        receipts::verdict(journey, Reach::OneHop, heard)
    }
}
