//! Files across the network.

use crate::support::{Lab, NARROW, Running, assert_sound, count, flowgraph, list};

fn noise(bytes: usize) -> Vec<u8> {
    (0..bytes as u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 13) as u8).collect()
}

#[test]
fn the_demonstration_delivers_its_picture_with_repairs_on_both_hops() {
    let lab = Lab::new();
    let output = lab.run("hoplab run");
    assert!(
        output.text().contains("hop 2 failed")
            && output.text().contains("identical to the original"),
        "{output:?}"
    );
    assert!(lab.read("runs/demo-1/received/test-card.bmp") == hoplab_station::test_card());

    let summary = serde_json::from_slice(&lab.read("runs/demo-1/summary.json")).unwrap();
    assert_sound(&summary);
    let (flow, hops) = (&summary["flows"][0], list(&summary["hops"]));
    assert_eq!((hops.len(), &flow["delivered"]), (2, &flow["offered"]));
    for hop in hops {
        assert!(count(&hop["failed"]) >= 10, "{hop}");
        // Each hop repeats its own failures, and hardly ever the other's.
        assert!(
            count(&hop["bursts"]) - count(&hop["failed"]) <= count(&flow["offered"]) + 3,
            "{summary}"
        );
    }
    // Against the MR-BS's carrier, the clocks are 3 ppm high and 4.5 ppm low.
    for (station, ppm) in [("rs1", 3.0), ("ms", -4.5)] {
        let lock = &lab.events_of("runs/demo-1", station, "lock")[0];
        assert!((lock["cfo_hz"].as_f64().unwrap() + ppm * 2450.0).abs() < 200.0, "{lock}");
    }
}

#[test]
fn nothing_crosses_a_link_of_minus_30_db() {
    let lab = Lab::new();
    let output = lab.run("hoplab run --set link.1.snr_db=-30 --out out --json");
    output.assert_fails(1, "ms never entered the network: ms never found the preamble of rs1");
    let summary: serde_json::Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(summary["flows"][0]["delivered"], 0);
    assert!(!lab.path("out/received").exists());
}

#[test]
fn any_file_can_be_sent() {
    for (name, bytes) in [("empty", 0), ("-été $(x) \"2\".tar.gz", 30_001)] {
        let lab = Lab::new();
        lab.write(name, noise(bytes));
        let mut command = lab.command("hoplab run --out out --json");
        command.arg(format!("--send={name}"));
        assert_eq!(Running::start(command).wait().json()["flows"][0]["file"]["identical"], true);
        assert!(lab.read(&format!("out/received/{name}")) == noise(bytes));
    }
}

#[test]
fn files_cross_a_tree_both_ways_at_once() {
    let lab = Lab::new();
    lab.write("data", noise(20_000));
    let summary =
        lab.json("hoplab run tree --set flow.*.file=data --set harq.max_transmissions=8 --out out");
    assert_sound(&summary);
    for flow in list(&summary["flows"]) {
        let [from, to] = ["from", "to"].map(|end| flow[end].as_str().unwrap());
        assert!(lab.read(&format!("out/received/{from}-{to}/data")) == noise(20_000), "{flow}");
        assert_eq!(flow["in_flight"], 0);
    }
}

#[test]
fn five_hops_carry_a_file_under_each_scheme_and_code() {
    for options in ["--set harq.scheme=hop-code", "--set harq.scheme=end-to-end --set phy.code=cc"]
    {
        let lab = Lab::new();
        lab.write("data", noise(5_000));
        assert_sound(&lab.json(&format!(
            "hoplab run five-hops --send data --set harq.max_transmissions=12 --out out {options}"
        )));
        assert!(lab.read("out/received/data") == noise(5_000));
    }
}

#[test]
fn a_file_with_holes_is_kept_as_partial() {
    let lab = Lab::new();
    lab.write("data", noise(10_000));
    let fault = "[[fault]]\nkind = 'burst'\nfrom = 'rs1'\nto = 'ms'\nnth = 20";
    lab.write("lossy.toml", format!("{}\n{fault}", flowgraph("demo")));
    let options =
        "--set harq.max_transmissions=1 --set link.*.snr_db=25 --set flow.0.burst_bytes=120";
    let output =
        lab.run(&format!("hoplab run lossy.toml {NARROW} {options} --send data --out out"));
    assert!(output.text().contains("data.partial (incomplete"), "{output:?}");
    assert!(!lab.path("out/received/data").exists());

    let partial = lab.read("out/received/data.partial");
    let chunks = partial
        .chunks(1024)
        .zip(noise(10_000).chunks(1024).map(<[u8]>::to_vec).collect::<Vec<_>>());
    let holes: Vec<_> = chunks.filter(|(ours, original)| ours != original).collect();
    assert!(partial.len() == 10_000 && (1..=2).contains(&holes.len()));
    assert!(holes.iter().all(|(hole, _)| hole.iter().all(|&byte| byte == 0)));
}
