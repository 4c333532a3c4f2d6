//! "HARQ Through RS UL Dedicated Channel" (IEEE 802.16j, 2007-11-14): each relay sends up in a
//! standing allocation, with HARQ of its own.
//!
//! What is left to a central scheduler is the mobile's hop. The relay there says in a report field
//! what became of each burst.

use hoplab_wire::ReportKind;

use crate::scheme::end_to_end::EndToEnd;
use crate::scheme::{
    FeedbackRequest, PacketProgress, Reach, RelayObservation, RelayReply, Relays, Round,
    RoundFeedback, Scheme, SchemeFeatures, Verdict,
};
use crate::{HarqSettings, Reception, SchedulingMode};

const TAKEN: u8 = 0;
const CROWDED: u8 = 1;
const FAILED: u8 = 2;
const REFUSED: u8 = 3;

#[derive(Debug)]
pub(crate) struct DedicatedChannel;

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

    fn scheduling_modes(&self, relays: Relays) -> &'static [SchedulingMode] {
        match relays {
            Relays::NonTransparent => &[SchedulingMode::Distributed, SchedulingMode::Centralised],
            _ => &[SchedulingMode::Centralised],
        }
    }

    fn features(&self, _: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures { has_dedicated_channels: true, adapts: false, ..SchemeFeatures::PLAIN }
    }

    fn round(&self, progress: PacketProgress, settings: &HarqSettings) -> Round {
        if progress.hops == 1 {
            return EndToEnd.round(progress, settings);
        }
        let status = FeedbackRequest { from: progress.hops - 1, kind: Some(ReportKind::Status(2)) };
        Round { reach: Reach::OneHop, feedback: vec![status], reuses_slots: false }
    }

    fn reply(&self, seen: RelayObservation, _: &HarqSettings) -> RelayReply {
        let word = match seen.received {
            _ if !seen.serves_mobile() => seen.heard.unwrap_or(FAILED),
            Some(Reception::Decoded) if seen.is_crowded => CROWDED,
            Some(Reception::Decoded) => TAKEN,
            Some(Reception::Ignored) => REFUSED,
            _ => FAILED,
        };
        RelayReply { word: Some(word), keeps: false, advances: false }
    }

    fn verdict(
        &self,
        progress: PacketProgress,
        heard: RoundFeedback,
        settings: &HarqSettings,
    ) -> Verdict {
        match heard {
            _ if progress.hops == 1 => EndToEnd.verdict(progress, heard, settings),
            RoundFeedback::Word { word: Some(TAKEN), .. } => Verdict::Arrived,
            RoundFeedback::Word { word: Some(CROWDED), .. } => Verdict::Crowded,
            RoundFeedback::Word { word: Some(FAILED), .. } => progress.resume_at(progress.hops),
            RoundFeedback::Word { word: Some(_), .. } => Verdict::Refused,
            _ => progress.restart(),
        }
    }
}
