//! The traffic models: when SDUs arrive, and how large they are.
//!
//! Web and FTP follow the 3GPP2 models that 802.16j's evaluation methodology (80216j-06/013) takes
//! over, and voice follows NGMN's. Times are seconds from the flow's start.

use rand::RngExt;
use rand_distr::{Distribution, Exp1, LogNormal, Pareto};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(super) type Random = Xoshiro256PlusPlus;

/// The time and the bytes of each SDU of a source that waits for nothing.
pub(super) type Arrivals = Box<dyn Iterator<Item = (f64, usize)> + Send>;

const VOICE_STEP_S: f64 = 0.02;
/// The chance in each step that talk turns to silence, or silence to talk.
const VOICE_TURN: f64 = 0.01;
const TALK_BYTES: usize = 40;
const SILENCE_BYTES: usize = 15;
const SILENCE_STEPS: u64 = 8;
const PARSING_S: f64 = 0.13;
const ETHERNET_MTU: usize = 1500;
const SMALL_MTU: usize = 576;
const ETHERNET_SHARE: f64 = 0.76;

/// The sizes from which each SDU's is drawn evenly.
#[derive(Clone)]
pub(super) struct Sizes(pub(super) Vec<usize>);

impl Sizes {
    pub(super) fn draw(&self, random: &mut Random) -> usize {
        match self.0[..] {
            [only] => only,
            _ => self.0[random.random_range(0..self.0.len())],
        }
    }

    fn mean_bits(&self) -> f64 {
        8.0 * self.0.iter().sum::<usize>() as f64 / self.0.len() as f64
    }
}

fn exponential(mean: f64, random: &mut Random) -> f64 {
    mean * random.sample::<f64, _>(Exp1)
}

pub(super) fn constant(rate_bps: f64, sizes: Sizes, mut random: Random) -> Arrivals {
    let mut bits = 0;
    Box::new(std::iter::repeat_with(move || {
        let (time_s, bytes) = (bits as f64 / rate_bps, sizes.draw(&mut random));
        bits += 8 * bytes as u64;
        (time_s, bytes)
    }))
}

pub(super) fn poisson(rate_bps: f64, sizes: Sizes, mut random: Random) -> Arrivals {
    let (mut time_s, interval_s) = (0.0, sizes.mean_bits() / rate_bps);
    Box::new(std::iter::repeat_with(move || {
        time_s += exponential(interval_s, &mut random);
        (time_s, sizes.draw(&mut random))
    }))
}

/// A constant source whose clock stands still while it is off, so that short spells keep the rate.
pub(super) fn on_off(while_on: Arrivals, [on_s, off_s]: [f64; 2], mut random: Random) -> Arrivals {
    let (mut spell_end_s, mut paused_s) = (exponential(on_s, &mut random), 0.0);
    Box::new(while_on.map(move |(time_s, bytes)| {
        while spell_end_s <= time_s {
            paused_s += exponential(off_s, &mut random);
            spell_end_s += exponential(on_s, &mut random);
        }
        (time_s + paused_s, bytes)
    }))
}

/// Each call has a phase of its own, as it would against the frames of a real network.
pub(super) fn voip(mut random: Random) -> Arrivals {
    let (phase, mut is_talking, mut silent_steps) =
        (random.random::<f64>(), random.random_bool(0.5), 0);
    Box::new((0_u64..).filter_map(move |step| {
        is_talking ^= random.random_bool(VOICE_TURN);
        silent_steps = if is_talking { 0 } else { silent_steps + 1 };
        let bytes = if is_talking { TALK_BYTES } else { SILENCE_BYTES };
        (is_talking || silent_steps % SILENCE_STEPS == 1)
            .then_some(((step as f64 + phase) * VOICE_STEP_S, bytes))
    }))
}

/// What a server hands over at once, some time after the last such has left its queue.
pub(super) struct Download {
    pub(super) pause_s: f64,
    pub(super) object_bytes: Vec<usize>,
    pub(super) mtu: usize,
}

pub(super) type Downloads = Box<dyn Iterator<Item = Download> + Send>;

/// Draws again until the value is within the limits.
fn truncated(
    law: impl Distribution<f64>,
    limits: std::ops::Range<f64>,
    random: &mut Random,
) -> usize {
    law.sample_iter(random).find(|value| limits.contains(value)).unwrap_or_default() as usize
}

fn object_bytes([mu, sigma]: [f64; 2], limits: std::ops::Range<f64>, random: &mut Random) -> usize {
    truncated(LogNormal::new(mu, sigma).expect("sigma is finite"), limits, random)
}

fn mtu(random: &mut Random) -> usize {
    if random.random_bool(ETHERNET_SHARE) { ETHERNET_MTU } else { SMALL_MTU }
}

/// A page's main object, then those embedded in it, and so on. The first page comes at once.
pub(super) fn web(reading_s: f64, mut random: Random) -> Downloads {
    Box::new((0_u64..).flat_map(move |page| {
        let (random, law) = (&mut random, Pareto::new(2.0, 1.1).expect("both are positive"));
        let (mtu, count) = (mtu(random), truncated(law, 2.0..55.0, random) - 2);
        let main = vec![object_bytes([8.35, 1.37], 100.0..2e6, random)];
        let embedded = (0..count).map(|_| object_bytes([6.17, 2.36], 50.0..2e6, random)).collect();
        [
            Download {
                pause_s: if page == 0 { 0.0 } else { exponential(reading_s, random) },
                object_bytes: main,
                mtu,
            },
            Download { pause_s: exponential(PARSING_S, random), object_bytes: embedded, mtu },
        ]
    }))
}

pub(super) fn ftp(reading_s: f64, mut random: Random) -> Downloads {
    Box::new((0_u64..).map(move |file| Download {
        pause_s: if file == 0 { 0.0 } else { exponential(reading_s, &mut random) },
        object_bytes: vec![object_bytes([14.45, 0.35], 1.0..5e6, &mut random)],
        mtu: mtu(&mut random),
    }))
}

#[cfg(test)]
mod tests;
