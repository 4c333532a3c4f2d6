//! Lost preambles, MAPs and words, and what combining gains.

use serde_json::Value;

use crate::support::{Lab, NARROW, assert_sound, count, flowgraph};

/// 300 frames over two clean hops, with one fault.
fn run_with(lab: &Lab, fault: &str) -> Value {
    lab.write("faulty.toml", format!("fault = [{{ {fault} }}]\n{}", flowgraph("demo")));
    let options = "--set link.*.snr_db=25 --set flow.0.burst_bytes=120 --set flow.0.rate_bps=1e5";
    let summary =
        lab.json(&format!("hoplab run faulty.toml {NARROW} {options} --frames 300 --out out"));
    assert_sound(&summary);
    assert!(count(&summary["flows"][0]["delivered"]) > 100, "{summary}");
    summary
}

#[test]
fn a_mobile_coasts_through_lost_preambles() {
    let lab = Lab::new();
    let summary = run_with(
        &lab,
        "kind = 'preamble', from = 'rs1', to = 'ms', first_frame = 100, last_frame = 130",
    );
    assert_eq!(
        (count(&summary["hops"][1]["failed"]), lab.events_of("out", "ms", "map-lost").len()),
        (0, 0)
    );
}

#[test]
fn lost_maps_cost_retransmissions_but_no_packets() {
    let lab = Lab::new();
    let summary = run_with(
        &lab,
        "kind = 'map', from = 'bs', to = 'rs1', first_frame = 100, last_frame = 109",
    );
    let lost: Vec<_> = lab
        .events_of("out", "rs1", "map-lost")
        .iter()
        .map(|event| count(&event["frame"]))
        .collect();
    assert_eq!(lost, (100..110).collect::<Vec<_>>());
    assert!(
        count(&summary["hops"][0]["failed"]) > 0 && summary["flows"][0]["lost"] == 0,
        "{summary}"
    );
}

#[test]
fn a_lost_ack_brings_a_repeat_that_the_user_never_sees() {
    let lab = Lab::new();
    let summary = run_with(&lab, "kind = 'feedback', from = 'ms', to = 'rs1', nth = [5, 50]");
    assert_eq!(
        (lab.events_of("out", "ms", "discard").len(), count(&summary["flows"][0]["lost"])),
        (2, 0)
    );
}

#[test]
fn a_relay_that_loses_its_parent_comes_back_with_its_mobile() {
    let lab = Lab::new();
    run_with(&lab, "kind = 'map', from = 'bs', to = 'rs1', first_frame = 100, last_frame = 179");
    assert_eq!(lab.events_of("out", "rs1", "lock").len(), 2);
    assert!(count(&lab.events_of("out", "ms", "deliver").last().unwrap()["frame"]) > 290);
}

#[test]
fn chase_combining_carries_bursts_that_never_decode_alone() {
    let lab = Lab::new();
    // 16-QAM 1/2 needs 7 dB, which two copies at 5 dB exceed.
    let options = "--set link.0.snr_db=5 --set flow.1.mcs=16qam-1/2 --frames 150";
    assert_sound(&lab.json(&format!("hoplab run single-hop {NARROW} {options} --out out")));
    for station in ["ms", "bs"] {
        let mut decoded = lab.events_of("out", station, "receive");
        decoded.retain(|event| event["outcome"] == "decoded");
        assert!(
            decoded.len() > 30 && decoded.iter().all(|event| count(&event["copies"]) >= 2),
            "{decoded:?}"
        );
    }
}
