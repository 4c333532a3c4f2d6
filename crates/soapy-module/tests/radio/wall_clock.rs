//! Radios that follow the wall clock. A slow machine makes these tests longer, but not fail.

use std::time::Instant;

use super::air::Pair;
use super::*;

/// A tenth of a second, at the speed that these tests run at.
const AHEAD: u64 = 56_000;
const SLOW: &str = "speed=0.1";

/// Reads past `span`, and returns its samples unless some were lost. `next` follows the stream.
fn listen(radio: &mut Radio, next: &mut u64, span: Range<u64>) -> Option<Vec<Complex32>> {
    let (mut heard, mut buf) = (Vec::new(), [Complex32::ZERO; 4096]);
    while *next < span.end {
        let block = radio.receiver.read(&mut buf).unwrap().unwrap();
        assert!(block.start >= *next);
        *next = block.start + block.len as u64;
        let timed = (block.start..).zip(&buf[..block.len]);
        heard.extend(timed.filter(|(time, _)| span.contains(time)).map(|(_, sample)| sample));
    }
    (heard.len() as u64 == span.end - span.start).then_some(heard)
}

/// Tries until a burst gets through whole, which must then be on its sample.
fn assert_burst_lands(radio: &mut Radio, next: &mut u64) {
    let heard = (0..200).find_map(|_| {
        let start = *next + AHEAD;
        let sent = radio.transmitter.send(start, &carrier(BURST)).unwrap();
        let spans = loud_spans(&listen(radio, next, start - 500..start + BURST + 500)?, 0.025);
        assert!(sent == Sent::OnTime || spans.is_empty());
        spans.into_iter().find(|span| span.end - span.start == BURST)
    });
    assert_eq!(heard, Some(500..500 + BURST));
}

#[test]
fn samples_come_no_faster_than_the_slowed_clock_and_bursts_land() {
    on_both(|personality| {
        let began = Instant::now();
        let (mut radio, mut next) = (open(&settings(personality, SLOW)).unwrap(), 0);
        assert!(radio.paced);
        assert_burst_lands(&mut radio, &mut next);
        assert!((next + SETTLING) as f64 <= began.elapsed().as_secs_f64() * RATE * 0.1);
    });
}

#[test]
fn after_a_stall_old_samples_do_not_make_a_late_burst_look_timely() {
    on_both(|personality| {
        let args = format!("{SLOW},stall=102000:40");
        let mut radio = open(&settings(personality, &args)).unwrap();
        listen(&mut radio, &mut 0, 0..102_001 - SETTLING);
        // The count started before the stall, which lasted 224,000 samples.
        let start = 150_000;
        assert_eq!(radio.transmitter.send(start, &carrier(BURST)).unwrap(), Sent::Late);
    });
}

#[test]
fn bursts_land_again_after_each_fault() {
    on_both(|personality| {
        let faults = "overflow=70000:9000,jump=90000:5000,step=110000:-30000,false_late=120000";
        let args = format!("{SLOW},{faults},stall=130000:3/150000:20");
        let (mut radio, mut next) = (open(&settings(personality, &args)).unwrap(), 0);
        assert_eq!(listen(&mut radio, &mut next, 0..100_000), None);
        assert_burst_lands(&mut radio, &mut next);
    });
}

#[test]
fn a_reader_that_pauses_beyond_the_buffer_gets_a_gap() {
    on_both(|personality| {
        let mut radio = open(&settings(personality, "")).unwrap();
        thread::sleep(std::time::Duration::from_millis(if personality == "lime" {
            800
        } else {
            150
        }));
        assert_eq!(listen(&mut radio, &mut 0, 0..600_000), None);
    });
}

#[test]
fn a_neighbour_is_heard_although_its_host_reads_nothing() {
    on_both(|personality| {
        let pair = Pair::new();
        let [mut ms, mut bs] =
            ["ms", "bs"].map(|name| open(&pair.settings(personality, name, SLOW)).unwrap());
        let (mut start, mut next) = (0, 0);
        let is_heard = (0..200).any(|_| {
            start += AHEAD;
            while bs.transmitter.send(start, &carrier(BURST)).unwrap() == Sent::Late {
                start += AHEAD;
            }
            let span = next..next + AHEAD;
            let heard = listen(&mut ms, &mut next, span).unwrap_or_default();
            loud_spans(&heard, 0.075).iter().any(|span| span.end - span.start > BURST / 2)
        });
        assert!(is_heard);
    });
}

#[test]
fn an_unplugged_radio_is_reported_whether_its_driver_throws_or_falls_silent() {
    on_both(|personality| {
        let failure = open(&settings(personality, "unplug=200000")).and_then(|mut radio| {
            while radio.receiver.read(&mut carrier(4096))?.is_some() {}
            Ok(())
        });
        let cause = if personality == "lime" { "no samples came" } else { "receiving failed" };
        assert_says(failure.unwrap_err(), &format!("was it unplugged? ({cause}"));
    });
}
