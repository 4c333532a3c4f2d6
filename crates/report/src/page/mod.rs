//! `report.html`: one file with no outside parts, whose size does not grow with the run.
//!
//! All text passes through `maud`, which escapes it. Only our own plots go in as they are.

mod frames;
mod journeys;
mod ladders;
mod live;
mod map;
mod numbers;
mod signals;
mod topology;
mod trends;

use hoplab_flowgraph::Flowgraph;
use hoplab_station::Snapshot;
use hoplab_wire::StationId;
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub use self::live::{Choice, Panels};
use crate::plot::COLOURS;
use crate::{Plot, Summary, conditions};

/// Forbids every request, so that not even a mistake of ours can make the page load anything.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";
/// The most of a flowgraph's text that a page shows.
const FLOWGRAPH_CHARS: usize = 100_000;

/// What a page says of a run beside its summary.
pub struct Provenance {
    /// The name of the flowgraph or the capture.
    pub title: String,
    /// The release that ran it, where that is known.
    pub version: Option<String>,
    /// The same for its seed.
    pub seed: Option<u64>,
    /// The same for `iq` or `burst`.
    pub fidelity: Option<String>,
    /// The pictures of those stations that left any.
    pub snapshots: Vec<(StationId, Snapshot)>,
}

impl Summary {
    /// The page of a run.
    pub fn page(&self, flowgraph: &Flowgraph, provenance: &Provenance) -> String {
        let Provenance { title, version, seed, fidelity, snapshots } = provenance;
        let facts = [
            fidelity.as_ref().map(|name| format!("{name} fidelity")),
            seed.map(|seed| format!("seed {seed}")),
            Some(format!("{} frames", self.frames)),
        ];
        let facts = facts.into_iter().flatten().collect::<Vec<_>>().join(", ");
        let conditions = format!("{}; {facts}", conditions(flowgraph, &[]));
        let mut sections = vec![
            (
                "What happened",
                html! { @for warning in &self.warnings { p { strong { "Warning: " } (warning) } } (numbers::section(self)) },
            ),
            ("Topology", topology::section(self, flowgraph)),
            ("One packet", ladders::section(self, flowgraph)),
            ("The frame", frames::section(flowgraph, snapshots)),
            ("Signals", signals::section(flowgraph, snapshots)),
            ("Delay and goodput", trends::section(self, &conditions)),
            (
                "Flowgraph",
                recipe(
                    &flowgraph.to_string(),
                    [
                        ("Seed", seed.map(|it| it.to_string())),
                        ("Fidelity", fidelity.clone()),
                        ("hoplab", version.clone()),
                    ],
                ),
            ),
        ];
        if flowgraph.network.has_roaming {
            sections.insert(2, ("Roaming", journeys::section(self, flowgraph)));
        }
        let (scheme, stations) = (flowgraph.network.harq.scheme.name(), flowgraph.stations.len());
        document(
            title,
            &format!(
                "{scheme} HARQ between {stations} stations, for {:.2} s of air time",
                self.air_seconds
            ),
            &sections,
        )
    }
}

pub(crate) fn document(title: &str, subtitle: &str, sections: &[(&str, Markup)]) -> String {
    let id = |heading: &str| heading.to_lowercase().replace(' ', "-");
    let body = html! {
        header {
            h1 { (title) }
            p { (subtitle) }
            nav { @for (heading, _) in sections { a href={ "#" (id(heading)) } { (heading) } } }
        }
        @for (heading, body) in sections { section id=(id(heading)) { h2 { (heading) } (body) } }
    };
    whole_page(title, POLICY, "", body, include_str!("page.js"))
}

/// A page with the common style and some of its own.
fn whole_page(title: &str, policy: &str, style: &str, body: Markup, script: &str) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(policy);
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) " · hoplab" }
                style { (PreEscaped(include_str!("page.css"))) (PreEscaped(style)) }
            }
            body { (body) script { (PreEscaped(script)) } }
        }
    };
    page.into_string()
}

/// What it takes to run it again.
pub(crate) fn recipe<const N: usize>(
    flowgraph: &str,
    facts: [(&str, Option<String>); N],
) -> Markup {
    let shown: String = flowgraph.trim_end().chars().take(FLOWGRAPH_CHARS).collect();
    html! {
        dl { @for (name, value) in facts { div { dt { (name) } dd { (value.as_deref().unwrap_or("not recorded")) } } } }
        pre { (shown) @if shown.len() < flowgraph.trim_end().len() { "…" } }
    }
}

pub(crate) fn figure(plot: &Plot) -> Markup {
    html! { figure role="img" aria-label=(plot.title) { (PreEscaped(plot.svg())) } }
}

/// Names to the left, and figures to the right.
pub(crate) fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { @for name in header { th { (name) } } } }
            tbody { @for row in rows { tr { @for cell in row { td { (cell) } } } } }
        } }
    }
}

/// A list that shows one of some panels, each with its name.
fn chooser(id: &str, label: &str, panels: &[(String, Markup)]) -> Markup {
    html! {
        p { label for=(id) { (label) " " } select id=(id) { @for (name, _) in panels { option { (name) } } } }
        div data-chosen-by=(id) { @for (index, (_, panel)) in panels.iter().enumerate() { div.scroll hidden[index > 0] { (panel) } } }
    }
}

fn colour(station: StationId) -> String {
    let [red, green, blue] = COLOURS[station.0 % COLOURS.len()];
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// With three significant digits or so, and spaces between thousands.
pub(crate) fn figure_text(value: f64) -> String {
    if value.fract() != 0.0 && value.abs() < 100.0 {
        let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 6.0) as usize;
        return format!("{value:.decimals$}");
    }
    let digits: Vec<_> = format!("{value:.0}").chars().collect();
    digits.rchunks(3).rev().map(String::from_iter).collect::<Vec<_>>().join("\u{202f}")
}

/// The same with its unit, or a dash for what is not known.
fn quantity(value: Option<f64>, unit: &str) -> String {
    value.map_or("–".into(), |value| format!("{}{unit}", figure_text(value)))
}
