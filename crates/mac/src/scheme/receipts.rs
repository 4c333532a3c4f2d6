//! Rounds in which each transparent relay says whether it holds the packet, and the MR-BS goes on
//! from the furthest that does.

use hoplab_wire::{Direction, RelaySet, ReportKind};

use super::{ACK, Ask, Heard, Journey, NAK, Reach, Reply, Round, Seen, Verdict};
use crate::Reception;

/// Asks each relay that gets a burst, and the mobile if it does.
///
/// In a retry it asks those that send too. One of them may lack the packet after a misread word,
/// and would otherwise be named until the budget ends.
pub(super) fn round(journey: Journey, reach: Reach) -> Round {
    let is_downlink = journey.direction == Direction::Downlink;
    let asked = |depth: u32| {
        let (group, is_ahead) = (journey.roll.at(depth), (depth > journey.holder) == is_downlink);
        match reach {
            _ if depth == journey.holder && journey.is_retry => group.holders,
            _ if depth == journey.holder || !is_ahead => RelaySet::default(),
            Reach::OneHop if depth != journey.receiver() => RelaySet::default(),
            _ => group.present,
        }
    };
    let receipts = (1..journey.hops).flat_map(|from| {
        let receipt = move |member| Some(ReportKind::Receipt { depth: from as u8, member });
        asked(from).iter().map(move |member| Ask { from, topic: receipt(member) })
    });
    let reaches_mobile =
        is_downlink && (reach != Reach::OneHop || journey.receiver() == journey.hops);
    let answer = reaches_mobile.then_some(Ask { from: journey.hops, topic: None });
    Round { reach, asks: receipts.chain(answer).collect(), unasked: false }
}

/// A relay gives its own receipt, and passes on all that comes from below.
pub(super) fn reply(seen: Seen) -> Reply {
    let word = match seen.topic {
        Some(ReportKind::Receipt { depth, .. }) if u32::from(depth) == seen.depth => {
            Some(if seen.holds { ACK } else { NAK })
        }
        _ => seen.heard,
    };
    Reply { word, keeps: true, advances: false }
}

pub(super) fn verdict(journey: Journey, reach: Reach, heard: Heard) -> Verdict {
    let has_failed_at_end = match heard {
        Heard::Word { word: Some(ACK), .. }
        | Heard::Burst { reception: Reception::Decoded, .. } => {
            return Verdict::Arrived;
        }
        Heard::Word { word, .. } => word.is_some(),
        Heard::Burst { reception, .. } => reception == Reception::Failed,
    };
    let holding = (1..journey.hops).filter(|&depth| journey.roll.at(depth).holders.0 != 0);
    let furthest = holding.max_by_key(|depth| depth.abs_diff(journey.source()));
    let next = Journey { holder: furthest.unwrap_or(journey.source()), ..journey };
    if reach == Reach::OneHop && next.crossed() > journey.crossed() {
        return Verdict::Forward { holder: next.holder };
    }
    // The next subpacket is due only if the last one was really sent, and was heard.
    let (group, is_last_hop) = (journey.roll.at(next.holder), next.crossed() + 1 == journey.hops);
    let was_sent = next.crossed() >= journey.crossed()
        && (furthest.is_none() || group.senders.0 & group.holders.0 != 0);
    let was_heard = journey.roll.at(next.receiver()).has_failed
        || has_failed_at_end && (is_last_hop || reach == Reach::Direct);
    Verdict::Retry {
        holder: next.holder,
        combined_on: (was_sent && was_heard).then_some(next.first_hop()),
    }
}
