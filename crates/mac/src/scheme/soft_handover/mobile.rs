//! A mobile in soft handover. It reads the MAPs of its whole active set, picks its own channel, and
//! keeps a packet until it hears an ACK or has spent the budget.

use std::sync::Arc;

use hoplab_wire::{Acid, Allocation, DecodedMap, Direction, FrameNumber, HarqInfo, StationId};

use super::grant::{Indicator, SoftHandoverGrant};
use crate::calendar::Calendar;
use crate::flow::Sources;
use crate::harq::{Packet, Transmitter};
use crate::output::Output;
use crate::scheme::extension::MobileUplink;
use crate::scheme::timing::timed_uplink;
use crate::{Closure, Flow, Kind, Listening, Network, Timing};

/// One member's grant for one frame.
#[derive(Clone, Copy)]
struct Offer {
    member: StationId,
    grant: Allocation,
    snr_db: f32,
}

/// The last burst of a channel.
#[derive(Clone, Default)]
struct LastBurst {
    frame: Option<FrameNumber>,
    /// The members whose ACK ends its packet.
    heeded: Vec<StationId>,
}

#[derive(Clone)]
struct HandoverUplink {
    network: Arc<Network>,
    flow: Flow,
    /// The anchor first.
    active_set: Vec<StationId>,
    control: SoftHandoverGrant,
    harq: Transmitter,
    /// By ACID.
    last: Vec<LastBurst>,
    offers: Calendar<Offer>,
}

/// The uplink of a mobile, which need not have an active set.
pub(super) fn handover_uplink(network: &Arc<Network>, flow: &Flow) -> Box<dyn MobileUplink> {
    let Some(control) = SoftHandoverGrant::new(network, flow) else {
        return timed_uplink(network, flow);
    };
    Box::new(HandoverUplink {
        network: network.clone(),
        flow: *flow,
        active_set: network.sites[flow.mobile.0].parents.clone(),
        control,
        harq: network.transmitter(Direction::Uplink, flow.mobile),
        last: vec![LastBurst::default(); network.harq.timed_channels.into()],
        offers: Calendar::default(),
    })
}

impl HandoverUplink {
    /// The channel for `frame`: its own, or else the one whose retransmission is oldest, or a free one.
    fn channel_for(&self, frame: FrameNumber) -> Option<Acid> {
        let due = self.harq.packets().iter().filter(|packet| packet.is_overdue(frame));
        let oldest = due.min_by_key(|packet| packet.sent_in).map(|packet| packet.acid);
        self.network
            .implied_channel(self.control.timing, frame)
            .or(oldest)
            .or(self.harq.free_channel())
    }

    /// Picks one of the grants for `frame`, and notes whose ACKs then count. It stays with a member
    /// that has soft bits of the packet, and else takes the one that it hears best.
    fn choose(&mut self, acid: Acid, frame: FrameNumber, out: &mut Output) -> Option<Allocation> {
        let (offers, heeded) = (self.offers.at(frame), &mut self.last[usize::from(acid.0)].heeded);
        let is_retry = self.harq.get(acid).is_some();
        let rank = |offer: &Offer| (is_retry && heeded.contains(&offer.member), offer.snr_db);
        let best = offers
            .clone()
            .reduce(|best, next| if rank(next) > rank(best) { next } else { best })?;
        let alike = offers.clone().filter(|offer| offer.grant == best.grant);
        *heeded = match self.network.harq.listening {
            Listening::Always => self.active_set.clone(),
            Listening::Scheduled => alike.map(|offer| offer.member).collect(),
        };
        out.log(Kind::Choose {
            granted: offers.map(|offer| Network::basic_cid(offer.member)).collect(),
            heeded: heeded.iter().copied().map(Network::basic_cid).collect(),
        });
        Some(best.grant)
    }

    /// Decides on the next burst to announce, and gives what the control channel says of it.
    fn announce(&mut self, source: &mut Sources, out: &mut Output) -> Option<Indicator> {
        let frame = out.frame + self.network.control_lead();
        let acid =
            self.channel_for(frame).filter(|_| self.control.is_turn(frame, &self.network))?;
        let grant = match self.harq.get(acid) {
            Some(&Packet { burst: Some(burst), .. })
                if self.control.timing == Timing::Synchronous =>
            {
                burst
            }
            None if source.backlog() == 0 => return None,
            _ => self.choose(acid, frame, out)?,
        };
        let old = self.harq.take(acid);
        let mut packet =
            old.or_else(|| source.next_harq_packet(&self.network, &self.harq, acid, grant, out))?;
        let (spid, harq) =
            (packet.rounds as u8 % 4, grant.harq.map(|harq| HarqInfo { acid, ..harq }));
        packet.burst = Some(Allocation { harq, ..grant }.with_spid(spid));
        self.last[usize::from(acid.0)].frame = Some(frame);
        packet.note_round(frame, self.network.harq.timed_channels.into());
        let sequence = packet.sequence;
        self.harq.start_round(packet, Some(self.control.widths.iter().sum()), out);
        Some(Indicator { sequence, acid, spid: Some(spid) })
    }
}

impl MobileUplink for HandoverUplink {
    fn handle_map(&mut self, map: &DecodedMap, out: &mut Output) {
        let (network, member) = (&self.network, self.network.cells[out.cell].server);
        let frame = out.frame + network.delays.uplink_advance + network.control_lead();
        if let Some(grant) = network.timed_grant(map, self.flow.mobile)
            && self.control.places.contains(&grant.slots)
        {
            self.offers.add(out.frame, frame, Offer { member, grant, snr_db: map.snr_db });
        }
        for (acid, last) in (0..).map(Acid).zip(&self.last) {
            if last.frame == Some(out.frame - network.delays.uplink_ack)
                && last.heeded.contains(&member)
                && network.timed_answer(map, self.harq.id(acid), out) == Some(true)
            {
                self.harq.close(acid, Closure::Acknowledged, out);
            }
        }
    }

    fn fill(&mut self, _: &[Allocation], source: &mut Sources, out: &mut Output) {
        let (now, frame) = (out.frame, out.frame + self.network.control_lead());
        // A packet from the last cell may have a channel that gets no turn or no grant here.
        let is_stranded = |packet: &Packet| {
            let patience = || {
                2 * self
                    .network
                    .packet_lifetime(Direction::Uplink, self.network.most_hops(self.flow.mobile))
            };
            !self.control.serves(packet.acid)
                || packet.burst.is_none() && packet.sent_in + patience() < now
        };
        for acid in self.harq.select(is_stranded) {
            self.harq.close(acid, Closure::GivenUp, out);
        }
        for acid in self.harq.select(|_| true) {
            let Some(packet @ &Packet { burst: Some(burst), .. }) = self.harq.get(acid) else {
                continue;
            };
            if packet.budget == 0 && packet.is_overdue(frame) {
                self.harq.close(acid, Closure::GivenUp, out);
            } else if packet.sent_in == now {
                packet.send(burst.above_regions(out.zone.region_slots), out);
            }
        }
        if let Some(indicator) = self.announce(source, out) {
            out.zone.words.extend(self.control.emit(indicator));
        }
    }

    fn handle_network(&mut self, network: &Arc<Network>, active_set: &[StationId]) {
        if let Some(control) = SoftHandoverGrant::new(network, &self.flow) {
            (self.network, self.control, self.active_set) =
                (network.clone(), control, active_set.to_vec());
        }
    }

    fn handle_new_cell(&mut self) {
        self.offers = Calendar::default();
        for packet in self.harq.packets_mut() {
            (packet.burst, packet.budget) = (None, self.network.harq.max_transmissions);
        }
    }

    fn held_packets(&self) -> usize {
        self.harq.packets().len()
    }
}
