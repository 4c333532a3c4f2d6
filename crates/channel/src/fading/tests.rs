use std::f64::consts::TAU;

use rand::SeedableRng;

use super::*;
use crate::{Profile, Propagation};

/// At 2.5 GHz and 60 km/h.
const DOPPLER_HZ: f64 = 139.0;

/// The first path of a profile, at unit power.
fn path(profile: Profile, speed_kmh: f64, seed: u64) -> Fading {
    let tap = Propagation { profile, speed_kmh, distance_m: 0.0 }.taps(2.5e9)[0];
    Fading::new(&Tap { power: 1.0, ..tap }, &mut SplitMix64::seed_from_u64(seed))
}

fn trace(fading: &Fading, step_s: f64) -> Vec<Complex32> {
    (0..400_000).map(|n| fading.gain(f64::from(n) * step_s)).collect()
}

/// The mean of `f` from 0 to 1.
fn mean_of(f: impl Fn(f64) -> f64) -> f64 {
    (0..500).map(|n| f((f64::from(n) + 0.5) / 500.0)).sum::<f64>() / 500.0
}

fn assert_rician(gains: &[Complex32], k: f64) {
    let bessel_i0 = |x: f64| mean_of(|u| (x * (PI * u).cos()).exp());
    let density = |power: f64| {
        (1.0 + k) * (-k - (1.0 + k) * power).exp() * bessel_i0(2.0 * (k * (1.0 + k) * power).sqrt())
    };
    for level in [0.03, 0.1, 0.3, 1.0, 3.0] {
        let expected = level * mean_of(|u| density(u * level));
        let count = gains.iter().filter(|gain| f64::from(gain.norm_sqr()) < level).count();
        let ratio = count as f64 / gains.len() as f64 / expected;
        assert!((ratio - 1.0).abs() < 0.08, "K = {k}, below {level}: {ratio} of theory");
    }
}

fn autocorrelation(gains: &[Complex32], lag: usize) -> Complex32 {
    let products = gains.iter().zip(&gains[lag..]).map(|(early, late)| late * early.conj());
    products.sum::<Complex32>() / (gains.len() - lag) as f32
}

#[test]
fn envelopes_are_rayleigh_or_rice() {
    assert_rician(&trace(&path(Profile::VehicularA, 60.0, 1), 0.01), 0.0);
    for (profile, k) in
        [(Profile::Sui1, 4.0), (Profile::Sui2, 2.0), (Profile::Sui3, 1.0), (Profile::Sui4, 0.0)]
    {
        assert_rician(&trace(&path(profile, 0.0, 2), 7.0), k);
    }
}

#[test]
fn at_no_speed_each_seed_keeps_one_rayleigh_draw() {
    let still = |seed| path(Profile::PedestrianB, 0.0, seed);
    assert_eq!(still(1).gain(0.0), still(1).gain(1e4));
    assert_rician(&(0..50_000).map(|seed| still(seed).gain(0.0)).collect::<Vec<_>>(), 0.0);
}

#[test]
fn the_classical_autocorrelation_is_j0() {
    let gains = trace(&path(Profile::VehicularA, 60.0, 3), 0.1 / DOPPLER_HZ);
    for lag in 0..=20 {
        let j0 = mean_of(|u| (TAU * 0.1 * lag as f64 * (PI * u).sin()).cos());
        let seen = autocorrelation(&gains, lag);
        assert!((seen - j0 as f32).norm() < 0.05, "lag {lag}: {seen}, not {j0}");
    }
}

#[test]
fn the_sui_autocorrelation_is_that_of_the_rounded_spectrum_at_any_speed() {
    let gains = trace(&path(Profile::Sui5, 120.0, 4), 0.1 / 2.0);
    let spectrum = |f: f64| 1.0 - 1.72 * f.powi(2) + 0.785 * f.powi(4);
    for lag in 0..=15 {
        let expected =
            mean_of(|f| spectrum(f) * (TAU * 0.1 * lag as f64 * f).cos()) / mean_of(spectrum);
        let seen = autocorrelation(&gains, lag);
        assert!((seen - expected as f32).norm() < 0.05, "lag {lag}: {seen}, not {expected}");
    }
}

#[test]
fn levels_are_crossed_as_often_as_rice_predicts() {
    let step_s = 0.01 / DOPPLER_HZ;
    let gains = trace(&path(Profile::VehicularA, 60.0, 5), step_s);
    for level in [0.1, 0.3, 1.0, 1.5] {
        let is_below = |gain: Complex32| f64::from(gain.norm()) < level;
        let rises = gains.windows(2).filter(|pair| is_below(pair[0]) && !is_below(pair[1]));
        let rate_hz = rises.count() as f64 / (gains.len() as f64 * step_s);
        let expected = TAU.sqrt() * DOPPLER_HZ * level * (-level * level).exp();
        assert!((rate_hz / expected - 1.0).abs() < 0.08, "{level}: {rate_hz}, not {expected}");
    }
}

#[test]
fn lines_between_knots_follow_the_waves_in_any_order() {
    let (profile, speed_kmh) = (Profile::VehicularA, 60.0);
    let tap =
        Tap { power: 1.0, ..Propagation { profile, speed_kmh, distance_m: 0.0 }.taps(2.5e9)[0] };
    let exact = path(profile, speed_kmh, 1);
    let mut knots = Knots::new(&tap, &mut SplitMix64::seed_from_u64(1));
    let times_s: Vec<_> = (0..100_000).map(|n| f64::from(n) * 23e-6).collect();
    let gains: Vec<_> = times_s.iter().map(|&it| knots.gain(it)).collect();
    let error = |(&time_s, gain): (&f64, &Complex32)| (gain - exact.gain(time_s)).norm_sqr();
    let power = times_s.iter().zip(&gains).map(error).sum::<f32>() / gains.len() as f32;
    assert!(10.0 * power.log10() < -58.0, "{power}");
    for at in (0..gains.len()).rev().step_by(3) {
        assert_eq!(knots.gain(times_s[at]), gains[at]);
    }
}
