//! The MR-BS's book of what coming waves hold in every cell.
//!
//! A round is entered whole or not at all: its bursts, its ACK channels in later waves, and the
//! room that their IEs take in every MAP that must carry them to a relay.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Allocation, Cell, ChannelId, Cid, CodeId, Direction, FrameNumber, Harq, Pdu, RelayMap,
    Schedule, Sequel, Slots, StationId,
};

use crate::Network;
use crate::adaptation::Shape;
use crate::scheme::Round;

/// One schedule for each cell of the network.
pub(crate) type Wave = Vec<Schedule>;

#[derive(Clone)]
pub(crate) struct Ledger {
    network: Arc<Network>,
    waves: BTreeMap<FrameNumber, Wave>,
    /// For each station, the cell of each hop to it.
    routes: Vec<Vec<usize>>,
}

/// Changed copies of some waves.
type Draft = BTreeMap<FrameNumber, Wave>;

impl Ledger {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let routes =
            (0..network.sites.len()).map(|index| network.route(StationId(index))).collect();
        Self { network: network.clone(), waves: BTreeMap::new(), routes }
    }

    /// Closes a wave, and forgets any earlier one that was never sent.
    pub(crate) fn take(&mut self, wave: FrameNumber) -> Wave {
        let taken = self.waves.remove(&wave).unwrap_or_else(|| self.empty_wave());
        self.waves.retain(|&later, _| later > wave);
        taken
    }

    /// Enters a downlink round, and returns the slots of each of its bursts.
    ///
    /// With `kept`, the first burst must have just those slots, and its IE names nobody.
    pub(crate) fn reserve_downlink(
        &mut self,
        wave: FrameNumber,
        mobile: StationId,
        shapes: &[Shape],
        harq: Harq,
        round: &Round,
        mut kept: Option<Slots>,
    ) -> Option<Vec<Slots>> {
        let (delays, route) = (&self.network.delays, &self.routes[mobile.0]);
        let channel = ChannelId { cid: Network::basic_cid(mobile), acid: harq.acid };
        let (mut draft, mut reserved) = (Draft::new(), Vec::new());
        for hop in round.bursts.clone() {
            let cell = route[hop as usize - 1];
            let taken = &mut self.edit(&mut draft, wave, cell).downlink;
            let shape = shapes[hop as usize - 1];
            let named = |slots| Allocation { slots, ..shape.allocation(channel.cid, Some(harq)) };
            let allocation = match kept.take() {
                Some(slots) if is_free(taken, slots) => named(slots).vacant(),
                Some(_) => return None,
                None => named(last_free(taken, shape.slots, &self.network.cells[cell])?),
            };
            taken.insert(
                taken.partition_point(|it| it.slots.first < allocation.slots.first),
                allocation,
            );
            reserved.push(allocation.slots);
        }
        for hop in round.answers.clone() {
            let (cell, hops_left) = (route[hop as usize - 1], route.len() as u32 - hop + 1);
            let bursts = self.edit(&mut draft, wave, cell).downlink.len();
            let announced = wave + delays.answered_after(hops_left) - delays.uplink_advance;
            let uplink = &mut self.edit(&mut draft, announced, cell).uplink;
            let channels = if self.network.cells[cell].is_access() {
                bursts
            } else {
                uplink.answers.push(channel);
                uplink.answers.len()
            };
            uplink.ack_slots = channels.div_ceil(2) as u8;
        }
        self.commit(draft).then_some(reserved)
    }

    /// Enters an uplink round on every hop.
    pub(crate) fn reserve_uplink(
        &mut self,
        wave: FrameNumber,
        mobile: StationId,
        shapes: &[Shape],
        harq: Harq,
    ) -> bool {
        let mut draft = Draft::new();
        self.grant(&mut draft, wave, mobile, |hop| {
            shapes[hop].allocation(Network::basic_cid(mobile), Some(harq))
        });
        self.commit(draft)
    }

    /// Enters room on every hop for a message from a station.
    pub(crate) fn reserve_message(
        &mut self,
        wave: FrameNumber,
        station: StationId,
        bytes: usize,
    ) -> bool {
        let mut draft = Draft::new();
        self.grant_message(&mut draft, wave, station, bytes);
        self.commit(draft)
    }

    /// Enters a station's poll in the first wave that has room, and says which. Uplink data from
    /// further away was entered earlier, and may have filled the nearest.
    pub(crate) fn reserve_poll(
        &mut self,
        from: FrameNumber,
        station: StationId,
    ) -> Option<FrameNumber> {
        self.first_that_fits(from, |ledger, wave| ledger.try_poll(wave, station))
    }

    /// A poll has a CQICH slot too, if the quality of the station's hop is wanted.
    fn try_poll(&mut self, wave: FrameNumber, station: StationId) -> bool {
        let mut draft = Draft::new();
        self.grant_message(&mut draft, wave, station, self.network.poll_bytes(station));
        if let Some(&cell) =
            self.routes[station.0].last().filter(|_| self.network.adapts_on(station))
        {
            self.edit(&mut draft, wave, cell).uplink.reporter = Some(Network::basic_cid(station));
        }
        self.commit(draft)
    }

    /// Enters a ranging region, or an invitation to whoever sent a code, and room for the cell's
    /// server to pass up `bytes` bytes of what comes of it.
    pub(crate) fn reserve_ranging(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        invited: Option<CodeId>,
        bytes: usize,
    ) -> bool {
        let mut draft = Draft::new();
        let uplink = &mut self.edit(&mut draft, wave, cell).uplink;
        match invited {
            Some(code) => {
                uplink.invited = Some(code.shortened());
                uplink.grant(
                    self.network.message_shape(bytes).allocation(Cid::INITIAL_RANGING, None),
                );
            }
            None => uplink.has_ranging = true,
        }
        self.grant_message(
            &mut draft,
            wave + 2 * self.network.delays.forward,
            self.network.cells[cell].server,
            bytes,
        );
        self.commit(draft)
    }

    /// Adds to what follows a cell's MAP.
    pub(crate) fn reserve_sequel(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        add: impl FnOnce(&mut Sequel),
    ) -> bool {
        let mut draft = Draft::new();
        add(&mut self.edit(&mut draft, wave, cell).sequel);
        self.commit(draft)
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

    fn grant_message(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        station: StationId,
        bytes: usize,
    ) {
        let grant = self.network.message_shape(bytes).allocation(Network::basic_cid(station), None);
        self.grant(draft, wave, station, |_| grant);
    }

    /// `grant` is given the index of each hop from `station` up.
    fn grant(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        station: StationId,
        grant: impl Fn(usize) -> Allocation,
    ) {
        // Each hop up is one forwarding delay later, in a cell whose waves are one earlier.
        for (above, (hop, &cell)) in (0..).zip(self.routes[station.0].iter().enumerate().rev()) {
            self.edit(draft, wave + 2 * above * self.network.delays.forward, cell)
                .uplink
                .grant(grant(hop));
        }
    }

    /// The PDUs that end the control burst of `cell`: the MAPs of the relays behind it.
    pub(crate) fn shipment(&self, schedules: &Wave, wave: FrameNumber, cell: usize) -> Vec<u8> {
        self.cells_behind(cell).flat_map(|behind| self.parcel(schedules, wave, behind)).collect()
    }

    fn cells_behind(&self, cell: usize) -> impl Iterator<Item = usize> {
        let cells = &self.network.cells;
        (0..cells.len()).filter(move |&other| self.routes[cells[other].server.0].contains(&cell))
    }

    /// The PDU that brings a relay's cell its MAP. A relay that gets none sends an empty MAP.
    fn parcel(&self, schedules: &Wave, wave: FrameNumber, index: usize) -> Vec<u8> {
        let (cell, mut bytes) = (&self.network.cells[index], Vec::new());
        if cell.hop > 1 && !schedules[index].is_empty() {
            let frame = wave + (cell.hop - 1) * self.network.delays.forward;
            let message = RelayMap::emit(&schedules[index], frame, cell);
            Pdu::of_message(Network::basic_cid(cell.server), &message)
                .emit(Direction::Downlink, &mut bytes);
        }
        bytes
    }

    fn empty_wave(&self) -> Wave {
        vec![Schedule::default(); self.network.cells.len()]
    }

    fn edit<'a>(&self, draft: &'a mut Draft, wave: FrameNumber, cell: usize) -> &'a mut Schedule {
        let copy = || self.waves.get(&wave).cloned().unwrap_or_else(|| self.empty_wave());
        &mut draft.entry(wave).or_insert_with(copy)[cell]
    }

    fn commit(&mut self, draft: Draft) -> bool {
        let fits = draft.iter().all(|(&wave, schedules)| self.fits(schedules, wave));
        if fits {
            self.waves.extend(draft);
        }
        fits
    }

    fn fits(&self, schedules: &Wave, wave: FrameNumber) -> bool {
        let cells = || self.network.cells.iter().zip(schedules).enumerate();
        if !cells().all(|(_, (cell, schedule))| schedule.is_expressible(cell)) {
            return false;
        }
        let parcels: Vec<_> =
            cells().map(|(index, _)| self.parcel(schedules, wave, index).len()).collect();
        cells().all(|(index, (cell, schedule))| {
            let shipped: usize = self.cells_behind(index).map(|behind| parcels[behind]).sum();
            schedule
                .leaves_room_for(self.network.control(cell, schedule, wave).len() + shipped, cell)
        })
    }
}

fn is_free(taken: &[Allocation], slots: Slots) -> bool {
    taken.iter().all(|it| it.slots.end() <= slots.first || slots.end() <= it.slots.first)
}

/// Bursts fill a zone from its end, while the MAP grows from its start.
fn last_free(taken: &[Allocation], count: u16, cell: &Cell) -> Option<Slots> {
    let ends =
        std::iter::once(cell.downlink_slots()).chain(taken.iter().rev().map(|it| it.slots.first));
    ends.filter_map(|end| Some(Slots { first: end.checked_sub(count)?, count }))
        .find(|&slots| is_free(taken, slots))
}
