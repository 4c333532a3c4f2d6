//! Network entry, ranging and link adaptation, over IQ.

use rustix::process::Signal;

use crate::support::{Lab, NARROW, Running, assert_sound, count, flowgraph, list};

/// The virtual radio slowed down, where stations come and go as they do on real ones.
const SLOW_RADIO: &str = "--radio driver=hoplab,air=air,speed=0.25 --set phy.lead_us=10000";

#[test]
fn entry_takes_at_most_40_frames_a_hop() {
    let lab = Lab::new();
    lab.json("hoplab run five-hops --frames 204 --out out");
    let entered: Vec<_> =
        lab.events_of("out", "bs", "enter").iter().map(|event| count(&event["frame"])).collect();
    assert!(
        entered.len() == 5 && (1..).zip(&entered).all(|(hops, &frame)| frame <= 40 * hops),
        "{entered:?}"
    );
}

#[test]
fn two_mobiles_enter_at_once() {
    let lab = Lab::new();
    let second = "[[station]]\nname = 'ms2'\nrole = 'ms'\nparent = 'bs'\n[[link]]\nbetween = ['bs', 'ms2']\nsnr_db = 8\ndistance_m = 4000";
    lab.write("two.toml", format!("{}\n{second}", flowgraph("single-hop")));
    lab.json("hoplab run two.toml --frames 42 --out out");
    let [first, second] =
        ["ms", "ms2"].map(|mobile| count(&lab.events_of("out", mobile, "range")[0]["frame"]));
    assert_eq!((first, lab.events_of("out", "bs", "enter").len()), (second, 2));
}

#[test]
fn three_rough_hops_carry_traffic_both_ways() {
    for mcs in ["qpsk-1/2", "auto"] {
        let lab = Lab::new();
        let summary = lab
            .json(&format!("hoplab run pedestrian --set flow.*.mcs={mcs} --frames 600 --out out"));
        assert_sound(&summary);
        for flow in list(&summary["flows"]) {
            assert!(
                count(&flow["delivered"]) > 400
                    && 50 * count(&flow["lost"]) < count(&flow["offered"]),
                "{flow}"
            );
        }
        for station in ["rs1", "rs2", "ms"] {
            // 3 km there and back is 224 samples. A fade may hide the first path for a moment.
            let corrections = lab.events_of("out", station, "correct");
            let is_near =
                |event: &serde_json::Value| count(&event["advance_samples"]).abs_diff(224) < 32;
            assert!(corrections.len() >= 2 && corrections.iter().all(is_near), "{corrections:?}");
        }
        let is_fast = |event: &serde_json::Value| event["mcs"] == "64qam-1/2";
        assert_eq!(lab.events_of("out", "rs1", "send").iter().any(is_fast), mcs == "auto");
    }
}

#[test]
fn a_loud_mobile_is_turned_down() {
    let lab = Lab::new();
    lab.json(&format!(
        "hoplab run single-hop {NARROW} --set link.0.snr_db=50 --frames 300 --out out"
    ));
    let gain_db =
        lab.events_of("out", "ms", "correct").last().unwrap()["gain_db"].as_f64().unwrap();
    assert!((-16.0..-8.0).contains(&gain_db), "{gain_db}");
}

#[test]
fn stations_find_each_other_in_any_order_and_come_back_after_a_restart() {
    let lab = Lab::new();
    let options = "--set link.*.snr_db=25 --set flow.0.burst_bytes=60 --set flow.0.rate_bps=2e4";
    let start = |role: &str, out: &str| {
        lab.start(&format!("{role} demo {NARROW} {SLOW_RADIO} {options} --out {out} --json"))
    };
    let delivers = |mobile: &mut Running, out: &str| {
        let so_far = lab.events_of(out, "ms", "deliver").len();
        // More than can have been on their way.
        lab.await_events(mobile, out, "ms", "deliver", so_far + 20);
    };
    let mut mobile = start("ms", "ms1");
    let mut base = start("bs", "bs");
    std::thread::sleep(std::time::Duration::from_secs(2));
    let relay = start("rs", "rs1");
    delivers(&mut mobile, "ms1");

    relay.signal(Signal::KILL);
    let relay = start("rs", "rs2");
    lab.await_events(&mut base, "rs2", "rs1", "enter", 1);
    delivers(&mut mobile, "ms1");

    assert_eq!(mobile.signal(Signal::INT).json()["interrupted"], true);
    let mut mobile = start("ms", "ms2");
    delivers(&mut mobile, "ms2");

    mobile.signal(Signal::KILL);
    relay.signal(Signal::INT).json();
    let (mut mobile, _relay) = (start("ms", "ms3"), start("rs", "rs3"));
    delivers(&mut mobile, "ms3");
    // The flow goes on where it was.
    let sn = |out: &str| {
        lab.events_of(out, "ms", "deliver")
            .iter()
            .map(|event| count(&event["sn"]))
            .collect::<Vec<_>>()
    };
    assert!([sn("ms1"), sn("ms2"), sn("ms3")].concat().is_sorted_by(|a, b| a < b));
    base.assert_alive();
}

#[test]
fn a_mobile_finds_its_parent_beside_a_cell_that_is_15_db_louder() {
    let lab = Lab::new();
    lab.write("loud.toml", format!("{}\n[[link]]\nbetween = ['bs', 'ms']", flowgraph("demo")));
    let options =
        "--set link.*.snr_db=20 --set link.bs-ms.snr_db=35 --set flow.0.burst_bytes=60 --frames 80";
    for fft in [512, 1024] {
        let summary = lab.json(&format!("hoplab run loud.toml --set phy.fft={fft} {options}"));
        assert!(count(&summary["flows"][0]["delivered"]) > 0, "{summary}");
    }
}

#[test]
fn a_station_that_never_enters_is_named_even_if_no_file_waits_for_it() {
    let lab = Lab::new();
    let deaf = "[[station]]\nname = 'deaf'\nrole = 'ms'\nparent = 'bs'\n[[link]]\nbetween = ['bs', 'deaf']\nsnr_db = -30";
    lab.write("deaf.toml", format!("{}\n{deaf}", flowgraph("single-hop")));
    lab.write("partial", "a file's name is its own");
    let reason = "deaf never entered the network: deaf never found the preamble of bs";
    lab.run(&format!("hoplab run deaf.toml {NARROW} --send partial --out out"))
        .assert_fails(1, reason);
    assert_eq!(lab.read("out/received/partial"), lab.read("partial"));
    lab.run(&format!("hoplab run deaf.toml {NARROW} --frames 40")).assert_fails(0, reason);
}
