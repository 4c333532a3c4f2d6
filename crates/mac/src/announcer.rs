//! When each cell sends its DCD and UCD and opens a ranging region.
//!
//! They cost room, so they come often only while a station of the flowgraph is missing.

use std::sync::Arc;

use hoplab_wire::{Cid, Direction, FrameNumber, HeardCode, Management};

use crate::Network;
use crate::ledger::Ledger;
use crate::registry::Registry;

const EAGER_FRAMES: u32 = 4;
/// Every cell has a ranging region at least this often.
pub(crate) const IDLE_FRAMES: u32 = 80;
/// The codes of one region that a relay passes on. The others' senders try again.
pub(crate) const REPORTED_CODES: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Announcement {
    Dcd,
    Ucd,
    Region,
}

impl Announcement {
    pub(crate) const ALL: [Self; 3] = [Self::Dcd, Self::Ucd, Self::Region];

    pub(crate) fn reserve(self, ledger: &mut Ledger, wave: FrameNumber, cell: usize) -> bool {
        match self {
            Self::Dcd => ledger.reserve_sequel(wave, cell, |sequel| sequel.has_dcd = true),
            Self::Ucd => ledger.reserve_sequel(wave, cell, |sequel| sequel.has_ucd = true),
            Self::Region => {
                let codes = vec![
                    HeardCode { code: 0, delay_samples: 0, cfo_hz: 0, snr_db: 0 };
                    REPORTED_CODES
                ];
                let fullest = Management::CodeReport { is_access: true, frame_bits: 0, codes };
                ledger.reserve_ranging(
                    wave,
                    cell,
                    None,
                    fullest.to_pdu(Cid::PADDING, Direction::Uplink).len(),
                )
            }
        }
    }
}

#[derive(Clone)]
pub(crate) struct Announcer {
    network: Arc<Network>,
    /// For each cell, the wave of its last region, which may be still to come.
    last: Vec<Option<FrameNumber>>,
}

impl Announcer {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        Self { network: network.clone(), last: vec![None; network.cells.len()] }
    }

    pub(crate) fn plan(&mut self, ledger: &mut Ledger, registry: &Registry, now: FrameNumber) {
        let network = &self.network;
        for (index, (cell, last)) in network.cells.iter().zip(&mut self.last).enumerate() {
            let clients = || network.clients().filter(|id| network.sites[id.0].is_client_of(cell));
            let period =
                if clients().any(|id| registry.is_absent(id)) { EAGER_FRAMES } else { IDLE_FRAMES };
            if last.is_some_and(|last| now < last + period)
                || clients().next().is_none()
                || !registry.is_serving(cell.server)
            {
                continue;
            }
            let mut wave = now;
            for step in Announcement::ALL {
                wave = ledger
                    .first_that_fits(wave, |ledger, wave| step.reserve(ledger, wave, index))
                    .unwrap_or(wave);
            }
            *last = Some(wave);
        }
    }
}
