//! `--fidelity burst`: the command, and its agreement with IQ.

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Lab, assert_sound, count, list};

const BURST: &str = "--fidelity burst";

fn goodputs(summary: &Value) -> Vec<f64> {
    list(&summary["flows"]).iter().map(|flow| flow["goodput_bps"].as_f64().unwrap()).collect()
}

/// Every flow's goodput is that of IQ, and HARQ has had work to do on some hop.
#[track_caller]
fn assert_agrees(arguments: &str, tolerance: f64) {
    let lab = Lab::new();
    let [iq, burst] =
        ["iq", "burst"].map(|it| lab.json(&format!("hoplab run {arguments} --fidelity {it}")));
    assert_sound(&burst);
    let is_rough = |hop: &Value| 10 * count(&hop["failed"]) > count(&hop["bursts"]);
    assert!(list(&iq["hops"]).iter().any(is_rough), "{}", iq["hops"]);
    for (iq, burst) in goodputs(&iq).into_iter().zip(goodputs(&burst)) {
        assert!((burst / iq - 1.0).abs() < tolerance, "{burst} bit/s, but {iq} over IQ");
    }
}

#[test]
fn goodput_in_white_noise_is_within_5_percent_of_iq() {
    let link = "single-hop --frames 600 --set flow.*.mcs=16qam-1/2 --set flow.*.burst_bytes=120";
    assert_agrees(&format!("{link} --set link.*.snr_db=6.5"), 0.05);
    assert_agrees(&format!("{link} --set link.*.snr_db=3.5 --set harq.combining=ctc-ir"), 0.05);
}

#[test]
fn goodput_on_pedestrian_b_is_within_10_percent_of_iq() {
    let fading = "--set link.*.profile=ped-b --set link.*.speed_kmh=3 --set link.*.snr_db=9";
    assert_agrees(&format!("single-hop --frames 600 --set flow.*.mcs=16qam-1/2 {fading}"), 0.1);
}

#[test]
fn a_scripted_fault_is_repaired_as_over_iq() {
    let lab = Lab::new();
    let [iq, burst] = ["iq", "burst"].map(|fidelity| {
        let run = lab.run(&format!("hoplab run repair --frames 150 --fidelity {fidelity}"));
        let ladder = run.text().lines().filter_map(|line| line.split_once('|'));
        let rungs: Vec<(i64, String)> =
            ladder.map(|(frame, rung)| (frame.trim().parse().unwrap(), rung.into())).collect();
        rungs.iter().map(|(frame, rung)| (frame - rungs[0].0, rung.clone())).collect::<Vec<_>>()
    });
    assert!(iq.len() > 6 && iq == burst, "{iq:#?} over IQ, but {burst:#?}");
}

#[test]
fn a_file_arrives_and_logs_are_written_only_on_request() {
    let lab = Lab::new();
    let data: Vec<_> = (0..50_000u32).map(|n| ((n * n) >> 5) as u8).collect();
    lab.write("data", &data);
    let quiet = lab.json(&format!("hoplab run {BURST} --send data"));
    assert!(lab.read("runs/demo-1/received/data") == data);
    assert!(
        lab.events("runs/demo-1", "bs").is_empty() && !lab.path("runs/demo-1/bs.pcapng").exists()
    );

    let logged = lab.json(&format!("hoplab run {BURST} --send data --out out"));
    assert_sound(&logged);
    assert_eq!([&quiet["flows"], &quiet["hops"]], [&logged["flows"], &logged["hops"]]);
    assert!(lab.read("out/ms.pcapng").len() > data.len());
    for (station, kind, figure) in [
        ("bs", "offer", &logged["flows"][0]["offered"]),
        ("ms", "deliver", &logged["flows"][0]["delivered"]),
        ("rs1", "send", &logged["hops"][1]["bursts"]),
    ] {
        assert_eq!(lab.events_of("out", station, kind).len() as u64, count(figure), "{kind}");
    }
    let other = lab.json(&format!("hoplab run {BURST} --send data --seed 2"));
    assert_ne!(other["hops"], logged["hops"]);
}

#[test]
fn the_papers_case_serves_every_mobile_and_loses_a_tenth_of_its_bursts() {
    let summary = Lab::new().json(&format!("hoplab run paper {BURST} --frames 2000"));
    assert_sound(&summary);
    assert!(list(&summary["flows"]).iter().all(|flow| count(&flow["delivered"]) > 800));
    let [bursts, failed] = ["bursts", "failed"].map(|it| count(&summary["hops"][0][it]) as f64);
    assert!(
        bursts > 12.0 * 2000.0 && (failed / bursts - 0.1).abs() < 0.006,
        "{failed} of {bursts}"
    );
}

#[test]
fn a_rate_is_kept_and_the_coding_follows_the_link() {
    let lab = Lab::new();
    for (snr_db, mcs) in [(10, "16qam-1/2"), (30, "64qam-5/6")] {
        let summary = lab.json(&format!(
            "hoplab run single-hop {BURST} --frames 4000 --out {snr_db} --set link.*.snr_db={snr_db} \
             --set flow.*.mcs=auto --set flow.0.rate_bps=1e5"
        ));
        assert!((goodputs(&summary)[0] / 1e5 - 1.0).abs() < 0.01, "{summary}");
        assert_eq!(lab.events_of(&snr_db.to_string(), "bs", "send").last().unwrap()["mcs"], mcs);
    }
}

#[test]
fn a_mobile_that_cannot_read_the_maps_ends_the_run_with_the_reason() {
    let run = Lab::new().run(&format!("hoplab run {BURST} --set link.rs1-ms.snr_db=-10"));
    run.assert_fails(1, "ms never entered the network: ms found the preamble of rs1, but");
}

#[test]
fn ctrl_c_gives_the_summary_so_far() {
    let lab = Lab::new();
    let mut run =
        lab.start(&format!("hoplab run single-hop {BURST} --frames 1000000000 --out out --json"));
    lab.await_events(&mut run, "out", "ms", "enter", 1);
    let summary = run.signal(Signal::INT).json();
    assert_sound(&summary);
    assert_eq!(summary["interrupted"], true);
    assert_eq!(lab.events("out", "ms").last().unwrap()["kind"], "stop");
}

#[test]
fn what_needs_samples_is_refused() {
    let lab = Lab::new();
    for (line, message) in [
        ("hoplab run --record", "--record writes samples"),
        ("hoplab run --realtime", "--realtime paces samples"),
        ("hoplab run --set station.*.radio=driver=hoplab", "has a `radio`"),
        ("bs demo", "use `hoplab run --fidelity burst`"),
    ] {
        lab.run(&format!("{line} {BURST}")).assert_fails(2, message);
    }
    lab.run("hoplab fit --rows nothing").assert_fails(2, "no row's name holds");
    assert!(!lab.path("runs").exists());
}

#[test]
fn what_the_model_leaves_out_is_warned_of() {
    let (lab, line) = (Lab::new(), "hoplab run pedestrian --fidelity burst --frames 200");
    assert_eq!(lab.json(line)["warnings"].to_string(), "[]");
    for (change, named) in [
        ("station.ms.phase_noise_deg=5", "`phase_noise_deg` (at ms)"),
        ("station.*.tx_backoff_db=10", "`tx_backoff_db`"),
        ("station.ms.clock_ppm=25", "`clock_ppm`"),
        ("link.0.distance_m=20000", "`distance_m` (at bs-rs1)"),
        ("link.2.speed_kmh=60", "`speed_kmh` = 11 (at rs2-ms)"),
        ("link.2.profile=sui-6", "beyond the cyclic prefix"),
    ] {
        let output = lab.run(&format!("{line} --set {change} --out out --force --json"));
        let page = String::from_utf8(lab.read("out/report.html")).unwrap();
        let said = [&output.stderr, &output.json()["warnings"].to_string(), &page];
        assert!(said.iter().all(|it| it.contains(named)), "{change}: {output:?}");
    }
}
