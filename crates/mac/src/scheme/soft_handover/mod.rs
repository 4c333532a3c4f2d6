//! Soft handover, after a 3GPP text on HARQ for the enhanced uplink: two or three relays schedule
//! and decode one mobile, each on its own, and the MR-BS keeps the first copy of each packet.

mod control;
mod member;
mod mobile;

pub(crate) use self::member::Member;
pub(crate) use self::mobile::Handover;
use super::{Relays, Scheme, SchemeFeatures};
use crate::{HarqSettings, SchedulingMode};

#[derive(Debug)]
pub(crate) struct SoftHandover;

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

    fn scheduling_modes(&self, _: Relays) -> &'static [SchedulingMode] {
        &[SchedulingMode::Distributed]
    }

    fn features(&self, _: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures::PLAIN
    }
}
