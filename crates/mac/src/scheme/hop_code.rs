//! Hop codes (IEEE C802.16j-06/197r1): the NAK counts the hops back to the failure, and the last
//! station that holds the packet sends it again.

use hoplab_wire::{Codebook, Direction};

use super::{ACK, NAK, Reply, Round, Scheme, Seen};
use crate::HarqSettings;

/// C5 is the last word of both codebooks.
const LAST_CODE: u8 = 5;

#[derive(Debug)]
pub(super) struct HopCode;

impl Scheme for HopCode {
    fn name(&self) -> &'static str {
        "hop-code"
    }

    fn carries(&self, direction: Direction) -> bool {
        direction == Direction::Downlink
    }

    fn codebook(&self, settings: &HarqSettings) -> Codebook {
        settings.codebook
    }

    fn relays_keep(&self) -> bool {
        true
    }

    fn round(&self, holder: u32, hops: u32) -> Round {
        Round { bursts: holder + 1..=hops, answers: 1..=hops, unasked: holder > 0 }
    }

    fn reply(&self, seen: Seen) -> Reply {
        let (word, keeps) = match (seen.decoded, seen.heard) {
            (Some(false), _) => (Some(NAK), false),
            (_, Some(ACK)) => (Some(ACK), false),
            (_, Some(NAK) | None) if seen.holds => (Some(NAK + 1), true),
            // The text does not foresee lost words. Adding one here would claim a copy that this
            // relay lacks, so the NAK goes up as it is and the MR-BS sends its own.
            (_, Some(NAK) | None) => (seen.heard, false),
            (_, Some(code)) => (Some((code + 1).min(LAST_CODE)), false),
        };
        Reply { word, keeps }
    }

    fn holder(&self, heard: Option<u8>, hops: u32) -> u32 {
        match heard.map(u32::from) {
            Some(0) => hops,
            Some(failed_hop) if failed_hop <= hops => failed_hop - 1,
            // Silence, or a hop that this path does not have.
            _ => 0,
        }
    }
}
