use super::*;
use crate::Noise;

const FULL_RMS: f32 = 0.15;

fn radio(faults: Impairments) -> Analogue {
    Analogue::new(&faults, 11.2e6, FULL_RMS.into(), 1)
}

fn full_signal(len: usize) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; len];
    Noise::new(1).add(&mut samples, FULL_RMS * FULL_RMS);
    samples
}

/// The samples as sent, and as received.
fn both_ways(radio: &Analogue, start: u64, samples: &[Complex32]) -> [Vec<Complex32>; 2] {
    let mut received = samples.to_vec();
    radio.receive(start, &mut received);
    [radio.send(start, samples, &mut Vec::new()).to_vec(), received]
}

#[test]
fn a_sound_radio_changes_nothing() {
    let signal = full_signal(1000);
    assert_eq!(both_ways(&radio(Impairments::default()), 0, &signal), [signal.clone(), signal]);
}

#[test]
fn the_image_is_as_strong_as_the_imbalance_dictates() {
    let tone: Vec<_> = (0..1000).map(|n| phasor(0.01 * f64::from(n))).collect();
    for (iq_gain_db, iq_phase_deg) in [(0.5, 0.0), (0.0, 3.0), (-1.0, -5.0_f64)] {
        let gain = 10f64.powf(iq_gain_db / 20.0);
        let cross = 2.0 * gain * iq_phase_deg.to_radians().cos();
        let expected = (1.0 + gain * gain - cross) / (1.0 + gain * gain + cross);
        let faults = Impairments { iq_gain_db, iq_phase_deg, ..Impairments::default() };
        for out in both_ways(&radio(faults), 0, &tone) {
            let pairs = || out.iter().zip(&tone);
            let direct = pairs().map(|(y, x)| y * x.conj() / 1e3).sum::<Complex32>().norm_sqr();
            let image = pairs().map(|(y, x)| y * x / 1e3).sum::<Complex32>().norm_sqr();
            assert!((f64::from(image / direct) / expected - 1.0).abs() < 0.01);
            assert!((image + direct - 1.0).abs() < 1e-3);
        }
    }
}

#[test]
fn phase_noise_has_its_variance_and_bandwidth_and_cancels_in_a_loop() {
    let radio = radio(Impairments { phase_noise_deg: 2.0, ..Impairments::default() });
    let [mut sent, _] = both_ways(&radio, 77, &vec![Complex32::ONE; 1 << 21]);
    let degrees: Vec<_> = sent.iter().map(|sample| f64::from(sample.arg().to_degrees())).collect();
    // The autocorrelation of straight lines between independent values is a cubic B-spline.
    for (lag, expected) in [(0, 4.0), (56, 1.0), (112, 0.0)] {
        let sum: f64 = degrees.iter().zip(&degrees[lag..]).map(|(a, b)| a * b).sum();
        assert!((sum / degrees.len() as f64 - expected).abs() < 0.1, "lag {lag}");
    }
    radio.receive(77, &mut sent);
    assert!(sent.iter().all(|sample| (sample - 1.0).norm() < 1e-5));
}

#[test]
fn clipping_takes_the_power_of_the_rayleigh_tail_from_the_transmitter_alone() {
    let signal = full_signal(1 << 18);
    let faults = Impairments { tx_clip_dbc: Some(3.0), ..Impairments::default() };
    let [sent, received] = both_ways(&radio(faults), 0, &signal);
    let power = |samples: &[Complex32]| samples.iter().map(Complex32::norm_sqr).sum::<f32>();
    let expected = 1.0 - (-10f32.powf(0.3)).exp();
    assert!((power(&sent) / power(&signal) - expected).abs() < 0.005);
    assert!(sent.iter().zip(&signal).all(|(y, x)| (y * x.conj()).arg().abs() < 1e-5));
    assert!(received == signal);
}

#[test]
fn the_dc_offset_has_its_level() {
    let faults = Impairments { dc_offset_dbc: Some(-20.0), ..Impairments::default() };
    for out in both_ways(&radio(faults), 0, &[Complex32::ZERO; 9]) {
        assert!(out.iter().all(|&dc| dc == out[0] && (dc.norm() / FULL_RMS - 0.1).abs() < 1e-5));
    }
}

#[test]
fn values_depend_on_neither_call_sizes_nor_instruction_set() {
    let faults = Impairments { phase_noise_deg: 3.0, iq_gain_db: 1.0, ..Impairments::default() };
    let (signal, plain) =
        (full_signal(3000), Analogue { level: Level::baseline(), ..radio(faults) });
    let whole = both_ways(&radio(faults), 500, &signal);
    for (at, piece) in (0..).step_by(75).zip(signal.chunks(75)) {
        let expected = whole.each_ref().map(|way| &way[at..][..75]);
        assert!(both_ways(&plain, 500 + at as u64, piece) == expected, "at {at}");
    }
}
