//! A server in a mobile's active set. It schedules and decodes that mobile, and knows nothing of
//! what the other members do.

use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, BurstRequest, BurstResult, Direction, FeedbackWordRequest,
    FeedbackWordResult, FrameNumber, HarqChannelId, HarqInfo, StationId, UplinkPlan,
    UplinkSchedule, ZoneReport,
};

use super::grant::{Indicator, SoftHandoverGrant};
use crate::calendar::Calendar;
use crate::flow::UplinkQueue;
use crate::harq::{Receiver, SoftBuffer};
use crate::output::Output;
use crate::schedule::{CellMap, Hop};
use crate::scheme::extension::Extension;
use crate::{Flow, HarqProcessId, HarqSettings, Kind, Listening, Network, Reception, Timing};

/// A server's part in the active set of one mobile.
#[derive(Clone)]
struct Member {
    network: Arc<Network>,
    flow: Flow,
    control: SoftHandoverGrant,
    /// What it grants.
    grant: Allocation,
    keep_frames: u32,
    receiver: Receiver,
    /// By ACID, the new-data bit that should come next, where it listens only to its own grants.
    expected: [Option<u8>; Acid::COUNT],
    granted: Calendar<()>,
    /// The bursts that it will decode.
    announced: Calendar<Allocation>,
}

/// A server's part in all the active sets that it belongs to.
#[derive(Clone)]
struct Memberships {
    network: Arc<Network>,
    server: StationId,
    members: Vec<Member>,
}

pub(super) fn member_extension(network: &Arc<Network>, server: StationId) -> Box<dyn Extension> {
    let member = |flow: &Flow| {
        let set = Some(&network.sites[flow.mobile.0].parents)
            .filter(|_| !network.is_roaming(flow.mobile))?;
        Member::new(network, flow, set.iter().position(|&id| id == server)?)
    };
    let members = network.harq_flows().filter_map(member).collect();
    Box::new(Memberships { network: network.clone(), server, members })
}

impl Member {
    /// The member at some place in the active set of a flow's mobile, if the flow is sent to one.
    fn new(network: &Arc<Network>, flow: &Flow, place: usize) -> Option<Self> {
        let control = SoftHandoverGrant::new(network, flow)?;
        let slots = *control.places.get(place).or(control.places.last())?;
        let burst =
            flow.usual_format().allocation(Network::basic_cid(flow.mobile), Some((Acid(0), false)));
        Some(Self {
            network: network.clone(),
            flow: *flow,
            control,
            grant: Allocation { slots, ..burst },
            keep_frames: network.packet_lifetime(Direction::Uplink, network.depth(flow.mobile)),
            receiver: Receiver::new(network.delays.uplink_ack),
            expected: Default::default(),
            granted: Calendar::default(),
            announced: Calendar::default(),
        })
    }

    fn listens_in(&self, cell: usize) -> bool {
        self.network.parent_cell(self.flow.mobile) == Some(cell)
    }

    /// Whether its queue could take the bursts that it has granted and not yet seen, and one more.
    fn may_grant(&self, now: FrameNumber) -> bool {
        let under_way = self.granted.count_from(now - self.network.delays.reaction + 1);
        under_way < (UplinkQueue::OVERRUN - 1) * self.network.queue_length()
            || !self.network.revision.refines_soft_handover()
    }

    /// Whether a synchronous retransmission is due in `frame`, as far as it knows.
    fn expects_retransmission(&self, frame: FrameNumber) -> bool {
        let HarqSettings { channels, max_transmissions, .. } = self.network.harq;
        let is_due = |buffer: &SoftBuffer| {
            buffer.failures < max_transmissions && buffer.failed_in == Some(frame - channels.into())
        };
        self.control.timing == Timing::Synchronous && self.receiver.buffers.values().any(is_due)
    }

    /// Reads the control channel, and decides what to do with the burst that it announces.
    fn handle_words(&mut self, words: &[FeedbackWordResult], now: FrameNumber) {
        let (network, frame) = (&self.network, now + self.network.control_lead());
        let heard = self.control.parse(words).filter(|_| self.control.is_turn(frame, network));
        let Some(Indicator { sequence, acid, spid }) = heard else { return };
        let acid = network.implied_channel(self.control.timing, frame).unwrap_or(acid);
        let is_own = self.granted.at(frame).next().is_some() || self.expects_retransmission(frame);
        let is_wary = network.harq.listening == Listening::Scheduled;
        if acid.0 >= network.harq.timed_channels || is_wary && !is_own {
            return;
        }
        let buffer = self.receiver.buffers.entry(acid).or_default();
        let expected = &mut self.expected[usize::from(acid.0)];
        // Each member may pass over one transmission of a packet, and that must leave it another.
        let may_wait = network.harq.max_transmissions as usize
            > network.most_members(self.flow.mobile)
            || !network.revision.refines_soft_handover();
        let is_unexpected =
            is_wary && expected.replace(sequence).is_some_and(|bit| bit != sequence);
        let passes_over = is_unexpected && may_wait;
        if is_unexpected && !may_wait || buffer.packet.is_none_or(|(known, _)| known != sequence) {
            buffer.flush();
            // A buffer is emptied only by a burst that is listened for, so one toggle must do.
            (buffer.ai_sn, buffer.packet) = (buffer.ai_sn ^ passes_over, Some((sequence, frame)));
        }
        if passes_over {
            // Nobody else may have heard it, and a synchronous retransmission comes without a grant.
            if network.revision.refines_soft_handover() {
                (buffer.failed_in, buffer.failures) = (Some(frame), 1);
            }
            return (buffer.packet, *expected) = (None, None);
        }
        let turns = buffer.packet.map_or(0, |(_, first)| frame.0 - first.0)
            / i64::from(network.harq.timed_channels);
        let harq = self.grant.harq.map(|harq| HarqInfo { acid, ai_sn: buffer.ai_sn, ..harq });
        let burst = Allocation { harq, ..self.grant }.with_spid(spid.unwrap_or((turns % 4) as u8));
        self.announced.add(now, frame, burst);
    }

    fn handle_burst(&mut self, id: HarqChannelId, result: &BurstResult, out: &mut Output) {
        let (buffer, now) = (self.receiver.buffers.entry(id.acid).or_default(), out.frame);
        let reception = Reception::of(&result.outcome);
        let is_kept = buffer.copies > 0 && now <= buffer.since + self.keep_frames;
        if is_kept && (reception == Reception::Decoded || result.copies > buffer.copies) {
            let lane = HarqProcessId::new(Direction::Uplink, id);
            out.log(Kind::Combine { lane, since: buffer.since });
        }
        buffer.copies = if reception == Reception::Decoded { 0 } else { result.copies };
        buffer.since = if is_kept { buffer.since } else { now };
        buffer.failed_in = (reception == Reception::Failed).then_some(now);
        buffer.failures = buffer.failed_in.map_or(0, |_| buffer.failures + 1);
        let expected = &mut self.expected[usize::from(id.acid.0)];
        match reception {
            // The mobile took another member's grant.
            Reception::Empty => *expected = None,
            Reception::Failed if buffer.failures < self.network.harq.max_transmissions => {}
            _ => *expected = expected.map(|bit| bit ^ 1),
        }
    }
}

impl Extension for Memberships {
    fn handle_move(&mut self, network: &Arc<Network>) {
        self.network = network.clone();
    }

    fn handle_members(&mut self, mobile: StationId, members: &[StationId]) {
        let network = &self.network;
        let Some(flow) = network.flow(Network::basic_cid(mobile), Direction::Uplink) else {
            return;
        };
        let place =
            network.sites[mobile.0].parents.iter().chain(members).position(|&id| id == self.server);
        let new = place.and_then(|place| Member::new(network, &network.flows[flow.0], place));
        let old = self.members.extract_if(.., |member| member.flow.mobile == mobile).last();
        // One that stays under the same anchor keeps its soft bits.
        self.members.extend(new.map(|new| {
            match old.filter(|old| old.listens_in(network.parent_index(mobile))) {
                Some(old) => Member { grant: new.grant, ..old },
                None => new,
            }
        }));
        self.members.sort_by_key(|member| member.flow.mobile);
    }

    /// Grants each mobile its slots, which nobody else could use. One with nothing to send stays silent.
    fn schedule(&mut self, hop: &Hop, map: &mut CellMap, out: &mut Output) {
        let is_access = map.cell().is_access();
        for member in self.members.iter_mut().filter(|_| is_access) {
            let Member { network, flow, grant, .. } = &*member;
            let frame = out.frame + network.delays.uplink_advance + network.control_lead();
            if hop.queue.room(&|other| other.mobile == flow.mobile, 0) > 0
                && member.may_grant(out.frame)
                && member.control.is_turn(frame, network)
                && !member.expects_retransmission(frame)
                && map.add_persistent(|part| part.timed_grants.push(*grant))
            {
                member.granted.add(out.frame - network.delays.reaction, frame, ());
            }
        }
    }

    fn listen(&mut self, _: Option<&UplinkSchedule>, plan: &mut UplinkPlan, out: &Output) {
        for member in self.members.iter().filter(|member| member.listens_in(out.cell)) {
            let from = member.flow.mobile;
            let is_turn =
                member.control.is_turn(out.frame + member.network.control_lead(), &member.network);
            for &(channel, codebook) in member.control.words.iter().filter(|_| is_turn) {
                plan.words.push(FeedbackWordRequest { channel, codebook, from });
            }
            for burst in member.announced.at(out.frame) {
                let burst = burst.above_regions(plan.region_slots);
                plan.bursts.push(BurstRequest::new(burst, from, member.keep_frames));
            }
        }
    }

    fn handle_uplink(&mut self, hop: &mut Hop, report: &mut ZoneReport, out: &mut Output) {
        let cell = out.cell;
        for member in self.members.iter_mut().filter(|member| member.listens_in(cell)) {
            let cid = member.grant.cid;
            let is_its = |result: &mut BurstResult| {
                result.allocation.channel().is_some_and(|id| id.cid == cid)
            };
            for result in report.bursts.extract_if(.., is_its) {
                let Some(id) = result.allocation.channel() else { continue };
                member.handle_burst(id, &result, out);
                let reception = hop.queue.handle_burst(&result, Some(0), |_, _| false, out);
                hop.answer_timed(id, reception, out);
            }
            member.handle_words(&report.words, out.frame);
        }
    }
}
