//! "HARQ Through RS UL Dedicated Channel" (IEEE 802.16j, 2007-11-14): each relay sends up in a
//! standing allocation, with HARQ of its own.
//!
//! What is left to a central scheduler is the mobile's hop. The relay there says in a report field
//! what became of each burst.

use hoplab_wire::ReportKind;

use super::{
    Ask, Conduct, EndToEnd, Heard, Journey, Reach, Relays, Reply, Round, Scheme, Seen, Verdict,
};
use crate::{Authority, HarqSettings, Reception};

const TAKEN: u8 = 0;
const CROWDED: u8 = 1;
const FAILED: u8 = 2;
const REFUSED: u8 = 3;

#[derive(Debug)]
pub(super) struct DedicatedChannel;

impl Scheme for DedicatedChannel {
    fn name(&self) -> &'static str {
        "dedicated-channel"
    }

    fn max_hops(&self) -> u32 {
        crate::MAX_HOPS
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent, Relays::Transparent]
    }

    fn authorities(&self, relays: Relays) -> &'static [Authority] {
        match relays {
            Relays::NonTransparent => &[Authority::Distributed, Authority::Centralised],
            _ => &[Authority::Centralised],
        }
    }

    fn conduct(&self, _: &HarqSettings) -> Conduct {
        Conduct { has_dedicated_channels: true, adapts: false, ..Conduct::PLAIN }
    }

    fn round(&self, journey: Journey, settings: &HarqSettings) -> Round {
        if journey.hops == 1 {
            return EndToEnd.round(journey, settings);
        }
        let status = Ask { from: journey.hops - 1, topic: Some(ReportKind::Status(2)) };
        Round { reach: Reach::OneHop, asks: vec![status], unasked: false }
    }

    fn reply(&self, seen: Seen, _: &HarqSettings) -> Reply {
        let word = match seen.received {
            _ if !seen.serves_mobile() => seen.heard.unwrap_or(FAILED),
            Some(Reception::Decoded) if seen.is_crowded => CROWDED,
            Some(Reception::Decoded) => TAKEN,
            Some(Reception::Ignored) => REFUSED,
            _ => FAILED,
        };
        Reply { word: Some(word), keeps: false, advances: false }
    }

    fn verdict(&self, journey: Journey, heard: Heard, settings: &HarqSettings) -> Verdict {
        match heard {
            _ if journey.hops == 1 => EndToEnd.verdict(journey, heard, settings),
            Heard::Word { word: Some(TAKEN), .. } => Verdict::Arrived,
            Heard::Word { word: Some(CROWDED), .. } => Verdict::Crowded,
            Heard::Word { word: Some(FAILED), .. } => journey.resume_at(journey.hops),
            Heard::Word { word: Some(_), .. } => Verdict::Refused,
            _ => journey.restart(),
        }
    }
}
