//! The MR-BS's stop-and-wait channels, and the order in which they are given rounds.

mod capacity;
mod feedback;
mod packet;
mod timing;

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{Acid, Direction, FrameNumber, HarqChannelId, PacketId, StationId};

pub use self::capacity::{bursts_per_frame, has_room_for_entry};
use self::packet::{ScheduledPacket, Stage};
pub(crate) use self::timing::RoundTiming;
use super::link_quality::LinkQualities;
use super::map_builder::{Booking, MapBuilder};
use crate::entry::{BroadcastScheduler, StationRegistry};
use crate::flow::{BandwidthDemand, FlowControl, Segmenter};
use crate::output::Output;
use crate::scheme::{PacketProgress, RsReportAllocator};
use crate::{Closure, Ending, Flow, FlowId, HarqProcessId, Kind, Network, PACKET_OVERHEAD};

#[derive(Clone, Default)]
struct Channel {
    ai_sn: bool,
    packet: Option<ScheduledPacket>,
}

#[derive(Clone)]
struct FlowState {
    channels: Vec<Channel>,
    source: Segmenter,
    demand: BandwidthDemand,
    throttle: FlowControl,
    /// Whether the mobile's relay wants one packet at a time.
    is_crowded: bool,
}

impl FlowState {
    fn open_packets(&self) -> usize {
        self.channels.iter().filter(|channel| channel.packet.is_some()).count()
    }
}

#[derive(Clone)]
pub(crate) struct CentralScheduler {
    network: Arc<Network>,
    pub(crate) builder: MapBuilder,
    pub(crate) registry: StationRegistry,
    announcer: BroadcastScheduler,
    pub(crate) qualities: LinkQualities,
    pub(crate) rs_reports: RsReportAllocator,
    flows: Vec<FlowState>,
    /// The flow that has waited longest is first.
    turns: Vec<FlowId>,
}

impl CentralScheduler {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let turns: Vec<_> = (0..network.flows.len()).map(FlowId).collect();
        let state = |&id: &FlowId| {
            let flow = &network.flows[id.0];
            let stay = network.delays.time_in_relay(flow.direction, network.depth(flow.mobile));
            FlowState {
                channels: vec![Channel::default(); network.harq.channels.into()],
                source: Segmenter::new(id),
                demand: BandwidthDemand::default(),
                throttle: FlowControl::new(network.queue_packets(flow), stay),
                is_crowded: false,
            }
        };
        Self {
            network: network.clone(),
            builder: MapBuilder::new(network),
            registry: StationRegistry::new(network),
            announcer: BroadcastScheduler::new(network),
            qualities: LinkQualities::new(network),
            rs_reports: RsReportAllocator::new(network),
            flows: turns.iter().map(state).collect(),
            turns,
        }
    }

    pub(crate) fn source(&mut self, flow: FlowId) -> &mut Segmenter {
        &mut self.flows[flow.0].source
    }

    /// Whether a downlink flow has data, and a mobile that is there to take it.
    pub(crate) fn may_send(&self, flow: FlowId, frame: FrameNumber) -> bool {
        self.flows[flow.0].source.backlog() > 0
            && self.registry.is_answering(self.network.flows[flow.0].mobile, frame)
    }

    /// The downlink packet on a channel.
    pub(crate) fn data(&self, channel: HarqChannelId) -> Option<&[u8]> {
        Some(&self.packet(self.network.flow(channel.cid, Direction::Downlink)?, channel.acid)?.data)
    }

    /// The packets that are neither acknowledged nor given up.
    pub(crate) fn open_packets(&self) -> usize {
        self.flows.iter().map(FlowState::open_packets).sum()
    }

    fn packet(&self, flow: FlowId, acid: Acid) -> Option<&ScheduledPacket> {
        self.flows[flow.0].channels.get(usize::from(acid.0))?.packet.as_ref()
    }

    fn packet_id(&self, flow: FlowId, acid: Acid) -> PacketId {
        let (settings, channels) = (&self.network.flows[flow.0], &self.flows[flow.0].channels);
        PacketId {
            direction: settings.direction,
            channel: HarqChannelId { cid: Network::basic_cid(settings.mobile), acid },
            ai_sn: channels[usize::from(acid.0)].ai_sn,
        }
    }

    /// Fills the wave of the frame in hand: management, retransmissions, then new packets in turn.
    pub(crate) fn plan(&mut self, out: &mut Output) {
        let has_backlog = self.registry.plan(&mut self.builder, out);
        self.poll(out.frame);
        self.announcer.plan(&mut self.builder, &self.registry, out.frame);
        self.rs_reports.plan(&mut self.builder, out);
        if self.network.is_distributed() {
            return;
        }
        let mut due = Vec::new();
        for flow in (0..self.flows.len()).map(FlowId) {
            for acid in (0..self.network.harq.channels).map(Acid) {
                if self.packet(flow, acid).is_some() {
                    self.handle_time(flow, acid, out);
                }
                if let Some(&ScheduledPacket { stage: Stage::Due(wave), .. }) =
                    self.packet(flow, acid)
                    && wave <= out.frame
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
        due.retain(|&(_, flow, acid)| {
            !self.is_held_back(flow, acid, out.frame) && !self.start_round(flow, acid, false, out)
        });

        // New packets would take the room that a message or a retransmission is waiting for.
        if has_backlog {
            return;
        }
        let direction = |flow: FlowId| self.network.flows[flow.0].direction;
        let is_open = |flow: &FlowId| {
            due.iter().all(|&(_, waiting, _)| direction(waiting) != direction(*flow))
        };
        let mut open: VecDeque<_> = self.turns.iter().copied().filter(is_open).collect();
        let mut misfits = Vec::new();
        while let Some(flow) = open.pop_front() {
            if self.start_packet(flow, &mut misfits, out) {
                misfits.clear();
                self.turns.retain(|&other| other != flow);
                self.turns.push(flow);
                open.push_back(flow);
            }
        }
    }

    /// Whether flow control keeps a packet at its source.
    fn is_held_back(&self, flow: FlowId, acid: Acid, wave: FrameNumber) -> bool {
        self.packet(flow, acid).is_some_and(|packet| packet.progress.crossed() == 0)
            && !self.flows[flow.0].throttle.is_open(wave)
    }

    /// Whether each relay of a flow has a buffer for one more packet, as far as the MR-BS knows.
    fn has_buffers(&self, flow: FlowId) -> bool {
        let (network, own) = (&self.network, self.network.flows[flow.0]);
        let Some(buffers) = network.features.relay_buffers else { return true };
        let open_at = |relay| -> usize {
            let passes = |other: &Flow| {
                other.direction == own.direction
                    && network.place(relay, Network::basic_cid(other.mobile)).is_some()
            };
            let passing = network.flows.iter().zip(&self.flows).filter(|(other, _)| passes(other));
            passing.map(|(_, state)| state.open_packets()).sum()
        };
        let groups = network.groups(own.mobile);
        groups[1..groups.len() - 1].iter().flatten().all(|&relay| open_at(relay) < buffers)
    }

    fn poll(&mut self, now: FrameNumber) {
        let polled = self.network.polled_in(now).filter(|&it| self.registry.has_entered(it));
        if let Some(station) = polled
            && let Some(wave) = self.builder.reserve_poll(now, station)
            && let Some(flow) = self.network.flow(Network::basic_cid(station), Direction::Uplink)
        {
            let delays = &self.network.delays;
            let answered = wave + delays.uplink_after(self.network.depth(station));
            self.flows[flow.0].demand.note_poll(answered, now - delays.reaction);
        }
    }

    /// Takes in a station's answer to a poll.
    pub(crate) fn handle_request(&mut self, station: StationId, bytes: u32, out: &mut Output) {
        self.registry.handle_request(station, out);
        if let Some(flow) = self.network.flow(Network::basic_cid(station), Direction::Uplink) {
            self.flows[flow.0].demand.handle_request(bytes, out.frame);
        }
    }

    /// Forgets what a flow had under way, because its mobile is entering anew.
    pub(crate) fn restart(&mut self, flow: FlowId, out: &mut Output) {
        (0..self.network.harq.channels)
            .for_each(|acid| self.close(flow, Acid(acid), Closure::GivenUp, out));
        self.flows[flow.0].demand = BandwidthDemand::default();
    }

    fn close(&mut self, flow: FlowId, acid: Acid, outcome: Closure, out: &mut Output) {
        let lane = HarqProcessId::of(self.packet_id(flow, acid));
        if let Some(packet) = self.flows[flow.0].channels[usize::from(acid.0)].packet.take() {
            out.log(Kind::Close { lane, outcome, rounds: packet.rounds });
        }
    }

    /// `misfits` are the flows for which the wave as it stands has no room. Their like need not try.
    fn start_packet(&mut self, flow: FlowId, misfits: &mut Vec<FlowId>, out: &mut Output) -> bool {
        let has_buffers = self.has_buffers(flow);
        let (settings, state) = (self.network.flows[flow.0], &mut self.flows[flow.0]);
        let may_send = has_buffers
            && !misfits.iter().any(|&other| self.network.books_alike(flow, other))
            && (state.source.backlog() > 0 || state.demand.is_unmet())
            && state.throttle.is_open(out.frame)
            && !(state.is_crowded && state.open_packets() > 0)
            && self.registry.is_answering(settings.mobile, out.frame);
        let free = state.channels.iter().position(|channel| channel.packet.is_none());
        let Some(index) = free.filter(|_| may_send) else { return false };
        let (bytes, formats) = self.qualities.formats(&settings);
        let progress =
            PacketProgress::starting(settings.direction, self.network.depth(settings.mobile));
        let (acid, ai_sn) = (Acid(index as u8), state.channels[index].ai_sn);
        state.channels[index] = Channel {
            ai_sn: !ai_sn,
            packet: Some(ScheduledPacket::new(progress, formats, out.frame)),
        };
        let fits = self.start_round(flow, acid, false, out);

        let (lane, state) =
            (HarqProcessId::of(self.packet_id(flow, acid)), &mut self.flows[flow.0]);
        match (&mut state.channels[index].packet, settings.direction) {
            (Some(packet), Direction::Downlink) if fits => {
                packet.data = state.source.next_packet(bytes, lane, out).unwrap_or_default();
            }
            (_, Direction::Uplink) if fits => state.demand.note_grant(bytes - PACKET_OVERHEAD),
            _ => {
                state.channels[index] = Channel { ai_sn, packet: None };
                misfits.push(flow);
            }
        }
        fits
    }

    /// Reserves a packet's next round, if it fits. `reuses_slots` tries only the holder's old slots.
    fn start_round(
        &mut self,
        flow: FlowId,
        acid: Acid,
        reuses_slots: bool,
        out: &mut Output,
    ) -> bool {
        let (id, mobile) = (self.packet_id(flow, acid), self.network.flows[flow.0].mobile);
        let FlowState { channels, throttle, .. } = &mut self.flows[flow.0];
        let Some(packet) = &mut channels[usize::from(acid.0)].packet else { return false };
        packet.progress.watched = self.qualities.watched(mobile);
        if self.network.is_transparent() {
            let has_entered = |relay| self.registry.has_entered(relay);
            packet.progress.groups.select_senders(
                &self.network,
                mobile,
                packet.progress.holder,
                has_entered,
            );
        }
        let (progress, harq) = (packet.progress, &self.network.harq);
        let (round, first) = (harq.scheme.round(progress, harq), progress.first_hop() as usize - 1);
        let kept = packet.kept_slots[first].filter(|_| reuses_slots && round.reuses_slots);
        if reuses_slots && kept.is_none() {
            return false;
        }
        let timing = RoundTiming::new(&self.network, &progress, round.reach);
        let booking = Booking {
            mobile,
            packet: id,
            progress: &progress,
            timing,
            round: &round,
            formats: &packet.formats,
        };
        let mut slots = Vec::new();
        let mut reserve = |builder: &mut MapBuilder, wave| {
            builder.reserve_round(wave, booking, kept).map(|given| slots = given).is_some()
        };
        // The waves just ahead of a relay's uplink are taken by packets from further down.
        let wave = if progress.direction == Direction::Uplink && progress.crossed() > 0 {
            self.builder.first_that_fits(out.frame, reserve)
        } else {
            reserve(&mut self.builder, out.frame).then_some(out.frame)
        };
        let Some(wave) = wave else { return false };
        packet.kept_slots[first..].iter_mut().zip(slots).for_each(|(kept, new)| *kept = Some(new));
        // If this MAP is lost the holder never learns its new slots, so it is named from now on.
        packet.kept_slots[first] = kept;
        packet.start_round(wave, timing, &round);
        if progress.crossed() == 0 {
            throttle.note_start(wave);
        }
        out.log(Kind::Allocate {
            lane: HarqProcessId::of(id),
            round: packet.rounds,
            first_hop: progress.first_hop(),
            bursts: timing.hops().count() as u32,
            bits: None,
        });
        true
    }

    pub(crate) fn ending(&self, frame: FrameNumber) -> Option<Ending> {
        self.network.flows.iter().find(|flow| flow.is_finite)?;
        let finite = self.network.flows.iter().zip(&self.flows).filter(|(flow, _)| flow.is_finite);
        let endings = finite.map(|(flow, state)| {
            let is_idle = state.open_packets() == 0;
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
