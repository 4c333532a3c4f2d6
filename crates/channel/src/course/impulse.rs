//! A channel that is given as its paths at a series of times, as a ray tracer or a sounder gives it.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::fmt;

use num_complex::{Complex32, Complex64};

use super::Rows;
use super::rows::bracket;

/// One path: its delay in seconds, and its gain.
pub(crate) type Ray = (f64, Complex32);

/// The paths at one time, latest first.
#[derive(PartialEq)]
struct Snapshot {
    time_s: f64,
    rays: Vec<Ray>,
    /// The mean power over the band.
    power: f64,
    /// The share of that power which a receiver finds at its best single delay.
    strongest_share: f64,
}

/// Snapshots of a link's paths, each faded into the next, and scaled to a mean power of one.
#[derive(PartialEq)]
pub struct ImpulseResponses {
    rows: Rows<4>,
    snapshots: Vec<Snapshot>,
    doppler_hz: f64,
    midway_share: f64,
}

impl ImpulseResponses {
    /// From rows of a time, a delay in seconds, and a gain's real and imaginary parts. The rows of
    /// one time are a snapshot. Powers are means over `band_hz`. `None` if there is no power.
    pub fn new(rows: Rows<4>, band_hz: f64) -> Option<Self> {
        // Gains may be too small or too large to be squared in single precision.
        let largest = rows.iter().map(|row| row[2].hypot(row[3])).fold(0.0, f64::max);
        let snapshot = |rows: &[[f64; 4]]| Snapshot::new(rows, largest, band_hz);
        let mut snapshots: Vec<_> = rows.chunk_by(|a, b| a[0] == b[0]).map(snapshot).collect();
        let mean = snapshots.iter().map(|it| it.power).sum::<f64>() / snapshots.len() as f64;
        if mean.is_nan() || mean <= 0.0 {
            return None;
        }
        for snapshot in &mut snapshots {
            snapshot.power /= mean;
            snapshot.rays.iter_mut().for_each(|(_, gain)| *gain /= mean.sqrt() as f32);
        }
        let (mut at_ends, mut changed, mut rate) = (0.0, 0.0, 0.0);
        for (before, after) in snapshots.iter().zip(&snapshots[1..]) {
            let both = before.power + after.power;
            let change = (both - 2.0 * correlation(&before.rays, &after.rays, band_hz)).max(0.0);
            (at_ends, changed) = (at_ends + both / 2.0, changed + change);
            rate += change / (after.time_s - before.time_s).powi(2);
        }
        let at_ends = at_ends.max(f64::MIN_POSITIVE);
        // A classical spectrum reaches √2 times as far as its root mean square.
        let doppler_hz = SQRT_2 * (rate / at_ends).sqrt() / TAU;
        Some(Self { rows, snapshots, doppler_hz, midway_share: 1.0 - changed / 4.0 / at_ends })
    }

    /// The rows that it was made from.
    pub fn rows(&self) -> &Rows<4> {
        &self.rows
    }

    /// The Doppler shift of a classical spectrum that changes as fast.
    pub fn doppler_hz(&self) -> f64 {
        self.doppler_hz
    }

    /// The power halfway between snapshots over that at them. It is a half if they are unrelated.
    pub fn midway_share(&self) -> f64 {
        self.midway_share
    }

    /// The root-mean-square spread of the delays within a snapshot.
    pub fn delay_spread_s(&self) -> f64 {
        let (mut total, mut spread) = (0.0, 0.0);
        for Snapshot { rays, .. } in &self.snapshots {
            let moment = |n| rays.iter().map(|ray| power(ray) * ray.0.powi(n)).sum::<f64>();
            total += moment(0);
            spread += moment(2) - moment(1).powi(2) / moment(0).max(f64::MIN_POSITIVE);
        }
        (spread / total).max(0.0).sqrt()
    }

    /// The share of the power that comes more than `span_s` after the strongest path of its
    /// snapshot, or as long before it.
    pub fn share_beyond(&self, span_s: f64) -> f64 {
        let (mut total, mut beyond) = (0.0, 0.0);
        for Snapshot { rays, .. } in &self.snapshots {
            let strongest = rays.iter().max_by(|a, b| power(a).total_cmp(&power(b)));
            let is_far = |ray: &&Ray| strongest.is_some_and(|it| (ray.0 - it.0).abs() > span_s);
            total += rays.iter().map(power).sum::<f64>();
            beyond += rays.iter().filter(is_far).map(power).sum::<f64>();
        }
        beyond / total
    }

    /// The powers of the weakest and of the strongest snapshot.
    pub(super) fn power_range(&self) -> [f64; 2] {
        let powers = || self.snapshots.iter().map(|snapshot| snapshot.power);
        [powers().fold(f64::INFINITY, f64::min), powers().fold(0.0, f64::max)]
    }

    pub(crate) fn longest_delay_s(&self) -> f64 {
        self.snapshots.iter().map(|snapshot| snapshot.rays[0].0).fold(0.0, f64::max)
    }

    /// The power at a time, but for what fading one snapshot into the next takes away.
    pub(super) fn power(&self, time_s: f64) -> f64 {
        let (before, after, part) = self.around(time_s);
        before.power + (after.power - before.power) * part
    }

    /// The share of the power at a time that a receiver finds at its best single delay.
    pub(crate) fn strongest_share(&self, time_s: f64) -> f64 {
        let (before, after, part) = self.around(time_s);
        if part < 0.5 { before.strongest_share } else { after.strongest_share }
    }

    /// Replaces `rays` by the paths at a time, latest first.
    pub(crate) fn rays(&self, time_s: f64, rays: &mut Vec<Ray>) {
        let (before, after, part) = self.around(time_s);
        rays.clear();
        for (snapshot, weight) in [(before, 1.0 - part as f32), (after, part as f32)] {
            rays.extend(snapshot.rays.iter().map(|&(delay_s, gain)| (delay_s, gain * weight)));
        }
        rays.sort_by(|a, b| b.0.total_cmp(&a.0));
        rays.dedup_by(|ray, kept| (ray.0 == kept.0).then(|| kept.1 += ray.1).is_some());
    }

    fn around(&self, time_s: f64) -> (&Snapshot, &Snapshot, f64) {
        bracket(&self.snapshots, |snapshot| snapshot.time_s, time_s)
    }
}

/// All else follows from the rows, whose text is short.
impl fmt::Debug for ImpulseResponses {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rows.fmt(out)
    }
}

impl Snapshot {
    fn new(rows: &[[f64; 4]], unit: f64, band_hz: f64) -> Self {
        let ray = |&[_, delay_s, re, im]: &[f64; 4]| {
            (delay_s, Complex32::new((re / unit) as f32, (im / unit) as f32))
        };
        let mut rays: Vec<_> = rows.iter().map(ray).collect();
        rays.sort_by(|a, b| b.0.total_cmp(&a.0));
        let power = correlation(&rays, &rays, band_hz);
        let peaks = rays.iter().map(|ray| band_limited(&rays, ray.0, band_hz).norm_sqr());
        let strongest_share = (peaks.fold(0.0, f64::max) / power).min(1.0);
        Self { time_s: rows[0][0], rays, power, strongest_share }
    }
}

fn power(ray: &Ray) -> f64 {
    ray.1.norm_sqr().into()
}

fn widened(gain: Complex32) -> Complex64 {
    Complex64::new(gain.re.into(), gain.im.into())
}

/// What a receiver of this band sees at one delay. Paths that it cannot tell apart add.
fn band_limited(rays: &[Ray], at_s: f64, band_hz: f64) -> Complex64 {
    let sinc = |angle: f64| if angle == 0.0 { 1.0 } else { angle.sin() / angle };
    rays.iter().map(|&(delay_s, gain)| widened(gain) * sinc(PI * band_hz * (delay_s - at_s))).sum()
}

/// The real part of the mean over the band of one frequency response times the other's conjugate.
fn correlation(first: &[Ray], second: &[Ray], band_hz: f64) -> f64 {
    let product =
        |&(delay_s, gain): &Ray| band_limited(first, delay_s, band_hz) * widened(gain).conj();
    second.iter().map(|ray| product(ray).re).sum()
}
