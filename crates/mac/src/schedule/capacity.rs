//! Dry runs of the MAP builder, which tell how many bursts of the flows' sizes a frame can take.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use hoplab_fec::Profile;
use hoplab_wire::{
    Acid, BandwidthRequest, Cid, Direction, FrameNumber, HarqChannelId, PacketId, Pdu,
    RangingCodeId, Schedule, Slots, StationId, TimedGrantFormat,
};

use super::central::{RoundTiming, Step};
use super::distributed::POLLS;
use super::map_builder::{Booking, CellMap, MapBuilder, Ranging};
use crate::config::BurstFormat;
use crate::entry::{Broadcast, IDLE_FRAMES, REQUEST_BYTES, longest_response};
use crate::scheme::REPORTS_PER_CODE;
use crate::{Adaptation, Combining, Flow, Network};

/// The waves that are counted for each flow.
const WAVES: u32 = 8;
/// No packet starts while the last has waited longer than this many frames at its relays.
const MAX_WAIT: u32 = 4;
/// What a poll adds to the MAP burst of each cell that its MAPs pass.
const RELAYED_POLL_BYTES: usize = 20;
/// Taken for a flow whose bursts fit so rarely that a dry run counts none.
const LEAST_CAPACITY: f64 = 1.0 / 16.0;

/// Whether each step of each station's network entry, its poll and its reports fit an idle network.
pub fn has_room_for_entry(network: &Network) -> bool {
    has_room_for_entry_of(network, network.clients())
}

/// The same for some stations.
pub fn has_room_for_entry_of(
    network: &Network,
    mut stations: impl Iterator<Item = StationId>,
) -> bool {
    let (network, wave) = (Arc::new(network.clone()), FrameNumber(0));
    let builder = MapBuilder::new(&network);
    let fits = |reserve: &dyn Fn(&mut MapBuilder) -> bool| reserve(&mut builder.clone());
    let report_bytes = Pdu::bytes_of_reports(REPORTS_PER_CODE);
    // A cell with no client sends an empty MAP all the same.
    let has_maps = (0..network.cells.len()).all(|cell| fits(&|idle| idle.add(wave, cell, |_| ())));
    has_maps
        && stations.all(|station| {
            let (cell, cid) = (network.parent_index(station), Network::basic_cid(station));
            let invitation =
                Ranging { invited: Some(RangingCodeId::new(0, wave)), bytes: REQUEST_BYTES };
            let code = network.report_code(station).map(Cid::of_code);
            Broadcast::all(&network, cell, 0)
                .all(|step| fits(&|idle| step.reserve(idle, wave, cell)))
                && fits(&|idle| {
                    idle.add(wave, cell, |map| {
                        map.management.pdus = longest_response(network.is_roaming(station))
                    })
                })
                && fits(&|idle| idle.reserve_ranging(wave, cell, invitation))
                && fits(&|idle| idle.reserve_message(wave, cid, REQUEST_BYTES))
                && code
                    .is_none_or(|code| fits(&|idle| idle.reserve_message(wave, code, report_bytes)))
                && fits(&|idle| idle.reserve_poll(wave, station))
        })
}

/// For each flow, the bursts a frame that it gets once the MAPs have settled, when each direction
/// asks for `wanted` a frame and its flows take turns.
pub fn bursts_per_frame(network: &Network, wanted: u32) -> Vec<f64> {
    rates(network, &network.flows, wanted, DryRun::Short)
}

/// Whether a flow's bursts fit on every hop while the other flows are silent.
pub fn has_room_for_flow(network: &Network, flow: &Flow) -> bool {
    rates(network, std::slice::from_ref(flow), 1, DryRun::Short)[0] > 0.0
}

/// The same in the long run, in which descriptors, ranging and the HARQ channels take their toll.
pub fn steady_bursts_per_frame(network: &Network, wanted: u32) -> Vec<f64> {
    let limited =
        rates(network, &network.flows, wanted, DryRun::Steady).into_iter().zip(&network.flows);
    limited.map(|(rate, flow)| rate.min(flow.channel_limit(network))).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum DryRun {
    /// A few waves for each flow, with the polls.
    Short,
    /// A packet that is passed on hop by hop waits at its relays for room, as it does in a run.
    Waiting,
    /// A whole period of the cells' broadcasts, in which no flow outruns its HARQ channels.
    Steady,
}

/// `flows` are all the network's, or a single one.
fn rates(network: &Network, flows: &[Flow], wanted: u32, run: DryRun) -> Vec<f64> {
    let network = &Arc::new(network.clone());
    let mut rates = match network.is_distributed() {
        true => vec![f64::INFINITY; flows.len()],
        false => central_rates(network, flows, wanted, run),
    };
    let mut hop_rates = Vec::new();
    for (index, flow) in flows.iter().enumerate().filter(|_| network.has_per_hop_harq()) {
        // Mobiles in soft handover each have a place of their own.
        let is_alike = |&other: &usize| {
            network.books_alike(index, other)
                && [flow, &flows[other]].iter().all(|it| !network.has_active_set(it.mobile))
        };
        let alike = (0..index).find(is_alike);
        hop_rates.push(alike.map_or_else(|| hop_rate(network, flow, wanted), |at| hop_rates[at]));
        rates[index] = rates[index].min(hop_rates[index]);
    }
    rates
}

/// A flow's bursts a frame on its narrowest hop, where HARQ ends at each and the flows of a cell share it evenly.
fn hop_rate(network: &Arc<Network>, flow: &Flow, wanted: u32) -> f64 {
    // CTC-IR has few sizes, so a flow's usual burst may be much shorter than one that it adapts to.
    let grows = flow.adaptation == Adaptation::LargerPackets && flow.combining == Combining::CtcIr;
    let flow = &match grows && network.revision.uses_whole_frame() {
        true => Flow { combining: Combining::Chase, ..*flow },
        false => *flow,
    };
    let to_client = |&client: &StationId| {
        let sharing = network.flows_in(network.parent_index(client), flow.direction).count().max(1);
        bursts_on_hop(network, flow, client, wanted).min(wanted.into()) / sharing as f64
    };
    network.groups(flow.mobile)[1..].iter().flatten().map(to_client).fold(f64::INFINITY, f64::min)
}

/// The packets a frame that the MR-BS could book for a flow, if that had the network to itself.
pub(super) fn path_capacity(network: &Arc<Network>, flow: &Flow) -> f32 {
    let limit = flow.channel_limit(network);
    let rate = |run| central_rates(network, &[*flow], limit.ceil() as u32, run)[0];
    let waiting = if network.steps(flow).len() > 1 { rate(DryRun::Waiting) } else { 0.0 };
    rate(DryRun::Short).max(waiting).min(limit).max(LEAST_CAPACITY) as f32
}

/// The same for a server and the hop to one of its clients, under distributed scheduling.
pub(super) fn hop_capacity(network: &Arc<Network>, flow: &Flow, client: StationId) -> f32 {
    let channels =
        network.timing(flow).map_or(network.harq.channels, |_| network.harq.timed_channels);
    let limit = f64::from(channels) / f64::from(network.local_round(flow));
    let most = network.harq.bursts_per_mobile.filter(|_| client == flow.mobile);
    let limit = most.map_or(limit, |most| limit.min(most.into()));
    bursts_on_hop(network, flow, client, limit.ceil() as u32).min(limit).max(LEAST_CAPACITY) as f32
}

/// Books the DCD, the UCD and the ranging region of each cell whose turn it is, spread evenly.
fn reserve_broadcasts(builder: &mut MapBuilder, network: &Network, index: u32) {
    let cells: BTreeSet<_> = network.clients().map(|id| network.parent_index(id)).collect();
    let turn = |place: usize| place as u32 * IDLE_FRAMES / cells.len() as u32;
    for (_, &cell) in
        cells.iter().enumerate().filter(|&(place, _)| turn(place) == index % IDLE_FRAMES)
    {
        let mut wave = FrameNumber(index.into());
        for step in Broadcast::all(network, cell, 0) {
            wave =
                builder.first_that_fits(wave, |it, at| step.reserve(it, at, cell)).unwrap_or(wave);
        }
    }
}

fn central_rates(network: &Arc<Network>, flows: &[Flow], wanted: u32, run: DryRun) -> Vec<f64> {
    let (mut builder, may_wait) = (MapBuilder::new(network), run == DryRun::Waiting);
    let steps: Vec<_> = flows.iter().map(|flow| network.steps(flow)).collect();
    let longest = flows.iter().map(|flow| network.depth(flow.mobile)).max().unwrap_or(1);
    let settled = network.delays.answered_after(longest).max(network.delays.uplink_after(longest))
        + steps.iter().flatten().map(|step| step.start).max().unwrap_or(0);
    // Packets that wait start in runs, which takes longer to average out.
    let counted = match run {
        DryRun::Short => WAVES * flows.len() as u32,
        DryRun::Waiting => WAVES * 4,
        DryRun::Steady => IDLE_FRAMES,
    };
    let mut bursts = vec![0; flows.len()];
    // The packets that each direction's HARQ channels allow in a frame, and what is left of that.
    let limits = [Direction::Downlink, Direction::Uplink].map(|direction| {
        let own = flows.iter().filter(|flow| flow.direction == direction);
        let limit = own.map(|flow| flow.channel_limit(network)).sum();
        if run == DryRun::Steady { limit } else { f64::INFINITY }
    });
    let mut allowed = [0.0_f64; 2];
    let mut turns = [Direction::Downlink, Direction::Uplink].map(|direction| {
        (0..flows.len())
            .filter(|&index| flows[index].direction == direction)
            .collect::<VecDeque<_>>()
    });
    let mut ready = FrameNumber(0);
    for index in 0..settled + counted {
        let wave = FrameNumber(index.into());
        network
            .polled_in(wave)
            .map(|id| builder.first_that_fits(wave, |it, at| it.reserve_poll(at, id)));
        if run == DryRun::Steady {
            reserve_broadcasts(&mut builder, network, index);
        }
        allowed = [0, 1].map(|direction| allowed[direction].min(1.0) + limits[direction]);
        for direction in (0..wanted).flat_map(|_| [0, 1]) {
            let turn = turns[direction].front().filter(|_| allowed[direction] >= 1.0);
            let Some(&turn) = turn else { continue };
            let (flow @ Flow { mobile, .. }, steps) = (flows[turn], &steps[turn]);
            let formats = &vec![flow.usual_format(); network.depth(mobile) as usize];
            let channel = HarqChannelId { cid: Network::basic_cid(mobile), acid: Acid(0) };
            let packet = PacketId { direction: flow.direction, channel, ai_sn: false };
            let rounds = steps.iter().map(|Step { start, progress, round, .. }| {
                let timing = RoundTiming::new(network, progress, round.reach);
                Booking {
                    wave: wave + *start,
                    packet,
                    progress,
                    timing,
                    round,
                    formats,
                    kept: None,
                }
            });
            // A relay that only assists sends nothing while all goes well.
            let is_direct = run == DryRun::Steady && flow.bypasses_relay(network);
            let rounds: Vec<_> = rounds.take(if is_direct { 1 } else { steps.len() }).collect();
            let (at_once, later) = rounds.split_at(if may_wait && !network.is_assisted(mobile) {
                1
            } else {
                rounds.len()
            });
            let fits = ready <= wave && builder.reserve_rounds(at_once);
            let mut waited = 0;
            for &round in later.iter().filter(|_| fits) {
                let reserve = |it: &mut MapBuilder, wave| {
                    it.reserve_round(Booking { wave, ..round }).is_some()
                };
                let booked = builder.first_that_fits(round.wave + waited, reserve);
                waited = booked.map_or(counted, |booked| (booked.0 - round.wave.0) as u32);
                ready = wave + waited - MAX_WAIT;
            }
            bursts[turn] += u32::from(fits && index >= settled);
            allowed[direction] -= match (fits, run) {
                (true, _) => 1.0,
                (false, DryRun::Steady) => allowed[direction],
                (false, _) => 0.0,
            };
            // One flow that never fits must not hide the others' results.
            turns[direction].rotate_left((fits || index % WAVES == WAVES - 1).into());
        }
        builder.take(wave);
    }
    bursts.into_iter().map(|count| f64::from(count) / f64::from(counted)).collect()
}

/// The bursts a frame that a flow could send between a client and its server, up to about `wanted`.
fn bursts_on_hop(network: &Arc<Network>, flow: &Flow, client: StationId, wanted: u32) -> f64 {
    let cell = network.parent_index(client);
    let mut format = flow.usual_format();
    if let Some(bursts) = network.harq.scheme.bursts_on_hop(network, flow, client) {
        return bursts;
    } else if client == flow.mobile && network.timing(flow).is_some() {
        let (area, count) = (network.timed_slots(cell), format.slots);
        let places =
            (0..area.count / count).map(|at| Slots { first: area.first + at * count, count });
        return places.filter(|&slots| TimedGrantFormat::can_name(slots)).count() as f64;
    } else if flow.direction == Direction::Uplink {
        let connections = network.connections(client);
        format = connections.iter().find(|it| it.has(flow, network)).map_or(format, |it| it.format);
    }
    let mut map = busy_map(network, cell, flow, format.profile);
    let burst = format.allocation(Network::basic_cid(client), Some((Acid(0), false)));
    let fits = |_: &u32| match flow.direction {
        _ if !network.is_distributed() => true,
        Direction::Uplink => map.add(|schedule| schedule.uplink.grant(burst)),
        Direction::Downlink => map.add_burst(burst, true).is_some(),
    };
    (0..wanted).take_while(fits).count() as f64
}

/// The room to leave in a cell for the MR-BS's poll. It is more than one request only if each frame
/// has a poll there that also holds an ARQ message.
fn least_poll_bytes(network: &Network, cell: usize) -> usize {
    let mut polled =
        (0..network.poll_period()).map(|wave| network.polled_in(FrameNumber(wave.into())));
    let is_long =
        |&id: &StationId| network.route(id).contains(&cell) && network.arq_poll_bytes(id) > 0;
    let least = polled
        .try_fold(usize::MAX, |least, id| Some(least.min(network.poll_bytes(id.filter(is_long)?))));
    least.unwrap_or(BandwidthRequest::BYTES)
}

/// A MAP that holds the polls, any CQICH slot, and a small burst that goes against a flow's direction.
fn busy_map(network: &Arc<Network>, cell: usize, flow: &Flow, profile: Profile) -> CellMap {
    let (mut schedule, cid) = (Schedule::default(), Network::basic_cid(network.base()));
    let [downlinks, uplinks] =
        [Direction::Downlink, Direction::Uplink].map(|way| network.flows_in(cell, way).count());
    // A relay answers a poll with a request for each of its connections.
    let clients = network
        .clients()
        .filter(|&id| network.parent_index(id) == cell && !network.revision.shares_relay_queues());
    let mut requests: Vec<_> = clients.map(|id| network.connections(id).len().max(1)).collect();
    requests.sort_unstable_by(|a, b| b.cmp(a));
    requests.resize(uplinks.min(POLLS), 1);
    let polls = requests.into_iter().map(|count| count * BandwidthRequest::BYTES);
    for bytes in polls.chain([least_poll_bytes(network, cell)]) {
        schedule.uplink.grant(network.message_format(bytes).plain(cid));
    }
    schedule.ack_bitmap = vec![0; uplinks.min(1)];
    schedule.uplink.cqich_cid = network.first_cqich_cid(cell);
    let smallest = BurstFormat { slots: 1, ..BurstFormat::holding(profile, 1) };
    let smallest = smallest.allocation(cid, Some((Acid(0), false)));
    if flow.direction == Direction::Uplink {
        schedule.uplink.ack_slots = downlinks.min(1) as u8;
    } else if uplinks > 0 {
        schedule.uplink.grant(smallest);
    }
    // The answers to timed bursts, and the grants of soft handover, come before any downlink burst.
    let timed = network.flows_in(cell, Direction::Uplink).filter(|it| network.timing(it).is_some());
    let is_counted = network.cells[cell].is_access() && network.revision.uses_whole_frame();
    for other in timed.filter(|_| is_counted && flow.direction == Direction::Downlink) {
        let part = schedule.uplink.persistent.get_or_insert_default();
        part.timed_acks.push((cid, true));
        part.timed_grants.extend(network.has_active_set(other.mobile).then_some(smallest));
    }
    let behind = network.cells.iter().filter(|other| network.route(other.server).contains(&cell));
    let mut map = CellMap::new(network, cell);
    map.open(schedule, RELAYED_POLL_BYTES * behind.count().min(2));
    map
}
