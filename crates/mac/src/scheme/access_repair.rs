//! An example: on the downlink only the last relay keeps a copy, and repairs the mobile's hop.

use hoplab_wire::Codebook;

use super::{
    ACK, Conduct, Custody, EndToEnd, Heard, Journey, NAK, Relays, Reply, Scheme, Seen, Verdict,
};
use crate::HarqSettings;

/// The last relay has the packet, and the mobile has not.
const HELD: u8 = 2;

#[derive(Debug)]
pub(super) struct AccessRepair;

impl Scheme for AccessRepair {
    fn name(&self) -> &'static str {
        "access-repair"
    }

    fn max_hops(&self) -> u32 {
        crate::MAX_HOPS
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent]
    }

    fn conduct(&self, _: &HarqSettings) -> Conduct {
        Conduct { codebook: Codebook::HopCyclic, custody: Custody::UntilPassed, ..Conduct::PLAIN }
    }

    fn reply(&self, seen: Seen, _: &HarqSettings) -> Reply {
        let keeps = seen.serves_mobile() && seen.holds && seen.heard != Some(ACK);
        let word = match seen.heard {
            _ if keeps => HELD,
            Some(word) if !seen.has_failed() => word,
            _ => NAK,
        };
        Reply { word: Some(word), keeps, advances: seen.heard == Some(NAK) }
    }

    fn verdict(&self, journey: Journey, heard: Heard, settings: &HarqSettings) -> Verdict {
        match heard {
            Heard::Word { word: Some(HELD), .. } => journey.resume_at(journey.hops),
            _ => EndToEnd.verdict(journey, heard, settings),
        }
    }
}
