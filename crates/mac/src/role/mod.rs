//! One station's MAC, as the rest of the station sees it.

mod base;
mod mobile;
mod relay;

use std::sync::Arc;

use dyn_clone::{DynClone, clone_trait_object};
use hoplab_wire::{
    Action, BurstResult, Direction, Duty, FoundCell, FrameNumber, Preamble, RangingAdjust,
    StationId, ZoneReport,
};
use serde::{Deserialize, Serialize};

use self::base::Base;
use self::mobile::Mobile;
use self::relay::relay_role;
use crate::entry::NetworkEntry;
use crate::flow::Sources;
use crate::output::Output;
use crate::{
    Arrival, Decision, Entry, Event, FlowId, HarqProcessId, Kind, Network, Policy, Reception, Role,
};

/// Why the MR-BS ends a run of finite flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    /// Every packet is acknowledged or given up.
    Complete,
    /// A station never entered.
    NeverEntered(StationId),
    /// A mobile with such a flow dropped out, and did not come back.
    Left(StationId),
}

/// What a roaming mobile has heard of its network, and the zones that it works in now.
#[derive(Clone)]
pub(crate) struct Tuning {
    network: Arc<Network>,
    duties: Arc<[Duty]>,
}

/// What the three roles have in common.
pub(crate) trait StationRole: DynClone + Send {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action;

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output);

    fn handle_search(&mut self, _found: &[FoundCell]) -> Option<Preamble> {
        None
    }

    fn handle_lock(&mut self, _frame: FrameNumber) {}

    /// At a roaming mobile, what has changed since the last call.
    fn poll_tuning(&mut self) -> Option<Tuning> {
        None
    }

    fn sources(&mut self) -> Option<&mut Sources> {
        None
    }

    /// A client's network entry.
    fn entry(&mut self) -> Option<&mut NetworkEntry> {
        None
    }

    fn missing(&self) -> Option<StationId> {
        None
    }

    fn ending(&self, _frame: FrameNumber) -> Option<Ending> {
        None
    }

    fn held_packets(&self) -> usize;

    fn stop(&mut self, _out: &mut Output) {}
}

clone_trait_object!(StationRole);

/// One station's MAC.
///
/// Call [`Self::step`] for each of the station's [`Network::duties`], in the order of time. Before
/// each, pass [`Self::handle_report`] every zone that ended a lead earlier. Zones may be left out:
/// that is like losing them on the air.
///
/// A roaming mobile finds its cell through [`Self::handle_search`]. Each of its zones is stepped with
/// the [`Self::roaming_duties`] of that moment, and reported with the same.
#[derive(Clone)]
pub struct Mac {
    network: Arc<Network>,
    station: StationId,
    role: Box<dyn StationRole>,
    out: Output,
    /// The frame and the last tick of the zone that was reported last.
    heard: (FrameNumber, u32),
    map_bytes: u64,
    /// The frame at which a warm-up ends, until that is logged.
    warmup: Option<FrameNumber>,
    roaming_duties: Option<Arc<[Duty]>>,
}

impl Mac {
    /// The MAC of one of the network's stations.
    pub fn new(network: &Arc<Network>, station: StationId) -> Self {
        let role: Box<dyn StationRole> = match network.sites[station.0].role {
            Role::Base => Box::new(Base::new(network)),
            Role::Relay => relay_role(network, station),
            Role::Mobile => Box::new(Mobile::new(network, station)),
        };
        let (out, (heard, map_bytes, warmup)) = (Output::new(network.policy()), Default::default());
        let roaming_duties = network.is_roaming(station).then(|| network.duties(station).into());
        Self {
            network: network.clone(),
            station,
            role,
            out,
            heard,
            map_bytes,
            warmup,
            roaming_duties,
        }
    }

    /// The duties that it has now, if it is a roaming mobile. They keep their number and their order.
    #[inline]
    pub fn roaming_duties(&self) -> Option<&Arc<[Duty]>> {
        self.roaming_duties.as_ref()
    }

    /// At a roaming mobile without a lock, takes in the cells that one frame has shown. It gives the one to
    /// lock to, once its duties are for that.
    pub fn handle_search(&mut self, found: &[FoundCell]) -> Option<Preamble> {
        let preamble = self.role.handle_search(found);
        self.follow_roaming();
        preamble
    }

    /// Follows each call of a roaming mobile's role.
    #[inline]
    fn follow_roaming(&mut self) {
        if self.roaming_duties.is_none() {
            return;
        }
        if let Some(Tuning { network, duties }) = self.role.poll_tuning() {
            (self.network, self.roaming_duties) = (network, Some(duties));
        }
        let own = Network::basic_cid(self.station);
        if self.network.air_cid(self.station) != own {
            self.out.events.iter_mut().for_each(|event| event.kind.rename(own));
        }
    }

    fn enter_zone(&mut self, frame: FrameNumber, duty: &Duty, tick: u32) {
        let (out, cell) = (&mut self.out, self.network.cell_index(&duty.cell));
        (out.frame, out.tick, out.direction) = (frame, tick, duty.direction);
        (out.cell, out.hop) = (cell, duty.cell.hop);
    }

    /// What to send, or to listen for, in one zone.
    pub fn step(&mut self, frame: FrameNumber, duty: &Duty) -> Action {
        self.enter_zone(frame, duty, duty.zone().start);
        if self.warmup.take_if(|end| *end <= frame).is_some() && self.map_bytes > 0 {
            self.out.log(Kind::Warm { map_bytes: self.map_bytes });
        }
        let mut action = self.role.step(duty, &mut self.out);
        if let Action::SendDownlink(zone) = &mut action {
            zone.map_profile = Some(self.network.cells[self.out.cell].map_profile);
            self.map_bytes += zone.map_burst.len() as u64;
        }
        self.follow_roaming();
        action
    }

    /// Takes in what was received in one zone.
    pub fn handle_report(&mut self, frame: FrameNumber, duty: &Duty, report: ZoneReport) {
        self.heard = (frame, duty.zone().end());
        self.enter_zone(frame, duty, duty.zone().end());
        if duty.is_timing_reference() && report.map.is_none() {
            self.out.log(Kind::MapLost { hop: duty.cell.hop });
        }
        report.bursts.iter().for_each(|result| self.log_burst(result, duty));
        self.role.handle_report(duty, report, &mut self.out);
        self.follow_roaming();
        if let Some(network) = self.role.entry().and_then(|entry| entry.announced_network()) {
            self.adopt(network);
        }
    }

    fn log_burst(
        &mut self,
        result @ &BurstResult { allocation, ref outcome, copies, snr_db, .. }: &BurstResult,
        duty: &Duty,
    ) {
        // The event tells what became of the packet.
        let has_none = self.network.holds_only_reports(result);
        let (outcome, cell) =
            (if has_none { Reception::Empty } else { Reception::of(outcome) }, &duty.cell);
        let Some(channel) = allocation.channel().filter(|_| self.network.logs(outcome, duty))
        else {
            return;
        };
        let from = match duty.direction {
            Direction::Uplink if cell.is_access() => self.network.station(channel.cid),
            Direction::Uplink => self.network.next_toward(cell.server, channel.cid),
            _ if cell.transparent_zone_at(allocation.slots.first).is_some() => Some(cell.server),
            _ => Some(cell.map_sender()),
        };
        self.out.log(Kind::Receive {
            lane: HarqProcessId::new(duty.direction, channel),
            hop: cell.hop,
            outcome,
            copies,
            from: from.map(Network::basic_cid),
            mcs: Some(allocation.profile.mcs().name().into()),
            slots: Some(allocation.slots.count),
            snr_db: snr_db.filter(|it| it.is_finite()).map(|it| (100.0 * it).round() / 100.0),
        });
    }

    /// Starts anew under the parent's delays and codings, with the user data that was waiting.
    fn adopt(&mut self, network: Network) {
        let delays = network.delays;
        let mut new = Self::new(&Arc::new(network), self.station);
        if let Some((old, new)) = self.role.sources().zip(new.role.sources()) {
            std::mem::swap(old, new);
        }
        self.role.stop(&mut self.out);
        (self.network, self.role) = (new.network, new.role);
        self.out.log(Kind::Adopt {
            ack_delay: delays.ack,
            uplink_ack_delay: delays.uplink_ack,
            retransmission_delay: delays.retransmission,
        });
    }

    /// Notes that the station has found its parent, in a zone of this frame.
    pub fn handle_lock(&mut self, frame: FrameNumber, duty: &Duty, cfo_hz: f64) {
        self.heard = (frame, duty.zone().end());
        self.enter_zone(frame, duty, duty.zone().end());
        let (preamble, cfo_hz) = (duty.cell.preamble.index(), cfo_hz.round() as i32);
        self.out.log(Kind::Lock { preamble, cfo_hz });
        self.role.handle_lock(frame);
        self.follow_roaming();
    }

    /// Notes that it has lost its parent.
    pub fn handle_unlock(&mut self) {
        (self.out.frame, self.out.tick) = self.heard;
        self.out.log(Kind::Unlock);
        self.role.entry().into_iter().for_each(|entry| entry.start_again(&mut self.out));
        self.follow_roaming();
    }

    /// How far it has come in entering the network.
    pub fn entry(&mut self) -> Entry {
        self.role.entry().map_or(Entry::Entered, |entry| entry.state())
    }

    /// At the MR-BS, the nearest station that has not entered.
    pub fn missing(&self) -> Option<StationId> {
        self.role.missing()
    }

    /// How the zone that was stepped last is to differ from the frame that the station tracks.
    pub fn trim(&mut self, duty: &Duty) -> RangingAdjust {
        self.role.entry().map_or(RangingAdjust::default(), |entry| entry.trim(duty))
    }

    /// The same for the next zone that it will send in, unless a report could still change that.
    pub fn settled_trim(&mut self, duty: &Duty) -> Option<RangingAdjust> {
        self.role.entry().is_none_or(|entry| entry.is_settled(duty)).then(|| self.trim(duty))
    }

    /// Takes in user data for a flow that starts here. An empty SDU says that no more will come.
    pub fn handle_sdu(&mut self, flow: FlowId, sdu: Vec<u8>, arrival: Arrival) {
        if let Some(source) = self.role.sources().and_then(|it| it.flows.get_mut(&flow)) {
            source.queue.push(sdu, arrival, &mut self.out);
        }
    }

    /// The bytes in the queue of a flow that starts here.
    pub fn backlog(&mut self, flow: FlowId) -> usize {
        self.role
            .sources()
            .and_then(|it| it.flows.get(&flow))
            .map_or(0, |source| source.queue.bytes)
    }

    /// Logs that the receiving end of a flow's TCP connection has passed so many bytes on.
    pub fn note_stream(&mut self, flow: FlowId, bytes: usize) {
        self.out.log(Kind::Stream { flow: flow.0 as u16, bytes });
    }

    /// Logs that a key which the MAC does not read has a new value.
    pub fn note_change(&mut self, key: String, value: f64) {
        self.out.log(Kind::Change { key, value });
    }

    /// Has it log how many bytes of MAPs it sends in the first so many frames.
    pub fn set_warmup(&mut self, frames: u64) {
        self.warmup = (frames > 0).then_some(FrameNumber(frames as i64));
    }

    /// The packets and ARQ blocks that a station has yet to pass on, or whose scheduler it is.
    pub fn held_packets(&self) -> usize {
        self.role.held_packets()
    }

    /// At the MR-BS, whether a run of finite flows is over.
    pub fn ending(&self) -> Option<Ending> {
        self.role.ending(self.heard.0)
    }

    /// Delivers what waits behind gaps, and closes the log.
    pub fn stop(&mut self) {
        (self.out.frame, self.out.tick) = self.heard;
        self.role.stop(&mut self.out);
        self.role.sources().inspect(|sources| sources.stop(&mut self.out));
        if self.map_bytes > 0 {
            self.out.log(Kind::Maps { bytes: self.map_bytes });
        }
        self.out.log(Kind::Stop);
    }

    /// Replaces the policy that the flowgraph names.
    pub fn set_policy(&mut self, policy: Box<dyn Policy>) {
        self.out.decider.policy = policy;
    }

    /// Has a recorded decision taken in place of the policy's. Give them in the order of their making.
    pub fn handle_decision(&mut self, decision: Decision) {
        self.out.decider.replayed.push_back(decision);
    }

    /// The policy's decisions since the last call. None is kept before the first call.
    pub fn poll_decisions(&mut self) -> impl Iterator<Item = Decision> {
        self.out.decider.recorded.get_or_insert_default().drain(..)
    }

    /// The events since the last call.
    #[inline]
    pub fn poll_events(&mut self) -> impl Iterator<Item = Event> {
        self.out.events.drain(..)
    }

    /// The user data that has arrived since the last call, whole and in order.
    #[inline]
    pub fn poll_sdus(&mut self) -> impl Iterator<Item = (FlowId, Vec<u8>)> {
        self.out.sdus.drain(..)
    }
}
