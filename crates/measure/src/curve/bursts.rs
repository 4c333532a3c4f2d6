//! HARQ bursts through the whole downlink: search, tracking, FCH, MAP and channel estimation.

use hoplab_fec::{Coding, Mcs, Profile};
use hoplab_wire::{
    Acid, Allocation, Burst, BurstOutcome, Cid, DownlinkPlan, DownlinkZone, FrameNumber,
    HARQ_CRC_BYTES, HarqInfo, Schedule, Slots, ZoneReport,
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

/// Each packet is sent again in the next frame, until it arrives or has had its copies.
pub(super) fn errors(
    coding: Coding,
    slots: u16,
    copies: u8,
    blocks: u64,
    mut chance: Chance,
) -> u64 {
    let Coding { profile, increment } = coding;
    let mut cell = air::cell(profile.code());
    if copies > 1 {
        // MAPs are not combined, and must outlast bursts that are.
        cell.map_profile =
            Profile::new(profile.code(), Mcs::Qpsk12, 6).expect("QPSK may be repeated");
    }
    let mut air = Air::new(&cell);
    let keep_frames = u32::from(copies) - 1;
    let plan = DownlinkPlan { cids: vec![CID], keep_frames, ..DownlinkPlan::default() };
    let per_frame = (MAX_SLOTS / slots).min(MAX_BURSTS);
    let (mut frame, mut errors) = (FrameNumber(0), 0);
    for (batch, count) in batches(blocks, per_frame.into()).enumerate() {
        let burst = |acid| {
            let harq = Some(HarqInfo { acid: Acid(acid), ai_sn: batch % 2 == 1, increment });
            let slots = Slots { first: FIRST_SLOT, count: slots };
            let allocation = Allocation { cid: CID, slots, profile, harq };
            Burst { allocation, data: chance.bytes(allocation.bytes() - HARQ_CRC_BYTES) }
        };
        let mut bursts: Vec<_> = (0..count as u8).map(burst).collect();
        for copy in 0..copies {
            for (Burst { allocation, .. }, index) in bursts.iter_mut().zip(0..) {
                *allocation = allocation.with_spid(copy);
                allocation.slots.first = FIRST_SLOT + index * slots;
            }
            let downlink = bursts.iter().map(|burst| burst.allocation).collect();
            let control = Schedule { downlink, ..Schedule::default() }.to_map(&cell, frame).emit();
            let zone = DownlinkZone { map_burst: control, bursts, ..DownlinkZone::default() };
            let report = air.downlink(frame, &zone, &plan, &mut chance);
            (frame, bursts) = (frame + 1, zone.bursts);
            errors += settle(&mut bursts, report);
        }
        errors += bursts.len() as u64;
    }
    errors
}

/// Takes out the bursts that decoded, and counts the wrong ones among them. Wrong bytes that pass
/// the CRC are acknowledged, and so never put right.
pub(super) fn settle(bursts: &mut Vec<Burst>, report: ZoneReport) -> u64 {
    let (mut results, mut wrong) = (report.bursts.into_iter(), 0);
    bursts.retain(|sent| match results.next().map(|result| result.outcome) {
        Some(BurstOutcome::Decoded(data)) => {
            wrong += u64::from(data != sent.data);
            false
        }
        _ => true,
    });
    wrong
}
