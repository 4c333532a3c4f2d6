//! Once it is running, the sample path allocates nothing. Only what was decoded is allocated.

use allocation_counter::measure;
use hoplab_channel::Noise;
use hoplab_fec::{Code, Decoder, Increment, Mcs, Observation, Profile, SoftBurst};
use hoplab_measure::WORKLOADS;
use hoplab_phy::{FrameClock, Modulator};
use hoplab_wire::{
    Acid, Allocation, Burst, Cell, Cid, DownlinkZone, Fft, FrameNumber, HarqInfo, Schedule, Slots,
    UplinkZone,
};
use num_complex::Complex32;

/// The allocations and their bytes, once `work` has warmed up.
fn warm(mut work: impl FnMut()) -> (u64, u64) {
    (0..3).for_each(|_| work());
    let counted = measure(work);
    (counted.count_total, counted.bytes_total)
}

#[test]
fn the_air_allocates_nothing_and_the_receiver_little_more_than_its_packets() {
    for workload in WORKLOADS.iter().filter(|it| it.unit == "samples") {
        let (mut work, mut samples) = ((workload.prepare)(), 0);
        let (_, bytes) = warm(|| samples = work());
        // One copy of the samples would be 8 bytes for each, and of the soft bits at least 2.
        let limit = if workload.name.starts_with("receiver") { samples } else { 0 };
        assert!(bytes <= limit, "{}: {bytes} bytes for {samples} samples", workload.name);
    }
}

#[test]
fn sending_combining_and_decoding_allocate_nothing() {
    for code in [Code::Cc, Code::Ctc] {
        let profile = Profile::new(code, Mcs::Qam16_12, 1).unwrap();
        let (cell, clock) =
            (Cell::standalone(Fft::N1024, profile), FrameClock::master(Fft::N1024, 0));
        let harq = Some(HarqInfo { acid: Acid(0), ai_sn: false, increment: Increment::None });
        let allocation =
            Allocation { cid: Cid(1), slots: Slots { first: 30, count: 60 }, profile, harq };
        let bursts = vec![Burst { allocation, data: vec![7; 700] }];
        let control = Schedule::default().to_map(&cell, FrameNumber(0)).emit();
        let down =
            DownlinkZone { map_burst: control, bursts: bursts.clone(), ..DownlinkZone::default() };
        let up = UplinkZone { bursts, ..UplinkZone::default() };
        let (mut modulator, mut samples) = (Modulator::new(&cell), Vec::new());
        let sending = warm(|| {
            modulator.downlink(&down, &clock, FrameNumber(0), &mut samples);
            modulator.uplink(&up, &clock, FrameNumber(0), &mut samples);
        });

        let mut noise = vec![Complex32::ZERO; 60 * 48];
        Noise::new(1).add(&mut noise, 1.0);
        let points: Vec<_> =
            noise.into_iter().map(|matched| Observation { matched, snr: 1.0 }).collect();
        let ([mut first, mut second], mut decoder, mut out) =
            (<[SoftBurst; 2]>::default(), Decoder::default(), [Vec::new()]);
        let decoding = warm(|| {
            [&mut first, &mut second].into_iter().for_each(|soft| soft.demap(profile, &points));
            first.combine(&second);
            decoder.decode(&[&first], &mut out);
        });
        assert_eq!([sending, decoding], [(0, 0); 2], "{code:?}");
    }
}
