//! Error curves against the reference points in `docs/error-curves.md`.

use hoplab_fec::Mcs::{self, *};
use hoplab_measure::Curve;
use hoplab_measure::CurveCode::{self, *};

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
