//! The SoapySDR radio and the virtual module, tested on each other through libSoapySDR.

mod air;
mod bring_up;
mod bursts;
mod errors;
mod quirks;
mod rates;
mod wall_clock;

use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::{env, thread};

use hoplab_radio::{Error, Radio, Sent, SoapySettings, Transmitter, open_soapy};
use num_complex::Complex32;

const PERSONALITIES: [&str; 2] = ["b2xx", "lime"];
const RATE: f64 = 5.6e6;
const LEAD: u64 = 11_200;

/// The radio's sample that the station counts as 0.
const SETTLING: u64 = 56_000;

/// Bursts start at every multiple of this from the second on.
const PERIOD: u64 = 14_000;
const BURST: u64 = 3_001;

/// Runs the calling test in a process that sees only the virtual module, and no network.
fn isolated(test: impl FnOnce()) {
    let variables = hoplab_soapy_module::environment().unwrap();
    if variables.iter().all(|(name, value)| env::var_os(name).is_some_and(|set| set == **value)) {
        return test();
    }
    let mut command = hoplab_soapy_module::isolated_command(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]);
    let output = command.output().unwrap();
    let said = [output.stdout, output.stderr].concat();
    let said = String::from_utf8_lossy(&said);
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
}

fn on_both(test: impl Fn(&str)) {
    isolated(|| {
        for personality in PERSONALITIES {
            println!("on {personality}");
            test(personality);
        }
    });
}

fn settings(personality: &str, args: &str) -> SoapySettings {
    SoapySettings {
        args: format!("driver=hoplab,personality={personality},{args}"),
        sample_rate: RATE,
        frequency_hz: 2.45e9,
        transmits: true,
        ..SoapySettings::default()
    }
}

fn open(settings: &SoapySettings) -> Result<Radio, Error> {
    open_soapy(settings, Arc::default())
}

fn carrier(len: u64) -> Vec<Complex32> {
    vec![Complex32::from(0.15); len as usize]
}

/// What a station saw of a run.
#[derive(Debug, Default, PartialEq)]
struct Run {
    samples: Vec<Complex32>,
    gaps: Vec<Range<u64>>,
    /// The starts of its bursts.
    on_time: Vec<u64>,
    late: Vec<u64>,
    failure: Option<String>,
}

impl Run {
    /// Reads in one thread and, if `talks`, sends in another, as a station does, up to `end`.
    fn new(radio: Radio, talks: bool, end: u64) -> Self {
        let Radio { mut receiver, transmitter, .. } = radio;
        let (progress, read_to) = mpsc::channel();
        let sender = thread::spawn(move || send_bursts(transmitter, read_to, talks, end));
        let (mut run, mut buf) = (Self::default(), [Complex32::ZERO; 5000]);
        while let Some(block) = receiver.read(&mut buf).unwrap_or_else(|error| {
            run.failure = Some(error.to_string());
            None
        }) {
            let next = run.samples.len() as u64;
            assert!(block.start >= next && block.len > 0);
            run.gaps.extend(Some(next..block.start).filter(|gap| !gap.is_empty()));
            run.samples.resize(block.start as usize, Complex32::ZERO);
            run.samples.extend(&buf[..block.len]);
            let _ = progress.send(run.samples.len() as u64);
        }
        drop(progress);
        (run.on_time, run.late) = sender.join().unwrap();
        run
    }

    fn lone(personality: &str, args: &str, end: u64) -> Self {
        Self::new(open(&settings(personality, &format!("lockstep=1,{args}"))).unwrap(), true, end)
    }

    fn heard(&self) -> Vec<Range<u64>> {
        loud_spans(&self.samples, 0.025)
    }

    /// Where the bursts that were on time should be heard, `offset` after their time.
    fn expected(&self, offset: i64) -> Vec<Range<u64>> {
        let mut mask = vec![Complex32::ZERO; self.samples.len()];
        for start in self.on_time.iter().map(|start| start.saturating_add_signed(offset)) {
            let burst = mask.iter_mut().skip(start as usize).take(BURST as usize);
            burst.for_each(|sample| *sample = Complex32::ONE);
        }
        for gap in &self.gaps {
            mask[gap.start as usize..gap.end as usize].fill(Complex32::ZERO);
        }
        loud_spans(&mask, 0.5)
    }
}

fn send_bursts(
    mut transmitter: Box<dyn Transmitter>,
    read_to: mpsc::Receiver<u64>,
    talks: bool,
    end: u64,
) -> (Vec<u64>, Vec<u64>) {
    let (mut on_time, mut late) = (Vec::new(), Vec::new());
    let mut starts = (2..end / PERIOD).map(|n| n * PERIOD).filter(|_| talks).peekable();
    for mark in read_to.iter().map(|next| end.min(next + LEAD)) {
        while let Some(start) = starts.next_if(|&start| start < mark) {
            match transmitter.send(start, &carrier(BURST)).unwrap() {
                Sent::OnTime => on_time.push(start),
                Sent::Late => late.push(start),
            }
        }
        transmitter.advance(mark);
        if mark == end {
            transmitter.finish(true);
            break;
        }
    }
    (on_time, late)
}

fn loud_spans(samples: &[Complex32], threshold: f32) -> Vec<Range<u64>> {
    let mut spans: Vec<Range<u64>> = Vec::new();
    for (time, _) in (0..).zip(samples).filter(|(_, x)| x.norm_sqr() > threshold * threshold) {
        match spans.last_mut() {
            Some(span) if span.end == time => span.end += 1,
            _ => spans.push(time..time + 1),
        }
    }
    spans
}

#[track_caller]
fn assert_says(text: impl ToString, words: &str) {
    let text = text.to_string();
    assert!(text.contains(words), "`{words}` is not in: {text}");
}
