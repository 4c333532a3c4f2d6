//! The receive stream: packets from the air, and what becomes of them on their way to the host.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use hoplab_channel::{Noise, quantise};
use hoplab_radio::FrontEndReceiver;
use num_complex::Complex32;

use crate::device::lock;
use crate::faults::Fault;
use crate::personality::Personality::{B2xx, Lime};
use crate::session::Common;
use crate::stream::{Code, Direction, Failure, Sample};
use crate::transmit::{Echo, Transmit};

/// The junk at the start of a stream.
const JUNK_S: f64 = 0.002;
const JUNK_POWER: f32 = 0.3;

/// With no signal to leave room for, the file device's noise is at -16 dBFS.
const LONE_GAIN: f32 = 0.01;

pub(crate) struct Receive {
    air: FrontEndReceiver,
    echoes: mpsc::Receiver<Echo>,
    echo: Option<Echo>,
    /// Those still to come.
    faults: VecDeque<(Range<u64>, Fault)>,
    /// Samples that will be lost, and whether the driver will say so.
    loss: Option<(Range<u64>, bool)>,
    /// The first `filled` samples from `start` on. Once it is full, `taken` of them are read.
    packet: Vec<Complex32>,
    start: u64,
    filled: usize,
    taken: usize,
    /// What the next call returns, because it came up behind samples that had to go first.
    held: Option<Failure>,
}

impl Receive {
    pub(crate) fn new(
        common: &Common,
        air: FrontEndReceiver,
        echoes: mpsc::Receiver<Echo>,
    ) -> Self {
        let packet = common.personality().packet();
        let place =
            |&(at, fault): &(u64, Fault)| (fault.span(at, packet, common.sample_rate), fault);
        Self {
            air,
            echoes,
            echo: None,
            faults: common.options.faults.iter().map(place).collect(),
            loss: None,
            packet: vec![Complex32::ZERO; packet],
            start: 0,
            filled: 0,
            taken: 0,
            held: None,
        }
    }

    /// Fills `buf` unless time runs out, and returns the count and the first sample's time.
    pub(crate) fn read<S: Sample>(
        &mut self,
        common: &Common,
        transmit: &Mutex<Transmit>,
        buf: &mut [S],
        deadline: Instant,
    ) -> Result<(usize, i64), Failure> {
        self.held.take().map_or(Ok(()), Err)?;
        let (mut len, mut time_ns) = (0, 0);
        while len < buf.len() {
            if let Err(failure) = self.complete_packet(common, transmit, deadline) {
                if len == 0 {
                    return Err(failure);
                }
                self.held = Some(failure).filter(|failure| *failure != Code::Timeout.into());
                break;
            }
            if len == 0 {
                time_ns = common.time_ns(self.start as i64 + self.taken as i64);
            }
            let count = (self.filled - self.taken).min(buf.len() - len);
            for (out, &sample) in buf[len..][..count].iter_mut().zip(&self.packet[self.taken..]) {
                *out = S::from_air(sample);
            }
            len += count;
            self.taken += count;
            if self.taken == self.filled {
                (self.start, self.filled, self.taken) = (self.start + self.filled as u64, 0, 0);
            }
        }
        Ok((len, time_ns))
    }

    /// Moves on to `sample`, unless the stream is past it.
    pub(crate) fn skip_to(&mut self, sample: u64) {
        if sample >= self.start + self.filled as u64 {
            self.air.skip_to(sample);
            (self.start, self.filled, self.taken) = (sample, 0, 0);
        }
    }

    fn complete_packet(
        &mut self,
        common: &Common,
        transmit: &Mutex<Transmit>,
        deadline: Instant,
    ) -> Result<(), Failure> {
        if self.filled == self.packet.len() {
            return Ok(());
        }
        if self.filled == 0 {
            self.meet_faults(common, transmit, deadline)?;
        }
        if common.clock.is_none() {
            lock(transmit).advance(self.start + self.packet.len() as u64 + common.air_lead);
        }
        while self.filled < self.packet.len() {
            let wanted = self.start + self.filled as u64;
            let read = self.air.read(&mut self.packet[self.filled..], deadline);
            let block = match read.map_err(|error| error.to_string())? {
                Some(block) if block.len == 0 => return Err(Code::Timeout.into()),
                Some(block) => block,
                None if self.filled == 0 => return Err(Code::NotSupported.into()),
                // The run ended within this packet.
                None => break,
            };
            if block.start > wanted {
                self.skip_to(block.start + block.len as u64);
                self.tell_overflow(common)?;
                continue;
            }
            let stale = ((wanted - block.start) as usize).min(block.len);
            if stale > 0 {
                self.packet[self.filled..].copy_within(stale..block.len, 0);
            }
            self.filled += block.len - stale;
        }
        self.packet.truncate(self.filled);
        self.colour(common);
        let end_ns = common.time_ns((self.start + self.filled as u64) as i64);
        common.received_ns.store(end_ns, Ordering::Relaxed);
        Ok(())
    }

    /// Acts on all that is due before the next packet.
    fn meet_faults(
        &mut self,
        common: &Common,
        transmit: &Mutex<Transmit>,
        deadline: Instant,
    ) -> Result<(), Failure> {
        loop {
            if let Some(clock) = common.clock.filter(|_| self.loss.is_none()) {
                self.fall_behind(common, clock.current_sample());
            }
            if let Some((lost, is_told)) = self.loss.take_if(|(lost, _)| lost.start <= self.start) {
                self.skip_to(lost.end);
                if is_told {
                    self.tell_overflow(common)?;
                }
            }
            let due = self.faults.front().filter(|(span, _)| span.start <= self.start);
            let Some((span, fault)) = due.cloned() else { return Ok(()) };
            match (fault, common.options.speed) {
                (Fault::Stall(ms), Some(speed)) => {
                    thread::sleep(Duration::from_millis(ms).div_f64(speed));
                }
                (Fault::Stall(_), None) => self.fall_behind(common, span.end),
                (Fault::Overflow(_), _) => self.loss = Some((span, true)),
                (Fault::Jump(_), _) => self.loss = Some((span, false)),
                (Fault::Step(samples), _) => common.step_clock(samples),
                (Fault::FalseLate, _) => {
                    let time_ns = common.time_ns(self.start as i64);
                    common.reports[Direction::Tx as usize].push(Err(Code::TimeError), time_ns);
                }
                (Fault::Unplug, _) => return Err(unplug(common, transmit, deadline)),
            }
            self.faults.pop_front();
        }
    }

    /// Loses what the host's buffer cannot hold of the samples up to `now`.
    fn fall_behind(&mut self, common: &Common, now: u64) {
        let (personality, packet) = (common.personality(), common.personality().packet() as u64);
        let capacity = personality.buffered_packets(common.options.num_recv_frames) * packet;
        let excess = now.saturating_sub(self.start + capacity) / packet * packet;
        // UHD keeps the oldest packets, LimeSuite the newest.
        let first = if personality == B2xx { self.start + capacity } else { self.start };
        if excess > 0 {
            self.loss = Some((first..first + excess, true));
        }
    }

    fn tell_overflow(&self, common: &Common) -> Result<(), Code> {
        if common.personality() == B2xx {
            return Err(Code::Overflow);
        }
        let time_ns = common.time_ns(self.start as i64);
        common.reports[Direction::Rx as usize].push(Err(Code::Overflow), time_ns);
        Ok(())
    }

    /// Adds what the radio itself contributes to a packet.
    fn colour(&mut self, common: &Common) {
        let (start, end) = (self.start, self.start + self.packet.len() as u64);
        let mut is_changed = common.options.place.is_none();
        if is_changed {
            self.packet.iter_mut().for_each(|sample| *sample *= LONE_GAIN);
        }
        if (start as f64) < JUNK_S * common.sample_rate {
            Noise::new(start).add(&mut self.packet, JUNK_POWER);
            is_changed = true;
        }
        while let Some(echo) = self.echo.take().or_else(|| self.echoes.try_recv().ok()) {
            let heard = self.packet.iter_mut().skip(echo.start.saturating_sub(start) as usize);
            let sent = echo.samples.iter().skip(start.saturating_sub(echo.start) as usize);
            heard.zip(sent).for_each(|(heard, sent)| *heard += sent * common.options.echo);
            is_changed |= echo.start < end;
            if echo.start + echo.samples.len() as u64 > end {
                self.echo = Some(echo);
                break;
            }
        }
        if is_changed {
            quantise(&mut self.packet);
        }
    }
}

/// UHD throws, and LimeSuite only times out. In lockstep a timeout means a slow neighbour, so both
/// throw.
fn unplug(common: &Common, transmit: &Mutex<Transmit>, deadline: Instant) -> Failure {
    common.unplugged.store(true, Ordering::Relaxed);
    lock(transmit).finish(0, false);
    if common.personality() == Lime && common.clock.is_some() {
        thread::sleep(deadline.saturating_duration_since(Instant::now()));
        return Code::Timeout.into();
    }
    Failure::Thrown("USB transfer failed: no device".into())
}
