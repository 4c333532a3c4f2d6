//! Chooses the MAPs' codings and the bursts' sizes by dry runs of the scheduler.

use std::collections::BTreeSet;

use hoplab_fec::Mcs;
use hoplab_mac::{
    Flow, MIN_PACKET_BYTES, Network, PACKET_OVERHEAD, bursts_per_frame, has_room_for_entry,
    has_room_for_flow,
};
use hoplab_wire::{Direction, MapCodings};

use super::growth::Growth;
use super::map_coding::CodingChoices;
use crate::flows::most_slots;

/// The uplink is sized first, since its bursts take room in the MAPs and the downlink's take none there.
pub(super) const DIRECTIONS: [Direction; 2] = [Direction::Uplink, Direction::Downlink];
/// A plan should leave room for bursts of this size, where the flowgraph gives none.
pub(crate) const USEFUL_BYTES: usize = 60;
/// The least length of a flow's bursts among other flows, against their length alone.
const NEAR_ALONE_PERCENT: usize = 85;
const HALF_ALONE_PERCENT: usize = 55;

/// The part of its goodput alone that the MAPs' coding should leave a flow whose rivals are idle,
/// with the fastest coding that is worth that, and the part of its size alone at which it is tried.
const KEPT_GOODPUTS: [(f64, Mcs, usize); 2] =
    [(0.65, Mcs::Qam16_12, NEAR_ALONE_PERCENT), (0.42, Mcs::Qam16_34, HALF_ALONE_PERCENT)];

/// What a flow would be given if the flowgraph had no other.
#[derive(Clone, Copy)]
struct Alone {
    flow: Flow,
    coding: MapCodings,
    /// Bytes a frame.
    goodput: f64,
}

impl Alone {
    fn new(network: &Network, flow: Flow, codings: &CodingChoices) -> Option<Self> {
        let mut alone = network.without_others(flow);
        let open = Vec::from_iter((flow.slots == 0).then_some(0));
        let coding = choose_coding(&mut alone, &open, codings, &[])?;
        Growth::new(&alone, &open).set_best(&mut alone);
        Some(Self { flow: alone.flows[0], coding, goodput: goodput(&alone) })
    }

    /// The slots for so many per cent of its packets' size.
    fn goal(&self, percent: usize) -> u16 {
        let bytes = (self.flow.packet_bytes() * percent).div_ceil(100).max(MIN_PACKET_BYTES);
        self.flow.combining.slots_for(self.flow.profile, bytes).min(self.flow.slots)
    }
}

/// The bytes a frame of the only flow of a network.
fn goodput(network: &Network) -> f64 {
    let (flow, wanted) = (&network.flows[0], network.flows[0].channel_limit(network).min(2.0));
    let bursts = bursts_per_frame(network, wanted.ceil() as u32)[0].min(wanted);
    bursts * (flow.packet_bytes() - PACKET_OVERHEAD) as f64
}

/// Sets the cells' MAP codings, and the size of each flow that has none yet. It tells whether every
/// flow then has room enough, or nothing if one has none at all.
pub(super) fn fit(network: &mut Network, codings: &CodingChoices) -> Option<bool> {
    let open = open_flows(network);
    let mut alone: Vec<Option<Alone>> = Vec::new();
    for (index, &flow) in network.flows.iter().enumerate().filter(|_| network.flows.len() > 1) {
        let alike = (0..index).find(|&other| network.books_alike(index, other));
        alone.push(alike.map_or_else(|| Alone::new(network, flow, codings), |other| alone[other]));
    }
    choose_coding(network, &open, codings, &alone)?;
    let open_one_way = DIRECTIONS.map(|direction| {
        let own = open.iter().filter(|&&index| network.flows[index].direction == direction);
        own.copied().collect::<Vec<_>>()
    });
    // What carries most in one direction depends on the other's bursts, so both get a usual size first.
    let growths = open_one_way.each_ref().map(|own| Growth::new(network, own));
    if open_one_way.iter().all(|own| !own.is_empty()) {
        growths.iter().for_each(|growth| growth.set_usual(network));
    }
    for (own, growth) in open_one_way.iter().zip(&growths) {
        growth.set_best(network);
        // The deepest path limits them all so far, and a flow nearer by would be left tiny packets.
        let depths: Vec<_> = network.flows.iter().map(|it| network.depth(it.mobile)).collect();
        let own_depths: BTreeSet<_> = own.iter().map(|&index| depths[index]).collect();
        for hops in own_depths.into_iter().rev().skip(1) {
            let nearer: Vec<_> = own.iter().copied().filter(|&at| depths[at] <= hops).collect();
            Growth::new(network, &nearer).set_best(network);
        }
    }
    // A burst that waits for a frame with room keeps its channel. A flow that has few of those, and no
    // rivals to take turns with, loses more by that than it gains by growing far.
    let percent = |index: usize| {
        let flow = &network.flows[index];
        let has_rivals =
            network.flows.iter().filter(|it| it.direction == flow.direction).count() > 1;
        let may_wait = has_rivals || network.has_per_hop_harq() || network.harq.channels > 2;
        if may_wait { NEAR_ALONE_PERCENT } else { HALF_ALONE_PERCENT }
    };
    let goals: Vec<_> = open
        .iter()
        .filter_map(|&index| Some((index, alone.get(index)?.as_ref()?.goal(percent(index)))))
        .collect();
    let cramped =
        goals.into_iter().filter(|&(index, goal)| !catch_up(network, index, goal)).count();
    Some(cramped == 0 && squeezed_flows(network).is_empty())
}

/// Whether stations can enter under a coding of the MAPs, and every flow can send a useful burst.
pub(super) fn has_least_room(mut network: Network, coding: MapCodings) -> bool {
    open_flows(&network).into_iter().for_each(|index| resize(&mut network, index, USEFUL_BYTES, 0));
    network.set_map_codings(coding);
    has_room_for_entry(&network) && sustains(&network, 0)
}

/// The flows whose size was not given.
fn open_flows(network: &Network) -> Vec<usize> {
    (0..network.flows.len()).filter(|&index| network.flows[index].slots == 0).collect()
}

/// Sets the most robust coding of the MAPs that leaves the flows room. Those that are `open` get
/// the least size that it was tried with.
fn choose_coding(
    network: &mut Network,
    open: &[usize],
    codings: &CodingChoices,
    alone: &[Option<Alone>],
) -> Option<MapCodings> {
    // Flows nearby hide a far one's lack of room, so no MAP is slower than a flow needs alone.
    let speeds =
        |coding: MapCodings| [coding.access, coding.relay].map(|profile| profile.bytes_in(12));
    let is_fast_enough = |coding: &MapCodings| {
        let mut needs = alone.iter().flatten().map(|it| speeds(it.coding));
        needs.all(|need| speeds(*coding).iter().zip(need).all(|(has, need)| *has >= need))
    };
    // What is set aside for other flows, such as the room for their reports, may take a faster one still.
    let suits_each = |network: &Network, (kept, percent): (f64, usize)| {
        let known = alone.iter().enumerate().filter_map(|(index, it)| Some((index, it.as_ref()?)));
        // A flow that books like an earlier one has that one's answer.
        known.filter(|(index, it)| it.flow.mobile == network.flows[*index].mobile).all(
            |(index, it)| {
                let slots = if open.contains(&index) { it.goal(percent) } else { it.flow.slots };
                goodput(&network.with_only(Flow { slots, ..it.flow })) >= kept * it.goodput
            },
        )
    };
    // A MAP that only a very good link can carry costs more than a slow flow does.
    let fair = KEPT_GOODPUTS.iter().filter(|_| !alone.is_empty());
    let fair = fair.map(|&(kept, fastest, percent)| (fastest, Some((kept, percent))));
    let limits = fair.chain([(Mcs::Qam16_12, None), (Mcs::Qam64_56, None)]);
    let loads = [(USEFUL_BYTES, 1), (MIN_PACKET_BYTES, 1), (MIN_PACKET_BYTES, 0)];
    let mut tries = limits.flat_map(|limit| loads.map(|load| (limit, load)));
    let coding = tries.find_map(|((fastest, fair), (bytes, wanted))| {
        open.iter().for_each(|&index| resize(network, index, bytes, 0));
        codings.up_to(fastest).filter(is_fast_enough).find(|&coding| {
            network.set_map_codings(coding);
            has_room_for_entry(network)
                && sustains(network, wanted)
                && fair.is_none_or(|it| suits_each(network, it))
        })
    });
    // Bursts that `catch_up` has lengthened may fit only one at a time. They come back as given ones,
    // when a station reads the resolved flowgraph.
    coding.or_else(|| {
        let (&[given], []) = (codings.all(), open) else { return None };
        network.set_map_codings(given);
        let books_ahead = !network.has_per_hop_harq() && network.revision.uses_whole_frame();
        let has_room = |flow| has_room_for_flow(network, flow);
        (books_ahead && has_room_for_entry(network) && network.flows.iter().all(has_room))
            .then_some(given)
    })
}

/// The full flows that the blocks of others leave too little of a dedicated channel.
pub(super) fn squeezed_flows(network: &Network) -> BTreeSet<usize> {
    let (flows, mut squeezed) = (&network.flows, BTreeSet::new());
    let full = || (0..flows.len()).filter(|&index| flows[index].rate.is_none());
    for index in full().filter(|_| network.features.has_dedicated_channels) {
        let alike = full()
            .take_while(|&other| other < index)
            .find(|&other| network.books_alike(index, other));
        let is_squeezed = alike
            .map_or_else(|| network.is_squeezed(&flows[index]), |other| squeezed.contains(&other));
        squeezed.extend(is_squeezed.then_some(index));
    }
    squeezed
}

/// Brings a flow's packets near the size that they would have alone. It takes turns with the
/// others, and has too few HARQ channels to make up for small packets by sending more.
///
/// False if its packets are left so small that they are mostly headers.
fn catch_up(network: &mut Network, index: usize, goal: u16) -> bool {
    let (flow, squeezed) = (network.flows[index], squeezed_flows(network));
    // The MR-BS books a flow's turn in a later frame if need be, but standing slots must fit at once.
    let mut fits = |more| {
        resize(network, index, 0, flow.slots + more);
        match network.has_per_hop_harq() {
            _ if more == 0 => true,
            true => {
                let is_least =
                    usize::from(flow.slots + more) <= flow.profile.slots_for(USEFUL_BYTES);
                (is_least || squeezed_flows(network).is_subset(&squeezed))
                    && totals(network, 1).is_some()
            }
            false => goodput(&network.with_only(network.flows[index])) > 0.0,
        }
    };
    let most = goal.saturating_sub(flow.slots);
    if !fits(most) {
        let more = largest(most, &mut fits);
        fits(more);
    }
    network.flows[index].slots >= goal || network.flows[index].packet_bytes() >= USEFUL_BYTES
}

/// Gives a flow at least so many bytes and so many slots.
pub(super) fn resize(network: &mut Network, index: usize, bytes: usize, slots: u16) {
    let flow = &mut network.flows[index];
    flow.slots = slots
        .max(flow.profile.slots_for(bytes) as u16)
        .min(most_slots(flow.profile, flow.combining));
}

/// Bursts a frame in each direction that has flows, if every flow gets some.
pub(super) fn totals(network: &Network, wanted: u32) -> Option<[f64; 2]> {
    let rates = bursts_per_frame(network, wanted);
    let total = |direction| {
        let own = network.flows.iter().zip(&rates).filter(|(flow, _)| flow.direction == direction);
        // Sums of fractions must not fall just short of a whole number.
        own.map(|(_, rate)| rate + 1e-9).reduce(|a, b| a + b).unwrap_or(f64::INFINITY)
    };
    rates.iter().all(|&rate| rate > 0.0).then(|| DIRECTIONS.map(total))
}

fn sustains(network: &Network, wanted: u32) -> bool {
    totals(network, wanted.max(1))
        .is_some_and(|totals| totals.iter().all(|&total| total >= wanted.into()))
}

/// The largest count up to `most` that fits, or 0, by bisection.
pub(super) fn largest(most: u16, mut fits: impl FnMut(u16) -> bool) -> u16 {
    let counts: Vec<_> = (1..=most).collect();
    counts.partition_point(|&count| fits(count)) as u16
}
