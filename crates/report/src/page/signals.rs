//! The constellation and the spectrum at each receiver.

use hoplab_flowgraph::Flowgraph;
use hoplab_station::{Snapshot, View};
use hoplab_wire::{Direction, StationId};
use maud::{Markup, html};

use super::{chooser, colour, figure};
use crate::{Estimate, Plot, Series, Style};

/// The points' square reaches this far from its centre, in their own unit, and takes so many pixels.
const REACH: i32 = 1600;
const SIDE: i32 = 300;
/// Every zone of many stations would take the page's whole size.
const VIEWS: usize = 64;

pub(super) const EXPLANATION: &str = "The points are those of HARQ bursts, after equalising and before \
    combining, and the crosses are what was sent. The spectrum is of the whole zone.";

pub(super) fn section(flowgraph: &Flowgraph, snapshots: &[(StationId, Snapshot)]) -> Markup {
    let mut views: Vec<_> = snapshots
        .iter()
        .flat_map(|(station, it)| it.views.iter().map(|view| (*station, view)))
        .collect();
    views.sort_by_key(|(_, view)| view.points.is_empty());
    let panels: Vec<_> =
        views.iter().take(VIEWS).map(|&(station, view)| panel(flowgraph, station, view)).collect();
    html! {
        @if panels.is_empty() {
            p.note { "There are no samples to show. Burst fidelity has none." }
        } @else {
            (chooser("receiver", "At", &panels))
            p.note { (EXPLANATION) }
        }
    }
}

/// The name of a receiver's zone, and its pictures.
pub(super) fn panel(flowgraph: &Flowgraph, station: StationId, view: &View) -> (String, Markup) {
    let server = flowgraph.stations.get(view.server.0).map_or("", |it| &it.name);
    let source = match (view.direction, view.is_access) {
        (Direction::Downlink, _) => format!("the downlink from {server}"),
        (_, true) if view.server != station => format!("the uplink of {server}'s mobiles"),
        (_, true) => "the uplink from its mobiles".into(),
        (_, false) => "the uplink from its relays".into(),
    };
    let plots =
        html! { div.plots { (constellation(station, view)) (figure(&spectrum(flowgraph, view))) } };
    (format!("{}: {source}", flowgraph.name(station)), plots)
}

fn constellation(station: StationId, view: &View) -> Markup {
    let pixel = |part: i16| (i32::from(part) + REACH) * SIDE / (2 * REACH);
    let inside =
        view.points.iter().filter(|point| point.iter().all(|&part| i32::from(part).abs() < REACH));
    let dots: String =
        inside.map(|&[re, im]| format!("M{} {}h0", pixel(re), SIDE - pixel(im))).collect();
    let side = view.mcs.as_ref().map_or(0, |mcs| {
        [("16qam", 4), ("64qam", 8)]
            .into_iter()
            .find(|it| mcs.starts_with(it.0))
            .map_or(2, |it| it.1)
    });
    let levels = || {
        (0..side).map(move |level| {
            pixel(
                (1000.0
                    * f64::from(2 * level + 1 - side)
                    * (1.5 / f64::from(side * side - 1)).sqrt()) as i16,
            )
        })
    };
    let crosses: String =
        levels().flat_map(|x| levels().map(move |y| format!("M{} {y}h8m-4 -4v8", x - 4))).collect();
    let title = view
        .mcs
        .as_ref()
        .map_or("No HARQ burst came".into(), |mcs| format!("{mcs}, from frame {}", view.frame.0));
    html! {
        figure { svg.drawing width=(SIDE + 2) height=(SIDE + 40) viewBox=(format!("-1 -38 {} {}", SIDE + 2, SIDE + 40)) role="img" aria-label="Constellation" {
            text x=(SIDE / 2) y="-14" text-anchor="middle" font-size="16" { (title) }
            path d=(format!("M0 0H{SIDE}V{SIDE}H0ZM{half} 0V{SIDE}M0 {half}H{SIDE}", half = SIDE / 2)) fill="none" stroke="#d5dade" {}
            text.faint x=(SIDE - 10) y=(SIDE / 2 - 5) { "I" }
            text.faint x=(SIDE / 2 + 5) y="14" { "Q" }
            path.points d=(dots) stroke=(colour(station)) stroke-width="2.6" stroke-linecap="round" opacity="0.8" {}
            path d=(crosses) stroke="#1d232a" {}
        } }
    }
}

fn spectrum(flowgraph: &Flowgraph, view: &View) -> Plot {
    let (bins, rate_mhz) = (view.spectrum_db.len() as f64, flowgraph.sample_rate() / 1e6);
    let points = (0..)
        .zip(&view.spectrum_db)
        .map(|(bin, &db)| (rate_mhz * (f64::from(bin) / bins - 0.5), Estimate::exact(db.into())));
    Plot {
        series: vec![Series { points: points.collect(), style: Style::Line, ..Series::default() }],
        conditions: format!(
            "frame {}, {rate_mhz} million samples a second, {bins} bins",
            view.frame.0
        ),
        ..Plot::new("Spectrum", "Offset from the carrier (MHz)", "Power in a bin (dBFS)")
    }
}
