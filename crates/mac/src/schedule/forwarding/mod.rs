//! A relay's part in the rounds that the MR-BS schedules: its copies of the packets that pass.
//!
//! Everything is stamped with its frame and used only in the frame that it belongs to, so a lost
//! MAP cannot make one round's result answer for another.

mod dummies;
mod feedback;

use std::sync::Arc;

use hoplab_wire::{
    Allocation, AmplifiedBurst, BurstOutcome, BurstResult, Cid, Direction, DownlinkPlan,
    FrameNumber, HarqChannelId, Overhearing, PacketId, ReportKind, StationId, unpadded_bytes,
};

use crate::calendar::Calendar;
use crate::harq::{Packet, Payload, State, Subpackets, Transmitter};
use crate::output::Output;
use crate::scheme::{Retention, SchemeFeatures};
use crate::{
    AssistedFeedback, Dummy, FlowId, HarqProcessId, Kind, Network, Reception, Release, Role,
};

/// What a relay keeps with its copy of a packet. The copy expires when its feedback is overdue.
#[derive(Clone, Default)]
struct Held {
    /// When to send it in its last slots again, if those have been kept free.
    reuses_slots_in: Option<FrameNumber>,
    /// On the uplink, the frame from which the lack of an ACK is to be reported.
    report_from: Option<FrameNumber>,
    /// Whether it has had to wait for a retransmission.
    is_stuck: bool,
}

/// What a relay has seen of the latest round on one channel.
#[derive(Clone, Default)]
struct Observed {
    /// What became of the burst, and whether its sender may only have amplified it.
    received: Option<(FrameNumber, Reception, bool)>,
    /// The symbols of a burst that failed.
    failed: Option<Box<(FrameNumber, AmplifiedBurst)>>,
    dummy: Option<(FrameNumber, Dummy)>,
    /// The words from below, each with what it answers.
    heard: Calendar<(Option<ReportKind>, u8)>,
    subpackets: Option<Subpackets>,
}

/// A flow that may pass through the relay.
#[derive(Clone)]
struct Passage {
    /// The hops of its path, or 0 while its mobile has roamed to where the relay is not on that.
    hops: u32,
    /// The frames for which a copy is kept after it was last wanted.
    lifetime: u32,
    harq: Transmitter<Held>,
    /// By ACID.
    observed: Vec<Observed>,
}

/// The packets of one direction in a relay. Where HARQ ends at each hop, it has no flows.
#[derive(Clone)]
pub(crate) struct RelayBuffer {
    network: Arc<Network>,
    relay: StationId,
    direction: Direction,
    /// By the network's flows, those that may pass.
    flows: Vec<Option<Passage>>,
}

impl RelayBuffer {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId, direction: Direction) -> Self {
        let passages = network.flows.iter().enumerate().map(|(index, flow)| {
            let hops = network.most_hops(flow.mobile);
            let lifetime = match (network.features.retention, direction) {
                (Retention::None, Direction::Uplink) => network.delays.forward,
                (Retention::UntilDelivered | Retention::UntilTold, _) => {
                    network.packet_lifetime(direction, hops)
                }
                _ => network.round_lifetime(direction, hops),
            };
            let passes = flow.direction == direction
                && network.sends(relay, flow)
                && !network.has_per_hop_harq_on(direction)
                && network.first_beside(FlowId(index)).0 == index;
            let harq = network.transmitter(direction, flow.mobile);
            let observed = || vec![Observed::default(); network.harq.channels.into()];
            let hops = network.hops_through(relay, flow.mobile);
            passes.then(|| Passage { hops, lifetime, harq, observed: observed() })
        });
        Self { network: network.clone(), relay, direction, flows: passages.collect() }
    }

    /// Takes in a `network` in which a mobile has another server. The MR-BS starts its packets again.
    pub(crate) fn handle_move(
        &mut self,
        network: &Arc<Network>,
        mobile: StationId,
        out: &mut Output,
    ) {
        let cid = Network::basic_cid(mobile);
        for id in self.copies().map(|(id, _)| id).filter(|id| id.cid == cid).collect::<Vec<_>>() {
            self.release(id, Release::Superseded, out);
        }
        self.network = network.clone();
        if let Some(passage) =
            network.flow(cid, self.direction).and_then(|id| self.flows[id.0].as_mut())
        {
            passage.hops = network.hops_through(self.relay, mobile);
            passage.observed.fill(Observed::default());
        }
    }

    /// The flow of a channel, if it passes here and has that channel.
    fn passage(&mut self, id: HarqChannelId) -> Option<&mut Passage> {
        let passage = self.flows[self.network.flow(id.cid, self.direction)?.0].as_mut()?;
        (passage.hops > 0 && usize::from(id.acid.0) < passage.observed.len()).then_some(passage)
    }

    fn observed(&mut self, id: HarqChannelId) -> Option<&mut Observed> {
        Some(&mut self.passage(id)?.observed[usize::from(id.acid.0)])
    }

    fn copies(&self) -> impl Iterator<Item = (HarqChannelId, &Packet<Held>)> {
        self.flows.iter().flatten().flat_map(|Passage { harq, .. }| {
            harq.packets().iter().map(|packet| (harq.packet_id(packet).channel, packet))
        })
    }

    pub(crate) fn held_packets(&self) -> usize {
        self.copies().count()
    }

    fn release(&mut self, id: HarqChannelId, outcome: Release, out: &mut Output) {
        // An uplink packet that is never kept has no end to speak of.
        let is_logged = self.direction == Direction::Downlink
            || self.network.features.retention != Retention::None;
        if self.passage(id).and_then(|passage| passage.harq.take(id.acid)).is_some() && is_logged {
            out.log(Kind::Release { lane: HarqProcessId::new(self.direction, id), outcome });
        }
    }

    /// Frees a copy, if it is of this packet.
    pub(crate) fn free(&mut self, PacketId { channel, ai_sn, .. }: PacketId, out: &mut Output) {
        let held = self.passage(channel).and_then(|passage| passage.harq.get(channel.acid));
        if held.is_some_and(|held| held.ai_sn() == ai_sn) {
            self.release(channel, Release::Passed, out);
        }
    }

    /// Takes in an ACK of the parent's bitmap.
    pub(crate) fn handle_ack(&mut self, packet: PacketId, out: &mut Output) {
        if self.network.features.retention == Retention::UntilPassed {
            self.free(packet, out);
        }
    }

    /// Takes in a burst, and says whether its packet is now held.
    ///
    /// A burst replaces any copy, even if it fails: one bit of AI_SN cannot prove them the same.
    pub(crate) fn handle_burst(
        &mut self,
        result: BurstResult,
        may_be_amplified: bool,
        out: &mut Output,
    ) -> bool {
        let (BurstResult { allocation, outcome, symbols, .. }, now) = (result, out.frame);
        let channel = allocation.channel().filter(|&id| self.passage(id).is_some());
        let Some((id, info)) = channel.zip(allocation.harq) else { return false };
        self.release(id, Release::Superseded, out);
        let mut reception = Reception::of(&outcome);
        let SchemeFeatures { relay_buffers, queue_packets, .. } = self.network.features;
        if reception == Reception::Decoded
            && relay_buffers.is_some_and(|buffers| self.held_packets() >= buffers)
            && let Some((oldest, _)) = self.copies().min_by_key(|(_, held)| held.came)
        {
            self.release(oldest, Release::Replaced, out);
        }
        let held = Held {
            report_from: self.report_from(now + self.network.delays.forward),
            ..Held::default()
        };
        let Some(Passage { harq, observed, lifetime, .. }) = self.passage(id) else { return false };
        let is_full = queue_packets.is_some_and(|limit| harq.packets().len() >= limit.into());
        if reception == Reception::Decoded && is_full {
            reception = Reception::Failed;
            out.log(Kind::Overflow { lane: harq.id(id.acid) });
        } else if let BurstOutcome::Decoded(mut data) = outcome {
            // The next hop may code the packet differently, and so pad it differently.
            data.truncate(unpadded_bytes(&data));
            harq.follow(info, now, held, |_| Payload::unlabelled(data)).keep(now, *lifetime);
        }
        let observed = &mut observed[usize::from(id.acid.0)];
        observed.received = Some((now, reception, may_be_amplified));
        observed.failed =
            symbols.map(|symbols| Box::new((now, AmplifiedBurst { allocation, symbols })));
        reception == Reception::Decoded
    }

    /// When a relay may first report a burst that it sends in `frame`, if it reports at all.
    fn report_from(&self, frame: FrameNumber) -> Option<FrameNumber> {
        let delays = &self.network.delays;
        (self.direction == Direction::Uplink && self.network.has_rs_reports())
            .then(|| frame + delays.uplink_ack + delays.uplink_advance)
    }

    /// Frees the copies for which no retransmission came.
    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        let expired = self.copies().filter(|(_, held)| held.is_overdue(out.frame));
        for id in expired.map(|(id, _)| id).collect::<Vec<_>>() {
            self.release(id, Release::Expired, out);
        }
    }

    /// Fills slots that the MR-BS allocated, if the relay has the packet that is meant. It gives the
    /// burst as it was sent.
    pub(crate) fn fill(&mut self, offered: Allocation, out: &mut Output) -> Option<Allocation> {
        let is_named = offered.cid != Cid::PADDING;
        let mut burst = if is_named { offered } else { self.claim(offered, out)? };
        let ((id, info), report_from) =
            (burst.channel().zip(burst.harq)?, self.report_from(out.frame));
        let writes_ie = self.direction == Direction::Downlink && !self.network.is_transparent();
        let Passage { harq, observed, lifetime, .. } = self.passage(id)?;
        let held = harq.get_mut(id.acid)?;
        if held.ai_sn() != info.ai_sn || !held.fits(burst) {
            self.release(id, Release::Superseded, out);
            return None;
        }
        if writes_ie {
            // The relay writes this IE, and knows best what the next station has heard.
            let subpackets = &mut observed[usize::from(id.acid.0)].subpackets;
            let spid = subpackets.filter(|it| it.ai_sn == info.ai_sn).map_or(0, |it| it.next);
            *subpackets = Some(Subpackets { ai_sn: info.ai_sn, last: spid, next: spid });
            burst = burst.with_spid(spid);
        } else {
            held.keep(out.frame, *lifetime);
            held.extra.report_from = report_from;
        }
        held.burst = Some(burst);
        let payload = held.payload.clone();
        if self.network.features.retention == Retention::None {
            self.release(id, Release::Passed, out);
        }
        out.send(burst, payload);
        Some(burst)
    }

    /// The earlier burst that is due again in slots whose IE names nobody.
    fn claim(&self, vacant: Allocation, out: &Output) -> Option<Allocation> {
        let next = |cid| self.network.next_toward(self.relay, cid);
        let leaves_here =
            |cid| next(cid).is_some_and(|id| self.network.parent_index(id) == out.cell);
        let due = self.copies().filter(|(_, held)| held.extra.reuses_slots_in == Some(out.frame));
        due.filter_map(|(_, held)| held.burst)
            .find(|sent| sent.unaddressed() == vacant && leaves_here(sent.cid))
    }
}

impl Packet<Held> {
    /// Keeps the copy for so many frames after this one.
    fn keep(&mut self, now: FrameNumber, lifetime: u32) {
        self.state = State::Awaiting(now + lifetime + 1);
    }
}

impl Network {
    /// The hops to a mobile if a relay is on the way, and else 0.
    fn hops_through(&self, relay: StationId, mobile: StationId) -> u32 {
        self.place(relay, Self::basic_cid(mobile)).map_or(0, |_| self.depth(mobile))
    }

    /// The bursts that a relay takes from its parent, once it serves.
    pub(crate) fn relay_downlink_plan(&self, relay: StationId) -> DownlinkPlan {
        let is_behind = |&mobile: &StationId| match self.has_active_set(mobile) {
            true => self.path(mobile).contains(&relay),
            false => self.place(relay, Self::basic_cid(mobile)).is_some(),
        };
        let behind: Vec<_> = self.stations(Role::Mobile).filter(is_behind).collect();
        let lifetimes =
            behind.iter().map(|&id| self.packet_lifetime(Direction::Downlink, self.depth(id)));
        DownlinkPlan {
            keep_frames: lifetimes.max().filter(|_| self.relays_combine()).unwrap_or(0),
            cids: behind.into_iter().map(Self::basic_cid).collect(),
            dedicated_channel: None,
            scan: Vec::new(),
            wants_symbols: self.features.dummy == Some(Dummy::Amplify),
            tunnel_hop: self.is_transparent().then(|| self.depth(relay)),
            overhearing: match self.has_feedback(AssistedFeedback::Compact) {
                true => Overhearing::Always,
                false => Overhearing::Monitored,
            },
        }
    }

    /// Whether relays keep the soft bits of a burst that failed.
    pub(crate) fn relays_combine(&self) -> bool {
        self.features.retention != Retention::None || self.has_per_hop_harq()
    }
}
