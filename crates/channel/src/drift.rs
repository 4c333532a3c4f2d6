//! An oscillator whose error moves at a steady rate, and turns back so as to stay bounded.

/// The error rises for a quarter of this, falls for half, and rises back to where it began.
const PERIOD_S: f64 = 20.0;

/// The seconds that a clock has gained by its drift alone, `age_s` after it started.
#[inline(always)]
pub(crate) fn gained_s(ppm_per_s: f64, age_s: f64) -> f64 {
    const QUARTER_S: f64 = PERIOD_S / 4.0;
    let from_start = (age_s - PERIOD_S * (age_s / PERIOD_S).round()).abs();
    let area = if from_start < QUARTER_S {
        from_start.powi(2) / 2.0
    } else {
        QUARTER_S.powi(2) - (2.0 * QUARTER_S - from_start).powi(2) / 2.0
    };
    ppm_per_s * 1e-6 * area
}
