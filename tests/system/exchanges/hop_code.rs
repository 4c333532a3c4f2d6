//! IEEE C802.16j-06/197r1: the four cases of its table 4, and its uplink.

use serde_json::json;

use super::{Exchange, Trace};

const HARQ: &str = "scheme = 'hop-code'\ncodebook = 'free'";
const C0: [u8; 3] = [0, 0, 0];
const C1: [u8; 3] = [4, 7, 2];
const C2: [u8; 3] = [3, 5, 1];
const C3: [u8; 3] = [6, 2, 3];

/// `first_answers` are the hops and tiles of the first round, from the mobile's side up.
fn assert_repair(harq: &str, failed_hop: usize, first_answers: &[(usize, [u8; 3])]) {
    let trace = Exchange::new(3, false, harq).failing(failed_hop).run();
    assert!(trace.is_delivered);
    let answers = [first_answers, &[(3, C0), (2, C0), (1, C0)]].concat();
    assert_eq!(trace.pairs("answer", ["hop", "tiles"]), json!(answers));
    let at_base = json!({"kind": "hear", "station": "s0"});
    assert_eq!(trace.column(at_base.clone(), "word"), json!([failed_hop, 0]));
    assert_eq!(
        trace.pairs("allocate", ["first_hop", "bursts"]),
        json!([[1, 3], [failed_hop, 4 - failed_hop]])
    );
    assert_eq!(trace.sends(), json!((1..=failed_hop).chain(failed_hop..=3).collect::<Vec<_>>()));

    let tries = json!({"kind": "send", "hop": failed_hop});
    let slots = trace.column(tries.clone(), "first_slot");
    assert_eq!(slots[0], slots[1]);
    // Two frames for the MR-BS to react, and one for each relay that its MAP must reach.
    assert_eq!(trace.frames(tries)[1] - trace.frames(at_base)[0], 2 + failed_hop as u64 - 1);
}

#[test]
fn without_a_failure_c0_crosses_every_hop() {
    let trace = Exchange::new(3, false, HARQ).run();
    assert!(trace.is_delivered);
    assert_eq!(trace.pairs("send", ["station", "hop"]), json!([["s0", 1], ["s1", 2], ["s2", 3]]));
    assert_eq!(trace.pairs("answer", ["hop", "tiles"]), json!([(3, C0), (2, C0), (1, C0)]));
    assert_eq!(trace.pairs("hear", ["station", "word"]), json!([["s2", 0], ["s1", 0], ["s0", 0]]));
    assert_eq!(trace.pairs("close", ["outcome", "rounds"]), json!([["acknowledged", 1]]));
}

#[test]
fn a_failure_on_hop_3_is_repaired_by_the_second_relay() {
    assert_repair(HARQ, 3, &[(3, C1), (2, C2), (1, C3)]);
    assert_repair(
        "scheme = 'hop-code'\ncodebook = 'cyclic'",
        3,
        &[(3, C1), (2, C2), (1, [7, 2, 4])],
    );
}

#[test]
fn a_failure_on_hop_2_is_repaired_by_the_first_relay() {
    assert_repair(HARQ, 2, &[(2, C1), (1, C2)]);
}

#[test]
fn a_failure_on_hop_1_is_repaired_by_the_base_station() {
    assert_repair(HARQ, 1, &[(1, C1)]);
}

fn uplink_repair(harq: &str) -> Trace {
    let trace = Exchange::new(3, true, harq).failing(2).run();
    assert!(trace.is_delivered);
    assert_eq!((trace.rounds(), trace.sends()), (json!([3, 2]), json!([3, 2, 2, 1])));
    assert_eq!(
        trace.column(json!({"kind": "hear", "station": "s2"}), "word"),
        json!([1, 0]),
        "its bitmaps"
    );
    assert_eq!(trace.pairs("report", ["station", "direction"]), json!([["s2", "uplink"]]));
    assert_eq!(trace.column(json!({"kind": "hear-report"}), "relay"), json!([3]));
    trace
}

#[test]
fn a_relay_with_no_grant_asks_by_its_code_and_then_reports() {
    let trace = uplink_repair(&format!("{HARQ}\ncombining = 'ctc-ir'"));
    let code = &trace.column(json!({"kind": "invite", "cid": 3}), "code")[0];
    assert_eq!(trace.pairs("request", ["station", "code"]), json!([["s2", code], ["s1", code]]));
    let kinds = ["request", "invite", "report", "hear-report"];
    assert!(
        kinds
            .map(|kind| trace.events.iter().position(|it| it["kind"] == kind).unwrap())
            .is_sorted()
    );
    // The report names the subpacket that failed, and the MR-BS asks for the next.
    assert_eq!(trace.column(json!({"kind": "send", "hop": 2}), "spid"), json!([0, 1]));
}

#[test]
fn a_relay_that_has_a_grant_reports_in_it() {
    // Polls come round every four frames, so one of these delays puts the NAK just before one.
    let traces =
        (2..6).map(|frames| uplink_repair(&format!("{HARQ}\nuplink_ack_delay = {frames}")));
    assert_eq!(
        traces.filter(|trace| trace.frames(json!({"kind": "request"})).is_empty()).count(),
        1
    );
}
