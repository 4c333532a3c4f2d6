//! Soft handover, after a 3GPP text on HARQ for the enhanced uplink: two or three relays schedule
//! and decode one mobile, each on its own, and the MR-BS keeps the first copy of each packet.

use super::{Conduct, Relays, Scheme};
use crate::{Authority, HarqSettings};

#[derive(Debug)]
pub(super) struct SoftHandover;

impl Scheme for SoftHandover {
    fn name(&self) -> &'static str {
        "soft-handover"
    }

    fn max_hops(&self) -> u32 {
        crate::MAX_HOPS
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::ActiveSet, Relays::NonTransparent]
    }

    fn authorities(&self, _: Relays) -> &'static [Authority] {
        &[Authority::Distributed]
    }

    fn conduct(&self, _: &HarqSettings) -> Conduct {
        Conduct::PLAIN
    }
}
