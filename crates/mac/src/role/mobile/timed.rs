//! A mobile that decides for itself when to send a packet again: under synchronous timing, and in
//! soft handover. It keeps a packet until it hears an ACK or has spent the budget.

use std::sync::Arc;

use dyn_clone::{DynClone, clone_trait_object};
use hoplab_wire::{
    Acid, Allocation, Burst, Cid, DecodedMap, Direction, Duty, FrameNumber, StationId, UplinkZone,
};

use super::synchronous::Synchronous;
use crate::flow::{QueuedPacket, Segmenter};
use crate::output::Output;
use crate::scheme::{ACK, Handover, NAK};
use crate::{Closure, Field, Flow, HarqProcessId, Kind, Network};

pub(crate) trait TimedUplink: DynClone + Send {
    /// Takes in the MAP of one of its servers.
    fn handle_map(&mut self, control: &DecodedMap, duty: &Duty, out: &mut Output);

    fn fill(
        &mut self,
        source: &mut Segmenter,
        zone: &mut UplinkZone,
        duty: &Duty,
        out: &mut Output,
    );

    fn held_packets(&self) -> usize;

    /// Those of them that its bandwidth request must count.
    fn waiting_packets(&self) -> usize;
}

clone_trait_object!(TimedUplink);

pub(crate) fn timed_sender(network: &Arc<Network>, flow: &Flow) -> Option<Box<dyn TimedUplink>> {
    let timing = network.timing(flow).filter(|_| network.source_closes_packets(flow))?;
    Some(match network.has_active_set(flow.mobile) {
        true => Box::new(Handover::new(network, flow, timing)),
        false => Box::new(Synchronous::new(network, flow.mobile)),
    })
}

/// A MAP's timed grant to a mobile, if it lies in the standing slots of its cell.
pub(crate) fn timed_grant(
    control: &DecodedMap,
    network: &Network,
    mobile: StationId,
) -> Option<Allocation> {
    let reserved = network.cell_of(mobile).reserved_uplink();
    let mut grants =
        control.schedule.uplink.persistent.iter().flat_map(|standing| &standing.timed_grants);
    let is_inside =
        |it: &&Allocation| reserved.first <= it.slots.first && it.slots.end() <= reserved.end();
    grants.find(|it| it.cid == Network::basic_cid(mobile)).filter(is_inside).copied()
}

/// Whether a MAP acknowledges the burst on a lane, if it answers it. That is logged.
pub(crate) fn timed_answer(
    control: &DecodedMap,
    lane: HarqProcessId,
    duty: &Duty,
    out: &mut Output,
) -> Option<bool> {
    let mut answers =
        control.schedule.uplink.persistent.iter().flat_map(|standing| &standing.timed_acks);
    let (_, is_ack) = *answers.find(|it| it.0 == lane.cid)?;
    let (word, relay) =
        (Some(if is_ack { ACK } else { NAK }), Some(Network::basic_cid(duty.cell.server)));
    out.log(Kind::Hear { lane, hop: duty.cell.hop, word, field: Some(Field::Bitmap), relay });
    Some(is_ack)
}

pub(crate) fn lane(cid: Cid, acid: usize) -> HarqProcessId {
    HarqProcessId { direction: Direction::Uplink, cid, acid: Acid(acid as u8) }
}

/// A packet that has not been acknowledged.
#[derive(Clone)]
pub(crate) struct Unanswered {
    pub(crate) parcel: QueuedPacket,
    pub(crate) rounds: u32,
    /// Its last burst, and that one's frame.
    pub(crate) burst: Allocation,
    pub(crate) frame: FrameNumber,
}

impl Unanswered {
    pub(crate) fn new(
        network: &Network,
        source: &mut Segmenter,
        burst: Allocation,
        lane: HarqProcessId,
        out: &mut Output,
    ) -> Option<Self> {
        let data = source.next_packet(burst.bytes(), lane, out)?;
        let parcel = QueuedPacket::new(network, data, Direction::Uplink, out.frame)?;
        Some(Self { parcel, rounds: 0, burst, frame: out.frame })
    }

    /// Gives its next burst a channel, a subpacket and a frame.
    pub(crate) fn start_round(
        &mut self,
        burst: Allocation,
        acid: Acid,
        spid: u8,
        frame: FrameNumber,
    ) {
        let harq = burst.harq.map(|it| hoplab_wire::HarqInfo { acid, ..it });
        (self.burst, self.frame, self.rounds) =
            (Allocation { harq, ..burst }.with_spid(spid % 4), frame, self.rounds + 1);
    }

    pub(crate) fn send(&self, zone: &UplinkZone, duty: &Duty, out: &mut Output) -> Burst {
        let labels = self.parcel.label().into_iter().collect();
        out.send_labelled(
            duty,
            self.burst.above_regions(zone.region_slots),
            self.parcel.data.clone(),
            labels,
        )
    }

    pub(crate) fn close(self, lane: HarqProcessId, outcome: Closure, out: &mut Output) {
        out.log(Kind::Close { lane, outcome, rounds: self.rounds });
        self.parcel.discard(Direction::Uplink, out);
    }
}
