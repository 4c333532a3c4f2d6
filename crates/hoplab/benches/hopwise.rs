//! What dedicated channels, timings and sequence bits do: `cargo bench --bench hopwise`.
//!
//! `docs/background/per-hop.md` describes the schemes.

mod support;

use serde_json::Value;
use support::{number, run};

const LONG: &str = "--fidelity burst --frames 60000";
const IQ: &str = "--frames 3000";

fn measure(name: &str, sets: &str, options: &str) -> Value {
    let sets: String = sets.split_whitespace().map(|set| format!(" --set {set}")).collect();
    run(&format!("{name}{sets} {options}"), None)
}

fn total(summary: &Value, field: &str) -> f64 {
    summary["flows"].as_array().expect("flows").iter().map(|flow| number(&flow[field])).sum()
}

fn map_bytes(summary: &Value) -> f64 {
    number(&summary["map_bytes"]) / total(summary, "offered")
}

fn latency(summary: &Value) -> String {
    let [mean, p99] = ["mean", "p99"].map(|it| number(&summary["flows"][0]["latency_ms"][it]));
    format!("{mean:.1} / {p99:.0}")
}

fn header(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

fn dedicated_channel() {
    header(&["scheme", "scheduler", "MAP bytes", "latency, ms", "MAP bytes, IQ", "latency, IQ"]);
    for (scheme, scheduler, retransmission) in [
        ("hop-by-hop", "distributed", ""),
        ("dedicated-channel", "distributed", "synchronous"),
        ("dedicated-channel", "distributed", "asynchronous"),
        ("compact-report", "centralised", ""),
        ("dedicated-channel", "centralised", "synchronous"),
        ("dedicated-channel", "centralised", "asynchronous"),
    ] {
        let mode = if retransmission.is_empty() {
            String::new()
        } else {
            format!("harq.retransmission={retransmission}")
        };
        let sets = format!(
            "harq.scheme={scheme} harq.scheduler={scheduler} harq.max_transmissions=6 {mode}"
        );
        let cells = [LONG, IQ].map(|options| measure("dedicated-channel", &sets, options));
        let cells = cells.map(|it| format!("{:.1} | {}", map_bytes(&it), latency(&it)));
        println!("| `{scheme}` {retransmission} | {scheduler} | {} |", cells.join(" | "));
    }
}

fn timings() {
    header(&[
        "`timing`",
        "fidelity",
        "state bits",
        "MAP bytes",
        "latency, ms",
        "loss",
        "full goodput",
    ]);
    for timing in ["synchronous", "partial", "asynchronous"] {
        for (fidelity, options) in [("burst", LONG), ("iq", IQ)] {
            let [paced, full] = [80e3, 1e6].map(|bps| {
                measure(
                    &format!("timing-{timing}"),
                    &format!("link.0.snr_db=9 flow.0.rate_bps={bps}"),
                    options,
                )
            });
            println!(
                "| `{timing}` | {fidelity} | {:.2} | {:.1} | {} | {:.2} % | {:.1} |",
                total(&paced, "signalling_bits_per_packet"),
                map_bytes(&paced),
                latency(&paced),
                100.0 * total(&paced, "lost") / total(&paced, "offered"),
                total(&full, "goodput_bps") / 1e3
            );
        }
    }
}

fn sequence_bits() {
    header(&["`sequence_bits`", "fidelity", "packets", "wrong combinings", "loss", "goodput"]);
    let links = ["rs1", "rs2"].map(|it| {
        format!("link.{it}-ms.snr_db=8 link.{it}-ms.profile=ped-a link.{it}-ms.speed_kmh=3")
    });
    for bits in 1..=3 {
        for (fidelity, options) in [("burst", LONG), ("iq", IQ)] {
            let sets = format!(
                "link.*.burst_error_rate=0 {} harq.timing=partial harq.sequence_bits={bits}",
                links.join(" ")
            );
            let summary = measure("soft-handover", &sets, options);
            let [packets, wrong, lost, goodput] =
                ["offered", "wrong_combinings", "lost", "goodput_bps"]
                    .map(|it| total(&summary, it));
            println!(
                "| {bits} | {fidelity} | {packets} | {wrong} | {:.2} % | {:.1} |",
                100.0 * lost / packets,
                goodput / 1e3
            );
        }
    }
}

fn main() {
    let wanted = std::env::args().skip(1).find(|it| !it.starts_with("--")).unwrap_or_default();
    let tables: [(&str, fn()); 3] =
        [("dedicated", dedicated_channel), ("timing", timings), ("sequence", sequence_bits)];
    tables.into_iter().filter(|(name, _)| name.contains(&wanted)).for_each(|(_, print)| print());
}
