//! The steps and sizes among which an adapter may choose for its next packet.

use super::super::outcomes::{LinkOutlook, Repair};
use super::super::sizes::Step;
use super::{LinkAdapter, PacketSize, Wanted};
use crate::Adaptation;

/// In rounds over so many fading hops, half bursts fail so much less that they are taken if they
/// carry this part of what whole ones do.
const LONG_PATH_HOPS: usize = 3;
const HALF_GOODPUT: f32 = 0.96;

impl LinkAdapter {
    /// Each step that may be taken, with its packet's bytes and the packets a frame that it allows.
    /// The first is the most robust.
    pub(super) fn sizes(&self, wanted: Wanted) -> impl Iterator<Item = (usize, usize, f32)> {
        let (first, last) = (self.steps[0], self.steps.len() - 1);
        let whole = move |(index, step): (usize, &Step)| match wanted.size {
            PacketSize::Steady(most) if index > 0 && step.bytes > most => None,
            PacketSize::Free | PacketSize::Steady(_) => Some((index, step.bytes, step.capacity)),
            PacketSize::Given(bytes) => {
                let slots = self.flow.format(step.profile, bytes).slots;
                let longest = first.format.slots.max(self.flow.slots);
                let bursts = (first.capacity * f32::from(longest) / f32::from(slots)).floor();
                let capacity = bursts
                    .clamp(first.capacity, self.steps[last].capacity.max(first.capacity + 1.0));
                (slots <= longest || index == last).then_some((index, bytes, capacity))
            }
        };
        // A relay passes packets on whole, so those that divide its own bursts waste none of them.
        let cut = move |(index, step): (usize, &Step)| match (wanted.size, self.flow.adaptation) {
            (PacketSize::Steady(most @ ..usize::MAX), Adaptation::LargerPackets) => {
                step.dividing(&self.flow, most).map(|(bytes, capacity)| (index, bytes, capacity))
            }
            _ => None,
        };
        let steps = || self.steps.iter().enumerate();
        steps().filter_map(whole).chain(steps().filter_map(cut))
    }

    /// Under fading the choice changes often, and bursts of mixed lengths would leave gaps. So of
    /// two sizes for one MCS, just one is taken.
    pub(super) fn suits_fading(
        &self,
        index: usize,
        links: &[LinkOutlook],
        penalties_db: &[f32; 8],
    ) -> bool {
        let step = &self.steps[index];
        let prefers_half = |whole: usize| {
            let half = self.steps.get(whole + 1).filter(|next| next.is_half);
            matches!(self.repair, Repair::Central { .. })
                && links.len() >= LONG_PATH_HOPS
                && half.is_some_and(|half| {
                    half.bytes_a_frame() >= HALF_GOODPUT * self.steps[whole].bytes_a_frame()
                })
        };
        let needs_relay = || {
            let crossings = self.crossings(links, penalties_db, |_| step.format);
            crossings.last().is_some_and(|direct| direct.usual_failure() > 0.5)
        };
        match step.is_half {
            _ if index == 0 => true,
            true => prefers_half(index - 1),
            false => !(prefers_half(index) || step.is_for_direct_link && needs_relay()),
        }
    }
}
