//! A flowgraph's faults and error rates, as they act in one station's receiver.

use std::sync::Arc;

use hoplab_flowgraph::{Fault, FaultKind, Flowgraph, Link};
use hoplab_mac::Network;
use hoplab_phy::Faults;
use hoplab_wire::{Allocation, FeedbackWordRequest, FrameNumber, Schedule, StationId};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Change, Key};

/// Bursts draw by their first slots, so the MAP and then the words take the numbers below 0.
const MAP_PLACE: i64 = -1;

pub(crate) struct Injector {
    seed: u64,
    station: StationId,
    /// By sender.
    links: Vec<Option<Link>>,
    /// Each with the number of its chances so far.
    faults: Vec<(Fault, u32)>,
    network: Arc<Network>,
    /// The downlink bursts that transparent relays were heard to be ordered, each with its frame.
    ordered: Vec<(FrameNumber, Allocation)>,
}

impl Injector {
    pub(crate) fn new(flowgraph: &Flowgraph, station: StationId, seed: u64) -> Self {
        let link = |sender| {
            let joins = |ends: [StationId; 2]| {
                ends == [station, StationId(sender)] || ends == [StationId(sender), station]
            };
            // Only a listed link has errors to inject, and those come first.
            let mut listed = flowgraph.links.iter().take_while(|link| link.is_listed);
            listed.find(|link| joins(link.between)).cloned()
        };
        let faults = flowgraph
            .faults
            .iter()
            .filter(|fault| fault.to == station)
            .map(|fault| (fault.clone(), 0));
        Self {
            seed,
            station,
            links: (0..flowgraph.stations.len()).map(link).collect(),
            faults: faults.collect(),
            network: flowgraph.network.clone(),
            ordered: Vec::new(),
        }
    }

    /// Takes a new error rate for one of the station's links. Other changes act in the radio.
    pub(crate) fn change(&mut self, flowgraph: &Flowgraph, Change { setting, value }: Change) {
        let rate: fn(&mut Link) -> &mut f64 = match setting.key {
            Key::BurstErrors => |link| &mut link.burst_error_rate,
            Key::FeedbackErrors => |link| &mut link.feedback_error_rate,
            Key::MapErrors => |link| &mut link.map_error_rate,
            Key::Snr | Key::TxGain | Key::RxGain => return,
        };
        let between = flowgraph.links[setting.entry].between;
        let own = self.links.iter_mut().flatten().filter(|link| link.between == between);
        own.for_each(|link| *rate(link) = value);
    }

    /// Those who send a burst that is expected from a group of transparent relays.
    fn group_senders(
        &self,
        first: StationId,
        frame: FrameNumber,
        burst: &Allocation,
    ) -> Option<Vec<StationId>> {
        let network = &self.network;
        let mobile =
            network.station(burst.cid.basic()).filter(|_| network.sites[first.0].is_transparent)?;
        let group = network.groups(mobile).get(network.depth(first) as usize)?;
        let order = self.ordered.iter().find(|(at, it)| (*at, it.slots) == (frame, burst.slots));
        let tunnel = burst.cid.tunnel().or(order.and_then(|(_, it)| it.cid.tunnel()));
        let sends = |&(member, _): &(u8, _)| tunnel.is_none_or(|it| it.senders.has(member));
        Some((0..).zip(group).filter(sends).map(|(_, &id)| id).collect())
    }

    fn erases_from(&mut self, from: StationId, frame: FrameNumber, burst: &Allocation) -> bool {
        self.strike(FaultKind::Burst, from, frame).is_some()
            || self
                .draw(from, frame, burst.slots.first.into(), |link| link.burst_error_rate)
                .is_some()
    }

    /// If something happens at one of a link's rates, a number from 0 to 1 that may say how.
    /// It is a hash, not a stream of draws, so that one fate does not depend on the others.
    fn draw(
        &self,
        from: StationId,
        frame: FrameNumber,
        place: i64,
        rate: fn(&Link) -> f64,
    ) -> Option<f64> {
        let rate = self.links[from.0].as_ref().map(rate).filter(|&rate| rate > 0.0)?;
        let key = [from.0 as i64, self.station.0 as i64, frame.0, place].map(i64::to_le_bytes);
        let draw =
            (xxh3_64_with_seed(key.as_flattened(), self.seed) >> 11) as f64 / (1u64 << 53) as f64;
        (draw < rate).then_some(draw / rate)
    }

    /// Counts a chance for every fault that it suits, and gives the first that takes it.
    fn strike(&mut self, kind: FaultKind, from: StationId, frame: FrameNumber) -> Option<&Fault> {
        let mut struck = None;
        for (fault, chances) in &mut self.faults {
            let is_in_time =
                u32::try_from(frame.0).is_ok_and(|frame| fault.frames.contains(&frame));
            if fault.kind == kind && fault.from == from && is_in_time {
                *chances = chances.saturating_add(1);
                struck = struck
                    .or((fault.nth.is_empty() || fault.nth.contains(chances)).then_some(&*fault));
            }
        }
        struck
    }
}

impl Faults for Injector {
    fn loses_preamble(&mut self, from: StationId, frame: FrameNumber) -> bool {
        self.strike(FaultKind::Preamble, from, frame).is_some()
    }

    fn loses_map(&mut self, from: StationId, frame: FrameNumber) -> bool {
        self.strike(FaultKind::Map, from, frame).is_some()
            || self.draw(from, frame, MAP_PLACE, |link| link.map_error_rate).is_some()
    }

    fn note_map(&mut self, frame: FrameNumber, map: &Schedule) {
        let Some(orders) = &map.r_map else { return };
        let due = frame + self.network.delays.forward;
        self.ordered.retain(|(at, _)| (frame..due).contains(at));
        self.ordered.extend(orders.forwarded_bursts.iter().map(|&send| (due, send)));
    }

    /// A burst that several relays send is erased only if each of their links erases it.
    fn erases_burst(&mut self, from: StationId, frame: FrameNumber, burst: &Allocation) -> bool {
        let Some(senders) = self.group_senders(from, frame, burst) else {
            return self.erases_from(from, frame, burst);
        };
        senders.into_iter().filter(|&sender| !self.erases_from(sender, frame, burst)).count() == 0
    }

    fn hears(&mut self, from: StationId, frame: FrameNumber, word: Option<u8>) -> Option<u8> {
        self.strike(FaultKind::Feedback, from, frame).map_or(word, |fault| fault.word)
    }

    /// Each other word, and silence, is as likely.
    fn reads(
        &mut self,
        request: &FeedbackWordRequest,
        frame: FrameNumber,
        word: Option<u8>,
    ) -> Option<u8> {
        let (place, words) = (MAP_PLACE - 1 - i64::from(request.channel), request.codebook.words());
        let read = match word
            .zip(self.draw(request.from, frame, place, |link| link.feedback_error_rate))
        {
            Some((sent, draw)) => {
                Some((draw * f64::from(words)) as u8).filter(|&other| other != sent)
            }
            None => word,
        };
        self.hears(request.from, frame, read)
    }
}
