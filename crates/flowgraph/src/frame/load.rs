//! What the flows ask of each part of the frame, estimated in slots.
//!
//! Zones and shares are planned from this. Dry runs of the scheduler then show what really fits.

use hoplab_fec::Mcs;
use hoplab_mac::{Adaptation, Flow, Network};
use hoplab_wire::{Cell, Direction, FramePrefix};

use super::DIRECTIONS;
use super::link_budget::fastest_mcs;
use crate::flows::FlowEntry;
use crate::{ClockDivider, Link, Traffic};

/// A flow with a rate gets room for this multiple of it, for its peaks and its retransmissions.
const HEADROOM: f64 = 2.0;
/// A call's frames with their headers.
const VOICE_BPS: f64 = 32e3;
/// The air time of TCP's ACKs, against that of a full flow.
const ACK_WEIGHT: f64 = 0.1;
/// Room for a flow's rate counts this much more than the same gain of a full flow.
const RATE_WEIGHT: f64 = 8.0;
/// Room that a flow's HARQ channels cannot fill counts this little.
const SPARE_WEIGHT: f64 = 0.02;
/// The part of its packets that a relay sends again under `rs-assisted`.
const ASSISTED_PART: f64 = 0.5;

/// The bytes of a MAP with only a poll, and what each direction with flows and each burst add.
const MAP_BYTES: [f64; 3] = [30.0, 16.0, 5.0];
/// The same for a MAP on its way to a relay.
const RELAYED_MAP_BYTES: [f64; 3] = [0.0, 20.0, 4.0];
/// The bytes in a slot of an access MAP and of a relay's, where their codings are not yet known.
pub(super) const USUAL_MAP_SLOT_BYTES: [f64; 2] = [3.0, 12.0];
/// The slots of an uplink zone that polls and feedback take.
const UPLINK_OVERHEAD: f64 = 5.0;
const RANGING_SLOTS: f64 = 6.0;
/// The subchannels that standing slots leave free for ranging and feedback.
const KEPT_SUBCHANNELS: u16 = 7;

/// One direction of one cell. Under transparent relays, one whole zone.
#[derive(Clone, Default)]
pub(super) struct Area {
    /// The bytes of its own MAP, and of those that it carries to relays.
    map_bytes: f64,
    /// The slots that it loses beside those.
    overhead: f64,
    /// The uplink subchannels that its flows cannot use.
    kept_subchannels: u16,
    /// The slots that the flows with a rate need.
    rated_slots: f64,
    /// The flows that take all they get, each counted as its part of the slots on its slowest hop.
    full_flows: f64,
    /// The longest burst whose size was given.
    burst_slots: f64,
    /// Whether some flow's size is open, so that it can fill any room.
    is_elastic: bool,
    is_access: bool,
}

impl Area {
    /// The slots that its flows can reach in so many subchannels and columns.
    pub(super) fn slots(&self, height: u16, columns: u16) -> u16 {
        height.saturating_sub(self.kept_subchannels) * columns
    }

    /// The slots that are left for bursts.
    pub(super) fn spare(&self, slots: f64, map_slot_bytes: [f64; 2]) -> f64 {
        slots - self.overhead - self.map_bytes / map_slot_bytes[usize::from(!self.is_access)]
    }

    /// How well so many slots serve it. The area with the least gets more first.
    pub(super) fn satisfaction(&self, slots: f64) -> (u8, f64) {
        let left = self.spare(slots, USUAL_MAP_SLOT_BYTES) - self.rated_slots;
        match left {
            ..0.0 => (0, left),
            _ if self.full_flows > 0.0 => (1, left / self.full_flows),
            _ => (2, left / (1.0 + self.rated_slots)),
        }
    }

    pub(super) fn has_flows(&self) -> bool {
        self.rated_slots + self.full_flows > 0.0
    }
}

/// What one flow asks for.
#[derive(Clone)]
struct Demand {
    /// The areas that it crosses.
    areas: Vec<usize>,
    /// Its part of the air time against other full flows, unless it has a rate.
    weight: Option<f64>,
    /// The most slots on its slowest hop that its HARQ channels can fill.
    most_slots: f64,
}

#[derive(Clone)]
pub(super) struct Load {
    /// For each cell, its downlink and its uplink.
    areas: Vec<Area>,
    demands: Vec<Demand>,
}

/// What a plan may take from the keys that each station can otherwise set for itself.
#[derive(Clone, Copy)]
pub(super) struct Forecast<'a> {
    pub(super) links: &'a [Link],
    pub(super) clock_divider: ClockDivider,
}

impl Load {
    /// Without a forecast every flow counts as full, and all of its hops as equally fast.
    pub(super) fn new(network: &Network, flows: &[FlowEntry], forecast: Option<Forecast>) -> Self {
        let mut areas = vec![Area::default(); 2 * network.cells.len()];
        let (mut demands, mut bursts) = (Vec::new(), vec![0.0; areas.len()]);
        for FlowEntry { flow, traffic, .. } in flows {
            let costs = slots_per_byte(network, flow, forecast);
            let dearest = costs.iter().map(|&(_, cost)| cost).fold(0.0, f64::max);
            let rate = forecast.and_then(|forecast| bytes_per_frame(traffic, forecast));
            let is_acks = forecast.is_some() && *traffic == Traffic::TcpAck;
            let weight = if is_acks { ACK_WEIGHT } else { 1.0 };
            let is_sized = flow.slots > 0 && flow.adaptation == Adaptation::None;
            for &(index, cost) in &costs {
                let area = &mut areas[index];
                match rate {
                    Some(bytes) => area.rated_slots += HEADROOM * bytes * cost,
                    None => area.full_flows += weight * cost / dearest,
                }
                area.is_elastic |= !is_sized;
                area.burst_slots = area.burst_slots.max(flow.slots.into());
                bursts[index] = 2.0;
            }
            let bytes =
                if is_sized { flow.packet_bytes() } else { flow.combining.max_packet_bytes() };
            demands.push(Demand {
                areas: costs.iter().map(|&(index, _)| index).collect(),
                weight: rate.is_none().then_some(weight),
                most_slots: flow.channel_limit(network) * bytes as f64 * dearest,
            });
        }
        add_overheads(network, &mut areas, &bursts);
        Self { areas, demands }
    }

    pub(super) fn area(&self, cell: usize, direction: Direction) -> &Area {
        &self.areas[2 * cell + direction as usize]
    }

    /// How well the flows are served if each cell has so many slots each way: the sum of the
    /// logarithms of their rates, which proportional fairness makes largest.
    pub(super) fn utility(
        &self,
        slots: impl Fn(usize, Direction) -> f64,
        map_slot_bytes: [f64; 2],
    ) -> f64 {
        let spare = |(index, area): (usize, &Area)| {
            area.spare(slots(index / 2, DIRECTIONS[index % 2]), map_slot_bytes)
        };
        let spare: Vec<_> = self.areas.iter().enumerate().map(spare).collect();
        let for_bursts = |index: usize| {
            let (area, spare) = (&self.areas[index], spare[index].max(1.0));
            if area.is_elastic { spare } else { (spare - spare % area.burst_slots).max(1.0) }
        };
        let of_flow = |demand: &Demand| {
            let least = |of: &dyn Fn(&Area, f64) -> f64| {
                let each = demand.areas.iter().map(|&at| of(&self.areas[at], for_bursts(at)));
                each.fold(f64::INFINITY, f64::min)
            };
            let Some(weight) = demand.weight else {
                let met = least(&|area, slots| slots / area.rated_slots);
                return RATE_WEIGHT * met.min(1.0).ln() + SPARE_WEIGHT * met.ln();
            };
            let slots = least(&|area, slots| {
                weight * (slots - area.rated_slots).max(1.0) / area.full_flows
            });
            weight * (slots.min(demand.most_slots).ln() + SPARE_WEIGHT * slots.ln())
        };
        let lacking: f64 = spare.iter().map(|spare| spare.min(0.0)).sum();
        self.demands.iter().map(of_flow).sum::<f64>() + lacking
    }
}

/// The place of a cell's downlink or uplink among a layout's zones of that direction.
pub(super) fn zone_index(cell: &Cell, direction: Direction) -> usize {
    match cell.transparent.filter(|_| direction == Direction::Downlink) {
        Some(frame) => frame.zone_index(cell.hop - 1),
        None => cell.uplink.kind as usize,
    }
}

/// The index of a cell's area. Under transparent relays the first cell of a zone stands for all.
fn area_index(network: &Network, cell: usize, direction: Direction) -> usize {
    let zone = zone_index(&network.cells[cell], direction);
    let is_first = |other: &Cell| network.is_transparent() && zone_index(other, direction) == zone;
    2 * network.cells.iter().position(is_first).unwrap_or(cell) + direction as usize
}

/// The area of each hop of a flow, with the slots that one byte takes there.
fn slots_per_byte(network: &Network, flow: &Flow, forecast: Option<Forecast>) -> Vec<(usize, f64)> {
    let path = network.path(flow.mobile);
    let of_hop = |(&cell, ends): (&usize, &[_])| {
        let mut links = forecast.iter().flat_map(|forecast| forecast.links);
        let link = links.find(|link| link.between.iter().all(|end| ends.contains(end)));
        let adapted = link.filter(|_| flow.adaptation != Adaptation::None).map(|link| {
            let snr_db = link.snr_db_at(ends[usize::from(flow.direction == Direction::Downlink)]);
            fastest_mcs(flow.profile.code(), snr_db).unwrap_or(Mcs::Qpsk12).bytes_per_slot()
        });
        let is_relays = ends[usize::from(flow.direction == Direction::Uplink)] == path[1];
        let part = if is_relays && network.is_assisted(flow.mobile) { ASSISTED_PART } else { 1.0 };
        let bytes = adapted.unwrap_or(flow.profile.bytes_in(1));
        (area_index(network, cell, flow.direction), part / bytes as f64)
    };
    network.route(flow.mobile).iter().zip(path.windows(2)).map(of_hop).collect()
}

/// What a source makes in a frame, if that does not depend on what its flow carries.
fn bytes_per_frame(traffic: &Traffic, forecast: Forecast) -> Option<f64> {
    let rate_bps = traffic.rate_bps().or((*traffic == Traffic::Voip).then_some(VOICE_BPS))?;
    Some(rate_bps / 8.0 * forecast.clock_divider.seconds(1.0))
}

/// Enters what MAPs, polls and feedback take, where each area has so many `bursts` a frame.
fn add_overheads(network: &Network, areas: &mut [Area], bursts: &[f64]) {
    for (index, cell) in network.cells.iter().enumerate() {
        let listed = |[fixed, direction, burst]: [f64; 3]| {
            let used = bursts[2 * index..][..2].iter().filter(|&&count| count > 0.0);
            fixed + used.map(|count| direction + burst * count).sum::<f64>()
        };
        if index == 0 || !network.is_transparent() {
            let area = &mut areas[2 * index];
            (area.overhead, area.is_access) = (FramePrefix::SLOTS.into(), cell.is_access());
            area.map_bytes += listed(MAP_BYTES);
        }
        let carriers = match network.is_transparent() {
            true => &[0][..usize::from(index > 0)],
            false if network.is_distributed() => &[],
            false => network.route(cell.server),
        };
        carriers.iter().for_each(|&at| areas[2 * at].map_bytes += listed(RELAYED_MAP_BYTES));
        let has_code_region = !cell.is_access() && network.has_rs_reports();
        let area = &mut areas[area_index(network, index, Direction::Uplink)];
        if cell.reserved_uplink().count > 0 {
            area.kept_subchannels = KEPT_SUBCHANNELS;
        } else {
            area.overhead = UPLINK_OVERHEAD + if has_code_region { RANGING_SLOTS } else { 0.0 };
        }
    }
}
