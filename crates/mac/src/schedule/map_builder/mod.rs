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

use hoplab_wire::{Cell, Direction, FrameNumber, Pdu, RsMapMessage, Schedule, UplinkSchedule};

pub(crate) use self::local::{CellMap, add_ack_channel};
pub(crate) use self::rounds::{Booking, are_apart};
use crate::{Dummy, Network};

/// One schedule for each cell of the network. Transparent cells all share the first.
pub(crate) type Wave = Vec<Schedule>;

/// One cell's part of one wave.
#[derive(Clone, Default)]
struct Page {
    schedule: Schedule,
    /// The most that the cell's MAP burst takes, without the MAPs of other cells.
    burst_bytes: usize,
    /// The length of the PDU that brings the schedule to the cell's server.
    message_bytes: usize,
}

/// Changed copies of some pages.
#[derive(Default)]
struct Draft {
    /// Each page with its wave and its place in that wave.
    pages: Vec<(FrameNumber, usize, Page)>,
    /// Schedules whose memory is used again, since a frame takes dozens of drafts.
    spare: Vec<Schedule>,
}

impl Clone for Draft {
    /// Between reservations a draft holds nothing that matters.
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[derive(Clone)]
pub(crate) struct MapBuilder {
    network: Arc<Network>,
    /// The one cell of a [`CellMap`], with the bytes of other cells' MAPs that its burst carries.
    local: Option<(usize, usize)>,
    waves: BTreeMap<FrameNumber, Vec<Page>>,
    /// What every wave starts as.
    blank: Vec<Page>,
    /// For each cell, the cells whose MAPs pass through it.
    behind: Vec<Vec<usize>>,
    draft: Draft,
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
            page.schedule.r_map = cell.transparent.map(|_| Box::default());
            builder.measure(&mut page, index);
            builder.blank.push(page);
            let passes = |&other: &usize| network.route(cells[other].server).contains(&index);
            builder.behind.push((0..cells.len()).filter(passes).collect());
        }
        builder
    }

    fn empty(network: &Arc<Network>, local: Option<(usize, usize)>) -> Self {
        let (waves, blank, behind, draft) = Default::default();
        Self { network: network.clone(), local, waves, blank, behind, draft }
    }

    /// Forgets every reservation.
    pub(crate) fn clear(&mut self) {
        self.waves.clear();
    }

    /// Closes a wave, and forgets any earlier one that was never sent.
    pub(crate) fn take(&mut self, wave: FrameNumber) -> Wave {
        let taken = self.waves.remove(&wave).unwrap_or_else(|| self.blank.clone());
        self.waves.retain(|&later, _| later > wave);
        taken.into_iter().map(|page| page.schedule).collect()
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

    /// The PDUs that end the MAP burst of `cell`: the MAPs of the relays behind it.
    pub(crate) fn relayed_maps(&self, schedules: &Wave, wave: FrameNumber, cell: usize) -> Vec<u8> {
        let mut pdus = Vec::new();
        // A relay that gets none sends an empty MAP.
        for &index in self.behind[cell].iter().filter(|&&index| !schedules[index].is_empty()) {
            let cell = &self.network.cells[index];
            let frame = wave + (cell.hop - 1) * self.network.delays.forward;
            let message = RsMapMessage::emit(&schedules[index], frame, cell);
            Pdu::of_message(Network::basic_cid(cell.server), &message)
                .emit(Direction::Downlink, &mut pdus);
        }
        pdus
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

    fn page<'a>(&'a self, draft: &'a Draft, wave: FrameNumber, place: usize) -> &'a Page {
        match draft.pages.iter().find(|(at, own, _)| (*at, *own) == (wave, place)) {
            Some((.., page)) => page,
            None => &self.waves.get(&wave).unwrap_or(&self.blank)[place],
        }
    }

    fn edit<'a>(&self, draft: &'a mut Draft, wave: FrameNumber, cell: usize) -> &'a mut Schedule {
        let place = if self.blank.len() > 1 { cell } else { 0 };
        let index = draft.pages.iter().position(|(at, own, _)| (*at, *own) == (wave, place));
        let index = index.unwrap_or_else(|| {
            let mut schedule = draft.spare.pop().unwrap_or_default();
            schedule.copy_from(&self.waves.get(&wave).unwrap_or(&self.blank)[place].schedule);
            draft.pages.push((wave, place, Page { schedule, ..Page::default() }));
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
        for (wave, place, mut page) in draft.pages.drain(..) {
            if reserved.is_some() {
                let pages = self.waves.entry(wave).or_insert_with(|| self.blank.clone());
                std::mem::swap(&mut pages[place], &mut page);
            }
            draft.spare.push(page.schedule);
        }
        self.draft = draft;
        reserved
    }

    /// Enters changes that always have a place, if they all fit.
    fn change(&mut self, write: impl FnOnce(&Self, &mut Draft)) -> bool {
        self.reserve(|builder, draft| (write(builder, draft), Some(())).1).is_some()
    }

    /// Changes one cell's schedule in one wave, if all still fits.
    pub(crate) fn add(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        change: impl FnOnce(&mut Schedule),
    ) -> bool {
        self.change(|builder, draft| change(builder.edit(draft, wave, cell)))
    }

    fn cell(&self, place: usize) -> &Cell {
        &self.network.cells[self.local.map_or(place, |(cell, _)| cell)]
    }

    fn fits(&self, draft: &mut Draft) -> bool {
        if !draft
            .pages
            .iter()
            .all(|(_, place, page)| page.schedule.is_expressible(self.cell(*place)))
        {
            return false;
        }
        draft.pages.iter_mut().for_each(|(_, place, page)| self.measure(page, *place));
        draft.pages.iter().all(|&(wave, place, _)| {
            let carriers = self.network.route(self.cell(place).server);
            let carriers = carriers.iter().filter(|_| self.local.is_none());
            carriers.chain([&place]).all(|&place| self.has_room(draft, wave, place))
        })
    }

    fn has_room(&self, draft: &Draft, wave: FrameNumber, place: usize) -> bool {
        let message_bytes = |&other: &usize| self.page(draft, wave, other).message_bytes;
        let relayed_bytes = match self.local {
            Some((_, bytes)) => bytes,
            None => self.behind[place].iter().map(message_bytes).sum(),
        };
        let Page { schedule, burst_bytes, .. } = self.page(draft, wave, place);
        schedule.leaves_room_for(burst_bytes + relayed_bytes, self.cell(place))
    }

    fn measure(&self, page: &mut Page, place: usize) {
        let (cell, schedule) = (self.cell(place), &page.schedule);
        page.burst_bytes = schedule.map_bytes(cell)
            + self.network.descriptors(cell, schedule, FrameNumber(0)).len()
            + schedule.management.pdus.len();
        if self.local.is_none() && cell.hop > 1 && !schedule.is_empty() {
            page.message_bytes = Pdu::OVERHEAD + RsMapMessage::bytes(schedule, cell);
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
