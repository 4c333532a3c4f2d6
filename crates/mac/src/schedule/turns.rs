//! The scheduling loop: retransmissions, then new packets in the policy's order.
//!
//! The MR-BS runs it for all hops, or each server for its own. The flow that the policy puts first
//! must get its room, but packets from further away have booked the nearest frames long before. So
//! that flow earns credit, and with credit it books the first frame that has room, however late.

use hoplab_wire::{Acid, Direction, FrameNumber};

use super::policy::{FlowView, HopMcs};
use crate::Revision;
use crate::harq::{State, Transmitter};
use crate::output::Output;

/// The credit for one turn, in frames of sending alone. With the two directions' turns together
/// under one frame's worth, bookings ahead cannot pile up.
const TURN_FRAMES: f32 = 0.5;
/// A flow that had room to spare is not made to pay for more than this, once others want it.
const MAX_LEAD_FRAMES: f32 = 16.0;
/// The frames over which the served rate is averaged: many fades at walking speed.
const RATE_MEMORY_FRAMES: f32 = 200.0;

/// A packet that is to be sent again. The one that has waited longest sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Retry {
    pub(crate) since: FrameNumber,
    pub(crate) flow: usize,
    pub(crate) acid: Acid,
}

impl Retry {
    /// The packets of a flow that are due.
    pub(crate) fn all<X>(
        flow: usize,
        harq: &Transmitter<X>,
        now: FrameNumber,
    ) -> impl Iterator<Item = Self> {
        harq.packets().iter().filter_map(move |packet| match packet.state {
            State::Due(since) if since <= now => Some(Self { since, flow, acid: packet.acid }),
            _ => None,
        })
    }
}

/// A flow that could start a packet.
pub(crate) struct Candidate {
    /// The fields that count past service are left to the loop.
    pub(crate) view: FlowView,
    /// What one packet costs it, in frames of sending alone.
    pub(crate) packet_frames: f32,
}

/// A flow's turn to start a packet.
#[derive(Clone, Copy)]
pub(crate) struct Turn {
    pub(crate) flow: usize,
    /// Whether a later frame will do.
    pub(crate) is_owed: bool,
    /// What the policy prescribes.
    pub(crate) mcs: Option<HopMcs>,
}

/// The flows that compete for some slots, numbered from 0, and the way to book those slots.
pub(crate) trait Contenders {
    fn count(&self) -> usize;

    fn direction(&self, flow: usize) -> Direction;

    /// Ends the rounds whose feedback is overdue, and lists the packets that are due again.
    fn retries(&mut self, out: &mut Output) -> Vec<Retry>;

    /// Books a retransmission. False if it has to wait for room.
    fn retransmit(&mut self, retry: Retry, out: &mut Output) -> bool;

    fn candidate(&mut self, flow: usize, out: &Output) -> Option<Candidate>;

    /// Whether a flow's packets should be spread out, since a run of them would fill a relay's queue.
    fn is_paced(&self, _flow: usize) -> bool {
        false
    }

    /// Books a new packet, if the flow has one and it fits.
    fn start_packet(&mut self, turn: Turn, out: &mut Output) -> bool;
}

/// What one flow has been given. All but the credit is as in [`FlowView`].
#[derive(Clone, Copy, Default)]
struct Account {
    served_rate: f32,
    lead_frames: f32,
    last_packet: u64,
    packets: u32,
    credit_frames: f32,
}

/// The loop's memory of past frames.
#[derive(Clone, Default)]
pub(crate) struct Turns {
    accounts: Vec<Account>,
    packets: u64,
    /// By direction, whether a retransmission that found no room cost the last frame its turn.
    was_closed: [bool; 2],
    /// As [`Revision::takes_one_packet_a_turn`].
    alternates: bool,
}

impl Turns {
    pub(crate) fn new(revision: Revision) -> Self {
        Self { alternates: revision.takes_one_packet_a_turn(), ..Self::default() }
    }

    /// Fills the frame in hand.
    pub(crate) fn run(&mut self, mut flows: impl Contenders, out: &mut Output) {
        let mut retries = flows.retries(out);
        retries.sort();
        // New packets would take the room that a retransmission is waiting for.
        let mut is_open = [true; 2];
        for retry in retries {
            is_open[flows.direction(retry.flow) as usize] &= flows.retransmit(retry, out);
        }
        let (mut entries, mut views) = (Vec::new(), Vec::new());
        for flow in 0..flows.count() {
            let direction = flows.direction(flow) as usize;
            let candidate = is_open[direction].then(|| flows.candidate(flow, out)).flatten();
            if let Some(Candidate { view, packet_frames }) = candidate {
                entries.push(Contender { flow, direction, packet_frames });
                views.push(view);
            }
        }
        self.begin_frame(&flows, &entries);
        let was_closed = std::mem::replace(&mut self.was_closed, is_open.map(|it| !it));
        if entries.is_empty() {
            return;
        }
        for (view, entry) in views.iter_mut().zip(&entries) {
            let account = &self.accounts[entry.flow];
            view.served_rate = account.served_rate;
            view.lead_frames = if self.alternates { 0.0 } else { account.lead_frames };
            (view.last_packet, view.packets) = (account.last_packet, account.packets);
        }
        let mut order = out.decider.rank(out.frame, &views);
        let mut has_turn = [!self.alternates; 2];
        while let Some((index, mcs)) = order.pop_front() {
            let Contender { flow, direction, packet_frames } = entries[index];
            let account = &mut self.accounts[flow];
            if std::mem::take(&mut has_turn[direction]) {
                let earned = if was_closed[direction] { 2.0 * TURN_FRAMES } else { TURN_FRAMES };
                account.credit_frames = account.credit_frames.min(packet_frames) + earned;
            }
            let is_owed = account.credit_frames >= packet_frames;
            if !flows.start_packet(Turn { flow, is_owed, mcs }, out) {
                continue;
            }
            self.packets += 1;
            *account = Account {
                served_rate: account.served_rate
                    + views[index].rate * packet_frames / RATE_MEMORY_FRAMES,
                lead_frames: account.lead_frames + packet_frames,
                last_packet: self.packets,
                packets: account.packets.wrapping_add(1),
                credit_frames: (account.credit_frames - packet_frames).max(0.0),
            };
            let yields =
                self.alternates || flows.is_paced(flow) && account.credit_frames < packet_frames;
            order.insert(if yields { order.len() } else { 0 }, (index, mcs));
        }
    }

    /// Ages the served rates, and counts each lead from the least served candidate of its direction.
    fn begin_frame(&mut self, flows: &impl Contenders, entries: &[Contender]) {
        self.accounts.resize(flows.count(), Account::default());
        let least = [0, 1].map(|direction| {
            let own = entries.iter().filter(|entry| entry.direction == direction);
            own.map(|entry| self.accounts[entry.flow].lead_frames).reduce(f32::min).unwrap_or(0.0)
        });
        for (flow, account) in self.accounts.iter_mut().enumerate() {
            account.served_rate *= 1.0 - 1.0 / RATE_MEMORY_FRAMES;
            let lead_frames = account.lead_frames - least[flows.direction(flow) as usize];
            account.lead_frames = lead_frames.clamp(0.0, MAX_LEAD_FRAMES);
        }
    }
}

/// What the loop keeps of a candidate beside its view.
#[derive(Clone, Copy)]
struct Contender {
    flow: usize,
    direction: usize,
    packet_frames: f32,
}
