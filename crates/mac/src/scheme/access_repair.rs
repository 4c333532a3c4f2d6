//! An example: on the downlink only the last relay keeps a copy, and repairs the mobile's hop.

use hoplab_wire::Codebook;

use super::end_to_end::EndToEnd;
use super::{
    PathProgress, RelayObservation, RelayReply, Relays, Retention, RoundFeedback, Scheme,
    SchemeFeatures, Verdict,
};
use crate::HarqSettings;
use crate::harq::{ACK, NAK};

/// The last relay has the packet, and the mobile has not.
const HELD: u8 = 2;

#[derive(Debug)]
pub(crate) struct AccessRepair;

impl Scheme for AccessRepair {
    fn name(&self) -> &'static str {
        "access-repair"
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent]
    }

    fn features(&self, _: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures {
            codebook: Codebook::HopCyclic,
            retention: Retention::UntilPassed,
            ..SchemeFeatures::PLAIN
        }
    }

    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        let keeps = seen.serves_mobile() && seen.holds && seen.heard != Some(ACK);
        let word = match seen.heard {
            _ if keeps => HELD,
            Some(word) if !seen.has_failed() => word,
            _ => NAK,
        };
        RelayReply { word: Some(word), keeps, advances: seen.heard == Some(NAK) }
    }

    fn verdict(&self, packet: PathProgress, heard: RoundFeedback, harq: &HarqSettings) -> Verdict {
        match heard {
            RoundFeedback::Word { word: Some(HELD), .. } => packet.resume_at(packet.hops),
            _ => EndToEnd.verdict(packet, heard, harq),
        }
    }
}
