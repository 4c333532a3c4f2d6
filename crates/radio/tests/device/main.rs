//! The radios, used as stations use them.

mod lifecycle;
mod realtime;
mod replay;
mod rough;
mod signal;

use std::sync::Arc;
use std::thread;

use hoplab_radio::{Air, AirLink, AirStation, Error, Radio, open_file_device};
use num_complex::Complex32;
use tempfile::TempDir;

const FRAME: u64 = 28_000;
const LEAD: u64 = 2_800;
const SUBCARRIER_POWER: f32 = 0.02;

/// Stations `s0`, `s1` and so on, each the parent of the next and linked only to those beside it.
fn chain(clocks_ppm: &[f64], snr_db: f64) -> (TempDir, Air) {
    let directory = TempDir::new().unwrap();
    let stations = clocks_ppm.iter().enumerate().map(|(index, &clock_ppm)| AirStation {
        name: format!("s{index}"),
        clock_ppm,
        parent: index.checked_sub(1),
        impairments: Default::default(),
    });
    let air = Air {
        directory: directory.path().join("air"),
        stations: stations.collect(),
        links: (1..clocks_ppm.len())
            .map(|n| AirLink { between: [n - 1, n], snr_db, ..AirLink::default() })
            .collect(),
        sample_rate: 5.6e6,
        frame_s: 0.005,
        frequency_hz: 2.45e9,
        lead_samples: LEAD,
        seed: 1,
        realtime: false,
        subcarrier_power: SUBCARRIER_POWER,
    };
    (directory, air)
}

fn open(air: &Air, station: usize) -> Result<Radio, Error> {
    open_file_device(air, station, Arc::default())
}

/// Runs each station in a thread of its own.
fn run_all<T: Send>(air: &Air, station: impl Fn(usize, Radio) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let station = &station;
        let threads: Vec<_> = (0..air.stations.len())
            .map(|index| scope.spawn(move || station(index, open(air, index).unwrap())))
            .collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn open_pair(air: &Air) -> [Radio; 2] {
    run_all(air, |_, radio| radio).try_into().ok().unwrap()
}

/// Reads an unpaced stream to its end, keeping the mark a lead ahead.
fn listen(radio: &mut Radio) -> Result<Vec<Complex32>, Error> {
    let (mut heard, mut buf) = (Vec::new(), [Complex32::ZERO; 4096]);
    while let Some(block) = radio.receiver.read(&mut buf)? {
        assert_eq!(block.start, heard.len() as u64);
        heard.extend(&buf[..block.len]);
        radio.transmitter.advance(heard.len() as u64 + LEAD);
    }
    Ok(heard)
}

/// A bare carrier with the power of a data symbol.
fn carrier(len: u64) -> Vec<Complex32> {
    vec![Complex32::from(SUBCARRIER_POWER.sqrt()); len as usize]
}

fn power(samples: &[Complex32]) -> f64 {
    samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64
}
