//! The baseline: relays decode and forward, and every retransmission starts at the source.
//!
//! With no relay this is plain 802.16e HARQ.

use hoplab_wire::Direction;

use super::{ACK, Ask, Conduct, Heard, Journey, NAK, Relays, Reply, Round, Scheme, Seen, Verdict};
use crate::{HarqSettings, Reception};

#[derive(Debug)]
pub(super) struct EndToEnd;

impl Scheme for EndToEnd {
    fn name(&self) -> &'static str {
        "end-to-end"
    }

    fn max_hops(&self) -> u32 {
        crate::MAX_HOPS
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent]
    }

    fn conduct(&self, _: &HarqSettings) -> Conduct {
        Conduct::PLAIN
    }

    fn round(&self, journey: Journey, _: &HarqSettings) -> Round {
        let ack = Ask { from: journey.hops, topic: None };
        let asks = if journey.direction == Direction::Downlink { vec![ack] } else { Vec::new() };
        Round { asks, ..Round::default() }
    }

    fn reply(&self, seen: Seen, _: &HarqSettings) -> Reply {
        let has_arrived = !seen.has_failed() && seen.heard == Some(ACK);
        Reply {
            word: seen.received.map(|_| if has_arrived { ACK } else { NAK }),
            keeps: false,
            // Only the two ends combine.
            advances: seen.serves_mobile() && seen.heard == Some(NAK),
        }
    }

    fn verdict(&self, journey: Journey, heard: Heard, _: &HarqSettings) -> Verdict {
        let combined = Verdict::Retry { holder: journey.source(), combined_on: Some(1) };
        match heard {
            Heard::Word { word: Some(ACK), .. } => Verdict::Arrived,
            Heard::Word { word: Some(NAK), .. } if journey.hops == 1 => combined,
            Heard::Burst { reception: Reception::Decoded, .. } => Verdict::Arrived,
            Heard::Burst { reception: Reception::Failed, .. } => combined,
            _ => journey.restart(),
        }
    }
}
