//! What follows from the flowgraph where HARQ ends at each hop: who sends what, and with which timing.

use hoplab_wire::{Direction, StationId, TimedGrantFormat};

use crate::{Adaptation, Budget, Combining, Flow, Listening, Network, Role, Timing};

/// The packets of each flow that a relay queues, unless the flowgraph says.
const QUEUE_PACKETS: u8 = 16;

impl Network {
    /// Whether each server schedules its own hop.
    pub fn is_distributed(&self) -> bool {
        self.features.is_distributed
    }

    /// Whether relays queue the packets of one direction, and each hop has HARQ channels of its own.
    pub fn has_per_hop_harq_on(&self, direction: Direction) -> bool {
        self.is_distributed()
            || self.features.has_dedicated_channels && direction == Direction::Uplink
    }

    /// Whether that holds for any direction.
    pub fn has_per_hop_harq(&self) -> bool {
        self.has_per_hop_harq_on(Direction::Uplink)
    }

    /// What `max_transmissions` counts. Where it must be a hop for one direction, it is for both.
    pub(crate) fn budget(&self) -> Budget {
        if self.has_per_hop_harq() { Budget::Hop } else { self.harq.budget }
    }

    /// The timing of a flow on its mobile's hop, unless it has the grants of 802.16e.
    pub fn timing(&self, flow: &Flow) -> Option<Timing> {
        let implied = self.has_active_set(flow.mobile).then_some(Timing::Asynchronous);
        self.harq
            .timing
            .or(implied)
            .filter(|_| self.is_distributed() && flow.direction == Direction::Uplink)
    }

    /// Whether a flow's coding may follow its links. It may not in standing slots, which hold bursts
    /// of one size.
    pub fn may_adapt(&self, flow: &Flow) -> bool {
        let is_dedicated =
            self.features.has_dedicated_channels && flow.direction == Direction::Uplink;
        !is_dedicated && self.timing(flow).is_none()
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
    pub(crate) fn state_format(&self, flow: &Flow) -> TimedGrantFormat {
        let (timing, channel_bits) =
            (self.timing(flow), self.harq.timed_channels.next_power_of_two().ilog2());
        let is_signalled = timing != Some(Timing::Synchronous);
        // A member that hears only what it granted may join a packet at any of its subpackets.
        let cannot_count = self.has_active_set(flow.mobile)
            && self.harq.listening == Listening::Scheduled
            && self.revision.refines_soft_handover();
        TimedGrantFormat {
            channel_bits: if timing == Some(Timing::Asynchronous) { channel_bits as u8 } else { 0 },
            has_new_data_bit: is_signalled && !self.has_active_set(flow.mobile),
            has_spid: (is_signalled || cannot_count) && flow.combining != Combining::Chase,
        }
    }

    /// The fewest stop-and-wait channels that cover the delays of the timed flows, if there are such.
    pub fn least_timed_channels(&self) -> Option<u32> {
        let timed = self.flows.iter().filter(|flow| self.timing(flow).is_some());
        let leads =
            timed.map(|flow| u32::from(self.has_active_set(flow.mobile)) * self.control_lead());
        leads.max().map(|lead| self.delays.uplink_ack + self.delays.uplink_advance + lead)
    }

    /// The uplink flows that a relay passes on, one for each mobile.
    pub(crate) fn flows_through(&self, relay: StationId) -> impl Iterator<Item = &Flow> {
        let uplinks = self.harq_flows().filter(|flow| flow.direction == Direction::Uplink);
        uplinks.filter(move |flow| flow.mobile != relay && self.sends(relay, flow))
    }

    /// Those flows, in groups of one MCS each. The most robust group is first. Those that adapt are a
    /// group of their own.
    pub(crate) fn coding_classes(&self, relay: StationId) -> Vec<Vec<Flow>> {
        let mut flows: Vec<_> = self.flows_through(relay).copied().collect();
        let class = |flow: &Flow| {
            let adapts = flow.adaptation != Adaptation::None;
            (!self.revision.shares_relay_queues()).then(|| (flow.profile.bytes_in(1), adapts))
        };
        flows.sort_by_key(class);
        flows.chunk_by(|a, b| class(a) == class(b)).map(<[_]>::to_vec).collect()
    }

    /// The relays that pass on an uplink flow.
    pub fn forwarding_relays(&self) -> impl Iterator<Item = StationId> {
        self.stations(Role::Relay).filter(|&relay| self.flows_through(relay).next().is_some())
    }

    /// More packets of one flow than the relays can queue, if they queue any.
    pub(crate) fn most_queued_packets(&self) -> Option<u64> {
        self.has_per_hop_harq().then_some(4096)
    }

    /// The packets of each flow that a relay queues.
    pub(crate) fn queue_length(&self) -> usize {
        self.harq.queue_packets.unwrap_or(QUEUE_PACKETS).into()
    }
}
