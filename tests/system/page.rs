//! `report.html` in a browser, and `hoplab report`.

use serde_json::{Value, json};

use crate::support::{Lab, NARROW, count, list};

const HOSTILE: &str = "<img src=x onerror=alert(1)>.bin";

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// A downlink packet's bursts as the logs have them: frame, sender, and whether each was decoded.
fn logged_bursts(events: &[Value], sn: u64) -> Vec<Value> {
    let offer = events.iter().find(|it| it["kind"] == "offer" && it["sn"] == sn).unwrap();
    let own = |it: &&Value| {
        it["acid"] == offer["acid"] && count(&it["time_us"]) >= count(&offer["time_us"])
    };
    let end = events
        .iter()
        .filter(own)
        .find(|it| it["kind"] == "close" && it["time_us"] != offer["time_us"])
        .map_or(u64::MAX, |it| count(&it["time_us"]));
    let of_kind = |kind| {
        events
            .iter()
            .filter(own)
            .filter(move |it| it["kind"] == kind && count(&it["time_us"]) < end)
    };
    let burst = |sent: &Value| {
        let is_decoded = of_kind("receive").any(|it| {
            (&it["frame"], &it["hop"]) == (&sent["frame"], &sent["hop"])
                && it["outcome"] == "decoded"
        });
        json!([sent["frame"].to_string(), sent["station"], is_decoded.to_string()])
    };
    of_kind("send").map(burst).collect()
}

#[test]
fn each_ladder_that_a_reader_picks_is_the_event_logs_and_a_file_name_stays_text() {
    let lab = Lab::new();
    lab.write(HOSTILE, [5; 12_000]);
    let sets = "--set link.*.burst_error_rate=0.3 --set link.*.feedback_error_rate=0.05 --set harq.max_transmissions=3";
    let mut command = lab.command(&format!("hoplab run three-hops {sets} --out out"));
    assert!(command.arg("--send").arg(HOSTILE).output().unwrap().status.success());
    let seen = lab.browse("out/report.html");
    let order = [
        "What happened",
        "Topology",
        "One packet",
        "The frame",
        "Signals",
        "Delay and goodput",
        "Flowgraph",
    ];
    assert_eq!(seen["headings"], json!(order));
    assert!(
        text(&seen["text"]).contains(&format!("received/{HOSTILE}"))
            && text(&seen["text"]).contains("qpsk-1/2, from frame")
    );

    let mut events: Vec<_> =
        ["bs", "rs1", "rs2", "ms"].iter().flat_map(|it| lab.events("out", it)).collect();
    events.sort_by_key(|it| count(&it["time_us"]));
    let mut fates = Vec::new();
    for packet in list(&seen["packets"]) {
        let ([ladder], (name, fate)) =
            (list(&packet["shown"]), text(&packet["name"]).split_once(": ").unwrap())
        else {
            panic!("{packet}")
        };
        let sn = count(&ladder["sn"]);
        assert!(name.ends_with(&format!("packet {sn}")));
        let bursts = list(&ladder["arrows"]).iter().filter(|it| it["label"] == "data");
        assert_eq!(
            bursts.map(|it| json!([it["frame"], it["from"], it["arrived"]])).collect::<Vec<_>>(),
            logged_bursts(&events, sn),
            "{name}"
        );
        assert_eq!(
            events.iter().any(|it| it["kind"] == "deliver" && it["sn"] == sn),
            fate != "lost",
            "{name}"
        );
        fates.push(fate);
    }
    fates.dedup();
    assert_eq!(
        fates,
        ["repaired", "lost", "delivered despite misread feedback", "delivered at once"]
    );

    // Any other packet is drawn on request, and then stands first.
    let drawn = lab.run("hoplab report out --packet bs-ms:250");
    assert_eq!(drawn.text().matches(" data ").count(), logged_bursts(&events, 250).len());
    assert_eq!(lab.browse("out/report.html")["packets"][0]["shown"][0]["sn"], 250);
    lab.run("hoplab report out --packet 9999").assert_fails(2, "made no packet 9999");
    lab.run("hoplab report out --packet ms-bs:1").assert_fails(2, "one of the flows bs-ms");
}

#[test]
fn the_folders_of_stations_that_ran_apart_join_into_the_whole_runs_figures() {
    let lab = Lab::new();
    let whole = lab.json(&format!("hoplab run {NARROW} --frames 120 --record --out live"));
    for station in ["bs", "rs1", "ms"] {
        lab.json(&format!("hoplab replay live/{station}.h5 --out {station}"));
    }
    assert!(
        text(&lab.browse("ms/report.html")["text"]).contains("some stations' logs are not here")
    );
    let joined = lab.json("hoplab report ms rs1 bs --out joined");
    for field in ["offered", "delivered", "lost", "latency_ms", "bursts_used"] {
        assert_eq!(joined["flows"][0][field], whole["flows"][0][field], "{field}");
    }
    assert_eq!((&joined["hops"], &joined["map_bytes"]), (&whole["hops"], &whole["map_bytes"]));
    assert_eq!(
        lab.browse("joined/report.html")["packets"],
        lab.browse("live/report.html")["packets"]
    );
    lab.run("hoplab report ms rs1 bs --out joined").assert_fails(2, "--force");
    lab.run("hoplab report live ms").assert_fails(2, "are logs of one station");
    lab.run("hoplab report bs ms --packet 1").assert_fails(2, "that of rs1 is in none");
    lab.json("hoplab run tree --frames 5 --fidelity burst --out other");
    lab.run("hoplab report bs other").assert_fails(2, "different experiments");

    // The first release wrote no manifest.
    std::fs::remove_file(lab.path("live/run.json")).unwrap();
    assert_eq!(lab.json("hoplab report live")["hops"], whole["hops"]);
}

#[test]
fn a_page_does_not_grow_with_its_run() {
    let lab = Lab::new();
    let [short, long] = [400, 4000].map(|frames| {
        lab.json(&format!("hoplab run paper --fidelity burst --frames {frames} --set link.*.burst_error_rate=0.4 --out {frames}"));
        lab.read(&format!("{frames}/report.html")).len()
    });
    assert!(long < 2 * short && long < 1_000_000, "{short} and {long} bytes");
}

#[test]
fn links_lose_maps_and_misread_words_at_their_rates() {
    let lab = Lab::new();
    lab.json("hoplab run single-hop --set link.0.snr_db=25 --set link.0.map_error_rate=0.1 --set link.0.feedback_error_rate=0.2 --fidelity burst --frames 4000 --out out");
    let lost = lab.events_of("out", "ms", "map-lost").len();
    let [said, heard] = [("ms", "answer"), ("bs", "hear")]
        .map(|(station, kind)| lab.events_of("out", station, kind));
    let acks = |events: &[Value]| events.iter().filter(|it| it["word"] == 0).count() as f64;
    let naks = heard.iter().filter(|it| it["word"] == 1).count() as f64;
    assert!((340..460).contains(&lost) && acks(&said) == said.len() as f64, "{lost}");
    assert!(
        (acks(&heard) / acks(&said) - 0.8).abs() < 0.02 && (naks / acks(&said) - 0.1).abs() < 0.02
    );
}

#[test]
fn where_no_feedback_is_lost_no_ladder_says_that_it_was() {
    let lab = Lab::new();
    lab.json("hoplab run voice-and-data --fidelity burst --frames 1500 --out out");
    let page = String::from_utf8(lab.read("out/report.html")).unwrap();
    assert!(page.contains(r#"data-from="ms" data-to="rs""#) && !page.contains("not heard"));
}
