//! The whole chain, from bytes to points and back, through the public interface.

use hoplab_fec::{Code, Decoder, Encoder, Mcs, Observation, POINTS_PER_SLOT, Profile, SoftBurst};
use hoplab_testdata::{assert_digest, json, pattern, rounded, unhex};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

fn encode(profile: Profile, data: &[u8]) -> Vec<Complex32> {
    let mut points = vec![Complex32::ZERO; profile.slots_for(data.len()) * POINTS_PER_SLOT];
    Encoder::default().encode(profile, data, &mut points);
    points
}

fn demap(profile: Profile, points: &[Complex32], snr: f32) -> SoftBurst {
    let heard: Vec<_> = points.iter().map(|y| Observation { matched: y * snr, snr }).collect();
    let mut burst = SoftBurst::default();
    burst.demap(profile, &heard);
    burst
}

fn decode(bursts: &[SoftBurst]) -> Vec<Vec<u8>> {
    let mut decoded = vec![Vec::new(); bursts.len()];
    Decoder::default().decode(&bursts.iter().collect::<Vec<_>>(), &mut decoded);
    decoded
}

/// Checks both directions against a list of [I, Q] pairs of odd integers.
fn assert_codeword(code: Code, mode: &Value, input: &Value, levels: &Value) {
    let mcs = Mcs::ALL.into_iter().find(|mcs| mode == mcs.name()).unwrap();
    let (profile, data) = (Profile::new(code, mcs, 1).unwrap(), unhex(input));
    let mean_power: f32 = match mcs {
        Mcs::Qpsk12 | Mcs::Qpsk34 => 2.0,
        Mcs::Qam16_12 | Mcs::Qam16_34 => 10.0,
        _ => 42.0,
    };
    let levels: Vec<[f32; 2]> = serde_json::from_value(levels.clone()).unwrap();
    let theirs: Vec<_> =
        levels.into_iter().map(|[i, q]| Complex32::new(i, q) / mean_power.sqrt()).collect();
    let ours = encode(profile, &data);
    assert_eq!(ours.len(), theirs.len());
    let agree = ours.iter().zip(&theirs).all(|(ours, theirs)| (ours - theirs).norm() < 1e-6);
    assert!(agree, "{profile:?}, {} bytes", data.len());
    assert_eq!(decode(&[demap(profile, &theirs, 100.0)]), [data]);
}

#[test]
fn the_standards_example_from_bytes_to_points() {
    let Some(example) = json("vectors/downlink/standard-cc-example.json") else { return };
    assert_codeword(Code::Cc, &example["mode"], &example["input"], &example["points_times_sqrt2"]);
}

#[test]
fn every_block_of_both_codes_has_another_implementations_points() {
    let mut checked = 0;
    for mcs in &Mcs::ALL[..7] {
        let name = format!("vectors/downlink/oracle/cc-{}.json", mcs.name().replace('/', "_"));
        let Some(file) = json(&name) else { return };
        for block in file["blocks"].as_array().unwrap() {
            assert_codeword(Code::Cc, &file["mode"], &block["input"], &block["levels"]);
            checked += 1;
        }
    }
    for bytes in [6, 9, 12, 18, 24, 27, 30, 36, 45, 48, 54, 60] {
        let file = json(&format!("vectors/downlink/oracle/ctc-{:04}.json", 8 * bytes)).unwrap();
        for mode in file["modes"].as_array().unwrap() {
            assert_codeword(Code::Ctc, &mode["mode"], &file["input"], &mode["levels"]);
            checked += 1;
        }
    }
    assert_eq!(checked, 19 + 32);
}

#[test]
fn the_points_of_both_codes_have_the_confirmed_digests() {
    for (code, digest) in [(Code::Cc, "e0c4cc4edef72261"), (Code::Ctc, "459211148f9702d1")] {
        let profiles = Mcs::ALL.into_iter().filter_map(|mcs| Profile::new(code, mcs, 1));
        let bursts = profiles.flat_map(|profile| (1..=10).map(move |slots| (profile, slots)));
        let points =
            |(profile, slots): (Profile, _)| encode(profile, &pattern(profile.bytes_in(slots)));
        assert_digest(bursts.map(points).flat_map(|points| rounded(&points)), digest);
    }
}

#[test]
fn every_profile_and_length_comes_back_from_one_call() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut sent, mut bursts) = (Vec::new(), Vec::new());
    for (code, mcs) in Code::ALL.into_iter().flat_map(|code| Mcs::ALL.map(|mcs| (code, mcs))) {
        for profile in (1..=6).filter_map(|copies| Profile::new(code, mcs, copies)) {
            for slots in 1..=25 {
                let data: Vec<u8> =
                    (0..slots * mcs.bytes_per_slot()).map(|_| rng.random()).collect();
                bursts.push(demap(profile, &encode(profile, &data), 50.0));
                sent.push(data);
            }
        }
    }
    assert!(decode(&bursts) == sent);
}

/// 64-QAM 1/2 loses half its blocks near 10.4 dB, where the rate is most sensitive to the SNR.
#[test]
fn four_combined_copies_are_worth_6_db() {
    let profile = Profile::new(Code::Ctc, Mcs::Qam64_12, 1).unwrap();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let [alone, combined] = [1, 4].map(|copies| {
        let snr = 11.0 / copies as f32;
        let is_lost = |_: &i32| {
            let data: [u8; 54] = rng.random();
            let receptions = (0..copies).map(|_| {
                let mut points = encode(profile, &data);
                for point in &mut points {
                    let [re, im]: [f32; 2] = [(); 2].map(|()| rng.sample(StandardNormal));
                    *point += Complex32::new(re, im) / (2.0 * snr).sqrt();
                }
                demap(profile, &points, snr)
            });
            let sum = receptions.reduce(|mut sum, copy| {
                sum.combine(&copy);
                sum
            });
            decode(sum.as_slice())[0] != data
        };
        (0..500).filter(is_lost).count()
    });
    assert!((100..400).contains(&alone) && alone.abs_diff(combined) < 50, "{alone}, {combined}");
}

#[test]
fn both_copies_of_a_frame_prefix_together_reach_2_db_lower() {
    let (mut encoder, mut decoder) = (Encoder::default(), Decoder::default());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let [apart, together] = [(false, -4.5), (true, -6.5)].map(|(is_guess, snr_db)| {
        let snr = 10_f32.powf(snr_db / 10.0);
        let is_lost = |_: &i32| {
            let (prefix, mut points) = (rng.random(), [Complex32::ZERO; 4 * POINTS_PER_SLOT]);
            encoder.encode_fch(prefix, &mut points);
            let heard = points.map(|point| {
                let [re, im]: [f32; 2] = [(); 2].map(|()| rng.sample(StandardNormal));
                let y = point + Complex32::new(re, im) / (2.0 * snr).sqrt();
                Observation { matched: y * snr, snr }
            });
            let read = if is_guess { Decoder::guess_fch } else { Decoder::decode_fch };
            read(&mut decoder, &heard) != Some(prefix)
        };
        (0..2000).filter(is_lost).count()
    });
    assert!(apart > 50 && together < apart / 2, "{apart}, {together}");
    assert_eq!(decoder.guess_fch(&[Observation::default(); 4 * POINTS_PER_SLOT]), None);
}
