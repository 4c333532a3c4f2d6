//! "HARQ in Multi-hop Relay System": its figures 1 to 4 and 12 to 14, and its dummies.

use serde_json::{Value, json};

use super::{Exchange, Trace};

fn exchange(hops: usize, is_uplink: bool, harq: &str) -> Exchange {
    Exchange::new(hops, is_uplink, &format!("scheme = 'compact-report'\n{harq}"))
}

fn heard_at_base(trace: &Trace, field: &str) -> Value {
    trace.column(json!({"kind": "hear", "station": "s0", "field": field}), "word")
}

fn list(hops: impl Iterator<Item = usize>) -> Value {
    hops.collect()
}

fn downlink_repairs(hops: usize, harq: &str) {
    for failed in 1..=hops {
        let trace = exchange(hops, false, harq).failing(failed).run();
        assert!(trace.is_delivered);
        assert_eq!(heard_at_base(&trace, "status"), json!([failed, 0]));
        assert_eq!(
            trace.column(json!({"kind": "dummy", "pattern": "pilots"}), "hop"),
            list(failed + 1..=hops)
        );
        assert_eq!(
            trace.column(json!({"kind": "receive", "outcome": "empty"}), "hop"),
            list(failed + 1..=hops)
        );
        assert_eq!(trace.rounds(), json!([1, failed]));
        assert_eq!(trace.sends(), list((1..=failed).chain(failed..=hops)));
        // Every relay keeps its copy until the mobile's ACK passes it.
        let acknowledged = trace.frames(json!({"kind": "answer", "hop": hops, "word": 0}))[0];
        let freed = trace.frames(json!({"kind": "release"}));
        assert!(freed.len() == hops - 1 && freed[0] > acknowledged, "{freed:?}");
    }
}

#[test]
fn on_two_downlink_hops_the_report_names_the_one_that_failed() {
    downlink_repairs(2, "report_bits = 3");
}

#[test]
fn on_three_downlink_hops_the_report_names_the_one_that_failed() {
    downlink_repairs(3, "report_bits = 6");
}

fn uplink_repairs(hops: usize, harq: &str) {
    for failed in 1..=hops {
        let trace = exchange(hops, true, harq).failing(failed).run();
        assert!(trace.is_delivered);
        // The MR-BS sees a failure of hop 1 for itself.
        assert_eq!(
            heard_at_base(&trace, "status"),
            json!([if failed == 1 { 0 } else { failed }, 0])
        );
        assert_eq!(trace.column(json!({"kind": "dummy"}), "hop"), list((1..failed).rev()));
        assert_eq!(
            trace.column(json!({"kind": "receive", "outcome": "ignored"}), "hop"),
            list((2..failed).rev())
        );
        assert_eq!(trace.rounds(), json!([hops, failed]));
        assert_eq!(trace.sends(), list((failed..=hops).rev().chain((1..=failed).rev())));
        for hop in 1..=hops {
            let bits = trace.column(json!({"kind": "hear", "field": "bitmap", "hop": hop}), "word");
            assert_eq!(bits, if hop > failed { json!([0]) } else { json!([1, 0]) }, "hop {hop}");
        }
        // The copies are freed as the MR-BS's result comes down the path.
        assert_eq!(trace.column(json!({"kind": "hear", "field": "result"}), "hop"), list(1..hops));
        assert_eq!(
            trace.frames(json!({"kind": "release"})),
            trace.frames(json!({"kind": "hear", "field": "result"}))
        );
    }
}

#[test]
fn on_two_uplink_hops_the_report_names_the_one_that_failed() {
    uplink_repairs(2, "report_bits = 6");
}

#[test]
fn on_three_uplink_hops_the_report_names_the_one_that_failed() {
    uplink_repairs(3, "report_bits = 3");
}

#[test]
fn a_dedicated_report_saves_four_frames_and_the_feedback_still_to_come() {
    let run = |harq| exchange(3, false, harq).failing(1).run();
    let wait = |trace: &Trace| {
        let sent = trace.frames(json!({"kind": "send", "hop": 1}));
        sent[1] - sent[0]
    };
    let options =
        ["dedicated_reports = ['s1', 's2']", "dedicated_below_db = 25", "dedicated_below_db = 5"];
    let [named, weak, strong] = options.map(run);
    assert_eq!([&named, &weak, &strong].map(wait), [3, 3, 7]);
    assert!(named.is_delivered && weak.is_delivered);
    assert_eq!(heard_at_base(&named, "dedicated")[0], 1);
    assert_eq!(
        (heard_at_base(&named, "status"), heard_at_base(&strong, "status")),
        (json!([0]), json!([1, 0]))
    );
    assert_eq!(named.column(json!({"kind": "cancel"}), "fields"), json!([1]));
}

/// The MR-BS is misled into asking the first relay for a packet that it lacks.
fn misled(is_uplink: bool, recovery: &str) -> Trace {
    let exchange = exchange(3, is_uplink, &format!("recovery = '{recovery}'"));
    if is_uplink { exchange.failing(2).misread_as(1) } else { exchange.failing(1).misread_as(2) }
        .run()
}

#[test]
fn without_recovery_a_relay_is_asked_in_vain_until_the_budget_ends() {
    for (is_uplink, rounds) in [(true, [3, 1, 1, 1]), (false, [1, 2, 2, 2])] {
        let trace = misled(is_uplink, "none");
        assert!(!trace.is_delivered);
        assert_eq!(trace.rounds(), json!(rounds));
        assert_eq!(trace.frames(json!({"kind": "dummy", "station": "s1"})).len(), 4);
        assert_eq!(trace.pairs("close", ["outcome", "rounds"]), json!([["given-up", 4]]));
    }
}

#[test]
fn a_recovery_bit_tells_the_base_station_and_the_packet_arrives() {
    for (is_uplink, rounds) in [(true, [3, 1, 2]), (false, [1, 2, 1])] {
        let trace = misled(is_uplink, "dedicated");
        assert!(trace.is_delivered);
        assert_eq!(
            (trace.rounds(), &heard_at_base(&trace, "recovery")[0]),
            (json!(rounds), &json!(1))
        );
    }
}

#[test]
fn the_shared_report_does_the_same() {
    for (is_uplink, rounds, heard) in [(true, [3, 1, 2], [1, 2, 0]), (false, [1, 2, 1], [2, 1, 0])]
    {
        let trace = misled(is_uplink, "shared");
        assert!(trace.is_delivered);
        assert_eq!(
            (trace.rounds(), heard_at_base(&trace, "status")),
            (json!(rounds), json!(heard))
        );
    }
}

#[test]
fn a_skipped_burst_is_never_read_and_an_erased_one_amplifies_to_noise() {
    for (pattern, outcomes) in
        [("skip", json!(["decoded"])), ("amplify", json!(["failed", "decoded"]))]
    {
        let trace = exchange(3, false, &format!("dummy = '{pattern}'")).failing(1).run();
        assert!(trace.is_delivered);
        assert_eq!(trace.pairs("dummy", ["hop", "pattern"]), json!([[2, pattern], [3, pattern]]));
        assert_eq!(trace.column(json!({"kind": "receive", "hop": 3}), "outcome"), outcomes);
        assert_eq!(heard_at_base(&trace, "status"), json!([1, 0]));
    }
}
