//! The schemes against every pair of faults.

use hoplab_flowgraph::Draft;
use hoplab_model::{Fault, ModelCheck};

use crate::air::{active_set, one_way, overlaid, station, transparent};

fn search(flowgraph: &str, sets: &[&str]) -> ModelCheck {
    let mut draft = Draft::parse("test", flowgraph).unwrap();
    // A timed flow has as many channels as its delays need.
    let is_timed = sets.iter().any(|set| set.starts_with("harq.timing"));
    let common = &ModelCheck::KEYS[is_timed.into()..];
    common.iter().chain(sets).for_each(|set| draft.set(set).unwrap());
    let has_fields =
        sets.iter().any(|set| set.contains("=compact") || set.contains("=centralised"));
    ModelCheck::run(draft.resolve().unwrap(), has_fields, &|| true)
}

fn assert_no_violation(case: &str, flowgraph: &str, sets: &[&str]) {
    let ModelCheck { runs, violations, .. } = search(flowgraph, sets);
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
    let ModelCheck { violations, .. } = search(&one_way(3, true), &[COMPACT, "harq.recovery=none"]);
    assert!(violations.iter().all(|it| it.what.starts_with("futile")), "{violations:?}");
    // Hop 2 fails, and the MR-BS reads that report as 1: the paper's figure 13.
    let figure_13 =
        [Fault::Burst { from: 2, to: 1 }, Fault::Word { to: 0, sent: Some(2), read: Some(1) }];
    assert!(violations.iter().any(|it| it.faults.iter().map(|it| it.fault).eq(figure_13)));
}
