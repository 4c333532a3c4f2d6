//! Where the relays' dedicated channels lie, and what follows from that for their timing.

use std::cmp::Reverse;

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_wire::{
    BandwidthRequest, Cell, Direction, Duty, HARQ_CRC_BYTES, Slots, StationId, Zone,
};

use crate::config::{BurstFormat, FRAMES_PER_SECOND, shared_format};
use crate::{DchRetransmissionMode, DchSettings, Flow, Network, PACKET_OVERHEAD, Reception, Role};

/// A resource ID has three bits.
pub(super) const MAX_BLOCKS: u8 = 8;
/// The most packets that share a block. More would make each retransmission dear.
const SHARING_PACKETS: usize = 4;
/// A downlink channel holds two control headers four times over, or once with an RNG-RSP.
const DOWNLINK_SLOTS: u16 = 8;
/// One block's assignment is repeated at least this many frames after the last.
const REFRESH_FRAMES: u32 = 20;
/// A service flow update has 24 bits for the bytes a second.
const MAX_THROUGHPUT: u32 = (1 << 24) - 1;

/// A flow is squeezed if it has less than these parts of an even share: in slots, and in packets.
/// Blocks that are cut for another flow's packets leave some slots unused.
const FAIR_SHARES: [f64; 2] = [0.6, 0.45];

/// One block that a relay can be given.
#[derive(Clone)]
pub(super) struct BlockPlan {
    pub(super) format: BurstFormat,
    pub(super) slots: Slots,
    /// The frame of the period in which it has those slots.
    pub(super) phase: u8,
    /// The first slot of each place in that frame for an assigned retransmission of it.
    pub(super) spares: Vec<u16>,
    /// The bytes in a slot at the MCS of the flows that it is for.
    pub(super) class: usize,
    /// The number of those flows.
    flows: usize,
}

/// Some slots of one frame of the period, for those flows of a relay that have one MCS.
#[derive(Clone)]
struct Share {
    relay: StationId,
    flows: Vec<Flow>,
    /// The slots that a block of one packet takes.
    step: u16,
    /// Its flows, each counted as a part for each time that it crosses the zone.
    weight: f64,
    phase: u8,
    room: u16,
}

impl Share {
    /// The slots that each of its flows has, in all the frames of the period.
    fn served(&self, all: &[Self]) -> f64 {
        let own = all
            .iter()
            .filter(|it| (it.relay, it.flows[0].mobile) == (self.relay, self.flows[0].mobile));
        own.map(|share| f64::from(share.room)).sum::<f64>() / self.weight
    }
}

/// The slots of one relay's dedicated channels.
#[derive(Clone, Default)]
pub(crate) struct DchArea {
    /// By resource ID. The classes of flows take turns, so the first few blocks serve all.
    pub(super) blocks: Vec<BlockPlan>,
    /// The number of those classes.
    pub(super) classes: u8,
    /// The slots of its downlink channel, and the frames from one turn of that to its next.
    pub(super) downlink: Slots,
    pub(super) downlink_period: u8,
}

impl DchArea {
    /// The bytes that all its blocks carry in one turn.
    pub(crate) fn bytes(&self) -> usize {
        self.blocks.iter().map(|block| block.format.room()).sum()
    }

    /// The packets that a flow gets in one period, when all have some.
    pub(super) fn packets_of(&self, flow: &Flow) -> f64 {
        let own = self.blocks.iter().filter(|block| block.class == flow.profile.bytes_in(1));
        let bytes = flow.packet_bytes() - HARQ_CRC_BYTES;
        own.map(|block| (block.format.room() / bytes) as f64 / block.flows as f64).sum()
    }

    /// The same while no other flow has any. It may then use the blocks of slower flows too.
    pub(super) fn most_packets_of(&self, flow: &Flow) -> usize {
        let usable = self.blocks.iter().filter(|block| block.class <= flow.profile.bytes_in(1));
        usable.map(|block| block.format.room() / (flow.packet_bytes() - HARQ_CRC_BYTES)).sum()
    }

    /// The bytes that stand for one block in requests, which are those of the first.
    pub(super) fn unit_bytes(&self) -> usize {
        self.blocks.first().map_or(1, |block| block.format.room())
    }

    /// The blocks that carry a rate. Any rate at all takes one for each class.
    pub(super) fn blocks_for(&self, bytes_per_second: u32, period: u8) -> u64 {
        let bytes = u64::from(bytes_per_second) * u64::from(period);
        let blocks = bytes.div_ceil(u64::from(FRAMES_PER_SECOND) * self.unit_bytes() as u64);
        if blocks > 0 { blocks.max(self.classes.into()) } else { 0 }
    }
}

impl Network {
    /// The relays that have a dedicated channel to ask for.
    pub(crate) fn dedicated_relays(&self) -> impl Iterator<Item = StationId> {
        self.forwarding_relays().filter(|_| self.features.has_dedicated_channels)
    }

    /// Whether a reception in a zone is worth an event. A channel's idle turns would fill the log.
    pub(crate) fn logs(&self, reception: Reception, duty: &Duty) -> bool {
        let is_central_downlink = !self.has_per_hop_harq_on(duty.direction);
        let may_be_idle =
            self.features.has_dedicated_channels && !duty.cell.is_access() && !is_central_downlink;
        reception != Reception::Empty || !may_be_idle
    }

    /// The relays whose dedicated channels share a zone with the clients of a cell.
    fn sharing(&self, cell: &Cell, zone: fn(&Cell) -> Zone) -> Vec<StationId> {
        let shares = |own: &Cell| {
            zone(own) == zone(cell) && (own.server == cell.server || self.is_transparent())
        };
        self.dedicated_relays().filter(|&relay| shares(self.cell_of(relay))).collect()
    }

    /// The slots at the end of the zone of a cell's server that downlink channels take, if any do.
    pub(crate) fn dch_downlink_slots(&self, cell: &Cell) -> Option<u16> {
        let last = self.sharing(cell, Cell::server_zone).len().checked_sub(1)?;
        let end = cell.slots_of(cell.server_zone()).end;
        Some(downlink_place(cell, last).map_or(0, |it| end - it.first))
    }

    /// How many of the `spare` subchannels of a cell's uplink go to dedicated channels, if it has any.
    pub(crate) fn dch_subchannels(&self, cell: &Cell, spare: u8) -> Option<u8> {
        self.sharing(cell, |cell| cell.uplink).first()?;
        // An ASYNC RETX IE gives its room among the ordinary grants.
        let has_retries = self.harq.dch.retransmission == DchRetransmissionMode::Asynchronous;
        Some(if has_retries { spare.min((cell.subchannels.len() as u8 - 1) / 2) } else { spare })
    }

    /// The flows that pass a dedicated channel. A roaming one comes once for each relay that may
    /// serve it, since each keeps blocks for it.
    fn dch_flows(&self) -> impl Iterator<Item = &Flow> {
        let places = |flow: &Flow| match &self.sites[flow.mobile.0].roaming {
            Some(roaming) => roaming.servers.iter().filter(|&&it| it != self.base()).count(),
            None => 1,
        };
        let carried = self.harq_flows().filter(|flow| self.dch_carriers(flow).next().is_some());
        carried.flat_map(move |flow| std::iter::repeat_n(flow, places(flow)))
    }

    /// The most frames of a period that blocks use: one for each flow, times the hops of one path
    /// that may share a zone. One flow has nobody to take turns with.
    pub fn most_dch_phases(&self) -> u8 {
        let most = DchSettings::MAX_PERIOD as usize;
        let flows = self.dch_flows().take(most).count();
        if flows <= 1 || self.revision.shares_relay_queues() {
            return 1;
        }
        let relays = self.flows.iter().map(|flow| self.dch_carriers(flow).count());
        let crossings =
            if self.is_transparent() { relays.max().unwrap_or(0).div_ceil(2) } else { 1 };
        (flows * crossings).min(most) as u8
    }

    pub(super) fn dch_phases(&self) -> u8 {
        if self.harq.dch.period > 1 { self.most_dch_phases().min(self.harq.dch.period) } else { 1 }
    }

    /// The frames after which a block's slots are its own again. That is 1 unless blocks take turns.
    pub(super) fn dch_turn(&self) -> u32 {
        if self.dch_phases() > 1 { self.harq.dch.period.into() } else { 1 }
    }

    /// The places that a block takes. An assigned retransmission has one of its own.
    fn dch_places(&self) -> u16 {
        1 + u16::from(self.harq.dch.retransmission == DchRetransmissionMode::Assigned)
    }

    /// A block that holds so many packets of some of a relay's flows.
    fn block_format(&self, relay: StationId, flows: &[Flow], packets: usize) -> BurstFormat {
        // A request for a retransmission rides beside the packets of every relay above.
        let has_requests = self.harq.dch.is_asynchronous()
            && !self.is_distributed()
            && self.dedicated_relays().any(|id| self.sites[id.0].parents == [relay]);
        shared_format(flows, packets, usize::from(has_requests) * BandwidthRequest::BYTES)
    }

    /// Shares the slots that a zone keeps for dedicated channels, if each MCS of each relay can have
    /// a block. They are spread over the frames of the period, so that large blocks take turns with
    /// the others, and what is left goes to those with the least for each flow.
    fn share_slots(&self, cell: &Cell) -> Option<Vec<Share>> {
        let (relays, total) = (self.sharing(cell, |it| it.uplink), cell.reserved_uplink().count);
        let mut wanted = Vec::new();
        for &relay in &relays {
            wanted.extend(self.coding_classes(relay).into_iter().map(|flows| {
                let step = self.block_format(relay, &flows, 1).slots * self.dch_places();
                let crossings =
                    |flow| relays.iter().filter(|&&id| self.sends(id, flow)).count() as f64;
                let weight = flows.iter().map(|flow| 1.0 / crossings(flow)).sum();
                Share { relay, flows, step, weight, phase: 0, room: total / relays.len() as u16 }
            }));
        }
        if self.revision.shares_relay_queues() {
            return Some(wanted);
        }
        let (phases, mut shares) = (0..self.dch_phases(), Vec::<Share>::new());
        let slots =
            phases.len() as f64 * f64::from(total) / wanted.iter().map(|it| it.weight).sum::<f64>();
        let even = |share: &Share| (share.weight * slots) as usize;
        let sum = |shares: &[Share], phase: u8, slots: &dyn Fn(&Share) -> usize| -> usize {
            shares.iter().filter(|share| share.phase == phase).map(slots).sum()
        };
        let fits = |shares: &[Share], phase, step: u16| {
            sum(shares, phase, &|it| it.room.into()) + usize::from(step) <= total.into()
        };
        wanted.sort_by_key(|share| Reverse(share.step));
        for share in wanted {
            let open = phases.clone().filter(|&phase| fits(&shares, phase, share.step));
            let phase =
                open.min_by_key(|&at| sum(&shares, at, &|it| even(it).max(it.step.into())))?;
            shares.push(Share { phase, room: share.step, ..share });
        }
        for phase in phases {
            let is_empty = shares.iter().all(|share| share.phase != phase);
            if let Some(at) = least_served(&shares, |_| is_empty) {
                shares.push(Share { phase, room: 0, ..shares[at].clone() });
            }
            while let Some(at) =
                least_served(&shares, |it| it.phase == phase && fits(&shares, phase, it.step))
            {
                shares[at].room += shares[at].step;
            }
        }
        Some(shares)
    }

    /// The relays whose dedicated channels carry a flow.
    pub(super) fn dch_carriers(&self, flow: &Flow) -> impl Iterator<Item = StationId> {
        let is_carried =
            self.features.has_dedicated_channels && flow.direction == Direction::Uplink;
        self.stations(Role::Relay)
            .filter(move |&id| is_carried && id != flow.mobile && self.sends(id, flow))
    }

    /// Whether the blocks of other flows leave a flow far under an even share of some zone.
    pub fn is_squeezed(&self, flow: &Flow) -> bool {
        let flows = self.dch_flows().count();
        let even = f64::from(self.dch_phases()) / flows as f64;
        self.dch_carriers(flow).any(|relay| {
            let cell = self.cell_of(relay);
            let (shares, total) =
                (self.share_slots(cell).unwrap_or_default(), cell.reserved_uplink().count);
            let is_its = |it: &&Share| {
                it.relay == relay && it.flows.iter().any(|it| it.mobile == flow.mobile)
            };
            let own = shares.iter().find(is_its).filter(|_| flows > 1);
            own.is_some_and(|share| {
                let part = share.served(&shares) / (even * f64::from(total - total % share.step));
                let crossings =
                    self.dch_carriers(flow).filter(|&id| self.cell_of(id).uplink == cell.uplink);
                let alone = total / self.dch_places() / flow.usual_format().slots;
                let alone = f64::from(alone.min(MAX_BLOCKS.into())) / crossings.count() as f64;
                part < FAIR_SHARES[0]
                    || self.dch_area(relay).packets_of(flow) < FAIR_SHARES[1] * even * alone
            })
        })
    }

    /// Cuts a relay's shares of its zone into blocks.
    pub(crate) fn dch_area(&self, relay: StationId) -> DchArea {
        let cell = self.cell_of(relay);
        let place = self.sharing(cell, Cell::server_zone).partition_point(|&other| other < relay);
        let (Some(shares), Some(downlink)) = (self.share_slots(cell), downlink_place(cell, place))
        else {
            return DchArea::default();
        };
        let own: Vec<_> = (0..shares.len())
            .filter(|&at| shares[at].relay == relay)
            .take(MAX_BLOCKS.into())
            .collect();
        let mut blocks = Vec::new();
        for (turn, &at) in own.iter().enumerate() {
            let before = shares[..at].iter().filter(|other| other.phase == shares[at].phase);
            let first = cell.reserved_uplink().first + before.map(|other| other.room).sum::<u16>();
            let most = (usize::from(MAX_BLOCKS) - turn).div_ceil(own.len());
            blocks.extend((0..).zip(self.cut_blocks(&shares[at], first, most as u16)));
        }
        blocks.sort_by_key(|&(round, _)| round);
        let blocks: Vec<_> = blocks.into_iter().map(|(_, block)| block).collect();
        let (classes, downlink_period) =
            (self.coding_classes(relay).len() as u8, self.downlink_period(&blocks));
        DchArea { blocks, classes, downlink, downlink_period }
    }

    /// The longest period, up to that of the settings, with which a downlink channel is there in
    /// every frame that may owe these blocks a NAK. An asynchronous retry can fail in any frame.
    fn downlink_period(&self, blocks: &[BlockPlan]) -> u8 {
        let dch = self.harq.dch;
        let meets_all = |&period: &u8| {
            let is_in_step = |block: &BlockPlan| block.phase % period == blocks[0].phase % period;
            dch.period.is_multiple_of(period) && blocks.iter().all(is_in_step)
        };
        (1..=dch.downlink_period).rfind(meets_all).filter(|_| !dch.is_asynchronous()).unwrap_or(1)
    }

    /// Whether any relay's downlink channel leaves frames out.
    pub fn has_periodic_downlink(&self) -> bool {
        self.dedicated_relays().any(|relay| self.dch_area(relay).downlink_period > 1)
    }

    /// The blocks that carry the most packets in a share that starts at slot `first`.
    fn cut_blocks(&self, share: &Share, first: u16, most: u16) -> Vec<BlockPlan> {
        let (Share { relay, flows, phase, room, .. }, places) = (share, self.dch_places());
        let largest = flows.iter().map(Flow::packet_bytes).max().unwrap_or(0) - HARQ_CRC_BYTES;
        let sizes = 1..=flows.len().min(SHARING_PACKETS) * usize::from(self.dch_phases());
        let formats = sizes.map(|packets| self.block_format(*relay, flows, packets));
        let count = |format: &BurstFormat| most.min(room / format.slots / places);
        let carried = |format: &BurstFormat| match self.revision.shares_relay_queues() {
            true => count(format).min(1).into(),
            false => usize::from(count(format)) * (format.room() / largest),
        };
        let Some(format) = formats.max_by_key(carried) else { return Vec::new() };
        let starts = || (0..room / format.slots).map(|place| first + place * format.slots);
        let block = |first| BlockPlan {
            format,
            slots: Slots { first, count: format.slots },
            phase: *phase,
            spares: starts().skip(count(&format).into()).collect(),
            class: flows[0].profile.bytes_in(1),
            flows: flows.len(),
        };
        starts().take(count(&format).into()).map(block).collect()
    }

    /// From a failed burst of a relay's dedicated channel to its asynchronous retransmission. A
    /// request to the MR-BS waits for a turn on each hop, and the grant has to come down again.
    pub(super) fn retry_frames(&self, relay: StationId) -> u32 {
        let delays = &self.delays;
        let above = if self.is_distributed() { 0 } else { self.depth(relay) - 1 };
        let climb = above * (delays.forward + u32::from(self.harq.dch.period) - 1);
        let descent = if self.is_transparent() { 0 } else { above * delays.forward };
        climb + delays.uplink_ack + descent + delays.uplink_advance
    }

    /// The fewest ACIDs that cover the delays of the dedicated channels, if there are such.
    pub fn least_dedicated_acids(&self) -> Option<u32> {
        let (dch, answered) =
            (self.harq.dch, self.delays.uplink_ack + self.delays.uplink_advance - 1);
        let retries = if dch.is_asynchronous() { self.harq.max_transmissions - 1 } else { 0 };
        let busy =
            self.dedicated_relays().map(|relay| answered.max(retries * self.retry_frames(relay)));
        busy.map(|frames| frames / u32::from(dch.period) + 1).max()
    }

    /// The frames from one repeated assignment to the next.
    pub(super) fn refresh_frames(&self) -> u32 {
        REFRESH_FRAMES.next_multiple_of(self.harq.dch.cycle())
    }

    /// The PDU bytes a second that a flow needs. One without a rate starts with a packet a period.
    pub(super) fn throughput(&self, flow: &Flow) -> u32 {
        let (bytes, period) = (flow.packet_bytes(), u32::from(self.harq.dch.period));
        let at_rate = |rate: u32| rate.div_ceil((bytes - PACKET_OVERHEAD) as u32);
        let packets = flow.rate.map_or(FRAMES_PER_SECOND / period, at_rate);
        packets.saturating_mul((bytes - HARQ_CRC_BYTES) as u32).min(MAX_THROUGHPUT)
    }
}

/// The index of the share with the fewest slots for each flow, of those that are `wanted`.
fn least_served(shares: &[Share], wanted: impl Fn(&Share) -> bool) -> Option<usize> {
    let open = (0..shares.len()).filter(|&at| wanted(&shares[at]));
    open.min_by_key(|&at| (100.0 * shares[at].served(shares)) as u64)
}

/// The n-th downlink channel from the end of the server's zone. In a transparent zone each has its
/// symbols, and so their pilots, to itself.
fn downlink_place(cell: &Cell, index: usize) -> Option<Slots> {
    let (zone, height) = (cell.slots_of(cell.server_zone()), cell.downlink_height());
    let is_alone = cell.server_zone() != cell.map_zone();
    let in_column = if is_alone { 1 } else { height / DOWNLINK_SLOTS };
    let (column, place) = ((index as u16).checked_div(in_column)?, index as u16 % in_column);
    let back = column * height + if is_alone { height } else { (place + 1) * DOWNLINK_SLOTS };
    let first = zone.end.checked_sub(back).filter(|&first| first >= zone.start)?;
    Some(Slots { first, count: DOWNLINK_SLOTS })
}

/// The coding of a downlink channel.
pub(super) fn downlink_profile(code: Code, repetition: u8) -> Profile {
    Profile::new(code, Mcs::Qpsk12, repetition).expect("QPSK may be repeated")
}
