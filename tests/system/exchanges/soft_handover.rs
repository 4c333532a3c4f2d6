//! Soft handover: a member that misses a whole packet, under one sequence bit and under two.

use serde_json::json;

use super::Exchange;
use crate::support::flowgraph;

/// The second member hears the control channel, but is too far for the bursts.
fn exchange(bits: u8) -> Exchange {
    let stations = ["bs", "rs1", "rs2", "ms"].map(String::from).into();
    let exchange = Exchange {
        stations,
        is_uplink: true,
        text: flowgraph("soft-handover"),
        options: String::new(),
    };
    let sets = [
        "link.*.burst_error_rate=0",
        "link.rs2-ms.snr_db=6",
        "flow.0.mcs=16qam-3/4",
        "flow.0.burst_bytes=72",
    ];
    sets.into_iter().fold(exchange, Exchange::with).with(&format!("harq.sequence_bits={bits}"))
}

#[test]
fn one_bit_combines_two_packets_across_a_missed_one_and_two_bits_do_not() {
    for (bits, wrong) in [(1, 1), (2, 0)] {
        let clean = exchange(bits).stream(220);
        assert_eq!(clean.flow["wrong_combinings"], 0);
        let announced = clean.frames(json!({"kind": "allocate", "station": "ms"}));
        let [before, missed, after] = announced[announced.len() - 4..][..3] else {
            panic!("{announced:?}")
        };
        let mut exchange = exchange(bits);
        exchange.text += &format!(
            "[[fault]]\nkind = 'feedback'\nfrom = 'ms'\nto = 'rs2'\nfirst_frame = {missed}\nlast_frame = {missed}\n"
        );
        let trace = exchange.stream(220);
        assert_eq!(
            (&trace.flow["wrong_combinings"], &trace.flow["lost"]),
            (&json!(wrong), &json!(0))
        );
        // A burst follows its control word by two frames.
        let at_rs2 = |frame| {
            trace.column(json!({"kind": "receive", "station": "rs2", "frame": frame + 2}), "copies")
        };
        assert_eq!(
            [before, missed, after].map(at_rs2),
            [json!([1]), json!([]), json!([1 + wrong])]
        );
        // The mobile reads both members' MAPs, and one ACK is enough.
        let heard = trace.pairs("hear", ["relay", "word"]);
        assert!(
            [json!([2, 0]), json!([3, 1])]
                .iter()
                .all(|answer| heard.as_array().unwrap().contains(answer))
        );
        assert_eq!(trace.like(json!({"kind": "allocate", "station": "ms", "round": 2})).count(), 0);
    }
}
