//! HARQ bursts through the whole downlink: search, tracking, FCH, MAP and channel estimation.

use hoplab_fec::Profile;
use hoplab_wire::{
    Acid, Allocation, Burst, Cid, DownlinkPlan, DownlinkZone, FrameNumber, HARQ_CRC_BYTES, Harq,
    Outcome, Schedule, Slots,
};

use super::air::{self, Air};
use super::{Chance, batches};

/// The FCH and the largest MAP fit before this slot.
const FIRST_SLOT: u16 = 120;
/// What is then left of the zone.
pub(super) const MAX_SLOTS: u16 = 300;
/// One HARQ region's limit.
const MAX_BURSTS: u16 = 15;
const CID: Cid = Cid(1);

pub(super) fn errors(profile: Profile, slots: u16, blocks: u64, mut chance: Chance) -> u64 {
    let cell = air::cell(profile.code());
    let mut air = Air::new(&cell);
    let plan = DownlinkPlan { cids: vec![CID], keep_frames: 0, wants_symbols: false };
    let per_frame = (MAX_SLOTS / slots).min(MAX_BURSTS);
    let mut errors = 0;
    for (frame, count) in (0..).map(FrameNumber).zip(batches(blocks, per_frame.into())) {
        let burst = |index: u16| {
            let allocation = Allocation {
                cid: CID,
                slots: Slots { first: FIRST_SLOT + index * slots, count: slots },
                profile,
                harq: Some(Harq::chase(Acid(index as u8), frame.low_bits(1) == 1)),
            };
            Burst { allocation, data: chance.bytes(allocation.bytes() - HARQ_CRC_BYTES) }
        };
        let bursts: Vec<_> = (0..count as u16).map(burst).collect();
        let downlink = bursts.iter().map(|burst| burst.allocation).collect();
        let control = Schedule { downlink, ..Schedule::default() }.to_map(&cell, frame).emit();
        let zone = DownlinkZone { control, bursts, amplified: Vec::new() };
        let report = air.downlink(frame, &zone, &plan, &mut chance);
        let arrived = zone
            .bursts
            .into_iter()
            .zip(report.bursts)
            .map(|(sent, result)| usize::from(result.outcome == Outcome::Decoded(sent.data)));
        errors += (count - arrived.sum::<usize>()) as u64;
    }
    errors
}
