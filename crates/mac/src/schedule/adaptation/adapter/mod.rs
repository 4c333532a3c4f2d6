//! The choice of a new packet's size and codings.

mod choices;

use std::sync::Arc;

use hoplab_fec::Mcs;
use hoplab_wire::{Direction, HARQ_CRC_BYTES};

use super::outcomes::{Crossing, LinkOutlook, Outcome, Repair, Waterfall};
use super::outer_loop::{Expectation, OuterLoop};
use super::sizes::{LEAST_SHORT_BYTES, Step, steps};
use crate::config::BurstFormat;
use crate::{Combining, Dummy, Flow, MIN_PACKET_BYTES, Network, PACKET_OVERHEAD};

const HOPELESS_LOSS: f32 = 0.5;
/// A burst with this much SNR to spare fails only for causes that no MCS would cure.
const SAFE_MARGIN_DB: f32 = 3.0;
/// A hop that does not limit the packet's size takes the fastest MCS that fails less than this.
const SPARE_FAILURE: f32 = 0.003;
/// A link fades if its variance is over this, in dB². Its failures then show where the waterfall is.
const FADING_VARIANCE: f32 = 1.0;
/// A steady link shows nothing, so a lone packet tries the next MCS if the reports would allow that
/// with this much more.
const PROBE_REACH_DB: f32 = 0.7;
/// The gain in goodput for which a size is changed, where relays hold packets of the old one.
const RESIZING_GAIN: f32 = 0.04;
/// How much it counts that packets of a size would leave a part of the relay's own bursts empty.
const PACKING_WEIGHT: f32 = 0.7;
/// A steady link teaches most of the MCS that sometimes fails on it. So once chosen, that is kept
/// until another is this much better.
const KEEPING_GAIN: f32 = 0.03;
const TELLING_FAILURE: f32 = 0.02;
/// A packet for the room that is left has a whole number of these parts of an ordinary one.
const REMNANT_PARTS: usize = 8;
/// Of two codings that carry as much, this exponent prefers the one that leaves more slots free.
const THRIFT: f32 = 0.01;

/// The size that a packet may have, its CRC included.
#[derive(Clone, Copy)]
pub(crate) enum PacketSize {
    /// The adapter's choice.
    Free,
    /// The same, but a relay queues such packets, so it should change rarely, and be at most this.
    Steady(usize),
    /// It has been made elsewhere.
    Given(usize),
}

/// What a scheduler asks of an adapter.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub(crate) size: PacketSize,
    pub(crate) backlog_bytes: usize,
    /// The flows that share the slots, this one included.
    pub(crate) sharers: usize,
    /// What the policy prescribes, from the adapter's first hop on.
    pub(crate) mcs: Option<&'a [u8]>,
}

/// The size and bursts of a new packet.
#[derive(Clone)]
pub(crate) struct Coding {
    pub(crate) bytes: usize,
    /// Its burst on each hop.
    pub(crate) formats: Vec<BurstFormat>,
    /// The packets a frame that the flow could send alone.
    pub(crate) capacity: f32,
    pub(crate) expectation: Option<Expectation>,
    /// For a probe, its bursts once it has failed. A hop that does not combine would fail for ever.
    pub(crate) fallback: Option<Vec<BurstFormat>>,
}

impl Coding {
    /// A flow's own coding on so many hops.
    pub(crate) fn fixed(flow: &Flow, hops: usize, capacity: f32) -> Self {
        let (bytes, formats) = (flow.packet_bytes(), vec![flow.usual_format(); hops]);
        Self { bytes, formats, capacity, expectation: None, fallback: None }
    }

    /// Ever shorter packets in the same MCS on one hop, for the room that whole ones leave in a frame.
    pub(crate) fn remnants(&self, flow: &Flow) -> impl Iterator<Item = Self> {
        let BurstFormat { profile, slots, .. } = self.formats[0];
        let sizes = (1..REMNANT_PARTS)
            .rev()
            .map(move |parts| profile.bytes_in(usize::from(slots) * parts / REMNANT_PARTS));
        sizes.filter(|&bytes| bytes >= LEAST_SHORT_BYTES).map(move |bytes| {
            let format = flow.format(profile, bytes);
            Self { bytes: format.room() + HARQ_CRC_BYTES, formats: vec![format], ..self.clone() }
        })
    }
}

/// One step as it would do on the links at hand.
struct Trial {
    step: usize,
    bytes: usize,
    capacity: f32,
    /// The logarithm of its goodput, less the price of its loss.
    worth: f32,
}

/// Adapts one flow, or one connection of a relay, at one scheduler.
#[derive(Clone)]
pub(crate) struct LinkAdapter {
    network: Arc<Network>,
    flow: Flow,
    steps: Vec<Step>,
    repair: Repair,
    /// As [`Flow::channel_limit`].
    channel_limit: f32,
    /// Whether the last of its hops is a mobile's uplink. A mobile fills whatever it is granted.
    is_filled: bool,
    /// Whether the MR-BS schedules each hop only once the one before is acknowledged.
    is_stepwise: bool,
    pub(crate) outer_loop: OuterLoop,
    /// The step and the size of the last packet.
    last: (usize, usize),
}

impl LinkAdapter {
    /// `capacity` is a dry run for the flow with a fixed MCS. The adapter's bursts reach the mobile
    /// unless they are `for_relay`.
    pub(crate) fn new(
        network: &Arc<Network>,
        flow: &Flow,
        for_relay: bool,
        capacity: impl Fn(&Flow) -> f32,
    ) -> Self {
        let schedulers = if network.is_distributed() { network.depth(flow.mobile) } else { 1 };
        Self {
            network: network.clone(),
            flow: *flow,
            steps: steps(network, flow, capacity),
            repair: Repair::of(network, flow),
            channel_limit: flow.channel_limit(network) as f32,
            is_filled: flow.direction == Direction::Uplink && !for_relay,
            is_stepwise: !network.is_distributed() && network.steps(flow).len() > 1,
            outer_loop: OuterLoop::new(schedulers),
            last: (0, 0),
        }
    }

    /// A new adapter for a flow in some `network`, if the dry runs of this one hold for it. Both
    /// are the MR-BS's, under centralised scheduling.
    pub(crate) fn for_like(&self, network: &Network, other: &Flow) -> Option<Self> {
        let kind = |flow: &Flow| (flow.direction, flow.slots, flow.adaptation);
        let is_alike = kind(&self.flow) == kind(other)
            && self.network.route(self.flow.mobile) == network.route(other.mobile);
        is_alike.then(|| Self { outer_loop: OuterLoop::new(1), last: (0, 0), ..self.clone() })
    }

    /// The coding with the most goodput over so many `hops`, after HARQ's repairs and at the price of
    /// its losses. Without `outlooks` it is the most robust.
    pub(crate) fn choose(
        &mut self,
        hops: usize,
        outlooks: Option<Vec<LinkOutlook>>,
        wanted: Wanted,
    ) -> Coding {
        if let Some(mcs) = wanted.mcs {
            return self.prescribed(&mcs[..hops], wanted);
        }
        let Some(links) = outlooks else {
            let (step, bytes, capacity) = self.sizes(wanted).next().expect("some step is allowed");
            let formats = vec![self.flow.format(self.steps[step].profile, bytes); hops];
            return Coding { bytes, formats, capacity, expectation: None, fallback: None };
        };
        let penalties_db = self.outer_loop.penalties_db;
        let Trial { mut step, bytes, capacity, .. } = self.best(&links, &penalties_db, wanted);
        self.last = (step, bytes);
        let (mut formats, mut fallback) = (self.formats(step, bytes, &links[..hops], wanted), None);
        let is_fading = any_fades(&links);
        let may_probe = !is_fading && self.outer_loop.is_probe_due();
        if let Some(next) = may_probe.then(|| self.probed_step(step, &links, wanted)).flatten() {
            let faster = self.formats(next, bytes, &links[..hops], wanted);
            let after =
                |hop: usize| if self.combines(hop, hops) { faster[hop] } else { formats[hop] };
            fallback = Some((0..hops).map(after).collect());
            (step, formats) = (next, faster);
        }
        let crossings = self.crossings(&links, &penalties_db, |hop| formats[hop.min(hops - 1)]);
        let is_safe = crossings.iter().all(|hop| {
            let first = hop.link.first;
            first.mean_db - 3.0 * first.variance.sqrt() > hop.waterfall.median_db + SAFE_MARGIN_DB
        });
        let mcs = self.steps[step].format.profile.mcs();
        let Outcome { failure, is_second_try, .. } = self.outcome(&crossings);
        let bytes = formats.iter().map(|it| it.room() + HARQ_CRC_BYTES).fold(bytes, usize::min);
        let expectation = Some(Expectation {
            mcs,
            failure,
            is_fading,
            is_safe,
            is_second_try,
            is_probe: fallback.is_some(),
        });
        Coding { bytes, formats, capacity, expectation, fallback }
    }

    /// The coding with these MCSs on its hops, or the next slower ones that the flow has.
    fn prescribed(&self, mcs: &[u8], wanted: Wanted) -> Coding {
        let is_within = |step: &Step, hop: usize| step.profile.mcs() as u8 <= mcs[hop];
        let mut sizes = self.sizes(wanted).filter(|&(step, ..)| !self.steps[step].is_half);
        let slowest = sizes.next().expect("some step is allowed");
        let within =
            sizes.filter(|size| (0..mcs.len()).all(|hop| is_within(&self.steps[size.0], hop)));
        let (step, bytes, capacity) = within.max_by_key(|&(step, ..)| step).unwrap_or(slowest);
        let formats = self
            .formats_where((step, bytes), mcs.len(), wanted, |hop, step, _| is_within(step, hop));
        let bytes = formats.iter().map(|it| it.room() + HARQ_CRC_BYTES).fold(bytes, usize::min);
        Coding { bytes, formats, capacity, expectation: None, fallback: None }
    }

    /// The next faster step, if that would be the better one on a hopeful reading of the reports.
    fn probed_step(&self, step: usize, links: &[LinkOutlook], wanted: Wanted) -> Option<usize> {
        let hopeful =
            self.outer_loop.penalties_db.map(|penalty_db| penalty_db.min(0.0) - PROBE_REACH_DB);
        let is_faster =
            |&other: &usize| self.steps[other].bytes_a_slot() > self.steps[step].bytes_a_slot();
        let next = (step..=self.best(links, &hopeful, wanted).step).find(is_faster)?;
        // 64-QAM 1/2 carries as much as 16-QAM 3/4, and copes better with a selective channel.
        let twin = self.steps.iter().position(|step| step.profile.mcs() == Mcs::Qam64_12);
        let is_doubtful =
            self.steps[next].profile.mcs() == Mcs::Qam16_34 && self.outer_loop.doubts_16qam_34();
        Some(twin.filter(|_| is_doubtful).unwrap_or(next))
    }

    fn best(&self, links: &[LinkOutlook], penalties_db: &[f32; 8], wanted: Wanted) -> Trial {
        let (price, is_fading) = (self.outer_loop.loss_price(), any_fades(links));
        let room = self.steps.iter().map(|step| step.capacity * f32::from(step.format.slots));
        let share = room.fold(0.0, f32::max) / wanted.sharers.max(1) as f32;
        let trial = |(step, bytes, capacity): (usize, usize, f32)| {
            let format = self.flow.format(self.steps[step].profile, bytes);
            let Outcome { failure, cost, relayed, rounds, loss, .. } =
                self.outcome(&self.crossings(links, penalties_db, |_| format));
            let by_slots = capacity.min(share / f32::from(format.slots)) / cost;
            // While the source sends again all through a fade, an assisting relay runs out of packets.
            let idling = if is_fading { cost } else { 1.0 };
            let by_relay = self.steps[step].relayed_capacity / (relayed * idling).max(f32::EPSILON);
            let packets = by_slots.min(by_relay).min(self.channel_limit / rounds);
            let payload = bytes.saturating_sub(PACKET_OVERHEAD).max(1);
            // A flow that has little to send gains nothing from room for more.
            let bytes_a_frame =
                (packets * payload as f32).min(wanted.backlog_bytes.max(1) as f32 / rounds);
            let is_resized = matches!(wanted.size, PacketSize::Steady(_)) && bytes != self.last.1;
            let is_kept = !is_fading && (step, bytes) == self.last && failure > TELLING_FAILURE;
            let packing = match wanted.size {
                PacketSize::Steady(most) if most >= bytes => {
                    1.0 - (most % bytes) as f32 / most as f32
                }
                _ => 1.0,
            };
            let worth = (bytes_a_frame * (1.0 - loss).max(f32::EPSILON)).ln()
                + THRIFT * self.steps[step].bytes_a_slot().ln()
                + PACKING_WEIGHT * packing.ln()
                - price * loss
                + if is_kept { KEEPING_GAIN } else { 0.0 }
                - if is_resized { RESIZING_GAIN } else { 0.0 };
            (Trial { step, bytes, capacity, worth }, loss)
        };
        let is_steady = !is_fading || matches!(wanted.size, PacketSize::Given(_));
        let sizes = self
            .sizes(wanted)
            .filter(|&(step, ..)| is_steady || self.suits_fading(step, links, penalties_db));
        let mut trials = sizes.map(trial);
        let (most_robust, _) = trials.next().expect("some step is allowed");
        // Where all are hopeless, the most robust is the first to get through again.
        let hopeful = trials.filter(|&(_, loss)| loss < HOPELESS_LOSS);
        hopeful
            .fold(most_robust, |best, (next, _)| if next.worth > best.worth { next } else { best })
    }

    /// A packet's burst on each hop: that of a step, or a shorter one where the link has SNR to spare.
    fn formats(
        &self,
        step: usize,
        bytes: usize,
        links: &[LinkOutlook],
        wanted: Wanted,
    ) -> Vec<BurstFormat> {
        // Packets that start faster than the next hop takes them wait there, and hold up new ones.
        let source_hop =
            if self.flow.direction == Direction::Downlink { 0 } else { links.len() - 1 };
        let pacing_hop = (self.is_stepwise && wanted.sharers <= 1).then_some(source_hop);
        self.formats_where((step, bytes), links.len(), wanted, |hop, _, format| {
            let waterfall = || Waterfall::of(format, &self.flow, &self.outer_loop.penalties_db);
            pacing_hop != Some(hop)
                && waterfall().on(&links[hop]).failure(links[hop].first) < SPARE_FAILURE
        })
    }

    /// A packet's burst on each hop: that of the fastest step which `is_allowed` there, or else of `step`.
    fn formats_where(
        &self,
        (step, bytes): (usize, usize),
        hops: usize,
        wanted: Wanted,
        is_allowed: impl Fn(usize, &Step, BurstFormat) -> bool,
    ) -> Vec<BurstFormat> {
        // Copies that are combined or amplified across hops must be the same burst.
        let is_uniform = matches!(self.repair, Repair::Assisted { .. })
            || self.network.is_transparent() && self.network.features.dummy == Some(Dummy::Amplify);
        // A relay makes its own grants as large as those that it gets, so it fills them too.
        let is_passed_down = matches!(wanted.size, PacketSize::Steady(..usize::MAX));
        let format = |hop: usize| {
            let is_filled = is_passed_down || self.is_filled && (is_uniform || hop + 1 == hops);
            let coded = |step: &Step| {
                let slot = step.profile.bytes_in(1);
                let is_cut = is_filled && self.flow.combining != Combining::CtcIr;
                let whole = Some(bytes - bytes % slot).filter(|&whole| whole >= MIN_PACKET_BYTES);
                self.flow.format(step.profile, whole.filter(|_| is_cut).unwrap_or(bytes))
            };
            let suits = |other: &&Step| {
                let format = coded(other);
                let held = format.room() + HARQ_CRC_BYTES;
                (!is_filled || (bytes - bytes / 16..=bytes).contains(&held))
                    && is_allowed(hop, other, format)
            };
            let is_faster = |other: &&Step| other.bytes_a_slot() > self.steps[step].bytes_a_slot();
            let mut faster = self.steps.iter().rev().filter(|_| !is_uniform).filter(is_faster);
            coded(faster.find(suits).unwrap_or(&self.steps[step]))
        };
        (0..hops).map(format).collect()
    }

    /// Whether the receiver of one of so many hops keeps soft bits. The two ends always do.
    fn combines(&self, hop: usize, hops: usize) -> bool {
        let last = if self.flow.direction == Direction::Downlink { hops - 1 } else { 0 };
        hop == last || self.network.relays_combine()
    }

    fn crossings(
        &self,
        links: &[LinkOutlook],
        penalties_db: &[f32; 8],
        format: impl Fn(usize) -> BurstFormat,
    ) -> Vec<Crossing> {
        let crossing = |(hop, &link)| Crossing {
            link,
            waterfall: Waterfall::of(format(hop), &self.flow, penalties_db).on(&link),
            combines: self.combines(hop, links.len()),
        };
        links.iter().enumerate().map(crossing).collect()
    }

    fn outcome(&self, crossings: &[Crossing]) -> Outcome {
        self.repair.outcome(crossings, self.flow.direction, self.network.harq.max_transmissions)
    }
}

fn any_fades(links: &[LinkOutlook]) -> bool {
    links.iter().any(|link| link.later.variance > FADING_VARIANCE)
}
