//! RS-assisted relaying (IEEE C802.16j-07/232): the MR-BS and the mobile exchange bursts directly.
//! A transparent relay overhears them, and makes the retransmissions if it can.

use hoplab_wire::{Codebook, Direction, ReportKind};

use super::{
    ACK, Ask, Conduct, Custody, Heard, Journey, Reach, Relays, Reply, Round, Scheme, Seen, Verdict,
    receipts,
};
use crate::{Assistance, Dummy, HarqSettings};

/// C1, or a report of 1.
const BOTH_FAILED: u8 = 1;
/// C2, or a report of 2.
const RELAY_HOLDS: u8 = 2;

#[derive(Debug)]
pub(super) struct RsAssisted;

fn reach(journey: Journey) -> Reach {
    if journey.hops > 1 && journey.crossed() == 0 { Reach::Direct } else { Reach::Whole }
}

/// Whether the relay's one word answers for the mobile too.
fn is_encoded(direction: Direction, hops: u32, settings: &HarqSettings) -> bool {
    direction == Direction::Downlink && hops > 1 && settings.assistance != Assistance::Direct
}

impl Scheme for RsAssisted {
    fn name(&self) -> &'static str {
        "rs-assisted"
    }

    fn max_hops(&self) -> u32 {
        2
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::Transparent]
    }

    fn conduct(&self, settings: &HarqSettings) -> Conduct {
        let (codebook, custody) = match settings.assistance {
            Assistance::Direct => (Codebook::Ack, Custody::UntilTold),
            Assistance::Encoded => (Codebook::HopCyclic, Custody::UntilDelivered),
            Assistance::Compact => (Codebook::Ack, Custody::UntilDelivered),
        };
        Conduct {
            codebook,
            custody,
            dummy: Some(Dummy::Pilots),
            assistance: Some(settings.assistance),
            adapts: false,
            ..Conduct::PLAIN
        }
    }

    fn round(&self, journey: Journey, settings: &HarqSettings) -> Round {
        if !is_encoded(journey.direction, journey.hops, settings) {
            // The relay sends only in retries, and a MONITOR IE has it answer for each.
            let is_retry = journey.crossed() > 0;
            return receipts::round(Journey { is_retry, ..journey }, reach(journey));
        }
        let topic = (settings.assistance == Assistance::Compact).then_some(ReportKind::status(2));
        Round { reach: reach(journey), asks: vec![Ask { from: 2, topic }], unasked: false }
    }

    fn reply(&self, seen: Seen, settings: &HarqSettings) -> Reply {
        if !is_encoded(seen.direction, seen.hops, settings) {
            return receipts::reply(seen);
        }
        let word = match seen.heard {
            Some(ACK) => ACK,
            _ if seen.holds => RELAY_HOLDS,
            _ => BOTH_FAILED,
        };
        Reply { word: Some(word), keeps: word != ACK, advances: false }
    }

    fn verdict(&self, journey: Journey, heard: Heard, settings: &HarqSettings) -> Verdict {
        if !is_encoded(journey.direction, journey.hops, settings) {
            return receipts::verdict(journey, reach(journey), heard);
        }
        match heard {
            Heard::Word { word: Some(ACK), .. } => Verdict::Arrived,
            Heard::Word { word: Some(RELAY_HOLDS), .. } => journey.resume_at(2),
            Heard::Word { word: Some(BOTH_FAILED), .. } if journey.holder == 0 => {
                journey.resume_at(1)
            }
            _ => journey.restart(),
        }
    }
}
