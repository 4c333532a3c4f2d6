//! The live page. It is drawn here, with the report's own drawings, and the browser only swaps in
//! the panels that it asks for twice a second.

mod controls;
mod network;
mod plots;

use std::collections::BTreeMap;

use hoplab_flowgraph::Link;
use hoplab_wire::StationId;
use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use self::controls::SliderState;
use super::{POLICY, journeys, ladders, map, signals, topology, whole_page};
use crate::Recent;

/// The most roaming mobiles that get a plot.
const ROAMERS: usize = 4;

/// What the viewer has picked from the page's lists. Without a link or a flow, all are shown.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
pub struct Choice {
    link: Option<usize>,
    flow: Option<usize>,
    /// The station whose signals are shown.
    pub receiver: Option<usize>,
}

/// The parts of the live page that change.
#[derive(Serialize)]
pub struct Panels {
    /// HTML, by the ID of the element that holds it.
    panels: BTreeMap<&'static str, String>,
    sliders: Vec<SliderState>,
    /// Whether nothing more will change.
    pub has_ended: bool,
}

impl Recent<'_> {
    /// The page, with empty panels.
    pub fn page(&self, title: &str) -> String {
        let flowgraph = self.flowgraph;
        let stations = || (0..flowgraph.stations.len()).map(StationId).filter(|&id| self.sees(id));
        let links = self.shown_links().map(|(index, link)| (index, self.link_name(link)));
        let flows = self.shown_flows().map(|flow| (flow, self.flow_label(flow)));
        let mut receivers: Vec<_> =
            stations().map(|id| (id.0, flowgraph.name(id).into())).collect();
        // Most is to be seen at the end of a flow.
        let sink = flowgraph.network.flows.first().map(|flow| flow.ends(&flowgraph.network)[1]);
        receivers.sort_by_key(|(index, _)| Some(StationId(*index)) != sink);
        let body = html! {
            header {
                h1 { (title) }
                p { (flowgraph.network.harq.scheme.name()) " HARQ · " span #clock { "connecting" } }
                button #pause type="button" aria-pressed="false" { "Freeze" }
            }
            aside aria-label="Controls" { (controls::section(self)) }
            main {
                section.pair {
                    div { h2 { "Network" } div #topology {} div #network {} div #retransmissions {} }
                    div { h2 { "Repairs" } div #ladders {} }
                }
                @if flowgraph.world.is_some() || flowgraph.network.has_roaming {
                    section { h2 { "Places" } (map::ground(flowgraph, "Each station is joined to its server.", html! {})) div.pair #servers {} }
                }
                section { h2 { "Links" (list("link", "Link", Some("all"), links.collect())) } div.pair #links {} }
                section { h2 { "Flows" (list("flow", "Flow", Some("all"), flows.collect())) } div.pair #flows {} }
                section { h2 { "Signals" (list("receiver", "Receiver", None, receivers)) } div #signals {} }
            }
        };
        let policy = format!("{POLICY}; connect-src 'self'");
        whole_page(title, &policy, include_str!("live.css"), body, include_str!("live.js"))
    }

    /// The panels as they are now.
    pub fn panels(&self, choice: Choice) -> Panels {
        let panels = [
            ("clock", html! { (format!("{:.1} s on the air", self.seconds())) }),
            ("topology", network::drawing(self)),
            ("network", network::states(self)),
            ("retransmissions", plots::retransmissions(self)),
            ("ladders", self.ladders()),
            ("places", self.places()),
            ("servers", self.servers(choice.flow)),
            ("links", plots::links(self, choice.link)),
            ("flows", plots::flows(self, choice.flow)),
            ("signals", self.signals(choice.receiver)),
        ];
        let panels = panels.into_iter().map(|(id, panel)| (id, panel.into_string())).collect();
        Panels { panels, sliders: controls::states(self), has_ended: false }
    }

    fn places(&self) -> Markup {
        let (network, journeys) = (&self.flowgraph.network, &self.packets.journeys().of);
        map::stations(self.flowgraph, self.seconds(), |id| match network.is_roaming(id) {
            true => journeys.get(&id).map_or(&[], |journey| &journey.servers),
            false => &network.sites[id.0].parents,
        })
    }

    /// The server of the chosen flow's mobile over time, or else those of the first few.
    fn servers(&self, flow: Option<usize>) -> Markup {
        let chosen =
            flow.and_then(|flow| self.flowgraph.network.flows.get(flow)).map(|it| it.mobile);
        let shown =
            self.packets.journeys().of.iter().filter(|(id, _)| chosen.is_none_or(|it| it == **id));
        html! { @for (&id, journey) in shown.take(ROAMERS) { (journeys::plot(self.flowgraph, id, journey)) } }
    }

    fn ladders(&self) -> Markup {
        html! {
            @if !self.packets.is_whole() {
                p.note { "Following a packet takes every station's events. " code { "hoplab run --live" } " has them." }
            } @else if self.packets.ladders.is_empty() {
                p.note { "No packet has needed repair yet. Lower a link's SNR, or give it burst errors." }
            }
            @for (fate, trace) in &self.packets.ladders {
                figure.ladder {
                    figcaption { (self.flow_label(trace.flow)) ", packet " (trace.sn().unwrap_or(0)) ": " strong { (fate.name()) } }
                    div.scroll { (ladders::drawing(self.flowgraph, trace)) }
                }
            }
        }
    }

    fn signals(&self, receiver: Option<usize>) -> Markup {
        let views = receiver.and_then(|index| Some((StationId(index), self.views.get(index)?)));
        let panels = views.iter().flat_map(|&(id, views)| {
            views.iter().map(move |view| signals::panel(self.flowgraph, id, view))
        });
        let panels: Vec<_> = panels.collect();
        html! {
            @for (name, plots) in &panels { h3 { (name) } (plots) }
            p.note { @if panels.is_empty() { "No samples have come yet. Burst fidelity has none." } @else { (signals::EXPLANATION) } }
        }
    }

    /// The links of the topology that end at a station in sight, with their indexes.
    fn shown_links(&self) -> impl Iterator<Item = (usize, &Link)> + Clone {
        self.flowgraph.links.iter().enumerate().filter(|(_, link)| {
            topology::is_drawn(self.flowgraph, link)
                && link.between.iter().any(|&end| self.sees(end))
        })
    }

    /// The flows whose sinks are in sight.
    fn shown_flows(&self) -> impl Iterator<Item = usize> + Clone {
        let network = &self.flowgraph.network;
        (0..network.flows.len()).filter(|&flow| self.sees(network.flows[flow].ends(network)[1]))
    }

    fn link_name(&self, link: &Link) -> String {
        topology::ends(self.flowgraph, link).map(|end| self.flowgraph.name(end)).join(" – ")
    }

    fn way_name(&self, ends: [StationId; 2]) -> String {
        ends.map(|end| self.flowgraph.name(end)).join(" → ")
    }

    fn flow_label(&self, flow: usize) -> String {
        let network = &self.flowgraph.network;
        let ends = self.way_name(network.flows[flow].ends(network));
        self.flowgraph.applications[flow]
            .name
            .as_ref()
            .map_or(ends.clone(), |name| format!("{name}, {ends}"))
    }
}

/// A list whose choice the script sends along. It is hidden if there is nothing to choose.
fn list(name: &str, label: &str, all: Option<&str>, options: Vec<(usize, String)>) -> Markup {
    html! {
        select name=(name) aria-label=(label) hidden[options.len() < 2] {
            @if let Some(all) = all { option value="" { (all) } }
            @for (index, text) in &options { option value=(index) { (text) } }
        }
    }
}
