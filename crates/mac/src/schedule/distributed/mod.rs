//! What the MR-BS or a relay does for the hop below it.

mod answers;
mod capacity;
mod connection;
mod downlink;
mod page;
mod uplink;

use std::sync::Arc;

use hoplab_wire::{
    Acid, BandwidthRequest, Burst, BurstOutcome, BurstResult, Cid, DchRequestHeader,
    DchServiceUpdate, Direction, Duty, FrameNumber, MacUnit, PersistentAllocations, Schedule,
    StationId, UplinkPlan, UplinkSchedule, ZoneReport, mac_units,
};

use self::answers::Answers;
use self::downlink::Dispatcher;
use self::page::Attendance;
pub(crate) use self::page::Page;
use self::uplink::Granter;
use super::central::CentralScheduler;
use super::map_history::{Feedback, MapHistory};
use crate::flow::{QueuedPacket, UplinkQueue};
use crate::output::Output;
use crate::scheme::{DchAssigner, DchReceiver, Member, parted};
use crate::{HarqProcessId, Kind, Network, Reception, Role};

#[derive(Clone)]
pub(crate) struct Server {
    network: Arc<Network>,
    station: StationId,
    attendance: Attendance,
    pub(crate) dispatcher: Dispatcher,
    granter: Granter,
    members: Vec<Member>,
    answers: Answers,
    landings: Vec<DchReceiver>,
    pub(crate) assigner: DchAssigner,
    pub(crate) queue: UplinkQueue,
}

impl Server {
    /// The server of a station, if the network has such.
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Option<Self> {
        let granter = network.has_per_hop_harq().then(|| Granter::new(network, station))?;
        let children: Vec<_> = network
            .dedicated_relays()
            .filter(|it| network.sites[it.0].parent() == Some(station))
            .collect();
        let blocks = children.iter().map(|&relay| network.area(relay));
        let standing: usize =
            blocks.map(|area| usize::from(area.blocks) * area.format.room()).sum();
        Some(Self {
            network: network.clone(),
            station,
            attendance: Attendance::new(network),
            dispatcher: Dispatcher::new(network, station),
            queue: UplinkQueue::new(network, station, granter.largest_burst().max(standing)),
            granter,
            members: network
                .flows
                .iter()
                .filter_map(|flow| Member::new(network, station, flow))
                .collect(),
            answers: Answers::default(),
            landings: children.into_iter().map(|relay| DchReceiver::new(network, relay)).collect(),
            assigner: DchAssigner::new(network, station),
        })
    }

    pub(crate) fn parcels(&self) -> impl Iterator<Item = &QueuedPacket> {
        self.queue.iter().chain(self.dispatcher.parcels())
    }

    pub(crate) fn held_packets(&self) -> usize {
        self.parcels().count() + self.granter.open_packets()
    }

    /// Whether it holds a packet of a flow that ends.
    pub(crate) fn is_busy(&self) -> bool {
        self.parcels().any(|parcel| parcel.is_finite(&self.network))
    }

    pub(crate) fn is_crowded(&self) -> bool {
        self.queue.room() == 0
    }

    pub(crate) fn has_dependants(&self) -> bool {
        self.landings.iter().any(DchReceiver::is_open)
    }

    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        let oldest = out.frame - self.network.shelf_life();
        self.queue.expire(oldest, out);
        self.dispatcher.expire(oldest, out);
    }

    /// At the MR-BS, makes room for the uplink flow of a mobile that has entered.
    pub(crate) fn handle_entry(&mut self, mobile: StationId) {
        let network = &self.network;
        let flow = network
            .flow(Network::basic_cid(mobile), Direction::Uplink)
            .map(|it| &network.flows[it.0]);
        if let Some((flow, relay)) = flow.zip(network.sites[mobile.0].parent()) {
            self.assigner.handle_service(DchServiceUpdate {
                bytes_per_second: network.throughput(flow),
                access: Network::basic_cid(relay),
            });
        }
    }

    /// Under centralised scheduling, puts the MR-BS's assignments in the wave in hand.
    pub(crate) fn plan_wave(&mut self, scheduler: &mut CentralScheduler, out: &mut Output) {
        let (CentralScheduler { builder, registry, .. }, network, now) =
            (scheduler, &self.network, out.frame);
        if !network.is_distributed() {
            let put = &mut |relay, add: &dyn Fn(&mut PersistentAllocations)| {
                network
                    .parent_cell(relay)
                    .is_some_and(|cell| builder.reserve_persistent(now, cell, add))
            };
            self.assigner.plan(|relay| registry.has_entered(relay), put, out);
        }
    }

    /// Completes the MAP of one of its cells, and gives the bursts that it adds. The MR-BS has a `source`.
    pub(crate) fn fill(
        &mut self,
        mut page: Page,
        maps: &mut MapHistory,
        source: Option<&mut CentralScheduler>,
        duty: &Duty,
        out: &mut Output,
    ) -> Vec<Burst> {
        let (now, page) = (out.frame, &mut page);
        let mut bursts = self.downlink_channels(Some(page), out);
        if self.network.is_distributed() {
            self.attendance.note(page, now);
            page.add(|schedule| maps.write_bitmap(schedule, out));
            self.dispatcher.ask_for_answers(page, now);
            if page.cell.is_access() {
                self.answers.write(page, now - self.network.delays.uplink_ack, out);
                if !self.is_crowded() {
                    self.members.iter_mut().for_each(|member| member.schedule(page, now));
                }
            } else {
                let put = &mut |_, add: &dyn Fn(&mut PersistentAllocations)| {
                    page.add(|it| add(it.uplink.persistent.get_or_insert_default()))
                };
                self.assigner.plan(|relay| self.attendance.has(relay, now), put, out);
            }
            // The two directions share the MAP, and take turns to be first.
            let is_uplink_first = now.0 % 2 == 0;
            if is_uplink_first {
                self.granter.fill(page, &self.attendance, self.queue.room(), out);
            }
            bursts.extend(self.dispatcher.fill(page, &self.attendance, source, duty, out));
            if !is_uplink_first {
                self.granter.fill(page, &self.attendance, self.queue.room(), out);
            }
        }
        self.handle_map(page.index, page.schedule, now);
        bursts
    }

    /// Takes in the MAP of a cell. Where relays are transparent, that of cell 0 is for all.
    pub(crate) fn handle_map(&mut self, cell: usize, map: &Schedule, frame: FrameNumber) {
        for landing in
            self.landings.iter_mut().filter(|it| it.cell == cell || self.network.is_transparent())
        {
            landing.handle_map(map.uplink_of(self.network.cells[landing.cell].uplink.kind), frame);
        }
    }

    /// The bursts of its children's downlink channels. A transparent relay has no `page`.
    pub(crate) fn downlink_channels(
        &mut self,
        mut page: Option<&mut Page>,
        out: &mut Output,
    ) -> Vec<Burst> {
        let (is_crowded, cell) = (self.is_crowded(), page.as_ref().map(|page| page.index));
        let own = self
            .landings
            .iter_mut()
            .filter(|it| cell == Some(it.cell) || self.network.is_transparent());
        own.filter_map(|landing| landing.downlink(is_crowded, page.as_deref_mut(), out)).collect()
    }

    /// Adds what no ordinary grant names to the plan of a cell's uplink. The cell may be an anchor's.
    pub(crate) fn listen(
        &mut self,
        cell: usize,
        uplink: Option<&UplinkSchedule>,
        frame: FrameNumber,
        mut plan: UplinkPlan,
    ) -> UplinkPlan {
        self.granter.listen(cell, frame, &mut plan);
        self.members
            .iter_mut()
            .filter(|it| it.cell == cell)
            .for_each(|it| it.listen(frame, &mut plan));
        self.landings
            .iter_mut()
            .filter(|it| it.cell == cell)
            .for_each(|it| it.listen(uplink, frame, &mut plan));
        plan
    }

    pub(crate) fn handle_feedback(&mut self, Feedback { asked, word }: Feedback, out: &mut Output) {
        if asked.direction == Direction::Downlink {
            self.dispatcher.handle_word(asked.channel, word, out);
        }
    }

    /// Takes its own bursts out of a cell's uplink zone. It has no `maps` of an anchor's cell.
    pub(crate) fn handle_zone(
        &mut self,
        cell: usize,
        mut maps: Option<&mut MapHistory>,
        report: &mut ZoneReport,
        out: &mut Output,
    ) {
        let mut failures: Vec<(Cid, (Acid, u8))> = Vec::new();
        report.bursts.retain(|result| {
            let (burst, now) = (&result.allocation, out.frame);
            if self.granter.handle_burst(result, &mut self.answers, out) {
                if self.take(result, false, out) == Reception::Decoded {
                    maps.iter_mut()
                        .zip(burst.channel())
                        .for_each(|(maps, id)| maps.accept(id, now));
                }
            } else if let Some(index) = self.landings.iter().position(|it| it.has(burst, now)) {
                let is_taken = self.take(result, true, out) == Reception::Decoded;
                failures.extend(
                    self.landings[index]
                        .handle_burst(result, is_taken, now)
                        .map(|it| (burst.cid, it)),
                );
            } else if let Some((member, id)) =
                self.members.iter_mut().find(|it| it.cid == burst.cid).zip(burst.channel())
            {
                member.handle_burst(result, out);
                match self.take(result, true, out) {
                    Reception::Empty => {}
                    reception => self.answers.push(
                        now,
                        HarqProcessId::new(Direction::Uplink, id),
                        reception == Reception::Decoded,
                    ),
                }
            } else {
                self.overhear(result, out);
                return true;
            }
            false
        });
        for own in failures.chunk_by(|a, b| a.0 == b.0) {
            self.ask_for_retries(own[0].0, &own.iter().map(|it| it.1).collect::<Vec<_>>(), out);
        }
        self.members
            .iter_mut()
            .filter(|it| it.cell == cell)
            .for_each(|it| it.handle_words(&report.words, out.frame));
    }

    /// Reads the answers to polls, which may be on their way to the MR-BS as well.
    fn overhear(&mut self, result: &BurstResult, out: &mut Output) {
        let (BurstOutcome::Decoded(data), None) = (&result.outcome, result.allocation.harq) else {
            return;
        };
        match mac_units(data, Direction::Uplink).next() {
            Some((_, Ok(MacUnit::BandwidthRequest(request)))) => {
                let cid = result.allocation.cid;
                let is_relay = self
                    .network
                    .station(cid)
                    .is_some_and(|it| self.network.sites[it.0].role == Role::Relay);
                self.granter.handle_request(cid, request.bytes & !u32::from(is_relay), out.frame);
            }
            Some((_, Ok(MacUnit::DchRequest(header)))) => {
                self.assigner.handle_header(&header, out);
            }
            _ => {}
        }
    }

    /// Queues what a burst brought. If it `may_refuse` and has no room, the burst is ignored.
    pub(crate) fn take(
        &mut self,
        result: &BurstResult,
        may_refuse: bool,
        out: &mut Output,
    ) -> Reception {
        let BurstOutcome::Decoded(data) = &result.outcome else {
            return Reception::of(&result.outcome);
        };
        let (network, way) = (self.network.clone(), Direction::Uplink);
        if may_refuse && self.queue.is_overrun() {
            result
                .allocation
                .channel()
                .into_iter()
                .for_each(|id| out.log(Kind::Overflow { lane: HarqProcessId::new(way, id) }));
            return Reception::Ignored;
        }
        let passes = |parcel: &QueuedPacket| {
            parcel.label().is_some_and(|it| network.place(self.station, it.cid).is_some())
        };
        if network.flow(result.allocation.cid.basic(), way).is_some() {
            QueuedPacket::new(&network, data.clone(), way, out.frame)
                .filter(passes)
                .into_iter()
                .for_each(|it| self.queue.push(it, out));
            return Reception::Decoded;
        }
        for (bytes, unit) in mac_units(data, way) {
            let packet = match unit {
                Ok(MacUnit::Pdu(pdu)) => network.label_of(&pdu, way),
                Ok(MacUnit::DchRequest(header))
                    if !self.assigner.handle_header(&header, out)
                        && self.station != network.base() =>
                {
                    None
                }
                _ => continue,
            };
            let is_header = bytes.len() == BandwidthRequest::BYTES;
            let parcel = QueuedPacket { data: bytes.to_vec(), packet, came: out.frame };
            if is_header || passes(&parcel) {
                self.queue.push(parcel, out);
            }
        }
        Reception::Decoded
    }

    /// Gives a child room to send bursts again, or asks the MR-BS to.
    fn ask_for_retries(&mut self, child: Cid, bursts: &[(Acid, u8)], out: &mut Output) {
        let due = out.frame + self.network.delays.uplink_ack;
        if bursts
            .iter()
            .all(|&(acid, spid)| self.assigner.handle_failure(child, acid, Some(spid), due))
        {
            return;
        }
        for some in bursts.chunks(DchRequestHeader::MAX_BURSTS) {
            let mut data = Vec::new();
            DchRequestHeader::Retransmission(child, some.iter().map(|it| parted(it.0)).collect())
                .emit(&mut data);
            self.queue.push(QueuedPacket { data, packet: None, came: out.frame }, out);
        }
    }
}
