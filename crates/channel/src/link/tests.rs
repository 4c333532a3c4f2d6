use super::*;
use crate::Profile;

const PATH: Path = Path { sample_rate: 11.2e6, frequency_hz: 2.45e9, gain: 0.5 };

/// The error, relative to the signal, of a tone of `turns` for each of the sender's samples.
fn tone_error(sender: Oscillator, receiver: Oscillator, turns: f64, from: u64) -> f32 {
    const BLOCKS: u64 = 40;
    let link = Link::new(sender, PATH, receiver);
    let offset_hz = PATH.frequency_hz * (sender.error_ppm - receiver.error_ppm) * 1e-6;
    let mut error = 0.0;
    for start in (0..BLOCKS).map(|block| from + block * Link::BLOCK as u64) {
        let source: Vec<_> = link.source_span(start).map(|n| phasor(turns * n as f64)).collect();
        let mut block = [Complex32::ZERO; Link::BLOCK];
        link.add(start, &source, &mut block);
        for (n, sample) in (start..).zip(block) {
            let elapsed_s = n as f64 / (PATH.sample_rate * receiver.speed());
            let tone_hz = turns * PATH.sample_rate * sender.speed();
            let sent_s = receiver.start_s + elapsed_s - sender.start_s;
            let expected = phasor(tone_hz * sent_s + offset_hz * elapsed_s);
            error += (sample / PATH.gain - expected).norm_sqr();
        }
    }
    error / (BLOCKS as f32 * Link::BLOCK as f32)
}

#[test]
fn tones_arrive_as_the_two_oscillators_dictate() {
    let an_hour = 3600 * 11_200_000;
    for (sender_ppm, receiver_ppm, from) in
        [(0.0, 0.0, 0), (2.0, -3.0, 0), (100.0, -100.0, 0), (-100.0, 100.0, an_hour)]
    {
        let sender = Oscillator { start_s: 1000.5 / PATH.sample_rate, error_ppm: sender_ppm };
        let receiver = Oscillator { start_s: 0.0, error_ppm: receiver_ppm };
        let errors: Vec<_> = (-20..=20)
            .map(|k| tone_error(sender, receiver, f64::from(k) * 0.02075, from))
            .collect();
        let worst_db = 10.0 * errors.iter().copied().fold(0.0, f32::max).log10();
        let mean_db = 10.0 * (errors.iter().sum::<f32>() / errors.len() as f32).log10();
        assert!(worst_db < -38.0 && mean_db < -45.0, "{sender_ppm} ppm: {worst_db}, {mean_db} dB");
    }
}

#[test]
fn links_add_up_alike_on_every_instruction_set() {
    let oscillator = |error_ppm| Oscillator { start_s: 0.0, error_ppm };
    let plain = Link::new(oscillator(7.0), PATH, oscillator(-20.0));
    let rough = plain.clone().through(moving(Profile::VehicularB, 120.0), 1).drifting(0.1, -0.2);
    for link in [plain, rough] {
        let source: Vec<_> = link.source_span(9984).map(|n| phasor(0.3 * n as f64)).collect();
        let mut block = [Complex32::ZERO; Link::BLOCK];
        link.add(9984, &source, &mut block);
        for level in hoplab_testdata::levels() {
            let mut sum = block;
            Link { level, ..link.clone() }.add(9984, &source, &mut sum);
            assert_eq!(sum, block.map(|sample| sample * 2.0), "{level:?}");
        }
    }
}

fn moving(profile: Profile, speed_kmh: f64) -> Propagation {
    Propagation { profile, speed_kmh, distance_m: 0.0 }
}

/// What arrives of a tone in the block at `start`, over the path's gain.
fn hear(link: &Link, turns: f64, start: u64) -> [Complex32; Link::BLOCK] {
    let source: Vec<_> = link.source_span(start).map(|n| phasor(turns * n as f64)).collect();
    let mut block = [Complex32::ZERO; Link::BLOCK];
    link.add(start, &source, &mut block);
    block.map(|sample| sample / PATH.gain)
}

/// The gain for a tone, between perfect oscillators, in the middle of the block at `start`.
fn response(link: &Link, turns: f64, start: u64) -> Complex32 {
    hear(link, turns, start)[128] * phasor(-turns * (start + 128) as f64)
}

const PERFECT: Oscillator = Oscillator { start_s: 0.0, error_ppm: 0.0 };

#[test]
fn profiles_have_their_published_delay_spreads() {
    let spreads_ns = [46, 633, 370, 4001, 110, 203, 264, 1257, 2842, 5240];
    for (&profile, expected) in Profile::ALL[1..].iter().zip(spreads_ns) {
        let taps = moving(profile, 0.0).taps(1e9);
        let moment = |n| taps.iter().map(|tap| tap.power * tap.delay_s.powi(n)).sum::<f64>();
        let spread_ns = 1e9 * (moment(2) - moment(1).powi(2)).sqrt();
        assert!((spread_ns - f64::from(expected)).abs() < 1.0, "{profile:?}: {spread_ns}");
    }
}

#[test]
fn the_frequency_correlation_is_the_transform_of_the_power_delay_profile() {
    const DRAWS: u64 = 3000;
    for &profile in &Profile::ALL[1..] {
        let propagation = moving(profile, 3.0);
        let link = Link::new(PERFECT, PATH, PERFECT).through(propagation, 1);
        let responses = |turns| -> Vec<_> {
            (0..DRAWS).map(|draw| response(&link, turns, draw * 77_777_777)).collect()
        };
        let lowest = responses(-0.3);
        for apart in [0.0, 0.004, 0.02, 0.11, 0.6] {
            let pairs = responses(apart - 0.3).into_iter().zip(&lowest);
            let seen = pairs.map(|(high, low)| high * low.conj() / DRAWS as f32).sum::<Complex32>();
            let expected: Complex32 = (propagation.taps(PATH.frequency_hz).iter())
                .map(|tap| phasor(-apart * tap.delay_s * PATH.sample_rate) * tap.power as f32)
                .sum();
            assert!((seen - expected).norm() < 0.06, "{profile:?}, {apart}: {seen}, {expected}");
        }
    }
}

#[test]
fn the_held_filter_is_close_to_paths_that_move_with_every_sample() {
    use rand::SeedableRng;
    for (speed_kmh, error_ppm, limit_db) in
        [(3.0, 22.0, -44.0), (60.0, 34.0, -42.0), (250.0, -100.0, -42.0)]
    {
        let propagation =
            Propagation { distance_m: 3e3, ..moving(Profile::PedestrianB, speed_kmh) };
        let sender = Oscillator { error_ppm, ..PERFECT };
        let link = Link::new(sender, PATH, PERFECT).through(propagation, 9);
        let mut random = rand_xoshiro::SplitMix64::seed_from_u64(9);
        let paths: Vec<_> = (propagation.taps(PATH.frequency_hz).iter().rev())
            .map(|tap| (tap.delay_s + 10.006_92e-6, crate::fading::Fading::new(tap, &mut random)))
            .collect();
        let (mut error, mut power) = (0.0, 0.0);
        for trial in 0..410 {
            let (turns, start) = ((trial % 41) as f64 * 0.02075 - 0.415, trial * 1_234_567);
            for (n, sample) in (start..).zip(hear(&link, turns, start)).step_by(5) {
                let time_s = n as f64 / PATH.sample_rate;
                let carrier = phasor(PATH.frequency_hz * error_ppm * 1e-6 * time_s);
                let tone = |at_s: f64| phasor(turns * PATH.sample_rate * sender.speed() * at_s);
                let arrivals = paths.iter().map(|(late, it)| it.gain(time_s) * tone(time_s - late));
                error += (sample - carrier * arrivals.sum::<Complex32>()).norm_sqr();
                power += sample.norm_sqr();
            }
        }
        let error_db = 10.0 * (error / power).log10();
        assert!(error_db < limit_db, "{speed_kmh} km/h: {error_db} dB");
    }
}

#[test]
fn distance_delays_and_does_not_weaken() {
    let far = Propagation { distance_m: 30e3, ..Propagation::default() };
    let link = Link::new(PERFECT, PATH, PERFECT).through(far, 0);
    for turns in [0.0003, 0.01, -0.3] {
        assert!((response(&link, turns, 5000) - phasor(-turns * 1120.775)).norm() < 0.01);
    }
}

#[test]
fn drift_moves_carrier_and_sample_clock_together_and_turns_back() {
    let gained_us = [(0.0, 0.0), (2.0, 1.0), (5.0, 6.25), (8.0, 11.5), (16.0, 4.0), (3603.0, 2.25)];
    let plain = Link::new(PERFECT, PATH, PERFECT);
    for (time_s, gained_us) in gained_us {
        let start = (time_s * PATH.sample_rate) as u64;
        for (link, sign) in
            [(plain.clone().drifting(0.5, 0.0), 1.0), (plain.clone().drifting(0.0, 0.5), -1.0)]
        {
            let [low, high] = [0.0, 0.001].map(|turns| response(&link, turns, start));
            let early_us = f64::from((high / low).arg()) / std::f64::consts::TAU / 0.001 / 11.2;
            assert!((early_us - sign * gained_us).abs() < 0.01, "{time_s} s: {early_us} us");

            let block = hear(&link, 0.0, start);
            let turn = f64::from((block[200] / block[0]).arg()) / std::f64::consts::TAU;
            let ppm = turn / 200.0 * PATH.sample_rate / PATH.frequency_hz * 1e6;
            let expected = 0.5 * (5.0 - ((time_s + 5.0) % 20.0 - 10.0).abs());
            assert!((ppm - sign * expected).abs() < 0.02, "{time_s} s: {ppm} ppm");
        }
    }
}
