//! Hop codes (IEEE C802.16j-06/197r1): the last station that holds a packet sends it again.
//!
//! On the downlink the NAK counts the hops back to the failure. On the uplink each hop has an ACK
//! bitmap, and a relay that reads a NAK there sends the MR-BS a HARQ RS Report.

use hoplab_wire::Direction;

use super::{
    ACK, Ask, Conduct, Custody, Heard, Journey, NAK, Relays, Reply, Round, Scheme, Seen, Verdict,
};
use crate::{HarqSettings, Reception};

/// C5 is the last word of both codebooks.
const LAST_CODE: u8 = 5;

#[derive(Debug)]
pub(super) struct HopCode;

impl Scheme for HopCode {
    fn name(&self) -> &'static str {
        "hop-code"
    }

    fn max_hops(&self) -> u32 {
        LAST_CODE.into()
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent]
    }

    fn conduct(&self, settings: &HarqSettings) -> Conduct {
        Conduct {
            codebook: settings.codebook,
            custody: Custody::UntilPassed,
            has_bitmaps: true,
            has_rs_reports: true,
            queue_packets: settings.queue_packets,
            ..Conduct::PLAIN
        }
    }

    fn round(&self, journey: Journey, _: &HarqSettings) -> Round {
        match journey.direction {
            Direction::Downlink => Round {
                asks: vec![Ask { from: journey.hops, topic: None }],
                unasked: journey.holder > 0,
                ..Round::default()
            },
            Direction::Uplink => Round::default(),
        }
    }

    fn reply(&self, seen: Seen, _: &HarqSettings) -> Reply {
        let (word, keeps) = match seen.heard {
            _ if seen.has_failed() => (Some(NAK), false),
            Some(ACK) => (Some(ACK), false),
            Some(NAK) | None if seen.holds => (Some(NAK + 1), true),
            // The text does not foresee lost words. Adding one here would claim a copy that this
            // relay lacks, so the NAK goes up as it is and the MR-BS sends its own.
            Some(NAK) | None => (seen.heard, false),
            Some(code) => (Some((code + 1).min(LAST_CODE)), false),
        };
        Reply { word, keeps, advances: seen.heard == Some(NAK) }
    }

    fn verdict(&self, journey: Journey, heard: Heard, _: &HarqSettings) -> Verdict {
        match heard {
            Heard::Word { word: Some(ACK), .. } => Verdict::Arrived,
            Heard::Word { word: Some(hop), .. } if u32::from(hop) <= journey.hops => {
                journey.resume_at(hop.into())
            }
            // Silence, or a hop that this path does not have.
            Heard::Word { .. } => journey.restart(),
            Heard::Burst { reception: Reception::Decoded, .. } => Verdict::Arrived,
            Heard::Burst { .. } if journey.hops > 1 => Verdict::Unexplained,
            Heard::Burst { reception: Reception::Failed, .. } => journey.resume_at(1),
            Heard::Burst { .. } => journey.restart(),
        }
    }
}
