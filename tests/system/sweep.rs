//! `hoplab sweep`, its shards, and what others read of its results.

use std::fs;
use std::io::Write;
use std::time::Duration;

use rustix::process::Signal;

use crate::support::{Lab, Running, list, program, repository};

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
    lab.write("typo.csv", "My points\nlink.0.snr\n1");
    lab.write("value.csv", "link.0.snr_db\n1\n\nhigh");
    lab.write("wide.csv", "link.0.snr_db\n1,5");
    lab.write("twice.csv", "link.0.snr_db\n1\n1.0");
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
        ("--vary link.0.snr_db=0:2:10", "write 0:10:2"),
        ("--vary link.*.snr_db=1,2 --vary link.ms-rs1.snr_db=3,4", "overlap"),
        ("--points typo.csv", "typo.csv:2: unknown key `link.0.snr`; did you mean `snr_db`?"),
        ("--points value.csv", "value.csv:4: link.0.snr_db=high: `snr_db` must be a number"),
        ("--points wide.csv", "wide.csv:2: `5` is in column 2, which has no heading"),
        ("--points twice.csv", "twice.csv:3: this row repeats line 2"),
        ("--points value.csv --vary link.*.snr_db=1", "overlap"),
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

/// The cells of a column of a sweep's table, if none before it holds a comma.
fn column(lab: &Lab, out: &str, name: &str) -> Vec<String> {
    let rows = rows(lab, out);
    let place = rows[0].split(',').position(|heading| heading == name).unwrap();
    rows[1..].iter().map(|row| row.split(',').nth(place).unwrap().into()).collect()
}

fn text(lab: &Lab, name: &str) -> String {
    String::from_utf8(lab.read(name)).unwrap()
}

#[test]
fn a_sweep_grows_by_rows_and_values_without_doing_a_run_again() {
    let lab = Lab::new();
    let sweep = |options: &str| {
        lab.run(&format!("hoplab sweep demo --set flow.0.rate_bps=2e5 --points p.csv --fidelity burst --frames 1e2 {options}"))
    };
    lab.write("p.csv", "link.0.snr_db,link.1.burst_error_rate\n9,0.3\n15,\n");
    sweep("--vary harq.scheme=hop-code --out grown").text();
    let alone = lab.json("hoplab run demo --set flow.0.rate_bps=2e5 --set link.0.snr_db=9 --set link.1.burst_error_rate=0.3 --set harq.scheme=hop-code --fidelity burst --frames 100");
    assert_eq!(
        column(&lab, "grown", "bursts_used")[0],
        alone["flows"][0]["bursts_used"].to_string()
    );

    // A mark that no run would leave shows which runs are kept.
    lab.write(
        "grown/runs.jsonl",
        text(&lab, "grown/runs.jsonl").replace("\"frames\":100", "\"frames\":777"),
    );
    lab.write(
        "p.csv",
        "\u{FEFF}Link.0.SNR_dB;link.1.burst_error_rate\r\n12;0,1\r\n9;0,3\r\n15;\r\n",
    );
    for out in ["grown", "whole"] {
        sweep(&format!("--vary harq.scheme=end-to-end,hop-code --out {out}")).text();
    }
    assert_eq!(column(&lab, "grown", "frames"), ["100", "100", "100", "777", "100", "777"]);
    assert_eq!(
        text(&lab, "grown/results.csv").replace(",777,", ",100,"),
        text(&lab, "whole/results.csv")
    );
    sweep("--vary harq.scheme=hop-code --out grown").assert_fails(2, "is not among these");
    for change in ["harq.channels=8", "link.1.burst_error_rate=0.2"] {
        sweep(&format!("--vary harq.scheme=end-to-end,hop-code --set {change} --out grown"))
            .assert_fails(2, "its --set differs");
    }
}

#[test]
fn a_sweep_of_a_file_ends_as_a_run_does_and_keeps_its_warnings() {
    let (lab, options) = (Lab::new(), "demo --send data --fidelity burst");
    lab.write("data", [7; 20_000]);
    let swept = lab.run(&format!("hoplab sweep {options} --vary link.1.snr_db=-20,2,20 --out out"));
    let alone = lab.json(&format!("hoplab run {options} --set link.1.snr_db=20"));
    assert_eq!(column(&lab, "out", "frames")[2], alone["frames"].to_string());
    let goodputs: Vec<f64> =
        column(&lab, "out", "goodput_bps").iter().map(|it| it.parse().unwrap()).collect();
    assert!(goodputs[0] == 0.0 && goodputs[1] < goodputs[2], "{goodputs:?} {}", swept.text());
    for said in [&swept.stderr, &rows(&lab, "out")[1], &text(&lab, "out/report.html")] {
        assert!(said.contains("ms never entered the network"), "{said}");
    }
    assert_eq!(column(&lab, "out", "warnings")[2], "");
    let plot = text(&lab, "out/loss.svg");
    assert!(
        ["SNR of link 1 (dB)", "2 hops", "95 % upper bound"].iter().all(|it| plot.contains(it)),
        "{plot}"
    );

    let padded = lab.run(&format!(
        "hoplab sweep {options} --vary station.ms.clock_ppm=1,2 --frames 999 --out long"
    ));
    for warning in ["its goodput counts idle time", "varying it changes nothing"] {
        assert!(padded.stderr.contains(warning), "{padded:?}");
    }
}

#[test]
fn a_curve_is_plotted_once() {
    let (lab, line) =
        (Lab::new(), "hoplab curve --code ack --snr -8,-6,-4 --blocks 500 --plot ack.svg");
    lab.run(line).text();
    assert_eq!(String::from_utf8(lab.read("ack.svg")).unwrap().matches("<circle").count(), 3);
    lab.run(line).assert_fails(2, "--force");
}

#[test]
fn a_sweeps_tables_hold_each_runs_rows_however_it_was_done() {
    let lab = Lab::new();
    let common = "three-hops --set flow.0.traffic=poisson --set flow.0.rate_bps=4e4 --set flow.0.deadline_ms=40 --fidelity burst --frames 400 --warmup 150";
    let sweep = |rates: &str, options: &str| {
        lab.run(&format!(
            "hoplab sweep {common} --vary link.*.burst_error_rate={rates} --seeds 2 {options}"
        ))
    };
    let all = "--keep sdus,bursts";
    sweep("0,0.1,0.2", &format!("{all} --out whole")).text();
    let alone = lab.json(&format!(
        "hoplab run {common} --set link.*.burst_error_rate=0.2 --seed 2 {all} --out alone"
    ));
    let sdus = &alone["flows"][0]["sdus"];
    assert_eq!(column(&lab, "whole", "sdus_on_time")[5], sdus["on_time"].to_string());
    assert_eq!(
        column(&lab, "whole", "delay_p99_ms")[5],
        format!("{:.3}", sdus["delay_ms"]["p99"].as_f64().unwrap())
    );

    sweep("0.2", "--keep sdus --out grown").text();
    sweep("0.2,0.1", &format!("{all} --out grown")).text();
    sweep("0,0.1,0.2", &format!("{all} --out grown")).text();
    assert_eq!(text(&lab, "grown/runs.jsonl").lines().count(), 6);
    sweep("0,0.1,0.2", "--out grown").assert_fails(2, "it has --keep sdus,bursts");
    for shard in [1, 2] {
        sweep("0,0.1,0.2", &format!("{all},events --shard {shard}/2 --out shard{shard}")).text();
    }
    lab.run("hoplab report shard2 shard1 --out merged").text();
    for table in ["sdus.csv", "bursts.csv"] {
        let (whole, own) =
            (text(&lab, &format!("whole/{table}")), text(&lab, &format!("alone/{table}")));
        let (headings, rows) = own.split_once('\n').unwrap();
        let last: String = rows.lines().map(|row| format!("0.2,2,{row}\n")).collect();
        assert!(last.len() > 500 && whole.ends_with(&last), "{table}");
        assert!(whole.starts_with(&format!("link.*.burst_error_rate,seed,{headings}\n")));
        assert!(
            ["grown", "merged"].iter().all(|out| text(&lab, &format!("{out}/{table}")) == whole),
            "{table}"
        );
    }
    assert!(text(&lab, "merged/delay-tail.svg") == text(&lab, "whole/delay-tail.svg"));

    let logs: Vec<_> =
        fs::read_dir(lab.path("shard1/each-run")).unwrap().map(|it| it.unwrap().path()).collect();
    assert!(
        logs.len() == 3
            && logs
                .iter()
                .all(|it| it.join("ms.events.jsonl").exists() && !it.join("ms.pcapng").exists())
    );
    fs::remove_file(lab.path("shard1/sdus.csv")).unwrap();
    assert!(
        lab.run("hoplab report shard1 shard2 --out holes")
            .stderr
            .contains("sdus.csv lacks the rows of 3 runs")
    );
}

#[test]
fn a_sweep_does_not_go_on_with_a_trace_that_has_changed() {
    let lab = Lab::new();
    let sweep = "hoplab sweep single-hop --fidelity burst --frames 60 --vary link.0.snr_db=20 --out out \
                 --set flow.0.traffic=trace --set flow.0.file=trace.csv --seeds";
    lab.write("trace.csv", "0.2,100\n");
    lab.run(&format!("{sweep} 1")).text();
    lab.run(&format!("{sweep} 2")).text();
    lab.write("trace.csv", "0.2,200\n");
    lab.run(&format!("{sweep} 3")).assert_fails(2, "trace.csv has changed since");
}

#[test]
fn a_slurm_array_may_have_a_step_and_a_task_may_be_submitted_again_alone() {
    let (lab, sweep) =
        (Lab::new(), "three-hops --fidelity burst --frames 200 --vary harq.channels=2:8");
    // Slurm tells a task of its array only through these variables.
    let submit = |task: u32, [first, last, count]: [u32; 3]| {
        let mut script = std::process::Command::new(repository("tools/sweep.sbatch"));
        script.arg("out").args(sweep.split(' ')).current_dir(lab.path(""));
        for (name, value) in [("ID", task), ("MIN", first), ("MAX", last), ("COUNT", count)] {
            script.env(format!("SLURM_ARRAY_TASK_{name}"), value.to_string());
        }
        script.env("HOPLAB", program("hoplab"));
        Running::start(script).wait()
    };
    submit(0, [0, 20, 3]).text();
    submit(20, [0, 20, 3]).text();
    submit(10, [10, 10, 1]).text();
    submit(15, [15, 15, 1]).assert_fails(2, "0-20:10");
    lab.run("hoplab report out/shard-1 out/shard-2 out/shard-3 --out out").text();
    lab.run(&format!("hoplab sweep {sweep} --out whole")).text();
    assert_eq!(text(&lab, "out/results.csv"), text(&lab, "whole/results.csv"));
}
