//! Stations that follow the wall clock. A slow machine makes these tests longer, but not fail.

use std::time::{Duration, Instant};

use hoplab_radio::{Block, Sent};

use super::*;

const RATE: f64 = 200_000.0;

fn paced_pair() -> (TempDir, Air) {
    let (directory, air) = chain(&[0.0, 0.0], 40.0);
    (directory, Air { sample_rate: RATE, realtime: true, ..air })
}

/// Reads once and, if `talk`, extends a carrier to a lead beyond what was read. Also tells whether
/// a carrier was heard.
fn step(radio: &mut Radio, talk: bool) -> Option<(Block, bool)> {
    let mut buf = vec![Complex32::ZERO; 100_000];
    let block = radio.receiver.read(&mut buf).unwrap()?;
    if talk {
        radio.transmitter.send(block.start + LEAD, &carrier(block.len as u64)).unwrap();
    }
    radio.transmitter.advance(block.start + block.len as u64 + LEAD);
    Some((block, buf[..block.len].iter().any(|sample| sample.norm() > 0.05)))
}

fn hears(radio: &mut Radio) -> bool {
    step(radio, false).unwrap().1
}

#[test]
fn a_lone_station_hears_silence_no_faster_than_the_wall_clock() {
    let (_directory, air) = paced_pair();
    let began = Instant::now();
    let mut radio = open(&air, 1).unwrap();
    assert!(radio.paced);
    for _ in 0..50 {
        let (block, heard) = step(&mut radio, false).unwrap();
        assert!(!heard);
        assert!((block.start + block.len as u64) as f64 <= began.elapsed().as_secs_f64() * RATE);
    }
}

#[test]
fn a_station_that_stalls_is_late_and_gets_a_gap() {
    let (_directory, air) = paced_pair();
    let mut radio = open(&air, 0).unwrap();
    thread::sleep(Duration::from_millis(400));
    assert_eq!(radio.transmitter.send(LEAD, &carrier(10)).unwrap(), Sent::Late);
    assert!(step(&mut radio, false).unwrap().0.start as f64 > 0.39 * RATE);
}

#[test]
fn a_parent_may_join_stall_die_rejoin_and_end_the_run() {
    let (_directory, air) = paced_pair();
    let mut child = open(&air, 1).unwrap();
    let talk_until_heard = |parent: &mut Radio, child: &mut Radio| {
        while !hears(child) {
            step(parent, true).unwrap();
        }
    };
    assert!(!hears(&mut child));

    let mut parent = open(&air, 0).unwrap();
    talk_until_heard(&mut parent, &mut child);
    while hears(&mut child) {}
    talk_until_heard(&mut parent, &mut child);
    drop(parent);
    while hears(&mut child) {}

    let mut parent = open(&air, 0).unwrap();
    talk_until_heard(&mut parent, &mut child);
    parent.transmitter.finish(true);
    drop(parent);
    while step(&mut child, false).is_some() {}
}

#[test]
fn a_trace_starts_with_the_base_station_however_late_that_joins() {
    let (_directory, mut air) = paced_pair();
    // The link is cut at time 0, and again long before any machine has been up for as long.
    let trace = vec![[0.0, -60.0], [0.02, -60.0], [0.03, 40.0], [60.0, 40.0], [60.0, -60.0]];
    (air.links[0].snr_db, air.links[0].course.trace) =
        (-60.0, Some(hoplab_channel::Rows::new(trace)));
    let mut child = open(&air, 1).unwrap();
    assert!(!hears(&mut child));
    let mut parent = open(&air, 0).unwrap();
    while !hears(&mut child) {
        let (block, _) = step(&mut parent, true).unwrap();
        assert!((block.start as f64) < 60.0 * RATE, "the link never opened");
    }
}
