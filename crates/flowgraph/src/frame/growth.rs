//! Lengthens the bursts of some flows of one direction together.

use std::collections::BTreeSet;

use hoplab_fec::Code;
use hoplab_mac::{Network, PACKET_OVERHEAD, steady_bursts_per_frame};
use hoplab_wire::Direction;

use super::sizing::{DIRECTIONS, largest, resize, squeezed_flows, totals};
use crate::flows::{most_slots, robust};

/// Another size replaces the one of which two fit a frame only if it carries this much more.
const WORTHWHILE_GAIN: f64 = 1.025;
/// The same where relays queue so many packets for a dedicated channel, since larger ones wait longer.
const QUEUED_GAIN: f64 = 1.05;
/// Lengths under the longest that fits, in per cent, which may also fit beside a DCD or a ranging region.
const SHORTER_PERCENTS: [u16; 3] = [100, 94, 87];
/// More bursts a frame than any direction takes of a size that is worth trying.
const FULL_LOAD: u32 = 10;

pub(super) struct Growth {
    /// The flows, each with the bytes that it keeps at any length.
    flows: Vec<(usize, usize)>,
}

impl Growth {
    pub(super) fn new(network: &Network, flows: &[usize]) -> Self {
        Self { flows: flows.iter().map(|&at| (at, network.flows[at].packet_bytes())).collect() }
    }

    /// Gives them the longest bursts of which two fit a frame, so that a retransmission and a new
    /// packet can share one, or of which one does if the HARQ channels are too few to fill two.
    pub(super) fn set_usual(&self, network: &mut Network) {
        if let Some(mut search) = Search::new(self, network) {
            search.usual();
        }
    }

    /// The same, unless another length carries clearly more.
    pub(super) fn set_best(&self, network: &mut Network) {
        if let Some(mut search) = Search::new(self, network) {
            search.best();
        }
    }
}

/// Tries lengths on a network, and leaves the last one there.
struct Search<'a> {
    flows: &'a [(usize, usize)],
    network: &'a mut Network,
    direction: Direction,
    /// The packets a frame that the HARQ channels of that direction allow.
    limit: f64,
    /// The flows that are short of a dedicated channel at the least length. No other may become so.
    squeezed: BTreeSet<usize>,
}

impl<'a> Search<'a> {
    fn new(Growth { flows }: &'a Growth, network: &'a mut Network) -> Option<Self> {
        let direction = network.flows[flows.first()?.0].direction;
        flows.iter().for_each(|&(index, bytes)| resize(network, index, bytes, 0));
        let own = network.flows.iter().filter(|flow| flow.direction == direction);
        let (limit, squeezed) =
            (own.map(|flow| flow.channel_limit(network)).sum(), squeezed_flows(network));
        Some(Self { flows, network, direction, limit, squeezed })
    }

    /// False if that squeezes a flow.
    fn resize(&mut self, slots: u16) -> bool {
        self.flows.iter().for_each(|&(index, bytes)| resize(self.network, index, bytes, slots));
        squeezed_flows(self.network).is_subset(&self.squeezed)
    }

    /// The bursts a frame of its direction, if each asks for `wanted` and every flow gets some.
    fn total(&self, wanted: u32) -> f64 {
        let side = usize::from(self.direction == DIRECTIONS[1]);
        totals(self.network, wanted).map_or(0.0, |totals| totals[side])
    }

    /// The slots of the largest packet at the most robust MCS.
    fn most_slots(&self) -> u16 {
        most_slots(robust(Code::Ctc, 1), self.network.flows[self.flows[0].0].combining)
    }

    /// The longest bursts at which no direction gets fewer a frame, if each asks for `wanted`.
    fn longest(&mut self, wanted: u32) -> u16 {
        self.resize(0);
        let Some(before) = totals(self.network, wanted) else { return 0 };
        let keeps =
            |now: [f64; 2]| now.iter().zip(before).all(|(now, before)| *now >= before - 1e-6);
        largest(self.most_slots(), |slots| {
            self.resize(slots) && totals(self.network, wanted).is_some_and(keeps)
        })
    }

    /// Sets the usual length, and gives it with the number of such bursts in a frame.
    fn usual(&mut self) -> (u16, u32) {
        let count = if self.limit >= 2.0 && self.total(2) >= 2.0 { 2 } else { 1 };
        let slots = self.longest(count);
        self.resize(slots);
        (slots, count)
    }

    fn best(&mut self) {
        let (mut best, usual_count) = self.usual();
        let is_queued =
            self.direction == Direction::Uplink && self.network.features.has_dedicated_channels;
        let mut goal = self.goodput(best) * if is_queued { QUEUED_GAIN } else { WORTHWHILE_GAIN };
        self.resize(self.most_slots());
        let full = self.flows.iter().map(|&(index, _)| self.network.flows[index].slots).max();
        // The best length is the longest of which some whole number fit, or a little less.
        let (fewest, limit) = (self.total(FULL_LOAD).ceil().max(1.0) as u32, self.limit);
        let mut lengths = BTreeSet::from_iter(full);
        for count in (fewest..=fewest + 1).filter(|&count| f64::from(count) < limit + 1.0) {
            let longest = if count == usual_count { best } else { self.longest(count) };
            let longest = longest.min(full.unwrap_or(longest));
            lengths.extend(SHORTER_PERCENTS.map(|percent| longest * percent / 100));
        }
        lengths.remove(&best);
        for slots in lengths {
            let goodput = self.goodput(slots);
            if goodput > goal {
                (best, goal) = (slots, goodput);
            }
        }
        self.resize(best);
    }

    /// The product of both directions' bytes a frame at full load, or 0 if a flow would lack room.
    fn goodput(&mut self, slots: u16) -> f64 {
        if !self.resize(slots) || totals(self.network, 1).is_none() {
            return 0.0;
        }
        let rates = steady_bursts_per_frame(self.network, FULL_LOAD);
        let of_direction = |direction| {
            let own =
                self.network.flows.iter().zip(&rates).filter(|(it, _)| it.direction == direction);
            let bytes =
                own.map(|(flow, rate)| rate * (flow.packet_bytes() - PACKET_OVERHEAD) as f64);
            bytes.reduce(|a, b| a + b).unwrap_or(1.0)
        };
        DIRECTIONS.map(of_direction).iter().product()
    }
}
