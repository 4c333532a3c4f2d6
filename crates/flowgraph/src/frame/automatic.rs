//! `phy.zones = "auto"`: finds the layout that serves the flows best.

use hoplab_mac::Delays;
use hoplab_wire::{Cell, Direction, FrameLayout, MapCodings, Zone};

use super::load::zone_index;
use super::zones::{full_layouts, places};
use super::{FramePlan, FramePlanner, Shares, sizing};

/// The best layouts that are tried in dry runs, since an estimate may promise what does not fit.
const TRIED_LAYOUTS: usize = 4;
/// The most slots in a row that a downlink zone can have.
const MAX_COLUMNS: u8 = 21;
/// While one zone is tried for its least length, the others have this many, which no frame holds.
const AMPLE_COLUMNS: u8 = 12;

impl FramePlanner<'_> {
    /// The best layout that has room for all flows, or else the best in which they fit at all.
    pub(super) fn automatic(&self) -> Option<FramePlan> {
        let mut cramped = None;
        let ranked = self.codings.all().iter().map(|&coding| self.ranked_layouts(coding));
        for layout in ranked.filter(|layouts| !layouts.is_empty()).take(2).flatten() {
            match self.plan_layout(layout) {
                Ok(plan) if plan.is_roomy => return Some(plan),
                plan => cramped = cramped.or(plan.ok()),
            }
        }
        let fixed = self.plan_layout(self.network.layout()).ok();
        fixed.filter(|plan| plan.is_roomy || cramped.is_none()).or(cramped)
    }

    /// The best few layouts under one coding of the MAPs. None lengthens a delay, which would cost
    /// every packet time and HARQ channels.
    fn ranked_layouts(&self, coding: MapCodings) -> Vec<FrameLayout> {
        let Some(least) = self.least_layout(coding) else { return Vec::new() };
        let by_columns: Vec<_> = (0..=MAX_COLUMNS)
            .map(|columns| {
                self.cells(self.uniform(columns.max(1)), self.phy.shares.unwrap_or(Shares::ByNeed))
            })
            .collect();
        let map_slot_bytes =
            [coding.access, coding.relay].map(|profile| profile.bytes_in(12) as f64 / 12.0);
        let utility = |layout: FrameLayout| {
            let slots = |index: usize, direction: Direction| {
                let zone = zone_index(&self.network.cells[index], direction);
                let columns =
                    layout.symbols[direction as usize][zone] / Zone::slot_symbols(direction);
                let cell: &Cell = &by_columns[usize::from(columns)][index];
                let height = match direction {
                    Direction::Downlink => cell.downlink_height(),
                    Direction::Uplink => cell.subchannels.len() as u16,
                };
                f64::from(self.load.area(index, direction).slots(height, columns.into()))
            };
            self.load.utility(slots, map_slot_bytes)
        };
        let mut layouts: Vec<_> =
            full_layouts(least).into_iter().map(|layout| (utility(layout), layout)).collect();
        layouts.sort_by(|(a, _), (b, _)| b.total_cmp(a));
        let usual = self.least_delays(&self.network);
        let frames = |it: Delays| [it.forward, it.ack, it.uplink_advance, it.reaction];
        let is_as_quick = |&layout: &FrameLayout| {
            let delays = self.least_delays(&self.network_in(layout, Shares::Even));
            frames(delays).into_iter().zip(frames(usual)).all(|(own, usual)| own <= usual)
        };
        layouts
            .into_iter()
            .map(|(_, layout)| layout)
            .filter(is_as_quick)
            .take(TRIED_LAYOUTS)
            .collect()
    }

    /// The network's zones, all with so many slots in a row.
    fn uniform(&self, columns: u8) -> FrameLayout {
        let mut layout = self.network.layout();
        for (direction, index) in places(layout) {
            layout.symbols[direction as usize][index] = columns * Zone::slot_symbols(direction);
        }
        layout
    }

    /// The least length of each zone in which stations can enter, and every flow can send.
    fn least_layout(&self, coding: MapCodings) -> Option<FrameLayout> {
        let works = |layout| {
            let mut network = self.network_in(layout, self.phy.shares.unwrap_or(Shares::ByNeed));
            network.harq.dch.period = network.harq.dch.period.max(network.most_dch_phases());
            crate::harq::cover_delays(self.harq, &mut network).is_ok()
                && sizing::has_least_room(network, coding)
        };
        let (ample, mut least) = (self.uniform(AMPLE_COLUMNS), self.network.layout());
        works(ample).then_some(())?;
        for (direction, index) in places(ample) {
            let mut lengths = (1..=AMPLE_COLUMNS).map(|it| it * Zone::slot_symbols(direction));
            least.symbols[direction as usize][index] = lengths.find(|&symbols| {
                let mut layout = ample;
                layout.symbols[direction as usize][index] = symbols;
                works(layout)
            })?;
        }
        Some(least)
    }
}
