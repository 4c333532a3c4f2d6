//! The stations by depth, and each link with its SNR and its measured error rate.

use hoplab_flowgraph::{Flowgraph, Link};
use hoplab_mac::Role;
use hoplab_wire::StationId;
use maud::{Markup, html};

use super::{colour, map, quantity, table};
use crate::Summary;

const ROW: f64 = 64.0;
const MARGIN: f64 = 50.0;
/// How far a link that skips a depth bows upward.
const BOW: f64 = 44.0;
/// The most stations at one depth whose links can carry their own labels.
const CROWD: f64 = 4.0;

/// The bursts and the failures from one station to another.
fn counts(summary: &Summary, flowgraph: &Flowgraph, [from, to]: [StationId; 2]) -> [u64; 2] {
    let hop = summary
        .hops
        .iter()
        .find(|it| it.from == flowgraph.name(from) && it.to == flowgraph.name(to));
    hop.map_or([0; 2], |it| [it.bursts, it.failed])
}

fn share([bursts, failed]: [u64; 2]) -> Option<f64> {
    (bursts > 0).then(|| 100.0 * failed as f64 / bursts as f64)
}

/// A link's SNR at its lower end, and at its upper end too if that differs.
fn snr(link: &Link, ends: [StationId; 2]) -> String {
    let [down, up] = ends.map(|end| match link.snr_range_db(end) {
        _ if link.course.is_steady() => format!("{}", link.snr_db_at(end) as f32),
        [least_db, most_db] if most_db - least_db < 1.0 => format!("{least_db:.0}"),
        [least_db, most_db] => format!("{least_db:.0} to {most_db:.0}"),
    });
    if down == up { format!("{down} dB") } else { format!("{down} / {up} dB") }
}

/// A world has a link for every pair, which no drawing could show.
pub(super) fn is_drawn(flowgraph: &Flowgraph, link: &Link) -> bool {
    let network = &flowgraph.network;
    let is_to_parent = || {
        let [upper, lower] = ends(flowgraph, link);
        network.sites[lower.0].parents.contains(&upper)
    };
    link.is_listed || flowgraph.serves(link) && (!is_crowded(flowgraph) || is_to_parent())
}

/// Whether so many mobiles roam that only the link to each one's first server is shown.
fn is_crowded(flowgraph: &Flowgraph) -> bool {
    flowgraph.network.roaming_mobiles().nth(CROWD as usize).is_some()
}

/// A link's stations, the one nearer to the MR-BS first.
pub(super) fn ends(flowgraph: &Flowgraph, link: &Link) -> [StationId; 2] {
    let mut ends = link.between;
    ends.sort_by_key(|&end| flowgraph.network.most_hops(end));
    ends
}

pub(super) fn section(summary: &Summary, flowgraph: &Flowgraph) -> Markup {
    let links = || flowgraph.links.iter().filter(|link| is_drawn(flowgraph, link));
    let ends = |link: &Link| ends(flowgraph, link);
    let both_ways = |link: &Link| {
        [ends(link), [ends(link)[1], ends(link)[0]]].map(|way| counts(summary, flowgraph, way))
    };
    let label = |link: &Link| {
        let ([upper, lower], [down, up]) = (ends(link), both_ways(link));
        let failed = share([down[0] + up[0], down[1] + up[1]])
            .map(|it| format!(", {it:.1} %"))
            .unwrap_or_default();
        LinkLabel { text: snr(link, [lower, upper]) + &failed, is_troubled: false }
    };
    let row = |link: &Link| {
        let mut row = vec![
            ends(link).map(|it| flowgraph.name(it)).join(" – "),
            snr(link, [ends(link)[1], ends(link)[0]]),
            link.course
                .responses
                .as_ref()
                .map_or(link.propagation.profile.name(), |_| "given")
                .into(),
            quantity(Some(100.0 * link.burst_error_rate), " %"),
        ];
        row.extend(
            both_ways(link)
                .into_iter()
                .flat_map(|it| [quantity(Some(it[0] as f64), ""), quantity(share(it), " %")]),
        );
        row
    };
    html! {
        (map::figure(flowgraph))
        @if flowgraph.world.is_none() || !is_crowded(flowgraph) {
            p.note { "Each link has its SNR, down / up if they differ, and the share of its HARQ bursts that failed. Dashed links are not to a parent." }
            (drawing(flowgraph, label, |_, _| html! {}))
        }
        (table(&["link", "SNR", "profile", "erased", "bursts down", "failed", "bursts up", "failed"], links().map(row)))
    }
}

/// What is written on a link.
pub(super) struct LinkLabel {
    pub(super) text: String,
    /// Whether the link is drawn in red.
    pub(super) is_troubled: bool,
}

/// The stations and their links. `badge` draws more on a station, given its centre.
pub(super) fn drawing(
    flowgraph: &Flowgraph,
    label: impl Fn(&Link) -> LinkLabel,
    badge: impl Fn(StationId, [f64; 2]) -> Markup,
) -> Markup {
    let network = &flowgraph.network;
    let links = || flowgraph.links.iter().filter(|link| is_drawn(flowgraph, link));
    let stations = || (0..flowgraph.stations.len()).map(StationId);
    let peers =
        |id| stations().filter(move |&other| network.most_hops(other) == network.most_hops(id));
    let ends = |link: &Link| ends(flowgraph, link);
    let reach = |link: &Link| {
        f64::from(network.most_hops(ends(link)[1]) - network.most_hops(ends(link)[0]))
    };
    let (rows, depth) = (
        stations().map(|id| peers(id).count()).max().unwrap_or(1) as f64,
        stations().map(|id| network.most_hops(id)).max().unwrap_or(0),
    );
    let (column, top) =
        (if depth > 4 { 140.0 } else { 220.0 }, BOW * links().map(reach).fold(1.0, f64::max) - BOW);
    let place = |id: StationId| {
        let row = peers(id).filter(|&other| other < id).count() as f64
            + (rows - peers(id).count() as f64) / 2.0;
        [MARGIN + column * f64::from(network.most_hops(id)), top + 26.0 + ROW * row]
    };
    let line = |link: &Link| {
        let ([upper, lower], LinkLabel { text, is_troubled }) = (ends(link), label(link));
        let ([a, b], [c, d]) = (place(upper), place(lower));
        let (is_path, bow) =
            (network.sites[lower.0].parents.contains(&upper), BOW * (reach(link) - 1.0));
        let middle = [(a + c) / 2.0 - bow.min(0.0), (b + d) / 2.0 - 2.0 * bow.max(0.0)];
        // Lines that fan out leave no room for labels, so those stand beside the mobiles.
        let (at, anchor) = match network.most_hops(lower) == depth && is_path && rows > CROWD {
            true => ([c + 26.0, d + 10.0], "start"),
            false => ([(a + 2.0 * middle[0] + c) / 4.0, (b + 2.0 * middle[1] + d) / 4.0], "middle"),
        };
        let path = html! { path d=(format!("M{a} {b}Q{} {} {c} {d}", middle[0], middle[1])) fill="none" stroke=(if is_troubled { "#c62828" } else { "#8a949e" }) stroke-width=(if is_path { 2 } else { 1 }) stroke-dasharray=[(!is_path).then_some("5 4")] {} };
        (
            path,
            html! { text.halo x=(format!("{:.0}", at[0])) y=(format!("{:.0}", at[1] - 6.0)) text-anchor=(anchor) { (text) } },
        )
    };
    let (lines, labels): (Vec<_>, Vec<_>) = links().map(line).unzip();
    let width = 2.0 * MARGIN + column * f64::from(depth) + if rows > CROWD { 170.0 } else { 0.0 };
    let height = top + ROW * rows + 10.0;
    html! {
        div.scroll { svg.drawing width=(width) height=(height) viewBox={ "0 0 " (width) " " (height) } style={ "max-width:100%;height:auto;min-width:" (0.6 * width) "px" } role="img" aria-label="The stations and their links" {
            @for line in lines { (line) }
            @for label in labels { (label) }
            @for id in stations() { (node(flowgraph, id, place(id))) (badge(id, place(id))) }
        } }
    }
}

pub(super) fn node(flowgraph: &Flowgraph, id: StationId, [x, y]: [f64; 2]) -> Markup {
    let site = &flowgraph.network.sites[id.0];
    let (role, radius) = match site.role {
        Role::Base => ("BS", 5),
        Role::Relay => ("RS", 10),
        Role::Mobile => ("MS", 17),
    };
    let [fill, ink] =
        if site.is_transparent { ["#fff".into(), colour(id)] } else { [colour(id), "#fff".into()] };
    html! {
        rect x=(x - 17.0) y=(y - 17.0) width="34" height="34" rx=(radius) fill=(fill) stroke=(colour(id)) stroke-width="2" {}
        text x=(x) y=(y + 4.5) text-anchor="middle" font-weight="600" style={ "fill:" (ink) } { (role) }
        text.halo x=(x) y=(y + 33.0) text-anchor="middle" { (flowgraph.name(id)) }
    }
}
