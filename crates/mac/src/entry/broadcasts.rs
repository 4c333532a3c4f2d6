//! When each cell sends its DCD and UCD and opens a ranging region.
//!
//! They cost room, so they come often only while a station of the flowgraph is missing.

use std::sync::Arc;

use hoplab_wire::{Cell, Cid, DetectedCode, Direction, FrameNumber, Management, StationId};

use super::registry::StationRegistry;
use crate::Network;
use crate::schedule::{MapBuilder, Ranging};

const EAGER_FRAMES: u32 = 4;
/// Every cell has a ranging region at least this often.
pub(crate) const IDLE_FRAMES: u32 = 80;
/// Periodic ranging comes round at most every third turn, which is 1.2 s.
const MIN_TURNS: usize = 3;
/// The codes of one region that a relay passes on. The others' senders try again.
pub(crate) const REPORTED_CODES: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Broadcast {
    Dcd,
    Ucd,
    Region,
}

impl Broadcast {
    pub(crate) const ALL: [Self; 3] = [Self::Dcd, Self::Ucd, Self::Region];

    pub(crate) fn reserve(self, builder: &mut MapBuilder, wave: FrameNumber, cell: usize) -> bool {
        match self {
            Self::Dcd => builder.add(wave, cell, |map| map.management.has_dcd = true),
            Self::Ucd => builder.add(wave, cell, |map| map.management.has_ucd = true),
            Self::Region => {
                let code = DetectedCode { code: 0, delay_samples: 0, cfo_hz: 0, snr_db: 0 };
                let codes = vec![code; REPORTED_CODES];
                let fullest = Management::MrRngRep { is_access: true, frame_bits: 0, codes };
                let bytes = fullest.to_pdu(Cid::PADDING, Direction::Uplink).len();
                builder.reserve_ranging(wave, cell, Ranging { invited: None, bytes })
            }
        }
    }
}

impl Network {
    /// The cells whose clients see the same ranging regions as this one's.
    fn sharing_regions<'a>(&'a self, cell: &'a Cell) -> impl Iterator<Item = (usize, &'a Cell)> {
        self.cells.iter().enumerate().filter(|(_, other)| {
            other.uplink == cell.uplink && (other.server == cell.server || self.is_transparent())
        })
    }

    /// The station whose turn it is with the periodic code in this cell's regions.
    pub(crate) fn ranging_turn(&self, cell: &Cell, frame: FrameNumber) -> Option<StationId> {
        let sees = |id: &StationId| {
            self.sharing_regions(cell).any(|(_, cell)| self.sites[id.0].is_client_of(cell))
        };
        let siblings: Vec<_> = self.clients().filter(sees).collect();
        let turn = frame.0.div_euclid(IDLE_FRAMES.into()) as usize;
        siblings.get(turn % siblings.len().max(MIN_TURNS)).copied()
    }
}

/// Cells that take turns with one ranging region: a single one, or all of a transparent zone.
#[derive(Clone)]
struct RangingRegion {
    /// Each with its clients, of which it has some. The one that has waited longest is first.
    cells: Vec<(usize, Vec<StationId>)>,
    /// The wave of the last region, which may be still to come.
    last: Option<FrameNumber>,
}

#[derive(Clone)]
pub(crate) struct BroadcastScheduler {
    network: Arc<Network>,
    regions: Vec<RangingRegion>,
}

impl BroadcastScheduler {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let with_clients = |(index, cell): (usize, &Cell)| {
            let clients = network.clients().filter(|id| network.sites[id.0].is_client_of(cell));
            Some((index, clients.collect::<Vec<_>>())).filter(|(_, clients)| !clients.is_empty())
        };
        let regions = network.cells.iter().enumerate().filter_map(|(index, cell)| {
            let cells: Vec<_> = network.sharing_regions(cell).filter_map(with_clients).collect();
            (cells.first()?.0 == index).then_some(RangingRegion { cells, last: None })
        });
        Self { network: network.clone(), regions: regions.collect() }
    }

    pub(crate) fn plan(
        &mut self,
        builder: &mut MapBuilder,
        registry: &StationRegistry,
        now: FrameNumber,
    ) {
        let network = &self.network;
        for RangingRegion { cells, last } in &mut self.regions {
            let serving = || {
                let all = cells.iter().enumerate();
                all.filter(|(_, (cell, _))| registry.is_serving(network.cells[*cell].server))
            };
            let eager = serving()
                .find(|(_, (_, clients))| clients.iter().any(|&id| registry.is_absent(id)));
            let is_congested = cells.iter().any(|&(cell, _)| registry.is_congested(cell, now));
            let period = if eager.is_some() && !is_congested { EAGER_FRAMES } else { IDLE_FRAMES };
            if last.is_some_and(|last| now < last + period) {
                continue;
            }
            let Some((place, &(first, _))) = eager.or_else(|| serving().next()) else { continue };
            // With nobody missing, the region is for the server of whoever will send a code in it.
            let listener = |wave: FrameNumber| {
                let frame = wave + network.delays.uplink_advance;
                let turn =
                    network.ranging_turn(&network.cells[first], frame).filter(|_| eager.is_none());
                let own = serving()
                    .filter(|(_, (_, clients))| turn.is_some_and(|it| clients.contains(&it)));
                own.map(|(_, (cell, _))| *cell).min().unwrap_or(first)
            };
            let mut wave = now;
            for step in Broadcast::ALL {
                wave = builder
                    .first_that_fits(wave, |builder, wave| {
                        step.reserve(builder, wave, listener(wave))
                    })
                    .unwrap_or(wave);
            }
            *last = Some(wave);
            cells[place..].rotate_left(1);
        }
    }
}
