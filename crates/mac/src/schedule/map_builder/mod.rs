//! Builds MAPs. A reservation is entered whole or not at all, with the room that its IEs take in
//! every MAP that must carry them to a relay.
//!
//! The MR-BS has one builder for the coming waves of all cells. Each server also has a [`CellMap`]
//! for each of its cells, in which it adds its own part to the MAP that it is about to send.

mod local;
mod messages;
mod rounds;
mod transparent;

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{Cell, Direction, FrameNumber, ManagementPdus, Pdu, Schedule, UplinkSchedule};

pub(crate) use self::local::CellMap;
pub(crate) use self::messages::Ranging;
pub(crate) use self::rounds::{Booking, are_apart};
use crate::{Dummy, Network};

/// One schedule for each cell of the network. Transparent cells all share the first.
pub(crate) type Wave = Vec<Schedule>;

/// One cell's part of one wave.
#[derive(Clone, Default)]
struct Page {
    /// Boxed, since a draft moves its pages several times.
    schedule: Box<Schedule>,
    /// The most that the cell's MAP burst takes, without the MAPs of other cells.
    burst_bytes: usize,
    /// The length of the PDU that brings the schedule to the cell's server.
    message_bytes: usize,
    /// Whether it had a DCD and a UCD when it was last measured, and their length, which is slow to find.
    descriptors: ([bool; 2], usize),
}

/// A changed copy of a page, with its wave and its place in that wave.
type Changed = (FrameNumber, usize, Page);

/// A reservation that is being written, on copies of the pages that it changes.
struct Draft<'a> {
    builder: &'a MapBuilder,
    network: &'a Network,
    pages: Vec<Changed>,
    spare: Vec<Page>,
}

#[derive(Clone)]
pub(crate) struct MapBuilder {
    pub(super) network: Arc<Network>,
    /// The one cell of a [`CellMap`], with the bytes of other cells' MAPs that its burst carries.
    local: Option<(usize, usize)>,
    waves: BTreeMap<FrameNumber, Vec<Page>>,
    /// What every wave starts as.
    blank: Vec<Page>,
    /// For each cell, the cells whose MAPs pass through it.
    behind: Vec<Vec<usize>>,
    /// Memory that drafts use again, since a frame takes dozens of them.
    scratch: (Vec<Changed>, Vec<Page>),
}

impl MapBuilder {
    /// The MR-BS's builder.
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let cells = if network.is_transparent() { &network.cells[..1] } else { &network.cells };
        let mut builder = Self::empty(network, None);
        for (index, cell) in cells.iter().enumerate() {
            let mut page = Page::default();
            page.schedule.uplink.has_dedicated_ranging =
                !cell.is_access() && network.has_rs_reports();
            // The scheduler names the mobile whose turn it is when it closes the wave.
            page.schedule.uplink.cqich_cid = network.first_cqich_cid(index);
            page.schedule.r_map = cell.transparent.map(|_| Box::default());
            builder.measure(&mut page, index);
            builder.blank.push(page);
            let passes = |&other: &usize| network.route(cells[other].server).contains(&index);
            builder.behind.push((0..cells.len()).filter(passes).collect());
        }
        builder
    }

    fn empty(network: &Arc<Network>, local: Option<(usize, usize)>) -> Self {
        let (waves, blank, behind, scratch) = Default::default();
        Self { network: network.clone(), local, waves, blank, behind, scratch }
    }

    /// Closes a wave, and forgets any earlier one that was never sent.
    pub(crate) fn take(&mut self, wave: FrameNumber) -> Wave {
        let taken = self.waves.remove(&wave).unwrap_or_else(|| self.blank.clone());
        self.waves.retain(|&later, _| later > wave);
        taken.into_iter().map(|page| *page.schedule).collect()
    }

    /// Makes a reservation in the first wave from `from` on that has room. It fails only if an
    /// empty wave has none.
    pub(crate) fn first_that_fits(
        &mut self,
        from: FrameNumber,
        mut reserve: impl FnMut(&mut Self, FrameNumber) -> bool,
    ) -> Option<FrameNumber> {
        let empty = self.waves.keys().next_back().map_or(from, |&last| from.max(last + 1));
        (from.0..=empty.0).map(FrameNumber).find(|&wave| reserve(self, wave))
    }

    /// Has a PDU follow a cell's MAP, in the first wave that has room.
    pub(crate) fn post(&mut self, cell: usize, pdu: &[u8], now: FrameNumber) {
        self.first_that_fits(now, |it, wave| {
            it.add(wave, cell, |map| map.management.pdus.extend(pdu))
        });
    }

    /// The PDUs that end the MAP burst of `cell`: the MAPs of the relays behind it.
    pub(crate) fn relayed_maps(&self, schedules: &Wave, wave: FrameNumber, cell: usize) -> Vec<u8> {
        let mut pdus = Vec::new();
        // A relay that gets none sends an empty MAP.
        for &index in self.behind[cell].iter().filter(|&&index| !schedules[index].is_empty()) {
            let cell = &self.network.cells[index];
            let frame = wave + (cell.hop - 1) * self.network.delays.forward;
            let message =
                self.network.revision.rs_map_format().emit(&schedules[index], frame, cell);
            Pdu::of_message(Network::basic_cid(cell.server), &message)
                .emit(Direction::Downlink, &mut pdus);
        }
        pdus
    }

    /// Enters the changes that `write` drafts, if it finds a place for them and they all fit.
    fn reserve<T>(&mut self, write: impl FnOnce(&mut Draft) -> Option<T>) -> Option<T> {
        let (pages, spare) = std::mem::take(&mut self.scratch);
        let mut draft = Draft { builder: self, network: &self.network, pages, spare };
        let reserved = write(&mut draft).filter(|_| draft.fits());
        self.scratch = (draft.pages, draft.spare);
        for (wave, place, mut page) in self.scratch.0.drain(..) {
            if reserved.is_some() {
                let pages = self.waves.entry(wave).or_insert_with(|| self.blank.clone());
                std::mem::swap(&mut pages[place], &mut page);
            }
            self.scratch.1.push(page);
        }
        reserved
    }

    /// Enters changes that always have a place, if they all fit.
    fn change(&mut self, write: impl FnOnce(&mut Draft)) -> bool {
        self.reserve(|draft| (write(draft), Some(())).1).is_some()
    }

    /// Changes one cell's schedule in one wave, if all still fits.
    pub(crate) fn add(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        edit: impl FnOnce(&mut Schedule),
    ) -> bool {
        self.change(|draft| edit(draft.edit(wave, cell)))
    }

    fn cell(&self, place: usize) -> &Cell {
        &self.network.cells[self.local.map_or(place, |(cell, _)| cell)]
    }

    fn measure(&self, page: &mut Page, place: usize) {
        let (cell, schedule) = (self.cell(place), &page.schedule);
        let ManagementPdus { has_dcd, has_ucd, ref pdus, .. } = schedule.management;
        if page.descriptors.0 != [has_dcd, has_ucd] {
            let bytes = self.network.descriptors(cell, schedule, FrameNumber(0)).len();
            page.descriptors = ([has_dcd, has_ucd], bytes);
        }
        page.burst_bytes = schedule.map_bytes(cell) + page.descriptors.1 + pdus.len();
        if self.local.is_none() && cell.hop > 1 && !schedule.is_empty() {
            page.message_bytes =
                Pdu::OVERHEAD + self.network.revision.rs_map_format().bytes(schedule, cell);
        }
        // A relay's MAP grows if it has to stand in for packets that it lacks.
        page.burst_bytes += match self.network.features.dummy {
            _ if self.local.is_some() || cell.hop == 1 => 0,
            Some(Dummy::Skip) => schedule.skipping_bytes(cell),
            Some(Dummy::Amplify) => Schedule::ZONE_SWITCH_BYTES,
            _ => 0,
        };
    }
}

impl Draft<'_> {
    /// The place of a cell's page in a wave. Transparent cells all share the first.
    fn place(&self, cell: usize) -> usize {
        if self.builder.blank.len() > 1 { cell } else { 0 }
    }

    fn page(&self, wave: FrameNumber, cell: usize) -> &Page {
        let place = self.place(cell);
        match self.pages.iter().find(|(at, own, _)| (*at, *own) == (wave, place)) {
            Some((.., page)) => page,
            None => &self.builder.waves.get(&wave).unwrap_or(&self.builder.blank)[place],
        }
    }

    fn edit(&mut self, wave: FrameNumber, cell: usize) -> &mut Schedule {
        let place = self.place(cell);
        let index = self.pages.iter().position(|(at, own, _)| (*at, *own) == (wave, place));
        let index = index.unwrap_or_else(|| {
            let mut schedule = self.spare.pop().unwrap_or_default().schedule;
            let old @ &Page { descriptors, .. } = self.page(wave, place);
            schedule.copy_from(&old.schedule);
            let page = Page { schedule, burst_bytes: 0, message_bytes: 0, descriptors };
            self.pages.push((wave, place, page));
            self.pages.len() - 1
        });
        &mut self.pages[index].2.schedule
    }

    fn uplink(&mut self, wave: FrameNumber, cell: usize) -> &mut UplinkSchedule {
        let kind = self.network.cells[cell].uplink.kind;
        self.edit(wave, cell).uplink_mut(kind)
    }

    fn fits(&mut self) -> bool {
        let builder = self.builder;
        for (_, place, page) in &mut self.pages {
            if !page.schedule.is_expressible(builder.cell(*place)) {
                return false;
            }
            builder.measure(page, *place);
        }
        self.pages.iter().all(|&(wave, place, _)| {
            let carriers = self.network.route(builder.cell(place).server);
            let carriers = carriers.iter().filter(|_| builder.local.is_none());
            carriers.chain([&place]).all(|&place| self.has_room(wave, place))
        })
    }

    fn has_room(&self, wave: FrameNumber, place: usize) -> bool {
        let message_bytes = |&other: &usize| self.page(wave, other).message_bytes;
        let relayed_bytes = match self.builder.local {
            Some((_, bytes)) => bytes,
            None => self.builder.behind[place].iter().map(message_bytes).sum(),
        };
        let Page { schedule, burst_bytes, .. } = self.page(wave, place);
        let cell = self.builder.cell(place);
        let limit = match self.network.revision.uses_whole_frame() {
            true => schedule.first_taken_slot(cell),
            false => schedule.first_region_slot(cell),
        };
        cell.control_slots(burst_bytes + relayed_bytes).is_some_and(|slots| slots <= limit)
    }
}
