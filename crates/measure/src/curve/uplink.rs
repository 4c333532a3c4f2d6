//! HARQ bursts through the whole uplink, from a mobile that takes its clock from the downlink.

use hoplab_fec::{Coding, Mcs, Profile};
use hoplab_phy::{NoFaults, UplinkReceiver};
use hoplab_wire::{
    Acid, Allocation, Burst, BurstRequest, Cid, FrameNumber, HARQ_CRC_BYTES, HarqInfo, Slots,
    StationId, UplinkPlan, UplinkZone,
};

use super::air::{self, Air};
use super::bursts::settle;
use super::{Chance, batches};

/// One for each HARQ channel of a connection.
const MAX_BURSTS: u16 = 16;

/// The slots of the zone.
pub(super) fn max_slots() -> u16 {
    air::cell(hoplab_fec::Code::Ctc).uplink_slots()
}

/// Each packet is sent again in the next frame, until it arrives or has had its copies. The mobile
/// needs no MAP for that, so that a lost grant is not counted against the uplink.
pub(super) fn errors(
    coding: Coding,
    slots: u16,
    copies: u8,
    blocks: u64,
    mut chance: Chance,
) -> u64 {
    let Coding { profile, increment } = coding;
    let mut cell = air::cell(profile.code());
    cell.map_profile = Profile::new(profile.code(), Mcs::Qpsk12, 6).expect("QPSK may be repeated");
    let (mut air, mut receiver) = (Air::new(&cell), UplinkReceiver::new(&cell));
    let per_frame = (cell.uplink_slots() / slots).min(MAX_BURSTS);
    let (mut frame, mut errors) = (FrameNumber(0), 0);
    for (batch, count) in batches(blocks, per_frame.into()).enumerate() {
        let burst = |acid| {
            let harq = Some(HarqInfo { acid: Acid(acid), ai_sn: batch % 2 == 1, increment });
            let slots = Slots { first: u16::from(acid) * slots, count: slots };
            let allocation = Allocation { cid: Cid(1), slots, profile, harq };
            Burst { allocation, data: chance.bytes(allocation.bytes() - HARQ_CRC_BYTES) }
        };
        let bursts = (0..count as u8).map(burst).collect();
        let mut zone = UplinkZone { bursts, ..UplinkZone::default() };
        for copy in 0..copies {
            zone.bursts.iter_mut().for_each(|it| it.allocation = it.allocation.with_spid(copy));
            let request = |burst: &Burst| BurstRequest {
                allocation: burst.allocation,
                from: StationId(1),
                keep_frames: u32::from(copies) - 1,
                may_be_new: false,
                gate: None,
            };
            let bursts = zone.bursts.iter().map(request).collect();
            let plan = UplinkPlan { bursts, ..UplinkPlan::default() };
            if let Some(samples) = air.uplink(frame, &zone, &mut chance) {
                let clock = air::base_clock();
                let report = receiver.receive(samples, &clock, frame, &plan, &mut NoFaults);
                errors += settle(&mut zone.bursts, report);
            }
            frame = frame + 1;
        }
        errors += zone.bursts.len() as u64;
    }
    errors
}
