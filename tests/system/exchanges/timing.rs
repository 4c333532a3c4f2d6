//! When a failed uplink packet goes again under each timing, and what its grants say.

use serde_json::json;

use super::Exchange;

#[test]
fn each_timing_repeats_after_n_frames_with_only_its_own_bits() {
    for (timing, combining, bits) in [
        ("synchronous", "chase", 0),
        ("partial", "chase", 1),
        ("asynchronous", "chase", 4),
        ("synchronous", "ctc-ir", 0),
        ("partial", "cc-ir", 3),
        ("asynchronous", "ctc-ir", 6),
    ] {
        // One copy is too weak, so the receiver must combine what it has not been told about.
        let keys = format!("timing = '{timing}'\nchannels = 5\ncombining = '{combining}'");
        let snr_db = if combining == "cc-ir" { 9 } else { 8 };
        let trace = Exchange::new(1, true, &keys)
            .with("flow.0.mcs=16qam-3/4")
            .with(&format!("link.0.snr_db={snr_db}"))
            .run();
        let sent = trace.frames(json!({"kind": "send"}));
        assert!(trace.is_delivered && sent.len() > 1 && sent[1] - sent[0] == 5, "{keys}: {sent:?}");
        assert_eq!(
            trace.receptions("s0")[sent.len() - 1],
            json!(["decoded", sent.len()]),
            "{keys}"
        );
        assert_eq!(trace.column(json!({"kind": "allocate"}), "bits")[1], bits);
        if combining != "chase" {
            assert_eq!(
                trace.column(json!({"kind": "send"}), "spid").as_array().unwrap()[..2],
                [0, 1]
            );
        }
    }
}

#[test]
fn a_synchronous_retransmission_needs_no_grant() {
    // With four channels the NAK comes one MAP before that of a grant, which is then lost.
    for (timing, gap) in [("synchronous", 4), ("partial", 8)] {
        let exchange =
            || Exchange::new(1, true, &format!("timing = '{timing}'\nchannels = 4")).failing(1);
        let first = exchange().run().frames(json!({"kind": "send"}))[0];
        let trace = exchange().deafening("s0", "s1", first + 3).run();
        assert!(trace.is_delivered);
        assert_eq!(trace.frames(json!({"kind": "send"}))[..2], [first, first + gap]);
    }
}
