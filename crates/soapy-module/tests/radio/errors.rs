//! What a user is told when a radio will not do.

use hoplab_radio::RxGain;

use super::*;

#[track_caller]
fn assert_refused(settings: SoapySettings, words: &str) {
    let error = open(&settings).err().unwrap();
    assert!(error.is_bad_input(), "{error}");
    assert_says(error, words);
}

#[test]
fn absent_and_busy_radios_say_so() {
    on_both(|personality| {
        let error = |args| open(&settings(personality, args)).err().unwrap();
        assert_says(error("defect=absent"), "found no radio");
        assert_says(error("defect=absent"), "check its cable");
        assert_says(error("defect=busy"), "is busy or will not open");
        assert!(!error("defect=absent").is_bad_input() && !error("defect=busy").is_bad_input());
    });
}

#[test]
fn a_real_radio_needs_a_transmit_gain_and_its_module() {
    isolated(|| {
        let real = SoapySettings { args: "driver=uhd".into(), ..settings("", "") };
        assert_refused(real.clone(), "until a transmit gain is given");
        let error = open(&SoapySettings { tx_gain_db: Some(10.0), ..real }).err().unwrap();
        assert_says(error, "no module for this driver");
    });
}

#[test]
fn a_radio_that_is_too_slow_is_refused_but_may_still_record() {
    isolated(|| {
        let fast = |personality, args| SoapySettings {
            sample_rate: 11.2e6,
            ..settings(personality, args)
        };
        assert_refused(fast("lime", "defect=rate"), "sample rate of 11.2 Msps or more");
        let slow = fast("b2xx", "lockstep=1,master_clock_rate=10e6");
        assert_refused(slow.clone(), "it gave 10.000000 Msps");
        open(&SoapySettings { transmits: false, ..slow }).unwrap();
        let narrow = fast("b2xx", "lockstep=1,master_clock_rate=9e6");
        assert_refused(SoapySettings { transmits: false, ..narrow }, "it gave 9.000000 Msps");
    });
}

#[test]
fn an_offset_beyond_the_mixer_is_refused_and_the_default_shrinks() {
    isolated(|| {
        let narrow = settings("b2xx", "lockstep=1,master_clock_rate=11.2e6");
        assert_says(hoplab_radio::probe(&narrow).unwrap(), "oscillator is +2.800 MHz off");
        assert_refused(SoapySettings { lo_offset_hz: Some(4e6), ..narrow }, "allows 2.800 MHz");
    });
}

#[test]
fn a_lime_tells_of_a_gain_beyond_its_board_and_of_a_failed_calibration() {
    isolated(|| {
        let at =
            |gain_db| SoapySettings { tx_gain_db: Some(gain_db), ..settings("lime", "lockstep=1") };
        assert_refused(at(60.0), "beyond this board, which ends at 56 dB");
        for (gain_db, fails) in [(10.0, true), (40.0, false)] {
            let reports = open(&at(gain_db)).unwrap().transmitter.reports();
            assert_eq!(reports.calibration_failed, fails);
        }
    });
}

#[test]
fn settings_beyond_the_radio_are_refused_with_what_it_offers() {
    on_both(|personality| {
        let good = || settings(personality, "lockstep=1");
        assert_refused(SoapySettings { frequency_hz: 7e9, ..good() }, "outside its receive range");
        assert_refused(SoapySettings { frequency_hz: f64::NAN, ..good() }, "must be positive");
        assert_refused(SoapySettings { tx_gain_db: Some(95.0), ..good() }, "95 dB is outside");
        assert_refused(
            SoapySettings { rx_gain: Some(RxGain::Fixed(f64::NAN)), ..good() },
            "NaN dB is outside",
        );
        let antenna = Some("RX9".to_owned());
        assert_refused(SoapySettings { rx_antenna: antenna, ..good() }, "antenna `RX9`, only: ");
        assert_refused(settings(personality, "serial=\0"), "NUL");
    });
}

#[test]
fn an_external_reference_must_exist_and_lock() {
    isolated(|| {
        let external = |personality, args| SoapySettings {
            clock_source: Some("external".into()),
            ..settings(personality, args)
        };
        open(&external("b2xx", "lockstep=1")).unwrap();
        assert_refused(external("b2xx", "defect=no-reference"), "does not lock");
        assert_refused(external("lime", ""), "no clock source `external`, only: internal");
    });
}

#[test]
fn a_radio_without_hardware_time_receives_but_does_not_send() {
    on_both(|personality| {
        let sending = settings(personality, "lockstep=1,defect=no-time");
        assert_refused(sending.clone(), "no hardware time");
        let mut radio = open(&SoapySettings { transmits: false, ..sending }).unwrap();
        let mut next = 0;
        while next < 100_000 {
            let block = radio.receiver.read(&mut carrier(777)).unwrap().unwrap();
            assert_eq!(block.start, next);
            next += block.len as u64;
        }
        assert_says(
            radio.transmitter.send(next + LEAD, &carrier(9)).unwrap_err(),
            "receiving only",
        );
    });
}

#[test]
fn bad_arguments_of_the_virtual_radio_are_named() {
    isolated(|| {
        for (args, words) in [
            ("stal=1:3", "no argument `stal`"),
            ("stall=5", "`stall` takes SAMPLE:MILLISECONDS, not `5`"),
            ("unplug=-1", "`unplug` takes SAMPLE"),
            ("speed=0", "`speed` must be a number from 0.01 to 1"),
            ("lockstep=1,speed=0.5", "no wall clock"),
            ("personality=pluto", "one of b2xx, lime"),
            ("station=bs", "must be given together"),
            ("flowgraph=demo,station=nobody,air=x", "no station `nobody`"),
        ] {
            assert_refused(settings("b2xx", args), words);
        }
    });
}
