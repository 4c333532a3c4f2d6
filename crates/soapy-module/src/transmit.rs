//! The transmit stream: how each radio turns writes into bursts, good or spoilt.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use hoplab_channel::quantise;
use hoplab_radio::{FrontEndTransmitter, Sent, Transmitter};
use num_complex::Complex32;

use crate::faults::{self, Fault};
use crate::personality::Personality::{B2xx, Lime};
use crate::session::Common;
use crate::stream::{Code, Direction, Failure, I16_SCALE, Metadata, Sample};

/// From the host to the antenna.
const TRANSIT_S: f64 = 100e-6;

/// LimeSuite calls it an underflow when it has had nothing to send for this long.
const LIME_IDLE: Duration = Duration::from_millis(100);

/// A packet that went on the air, which the radio's own receiver hears.
pub(crate) struct Echo {
    pub(crate) start: u64,
    pub(crate) samples: Vec<Complex32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Burst {
    Ended,
    /// The next sample's time.
    Running(i64),
    /// All is discarded up to the burst's end.
    Dropped,
}

/// Times are the air's samples, before the TX-to-RX delay.
pub(crate) struct Transmit {
    air: FrontEndTransmitter,
    echoes: mpsc::SyncSender<Echo>,
    delay: i64,
    /// The air's mark.
    mark: u64,
    /// In lockstep, bursts that start in these spans are late, and from `cut` on none goes out.
    late: Vec<Range<u64>>,
    cut: u64,
    /// UHD's `underflow_policy=next_burst`.
    pub(crate) drops_whole_bursts: bool,
    burst: Burst,
    /// On a LimeSDR, it waits here until it is full or ends a burst.
    packet: Vec<Complex32>,
    busy_at: Instant,
}

impl Transmit {
    pub(crate) fn new(
        common: &Common,
        air: FrontEndTransmitter,
        echoes: mpsc::SyncSender<Echo>,
    ) -> Self {
        let (options, rate) = (&common.options, common.sample_rate);
        let faults = if common.clock.is_none() { &options.faults[..] } else { &[] };
        let late = |&(at, fault): &(u64, Fault)| {
            faults::late_bursts(fault.span(at, options.personality.packet(), rate))
        };
        let unplug = faults.iter().find(|(_, fault)| *fault == Fault::Unplug);
        Self {
            air,
            echoes,
            delay: options.tx_delay.unwrap_or(options.personality.tx_delay_samples(rate)),
            mark: 0,
            late: faults.iter().map(late).collect(),
            cut: unplug.map_or(u64::MAX, |unplug| late(unplug).start),
            drops_whole_bursts: false,
            burst: Burst::Ended,
            packet: Vec::new(),
            busy_at: Instant::now(),
        }
    }

    pub(crate) fn advance(&mut self, mark: u64) {
        self.mark = self.mark.max(mark);
        self.air.advance(mark);
    }

    pub(crate) fn finish(&mut self, mark: u64, ends_run: bool) {
        self.advance(mark);
        self.air.finish(ends_run);
    }

    /// Tells, once in each such while, that a LimeSDR has had nothing to send.
    pub(crate) fn ran_idle(&mut self) -> bool {
        let is_idle = self.busy_at.elapsed() > LIME_IDLE;
        if is_idle {
            self.busy_at = Instant::now();
        }
        is_idle
    }

    /// Returns how many samples it took.
    pub(crate) fn write<S: Sample>(
        &mut self,
        common: &Common,
        samples: &[S],
        metadata: Metadata,
    ) -> Result<usize, Failure> {
        let personality = common.personality();
        // In lockstep the receiver alone tells of it, as only that does so at a fixed sample.
        if common.unplugged.load(Ordering::Relaxed) && personality == B2xx && common.clock.is_some()
        {
            return Err(Failure::Thrown("USB transfer failed: no device".into()));
        }
        let time = metadata.time_ns.map(|time_ns| common.sample(time_ns));
        let is_doomed = |time: i64| self.late.iter().any(|span| span.contains(&(time as u64)));
        if (self.burst == Burst::Ended && time.is_some_and(is_doomed))
            || (personality == Lime && metadata.time_ns.is_some_and(|time_ns| time_ns <= 0))
        {
            return Err(Code::TimeError.into());
        }
        let taken = &samples[..samples.len().min(common.options.write_limit)];
        let ends_burst = metadata.ends_burst && taken.len() == samples.len();
        self.busy_at = Instant::now();
        match personality {
            B2xx => self.write_b2xx(common, taken, time, ends_burst),
            Lime => self.write_lime(common, taken, time, ends_burst),
        }
        if ends_burst {
            self.air.end_burst();
        }
        if taken.is_empty() { Err(Code::Timeout.into()) } else { Ok(taken.len()) }
    }

    /// Only the start of a burst is compared with the clock.
    fn write_b2xx<S: Sample>(
        &mut self,
        common: &Common,
        samples: &[S],
        time: Option<i64>,
        ends_burst: bool,
    ) {
        let report =
            |event, time| common.reports[Direction::Tx as usize].push(event, common.time_ns(time));
        let size = B2xx.packet();
        for (index, part) in samples.chunks(size).enumerate() {
            let (start, complaint) = match self.burst {
                Burst::Dropped => break,
                Burst::Running(next) => (next, Code::Underflow),
                Burst::Ended => {
                    let stamped = time.map(|time| time + (index * size) as i64);
                    (stamped.unwrap_or_else(|| self.at_once(common)), Code::TimeError)
                }
            };
            self.packet.extend(part.iter().map(|sample| sample.to_air()));
            quantise(&mut self.packet);
            self.burst = if self.emit(common, start) {
                Burst::Running(start + part.len() as i64)
            } else {
                report(Err(complaint), start);
                if self.drops_whole_bursts { Burst::Dropped } else { Burst::Ended }
            };
        }
        if ends_burst && let Burst::Running(end) = std::mem::replace(&mut self.burst, Burst::Ended)
        {
            report(Ok(()), end);
        }
    }

    /// Each packet goes by the time of the last write that touched it.
    fn write_lime<S: Sample>(
        &mut self,
        common: &Common,
        samples: &[S],
        time: Option<i64>,
        ends_burst: bool,
    ) {
        let wrap = |value: f32| f32::from((value * I16_SCALE) as i32 as i16) / I16_SCALE;
        let (size, mut done) = (Lime.packet(), 0);
        while done < samples.len() {
            let stamped = time.map(|time| time + done as i64 - self.packet.len() as i64);
            let start = stamped.unwrap_or_else(|| self.at_once(common));
            let count = (size - self.packet.len()).min(samples.len() - done);
            let part = samples[done..][..count].iter().map(|sample| sample.to_air());
            self.packet.extend(part.map(|x| Complex32::new(wrap(x.re), wrap(x.im))));
            done += count;
            let is_last = ends_burst && done == samples.len();
            self.burst = if is_last { Burst::Ended } else { Burst::Running(start) };
            if let Some(&last) =
                self.packet.last().filter(|&&last| is_last && last != Complex32::ZERO)
            {
                // The converter holds its last value. Here that ends after a packet's length.
                self.packet.extend(std::iter::repeat_n(last, size));
            }
            if (is_last || self.packet.len() == size) && !self.emit(common, start) {
                let heard_ns = common.received_ns.load(Ordering::Relaxed);
                common.reports[Direction::Tx as usize].push(Err(Code::TimeError), heard_ns);
            }
        }
    }

    /// The first time at which a packet is not late.
    fn earliest(&self, common: &Common) -> i64 {
        let transit = (TRANSIT_S * common.sample_rate) as u64;
        let now = common.clock.map_or(0, |clock| clock.current_sample() + transit);
        now.max(self.mark) as i64 - self.delay
    }

    /// Leaves time to write the packet, where the clock runs meanwhile.
    fn at_once(&self, common: &Common) -> i64 {
        let slack = if common.clock.is_some() { TRANSIT_S * common.sample_rate } else { 0.0 };
        self.earliest(common) + slack as i64
    }

    /// Empties `packet` onto the air, and tells whether it was in time.
    fn emit(&mut self, common: &Common, time: i64) -> bool {
        let samples = std::mem::replace(&mut self.packet, Vec::with_capacity(B2xx.packet()));
        if time < self.earliest(common) {
            return false;
        }
        let start = (time + self.delay) as u64;
        if start >= self.cut {
            return true;
        }
        if !matches!(self.air.send(start, &samples), Ok(Sent::OnTime)) {
            return false;
        }
        self.mark = start + samples.len() as u64;
        // The queue is full only if nobody reads, and then nobody misses the echo.
        let _ = self.echoes.try_send(Echo { start, samples });
        true
    }
}
