//! `mcs = "auto"` against fixed MCSs, on the same fades.

use std::fs;

use crate::support::{Lab, assert_sound, count, repository};

const UPLINK: &str = "--set flow.0.from=ms --set flow.0.to=bs";

/// The goodput of a flowgraph of the comparison, and the share of its packets that it loses.
fn measure(flowgraph: &str, sets: &str, mcs: &str) -> [f64; 2] {
    let lab = Lab::new();
    lab.write("net.toml", fs::read(repository(&format!("comparison/{flowgraph}.toml"))).unwrap());
    let summary = lab.json(&format!(
        "hoplab run net.toml --fidelity burst --frames 1500 {sets} --set flow.0.mcs={mcs}"
    ));
    assert_sound(&summary);
    let flow = &summary["flows"][0];
    let loss = count(&flow["lost"]) as f64 / count(&flow["offered"]) as f64;
    [flow["goodput_bps"].as_f64().unwrap(), loss]
}

/// Asserts that `auto` gets a share of the best of some MCSs that lose under 1 %, and loses little.
#[track_caller]
fn assert_gets(share: f64, flowgraph: &str, sets: &str, rivals: &[&str]) {
    let fixed = rivals.iter().map(|mcs| measure(flowgraph, sets, mcs));
    let best = fixed.filter(|[_, loss]| *loss < 0.01).map(|[goodput, _]| goodput).reduce(f64::max);
    let (best, [goodput, loss]) = (best.unwrap(), measure(flowgraph, sets, "auto"));
    assert!(
        goodput > share * best && loss < 0.02,
        "{sets}: {goodput} against {best}, with {loss} lost"
    );
}

fn links(profile: &str, snr_db: f64) -> String {
    let speed = if profile == "awgn" { "" } else { "--set link.*.speed_kmh=3" };
    format!("--set link.*.profile={profile} --set link.*.snr_db={snr_db} {speed}")
}

#[test]
fn on_one_fading_hop_it_beats_every_fixed_mcs() {
    for way in ["", UPLINK] {
        let sets = format!("{} {way}", links("ped-a", 12.0));
        assert_gets(1.05, "chain-1", &sets, &["qpsk-3/4", "16qam-1/2", "16qam-3/4"]);
    }
}

#[test]
fn in_white_noise_it_takes_an_mcs_that_harq_must_often_repair() {
    // 16-QAM 3/4 fails about one burst in seven here, and still carries the most.
    assert_gets(0.95, "chain-1", &links("awgn", 11.2), &["16qam-1/2", "16qam-3/4"]);
}

#[test]
fn near_a_waterfall_it_halves_its_bursts_and_stays_there() {
    for flowgraph in ["chain-2", "chain-3"] {
        assert_gets(0.95, flowgraph, &links("awgn", 11.3), &["16qam-3/4"]);
    }
}

#[test]
fn on_three_hops_it_comes_near_the_best_under_either_scheduler() {
    for scheme in ["end-to-end", "hop-by-hop"] {
        for way in ["", UPLINK] {
            let sets = |links| format!("{links} {way} --set harq.scheme={scheme}");
            assert_gets(0.95, "chain-3", &sets(links("awgn", 30.0)), &["64qam-5/6"]);
            assert_gets(0.93, "chain-3", &sets(links("ped-b", 16.0)), &["16qam-1/2", "64qam-1/2"]);
        }
    }
}

#[test]
fn packets_that_relays_queue_are_sized_for_the_weakest_hop() {
    for (weak, way) in [(0, UPLINK), (2, UPLINK), (2, "")] {
        let weak = format!("--set link.{weak}.snr_db=9");
        let sets = format!("{} {weak} {way} --set harq.scheme=hop-by-hop", links("awgn", 30.0));
        assert_gets(0.95, "chain-3", &sets, &["16qam-1/2"]);
    }
}

#[test]
fn it_counts_on_an_assisting_relay_and_on_a_group() {
    for way in ["", UPLINK] {
        // The direct link alone would carry only QPSK 1/2.
        let assisted = format!("--set harq.scheme=rs-assisted --set link.bs-ms.snr_db=4 {way}");
        assert_gets(0.9, "transparent-2", &assisted, &["64qam-5/6"]);
        assert_gets(0.9, "group-2", &format!("--set link.*.snr_db=9 {way}"), &["16qam-1/2"]);
    }
}

#[test]
fn a_relay_grants_packets_that_fill_its_own_bursts() {
    for (snr_db, best) in [(8.9, "16qam-1/2"), (15.2, "64qam-2/3")] {
        let sets = format!("{} {UPLINK} --set harq.scheme=hop-by-hop", links("awgn", snr_db));
        assert_gets(0.95, "chain-2", &sets, &[best]);
    }
}

#[test]
fn its_sizes_allow_for_the_longer_round_of_an_assisting_relay() {
    let assisted = |profile, snr_db| {
        let own = ["0", "1"].map(|link| links(profile, snr_db).replace('*', link)).join(" ");
        format!("{own} --set harq.scheme=rs-assisted")
    };
    assert_gets(0.95, "transparent-2", &assisted("ped-b", 27.4), &["64qam-2/3"]);
    assert_gets(0.95, "transparent-2", &assisted("ped-a", 9.4), &["16qam-1/2"]);
    // At 13.9 dB, 64-QAM 3/4 would need two copies on each hop.
    for snr_db in [10.6, 13.9] {
        let uplink = format!("{} {UPLINK}", assisted("awgn", snr_db));
        assert_gets(0.95, "transparent-2", &uplink, &["16qam-3/4"]);
    }
}

#[test]
fn where_16qam_fails_on_a_selective_channel_it_finds_the_64qam_of_that_rate() {
    // The sum of a group's signals is selective. 16-QAM 1/2 gets 0.78, and the search takes some seconds.
    assert_gets(0.85, "group-2", &format!("{} {UPLINK}", links("awgn", 11.4)), &["64qam-1/2"]);
}

#[test]
fn it_does_not_let_an_assisting_relay_run_out_of_packets() {
    let direct =
        "--set link.bs-ms.profile=awgn --set link.bs-ms.speed_kmh=0 --set link.bs-ms.snr_db=4";
    let sets = format!("{} {direct} --set harq.scheme=rs-assisted", links("ped-b", 22.7));
    assert_gets(0.92, "transparent-2", &sets, &["64qam-1/2"]);
}

#[test]
fn a_strong_first_hop_does_not_slow_a_transparent_relay() {
    assert_gets(0.95, "transparent-2", "--set link.rs1-ms.snr_db=13", &["16qam-3/4"]);
}

#[test]
fn erasures_that_no_mcs_would_cure_do_not_slow_it() {
    let sets = "--set link.0.snr_db=25 --set link.0.burst_error_rate=0.2";
    assert_gets(0.95, "chain-1", sets, &["64qam-5/6"]);
}

#[test]
fn the_answers_teach_it_what_a_report_cannot_say() {
    // At one capacity, a selective channel costs QPSK 3/4 far more than it does 16-QAM 1/2.
    let sets = format!("{} {UPLINK}", links("ped-b", 10.0));
    assert_gets(0.95, "chain-1", &sets, &["qpsk-3/4", "16qam-1/2"]);
}
