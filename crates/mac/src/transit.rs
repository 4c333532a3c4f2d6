//! What a relay knows of the downlink packets that pass through it.
//!
//! Everything is stamped with its frame and used only in the frame that it belongs to, so a lost
//! MAP cannot make one round's result answer for another.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Allocation, BurstResult, Cell, ChannelId, Cid, Direction, FrameNumber, HARQ_CRC_BYTES, Outcome,
    StationId, units,
};

use crate::role::Output;
use crate::scheme::Seen;
use crate::{Kind, Lane, Network, Release};

/// The next hop may code the packet differently, and so pad it differently.
pub(crate) fn without_padding(mut packet: Vec<u8>, direction: Direction) -> Vec<u8> {
    packet.truncate(units(&packet, direction).map(|(bytes, _)| bytes.len()).sum());
    packet
}

#[derive(Clone)]
struct Held {
    ai_sn: bool,
    data: Vec<u8>,
    /// The burst in which it last left.
    sent_in: Option<Allocation>,
    /// When to send it there again, if those slots have been kept free.
    unasked_in: Option<FrameNumber>,
    expires: FrameNumber,
}

#[derive(Clone, Default)]
struct Channel {
    held: Option<Held>,
    decoded: Option<(FrameNumber, bool)>,
    heard: Option<(FrameNumber, u8)>,
}

#[derive(Clone)]
pub(crate) struct Transit {
    network: Arc<Network>,
    relay: StationId,
    channels: BTreeMap<ChannelId, Channel>,
}

impl Transit {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        Self { network: network.clone(), relay, channels: BTreeMap::new() }
    }

    /// The hops of the whole path to a mobile, if it is behind this relay.
    fn hops(&self, cid: Cid) -> Option<u32> {
        self.network.next_toward(self.relay, cid)?;
        Some(self.network.depth(self.network.station(cid)?))
    }

    fn release(&mut self, id: ChannelId, outcome: Release, out: &mut Output) {
        if self.channels.get_mut(&id).and_then(|channel| channel.held.take()).is_some() {
            out.log(Kind::Release { lane: Lane::new(Direction::Downlink, id), outcome });
        }
    }

    /// A burst replaces any copy, even if it fails: one bit of AI_SN cannot prove them the same.
    pub(crate) fn handle_burst(&mut self, result: BurstResult, out: &mut Output) {
        let Some((id, harq)) = result.allocation.channel().zip(result.allocation.harq) else {
            return;
        };
        let Some(hops) = self.hops(id.cid) else { return };
        self.release(id, Release::Superseded, out);
        let channel = self.channels.entry(id).or_default();
        if let Outcome::Decoded(data) = result.outcome {
            let expires = out.frame + self.network.round_lifetime(hops);
            let data = without_padding(data, Direction::Downlink);
            channel.held =
                Some(Held { ai_sn: harq.ai_sn, data, sent_in: None, unasked_in: None, expires });
        }
        channel.decoded = Some((out.frame, channel.held.is_some()));
    }

    pub(crate) fn handle_feedback(&mut self, id: ChannelId, word: Option<u8>, frame: FrameNumber) {
        self.channels.entry(id).or_default().heard = word.map(|word| (frame, word));
    }

    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        let has_expired =
            |channel: &Channel| channel.held.as_ref().is_some_and(|held| held.expires < out.frame);
        let expired: Vec<_> = self
            .channels
            .iter()
            .filter(|(_, channel)| has_expired(channel))
            .map(|(&id, _)| id)
            .collect();
        expired.into_iter().for_each(|id| self.release(id, Release::Expired, out));
    }

    /// The packet for slots that the MR-BS allocated in `cell`, and the IE to announce it with.
    pub(crate) fn fill(
        &mut self,
        offered: Allocation,
        cell: &Cell,
        out: &mut Output,
    ) -> Option<(Allocation, Vec<u8>)> {
        let allocation = if offered.cid == Cid::PADDING {
            self.claim(offered, cell, out.frame)?
        } else {
            offered
        };
        let (id, harq) = allocation.channel().zip(allocation.harq)?;
        let held = self.channels.get_mut(&id)?.held.as_mut()?;
        if held.ai_sn != harq.ai_sn || held.data.len() + HARQ_CRC_BYTES > allocation.bytes() {
            self.release(id, Release::Superseded, out);
            return None;
        }
        held.sent_in = Some(allocation);
        let data = held.data.clone();
        if !self.network.harq.scheme.relays_keep() {
            self.release(id, Release::Passed, out);
        }
        Some((allocation, data))
    }

    /// The earlier burst that is due again in these vacant slots.
    fn claim(&self, vacant: Allocation, cell: &Cell, frame: FrameNumber) -> Option<Allocation> {
        let due = self.channels.values().filter_map(|channel| channel.held.as_ref());
        let leaves_here = |cid| {
            self.network
                .next_toward(self.relay, cid)
                .is_some_and(|next| self.network.sites[next.0].is_client_of(cell))
        };
        due.filter(|held| held.unasked_in == Some(frame))
            .filter_map(|held| held.sent_in)
            .find(|sent| sent.vacant() == vacant && leaves_here(sent.cid))
    }

    /// The word to send up for a channel, if it is this relay's to answer and it has one.
    pub(crate) fn answer(&mut self, id: ChannelId, out: &mut Output) -> Option<u8> {
        let (hops, depth, delays) =
            (self.hops(id.cid)?, self.network.depth(self.relay), self.network.delays);
        let channel = self.channels.get_mut(&id)?;
        let (burst_frame, word_frame) =
            (out.frame - delays.answered_after(hops - depth + 1), out.frame - delays.ack);
        let reply = self.network.harq.scheme.reply(Seen {
            decoded: channel
                .decoded
                .filter(|(frame, _)| *frame == burst_frame)
                .map(|(_, decoded)| decoded),
            heard: channel.heard.filter(|(frame, _)| *frame == word_frame).map(|(_, word)| word),
            holds: channel.held.is_some(),
        });
        match channel.held.as_mut().filter(|_| reply.keeps) {
            Some(held) => {
                let reaches_base = out.frame + (depth - 1) * delays.ack;
                held.unasked_in = Some(reaches_base + delays.retransmission_from(depth));
                held.expires = out.frame + self.network.round_lifetime(hops);
            }
            None => self.release(id, Release::Passed, out),
        }
        reply.word
    }
}
