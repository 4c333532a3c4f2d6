//! Traffic, ARQ and the accounts of SDUs, against queueing theory and against what was put in.

use serde_json::Value;

use crate::support::{Lab, NARROW, assert_sound, count, list};

const BURST: &str = "--fidelity burst";

/// A flowgraph of one chain from `bs` to `ms`, with these flows.
fn chain(lab: &Lab, hops: usize, flows: &[&str]) {
    let names: Vec<_> = (0..=hops)
        .map(|at| match at {
            0 => "bs".into(),
            _ if at == hops => "ms".into(),
            _ => format!("rs{at}"),
        })
        .collect();
    let mut text = "[[station]]\nname = 'bs'\nrole = 'bs'\n".to_owned();
    for (parent, name) in names.iter().zip(&names[1..]) {
        text += &format!(
            "[[station]]\nname = '{name}'\nrole = '{}'\nparent = '{parent}'\n",
            &name[..2]
        );
        text += &format!("[[link]]\nbetween = ['{parent}', '{name}']\nsnr_db = 30\n");
    }
    for flow in flows {
        let (ends, keys) = flow.split_once(": ").unwrap_or((flow, ""));
        let [from, to] = if ends == "up" { ["ms", "bs"] } else { ["bs", "ms"] };
        text += &format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\n{}\n", keys.replace("; ", "\n"));
    }
    lab.write("chain.toml", text);
}

fn run(lab: &Lab, options: &str) -> Value {
    let summary = lab.json(&format!("hoplab run chain.toml {options}"));
    assert_sound(&summary);
    summary
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value / expected - 1.0).abs() < share, "{value}, not {expected}");
}

fn has_warning(summary: &Value, text: &str) -> bool {
    list(&summary["warnings"]).iter().any(|warning| warning.as_str().unwrap().contains(text))
}

/// One packet of 1,484 bytes fits a frame, and two do not.
const ONE_A_FRAME: &str = "down: burst_bytes = 1500; traffic = 'poisson'; start_s = 1";

#[test]
fn the_wait_of_poisson_arrivals_is_that_of_a_slotted_queue() {
    let lab = Lab::new();
    chain(&lab, 1, &[ONE_A_FRAME]);
    for load in [0.2, 0.5, 0.8] {
        let rate =
            format!("--set flow.0.rate_bps={} --set phy.lead_us=1000", load * 200.0 * 8.0 * 1484.0);
        let sdus = &run(&lab, &format!("{BURST} --frames 150000 {rate}"))["flows"][0]["sdus"];
        // Half a frame until the next slot, the M/D/1 queue (Bertsekas and Gallager, 3.5.1), and the lead.
        assert_near(number(&sdus["queue_ms"]), 2.5 + 5.0 * load / (2.0 * (1.0 - load)) + 1.0, 0.04);
        let parts: f64 =
            ["queue_ms", "air_ms", "reorder_ms"].iter().map(|part| number(&sdus[part])).sum();
        assert_near(parts, number(&sdus["delay_ms"]["mean"]), 1e-9);
    }
}

#[test]
fn delay_obeys_littles_law_both_ways_over_a_relay_that_repairs() {
    let lab = Lab::new();
    let keys = "traffic = 'poisson'; rate_bps = 150000; sdu_bytes = [40, 300]; start_s = 1; stop_s = 29; arq = 'end-to-end'";
    chain(&lab, 2, &[&format!("down: {keys}"), &format!("up: {keys}")]);
    let summary =
        run(&lab, &format!("{BURST} --frames 6200 --set link.*.burst_error_rate=0.2 --out out"));
    for (flow, [source, sink]) in [["bs", "ms"], ["ms", "bs"]].into_iter().enumerate() {
        let times = |station, kind, key| -> Vec<_> {
            lab.events_of("out", station, kind).iter().map(|it| count(&it[key])).collect()
        };
        let (arrivals, departures) =
            (times(source, "sdu-send", "arrived_us"), times(sink, "sdu-deliver", "time_us"));
        // The number in the system, counted at many instants and without telling the SDUs apart.
        let instants = (1_000_000..31_000_000).step_by(997);
        let inside = |now| {
            arrivals.partition_point(|&it| it <= now) - departures.partition_point(|&it| it <= now)
        };
        let mean_inside =
            instants.clone().map(inside).sum::<usize>() as f64 / instants.count() as f64;
        let sdus = &summary["flows"][flow]["sdus"];
        assert!(
            sdus["arrived"] == sdus["delivered"] && number(&sdus["reorder_ms"]) > 1.0,
            "{sdus}"
        );
        assert_near(number(&sdus["arrived"]), 28.0 * 150_000.0 / (8.0 * 170.0), 0.06);
        assert_near(
            mean_inside,
            number(&sdus["arrived"]) / 30.0 * number(&sdus["delay_ms"]["mean"]) / 1e3,
            0.005,
        );
    }
}

#[test]
fn an_outage_shows_in_the_delay_and_an_overload_in_the_drops() {
    let (lab, options) = (Lab::new(), format!("{BURST} --frames 1000 --set harq.scheme=hop-code"));
    let fault = |kind, from, to| {
        format!(
            "; [[fault]]; kind = '{kind}'; from = '{from}'; to = '{to}'; first_frame = 400; last_frame = 799"
        )
    };
    let outage = ["burst", "map", "preamble"].map(|kind| fault(kind, "rs1", "ms")).concat()
        + &fault("feedback", "ms", "rs1");
    chain(
        &lab,
        2,
        &[&format!("down: mcs = '16qam-1/2'; burst_bytes = 60; rate_bps = 64000{outage}")],
    );
    let flow = &run(&lab, &options)["flows"][0];
    assert!(
        number(&flow["sdus"]["delay_ms"]["p99"]) > 1900.0
            && number(&flow["latency_ms"]["p99"]) < 10.0,
        "{flow}"
    );
    chain(&lab, 2, &["down: mcs = 'qpsk-1/2'; rate_bps = 2800000"]);
    let summary = run(&lab, &options);
    let sdus = &summary["flows"][0]["sdus"];
    assert!(
        4 * count(&sdus["dropped"]) > count(&sdus["arrived"])
            && has_warning(&summary, "full queue"),
        "{summary}"
    );
}

#[test]
fn every_sdu_of_an_overloaded_and_lossy_flow_has_a_fate() {
    let lab = Lab::new();
    let keys =
        "burst_bytes = 120; traffic = 'poisson'; rate_bps = 800000; sdu_bytes = [20, 250, 1500]";
    chain(&lab, 3, &[&format!("down: {keys}"), &format!("up: {keys}")]);
    for sets in [
        "scheme=hop-code",
        "scheme=hop-by-hop",
        "reorder_ms=0",
        "scheme=hop-by-hop --set harq.reorder_ms=0",
    ] {
        let lossy = "--set link.*.burst_error_rate=0.15 --set harq.max_transmissions=2";
        let summary = run(
            &lab,
            &format!("{BURST} --frames 1500 {lossy} --set harq.{sets} --out out --force"),
        );
        for (flow, [source, sink]) in
            list(&summary["flows"]).iter().zip([["bs", "ms"], ["ms", "bs"]])
        {
            let sdus = &flow["sdus"];
            let last = ["sdu-drop", "sdu-wait"]
                .iter()
                .flat_map(|kind| lab.events_of("out", source, kind))
                .map(|it| count(&it["seq"]))
                .max();
            assert_eq!(Some(count(&sdus["arrived"]) - 1), last, "{sets}: {flow}");
            assert_eq!(sdus["delivered"], lab.events_of("out", sink, "sdu-deliver").len());
            assert!(
                ["dropped", "lost", "in_flight"].iter().all(|fate| count(&sdus[fate]) > 0),
                "{sets}: {flow}"
            );
            assert_eq!(sdus["reorder_ms"] == 0.0, sets.contains("reorder_ms=0"), "{sets}: {flow}");
        }
    }
}

#[test]
fn a_sink_waits_no_longer_than_it_is_told_nor_for_what_it_knows_is_gone() {
    let lab = Lab::new();
    let keys = "burst_bytes = 120; rate_bps = 100000; start_s = 1";
    chain(&lab, 2, &[&format!("down: {keys}"), &format!("up: {keys}")]);
    let longest = |options: &str| {
        let summary = run(
            &lab,
            &format!(
                "{BURST} --frames 3000 --set link.*.burst_error_rate=0.3 --out out --force {options}"
            ),
        );
        assert!(list(&summary["flows"]).iter().all(|flow| count(&flow["sdus"]["lost"]) > 10));
        ["ms", "bs"].map(|sink| {
            let waits = lab
                .events_of("out", sink, "sdu-deliver")
                .into_iter()
                .map(|it| count(&it["time_us"]) - count(&it["decoded_us"]));
            waits.max().unwrap() / 1000
        })
    };
    let told = longest("--set harq.reorder_ms=20");
    assert!(told.iter().all(|wait_ms| (15..=20).contains(wait_ms)), "{told:?}");
    let knowing = longest("--set harq.reorder_ms=5000 --set harq.max_transmissions=2");
    assert!(knowing.iter().all(|&wait_ms| wait_ms < 250), "{knowing:?}");
}

#[test]
fn voice_with_priority_keeps_its_deadline_beside_a_full_flow() {
    let lab = Lab::new();
    let voice =
        "down: name = 'voice'; traffic = 'voip'; deadline_ms = 30; start_s = 1; priority = 1";
    chain(&lab, 2, &["down: name = 'bulk'", voice]);
    for sets in [
        "scheme=hop-code",
        "scheme=end-to-end",
        "scheme=compact-report",
        "scheme=hop-by-hop",
        "policy=deadline --set flow.voice.priority=0",
    ] {
        let summary = run(&lab, &format!("{BURST} --frames 6000 --set harq.{sets}"));
        let [bulk, voice] = list(&summary["flows"]) else { panic!() };
        assert!(voice["name"] == "voice" && count(&voice["sdus"]["arrived"]) > 400, "{voice}");
        assert!(
            100 * count(&voice["sdus"]["on_time"]) >= 99 * count(&voice["sdus"]["arrived"]),
            "{sets}: {voice}"
        );
        assert!(
            number(&voice["mos"]) > 4.0 && number(&bulk["goodput_bps"]) > 8e5,
            "{sets}: {summary}"
        );
    }
}

#[test]
fn a_trace_arrives_as_it_is_listed_however_it_was_saved() {
    let lab = Lab::new();
    chain(&lab, 1, &["up: traffic = 'trace'; file = 'trace.csv'; start_s = 1"]);
    let utf16 = "\u{feff}My trace\r\nBytes;TIME (s)\r\n100;0,25\r\n3000;0,25\r\n1;1,5\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes);
    for text in [b"0.25,100\n0.25,3000\n1.5,1".to_vec(), utf16.collect()] {
        lab.write("trace.csv", text);
        let summary = run(&lab, &format!("{BURST} --frames 600 --out out --force"));
        let sent: Vec<_> = lab
            .events_of("out", "ms", "sdu-send")
            .iter()
            .map(|it| (count(&it["arrived_us"]), count(&it["bytes"])))
            .collect();
        assert_eq!(sent, [(1_250_000, 100), (1_250_000, 3000), (2_500_000, 1)]);
        assert_eq!(summary["flows"][0]["sdus"]["delivered"], 3);
    }
    for (text, message) in [
        ("time_s,bytes\n1,10\n0.5,10\n", "trace.csv:3: the time 0.5 is before"),
        ("time_s,bytes\n1,0\n", "trace.csv:2: the size must be"),
        ("time_s,bytes\n1766000000,9\n", "trace.csv:2: the time must be"),
        ("when,bytes\n", "trace.csv:1: no column is headed `time_s`"),
        ("", "lists no SDU"),
    ] {
        lab.write("trace.csv", text);
        lab.run("hoplab run chain.toml").assert_fails(2, message);
    }
}

#[test]
fn a_full_flow_keeps_to_its_start_and_stop() {
    let lab = Lab::new();
    chain(&lab, 1, &["down: burst_bytes = 60; start_s = 1; stop_s = 2"]);
    let sdus = &run(&lab, &format!("{BURST} --frames 600 --out out"))["flows"][0]["sdus"];
    let sent = lab.events_of("out", "bs", "sdu-send");
    assert_eq!(
        [&sent[0], &sent[sent.len() - 1]].map(|it| count(&it["sent_us"])),
        [1_005_000, 2_000_000]
    );
    assert_eq!(sdus["delivered"], sdus["arrived"]);
}

#[test]
fn a_download_waits_for_the_last_and_is_never_dropped() {
    let lab = Lab::new();
    chain(
        &lab,
        1,
        &[
            "down: name = 'web'; traffic = 'web'; off_s = 0.5; mcs = '16qam-3/4'",
            "down: name = 'ftp'; traffic = 'ftp'; off_s = 1",
        ],
    );
    let summary = run(&lab, &format!("{BURST} --frames 6000"));
    for flow in list(&summary["flows"]) {
        assert!(
            flow["sdus"]["dropped"] == 0
                && flow["sdus"]["lost"] == 0
                && count(&flow["sdus"]["delivered"]) > 300,
            "{flow}"
        );
    }
}

#[test]
fn arq_brings_a_whole_file_over_hops_that_lose_it_without() {
    let lab = Lab::new();
    lab.write("data", (0..60_000_u32).map(|at| ((at * at) >> 7) as u8).collect::<Vec<_>>());
    let errors = "--set link.*.burst_error_rate=0.25 --set link.*.feedback_error_rate=0.05 --set link.*.map_error_rate=0.05";
    for (way, fidelity) in [("down", BURST), ("up", BURST), ("down", NARROW)] {
        chain(&lab, 3, &[&format!("{way}: mcs = '16qam-1/2'")]);
        let options = format!("{fidelity} {errors} --set harq.max_transmissions=2 --send data");
        let flow = &run(&lab, &format!("{options} --set flow.0.arq=end-to-end"))["flows"][0];
        assert!(
            flow["file"]["identical"] == true
                && flow["sdus"]["lost"] == 0
                && count(&flow["lost"]) > 5,
            "{flow}"
        );
        if fidelity == BURST {
            assert_eq!(run(&lab, &options)["flows"][0]["file"]["identical"], false);
        }
    }
}

#[test]
fn a_file_that_is_delivered_out_of_order_is_whole() {
    let lab = Lab::new();
    lab.write("data", (0..60_000_u32).map(|at| ((at * at) >> 7) as u8).collect::<Vec<_>>());
    chain(&lab, 1, &["down: burst_bytes = 600; mcs = '16qam-1/2'"]);
    let sets =
        "--set harq.reorder_ms=0 --set harq.max_transmissions=16 --set link.*.burst_error_rate=0.3";
    let flow = &run(&lab, &format!("{BURST} {sets} --send data"))["flows"][0];
    assert!(flow["file"]["identical"] == true && flow["file"]["bytes"] == 60_000, "{flow}");
}

#[test]
fn tcp_fills_a_clean_path_and_needs_arq_on_a_lossy_one() {
    let lab = Lab::new();
    let rate = |flow: &str, options: &str, key: &str| {
        chain(&lab, 2, &[flow]);
        number(&run(&lab, &format!("{BURST} --frames 6000 {options}"))["flows"][0][key])
    };
    for way in ["down", "up"] {
        let full = rate(&format!("{way}: sdu_bytes = 1500"), "", "goodput_bps");
        assert_near(
            rate(&format!("{way}: traffic = 'tcp'"), "", "tcp_bps"),
            full * 1460.0 / 1500.0,
            0.05,
        );
    }
    let lossy = "--set link.*.burst_error_rate=0.2 --set harq.max_transmissions=2";
    let [bare, again, repaired] = ["none", "none", "end-to-end"]
        .map(|arq| rate(&format!("down: traffic = 'tcp'; arq = '{arq}'"), lossy, "tcp_bps"));
    assert!(bare == again && repaired > 2.0 * bare && bare > 0.0, "{bare}, {repaired}");
}

#[test]
fn arrivals_are_the_same_over_iq_and_a_replay_repeats_every_event() {
    let lab = Lab::new();
    let flood = "up: name = 'flood'; traffic = 'poisson'; rate_bps = 4e6; sdu_bytes = 1000";
    chain(&lab, 1, &["down: traffic = 'tcp'; arq = 'end-to-end'", flood]);
    let options = format!("{NARROW} --set phy.clock_divider=2 --frames 160");
    let [over_iq, modelled] = ["--record --out iq", "--fidelity burst --out burst"]
        .map(|it| run(&lab, &format!("{options} {it}")));
    assert_near(
        number(&over_iq["flows"][0]["tcp_bps"]),
        number(&modelled["flows"][0]["tcp_bps"]),
        0.3,
    );
    let arrivals = |out| {
        let mut all: Vec<_> = lab
            .events(out, "ms")
            .iter()
            .filter(|it| it["flow"] == 1)
            .filter_map(|it| it["arrived_us"].as_u64())
            .collect();
        all.sort_unstable();
        all[..600].to_vec()
    };
    assert!(
        arrivals("iq") == arrivals("burst") && count(&over_iq["flows"][1]["sdus"]["dropped"]) > 0
    );
    for station in ["bs", "ms"] {
        lab.json(&format!("hoplab replay iq/{station}.h5 --out again-{station}"));
        assert!(
            lab.events(&format!("again-{station}"), station) == lab.events("iq", station),
            "{station}"
        );
    }
}

#[test]
fn flows_that_cannot_be_told_apart_or_run_are_refused() {
    let lab = Lab::new();
    for (flows, message) in [
        (&["down", "down"][..], "give each a `name`"),
        (&["down: name = 'a'", "up: name = 'A'"], "two flows are named"),
        (&["down: traffic = 'poisson'"], "needs `rate_bps`"),
        (&["down: traffic = 'trace'"], "needs `file`"),
        (&["down: traffic = 'voip'; file = 'x'"], "`file` can only be"),
        (&["up: traffic = 'tcp-ack'"], "needs a flow the other way"),
        (&["down: traffic = 'tcp'; sdu_bytes = 40"], "at least 576"),
        (&["down: traffic = 'poisson'; rate_bps = 1e8; sdu_bytes = 1"], "SDUs a second"),
        (&["down: start_s = 2; stop_s = 1"], "later than the start"),
        (&["down: sdu_bytes = []"], "must be one size"),
        (&["down: arq = 'hop-by-hop'"], "the MR-BS schedules every hop"),
    ] {
        chain(&lab, 2, flows);
        lab.run("hoplab run chain.toml").assert_fails(2, message);
    }
}
