//! The last minute of retransmissions, links and flows.

use std::collections::BTreeMap;

use hoplab_fec::POINTS_PER_SLOT;
use hoplab_wire::StationId;
use maud::{Markup, html};

use crate::page::{figure, figure_text, topology};
use crate::recent::{FlowReading, LinkReading};
use crate::{Estimate, Plot, Recent, Series, Style};

/// The most curves in one plot.
const CURVES: usize = 8;

/// A line that breaks where there is no value.
fn line(name: String, points: impl Iterator<Item = (f64, Option<f64>)>) -> Series {
    let points = points.map(|(time_s, value)| (time_s, Estimate::exact(value.unwrap_or(f64::NAN))));
    Series { name, style: Style::Line, points: points.collect() }
}

fn over_time(title: &str, y_label: &str, mut series: Vec<Series>) -> Markup {
    // An empty curve keeps its colour, and leaves the legend.
    let is_empty = |series: &Series| series.points.iter().all(|(_, y)| y.value.is_nan());
    series.iter_mut().filter(|series| is_empty(series)).for_each(|series| series.name.clear());
    html! {
        @if !series.iter().all(is_empty) { (figure(&Plot { series, ..Plot::new(title, "Air time (s)", y_label) })) }
    }
}

pub(super) fn retransmissions(recent: &Recent) -> Markup {
    let (flowgraph, network) = (recent.flowgraph, &recent.flowgraph.network);
    let sends = |id: StationId| {
        network.flows.iter().any(|flow| {
            network.possible_carriers(flow).contains(&id) && flow.ends(network)[1] != id
        })
    };
    let all = &recent.packets.retransmissions;
    let curve = |index: usize| {
        let (id, (readings, _)) = (StationId(index), &all[index]);
        let points = readings.iter().map(|&(time_s, rate)| (time_s, Some(rate)));
        line(
            format!("by {}", flowgraph.name(id)),
            points.take(if sends(id) { usize::MAX } else { 0 }),
        )
    };
    // Each of the first stations has the colour that it has in the topology.
    let mut series: Vec<_> = (0..all.len().min(CURVES - 1)).map(curve).collect();
    series.extend(
        sum((CURVES - 1..all.len()).map(curve))
            .map(|it| Series { name: "by all others".into(), ..it }),
    );
    let total: u64 = all.iter().map(|(_, total)| total).sum();
    html! {
        @if recent.packets.is_whole() {
            (over_time("Retransmissions", "Packets a second", series))
            p.note data-retransmissions=(total) { (figure_text(total as f64)) " retransmissions so far" }
        }
    }
}

/// The sum of some curves that have the same times, unless none has a point.
fn sum(curves: impl Iterator<Item = Series>) -> Option<Series> {
    curves.filter(|curve| !curve.points.is_empty()).reduce(|mut sum, curve| {
        let pairs = sum.points.iter_mut().zip(curve.points);
        pairs.for_each(|((_, sum), (_, y))| *sum = Estimate::exact(sum.value + y.value));
        sum
    })
}

pub(super) fn links(recent: &Recent, chosen: Option<usize>) -> Markup {
    let links =
        recent.shown_links().filter(|(index, _)| chosen.is_none_or(|chosen| chosen == *index));
    let down = links.map(|(_, link)| topology::ends(recent.flowgraph, link));
    let ways = down.clone().chain(down.map(|[upper, lower]| [lower, upper]));
    let ways: Vec<_> = ways.filter(|&[_, to]| recent.sees(to)).collect();
    let plot = |title, y_label, value: fn(&LinkReading) -> Option<f64>| {
        let curve = |&way: &[StationId; 2]| {
            line(
                recent.way_name(way),
                recent.links.of(way).map(|(time_s, it)| (*time_s, value(it))),
            )
        };
        over_time(title, y_label, ways.iter().take(CURVES).map(curve).collect())
    };
    let mut codings = BTreeMap::<_, Vec<_>>::new();
    for &way in ways.iter().take(CURVES) {
        let last = recent.links.of(way).rev().find_map(|(_, reading)| reading.mcs);
        last.into_iter().for_each(|mcs| codings.entry(mcs).or_default().push(recent.way_name(way)));
    }
    let bits =
        |it: &LinkReading| Some(8.0 * it.mcs?.bytes_per_slot() as f64 / POINTS_PER_SLOT as f64);
    html! {
        @if ways.len() > CURVES { p.note { "These are the first " (CURVES) " directions. Pick any other link from the list." } }
        (plot("SNR", "As measured (dB)", |it| it.snr_db))
        (plot("Block errors", "HARQ bursts that failed (%)", |it| (it.bursts > 0).then(|| 100.0 * it.failed as f64 / it.bursts as f64)))
        (plot("Level", "Of the whole zone (dBFS)", |it| it.level_dbfs))
        div { (plot("MCS", "Data bits on a subcarrier", bits)) @for (mcs, ways) in codings { p.note { (mcs) " on " (ways.join(", ")) } } }
    }
}

pub(super) fn flows(recent: &Recent, chosen: Option<usize>) -> Markup {
    let flows: Vec<_> =
        recent.shown_flows().filter(|&flow| chosen.is_none_or(|chosen| chosen == flow)).collect();
    let curves = |value: fn(&FlowReading) -> Option<f64>| {
        flows.iter().map(move |&flow| {
            let readings = recent.packets.flows[flow].iter();
            line(recent.flow_label(flow), readings.map(move |(time_s, it)| (*time_s, value(it))))
        })
    };
    let (goodputs, delays) =
        (curves(|it| Some(it.goodput_bps / 1e3)), curves(|it| it.mean_delay_ms));
    let [goodputs, delays]: [Vec<_>; 2] = if flows.len() <= CURVES {
        [goodputs.collect(), delays.collect()]
    } else {
        let counts = sum(curves(|it| Some(it.delivered_sdus as f64)));
        let totals =
            sum(curves(|it| Some(it.delivered_sdus as f64 * it.mean_delay_ms.unwrap_or(0.0))));
        let means = totals.zip(counts).map(|(totals, counts)| {
            let pairs = totals.points.into_iter().zip(counts.points);
            line(
                String::new(),
                pairs
                    .map(|((time_s, total), (_, count))| (time_s, Some(total.value / count.value))),
            )
        });
        let name = format!("all {} flows", flows.len());
        [sum(goodputs), means]
            .map(|it| it.map(|it| Series { name: name.clone(), ..it }).into_iter().collect())
    };
    html! {
        (over_time("Goodput", "Delivered (kbit/s)", goodputs))
        (over_time("Delay", "Mean from arrival (ms)", delays))
        @if flows.is_empty() { p.note { "No flow ends at this station." } }
        @else if !recent.packets.is_whole() { p.note { "The delay takes the source's events too." } }
    }
}
