//! Bursts from transparent relays, which share the MR-BS's preamble and MAP.

mod scene;
mod uplink;

use hoplab_channel::Profile;
use hoplab_fec::Mcs;
use hoplab_wire::{AmplifiedBurst, BurstOutcome, DownlinkZone, Fft};

use scene::{Route, Scene, arrived, sending};

/// The SNR at which half the packets arrive, by a staircase.
fn threshold_db(mut snr_db: f32, mut arrives: impl FnMut(f32) -> bool) -> f32 {
    let steps = (0..160).map(|trial| {
        let step = if trial < 40 { 0.4 } else { 0.1 };
        snr_db += if arrives(snr_db) { -step } else { step };
        snr_db
    });
    steps.skip(60).sum::<f32>() / 100.0
}

#[test]
fn a_relayed_burst_decodes_near_the_threshold_of_a_direct_one() {
    for profile in [Profile::Awgn, Profile::PedestrianB] {
        for (mcs, start_db) in [(Mcs::Qpsk12, 2.0), (Mcs::Qam16_34, 11.0), (Mcs::Qam64_34, 16.0)] {
            let mut scene = Scene::new(Fft::N1024, 1);
            let direct = threshold_db(start_db, |snr_db| {
                let burst = scene.packet(mcs);
                let route = Route { profile, draw: scene.frame.0 as u64, ..Route::at(snr_db) };
                arrived(&scene.direct(&burst, route), &burst)
            });
            let mut scene = Scene::new(Fft::N1024, 1);
            let relayed = threshold_db(start_db, |snr_db| {
                let (burst, draw) = (scene.packet(mcs), scene.frame.0 as u64);
                let (delay, cfo_hz) =
                    (-40 + 37 * draw as i64 % 201, [200.0, -200.0][draw as usize % 2]);
                let route = Route { profile, draw, delay, cfo_hz, ..Route::at(snr_db) };
                arrived(&scene.relayed(&burst, &[(sending(&burst), route)]), &burst)
            });
            println!("{profile:?} {mcs}: {direct:.2} dB direct, {relayed:.2} dB relayed");
            assert!(relayed - direct < 0.7, "{profile:?} {mcs}: {direct} and {relayed}");
        }
    }
}

#[test]
fn a_relay_may_be_30_db_over_or_under_the_base_station_at_any_delay() {
    for (fft, relays) in [(Fft::N1024, 1), (Fft::N512, 1), (Fft::N1024, 2)] {
        let mut scene = Scene::new(fft, relays);
        for (base_db, snr_db, mcs) in [(35.0, 5.0, Mcs::Qpsk12), (4.0, 34.0, Mcs::Qam64_56)] {
            scene.base_db = base_db;
            for ticks in (-20..=80).step_by(10) {
                let (burst, delay) = (scene.packet(mcs), ticks * fft.samples(1) as i64);
                let route = Route { delay, cfo_hz: 500.0, ..Route::at(snr_db) };
                let result = scene.relayed(&burst, &[(sending(&burst), route)]);
                let is_near = result.snr_db.is_some_and(|it| (it - snr_db).abs() < 2.5);
                assert!(
                    arrived(&result, &burst) && is_near,
                    "{fft:?} {delay}: {:?}",
                    result.snr_db
                );
            }
        }
    }
}

#[test]
fn pilots_and_silence_are_empty_and_two_copies_still_combine() {
    let mut scene = Scene::new(Fft::N1024, 1);
    scene.plan.keep_frames = 8;
    for snr_db in [0.0, 10.0, 30.0].repeat(10) {
        let burst = scene.packet(Mcs::Qam16_12);
        assert_eq!(scene.direct(&burst, Route::at(4.8)).outcome, BurstOutcome::Failed);
        let dummies = vec![burst.allocation.slots];
        let pilots = DownlinkZone { dummies, ..DownlinkZone::default() };
        let result = scene.relayed(&burst, &[(pilots, Route { delay: 90, ..Route::at(snr_db) })]);
        assert!(result.outcome == BurstOutcome::Empty && result.snr_db.is_some(), "{result:?}");
        let result = scene.relayed(&burst, &[]);
        assert!(result.outcome == BurstOutcome::Empty && result.snr_db.is_none(), "{result:?}");
        let result = scene.relayed(&burst, &[(sending(&burst), Route::at(4.8))]);
        assert!(arrived(&result, &burst) && result.copies == 2, "{result:?}");
    }
}

#[test]
fn a_copy_from_the_base_station_and_one_from_a_relay_gain_3_db() {
    let mut scene = Scene::new(Fft::N1024, 1);
    scene.plan.keep_frames = 1;
    let [one, two] = [false, true].map(|is_relayed| {
        threshold_db(6.0, |snr_db| {
            scene.frame = scene.frame + 2;
            let burst = scene.packet(Mcs::Qam16_12);
            let route = Route { delay: 70, cfo_hz: 100.0, ..Route::at(snr_db) };
            arrived(&scene.direct(&burst, Route::at(snr_db)), &burst)
                || is_relayed
                    && arrived(&scene.relayed(&burst, &[(sending(&burst), route)]), &burst)
        })
    });
    println!("combining gains {:.2} dB", one - two);
    assert!((one - two - 3.0).abs() < 0.4, "{one} and {two}");
}

#[test]
fn two_relays_add_at_any_phase() {
    let mut scene = Scene::new(Fft::N1024, 1);
    // With the cyclic delay, 67 samples is the echo that looks like a frequency error.
    for (delay, step) in [0, 30, 67, 100].into_iter().flat_map(|it| (0..12).map(move |n| (it, n))) {
        for (mcs, snr_db) in [(Mcs::Qpsk12, 3.0), (Mcs::Qam64_12, 15.0)] {
            let burst = scene.packet(mcs);
            let first = Route { cfo_hz: 60.0, ..Route::at(snr_db) };
            let second = Route { delay, cfo_hz: -60.0, turns: step as f32 / 12.0, ..first };
            let result = scene.relayed(&burst, &[first, second].map(|it| (sending(&burst), it)));
            assert!(arrived(&result, &burst), "{mcs} {delay} {step}: {:?}", result.snr_db);
        }
    }
}

#[test]
fn an_amplified_burst_alone_follows_the_closed_form_at_the_power_that_it_is_sent() {
    let mut scene = Scene::new(Fft::N1024, 1);
    scene.plan.wants_symbols = true;
    for [first_db, second_db] in [[2.0, 25.0], [6.0, 6.0], [12.0, 3.0], [10.0, 14.0_f32]] {
        let found = (0..20).map(|index| {
            let (burst, route) = (scene.packet(Mcs::Qam64_56), Route::at(first_db));
            let failed = match index % 2 {
                0 => scene.direct(&burst, route),
                _ => scene.relayed(&burst, &[(sending(&burst), route)]),
            };
            let amplified = vec![AmplifiedBurst {
                allocation: burst.allocation,
                symbols: failed.symbols.unwrap(),
            }];
            let zone = DownlinkZone { amplified, ..DownlinkZone::default() };
            scene.relayed(&burst, &[(zone, Route::at(second_db))]).snr_db.unwrap()
        });
        let error = found.sum::<f32>() / 20.0 - scene::two_hops_db(first_db, second_db);
        println!("downlink, {first_db} and {second_db} dB: {error:.2} dB from the closed form");
        assert!(error.abs() < 0.5, "{first_db} and {second_db}: {error}");
    }
}

#[test]
fn a_clean_burst_decodes_beside_an_amplified_or_an_erased_one() {
    let mut scene = Scene::new(Fft::N1024, 1);
    scene.plan.wants_symbols = true;
    // The sum has ripple and the amplified noise both, which 16-QAM does not always survive.
    for (mcs, input_db, erases, least) in [
        (Mcs::Qam16_12, 4.0, true, 100),
        (Mcs::Qpsk12, -1.5, false, 100),
        (Mcs::Qam16_12, 4.0, false, 80),
    ] {
        let arrivals = (0..100).filter(|&step| {
            let burst = scene.packet(mcs);
            scene.faults.erases = erases;
            let symbols = scene.direct(&burst, Route::at(input_db)).symbols.unwrap();
            let power: f32 = symbols.points.iter().map(|it| it.norm_sqr() / 480.0).sum();
            assert_eq!(power < 0.012, std::mem::take(&mut scene.faults.erases));
            let amplified = vec![AmplifiedBurst { allocation: burst.allocation, symbols }];
            let zone = DownlinkZone { amplified, ..DownlinkZone::default() };
            let route = Route { turns: step as f32 / 100.0, ..Route::at(20.0) };
            let group = [(sending(&burst), Route::at(20.0)), (zone, route)];
            arrived(&scene.relayed(&burst, &group), &burst)
        });
        let count = arrivals.count();
        println!("downlink {mcs}, erased {erases}: {count} of 100 beside an amplified one");
        assert!(count >= least, "{mcs}: {count}");
    }
}

#[test]
fn broken_samples_in_a_transparent_zone_harm_neither_the_map_nor_the_next_frame() {
    let mut scene = Scene::new(Fft::N1024, 1);
    (scene.plan.wants_symbols, scene.plan.keep_frames) = (true, 4);
    for snr_db in [-600.0, 200.0, 360.0, 700.0, 770.0] {
        let burst = scene.packet(Mcs::Qpsk12);
        let result = scene.relayed(&burst, &[(sending(&burst), Route::at(snr_db))]);
        let mut values = result.symbols.iter().flat_map(|it| it.points.iter().chain(&it.pilots));
        assert!(values.all(|it| it.is_finite()));
        assert!(arrived(&scene.relayed(&burst, &[(sending(&burst), Route::at(9.0))]), &burst));
    }
}

/// The neighbour's symbols must stay out of the window, so its delay can differ by half a prefix.
#[test]
fn another_relay_may_be_30_db_louder_in_the_symbols_on_either_side() {
    let mut scene = Scene::new(Fft::N1024, 1);
    for (delay, others_delay) in [(0, 0), (0, 50), (0, -40), (-40, 10), (160, 110), (100, 150)] {
        let arrivals = (0..10).filter(|_| {
            let burst = scene.packet(Mcs::Qam16_12);
            let bursts = [-30, 30].map(|step| {
                let mut other = burst.clone();
                other.allocation.slots.first =
                    burst.allocation.slots.first.wrapping_add_signed(step);
                other.allocation.slots.count = 30;
                other
            });
            let others = DownlinkZone { bursts: bursts.into(), ..DownlinkZone::default() };
            let group = [
                (sending(&burst), Route { delay, ..Route::at(9.0) }),
                (others, Route { delay: others_delay, ..Route::at(39.0) }),
            ];
            arrived(&scene.relayed(&burst, &group), &burst)
        });
        assert_eq!(arrivals.count(), 10, "{delay} beside {others_delay}");
    }
}
