//! Each roaming mobile's server and SNR over time, and its handovers.

use std::collections::BTreeSet;

use hoplab_flowgraph::Flowgraph;
use hoplab_wire::StationId;
use maud::{Markup, html};

use super::{chooser, figure, quantity, table};
use crate::journeys::{Journey, Reading, Server};
use crate::{Estimate, Plot, Series, Style, Summary};

/// The most mobiles, and the most handovers of each, that a page shows.
const MOBILES: usize = 12;
const HANDOVERS: usize = 20;

pub(super) fn section(summary: &Summary, flowgraph: &Flowgraph) -> Markup {
    let mut journeys: Vec<_> = summary.journeys.of.iter().collect();
    journeys.sort_by_key(|(_, journey)| std::cmp::Reverse(journey.handovers.len()));
    let panel = |&(&mobile, Journey { handovers, .. }): &(&StationId, &Journey)| {
        let rows = handovers.iter().take(HANDOVERS).map(|it| {
            let time_s = flowgraph.clock_divider.seconds(it.frame as f64);
            vec![
                format!("{} → {}", it.from, it.to),
                quantity(Some(time_s), " s"),
                quantity(Some(it.gap_ms), " ms"),
            ]
        });
        let body = html! {
            div.plots { (plot(flowgraph, mobile, &summary.journeys.of[&mobile])) }
            @if !handovers.is_empty() { (table(&["handover", "at", "gap"], rows)) }
            @if handovers.len() > HANDOVERS { p.note { "summary.json has all " (handovers.len()) "." } }
        };
        (flowgraph.name(mobile).into(), body)
    };
    let panels: Vec<_> = journeys.iter().take(MOBILES).map(panel).collect();
    html! {
        @if journeys.len() > MOBILES { p.note { "These are the " (MOBILES) " mobiles with the most handovers." } }
        @if panels.is_empty() { p.note { "These logs show no roaming mobile that entered." } } @else { (chooser("roamer", "Mobile", &panels)) }
    }
}

/// One curve for each server, which breaks while the mobile is elsewhere.
pub(super) fn plot(
    flowgraph: &Flowgraph,
    mobile: StationId,
    Journey { readings, .. }: &Journey,
) -> Markup {
    let curve = |server: Server| {
        let snr_db = |it: &Reading| if it.server == server { it.snr_db.into() } else { f64::NAN };
        let points = readings.iter().map(|it| (it.time_s, Estimate::exact(snr_db(it)))).collect();
        Series { name: server.name(flowgraph), style: Style::Line, points }
    };
    let servers: BTreeSet<_> = readings.iter().map(|it| it.server).collect();
    let title = format!("The server of {}", flowgraph.name(mobile));
    let plot = Plot {
        series: servers.into_iter().map(curve).collect(),
        ..Plot::new(&title, "Air time (s)", "SNR of its MAPs (dB)")
    };
    html! { @if !readings.is_empty() { (figure(&plot)) } }
}
