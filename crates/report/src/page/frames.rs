//! The frame as a map of symbols by subchannels, from what each station really sent.

use std::collections::BTreeMap;
use std::fmt::Write;

use hoplab_flowgraph::Flowgraph;
use hoplab_station::{Content, Patch, Snapshot};
use hoplab_wire::{Direction, FRAME_TICKS, FrameNumber, SYMBOL_TICKS, StationId, Zone, ZoneKind};
use maud::{Markup, html};

use super::{chooser, colour};

const FRAMES: usize = 5;
const LEFT: f32 = 28.0;
const TOP: f32 = 24.0;
const WIDTH: f32 = 1000.0;
const HEIGHT: f32 = 330.0;

type Sent<'a> = Vec<(StationId, &'a Patch)>;

pub(super) fn section(flowgraph: &Flowgraph, snapshots: &[(StationId, Snapshot)]) -> Markup {
    let mut frames: BTreeMap<FrameNumber, Sent> = BTreeMap::new();
    for (station, snapshot) in snapshots {
        snapshot
            .patches
            .iter()
            .for_each(|patch| frames.entry(patch.frame).or_default().push((*station, patch)));
    }
    // Those in which the most stations send data, then those in which the most send anything.
    let mut frames: Vec<_> = frames.into_iter().collect();
    frames.sort_by_cached_key(|(_, sent)| {
        let mut senders: Vec<_> = sent
            .iter()
            .filter(|it| matches!(it.1.content, Content::Data(_)))
            .map(|it| it.0)
            .collect();
        senders.dedup();
        std::cmp::Reverse((senders.len(), sent.chunk_by(|a, b| a.0 == b.0).count(), sent.len()))
    });
    let panels: Vec<_> = frames
        .iter()
        .take(FRAMES)
        .map(|(frame, sent)| (format!("frame {}", frame.0), drawing(flowgraph, sent)))
        .collect();
    html! {
        @if panels.is_empty() {
            p.note { "No station left a picture of what it sent." }
        } @else {
            (chooser("frame", "Show", &panels))
            p.key { @for (station, _) in snapshots { span { i style={ "background:" (colour(*station)) } {} (flowgraph.name(*station)) } } }
            p.note { "Colour is the sender. Data is solid, MAPs and messages are pale, and feedback words are outlined; point at one for its name. Subchannels are logical: on the air each is spread over the band. Cells that cannot hear each other may overlap." }
        }
    }
}

fn x(tick: f32) -> f32 {
    (LEFT + WIDTH * tick / FRAME_TICKS as f32).round()
}

fn y(share: f32) -> f32 {
    (TOP + HEIGHT * (1.0 - share)).round()
}

fn zones(flowgraph: &Flowgraph) -> Vec<Zone> {
    let mut zones: Vec<_> =
        flowgraph.network.cells.iter().flat_map(|cell| [cell.server_zone(), cell.uplink]).collect();
    zones.sort_by_key(|zone| zone.start);
    zones.dedup();
    zones
}

fn zone_name(zone: Zone) -> String {
    let tier = match zone.kind {
        ZoneKind::Access => "access",
        ZoneKind::OddHops => "odd hops",
        ZoneKind::EvenHops => "even hops",
        ZoneKind::Transparent => "transparent",
    };
    format!("{} {tier}", if zone.direction == Direction::Downlink { "DL" } else { "UL" })
}

fn drawing(flowgraph: &Flowgraph, sent: &Sent) -> Markup {
    html! {
        svg.drawing.frame shape-rendering="crispEdges" viewBox=(format!("0 0 {} {}", LEFT + WIDTH + 4.0, TOP + HEIGHT + 42.0)) role="img" aria-label="Who sent what in one frame" {
            @for zone in zones(flowgraph) {
                @let [from, to] = [zone.start, zone.end()].map(|tick| x(tick as f32));
                rect x=(from) y=(TOP) width=(to - from) height=(HEIGHT) fill="#f4f6f8" stroke="#c5ccd3" {}
                text x=((from + to) / 2.0) y="16" text-anchor="middle" { (zone_name(zone)) }
            }
            @for &(station, patch) in sent { (shape(flowgraph, station, patch)) }
            @for symbol in (0..48).step_by(4) {
                text.faint x=(x((symbol as f32 + 0.5) * SYMBOL_TICKS as f32)) y=(TOP + HEIGHT + 17.0) text-anchor="middle" { (symbol) }
            }
            text.faint x=(LEFT + WIDTH / 2.0) y=(TOP + HEIGHT + 37.0) text-anchor="middle" { "OFDMA symbol of the " (5 * flowgraph.clock_divider.factor()) " ms frame" }
            text.faint transform=(format!("translate(16 {}) rotate(-90)", TOP + HEIGHT / 2.0)) text-anchor="middle" { "subchannel" }
        }
    }
}

/// The sides of some rectangles that no two of them share.
fn outline(areas: &[[f32; 4]]) -> String {
    let boxes: Vec<_> = areas.iter().map(|it| [x(it[0]), x(it[1]), y(it[3]), y(it[2])]).collect();
    let is_inside = |at: [f32; 2]| {
        boxes.iter().any(|it| (it[0]..it[1]).contains(&at[0]) && (it[2]..it[3]).contains(&at[1]))
    };
    let mut path = String::new();
    for &[left, right, top, bottom] in &boxes {
        let mut rows: Vec<_> = boxes
            .iter()
            .flat_map(|it| [it[2], it[3]])
            .filter(|row| (top..=bottom).contains(row))
            .collect();
        rows.sort_by(f32::total_cmp);
        rows.dedup();
        for (row, beyond) in [(top, -0.5), (bottom, 0.5)] {
            if !is_inside([left + 0.5, row + beyond]) {
                let _ = write!(path, "M{left} {row}H{right}");
            }
        }
        for (pair, (side, beyond)) in
            rows.windows(2).flat_map(|pair| [(pair, (left, -0.5)), (pair, (right, 0.5))])
        {
            if !is_inside([side + beyond, pair[0] + 0.5]) {
                let _ = write!(path, "M{side} {}V{}", pair[0], pair[1]);
            }
        }
    }
    path
}

fn shape(flowgraph: &Flowgraph, station: StationId, patch: &Patch) -> Markup {
    let name = |cid| flowgraph.network.station(cid).map_or("", |id| flowgraph.name(id));
    let (what, label, opacity) = match patch.content {
        Content::Reference => ("preamble or relay amble".into(), "", 0.6),
        Content::Map => ("FCH and MAP".into(), "MAP", 0.3),
        Content::Data(cid) => (format!("data on a channel of {}", name(cid)), name(cid), 0.9),
        Content::Message => ("a message or a request".into(), "", 0.3),
        Content::Pilots => ("pilots alone".into(), "", 0.12),
        Content::Word => ("a feedback word".into(), "", 0.15),
        Content::Code => ("a ranging code".into(), "code", 0.3),
    };
    let fill: String = patch
        .areas
        .iter()
        .map(|it| format!("M{} {}H{}V{}H{}Z", x(it[0]), y(it[2]), x(it[1]), y(it[3]), x(it[0])))
        .collect();
    let size = |it: &&[f32; 4]| (it[1] - it[0]) * (it[3] - it[2]);
    let largest = patch.areas.iter().max_by(|a, b| size(a).total_cmp(&size(b)));
    let roomy = largest.filter(|it| {
        y(it[2]) - y(it[3]) >= 13.0
            && x(it[1]) - x(it[0]) >= 8.0 * label.chars().count() as f32
            && !label.is_empty()
    });
    let is_solid = opacity > 0.5;
    html! {
        g {
            title { (flowgraph.name(station)) ": " (what) }
            path d=(fill) fill=(colour(station)) fill-opacity=(opacity) {}
            path d=(outline(&patch.areas)) fill="none" stroke=(if is_solid { "#fff".into() } else { colour(station) }) {}
            @if let Some(area) = roomy {
                text x=((x(area[0]) + x(area[1])) / 2.0) y=((y(area[2]) + y(area[3])) / 2.0 + 4.0) text-anchor="middle" font-size="12" style=[is_solid.then_some("fill:#fff")] { (label) }
            }
        }
    }
}
