//! The distribution of delay and its tail, and goodput over time.

use maud::{Markup, html};

use super::figure;
use crate::{Estimate, Plot, Series, Style, Summary};

/// More flows than this are drawn as one.
const FLOWS: usize = 6;
/// A step of a distribution is drawn once it is this high, in per cent.
const LEAST_STEP: f64 = 0.1;

/// The points of some flows together.
type Curve = fn(&Summary, &[usize]) -> Vec<(f64, f64)>;

pub(super) fn section(summary: &Summary, conditions: &str) -> Markup {
    let known = (0..summary.flows.len())
        .filter(|&index| summary.flows[index].delivered.is_some_and(|it| it > 0));
    let groups: Vec<(String, Vec<usize>)> = match known.clone().count() {
        0 => return html! { p.note { "These logs show no packet that was delivered." } },
        1..=FLOWS => known.map(|index| (summary.flows[index].label("→"), vec![index])).collect(),
        count => vec![(format!("all {count} flows"), known.collect())],
    };
    let plot = |plot: Plot, points: Curve| {
        let series = groups.iter().map(|(name, flows)| Series {
            name: name.clone(),
            points: points(summary, flows)
                .into_iter()
                .map(|(x, y)| (x, Estimate::exact(y)))
                .collect(),
            style: Style::Line,
        });
        Plot { series: series.collect(), conditions: conditions.into(), ..plot }
    };
    let (what, x_label, y_label) = match summary.flows.iter().any(|flow| flow.sdus.is_some()) {
        true => ("delay", "Delay from arrival (ms)", "Share of delivered SDUs (%)"),
        false => ("latency", "Latency without queueing (ms)", "Share of delivered packets (%)"),
    };
    let body =
        plot(Plot::new(&format!("Distribution of the {what}"), x_label, y_label), distribution);
    let tails = groups.iter().map(|(name, flows)| Series::tail(name, times_ms(summary, flows)));
    let tail = Plot {
        series: tails.collect(),
        conditions: conditions.into(),
        ..Plot::tail(&format!("Tail of the {what}"), x_label)
    };
    html! {
        div.plots {
            @if body.series.iter().any(|it| !it.points.is_empty()) { (figure(&body)) (figure(&tail)) }
            (figure(&plot(Plot::new("Goodput over time", "Air time (s)", "Goodput (kbit/s)"), goodput)))
        }
    }
}

/// The delays of some flows with their counts, the shortest first. Older logs give only latencies.
fn times_ms(summary: &Summary, flows: &[usize]) -> Vec<(f64, u64)> {
    let times = |&flow: &usize| {
        let history = &summary.histories[flow];
        if summary.flows[flow].sdus.is_some() {
            history.delays.bins_ms()
        } else {
            history.latencies.bins_ms()
        }
    };
    let mut counts: Vec<_> = flows.iter().flat_map(times).collect();
    counts.sort_by(|a, b| a.0.total_cmp(&b.0));
    counts
}

fn distribution(summary: &Summary, flows: &[usize]) -> Vec<(f64, f64)> {
    let counts = times_ms(summary, flows);
    let (total, mut sum, mut drawn, mut points) =
        (counts.iter().map(|it| it.1).sum::<u64>(), 0, 0.0, Vec::new());
    for (time_ms, packets) in counts {
        sum += packets;
        let share = 100.0 * sum as f64 / total as f64;
        if share - drawn >= LEAST_STEP || sum == total {
            points.extend([(time_ms, drawn), (time_ms, share)]);
            drawn = share;
        }
    }
    points.first().map(|_| (0.0, 0.0)).into_iter().chain(points).collect()
}

fn goodput(summary: &Summary, flows: &[usize]) -> Vec<(f64, f64)> {
    let timeline = |flow: usize| &summary.histories[flow].timeline;
    let seconds =
        timeline(flows[0]).bin_frames() as f64 * summary.air_seconds / summary.frames.max(1) as f64;
    // The last bin is cut short.
    let bins = 0..(timeline(flows[0]).bins().len() - 1).max(1);
    let kilobits = |bin: usize| {
        flows.iter().map(|&flow| timeline(flow).bins()[bin]).sum::<u64>() as f64 * 8.0 / 1e3
    };
    bins.map(|bin| ((bin as f64 + 0.5) * seconds, kilobits(bin) / seconds)).collect()
}
