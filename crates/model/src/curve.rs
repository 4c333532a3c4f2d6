//! An error rate against SNR, kept as a few points on a normal scale, where it is nearly straight.

/// The margins of the four points, whose error rates are 90 %, 50 %, 10 % and 1 %.
pub(crate) const MARGINS: [f32; 4] = [-1.2816, 0.0, 1.2816, 2.3263];
/// From this margin on, errors are rarer than one in a thousand million, and are not drawn.
const SURE_MARGIN: f32 = 6.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Curve {
    snr_db: [f32; 4],
    /// The SNR of the sure margin, as a ratio.
    pub(crate) sure: f32,
}

impl Curve {
    pub(crate) fn new(snr_db: [f32; 4]) -> Self {
        Self { snr_db, sure: ratio(interpolate(&MARGINS, &snr_db, SURE_MARGIN)) }
    }

    pub(crate) fn median_db(&self) -> f32 {
        self.snr_db[1]
    }

    /// By how many standard deviations luck must be bad for an error at this SNR.
    pub(crate) fn margin(&self, snr: f32) -> f32 {
        interpolate(&self.snr_db, &MARGINS, decibels(snr))
    }

    pub(crate) fn error_rate(&self, snr: f32) -> f32 {
        if snr < self.sure { tail(self.margin(snr)) } else { 0.0 }
    }

    /// The same, given a standard normal value that has some correlation with the luck.
    pub(crate) fn error_rate_given(&self, snr: f32, known: f32, correlation: f32) -> f32 {
        let unknown = (1.0 - correlation * correlation).sqrt();
        tail((self.margin(snr) + correlation * known) / unknown)
    }
}

/// The line through some points with rising `xs`, which goes straight on at both ends.
pub(crate) fn interpolate(xs: &[f32], ys: &[f32], x: f32) -> f32 {
    let next = xs.partition_point(|&it| it < x).clamp(1, xs.len() - 1);
    let share = (x - xs[next - 1]) / (xs[next] - xs[next - 1]);
    ys[next - 1] + share * (ys[next] - ys[next - 1])
}

/// The chance that a standard normal value is above this.
pub(crate) fn tail(margin: f32) -> f32 {
    0.5 * libm::erfcf(margin * std::f32::consts::FRAC_1_SQRT_2)
}

/// Where in a range a condition starts to hold.
pub(crate) fn bisect([mut low, mut high]: [f32; 2], mut holds: impl FnMut(f32) -> bool) -> f32 {
    for _ in 0..18 {
        let middle = (low + high) / 2.0;
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    (low + high) / 2.0
}

pub(crate) fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-6).log10()
}

pub(crate) fn ratio(decibels: f32) -> f32 {
    10f32.powf(decibels / 10.0)
}
