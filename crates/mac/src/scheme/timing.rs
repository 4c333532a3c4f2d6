//! A mobile's uplink under each `timing`, and under the ordinary HARQ grants of 802.16e.
//!
//! The timings follow a 3GPP text on HARQ for the enhanced uplink. Their grants lie in slots that
//! keep their place, and hold only the state that a timing needs.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{Acid, Allocation, DecodedMap, Direction, FrameNumber, HarqInfo, StationId};

use super::extension::MobileUplink;
use crate::calendar::Calendar;
use crate::flow::{Sources, bandwidth_request};
use crate::harq::{Packet, State, Transmitter, ack_word};
use crate::output::Output;
use crate::{Closure, Field, Flow, HarqProcessId, Kind, Network, Timing};

/// The uplink of a mobile that has one server.
pub(super) fn timed_uplink(network: &Arc<Network>, flow: &Flow) -> Box<dyn MobileUplink> {
    let harq = network.transmitter(Direction::Uplink, flow.mobile);
    let grants = TimedGrants { network: network.clone(), flow: *flow, grants: Calendar::default() };
    match network.timing(flow) {
        Some(Timing::Synchronous) => {
            Box::new(SynchronousUplink { grants, harq, unanswered: VecDeque::new() })
        }
        _ => Box::new(GrantedUplink { grants, harq }),
    }
}

impl Network {
    /// A MAP's timed grant to a mobile, if it lies in the slots that its cell keeps for those.
    pub(super) fn timed_grant(&self, map: &DecodedMap, mobile: StationId) -> Option<Allocation> {
        let mut grants = map.schedule.uplink.persistent.as_ref()?.timed_grants.iter();
        let grant = grants.find(|grant| grant.cid == self.air_cid(mobile))?;
        let reserved = self.cell_of(mobile).reserved_uplink();
        (reserved.first <= grant.slots.first && grant.slots.end() <= reserved.end())
            .then_some(*grant)
    }

    /// The channel that a frame's number gives, unless a timing signals channels.
    pub(crate) fn implied_channel(&self, timing: Timing, frame: FrameNumber) -> Option<Acid> {
        (timing != Timing::Asynchronous)
            .then(|| Acid(frame.0.rem_euclid(self.harq.timed_channels.into()) as u8))
    }

    /// Whether a MAP acknowledges a timed burst, if it answers it. That is logged.
    pub(super) fn timed_answer(
        &self,
        map: &DecodedMap,
        lane: HarqProcessId,
        out: &mut Output,
    ) -> Option<bool> {
        let mut answers = map.schedule.uplink.persistent.as_ref()?.timed_acks.iter();
        let &(_, is_ack) = answers.find(|(cid, _)| *cid == lane.cid)?;
        let (word, relay) =
            (Some(ack_word(is_ack)), Some(Self::basic_cid(self.cells[out.cell].server)));
        out.log(Kind::Hear { lane, hop: out.hop, word, field: Some(Field::Bitmap), relay });
        Some(is_ack)
    }
}

/// The timed grants of the frames about now.
#[derive(Clone)]
struct TimedGrants {
    network: Arc<Network>,
    flow: Flow,
    grants: Calendar<Allocation>,
}

impl TimedGrants {
    fn handle_map(&mut self, map: &DecodedMap, now: FrameNumber) {
        let (network, frame) = (&self.network, now + self.network.delays.uplink_advance);
        let Some(mut grant) = network.timed_grant(map, self.flow.mobile) else { return };
        let implied = network.timing(&self.flow).and_then(|it| network.implied_channel(it, frame));
        grant.harq = grant.harq.map(|harq| HarqInfo { acid: implied.unwrap_or(harq.acid), ..harq });
        self.grants.add(now - network.delays.uplink_ack, frame, grant);
    }

    fn at(&self, frame: FrameNumber) -> Option<Allocation> {
        self.grants.at(frame).next().copied()
    }
}

/// A mobile that is granted every transmission. Only a toggled AI_SN frees a channel.
#[derive(Clone)]
struct GrantedUplink {
    grants: TimedGrants,
    harq: Transmitter,
}

impl MobileUplink for GrantedUplink {
    fn handle_map(&mut self, map: &DecodedMap, out: &mut Output) {
        let answered = self.grants.at(out.frame - self.grants.network.delays.uplink_ack);
        if let Some(harq) = answered.and_then(|grant| grant.harq) {
            self.grants.network.timed_answer(map, self.harq.id(harq.acid), out);
        }
        self.grants.handle_map(map, out.frame);
    }

    fn fill(&mut self, grants: &[Allocation], source: &mut Sources, out: &mut Output) {
        let TimedGrants { network, flow, .. } = &self.grants;
        let timed =
            self.grants.at(out.frame).map(|grant| grant.above_regions(out.zone.region_slots));
        for &grant in grants.iter().chain(&timed) {
            let Some(info) = grant.harq.filter(|_| grant.cid == self.harq.cid) else { continue };

            let packet = self.harq.follow(info, out.frame, (), |_| {
                // Silence would read as a failure, and be granted again until the budget ends.
                let filler = |bytes| bandwidth_request(network.request_cid(flow.mobile), bytes);
                let data = source.next_packet(grant.bytes(), info.acid, out);
                network.payload(data.unwrap_or_else(|| filler(source.backlog())), Direction::Uplink)
            });
            packet.send(grant, out);
        }
    }

    fn restart(&mut self) {
        self.harq.take_all(|_| true);
    }

    fn handle_network(&mut self, network: &Arc<Network>, _: &[StationId]) {
        (self.grants.network, self.harq.cid) =
            (network.clone(), network.air_cid(self.grants.flow.mobile));
    }

    /// Where the MR-BS grants every packet, it goes on with those that are open.
    fn handle_new_cell(&mut self) {
        self.grants.grants = Calendar::default();
        self.harq.take_all(|_| self.grants.network.is_distributed());
    }
}

/// Synchronous timing, under which an assignment holds for one packet.
///
/// The mobile sends again only on a NAK that it has heard: after an ACK that it missed, the slots
/// may be another's. A packet with no answer waits for the next assignment.
#[derive(Clone)]
struct SynchronousUplink {
    grants: TimedGrants,
    harq: Transmitter,
    unanswered: VecDeque<Packet>,
}

impl MobileUplink for SynchronousUplink {
    fn handle_map(&mut self, map: &DecodedMap, out: &mut Output) {
        self.grants.handle_map(map, out.frame);
        let network @ Network { delays, harq, .. } = &*self.grants.network;
        let sent_in = out.frame - delays.uplink_ack;
        for acid in self.harq.select(|packet| packet.sent_in == sent_in) {
            match (network.timed_answer(map, self.harq.id(acid), out), self.harq.get_mut(acid)) {
                (Some(true), _) => self.harq.close(acid, Closure::Acknowledged, out),
                (Some(false), Some(packet)) => {
                    packet.state = State::Due(sent_in + harq.timed_channels.into())
                }
                _ => {}
            }
        }
    }

    fn fill(&mut self, _: &[Allocation], source: &mut Sources, out: &mut Output) {
        let (network, now, grant) = (&self.grants.network, out.frame, self.grants.at(out.frame));
        let Some(acid) = network.implied_channel(Timing::Synchronous, now) else { return };
        if self.harq.get(acid).is_some_and(|packet| packet.budget == 0) {
            self.harq.close(acid, Closure::GivenUp, out);
        }
        let mut packet = self.harq.take(acid);
        self.unanswered.extend(packet.take_if(|it| grant.is_some() || it.state != State::Due(now)));
        if let Some(grant) = grant {
            let waits = self.unanswered.front().is_some_and(|packet| packet.fits(grant));
            let old = waits.then(|| self.unanswered.pop_front()).flatten();
            packet = old.or_else(|| source.next_harq_packet(network, &self.harq, acid, grant, out));
            packet.iter_mut().for_each(|it| (it.acid, it.spid, it.burst) = (acid, 0, Some(grant)));
        }
        if let Some(mut packet @ Packet { burst: Some(burst), .. }) = packet {
            let burst = burst.with_spid(packet.spid).above_regions(out.zone.region_slots);
            packet.send(burst, out);
            packet.note_round(now, network.delays.uplink_ack);
            packet.spid = (packet.spid + 1) % 4;
            self.harq.open(packet);
        }
    }

    fn handle_network(&mut self, network: &Arc<Network>, _: &[StationId]) {
        (self.grants.network, self.harq.cid) =
            (network.clone(), network.air_cid(self.grants.flow.mobile));
    }

    fn handle_new_cell(&mut self) {
        self.grants.grants = Calendar::default();
        self.unanswered.extend(self.harq.take_all(|_| true));
    }

    fn held_packets(&self) -> usize {
        self.harq.packets().len() + self.unanswered.len()
    }

    fn waiting_packets(&self) -> usize {
        self.unanswered.len()
    }
}

impl Sources {
    /// The next packet of a mobile that picks its own channel, unless nothing waits.
    pub(super) fn next_harq_packet(
        &mut self,
        network: &Network,
        harq: &Transmitter,
        acid: Acid,
        grant: Allocation,
        out: &mut Output,
    ) -> Option<Packet> {
        let data = self.next_packet(grant.bytes(), acid, out)?;
        Some(Packet {
            payload: network.payload(data, Direction::Uplink),
            ..harq.new_packet(acid, out.frame, ())
        })
    }
}
