//! Gives relays their blocks, and room for their asynchronous retransmissions. It runs at each
//! relay's parent under distributed scheduling, and else at the MR-BS.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use hoplab_wire::{
    Acid, Cid, DchAssignment, DchBlock, DchBlockSettings, DchChange, DchHarq, DchRequest,
    DchRequestHeader, DchRetransmission, DchServiceUpdate, Direction, FrameNumber,
    PersistentAllocations, StationId,
};

use super::area::{DchArea, MAX_BLOCKS, downlink_profile};
use super::blocks::{joined, parted};
use crate::output::Output;
use crate::{DchRequestKind, DchRetransmissionMode, HarqProcessId, Kind, Network};

/// Enters a change in the MAP of a relay's cell, if it fits.
pub(super) type Put<'a> = dyn FnMut(StationId, &dyn Fn(&mut PersistentAllocations)) -> bool + 'a;

#[derive(Clone, Copy)]
struct Wanted {
    acid: Acid,
    spid: u8,
    round: u32,
    due: FrameNumber,
}

#[derive(Clone)]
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
    fn new(network: &Network, relay: StationId) -> Self {
        let (services, refresh, retries, history) = Default::default();
        Self {
            relay,
            area: network.dch_area(relay),
            wanted: 0,
            given: 0,
            has_harq: false,
            promised: 0,
            services,
            refresh,
            retries,
            history,
        }
    }

    fn want(&mut self, blocks: u64) {
        self.wanted = blocks.min(self.area.blocks.into()) as u8;
    }

    fn block(&self, network: &Network, place: u8, acids: Option<u8>) -> DchBlock {
        let (dch, format) = (network.harq.dch, self.area.format);
        let harq = acids.map(|acids| DchHarq {
            is_asynchronous: dch.is_asynchronous(),
            acids,
            increment: format.increment,
        });
        DchBlock {
            settings: DchBlockSettings { profile: format.profile, harq },
            slots: self.area.slots(place),
            period: dch.period,
        }
    }

    /// Sends changes to one block. The first to the uplink brings any news of a service flow.
    fn assign(
        &mut self,
        network: &Network,
        resource: u8,
        changes: &[DchChange],
        put: &mut Put,
    ) -> bool {
        let (relay, service) = (Network::basic_cid(self.relay), self.services.front().copied());
        let fits = put(self.relay, &|part| {
            part.cid_bits = network.harq.dch.cid_bits;
            for (index, &change) in changes.iter().enumerate() {
                let resource = if index == 0 { resource } else { 0 };
                part.dch_assignments.push(DchAssignment {
                    relay,
                    resource,
                    change,
                    service: service.filter(|_| index == 0),
                });
            }
        });
        if fits {
            self.services.pop_front();
        }
        fits
    }

    /// `start` is the frame of the uplink that the MAP in hand describes.
    fn plan_blocks(&mut self, network: &Network, start: FrameNumber, put: &mut Put) {
        let dch = network.harq.dch;
        let downlink = DchChange::Downlink(Some((
            self.area.downlink,
            downlink_profile(self.area.format.profile.code(), 4),
        )));
        if self.wanted == 0 {
            if self.given > 0
                && self.assign(
                    network,
                    0,
                    &[DchChange::Aggregate(None), DchChange::Downlink(None)],
                    put,
                )
            {
                self.given = 0;
            }
            return;
        }
        if self.given == 0 {
            if self.assign(
                network,
                0,
                &[DchChange::Aggregate(Some(self.block(network, 0, None))), downlink],
                put,
            ) {
                (self.given, self.has_harq) = (1, false);
            }
            return;
        }
        while self.given > self.wanted
            && self.assign(network, self.given - 1, &[DchChange::Removal], put)
        {
            self.given -= 1;
        }
        if start.0.rem_euclid(dch.cycle().into()) != 0 {
            return;
        }
        let block = |this: &Self, resource| this.block(network, resource, Some(dch.acids));
        if !self.has_harq {
            self.has_harq = self.assign(
                network,
                0,
                &[DchChange::Update(block(self, 0).settings, self.area.format.slots)],
                put,
            );
            self.refresh = (start + 1, 0);
        } else if self.refresh.0 <= start || !self.services.is_empty() {
            let turn = self.refresh.1 % self.given;
            if self.assign(
                network,
                turn,
                &[DchChange::Incremental(block(self, turn)), downlink],
                put,
            ) {
                self.refresh = (start + network.refresh_frames(), turn + 1);
            }
        }
        while self.has_harq
            && self.given < self.wanted
            && self.assign(
                network,
                self.given,
                &[DchChange::Incremental(block(self, self.given))],
                put,
            )
        {
            self.given += 1;
        }
    }

    fn plan_retries(&mut self, network: &Network, put: &mut Put, out: &mut Output) {
        let (dch, relay) = (network.harq.dch, Network::basic_cid(self.relay));
        self.retries.retain(|it| out.frame < it.due + dch.cycle().div_ceil(2));
        let is_assigned = dch.retransmission == DchRetransmissionMode::Assigned;
        for place in 0..if is_assigned { self.area.spares } else { MAX_BLOCKS } {
            let Some(&Wanted { acid: joined, spid, round, .. }) =
                self.retries.front().filter(|it| it.due <= out.frame)
            else {
                break;
            };
            let ((resource, acid), format) = (parted(joined), self.area.format);
            let fits = put(self.relay, &|part| {
                part.cid_bits = dch.cid_bits;
                if is_assigned {
                    let change = DchChange::Incremental(DchBlock {
                        period: 0,
                        ..self.block(network, self.area.blocks + place, Some(acid + 1))
                    });
                    part.dch_assignments.push(DchAssignment {
                        relay,
                        resource,
                        change,
                        service: None,
                    });
                } else {
                    part.dch_retransmissions.push(DchRetransmission {
                        relay,
                        resource,
                        acid,
                        slots: format.slots,
                        spid: format.increment.spid().map(|_| spid),
                    });
                }
            });
            if !fits {
                break;
            }
            self.retries.pop_front();
            let lane = HarqProcessId { direction: Direction::Uplink, cid: relay, acid: joined };
            out.log(Kind::Allocate {
                lane,
                round,
                first_hop: network.depth(self.relay),
                bursts: 1,
                bits: None,
            });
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
        let accounts =
            network.dedicated_relays().filter(is_own).map(|relay| Account::new(network, relay));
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
            account.want(
                network
                    .blocks_for(account.promised, account.area.format.room())
                    .max(account.wanted.into()),
            );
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
        if parted(acid).1 < dch.acids && account.retries.iter().all(|it| it.acid != acid) {
            let (first, count) = account.history.entry(acid).or_insert((due, 0));
            if *first + dch.cycle() <= due + u32::from(dch.period) {
                (*first, *count) = (due, 0);
            }
            *count += 1;
            // A request header has no SPID, so the MR-BS counts.
            account.retries.push_back(Wanted {
                acid,
                spid: spid.unwrap_or(*count as u8) % 4,
                round: *count + 1,
                due,
            });
        }
        true
    }

    /// Takes in a request. False if its relay is another station's to serve.
    pub(super) fn handle_header(&mut self, header: &DchRequestHeader, out: &mut Output) -> bool {
        let (DchRequestHeader::Channel(cid, _) | DchRequestHeader::Retransmission(cid, _)) =
            *header;
        let network = self.network.clone();
        let Some(account) = self.account(cid) else { return false };
        let block_bytes = account.area.format.room();
        let blocks = |bytes: u16, period: u8| {
            let each = block_bytes as u64 * u64::from(period.max(1));
            (u64::from(bytes) * u64::from(network.harq.dch.period)).div_ceil(each)
        };
        let (request, amount) = match *header {
            DchRequestHeader::Channel(_, DchRequest::Incremental { bytes, period }) => {
                account.want(if bytes == 0 {
                    0
                } else {
                    u64::from(account.wanted) + blocks(bytes, period)
                });
                (DchRequestKind::Incremental, bytes.into())
            }
            DchRequestHeader::Channel(_, DchRequest::Aggregate { bytes, period }) => {
                account.want(blocks(bytes, period));
                // A relay asks in this way only when it has no channel, so all is assigned anew.
                (account.given, account.promised) = (if bytes == 0 { account.given } else { 0 }, 0);
                (DchRequestKind::Aggregate, bytes.into())
            }
            DchRequestHeader::Channel(_, DchRequest::Rate(rate)) => {
                account.want(network.blocks_for(rate, block_bytes));
                account.promised = rate;
                (DchRequestKind::Rate, rate)
            }
            DchRequestHeader::Retransmission(_, ref bursts) => {
                for &(resource, acid) in bursts {
                    self.handle_failure(
                        cid,
                        joined(resource, acid),
                        None,
                        out.frame + network.delays.uplink_ack,
                    );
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
            let is_shipped = !network.is_distributed() && !network.is_transparent();
            let way = if is_shipped {
                network.delays.notice(network.depth(account.relay) - 1)
            } else {
                0
            };
            account.plan_retries(network, put, out);
            account.plan_blocks(network, out.frame + way + network.delays.uplink_advance, put);
        }
        // No relay always has the first call on the room for retransmissions.
        let turn = self.accounts.len().min(1);
        self.accounts.rotate_left(turn);
    }
}
