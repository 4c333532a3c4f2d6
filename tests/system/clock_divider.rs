//! `phy.clock_divider`: the same frames, with every time stretched.

use serde_json::Value;

use crate::support::{Lab, NARROW, assert_sound, list};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[test]
fn a_full_flow_gets_a_quarter_of_the_goodput_at_four_times_the_latency() {
    for fidelity in ["iq", "burst"] {
        let lab = Lab::new();
        let [plain, slow] = [1, 4].map(|divider| {
            lab.json(&format!(
                "hoplab run three-hops {NARROW} --fidelity {fidelity} --frames 200 --out {divider} \
                 --set link.*.snr_db=30 --set link.*.burst_error_rate=0 --set station.*.clock_ppm=0 \
                 --set phy.clock_divider={divider}"
            ))
        });
        assert_sound(&slow);
        assert_eq!(number(&slow["air_seconds"]), 4.0 * number(&plain["air_seconds"]));
        for (plain, slow) in list(&plain["flows"]).iter().zip(list(&slow["flows"])) {
            assert_eq!(slow["delivered"], plain["delivered"]);
            let ratio = |value: fn(&Value) -> &Value| number(value(slow)) / number(value(plain));
            assert!((ratio(|flow| &flow["goodput_bps"]) - 0.25).abs() < 1e-3, "{slow}");
            assert!((ratio(|flow| &flow["latency_ms"]["p50"]) - 4.0).abs() < 1e-2, "{slow}");
        }
    }
}

#[test]
fn rates_offsets_and_packet_times_stay_in_true_units_and_the_run_replays() {
    let lab = Lab::new();
    let summary = lab.json(
        "hoplab run single-hop --set phy.clock_divider=2 --frames 200 --record --out out \
         --set link.*.snr_db=30 --set flow.*.rate_bps=40000 --set station.*.clock_ppm=0 \
         --set station.ms.clock_ppm=-2",
    );
    let goodput = number(&summary["flows"][0]["goodput_bps"]);
    assert!((32_000.0..42_000.0).contains(&goodput), "{summary}");
    // 2 ppm of 2.45 GHz.
    let lock = &lab.events_of("out", "ms", "lock")[0];
    assert!((number(&lock["cfo_hz"]) - 4900.0).abs() < 100.0, "{lock}");
    let last = lab.events("out", "ms").pop().unwrap();
    assert_eq!((number(&last["time_us"]) / 10_000.0).floor(), number(&last["frame"]));

    lab.json("hoplab replay out/ms.h5 --out again");
    assert_eq!(lab.events("again", "ms"), lab.events("out", "ms"));
    let found = lab.json("hoplab scan out/ms.h5");
    let frame = &found["frames"][0];
    assert!(frame["fft"] == 1024 && (number(&frame["cfo_hz"]) - 4900.0).abs() < 100.0, "{frame}");
}

#[test]
fn a_clock_beyond_the_narrower_search_is_refused_and_one_within_it_is_found() {
    let lab = Lab::new();
    let run = |ppm: f64| {
        lab.run(&format!(
            "hoplab run single-hop {NARROW} --set phy.clock_divider=4 --frames 60 --json --out out \
             --set station.ms.clock_ppm={ppm}"
        ))
    };
    run(7.2).assert_fails(2, "a receiver finds at most 17.5 kHz");
    assert!(number(&run(7.1).json()["flows"][0]["delivered"]) > 0.0);
}
