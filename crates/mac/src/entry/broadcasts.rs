//! When each cell sends its DCD and UCD and opens a ranging region.
//!
//! They cost room, so they come often only while a station of the flowgraph is missing.

use std::sync::Arc;

use hoplab_wire::{
    Cell, Cid, DetectedCode, Direction, FrameNumber, Management, Mobility, StationId,
};

use super::registry::StationRegistry;
use crate::Network;
use crate::schedule::{MapBuilder, Ranging};

const EAGER_FRAMES: u32 = 4;
/// A roaming mobile that is missing may be in any cell, and so makes each only half as eager.
const SEEKING_FRAMES: u32 = 2 * EAGER_FRAMES;
/// Every cell has a ranging region at least this often.
pub(crate) const IDLE_FRAMES: u32 = 80;
/// Periodic ranging comes round at most every third turn, which is 1.2 s.
const MIN_TURNS: usize = 3;
/// The codes of one region that a relay passes on. The others' senders try again.
pub(crate) const REPORTED_CODES: usize = 2;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Broadcast {
    Dcd,
    Ucd,
    Region,
    /// A PDU for roaming mobiles.
    Advertisement(Vec<u8>),
}

impl Broadcast {
    /// What a cell sends in one of its turns, in order.
    pub(crate) fn all(
        network: &Network,
        cell: usize,
        turn: usize,
    ) -> impl Iterator<Item = Self> + use<> {
        let [dcd, neighbours] = network
            .advertisements(&network.cells[cell], turn)
            .map(|pdu| pdu.map(Self::Advertisement));
        [dcd, Some(Self::Dcd), Some(Self::Ucd), Some(Self::Region), neighbours]
            .into_iter()
            .flatten()
    }

    pub(crate) fn reserve(&self, builder: &mut MapBuilder, wave: FrameNumber, cell: usize) -> bool {
        match self {
            Self::Dcd => builder.add(wave, cell, |map| map.management.has_dcd = true),
            Self::Ucd => builder.add(wave, cell, |map| map.management.has_ucd = true),
            Self::Advertisement(pdu) => {
                builder.add(wave, cell, |map| map.management.pdus.extend(pdu))
            }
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

    /// The station whose turn it is with the periodic code in this cell's regions. Where mobiles come
    /// and go, they cannot count turns, and the MR-BS names one instead.
    pub(crate) fn ranging_turn(&self, cell: &Cell, frame: FrameNumber) -> Option<StationId> {
        if self.has_visitors(cell) {
            return None;
        }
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
    /// The regions so far.
    turns: usize,
    /// The last mobile that was asked for its periodic code, with the wave of that.
    invited: Option<(StationId, FrameNumber)>,
}

#[derive(Clone)]
pub(crate) struct BroadcastScheduler {
    pub(crate) network: Arc<Network>,
    regions: Vec<RangingRegion>,
}

impl BroadcastScheduler {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let with_clients = |(index, cell): (usize, &Cell)| {
            let clients = network.clients().filter(|&id| network.may_enter(id, cell));
            Some((index, clients.collect::<Vec<_>>())).filter(|(_, clients)| !clients.is_empty())
        };
        let regions = network.cells.iter().enumerate().filter_map(|(index, cell)| {
            let cells: Vec<_> = network.sharing_regions(cell).filter_map(with_clients).collect();
            (cells.first()?.0 == index).then_some(RangingRegion {
                cells,
                last: None,
                turns: 0,
                invited: None,
            })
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
        for RangingRegion { cells, last, turns, invited } in &mut self.regions {
            if last.is_some_and(|last| now < last + EAGER_FRAMES) {
                continue;
            }
            let serving = || {
                let all = cells.iter().enumerate();
                all.filter(|(_, (cell, _))| registry.is_serving(network.cells[*cell].server))
            };
            let lacks = |is_missing: &dyn Fn(StationId) -> bool| {
                serving().find(|(_, (_, clients))| clients.iter().any(|&id| is_missing(id)))
            };
            let eager = lacks(&|id| registry.is_absent(id) && !network.is_roaming(id));
            let seeking = lacks(&|id| network.is_roaming(id) && registry.is_silent(id, now));
            let is_congested = cells.iter().any(|&(cell, _)| registry.is_congested(cell, now));
            let period = match (eager, seeking) {
                (Some(_), _) if !is_congested => EAGER_FRAMES,
                (_, Some(_)) if !is_congested => SEEKING_FRAMES,
                _ => IDLE_FRAMES,
            };
            if last.is_some_and(|last| now < last + period) {
                continue;
            }
            // A region that is shared goes to a cell with a mobile in it, unless one is sought.
            let is_here =
                |id: StationId, cell| registry.has_entered(id) && network.parent_index(id) == cell;
            let occupied = || {
                serving().find(|(_, (cell, clients))| {
                    !network.has_roaming || clients.iter().any(|&id| is_here(id, *cell))
                })
            };
            let Some((place, &(first, ref clients))) =
                eager.or(seeking).or_else(occupied).or_else(|| serving().next())
            else {
                continue;
            };
            let is_due = network.has_visitors(&network.cells[first])
                && invited.is_none_or(|(_, wave)| wave + IDLE_FRAMES <= now);
            let present = clients.iter().copied().filter(|&id| is_due && is_here(id, first));
            let guest = present.min_by_key(|&id| (invited.is_some_and(|(last, _)| id <= last), id));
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
            for step in Broadcast::all(network, first, *turns) {
                wave = builder
                    .first_that_fits(wave, |builder, wave| {
                        step.reserve(builder, wave, listener(wave))
                    })
                    .unwrap_or(wave);
                if let Some(mobile) = guest.filter(|_| step == Broadcast::Region) {
                    let pdu = Management::Mobility(Mobility::RngRspContinue)
                        .to_pdu(Network::basic_cid(mobile), Direction::Downlink);
                    builder.add(wave, first, |map| map.management.pdus.extend(pdu));
                    *invited = Some((mobile, now));
                }
            }
            (*last, *turns) = (Some(wave), *turns + 1);
            cells[place..].rotate_left(1);
        }
    }
}
