//! Our packet captures, with tshark as their judge.

use std::process::Command;

use crate::support::{Lab, Running, count, python};

#[test]
fn tshark_finds_nothing_wrong_and_counts_our_sub_bursts() {
    let Some(judge) = hoplab_testdata::path("tools/mac_frames.py") else { return };
    let lab = Lab::new();
    // Bursts of whole columns leave no gap for an entry to fill.
    let sizes = [0, 1, 2].map(|flow| format!("--set flow.{flow}.burst_bytes=720")).join(" ");
    lab.json(&format!("hoplab run tree {sizes} --frames 120 --out out"));
    for station in ["bs", "east", "ms3"] {
        let mut command = python();
        command.arg("-B").arg(&judge).arg("deep").arg(lab.path(format!("out/{station}.pcapng")));
        let verdict = Running::start(command).wait().json();
        for fault in ["malformed", "bad_hcs", "bad_crc", "bad_map_lengths"] {
            assert_eq!(verdict[fault], 0, "{station}: {verdict}");
        }
        assert!(
            verdict["packets"] == verdict["wimax_packets"] && count(&verdict["good_crc"]) > 100,
            "{verdict}"
        );
        assert_eq!(verdict["expert"], serde_json::json!({}));
        if station == "bs" {
            let mut sent = lab.events_of("out", "bs", "send");
            sent.retain(|event| event["direction"] == "downlink");
            assert_eq!(verdict["harq"]["DL Chase sub-burst"], sent.len());
            assert!(
                sent.len() > 100 && count(&verdict["harq"]["UL Chase sub-burst"]) > 20,
                "{verdict}"
            );
        }
    }
}

#[test]
fn tshark_steps_over_the_orders_for_transparent_relays_and_counts_every_hops_bursts() {
    let Some(judge) = hoplab_testdata::path("tools/mac_frames.py") else { return };
    for flowgraph in ["hop-by-hop", "rs-assisted", "multicast"] {
        let lab = Lab::new();
        // A burst of a whole column leaves no gap for an entry to fill.
        let size = "--set flow.0.mcs=16qam-1/2 --set flow.0.burst_bytes=360";
        lab.write("data", [5; 9000]);
        lab.json(&format!("hoplab run {flowgraph} {size} --send data --out out"));
        for station in ["bs", "rs1", "ms"] {
            let mut command = python();
            command
                .arg("-B")
                .arg(&judge)
                .arg("deep")
                .arg(lab.path(format!("out/{station}.pcapng")));
            let verdict = Running::start(command).wait().json();
            for fault in ["malformed", "bad_hcs", "bad_crc", "bad_map_lengths"] {
                assert_eq!(verdict[fault], 0, "{flowgraph}, {station}: {verdict}");
            }
            if station == "bs" {
                let rounds = lab.events_of("out", "bs", "allocate").len();
                assert!(
                    rounds > 40 && verdict["harq"]["DL Chase sub-burst"] == rounds,
                    "{rounds}, {verdict}"
                );
            }
        }
    }
}

/// The MR-BS's bursts, and an entry for nobody in each frame where they start inside a column of 30
/// slots. With bursts of 10 slots that gap is 10 or 20, which one CTC-IR entry can name.
fn downlink_entries(lab: &Lab) -> usize {
    let sent = lab.events_of("out", "bs", "send");
    assert!(sent.iter().all(|burst| burst["slots"] == 10));
    let frames = sent.chunk_by(|a, b| a["frame"] == b["frame"]);
    let gaps = frames.filter(|bursts| !count(&bursts[0]["first_slot"]).is_multiple_of(30)).count();
    assert!(gaps > 0);
    sent.len() + gaps
}

/// The uplink rounds whose grant on hop 1 was announced before the run's end. That waits a frame
/// for each relay that the MAPs pass on their way down, and another as the packet comes up.
fn grants(lab: &Lab, frames: u64) -> usize {
    let rounds = lab.events_of("out", "bs", "allocate");
    let announced = rounds.iter().map(|it| count(&it["frame"]) + 2 * (count(&it["first_hop"]) - 1));
    announced.filter(|&frame| frame < frames).count()
}

#[test]
fn tshark_counts_our_subpackets_under_incremental_redundancy() {
    let Some(judge) = hoplab_testdata::path("tools/mac_frames.py") else { return };
    for (flowgraph, combining, kind) in [
        ("compact-report", "ctc-ir", "DL IR-CTC"),
        ("uplink-repair", "ctc-ir", "UL IR-CTC"),
        ("uplink-repair", "cc-ir", "UL IR-CC"),
    ] {
        let lab = Lab::new();
        let options =
            format!("--set harq.combining={combining} --set harq.dummy=skip --fidelity burst");
        lab.json(&format!("hoplab run {flowgraph} {options} --frames 150 --out out"));
        let mut command = python();
        command.arg("-B").arg(&judge).arg("deep").arg(lab.path("out/bs.pcapng"));
        let verdict = Running::start(command).wait().json();
        for fault in ["malformed", "bad_hcs", "bad_crc", "bad_map_lengths"] {
            assert_eq!(verdict[fault], 0, "{kind}: {verdict}");
        }
        let ours = if kind.starts_with("DL") { downlink_entries(&lab) } else { grants(&lab, 150) };
        assert!(ours > 15, "{kind}: {ours}");
        assert_eq!(verdict["harq"][format!("{kind} sub-burst")], ours, "{kind}: {verdict}");
    }
}

#[test]
fn tshark_alone_finds_no_malformed_packet_and_no_bad_checksum() {
    for run in ["tree", "multicast"] {
        let lab = Lab::new();
        lab.json(&format!("hoplab run {run} --fidelity burst --frames 150 --out out"));
        let mut command = Command::new("tshark");
        command.args(["-n", "-V", "-r"]).arg(lab.path("out/bs.pcapng"));
        let output = Running::start(command).wait();
        let lines = |words: &str| output.text().lines().filter(|it| it.contains(words)).count();
        assert!(lines("Status: Good") > 100, "{run}");
        assert_eq!([lines("Malformed"), lines("Status: Bad")], [0, 0], "{run}");
    }
}

#[test]
fn tshark_reads_each_sequence_number_that_the_mobile_delivered() {
    let lab = Lab::new();
    lab.json("hoplab run three-hops --set link.*.burst_error_rate=0 --frames 150 --out out");
    let mut command = Command::new("tshark");
    command
        .args(["-n", "-T", "fields", "-e", "wmx.genericExtSubhd.PduSnLong", "-r"])
        .arg(lab.path("out/ms.pcapng"));
    let output = Running::start(command).wait();
    let mut seen: Vec<u64> =
        output.text().split_whitespace().map(|number| number.parse().unwrap()).collect();
    seen.sort();
    let delivered: Vec<_> =
        lab.events_of("out", "ms", "deliver").iter().map(|event| count(&event["sn"])).collect();
    assert!(delivered.len() > 20);
    assert_eq!(seen, delivered);
}

/// The distinct rows of some fields, in the packets of a capture that a filter selects.
fn fields(lab: &Lab, station: &str, filter: &str, fields: &[&str]) -> Vec<String> {
    let mut command = Command::new("tshark");
    command
        .arg("-r")
        .arg(lab.path(format!("out/{station}.pcapng")))
        .args(["-Y", filter, "-T", "fields"]);
    command.args(fields.iter().flat_map(|field| ["-e", field]));
    let mut rows: Vec<_> =
        Running::start(command).wait().text().lines().map(String::from).collect();
    rows.dedup();
    rows
}

#[test]
fn tshark_names_the_messages_of_a_handover() {
    let lab = Lab::new();
    let route = "station.car.route=[[0,500,60],[5,1100,60]]";
    lab.json(&format!("hoplab run drive --fidelity burst --frames 1200 --set {route} --out out"));
    let dissect = |file| {
        let mut command = Command::new("tshark");
        command.args(["-n", "-V", "-r"]).arg(lab.path(file));
        Running::start(command).wait().text().to_owned()
    };
    let text = ["out/bs.pcapng", "out/car.pcapng"].map(dissect).concat();
    for name in [
        "MOB-NBR-ADV",
        "MOB-MSHO-REQ",
        "MOB-BSHO-RSP",
        "MOB-HO-IND",
        "Hysteresis Margin: 5dB",
        "Time to Trigger Duration: 100ms",
    ] {
        assert!(text.contains(name), "{name}");
    }
    assert!(!text.contains("Status: Bad"));
}

#[test]
fn tshark_reads_the_cinr_that_a_mobile_reports() {
    let lab = Lab::new();
    let sets = "--set flow.*.mcs=auto --set link.0.snr_db=12.5";
    lab.json(&format!("hoplab run single-hop --fidelity burst --frames 80 {sets} --out out"));
    let reports = fields(&lab, "bs", "wmx.type1Cinr", &["wmx.type1Type", "wmx.type1Cinr"]);
    // It follows the uplink's bandwidth request, and counts half dB from -16.
    assert_eq!(reports, ["0x000001,0x000004\t57"]);
}

#[test]
fn tshark_reads_arq_feedback() {
    let lab = Lab::new();
    lab.write("data", [5; 20_000]);
    let sets =
        "--set flow.0.arq=end-to-end --set flow.0.burst_bytes=120 --set harq.max_transmissions=1";
    lab.json(&format!("hoplab run single-hop --fidelity burst {sets} --set link.*.burst_error_rate=0.2 --send data --out out"));
    assert!(!fields(&lab, "bs", "wmx.macmgtmsgtype == 35", &["frame.number"]).is_empty());
    let (cid, bsn, map) =
        ("wmx.genericArq.FbIeCid", "wmx.genericArq.FbIeBsn", "wmx.genericArq.FbIeSelAckMap");
    let feedback = fields(&lab, "bs", &format!("{cid} == 641 and not _ws.malformed"), &[bsn, map]);
    assert!(
        feedback.len() > 10 && feedback.iter().any(|row| row.contains("0xffff")),
        "{feedback:?}"
    );
    // A block is a third of a packet's 102 bytes. The last feedback acknowledges all, and no more.
    let sdus = lab.events_of("out", "ms", "sdu-deliver");
    let blocks: u64 = sdus.iter().map(|sdu| count(&sdu["bytes"]).div_ceil(34)).sum();
    assert_eq!(
        feedback[feedback.len() - 1],
        format!("{},{blocks}\t0x0000,0x0000,0x0000,0x0000", blocks - 1)
    );
}

#[test]
fn all_that_is_received_has_the_snr_of_its_link() {
    for fidelity in ["iq", "burst"] {
        let lab = Lab::new();
        lab.json(&format!("hoplab run single-hop --fidelity {fidelity} --frames 60 --set link.*.snr_db=21 --out out"));
        for (station, is_uplink) in [("ms", 0), ("bs", 1)] {
            let packets = fields(
                &lab,
                station,
                &format!("gsmtap.uplink == {is_uplink}"),
                &["gsmtap.snr_db", "frame.number"],
            );
            let packets =
                packets.iter().map(|row| row.split('\t').next().unwrap().parse::<f64>().unwrap());
            let events = lab
                .events_of("out", station, "receive")
                .into_iter()
                .map(|it| it["snr_db"].as_f64().unwrap());
            let all: Vec<_> = packets.chain(events).collect();
            assert!(
                all.len() > 80 && all.iter().all(|snr_db| (17.0..=24.0).contains(snr_db)),
                "{fidelity}, {station}: {all:?}"
            );
        }
    }
}
