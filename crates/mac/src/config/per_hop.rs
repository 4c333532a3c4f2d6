//! What follows from the flowgraph where HARQ ends at each hop: who uses what, and for how long.

use hoplab_wire::{Direction, Duty, Side, StationId, TimedGrantFormat};

use crate::{
    Combining, DchRetransmissionMode, DchSettings, Flow, FlowId, Listening, Network, Role, Timing,
};

/// The packets of each flow that a relay queues, unless the flowgraph says.
const QUEUE_PACKETS: u8 = 16;
/// A timed retransmission waits at most so many frames for a fade to end.
pub(crate) const POSTPONEMENT: u32 = 16;

impl Network {
    /// Whether each server schedules its own hop.
    pub fn is_distributed(&self) -> bool {
        self.features.is_distributed
    }

    /// Whether relays queue packets, and each hop has HARQ channels of its own.
    pub fn has_per_hop_harq(&self) -> bool {
        self.is_distributed() || self.features.has_dedicated_channels
    }

    /// Whether a mobile is in soft handover.
    pub fn has_active_set(&self, mobile: StationId) -> bool {
        self.sites[mobile.0].parents.len() > 1 && !self.is_transparent()
    }

    /// The timing of a flow on its mobile's hop, unless it has the grants of 802.16e.
    pub fn timing(&self, flow: &Flow) -> Option<Timing> {
        let implied = self.has_active_set(flow.mobile).then_some(Timing::Asynchronous);
        self.harq
            .timing
            .or(implied)
            .filter(|_| self.is_distributed() && flow.direction == Direction::Uplink)
    }

    /// Whether a flow's source decides by itself when it is done with a packet, and logs that.
    pub fn source_closes_packets(&self, flow: &Flow) -> bool {
        match flow.direction {
            Direction::Downlink => self.is_distributed(),
            Direction::Uplink => {
                self.has_active_set(flow.mobile) || self.timing(flow) == Some(Timing::Synchronous)
            }
        }
    }

    /// The HARQ state that goes with each transmission of a timed flow. In soft handover the
    /// sequence indicator takes the place of the new-data bit.
    pub(crate) fn state_format(&self, flow: &Flow, timing: Timing) -> TimedGrantFormat {
        let is_signalled = timing != Timing::Synchronous;
        let channel_bits = self.harq.channels.next_power_of_two().ilog2() as u8;
        TimedGrantFormat {
            channel_bits: if timing == Timing::Asynchronous { channel_bits } else { 0 },
            has_new_data_bit: is_signalled && !self.has_active_set(flow.mobile),
            has_spid: is_signalled && flow.combining != Combining::Chase,
        }
    }

    pub(crate) fn sequence_bits(&self) -> u8 {
        if self.harq.listening == Listening::Always { self.harq.sequence_bits } else { 1 }
    }

    /// From a control word of a mobile in soft handover to its burst. Each member must have read
    /// the word before it chooses a soft buffer.
    pub(crate) fn control_lead(&self) -> u32 {
        self.delays.reaction
    }

    /// The fewest stop-and-wait channels that cover the delays of the timed flows, if there are such.
    pub fn least_timed_channels(&self) -> Option<u32> {
        let timed = self.flows.iter().filter(|flow| self.timing(flow).is_some());
        let leads =
            timed.map(|flow| u32::from(self.has_active_set(flow.mobile)) * self.control_lead());
        leads.max().map(|lead| self.delays.uplink_ack + self.delays.uplink_advance + lead)
    }

    /// The uplink flows that a relay passes on.
    pub(crate) fn flows_through(
        &self,
        relay: StationId,
    ) -> impl Iterator<Item = (FlowId, &Flow)> + Clone {
        let all = self.flows.iter().enumerate().map(|(index, flow)| (FlowId(index), flow));
        all.filter(move |(_, flow)| {
            flow.direction == Direction::Uplink
                && self.next_toward(relay, Self::basic_cid(flow.mobile)).is_some()
        })
    }

    /// The relays that have any.
    pub fn forwarding_relays(&self) -> impl Iterator<Item = StationId> {
        self.stations(Role::Relay).filter(|&relay| self.flows_through(relay).next().is_some())
    }

    /// The relays that have a dedicated channel to ask for.
    pub(crate) fn dedicated_relays(&self) -> impl Iterator<Item = StationId> {
        self.forwarding_relays().filter(|_| self.features.has_dedicated_channels)
    }

    pub(crate) fn queue_length(&self) -> usize {
        self.harq.queue_packets.unwrap_or(QUEUE_PACKETS).into()
    }

    /// From a failed burst of a relay's dedicated channel to its asynchronous retransmission. A
    /// request to the MR-BS waits for a turn on each hop, and the grant has to come down again.
    pub(crate) fn retry_frames(&self, relay: StationId) -> u32 {
        let delays = &self.delays;
        let above = if self.is_distributed() { 0 } else { self.depth(relay) - 1 };
        let climb = above * (delays.forward + u32::from(self.harq.dch.period) - 1);
        let descent = if self.is_transparent() { 0 } else { above * delays.forward };
        climb + delays.uplink_ack + descent + delays.uplink_advance
    }

    /// The fewest ACIDs that cover the delays of the dedicated channels, if there are such.
    pub fn least_dedicated_acids(&self) -> Option<u32> {
        let DchSettings { retransmission, period, .. } = self.harq.dch;
        let answered = self.delays.uplink_ack + self.delays.uplink_advance - 1;
        let busy = |relay| match retransmission {
            DchRetransmissionMode::Synchronous => answered,
            _ => answered.max((self.harq.max_transmissions - 1) * self.retry_frames(relay)),
        };
        self.dedicated_relays().map(|relay| busy(relay) / u32::from(period) + 1).max()
    }

    /// The frames of one round on a mobile's hop under distributed scheduling.
    pub(crate) fn local_round(&self, flow: &Flow) -> u32 {
        match (self.timing(flow), flow.direction) {
            (Some(_), _) => self.harq.channels.into(),
            (None, Direction::Uplink) => self.delays.uplink_advance + self.delays.reaction,
            (None, Direction::Downlink) => self.delays.ack + self.delays.reaction,
        }
    }

    /// The most frames by which a packet falls behind those that follow it: twice what its
    /// retransmissions take, since each may have to wait for room, and for the other flows' turns.
    pub(crate) fn hopwise_lifetime(&self, direction: Direction, hops: u32) -> u32 {
        let (delays, dch) = (&self.delays, self.harq.dch);
        let plain = delays.ack + delays.retransmission.max(delays.uplink_ack);
        let mut timed = self
            .flows
            .iter()
            .filter(|it| it.direction == direction)
            .filter_map(|it| self.timing(it));
        let access = match timed.next() {
            _ if !self.is_distributed() => self.round_lifetime(direction, hops) / 2,
            Some(Timing::Synchronous) => self.harq.channels.into(),
            Some(_) => u32::from(self.harq.channels) + POSTPONEMENT / 2,
            None => plain,
        };
        // A retransmission whose request is lost waits for its ACID's next turn.
        let has_turns = self.features.has_dedicated_channels && direction == Direction::Uplink;
        let turn = dch.cycle().div_ceil(if dch.is_asynchronous() { 2 } else { 1 });
        let rounds = access + (hops - 1) * if has_turns { turn } else { plain };
        2 * (self.harq.max_transmissions * rounds + self.flows.len() as u32 * hops)
    }

    /// Frames after which a queued packet is dropped, since its next station must have gone.
    pub(crate) fn shelf_life(&self) -> u32 {
        let cycle = if self.features.has_dedicated_channels { self.harq.dch.cycle() } else { 0 };
        let turns =
            (self.queue_length() * self.flows.len()) as u32 * u32::from(self.harq.dch.period);
        2 * (self.silence_frames() + cycle) + 4 * self.harq.max_transmissions * turns
    }

    /// A mobile reads the MAPs of its whole active set, and all members hear the anchor's uplink.
    pub(crate) fn guest_duties(&self, station: StationId) -> Vec<Duty> {
        let mut cells = Vec::new();
        for flow in self
            .flows
            .iter()
            .filter(|it| it.direction == Direction::Uplink && self.has_active_set(it.mobile))
        {
            let guests = &self.sites[flow.mobile.0].parents[1..];
            if flow.mobile == station {
                let access = |&server| {
                    self.cells.iter().position(|it| it.server == server && it.is_access())
                };
                cells.extend(
                    guests.iter().filter_map(access).map(|cell| (cell, Direction::Downlink)),
                );
            } else if guests.contains(&station) {
                cells.extend(self.parent_cell(flow.mobile).map(|cell| (cell, Direction::Uplink)));
            }
        }
        cells.sort();
        cells.dedup();
        let duty = |(cell, direction): (usize, _)| Duty {
            cell: self.cells[cell].clone(),
            side: Side::Monitor,
            direction,
        };
        cells.into_iter().map(duty).collect()
    }
}
