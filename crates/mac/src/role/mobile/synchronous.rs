//! Synchronous timing with one server. An assignment holds for one packet.
//!
//! The mobile sends again only on a NAK that it has heard: after an ACK that it missed, the slots
//! may be another's. A packet with no answer waits for the next assignment.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Allocation, DecodedMap, Duty, FrameNumber, HARQ_CRC_BYTES, StationId, UplinkZone,
};

use super::timed::{TimedUplink, Unanswered, lane, timed_answer, timed_grant};
use crate::flow::Segmenter;
use crate::output::Output;
use crate::{Closure, Network};

#[derive(Clone)]
struct Assigned {
    packet: Unanswered,
    /// Its transmissions under this assignment, which give the SPID.
    sent: u8,
    has_nak: bool,
}

#[derive(Clone)]
pub(crate) struct Synchronous {
    network: Arc<Network>,
    mobile: StationId,
    channels: Vec<Option<Assigned>>,
    unanswered: VecDeque<Unanswered>,
    grants: Vec<(FrameNumber, Allocation)>,
}

impl Synchronous {
    pub(crate) fn new(network: &Arc<Network>, mobile: StationId) -> Self {
        let channels = vec![None; network.harq.channels.into()];
        Self {
            network: network.clone(),
            mobile,
            channels,
            unanswered: VecDeque::new(),
            grants: Vec::new(),
        }
    }
}

impl TimedUplink for Synchronous {
    fn handle_map(&mut self, control: &DecodedMap, duty: &Duty, out: &mut Output) {
        let delays = &self.network.delays;
        self.grants.retain(|it| it.0 >= out.frame);
        self.grants.extend(
            timed_grant(control, &self.network, self.mobile)
                .map(|it| (out.frame + delays.uplink_advance, it)),
        );
        for (acid, channel) in self.channels.iter_mut().enumerate() {
            let lane = lane(Network::basic_cid(self.mobile), acid);
            if let Some(assigned) =
                channel.as_mut().filter(|it| it.packet.frame + delays.uplink_ack == out.frame)
            {
                match timed_answer(control, lane, duty, out) {
                    Some(true) => channel
                        .take()
                        .into_iter()
                        .for_each(|it| it.packet.close(lane, Closure::Acknowledged, out)),
                    word => assigned.has_nak = word.is_some(),
                }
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
        let (now, count) = (out.frame, self.channels.len());
        let acid = now.0.rem_euclid(count as i64) as usize;
        let (lane, grant) = (
            lane(Network::basic_cid(self.mobile), acid),
            self.grants.iter().find(|it| it.0 == now).map(|it| it.1),
        );
        let mut next = None;
        match self.channels[acid].take() {
            Some(it) if it.packet.rounds >= self.network.harq.max_transmissions => {
                it.packet.close(lane, Closure::GivenUp, out)
            }
            Some(it) if it.has_nak && grant.is_none() && it.packet.frame + count as u32 == now => {
                next = Some((it.packet.burst, it.sent, it.packet))
            }
            Some(it) => self.unanswered.push_back(it.packet),
            None => {}
        }
        if let Some(grant) = grant {
            let fits = self
                .unanswered
                .front()
                .is_some_and(|it| it.parcel.data.len() + HARQ_CRC_BYTES <= grant.bytes());
            let packet = if fits {
                self.unanswered.pop_front()
            } else {
                Unanswered::new(&self.network, source, grant, lane, out)
            };
            next = packet.map(|packet| (grant, 0, packet));
        }
        if let Some((burst, sent, mut packet)) = next {
            packet.start_round(burst, lane.acid, sent, now);
            zone.bursts.push(packet.send(zone, duty, out));
            self.channels[acid] = Some(Assigned { packet, sent: sent + 1, has_nak: false });
        }
    }

    fn held_packets(&self) -> usize {
        self.channels.iter().flatten().count() + self.unanswered.len()
    }

    fn waiting_packets(&self) -> usize {
        self.unanswered.len()
    }
}
