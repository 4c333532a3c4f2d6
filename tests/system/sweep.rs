//! `hoplab sweep`, its shards, and what others read of its results.

use std::fs;
use std::io::Write;
use std::time::Duration;

use rustix::process::Signal;

use crate::support::{Lab, Running, list};

const SWEEP: &str = "hoplab sweep three-hops --vary harq.scheme=end-to-end,hop-code --vary link.*.burst_error_rate=0.1:0.4:0.1 --fidelity burst --frames 1000";

fn rows(lab: &Lab, out: &str) -> Vec<String> {
    String::from_utf8(lab.read(&format!("{out}/results.csv")))
        .unwrap()
        .lines()
        .map(String::from)
        .collect()
}

fn journal(lab: &Lab) -> String {
    fs::read_to_string(lab.path("cut/runs.jsonl")).unwrap_or_default()
}

/// Starts a sweep, and lets it do so many runs in all.
fn until(lab: &Lab, runs: usize) -> Running {
    let mut running = lab.start(&format!("{SWEEP} --seeds 3 --jobs 1 --out cut"));
    while journal(lab).lines().count() < runs {
        running.assert_alive();
        std::thread::sleep(Duration::from_millis(5));
    }
    running
}

#[test]
fn shards_and_a_sweep_that_was_killed_give_the_rows_of_one_in_a_piece() {
    let lab = Lab::new();
    lab.run(&format!("{SWEEP} --seeds 3 --out whole")).text();
    let whole = rows(&lab, "whole");
    assert_eq!(whole.len(), 1 + 2 * 4 * 3);
    let alone = &lab.json("hoplab run three-hops --set harq.scheme=hop-code --set link.*.burst_error_rate=0.4 --fidelity burst --frames 1000 --seed 3")["flows"][0];
    assert!(whole[24].starts_with(&format!(
        "hop-code,0.4,3,bs,ms,1000,{},{},{},",
        alone["offered"], alone["delivered"], alone["lost"]
    )));

    for shard in [1, 2] {
        lab.run(&format!("{SWEEP} --seeds 3 --shard {shard}/2 --out shard{shard}")).text();
        assert_eq!(rows(&lab, &format!("shard{shard}")).len(), 1 + 12);
    }
    lab.run("hoplab report shard2 shard1 --out merged").text();
    assert_eq!(rows(&lab, "merged"), whole);
    assert!(lab.read("merged/loss.svg") == lab.read("whole/loss.svg"));

    until(&lab, 2).signal(Signal::KILL);
    let before = journal(&lab);
    fs::File::options()
        .append(true)
        .open(lab.path("cut/runs.jsonl"))
        .unwrap()
        .write_all(b"{\"point\":")
        .unwrap();
    until(&lab, before.lines().count() + 2).signal(Signal::INT);
    lab.run(&format!("{SWEEP} --seeds 3 --out cut")).text();
    assert_eq!(rows(&lab, "cut"), whole);
    assert!(journal(&lab).starts_with(&before) && journal(&lab).lines().count() == 24);

    let seen = lab.browse("merged/report.html");
    assert!(
        seen["text"].as_str().unwrap().contains("24 runs over")
            && list(&seen["headings"]).len() == 3
    );
    lab.run(&format!("{SWEEP} --seeds 2 --out whole")).assert_fails(2, "holds another sweep");
    lab.run(&format!("{SWEEP} --seeds 3 --shard 2/2 --out shard1"))
        .assert_fails(2, "or another shard");
    assert!(lab.run(&format!("{SWEEP} --seeds 4 --out whole")).text().starts_with("32 runs"));

    lab.json("hoplab run --frames 60 --record --out run");
    let printed =
        lab.python("docs/example.py", &["run/rs1.h5", "merged/results.csv", "example.png"]);
    let column = whole[0].split(',').position(|name| name == "goodput_bps").unwrap();
    let first: f64 = whole[1..4]
        .iter()
        .map(|row| row.split(',').nth(column).unwrap().parse::<f64>().unwrap())
        .sum();
    assert!(printed.text().starts_with(&format!("end-to-end {:.1} ", first / 3e3)), "{printed:?}");
    assert!(lab.read("example.png").starts_with(b"\x89PNG"));
}

#[test]
fn users_text_stays_text_in_the_table_the_plots_and_the_page() {
    let (lab, names) = (Lab::new(), ["=1+1", "<img src=x onerror=alert(1)>.bin"]);
    names.iter().for_each(|name| lab.write(name, [1; 500]));
    let mut command =
        lab.command("hoplab sweep demo --vary station.ms.clock_ppm=-3 --frames 60 --out out");
    assert!(
        command
            .arg("--vary")
            .arg(format!("flow.0.file={}", names.join(",")))
            .output()
            .unwrap()
            .status
            .success()
    );
    let rows = rows(&lab, "out");
    assert!(
        rows[1].starts_with("-3,'=1+1,1,bs,ms,")
            && rows[2].starts_with(&format!("-3,{},1,", names[1])),
        "{rows:?}"
    );
    assert!(lab.browse("out/report.html")["text"].as_str().unwrap().contains(names[1]));
    assert!(String::from_utf8(lab.read("out/goodput.svg")).unwrap().contains("&lt;img src=x"));
}

#[test]
fn a_sweep_that_cannot_run_is_refused_before_anything_is_written() {
    let lab = Lab::new();
    for (options, message) in [
        (
            "--vary harq.scheme=hop-code,multicast",
            "at harq.scheme=multicast: --vary harq.scheme=multicast",
        ),
        ("--vary harq.sceme=hop-code", "`scheme`"),
        (
            "--vary link.0.snr_db=0:99 --vary link.1.snr_db=0:99 --seeds 101",
            "limit of 1000000 runs",
        ),
        ("--vary link.0.snr_db=5:1:1", "do not lead from 5 to 1"),
        ("--vary link.0.snr_db=1 --shard 3/2", "K from 1 to N"),
    ] {
        lab.run(&format!("hoplab sweep demo {options} --out out")).assert_fails(2, message);
    }
    assert!(!lab.path("out").exists());
    let skipped = lab.run("hoplab sweep demo --vary harq.scheme=multicast,hop-code --skip-refused --fidelity burst --frames 50 --out out");
    assert!(
        skipped.text().starts_with("1 runs")
            && skipped.stderr.contains("left out at harq.scheme=multicast")
    );
}

#[test]
fn a_curve_is_plotted_once() {
    let (lab, line) =
        (Lab::new(), "hoplab curve --code ack --snr -8,-6,-4 --blocks 500 --plot ack.svg");
    lab.run(line).text();
    assert_eq!(String::from_utf8(lab.read("ack.svg")).unwrap().matches("<circle").count(), 3);
    lab.run(line).assert_fails(2, "--force");
}
