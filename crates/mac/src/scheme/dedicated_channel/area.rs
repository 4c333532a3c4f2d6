//! Where the relays' dedicated channels lie, and what follows from that for their timing.

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_wire::{BandwidthRequest, Cell, HARQ_CRC_BYTES, Slots, StationId, Zone};

use crate::config::{BurstFormat, FRAMES_PER_SECOND, shared_format};
use crate::{DchRetransmissionMode, Flow, Network, PACKET_OVERHEAD, Reception};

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

    /// A relay's part of the slots that its zone keeps for dedicated channels. The relays of a zone
    /// share those by their flows, or evenly if one of them would then have no block.
    pub(crate) fn dch_area(&self, relay: StationId) -> DchArea {
        let (cell, fair) = (self.cell_of(relay), !self.revision.shares_relay_queues());
        let (reserved, sharing) = (cell.reserved_uplink(), self.sharing(cell, |cell| cell.uplink));
        let area = |relay: StationId, by_flows: bool| {
            let weight =
                |&id: &StationId| if by_flows { self.flows_through(id).count() } else { 1 };
            let share = |id: &StationId| {
                usize::from(reserved.count) * weight(id) / sharing.iter().map(weight).sum::<usize>()
            };
            let before: usize = sharing.iter().filter(|&&other| other < relay).map(share).sum();
            self.divide(
                relay,
                Slots { first: reserved.first + before as u16, count: share(&relay) as u16 },
            )
        };
        area(
            relay,
            fair && sharing.len() > 1
                && sharing.iter().all(|&id| !area(id, true).blocks.is_empty()),
        )
    }

    /// Cuts a relay's slots into blocks. Each MCS has its own, so that a slow flow does not slow the
    /// others. If they do not all fit, the fastest flows go at the next slower MCS.
    fn divide(&self, relay: StationId, slots: Slots) -> DchArea {
        let (cell, dch, mut classes) =
            (self.cell_of(relay), self.harq.dch, self.coding_classes(relay));
        let place = self.sharing(cell, Cell::server_zone).partition_point(|&other| other < relay);
        let downlink = downlink_place(cell, place);
        // A request for a retransmission rides beside the packets of every relay above.
        let has_requests = dch.is_asynchronous()
            && !self.is_distributed()
            && self.dedicated_relays().any(|id| self.sites[id.0].parents == [relay]);
        let (flows, is_assigned) =
            (classes.concat().len(), dch.retransmission == DchRetransmissionMode::Assigned);
        let plan = |class: &Vec<Flow>| {
            let room =
                downlink.map_or(0, |_| usize::from(slots.count) * class.len() / flows) as u16;
            (1..=class.len().min(SHARING_PACKETS)).rev().find_map(|packets| {
                let format = shared_format(
                    class,
                    packets,
                    usize::from(has_requests) * BandwidthRequest::BYTES,
                );
                let count = room / format.slots / (1 + u16::from(is_assigned));
                let plan = BlockPlan { format, slots, class: class[0].profile.bytes_in(1) };
                (count > 0).then_some((plan, count))
            })
        };
        let plans = loop {
            match classes.iter().map(plan).collect::<Option<Vec<_>>>() {
                None if classes.len() > 1 => {
                    let fastest = classes.pop().unwrap_or_default();
                    classes.last_mut().into_iter().for_each(|slower| slower.extend(&fastest));
                }
                plans => break plans.unwrap_or_default(),
            }
        };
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
            spares: spares.take(if is_assigned { MAX_BLOCKS.into() } else { 0 }).collect(),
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
