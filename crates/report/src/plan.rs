//! What a flowgraph comes to before it is run: its zones, cells, flows and links.

use std::fmt::{self, Write};

use hoplab_fec::Profile;
use hoplab_flowgraph::{Flowgraph, Link, named_zones};
use hoplab_mac::Adaptation;
use hoplab_wire::Cell;
use serde::Serialize;

use crate::text::table;

/// What `hoplab check` prints.
#[derive(Serialize)]
pub struct Plan<'a> {
    #[serde(skip)]
    flowgraph: &'a Flowgraph,
    zones: Vec<ZonePlan>,
    flows: Vec<FlowPlan<'a>>,
    links: Vec<LinkPlan<'a>>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct ZonePlan {
    name: &'static str,
    symbols: u8,
}

#[derive(Serialize)]
struct FlowPlan<'a> {
    name: String,
    from: &'a str,
    to: &'a str,
    capacity_bps: f64,
}

#[derive(Serialize)]
struct LinkPlan<'a> {
    from: &'a str,
    to: &'a str,
    distance_m: f64,
    /// A link that is given by its SNR has none.
    path_loss_db: Option<f64>,
    snr_db: f64,
}

impl<'a> Plan<'a> {
    /// The plan of a flowgraph whose flows have these capacities in bit/s.
    pub fn new(flowgraph: &'a Flowgraph, capacities: &[f64]) -> Self {
        let network = &flowgraph.network;
        let zones = named_zones(network.layout()).map(|(name, symbols)| ZonePlan { name, symbols });
        let flows = capacities.iter().enumerate().map(|(index, &capacity_bps)| {
            let [from, to] = network.flows[index].ends(network).map(|end| flowgraph.name(end));
            FlowPlan { name: flowgraph.flow_name(index), from, to, capacity_bps }
        });
        let flows: Vec<_> = flows.collect();
        let links = flowgraph.links.iter().flat_map(|link| {
            let [a, b] = link.between;
            [(a, b), (b, a)].map(|(from, to)| LinkPlan {
                from: flowgraph.name(from),
                to: flowgraph.name(to),
                distance_m: link.propagation.distance_m,
                path_loss_db: link.path_loss_db(),
                snr_db: link.snr_db_at(to),
            })
        });
        let shortfalls = flows.iter().zip(&flowgraph.traffic).filter_map(|(flow, traffic)| {
            let FlowPlan { name, capacity_bps, .. } = flow;
            match traffic.rate_bps() {
                _ if *capacity_bps == 0.0 => {
                    Some(format!("flow {name} carries nothing, even with no errors"))
                }
                Some(rate_bps) if rate_bps > *capacity_bps => Some(format!(
                    "flow {name} offers {}, and can carry {}",
                    rate(rate_bps),
                    rate(*capacity_bps)
                )),
                _ => None,
            }
        });
        let warnings = flowgraph.warnings.iter().cloned().chain(shortfalls).collect();
        Self { flowgraph, zones: zones.collect(), flows, links: links.collect(), warnings }
    }

    /// What will run, but not as it was meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn cell_row(&self, cell: &Cell) -> [String; 5] {
        let clients = if cell.is_access() { "mobiles" } else { "relays" };
        let downlink = cell.slots_of(cell.server_zone()).len();
        [
            format!("{} to its {clients}", self.flowgraph.name(cell.server)),
            cell.hop.to_string(),
            downlink.to_string(),
            cell.uplink_slots().to_string(),
            coding(cell.map_profile),
        ]
    }

    /// Links that are steady and alike both ways need fewer columns.
    fn write_links(&self, out: &mut String) -> fmt::Result {
        let flowgraph = self.flowgraph;
        let name = |link: &Link| link.between.map(|end| flowgraph.name(end)).join(" - ");
        if flowgraph
            .links
            .iter()
            .all(|link| link.course.is_steady() && link.reverse_offset_db == 0.0)
        {
            let row = |link: &Link| {
                let distance_m = link.propagation.distance_m;
                [name(link), format!("{distance_m} m"), format!("{} dB", link.snr_db)]
            };
            return table(out, ["link", "distance", "SNR"], flowgraph.links.iter().map(row));
        }
        let row = |link: &Link| {
            let [first, second] = link.between;
            let [least_db, most_db] = link.snr_range_db(second);
            let range = (most_db > least_db).then(|| format!("{least_db:.1} to {most_db:.1} dB"));
            [
                name(link),
                format!("{:.0} m", link.propagation.distance_m),
                link.path_loss_db().map_or(String::new(), |loss_db| format!("{loss_db:.1} dB")),
                format!("{:.1} dB", link.snr_db_at(second)),
                format!("{:.1} dB", link.snr_db_at(first)),
                range.unwrap_or_default(),
            ]
        };
        let headings = ["link", "distance", "path loss", "SNR", "SNR back", "SNR over time"];
        table(out, headings, flowgraph.simulated_links().map(row))
    }

    fn flow_row(&self, (index, plan): (usize, &FlowPlan)) -> [String; 6] {
        let network = &self.flowgraph.network;
        let flow = &network.flows[index];
        let (mcs, burst) = match flow.adaptation {
            Adaptation::None => (
                coding(flow.profile),
                format!("{} bytes in {} slots", flow.packet_bytes(), flow.slots),
            ),
            Adaptation::ShorterBursts => ("auto".into(), format!("{} bytes", flow.packet_bytes())),
            Adaptation::LargerPackets => ("auto".into(), format!("up to {} slots", flow.slots)),
        };
        let (hops, round) = (network.depth(flow.mobile), flow.round_frames(network));
        [
            plan.name.clone(),
            hops.to_string(),
            mcs,
            burst,
            format!("{round} frames"),
            rate(plan.capacity_bps),
        ]
    }
}

impl fmt::Display for Plan<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let out = &mut String::new();
        let zones = self.zones.iter().map(|zone| [zone.name.into(), zone.symbols.to_string()]);
        table(out, ["zone", "symbols"], zones)?;
        let cells = self.flowgraph.network.cells.iter().map(|cell| self.cell_row(cell));
        table(out, ["cell", "hop", "downlink slots", "uplink slots", "MAP"], cells)?;
        self.write_links(out)?;
        let flows = self.flows.iter().enumerate().map(|flow| self.flow_row(flow));
        table(out, ["flow", "hops", "MCS", "burst", "round", "capacity"], flows)?;
        write!(
            out,
            "A flow's capacity is its goodput while the others are silent and no burst fails."
        )?;
        formatter.write_str(out)
    }
}

fn coding(profile: Profile) -> String {
    match profile.repetition() {
        1 => profile.mcs().to_string(),
        copies => format!("{} in {copies} copies", profile.mcs()),
    }
}

fn rate(bps: f64) -> String {
    format!("{:.1} kbit/s", bps / 1e3)
}
