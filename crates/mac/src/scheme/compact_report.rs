//! Compact reports ("HARQ in Multi-hop Relay System", IEEE 802.16j, 2007-05-04): a field of a
//! fast-feedback word gives the number of the hop that failed, and that hop is sent again.

use hoplab_wire::{Direction, ReportKind};

use super::{
    ACK, Ask, Conduct, Custody, Heard, Journey, Relays, Reply, Round, Scheme, Seen, Verdict,
};
use crate::{Dummy, HarqSettings, Reception, Recovery};

#[derive(Debug)]
pub(super) struct CompactReport;

impl Scheme for CompactReport {
    fn name(&self) -> &'static str {
        "compact-report"
    }

    fn max_hops(&self) -> u32 {
        7
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent, Relays::Transparent]
    }

    fn conduct(&self, settings: &HarqSettings) -> Conduct {
        Conduct {
            custody: Custody::UntilDelivered,
            has_bitmaps: true,
            watches_relays: true,
            dummy: Some(settings.dummy),
            ..Conduct::PLAIN
        }
    }

    fn round(&self, journey: Journey, settings: &HarqSettings) -> Round {
        let Journey { direction, hops, holder, watched, .. } = journey;
        let recovery = if journey.crossed() > 0 { settings.recovery } else { Recovery::None };
        let reporter = match direction {
            Direction::Downlink => hops,
            Direction::Uplink if recovery == Recovery::Shared => holder,
            Direction::Uplink => holder - 1,
        };
        let ask = |from, topic| Ask { from, topic: Some(topic) };
        let mut asks = vec![ask(reporter, ReportKind::status(hops))];
        if recovery == Recovery::Dedicated {
            asks.push(ask(holder, ReportKind::Recovery(holder as u8)));
        }
        if direction == Direction::Downlink {
            let relays = (holder + 1..hops).filter(|depth| watched >> depth & 1 == 1);
            asks.extend(relays.map(|depth| ask(depth, ReportKind::Dedicated(depth as u8))));
        }
        Round { asks, ..Round::default() }
    }

    fn reply(&self, seen: Seen, settings: &HarqSettings) -> Reply {
        let (own, next) = (seen.depth as u8, seen.depth as u8 + 1);
        let keeping = |word: u8, advances| Reply { word: Some(word), keeps: true, advances };
        match (seen.topic, seen.direction) {
            // After a dummy the fault lies further up, and only the status can say where.
            (Some(ReportKind::Dedicated(depth)), _) if depth == own => {
                let is_own_fault =
                    seen.received == Some(Reception::Failed) && !seen.may_be_amplified;
                keeping(is_own_fault.into(), false)
            }
            (Some(ReportKind::Recovery(depth)), _) if depth == own => {
                keeping((!seen.holds).into(), false)
            }
            (Some(topic @ (ReportKind::Dedicated(_) | ReportKind::Recovery(_))), _) => {
                let is_set = seen.heard == Some(1);
                keeping(is_set.into(), is_set && topic == ReportKind::Dedicated(next))
            }
            (_, Direction::Uplink) => match seen.heard {
                Some(hop @ 1..) => keeping(hop, false),
                _ => keeping(if seen.holds { 0 } else { next }, false),
            },
            (_, Direction::Downlink) => downlink_status(seen, settings.recovery),
        }
    }

    fn verdict(&self, journey: Journey, heard: Heard, _: &HarqSettings) -> Verdict {
        let is_a_hop = |hop: u8| u32::from(hop) <= journey.hops;
        let back = |holder| Verdict::Retry { holder, combined_on: None };
        match heard {
            Heard::Word { topic: Some(ReportKind::Dedicated(depth)), word: Some(1) } => {
                journey.resume_at(depth.into())
            }
            Heard::Word { topic: Some(ReportKind::Recovery(depth)), word: Some(1) } => {
                back(u32::from(depth) - 1)
            }
            Heard::Word {
                topic: Some(ReportKind::Dedicated(_) | ReportKind::Recovery(_)), ..
            } => Verdict::Pending,
            Heard::Word { word: Some(0), .. } => Verdict::Arrived,
            Heard::Word { word: Some(hop), .. } if is_a_hop(hop) => journey.resume_at(hop.into()),
            // The lost report may have been an ACK, which has freed the relays' copies.
            Heard::Word { .. } => journey.restart(),

            Heard::Burst { reception: Reception::Decoded, .. } => Verdict::Arrived,
            Heard::Burst { is_futile: true, .. } => back(journey.hops.min(journey.holder + 1)),
            Heard::Burst { status: Some(hop @ 2..), .. } if is_a_hop(hop) => {
                journey.resume_at(hop.into())
            }
            Heard::Burst { status: Some(0 | 1), reception: Reception::Failed, .. } => {
                journey.resume_at(1)
            }
            Heard::Burst { status: Some(0 | 1), .. } => back(1),
            Heard::Burst { .. } => back(journey.holder),
        }
    }
}

fn downlink_status(seen: Seen, recovery: Recovery) -> Reply {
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
    Reply { word: Some(status), keeps: status != 0, advances: below == Some(next) }
}
