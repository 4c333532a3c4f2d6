//! Where the relays' dedicated channels lie, and what follows from that for their timing.

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_wire::{BandwidthRequest, Cell, Direction, HARQ_CRC_BYTES, Slots, StationId, Zone};

use crate::config::{BurstFormat, FRAMES_PER_SECOND, shared_format};
use crate::{
    DchRetransmissionMode, DchSettings, Flow, FlowId, Network, PACKET_OVERHEAD, Reception,
};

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

/// One block that a relay can be given.
#[derive(Clone, Copy)]
pub(super) struct BlockPlan {
    pub(super) format: BurstFormat,
    pub(super) slots: Slots,
    /// The bytes in a slot at the MCS of the flows that it is for.
    pub(super) class: usize,
    /// The packets that it holds for each of them.
    share: f64,
}

/// A relay, and those of its flows that share blocks. The slowest is first.
type Class = (StationId, Vec<Flow>);

impl DchSettings {
    /// The places that a block takes. An assigned retransmission has one of its own.
    fn places(self) -> u16 {
        1 + u16::from(self.retransmission == DchRetransmissionMode::Assigned)
    }
}

/// The slots of one relay's dedicated channels.
#[derive(Clone, Default)]
pub(crate) struct DchArea {
    /// By resource ID. The classes of flows take turns, so the first few blocks serve all.
    pub(super) blocks: Vec<BlockPlan>,
    /// The number of those classes.
    pub(super) classes: u8,
    /// The first slot of each place for an assigned retransmission.
    pub(super) spares: Vec<u16>,
    pub(super) downlink: Slots,
}

impl DchArea {
    /// The bytes that all its blocks carry in one turn.
    pub(crate) fn bytes(&self) -> usize {
        self.blocks.iter().map(|block| block.format.room()).sum()
    }

    /// The class of the blocks that carry a flow.
    pub(super) fn class_of(&self, flow: &Flow) -> Option<usize> {
        let classes = self.blocks.iter().map(|block| block.class);
        classes.filter(|&class| class <= flow.profile.bytes_in(1)).max()
    }

    fn blocks_of(&self, flow: &Flow) -> impl Iterator<Item = &BlockPlan> {
        self.blocks.iter().filter(|block| Some(block.class) == self.class_of(flow))
    }

    /// The packets that a flow gets in one turn, when all have some.
    pub(super) fn packets_of(&self, flow: &Flow) -> f64 {
        self.blocks_of(flow).map(|block| block.share).sum()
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

    /// Whether a reception in a cell is worth an event. A channel's idle turns would fill the log.
    pub(crate) fn logs(&self, reception: Reception, cell: &Cell) -> bool {
        reception != Reception::Empty || cell.is_access() || !self.features.has_dedicated_channels
    }

    /// The relays whose dedicated channels share a zone with the clients of a cell.
    fn sharing(&self, cell: &Cell, zone: fn(&Cell) -> Zone) -> Vec<StationId> {
        let shares = |own: &Cell| {
            zone(own) == zone(cell) && (own.server == cell.server || self.is_transparent())
        };
        self.dedicated_relays().filter(|&relay| shares(self.cell_of(relay))).collect()
    }

    /// The slots at the end of a cell's MAP zone that downlink channels take.
    pub(crate) fn dch_downlink_slots(&self, cell: &Cell) -> Option<u16> {
        let last = self.sharing(cell, Cell::server_zone).len().checked_sub(1)?;
        let end = cell.slots_of(cell.map_zone()).end;
        (cell.server_zone() == cell.map_zone())
            .then(|| downlink_place(cell, last).map_or(0, |it| end - it.first))
    }

    /// How many of the `spare` subchannels of a cell's uplink go to dedicated channels, if it has any.
    pub(crate) fn dch_subchannels(&self, cell: &Cell, spare: u8) -> Option<u8> {
        self.sharing(cell, |cell| cell.uplink).first()?;
        // An ASYNC RETX IE gives its room among the ordinary grants.
        let has_retries = self.harq.dch.retransmission == DchRetransmissionMode::Asynchronous;
        Some(if has_retries { spare.min((cell.subchannels.len() as u8 - 1) / 2) } else { spare })
    }

    /// A block that holds so many packets of a class of a relay's flows.
    fn block_format(&self, (relay, flows): &Class, packets: usize) -> BurstFormat {
        // A request for a retransmission rides beside the packets of every relay above.
        let has_requests = self.harq.dch.is_asynchronous()
            && !self.is_distributed()
            && self.dedicated_relays().any(|id| self.sites[id.0].parents == [*relay]);
        shared_format(flows, packets, usize::from(has_requests) * BandwidthRequest::BYTES)
    }

    /// Shares the slots that a zone keeps for dedicated channels. Each MCS of each relay has blocks
    /// of its own, so that a slow flow does not slow the others, and room by the number of its flows.
    /// Where one block for each does not fit, the flows of one MCS go at the next slower.
    fn share_slots(&self, cell: &Cell) -> Vec<(Class, u16)> {
        let (relays, total) = (self.sharing(cell, |it| it.uplink), cell.reserved_uplink().count);
        let own = |&id: &StationId| self.coding_classes(id).into_iter().map(move |it| (id, it));
        let mut classes: Vec<Class> = relays.iter().flat_map(own).collect();
        if self.revision.shares_relay_queues() {
            return classes.into_iter().map(|it| (it, total / relays.len() as u16)).collect();
        }
        let least = |class: &Class| self.block_format(class, 1).slots * self.harq.dch.places();
        let speed = |(_, flows): &Class| flows[0].profile.mcs().bytes_per_slot();
        while classes.iter().map(least).sum::<u16>() > total {
            let pairs = (1..classes.len()).filter(|&at| classes[at - 1].0 == classes[at].0);
            let gap = |&at: &usize| 100 * speed(&classes[at]) / speed(&classes[at - 1]);
            let Some(closest) = pairs.min_by_key(gap) else { return Vec::new() };
            let (_, faster) = classes.remove(closest);
            classes[closest - 1].1.extend(faster);
        }
        let steps: Vec<_> = classes.iter().map(least).collect();
        let mut rooms = steps.clone();
        loop {
            let free = total - rooms.iter().sum::<u16>();
            let served = |&at: &usize| 100 * usize::from(rooms[at]) / classes[at].1.len();
            let Some(next) = (0..rooms.len()).filter(|&at| steps[at] <= free).min_by_key(served)
            else {
                return classes.into_iter().zip(rooms).collect();
            };
            rooms[next] += steps[next];
        }
    }

    /// The relays whose dedicated channels carry a flow.
    fn dch_carriers(&self, flow: &Flow) -> impl Iterator<Item = StationId> {
        let is_uplink = flow.direction == Direction::Uplink;
        self.dedicated_relays().filter(move |&id| is_uplink && self.sends(id, flow))
    }

    /// The flows that a dedicated channel carries at a slower MCS than their own, for lack of room.
    pub fn slowed_flows(&self) -> Vec<FlowId> {
        let is_slowed = |flow: &Flow| {
            let mut classes =
                self.dch_carriers(flow).filter_map(|id| self.dch_area(id).class_of(flow));
            classes.any(|class| class < flow.profile.bytes_in(1))
        };
        (0..self.flows.len()).filter(|&at| is_slowed(&self.flows[at])).map(FlowId).collect()
    }

    /// Whether the blocks of other flows leave a flow under half of an even share of some zone.
    pub fn is_squeezed(&self, flow: &Flow) -> bool {
        self.dch_carriers(flow).any(|relay| {
            let (cell, slots) = (self.cell_of(relay), flow.usual_format().slots);
            let relays = self.sharing(cell, |cell| cell.uplink).into_iter();
            let flows = relays.flat_map(|id| self.flows_through(id)).count() as f64;
            let alone = (cell.reserved_uplink().count / self.harq.dch.places() / slots)
                .min(MAX_BLOCKS.into());
            2.0 * flows * self.dch_area(relay).packets_of(flow) < alone.into()
        })
    }

    /// The bytes that the blocks of a flow's class hold on its narrowest hop, if it takes any.
    pub fn dch_class_bytes(&self, flow: &Flow) -> Option<usize> {
        let bytes = |area: DchArea| area.blocks_of(flow).map(|block| block.format.room()).sum();
        self.dch_carriers(flow).map(|relay| bytes(self.dch_area(relay))).min()
    }

    /// Cuts a relay's share of its zone into blocks.
    pub(crate) fn dch_area(&self, relay: StationId) -> DchArea {
        let (cell, places) = (self.cell_of(relay), self.harq.dch.places());
        let place = self.sharing(cell, Cell::server_zone).partition_point(|&other| other < relay);
        let (shares, downlink) = (self.share_slots(cell), downlink_place(cell, place));
        let own = || shares.iter().filter(|((id, _), _)| *id == relay && downlink.is_some());
        let before = shares.iter().filter(|((id, _), _)| *id < relay).map(|(_, room)| room);
        let slots = Slots {
            first: cell.reserved_uplink().first + before.sum::<u16>(),
            count: own().map(|(_, room)| room).sum(),
        };
        let plan = |(class @ (_, flows), room): &(Class, u16)| {
            (1..=flows.len().min(SHARING_PACKETS)).rev().find_map(|packets| {
                let format = self.block_format(class, packets);
                let (class, share) = (
                    flows.iter().map(|flow| flow.profile.bytes_in(1)).min()?,
                    packets as f64 / flows.len() as f64,
                );
                let count = room / format.slots / places;
                (count > 0).then_some((BlockPlan { format, slots, class, share }, count))
            })
        };
        let plans: Vec<_> = own().filter_map(plan).collect();
        let turns = (0..MAX_BLOCKS.into())
            .flat_map(|turn| plans.iter().filter(move |(_, count)| turn < *count));
        let (mut blocks, mut next) = (Vec::new(), slots.first);
        for &(plan, _) in turns.take(MAX_BLOCKS.into()) {
            blocks
                .push(BlockPlan { slots: Slots { first: next, count: plan.format.slots }, ..plan });
            next += plan.format.slots;
        }
        let longest = blocks.iter().map(|block| block.slots.count).max().unwrap_or(1);
        let spares = (0..(slots.end() - next) / longest).map(|place| next + place * longest);
        DchArea {
            spares: spares.take(if places > 1 { MAX_BLOCKS.into() } else { 0 }).collect(),
            blocks,
            classes: plans.len() as u8,
            downlink: downlink.unwrap_or_default(),
        }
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
