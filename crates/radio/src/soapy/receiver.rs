//! The receiving half of a SoapySDR radio. It reads packet by packet, so that each has a timestamp.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use num_complex::Complex32;
use soapysdr::{Device, Direction, ErrorCode, RxStream};

use super::gain_control::{CHUNK, GainControl};
use super::guard::Guarded;
use super::setup::Setup;
use super::shared::Shared;
use crate::{Block, Error, Receiver};

/// How long a read waits before `stop` is looked at.
const POLL: Duration = Duration::from_millis(100);

/// A LimeSDR that is unplugged, or a server that is gone, only falls silent. Giving up takes both
/// time and tries, so that neither a suspended process nor a run of overflows passes for that.
const SILENCE: Duration = Duration::from_secs(3);
const TRIES: u32 = 20;

/// From a change of gain until the samples surely show it.
const GAIN_SETTLING_S: f64 = 0.01;

struct AutomaticGain {
    control: GainControl,
    device: Device,
    settling_samples: f64,
    /// Samples before this count may have had an earlier gain.
    settled_at: i64,
}

pub(super) struct SoapyReceiver {
    stream: Guarded<RxStream<Complex32>>,
    automatic_gain: Option<AutomaticGain>,
    has_time: bool,
    shared: Arc<Shared>,
    stop: Arc<AtomicBool>,
    packet: Vec<Complex32>,
    /// The part of the packet that is yet to be handed over, and the count after it.
    unread: Range<usize>,
    end: i64,
    /// How the stream ended, kept until the samples before that are handed over.
    ending: Option<Result<(), Error>>,
}

impl SoapyReceiver {
    pub(super) fn new(
        setup: &Setup,
        stream: Guarded<RxStream<Complex32>>,
        packet_samples: usize,
        shared: Arc<Shared>,
        stop: Arc<AtomicBool>,
    ) -> Self {
        let packet = vec![Complex32::ZERO; packet_samples];
        let automatic_gain = setup.gain_control().map(|control| AutomaticGain {
            control,
            device: setup.device.clone(),
            settling_samples: GAIN_SETTLING_S * setup.radio_rate,
            settled_at: 0,
        });
        Self {
            stream,
            automatic_gain,
            has_time: setup.has_time,
            shared,
            stop,
            packet,
            unread: 0..0,
            end: i64::MIN,
            ending: None,
        }
    }

    /// Reads up to the sample that counts as 0.
    pub(super) fn settle(&mut self) -> Result<(), Error> {
        while self.end <= 0 {
            self.unread = 0..0;
            if !self.wait_for_packet()? {
                return Ok(());
            }
        }
        self.unread.start = self.unread.end - self.end as usize;
        Ok(())
    }

    fn next(&self) -> u64 {
        (self.end - self.unread.len() as i64) as u64
    }

    /// Returns false at the end of the stream.
    fn wait_for_packet(&mut self) -> Result<bool, Error> {
        let (began, mut tries) = (Instant::now(), 0);
        while !self.stop.load(Ordering::Relaxed) {
            if let Some(ending) = &mut self.ending {
                return std::mem::replace(ending, Ok(())).map(|()| false);
            }
            if self.fetch(POLL) {
                return Ok(true);
            }
            tries += u32::from(!self.shared.lockstep);
            if tries >= TRIES && began.elapsed() >= SILENCE {
                let cause = format!("no samples came for {} s", SILENCE.as_secs());
                return Err(self.shared.lost(cause));
            }
        }
        Ok(false)
    }

    /// Tells whether a packet came.
    fn fetch(&mut self, timeout: Duration) -> bool {
        if self.ending.is_some() || !self.shared.wait_for_mark(self.end, timeout) {
            return false;
        }
        let _turn = self.shared.take_turn();
        match self.stream.read(&mut self.packet, timeout.as_micros() as i64) {
            Ok((0, _)) => {}
            Ok((len, time_ns)) => {
                let time_ns = self.has_time.then_some(time_ns);
                let mut state = self.shared.state();
                let start = state.timeline.place(time_ns, len, Instant::now());
                let mut kept = len;
                if state.finished && state.mark <= (start + len as i64).max(0) as u64 {
                    kept = (state.mark as i64 - start).max(0) as usize;
                    self.ending = Some(Ok(()));
                }
                (self.unread, self.end) = (0..kept, start + kept as i64);
                drop(state);
                if let Some(gain) = &mut self.automatic_gain {
                    gain.follow(start, &self.packet[..kept], &self.shared);
                }
                return kept > 0;
            }
            Err(error) => match error.code {
                ErrorCode::Timeout => {}
                // The next timestamp tells how much was lost. Without one, a token gap marks it.
                ErrorCode::Overflow | ErrorCode::Corruption | ErrorCode::TimeError => {
                    if !self.has_time {
                        self.shared.state().timeline.skip(self.packet.len());
                    }
                }
                // The virtual radio's word for the end of a run.
                ErrorCode::NotSupported if self.shared.lockstep => self.ending = Some(Ok(())),
                _ => self.ending = Some(Err(self.shared.failed("receiving", error))),
            },
        }
        false
    }
}

impl AutomaticGain {
    fn follow(&mut self, start: i64, packet: &[Complex32], shared: &Shared) {
        for (count, chunk) in (start..).step_by(CHUNK).zip(packet.as_chunks().0) {
            if shared.state().is_sending(count..count + CHUNK as i64) || count < self.settled_at {
                continue;
            }
            let Some(gain_db) = self.control.observe(chunk) else { continue };
            match self.device.set_gain(Direction::Rx, 0, gain_db) {
                Ok(()) => tracing::info!("the receive gain is now {gain_db} dB"),
                Err(error) => tracing::warn!("cannot change the receive gain: {}", error.message),
            }
            let now = shared.state().timeline.radio_count(Instant::now());
            self.settled_at = (now + self.settling_samples) as i64;
        }
    }
}

impl Receiver for SoapyReceiver {
    fn read(&mut self, buf: &mut [Complex32]) -> Result<Option<Block>, Error> {
        let has_samples = !self.unread.is_empty() || self.wait_for_packet()?;
        if !has_samples || self.stop.load(Ordering::Relaxed) {
            return Ok(None);
        }
        let (start, mut len) = (self.next(), 0);
        loop {
            let count = self.unread.len().min(buf.len() - len);
            buf[len..][..count].copy_from_slice(&self.packet[self.unread.start..][..count]);
            self.unread.start += count;
            len += count;
            if len == buf.len() || !self.fetch(Duration::ZERO) || self.next() != start + len as u64
            {
                return Ok(Some(Block { start, len }));
            }
        }
    }
}
