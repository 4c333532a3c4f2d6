//! `hoplab report` on logs that are cut, of different runs, or of stations that were restarted.

use serde_json::{Value, json};

use crate::support::{Lab, assert_sound, count, flowgraph, list};

const STATIONS: [&str; 3] = ["bs", "rs1", "ms"];

/// A lab with a relay and a flow each way.
fn lab() -> Lab {
    let lab = Lab::new();
    lab.write("both.toml", flowgraph("three-radios"));
    lab
}

fn run(lab: &Lab, options: &str, out: &str) -> Value {
    lab.json(&format!(
        "hoplab run both.toml --fidelity burst --set link.*.burst_error_rate=0.2 {options} --out {out}"
    ))
}

/// Makes the folder of a station that ran alone, with a run's manifest and these events.
fn write_part(lab: &Lab, run: &str, folder: &str, station: &str, events: &[Value]) {
    std::fs::create_dir_all(lab.path(folder)).unwrap();
    let mut manifest: Value =
        serde_json::from_slice(&lab.read(&format!("{run}/run.json"))).unwrap();
    manifest["stations"].as_array_mut().unwrap().retain(|it| it[0]["name"] == station);
    lab.write(&format!("{folder}/{station}.run.json"), manifest.to_string());
    let lines: String = events.iter().map(|event| format!("{event}\n")).collect();
    lab.write(&format!("{folder}/{station}.events.jsonl"), lines);
}

/// Puts each station of a run in the folder `RUN-STATION`.
fn scatter(lab: &Lab, run: &str) {
    for station in STATIONS {
        write_part(lab, run, &format!("{run}-{station}"), station, &lab.events(run, station));
    }
}

fn report(lab: &Lab, folders: &str, warning: &str) -> Value {
    let output = lab.run(&format!("hoplab report {folders} --out joined --force --json"));
    let (summary, page) =
        (output.json(), String::from_utf8(lab.read("joined/report.html")).unwrap());
    for said in [&output.stderr, &summary["warnings"].to_string(), &page] {
        assert!(said.contains(warning), "expected {warning:?}: {output:?}");
    }
    summary
}

fn delivered(summary: &Value) -> Vec<u64> {
    list(&summary["flows"]).iter().map(|flow| count(&flow["delivered"])).collect()
}

#[test]
fn a_cut_log_gives_the_figures_of_a_shorter_run() {
    let lab = lab();
    run(&lab, "--frames 400", "whole");
    let deliveries = ["ms", "bs"].map(|sink| lab.events_of("whole", sink, "deliver"));
    let delivered_before = |frame| {
        deliveries
            .each_ref()
            .map(|all| all.iter().filter(|it| count(&it["frame"]) < frame).count() as u64)
    };
    for station in STATIONS {
        let path = format!("whole/{station}.events.jsonl");
        let log = lab.read(&path);
        lab.write(&path, &log[..log.len() / 2]);
        let cut = report(&lab, "whole", &format!("{path} is cut"));
        assert_sound(&cut);
        assert!((150..300).contains(&count(&cut["frames"])) && cut["map_bytes"].is_null(), "{cut}");
        assert_eq!(delivered(&cut), delivered_before(count(&cut["frames"])), "{station}");

        let tail = log.split_inclusive(|&byte| byte == b'\n').skip(200).flatten();
        lab.write(&path, tail.copied().collect::<Vec<_>>());
        let headless = report(&lab, "whole", "lacks its first lines");
        assert_eq!(headless["flows"][0]["lost"].is_null(), station != "rs1");
        lab.write(&path, log);
    }
}

#[test]
fn logs_of_different_runs_are_refused() {
    let lab = lab();
    for (options, out) in [("--seed 1", "one"), ("--seed 2", "two")] {
        run(&lab, &format!("--frames 200 {options}"), out);
        scatter(&lab, out);
    }
    lab.run("hoplab report one-bs two-rs1 one-ms").assert_fails(2, "their seeds are 1 and 2");
    // On radios the seeds are alike, and only the events can tell.
    write_part(&lab, "one", "alike", "ms", &lab.events("two", "ms"));
    lab.run("hoplab report one-bs one-rs1 alike").assert_fails(2, "of different runs");
    write_part(&lab, "one", "relay", "rs1", &lab.events("two", "rs1"));
    report(&lab, "one-bs relay one-ms", "bursts that the log of");
    lab.run("hoplab report one-bs one-ms alike").assert_fails(2, "are logs of one station");

    for (station, started_s) in [("bs", 1000), ("rs1", 5000)] {
        let path = format!("one-{station}/{station}.run.json");
        let mut manifest: Value = serde_json::from_slice(&lab.read(&path)).unwrap();
        manifest["started_s"] = json!(started_s);
        lab.write(&path, manifest.to_string());
    }
    report(&lab, "one-bs one-rs1 one-ms", "the MR-BS was not running at that time");
}

#[test]
fn the_logs_of_a_restarted_client_are_joined() {
    let lab = lab();
    // An outage makes both clients search and enter again, as a restart would.
    let outage =
        "[[fault]]\nkind = 'map'\nfrom = 'bs'\nto = 'rs1'\nfirst_frame = 150\nlast_frame = 400\n";
    lab.write("both.toml", [lab.read("both.toml"), outage.into()].concat());
    let whole = run(&lab, "--frames 700", "whole");
    assert_sound(&whole);
    scatter(&lab, "whole");
    for (station, other) in [("ms", "rs1"), ("rs1", "ms")] {
        let events = lab.events("whole", station);
        let (before, after) =
            events.split_at(events.iter().rposition(|it| it["kind"] == "lock").unwrap());
        assert!(before.len() > 500 && after.len() > 500);
        let [first, second] = ["first", "second"].map(|part| format!("{part}-{station}"));
        write_part(&lab, "whole", &first, station, before);
        write_part(&lab, "whole", &second, station, after);
        let folders = format!("{second} whole-bs whole-{other} {first}");
        let joined = report(&lab, &folders, &format!("{station} was restarted"));
        assert_sound(&joined);
        assert_eq!(delivered(&joined), delivered(&whole));
        assert_eq!(list(&joined["stations"]).len(), 3);
    }
}

#[test]
fn the_parts_of_a_restarted_mr_bs_are_laid_end_to_end() {
    let lab = lab();
    let parts = [run(&lab, "--frames 300", "one"), run(&lab, "--frames 200 --seed 2", "two")];
    write_part(&lab, "one", "first", "bs", &lab.events("one", "bs"));
    write_part(&lab, "one", "second", "bs", &lab.events("two", "bs"));
    for station in ["rs1", "ms"] {
        let mut events = lab.events("one", station);
        events.retain(|event| event["kind"] != "stop");
        events.extend(lab.events("two", station));
        write_part(&lab, "one", "clients", station, &events);
    }
    let joined = report(&lab, "first second clients", "the MR-BS was started 2 times");
    assert_sound(&joined);
    let [one, two] = parts.each_ref().map(delivered);
    assert_eq!(delivered(&joined), [one[0] + two[0], one[1] + two[1]]);
    assert!(count(&joined["frames"]).abs_diff(500) <= 4, "{joined}");
    assert_eq!(delivered(&report(&lab, "first clients", "its later log is not here"))[1], one[1]);
}
