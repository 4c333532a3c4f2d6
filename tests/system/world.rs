//! Links that change, and worlds: the SNRs that receivers measure, against the budgets.

use std::fs;

use serde_json::Value;

use crate::support::{Lab, NARROW, assert_sound, list};

const FIDELITIES: [&str; 2] = ["--fidelity burst", "--fidelity iq"];

/// A mobile at each depth, with a flow each way.
const TREE: &str = "
station = [{name = 'bs', role = 'bs'}, {name = 'rs', role = 'rs', parent = 'bs'},
    {name = 'near', role = 'ms', parent = 'bs'}, {name = 'far', role = 'ms', parent = 'rs'}]
link = [{between = ['bs', 'rs']}, {between = ['bs', 'near']}, {between = ['rs', 'far']}]
flow = [{from = 'bs', to = 'near'}, {from = 'near', to = 'bs'}, {from = 'bs', to = 'far'}, {from = 'far', to = 'bs'}]
";

/// Two cells on one segment, and so on the same subcarriers, whose links are given by their SNRs.
const TWO_CELLS: &str = "
station = [{name = 'bs', role = 'bs', position_m = 0, preamble = 0},
    {name = 'rs', role = 'rs', parent = 'bs', position_m = 1000, preamble = 1},
    {name = 'a', role = 'ms', parent = 'bs', position_m = 400}, {name = 'b', role = 'ms', parent = 'rs', position_m = 1200}]
link = [{between = ['bs', 'rs'], snr_db = 30}, {between = ['bs', 'a'], snr_db = 25}, {between = ['rs', 'b'], snr_db = 25},
    {between = ['rs', 'a'], snr_db = -40}, {between = ['b', 'bs'], snr_db = -40}]
flow = [{from = 'bs', to = 'a', mcs = '16qam-3/4'}, {from = 'bs', to = 'b'}]
world = {}
";

/// One HARQ burst, as its receiver measured it.
struct Burst {
    frame: f64,
    snr_db: f64,
}

/// Runs `net.toml` into the folder `out`.
fn run(lab: &Lab, options: &str) -> Value {
    let summary = lab.json(&format!("hoplab run net.toml {options} --out out --force"));
    assert_sound(&summary);
    summary
}

/// The bursts of a run that kept its `bursts.csv`.
fn bursts(lab: &Lab, [from, to]: [&str; 2]) -> Vec<Burst> {
    let text = String::from_utf8(lab.read("out/bursts.csv")).unwrap();
    let rows = text.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
    let burst =
        |row: Vec<&str>| Some(Burst { frame: row[0].parse().ok()?, snr_db: row[9].parse().ok()? });
    rows.filter(|row| row[1] == to && row[2] == from).filter_map(burst).collect()
}

/// Holds the SNRs that one station measured of another against those expected at each air time.
#[track_caller]
fn assert_follows(lab: &Lab, way: [&str; 2], expected_db: impl Fn(f64) -> f64) {
    let error_db = |it: &Burst| it.snr_db - expected_db((it.frame + 0.5) * 0.005);
    let errors_db: Vec<_> = bursts(lab, way).iter().map(error_db).collect();
    assert!(errors_db.len() >= 30, "{way:?}: {} bursts", errors_db.len());
    for part in errors_db.chunks_exact(errors_db.len() / 3) {
        let mean_db = part.iter().sum::<f64>() / part.len() as f64;
        assert!(mean_db.abs() < 0.8, "{way:?}: off by {mean_db} dB");
    }
}

fn goodput(summary: &Value, flow: usize) -> f64 {
    summary["flows"][flow]["goodput_bps"].as_f64().unwrap()
}

#[test]
fn traces_and_offsets_reach_every_receiver_and_a_run_outlives_its_csv_file() {
    let lab = Lab::new();
    lab.write("net.toml", TREE);
    lab.write("drive.csv", "Time (s);SNR (dB)\r\n0,3;24\r\n1;10\r\n");
    let keys = "--set link.rs-far.snr_trace=drive.csv --set link.rs-far.reverse_offset_db=-4 \
        --set link.bs-near.snr_trace=[[0,8],[1,20]] --keep events,bursts --frames 200";
    let virtual_radio = "--set station.*.radio=driver=hoplab,lockstep=1";
    for air in [FIDELITIES[0], virtual_radio, "--record"] {
        run(&lab, &format!("{NARROW} {keys} {air}"));
        let falling = |time_s: f64| 24.0 - 20.0 * (time_s - 0.3).max(0.0);
        assert_follows(&lab, ["rs", "far"], falling);
        assert_follows(&lab, ["far", "rs"], |time_s| falling(time_s) - 4.0);
        assert_follows(&lab, ["near", "bs"], |time_s| 8.0 + 12.0 * time_s);
        assert_follows(&lab, ["bs", "rs"], |_| 20.0);
    }
    fs::remove_file(lab.path("drive.csv")).unwrap();
    lab.json("hoplab replay out/far.h5 --out again");
    assert_eq!(lab.events("again", "far"), lab.events("out", "far"));
    lab.json("hoplab report out");
}

#[test]
fn given_paths_cost_the_same_at_both_fidelities() {
    let lab = Lab::new();
    lab.write("net.toml", TREE);
    // An echo as strong as the direct path, which turns five times a second.
    let snapshot = |step: u32| {
        let time_s = f64::from(step) / 100.0;
        let (im, re) = (5.0 * std::f64::consts::TAU * time_s).sin_cos();
        format!("{time_s},300,1,0\n{time_s},1800,{re},{im}\n")
    };
    lab.write(
        "rays.csv",
        "t_s,delay_ns,re,im\n".to_owned() + &(0..=150).map(snapshot).collect::<String>(),
    );
    let keys = format!("{NARROW} --set link.*.snr_db=14 --set flow.*.mcs=16qam-3/4 --frames 300");
    let flat = run(&lab, &format!("{keys} {}", FIDELITIES[0]));
    let [burst, iq] = FIDELITIES.map(|fidelity| {
        run(&lab, &format!("{keys} --set link.bs-near.impulse_response=rays.csv {fidelity}"))
    });
    for flow in 0..2 {
        let [flat, burst, iq] = [&flat, &burst, &iq].map(|summary| goodput(summary, flow));
        assert!(iq < 0.9 * flat && (burst / iq - 1.0).abs() < 0.15, "{flat} {burst} {iq}");
    }
}

#[test]
fn budgets_have_the_worked_values_and_a_mobile_shares_its_power() {
    let lab = Lab::new();
    lab.write(
        "net.toml",
        "station = [{name = 'bs', role = 'bs', position_m = [0, 0]}, {name = 'ms', role = 'ms', parent = 'bs', position_m = [600, 800]},
             {name = 'rs', role = 'rs', parent = 'bs', position_m = -2000}]
         flow = [{from = 'ms', to = 'bs'}, {from = 'bs', to = 'ms', burst_bytes = 60, start_s = 9}]
         phy.frequency_hz = 2.5e9\nharq.bursts_per_mobile = 1\nworld.shadowing_db = 0",
    );
    let plan = lab.json("hoplab check net.toml");
    assert_eq!(list(&plan["links"]).len(), 6);
    for (from, to, worked) in [
        ("bs", "ms", [1000.0, 126.1, 30.8]),
        ("ms", "bs", [1000.0, 126.1, 13.3]),
        ("bs", "rs", [2000.0, 128.9, 41.0]),
    ] {
        let link =
            list(&plan["links"]).iter().find(|it| it["from"] == from && it["to"] == to).unwrap();
        for (field, worked) in ["distance_m", "path_loss_db", "snr_db"].into_iter().zip(worked) {
            assert!((link[field].as_f64().unwrap() - worked).abs() < 0.1, "{link}");
        }
    }
    // In a zone of three columns, 66 bytes are 11 slots on 4 or 5 subchannels, and 540 are 90 on 30.
    for (bytes, snr_db) in [(66, 22.4), (540, 13.9)] {
        for fidelity in FIDELITIES {
            run(
                &lab,
                &format!("--set flow.0.burst_bytes={bytes} --keep bursts --frames 100 {fidelity}"),
            );
            assert_follows(&lab, ["ms", "bs"], |_| snr_db);
        }
    }
}

#[test]
fn a_drive_through_shadows_is_the_same_at_both_fidelities() {
    let lab = Lab::new();
    lab.write("net.toml", TREE.replace("link = ", "world.shadowing_db = 4\n# "));
    let keys = "--set station.bs.position_m=0 --set station.rs.position_m=3000 --set station.near.position_m=[0,900] \
        --set station.far.route=[[0,3400,0],[10,3733,0]] --set flow.*.burst_bytes=120 --keep bursts --frames 300";
    run(&lab, &format!("{NARROW} {keys} {}", FIDELITIES[0]));
    let modelled = bursts(&lab, ["far", "rs"]);
    let snrs_db = || modelled.iter().map(|burst| burst.snr_db);
    // The median falls by only 2.9 dB on this stretch.
    assert!(snrs_db().fold(f64::MIN, f64::max) - snrs_db().fold(f64::MAX, f64::min) > 5.0);
    let summary = run(&lab, &format!("{NARROW} {keys} {}", FIDELITIES[1]));
    let nearest = |time_s: f64| {
        let next = modelled.partition_point(|burst| (burst.frame + 1.0) * 0.005 < time_s);
        modelled[next.min(modelled.len() - 1)].snr_db
    };
    assert_follows(&lab, ["far", "rs"], nearest);
    assert!(list(&summary["flows"]).iter().all(|flow| flow["lost"] == 0 && flow["delivered"] != 0));
}

#[test]
fn cells_on_the_same_subcarriers_interfere_both_ways_at_both_fidelities() {
    let lab = Lab::new();
    lab.write("net.toml", TWO_CELLS);
    let down = "--set link.rs-a.snr_db=16 --set link.rs-a.reverse_offset_db=-60";
    let up = "--set flow.0.from=a --set flow.0.to=bs --set flow.1.from=b --set flow.1.to=bs \
        --set link.b-bs.snr_db=16 --set link.b-bs.reverse_offset_db=-60";
    for keys in [down, up] {
        let rate = |more: &str| {
            goodput(&run(&lab, &format!("{NARROW} {keys} {more} --frames 250 --warmup 100")), 0)
        };
        let [burst, iq] = FIDELITIES.map(rate);
        let idle = rate("--fidelity burst --set flow.1.start_s=9");
        // At 8.5 dB 16-QAM 3/4 needs two copies, and at 25 dB one.
        assert!(
            (0.4..0.65).contains(&(iq / idle)) && (burst / iq - 1.0).abs() < 0.15,
            "{idle} {burst} {iq}"
        );
    }
    let adaptive = run(&lab, &format!("{up} --set flow.0.mcs=auto --fidelity burst --frames 100"));
    assert!(adaptive["warnings"].to_string().contains("a fixed `mcs`"), "{adaptive}");
    let drowned = run(&lab, "--set link.rs-a.snr_db=20 --fidelity burst --frames 100");
    assert!(
        drowned["warnings"].to_string().contains("spoils the preamble"),
        "{}",
        drowned["warnings"]
    );
}

#[test]
fn a_relay_fills_the_hole_and_a_sweep_finds_where() {
    let lab = Lab::new();
    let short = "coverage-hole --fidelity burst --frames 600";
    let direct = "--set station.far1.parent=bs --set station.far2.parent=bs";
    let without = lab.json(&format!("hoplab run {short} {direct}"));
    let with = lab.json(&format!("hoplab run {short} --out out"));
    assert!(
        goodput(&without, 1) == 0.0
            && goodput(&with, 1) > 5e5
            && list(&with["warnings"]).is_empty()
    );
    let page = String::from_utf8(lab.read("out/report.html")).unwrap();
    assert!(page.contains("A map of the stations") && page.contains(">far2</title>"));

    let rate = |x_m: u32| {
        goodput(&lab.json(&format!("hoplab run {short} --set station.rs.position_m={x_m}")), 1)
    };
    assert!(rate(1500) < 0.5 * rate(2500));
    lab.run(&format!(
        "hoplab sweep {short} --vary station.rs.position_m=[1500,0],[2500,0] --out sweep"
    ))
    .text();
    let table = String::from_utf8(lab.read("sweep/results.csv")).unwrap();
    assert!(table.contains("[1500,0]") && table.contains("[2500,0]"), "{table}");
}
