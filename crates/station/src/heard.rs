//! Where in its samples a station found each burst.

use std::ops::Range;

use hoplab_phy::FrameClock;
use hoplab_wire::{
    Allocation, BurstOutcome, Direction, Duty, FrameNumber, FramePrefix, SYMBOL_TICKS, Slots,
    ZoneKind, ZoneReport,
};

/// A burst that a station received.
#[derive(Clone, Debug)]
pub struct HeardBurst {
    /// Its symbols, which it may share with others. On the uplink, that is its whole zone.
    pub samples: Range<u64>,
    /// The network's frame.
    pub frame: FrameNumber,
    /// Its direction.
    pub direction: Direction,
    /// Absent for a MAP.
    pub allocation: Option<Allocation>,
    /// Whether it decoded.
    pub is_decoded: bool,
}

/// Those of one zone, earliest first.
pub(crate) fn bursts(
    report: &ZoneReport,
    clock: &FrameClock,
    frame: FrameNumber,
    duty: &Duty,
) -> Vec<HeardBurst> {
    let (zone, direction, height) = (duty.zone(), duty.direction, duty.cell.downlink_height());
    let burst = |slots: Slots, allocation, is_decoded| {
        let preamble = u32::from(zone.kind == ZoneKind::Access);
        let tick = |column: u16| zone.start + (preamble + 2 * u32::from(column)) * SYMBOL_TICKS;
        let ticks = match direction {
            Direction::Downlink => [slots.first / height, slots.end().div_ceil(height)].map(tick),
            Direction::Uplink => [zone.start, zone.end()],
        };
        let [start, end] = ticks.map(|tick| clock.time(frame, tick).round() as u64);
        HeardBurst { samples: start..end, frame, direction, allocation, is_decoded }
    };
    let map = report.map.iter().map(|control| {
        burst(
            Slots { first: 0, count: FramePrefix::SLOTS + u16::from(control.prefix.slots) },
            None,
            true,
        )
    });
    let sent = report.bursts.iter().filter(|it| it.outcome != BurstOutcome::Empty).map(|it| {
        burst(
            it.allocation.slots,
            Some(it.allocation),
            matches!(it.outcome, BurstOutcome::Decoded(_)),
        )
    });
    let mut bursts: Vec<_> = map.chain(sent).collect();
    bursts.sort_by_key(|burst| burst.samples.start);
    bursts
}
