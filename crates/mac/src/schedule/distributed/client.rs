//! What a server knows of one client's uplink under distributed scheduling.

use hoplab_wire::{Acid, Direction, FrameNumber, StationId, TimedGrantFormat};

use super::adaptive::Coded;
use crate::config::{BurstFormat, POSTPONEMENT, shared_format};
use crate::harq::{Packet, Transmitter};
use crate::output::Output;
use crate::schedule::turns::Retry;
use crate::{Adaptation, Closure, Flow, FlowId, Network, Reception, Role, Timing};

/// A link that is this far under its mean is in a fade.
const FADE_DB: f32 = 3.0;
/// The weight of one burst in that mean.
const SMOOTHING: f32 = 1.0 / 64.0;

/// The flows that share a client's bursts of one format, and ask for them together. A mobile has
/// one connection for each flow. A relay has one for each MCS, so that a slow flow does not slow the others.
#[derive(Clone)]
pub(crate) struct Connection {
    /// Its flows, of which the first names it.
    pub(crate) flows: Vec<FlowId>,
    pub(crate) format: BurstFormat,
    /// Whether its flows adapt. Its `format` is then only the most robust.
    pub(crate) adapts: bool,
}

impl Connection {
    pub(crate) fn has(&self, flow: &Flow, network: &Network) -> bool {
        // A relay's flows are each the first of their mobile, by rising index.
        let first = network.flow(Network::basic_cid(flow.mobile), Direction::Uplink);
        network.flows[self.flows[0].0].mobile == flow.mobile
            || first.is_some_and(|first| self.flows.binary_search(&first).is_ok())
    }
}

impl Network {
    /// The connections on which a station is granted bursts under distributed scheduling.
    pub(crate) fn connections(&self, client: StationId) -> Vec<Connection> {
        if self.sites[client.0].role == Role::Mobile {
            let own = self.flows_of(Self::basic_cid(client), Direction::Uplink).iter().map(|&id| {
                let flow = &self.flows[id.0];
                let adapts = flow.adaptation != Adaptation::None;
                Connection { flows: vec![id], format: flow.usual_format(), adapts }
            });
            return own.collect();
        }
        let is_granted = self.is_distributed() && !self.features.has_dedicated_channels;
        let classes = self.coding_classes(client).into_iter().filter(|_| is_granted);
        let connection = |flows: Vec<Flow>| {
            let (format, adapts) =
                (shared_format(&flows, 1, 0), flows[0].adaptation != Adaptation::None);
            let id = |flow: &Flow| self.flow(Self::basic_cid(flow.mobile), flow.direction);
            let flows = flows.iter().filter_map(id).collect();
            Connection { flows, format, adapts }
        };
        classes.map(connection).collect()
    }
}

/// The server's side of a client's HARQ.
#[derive(Clone)]
pub(super) struct Client {
    pub(super) station: StationId,
    /// The index of its cell, unless it has roamed to another server.
    pub(super) cell: Option<usize>,
    pub(super) timing: Option<(Timing, TimedGrantFormat)>,
    pub(super) harq: Transmitter<Coded>,
    /// The grants in a row that stayed empty.
    silences: u32,
    mean_db: Option<f32>,
    is_faded: bool,
}

impl Client {
    pub(super) fn new(network: &Network, server: StationId, station: StationId) -> Self {
        let cid = Network::basic_cid(station);
        let flow = network.flow(cid, Direction::Uplink).map(|id| &network.flows[id.0]);
        let timing =
            flow.and_then(|flow| Some((network.timing(flow)?, network.state_format(flow))));
        let (cell, harq) = (
            network.parent_cell(station).filter(|&it| network.cells[it].server == server),
            network.transmitter(Direction::Uplink, station),
        );
        Self { station, cell, timing, harq, silences: 0, mean_db: None, is_faded: false }
    }

    pub(super) fn is(&self, timing: Timing) -> bool {
        self.timing.is_some_and(|(own, _)| own == timing)
    }

    /// The only channel that may send in a frame, if its timing binds channels to frames.
    fn bound_channel(&self, frame: FrameNumber, network: &Network) -> Option<Acid> {
        self.timing.and_then(|(timing, _)| network.implied_channel(timing, frame))
    }

    pub(super) fn free_channel(&self, frame: FrameNumber, network: &Network) -> Option<Acid> {
        match self.bound_channel(frame, network) {
            Some(acid) => self.harq.get(acid).is_none().then_some(acid),
            None => self.harq.free_channel(),
        }
    }

    /// Whether its scheduler is free to wait for a better link, and has a reason to.
    pub(super) fn awaits_better_link(&self) -> bool {
        self.is_faded && (self.is(Timing::Partial) || self.is(Timing::Asynchronous))
    }

    /// The packets that should be sent again in `frame`.
    pub(super) fn retries(
        &self,
        frame: FrameNumber,
        network: &Network,
    ) -> impl Iterator<Item = Retry> {
        let postponement = if self.awaits_better_link() { POSTPONEMENT } else { 0 };
        let round = match self.timing {
            Some(_) => u32::from(network.harq.timed_channels) + postponement,
            None => network.delays.retransmission + network.delays.uplink_advance,
        };
        let bound = self.bound_channel(frame, network);
        let due = self.harq.packets().iter().filter(move |packet| {
            packet.is_due(frame - round) && bound.is_none_or(|acid| acid == packet.acid)
        });
        due.map(|packet| Retry {
            since: packet.sent_in,
            flow: packet.extra.owner,
            acid: packet.acid,
        })
    }

    pub(super) fn note_level(&mut self, snr_db: Option<f32>) {
        if let Some(snr_db) = snr_db.filter(|snr_db| snr_db.is_finite()) {
            let mean_db = self.mean_db.get_or_insert(snr_db);
            *mean_db += (snr_db - *mean_db) * SMOOTHING;
            self.is_faded = snr_db < *mean_db - FADE_DB;
        }
    }

    /// Ends the rounds whose zones were never reported, and synchronous ones that missed their turn.
    pub(super) fn handle_time(&mut self, network: &Network, out: &mut Output) {
        let (now, channels) = (out.frame, u32::from(network.harq.timed_channels));
        let is_missed = |packet: &Packet<Coded>| {
            self.is(Timing::Synchronous)
                && packet.sent_in + channels < now + network.delays.uplink_advance
        };
        for acid in self.harq.select(|packet| is_missed(packet) || packet.is_overdue(now)) {
            self.conclude(acid, Reception::Empty, None, out);
        }
    }

    /// Ends a round. The `copies` in the soft buffer say which subpacket should come next.
    pub(super) fn conclude(
        &mut self,
        acid: Acid,
        reception: Reception,
        copies: Option<u8>,
        out: &mut Output,
    ) {
        let is_synchronous = self.is(Timing::Synchronous);
        self.silences = if reception == Reception::Empty { self.silences + 1 } else { 0 };
        let Some(packet) = self.harq.get_mut(acid) else { return };
        // Nothing signals a synchronous SPID, so both ends count.
        packet.spid =
            if is_synchronous { packet.rounds as u8 } else { copies.unwrap_or(packet.spid) } % 4;
        let (sent_in, goes_on) =
            (packet.sent_in, reception == Reception::Failed && packet.budget > 0);
        match reception {
            // A synchronous mobile closes its own packets, and never uses an assignment that it missed.
            _ if is_synchronous && !goes_on => drop(self.harq.take(acid)),
            Reception::Decoded => self.harq.close(acid, Closure::Acknowledged, out),
            _ => self.harq.handle_failure(acid, sent_in, out),
        }
    }

    /// Whether it has just been silent for so long that it may have gone. If not, a poll will tell.
    pub(super) fn take_has_gone(&mut self, network: &Network) -> bool {
        let has_gone = self.silences >= network.harq.max_transmissions.max(4);
        self.silences *= u32::from(!has_gone);
        has_gone
    }
}
