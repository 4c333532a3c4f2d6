//! Amplify-and-forward: what a relay keeps of a burst that failed, and the pilots that go with it.

use std::f32::consts::TAU;

use hoplab_fec::{Observation, POINTS_PER_SLOT};
use hoplab_wire::{FrameNumber, ReceivedSymbols, Slots};
use num_complex::Complex32;

use crate::downlink::pusc::{DownlinkPusc, PILOT_BOOST};
use crate::dsp::energy;

/// The least amplitude at which a transparent relay amplifies: 20 dB down.
const FAINTEST: f32 = 0.1;

/// The received symbols at unit power, or `None` if they have no power that can be scaled.
///
/// The equaliser is the one of least mean square error. Dividing by the channel would spend the
/// relay's power on the noise of its faded subcarriers.
pub(crate) fn equalised(
    points: &[Observation],
    pilots: &[Observation],
    boost: f32,
) -> Option<ReceivedSymbols> {
    let equalise = |all: &[Observation]| all.iter().map(|it| it.matched / (1.0 + it.snr)).collect();
    let mut symbols = ReceivedSymbols { points: equalise(points), pilots: equalise(pilots) };
    let gain = (points.len() as f32 / energy(&symbols.points)).sqrt();
    symbols.points.iter_mut().for_each(|point| *point *= gain);
    symbols.pilots.iter_mut().for_each(|pilot| *pilot *= gain / boost);
    (gain.is_normal() && energy(&symbols.pilots).is_finite()).then_some(symbols)
}

/// The received symbols as a transparent relay sends them on: [`equalised`], at an amplitude of SNR
/// / (1 + SNR). Another relay may send the clean burst in the same slots, and must not be drowned.
pub(crate) fn scaled_by_snr(
    points: &[Observation],
    pilots: &[Observation],
    boost: f32,
) -> Option<ReceivedSymbols> {
    let shares = points.iter().map(|point| point.snr / (1.0 + point.snr));
    let gain = (shares.sum::<f32>() / points.len() as f32).max(FAINTEST);
    equalised(points, pilots, boost).map(|symbols| scaled(symbols, gain))
}

/// What a transparent relay sends of [`noise`].
pub(crate) fn faint(noise: ReceivedSymbols) -> ReceivedSymbols {
    scaled(noise, FAINTEST)
}

fn scaled(mut symbols: ReceivedSymbols, gain: f32) -> ReceivedSymbols {
    symbols.points.iter_mut().chain(&mut symbols.pilots).for_each(|value| *value *= gain);
    symbols
}

/// The [`noise`] of a downlink burst.
pub(crate) fn downlink_noise(
    pusc: &DownlinkPusc,
    frame: FrameNumber,
    slots: Slots,
) -> ReceivedSymbols {
    noise(frame, slots, pusc.symbols(slots).len() * pusc.pilots(0).count(), PILOT_BOOST)
}

/// What a burst would be with no signal in it. The frame and the slots fix the noise.
pub(crate) fn noise(
    frame: FrameNumber,
    slots: Slots,
    pilots: usize,
    boost: f32,
) -> ReceivedSymbols {
    let mut random = SplitMix((frame.0 as u64) << 16 | u64::from(slots.first));
    let mut draw = |count, gain: f32| (0..count).map(|_| random.gaussian() * gain).collect();
    ReceivedSymbols {
        points: draw(slots.range().len() * POINTS_PER_SLOT, 1.0),
        pilots: draw(pilots, 1.0 / boost),
    }
}

/// The pilots over and over, in a new order each time.
///
/// The data move to other subcarriers, so what is left of the first hop's fading must reach the
/// next receiver as noise. Pilots in their old order would show it as a channel.
pub(crate) fn shuffled_cycle(pilots: &[Complex32]) -> impl Iterator<Item = Complex32> + use<> {
    let (mut pool, mut random) = (pilots.to_vec(), SplitMix(0));
    (0..pool.len()).cycle().map(move |at| {
        let choices = (pool.len() - at) as u64;
        pool.swap(at, at + (random.next() % choices) as usize);
        pool[at]
    })
}

/// Steele, Lea and Flood's SplitMix64, whose output is good from any seed.
struct SplitMix(u64);

impl SplitMix {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ mixed >> 31
    }

    /// Complex, with unit power.
    fn gaussian(&mut self) -> Complex32 {
        let [a, b] = [(); 2].map(|()| ((self.next() >> 40) + 1) as f32 / (1 << 24) as f32);
        Complex32::from_polar((-a.ln()).sqrt(), TAU * b)
    }
}
