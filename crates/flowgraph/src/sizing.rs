//! Chooses the MAPs' codings and the bursts' sizes by dry runs of the scheduler.

use std::collections::BTreeSet;
use std::fmt;

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_mac::{
    DchRetransmissionMode, MIN_PACKET_BYTES, Network, bursts_per_frame, has_room_for_entry,
};
use hoplab_wire::{Cell, Direction, Fft};

use crate::flows::{most_slots, robust};

const DIRECTIONS: [Direction; 2] = [Direction::Uplink, Direction::Downlink];
/// A MAP's coding must leave room for bursts of this size, where the flowgraph gives none.
const USEFUL_BYTES: usize = 60;
/// The least length of a flow's bursts among other flows, against their length alone.
const NEAR_ALONE_PERCENT: u32 = 85;

/// The codings of the access and relay MAPs that may be tried, the most robust first.
pub(crate) struct MapCodings(Vec<[Profile; 2]>);

impl MapCodings {
    pub(crate) fn new(code: Code, access: Option<Profile>, relay: Option<Profile>) -> Self {
        let faster = Mcs::ALL.into_iter().filter_map(|mcs| Profile::new(code, mcs, 1));
        let relay = relay
            .map_or_else(|| [robust(code, 2)].into_iter().chain(faster).collect(), |it| vec![it]);
        let access = access.map_or(vec![robust(code, 2), robust(code, 1)], |it| vec![it]);
        Self(
            relay
                .into_iter()
                .flat_map(|relay| access.iter().map(move |&access| [access, relay]))
                .collect(),
        )
    }
}

/// A flow whose bursts never fit.
pub(crate) struct Misfit {
    pub(crate) flow: usize,
    largest_bytes: Option<usize>,
    /// The changes that would make more room, and that this flowgraph has not made yet.
    cures: Vec<&'static str>,
}

impl fmt::Display for Misfit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(
            "this flow's bursts do not fit beside the MAPs and network entry on every hop; ",
        )?;
        match self.largest_bytes {
            Some(bytes) => {
                write!(formatter, "use a faster `mcs`, or `burst_bytes` of at most {bytes}")
            }
            None => {
                write!(formatter, "the zones are too small, so use {}", self.cures.join(", or "))
            }
        }
    }
}

fn cures(network: &Network) -> Vec<&'static str> {
    let cells = &network.cells;
    let has_relay_maps = !network.is_transparent() && cells.len() > 1;
    let is_shared = |cell: &Cell| cell.subchannels.len() < cell.fft.uplink_subchannels().into();
    let is_dedicated = network.features.has_dedicated_channels;
    let is_asynchronous = network.harq.dch.retransmission != DchRetransmissionMode::Synchronous;
    let cures = [
        (cells[0].fft != Fft::N1024, "phy.fft = 1024"),
        (is_dedicated && is_asynchronous, "harq.retransmission = \"synchronous\""),
        (
            is_dedicated,
            "a smaller `burst_bytes` or a faster `mcs` on the flows of the dedicated channels",
        ),
        (has_relay_maps, "a faster phy.relay_map_mcs if you gave one"),
        (cells.len() > 1, "fewer hops"),
        (cells.iter().any(is_shared), "fewer links between cells"),
        (true, "a lower phy.map_repetition if you gave one"),
    ];
    cures.into_iter().filter_map(|(helps, cure)| helps.then_some(cure)).collect()
}

/// Sets the cells' MAP codings, and the size of each flow that has none yet.
pub(crate) fn fit(network: &mut Network, codings: &MapCodings) -> Result<(), Misfit> {
    let open: Vec<_> =
        (0..network.flows.len()).filter(|&index| network.flows[index].slots == 0).collect();
    let mut fits = |(fastest, bytes, wanted, is_for_each): (Mcs, usize, u32, bool)| {
        open.iter().for_each(|&index| resize(network, index, bytes, 0));
        codings.0.iter().filter(|[_, relay]| relay.mcs() <= fastest).any(|&coding| {
            set_codings(network, coding);
            let keeps_codings = bytes == MIN_PACKET_BYTES || network.slowed_flows().is_empty();
            let suits_each =
                || open.iter().all(|&at| sustains(&network.with_only(network.flows[at]), wanted));
            keeps_codings
                && has_room_for_entry(network)
                && sustains(network, wanted)
                && (!is_for_each || suits_each())
        })
    };
    // A MAP that only a very good link can carry costs more than a slow flow does.
    let goals = [Mcs::Qam16_12, Mcs::Qam64_56].map(|mcs| {
        [
            (mcs, USEFUL_BYTES, 1, false),
            (mcs, MIN_PACKET_BYTES, 1, false),
            (mcs, MIN_PACKET_BYTES, 0, false),
        ]
    });
    // Best is a coding that each flow would have chosen alone, since a near one hides a far one's lack.
    let best = (Mcs::Qam16_12, USEFUL_BYTES, 1, true);
    if !fits(best) && !goals.into_iter().flatten().any(&mut fits) {
        return Err(misfit(network));
    }
    for direction in DIRECTIONS {
        let own: Vec<_> = open
            .iter()
            .copied()
            .filter(|&index| network.flows[index].direction == direction)
            .collect();
        grow(network, &own, direction);
        // The deepest path limits them all so far, and a flow nearer by would be left tiny packets.
        let depths: Vec<_> = network.flows.iter().map(|it| network.depth(it.mobile)).collect();
        let own_depths: BTreeSet<_> = own.iter().map(|&index| depths[index]).collect();
        for hops in own_depths.into_iter().rev().skip(1) {
            let nearer: Vec<_> = own.iter().copied().filter(|&at| depths[at] <= hops).collect();
            grow(network, &nearer, direction);
        }
    }
    if network.flows.len() > 1 {
        open.iter().for_each(|&index| catch_up(network, index));
    }
    Ok(())
}

/// Brings a flow's packets near the size that they would have alone. It takes turns with the
/// others, and has too few HARQ channels to make up for small packets by sending more.
fn catch_up(network: &mut Network, index: usize) {
    let flow = network.flows[index];
    let mut alone = network.with_only(flow);
    grow(&mut alone, &[0], flow.direction);
    let goal = (u32::from(alone.flows[0].slots) * NEAR_ALONE_PERCENT).div_ceil(100) as u16;
    // A dedicated block takes no turns with others, so a packet may grow only within its own class's.
    let most = network.dch_class_bytes(&flow).map(|bytes| flow.profile.slots_for(bytes) as u16);
    let (goal, slowed) = (goal.min(most.unwrap_or(goal)), network.slowed_flows());
    let mut fits = |more| {
        resize(network, index, 0, flow.slots + more);
        more == 0 || network.slowed_flows() == slowed && totals(network, 1).is_some()
    };
    let more = largest(goal.saturating_sub(flow.slots), &mut fits);
    fits(more);
}

fn set_codings(network: &mut Network, [access, relay]: [Profile; 2]) {
    network.cells.iter_mut().for_each(|cell| {
        cell.map_profile =
            if cell.is_access() || cell.transparent.is_some() { access } else { relay }
    });
}

/// Gives a flow at least so many bytes and so many slots.
fn resize(network: &mut Network, index: usize, bytes: usize, slots: u16) {
    let flow = &mut network.flows[index];
    flow.slots = slots
        .max(flow.profile.slots_for(bytes) as u16)
        .min(most_slots(flow.profile, flow.combining));
}

/// Bursts a frame in each direction that has flows, if every flow gets some.
fn totals(network: &Network, wanted: u32) -> Option<[f64; 2]> {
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

/// Makes some flows' bursts as long as they can be without any direction getting fewer a frame.
/// Two are asked for, so that a retransmission and a new packet can share a frame, unless the
/// HARQ channels are too few to fill two.
fn grow(network: &mut Network, flows: &[usize], direction: Direction) {
    let least: Vec<_> = flows.iter().map(|&index| network.flows[index].packet_bytes()).collect();
    if flows.is_empty() {
        return;
    }
    let own = network.flows.iter().filter(|flow| flow.direction == direction);
    let has_channels = own.map(|flow| flow.channel_limit(network)).sum::<f64>() >= 2.0;
    let has_room =
        totals(network, 2).is_some_and(|it| it[usize::from(direction == DIRECTIONS[1])] >= 2.0);
    let wanted = if has_channels && has_room { 2 } else { 1 };
    let most = most_slots(robust(Code::Ctc, 1), network.flows[flows[0]].combining);
    let Some(before) = totals(network, wanted) else { return };
    let slowed = network.slowed_flows();
    let mut fits = |slots| {
        flows.iter().zip(&least).for_each(|(&index, &bytes)| resize(network, index, bytes, slots));
        network.slowed_flows() == slowed
            && totals(network, wanted).is_some_and(|now| {
                now.iter().zip(before).all(|(now, before)| *now >= before - 1e-6)
            })
    };
    let slots = largest(most, &mut fits);
    fits(slots);
}

/// The largest count up to `most` that fits, or 0, by bisection.
fn largest(most: u16, mut fits: impl FnMut(u16) -> bool) -> u16 {
    let counts: Vec<_> = (1..=most).collect();
    counts.partition_point(|&count| fits(count)) as u16
}

fn misfit(network: &mut Network) -> Misfit {
    let flow = bursts_per_frame(network, 1).iter().position(|&rate| rate == 0.0).unwrap_or(0);
    let slots = largest(network.flows[flow].slots, |slots| {
        network.flows[flow].slots = slots;
        bursts_per_frame(network, 1)[flow] > 0.0
    });
    network.flows[flow].slots = slots;
    let bytes = network.flows[flow].packet_bytes();
    Misfit {
        flow,
        cures: cures(network),
        largest_bytes: Some(bytes)
            .filter(|&bytes| slots > 0 && bytes >= MIN_PACKET_BYTES && has_room_for_entry(network)),
    }
}
