//! What happened, in a few plain numbers.

use std::path::Path;

use maud::{Markup, html};

use super::{quantity, table};
use crate::text::{DELAY_HEADER, delay_row};
use crate::{FlowSummary, Summary};

fn count(value: Option<u64>) -> Option<f64> {
    value.map(|it| it as f64)
}

pub(super) fn section(summary: &Summary) -> Markup {
    let total = |of: &dyn Fn(&FlowSummary) -> Option<f64>| {
        summary.flows.iter().filter_map(of).reduce(|a, b| a + b)
    };
    let [delivered, lost] = [total(&|it| count(it.delivered)), total(&|it| count(it.lost))];
    let waited = total(&|it| Some(it.latency_ms.mean? * count(it.delivered)?));
    let [bursts, failed] = summary
        .hops
        .iter()
        .fold([0.0; 2], |sum, hop| [sum[0] + hop.bursts as f64, sum[1] + hop.failed as f64]);
    let sdus_waited = total(&|it| Some(it.sdus?.delay_ms.mean? * it.sdus?.delivered as f64));
    let mean_delay = sdus_waited
        .zip(total(&|it| count(Some(it.sdus?.delivered))))
        .map(|(waited, sdus)| waited / sdus);
    let mean_latency = waited.zip(delivered).map(|(waited, packets)| waited / packets);
    let headline = [
        (
            if mean_delay.is_some() { "Mean delay" } else { "Mean latency" },
            quantity(mean_delay.or(mean_latency), " ms"),
        ),
        ("Packets delivered", quantity(delivered, "")),
        ("Packets lost", quantity(lost, "")),
        ("Bursts that failed", quantity((bursts > 0.0).then(|| 100.0 * failed / bursts), " %")),
        ("Goodput", quantity(total(&|it| it.goodput_bps).map(|it| it / 1e3), " kbit/s")),
    ];
    let header = [
        "HARQ packets",
        "offered",
        "delivered",
        "lost",
        "in flight",
        "goodput",
        "median latency",
        "99th percentile",
        "bursts used",
        "allocated",
    ];
    let mut notes = String::new();
    summary.write_remarks(&mut notes, Path::new("")).expect("a string takes any text");
    html! {
        dl { @for (name, value) in headline { div { dt { (name) } dd { (value) } } } }
        @if summary.warmup_frames > 0 { p { "The figures leave out the first " (summary.warmup_frames) " frames." } }
        @if summary.flows.iter().any(|flow| flow.sdus.is_some()) {
            (table(&DELAY_HEADER, summary.flows.iter().filter_map(|flow| delay_row(flow, "→").map(Vec::from))))
        }
        (table(&header, summary.flows.iter().map(row)))
        @for note in notes.lines() { p { (note) } }
        @for station in summary.stations.iter().filter(|it| it.late_bursts + it.overflows > 0) {
            p { (station.name) ": " (station.late_bursts) " late bursts, " (station.overflows) " gaps in its samples." }
        }
        @if summary.interrupted { p { "The run was stopped early." } }
        @if summary.flows.iter().any(|it| it.lost.is_none()) {
            p.note { "A dash needs the logs of other stations. " code { "hoplab report DIR..." } " joins them." }
        }
    }
}

fn row(flow: &FlowSummary) -> Vec<String> {
    let mut row = vec![flow.label("→")];
    row.extend(
        [flow.offered, flow.delivered, flow.lost, flow.in_flight].map(|it| quantity(count(it), "")),
    );
    row.push(quantity(flow.goodput_bps.map(|it| it / 1e3), " kbit/s"));
    row.extend([flow.latency_ms.p50, flow.latency_ms.p99].map(|it| quantity(it, " ms")));
    row.extend([flow.bursts_used, flow.bursts_allocated].map(|it| quantity(count(it), "")));
    row
}
