//! IEEE C802.16j-07/232: its figures 2 to 4, and the same with compact reports and on the uplink.

use serde_json::{Value, json};

use super::{Exchange, Trace};

fn heard(trace: &Trace, station: &str, field: Value) -> Value {
    trace.column(json!({"kind": "hear", "station": station, "field": field}), "word")
}

#[test]
fn hop_by_hop_the_mobile_is_scheduled_only_after_the_relays_ack() {
    let exchange = Exchange::transparent(1, false, "scheme = 'hop-by-hop'");
    let trace = exchange.erasing("bs", "rs1").erasing("rs1", "ms").run();
    assert!(trace.is_delivered);
    assert_eq!(trace.senders(), json!(["bs", "bs", "rs1", "rs1"]));
    assert_eq!(
        trace.pairs("allocate", ["round", "first_hop"]),
        json!([[1, 1], [2, 1], [2, 2], [3, 2]])
    );
    let acknowledged = trace.frames(json!({"kind": "hear", "field": "receipt", "word": 0}))[0];
    assert!(trace.frames(json!({"kind": "allocate", "first_hop": 2}))[0] > acknowledged);
    assert_eq!(
        trace.column(json!({"kind": "receive", "station": "ms"}), "outcome"),
        json!(["failed", "decoded"])
    );
    // The mobile's NAK and ACK reach the MR-BS through the relay.
    assert_eq!(heard(&trace, "rs1", Value::Null), json!([1, 0]));
    assert_eq!(
        trace.column(json!({"kind": "answer", "station": "rs1", "field": null}), "word"),
        json!([1, 0])
    );
    assert_eq!(heard(&trace, "bs", Value::Null), json!([1, 0]));
}

#[test]
fn hop_by_hop_an_uplink_relay_is_granted_only_after_its_ack() {
    let exchange = Exchange::transparent(1, true, "scheme = 'hop-by-hop'");
    let trace = exchange.erasing("ms", "rs1").erasing("rs1", "bs").run();
    assert!(trace.is_delivered);
    assert_eq!(trace.senders(), json!(["ms", "ms", "rs1", "rs1"]));
    assert_eq!(heard(&trace, "bs", json!("receipt")), json!([1, 0, 0]));
    let acknowledged = trace.frames(json!({"kind": "hear", "field": "receipt", "word": 0}))[0];
    assert!(trace.frames(json!({"kind": "allocate", "first_hop": 1}))[0] > acknowledged);
}

#[test]
fn end_to_end_a_relay_that_failed_stays_silent_and_only_a_nak_brings_the_next_subpacket() {
    let exchange = Exchange::transparent(1, false, "scheme = 'end-to-end'\ncombining = 'cc-ir'");
    let trace = exchange.erasing("bs", "rs1").erasing("rs1", "ms").run();
    assert!(trace.is_delivered);
    assert_eq!(
        trace.pairs("send", ["station", "spid"]),
        json!([["bs", 0], ["bs", 0], ["rs1", 0], ["bs", 0], ["rs1", 1]])
    );
    assert_eq!(heard(&trace, "bs", Value::Null), json!([null, 1, 0]));
    assert_eq!(trace.receptions("ms")[0], json!(["empty", 0]));
}

/// Runs the four outcomes at the destination and the relay, and gives each with its trace.
fn assisted(feedback: &str, is_uplink: bool) -> impl Iterator<Item = ([bool; 2], Trace)> {
    let [source, sink] = if is_uplink { ["ms", "bs"] } else { ["bs", "ms"] };
    [[true, true], [true, false], [false, true], [false, false]].into_iter().map(move |decodes| {
        let harq = format!("scheme = 'rs-assisted'\nfeedback = '{feedback}'");
        let failing = [sink, "rs1"].into_iter().zip(decodes).filter(|(_, decodes)| !decodes);
        let exchange = Exchange::transparent(1, is_uplink, &harq);
        let trace = failing.fold(exchange, |it, (to, _)| it.erasing(source, to)).run();
        let senders = match decodes {
            [true, _] => json!([source]),
            [false, true] => json!([source, "rs1"]),
            [false, false] => json!([source, source]),
        };
        assert!(trace.is_delivered);
        assert_eq!(trace.senders(), senders, "{decodes:?}");
        let overheard = if decodes[1] { "decoded" } else { "failed" };
        assert_eq!(trace.receptions("rs1")[0][0], overheard);
        (decodes, trace)
    })
}

#[test]
fn under_direct_feedback_the_base_station_hears_mobile_and_relay_separately() {
    for ([mobile, relay], trace) in assisted("direct", false) {
        let first =
            [Value::Null, json!("receipt")].map(|field| heard(&trace, "bs", field)[0].clone());
        assert_eq!(first, [u8::from(!mobile), u8::from(!relay)].map(Value::from));
        assert_eq!(heard(&trace, "rs1", Value::Null), json!([]));
    }
}

fn code([mobile, relay]: [bool; 2]) -> usize {
    if mobile { 0 } else { 1 + usize::from(relay) }
}

#[test]
fn under_encoded_feedback_the_relay_listens_to_the_mobile_and_sends_one_code() {
    for (decodes, trace) in assisted("encoded", false) {
        assert_eq!(heard(&trace, "rs1", Value::Null)[0], u8::from(!decodes[0]));
        assert_eq!(heard(&trace, "bs", Value::Null)[0], code(decodes));
        let tiles = trace.column(json!({"kind": "answer", "station": "rs1"}), "tiles");
        assert_eq!(tiles[0], json!([[0, 0, 0], [4, 7, 2], [3, 5, 1]][code(decodes)]));
        assert_eq!(
            trace.frames(json!({"kind": "hear", "station": "bs"})).len(),
            2 - usize::from(decodes[0])
        );
    }
}

#[test]
fn under_compact_feedback_it_sends_the_same_in_a_report_field() {
    for (decodes, trace) in assisted("compact", false) {
        assert_eq!(heard(&trace, "bs", json!("status"))[0], code(decodes));
        assert_eq!(heard(&trace, "bs", Value::Null), json!([]));
    }
}

#[test]
fn on_the_uplink_feedback_only_picks_an_ack_channel_or_a_report_field() {
    for (feedback, tiles) in [("direct", 3), ("encoded", 3), ("compact", 6)] {
        for ([_, relay], trace) in assisted(feedback, true) {
            assert_eq!(heard(&trace, "bs", json!("receipt"))[0], u8::from(!relay));
            let sent = trace.column(json!({"kind": "answer", "station": "rs1"}), "tiles");
            assert_eq!(sent[0].as_array().unwrap().len(), tiles);
        }
    }
}

#[test]
fn the_destination_combines_the_sources_copy_with_the_relays() {
    // 16-QAM 3/4 needs 11 dB, and its nearest CTC-IR packet 9.
    for (is_uplink, sink, second_hop) in [(false, "ms", "rs1-ms"), (true, "bs", "bs-rs1")] {
        for combining in ["chase", "cc-ir", "ctc-ir"] {
            let snr_db = if combining == "chase" { 9 } else { 8 };
            let trace = Exchange::transparent(1, is_uplink, "scheme = 'rs-assisted'")
                .with(&format!("harq.combining={combining}"))
                .with("flow.0.mcs=16qam-3/4")
                .with("flow.0.burst_bytes=360")
                .with(&format!("link.bs-ms.snr_db={snr_db}"))
                .with(&format!("link.{second_hop}.snr_db={snr_db}"))
                .run();
            assert_eq!(trace.senders()[1], "rs1");
            assert_eq!(
                trace.receptions(sink),
                json!([["failed", 1], ["decoded", 2]]),
                "{combining}"
            );
        }
    }
}

#[test]
fn a_compact_report_over_a_transparent_relay_names_the_hop_and_its_dummy_reads_as_empty() {
    for (is_uplink, source, sink, hop) in [(false, "bs", "ms", 1), (true, "ms", "bs", 2)] {
        let trace = Exchange::transparent(1, is_uplink, "scheme = 'compact-report'")
            .erasing(source, "rs1")
            .run();
        assert!(trace.is_delivered);
        assert_eq!(heard(&trace, "bs", json!("status")), json!([hop, 0]));
        assert_eq!(trace.pairs("dummy", ["station", "pattern"]), json!([["rs1", "pilots"]]));
        assert_eq!(trace.receptions(sink), json!([["empty", 0], ["decoded", 1]]));
    }
}
