//! The packets that an adaptive flow can choose among: one or two sizes for each MCS.

use hoplab_fec::{Mcs, Profile};

use crate::config::BurstFormat;
use crate::{Adaptation, Combining, Flow, Network, PACKET_OVERHEAD, steady_bursts_per_frame};

/// A size counts as fitting so many times a frame if it does but for a rare broadcast.
const NEARLY: f32 = 0.97;
/// A packet that is shorter than its flow's usual one is still worth its headers at this size.
pub(super) const LEAST_SHORT_BYTES: usize = 4 * PACKET_OVERHEAD;

/// The packet of a flow whose weakest hop has some MCS.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) profile: Profile,
    pub(super) bytes: usize,
    /// Its burst in that MCS.
    pub(super) format: BurstFormat,
    /// The packets a frame that the flow could send alone.
    pub(super) capacity: f32,
    /// The same if an assisting relay had to send each of them too.
    pub(super) relayed_capacity: f32,
    /// Whether two of its bursts take the place of one of the step before. A burst fails with any of
    /// its blocks, so near the waterfall they carry more.
    pub(super) is_half: bool,
    /// Whether the next step has the same MCS, in the size that suits an assisting relay better.
    pub(super) is_for_direct_link: bool,
}

impl Step {
    pub(super) fn bytes_a_slot(&self) -> f32 {
        self.bytes as f32 / f32::from(self.format.slots)
    }

    /// The payload that the flow could send alone.
    pub(super) fn bytes_a_frame(&self) -> f32 {
        (self.bytes - PACKET_OVERHEAD) as f32 * self.capacity
    }

    /// Its size and capacity, cut so that a whole number of its packets fills a burst of `bytes`.
    pub(super) fn dividing(&self, flow: &Flow, bytes: usize) -> Option<(usize, f32)> {
        let part = bytes / bytes.div_ceil(self.bytes).max(1);
        let slots =
            u16::try_from(part / self.profile.bytes_in(1)).ok().filter(|&slots| slots > 0)?;
        let cut = Flow { profile: self.profile, slots, ..*flow };
        // A capacity just under a whole number is that number, less some frames with broadcasts.
        let bursts = self.capacity.round().max(1.0);
        let shorter = bursts * f32::from(self.format.slots) / f32::from(cut.usual_format().slots);
        let capacity = shorter.floor() * self.capacity / bursts;
        (LEAST_SHORT_BYTES..self.bytes)
            .contains(&cut.packet_bytes())
            .then(|| (cut.packet_bytes(), capacity))
    }
}

/// A flow's steps, the most robust first. `capacity` is a dry run for a flow with a fixed MCS.
pub(super) fn steps(network: &Network, flow: &Flow, capacity: impl Fn(&Flow) -> f32) -> Vec<Step> {
    let is_assisted = network.is_assisted(flow.mobile);
    let channel_limit = flow.channel_limit(network);
    let unassisted = |fixed: &Flow| {
        steady_bursts_per_frame(&network.with_only(*fixed), channel_limit.ceil() as u32)[0] as f32
    };
    let step = |profile, slots| {
        let fixed = Flow { profile, slots, ..*flow };
        let (bytes, format) = (fixed.packet_bytes(), fixed.usual_format());
        let relayed = capacity(&Flow { needs_assistance: is_assisted, ..fixed });
        let capacity = if is_assisted { unassisted(&fixed).max(relayed) } else { relayed };
        Step {
            profile,
            bytes,
            format,
            capacity,
            relayed_capacity: relayed,
            is_half: false,
            is_for_direct_link: false,
        }
    };
    // Whether an assisting relay's zone limits the flow depends on the links, so it gets a size for either case.
    let limits: &[fn(&Step) -> f32] = &[|step| step.capacity, |step| step.relayed_capacity];
    let mut steps = vec![step(flow.profile, flow.slots)];
    let most_slots = steps[0].format.slots.max(flow.slots);
    for profile in Mcs::ALL.into_iter().filter_map(|mcs| Profile::new(flow.profile.code(), mcs, 1))
    {
        let grows = flow.adaptation == Adaptation::LargerPackets;
        let bytes = if grows { flow.combining.max_packet_bytes() } else { flow.packet_bytes() };
        let longest = flow.combining.slots_for(profile, bytes).min(flow.slots);
        // The longest packet there is may leave much of a frame empty, where more of a shorter would fit.
        let is_cut =
            grows && (longest < flow.slots || flow.combining == Combining::CtcIr || is_assisted);
        let lengths: Vec<_> = (longest.div_ceil(3)..longest).filter(|_| is_cut).collect();
        let full = step(profile, longest);
        for limit in &limits[..1 + usize::from(is_assisted)] {
            let shorter = [2.0, 1.0].into_iter().filter_map(|more| {
                let wanted = (channel_limit as f32).min(limit(&full).floor() + more) * NEARLY;
                let fitting =
                    lengths.partition_point(|&slots| limit(&step(profile, slots)) >= wanted);
                Some(step(profile, lengths[fitting.checked_sub(1)?]))
            });
            let sizes = shorter.chain([full]).filter(|size| size.format.slots <= most_slots);
            let bytes_a_frame = |size: &Step| (size.bytes - PACKET_OVERHEAD) as f32 * limit(size);
            let best = sizes.max_by(|a, b| bytes_a_frame(a).total_cmp(&bytes_a_frame(b)));
            let is_new = |best: &Step| {
                steps.iter().all(|old| {
                    old.bytes_a_slot() <= best.bytes_a_slot() && old.format != best.format
                }) && (profile != flow.profile || is_assisted)
            };
            if let Some(new) = best.filter(is_new) {
                let last = steps.len() - 1;
                steps[last].is_for_direct_link = last > 0 && steps[last].profile == profile;
                steps.push(new);
            }
        }
        let whole = steps[steps.len() - 1];
        let twice = 2.0 * whole.capacity * NEARLY;
        if grows && whole.profile == profile && whole.capacity < 2.0 && twice < channel_limit as f32
        {
            let lengths = (whole.format.slots.div_ceil(3)..whole.format.slots)
                .filter(|&slots| profile.bytes_in(slots.into()) >= LEAST_SHORT_BYTES);
            let lengths: Vec<_> = lengths.collect();
            let fitting = lengths.partition_point(|&slots| step(profile, slots).capacity >= twice);
            let half = lengths[..fitting].last().map(|&slots| step(profile, slots));
            steps.extend(half.map(|half| Step { is_half: true, ..half }));
        }
    }
    steps
}
