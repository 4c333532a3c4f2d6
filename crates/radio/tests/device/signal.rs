//! What an unpaced station hears.

use std::f64::consts::TAU;

use hoplab_radio::Sent;

use super::*;

/// Start offsets lie within two frames, so these hold only noise and only the burst of `hear`.
const BEFORE: std::ops::Range<usize> = 0..2 * FRAME as usize;
const DURING: std::ops::Range<usize> = 7 * FRAME as usize..10 * FRAME as usize;

/// What each station hears when the first sends one long carrier.
fn hear(air: &Air) -> Vec<Vec<Complex32>> {
    run_all(air, |index, mut radio| {
        if index == 0 {
            assert_eq!(
                radio.transmitter.send(5 * FRAME, &carrier(8 * FRAME)).unwrap(),
                Sent::OnTime
            );
            radio.transmitter.finish(true);
        }
        let heard = listen(&mut radio).unwrap();
        radio.transmitter.finish(true);
        heard
    })
}

#[test]
fn measured_snr_is_the_links() {
    for snr_db in [-5.0, 20.0, 60.0] {
        let (_directory, air) = chain(&[0.0, 0.0], snr_db);
        let heard = &hear(&air)[1];
        let measured_db = 10.0 * (power(&heard[DURING]) / power(&heard[BEFORE]) - 1.0).log10();
        assert!((measured_db - snr_db).abs() < 0.25, "{measured_db} dB for {snr_db}");
        assert!(heard.iter().all(|sample| sample.norm() < 0.9), "close to clipping");
    }
}

#[test]
fn carrier_offset_follows_from_the_two_clocks() {
    let (_directory, air) = chain(&[3.0, -5.0], 40.0);
    let heard = &hear(&air)[1][DURING];
    let turn: Complex32 = heard.iter().zip(&heard[100..]).map(|(a, b)| b * a.conj()).sum();
    let offset_hz = f64::from(turn.arg()) / TAU / 100.0 * air.sample_rate;
    assert!((offset_hz - 8e-6 * air.frequency_hz).abs() < 2.0, "{offset_hz} Hz");
}

#[test]
fn no_link_no_signal() {
    let (_directory, air) = chain(&[0.0; 3], 30.0);
    let heard = &hear(&air)[2];
    assert!((power(&heard[DURING]) / power(&heard[BEFORE]) - 1.0).abs() < 0.03);
}

#[test]
fn a_station_is_deaf_exactly_while_it_sends() {
    let (_directory, air) = chain(&[0.0, 0.0], 40.0);
    let [mut parent, mut child] = open_pair(&air);
    parent.transmitter.send(LEAD, &carrier(8 * FRAME)).unwrap();
    parent.transmitter.finish(true);
    let bursts = [100_001..100_010, 100_020..101_000, 101_000..101_120];
    for burst in &bursts {
        child.transmitter.send(burst.start, &carrier(burst.end - burst.start)).unwrap();
    }
    let heard = listen(&mut child).unwrap();
    for time in 99_000..102_000 {
        let sending = bursts.iter().any(|burst| burst.contains(&time));
        assert_eq!(heard[time as usize].norm() < 0.05, sending, "at {time}");
    }
}

#[test]
fn a_burst_before_the_mark_is_dropped_whole() {
    let (_directory, air) = chain(&[0.0, 0.0], 40.0);
    let [mut parent, mut child] = open_pair(&air);
    parent.transmitter.advance(3 * FRAME);
    parent.transmitter.advance(FRAME);
    assert_eq!(parent.transmitter.send(3 * FRAME - 1, &carrier(FRAME)).unwrap(), Sent::Late);
    assert_eq!(parent.transmitter.send(u64::MAX, &carrier(2)).unwrap(), Sent::Late);
    parent.transmitter.advance(6 * FRAME);
    parent.transmitter.finish(true);
    assert_eq!(parent.transmitter.send(7 * FRAME, &carrier(1)).unwrap(), Sent::Late);
    assert!(listen(&mut child).unwrap().iter().all(|sample| sample.norm() < 0.05));
}

/// Each station sends a burst in every period, as late as its lead allows. The run goes round the
/// rings more than twice.
fn converse(air: &Air, read_sizes: [usize; 3]) -> Vec<Vec<Complex32>> {
    const PERIOD: u64 = 9_001;
    run_all(air, |index, Radio { mut receiver, mut transmitter, .. }| {
        let (mut heard, mut buf) = (Vec::new(), vec![Complex32::ZERO; read_sizes[index]]);
        let mut starts = (0..120).map(|n| LEAD + n * PERIOD + 2_000 * index as u64).peekable();
        while let Some(block) = receiver.read(&mut buf).unwrap() {
            heard.extend(&buf[..block.len]);
            let mark = heard.len() as u64 + air.lead_samples;
            while let Some(start) = starts.next_if(|&start| start < mark) {
                assert_eq!(transmitter.send(start, &carrier(3_000)).unwrap(), Sent::OnTime);
            }
            if index == 0 && starts.peek().is_none() {
                transmitter.finish(true);
            }
            transmitter.advance(mark);
        }
        // The final mark must not depend on the size of the last read.
        transmitter.advance(heard.len() as u64 + air.lead_samples);
        transmitter.finish(true);
        heard
    })
}

#[test]
fn samples_depend_on_the_seed_but_not_on_read_sizes() {
    let (_directory, air) = chain(&[100.0, -100.0, 37.0], 15.0);
    let first = converse(&air, [4096; 3]);
    assert!(first.iter().all(|heard| heard.len() as u64 > 33 * FRAME));
    assert!(converse(&air, [77, 100_000, 513]) == first);
    assert!(converse(&Air { seed: 2, ..air }, [4096; 3])[1][..100] != first[1][..100]);
}

#[test]
fn the_shortest_lead_never_deadlocks() {
    for seed in 0..6 {
        let (_directory, air) = chain(&[-100.0, 100.0, -100.0], 15.0);
        converse(&Air { seed, lead_samples: 512, ..air }, [100_000; 3]);
    }
}

#[test]
fn silence_does_not_echo_the_previous_turn_of_the_ring() {
    let (_directory, air) = chain(&[0.0, 0.0], 40.0);
    let [mut parent, mut child] = open_pair(&air);
    child.transmitter.advance(u64::MAX);
    parent.transmitter.send(3 * FRAME, &carrier(4 * FRAME)).unwrap();
    let mut buf = vec![Complex32::ZERO; 16 * FRAME as usize];
    for turn in 1..6 {
        // A lone zero stamps its page, and the rest of that page must be cleared too.
        parent.transmitter.send(turn * 10 * FRAME, &[Complex32::ZERO]).unwrap();
        let block = child.receiver.read(&mut buf).unwrap().unwrap();
        assert_eq!(buf[..block.len].iter().any(|sample| sample.norm() > 0.05), turn == 1);
    }
}

#[test]
fn a_link_that_swings_by_90_db_neither_clips_nor_sinks_into_the_converter() {
    for (first_db, later_db) in [(90.0, 0.0), (0.0, 90.0)] {
        let (_directory, mut air) = chain(&[0.0, 0.0], first_db);
        let trace = vec![[0.0, first_db], [0.001, later_db]];
        air.links[0].course.trace = Some(hoplab_channel::Rows::new(trace));
        let heard = &hear(&air)[1];
        assert!(heard.iter().all(|sample| sample.norm() < 0.9), "close to clipping");
        // The carrier is a constant, so the noise is what differs from one sample to the next.
        let steps: Vec<_> = heard[DURING].windows(2).map(|pair| pair[1] - pair[0]).collect();
        let snr_db = 10.0 * (2.0 * power(&heard[DURING]) / power(&steps) - 1.0).log10();
        assert!(if later_db == 0.0 { snr_db.abs() < 0.25 } else { snr_db > 60.0 }, "{snr_db} dB");
    }
}
