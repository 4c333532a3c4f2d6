//! The size and coding of a new packet under centralised scheduling, and the booking of its first round.

use hoplab_wire::{Acid, FrameNumber};

use super::rounds::WaveFill;
use super::{Attempt, CentralScheduler, Journey, Placement};
use crate::flow::Backlog;
use crate::harq::Packet;
use crate::output::Output;
use crate::schedule::adaptation::{Coding, PacketSize, Wanted};
use crate::schedule::turns::Turn;
use crate::{Adaptation, FlowId, HopMcs};

/// A flow that has started a packet within so many frames is taken to compete for slots.
const ACTIVE_FRAMES: u32 = 20;

impl WaveFill<'_> {
    /// The size and bursts of a flow's next packet.
    pub(super) fn coding(
        &mut self,
        flow: usize,
        backlog: Backlog,
        mcs: Option<HopMcs>,
        now: FrameNumber,
    ) -> Coding {
        let CentralScheduler { network, flows, .. } = &mut *self.scheduler;
        let (settings, capacity) = (&network.flows[flow], flows[flow].capacity);
        let hops = network.depth(settings.mobile);
        let fixed = || Coding::fixed(settings, hops as usize, capacity);
        if settings.adaptation == Adaptation::None {
            return fixed();
        } else if let Some(released) = &self.qualities.released {
            let (bytes, formats) = released.formats(settings);
            return Coding { bytes, formats, ..fixed() };
        }
        let sharers = *self.sharers[settings.direction as usize].get_or_insert_with(|| {
            let own = network
                .flows
                .iter()
                .zip(&*flows)
                .filter(|(it, _)| it.direction == settings.direction);
            own.filter(|(_, state)| now <= state.started + ACTIVE_FRAMES).count()
        });
        self.codings.resize(flows.len(), None);
        let Some(adapter) = &mut flows[network.first_beside(FlowId(flow)).0].adapter else {
            return fixed();
        };
        let mcs = mcs.as_ref().map(|mcs| &mcs[..]);
        let wanted = Wanted { size: PacketSize::Free, backlog_bytes: backlog.bytes, sharers, mcs };
        let outlooks = || self.qualities.outlooks(settings, 1..=hops, Some(now));
        self.codings[flow].take_if(|_| mcs.is_some());
        self.codings[flow]
            .get_or_insert_with(|| adapter.choose(hops as usize, outlooks(), wanted))
            .clone()
    }

    /// Books a new packet of a flow, and gives it with its size. It is not opened yet.
    pub(super) fn book_new(
        &mut self,
        Turn { flow, is_owed, mcs }: Turn,
        (acid, backlog): (Acid, Backlog),
        out: &mut Output,
    ) -> Result<(Packet<Journey>, usize), Attempt> {
        let placement = if is_owed { Placement::Soonest } else { Placement::Now };
        let coding = self.coding(flow, backlog, mcs, out.frame);
        let (adapts, capacity) = (coding.expectation.is_some(), coding.capacity);
        match self.book_coded(flow, acid, coding, placement, out) {
            Err(Attempt::NoRoom) if adapts => {
                self.book_remnant(flow, acid, capacity, out).ok_or(Attempt::NoRoom)
            }
            booked => booked,
        }
    }

    /// Books a new packet in one coding.
    fn book_coded(
        &mut self,
        flow: usize,
        acid: Acid,
        coding: Coding,
        placement: Placement,
        out: &mut Output,
    ) -> Result<(Packet<Journey>, usize), Attempt> {
        let (network, Coding { bytes, formats, expectation, fallback, .. }) =
            (&self.scheduler.network, coding);
        let FlowId(first) = network.first_beside(FlowId(flow));
        let journey = Journey {
            expectation,
            fallback,
            ..Journey::starting(network, &network.flows[flow], formats)
        };
        let mut packet = self.scheduler.flows[first].harq.new_packet(acid, out.frame, journey);
        match self.book(first, &mut packet, placement, out) {
            Attempt::Booked => Ok((packet, bytes)),
            attempt => Err(attempt),
        }
    }

    /// Where a flow that adapts has one hop to itself, books a shorter packet in the room that is left.
    /// That must not take a channel which the `capacity` of whole packets a frame needs.
    fn book_remnant(
        &mut self,
        flow: usize,
        acid: Acid,
        capacity: f32,
        out: &mut Output,
    ) -> Option<(Packet<Journey>, usize)> {
        let CentralScheduler { network, flows, .. } = &*self.scheduler;
        let settings = network.flows[flow];
        let is_alone = network.depth(settings.mobile) == 1
            && self.sharers[settings.direction as usize] <= Some(1);
        if !is_alone || settings.adaptation != Adaptation::LargerPackets {
            return None;
        }
        let open = flows[network.first_beside(FlowId(flow)).0].harq.packets();
        let remnants = open.iter().filter(|packet| packet.extra.is_remnant).count();
        let needed = (capacity * settings.round_frames(network) as f32) as usize;
        let coding = self.codings[flow].clone().filter(|coding| {
            coding.fallback.is_none() && needed + remnants < network.harq.channels.into()
        })?;
        let mut shorter = coding.remnants(&settings);
        let (mut packet, bytes) = shorter
            .find_map(|coding| self.book_coded(flow, acid, coding, Placement::Now, out).ok())?;
        packet.extra.is_remnant = true;
        Some((packet, bytes))
    }
}
