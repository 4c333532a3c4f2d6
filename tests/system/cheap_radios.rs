//! Whole stations on radios with faults, beside louder ones, and what they say of their troubles.

use serde_json::Value;

use crate::support::{Lab, NARROW, list};

const FLOWS: &str =
    "flow = [{from = 'bs', to = 'ms', mcs = 'auto'}, {from = 'ms', to = 'bs', mcs = 'auto'}]\n";
const ONE_HOP: &str = "station = [{name = 'bs', role = 'bs'}, {name = 'ms', role = 'ms', parent = 'bs', clock_ppm = 2}]\n\
    link = [{between = ['bs', 'ms']}]\n";
const RELAYED: &str = "station = [{name = 'bs', role = 'bs'}, {name = 'rs', role = 'rs', parent = 'bs', clock_ppm = 2},\n\
    {name = 'ms', role = 'ms', parent = 'rs', clock_ppm = -2}]\n\
    link = [{between = ['bs', 'rs'], snr_db = 25}, {between = ['rs', 'ms'], snr_db = 25}]\n";

fn run(network: &str, options: &str) -> Value {
    let lab = Lab::new();
    lab.write("lab.toml", format!("{FLOWS}{network}"));
    lab.json(&format!("hoplab run lab.toml {NARROW} --frames 200 {options}"))
}

fn goodputs(summary: &Value) -> [f64; 2] {
    [0, 1].map(|flow| summary["flows"][flow]["goodput_bps"].as_f64().unwrap())
}

fn warnings(summary: &Value) -> Vec<&str> {
    list(&summary["warnings"]).iter().map(|warning| warning.as_str().unwrap()).collect()
}

/// The relayed network, in which the mobile also hears the MR-BS.
fn overhearing(snr_db: u8) -> String {
    RELAYED.replace("link = [", &format!("link = [{{between = ['bs', 'ms'], snr_db = {snr_db}}}, "))
}

#[test]
fn leaky_unbalanced_radios_keep_90_percent_of_the_goodput() {
    let faults = "--set station.*.dc_offset_dbc=-20 --set station.*.iq_gain_db=0.5 --set station.*.iq_phase_deg=3";
    let transparent = overhearing(30).replace("role = 'rs'", "role = 'rs', transparent = true")
        + "harq.scheme = 'hop-by-hop'";
    for (network, snr_db) in [(ONE_HOP, 30), (ONE_HOP, 60), (&transparent, 45)] {
        let [clean, cheap] = ["", faults]
            .map(|faults| run(network, &format!("--set link.*.snr_db={snr_db} {faults}")));
        assert_eq!(warnings(&clean), [""; 0]);
        for (clean, cheap) in goodputs(&clean).into_iter().zip(goodputs(&cheap)) {
            assert!(clean > 5e5 && cheap > 0.9 * clean, "{cheap} of {clean} bit/s at {snr_db} dB");
        }
    }
}

#[test]
fn a_mobile_enters_through_a_relay_that_is_35_db_under_the_mr_bs() {
    let summary = run(&overhearing(60), "");
    assert!(goodputs(&summary).iter().all(|&bps| bps > 1e5), "{summary}");
    assert_eq!(warnings(&summary), [""; 0]);
}

#[test]
fn a_mobile_names_the_cell_that_it_hears_and_the_link_to_add() {
    for (snr_db, level) in [(22, "dB under rs"), (45, "")] {
        let lab = Lab::new();
        lab.write("lab.toml", format!("{FLOWS}{RELAYED}"));
        lab.write("air.toml", format!("{FLOWS}{}phy.fft = 512", overhearing(snr_db)));
        let radio = |name| {
            format!(
                "--set station.{name}.radio=driver=hoplab,lockstep=1,flowgraph=air.toml,air=air,station={name} "
            )
        };
        let radios = ["bs", "rs", "ms"].map(radio).concat();
        let summary = lab.json(&format!("hoplab run lab.toml {NARROW} --frames 150 {radios}"));
        let advice = warnings(&summary)
            .into_iter()
            .find(|it| it.starts_with("ms: also hears the cell of bs"));
        assert!(
            advice
                .is_some_and(|it| it.contains(level) && it.contains("between = [\"bs\", \"ms\"]")),
            "{summary}"
        );
    }
}

#[test]
fn a_station_past_the_reach_of_ranging_is_told_so() {
    let summary = run(ONE_HOP, "--set link.0.distance_m=20000");
    assert_eq!(
        warnings(&summary)[0],
        "ms: too far: bs is 20.0 km away, and ranging reaches 13.7 km"
    );
}

#[test]
fn the_back_off_sets_the_level_that_is_sent() {
    let lab = Lab::new();
    lab.write("lab.toml", format!("{FLOWS}{ONE_HOP}"));
    let snr_db = |backoff_db: u8| {
        let options =
            format!("--set station.bs.tx_backoff_db={backoff_db} --record --out {backoff_db}");
        lab.json(&format!("hoplab run lab.toml {NARROW} --frames 24 {options}"));
        let found = lab.json(&format!("hoplab scan {backoff_db}/ms.h5"));
        let snrs_db = list(&found["frames"]).iter().map(|frame| frame["snr_db"].as_f64().unwrap());
        snrs_db.sum::<f64>() / list(&found["frames"]).len() as f64
    };
    // The link has 20 dB at the usual back-off of 16.5 dB.
    let [louder, softer] = [14, 24].map(snr_db);
    assert!((louder - 22.5).abs() < 1.0 && (softer - 12.5).abs() < 1.0, "{louder}, {softer}");
}
