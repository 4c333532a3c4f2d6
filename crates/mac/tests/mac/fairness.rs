//! No flow starves, on random networks of every scheme.
//!
//! `HOPLAB_NETWORKS=FIRST..END` picks other seeds, as `tools/random-networks` does.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hoplab_fec::Mcs;
use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_mac::{Adaptation, Arq, Closure, Combining, Flow, Kind, Network};
use hoplab_model::Hooks;
use hoplab_phy::Faults;
use hoplab_wire::{Allocation, Direction, Duty, FrameNumber, Side, StationId};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::air::{Air, Losses, chain};
use crate::networks::{self, Drawn, FURTHER_KINDS, KINDS};

/// The networks of each kind that are drawn, unless `HOPLAB_NETWORKS` says which.
const DRAWS: usize = 20;
const FURTHER_DRAWS: usize = 8;
const SHARED_FRAME_DRAWS: usize = 6;
/// Far longer than entry, or the return from an outage, takes on any network that is drawn.
const PATIENCE_FRAMES: u32 = 6000;
const LEAST_SHARE: f64 = 1.0 / 3.0;
/// Enough for every MCS.
const SNR_DB: f32 = 35.0;

pub(crate) type Verdict = Result<(), String>;
pub(crate) type Kinds = &'static [networks::Kind];

/// Runs ten frames at a time until something holds.
pub(crate) fn run_until(
    air: &mut Air,
    what: &str,
    mut holds: impl FnMut(&mut Air) -> bool,
) -> Verdict {
    let came = (0..PATIENCE_FRAMES / 10).any(|_| holds(air) || (air.run(10), false).1);
    if came { Ok(()) } else { Err(format!("{what}, by frame {}", air.runner.frame().0)) }
}

/// The frames after which a network's pattern of turns has come round a few times.
fn window(network: &Network) -> u32 {
    let slowest = network.flows.iter().map(|flow| flow.round_frames(network)).max().unwrap();
    (4 * slowest).max(40).next_multiple_of(network.harq.dch.period.into())
}

/// A network whose saturated flows have all reached their pace.
fn settled(flowgraph: Flowgraph, seed: u64) -> Result<Air, String> {
    let mut air = Air::of(flowgraph, seed);
    air.snr_db.fill(SNR_DB);
    run_until(&mut air, "a flow never starts", |air| air.received.iter().all(|it| !it.is_empty()))?;
    // A dedicated channel doubles its blocks with each request, and each takes a cycle of ACIDs.
    let (dch, hops) = (air.network.harq.dch, air.network.cells.last().unwrap().hop);
    let growth = (3 + hops) * (30 + 2 * u32::from(dch.period) * u32::from(dch.acids));
    air.run(if air.network.features.has_dedicated_channels {
        growth
    } else {
        window(&air.network)
    });
    Ok(air)
}

/// The bytes that each flow has delivered.
fn delivered(air: &Air) -> Vec<f64> {
    let flows = air.network.flows.iter().zip(&air.received);
    flows.map(|(flow, sdus)| (sdus.len() * Air::sdu_bytes(flow)) as f64).collect()
}

/// The bytes a frame of a flow that has the network to itself, unless that is refused.
fn goodput_alone(drawn: &Drawn, flow: usize, seed: u64) -> Result<f64, String> {
    let Some(flowgraph) = drawn.alone(flow) else { return Ok(0.0) };
    let mut air =
        settled(flowgraph, seed).map_err(|fault| format!("flow {flow} alone: {fault}"))?;
    let (before, frames) = (delivered(&air)[0], window(&air.network));
    air.run(frames);
    Ok((delivered(&air)[0] - before) / f64::from(frames))
}

/// More bytes a frame than a flow could get alone: its narrowest zone, or its channels, kept full.
fn ceiling(network: &Network, drawn: &Drawn, index: usize) -> f64 {
    let flow = &network.flows[index];
    let hops = network.path(flow.mobile).into_iter().skip(1);
    let senders = hops.filter(|&id| id == flow.mobile || !network.is_assisted(flow.mobile));
    let cells = senders.flat_map(|id| network.duties(id)).filter(|duty| duty.side == Side::Client);
    let slots = cells.map(|Duty { cell, .. }| match flow.direction {
        Direction::Downlink => cell.downlink_slots(),
        Direction::Uplink => cell.uplink_slots(),
    });
    let is_fixed = flow.adaptation == Adaptation::None;
    let slot_bytes =
        if is_fixed { flow.profile.bytes_in(1) } else { Mcs::Qam64_56.bytes_per_slot() };
    // A burst of CTC-IR has the nearest rate that its tables allow.
    let slack = if flow.combining == Combining::CtcIr { 1.5 } else { 1.0 };
    let zone = slack * f64::from(slots.min().unwrap()) * slot_bytes as f64;
    let channels = flow.channel_limit(network) * Air::sdu_bytes(flow) as f64;
    // Alone it may have longer zones, or a larger share of them.
    let is_shared =
        network.cells.iter().any(|it| it.subchannels.len() < it.fft.uplink_subchannels().into());
    let zone = if is_shared || drawn.has_automatic_zones() { f64::INFINITY } else { zone };
    // Timed flows change the delays and the channels of the others.
    if drawn.flows[index].contains("burst_bytes") && network.least_timed_channels().is_none() {
        zone.min(channels)
    } else {
        zone
    }
}

/// Each of the n flows of one direction gets at least 1/(3n) of what it gets alone, and loses nothing.
fn check_shares(air: &mut Air, drawn: &Drawn, seed: u64) -> Verdict {
    let (network, before, start) = (air.network.clone(), delivered(air), air.runner.frame().0);
    // A flow's goodput, times the flows of its direction. Automatic zones make both directions rivals.
    let scaled = |air: &Air, index: usize| {
        let direction = network.flows[index].direction;
        let is_rival = |other: &&Flow| other.direction == direction || drawn.has_automatic_zones();
        let rivals = network.flows.iter().filter(is_rival).count();
        let frames = (air.runner.frame().0 - start) as f64;
        (delivered(air)[index] - before[index]) / frames * rivals as f64
    };
    air.run(2 * window(&network));
    for index in 0..network.flows.len() {
        // Most flows meet the bound even against their ceiling, which saves running them alone.
        if scaled(air, index) >= LEAST_SHARE * ceiling(&network, drawn, index) {
            continue;
        }
        let alone = goodput_alone(drawn, index, seed)?;
        // A slow flow delivers so seldom that a short count may be off by chance.
        let is_clear = run_until(air, "", |air| scaled(air, index) >= 1.1 * LEAST_SHARE * alone);
        if is_clear.is_err() && scaled(air, index) < LEAST_SHARE * alone {
            let share = scaled(air, index) / alone;
            let sizes = |network: &Network| -> Vec<_> {
                network.flows.iter().map(Flow::packet_bytes).collect()
            };
            let (own, rates) = (
                drawn.alone(index).map(|it| sizes(&it.network)),
                (0..network.flows.len()).map(|flow| scaled(air, flow).round()),
            );
            return Err(format!(
                "flow {index} gets {share:.3}/n of the {alone:.0} bytes a frame that it gets alone; n times the rates: {:?}; packet bytes: {:?}, and alone {own:?}",
                rates.collect::<Vec<_>>(),
                sizes(&network)
            ));
        }
    }
    // A packet whose ACK found no room is given up too, so only the gap that follows shows a loss.
    if air.count_all(|kind| matches!(kind, Kind::Close { outcome: Closure::GivenUp, .. })) > 0 {
        air.run(1000);
    }
    let is_loss = |kind: &Kind| matches!(kind, Kind::Skip { .. } | Kind::Leave { .. });
    let events = air.nodes.iter().flat_map(|node| &node.events);
    let loss = events.filter(|event| is_loss(&event.kind)).min_by_key(|event| event.frame);
    loss.map_or(Ok(()), |event| Err(format!("a loss without errors: {event:?}")))
}

/// Cuts one station off from all others.
struct Outage {
    station: StationId,
    receiver: StationId,
}

impl Outage {
    fn cuts(&self, from: StationId) -> bool {
        [from, self.receiver].contains(&self.station)
    }
}

impl Hooks for Outage {
    fn faults(&mut self, station: StationId) -> &mut dyn Faults {
        self.receiver = station;
        self
    }
}

impl Faults for Outage {
    fn loses_preamble(&mut self, from: StationId, _: FrameNumber) -> bool {
        self.cuts(from)
    }

    fn loses_map(&mut self, from: StationId, _: FrameNumber) -> bool {
        self.cuts(from)
    }

    fn erases_burst(&mut self, from: StationId, _: FrameNumber, _: &Allocation) -> bool {
        self.cuts(from)
    }

    fn hears(&mut self, from: StationId, _: FrameNumber, word: Option<u8>) -> Option<u8> {
        word.filter(|_| !self.cuts(from))
    }
}

/// Runs with errors of every kind and then an outage, which it describes.
fn trouble(air: &mut Air, seed: u64) -> String {
    let mut dice = Xoshiro256PlusPlus::seed_from_u64(seed);
    let [burst, control, word] = [0.4, 0.1, 0.2].map(|most| dice.random_range(0.0..most));
    air.losses = Losses { burst, control, word };
    air.run(100);
    let station = StationId(dice.random_range(0..air.nodes.len()));
    let frames = [8, 30, 100, 400][dice.random_range(0..4)];
    air.run_with(frames, &mut Outage { station, receiver: station });
    air.losses = Losses::default();
    format!("{frames} frames without station {}", station.0)
}

/// After such trouble, each flow delivers a packet that it made since.
fn check_recovery(air: &mut Air, seed: u64) -> Verdict {
    let what = format!("a flow does not resume after {}", trouble(air, seed));
    air.nodes.iter_mut().for_each(|node| node.events.clear());
    let (mut made, mut resumed) = (BTreeMap::new(), BTreeMap::new());
    run_until(air, &what, |air| {
        let events: Vec<_> = air.nodes.iter_mut().flat_map(|node| node.events.drain(..)).collect();
        for event in &events {
            if let Kind::Offer { lane, sn, hash, .. } = event.kind {
                made.insert((lane.direction, lane.cid, sn), hash);
            }
        }
        for event in events {
            if let Kind::Deliver { direction, cid, sn, hash, .. } = event.kind
                && made.get(&(direction, cid, sn)) == Some(&hash)
            {
                resumed.insert((direction, cid), sn);
            }
        }
        resumed.len() == air.network.flows.len()
    })
    .map_err(|fault| {
        format!("{fault}; only {:?} do, and {:?} is missing", resumed.keys(), air.mac(0).missing())
    })
}

/// Stations and replays read the resolved text, which must give them the same frame.
fn check_resolved_text(flowgraph: &Flowgraph) -> Verdict {
    let again = Draft::parse("resolved", &flowgraph.to_string()).and_then(|draft| draft.resolve());
    let again =
        again.map_err(|refusal| format!("its resolved text is refused: {refusal}"))?.network;
    let is_same =
        again.cells == flowgraph.network.cells && again.checksum == flowgraph.network.checksum;
    if is_same { Ok(()) } else { Err("its resolved text gives another frame".into()) }
}

fn check(kinds: Kinds, seed: u64) -> Verdict {
    check_drawn(Drawn::valid(kinds, seed), seed)
}

fn check_drawn((drawn, flowgraph): (Drawn, Flowgraph), seed: u64) -> Verdict {
    let run = || {
        check_resolved_text(&flowgraph)?;
        let mut air = settled(flowgraph, seed)?;
        check_shares(&mut air, &drawn, seed)?;
        check_recovery(&mut air, seed)
    };
    let verdict = catch_unwind(AssertUnwindSafe(run)).unwrap_or(Err("a panic".into()));
    verdict.map_err(|fault| format!("seed {seed}: {fault}\n{}", drawn.text()))
}

/// After such trouble, each flow goes on, and one with ARQ has left nothing out.
fn check_services(kinds: Kinds, seed: u64) -> Verdict {
    let (drawn, flowgraph) = Drawn::with_services(kinds, seed);
    let run = || {
        let mut air = settled(flowgraph, seed)?;
        let what = trouble(&mut air, seed);
        let events = air.nodes.iter().flat_map(|node| &node.events);
        let mut sent = vec![0; air.received.len()];
        events.for_each(|it| {
            if let Kind::SduSend { flow, seq, .. } = it.kind {
                sent[usize::from(flow)] = seq as usize
            }
        });
        let goals: Vec<_> =
            air.offered.iter().zip(sent).map(|(offered, sent)| offered[sent]).collect();
        run_until(&mut air, &format!("a flow does not resume after {what}"), |air| {
            air.received.iter().zip(&goals).all(|(received, goal)| received.last() > Some(goal))
        })?;
        let has_gap = |&flow: &usize| {
            air.network.flows[flow].service.arq != Arq::None
                && !air.offered[flow].starts_with(&air.received[flow])
        };
        (0..goals.len())
            .find(has_gap)
            .map_or(Ok(()), |flow| Err(format!("flow {flow} lost an SDU in spite of ARQ")))
    };
    let verdict = catch_unwind(AssertUnwindSafe(run)).unwrap_or(Err("a panic".into()));
    verdict.map_err(|fault| format!("seed {seed}: {fault}\n{}", drawn.text()))
}

#[test]
fn a_packet_that_a_full_relay_refused_is_waited_for() {
    let (_, flowgraph) = Drawn::valid(KINDS, 3727);
    let mut air = settled(flowgraph, 3727).unwrap();
    air.run(1000);
    let refusals = air.count_all(|kind| matches!(kind, Kind::Overflow { .. }));
    assert!(air.network.harq.max_transmissions == 1 && refusals > 0);
    assert_eq!(air.count(0, |kind| matches!(kind, Kind::Skip { .. })), 0);
}

/// Each once failed for a cause of its own, which few seeds meet.
#[test]
fn networks_that_are_short_of_room_pass() {
    let seeds = [
        405, 956, 1515, 1967, 2074, 2289, 2895, 3628, 5211, 5249, 5299, 5315, 5997, 6849, 8460,
        8647,
    ];
    for seed in seeds.into_iter().chain([10372, 14515, 14607, 15505, 15813, 16267, 16295, 19287]) {
        check(KINDS, seed).unwrap();
    }
    [
        154, 186, 1558, 2676, 3313, 3378, 5354, 24282, 25218, 20523, 20558, 27603, 27740, 37347,
        38530,
    ]
    .into_iter()
    .for_each(|seed| check(KINDS, seed).unwrap());
    for seed in [20588, 20600, 21072, 22101, 24534] {
        check_drawn(Drawn::with_shared_frame(KINDS, seed), seed).unwrap();
    }
    check_services(KINDS, 22515).unwrap();
    check_services(FURTHER_KINDS, 2191).unwrap();
}

/// The plan that carries most leaves a flow of each too little, beside the others' standing slots.
#[test]
fn networks_whose_plan_must_be_balanced_pass() {
    for seed in [412, 7408, 8902, 13440, 25503, 27219] {
        check(KINDS, seed).unwrap();
    }
    for seed in [261, 558, 790, 1065, 1241, 3187] {
        check(FURTHER_KINDS, seed).unwrap();
    }
}

/// At FFT 512 the dedicated channels of six transparent relays leave no plan enough of the downlink.
#[test]
fn a_flow_that_no_plan_gives_its_share_gets_a_warning() {
    let is_warned = |seed| {
        let (_, flowgraph) = Drawn::valid(FURTHER_KINDS, seed);
        flowgraph.warnings.iter().any(|it| it.contains("may get far less than an even share"))
    };
    assert_eq!([1835, 16245].map(is_warned), [true; 2]);
    // These come close, and pass.
    assert_eq!([2165, 3782].map(is_warned), [false; 2]);
}

/// On weak relay links the flow that adapts comes down to the very bursts of the fixed one.
#[test]
fn a_relay_tells_the_grants_of_a_flow_that_adapts_from_those_of_a_fixed_one() {
    let text = "harq = { scheme = 'hop-by-hop', scheduler = 'distributed' }
        station = [
            { name = 'bs', role = 'bs' },
            { name = 'rs1', role = 'rs', parent = 'bs' },
            { name = 'rs2', role = 'rs', parent = 'rs1' },
            { name = 'ms1', role = 'ms', parent = 'rs2' },
            { name = 'ms2', role = 'ms', parent = 'rs2' },
        ]
        link = [
            { between = ['bs', 'rs1'], snr_db = 4 },
            { between = ['rs1', 'rs2'], snr_db = 4 },
            { between = ['rs2', 'ms1'], snr_db = 4 },
            { between = ['rs2', 'ms2'], snr_db = 4 },
        ]
        flow = [
            { from = 'ms1', to = 'bs', mcs = 'qpsk-1/2', burst_bytes = 120 },
            { from = 'ms2', to = 'bs', mcs = 'auto', burst_bytes = 120 },
        ]";
    for combining in ["chase", "cc-ir", "ctc-ir"] {
        for bytes in [60, 120, 240] {
            let settings =
                [&*format!("harq.combining={combining}"), &format!("flow.*.burst_bytes={bytes}")];
            let mut air = Air::new(text, &settings, 1);
            air.snr_db.fill(2.0);
            air.run(800);
            let [fixed, adaptive] = [0, 1].map(|flow| air.received[flow].len());
            assert!(
                fixed.min(adaptive) > 100 && 2 * fixed.min(adaptive) > fixed.max(adaptive),
                "{settings:?}: {fixed} and {adaptive}"
            );
        }
    }
}

#[test]
fn a_timed_uplink_leaves_the_downlink_its_harq_channels() {
    let downlink_packets = |both_ways| {
        let mut air = Air::new(
            &chain(1, both_ways),
            &["harq.scheme=hop-by-hop", "harq.scheduler=distributed", "harq.timing=synchronous"],
            1,
        );
        air.run(400);
        air.received[0].len()
    };
    let [alone, beside] = [false, true].map(downlink_packets);
    assert!(alone > 1000 && 10 * beside > 8 * alone, "{beside} against {alone}");
}

#[test]
fn every_flow_gets_its_share_loses_nothing_and_resumes_after_an_outage() {
    assert_all_pass(KINDS, DRAWS, check);
}

#[test]
fn with_arq_and_several_flows_to_a_mobile_all_resume_and_nothing_is_lost() {
    assert_all_pass(KINDS, DRAWS, check_services);
}

#[test]
fn every_flow_does_both_under_the_further_options_of_the_papers() {
    assert_all_pass(FURTHER_KINDS, FURTHER_DRAWS, |kinds, seed| {
        check(kinds, seed).and_then(|()| check_services(kinds, seed))
    });
}

#[test]
fn every_flow_gets_its_share_of_automatic_zones_and_of_cells_that_hear_each_other() {
    assert_all_pass(KINDS, SHARED_FRAME_DRAWS, |kinds, seed| {
        check_drawn(Drawn::with_shared_frame(kinds, seed), seed)
    });
}

pub(crate) fn assert_all_pass(kinds: Kinds, draws: usize, check: fn(Kinds, u64) -> Verdict) {
    let seeds = std::env::var("HOPLAB_NETWORKS").map_or(0..(draws * kinds.len()) as u64, |text| {
        let (first, end) = text.split_once("..").expect("HOPLAB_NETWORKS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let faults: usize = std::thread::scope(|scope| {
        let workers = (0..threads).map(|thread| {
            let own = seeds.clone().skip(thread).step_by(threads);
            let faults = own.filter_map(move |seed| check(kinds, seed).err());
            scope.spawn(|| faults.inspect(|fault| println!("{fault}")).count())
        });
        workers.collect::<Vec<_>>().into_iter().map(|worker| worker.join().unwrap()).sum()
    });
    println!("{} networks, {faults} with a fault", seeds.count());
    assert_eq!(faults, 0);
}
