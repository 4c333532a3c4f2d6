//! A lone radio in lockstep, which hears its own bursts through a cable loop.

use super::*;

const END: u64 = 40 * PERIOD;

/// When the faults strike, by the radio's count and by the station's. It starts a packet of both.
const FAULT: u64 = 100 * 2040;
const AT: u64 = FAULT - SETTLING;

/// The late bursts are exactly those in a span as long as the fault, within a lead of it.
#[track_caller]
fn assert_costs(run: &Run, samples: u64) {
    assert_eq!(run.heard(), run.expected(0));
    assert!(
        run.late.iter().all(|start| (AT..AT + samples + LEAD).contains(start)),
        "{:?}",
        run.late
    );
    assert!((run.late.len() as u64).abs_diff(samples / PERIOD) <= 1 && !run.late.is_empty());
    assert!(run.on_time.iter().filter(|&&start| start > AT + samples).count() > 10);
}

#[test]
fn bursts_land_on_their_sample_and_the_stream_ends_at_the_final_mark() {
    on_both(|personality| {
        for sample_rate in [5.6e6, 11.2e6] {
            let settings = SoapySettings { sample_rate, ..settings(personality, "lockstep=1") };
            let radio = open(&settings).unwrap();
            assert!(!radio.paced);
            let run = Run::new(radio, true, END);
            assert_eq!((run.on_time.len(), &run.late, &run.gaps), (38, &vec![], &vec![]));
            assert_eq!(run.heard(), run.expected(0));
            assert!((END - 256..=END).contains(&(run.samples.len() as u64)));
        }
    });
}

#[test]
fn a_driver_that_takes_small_pieces_spoils_no_burst() {
    on_both(|personality| {
        let run = Run::lone(personality, "write_limit=357", END);
        assert_eq!((run.heard().len(), run.heard()), (38, run.expected(0)));
    });
}

#[test]
fn an_unknown_delay_shifts_bursts_until_it_is_set() {
    on_both(|personality| {
        let guess = if personality == "lime" { 74 } else { 92 };
        for error in [-160, 160] {
            let args = format!("tx_delay={}", guess + error);
            let run = Run::lone(personality, &args, END);
            assert_eq!((run.heard().len(), run.heard()), (38, run.expected(error.into())));

            let settings = settings(personality, &format!("lockstep=1,{args}"));
            let settings = SoapySettings { tx_delay_samples: Some(guess + error), ..settings };
            let run = Run::new(open(&settings).unwrap(), true, END);
            assert_eq!((run.heard().len(), run.heard()), (38, run.expected(0)));
        }
    });
}

#[test]
fn an_overflow_or_a_silent_jump_costs_only_its_samples_and_bursts() {
    on_both(|personality| {
        for fault in ["overflow", "jump"] {
            let run = Run::lone(personality, &format!("{fault}={FAULT}:40800"), END);
            assert_eq!(run.gaps, Vec::from_iter(Some(AT..AT + 40_800)));
            assert_costs(&run, 40_800);
        }
    });
}

#[test]
fn a_stall_costs_its_bursts_and_the_samples_that_the_buffer_cannot_hold() {
    on_both(|personality| {
        for ms in [3, 20, 200, 800] {
            let stall = ms * 5600;
            let run = Run::lone(personality, &format!("stall={FAULT}:{ms}"), END + stall);
            assert_costs(&run, stall);
            let buffer = if personality == "lime" { 4 << 20 } else { 256 * 2040 };
            let lost: u64 = run.gaps.iter().map(|gap| gap.end - gap.start).sum();
            assert!(lost.abs_diff(stall.saturating_sub(buffer)) <= 2040, "{ms} ms lost {lost}");
        }
    });
}

#[test]
fn a_false_late_report_or_a_clock_that_is_set_costs_nothing() {
    on_both(|personality| {
        let clean = Run::lone(personality, "", END);
        let hour = 3600 * RATE as u64;
        for fault in [
            format!("false_late={FAULT}/300000"),
            format!("step={FAULT}:-1"),
            format!("step={FAULT}:-50000"),
            format!("step={FAULT}:{hour}"),
        ] {
            assert!(Run::lone(personality, &fault, END) == clean, "{fault}");
        }
    });
}

#[test]
fn a_burst_before_the_mark_is_dropped_whole_and_peaks_are_clipped() {
    on_both(|personality| {
        let mut radio = open(&settings(personality, "lockstep=1")).unwrap();
        let peaks = [1.0, 3.0, -3.0, f32::NAN].map(Complex32::from);
        assert_eq!(radio.transmitter.send(20_000, &peaks).unwrap(), Sent::OnTime);
        radio.transmitter.advance(30_000);
        assert_eq!(radio.transmitter.send(29_999, &carrier(BURST)).unwrap(), Sent::Late);
        let run = Run::new(radio, false, 50_000);
        assert_eq!(run.heard(), Vec::from_iter(Some(20_000..20_003)));
        let levels = [0, 1, 2].map(|n| (run.samples[20_000 + n].re * 10.0).round());
        assert_eq!(levels, [3.0, 3.0, -3.0]);
    });
}

#[test]
fn an_unplugged_radio_hands_over_all_that_came_before() {
    on_both(|personality| {
        let run = Run::lone(personality, &format!("unplug={FAULT}"), END);
        assert_eq!(run.samples.len() as u64, AT);
        assert_eq!(run.heard(), run.expected(0));
        assert_says(run.failure.unwrap(), "was it unplugged? (receiving failed: USB");
    });
}
