//! "HARQ Through RS UL Dedicated Channel": its figures 1 to 3, and a NAK that is lost.

use serde_json::json;

use super::{Exchange, Trace};
use crate::support::count;

/// The ACK delay j, and a cycle of ACIDs that covers it and three asynchronous retransmissions.
const J: u64 = 2;

fn exchange(hops: usize, keys: &str) -> Exchange {
    Exchange::new(
        hops,
        true,
        &format!("scheme = 'dedicated-channel'\nuplink_ack_delay = {J}\n{keys}"),
    )
}

/// The frames in which a relay sent its packet, whose first burst failed and drew the only NAK.
fn repaired(trace: &Trace, relay: &str, parent: &str) -> [u64; 2] {
    assert!(trace.is_delivered);
    let sends: Vec<_> = trace.like(json!({"kind": "send", "station": relay})).collect();
    let [first, second] = sends[..] else { panic!("{sends:?}") };
    assert_eq!(first["acid"], second["acid"]);
    let sent = [first, second].map(|send| count(&send["frame"]));
    assert_eq!(
        trace.frames(json!({"kind": "answer", "station": parent, "cid": first["cid"]})),
        [sent[0] + J]
    );
    assert_eq!(
        trace.frames(json!({"kind": "hear", "station": relay, "cid": first["cid"], "word": 1})),
        [sent[0] + J]
    );
    sent
}

#[test]
fn synchronous_the_burst_goes_again_in_its_acids_next_turn() {
    for (scheduler, period, acids) in
        [("distributed", 1, 3), ("centralised", 2, 2), ("distributed", 3, 1)]
    {
        let keys = format!("scheduler = '{scheduler}'\ndedicated_period = {period}");
        let trace = exchange(2, &keys).failing(1).run();
        let [first, second] = repaired(&trace, "s1", "s0");
        assert_eq!((acids, second - first), (J / period + 1, acids * period));
        // ACIDs count from the update that turned HARQ on, and no burst has a MAP entry.
        let start = trace.frames(json!({"kind": "assign", "change": "update"}))[0] + 1;
        assert_eq!(
            trace.column(json!({"kind": "send", "station": "s1"}), "acid")[0],
            (first - start) / period % acids
        );
        assert_eq!(trace.like(json!({"kind": "allocate", "cid": 2})).count(), 0);
    }
}

#[test]
fn asynchronous_the_parent_grants_the_retry_beside_its_nak() {
    for (grant, one_offs) in [("retx-ie", 0), ("assignment", 1)] {
        let trace =
            exchange(3, &format!("retransmission = 'asynchronous'\nretry_grant = '{grant}'"))
                .failing(2)
                .run();
        let [first, second] = repaired(&trace, "s2", "s1");
        assert_eq!(
            trace.frames(json!({"kind": "allocate", "station": "s1", "cid": 3})),
            [first + J]
        );
        assert_eq!(second, first + J + 1);
        assert_eq!(trace.like(json!({"kind": "assign", "change": "one-off"})).count(), one_offs);
        assert_eq!(trace.like(json!({"kind": "plead", "request": "retransmission"})).count(), 0);
    }
}

#[test]
fn asynchronous_under_centralised_scheduling_the_parent_asks_the_mr_bs() {
    let keys = "retransmission = 'asynchronous'\nscheduler = 'centralised'";
    let mut transparent = exchange(3, keys);
    transparent.text += "[[link]]\nbetween = ['s0', 's2']\n[[link]]\nbetween = ['s0', 's3']\n";
    // The grant passes a non-transparent parent, and goes straight to the child of a transparent one.
    for (exchange, way) in [
        (exchange(3, keys), 1),
        (transparent.with("station.s1.transparent=true").with("station.s2.transparent=true"), 0),
    ] {
        let trace = exchange.failing(2).run();
        let [first, second] = repaired(&trace, "s2", "s1");
        let asked = trace.frames(
            json!({"kind": "plead", "station": "s0", "request": "retransmission", "cid": 3}),
        );
        assert_eq!(asked, [first + 1]);
        assert_eq!(
            trace.frames(json!({"kind": "allocate", "station": "s0", "cid": 3})),
            [asked[0] + J]
        );
        assert_eq!(second, asked[0] + J + way + 1);
    }
}

#[test]
fn a_lost_nak_loses_that_packet_and_does_not_spoil_the_next() {
    for combining in ["chase", "ctc-ir"] {
        // At 4 dB the first copy of a 16-QAM burst is kept, and only a second one decodes it.
        let weak = || {
            exchange(2, &format!("combining = '{combining}'\ndedicated_period = 3"))
                .with("flow.0.mcs=16qam-1/2")
                .with("link.s0-s1.snr_db=5")
        };
        let clean = weak().stream(200);
        assert!(clean.flow["lost"] == 0 && count(&clean.flow["delivered"]) > 5, "{}", clean.flow);
        let nak = clean.frames(json!({"kind": "hear", "station": "s1", "cid": 2}))[2];
        let trace = weak().deafening("s0", "s1", nak).stream(320);
        assert!(trace.flow["lost"] == 1 && count(&trace.flow["delivered"]) > 10, "{}", trace.flow);
        assert_eq!(trace.column(json!({"kind": "skip"}), "count"), json!([1]));
    }
}

#[test]
fn new_data_under_an_acid_whose_buffer_was_kept_is_decoded_at_once() {
    for combining in ["chase", "ctc-ir", "cc-ir"] {
        // Near its threshold a full channel fails now and then, with soft bits to keep.
        let snr_db = if combining == "cc-ir" { 8.6 } else { 6.1 };
        let full = || {
            let exchange =
                exchange(2, &format!("combining = '{combining}'")).with("flow.0.mcs=16qam-1/2");
            exchange.with(&format!("link.s0-s1.snr_db={snr_db}")).with("flow.0.rate_bps=1e5")
        };
        let clean = full().stream(200);
        let naks = clean.frames(json!({"kind": "hear", "station": "s1", "cid": 2}));
        let nak = *naks.iter().find(|&&frame| frame > 80).unwrap();
        let trace = full().deafening("s0", "s1", nak).stream(300);
        let unheard = trace.like(json!({"kind": "answer", "station": "s0", "frame": nak})).count();
        assert!(
            unheard > 0 && trace.flow["lost"] == unheard,
            "{combining}: {unheard}, {}",
            trace.flow
        );
    }
}
