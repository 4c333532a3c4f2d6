//! Rounds in which each transparent relay says whether it holds the packet, and the MR-BS goes on
//! from the furthest that does.

use hoplab_wire::{Direction, RelaySet, ReportKind};

use super::{
    FeedbackRequest, PathProgress, Reach, RelayObservation, RelayReply, Round, RoundFeedback,
    Verdict,
};
use crate::Reception;
use crate::harq::{ACK, NAK};

/// Asks each relay that gets a burst, and the mobile if it does.
///
/// In a retry it asks those that send too. One of them may lack the packet after a misread word,
/// and would otherwise be named until the budget ends.
pub(crate) fn receipt_round(progress: PathProgress, reach: Reach) -> Round {
    let is_downlink = progress.direction == Direction::Downlink;
    let asked = |depth: u32| {
        let (group, is_ahead) =
            (progress.groups.at(depth), (depth > progress.holder) == is_downlink);
        match reach {
            _ if depth == progress.holder && progress.is_retry => group.holders,
            _ if depth == progress.holder || !is_ahead => RelaySet::default(),
            Reach::OneHop if depth != progress.receiver() => RelaySet::default(),
            _ => group.present,
        }
    };
    let receipts = (1..progress.hops).flat_map(|from| {
        let receipt = move |member| Some(ReportKind::Receipt { depth: from as u8, member });
        asked(from).iter().map(move |member| FeedbackRequest { from, kind: receipt(member) })
    });
    let reaches_mobile =
        is_downlink && (reach != Reach::OneHop || progress.receiver() == progress.hops);
    let answer = reaches_mobile.then_some(FeedbackRequest { from: progress.hops, kind: None });
    Round { reach, feedback: receipts.chain(answer).collect(), reuses_slots: false }
}

/// A relay gives its own receipt, and passes on all that comes from below.
pub(crate) fn receipt_reply(seen: RelayObservation) -> RelayReply {
    let word = match seen.kind {
        Some(ReportKind::Receipt { depth, .. }) if u32::from(depth) == seen.depth => {
            Some(if seen.holds { ACK } else { NAK })
        }
        _ => seen.heard,
    };
    RelayReply { word, keeps: true, advances: false }
}

pub(crate) fn receipt_verdict(packet: PathProgress, reach: Reach, heard: RoundFeedback) -> Verdict {
    let has_failed_at_end = match heard {
        RoundFeedback::Word { word: Some(ACK), .. }
        | RoundFeedback::Burst { reception: Reception::Decoded, .. } => {
            return Verdict::Arrived;
        }
        RoundFeedback::Word { word, .. } => word.is_some(),
        RoundFeedback::Burst { reception, .. } => reception == Reception::Failed,
    };
    let holding = (1..packet.hops).filter(|&depth| packet.groups.at(depth).holders.0 != 0);
    let furthest = holding.max_by_key(|depth| depth.abs_diff(packet.source()));
    let next = PathProgress { holder: furthest.unwrap_or(packet.source()), ..packet };
    if reach == Reach::OneHop && next.crossed() > packet.crossed() {
        return Verdict::Forward { holder: next.holder };
    }
    // The next subpacket is due only if the last one was really sent, and was heard.
    let (group, is_last_hop) = (packet.groups.at(next.holder), next.crossed() + 1 == packet.hops);
    let was_sent = next.crossed() >= packet.crossed()
        && (furthest.is_none() || group.senders.0 & group.holders.0 != 0);
    let was_heard = packet.groups.at(next.receiver()).has_failed
        || has_failed_at_end && (is_last_hop || reach == Reach::Direct);
    Verdict::Retry {
        holder: next.holder,
        combined_on: (was_sent && was_heard).then_some(next.first_hop()),
    }
}
