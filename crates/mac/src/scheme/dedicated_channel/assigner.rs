//! Gives relays their blocks, and room for their asynchronous retransmissions. It runs at each
//! relay's parent under distributed scheduling, and else at the MR-BS.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use hoplab_wire::{
    Acid, Cid, DchAssignment, DchBlock, DchBlockSettings, DchChange, DchDownlink, DchHarq,
    DchRequest, DchRequestHeader, DchRetransmission, DchServiceUpdate, Direction, FrameNumber,
    PersistentAllocations, Slots, StationId,
};

use super::area::{BlockPlan, DchArea, MAX_BLOCKS, downlink_profile};
use super::blocks::{joined, parted};
use crate::config::BurstFormat;
use crate::output::Output;
use crate::{DchRequestKind, DchRetransmissionMode, DchSettings, HarqProcessId, Kind, Network};

/// Enters a change in the MAP of a relay's cell, if it fits.
pub(super) type Put<'a> = dyn FnMut(StationId, &dyn Fn(&mut PersistentAllocations)) -> bool + 'a;

/// A retransmission that waits for room.
#[derive(Clone, Copy)]
struct Wanted {
    acid: Acid,
    spid: u8,
    round: u32,
    due: FrameNumber,
}

/// What one relay has asked for and been given.
#[derive(Clone, Default)]
struct Account {
    relay: StationId,
    area: DchArea,
    wanted: u8,
    given: u8,
    /// The first block comes at once, without HARQ. An update turns that on at a cycle's start.
    has_harq: bool,
    /// The bytes a second of the service flows that it has been told of.
    promised: u32,
    services: VecDeque<DchServiceUpdate>,
    /// When to repeat an assignment, and whose turn that is.
    refresh: (FrameNumber, u8),
    retries: VecDeque<Wanted>,
    /// For each ACID, the first of its retransmissions in this cycle, and their count.
    history: BTreeMap<Acid, (FrameNumber, u32)>,
}

impl Account {
    fn want(&mut self, blocks: u64) {
        let least = if blocks > 0 { self.area.classes.into() } else { 0 };
        self.wanted = blocks.max(least).min(self.area.blocks.len() as u64) as u8;
    }

    /// Whether `start` is a block's own frame among so many.
    fn is_turn(&self, resource: u8, start: FrameNumber, frames: u32) -> bool {
        start.0.rem_euclid(frames.into())
            == i64::from(self.area.blocks[usize::from(resource)].phase)
    }

    /// A block as its IE gives it. It has HARQ if it has `acids`.
    fn block(&self, dch: DchSettings, resource: u8, acids: Option<u8>) -> DchBlock {
        let BlockPlan { format: BurstFormat { profile, increment, .. }, slots, .. } =
            self.area.blocks[usize::from(resource)];
        let harq =
            acids.map(|acids| DchHarq { is_asynchronous: dch.is_asynchronous(), acids, increment });
        DchBlock { settings: DchBlockSettings { profile, harq }, slots, period: dch.period }
    }

    /// Sends changes, of which the first is to one block and brings any news of a service flow.
    fn assign(&mut self, dch: DchSettings, block: u8, all: &[DchChange], put: &mut Put) -> bool {
        let (relay, service) = (Network::basic_cid(self.relay), self.services.front().copied());
        let fits = put(self.relay, &|part| {
            part.cid_bits = dch.cid_bits;
            for (index, &change) in all.iter().enumerate() {
                let (resource, service) = if index == 0 { (block, service) } else { (0, None) };
                part.dch_assignments.push(DchAssignment { relay, resource, change, service });
            }
        });
        self.services.drain(..usize::from(fits && service.is_some()));
        fits
    }

    /// `start` is the frame of the uplink that the MAP in hand describes.
    fn plan_blocks(&mut self, network: &Network, start: FrameNumber, put: &mut Put) {
        use DchChange::{Aggregate, Downlink, Incremental, Removal, Update};
        let (dch, code) = (network.harq.dch, network.cells[0].map_profile.code());
        let DchArea { downlink: slots, downlink_period: period, .. } = self.area;
        let (profile, boosting) = (downlink_profile(code, 4), dch.boosting);
        let downlink = Downlink(Some(DchDownlink { slots, profile, boosting, period }));
        if self.wanted == 0 {
            if self.given > 0 && self.assign(dch, 0, &[Aggregate(None), Downlink(None)], put) {
                self.given = 0;
            }
            return;
        } else if self.given == 0 {
            let first = Aggregate(Some(self.block(dch, 0, None)));
            // The downlink channel's turns are counted from this frame's answer.
            let is_given = self.is_turn(0, start, network.dch_turn().max(period.into()))
                && self.assign(dch, 0, &[first, downlink], put);
            return (self.given, self.has_harq) = (is_given.into(), false);
        }
        while self.given > self.wanted && self.assign(dch, self.given - 1, &[Removal], put) {
            self.given -= 1;
        }
        let block = |this: &Self, resource| this.block(dch, resource, Some(dch.acids));
        let turn = if self.has_harq { self.refresh.1 % self.given } else { 0 };
        let is_due = self.is_turn(turn, start, dch.cycle());
        if is_due && !self.has_harq {
            let DchBlock { settings, slots, .. } = block(self, 0);
            self.has_harq = self.assign(dch, 0, &[Update(settings, slots.count)], put);
            self.refresh = (start + 1, 0);
        } else if is_due
            && (self.refresh.0 <= start || !self.services.is_empty())
            && self.assign(dch, turn, &[Incremental(block(self, turn)), downlink], put)
        {
            let phase = self.area.blocks[usize::from(turn)].phase;
            self.refresh = (start - u32::from(phase) + network.refresh_frames(), turn + 1);
        }
        while self.has_harq
            && self.given < self.wanted
            && self.is_turn(self.given, start, dch.cycle())
            && self.assign(dch, self.given, &[Incremental(block(self, self.given))], put)
        {
            self.given += 1;
        }
    }

    fn plan_retries(
        &mut self,
        network: &Network,
        start: FrameNumber,
        put: &mut Put,
        out: &mut Output,
    ) {
        let (dch, relay) = (network.harq.dch, Network::basic_cid(self.relay));
        self.retries.retain(|wanted| out.frame < wanted.due + dch.cycle().div_ceil(2));
        let (is_assigned, mut taken) =
            (dch.retransmission == DchRetransmissionMode::Assigned, Vec::new());
        for Wanted { acid: joined, spid, round, due } in self.retries.clone() {
            let (resource, acid) = parted(joined);
            let mut spares = self.area.blocks[usize::from(resource)].spares.iter().copied();
            let spare = spares.find(|&first| !taken.contains(&Some(first)));
            let has_room = !is_assigned
                || spare.is_some() && self.is_turn(resource, start, network.dch_turn());
            if out.frame < due || !has_room || taken.len() == usize::from(MAX_BLOCKS) {
                continue;
            }
            let DchBlock { settings, slots, .. } = self.block(dch, resource, Some(acid + 1));
            let fits = put(self.relay, &|part| {
                part.cid_bits = dch.cid_bits;
                if let Some(first) = spare.filter(|_| is_assigned) {
                    let block = DchBlock { settings, slots: Slots { first, ..slots }, period: 0 };
                    let (change, service) = (DchChange::Incremental(block), None);
                    part.dch_assignments.push(DchAssignment { relay, resource, change, service });
                } else {
                    let spid = settings.harq.and_then(|harq| harq.increment.spid().map(|_| spid));
                    let retry =
                        DchRetransmission { relay, resource, acid, slots: slots.count, spid };
                    part.dch_retransmissions.push(retry);
                }
            });
            if !fits {
                break;
            }
            taken.push(spare);
            self.retries.retain(|wanted| wanted.acid != joined);
            let lane = HarqProcessId { direction: Direction::Uplink, cid: relay, acid: joined };
            let first_hop = network.depth(self.relay);
            out.log(Kind::Allocate { lane, round, first_hop, bursts: 1, bits: None });
        }
    }
}

#[derive(Clone)]
pub(super) struct DchAssigner {
    network: Arc<Network>,
    accounts: Vec<Account>,
}

impl DchAssigner {
    pub(super) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let is_own = |relay: &StationId| match network.is_distributed() {
            true => network.sites[relay.0].parent() == Some(station),
            false => station == network.base(),
        };
        let account =
            |relay| Account { relay, area: network.dch_area(relay), ..Account::default() };
        let accounts = network.dedicated_relays().filter(is_own).map(account);
        Self { network: network.clone(), accounts: accounts.collect() }
    }

    fn account(&mut self, cid: Cid) -> Option<&mut Account> {
        self.accounts.iter_mut().find(|it| Network::basic_cid(it.relay) == cid)
    }

    /// Makes room for a new service flow, at each of its own relays on the way to the flow's.
    pub(super) fn handle_service(&mut self, service: DchServiceUpdate) {
        let network = &self.network;
        for account in
            self.accounts.iter_mut().filter(|it| network.place(it.relay, service.access).is_some())
        {
            account.promised = account.promised.saturating_add(service.bytes_per_second);
            let blocks = account.area.blocks_for(account.promised, network.harq.dch.period);
            account.want(blocks.max(account.wanted.into()));
            account.services.push_back(service);
        }
    }

    /// Wants room for a burst that failed. False if its relay is another station's to serve.
    pub(super) fn handle_failure(
        &mut self,
        cid: Cid,
        acid: Acid,
        spid: Option<u8>,
        due: FrameNumber,
    ) -> bool {
        let dch = self.network.harq.dch;
        let Some(account) = self.account(cid) else { return false };
        let is_real =
            usize::from(parted(acid).0) < account.area.blocks.len() && parted(acid).1 < dch.acids;
        if is_real && account.retries.iter().all(|it| it.acid != acid) {
            let (first, count) = account.history.entry(acid).or_insert((due, 0));
            if *first + dch.cycle() <= due + u32::from(dch.period) {
                (*first, *count) = (due, 0);
            }
            *count += 1;
            // A request header has no SPID, so the MR-BS counts.
            let (spid, round) = (spid.unwrap_or(*count as u8) % 4, *count + 1);
            account.retries.push_back(Wanted { acid, spid, round, due });
        }
        true
    }

    /// Takes in a request. False if its relay is another station's to serve.
    pub(super) fn handle_header(&mut self, header: &DchRequestHeader, out: &mut Output) -> bool {
        use DchRequestHeader::{Channel, Retransmission};
        let (Channel(cid, _) | Retransmission(cid, _)) = *header;
        let (own_period, due) =
            (self.network.harq.dch.period, out.frame + self.network.delays.uplink_ack);
        let Some(account) = self.account(cid) else { return false };
        let unit_bytes = account.area.unit_bytes() as u64;
        let blocks = |bytes: u16, period: u8| {
            (u64::from(bytes) * u64::from(own_period))
                .div_ceil(unit_bytes * u64::from(period.max(1)))
        };
        let (request, amount) = match *header {
            Channel(_, DchRequest::Incremental { bytes, period }) => {
                let kept = if bytes == 0 { 0 } else { u64::from(account.wanted) };
                account.want(kept + blocks(bytes, period));
                (DchRequestKind::Incremental, bytes.into())
            }
            Channel(_, DchRequest::Aggregate { bytes, period }) => {
                account.want(blocks(bytes, period));
                // A relay asks in this way only when it has no channel, so all is assigned anew.
                (account.given, account.promised) = (if bytes == 0 { account.given } else { 0 }, 0);
                (DchRequestKind::Aggregate, bytes.into())
            }
            Channel(_, DchRequest::Rate(rate)) => {
                account.want(account.area.blocks_for(rate, own_period));
                account.promised = rate;
                (DchRequestKind::Rate, rate)
            }
            Retransmission(_, ref bursts) => {
                for &(resource, acid) in bursts {
                    self.handle_failure(cid, joined(resource, acid), None, due);
                }
                (DchRequestKind::Retransmission, bursts.len() as u32)
            }
        };
        out.log(Kind::Plead { cid, request, amount });
        true
    }

    /// Plans the MAP, or under centralised scheduling the wave, of the frame in hand.
    pub(super) fn plan(
        &mut self,
        is_present: impl Fn(StationId) -> bool,
        put: &mut Put,
        out: &mut Output,
    ) {
        let network = &self.network;
        for account in &mut self.accounts {
            if !is_present(account.relay) {
                (account.given, account.promised) = (0, 0);
                account.retries.clear();
                continue;
            }
            // The MR-BS's MAP for a non-transparent relay's cell takes time to get there.
            let is_relayed = !network.is_distributed() && !network.is_transparent();
            let way =
                u32::from(is_relayed) * network.delays.notice(network.depth(account.relay) - 1);
            let start = out.frame + way + network.delays.uplink_advance;
            account.plan_retries(network, start, put, out);
            account.plan_blocks(network, start, put);
        }
        // No relay always has the first call on the room for retransmissions.
        let turn = self.accounts.len().min(1);
        self.accounts.rotate_left(turn);
    }
}
