//! Radios whose clocks cannot make the station's rate.

use std::f64::consts::TAU;

use super::*;

/// Each with the rate that it then runs at.
const RADIOS: [(&str, &str); 4] = [
    ("type=x300", "5.882353"),
    ("type=usrp2", "6.250000"),
    ("type=n3xx,master_clock_rate=122.88e6", "6.144000"),
    ("defect=rate", "7.680000"),
];

const PULSE: u64 = 2001;

/// A tone of `turns` a sample under a smooth envelope, `late` samples after its time.
fn pulse(turns: f64, late: f64) -> Vec<Complex32> {
    let sample = |n: u64| {
        let time = n as f64 - late;
        let envelope = 0.2 * (TAU / 2.0 * time / PULSE as f64).sin().powi(2);
        Complex32::from_polar(envelope as f32, (TAU * turns * time) as f32)
    };
    (0..PULSE).map(sample).collect()
}

#[test]
fn the_probe_names_the_rate_that_is_resampled() {
    isolated(|| {
        for (args, msps) in RADIOS {
            let report =
                hoplab_radio::probe(&settings("b2xx", &format!("lockstep=1,{args}"))).unwrap();
            assert!(report.passed(), "{report}");
            assert_says(report, &format!("{msps} Msps, resampled to 5.6 Msps"));
        }
    });
}

/// A lone radio's loop is at its own rate, so only the station resamples. At 0.3 turns a sample,
/// the bound on the error is one of 0.02 samples on the time.
#[test]
fn bursts_are_on_time_to_a_fiftieth_of_a_sample_wherever_they_fall() {
    isolated(|| {
        for (args, msps) in RADIOS {
            let radio_samples = 7.0;
            let late = radio_samples * 5.6 / msps.parse::<f64>().unwrap();
            let args = format!("lockstep=1,echo_db=0,tx_delay={radio_samples},{args}");
            let settings = SoapySettings { tx_delay_samples: Some(0), ..settings("b2xx", &args) };
            let Radio { mut receiver, mut transmitter, .. } = open(&settings).unwrap();
            let starts = (1..20).map(|n| n * 10_007);
            for start in starts.clone() {
                assert_eq!(transmitter.send(start, &pulse(0.3, 0.0)).unwrap(), Sent::OnTime);
            }
            transmitter.advance(300_000);
            let (mut heard, mut buf) = (Vec::<Complex32>::new(), carrier(777));
            while heard.len() < 200_000 {
                let block = receiver.read(&mut buf).unwrap().unwrap();
                assert_eq!(block.start, heard.len() as u64);
                heard.extend(&buf[..block.len]);
            }
            for start in starts {
                let pairs = heard[start as usize..].iter().zip(pulse(0.3, late));
                let error =
                    pairs.map(|(heard, expected)| (heard - expected).norm()).reduce(f32::max);
                assert!(error.unwrap() < 0.0075, "{args}, at {start}: {error:?}");
            }
        }
    });
}
