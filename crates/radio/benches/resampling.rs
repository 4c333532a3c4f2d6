//! What resampling and the shaping of symbols cost a station at 11.2 Msps, as a share of one core.

use std::hint::black_box;

use hoplab_channel::Noise;
use hoplab_fec::{Code, Mcs, Profile};
use hoplab_phy::{FrameClock, Modulator};
use hoplab_radio::RateChanger;
use hoplab_wire::{Cell, DownlinkZone, Fft, FrameNumber};
use num_complex::Complex32;
use rustix::time::{ClockId, clock_gettime};

const STATION_RATE: f64 = 11.2e6;

/// Of an X310 at 184.32 MHz, an N310 at 122.88 MHz, an X310 or N210, and a B2xx at 30.72 MHz.
const RADIO_RATES: [f64; 4] = [11.52e6, 12.288e6, 12.5e6, 15.36e6];

/// No station sends for more of a frame than this: 30 of its 48.6 symbols.
const SENDING: f64 = 0.62;

const BLOCK: usize = 8192;
const BLOCKS: u64 = 64;
const FRAMES: i64 = 16;
const ROUNDS: usize = 100;

fn thread_seconds() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

fn best(round: impl FnMut(usize) -> f64) -> f64 {
    (0..ROUNDS).map(round).fold(f64::INFINITY, f64::min)
}

/// Processor time over air time, to make downlink zones of pilots.
fn modulating(is_shaped: bool) -> f64 {
    let map = Profile::new(Code::Ctc, Mcs::Qpsk12, 1).expect("it is in the standard");
    let plain = Modulator::new(&Cell::standalone(Fft::N1024, map));
    let mut modulator = if is_shaped { plain.shaped() } else { plain };
    let (clock, mut output) = (FrameClock::master(Fft::N1024, 1000), Vec::new());
    best(|_| {
        let began = thread_seconds();
        for frame in (0..FRAMES).map(FrameNumber) {
            modulator.downlink(&DownlinkZone::default(), &clock, frame, black_box(&mut output));
        }
        (thread_seconds() - began) * STATION_RATE / (FRAMES as f64 * output.len() as f64)
    })
}

/// Processor time over air time, to resample.
fn resampling(from_rate: f64, to_rate: f64) -> f64 {
    let (mut input, mut output) = (vec![Complex32::ZERO; BLOCK], Vec::new());
    Noise::new(1).add(&mut input, 0.02);
    let mut changer = RateChanger::between(from_rate, to_rate, STATION_RATE).expect("they differ");
    best(|_| {
        let began = thread_seconds();
        for block in 0..BLOCKS {
            changer.push(block * BLOCK as u64, &input);
            changer.pull_all(black_box(&mut output));
        }
        (thread_seconds() - began) * from_rate / (BLOCKS as f64 * BLOCK as f64)
    })
}

fn main() {
    let shaping = 100.0 * SENDING * (modulating(true) - modulating(false));
    println!("radio, Msps  receiving  sending  shaping     all");
    for rate in RADIO_RATES {
        let receiving = 100.0 * resampling(rate, STATION_RATE);
        let sending = 100.0 * SENDING * resampling(STATION_RATE, rate);
        let (msps, all) = (rate / 1e6, receiving + sending + shaping);
        println!("{msps:11.3}  {receiving:7.1} %  {sending:5.1} %  {shaping:5.2} %  {all:4.1} %");
    }
}
