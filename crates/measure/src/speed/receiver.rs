//! A mobile's whole receiver, on downlink zones that are full.

use hoplab_fec::{Code, Increment, Mcs, Profile};
use hoplab_phy::{DownlinkReceiver, NoFaults, Samples, Tracker};
use hoplab_wire::{
    Acid, Allocation, Burst, BurstOutcome, Cid, DownlinkPlan, DownlinkZone, FrameNumber,
    HARQ_CRC_BYTES, HarqInfo, Schedule, Slots,
};
use num_complex::Complex32;

use super::Work;
use crate::curve::Chance;
use crate::curve::air::{self, Air};

const CID: Cid = Cid(1);
const FRAMES: usize = 8;
/// The slots of a pair of symbols. The FCH and the MAP have the first, and a burst each other.
const COLUMN: u16 = 30;
const CLEAN_DB: f64 = 35.0;

/// A few frames as a mobile heard them, 5 ppm off, and the receiver that reads them over and over.
struct FullZones {
    frames: Vec<Heard>,
    next: usize,
    /// As it was before the first frame.
    locked: Tracker,
    tracker: Tracker,
    receiver: DownlinkReceiver,
    plan: DownlinkPlan,
    zone_samples: u64,
}

struct Heard {
    frame: FrameNumber,
    start: i64,
    samples: Vec<Complex32>,
    sent: Vec<Burst>,
}

impl FullZones {
    /// Turbo-coded bursts in white noise. `None` if that is too strong to find the cell.
    fn new(mcs: Mcs, snr_db: f64) -> Option<Self> {
        let mut cell = air::cell(Code::Ctc);
        cell.map_profile = Profile::new(Code::Ctc, Mcs::Qpsk12, 1)?;
        let profile = Profile::new(Code::Ctc, mcs, 1)?;
        let (mut air, mut chance) = (Air::new(&cell), Chance::new(1, snr_db));
        let plan = DownlinkPlan { cids: vec![CID], ..DownlinkPlan::default() };
        let (mut frames, mut locked) = (Vec::new(), None);
        for frame in (0..2 * FRAMES as i64).map(FrameNumber) {
            let burst = |column: u16| {
                let harq =
                    HarqInfo { acid: Acid(column as u8), ai_sn: false, increment: Increment::None };
                let slots = Slots { first: column * COLUMN, count: COLUMN };
                let allocation = Allocation { cid: CID, slots, profile, harq: Some(harq) };
                Burst { allocation, data: chance.bytes(allocation.bytes() - HARQ_CRC_BYTES) }
            };
            let bursts: Vec<_> = (1..cell.downlink.columns()).map(burst).collect();
            let downlink = bursts.iter().map(|burst| burst.allocation).collect();
            let control = Schedule { downlink, ..Schedule::default() }.to_map(&cell, frame).emit();
            let zone = DownlinkZone { map_burst: control, bursts, ..DownlinkZone::default() };
            air.downlink(frame, &zone, &plan, &mut chance);
            // The first half lets the tracker settle.
            if frame.0 < FRAMES as i64 {
                locked = air.tracker.clone();
            } else {
                let (start, samples) = (air.heard_from, air.heard.clone());
                frames.push(Heard { frame, start, samples, sent: zone.bursts });
            }
        }
        Some(Self {
            frames,
            next: 0,
            tracker: locked.clone()?,
            locked: locked?,
            receiver: DownlinkReceiver::new(&cell),
            plan,
            zone_samples: (cell.downlink.air_symbols() * cell.fft.symbol()) as u64,
        })
    }

    /// Reads the next zone, and returns the share of its bursts that came out right.
    fn receive(&mut self) -> f64 {
        if self.next == FRAMES {
            (self.next, self.tracker) = (0, self.locked.clone());
        }
        let Heard { frame, start, samples, sent } = &self.frames[self.next];
        self.next += 1;
        let (samples, clock) = (Samples { start: *start, data: samples }, self.tracker.clock());
        let (measured, report) =
            self.receiver.receive(samples, &clock, *frame, &self.plan, &mut NoFaults);
        self.tracker.update(*frame, &measured);
        let right = report.bursts.iter().zip(sent).filter(
            |(result, sent)| matches!(&result.outcome, BurstOutcome::Decoded(data) if *data == sent.data),
        );
        right.count() as f64 / sent.len() as f64
    }
}

pub(super) fn clean(mcs: Mcs) -> Work {
    let mut zones = FullZones::new(mcs, CLEAN_DB).expect("a clean cell is found");
    Box::new(move || {
        for _ in 0..FRAMES {
            assert!(zones.receive() == 1.0, "clean bursts decode");
        }
        FRAMES as u64 * zones.zone_samples
    })
}
