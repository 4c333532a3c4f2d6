//! What a server knows of one client's uplink under distributed scheduling.

use hoplab_wire::{
    Acid, Allocation, BurstOutcome, BurstResult, Cid, Direction, FrameNumber, HarqChannelId, Slots,
    StationId, TimedGrantFormat,
};

use crate::config::{BurstFormat, POSTPONEMENT};
use crate::flow::BandwidthDemand;
use crate::output::Output;
use crate::{Closure, HarqProcessId, Kind, Network, Timing};

/// A link that is this far under its mean is in a fade.
const FADE_DB: f32 = 3.0;
/// The weight of one burst in that mean.
const SMOOTHING: f32 = 1.0 / 64.0;

/// A packet that has been granted, and has neither arrived nor been given up.
#[derive(Clone, Copy)]
pub(crate) struct Incoming {
    rounds: u32,
    /// The subpackets in the soft buffer, which say what the next should be.
    copies: u8,
    pub(crate) slots: Slots,
    /// The frame of its last burst.
    frame: FrameNumber,
    has_failed: bool,
}

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) station: StationId,
    pub(crate) cid: Cid,
    pub(crate) cell: usize,
    pub(crate) format: BurstFormat,
    /// What one burst takes off its requests.
    pub(crate) payload: usize,
    pub(crate) timing: Option<(Timing, TimedGrantFormat)>,
    pub(crate) demand: BandwidthDemand,
    /// Each with its AI_SN.
    channels: Vec<(bool, Option<Incoming>)>,
    /// Grants in a row that stayed empty.
    silences: u32,
    mean_db: Option<f32>,
    is_faded: bool,
}

impl Client {
    pub(crate) fn new(
        network: &Network,
        station: StationId,
        format: BurstFormat,
        payload: usize,
        timing: Option<(Timing, TimedGrantFormat)>,
    ) -> Self {
        Self {
            station,
            cid: Network::basic_cid(station),
            cell: network.parent_cell(station).expect("a client has a parent"),
            format,
            payload,
            timing,
            demand: BandwidthDemand::default(),
            channels: vec![(false, None); network.harq.channels.into()],
            silences: 0,
            mean_db: None,
            is_faded: false,
        }
    }

    pub(crate) fn is(&self, timing: Timing) -> bool {
        self.timing.is_some_and(|it| it.0 == timing)
    }

    pub(crate) fn incoming(&self) -> impl Iterator<Item = (usize, Incoming)> {
        self.channels.iter().enumerate().filter_map(|(acid, (_, it))| Some((acid, (*it)?)))
    }

    pub(crate) fn lane(&self, acid: usize) -> HarqProcessId {
        HarqProcessId::new(
            Direction::Uplink,
            HarqChannelId { cid: self.cid, acid: Acid(acid as u8) },
        )
    }

    /// Whether a channel may send in a frame.
    fn has_turn(&self, acid: usize, frame: FrameNumber) -> bool {
        let is_bound = self.is(Timing::Synchronous) || self.is(Timing::Partial);
        !is_bound || frame.0.rem_euclid(self.channels.len() as i64) == acid as i64
    }

    pub(crate) fn free_channel(&self, frame: FrameNumber) -> Option<usize> {
        (0..self.channels.len())
            .find(|&acid| self.channels[acid].1.is_none() && self.has_turn(acid, frame))
    }

    /// Whether its scheduler is free to wait for a better link, and has a reason to.
    pub(crate) fn awaits_better_link(&self) -> bool {
        self.is_faded && (self.is(Timing::Partial) || self.is(Timing::Asynchronous))
    }

    /// The channels that should send again in `frame`, each with its last burst's frame.
    pub(crate) fn due(
        &self,
        frame: FrameNumber,
        network: &Network,
    ) -> impl Iterator<Item = (FrameNumber, usize)> {
        let round = match self.timing {
            Some(_) => {
                self.channels.len() as u32
                    + if self.awaits_better_link() { POSTPONEMENT } else { 0 }
            }
            None => network.delays.retransmission + network.delays.uplink_advance,
        };
        let is_due = move |&(acid, it): &(usize, Incoming)| {
            it.has_failed && it.frame + round <= frame && self.has_turn(acid, frame)
        };
        self.incoming().filter(is_due).map(|(acid, it)| (it.frame, acid))
    }

    /// The next burst of a channel, which is a new packet's if it has none.
    pub(crate) fn grant(&self, acid: usize) -> Allocation {
        let (ai_sn, packet) = self.channels[acid];
        let grant =
            self.format.allocation(self.cid, Some((Acid(acid as u8), ai_sn == packet.is_some())));
        // Nothing signals a synchronous SPID, so both ends count.
        grant.with_spid(
            packet.map_or(0, |it| {
                if self.is(Timing::Synchronous) { it.rounds as u8 } else { it.copies }
            }) % 4,
        )
    }

    pub(crate) fn note_grant(
        &mut self,
        acid: usize,
        (slots, frame): (Slots, FrameNumber),
        hop: u32,
        out: &mut Output,
    ) {
        let (ai_sn, packet) = &mut self.channels[acid];
        if packet.is_none() {
            *ai_sn = !*ai_sn;
            self.demand.note_grant(self.payload);
        }
        let (rounds, copies) = packet.map_or((1, 0), |it| (it.rounds + 1, it.copies));
        *packet = Some(Incoming { rounds, copies, slots, frame, has_failed: false });
        let bits = self.timing.map(|(_, format)| format.bits());
        out.log(Kind::Allocate {
            lane: self.lane(acid),
            round: rounds,
            first_hop: hop,
            bursts: 1,
            bits,
        });
    }

    pub(crate) fn note_level(&mut self, snr_db: Option<f32>) {
        if let Some(snr_db) = snr_db.filter(|it| it.is_finite()) {
            let mean_db = self.mean_db.get_or_insert(snr_db);
            *mean_db += (snr_db - *mean_db) * SMOOTHING;
            self.is_faded = snr_db < *mean_db - FADE_DB;
        }
    }

    /// Ends the rounds whose zones were never reported, and synchronous ones that missed their turn.
    pub(crate) fn handle_time(&mut self, network: &Network, out: &mut Output) {
        let (now, delays) = (out.frame, &network.delays);
        for acid in 0..self.channels.len() {
            let Some(packet) = self.channels[acid].1 else { continue };
            let is_missed = self.is(Timing::Synchronous)
                && packet.frame + (self.channels.len() as u32) < now + delays.uplink_advance;
            if is_missed || !packet.has_failed && packet.frame + delays.reaction <= now {
                self.conclude(acid, &BurstOutcome::Empty, packet.copies, network, out);
            }
        }
    }

    pub(crate) fn handle_burst(
        &mut self,
        result: &BurstResult,
        network: &Network,
        out: &mut Output,
    ) {
        let acid = result.allocation.harq.map(|harq| usize::from(harq.acid.0));
        let awaited = self
            .incoming()
            .find(|&(own, it)| Some(own) == acid && it.frame == out.frame && !it.has_failed);
        if let Some((acid, _)) = awaited {
            self.conclude(acid, &result.outcome, result.copies, network, out);
        }
    }

    fn conclude(
        &mut self,
        acid: usize,
        outcome: &BurstOutcome,
        copies: u8,
        network: &Network,
        out: &mut Output,
    ) {
        let (is_synchronous, is_empty, lane) =
            (self.is(Timing::Synchronous), *outcome == BurstOutcome::Empty, self.lane(acid));
        self.silences = if is_empty { self.silences + 1 } else { 0 };
        if self.silences >= network.harq.max_transmissions.max(4) {
            // It may have gone. If not, a poll will tell.
            (self.demand, self.silences) = (BandwidthDemand::default(), 0);
        }
        let Some(packet) = &mut self.channels[acid].1 else { return };
        (packet.has_failed, packet.copies) = (true, copies);
        let outcome = match outcome {
            BurstOutcome::Decoded(_) => Closure::Acknowledged,
            // A mobile that has missed a synchronous assignment will never use it.
            _ if packet.rounds >= network.harq.max_transmissions || is_synchronous && is_empty => {
                Closure::GivenUp
            }
            _ => return,
        };
        // A synchronous mobile knows better, since it keeps what was not acknowledged.
        if !is_synchronous {
            out.log(Kind::Close { lane, outcome, rounds: packet.rounds });
        }
        self.channels[acid].1 = None;
    }
}
