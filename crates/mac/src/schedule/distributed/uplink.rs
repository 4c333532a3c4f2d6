//! The uplink of one hop under distributed scheduling: polls, grants and their answers.
//!
//! A server grants a new packet only if its queue will have room for it. That is all the
//! back-pressure that the uplink needs.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Allocation, BandwidthRequest, BurstOutcome, BurstRequest, BurstResult, Cid, Direction,
    FrameNumber, Slots, StationId, UplinkPlan,
};

use super::answers::Answers;
use super::connection::Client;
use super::page::{Attendance, Page};
use crate::output::Output;
use crate::{HarqProcessId, Network, PACKET_OVERHEAD, Timing};

/// The most clients of a cell that its server polls in one frame.
pub(crate) const POLLS: usize = 2;

#[derive(Clone)]
pub(crate) struct Granter {
    network: Arc<Network>,
    clients: Vec<Client>,
    /// Indices of those. The one that has waited longest for a grant, or for a poll, is first.
    turns: Vec<usize>,
    polls: Vec<usize>,
    /// The timed bursts to come, which the MAP's ordinary grants do not list.
    timed: Vec<(FrameNumber, Allocation)>,
    /// Where those may lie.
    timed_slots: Slots,
}

impl Granter {
    pub(crate) fn new(network: &Arc<Network>, server: StationId) -> Self {
        let is_own = |client: StationId| {
            network.is_distributed() && network.sites[client.0].parents == [server]
        };
        let flows = network
            .flows
            .iter()
            .filter(|it| it.direction == Direction::Uplink && is_own(it.mobile));
        let mobiles = flows.map(|flow| {
            let (bytes, timing) = (
                flow.packet_bytes(),
                network.timing(flow).map(|it| (it, network.state_format(flow, it))),
            );
            Client::new(
                network,
                flow.mobile,
                flow.format(flow.profile, bytes),
                bytes - PACKET_OVERHEAD,
                timing,
            )
        });
        let relays = network
            .forwarding_relays()
            .filter(|&it| is_own(it) && !network.features.has_dedicated_channels)
            .map(|relay| {
                let format = network.relay_format(relay, 1, 0);
                Client::new(network, relay, format, format.room(), None)
            });
        let clients: Vec<_> = mobiles.chain(relays).collect();
        let timed_cell = clients.iter().find(|it| it.timing.is_some()).map(|it| it.cell);
        Self {
            network: network.clone(),
            turns: (0..clients.len()).collect(),
            polls: (0..clients.len()).collect(),
            clients,
            timed: Vec::new(),
            timed_slots: timed_cell
                .map_or(Slots { first: 0, count: 0 }, |cell| network.timed_slots(cell)),
        }
    }

    pub(crate) fn largest_burst(&self) -> usize {
        self.clients.iter().map(|client| client.format.room()).max().unwrap_or(0)
    }

    pub(crate) fn open_packets(&self) -> usize {
        self.clients.iter().map(|client| client.incoming().count()).sum()
    }

    /// Fills a cell's uplink: polls, retransmissions, then new packets in turn while the queue has `room`.
    pub(crate) fn fill(
        &mut self,
        page: &mut Page,
        attendance: &Attendance,
        room: usize,
        out: &mut Output,
    ) {
        let (network, now, cell) = (self.network.clone(), out.frame, page.index);
        let frame = now + network.delays.uplink_advance;
        let mut due = Vec::new();
        for (index, client) in self.clients.iter_mut().enumerate().filter(|(_, it)| it.cell == cell)
        {
            client.handle_time(&network, out);
            due.extend(client.due(frame, &network).map(|(last, acid)| (last, index, acid)));
        }
        self.timed.retain(|&(at, _)| at >= now);
        self.poll(page, attendance, now);
        due.sort();
        // New packets would take the room that a retransmission is waiting for.
        due.retain(|&(_, index, acid)| {
            !self.is_busy(index, frame) && !self.grant(page, index, acid, out)
        });
        let promised: usize =
            self.clients.iter().map(|it| it.incoming().count() * it.format.room()).sum();
        let mut room = if due.is_empty() { room.saturating_sub(promised) } else { 0 };
        let is_here = |&index: &usize| {
            self.clients[index].cell == cell && attendance.has(self.clients[index].station, now)
        };
        let mut open: VecDeque<_> = self.turns.iter().copied().filter(is_here).collect();
        while let Some(index) = open.pop_front() {
            let client = &self.clients[index];
            let Some(left) = room.checked_sub(client.format.room()) else { break };
            let acid = client
                .free_channel(frame)
                .filter(|_| client.demand.is_unmet() && !self.is_busy(index, frame));
            if acid.is_some_and(|acid| self.grant(page, index, acid, out)) {
                room = left;
                to_back(&mut self.turns, index);
                open.push_back(index);
            }
        }
    }

    /// A timed client sends one burst a frame.
    fn is_busy(&self, index: usize, frame: FrameNumber) -> bool {
        self.timed.iter().any(|&(at, it)| (at, it.cid) == (frame, self.clients[index].cid))
    }

    /// Asks those that have had all they asked for. A poll also shows when a fade has ended.
    fn poll(&mut self, page: &mut Page, attendance: &Attendance, now: FrameNumber) {
        let (delays, format) =
            (self.network.delays, self.network.message_format(BandwidthRequest::BYTES));
        let mut polled = Vec::new();
        for &index in &self.polls {
            let client = &mut self.clients[index];
            if client.cell != page.index {
                continue;
            }
            let is_wanted = (!client.demand.is_unmet() || client.awaits_better_link())
                && attendance.has(client.station, now);
            let is_new = is_wanted && polled.len() < POLLS && !page.polls(client.cid);
            if is_new && page.add(|it| it.uplink.grant(format.allocation(client.cid, None))) {
                polled.push(index);
            }
            if page.polls(client.cid) {
                client.demand.note_poll(now + delays.uplink_advance, now - delays.reaction);
            }
        }
        polled.into_iter().for_each(|index| to_back(&mut self.polls, index));
    }

    fn grant(&mut self, page: &mut Page, index: usize, acid: usize, out: &mut Output) -> bool {
        let (client, frame) =
            (&self.clients[index], out.frame + self.network.delays.uplink_advance);
        let mut grant = client.grant(acid);
        let kept = client.incoming().find(|it| it.0 == acid && client.is(Timing::Synchronous));
        match (client.timing, kept) {
            (None, _) if page.add(|it| it.uplink.grant(grant)) => {}
            (None, _) => return false,
            (Some(_), Some((_, packet))) => grant.slots = packet.slots,
            (Some((_, format)), None) => {
                let Some(slots) = self.free_slots(grant.slots.count, frame) else { return false };
                grant.slots = slots;
                let fits = page.add(|schedule| {
                    let standing = schedule.uplink.persistent.get_or_insert_default();
                    standing.format = format;
                    standing.timed_grants.push(grant);
                });
                if !fits {
                    return false;
                }
            }
        }
        self.timed.extend(client.timing.map(|_| (frame, grant)));
        self.clients[index].note_grant(acid, (grant.slots, frame), page.cell.hop, out);
        true
    }

    fn free_slots(&self, count: u16, frame: FrameNumber) -> Option<Slots> {
        let taken = || self.timed.iter().filter(|it| it.0 == frame).map(|it| it.1.slots);
        let starts = std::iter::once(self.timed_slots.first).chain(taken().map(Slots::end));
        starts.map(|first| Slots { first, count }).find(|new| {
            new.end() <= self.timed_slots.end()
                && taken().all(|old| old.end() <= new.first || new.end() <= old.first)
        })
    }

    pub(crate) fn listen(&self, cell: usize, frame: FrameNumber, plan: &mut UplinkPlan) {
        for &(_, grant) in self.timed.iter().filter(|it| it.0 == frame) {
            if let Some(client) =
                self.clients.iter().find(|it| (it.cid, it.cell) == (grant.cid, cell))
            {
                let keep_frames =
                    self.network.packet_lifetime(Direction::Uplink, self.network.cells[cell].hop);
                plan.bursts.push(BurstRequest::new(
                    grant.above_regions(plan.region_slots),
                    client.station,
                    keep_frames,
                ));
            }
        }
    }

    pub(crate) fn handle_request(&mut self, cid: Cid, bytes: u32, frame: FrameNumber) {
        if let Some(client) = self.clients.iter_mut().find(|it| it.cid == cid) {
            client.demand.handle_request(bytes, frame);
        }
    }

    /// Takes in any burst, and says whether it is a HARQ burst of one of its clients.
    pub(crate) fn handle_burst(
        &mut self,
        result: &BurstResult,
        answers: &mut Answers,
        out: &mut Output,
    ) -> bool {
        let Some(client) = self.clients.iter_mut().find(|it| it.cid == result.allocation.cid)
        else {
            return false;
        };
        client.note_level(result.snr_db);
        let Some(channel) = result.allocation.channel() else { return false };
        client.handle_burst(result, &self.network, out);
        if client.timing.is_some() && result.outcome != BurstOutcome::Empty {
            answers.push(
                out.frame,
                HarqProcessId::new(Direction::Uplink, channel),
                matches!(result.outcome, BurstOutcome::Decoded(_)),
            );
        }
        true
    }
}

fn to_back(order: &mut Vec<usize>, index: usize) {
    order.retain(|&other| other != index);
    order.push(index);
}
