//! The slots that keep their place from frame to frame, and the bursts of relays.
//!
//! The top of an uplink zone is set aside for them, so that management never meets them.

use hoplab_wire::{
    BandwidthRequest, Cell, Codebook, Direction, HARQ_CRC_BYTES, PersistentReserve, Slots,
    StationId,
};

use super::flow::BurstFormat;
use crate::{DchRetransmissionMode, Flow, Listening, Network, Timing};

/// Subchannels that stay free for ranging, and beside those for feedback where there is any.
const RANGING_SUBCHANNELS: u8 = 6;
const FEEDBACK_SUBCHANNELS: u8 = 2;
/// A resource ID has three bits.
pub(crate) const MAX_BLOCKS: u8 = 8;
/// The most packets that share a block. More would make each retransmission dear.
const SHARING_PACKETS: usize = 4;
/// A downlink channel holds two control headers four times over, or once with an RNG-RSP.
const DOWNLINK_SLOTS: u16 = 8;

/// Where a relay's dedicated channels lie.
#[derive(Clone, Copy)]
pub(crate) struct DchArea {
    pub(crate) format: BurstFormat,
    first: u16,
    /// The most blocks, and the places after them that are for assigned retransmissions.
    pub(crate) blocks: u8,
    pub(crate) spares: u8,
    pub(crate) downlink: Slots,
}

impl DchArea {
    pub(crate) fn slots(self, place: u8) -> Slots {
        Slots { first: self.first + u16::from(place) * self.format.slots, count: self.format.slots }
    }
}

/// Where a mobile in soft handover sends, in its anchor's uplink.
#[derive(Clone)]
pub(crate) struct SoftHandoverGrant {
    pub(crate) format: BurstFormat,
    /// Its control channel: the half slot and the codebook of each word, the low bits first.
    pub(crate) words: Vec<(u8, Codebook)>,
    /// The places of its burst. A member grants the n-th, or the last.
    pub(crate) places: Vec<Slots>,
}

impl Network {
    fn uplink_flows_in(&self, cell: usize) -> impl Iterator<Item = &Flow> + Clone {
        self.flows.iter().filter(move |it| {
            it.direction == Direction::Uplink && self.parent_cell(it.mobile) == Some(cell)
        })
    }

    /// The relays whose dedicated channels share the uplink zone of a cell.
    fn sharing_uplink<'a>(&'a self, cell: &'a Cell) -> impl Iterator<Item = StationId> {
        self.dedicated_relays().filter(|&relay| {
            let own = self.cell_of(relay);
            own.uplink == cell.uplink && (own.server == cell.server || self.is_transparent())
        })
    }

    /// The same for the downlink zone in which its server sends.
    fn sharing_downlink<'a>(&'a self, cell: &'a Cell) -> impl Iterator<Item = StationId> {
        self.dedicated_relays().filter(|&relay| {
            let own = self.cell_of(relay);
            own.server_zone() == cell.server_zone()
                && (own.server == cell.server || self.is_transparent())
        })
    }

    /// The cell in which a station is a client.
    pub(crate) fn cell_of(&self, client: StationId) -> &Cell {
        &self.cells[self.parent_cell(client).expect("a client has a parent")]
    }

    pub(crate) fn reserve_standing_slots(&mut self) {
        let mut shared = PersistentReserve::default();
        for index in 0..self.cells.len() {
            let cell = &self.cells[index];
            let mut reserve =
                if self.is_transparent() { shared } else { PersistentReserve::default() };
            let own = &mut reserve.subchannels[cell.uplink.kind as usize];
            *own = self.standing_subchannels(index).max(*own);
            if let Some(last) = self.sharing_downlink(cell).count().checked_sub(1)
                && cell.server_zone() == cell.map_zone()
            {
                let end = cell.slots_of(cell.map_zone()).end;
                reserve.downlink_slots = downlink_place(cell, last).map_or(0, |it| end - it.first);
            }
            (self.cells[index].reserve, shared) = (reserve, reserve);
        }
        if self.is_transparent() {
            self.cells.iter_mut().for_each(|cell| cell.reserve = shared);
        }
    }

    fn standing_subchannels(&self, index: usize) -> u8 {
        let cell = &self.cells[index];
        let has_feedback = self.flows.iter().any(|flow| {
            let is_reported = !self.is_distributed() || flow.direction == Direction::Downlink;
            is_reported && self.route(flow.mobile).contains(&index)
        });
        let all = cell.subchannels.len() as u8;
        let spare =
            all.saturating_sub(RANGING_SUBCHANNELS + u8::from(has_feedback) * FEEDBACK_SUBCHANNELS);
        if self.sharing_uplink(cell).next().is_some() {
            let has_retries = self.harq.dch.retransmission == DchRetransmissionMode::Asynchronous;
            return if has_retries { spare.min((all - 1) / 2) } else { spare };
        }
        let flows = self.uplink_flows_in(index);
        let timed = flows.clone().filter(|flow| self.timing(flow).is_some()).count();
        (usize::from(spare) * timed / flows.count().max(1)) as u8
    }

    /// A relay's uplink burst for so many of its largest packets, in its most robust flow's coding.
    pub(crate) fn relay_format(
        &self,
        relay: StationId,
        packets: usize,
        extra_bytes: usize,
    ) -> BurstFormat {
        let flows = || self.flows_through(relay).map(|(_, flow)| *flow);
        let largest = flows().map(|flow| flow.packet_bytes() - HARQ_CRC_BYTES).max().unwrap_or(0);
        let flow = flows()
            .min_by_key(|flow| flow.profile.bytes_in(1))
            .expect("only a relay with flows sends");
        let bytes = packets * largest + extra_bytes + HARQ_CRC_BYTES;
        let bytes =
            Flow { slots: flow.combining.slots_for(flow.profile, bytes), ..flow }.packet_bytes();
        flow.format(flow.profile, bytes.max(largest + HARQ_CRC_BYTES))
    }

    pub(crate) fn area(&self, relay: StationId) -> DchArea {
        let (cell, retransmission) = (self.cell_of(relay), self.harq.dch.retransmission);
        let (reserved, sharing) =
            (cell.reserved_uplink(), self.sharing_uplink(cell).collect::<Vec<_>>());
        let share = reserved.count / sharing.len() as u16;
        let first = reserved.first + share * sharing.partition_point(|&other| other < relay) as u16;
        let downlink =
            downlink_place(cell, self.sharing_downlink(cell).take_while(|&it| it != relay).count());
        // A request for a retransmission rides beside the packets of every relay above.
        let has_requests = retransmission != DchRetransmissionMode::Synchronous
            && !self.is_distributed()
            && self.dedicated_relays().any(|it| self.sites[it.0].parent() == Some(relay));
        let area = |packets| {
            let format = self.relay_format(
                relay,
                packets,
                usize::from(has_requests) * BandwidthRequest::BYTES,
            );
            let places = if downlink.is_some() { share / format.slots } else { 0 };
            let spares = if retransmission == DchRetransmissionMode::Assigned {
                places.div_ceil(2)
            } else {
                0
            };
            let [blocks, spares] =
                [places - spares, spares].map(|it| it.min(MAX_BLOCKS.into()) as u8);
            DchArea {
                format,
                first,
                blocks,
                spares,
                downlink: downlink.unwrap_or(Slots { first: 0, count: 0 }),
            }
        };
        let packets = self.flows_through(relay).count().min(SHARING_PACKETS);
        (2..=packets).rev().map(area).find(|it| it.blocks > 0).unwrap_or_else(|| area(1))
    }

    /// The standing subchannels of a cell that each of its mobiles in soft handover has.
    fn berth_slots(&self, cell: usize) -> u16 {
        let (timed, cell) =
            (self.uplink_flows_in(cell).filter(|it| self.timing(it).is_some()), &self.cells[cell]);
        u16::from(cell.reserve.subchannels[0]) / timed.count().max(1) as u16 * cell.uplink.columns()
    }

    /// The slots of a cell that its server grants to timed flows.
    pub(crate) fn timed_slots(&self, cell: usize) -> Slots {
        let berths = self.uplink_flows_in(cell).filter(|it| self.has_active_set(it.mobile)).count();
        let (reserved, taken) =
            (self.cells[cell].reserved_uplink(), berths as u16 * self.berth_slots(cell));
        Slots { first: reserved.first + taken, count: reserved.count - taken }
    }

    pub(crate) fn berth(&self, flow: &Flow, timing: Timing) -> SoftHandoverGrant {
        let index = self.parent_cell(flow.mobile).expect("a mobile has a parent");
        let (cell, size) = (&self.cells[index], self.berth_slots(index));
        let before = self.uplink_flows_in(index).take_while(|it| it.mobile != flow.mobile);
        let start = cell.reserved_uplink().first
            + size * before.filter(|it| self.has_active_set(it.mobile)).count() as u16;
        let codebooks: &[Codebook] =
            match self.sequence_bits() + self.state_format(flow, timing).bits() {
                ..=3 => &[Codebook::ThreeBit],
                4..=6 => &[Codebook::SixBit],
                _ => &[Codebook::SixBit, Codebook::ThreeBit],
            };
        // Words lie in the first three symbols, so each starts a subchannel.
        let (columns, format) =
            (cell.uplink.columns(), flow.format(flow.profile, flow.packet_bytes()));
        let words =
            (start / columns..).zip(codebooks).map(|(subchannel, &it)| (2 * subchannel as u8, it));
        let first = start + (codebooks.len() as u16 - 1) * columns + 1;
        let wanted = if self.harq.listening == Listening::Always {
            1
        } else {
            self.sites[flow.mobile.0].parents.len()
        };
        let places = (0..wanted as u16)
            .map(|place| Slots { first: first + place * format.slots, count: format.slots });
        SoftHandoverGrant {
            format,
            words: words.collect(),
            places: places.filter(|it| it.end() <= start + size).collect(),
        }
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
