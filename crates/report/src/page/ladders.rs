//! The ladder diagrams of the sample.

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Kind;
use maud::{Markup, html};

use super::{chooser, colour};
use crate::Summary;
use crate::ladder::{Arrow, Ladder};
use crate::sample::SEARCHED_PACKETS;
use crate::tracer::{Entry, Trace};

const LEFT: usize = 90;
const TOP: usize = 58;
const ROW: usize = 26;
const NOTES: usize = 210;
/// The ladders' share of the page, and the most arrows in one.
const BYTES: usize = 1_500_000;
const ARROWS: usize = 1000;

pub(super) fn section(summary: &Summary, flowgraph: &Flowgraph) -> Markup {
    let (mut panels, mut bytes) = (Vec::new(), 0);
    for (fate, trace) in summary.sample.found.iter().chain(&summary.sample.traces) {
        let (flow, drawing) = (&summary.flows[trace.flow], drawing(flowgraph, trace));
        bytes += drawing.0.len();
        if bytes > BYTES {
            break;
        }
        panels.push((
            format!(
                "{} → {}, packet {}: {}",
                flow.from,
                flow.to,
                trace.sn().unwrap_or(0),
                fate.name()
            ),
            drawing,
        ));
    }
    html! {
        @if panels.is_empty() {
            p.note { "No packet can be followed: none was sent, or some stations' logs are not here." }
        } @else {
            (chooser("packet", "Follow", &panels))
            p.note { "These are the first of each kind, among the first " (super::figure_text(SEARCHED_PACKETS.into())) " packets. " code { "hoplab report DIR --packet N" } " draws any other." }
        }
    }
}

pub(super) fn drawing(flowgraph: &Flowgraph, trace: &Trace) -> Markup {
    let ladder = Ladder::new(flowgraph, trace);
    let rows: Vec<_> = ladder.rows().take(ARROWS).collect();
    let column = if ladder.columns.len() > 5 { 105 } else { 150 };
    let x =
        |station| LEFT + column * ladder.columns.iter().position(|&it| it == station).unwrap_or(0);
    let (right, height) = (LEFT + column * (ladder.columns.len() - 1), TOP + ROW * rows.len());
    html! {
        svg.drawing width=(right + NOTES) height=(height) viewBox={ "0 0 " (right + NOTES) " " (height) } style={ "min-width:" ((right + NOTES) * 11 / 20) "px" } role="img" aria-label="A ladder diagram" data-sn=[trace.sn()] {
            text.faint x="44" y="18" text-anchor="end" { "frame" }
            @for &station in &ladder.columns {
                path d=(format!("M{} 26V{height}", x(station))) stroke=(colour(station)) stroke-width="3" opacity="0.55" {}
                text x=(x(station)) y="18" text-anchor="middle" font-weight="600" font-size="15" { (flowgraph.name(station)) }
            }
            @for (index, (entry, arrow)) in rows.iter().enumerate() {
                @let y = TOP + ROW * index - 8;
                @if index == 0 || rows[index - 1].0.event.frame != entry.event.frame {
                    text.faint x="44" y=(y + 4) text-anchor="end" { (entry.event.frame.0) }
                }
                g.arrow data-frame=(entry.event.frame.0) data-from=(flowgraph.name(arrow.from)) data-to=(flowgraph.name(arrow.to)) data-arrived=(arrow.arrived) {
                    (shaft(entry, arrow, [x(arrow.from), x(arrow.to)], y))
                    text.faint x=(right + 18) y=(y + 4) { (arrow.note) }
                }
            }
        }
    }
}

/// Data is bold and answers are thin. What did not arrive is red, and ends in a cross.
fn shaft(entry: &Entry, arrow: &Arrow, [from, to]: [usize; 2], y: usize) -> Markup {
    let (from, to, y) = (from as i32, to as i32, y as i32);
    let (way, is_data) =
        ((to - from).signum(), matches!(entry.event.kind, Kind::Send { .. } | Kind::Dummy { .. }));
    let ink = if !arrow.arrived || arrow.note.starts_with("misread") {
        "#c62828"
    } else if is_data {
        "#1d232a"
    } else {
        "#5b6570"
    };
    let end = match arrow.arrived {
        true => format!("H{}m{} -5l{} 5l{} 5", to - 3 * way, -8 * way, 8 * way, -8 * way),
        false => format!("H{}m-5 -5l10 10m0 -10l-10 10", to - 14 * way),
    };
    html! {
        path d=(format!("M{from} {y}{end}")) fill="none" stroke=(ink) stroke-width=(if is_data { 2.2 } else { 1.2 }) {}
        text.halo.label x=(from + way * 52) y=(y - 4) text-anchor="middle" { (arrow.label) }
    }
}
