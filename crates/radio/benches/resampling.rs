//! What resampling costs a station at 11.2 Msps, as a share of one core.

use std::hint::black_box;

use hoplab_channel::Noise;
use hoplab_radio::RateChanger;
use num_complex::Complex32;
use rustix::time::{ClockId, clock_gettime};

const STATION_RATE: f64 = 11.2e6;

/// Of an X310 at 184.32 MHz, an N310 at 122.88 MHz, an X310 or N210, and a B2xx at 30.72 MHz.
const RADIO_RATES: [f64; 4] = [11.52e6, 12.288e6, 12.5e6, 15.36e6];

/// No station sends for more of a frame than this: 29 of its 48.6 symbols.
const SENDING: f64 = 0.6;

const BLOCK: usize = 8192;
const BLOCKS: u64 = 64;
const ROUNDS: usize = 30;

fn thread_seconds() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

/// Processor time over air time, in the best round.
fn share(from_rate: f64, to_rate: f64) -> f64 {
    let (mut input, mut output) = (vec![Complex32::ZERO; BLOCK], Vec::new());
    Noise::new(1).add(&mut input, 0.02);
    let mut changer = RateChanger::between(from_rate, to_rate, STATION_RATE).expect("they differ");
    let round = |_| {
        let began = thread_seconds();
        for block in 0..BLOCKS {
            changer.push(block * BLOCK as u64, &input);
            changer.pull_all(black_box(&mut output));
        }
        (thread_seconds() - began) * from_rate / (BLOCKS as f64 * BLOCK as f64)
    };
    (0..ROUNDS).map(round).fold(f64::INFINITY, f64::min)
}

fn main() {
    println!("radio, Msps  receiving  sending   both");
    for rate in RADIO_RATES {
        let receiving = 100.0 * share(rate, STATION_RATE);
        let sending = 100.0 * SENDING * share(STATION_RATE, rate);
        let both = receiving + sending;
        println!("{:11.3}  {receiving:7.1} %  {sending:5.1} %  {both:4.1} %", rate / 1e6);
    }
}
