//! Both receivers and the tracker, in fading and behind imperfect radios.

use hoplab_channel::{Impairments, Profile, Propagation};
use hoplab_fec::Mcs;
use hoplab_phy::FrameClock;
use hoplab_wire::{Fft, FrameNumber};

use crate::hop::{Conditions, FREQUENCY_HZ, Hop, Tallies, Tally};

fn conditions(profile: Profile, speed_kmh: f64, mcs: Mcs, snr_db: f32) -> Conditions {
    let propagation = Propagation { profile, speed_kmh, distance_m: 0.0 };
    Conditions { propagation, impairments: Impairments::default(), snr_db, mcs }
}

fn master() -> FrameClock {
    FrameClock::master(Fft::N1024, 10_000)
}

/// Many short runs from a cold start, so that slow fading is averaged too.
fn measure(conditions: Conditions, runs: u64) -> Tallies {
    measure_with(conditions, runs, |hop| hop)
}

fn measure_with(conditions: Conditions, runs: u64, adapt: fn(Hop) -> Hop) -> Tallies {
    let mut tallies = Tallies::default();
    for seed in 0..runs {
        let mut hop = adapt(Hop::new(conditions, [11.0, -11.0], seed));
        for frame in (0..16).map(FrameNumber) {
            hop.send_down(&master(), frame, &mut tallies);
            hop.send_up(&master(), frame, &mut tallies);
        }
    }
    tallies
}

/// The range of the timing, in samples, and the worst frequency error of each station in a chain.
fn wander(conditions: Conditions, frames: i64, seed: u64) -> Vec<(f64, f64)> {
    let errors_ppm = [0.0, 11.0, -11.0, 11.0, -11.0, 11.0];
    let mut hops: Vec<_> = (errors_ppm.windows(2).zip(10 * seed..))
        .map(|(pair, seed)| (Hop::new(conditions, [pair[0], pair[1]], seed), Vec::new()))
        .collect();
    for frame in (0..frames).map(FrameNumber) {
        let mut server = Some(master());
        for ((hop, errors), ppm) in hops.iter_mut().zip(&errors_ppm[1..]) {
            server.iter().for_each(|server| hop.send_down(server, frame, &mut Tallies::default()));
            server = hop.clock();
            let speed = 1.0 + ppm * 1e-6;
            errors.extend(server.map(|clock| {
                let late = clock.time(frame, 0) / speed - master().time(frame, 0);
                (late, clock.cfo_hz() - (1.0 / speed - 1.0) * FREQUENCY_HZ)
            }));
        }
    }
    let extremes = |errors: &[(f64, f64)]| {
        let most = |of: fn(&(f64, f64)) -> f64| errors.iter().map(of).fold(f64::MIN, f64::max);
        (most(|error| error.0) + most(|error| -error.0), most(|error| error.1.abs()))
    };
    hops.iter().map(|(_, errors)| extremes(&errors[errors.len() / 3..])).collect()
}

#[test]
fn timing_does_not_wander_down_a_chain_of_five_hops() {
    // The standard allows an uplink 8 samples. Vehicular B's first paths often fade below an echo.
    for (profile, speed_kmh, samples) in [
        (Profile::PedestrianB, 3.0, 8.0),
        (Profile::Sui5, 0.0, 8.0),
        (Profile::VehicularB, 60.0, 20.0),
    ] {
        let errors = wander(conditions(profile, speed_kmh, Mcs::Qpsk12, 24.0), 200, 1);
        // The standard allows a mobile 2 % of the subcarrier spacing.
        let is_steady = |&(range, hertz): &(f64, f64)| range < samples && hertz < 219.0;
        assert!(errors.iter().all(is_steady), "{profile:?}: {errors:?}");
    }
}

#[test]
fn bursts_and_words_cross_fast_and_long_channels() {
    for (profile, speed_kmh, mcs, snr_db, most_lost) in [
        (Profile::PedestrianB, 3.0, Mcs::Qpsk12, 24.0, 0.002),
        (Profile::VehicularA, 120.0, Mcs::Qam64_23, 30.0, 0.025),
        (Profile::VehicularB, 60.0, Mcs::Qpsk12, 24.0, 0.01),
        (Profile::Sui4, 0.0, Mcs::Qam64_34, 26.0, 0.08),
    ] {
        let tallies = measure(conditions(profile, speed_kmh, mcs, snr_db), 16);
        let losses =
            [tallies.searches, tallies.downlink, tallies.uplink, tallies.words].map(Tally::loss);
        assert!(losses.iter().all(|&loss| loss < most_lost), "{profile:?}: {losses:?}");
    }
}

#[test]
fn fading_is_not_reported_as_noise() {
    let snrs_db = measure(conditions(Profile::VehicularA, 60.0, Mcs::Qpsk12, 24.0), 8).snrs_db;
    let mean_db = snrs_db.iter().sum::<f32>() / snrs_db.len() as f32;
    assert!((21.0..24.0).contains(&mean_db), "{mean_db} dB");
}

#[test]
fn two_imperfect_radios_carry_64_qam() {
    let impairments = Impairments {
        dc_offset_dbc: Some(-40.0),
        iq_gain_db: 0.1,
        iq_phase_deg: 1.0,
        phase_noise_deg: 1.0,
        tx_clip_dbc: Some(9.0),
        ..Impairments::default()
    };
    let clean = conditions(Profile::Awgn, 0.0, Mcs::Qam64_34, 23.0);
    let tallies = measure(Conditions { impairments, ..clean }, 4);
    let losses =
        [tallies.searches, tallies.downlink, tallies.uplink, tallies.words].map(Tally::loss);
    assert!(losses.iter().all(|&loss| loss < 0.01), "{losses:?}");
}

#[test]
fn dedicated_pilots_cost_under_a_db_up_to_60_kmh() {
    for (profile, speed_kmh, mcs, snr_db) in [
        (Profile::PedestrianB, 3.0, Mcs::Qpsk12, 5.0),
        (Profile::VehicularA, 60.0, Mcs::Qam16_12, 11.0),
    ] {
        let common = measure(conditions(profile, speed_kmh, mcs, snr_db - 1.0), 6);
        let conditions = conditions(profile, speed_kmh, mcs, snr_db);
        let dedicated = measure_with(conditions, 6, Hop::with_dedicated_pilots);
        let [common, dedicated] = [common, dedicated].map(|it| it.downlink.loss());
        assert!(dedicated < common, "{profile:?}: {dedicated} against {common}");
    }
}
