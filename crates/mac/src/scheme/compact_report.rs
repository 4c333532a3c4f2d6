//! Compact reports ("HARQ in Multi-hop Relay System", IEEE 802.16j, 2007-05-04): a field of a
//! fast-feedback word gives the number of the hop that failed, and that hop is sent again.
//!
//! # Where the contribution is silent, or disagrees with itself
//!
//! - Its tables differ on the order of fields, and both hold as printed. A word of ordinary reports
//!   starts from the lowest bit (table aaa). One with a dedicated or a recovery bit starts from the
//!   highest, with those first (tables bbb and ccc). Unused bits are the top ones, and are 0.
//! - A relay sets its dedicated bit only for a real failure of its own. After a dummy, the fault
//!   lies further up.
//! - Silence restarts a downlink packet from the MR-BS, since the lost report may have been a 0
//!   that freed the copies. An uplink packet is sent again by the same holder.
//! - Recovery walks back one relay a round, and each of those rounds counts against the budget.
//! - A report of 0 frees the downlink copies that it passes. The MR-BS frees uplink copies, and
//!   those of a packet that it gives up, by a results IE that relays pass down.
//! - The mobile keeps its packet after an ACK in the bitmap, as under `hop-code`.
//! - `amplify` needs the same coding on both hops, and else the relay sends pilots. It does so too
//!   if its MAP has no room for the IEs of `amplify` or `skip`.
//! - Amplified symbols need dedicated pilots. So under `amplify`, each burst that a relay sends
//!   down starts its own pair of symbols, and fewer small bursts fit in a frame.
//!
//! Dedicated pilots cost under 1 dB up to 60 km/h, which `crates/phy/tests/phy/rough.rs` checks.
//! They cost more at higher speeds.

use hoplab_wire::{Direction, ReportKind};

use super::{
    FeedbackRequest, PathProgress, RelayObservation, RelayReply, Relays, Retention, Round,
    RoundFeedback, Scheme, SchemeFeatures, Verdict,
};
use crate::harq::ACK;
use crate::{Dummy, HarqSettings, Reception, Recovery};

#[derive(Debug)]
pub(crate) struct CompactReport;

impl Scheme for CompactReport {
    fn name(&self) -> &'static str {
        "compact-report"
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent, Relays::Transparent]
    }

    fn features(&self, settings: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures {
            retention: Retention::UntilDelivered,
            has_bitmaps: true,
            watches_relays: true,
            dummy: Some(settings.dummy),
            ..SchemeFeatures::PLAIN
        }
    }

    fn round(&self, progress: PathProgress, settings: &HarqSettings) -> Round {
        report_round(progress, settings.recovery)
    }

    fn reply(&self, seen: RelayObservation, settings: &HarqSettings) -> RelayReply {
        report_reply(seen, settings.recovery)
    }

    fn verdict(&self, progress: PathProgress, heard: RoundFeedback, _: &HarqSettings) -> Verdict {
        let is_a_hop = |hop: u8| u32::from(hop) <= progress.hops;
        let back = |holder| Verdict::Retry { holder, combined_on: None };
        match heard {
            RoundFeedback::Word { kind: Some(ReportKind::Dedicated(depth)), word: Some(1) } => {
                progress.resume_at(depth.into())
            }
            RoundFeedback::Word { kind: Some(ReportKind::Recovery(depth)), word: Some(1) } => {
                back(u32::from(depth) - 1)
            }
            RoundFeedback::Word {
                kind: Some(ReportKind::Dedicated(_) | ReportKind::Recovery(_)),
                ..
            } => Verdict::Pending,
            RoundFeedback::Word { word: Some(0), .. } => Verdict::Arrived,
            RoundFeedback::Word { word: Some(hop), .. } if is_a_hop(hop) => {
                progress.resume_at(hop.into())
            }
            // The lost report may have been an ACK, which has freed the relays' copies.
            RoundFeedback::Word { .. } => progress.restart(),

            RoundFeedback::Burst { reception: Reception::Decoded, .. } => Verdict::Arrived,
            RoundFeedback::Burst { is_futile: true, .. } => {
                back(progress.hops.min(progress.holder + 1))
            }
            RoundFeedback::Burst { status: Some(hop @ 2..), .. } if is_a_hop(hop) => {
                progress.resume_at(hop.into())
            }
            RoundFeedback::Burst { status: Some(0 | 1), reception: Reception::Failed, .. } => {
                progress.resume_at(1)
            }
            RoundFeedback::Burst { status: Some(0 | 1), .. } => back(1),
            RoundFeedback::Burst { .. } => back(progress.holder),
        }
    }
}

/// A round in which relays report, and say by this `recovery` that they lack a packet.
pub(super) fn report_round(progress: PathProgress, recovery: Recovery) -> Round {
    let PathProgress { direction, hops, holder, watched, .. } = progress;
    let recovery = if progress.crossed() > 0 { recovery } else { Recovery::None };
    let reporter = match direction {
        Direction::Downlink => hops,
        Direction::Uplink if recovery == Recovery::Shared => holder,
        Direction::Uplink => holder - 1,
    };
    let ask = |from, kind| FeedbackRequest { from, kind: Some(kind) };
    let mut feedback = vec![ask(reporter, ReportKind::status(hops))];
    if recovery == Recovery::Dedicated {
        feedback.push(ask(holder, ReportKind::Recovery(holder as u8)));
    }
    if direction == Direction::Downlink {
        let relays = (holder + 1..hops).filter(|depth| watched >> depth & 1 == 1);
        feedback.extend(relays.map(|depth| ask(depth, ReportKind::Dedicated(depth as u8))));
    }
    Round { feedback, ..Round::default() }
}

/// A relay's field in such a round.
pub(super) fn report_reply(seen: RelayObservation, recovery: Recovery) -> RelayReply {
    let (own, next) = (seen.depth as u8, seen.depth as u8 + 1);
    let keeping = |word: u8, advances| RelayReply { word: Some(word), keeps: true, advances };
    match (seen.kind, seen.direction) {
        // After a dummy the fault lies further up, and only the status can say where.
        (Some(ReportKind::Dedicated(depth)), _) if depth == own => {
            let is_own_fault = seen.received == Some(Reception::Failed) && !seen.may_be_amplified;
            keeping(is_own_fault.into(), false)
        }
        (Some(ReportKind::Recovery(depth)), _) if depth == own => {
            keeping((!seen.holds).into(), false)
        }
        (Some(kind @ (ReportKind::Dedicated(_) | ReportKind::Recovery(_))), _) => {
            let is_set = seen.heard == Some(1);
            keeping(is_set.into(), is_set && kind == ReportKind::Dedicated(next))
        }
        (_, Direction::Uplink) => match seen.heard {
            Some(hop @ 1..) => keeping(hop, false),
            _ => keeping(if seen.holds { 0 } else { next }, false),
        },
        (_, Direction::Downlink) => downlink_status(seen, recovery),
    }
}

fn downlink_status(seen: RelayObservation, recovery: Recovery) -> RelayReply {
    let (own, next) = (seen.depth as u8, seen.depth as u8 + 1);
    let below =
        seen.heard.map(|word| if seen.serves_mobile() && word != ACK { next } else { word });
    let has_failed = seen.has_failed() || recovery == Recovery::Shared && seen.dummy.is_some();
    let status = match below {
        // What this relay only amplified was good enough for the next station.
        Some(hop) if seen.dummy == Some(Dummy::Amplify) && (hop == 0 || hop > next) => hop,
        _ if has_failed => own,
        Some(hop) => hop,
        None if seen.holds => next,
        None => own,
    };
    RelayReply { word: Some(status), keeps: status != 0, advances: below == Some(next) }
}
