//! An exhaustive search over faults, in the real MACs.
//!
//! Three packets cross a path on two HARQ channels, or two packets cross each of the paths of two
//! mobiles at different depths. While any is under way, every burst may be
//! erased, every MAP lost, and every word read as any other or as silence. Each choice of up to two
//! such faults is run to its end, and then:
//!
//! - nothing corrupt, doubled or out of order was delivered, which [`Air`] checks throughout;
//! - no packet used up its budget, which two faults cannot honestly cost;
//! - no station still holds a packet;
//! - a new packet gets through on every channel, in one round.
//!
//! Under ARQ a packet has one transmission, so that a fault does lose it. Then every SDU must arrive.

use hoplab_mac::{Arq, Closure, FlowId, Kind, Listening, Network, Role};
use hoplab_model::Hooks;
use hoplab_phy::Faults;
use hoplab_wire::{Allocation, FrameNumber, StationId};

use crate::air::{Air, active_set, one_way, overlaid, station, transparent};

const CHANNELS: usize = 2;
const PACKETS: usize = CHANNELS + 1;
/// Longer than every timer of the MAC on these paths.
const SETTLING_FRAMES: u32 = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Burst { from: usize, to: usize },
    Map { to: usize },
    Word { to: usize, sent: Option<u8>, read: Option<u8> },
}

/// Numbers the faults that one frame allows, and lets the chosen ones happen.
struct Script<'a> {
    chosen: &'a [usize],
    possible: Vec<Fault>,
    /// The words of a relay's codebook. A mobile has two.
    words: u8,
    network: &'a Network,
    receiver: usize,
}

impl Script<'_> {
    fn happens(&mut self, fault: Fault) -> bool {
        self.possible.push(fault);
        self.chosen.contains(&(self.possible.len() - 1))
    }
}

impl Hooks for Script<'_> {
    fn faults(&mut self, station: StationId) -> &mut dyn Faults {
        self.receiver = station.0;
        self
    }
}

impl Faults for Script<'_> {
    fn loses_preamble(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn loses_map(&mut self, _: StationId, _: FrameNumber) -> bool {
        self.happens(Fault::Map { to: self.receiver })
    }

    fn erases_burst(&mut self, from: StationId, _: FrameNumber, _: &Allocation) -> bool {
        self.happens(Fault::Burst { from: from.0, to: self.receiver })
    }

    fn hears(&mut self, from: StationId, _: FrameNumber, sent: Option<u8>) -> Option<u8> {
        let is_mobile = self.network.sites[from.0].role == Role::Mobile;
        let (to, words) = (self.receiver, if is_mobile { 2 } else { self.words });
        let mut others = (0..words).map(Some).chain([None]).filter(|&read| read != sent);
        others.find(|&read| self.happens(Fault::Word { to, sent, read })).unwrap_or(sent)
    }
}

#[derive(Default)]
struct Search {
    words: u8,
    /// The faults on the way to the run in hand, each with its frame.
    path: Vec<(i64, Fault)>,
    runs: u32,
    violations: Vec<(&'static str, Vec<(i64, Fault)>)>,
}

impl Search {
    /// Goes on from the start of a frame in which the faults `chosen` happen.
    fn explore(&mut self, before: &Air, chosen: &[usize]) {
        let (mut air, frame) = (before.clone(), before.runner.frame().0);
        let network = &before.network;
        let mut script =
            Script { chosen, possible: Vec::new(), words: self.words, network, receiver: 0 };
        air.run_with(1, &mut script);
        if self.path.len() < 2 {
            for index in chosen.last().map_or(0, |last| last + 1)..script.possible.len() {
                self.path.push((frame, script.possible[index]));
                self.explore(before, &[chosen, &[index]].concat());
                self.path.pop();
            }
        }
        air.nodes.iter_mut().for_each(|node| node.events.retain(|it| is_given_up(&it.kind)));
        if self.path.len() < 2 && is_busy(&mut air) {
            self.explore(&air, &[]);
        } else {
            self.runs += 1;
            self.violations.extend(violation(air).map(|what| (what, self.path.clone())));
        }
    }
}

fn is_given_up(kind: &Kind) -> bool {
    matches!(kind, Kind::Close { outcome: Closure::GivenUp, .. })
}

fn has_arq(air: &Air) -> bool {
    air.network.flows[0].service.arq != Arq::None
}

fn is_busy(air: &mut Air) -> bool {
    let network = air.network.clone();
    let schedulers = if network.has_per_hop_harq() || has_arq(air) { air.nodes.len() } else { 1 };
    let mut sources = network.flows.iter().map(|flow| flow.ends(&network)[0]).enumerate();
    sources.any(|(flow, source)| air.mac(source.0).backlog(FlowId(flow)) > 0)
        || (0..schedulers).any(|id| air.mac(id).held_packets() > 0)
}

/// Runs until something holds, and says whether it came to that.
fn comes_to(air: &mut Air, holds: impl Fn(&mut Air) -> bool) -> bool {
    (0..SETTLING_FRAMES).any(|_| holds(air) || (air.run(1), false).1)
}

fn violation(mut air: Air) -> Option<&'static str> {
    if !comes_to(&mut air, |air| !is_busy(air)) {
        return Some("a channel sticks");
    }
    if has_arq(&air) && air.received != air.offered {
        return Some("an SDU is lost");
    }
    if !has_arq(&air) && air.count_all(is_given_up) > 0 {
        return Some("futile retries use up the budget");
    }
    if !comes_to(&mut air, |air| (0..air.nodes.len()).all(|id| air.mac(id).held_packets() == 0)) {
        return Some("a buffer leaks");
    }
    air.nodes.iter_mut().for_each(|node| node.events.clear());
    let offered: Vec<_> = (0..air.received.len()).map(|flow| air.offer(flow, CHANNELS)).collect();
    let arrives = comes_to(&mut air, |air| {
        air.received.iter().zip(&offered).all(|(received, offered)| received.ends_with(offered))
    });
    // A member that hears only what it scheduled passes over one burst whose new-data bit surprises it.
    let rounds = 1 + u32::from(air.network.harq.listening == Listening::Scheduled);
    let is_retry = |kind: &Kind| matches!(kind, Kind::Allocate { round, .. } if *round > rounds);
    (!arrives || air.count_all(is_retry) > 0).then_some("the next packet is harmed")
}

fn search(flowgraph: &str, sets: &[&str]) -> Search {
    // A misread report can cost a round for each hop, as recovery walks back one relay at a time.
    let common = ["harq.channels=2", "harq.max_transmissions=7", "harq.report_bits=3"];
    // A timed flow has as many channels as its delays need.
    let is_timed = sets.iter().any(|set| set.starts_with("harq.timing"));
    let mut air = Air::new(flowgraph, &[&common[is_timed.into()..], sets].concat(), 1);
    air.is_fed = false;
    assert!(comes_to(&mut air, |air| air.mac(0).missing().is_none()));
    // A dedicated channel, or an ARQ connection, takes a few cycles to open.
    air.run(if air.network.features.has_dedicated_channels || has_arq(&air) { 100 } else { 10 });
    let flows = air.received.len();
    (0..flows).for_each(|flow| _ = air.offer(flow, PACKETS.div_ceil(flows)));
    let has_fields =
        sets.iter().any(|set| set.contains("=compact") || set.contains("=centralised"));
    let words = if has_fields { 8 } else { air.network.features.codebook.words() };
    let mut search = Search { words, ..Search::default() };
    search.explore(&air, &[]);
    search
}

fn assert_no_violation(case: &str, flowgraph: &str, sets: &[&str]) {
    let Search { runs, violations, .. } = search(flowgraph, sets);
    println!("{sets:?}, {case}: {runs} runs");
    let count = violations.len();
    assert!(count == 0, "{sets:?}, {case}: {count} of {runs}, first {:?}", violations[0]);
    assert!(runs > 300, "{sets:?}, {case}: only {runs} runs");
}

fn assert_sound(directions: &[bool], sets: &[&str]) {
    for (hops, &is_uplink) in
        [2, 3].into_iter().flat_map(|hops| directions.iter().map(move |it| (hops, it)))
    {
        let case = format!("{hops} hops, uplink: {is_uplink}");
        assert_no_violation(&case, &one_way(hops, is_uplink), sets);
    }
}

/// Both ways, over groups of transparent relays of each of these lists of sizes.
fn assert_sound_over(paths: &[&[usize]], sets: &[&str]) {
    for (groups, is_uplink) in paths.iter().flat_map(|groups| [(groups, false), (groups, true)]) {
        let case = format!("groups of {groups:?}, uplink: {is_uplink}");
        assert_no_violation(&case, &transparent(groups, is_uplink), sets);
    }
}

const BOTH_WAYS: &[bool] = &[false, true];
const COMPACT: &str = "harq.scheme=compact-report";

#[test]
fn end_to_end() {
    assert_sound(BOTH_WAYS, &["harq.scheme=end-to-end"]);
    assert_sound_over(&[&[1], &[1, 1]], &["harq.scheme=end-to-end"]);
}

#[test]
fn hop_code() {
    assert_sound(BOTH_WAYS, &["harq.scheme=hop-code"]);
}

#[test]
fn hop_code_with_flow_control() {
    assert_sound(BOTH_WAYS, &["harq.scheme=hop-code", "harq.queue_packets=1"]);
}

#[test]
fn hop_code_with_reports_in_harq_allocations() {
    // One packet a frame, so that a later one's allocation meets the report of an earlier one.
    let sets = [
        "harq.scheme=hop-code",
        "harq.rs_reports=any-grant",
        "harq.channels=4",
        "harq.bursts_per_mobile=1",
    ];
    assert_no_violation("2 mobiles", &with_nearer(&one_way(3, true), "s0", "s1", true), &sets);
}

#[test]
fn one_burst_for_a_mobile_in_a_frame() {
    for (scheme, is_uplink) in [("hop-code", false), ("hop-code", true), ("hop-by-hop", false)] {
        let sets = [&format!("harq.scheme={scheme}"), "harq.bursts_per_mobile=1"];
        assert_no_violation(&format!("uplink: {is_uplink}"), &one_way(2, is_uplink), &sets);
    }
}

#[test]
fn compact_report_with_shared_recovery() {
    assert_sound(BOTH_WAYS, &[COMPACT, "harq.recovery=shared"]);
}

#[test]
fn compact_report_with_dedicated_recovery() {
    assert_sound(BOTH_WAYS, &[COMPACT, "harq.recovery=dedicated"]);
}

#[test]
fn compact_report_with_a_dedicated_report_and_the_other_dummies() {
    assert_sound(&[false], &[COMPACT, "harq.dedicated_reports=s1", "harq.dummy=skip"]);
    assert_sound(&[false], &[COMPACT, "harq.dummy=amplify", "harq.combining=ctc-ir"]);
}

#[test]
fn compact_report_over_transparent_relays() {
    assert_sound_over(
        &[&[1], &[1, 1]],
        &[COMPACT, "harq.recovery=dedicated", "harq.dedicated_reports=r11"],
    );
    assert_sound_over(&[&[1]], &[COMPACT, "harq.recovery=shared"]);
}

#[test]
fn hop_by_hop() {
    assert_sound_over(&[&[1], &[1, 1]], &["harq.scheme=hop-by-hop"]);
}

#[test]
fn rs_assisted() {
    for feedback in ["direct", "encoded", "compact"] {
        assert_sound_over(
            &[&[1]],
            &["harq.scheme=rs-assisted", &format!("harq.feedback={feedback}")],
        );
    }
}

#[test]
fn rs_assisted_with_two_kinds_of_feedback_in_one_monitor_ie() {
    let flowgraph = with_nearer(&transparent(&[1], false), "bs", "r11", false);
    assert_no_violation(
        "2 mobiles",
        &flowgraph,
        &["harq.scheme=rs-assisted", "flow.1.feedback=encoded"],
    );
}

#[test]
fn multicast_hop_by_hop() {
    assert_sound_over(&[&[2], &[2, 2]], &["harq.scheme=multicast"]);
}

#[test]
fn multicast_pre_scheduled() {
    let sets = ["harq.scheme=multicast", "harq.scheduling=pre-scheduled", "harq.designated=r12"];
    assert_sound_over(&[&[2], &[2, 2]], &sets);
}

#[test]
fn hop_by_hop_under_distributed_scheduling() {
    assert_sound(BOTH_WAYS, &["harq.scheme=hop-by-hop"]);
    assert_no_violation(
        "back-pressure",
        &one_way(2, false),
        &["harq.scheme=hop-by-hop", "harq.queue_packets=1"],
    );
}

#[test]
fn each_timing() {
    for timing in ["harq.timing=synchronous", "harq.timing=partial", "harq.timing=asynchronous"] {
        assert_no_violation("2 hops", &one_way(2, true), &["harq.scheme=hop-by-hop", timing]);
    }
}

const DEDICATED: &str = "harq.scheme=dedicated-channel";
const ASYNCHRONOUS: &str = "harq.retransmission=asynchronous";

#[test]
fn dedicated_channel_under_distributed_scheduling() {
    assert_sound(&[true], &[DEDICATED]);
    let periods = [DEDICATED, "harq.dedicated_period=2", "harq.dedicated_downlink_period=2"];
    assert_no_violation("2 hops", &one_way(2, true), &periods);
    assert_sound(&[true], &[DEDICATED, ASYNCHRONOUS, "harq.max_transmissions=4"]);
}

#[test]
fn dedicated_channel_under_centralised_scheduling() {
    let sets = [DEDICATED, "harq.scheduler=centralised", "harq.max_transmissions=4"];
    assert_no_violation("2 hops", &one_way(2, true), &sets);
    assert_no_violation("transparent", &transparent(&[1], true), &sets);
    let downlink = [DEDICATED, "harq.scheduler=centralised"];
    assert_no_violation("downlink", &one_way(2, false), &downlink);
    let sets = [&sets[..], &[ASYNCHRONOUS, "harq.retry_grant=assignment"]].concat();
    assert_no_violation("3 hops", &one_way(3, true), &sets);
}

#[test]
fn soft_handover() {
    for (listen, timing) in
        [("always", "asynchronous"), ("always", "synchronous"), ("scheduled", "partial")]
    {
        let (listen, timing) = (format!("harq.listen={listen}"), format!("harq.timing={timing}"));
        assert_no_violation(
            "2 members",
            &active_set(2),
            &["harq.scheme=soft-handover", "harq.sequence_bits=1", &listen, &timing],
        );
    }
}

#[test]
fn arq_from_end_to_end() {
    for is_uplink in [false, true] {
        let sets = ["harq.scheme=hop-code", "harq.max_transmissions=1", "flow.0.arq=end-to-end"];
        assert_no_violation(&format!("uplink: {is_uplink}"), &one_way(2, is_uplink), &sets);
    }
}

#[test]
fn arq_hop_by_hop() {
    for is_uplink in [false, true] {
        let sets = ["harq.scheme=hop-by-hop", "harq.max_transmissions=1", "flow.0.arq=hop-by-hop"];
        assert_no_violation(&format!("uplink: {is_uplink}"), &one_way(2, is_uplink), &sets);
    }
}

/// Adds a mobile, with a flow, to a flowgraph whose own mobile is further from the MR-BS.
fn with_nearer(flowgraph: &str, base: &str, parent: &str, is_uplink: bool) -> String {
    let [from, to] = if is_uplink { ["near", base] } else { [base, "near"] };
    let near = match flowgraph.contains("transparent = true") {
        true => overlaid("near", "ms", &[parent]),
        false => station("near", "ms", parent),
    };
    format!("{flowgraph}{near}[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 30\n")
}

#[test]
fn two_mobiles_that_share_a_relay() {
    for (is_uplink, sets) in [
        (false, &["harq.scheme=hop-code", "harq.queue_packets=1"][..]),
        (true, &["harq.scheme=hop-code"]),
        (false, &["harq.scheme=hop-by-hop"]),
        (true, &["harq.scheme=hop-by-hop", "harq.queue_packets=1"]),
        (true, &[DEDICATED]),
    ] {
        let flowgraph = with_nearer(&one_way(3, is_uplink), "s0", "s1", is_uplink);
        assert_no_violation("2 and 3 hops", &flowgraph, sets);
    }
}

#[test]
fn a_relayed_mobile_and_a_direct_one() {
    for is_uplink in [false, true] {
        let chain = with_nearer(&one_way(2, is_uplink), "s0", "s0", is_uplink);
        let overlay = |group| with_nearer(&transparent(&[group], is_uplink), "bs", "bs", is_uplink);
        for (flowgraph, scheme) in [
            (&chain, "harq.scheme=end-to-end"),
            (&chain, COMPACT),
            (&overlay(1), "harq.scheme=end-to-end"),
            (&overlay(1), "harq.scheme=hop-by-hop"),
            (&overlay(1), "harq.scheme=rs-assisted"),
            (&overlay(2), "harq.scheme=multicast"),
        ] {
            assert_no_violation(
                &format!("1 and 2 hops, uplink: {is_uplink}"),
                flowgraph,
                &[scheme],
            );
        }
    }
    let flowgraph = with_nearer(&active_set(2), "bs", "bs", true);
    assert_no_violation(
        "1 and 2 hops",
        &flowgraph,
        &["harq.scheme=soft-handover", "harq.timing=asynchronous"],
    );
}

#[test]
fn without_recovery_the_search_finds_the_papers_futile_retries() {
    let Search { violations, .. } = search(&one_way(3, true), &[COMPACT, "harq.recovery=none"]);
    assert!(violations.iter().all(|(what, _)| what.starts_with("futile")), "{violations:?}");
    // Hop 2 fails, and the MR-BS reads that report as 1: the paper's figure 13.
    let figure_13 =
        [Fault::Burst { from: 2, to: 1 }, Fault::Word { to: 0, sent: Some(2), read: Some(1) }];
    assert!(violations.iter().any(|(_, path)| path.iter().map(|it| it.1).eq(figure_13)));
}
