//! Listens for cells of the network that the flowgraph says a station cannot hear.
//!
//! Cells keep to separate subcarriers only where a link tells that they must. On real radios a
//! link that was left out is still there, and silently spoils the downlink. Nothing in the signal
//! path reads what is found here.

use std::ops::Range;

use hoplab_mac::Network;
use hoplab_phy::{CellMeter, FrameClock, Samples, Search};
use hoplab_wire::{Cell, FrameNumber, StationId};

use crate::UnlistedCell;

/// One frame in so many is looked at.
const PERIOD: u32 = 8;
/// A cell this far under the parent harms no modulation.
const HARMLESS_DB: f32 = -30.0;

pub(crate) struct NeighbourWatch {
    cells: Vec<Cell>,
    meter: CellMeter,
    search: Search,
    frames: u32,
}

impl NeighbourWatch {
    /// There is none if no unlisted cell sends on the subcarriers of the station's own.
    pub(crate) fn new(network: &Network, station: StationId, own: &Cell) -> Option<Self> {
        let collides = |cell: &&Cell| {
            cell.groups.overlaps(own.groups)
                && cell.downlink == own.downlink
                && cell.preamble != own.preamble
                && cell.server != station
                && !network.sites[station.0].neighbours.contains(&cell.server)
        };
        let cells: Vec<_> = network.cells.iter().filter(collides).cloned().collect();
        (!cells.is_empty()).then(|| Self {
            meter: CellMeter::new(own, cells.iter()),
            search: Search::among(own.fft, cells.iter().map(|cell| cell.preamble)),
            cells,
            frames: 0,
        })
    }

    fn is_due(&mut self) -> bool {
        self.frames = (self.frames + 1) % PERIOD;
        self.frames == 0
    }

    /// Looks at a downlink zone of the station's own cell.
    pub(crate) fn beside_parent(
        &mut self,
        samples: Samples,
        clock: &FrameClock,
        frame: FrameNumber,
    ) -> Option<UnlistedCell> {
        let (index, db) = self.is_due().then(|| self.meter.loudest(samples, clock, frame))??;
        let server = self.cells[index].server;
        (db > HARMLESS_DB).then_some(UnlistedCell { server, over_parent_db: Some(db) })
    }

    /// Looks at a frame in which the parent was not found.
    pub(crate) fn without_parent(
        &mut self,
        samples: Samples,
        span: Range<i64>,
    ) -> Option<UnlistedCell> {
        let found = self.is_due().then(|| self.search.find(samples, span))?;
        let loudest = found.iter().max_by(|a, b| a.snr_db.total_cmp(&b.snr_db))?;
        let cell = self.cells.iter().find(|cell| cell.preamble == loudest.preamble)?;
        Some(UnlistedCell { server: cell.server, over_parent_db: None })
    }
}
