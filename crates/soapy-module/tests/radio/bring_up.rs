//! Listing, probing and calibrating.

use hoplab_radio::{ProbeReport, calibrate, list_radios, probe};

use super::*;

fn failed(report: &ProbeReport) -> Vec<&str> {
    report.checks.iter().filter(|check| !check.passed).map(|check| check.name).collect()
}

fn too_slow(personality: &str) -> &str {
    if personality == "lime" { "defect=rate" } else { "master_clock_rate=4e6" }
}

#[test]
fn soapysdrutil_loads_the_module() {
    for (personality, antenna) in PERSONALITIES.into_iter().zip(["RX2", "LNAH"]) {
        let mut util = hoplab_soapy_module::isolated_command("SoapySDRUtil");
        util.arg(format!("--probe=driver=hoplab,personality={personality}"));
        let output = util.output().unwrap();
        assert!(output.status.success());
        assert_says(String::from_utf8_lossy(&output.stdout), antenna);
    }
}

#[test]
fn a_search_lists_the_virtual_radio() {
    isolated(|| {
        let found = list_radios("driver=hoplab").unwrap();
        assert_eq!(found[0].to_string(), "hoplab virtual radio: driver=hoplab");
        assert_eq!(list_radios("driver=hoplab,defect=absent").unwrap(), []);
    });
}

#[test]
fn a_good_radio_passes_the_probe_with_its_preset() {
    on_both(|personality| {
        let report = probe(&settings(personality, "lockstep=1")).unwrap();
        assert!(report.passed(), "{report}");
        let ports = if personality == "lime" { ["LNAH", "BAND2"] } else { ["RX2", "TX/RX"] };
        assert_says(&report, &format!("receive on `{}`", ports[0]));
        assert_says(&report, &format!("transmit on `{}`", ports[1]));
        let json = serde_json::to_value(&report).unwrap();
        assert!((-58.0..-55.0).contains(&json["reception"]["level_dbfs"].as_f64().unwrap()));
    });
}

#[test]
fn the_probe_names_all_that_is_wrong() {
    on_both(|personality| {
        let faulty = SoapySettings {
            tx_gain_db: Some(99.0),
            tx_antenna: Some("A".into()),
            ..settings(personality, "lockstep=1,jump=204000:2040")
        };
        let report = probe(&faulty).unwrap();
        assert_eq!(failed(&report), ["tx antenna", "tx gain", "reception"]);
        assert_eq!(report.reception.unwrap().lost_samples, 2040);

        let report = probe(&settings(personality, too_slow(personality))).unwrap();
        assert_eq!((failed(&report), report.reception), (vec!["rx rate", "tx rate"], None));
        let report = probe(&settings(personality, "lockstep=1,defect=no-time")).unwrap();
        assert_eq!(failed(&report), ["hardware time"]);
    });
}

#[test]
fn calibration_finds_the_delay_despite_an_overflow_and_a_weak_loop() {
    on_both(|personality| {
        for (delay, echo_db) in [(-86, -10), (92, 5), (280, -45)] {
            let args =
                format!("lockstep=1,overflow=220000:20000,tx_delay={delay},echo_db={echo_db}");
            let found = calibrate(&settings(personality, &args), Arc::default()).unwrap();
            assert_eq!((found.tx_delay_samples, found.spread_samples), (delay, 0));
            assert!((found.level_dbfs - f64::from(echo_db) + 14.0).abs() < 1.0, "{found}");
            assert_says(found, &format!("tx_delay_samples = {delay}\n"));
        }
    });
}

#[test]
fn calibration_says_when_it_hears_nothing_clips_or_is_stopped() {
    on_both(|personality| {
        let error = |echo_db: i32, stop: bool| {
            let settings = settings(personality, &format!("lockstep=1,echo_db={echo_db}"));
            calibrate(&settings, Arc::new(stop.into())).unwrap_err()
        };
        assert_says(error(-200, false), "hears nothing");
        assert_says(error(20, false), "clips");
        assert_says(error(-10, true), "stopped");
    });
}
