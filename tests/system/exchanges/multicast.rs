//! "HARQ in Multi-hop Relay System": its figures 5 to 9.

use serde_json::json;

use super::Exchange;

fn exchange(is_uplink: bool, scheduling: &str) -> Exchange {
    Exchange::transparent(
        2,
        is_uplink,
        &format!("scheme = 'multicast'\nscheduling = '{scheduling}'"),
    )
}

fn repairs(is_uplink: bool, scheduling: &str) {
    let source = if is_uplink { "ms" } else { "bs" };
    let one_fails =
        || exchange(is_uplink, scheduling).with("harq.designated=rs2").erasing(source, "rs1");
    let trace = one_fails().run();
    assert!(trace.is_delivered);
    assert_eq!(trace.senders(), json!([source, "rs2"]));
    let receipts = trace.like(json!({"kind": "hear", "field": "receipt"}));
    let receipts: Vec<_> = receipts.map(|it| json!([it["relay"], it["word"]])).collect();
    assert_eq!(receipts, [json!([3, 1]), json!([4, 0])]);
    // Only a relay that was scheduled beforehand can send before its ACK has been acted on.
    let sent = trace.frames(json!({"kind": "send"}));
    assert_eq!(sent[1] - sent[0] == 1, scheduling == "pre-scheduled");

    let trace = one_fails().erasing(source, "rs2").run();
    assert!(trace.is_delivered);
    assert_eq!(trace.senders(), json!([source, source, "rs2"]));
    let dummies =
        if scheduling == "pre-scheduled" { json!([["rs2", "amplify"]]) } else { json!([]) };
    assert_eq!(trace.pairs("dummy", ["station", "pattern"]), dummies);

    // If only the designated relay fails, the other has the packet and takes over.
    let trace =
        exchange(is_uplink, scheduling).with("harq.designated=rs2").erasing(source, "rs2").run();
    assert_eq!((trace.senders(), trace.is_delivered), (json!([source, "rs1"]), true));
}

#[test]
fn downlink_hop_by_hop() {
    repairs(false, "hop-by-hop");
}

#[test]
fn downlink_pre_scheduled() {
    repairs(false, "pre-scheduled");
}

#[test]
fn uplink_hop_by_hop() {
    repairs(true, "hop-by-hop");
}

#[test]
fn uplink_pre_scheduled() {
    repairs(true, "pre-scheduled");
}

#[test]
fn one_relay_amplifies_while_the_other_sends_and_the_sum_decodes() {
    for (is_uplink, source, sink, link) in
        [(false, "bs", "ms", "bs-rs1"), (true, "ms", "bs", "rs1-ms")]
    {
        let both = || {
            exchange(is_uplink, "pre-scheduled")
                .with("flow.0.mcs=16qam-1/2")
                .with("flow.0.burst_bytes=240")
        };
        // First the relay has nothing but noise, and then a real copy that is too weak to decode.
        // The other's link is near it in level, or its ranging code would drown this one's.
        let weak = both()
            .with(&format!("link.{link}.snr_db=6"))
            .with(&format!("link.{}.snr_db=18", if is_uplink { "bs-rs1" } else { "rs1-ms" }))
            .with(&format!("link.{}.snr_db=9", link.replace("rs1", "rs2")));
        for exchange in [both().erasing(source, "rs1"), weak] {
            let trace = exchange.run();
            assert_eq!(trace.senders(), json!([source, "rs2"]));
            assert_eq!(trace.pairs("dummy", ["station", "pattern"]), json!([["rs1", "amplify"]]));
            assert_eq!(
                trace.frames(json!({"kind": "dummy"})),
                trace.frames(json!({"kind": "send", "station": "rs2"}))
            );
            assert_eq!(trace.receptions(sink), json!([["decoded", 1]]));
        }
    }
}
