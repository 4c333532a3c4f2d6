//! Gives each flow its share where some slots are standing ones, which no scheduler can move.
//!
//! Such slots are cut for whole packets, and their control channels take room from the other flows.
//! So the plan that carries most may leave one flow little, and then a fairer one is looked for.

use hoplab_mac::{Flow, MIN_PACKET_BYTES, Network, PACKET_OVERHEAD, steady_bursts_per_frame};
use hoplab_wire::{Direction, FrameLayout, Zone};

use super::load::Load;
use super::sizing::{resize, squeezed_flows, totals};
use super::{FramePlan, FramePlanner, Shares};
use crate::flows::FlowEntry;

/// Each of the n flows of a direction should get this part of 1/n of its goodput alone.
const FAIR_SHARE: f64 = 0.5;
/// A flow that is left less gets a warning.
const LEAST_SHARE: f64 = 1.0 / 3.0;
/// The same for a flow that the MR-BS schedules along its whole path. Its share is estimated with its
/// rivals silent, and in a crowded frame their bursts fit together about a fifth worse.
const LEAST_SCHEDULED_SHARE: f64 = LEAST_SHARE / 0.8;
/// The lengths that are tried for a flow's bursts, in per cent of their present one.
const RESIZING_PERCENTS: [u16; 8] = [50, 67, 80, 90, 112, 125, 150, 200];
/// The most sizes that are changed in one plan, and the most flows that are tried for each.
const MAX_RESIZINGS: usize = 8;
const MAX_RIVALS: usize = 8;
/// With more flows than this the search would take many seconds, so they keep the usual plan.
const MAX_FLOWS: usize = 32;
/// More bursts a frame than a flow's HARQ channels allow.
const FULL_LOAD: u32 = 10;

/// What a plan is made from, beside the flowgraph.
#[derive(Clone, Copy, PartialEq)]
struct Choice {
    layout: FrameLayout,
    shares: Shares,
    /// Whether the mobiles' MAPs must do without copies.
    has_single_maps: bool,
    least_period: u8,
}

type Change = Box<dyn Fn(&mut Choice)>;

/// What each flow of a network should get.
struct Claims {
    /// In bytes a frame: its goodput alone, over the number of flows in its direction.
    even_goodputs: Vec<f64>,
    /// By direction, that number.
    rivals: [f64; 2],
}

impl Claims {
    /// The part of its even goodput that a flow gets while all are full.
    fn share(&self, network: &Network, index: usize) -> f64 {
        let rivals = self.rivals[network.flows[index].direction as usize];
        match self.even_goodputs[index] {
            0.0 => 1.0,
            even => goodput(network, network.flows[index], rivals) / even,
        }
    }

    fn shares(&self, network: &Network) -> Vec<f64> {
        (0..network.flows.len()).map(|index| self.share(network, index)).collect()
    }

    /// Changes one of the `open` sizes at a time, while that helps the flows that have too little.
    /// Gives the [`lack`] that is left.
    fn resize_fairly(&self, network: &mut Network, open: &[usize]) -> f64 {
        let mut shares = self.shares(network);
        for _ in 0..MAX_RESIZINGS {
            let poorest = (0..shares.len()).min_by(|&a, &b| shares[a].total_cmp(&shares[b]));
            let Some(poorest) = poorest.filter(|&index| shares[index] < FAIR_SHARE) else { break };
            let direction = network.flows[poorest].direction;
            let is_rival =
                |&&index: &&usize| index != poorest && network.flows[index].direction == direction;
            let own = open.iter().filter(|&&index| index == poorest);
            let mut best = None;
            for &index in own.chain(open.iter().filter(is_rival).take(MAX_RIVALS)) {
                for percent in RESIZING_PERCENTS {
                    let mut trial = network.clone();
                    let slots = (network.flows[index].slots * percent).div_ceil(100);
                    resize(&mut trial, index, MIN_PACKET_BYTES, slots);
                    // Another flow's size matters only to those that share standing slots with it.
                    let share = |at: usize| match standing_packets(&trial, &trial.flows[at]) {
                        None if at != index => shares[at],
                        _ => self.share(&trial, at),
                    };
                    let new: Vec<_> = (0..shares.len()).map(share).collect();
                    let to_beat = best.as_ref().map_or(&shares, |(_, shares)| shares);
                    if lack(&new) < lack(to_beat) && is_settled(&trial) {
                        best = Some((trial, new));
                    }
                }
            }
            let Some(best) = best else { break };
            (*network, shares) = best;
        }
        lack(&shares)
    }
}

/// How far some shares are from fair. The least ones count most.
fn lack(shares: &[f64]) -> f64 {
    shares.iter().map(|share| (FAIR_SHARE - share).max(0.0).powi(3)).sum()
}

/// Whether every flow has room, and a station that reads these sizes will keep their period.
fn is_settled(network: &Network) -> bool {
    (network.harq.dch.period >= network.most_dch_phases() || squeezed_flows(network).is_empty())
        && totals(network, 1).is_some()
}

fn standing_packets(network: &Network, flow: &Flow) -> Option<f64> {
    network.harq.scheme.standing_packets(network, flow)
}

/// The warning for a flow that is left far less than its share.
pub(crate) fn starvation(network: &Network, index: usize) -> &'static str {
    match standing_packets(network, &network.flows[index]) {
        Some(_) => {
            "this flow has far less than an even share of the standing slots, which lack room; \
             lower `burst_bytes` on the other flows, or set phy.zones = \"auto\""
        }
        None => {
            "this flow may get far less than an even share, since the relays' dedicated channels \
             take most of its zones; run it without the uplinks through relays to see what they cost"
        }
    }
}

/// The bytes a frame that a full flow is sure of: its standing slots, or else its turns among so many
/// `rivals`.
fn goodput(network: &Network, flow: Flow, rivals: f64) -> f64 {
    let packets = match standing_packets(network, &flow) {
        Some(packets) => packets.min(flow.channel_limit(network)),
        None => steady_bursts_per_frame(&network.with_only(flow), FULL_LOAD)[0] / rivals,
    };
    packets * (flow.packet_bytes() - PACKET_OVERHEAD) as f64
}

impl FramePlanner<'_> {
    /// The `usual` plan, or one in some of these layouts that leaves its flows less short.
    pub(super) fn balanced(&self, usual: FramePlan, layouts: &[FrameLayout]) -> FramePlan {
        let (network, flows) = (&usual.network, &self.network.flows);
        let has_standing_slots =
            network.flows.iter().any(|it| standing_packets(network, it).is_some());
        if !has_standing_slots || flows.len() == 1 || !network.revision.uses_whole_frame() {
            return usual;
        }
        let claims = self.claims(network.layout());
        let open: Vec<_> = (0..flows.len()).filter(|&index| flows[index].slots == 0).collect();
        let is_searched = self.written_flows <= MAX_FLOWS;
        let (mut least, mut best) =
            (if is_searched { lack(&claims.shares(network)) } else { 0.0 }, usual);
        let mut choice = Choice {
            layout: best.network.layout(),
            shares: best.shares.unwrap_or(Shares::Even),
            has_single_maps: false,
            least_period: self.network.harq.dch.period,
        };
        if least > 0.0 {
            least = claims.resize_fairly(&mut best.network, &open);
        }
        for change in self.changes(layouts) {
            let mut other = choice;
            change(&mut other);
            let plan = (least > 0.0 && other != choice).then(|| self.plan_choice(other));
            let Some(mut plan) = plan.flatten() else { continue };
            let lack = claims.resize_fairly(&mut plan.network, &open);
            if lack < least && is_settled(&plan.network) {
                (least, choice, best) = (lack, other, plan);
            }
        }
        let network = &best.network;
        let is_starved = |&index: &usize| match standing_packets(network, &network.flows[index]) {
            Some(_) => claims.share(network, index) < LEAST_SHARE,
            // With many flows, or hop by hop, rivals leave a flow far more room than is estimated.
            None if !is_searched || network.is_distributed() => false,
            None => claims.share(network, index) < LEAST_SCHEDULED_SHARE,
        };
        best.starved = (0..flows.len()).filter(is_starved).collect();
        best
    }

    /// A flow with a rate claims nothing, since it is not full.
    fn claims(&self, layout: FrameLayout) -> Claims {
        let written = &self.entries[..self.written_flows];
        let is_first = |&(at, entry): &(usize, &FlowEntry)| {
            !written[..at].iter().any(|other| other.flow.is_beside(&entry.flow))
        };
        let mut rivals = [0.0; 2];
        for (_, entry) in written.iter().enumerate().filter(is_first) {
            rivals[entry.flow.direction as usize] += 1.0;
        }
        let mut even_goodputs: Vec<f64> = Vec::new();
        for (index, &flow) in self.network.flows.iter().enumerate() {
            let is_alike = |&other: &usize| {
                self.network.books_alike(index, other) && self.network.flows[other].rate.is_none()
            };
            even_goodputs.push(match (0..index).find(is_alike) {
                _ if flow.rate.is_some() => 0.0,
                Some(other) => even_goodputs[other],
                None => self.goodput_alone(flow, layout) / rivals[flow.direction as usize],
            });
        }
        Claims { even_goodputs, rivals }
    }

    /// The bytes a frame of a flow for which the whole frame is planned, or 0 if it would not fit.
    fn goodput_alone(&self, flow: Flow, layout: FrameLayout) -> f64 {
        let network = self.network.with(self.network.cells.clone(), vec![flow]);
        let own = self.entries.iter().filter(|entry| entry.flow.is_beside(&flow)).take(1);
        let load = Load::new(&network, &Vec::from_iter(own.cloned()), None);
        let plan = FramePlanner { network, load, ..self.clone() }.plan_layout(layout);
        plan.map_or(0.0, |it| goodput(&it.network, it.network.flows[0], 1.0))
    }

    /// What the flowgraph leaves open, in the order in which it is tried.
    fn changes(&self, layouts: &[FrameLayout]) -> Vec<Change> {
        let mut changes: Vec<Change> = Vec::new();
        for &layout in layouts {
            changes.push(Box::new(move |choice| choice.layout = layout));
        }
        for has_single_maps in [false, true] {
            for &shares in self.share_choices() {
                changes.push(Box::new(move |choice| {
                    (choice.shares, choice.has_single_maps) = (shares, has_single_maps)
                }));
            }
        }
        let periods = self.network.harq.dch.period..=self.network.most_dch_phases();
        for period in periods.filter(|_| self.harq.get("dedicated_period").is_none()) {
            changes.push(Box::new(move |choice| choice.least_period = period));
        }
        changes
    }

    fn plan_choice(&self, choice: Choice) -> Option<FramePlan> {
        let codings = match choice.has_single_maps {
            true => self.codings.without_copies()?,
            false => self.codings.clone(),
        };
        let planner = Self { codings, ..self.clone() };
        planner.plan_cells(choice.layout, choice.shares, choice.least_period).ok()
    }

    /// The `fixed` layout. Where the downlinks of transparent relays' dedicated channels take most of
    /// a zone, also those in which other zones give it a column each.
    pub(super) fn layouts_for_fixed(&self, fixed: FrameLayout) -> Vec<FrameLayout> {
        let network = self.network_in(fixed, Shares::Even);
        let (cell, column) = (&network.cells[0], Zone::slot_symbols(Direction::Downlink));
        let [first, second] = cell.reserve.transparent_slots;
        let is_crowded = |zone: &usize| {
            network.is_transparent()
                && network.flows.iter().any(|flow| flow.direction == Direction::Downlink)
                && [cell.reserve.downlink_slots, first, second][*zone] > cell.downlink_height()
        };
        let mut layouts = vec![fixed];
        for zone in (0..fixed.zone_count()).filter(is_crowded) {
            for before in layouts.clone() {
                for donor in (0..fixed.zone_count()).filter(|&donor| donor != zone) {
                    let mut layout = before;
                    layout.symbols[0][donor] -= column;
                    layout.symbols[0][zone] += column;
                    layouts.extend((!layouts.contains(&layout)).then_some(layout));
                }
            }
        }
        layouts
    }
}
