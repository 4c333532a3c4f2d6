//! How rounds start under centralised scheduling: each is booked whole, on all its hops at once.

use hoplab_wire::{Acid, Direction, ReportKind};

use super::timing::RoundTiming;
use super::{Attempt, CentralScheduler, FlowState, Journey, OpenRound, Placement};
use crate::flow::Backlog;
use crate::harq::{Packet, State};
use crate::output::Output;
use crate::schedule::adaptation::{Coding, LinkQualities};
use crate::schedule::map_builder::{Booking, MapBuilder};
use crate::schedule::turns::{Candidate, Contenders, Retry, Turn};
use crate::scheme::PathProgress;
use crate::{Closure, Flow, FlowId, HarqProcessId, Kind, Network, PACKET_OVERHEAD};

/// The wave in hand, while the scheduling loop fills it.
pub(super) struct WaveFill<'a> {
    pub(super) scheduler: &'a mut CentralScheduler,
    pub(super) qualities: &'a LinkQualities,
    /// Whether a management message found no room. New packets would take what it is waiting for.
    has_waiting_messages: bool,
    /// The flows for which the wave as it stands has no room. Their like need not try.
    misfits: Vec<usize>,
    /// By flow, the coding of its new packets in this wave, once that is chosen.
    pub(super) codings: Vec<Option<Coding>>,
    /// By direction, the flows that compete for slots, once they are counted.
    pub(super) sharers: [Option<usize>; 2],
}

impl<'a> WaveFill<'a> {
    pub(super) fn new(
        scheduler: &'a mut CentralScheduler,
        qualities: &'a LinkQualities,
        has_waiting_messages: bool,
    ) -> Self {
        let (misfits, codings, sharers) = Default::default();
        Self { scheduler, qualities, has_waiting_messages, misfits, codings, sharers }
    }

    /// Whether each relay of a flow has a buffer for one more packet, as far as the MR-BS knows.
    fn has_buffers(&self, own: &Flow) -> bool {
        let CentralScheduler { network, flows, .. } = &*self.scheduler;
        let Some(buffers) = network.features.relay_buffers else { return true };
        let open_at = |relay| -> usize {
            let passes =
                |other: &Flow| other.direction == own.direction && network.sends(relay, other);
            let passing = network.flows.iter().zip(flows).filter(|(other, _)| passes(other));
            passing.map(|(_, state)| state.harq.packets().len()).sum()
        };
        let groups = network.groups(own.mobile);
        groups[1..groups.len() - 1].iter().flatten().all(|&relay| open_at(relay) < buffers)
    }

    /// A channel for a new packet and what waits, if a flow may start one.
    fn opening(&self, flow: usize, out: &Output) -> Option<(Acid, Backlog)> {
        let (first, now) = (self.scheduler.network.first_beside(FlowId(flow)), out.frame);
        let state @ FlowState { harq, is_crowded, .. } = &self.scheduler.flows[first.0];
        // It may make up for frames without room, by as much as its relay's queue can take.
        let frames = self.scheduler.network.queue_length();
        let is_recent = |packet: &&Packet<Journey>| packet.came + frames as u32 > now;
        let started = || harq.packets().iter().filter(is_recent).count();
        let is_held_back = self.has_waiting_messages
            || state.most_new_packets.is_some_and(|most| started() >= most * frames)
            || !state.is_open(now)
            || *is_crowded && !harq.packets().is_empty();
        let acid = harq.free_channel().filter(|_| !is_held_back)?;
        let backlog = self.scheduler.backlog(FlowId(flow), out)?;
        self.has_buffers(&self.scheduler.network.flows[flow]).then_some((acid, backlog))
    }

    fn book_again(&mut self, retry: Retry, placement: Placement, out: &mut Output) -> Attempt {
        let Retry { flow, acid, .. } = retry;
        let Some(mut packet) = self.scheduler.flows[flow].harq.take(acid) else {
            return Attempt::NoRoom;
        };
        let attempt = self.book(flow, &mut packet, placement, out);
        self.scheduler.flows[flow].harq.open(packet);
        attempt
    }

    /// Reserves a packet's next round, if it fits.
    pub(super) fn book(
        &mut self,
        flow: usize,
        packet: &mut Packet<Journey>,
        placement: Placement,
        out: &mut Output,
    ) -> Attempt {
        let CentralScheduler { network, builder, registry, flows, .. } = &mut *self.scheduler;
        let (id, mobile) = (flows[flow].harq.packet_id(packet), network.flows[flow].mobile);
        let Journey { progress, formats, kept_slots, .. } = &mut packet.extra;
        progress.watched = self.qualities.watched(mobile);
        progress
            .groups
            .select_senders(network, mobile, progress.holder, |id| registry.has_entered(id));
        let is_retry = progress.is_retry && placement != Placement::Bare;
        let round =
            &network.harq.scheme.round(PathProgress { is_retry, ..*progress }, &network.harq);
        let first = progress.first_hop() as usize - 1;
        let kept =
            kept_slots[first].filter(|_| placement == Placement::KeptSlots && round.reuses_slots);
        if placement == Placement::KeptSlots && kept.is_none() {
            return Attempt::NoRoom;
        }
        let timing = RoundTiming::new(network, progress, round.reach);
        let mobile_wave = |wave| timing.mobile_burst().map(|frames| wave + frames);
        let is_allowed = |wave| {
            let others = flows[flow].harq.packets().iter().filter_map(|it| it.extra.mobile_wave);
            mobile_wave(wave)
                .is_none_or(|own| network.harq.allows_burst(others.filter(|&it| it == own)))
        };
        // Only a packet that is under way may look for a later frame of its mobile's.
        if (placement < Placement::Soonest || packet.rounds == 0) && !is_allowed(out.frame) {
            return Attempt::AtLimit;
        }
        let booking =
            Booking { wave: out.frame, packet: id, progress, timing, round, formats, kept };
        let mut slots = Vec::new();
        let mut reserve = |builder: &mut MapBuilder, wave| {
            is_allowed(wave)
                && builder
                    .reserve_round(Booking { wave, ..booking })
                    .map(|given| slots = given)
                    .is_some()
        };
        // The waves just ahead of a relay's uplink are taken by packets from further down.
        let is_from_relay = progress.direction == Direction::Uplink && progress.crossed() > 0;
        let wave = match placement >= Placement::Soonest || is_from_relay {
            true => builder.first_that_fits(out.frame, reserve),
            false => reserve(builder, out.frame).then_some(out.frame),
        };
        let Some(wave) = wave else { return Attempt::NoRoom };
        kept_slots[first..].iter_mut().zip(slots).for_each(|(kept, new)| *kept = Some(new));
        // If this MAP is lost the holder never learns its new slots, so it is named from now on.
        kept_slots[first] = kept;
        if progress.crossed() == 0 {
            flows[flow].control.note_start(wave);
        }
        let mut has_receipts = false;
        for request in &round.feedback {
            if let Some(ReportKind::Receipt { depth, member }) = request.kind {
                progress.groups.note(depth, member, None);
                has_receipts = true;
            }
        }
        let (first_hop, is_retry) = (progress.first_hop(), progress.is_retry);
        let (patience, bursts) =
            (timing.end(round) + network.delays.reaction, timing.hops().count() as u32);
        packet.extra.round = Some(OpenRound { timing, has_receipts, failure: None });
        packet.extra.mobile_wave = mobile_wave(wave);
        // Passing a packet on over a hop is part of the round before.
        if packet.rounds == 0 || is_retry {
            packet.note_round(wave, patience);
            self.scheduler.flows[flow].harq.count_round(packet.rounds);
        } else {
            (packet.sent_in, packet.state) = (wave, State::Awaiting(wave + patience));
        }
        let (lane, round) = (HarqProcessId::of(id), packet.rounds);
        out.log(Kind::Allocate { lane, round, first_hop, bursts, bits: None });
        Attempt::Booked
    }
}

impl Contenders for WaveFill<'_> {
    fn count(&self) -> usize {
        self.scheduler.flows.len()
    }

    fn direction(&self, flow: usize) -> Direction {
        self.scheduler.network.flows[flow].direction
    }

    fn retries(&mut self, out: &mut Output) -> Vec<Retry> {
        let (mut retries, now) = (Vec::new(), out.frame);
        for flow in 0..self.count() {
            for acid in self.scheduler.flows[flow].harq.select(|packet| packet.is_overdue(now)) {
                self.scheduler.handle_timeout(flow, acid, out);
            }
            retries.extend(Retry::all(flow, &self.scheduler.flows[flow].harq, now));
        }
        // Kept slots come first, so that no other burst takes them.
        retries.retain(|&it| {
            it.since != now || self.book_again(it, Placement::KeptSlots, out) != Attempt::Booked
        });
        retries
    }

    fn retransmit(&mut self, retry: Retry, out: &mut Output) -> bool {
        if self
            .scheduler
            .registry
            .is_paused(self.scheduler.network.flows[retry.flow].mobile, out.frame)
        {
            return true;
        }
        let state @ FlowState { harq, .. } = &self.scheduler.flows[retry.flow];
        let is_at_source = harq.get(retry.acid).is_some_and(|it| it.extra.progress.crossed() == 0);
        // Bookings from further away may leave it no room for ever, so it waits only once.
        let books_ahead = !self.scheduler.network.revision.takes_one_packet_a_turn();
        let placements: &[_] = match books_ahead && retry.since < out.frame {
            true => &[Placement::Soonest, Placement::Bare],
            false => &[Placement::Now],
        };
        let is_settled = is_at_source && !state.is_open(out.frame)
            || placements
                .iter()
                .any(|&placement| self.book_again(retry, placement, out) != Attempt::NoRoom);
        // What not even an empty wave has room for would hold up its whole direction for ever.
        if !is_settled && placements.contains(&Placement::Bare) {
            self.scheduler.flows[retry.flow].harq.close(retry.acid, Closure::GivenUp, out);
        }
        is_settled
    }

    fn candidate(&mut self, flow: usize, out: &Output) -> Option<Candidate> {
        let (_, backlog) = self.opening(flow, out)?;
        let Coding { formats, capacity, .. } = self.coding(flow, backlog, None, out.frame);
        let hops = (1..).zip(formats);
        let FlowId(first) = self.scheduler.network.first_beside(FlowId(flow));
        let load = (backlog, self.scheduler.flows[first].harq.retransmissions);
        Some(self.qualities.candidate((FlowId(flow), out.frame), load, capacity, hops))
    }

    fn is_paced(&self, flow: usize) -> bool {
        let network = &self.scheduler.network;
        network.queue_packets(&network.flows[flow]).is_some()
    }

    fn start_packet(&mut self, turn @ Turn { flow, is_owed, .. }: Turn, out: &mut Output) -> bool {
        let network = &self.scheduler.network;
        let is_hopeless = !is_owed && self.misfits.iter().any(|&it| network.books_alike(flow, it));
        let Some((acid, backlog)) = (!is_hopeless).then(|| self.opening(flow, out)).flatten()
        else {
            return false;
        };
        let (Flow { direction, mobile, .. }, FlowId(first)) =
            (network.flows[flow], network.first_beside(FlowId(flow)));
        let (mut packet, bytes) = match self.book_new(turn, (acid, backlog), out) {
            Ok(booked) => booked,
            Err(attempt) => {
                self.misfits.extend((attempt == Attempt::NoRoom).then_some(flow));
                return false;
            }
        };
        self.misfits.clear();
        let CentralScheduler { network, flows, sources, .. } = &mut *self.scheduler;
        if let Some((adapter, expectation)) =
            flows[first].adapter.as_mut().zip(packet.extra.expectation)
        {
            adapter.outer_loop.note_start(expectation);
            self.codings[flow].take_if(|_| expectation.is_probe);
        }
        match sources.flows.get_mut(&FlowId(flow)) {
            Some(source) => {
                packet.payload.data = source.next_packet(bytes, acid, out).unwrap_or_default()
            }
            None => flows[flow].demand.note_grant(bytes - PACKET_OVERHEAD),
        }
        packet.came = packet.sent_in;
        // A mobile may use a grant for any of its flows that has data left.
        for &FlowId(own) in network.flows_of(Network::basic_cid(mobile), direction) {
            if own == flow || direction == Direction::Uplink && !flows[own].demand.is_drained {
                flows[own].started = flows[own].started.max(packet.came);
            }
        }
        flows[first].harq.open(packet);
        true
    }
}
