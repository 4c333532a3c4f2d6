//! The MR-BS's book of what coming waves hold in every cell.
//!
//! A reservation is entered whole or not at all, with the room that its IEs take in every MAP that
//! must carry them to a relay.

mod messages;
mod rounds;
mod transparent;

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Allocation, Direction, FrameNumber, Pdu, RsMapMessage, Schedule, StationId, UplinkSchedule,
};

pub(crate) use self::rounds::{Booking, last_free};
use crate::{Dummy, Network};

/// One schedule for each cell of the network. Transparent cells all share the first.
pub(crate) type Wave = Vec<Schedule>;

/// One cell's part of one wave.
#[derive(Clone, Default)]
struct CellPage {
    schedule: Schedule,
    /// The most that the cell's control burst takes, without the MAPs of other cells.
    control_bytes: usize,
    /// The PDU that brings the schedule to the cell's server.
    parcel_bytes: usize,
}

/// Changed copies of some pages.
#[derive(Default)]
struct Draft {
    /// Each with its wave and cell.
    pages: Vec<(FrameNumber, usize, CellPage)>,
    /// Schedules whose memory is used again, since a frame takes dozens of drafts.
    spare: Vec<Schedule>,
}

impl Clone for Draft {
    /// Between reservations it holds nothing that matters.
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[derive(Clone)]
pub(crate) struct MapBuilder {
    network: Arc<Network>,
    waves: BTreeMap<FrameNumber, Vec<CellPage>>,
    /// What every wave starts as.
    blank: Vec<CellPage>,
    /// For each cell, the cells whose MAPs pass through it.
    behind: Vec<Vec<usize>>,
    /// The lengths of the DCD and the UCD.
    descriptor_bytes: [usize; 2],
    draft: Draft,
}

impl MapBuilder {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let cells = if network.is_transparent() { &network.cells[..1] } else { &network.cells };
        let behind = |cell| {
            (0..cells.len())
                .filter(move |&other| network.route(cells[other].server).contains(&cell))
        };
        let mut builder = Self {
            network: network.clone(),
            waves: BTreeMap::new(),
            blank: Vec::new(),
            draft: Draft::default(),
            behind: (0..cells.len()).map(|cell| behind(cell).collect()).collect(),
            descriptor_bytes: [network.dcd(&cells[0]).len(), network.ucd(&cells[0]).len()],
        };
        for (index, cell) in cells.iter().enumerate() {
            let has_code_region = !cell.is_access() && network.has_rs_reports();
            let mut page = CellPage::default();
            page.schedule.uplink.has_dedicated_ranging = has_code_region;
            page.schedule.r_map = cell.transparent.map(|_| Box::default());
            builder.measure(&mut page, index);
            builder.blank.push(page);
        }
        builder
    }

    /// Closes a wave, and forgets any earlier one that was never sent.
    pub(crate) fn take(&mut self, wave: FrameNumber) -> Wave {
        let taken = self.waves.remove(&wave).unwrap_or_else(|| self.blank.clone());
        self.waves.retain(|&later, _| later > wave);
        taken.into_iter().map(|page| page.schedule).collect()
    }

    /// Makes a reservation in the first wave from `from` on that has room. Data is planned only one
    /// wave at a time, so an empty wave is never far off.
    pub(crate) fn first_that_fits(
        &mut self,
        from: FrameNumber,
        mut reserve: impl FnMut(&mut Self, FrameNumber) -> bool,
    ) -> Option<FrameNumber> {
        let empty = self.waves.keys().next_back().map_or(from, |&last| from.max(last + 1));
        (from.0..=empty.0).map(FrameNumber).find(|&wave| reserve(self, wave))
    }

    /// Appends the PDUs that end the control burst of `cell`: the MAPs of the relays behind it.
    pub(crate) fn ship(
        &self,
        schedules: &Wave,
        wave: FrameNumber,
        cell: usize,
        burst: &mut Vec<u8>,
    ) {
        // A relay that gets none sends an empty MAP.
        for &index in self.behind[cell].iter().filter(|&&index| !schedules[index].is_empty()) {
            let cell = &self.network.cells[index];
            let frame = wave + (cell.hop - 1) * self.network.delays.forward;
            let message = RsMapMessage::emit(&schedules[index], frame, cell);
            Pdu::of_message(Network::basic_cid(cell.server), &message)
                .emit(Direction::Downlink, burst);
        }
    }

    /// The wave and cell of each hop of an uplink burst from a station, the station's own first.
    fn climb(
        &self,
        wave: FrameNumber,
        route: &[usize],
    ) -> impl Iterator<Item = (FrameNumber, usize)> {
        let step = self.network.delays.uplink_step();
        (0..).zip(route.iter().rev()).map(move |(above, &cell)| (wave + above * step, cell))
    }

    fn grant(&self, draft: &mut Draft, wave: FrameNumber, station: StationId, grant: Allocation) {
        for (wave, cell) in self.climb(wave, self.network.route(station)) {
            let everyone =
                |hop: usize| (0..self.network.groups(station)[hop].len() as u8).collect();
            let senders = everyone(self.network.cells[cell].hop as usize);
            let cid = self.cid_in(cell, grant.cid, senders);
            self.uplink(draft, wave, cell).grant(Allocation { cid, ..grant });
        }
    }

    fn page<'a>(&'a self, draft: &'a Draft, wave: FrameNumber, cell: usize) -> &'a CellPage {
        match draft.pages.iter().find(|page| (page.0, page.1) == (wave, cell)) {
            Some((.., page)) => page,
            None => &self.waves.get(&wave).unwrap_or(&self.blank)[cell],
        }
    }

    fn edit<'a>(&self, draft: &'a mut Draft, wave: FrameNumber, cell: usize) -> &'a mut Schedule {
        let cell = if self.network.is_transparent() { 0 } else { cell };
        let index = draft.pages.iter().position(|page| (page.0, page.1) == (wave, cell));
        let index = index.unwrap_or_else(|| {
            let mut schedule = draft.spare.pop().unwrap_or_default();
            schedule.copy_from(&self.waves.get(&wave).unwrap_or(&self.blank)[cell].schedule);
            draft.pages.push((wave, cell, CellPage { schedule, ..CellPage::default() }));
            draft.pages.len() - 1
        });
        &mut draft.pages[index].2.schedule
    }

    fn uplink<'a>(
        &self,
        draft: &'a mut Draft,
        wave: FrameNumber,
        cell: usize,
    ) -> &'a mut UplinkSchedule {
        self.edit(draft, wave, cell).uplink_mut(self.network.cells[cell].uplink.kind)
    }

    /// Enters the changes that `write` drafts, if it finds a place for them and they all fit.
    fn reserve<T>(&mut self, write: impl FnOnce(&Self, &mut Draft) -> Option<T>) -> Option<T> {
        let mut draft = std::mem::take(&mut self.draft);
        let reserved = write(self, &mut draft).filter(|_| self.fits(&mut draft));
        for (wave, cell, mut page) in draft.pages.drain(..) {
            if reserved.is_some() {
                let pages = self.waves.entry(wave).or_insert_with(|| self.blank.clone());
                std::mem::swap(&mut pages[cell], &mut page);
            }
            draft.spare.push(page.schedule);
        }
        self.draft = draft;
        reserved
    }

    /// The same for changes that always have a place.
    fn change(&mut self, write: impl FnOnce(&Self, &mut Draft)) -> bool {
        let write = |builder: &Self, draft: &mut Draft| {
            write(builder, draft);
            Some(())
        };
        self.reserve(write).is_some()
    }

    fn fits(&self, draft: &mut Draft) -> bool {
        let cells = &self.network.cells;
        if !draft.pages.iter().all(|(_, cell, page)| page.schedule.is_expressible(&cells[*cell])) {
            return false;
        }
        draft.pages.iter_mut().for_each(|(_, cell, page)| self.measure(page, *cell));
        draft.pages.iter().all(|&(wave, cell, _)| {
            let carriers = self.network.route(cells[cell].server);
            carriers.iter().chain([&cell]).all(|&cell| self.has_room(draft, wave, cell))
        })
    }

    fn has_room(&self, draft: &Draft, wave: FrameNumber, cell: usize) -> bool {
        let parcels = self.behind[cell].iter().map(|&it| self.page(draft, wave, it).parcel_bytes);
        let CellPage { schedule, control_bytes, .. } = self.page(draft, wave, cell);
        schedule.leaves_room_for(control_bytes + parcels.sum::<usize>(), &self.network.cells[cell])
    }

    fn measure(&self, page: &mut CellPage, cell: usize) {
        let (cell, schedule) = (&self.network.cells[cell], &page.schedule);
        let [dcd, ucd] = self.descriptor_bytes;
        let dummy_bytes = match self.network.features.dummy.filter(|_| cell.hop > 1) {
            Some(Dummy::Skip) => schedule.skipping_bytes(cell),
            Some(Dummy::Amplify) => Schedule::ZONE_SWITCH_BYTES,
            _ => 0,
        };
        page.control_bytes = schedule.map_bytes(cell)
            + dummy_bytes
            + dcd * usize::from(schedule.management.has_dcd)
            + ucd * usize::from(schedule.management.has_ucd)
            + schedule.management.pdus.len();
        let is_shipped = cell.hop > 1 && !schedule.is_empty();
        page.parcel_bytes =
            if is_shipped { Pdu::OVERHEAD + RsMapMessage::bytes(schedule, cell) } else { 0 };
    }
}
