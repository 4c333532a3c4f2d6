//! A world from above: its stations, their routes, and how well a mobile is served at each place.

use std::fmt::Write;

use hoplab_flowgraph::{Flowgraph, World};
use hoplab_mac::Role;
use hoplab_wire::StationId;
use maud::{Markup, html};

use super::{colour, figure_text, topology};

const SIZE: [f64; 2] = [840.0, 480.0];
/// The side of a square of the coverage, in the drawing's units.
const SQUARE: f64 = 4.0;
/// The share of the drawing that the stations and routes may take.
const FILL: f64 = 0.66;
/// The least that is shown to either side of the middle, so that stations at one place have a map.
const LEAST_REACH_M: f64 = 50.0;
/// The most waypoints of a route that are drawn, so that the page stays small.
const MAX_WAYPOINTS: usize = 100;
/// More mobiles than this are drawn without their names, and only so many with their routes.
const NAMED_MOBILES: usize = 12;
/// The least SNR of each shade, with its colour. Under the first a place stays white.
const SHADES: [(f64, &str); 4] =
    [(0.0, "#edf3f8"), (10.0, "#d6e5f1"), (20.0, "#b9d3e8"), (30.0, "#98bddc")];

/// The part of the ground that is drawn. North is up.
struct View {
    middle_m: [f64; 2],
    metres_per_unit: f64,
}

impl View {
    fn new(world: &World) -> Self {
        let waypoints = || world.installations.iter().flat_map(|it| it.antenna.route.waypoints());
        let bounds = [1, 2].map(|axis| {
            let values = || waypoints().map(|waypoint| waypoint[axis]);
            [values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max)]
        });
        let scale = |axis: usize| {
            (bounds[axis][1] - bounds[axis][0]).max(2.0 * LEAST_REACH_M) / (FILL * SIZE[axis])
        };
        let middle_m = bounds.map(|[least, most]| (least + most) / 2.0);
        Self { middle_m, metres_per_unit: scale(0).max(scale(1)) }
    }

    fn point(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [right, up] =
            [x - self.middle_m[0], y - self.middle_m[1]].map(|it| it / self.metres_per_unit);
        [(SIZE[0] / 2.0 + right).round(), (SIZE[1] / 2.0 - up).round()]
    }

    fn place_m(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [right, up] =
            [x - SIZE[0] / 2.0, SIZE[1] / 2.0 - y].map(|it| it * self.metres_per_unit);
        [self.middle_m[0] + right, self.middle_m[1] + up]
    }
}

/// Nothing, unless the flowgraph has a world.
pub(super) fn figure(flowgraph: &Flowgraph) -> Markup {
    let note = "Stations are where they start, joined to their parents.";
    ground(flowgraph, note, stations(flowgraph, 0.0, |id| &flowgraph.network.sites[id.0].parents))
}

/// The coverage and the routes, under some stations.
pub(super) fn ground(flowgraph: &Flowgraph, note: &str, stations: Markup) -> Markup {
    let Some(world) = &flowgraph.world else { return html! {} };
    let (view, (mobiles, servers)) = (View::new(world), mobiles_and_servers(flowgraph));
    html! {
        p.note { (note) " Dashed lines are routes. The shade is the SNR that a mobile with the default radio has from its best server, without shadowing or interference." }
        div.scroll { svg.drawing width=(SIZE[0]) height=(SIZE[1]) viewBox={ "0 0 " (SIZE[0]) " " (SIZE[1]) } style="max-width:100%;height:auto;min-width:500px;border:1px solid #dde2e7" role="img" aria-label="A map of the stations and their coverage" {
            @for (outline, (_, fill)) in coverage(world, &view, &servers).iter().zip(SHADES) { path d=(outline) fill=(fill) shape-rendering="crispEdges" {} }
            @for &id in servers.iter().chain(mobiles.iter().take(NAMED_MOBILES)) { (route(world, &view, id)) }
            g #places { (stations) }
            (scale_bar(&view))
        } }
        p.key {
            span { i style="border:1px solid #dde2e7" {} "under 0 dB" }
            @for (least_db, fill) in SHADES { span { i style={ "background:" (fill) } {} "from " (least_db) " dB" } }
        }
    }
}

/// The stations at one time, each joined to its servers.
pub(super) fn stations<'a>(
    flowgraph: &Flowgraph,
    time_s: f64,
    servers_of: impl Fn(StationId) -> &'a [StationId],
) -> Markup {
    let Some(world) = &flowgraph.world else { return html! {} };
    let (view, (mobiles, servers)) = (View::new(world), mobiles_and_servers(flowgraph));
    let place =
        |id: StationId| view.point(world.installations[id.0].antenna.route.position_m(time_s));
    let hops = servers.iter().chain(&mobiles).flat_map(|&id| {
        servers_of(id).iter().map(move |&server| polyline([place(server), place(id)].into_iter()))
    });
    html! {
        path d=(hops.collect::<String>()) fill="none" stroke="#5b6570" {}
        @for &id in &servers { (topology::node(flowgraph, id, place(id))) }
        @for &id in &mobiles {
            @let [x, y] = place(id);
            circle cx=(x) cy=(y) r="5" fill=(colour(id)) stroke="#fff" { title { (flowgraph.name(id)) } }
            @if mobiles.len() <= NAMED_MOBILES { text.halo x=(x) y=(y - 10.0) text-anchor="middle" { (flowgraph.name(id)) } }
        }
    }
}

fn mobiles_and_servers(flowgraph: &Flowgraph) -> (Vec<StationId>, Vec<StationId>) {
    let sites = &flowgraph.network.sites;
    (0..sites.len()).map(StationId).partition(|id| sites[id.0].role == Role::Mobile)
}

/// For each of [`SHADES`], the outline of its squares. Those that touch in a row are one rectangle.
fn coverage(world: &World, view: &View, servers: &[StationId]) -> [String; SHADES.len()] {
    let mut outlines = SHADES.map(|_| String::new());
    let steps =
        |axis: usize| (0..(SIZE[axis] / SQUARE) as u32).map(|step| SQUARE * f64::from(step));
    for y in steps(1) {
        let shade = |x: f64| {
            let place_m = view.place_m([x + SQUARE / 2.0, y + SQUARE / 2.0]);
            let snrs_db = servers.iter().map(|&server| world.coverage_db(server, place_m));
            let best_db = snrs_db.fold(f64::NEG_INFINITY, f64::max);
            (x, SHADES.iter().rposition(|&(least_db, _)| best_db >= least_db))
        };
        let row: Vec<_> = steps(0).map(shade).collect();
        for run in row.chunk_by(|(_, left), (_, right)| left == right) {
            if let (x, Some(shade)) = run[0] {
                let width = SQUARE * run.len() as f64;
                write!(outlines[shade], "M{x} {y}h{width}v{SQUARE}H{x}z")
                    .expect("a string takes any text");
            }
        }
    }
    outlines
}

fn route(world: &World, view: &View, station: StationId) -> Markup {
    let route = &world.installations[station.0].antenna.route;
    let points: Vec<_> = route.waypoints().map(|[_, x, y]| view.point([x, y])).collect();
    let drawn = points.iter().step_by(points.len().div_ceil(MAX_WAYPOINTS)).chain(points.last());
    html! {
        @if points.len() > 1 { path d=(polyline(drawn.copied())) fill="none" stroke=(colour(station)) stroke-width="2" stroke-dasharray="5 4" {} }
    }
}

fn polyline(points: impl Iterator<Item = [f64; 2]>) -> String {
    let steps: Vec<_> = points.map(|[x, y]| format!("{x} {y}")).collect();
    format!("M{}", steps.join("L"))
}

/// A round length of at most a quarter of the width.
fn scale_bar(view: &View) -> Markup {
    let most_m = view.metres_per_unit * SIZE[0] / 4.0;
    let decade_m = 10f64.powf(most_m.log10().floor());
    let length_m =
        [5.0, 2.0].map(|it| it * decade_m).into_iter().find(|&it| it <= most_m).unwrap_or(decade_m);
    let (length, y) = ((length_m / view.metres_per_unit).round(), SIZE[1] - 16.0);
    html! {
        path d=(format!("M16 {}v5h{length}v-5", y - 5.0)) fill="none" stroke="#1d232a" stroke-width="1.5" {}
        text.halo x=(16.0 + length / 2.0) y=(y - 7.0) text-anchor="middle" { (figure_text(length_m)) " m" }
    }
}
