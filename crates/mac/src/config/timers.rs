//! How long stations wait, in frames. Every timer follows from the delays.

use hoplab_wire::{Direction, FRAME_TICKS, FrameNumber, StationId, TICKS_PER_SECOND};

use crate::flow::UplinkQueue;
use crate::scheme::Retention;
use crate::{Budget, Flow, Network, Timing};

/// A station is polled at most this often.
const MIN_POLL_FRAMES: usize = 4;
const MISSED_POLLS: u32 = 25;
const USUAL_ROUNDS: u32 = 4;
pub(crate) const FRAMES_PER_SECOND: u32 = TICKS_PER_SECOND / FRAME_TICKS;
pub(crate) const FRAME_US: u32 = 1_000_000 / FRAMES_PER_SECOND;
/// A timed retransmission waits at most so many frames for a fade to end.
pub(crate) const POSTPONEMENT: u32 = 16;

impl Network {
    /// Frames from one poll of a station to its next.
    pub(crate) fn poll_period(&self) -> u32 {
        let own = (self.sites.len() - 1).max(MIN_POLL_FRAMES) as u32;
        self.learned.as_ref().map_or(own, |learned| learned.profile.poll_frames.into())
    }

    /// The station whose turn it is to be polled.
    pub(crate) fn polled_in(&self, wave: FrameNumber) -> Option<StationId> {
        self.clients().nth(wave.0.rem_euclid(self.poll_period().into()) as usize)
    }

    /// The frames for which a relay keeps a message whose grant it missed: until the next poll, or
    /// a few ranging regions on.
    pub(crate) fn message_lifetime(&self) -> u32 {
        if self.revision.repeats_entry() { self.poll_period() + 12 } else { 0 }
    }

    /// Frames without a poll, or without its answer, after which a station has dropped out.
    pub(crate) fn silence_frames(&self) -> u32 {
        MISSED_POLLS * self.poll_period() + self.exchange_frames()
    }

    /// The most frames from the wave of a grant to the wave that reacts to its burst.
    pub(crate) fn exchange_frames(&self) -> u32 {
        let hops = self.cells.last().map_or(1, |cell| cell.hop);
        let own = self.delays.uplink_after(hops) + self.delays.reaction;
        self.learned.as_ref().map_or(own, |learned| learned.profile.exchange_frames.into())
    }

    /// Frames after which nothing more can come of a round on a path of this many hops. Twice the
    /// nominal time, since a retransmission may have to wait for room.
    pub(crate) fn round_lifetime(&self, direction: Direction, hops: u32) -> u32 {
        let delays = &self.delays;
        let answered = delays.answered_after(hops).max(delays.uplink_after(hops));
        let is_reported = direction == Direction::Uplink && hops > 1 && self.has_rs_reports();
        let reported = if is_reported { delays.reported_after(hops) } else { 0 };
        2 * (answered + reported + delays.retransmission_from(hops - 1))
    }

    /// Frames after which nothing more can come of any round of a packet. Flow control may hold it
    /// up for as long again.
    pub(crate) fn packet_lifetime(&self, direction: Direction, hops: u32) -> u32 {
        if let Some(learned) = &self.learned {
            return learned.profile.lifetimes[direction as usize].into();
        } else if self.has_per_hop_harq_on(direction) {
            return self.per_hop_lifetime(direction, hops);
        }
        // Where relays keep nothing, a packet never gets further, and so never gets a new budget.
        let gets_further =
            self.features.retention != Retention::None || self.revision.waits_for_the_worst_case();
        let counts = if self.budget() == Budget::Hop && gets_further { hops } else { 1 };
        let stops = u32::from(self.features.queue_packets.is_some());
        let steps = if self.is_transparent() { hops - 1 } else { 0 };
        let rounds = (counts + stops) * self.harq.max_transmissions + steps;
        let books_ahead =
            steps > 0 && direction == Direction::Uplink && self.revision.uses_whole_frame();
        let booked = if books_ahead { steps * self.booked_frames() } else { 0 };
        rounds * self.round_lifetime(direction, hops) + booked
    }

    /// The most frames for which an uplink packet waits at a transparent relay. Its next hop is booked
    /// in the first frame that has room, which may be behind every other packet that is under way.
    fn booked_frames(&self) -> u32 {
        let flows = self.harq_flows().filter(|flow| flow.direction == Direction::Uplink);
        flows.count() as u32 * u32::from(self.harq.channels)
    }

    /// The frames for which a sink waits behind a gap until a packet has come later still: a second,
    /// or the time of a few rounds. The time of a whole budget can be half a minute, and a flow
    /// would stand still for that long after each packet that is really lost.
    pub(crate) fn usual_lateness(&self, direction: Direction, hops: u32) -> u32 {
        let usual = (USUAL_ROUNDS * self.round_lifetime(direction, hops)).max(FRAMES_PER_SECOND);
        if self.revision.waits_for_the_worst_case() { u32::MAX } else { usual }
    }

    /// The least frames from the wave that grants an uplink packet to its reaching the MR-BS, if the
    /// MR-BS itself closes all that are under way. Relays with queues and a synchronous mobile may
    /// keep a packet that it knows nothing of.
    pub(crate) fn known_trip(&self, flow: &Flow) -> Option<u32> {
        let hops = self.most_hops(flow.mobile);
        let is_kept =
            hops > 1 && self.has_per_hop_harq() || self.timing(flow) == Some(Timing::Synchronous);
        let may_be_direct = self.is_assisted(flow.mobile) || self.is_roaming(flow.mobile);
        let trip = self.delays.uplink_after(if may_be_direct { 1 } else { hops });
        (!is_kept && !self.revision.waits_for_the_worst_case()).then_some(trip)
    }

    /// How much further a packet may fall behind where a full relay refuses it outside its budget,
    /// and takes later ones meanwhile: some turns of a dedicated channel for each flow.
    pub(crate) fn refusal_frames(&self) -> u32 {
        let refuses = self.features.has_dedicated_channels
            && self.learned.is_none()
            && !self.is_distributed()
            && !self.revision.shares_relay_queues();
        u32::from(refuses) * 8 * self.flows.len() as u32 * u32::from(self.harq.dch.period)
    }

    /// How much further a packet may fall behind where it waits in one member's queue, while later
    /// ones go through another's: a frame for each packet that the queues can hold.
    pub(crate) fn member_queue_frames(&self, flow: &Flow) -> u32 {
        let has_members = flow.direction == Direction::Uplink
            && self.has_active_set(flow.mobile)
            && self.revision.refines_soft_handover();
        let packets = UplinkQueue::OVERRUN * self.queue_length() * self.flows.len();
        if has_members { packets as u32 } else { 0 }
    }

    /// Whether one member of a flow's active set carries uplink flows that another does not. Its queue
    /// is then the longer one from the start.
    pub(crate) fn has_uneven_members(&self, flow: &Flow) -> bool {
        let members = &self.sites[flow.mobile.0].parents;
        let mut uplinks = self.flows.iter().filter(|it| it.direction == Direction::Uplink);
        uplinks.any(|other| {
            let groups = self.groups(other.mobile);
            let carriers = members.iter().filter(|id| groups.iter().any(|it| it.contains(id)));
            (1..members.len()).contains(&carriers.count())
        })
    }

    /// Frames for which a relay's stop holds, unless it is repeated.
    pub(crate) fn stop_lifetime(&self, hops: u32) -> u32 {
        2 * self.round_lifetime(Direction::Downlink, hops)
    }

    /// Frames after which a relay takes its code for lost.
    pub(crate) fn report_patience(&self) -> u32 {
        2 * self.exchange_frames()
    }

    /// The frames of one round on a mobile's hop under distributed scheduling.
    pub(crate) fn local_round(&self, flow: &Flow) -> u32 {
        match (self.timing(flow), flow.direction) {
            (Some(_), _) => self.harq.timed_channels.into(),
            (None, Direction::Uplink) => self.delays.uplink_advance + self.delays.reaction,
            (None, Direction::Downlink) => self.delays.ack + self.delays.reaction,
        }
    }

    /// The most frames by which a packet falls behind those that follow it: twice what its
    /// retransmissions take, since each may have to wait for room, and for the other flows' turns.
    fn per_hop_lifetime(&self, direction: Direction, hops: u32) -> u32 {
        let (delays, dch) = (&self.delays, self.harq.dch);
        let plain = delays.ack + delays.retransmission.max(delays.uplink_ack);
        let own = self.flows.iter().filter(|flow| flow.direction == direction);
        let access = match own.filter_map(|flow| self.timing(flow)).next() {
            _ if !self.is_distributed() => self.round_lifetime(direction, hops) / 2,
            Some(Timing::Synchronous) => self.harq.timed_channels.into(),
            Some(_) => u32::from(self.harq.timed_channels) + POSTPONEMENT / 2,
            None => plain,
        };
        // A retransmission whose request is lost waits for its ACID's next turn.
        let has_turns = self.features.has_dedicated_channels && direction == Direction::Uplink;
        let turn = dch.cycle().div_ceil(if dch.is_asynchronous() { 2 } else { 1 });
        let rounds = access + (hops - 1) * if has_turns { turn } else { plain };
        2 * (self.harq.max_transmissions * rounds + self.flows.len() as u32 * hops)
    }

    /// Frames without a sign of a file's packets after which none can be left in a relay's queue.
    /// Relays tell of those only in their polls, and a packet may slip between two.
    pub(crate) fn quiet_frames(&self) -> u32 {
        let hops = self.cells.last().map_or(1, |cell| cell.hop);
        let lifetime = || self.packet_lifetime(Direction::Uplink, hops);
        if self.has_per_hop_harq() {
            3 * self.poll_period() + self.exchange_frames() + lifetime()
        } else {
            0
        }
    }

    /// Frames after which a queued packet is dropped, since its next station must have gone.
    pub(crate) fn shelf_life(&self) -> u32 {
        let cycle = if self.features.has_dedicated_channels { self.harq.dch.cycle() } else { 0 };
        let turns =
            (self.queue_length() * self.flows.len()) as u32 * u32::from(self.harq.dch.period);
        2 * (self.silence_frames() + cycle) + 4 * self.harq.max_transmissions * turns
    }
}
