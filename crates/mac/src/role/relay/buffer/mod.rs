//! What a relay knows of the packets that pass through it in one direction.
//!
//! Everything is stamped with its frame and used only in the frame that it belongs to, so a lost
//! MAP cannot make one round's result answer for another.

mod feedback;

use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, AmplifiedBurst, BurstOutcome, BurstResult, Cell, Cid, Direction, FrameNumber,
    HARQ_CRC_BYTES, HarqChannelId, PacketId, ReportKind, StationId, unpadded_bytes,
};

use crate::output::Output;
use crate::scheme::Retention;
use crate::{Dummy, FlowId, HarqProcessId, Kind, Network, Reception, Release};

#[derive(Clone)]
struct Held {
    ai_sn: bool,
    data: Vec<u8>,
    came: FrameNumber,
    expires: FrameNumber,
    /// The burst in which it last left.
    sent_in: Option<Allocation>,
    /// When to send it there again, if those slots have been kept free.
    reuses_slots_in: Option<FrameNumber>,
    /// On the uplink, the frame from which the lack of an ACK is to be reported.
    report_from: Option<FrameNumber>,
    /// Whether it has had to wait for a retransmission.
    is_stuck: bool,
}

/// The SPIDs of the packet with this AI_SN on the next downlink hop.
#[derive(Clone, Copy)]
struct Subpackets {
    ai_sn: bool,
    last: u8,
    next: u8,
}

#[derive(Clone, Default)]
struct Channel {
    held: Option<Held>,
    /// With whether the burst may have been amplified.
    received: Option<(FrameNumber, Reception, bool)>,
    /// The symbols of a burst that failed.
    failed: Option<Box<(FrameNumber, AmplifiedBurst)>>,
    dummy: Option<(FrameNumber, Dummy)>,
    heard: Vec<(FrameNumber, Option<ReportKind>, u8)>,
    subpackets: Option<Subpackets>,
}

/// A flow that passes through the relay.
#[derive(Clone)]
struct Passage {
    cid: Cid,
    hops: u32,
    channels: Vec<Channel>,
}

#[derive(Clone)]
pub(crate) struct RelayBuffer {
    network: Arc<Network>,
    relay: StationId,
    direction: Direction,
    /// By [`FlowId`]. One that goes another way has no channels.
    flows: Vec<Passage>,
    /// As in [`crate::scheme::RelayObservation`].
    pub(crate) is_crowded: bool,
}

impl RelayBuffer {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId, direction: Direction) -> Self {
        let flows = network.flows.iter().map(|flow| {
            let cid = Network::basic_cid(flow.mobile);
            let passes = flow.direction == direction && network.place(relay, cid).is_some();
            Passage {
                cid,
                hops: network.depth(flow.mobile),
                channels: vec![
                    Channel::default();
                    if passes { network.harq.channels.into() } else { 0 }
                ],
            }
        });
        Self {
            network: network.clone(),
            relay,
            direction,
            flows: flows.collect(),
            is_crowded: false,
        }
    }

    /// The flow of a channel, and the channel's place in it, if it passes here.
    fn find(&self, id: HarqChannelId) -> Option<(usize, usize)> {
        let (FlowId(flow), acid) = (self.network.flow(id.cid, self.direction)?, id.acid.0.into());
        (acid < self.flows[flow].channels.len()).then_some((flow, acid))
    }

    fn channel(&mut self, id: HarqChannelId) -> Option<&mut Channel> {
        self.find(id).map(|(flow, acid)| &mut self.flows[flow].channels[acid])
    }

    fn copies(&self) -> impl Iterator<Item = (HarqChannelId, &Held)> {
        self.flows.iter().flat_map(|flow| {
            (0..).zip(&flow.channels).filter_map(|(acid, channel)| {
                Some((HarqChannelId { cid: flow.cid, acid: Acid(acid) }, channel.held.as_ref()?))
            })
        })
    }

    pub(crate) fn held_packets(&self) -> usize {
        self.copies().count()
    }

    /// Whether it logs the end of each copy. An uplink packet that is never kept has none to speak of.
    fn logs_releases(&self) -> bool {
        self.direction == Direction::Downlink || self.network.features.retention != Retention::None
    }

    fn release(&mut self, id: HarqChannelId, outcome: Release, out: &mut Output) {
        if self.channel(id).and_then(|channel| channel.held.take()).is_some()
            && self.logs_releases()
        {
            out.log(Kind::Release { lane: HarqProcessId::new(self.direction, id), outcome });
        }
    }

    /// Frees a copy, if it is of this packet.
    pub(crate) fn free(&mut self, packet: PacketId, out: &mut Output) {
        let held = self.channel(packet.channel).and_then(|channel| channel.held.as_ref());
        if held.is_some_and(|held| held.ai_sn == packet.ai_sn) {
            self.release(packet.channel, Release::Passed, out);
        }
    }

    /// Frames for which a copy is kept after it was last wanted.
    fn lifetime(&self, hops: u32) -> u32 {
        match (self.network.features.retention, self.direction) {
            (Retention::None, Direction::Uplink) => self.network.delays.forward,
            (Retention::UntilDelivered | Retention::UntilTold, _) => {
                self.network.packet_lifetime(self.direction, hops)
            }
            _ => self.network.round_lifetime(self.direction, hops),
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
        let BurstResult { allocation, outcome, symbols, .. } = result;
        let Some((id, harq)) = allocation.channel().zip(allocation.harq) else { return false };
        let Some((flow, acid)) = self.find(id) else { return false };
        self.release(id, Release::Superseded, out);
        if matches!(outcome, BurstOutcome::Decoded(_)) {
            self.make_room(out);
        }
        let (now, lifetime) = (out.frame, self.lifetime(self.flows[flow].hops));
        let is_full = self.queue(FlowId(flow), now).is_some_and(|queue| queue.held >= queue.limit);
        let report_from = self.report_from(now + self.network.delays.forward);
        let (channel, mut reception) =
            (&mut self.flows[flow].channels[acid], Reception::of(&outcome));
        match outcome {
            BurstOutcome::Decoded(_) if is_full => {
                reception = Reception::Failed;
                out.log(Kind::Overflow { lane: HarqProcessId::new(self.direction, id) });
            }
            BurstOutcome::Decoded(mut data) => {
                // The next hop may code the packet differently, and so pad it differently.
                data.truncate(unpadded_bytes(&data));
                channel.held = Some(Held {
                    ai_sn: harq.ai_sn,
                    data,
                    came: now,
                    expires: now + lifetime,
                    sent_in: None,
                    reuses_slots_in: None,
                    report_from,
                    is_stuck: false,
                });
            }
            _ => {}
        }
        channel.received = Some((now, reception, may_be_amplified));
        channel.failed =
            symbols.map(|symbols| Box::new((now, AmplifiedBurst { allocation, symbols })));
        channel.held.is_some()
    }

    /// Notes a burst whose packet goes on in a dedicated channel. One that had no room is ignored.
    pub(crate) fn note_reception(
        &mut self,
        id: HarqChannelId,
        reception: Reception,
        frame: FrameNumber,
    ) {
        if let Some(channel) = self.channel(id) {
            channel.received = Some((frame, reception, false));
        }
    }

    /// Frees the oldest copy if every buffer is taken.
    fn make_room(&mut self, out: &mut Output) {
        if self.network.features.relay_buffers.is_some_and(|buffers| self.held_packets() >= buffers)
            && let Some((oldest, _)) = self.copies().min_by_key(|(_, held)| held.came)
        {
            self.release(oldest, Release::Replaced, out);
        }
    }

    /// When a relay may first report a burst that it sends in `frame`, if it reports at all.
    fn report_from(&self, frame: FrameNumber) -> Option<FrameNumber> {
        let delays = &self.network.delays;
        (self.direction == Direction::Uplink && self.network.has_rs_reports())
            .then(|| frame + delays.uplink_ack + delays.uplink_advance)
    }

    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        let expired = self.copies().filter(|(_, held)| held.expires < out.frame).map(|(id, _)| id);
        expired
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|id| self.release(id, Release::Expired, out));
    }

    /// The packet for slots that the MR-BS allocated in `cell`, and the IE that describes it.
    pub(crate) fn fill(
        &mut self,
        offered: Allocation,
        cell: &Cell,
        out: &mut Output,
    ) -> Option<(Allocation, Vec<u8>)> {
        let mut allocation = if offered.cid == Cid::PADDING {
            self.claim(offered, cell, out.frame)?
        } else {
            offered
        };
        let (id, harq) = allocation.channel().zip(allocation.harq)?;
        let (flow, acid) = self.find(id)?;
        let (lifetime, report_from) =
            (self.lifetime(self.flows[flow].hops), self.report_from(out.frame));
        let channel = &mut self.flows[flow].channels[acid];
        let held = channel.held.as_mut()?;
        if held.ai_sn != harq.ai_sn || held.data.len() + HARQ_CRC_BYTES > allocation.bytes() {
            self.release(id, Release::Superseded, out);
            return None;
        }
        if self.direction == Direction::Downlink && cell.transparent.is_none() {
            // The relay writes this IE, and knows best what the next station has heard.
            let spid =
                channel.subpackets.filter(|it| it.ai_sn == harq.ai_sn).map_or(0, |it| it.next);
            channel.subpackets = Some(Subpackets { ai_sn: harq.ai_sn, last: spid, next: spid });
            allocation = allocation.with_spid(spid);
        } else {
            (held.expires, held.report_from) = (out.frame + lifetime, report_from);
        }
        held.sent_in = Some(allocation);
        let data = held.data.clone();
        if self.network.features.retention == Retention::None {
            self.release(id, Release::Passed, out);
        }
        Some((allocation, data))
    }

    /// The earlier burst that is due again in these vacant slots.
    fn claim(&self, vacant: Allocation, cell: &Cell, frame: FrameNumber) -> Option<Allocation> {
        let leaves_here = |cid| {
            self.network
                .next_toward(self.relay, cid)
                .is_some_and(|next| self.network.sites[next.0].is_client_of(cell))
        };
        (self.copies().filter(|(_, held)| held.reuses_slots_in == Some(frame)))
            .filter_map(|(_, held)| held.sent_in)
            .find(|sent| sent.unaddressed() == vacant && leaves_here(sent.cid))
    }

    /// The symbols to send in place of a packet, if they came just now and in a burst like this.
    pub(crate) fn amplify(
        &mut self,
        offered: Allocation,
        frame: FrameNumber,
    ) -> Option<AmplifiedBurst> {
        let came = frame - self.network.delays.forward;
        let (at, failed) = *self.channel(offered.channel()?)?.failed.take()?;
        let mut allocation = offered;
        // Only a relay that writes the IE can make it name the subpacket that came.
        if !self.network.is_transparent() {
            allocation =
                offered.with_spid(failed.allocation.coding().increment.spid().unwrap_or(0));
        }
        let form = |it: Allocation| (it.harq, it.profile, it.slots.count);
        let is_alike = form(allocation) == form(failed.allocation);
        (at == came && is_alike).then_some(AmplifiedBurst { allocation, symbols: failed.symbols })
    }

    /// Notes what was sent on `hop` in place of a packet. False if that is not this relay's to send.
    pub(crate) fn note_dummy(
        &mut self,
        offered: Allocation,
        pattern: Dummy,
        hop: u32,
        out: &mut Output,
    ) -> bool {
        let Some(id) = offered.channel() else { return false };
        let Some(channel) = self.channel(id) else { return false };
        channel.dummy = Some((out.frame, pattern));
        out.log(Kind::Dummy { lane: HarqProcessId::new(self.direction, id), hop, pattern });
        true
    }
}
