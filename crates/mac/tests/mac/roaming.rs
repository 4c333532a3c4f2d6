//! Mobiles that change their servers: on random networks, and with each choice of lost messages.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hoplab_mac::{Arq, FlowId, Kind, Network, Role};
use hoplab_model::Hooks;
use hoplab_phy::{Faults, NoFaults};
use hoplab_wire::{
    BurstOutcome, Direction, Duty, FrameNumber, MacUnit, Management, Mobility, StationId,
    ZoneReport, mac_units,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::air::{Air, Losses, station};
use crate::fairness::{Kinds, Verdict, assert_all_pass, run_until};
use crate::networks::{Drawn, KINDS};

const DRAWS: usize = 8;
const MOVES: usize = 4;
const STRONG_DB: f32 = 45.0;
const WEAK_DB: f32 = 2.0;
const UNHEARD_DB: f32 = -10.0;

/// Makes one server strong for a mobile, and all others weak.
fn approach(air: &mut Air, mobile: StationId, best: StationId) {
    for &server in air.network.sites[mobile.0].servers() {
        let snr_db = if server == best { STRONG_DB } else { WEAK_DB };
        air.runner.medium.levels_db.insert([server, mobile], snr_db);
    }
}

/// Where the MR-BS believes that a mobile is.
fn attached(air: &Air, mobile: StationId) -> Option<StationId> {
    air.nodes[0].events.iter().rev().find_map(|event| match event.kind {
        Kind::Attach { cid, server } if cid == Network::basic_cid(mobile) => {
            air.network.station(server)
        }
        _ => None,
    })
}

/// Where the mobile believes that it is.
fn camped(air: &Air, mobile: StationId) -> Option<StationId> {
    air.nodes[mobile.0].events.iter().rev().find_map(|event| match event.kind {
        Kind::Measure { server, .. } => air.network.station(server?),
        _ => None,
    })
}

fn is_at(air: &Air, mobile: StationId, server: StationId) -> bool {
    [attached(air, mobile), camped(air, mobile)] == [Some(server); 2]
}

/// Every flow delivers an SDU that it has not been given yet, and then nothing is left anywhere.
fn check_flows(air: &mut Air) -> Verdict {
    air.is_fed = false;
    let is_idle = |air: &mut Air| {
        let network = air.network.clone();
        let mut sources = network.flows.iter().map(|flow| flow.ends(&network)[0]).enumerate();
        sources.all(|(flow, source)| air.mac(source.0).backlog(FlowId(flow)) == 0)
            && (0..air.nodes.len()).all(|id| air.mac(id).held_packets() == 0)
    };
    run_until(air, "packets are held for good", is_idle).map_err(|fault| {
        let held: Vec<_> = (0..air.nodes.len()).map(|id| air.mac(id).held_packets()).collect();
        format!("{fault}; each station has {held:?}")
    })?;
    let last: Vec<_> = (0..air.received.len()).map(|flow| air.offer(flow, 1)).collect();
    run_until(air, "a flow does not resume", |air| {
        air.received.iter().zip(&last).all(|(all, last)| all.ends_with(last))
    })?;
    let has_gap = |&flow: &usize| {
        air.network.flows[flow].service.arq != Arq::None && air.offered[flow] != air.received[flow]
    };
    (0..last.len())
        .find(has_gap)
        .map_or(Ok(()), |flow| Err(format!("flow {flow} lost an SDU in spite of ARQ")))
}

/// Runs with a few SDUs for each flow every ten frames, until something holds.
fn run_with_traffic(air: &mut Air, what: &str, holds: impl Fn(&Air) -> bool) -> Verdict {
    run_until(air, what, |air| {
        let network = air.network.clone();
        for (index, flow) in network.flows.iter().enumerate() {
            let backlog = air.mac(flow.ends(&network)[0].0).backlog(FlowId(index));
            air.offer(index, if backlog < 8 * Air::sdu_bytes(flow) { 8 } else { 0 });
        }
        holds(air)
    })
}

fn wander(air: &mut Air, seed: u64) -> Verdict {
    let (network, mut dice) = (air.network.clone(), Xoshiro256PlusPlus::seed_from_u64(seed));
    let mut places: Vec<_> =
        network.roaming_mobiles().map(|id| (id, network.sites[id.0].parents[0])).collect();
    air.is_fed = false;
    air.snr_db.fill(35.0);
    for step in 0..=MOVES {
        for (mobile, server) in &mut places {
            let (servers, old) = (network.sites[mobile.0].servers(), *server);
            *server = if step == 0 { old } else { servers[dice.random_range(0..servers.len())] };
            approach(air, *mobile, *server);
            // Under transparent relays a mobile must always hear the MR-BS.
            let may_vanish = old != *server && (old != network.base() || !network.is_transparent());
            if may_vanish && dice.random_bool(0.3) {
                air.runner.medium.levels_db.insert([old, *mobile], UNHEARD_DB);
            }
        }
        if step > 0 && dice.random_bool(0.5) {
            let [burst, control, word] = [0.4, 0.15, 0.2].map(|most| dice.random_range(0.0..most));
            air.losses = Losses { burst, control, word };
            let end = air.runner.frame() + 300;
            run_with_traffic(air, "", |air| air.runner.frame() >= end)?;
            air.losses = Losses::default();
        }
        let what = format!("move {step} does not end with {places:?}");
        run_with_traffic(air, &what, |air| {
            places.iter().all(|&(mobile, server)| is_at(air, mobile, server))
        })
        .map_err(|fault| {
            format!(
                "{fault}, but {:?}",
                Vec::from_iter(places.iter().map(|it| [attached(air, it.0), camped(air, it.0)]))
            )
        })?;
    }
    run_until(air, "a station stays away", |air| air.mac(0).missing().is_none())?;
    check_flows(air)
}

fn check(kinds: Kinds, seed: u64) -> Verdict {
    let Some((drawn, flowgraph)) = Drawn::with_roaming(kinds, seed) else { return Ok(()) };
    let run = || wander(&mut Air::of(flowgraph, seed), seed);
    let verdict = catch_unwind(AssertUnwindSafe(run)).unwrap_or(Err("a panic".into()));
    verdict.map_err(|fault| format!("seed {seed}: {fault}\n{}", drawn.text()))
}

#[test]
fn every_mobile_comes_to_its_best_server_and_with_arq_loses_nothing() {
    assert_all_pass(KINDS, DRAWS, check);
}

/// Each once failed for a cause of its own, which few seeds meet.
#[test]
fn networks_that_are_short_of_room_pass() {
    [24, 125, 376, 831, 1019, 1027, 1591, 1935]
        .into_iter()
        .for_each(|seed| check(KINDS, seed).unwrap());
}

/// Numbers the messages of a handover as they are received, and loses the chosen ones.
struct Thief {
    chosen: Vec<usize>,
    seen: Vec<&'static str>,
    faults: NoFaults,
}

impl Thief {
    fn takes(&mut self, name: Option<&'static str>) -> bool {
        self.seen.extend(name);
        name.is_some() && self.chosen.contains(&(self.seen.len() - 1))
    }
}

/// The name of the first message of a handover among some PDUs.
fn message_in(pdus: &[u8], direction: Direction) -> Option<&'static str> {
    mac_units(pdus, direction).find_map(|(_, unit)| {
        let Ok(MacUnit::Pdu(pdu)) = unit else { return None };
        Some(match Management::parse(pdu.message()?).ok()? {
            Management::Mobility(Mobility::MshoReq { .. }) => "MOB_MSHO-REQ",
            Management::Mobility(Mobility::BshoRsp { .. }) => "MOB_BSHO-RSP",
            Management::Mobility(Mobility::HoInd { .. }) => "MOB_HO-IND",
            Management::Mobility(Mobility::MsContext { .. }) => "context",
            Management::RngReq { .. } => "RNG-REQ",
            Management::RngRspAdjust { .. } | Management::RngRspCids { .. } => "RNG-RSP",
            _ => return None,
        })
    })
}

impl Hooks for Thief {
    fn faults(&mut self, _: StationId) -> &mut dyn Faults {
        &mut self.faults
    }

    fn received(&mut self, _: StationId, _: FrameNumber, duty: &Duty, report: &mut ZoneReport) {
        let name = report
            .map
            .as_ref()
            .and_then(|map| message_in(&map.bytes[map.map_bytes..], Direction::Downlink));
        if self.takes(name) {
            (report.map, report.bursts) = (None, Vec::new());
        }
        for burst in &mut report.bursts {
            let BurstOutcome::Decoded(pdus) = &burst.outcome else { continue };
            if self.takes(message_in(pdus, duty.direction)) {
                burst.outcome = BurstOutcome::Failed;
            }
        }
        report.codes.retain(|_| !self.takes(Some("code")));
    }
}

/// The MR-BS, a relay with another behind it, and one beside it. The mobile has flows with ARQ.
fn fork(scheme: &str, from: &str) -> Air {
    let mut text = format!("[harq]\nscheme = '{scheme}'\n[[station]]\nname = 'bs'\nrole = 'bs'\n");
    text += &[("a", "bs"), ("b", "a"), ("c", "bs")]
        .map(|(name, parent)| station(name, "rs", parent))
        .concat();
    text += &format!("[[station]]\nname = 'ms'\nrole = 'ms'\nroaming = true\nparent = '{from}'\n");
    text += &["bs", "a", "b", "c"]
        .map(|it| format!("[[link]]\nbetween = ['{it}', 'ms']\nsnr_db = -20\n"))
        .concat();
    for [from, to] in [["bs", "ms"], ["ms", "bs"]] {
        text += &format!(
            "[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 36\narq = 'end-to-end'\n"
        );
    }
    Air::new(&text, &["phy.zones=auto"], 1)
}

/// Runs a handover with some of its messages lost, and gives all that were received or lost.
fn hand_over(
    start: &Air,
    target: StationId,
    chosen: &[usize],
) -> Result<Vec<&'static str>, String> {
    let (mut air, mut thief) =
        (start.clone(), Thief { chosen: chosen.into(), seen: Vec::new(), faults: NoFaults });
    let mobile = air.network.flows[0].mobile;
    while !is_at(&air, mobile, target) {
        (0..2).for_each(|flow| _ = air.offer(flow, 1));
        air.run_with(4, &mut thief);
        if air.runner.frame() > start.runner.frame() + 2000 {
            return Err("the mobile does not arrive".into());
        }
    }
    air.run_with(10, &mut thief);
    check_flows(&mut air)?;
    air.nodes.iter_mut().for_each(|node| node.events.retain(|it| it.kind.lane().is_none()));
    check_flows(&mut air)?;
    let is_down = |kind: &Kind| matches!(kind, Kind::Send { lane, .. } if lane.direction == Direction::Downlink);
    let senders: Vec<_> =
        (0..air.nodes.len()).filter(|&id| air.count(id, is_down) > 0).map(StationId).collect();
    match is_at(&air, mobile, target) && senders == air.network.path(target) {
        true => Ok(thief.seen),
        false => Err(format!("it is served through {senders:?}")),
    }
}

/// Loses each message that comes after the chosen ones, up to two in all. Gives the number of runs.
fn search(start: &Air, target: StationId, chosen: &[usize], lost: &mut BTreeSet<&str>) -> usize {
    let seen = hand_over(start, target, chosen).unwrap_or_else(|fault| {
        panic!("{fault}, without messages {chosen:?} on the way to {target:?}")
    });
    lost.extend(chosen.iter().map(|&index| seen[index]));
    let later =
        chosen.last().map_or(0, |last| last + 1)..if chosen.len() < 2 { seen.len() } else { 0 };
    1 + later.map(|index| search(start, target, &[chosen, &[index]].concat(), lost)).sum::<usize>()
}

#[test]
fn with_any_two_messages_of_a_handover_lost_one_server_remains_and_each_sdu_arrives_once() {
    let (mut runs, mut lost) = (0, BTreeSet::new());
    for scheme in ["hop-code", "hop-by-hop"] {
        for (from, to) in [("bs", 1), ("a", 0), ("a", 2), ("b", 1), ("b", 3), ("c", 2)] {
            let mut air = fork(scheme, from);
            let mobile = air.network.stations(Role::Mobile).next().unwrap();
            let first = air.network.sites[mobile.0].parents[0];
            air.is_fed = false;
            approach(&mut air, mobile, first);
            check_flows(&mut air).unwrap();
            air.run(300);
            approach(&mut air, mobile, StationId(to));
            air.nodes.iter_mut().for_each(|node| node.events.clear());
            runs += search(&air, StationId(to), &[], &mut lost);
        }
    }
    println!("{runs} runs");
    assert_eq!(
        Vec::from_iter(lost),
        ["MOB_BSHO-RSP", "MOB_HO-IND", "MOB_MSHO-REQ", "RNG-REQ", "RNG-RSP", "code", "context"]
    );
}
