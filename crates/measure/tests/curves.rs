//! Error curves against the reference points in `docs/background/error-curves.md`.

use hoplab_fec::Mcs::{self, *};
use hoplab_measure::Combining::{self, *};
use hoplab_measure::CurveCode::{self, *};
use hoplab_measure::{Copies, Curve};

fn curve(code: CurveCode, mcs: Mcs, bytes: usize, blocks: u64) -> Curve {
    Curve { code, mcs, bytes, blocks, seed: 1, receiver: false, threshold: false }
}

fn percent(curve: Curve, snr_db: f64) -> f64 {
    100.0 * curve.point(snr_db).unwrap().errors as f64 / curve.blocks as f64
}

#[track_caller]
fn assert_1_percent_between(curve: Curve, low_db: f64, high_db: f64) {
    let [low, high] = [low_db, high_db].map(|snr_db| percent(curve, snr_db));
    assert!(low > 1.0 && high < 1.0, "{curve:?}: {low} % at {low_db} dB, {high} % at {high_db} dB");
}

#[test]
fn the_codes_are_within_0_3_db_of_the_reference() {
    let points = [
        (Ctc, Qpsk12, 6, 3.0),
        (Ctc, Qpsk12, 12, 2.4),
        (Ctc, Qpsk12, 24, 2.0),
        (Ctc, Qpsk12, 36, 1.7),
        (Ctc, Qpsk12, 60, 1.5),
        (Ctc, Qpsk34, 18, 5.6),
        (Ctc, Qam16_12, 12, 7.9),
        (Ctc, Qam16_12, 60, 6.9),
        (Ctc, Qam64_23, 48, 15.2),
        (Cc, Qpsk12, 6, 2.6),
        (Cc, Qpsk12, 36, 3.2),
        (Cc, Qpsk34, 36, 5.8),
    ];
    for (code, mcs, bytes, snr_db) in points {
        assert_1_percent_between(curve(code, mcs, bytes, 8000), snr_db - 0.3, snr_db + 0.3);
    }
}

/// This point is the closest to the limit, so it needs the most blocks.
#[test]
fn the_turbo_code_at_64qam_1_2_is_within_0_3_db_of_the_reference() {
    assert!(percent(curve(Ctc, Qam64_12, 54, 60_000), 11.4 + 0.3) < 1.0);
}

#[test]
fn long_turbo_blocks_at_high_rates_beat_the_reference_by_under_0_6_db() {
    for (mcs, bytes, snr_db) in
        [(Qpsk34, 54, 5.2), (Qam16_34, 54, 11.4), (Qam64_34, 54, 17.0), (Qam64_56, 60, 18.8)]
    {
        assert_1_percent_between(curve(Ctc, mcs, bytes, 8000), snr_db - 0.6, snr_db);
    }
}

#[test]
fn feedback_words_are_within_0_3_db_of_the_optimal_detector() {
    for (code, snr_db) in
        [(Ack, -4.9), (HopCode, -3.7), (ThreeBit, -3.5), (FourBit, -4.9), (SixBit, -4.2)]
    {
        assert_1_percent_between(curve(code, Qpsk12, 0, 40_000), snr_db - 0.3, snr_db + 0.3);
    }
}

#[test]
fn the_silence_threshold_costs_an_ack_3_to_4_db() {
    assert_1_percent_between(
        Curve { threshold: true, ..curve(Ack, Qpsk12, 0, 20_000) },
        -1.9,
        -0.9,
    );
}

#[test]
fn the_whole_receiver_loses_under_half_a_db() {
    let known = [
        (Ctc, Qpsk12, 60, 1.5),
        (Cc, Qpsk34, 36, 5.8),
        (Ctc, Qam64_56, 60, 18.3),
        (Ack, Qpsk12, 0, -4.9),
    ];
    for (code, mcs, bytes, snr_db) in known {
        let curve = Curve { receiver: true, ..curve(code, mcs, bytes, 4000) };
        assert_1_percent_between(curve, snr_db - 0.3, snr_db + 0.5);
    }
}

/// The share that is lost after some copies over IQ, each at this SNR.
fn percent_after(curve: Curve, count: u8, combining: Combining, snr_db: f64) -> f64 {
    let point = Curve { receiver: true, ..curve }.point_after(Copies { count, combining }, snr_db);
    100.0 * point.unwrap().errors as f64 / curve.blocks as f64
}

/// Each SNR is where one copy loses 2 to 5 %.
#[test]
fn over_iq_n_chase_copies_gain_10_log_n_within_half_a_db() {
    for (curve, snr_db) in [
        (curve(Ctc, Qpsk12, 6, 3000), 2.2),
        (curve(Cc, Qpsk12, 12, 2000), 2.0),
        (curve(Ctc, Qpsk12, 60, 600), 1.3),
        (curve(Ctc, Qam16_12, 60, 600), 6.7),
        (curve(Ctc, Qam64_56, 60, 600), 17.9),
    ] {
        let [worse, better] = [-0.5, 0.5].map(|step| percent_after(curve, 1, Chase, snr_db + step));
        for count in 2..=4 {
            let found =
                percent_after(curve, count, Chase, snr_db - 10.0 * f64::from(count).log10());
            assert!(
                better < found && found < worse,
                "{curve:?}, {count}: {better} {found} {worse}"
            );
        }
    }
}

/// Each SNR is where one copy loses 2 to 5 %. No flow has packets under 24 bytes.
#[test]
fn in_the_uplink_too_n_chase_copies_gain_10_log_n_within_half_a_db() {
    for (curve, snr_db) in [
        (curve(Ctc, Qpsk12, 24, 3000), 1.8),
        (curve(Cc, Qpsk12, 36, 1000), 2.8),
        (curve(Ctc, Qpsk12, 60, 600), 1.4),
        (curve(Ctc, Qam64_56, 60, 600), 18.1),
    ] {
        let errors = |count, snr_db| {
            curve.uplink_point_after(Copies { count, combining: Chase }, snr_db).unwrap().errors
        };
        let [worse, better] = [-0.5, 0.5].map(|step| errors(1, snr_db + step));
        for count in 2..=4 {
            let found = errors(count, snr_db - 10.0 * f64::from(count).log10());
            assert!(
                better < found && found < worse,
                "{curve:?}, {count}: {better} {found} {worse}"
            );
        }
    }
}

#[test]
fn over_iq_incremental_redundancy_beats_chase_at_high_rates() {
    for (curve, combining, count, snr_db, lead_db) in [
        (curve(Ctc, Qam64_56, 60, 200), CtcIr, 2, 11.0, 3.0),
        (curve(Ctc, Qam64_56, 60, 200), CtcIr, 4, 8.4, 3.0),
        (curve(Ctc, Qam64_23, 48, 200), CtcIr, 2, 9.8, 1.5),
        (curve(Cc, Qpsk34, 36, 1000), CcIr, 2, 1.6, 0.3),
    ] {
        let ours = percent_after(curve, count, combining, snr_db);
        let chase = percent_after(curve, count, Chase, snr_db + lead_db);
        assert!(ours < chase && ours < 10.0, "{curve:?}, {count}: {ours} against {chase}");
    }
}

#[test]
fn every_mode_counts_each_block_once_and_starts_with_the_plain_codeword() {
    let modes = [(Ctc, Chase), (Cc, CcIr), (Ctc, CtcIr)];
    for ((code, combining), receiver) in modes.into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let curve = Curve { receiver, ..curve(code, Qam64_23, 48, 37) };
        let errors =
            |count, snr_db| curve.point_after(Copies { count, combining }, snr_db).unwrap().errors;
        assert_eq!([100.0, 12.0, -100.0].map(|snr_db| errors(5, snr_db)), [0, 0, 37], "{curve:?}");
        let plain = curve.point(14.0).unwrap().errors;
        assert!(plain > 0 && (receiver || errors(1, 14.0) == plain), "{curve:?}");
    }
}

#[test]
fn impossible_copies_are_explained() {
    let cases = [
        (curve(Ctc, Qpsk12, 60, 1), 0, Chase, "from 1 to 16 copies"),
        (curve(Ctc, Qpsk12, 60, 1), 17, Chase, "from 1 to 16 copies"),
        (curve(Ack, Qpsk12, 60, 1), 2, Chase, "for ctc and cc, not ack"),
        (curve(Ctc, Qpsk12, 60, 1), 2, CcIr, "cc-ir is for the code cc"),
        (curve(Cc, Qpsk12, 60, 1), 2, CtcIr, "ctc-ir is for the code ctc"),
        (curve(Ctc, Qpsk34, 54, 1), 2, CtcIr, "no qpsk-3/4; use one of qpsk-1/2, 16qam-1/2"),
        (curve(Ctc, Qam64_56, 30, 1), 2, CtcIr, "its sizes are 60, 120, 240"),
    ];
    for (curve, count, combining, cause) in cases {
        let error = curve.point_after(Copies { count, combining }, 0.0).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains(cause), "{error}");
    }
    assert_eq!(Combining::ALL.map(|it| it.default_bytes(Qam64_56)), [300, 300, 240]);
}

#[test]
fn every_block_is_counted_once_and_the_seed_fixes_the_result() {
    for (code, receiver) in CurveCode::ALL.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let threshold = !matches!(code, Ctc | Cc);
        let curve = Curve { receiver, threshold, ..curve(code, Qpsk12, 42, 73) };
        assert_eq!(curve.point(100.0).unwrap().errors, 0, "{curve:?}");
        assert_eq!(curve.point(-100.0).unwrap().errors, 73, "{curve:?}");
    }
    let [a, b, c] = [1, 1, 2].map(|seed| Curve { seed, ..curve(Cc, Qpsk12, 6, 5000) }.point(0.0));
    let [a, b, c] = [a, b, c].map(Result::unwrap);
    assert!(a == b && b != c);
}

#[test]
fn the_largest_burst_fits_the_receivers_frame() {
    let curve = Curve { receiver: true, ..curve(Ctc, Qam64_56, 9000, 2) };
    assert_eq!(curve.point(30.0).unwrap().errors, 0);
}

#[test]
fn impossible_settings_are_explained() {
    let good = curve(Ctc, Qam16_12, 60, 1);
    let cases = [
        (Curve { bytes: 50, ..good }, 0.0, "multiples of 12 up to 3600, and the nearest is 48"),
        (Curve { bytes: 0, ..good }, 0.0, "nearest is 12"),
        (Curve { bytes: usize::MAX, ..good }, 0.0, "nearest is 3600"),
        (Curve { code: Cc, mcs: Qam64_56, ..good }, 0.0, "use ctc"),
        (Curve { blocks: 0, ..good }, 0.0, "at least one block"),
        (Curve { threshold: true, ..good }, 0.0, "for feedback"),
        (good, f64::NAN, "from -100 to 100 dB"),
    ];
    for (curve, snr_db, cause) in cases {
        let error = curve.point(snr_db).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains(cause), "{error}");
    }
}
