//! Plans the frame: its zones, each cell's share of them, the MAPs' codings and the bursts' sizes.

mod automatic;
mod balance;
mod growth;
mod link_budget;
mod load;
mod map_coding;
mod misfit;
mod reuse;
mod shares;
mod sizing;
mod zones;

use std::collections::BTreeSet;

use hoplab_fec::Code;
use hoplab_mac::{CellPlan, Delays, Network, Revision, Site};
use hoplab_wire::{Cell, Direction, Fft, FrameLayout, StationId};

pub(crate) use self::balance::starvation;
use self::load::{Forecast, Load};
use self::map_coding::CodingChoices;
pub(crate) use self::map_coding::safe_relay_map_mcs;
pub(crate) use self::shares::Shares;
use self::shares::Sharing;
pub(crate) use self::sizing::USEFUL_BYTES;

pub(crate) use self::zones::ZONE_NAMES;
pub(crate) use self::zones::Zones;
pub use self::zones::named_zones;
use crate::error::{Origin, Result};
use crate::flows::{FlowEntry, robust};
use crate::harq;
use crate::keys::harq::HarqKeys;
use crate::keys::phy::PhyKeys;
use crate::table::Table;
use crate::topology::Topology;

const DIRECTIONS: [Direction; 2] = [Direction::Downlink, Direction::Uplink];

/// The cells in the fixed layout with even shares, and for each those that it must keep off.
pub(crate) struct EvenCells {
    pub(crate) cells: Vec<Cell>,
    pub(crate) clashes: Vec<Vec<usize>>,
}

impl EvenCells {
    /// Errors are put down to `origin`.
    pub(crate) fn new(
        topology: &Topology,
        (fft, code): (Fft, Code),
        revision: Revision,
        origin: &Origin,
    ) -> Result<Self> {
        // Zones do not depend on codings or delays, so those can be decided after the cells.
        let (access_map, relay_map) = (robust(code, 1), robust(code, 1));
        let plan = CellPlan { sites: &[], fft, access_map, relay_map, uplink_advance: 1 };
        let can_plan = |sites: &[Site]| CellPlan { sites, ..plan }.cells().is_ok();
        let plan = CellPlan { sites: &reuse::audible_sites(topology, revision, can_plan), ..plan };
        let cells = plan.cells().map_err(|error| origin.error(error))?;
        Ok(Self { clashes: plan.clashes(&cells), cells })
    }
}

/// A network whose frame is decided.
#[derive(Clone)]
pub(crate) struct FramePlan {
    pub(crate) network: Network,
    /// The shortest delays that the lead allows in its layout.
    pub(crate) least_delays: Delays,
    /// How the cells that hear each other share their zones, if there are such.
    pub(crate) shares: Option<Shares>,
    /// Whether the topology alone has decided the zones.
    pub(crate) has_fixed_zones: bool,
    /// The flows that get far less than an even share.
    pub(crate) starved: BTreeSet<usize>,
    /// Whether every flow has room enough.
    is_roomy: bool,
}

/// What a frame is planned from.
pub(crate) struct FrameInput<'a> {
    /// The network of [`EvenCells`], with one flow for each mobile and direction.
    pub(crate) network: Network,
    pub(crate) clashes: Vec<Vec<usize>>,
    pub(crate) topology: &'a Topology,
    /// So many flows as they were written, and then those of stand-ins.
    pub(crate) written_flows: usize,
    pub(crate) entries: &'a [FlowEntry],
    pub(crate) phy: (&'a Table, &'a PhyKeys),
    pub(crate) harq: (&'a Table, &'a HarqKeys),
    pub(crate) lead_us: u32,
}

#[derive(Clone)]
struct FramePlanner<'a> {
    /// In the fixed layout, with even shares.
    network: Network,
    clashes: Vec<Vec<usize>>,
    load: Load,
    codings: CodingChoices,
    written_flows: usize,
    entries: &'a [FlowEntry],
    phy: &'a PhyKeys,
    harq: &'a Table,
    harq_keys: &'a HarqKeys,
    lead_us: u32,
}

pub(crate) fn plan(input: FrameInput) -> Result<FramePlan> {
    let FrameInput { mut network, clashes, topology, entries, written_flows, lead_us, .. } = input;
    let ((phy_table, phy), (harq, harq_keys)) = (input.phy, input.harq);
    let codings = CodingChoices::new(phy_table, phy, &network, topology)?;
    for index in 0..network.flows.len() {
        network.flows[index].needs_assistance = network.revision.uses_whole_frame()
            && link_budget::needs_assistance(&network, &network.flows[index], &topology.links);
    }
    // Estimates need some delays, and those that were given are checked against the final layout.
    let least = least_delays(&network, phy.clock_divider.ticks(lead_us));
    set_delays(&mut network, harq::delays(harq, harq_keys, least, lead_us).unwrap_or(least));
    // Under fixed zones a flow's source and a link's channel are each station's own business.
    let forecast = Forecast { links: &topology.links, clock_divider: phy.clock_divider };
    let load =
        Load::new(&network, entries, (!matches!(phy.zones, Zones::Fixed)).then_some(forecast));
    let (fixed, planner) = (
        network.layout(),
        FramePlanner {
            network,
            clashes,
            load,
            codings,
            written_flows,
            entries,
            phy,
            harq,
            harq_keys,
            lead_us,
        },
    );
    let usual = match &phy.zones {
        Zones::Fixed => planner.plan_layout(fixed),
        Zones::Automatic => planner.automatic().map_or_else(|| planner.plan_layout(fixed), Ok),
        Zones::Given(written) => planner.plan_layout(zones::given_layout(written, fixed)?),
    }?;
    let is_fixed = matches!(phy.zones, Zones::Fixed);
    let layouts =
        if is_fixed { planner.layouts_for_fixed(fixed) } else { vec![usual.network.layout()] };
    let mut plan = planner.balanced(usual, &layouts);
    plan.starved.extend(sizing::squeezed_flows(&plan.network));
    Ok(FramePlan { has_fixed_zones: is_fixed && layouts.len() == 1, ..plan })
}

fn least_delays(network: &Network, lead_ticks: u32) -> Delays {
    let duties = (0..network.sites.len()).map(|index| network.duties(StationId(index)));
    Delays::least(duties, lead_ticks)
}

fn set_delays(network: &mut Network, delays: Delays) {
    network.delays = delays;
    network.cells.iter_mut().for_each(|cell| cell.uplink_advance = delays.uplink_advance);
}

impl FramePlanner<'_> {
    fn cells(&self, layout: FrameLayout, shares: Shares) -> Vec<Cell> {
        let (network, clashes, load) = (&self.network, &self.clashes[..], &self.load);
        let mut cells: Vec<_> = network.cells.iter().map(|cell| cell.in_layout(layout)).collect();
        if shares == Shares::ByNeed {
            Sharing { network, clashes, load }.apply(&mut cells);
        }
        cells
    }

    fn network_in(&self, layout: FrameLayout, shares: Shares) -> Network {
        self.network.with(self.cells(layout, shares), self.network.flows.clone())
    }

    fn least_delays(&self, network: &Network) -> Delays {
        least_delays(network, self.phy.clock_divider.ticks(self.lead_us))
    }

    /// Whether any cells could share a zone otherwise than evenly.
    fn has_shares(&self) -> bool {
        self.network.revision.uses_whole_frame()
            && self.clashes.iter().any(|others| !others.is_empty())
    }

    /// The ways of sharing that the flowgraph leaves open, the usual one first.
    fn share_choices(&self) -> &[Shares] {
        match &self.phy.shares {
            _ if !self.has_shares() => &[Shares::Even],
            Some(given) => std::slice::from_ref(given),
            None => &Shares::ALL,
        }
    }

    /// Cells share by need, unless that leaves a flow or a MAP short of the room that even shares give it.
    fn plan_layout(&self, layout: FrameLayout) -> Result<FramePlan> {
        let plan = |shares| self.plan_cells(layout, shares, self.network.harq.dch.period);
        if let &[only] = self.share_choices() {
            return plan(only);
        }
        let product = |plan: &FramePlan| {
            plan.network.flows.iter().map(|flow| flow.payload_bytes() as f64).product::<f64>()
        };
        match plan(Shares::ByNeed) {
            Ok(by_need) if by_need.is_roomy => Ok(by_need),
            Ok(by_need) => {
                let even = plan(Shares::Even).ok();
                Ok(even
                    .filter(|even| even.is_roomy || product(even) > product(&by_need))
                    .unwrap_or(by_need))
            }
            Err(error) => plan(Shares::Even).or(Err(error)),
        }
    }

    /// Decides the delays, ACIDs, codings and sizes. The period of dedicated channels grows from
    /// `least_period` until their blocks, by taking turns, give every flow room enough.
    fn plan_cells(
        &self,
        layout: FrameLayout,
        shares: Shares,
        least_period: u8,
    ) -> Result<FramePlan> {
        let mut network = self.network_in(layout, shares);
        let least_delays = self.least_delays(&network);
        set_delays(
            &mut network,
            harq::delays(self.harq, self.harq_keys, least_delays, self.lead_us)?,
        );
        let with_period = |period| {
            let mut network = network.clone();
            network.harq.dch.period = period;
            harq::cover_delays(self.harq, &mut network)?;
            Ok(match sizing::fit(&mut network, &self.codings) {
                Some(is_roomy) => Ok(FramePlan {
                    network,
                    least_delays,
                    shares: self.has_shares().then_some(shares),
                    has_fixed_zones: false,
                    starved: BTreeSet::new(),
                    is_roomy,
                }),
                None => Err(Box::new(network)),
            })
        };
        let mut best = with_period(least_period)?;
        for period in least_period + 1..=network.most_dch_phases() {
            if !best.as_ref().is_ok_and(|plan| plan.is_roomy) {
                best = with_period(period)?.or(best);
            }
        }
        best.map_err(|network| {
            misfit::refusal(*network, self.entries, self.written_flows, self.phy)
        })
    }
}
