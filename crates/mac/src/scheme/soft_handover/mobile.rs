//! A mobile in soft handover. It reads the MAPs of its whole active set, and picks its own channel.

use std::sync::Arc;

use hoplab_wire::{Allocation, DecodedMap, Duty, FrameNumber, StationId, UplinkZone};

use super::control::{ControlChannel, Indicator};
use crate::flow::Segmenter;
use crate::output::Output;
use crate::role::{TimedUplink, Unanswered, lane, timed_answer, timed_grant};
use crate::{Closure, Flow, Kind, Listening, Network, Timing};

#[derive(Clone, Copy)]
struct Offer {
    /// The frame of the burst.
    frame: FrameNumber,
    member: StationId,
    grant: Allocation,
    snr_db: f32,
}

#[derive(Clone, Default)]
struct Channel {
    sequence: u8,
    packet: Option<Unanswered>,
    /// The frame of its last burst.
    sent: Option<FrameNumber>,
    /// The members whose ACK ends the packet.
    heeded: Vec<StationId>,
}

#[derive(Clone)]
pub(crate) struct Handover {
    network: Arc<Network>,
    mobile: StationId,
    control: ControlChannel,
    channels: Vec<Channel>,
    offers: Vec<Offer>,
}

impl Handover {
    pub(crate) fn new(network: &Arc<Network>, flow: &Flow, timing: Timing) -> Self {
        Self {
            network: network.clone(),
            mobile: flow.mobile,
            control: ControlChannel::new(network, flow, timing),
            channels: vec![Channel::default(); network.harq.channels.into()],
            offers: Vec::new(),
        }
    }

    /// The channel for `frame`: its own, or else the one whose retransmission is oldest, or a free one.
    fn channel_for(&self, frame: FrameNumber) -> Option<usize> {
        let (all, count) = (|| self.channels.iter().enumerate(), self.channels.len() as u32);
        let due = all()
            .filter_map(|(acid, it)| Some((it.packet.as_ref()?.frame, acid)))
            .filter(|it| it.0 + count <= frame);
        let free = || all().find(|(_, it)| it.packet.is_none()).map(|it| it.0);
        self.control.implied_channel(frame).or_else(|| due.min().map(|it| it.1)).or_else(free)
    }

    /// Picks one of the grants for `frame`, and says whose ACKs then count. It stays with a member
    /// that has soft bits of the packet, and else takes the one that it hears best.
    fn choose(
        &self,
        channel: &Channel,
        frame: FrameNumber,
    ) -> Option<(Allocation, Vec<StationId>)> {
        let offers = || self.offers.iter().filter(|it| it.frame == frame);
        let rank = |it: &Offer| {
            (channel.packet.is_some() && channel.heeded.contains(&it.member), it.snr_db)
        };
        let chosen =
            offers().reduce(|best, next| if rank(next) > rank(best) { next } else { best })?.grant;
        Some(match self.network.harq.listening {
            Listening::Always => (chosen, self.network.sites[self.mobile.0].parents.clone()),
            Listening::Scheduled => {
                (chosen, offers().filter(|it| it.grant == chosen).map(|it| it.member).collect())
            }
        })
    }

    /// Decides on the burst of `frame`, and gives what the control channel says of it.
    fn announce(
        &mut self,
        frame: FrameNumber,
        source: &mut Segmenter,
        hop: u32,
        out: &mut Output,
    ) -> Option<Indicator> {
        let acid = self.channel_for(frame)?;
        let (lane, channel) = (lane(Network::basic_cid(self.mobile), acid), &self.channels[acid]);
        let (grant, heeded) = match &channel.packet {
            Some(packet) if self.control.timing == Timing::Synchronous => {
                (packet.burst, channel.heeded.clone())
            }
            None if source.backlog() == 0 => return None,
            _ => {
                let (grant, heeded) = self.choose(channel, frame)?;
                let granted = self
                    .offers
                    .iter()
                    .filter(|it| it.frame == frame)
                    .map(|it| Network::basic_cid(it.member));
                out.log(Kind::Choose {
                    granted: granted.collect(),
                    heeded: heeded.iter().copied().map(Network::basic_cid).collect(),
                });
                (grant, heeded)
            }
        };
        let channel = &mut self.channels[acid];
        if channel.packet.is_none() {
            channel.packet = Unanswered::new(&self.network, source, grant, lane, out);
            channel.sequence = channel.sequence.wrapping_add(1);
        }
        let packet = channel.packet.as_mut()?;
        let spid = packet.rounds as u8 % 4;
        packet.start_round(grant, lane.acid, spid, frame);
        (channel.sent, channel.heeded) = (Some(frame), heeded);
        out.log(Kind::Allocate {
            lane,
            round: packet.rounds,
            first_hop: hop,
            bursts: 1,
            bits: Some(self.control.bits()),
        });
        Some(Indicator { sequence: channel.sequence, channel: lane.acid, spid: Some(spid) })
    }
}

impl TimedUplink for Handover {
    fn handle_map(&mut self, control: &DecodedMap, duty: &Duty, out: &mut Output) {
        let (network, member) = (&self.network, duty.cell.server);
        let frame = out.frame + network.delays.uplink_advance + network.control_lead();
        let grant = timed_grant(control, network, self.mobile)
            .filter(|it| self.control.berth.places.contains(&it.slots));
        self.offers.retain(|it| it.frame > out.frame);
        self.offers.extend(grant.map(|grant| Offer {
            frame,
            member,
            grant,
            snr_db: control.snr_db,
        }));
        for (acid, channel) in self.channels.iter_mut().enumerate() {
            let lane = lane(Network::basic_cid(self.mobile), acid);
            if channel.sent == Some(out.frame - network.delays.uplink_ack)
                && channel.heeded.contains(&member)
                && timed_answer(control, lane, duty, out) == Some(true)
            {
                channel
                    .packet
                    .take()
                    .into_iter()
                    .for_each(|it| it.close(lane, Closure::Acknowledged, out));
            }
        }
    }

    fn fill(
        &mut self,
        source: &mut Segmenter,
        zone: &mut UplinkZone,
        duty: &Duty,
        out: &mut Output,
    ) {
        let (now, count, most) =
            (out.frame, self.channels.len() as u32, self.network.harq.max_transmissions);
        let frame = now + self.network.control_lead();
        for (acid, channel) in self.channels.iter_mut().enumerate() {
            if let Some(packet) =
                channel.packet.take_if(|it| it.rounds >= most && it.frame + count <= frame)
            {
                packet.close(lane(Network::basic_cid(self.mobile), acid), Closure::GivenUp, out);
            }
            if let Some(packet) = channel.packet.as_ref().filter(|it| it.frame == now) {
                zone.bursts.push(packet.send(zone, duty, out));
            }
        }
        if let Some(indicator) = self.announce(frame, source, duty.cell.hop, out) {
            zone.words.extend(self.control.words(indicator));
        }
    }

    fn held_packets(&self) -> usize {
        self.channels.iter().filter(|it| it.packet.is_some()).count()
    }

    fn waiting_packets(&self) -> usize {
        self.held_packets()
    }
}
