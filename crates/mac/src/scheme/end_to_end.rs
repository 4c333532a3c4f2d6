//! The baseline: relays decode and forward, and every retransmission starts at the source.
//!
//! With no relay this is plain 802.16e HARQ.

use hoplab_wire::{Codebook, Direction};

use super::{ACK, NAK, Reply, Round, Scheme, Seen};
use crate::HarqSettings;

#[derive(Debug)]
pub(super) struct EndToEnd;

impl Scheme for EndToEnd {
    fn name(&self) -> &'static str {
        "end-to-end"
    }

    fn carries(&self, _: Direction) -> bool {
        true
    }

    fn codebook(&self, _: &HarqSettings) -> Codebook {
        Codebook::Ack
    }

    fn relays_keep(&self) -> bool {
        false
    }

    fn round(&self, _: u32, hops: u32) -> Round {
        Round { bursts: 1..=hops, answers: 1..=hops, unasked: false }
    }

    fn reply(&self, seen: Seen) -> Reply {
        let word =
            seen.decoded.map(|decoded| if decoded && seen.heard == Some(ACK) { ACK } else { NAK });
        Reply { word, keeps: false }
    }

    fn holder(&self, heard: Option<u8>, hops: u32) -> u32 {
        if heard == Some(ACK) { hops } else { 0 }
    }
}
