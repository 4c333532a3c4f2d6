//! The simulated air.

use std::hint::black_box;

use hoplab_channel::{Link, Noise, Oscillator, Path, Profile, Propagation};
use hoplab_wire::Fft;
use num_complex::Complex32;

use super::Work;

const BLOCKS: usize = 256;
const SAMPLES: u64 = (BLOCKS * Link::BLOCK) as u64;
const NOISE_POWER: f32 = 0.01;

pub(super) fn fading() -> Work {
    through(Propagation { profile: Profile::VehicularA, speed_kmh: 60.0, distance_m: 0.0 })
}

pub(super) fn resampling() -> Work {
    through(Propagation { profile: Profile::Awgn, speed_kmh: 0.0, distance_m: 0.0 })
}

pub(super) fn noise() -> Work {
    let mut noise = Noise::new(1);
    Box::new(move || {
        let mut block = [Complex32::ZERO; Link::BLOCK];
        (0..BLOCKS).for_each(|_| noise.add(black_box(&mut block), NOISE_POWER));
        SAMPLES
    })
}

fn through(propagation: Propagation) -> Work {
    let path = Path { sample_rate: Fft::N1024.sample_rate(), frequency_hz: 2.45e9, gain: 1.0 };
    let [sender, receiver] = [3.0, -4.5].map(|error_ppm| Oscillator { start_s: 0.0, error_ppm });
    let link = Link::new(sender, path, receiver).through(propagation, 1);
    let (mut noise, mut start) = (Noise::new(1), 0);
    let mut signal = vec![Complex32::ZERO; (BLOCKS + 1) * Link::BLOCK];
    noise.add(&mut signal, 1.0);
    Box::new(move || {
        for offset in (0..BLOCKS).map(|block| block * Link::BLOCK) {
            let (span, mut block) = (link.source_span(start), [Complex32::ZERO; Link::BLOCK]);
            link.add(start, &signal[offset..][..(span.end - span.start) as usize], &mut block);
            noise.add(&mut block, NOISE_POWER);
            black_box(&block);
            start += Link::BLOCK as u64;
        }
        SAMPLES
    })
}
