//! The MR-BS's stop-and-wait channels, and the order in which they are given rounds.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{Acid, ChannelId, Direction, FrameNumber, Harq, Slots, StationId};

use crate::adaptation::{Qualities, Shape};
use crate::announcer::Announcer;
use crate::ledger::Ledger;
use crate::registry::Registry;
use crate::role::Output;
use crate::segmenter::{PACKET_OVERHEAD, Segmenter};
use crate::{Budget, Closure, Ending, FlowId, Kind, Lane, Network};

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// A round is under way, and its result reaches the MR-BS in this frame.
    Awaited(FrameNumber),
    /// Another round is wanted from this wave on.
    Due(FrameNumber),
}

/// A packet that is neither acknowledged nor given up.
#[derive(Clone)]
struct Packet {
    stage: Stage,
    /// On the downlink. It is kept to the end, since a misread word may send a round back here.
    data: Vec<u8>,
    /// Its burst on each hop. Chase combining needs these to stay as they are.
    shapes: Vec<Shape>,
    rounds: u32,
    /// The rounds that count against the budget.
    spent: u32,
    /// The depth of the station that is believed to hold it, and the greatest so far.
    holder: u32,
    furthest: u32,
    /// For each depth, the slots that a relay there would take unasked.
    kept_slots: Vec<Option<Slots>>,
}

#[derive(Clone, Default)]
struct Channel {
    ai_sn: bool,
    packet: Option<Packet>,
}

/// What a mobile has asked for and been given, as running totals of bytes.
#[derive(Clone, Default)]
struct Demand {
    granted: u64,
    wanted: u64,
    /// For each poll under way, the frame of its answer and what had been granted before it.
    polls: VecDeque<(FrameNumber, u64)>,
    is_drained: bool,
}

#[derive(Clone)]
struct FlowState {
    hops: u32,
    channels: Vec<Channel>,
    source: Segmenter,
    demand: Demand,
}

#[derive(Clone)]
pub(crate) struct Scheduler {
    network: Arc<Network>,
    pub(crate) ledger: Ledger,
    pub(crate) registry: Registry,
    announcer: Announcer,
    pub(crate) qualities: Qualities,
    flows: Vec<FlowState>,
    /// The flow that has waited longest is first.
    turns: Vec<FlowId>,
}

impl Scheduler {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let turns: Vec<_> = (0..network.flows.len()).map(FlowId).collect();
        let state = |&id: &FlowId| FlowState {
            hops: network.depth(network.flows[id.0].mobile),
            channels: (0..network.harq.channels).map(|_| Channel::default()).collect(),
            source: Segmenter::new(id),
            demand: Demand::default(),
        };
        Self {
            network: network.clone(),
            ledger: Ledger::new(network),
            registry: Registry::new(network),
            announcer: Announcer::new(network),
            qualities: Qualities::new(network),
            flows: turns.iter().map(state).collect(),
            turns,
        }
    }

    pub(crate) fn source(&mut self, flow: FlowId) -> &mut Segmenter {
        &mut self.flows[flow.0].source
    }

    /// The downlink packet on a channel.
    pub(crate) fn data(&self, channel: ChannelId) -> Option<&[u8]> {
        let flow = self.network.flow(channel.cid, Direction::Downlink)?;
        Some(&self.flows[flow.0].channels.get(usize::from(channel.acid.0))?.packet.as_ref()?.data)
    }

    /// Fills the wave of the frame in hand: management, retransmissions, then new packets in turn.
    pub(crate) fn plan(&mut self, out: &mut Output) {
        let has_backlog = self.registry.plan(&mut self.ledger, out);
        self.poll(out.frame);
        self.announcer.plan(&mut self.ledger, &self.registry, out.frame);
        let mut due = Vec::new();
        for flow in (0..self.flows.len()).map(FlowId) {
            for acid in (0..self.network.harq.channels).map(Acid) {
                // A zone that was never reported, after a gap in the samples, reads as silence.
                if let Some(Stage::Awaited(frame)) = self.stage(flow, acid)
                    && frame + self.network.delays.reaction <= out.frame
                {
                    self.conclude(flow, acid, 0, out);
                }
                if let Some(Stage::Due(wave)) =
                    self.stage(flow, acid).filter(|it| it.frame() <= out.frame)
                {
                    due.push((wave, flow, acid));
                }
            }
        }
        due.sort();
        // Kept slots come first, so that no other burst takes them.
        due.retain(|&(wave, flow, acid)| {
            !(wave == out.frame && self.start_round(flow, acid, true, out))
        });
        due.retain(|&(_, flow, acid)| !self.start_round(flow, acid, false, out));

        // New packets would take the room that a message or a retransmission is waiting for.
        if has_backlog {
            return;
        }
        let direction = |flow: FlowId| self.network.flows[flow.0].direction;
        let is_open = |flow: &FlowId| {
            due.iter().all(|&(_, waiting, _)| direction(waiting) != direction(*flow))
        };
        let mut open: VecDeque<_> = self.turns.iter().copied().filter(is_open).collect();
        while let Some(flow) = open.pop_front() {
            if self.start_packet(flow, out) {
                self.turns.retain(|&other| other != flow);
                self.turns.push(flow);
                open.push_back(flow);
            }
        }
    }

    fn stage(&self, flow: FlowId, acid: Acid) -> Option<Stage> {
        Some(self.flows[flow.0].channels.get(usize::from(acid.0))?.packet.as_ref()?.stage)
    }

    fn lane(&self, flow: FlowId, acid: Acid) -> Lane {
        let flow = &self.network.flows[flow.0];
        Lane { direction: flow.direction, cid: Network::basic_cid(flow.mobile), acid }
    }

    fn poll(&mut self, now: FrameNumber) {
        let polled = self.network.polled_in(now).filter(|&it| self.registry.has_entered(it));
        if let Some(station) = polled
            && let Some(wave) = self.ledger.reserve_poll(now, station)
            && let Some(flow) = self.network.flow(Network::basic_cid(station), Direction::Uplink)
        {
            let FlowState { demand, hops, .. } = &mut self.flows[flow.0];
            demand.polls.retain(|&(answered, _)| now <= answered + self.network.delays.reaction);
            demand
                .polls
                .push_back((wave + self.network.delays.uplink_after(*hops), demand.granted));
        }
    }

    /// Forgets what a flow had under way, because its mobile is entering anew.
    pub(crate) fn restart(&mut self, flow: FlowId, out: &mut Output) {
        for acid in (0..self.network.harq.channels).map(Acid) {
            let lane = self.lane(flow, acid);
            if let Some(packet) = self.flows[flow.0].channels[usize::from(acid.0)].packet.take() {
                out.log(Kind::Close { lane, outcome: Closure::GivenUp, rounds: packet.rounds });
            }
        }
        self.flows[flow.0].demand = Demand::default();
    }

    fn start_packet(&mut self, flow: FlowId, out: &mut Output) -> bool {
        let (settings, state) = (self.network.flows[flow.0], &mut self.flows[flow.0]);
        let has_data = state.source.backlog() > 0 || state.demand.granted < state.demand.wanted;
        let free = state.channels.iter().position(|channel| channel.packet.is_none());
        let Some(index) =
            free.filter(|_| has_data && self.registry.is_answering(settings.mobile, out.frame))
        else {
            return false;
        };
        let (bytes, shapes) = self.qualities.shapes(&settings);
        let packet = Packet {
            shapes,
            stage: Stage::Due(out.frame),
            data: Vec::new(),
            rounds: 0,
            spent: 0,
            holder: 0,
            furthest: 0,
            kept_slots: vec![None; state.hops as usize],
        };
        let ai_sn = state.channels[index].ai_sn;
        state.channels[index] = Channel { ai_sn: !ai_sn, packet: Some(packet) };
        let acid = Acid(index as u8);
        let fits = self.start_round(flow, acid, false, out);

        let (lane, state) = (self.lane(flow, acid), &mut self.flows[flow.0]);
        match (&mut state.channels[index].packet, settings.direction) {
            (Some(packet), Direction::Downlink) if fits => {
                packet.data = state.source.next_pdu(bytes, lane, out).unwrap_or_default();
            }
            (_, Direction::Uplink) if fits => {
                state.demand.granted += (bytes - PACKET_OVERHEAD) as u64
            }
            _ => state.channels[index] = Channel { ai_sn, packet: None },
        }
        fits
    }

    /// Reserves a packet's next round, if it fits. `unasked` tries only the holder's old slots.
    fn start_round(&mut self, flow: FlowId, acid: Acid, unasked: bool, out: &mut Output) -> bool {
        let (lane, settings, delays) =
            (self.lane(flow, acid), &self.network.flows[flow.0], &self.network.delays);
        let FlowState { channels, hops, .. } = &mut self.flows[flow.0];
        let Channel { ai_sn, packet: Some(packet) } = &mut channels[usize::from(acid.0)] else {
            return false;
        };
        let (harq, round) =
            (Harq::chase(acid, *ai_sn), self.network.harq.scheme.round(packet.holder, *hops));
        let first = *round.bursts.start() as usize - 1;
        let kept = packet.kept_slots[first].filter(|_| unasked && round.unasked);
        if unasked && kept.is_none() {
            return false;
        }
        let (first_hop, answered) = match lane.direction {
            Direction::Downlink => {
                let Some(slots) = self.ledger.reserve_downlink(
                    out.frame,
                    settings.mobile,
                    &packet.shapes,
                    harq,
                    &round,
                    kept,
                ) else {
                    return false;
                };
                packet.kept_slots.splice(first..first + slots.len(), slots.into_iter().map(Some));
                // If this MAP is lost the holder never learns its new slots, so it is named from now on.
                packet.kept_slots[first] = kept;
                (*round.bursts.start(), delays.answered_after(*hops))
            }
            Direction::Uplink
                if self.ledger.reserve_uplink(out.frame, settings.mobile, &packet.shapes, harq) =>
            {
                (*hops, delays.uplink_after(*hops))
            }
            Direction::Uplink => return false,
        };
        packet.stage = Stage::Awaited(out.frame + answered);
        packet.rounds += 1;
        packet.spent += 1;
        out.log(Kind::Allocate {
            lane,
            round: packet.rounds,
            first_hop,
            bursts: round.bursts.count() as u32,
        });
        true
    }

    /// Takes in the word that ends a downlink round.
    pub(crate) fn handle_feedback(
        &mut self,
        channel: ChannelId,
        word: Option<u8>,
        out: &mut Output,
    ) {
        let Some(flow) = self.network.flow(channel.cid, Direction::Downlink) else { return };
        let holder = self.network.harq.scheme.holder(word, self.flows[flow.0].hops);
        self.handle_result(flow, channel.acid, holder, out);
    }

    /// Takes in the burst that ends an uplink round.
    pub(crate) fn handle_burst(
        &mut self,
        flow: FlowId,
        acid: Acid,
        decoded: bool,
        out: &mut Output,
    ) {
        self.handle_result(flow, acid, if decoded { self.flows[flow.0].hops } else { 0 }, out);
    }

    fn handle_result(&mut self, flow: FlowId, acid: Acid, holder: u32, out: &mut Output) {
        if self.stage(flow, acid) == Some(Stage::Awaited(out.frame)) {
            if holder == self.flows[flow.0].hops {
                self.registry.handle_heard(self.network.flows[flow.0].mobile, out.frame);
            }
            self.conclude(flow, acid, holder, out);
        }
    }

    /// Ends a round after which the packet is believed to have crossed `holder` hops.
    fn conclude(&mut self, flow: FlowId, acid: Acid, holder: u32, out: &mut Output) {
        let (lane, Network { harq, delays, .. }) = (self.lane(flow, acid), &*self.network);
        let FlowState { channels, hops, .. } = &mut self.flows[flow.0];
        let slot = &mut channels[usize::from(acid.0)].packet;
        let Some(packet) = slot else { return };
        if harq.budget == Budget::Hop && holder > packet.furthest {
            packet.spent = 1;
        }
        (packet.holder, packet.furthest) = (holder, packet.furthest.max(holder));
        if holder < *hops && packet.spent < harq.max_transmissions {
            let sent = packet.stage.frame() + delays.retransmission_from(holder);
            packet.stage = Stage::Due(sent - holder * delays.forward);
        } else {
            let outcome = if holder == *hops { Closure::Acknowledged } else { Closure::GivenUp };
            out.log(Kind::Close { lane, outcome, rounds: packet.rounds });
            *slot = None;
        }
    }

    /// Takes in a station's answer to a poll.
    pub(crate) fn handle_request(&mut self, station: StationId, bytes: u32, out: &mut Output) {
        self.registry.handle_request(station, out);
        let Some(flow) = self.network.flow(Network::basic_cid(station), Direction::Uplink) else {
            return;
        };
        let demand = &mut self.flows[flow.0].demand;
        if let Some(&(_, granted)) =
            demand.polls.iter().find(|(answered, _)| *answered == out.frame)
        {
            (demand.wanted, demand.is_drained) = (granted + u64::from(bytes), bytes == 0);
        }
    }

    pub(crate) fn ending(&self, frame: FrameNumber) -> Option<Ending> {
        self.network.flows.iter().find(|flow| flow.is_finite)?;
        let finite = self.network.flows.iter().zip(&self.flows).filter(|(flow, _)| flow.is_finite);
        let endings = finite.map(|(flow, state)| {
            let is_idle = state.channels.iter().all(|channel| channel.packet.is_none());
            let is_sent = state.source.is_exhausted() || state.demand.is_drained;
            if is_idle && is_sent {
                Some(Ending::Complete)
            } else {
                self.registry.overdue(flow.mobile, frame)
            }
        });
        // A run must not pass for complete while a station of its flowgraph has never been seen.
        let unseen = self.network.clients().filter(|&id| !self.registry.has_ever_entered(id));
        let endings = endings.chain(unseen.map(|id| self.registry.overdue(id, frame)));
        let endings: Vec<_> = endings.collect::<Option<_>>()?;
        endings.iter().find(|&&ending| ending != Ending::Complete).or(endings.first()).copied()
    }
}

impl Stage {
    fn frame(self) -> FrameNumber {
        let (Self::Awaited(frame) | Self::Due(frame)) = self;
        frame
    }
}
