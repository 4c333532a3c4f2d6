//! Courses against worked values and closed forms, alone and on a link's samples.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::*;
use crate::phasor::phasor;
use crate::profile::LIGHT_M_PER_S;
use crate::{Link, Oscillator, Path, Profile, Propagation, Response};

const RATE: f64 = 11.2e6;
const CARRIER_HZ: f64 = 2.5e9;
const BAND_HZ: f64 = 9.2e6;

/// A mast of 30 m at the origin, and a mobile on a route.
fn placed(site: &str, route: &[[f64; 3]], path_loss: PathLoss, shadowing_db: f64) -> Course {
    let mast = Antenna { route: Route::fixed([0.0; 2]), height_m: 30.0 };
    let mobile = Antenna { route: Route::new(route), height_m: 1.5 };
    let terrain = Terrain { path_loss, shadowing_db, frequency_hz: CARRIER_HZ };
    Course { geometry: Some(Geometry::new(site, [mast, mobile], terrain)), ..Course::default() }
}

fn link(propagation: Propagation, course: &Course) -> Link {
    let clock = Oscillator { start_s: 0.0, error_ppm: 0.0 };
    Link::new(clock, Path { sample_rate: RATE, frequency_hz: CARRIER_HZ, gain: 1.0 }, clock)
        .through(propagation, 7)
        .following(course.draw(1))
}

/// What a link multiplies a tone by at a true time.
fn gain(link: &Link, offset_hz: f64, time_s: f64) -> Complex32 {
    let tone = |sample: i64| phasor(offset_hz * sample as f64 / RATE);
    let (start, mut block) = ((time_s * RATE).round() as u64 - 128, [Complex32::ZERO; Link::BLOCK]);
    link.add(start, &link.source_span(start).map(tone).collect::<Vec<_>>(), &mut block);
    block[128] / tone(start as i64 + 128)
}

#[test]
fn path_loss_has_the_worked_values() {
    for (model, low_m, losses_db) in [
        (PathLoss::FreeSpace, 1.5, [80.4, 94.4, 100.4, 106.4, 114.4]),
        (PathLoss::SuiA, 1.5, [82.5, 116.0, 130.5, 144.9, 164.0]),
        (PathLoss::SuiB, 1.5, [82.4, 112.9, 126.1, 139.3, 156.7]),
        (PathLoss::SuiC, 1.5, [82.3, 111.0, 123.4, 135.8, 152.2]),
        (PathLoss::SuiD, 10.0, [80.4, 104.1, 116.5, 128.9, 145.3]),
        (PathLoss::SuiD, 30.0, [80.4, 99.2, 111.6, 124.0, 140.4]),
        (PathLoss::WinnerC2, 1.5, [106.6, 131.2, 141.8, 152.4, 166.4]),
        (PathLoss::WinnerC1, 1.5, [103.6, 128.2, 138.8, 149.4, 163.4]),
    ] {
        for (distance_m, worked_db) in [100.0, 500.0, 1e3, 2e3, 5e3].into_iter().zip(losses_db) {
            let loss_db = model.median_db(distance_m, [low_m, 30.0], CARRIER_HZ);
            assert!((loss_db - worked_db).abs() < 0.051, "{model:?}, {distance_m} m: {loss_db}");
        }
    }
}

#[test]
fn shadowing_has_its_deviation_and_its_correlations() {
    const STEP_M: f64 = 5.0;
    // At 1 m/s along a line that is no axis, so that a time is a distance too.
    let route = [[0.0, 100.0, 0.0], [1e4, 6100.0, 8000.0]];
    let shadows = |site| -> Vec<Vec<f64>> {
        let median = placed(site, &route, PathLoss::SuiB, 0.0).draw(0).unwrap();
        let of_seed = |seed| {
            let shaded = placed(site, &route, PathLoss::SuiB, 8.0).draw(seed).unwrap();
            let times = (0..1000).map(|step| STEP_M * f64::from(step));
            times.map(|it| shaded.at(it).gain_db - median.at(it).gain_db).collect()
        };
        (1..=100).map(of_seed).collect()
    };
    let (own, other) = (shadows("bs"), shadows("rs"));
    let covariance = |others: &[Vec<f64>], lag: usize| {
        let pairs = own.iter().zip(others).flat_map(|(a, b)| a.iter().zip(&b[lag..]));
        pairs.clone().map(|(a, b)| a * b).sum::<f64>() / pairs.count() as f64
    };
    assert!((covariance(&own, 0).sqrt() - 8.0).abs() < 0.15, "{}", covariance(&own, 0).sqrt());
    for lag in [1, 2, 4, 8, 16, 40] {
        let (found, wanted) =
            (covariance(&own, lag) / 64.0, 0.5f64.powf(lag as f64 * STEP_M / 20.0));
        assert!((found - wanted).abs() < 0.03, "{found} for {wanted}");
    }
    assert!((covariance(&other, 0) / 64.0 - 0.5).abs() < 0.03);
    // A Gaussian is more than 1.28 deviations under its mean for a tenth of the time.
    let deep = own.iter().flatten().filter(|&&shadow_db| shadow_db < -1.2816 * 8.0).count();
    assert!((deep as f64 / 1e5 - 0.1).abs() < 0.01, "{deep}");
}

#[test]
fn a_place_keeps_its_shadow_and_routes_know_their_nearest_pass() {
    let route = [[0.0, -400.0, 300.0], [10.0, 400.0, 300.0], [20.0, -400.0, 300.0]];
    let course = placed("bs", &route, PathLoss::SuiB, 9.6);
    let evolution = course.draw(3).unwrap();
    assert!((evolution.at(2.0).gain_db - evolution.at(18.0).gain_db).abs() < 1e-3);
    assert_eq!(course.geometry.unwrap().distances_m(), [300.0, 500.0]);
}

#[test]
fn a_trace_scales_the_samples_from_the_epoch_on_and_its_ends_hold() {
    let trace = Some(Rows::new(vec![[1.0, 25.0], [2.0, 5.0], [2.0, 31.0]]));
    let mut link = link(Propagation::default(), &Course { trace, ..Course::default() });
    link.set_epoch(10.0);
    for (true_s, wanted_db) in [(3.0, 0.0), (10.5, 0.0), (11.25, -5.0), (11.9, -18.0), (50.0, 6.0)]
    {
        let gain_db = 20.0 * gain(&link, 1e6, true_s).norm().log10();
        assert!((gain_db - wanted_db).abs() < 0.05, "{gain_db} dB at {true_s} s");
    }
}

#[test]
fn motion_shifts_the_carrier_and_the_delay_and_weakens_the_signal() {
    let course = placed("bs", &[[0.0, 300.0, 0.0], [10.0, 600.0, 0.0]], PathLoss::FreeSpace, 0.0);
    let link = link(Propagation { distance_m: 300.0, ..Propagation::default() }, &course);
    let turns = |a: Complex32, b: Complex32| f64::from((a / b).arg()) / TAU;
    let shift_hz = turns(gain(&link, 0.0, 5.001), gain(&link, 0.0, 5.0)) / 1e-3;
    assert!((shift_hz + 30.0 / LIGHT_M_PER_S * CARRIER_HZ).abs() < 0.5, "{shift_hz} Hz");
    let delay_s = turns(gain(&link, 0.0, 5.0), gain(&link, 2e5, 5.0)) / 2e5;
    assert!((delay_s * LIGHT_M_PER_S - 450.0).abs() < 2.0, "{delay_s} s");
    assert!((gain(&link, 0.0, 12.0).norm() - 0.5).abs() < 0.005);
}

#[test]
fn fading_follows_the_speed_of_each_leg_and_stops_with_the_station() {
    // Along an arc's chord far from the mast, the loss and the delay hardly change.
    let route = [[0.0, 2e4, 0.0], [1.0, 2e4, 10.0], [3.0, 2e4, 15.0], [9.0, 2e4, 15.0]];
    let propagation =
        Propagation { profile: Profile::PedestrianB, speed_kmh: 36.0, distance_m: 0.0 };
    let moving = link(propagation, &placed("bs", &route, PathLoss::FreeSpace, 0.0));
    let steady = link(propagation, &Course::default());
    for (time_s, at_top_speed_s) in [(0.5, 0.5), (2.0, 1.25), (4.0, 1.5), (8.0, 1.5)] {
        let difference = gain(&moving, 1e6, time_s) - gain(&steady, 1e6, at_top_speed_s);
        assert!(difference.norm() < 0.02, "{difference} at {time_s} s");
    }
}

#[test]
fn given_paths_shape_a_tone_as_their_sum_does_at_both_fidelities() {
    let snapshots =
        [[(0.0, 3e-7, 0.0), (2e-6, 0.0, 4e-7)], [(0.5e-6, 0.0, -5e-7), (2e-6, 0.0, 0.0)]];
    let rows = (1..).zip(snapshots).flat_map(|(second, rays)| {
        rays.map(|(delay_s, re, im)| [f64::from(second), delay_s, re, im])
    });
    let responses = Arc::new(ImpulseResponses::new(Rows::new(rows.collect()), BAND_HZ).unwrap());
    let course = Course { responses: Some(responses.clone()), ..Course::default() };
    let (link, mut powers) = (link(Propagation::default(), &course), Vec::new());
    for (time_s, part) in [(0.5, 0.0), (1.25, 0.25), (7.0, 1.0)] {
        for offset_hz in [-3.1e6, 0.4e6, 2.2e6] {
            // Each snapshot has the power of one gain of 5e-7.
            let sum = |snapshot: usize| -> Complex32 {
                let turned = |(delay_s, re, im): (f64, f64, f64)| {
                    Complex32::new(re as f32, im as f32) / 5e-7 * phasor(-offset_hz * delay_s)
                };
                snapshots[snapshot].map(turned).iter().sum()
            };
            let wanted = sum(0) * (1.0 - part) + sum(1) * part;
            assert!((gain(&link, offset_hz, time_s) - wanted).norm() < 0.02, "{time_s} s");
            Response::given(&responses, [offset_hz].into_iter()).sample(time_s, &mut powers);
            assert!((powers[0] - wanted.norm_sqr()).abs() < 1e-3, "{time_s} s");
        }
    }
    assert!((responses.midway_share() - 0.5).abs() < 0.05);
}

#[test]
fn paths_that_a_receiver_cannot_tell_apart_add_before_the_scaling() {
    let rows = Rows::new(vec![[0.0, 1e-6, 1.0, 0.0], [0.0, 1.001e-6, -0.5, 0.0]]);
    let responses = Arc::new(ImpulseResponses::new(rows, BAND_HZ).unwrap());
    let mut powers = Vec::new();
    let strongest = Response::given(&responses, [1e6].into_iter()).sample(0.0, &mut powers);
    assert!((powers[0] - 1.0).abs() < 0.01 && (strongest - 1.0).abs() < 0.01, "{powers:?}");
    assert!(ImpulseResponses::new(Rows::new(vec![[0.0; 4]]), BAND_HZ).is_none());
}
