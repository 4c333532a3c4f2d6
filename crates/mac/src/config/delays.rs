//! The whole frames that pass between a cause and its effect, and the least that a lead allows.

use hoplab_wire::{Direction, Duty, FRAME_TICKS, MAX_ADVANCE_TICKS, Side, Zone};

/// How far outside a zone its receiver reads, and its sender may start, in ticks.
pub const ZONE_MARGIN_TICKS: u32 = 128;

/// Delays in frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Delays {
    /// From a burst or MAP reaching a relay to its leaving.
    pub forward: u32,
    /// From a downlink burst, or an answer from below, to the answer that follows from it.
    pub ack: u32,
    /// From an UL-MAP to the uplink that it describes. At most `ack`.
    pub uplink_advance: u32,
    /// From a server's uplink zone to the first of its MAPs, or the first wave, that it can affect.
    pub reaction: u32,
    /// From an uplink burst to the bitmap that answers it. At least `reaction`.
    pub uplink_ack: u32,
    /// From a NAK reaching the MR-BS to the retransmission. At least `reaction`.
    pub retransmission: u32,
    /// Whether every station reads the MR-BS's own MAPs, so that none spends time in a relay.
    pub is_transparent: bool,
}

impl Delays {
    /// The most that any of them may be.
    pub const MAX_FRAMES: u32 = 32;

    /// The least delays for stations with these duties, when what is sent must be known
    /// `lead_ticks` beforehand.
    pub fn least(stations: impl Iterator<Item = Vec<Duty>>, lead_ticks: u32) -> Self {
        let frames = |heard: Zone, sent: Zone| {
            let ready = heard.end() + ZONE_MARGIN_TICKS + lead_ticks + MAX_ADVANCE_TICKS;
            ready.saturating_sub(sent.start).div_ceil(FRAME_TICKS).max(1)
        };
        let (mut forward, mut ack, mut uplink_advance, mut reaction) = (1, 1, 1, 1);
        let mut is_transparent = false;
        for duties in stations {
            is_transparent |= duties[0].cell.transparent.is_some();
            let served =
                duties.iter().filter(|duty| duty.side == Side::Server).map(|duty| &duty.cell);
            let Some(parent) = duties.iter().find(|duty| duty.side == Side::Client) else {
                // The MR-BS plans a whole wave before the frame's first zone.
                let own = served.map(|cell| frames(cell.uplink, duties[0].zone()));
                reaction = own.fold(reaction, u32::max);
                continue;
            };
            let parent = &parent.cell;
            uplink_advance = uplink_advance.max(frames(parent.downlink, parent.uplink));
            for cell in served {
                let upward = frames(cell.uplink, parent.uplink);
                forward = forward.max(frames(parent.downlink, cell.server_zone())).max(upward);
                ack = ack.max(upward);
                // A relay that sends MAPs answers its own cell's uplink in them.
                if cell.transparent.is_none() {
                    reaction = reaction.max(frames(cell.uplink, cell.downlink));
                }
            }
        }
        Self {
            forward,
            ack: ack.max(uplink_advance),
            uplink_advance,
            reaction,
            uplink_ack: reaction,
            retransmission: reaction,
            is_transparent,
        }
    }

    /// From the wave of an uplink burst on one hop to its wave on the next. That is a forwarding
    /// delay later, in a cell whose waves are one earlier unless it is transparent.
    pub(crate) fn uplink_step(&self) -> u32 {
        if self.is_transparent { self.forward } else { 2 * self.forward }
    }

    /// From a wave to the first downlink burst that it can order from a station at this depth.
    pub(crate) fn notice(&self, depth: u32) -> u32 {
        self.forward * if self.is_transparent { depth.min(1) } else { depth }
    }

    /// From a downlink burst leaving a station to its answer coming back over `hops` hops.
    pub(crate) fn answered_after(&self, hops: u32) -> u32 {
        (hops - 1) * self.forward + hops * self.ack
    }

    /// From the wave that grants an uplink burst to its reaching the MR-BS.
    pub(crate) fn uplink_after(&self, hops: u32) -> u32 {
        (hops - 1) * self.uplink_step() + self.uplink_advance
    }

    /// The most frames in which a packet that goes well takes room in a relay.
    pub(crate) fn time_in_relay(&self, direction: Direction, hops: u32) -> u32 {
        let is_downlink = direction == Direction::Downlink;
        1 + if is_downlink { self.answered_after(hops) } else { self.forward + self.uplink_ack }
    }

    /// From an uplink burst failing to reach the MR-BS to the wave that knows a relay's report:
    /// the bitmap, the code, the allocation, and the report itself.
    pub(crate) fn reported_after(&self, hops: u32) -> u32 {
        self.uplink_ack + self.uplink_advance + 2 * self.reaction + self.uplink_after(hops)
    }

    /// From a NAK reaching the MR-BS to the retransmission by a holder at this depth. It grows
    /// to what the MAPs need to get there.
    pub(crate) fn retransmission_from(&self, depth: u32) -> u32 {
        self.retransmission.max(self.reaction + self.notice(depth))
    }
}
