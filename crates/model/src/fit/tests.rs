//! The model against the modems, on bursts that no row of the table is measured on.

use hoplab_fec::{EncoderPacket, Mcs, Profile};
use hoplab_wire::Allocation;
use hoplab_wire::Direction::{Downlink, Uplink};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::calibration::CALIBRATION;
use crate::curve::{bisect, ratio};
use crate::{Arrival, Signal};

fn grade(direction: Direction, code: Code, mcs: Mcs, repetition: u8) -> Grade {
    Grade { direction, profile: Profile::new(code, mcs, repetition).unwrap() }
}

#[track_caller]
fn assert_predicts(grade: Grade, bursts: &[Allocation], tolerance_db: f32) {
    let decoder = CALIBRATION.decoder(grade.direction, bursts[0].profile);
    let predicted = bisect([-12.0, 32.0], |snr_db| {
        let signal = Signal::Flat(ratio(snr_db));
        let arrival = |&allocation| Arrival {
            allocation,
            signal: signal.clone(),
            luck: 0.0,
            is_stale: false,
        };
        decoder.error_rate(&bursts.iter().map(arrival).collect::<Vec<_>>(), 0.0) < 0.5
    });
    let mut bench = Bench::new(grade.direction, grade.profile.code(), 3);
    let measured = median(300, |snr_db| bench.bursts(bursts, snr_db));
    assert!((predicted - measured).abs() < tolerance_db, "{predicted} dB, but {measured} measured");
}

#[test]
fn long_bursts_fail_as_their_blocks_do() {
    let down = grade(Downlink, Code::Ctc, Mcs::Qpsk12, 1);
    assert_predicts(down, &[down.burst(54)], 0.1);
    let up = grade(Uplink, Code::Cc, Mcs::Qam16_34, 1);
    assert_predicts(up, &[up.burst(15)], 0.2);
}

#[test]
fn a_burst_between_the_measured_lengths_fails_within_a_hundredth_of_a_db() {
    let up = grade(Uplink, Code::Ctc, Mcs::Qam16_34, 1);
    let burst = up.burst(3 * up.largest_block());
    let measured = {
        let mut bench = Bench::new(Uplink, Code::Ctc, 3);
        median(30_000, |snr_db| bench.bursts(&[burst], snr_db))
    };
    let [below, above] = [-0.01, 0.01].map(|offset_db| {
        let signal = Signal::Flat(ratio(measured + offset_db));
        let arrival = Arrival { allocation: burst, signal, luck: 0.0, is_stale: false };
        CALIBRATION.decoder(Uplink, up.profile).error_rate(&[arrival], 0.0)
    });
    assert!(below > 0.5 && above < 0.5, "{below} and {above}, around {measured} dB");
}

#[test]
fn copies_and_repeated_slots_gain_what_they_do_in_the_modem() {
    let up = grade(Uplink, Code::Ctc, Mcs::Qpsk12, 1);
    assert_predicts(up, &[up.burst(8); 2], 0.12);
    let repeated = grade(Uplink, Code::Ctc, Mcs::Qpsk12, 4);
    assert_predicts(repeated, &[repeated.burst(16)], 0.25);
    let down = grade(Downlink, Code::Ctc, Mcs::Qam64_34, 1);
    assert_predicts(down, &[down.burst(6); 4], 0.15);
}

#[test]
fn subpackets_of_other_sizes_combine_as_they_do_in_the_modem() {
    let packet = EncoderPacket::all().find(|it| it.bytes() == 240).unwrap();
    for (direction, mcs, spids) in [
        (Downlink, Mcs::Qam64_56, &[0, 1][..]),
        (Downlink, Mcs::Qam16_12, &[1, 2]),
        (Uplink, Mcs::Qpsk12, &[0, 1, 2]),
    ] {
        let grade = grade(direction, Code::Ctc, mcs, 1);
        let first = grade.packet(packet).unwrap();
        assert_predicts(
            grade,
            &spids.iter().map(|&it| first.with_spid(it)).collect::<Vec<_>>(),
            0.25,
        );
    }
}

#[test]
fn a_header_moves_the_error_rate_as_it_does_in_the_code() {
    const BATCHES: usize = 400;
    let grade = grade(Downlink, Code::Ctc, Mcs::Qam16_12, 1);
    let (decoder, burst) = (CALIBRATION.decoder(Downlink, grade.profile), grade.burst(5));
    let arrival = |snr_db| {
        [Arrival {
            allocation: burst,
            signal: Signal::Flat(ratio(snr_db)),
            luck: 0.0,
            is_stale: false,
        }]
    };
    let at_median = arrival(bisect([0.0, 20.0], |it| decoder.error_rate(&arrival(it), 0.0) < 0.5));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
    let mut predict = |header: &[u8; 16], count: usize| {
        let mut packet = [0; 58];
        let rate = |_| {
            random.fill_bytes(&mut packet);
            packet[..header.len()].copy_from_slice(header);
            decoder.packet_error_rate(&at_median, 0.0, &packet)
        };
        (0..count).map(rate).sum::<f32>() / count as f32
    };
    let mut headers: Vec<_> = (0..=255).map(|it| (predict(&[it; 16], 20), [it; 16])).collect();
    headers.sort_by(|a, b| a.0.total_cmp(&b.0));

    let mut blocks = code::Blocks::new(grade.profile, 5);
    let median_db = blocks.median_db();
    let [[best, best_measured], [worst, worst_measured]] =
        [headers[0].1, headers[255].1].map(|header| {
            let sent = (0..BATCHES).flat_map(|_| blocks.send(&header, median_db));
            let errors = sent.filter(|(_, is_decoded)| !is_decoded).count();
            [predict(&header, 500), errors as f32 / (16 * BATCHES) as f32]
        });
    let (predicted, measured) = (worst - best, worst_measured - best_measured);
    assert!(predicted > 0.1 && (predicted - measured).abs() < 0.035, "{predicted}, but {measured}");
}
