//! Downlink bursts, with the receiver's clock already right.

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_phy::{DownlinkReceiver, NoFaults};
use hoplab_wire::{
    Boosting, Burst, BurstOutcome, BurstResult, Cell, DownlinkPlan, Fft, FrameNumber, Slots,
    ZoneKind,
};
use num_complex::Complex32;

use crate::air::{CID, Chance, Signal, TIERS, cell, downlink_zone, easy_profiles, master, profile};

pub(crate) fn receive(
    receiver: &mut DownlinkReceiver,
    cell: &Cell,
    frame: FrameNumber,
    signal: &Signal,
    keep_frames: u32,
) -> Vec<BurstResult> {
    let plan = DownlinkPlan { cids: vec![CID], keep_frames, ..DownlinkPlan::default() };
    let (_, report) =
        receiver.receive(signal.samples(), &master(cell), frame, &plan, &mut NoFaults);
    assert_eq!(report.map.expect("the MAP decodes").frame, frame);
    report.bursts
}

pub(crate) fn send(cell: &Cell, frame: FrameNumber, bursts: &[Burst]) -> Signal {
    Signal::downlink(cell, frame, &downlink_zone(cell, frame, bursts.to_vec()))
}

#[test]
fn every_profile_crosses_every_zone_at_both_sizes() {
    let mut chance = Chance::new(1);
    for (fft, tier) in Fft::ALL.into_iter().flat_map(|fft| TIERS.map(|tier| (fft, tier))) {
        for (index, (profile, snr_db)) in (0..).zip(easy_profiles()) {
            let mut cell = cell(fft, tier, 7 * index);
            cell.map_profile = Profile::new(profile.code(), Mcs::Qpsk12, 2).unwrap();
            let frame = FrameNumber(index.into());
            let burst = chance.burst(profile, Slots { first: 33, count: 23 }, 0);
            let signal = send(&cell, frame, std::slice::from_ref(&burst))
                .with_echoes(&[(17, Complex32::new(0.1, 0.2))]);
            let signal = chance.noisy(signal, snr_db);
            let results = receive(&mut DownlinkReceiver::new(&cell), &cell, frame, &signal, 0);
            let decoded = results[0].outcome == BurstOutcome::Decoded(burst.data);
            assert!(decoded, "{fft:?} {tier:?} {profile:?}");
        }
    }
}

#[test]
fn slots_that_were_allocated_and_not_used_read_as_empty() {
    let mut chance = Chance::new(2);
    let cell = cell(Fft::N1024, ZoneKind::Access, 40);
    let mut receiver = DownlinkReceiver::new(&cell);
    for frame in (0..40).map(FrameNumber) {
        let bursts = [(30, 0), (40, 1)].map(|(first, acid)| {
            chance.burst(profile(Code::Ctc, Mcs::Qam64_56), Slots { first, count: 10 }, acid)
        });
        let mut zone = downlink_zone(&cell, frame, bursts.to_vec());
        zone.bursts.pop();
        let signal = chance.noisy(Signal::downlink(&cell, frame, &zone), 3.0);
        let results = receive(&mut receiver, &cell, frame, &signal, 0);
        assert!((2.0..4.0).contains(&results[1].snr_db.unwrap()), "{results:?}");
        let outcomes: Vec<_> = results.into_iter().map(|result| result.outcome).collect();
        assert_eq!(outcomes, [BurstOutcome::Failed, BurstOutcome::Empty]);
    }
}

/// QPSK 3/4 needs about 5 dB.
#[test]
fn a_boosted_burst_decodes_where_its_neighbour_does_not() {
    let (mut chance, cell) = (Chance::new(3), cell(Fft::N1024, ZoneKind::Access, 40));
    for frame in (0..10).map(FrameNumber) {
        let bursts = [(30, 0), (50, 1)].map(|(first, acid)| {
            chance.burst(profile(Code::Ctc, Mcs::Qpsk34), Slots { first, count: 20 }, acid)
        });
        let mut zone = downlink_zone(&cell, frame, bursts.to_vec());
        zone.boosted.push((bursts[0].allocation.slots, Boosting::from_db(6).unwrap()));
        let signal = chance.noisy(Signal::downlink(&cell, frame, &zone), 2.0);
        let results = receive(&mut DownlinkReceiver::new(&cell), &cell, frame, &signal, 0);
        let outcomes: Vec<_> = results.into_iter().map(|result| result.outcome).collect();
        assert_eq!(outcomes, [BurstOutcome::Decoded(bursts[0].data.clone()), BurstOutcome::Failed]);
    }
}

/// 16-QAM 1/2 needs about 7 dB, so at 5 dB one copy is hopeless and two are enough.
#[test]
fn two_hopeless_copies_decode_together_if_the_first_is_kept() {
    let mut chance = Chance::new(3);
    let cell = cell(Fft::N1024, ZoneKind::Access, 0);
    for keep_frames in [0, 3, 4] {
        let burst = |acid| {
            let slots = Slots { first: 60 + 10 * u16::from(acid), count: 10 };
            chance.burst(profile(Code::Ctc, Mcs::Qam16_12), slots, acid)
        };
        let bursts: Vec<_> = (0..12).map(burst).collect();
        let mut receiver = DownlinkReceiver::new(&cell);
        let [first, second] = [0, 4].map(FrameNumber).map(|frame| {
            let signal = chance.noisy(send(&cell, frame, &bursts), 5.0);
            receive(&mut receiver, &cell, frame, &signal, keep_frames)
        });
        assert_eq!((first.len(), second.len()), (12, 12));
        for ((first, second), sent) in first.into_iter().zip(second).zip(bursts) {
            assert_eq!(first.outcome, BurstOutcome::Failed);
            let expected = match keep_frames {
                4 => (BurstOutcome::Decoded(sent.data), 2),
                _ => (BurstOutcome::Failed, 1),
            };
            assert_eq!((second.outcome, second.copies), expected, "kept for {keep_frames}");
        }
    }
}

#[test]
fn a_kept_copy_of_another_packet_does_not_spoil_a_good_one() {
    let mut chance = Chance::new(4);
    let cell = cell(Fft::N512, ZoneKind::Access, 0);
    let mut receiver = DownlinkReceiver::new(&cell);
    for (frame, snr_db, decodes) in [(FrameNumber(0), 5.0, false), (FrameNumber(1), 9.0, true)] {
        let sent =
            chance.burst(profile(Code::Ctc, Mcs::Qam16_12), Slots { first: 30, count: 5 }, 0);
        let signal = chance.noisy(send(&cell, frame, std::slice::from_ref(&sent)), snr_db);
        let results = receive(&mut receiver, &cell, frame, &signal, 8);
        assert_eq!(results[0].outcome == BurstOutcome::Decoded(sent.data), decodes);
    }
}
