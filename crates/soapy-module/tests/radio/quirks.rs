//! The module punishes careless use as the real drivers do. Otherwise the other tests prove little.

use soapysdr::Direction::Rx;
use soapysdr::{Device, ErrorCode, RxStream, TxStream};

use super::*;

const TIMEOUT_US: i64 = 1_000_000;

/// A lone radio in lockstep, used without our rules, with no delay and a loop without loss.
struct Raw {
    rx: RxStream<Complex32>,
    tx: TxStream<Complex32>,
    zero_ns: i64,
}

impl Raw {
    /// Reads 20,400 samples, so that the air is past them.
    fn new(personality: &str, args: &str, tx_args: &str) -> Self {
        let args = settings(personality, &format!("lockstep=1,tx_delay=0,echo_db=0,{args}")).args;
        let device = Device::new(args.as_str()).unwrap();
        device.set_sample_rate(Rx, 0, RATE).unwrap();
        let (rx, tx) = (device.rx_stream(&[0]), device.tx_stream_args(&[0], tx_args));
        let mut raw = Self { rx: rx.unwrap(), tx: tx.unwrap(), zero_ns: 0 };
        raw.rx.activate(None).unwrap();
        raw.tx.activate(None).unwrap();
        assert!(!loud_spans(&raw.read(1).unwrap(), 0.05).is_empty(), "it starts with junk");
        raw.zero_ns = raw.rx.time_ns();
        raw.read_exactly(20_399);
        raw
    }

    fn read(&mut self, len: u64) -> Result<Vec<Complex32>, ErrorCode> {
        let mut buf = carrier(len);
        loop {
            match self.rx.read(&mut [&mut buf], TIMEOUT_US).map_err(|error| error.code) {
                Err(ErrorCode::Timeout) => {}
                read => return read.map(|len| buf[..len].to_vec()),
            }
        }
    }

    fn read_exactly(&mut self, len: u64) -> Vec<Complex32> {
        let mut samples = Vec::new();
        while (samples.len() as u64) < len {
            samples.extend(self.read(len - samples.len() as u64).unwrap());
        }
        samples
    }

    fn write(&mut self, start: Option<u64>, samples: &[Complex32], ends_burst: bool) {
        let time_ns = start.map(|start| self.zero_ns + (start as f64 * 1e9 / RATE).round() as i64);
        assert_eq!(
            self.tx.write(&[samples], time_ns, ends_burst, TIMEOUT_US).unwrap(),
            samples.len()
        );
    }

    fn heard(&mut self) -> Vec<(u64, u64)> {
        let spans = loud_spans(&self.read_exactly(40_000), 0.05);
        spans.iter().map(|span| (20_400 + span.start, 20_400 + span.end)).collect()
    }

    fn reports(&mut self) -> Vec<Result<usize, ErrorCode>> {
        let report = || self.tx.read_status(&mut 0, &mut 0, &mut 0, 0).map_err(|error| error.code);
        let reports = std::iter::repeat_with(report).take_while(|r| *r != Err(ErrorCode::Timeout));
        reports.filter(|report| *report != Err(ErrorCode::Underflow)).collect()
    }
}

const LATE: Result<usize, ErrorCode> = Err(ErrorCode::TimeError);

#[test]
fn a_b2xx_sends_the_tail_of_a_late_burst_unless_told_not_to() {
    isolated(|| {
        let mut raw = Raw::new("b2xx", "serial=1", "");
        raw.write(Some(18_000), &carrier(10_000), true);
        assert_eq!((raw.heard(), raw.reports()), (vec![(22_080, 28_000)], vec![LATE, LATE, Ok(0)]));

        let mut raw = Raw::new("b2xx", "serial=2", "underflow_policy=next_burst");
        raw.write(Some(18_000), &carrier(10_000), true);
        assert_eq!((raw.heard(), raw.reports()), (vec![], vec![LATE]));
    });
}

#[test]
fn a_b2xx_ignores_a_new_time_inside_a_burst() {
    isolated(|| {
        let mut raw = Raw::new("b2xx", "", "");
        raw.write(Some(30_000), &carrier(100), false);
        raw.write(Some(40_000), &carrier(100), true);
        assert_eq!(raw.heard(), [(30_000, 30_200)]);
    });
}

#[test]
fn a_lime_sends_an_untimed_piece_at_once_and_holds_its_last_sample() {
    isolated(|| {
        let mut raw = Raw::new("lime", "", "");
        raw.write(Some(40_000), &carrier(300), false);
        raw.write(None, &carrier(300), true);
        let heard = raw.heard();
        assert!(matches!(heard[..], [(start @ ..22_000, end)] if end - start > 600), "{heard:?}");
    });
}

#[test]
fn a_lime_wraps_peaks_and_merges_late_reports() {
    isolated(|| {
        let mut raw = Raw::new("lime", "false_late=100", "");
        raw.write(Some(1_000), &carrier(10_000), true);
        raw.write(Some(30_400), &[1.5, 0.0].map(Complex32::from), true);
        assert!((raw.read_exactly(10_001)[10_000].re + 0.5).abs() < 0.02);
        assert_eq!(raw.reports(), [LATE]);
    });
}

#[test]
fn only_a_b2xx_returns_an_overflow_from_a_read() {
    isolated(|| {
        let mut raw = Raw::new("b2xx", "overflow=22440:2040", "");
        raw.read_exactly(2040);
        assert_eq!(raw.read(10), Err(ErrorCode::Overflow));
        raw.read_exactly(10);

        Raw::new("lime", "overflow=22440:2040", "").read_exactly(10_000);
    });
}

#[test]
fn a_false_late_report_reaches_the_host() {
    on_both(|personality| {
        assert_eq!(Raw::new(personality, "false_late=100", "").reports(), [LATE])
    });
}
