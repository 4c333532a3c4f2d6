//! The file device as the antenna side of a virtual radio or a mock board.
//!
//! In real time it acts as hardware does: the air waits for no host. A burst is in its ring before
//! its time or never, so receivers go by the wall clock and ignore the marks.
//!
//! Counts are of the radio's own samples, which are resampled if the air has another rate.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use hoplab_channel::Link;
use num_complex::Complex32;

use super::air::MIN_LEAD;
use super::directory::Seat;
use super::receiver::FileReceiver;
use super::transmitter::FileTransmitter;
use super::wall_clock::WallClock;
use super::{Air, LinkOffsets, rendezvous};
use crate::{Block, Error, RateChanger, Receiver, Sent, Transmitter};

/// One station's side of the air. All stations of a run must join it this way.
pub struct FrontEnd {
    /// What the antenna hears.
    pub receiver: FrontEndReceiver,
    /// What it sends.
    pub transmitter: FrontEndTransmitter,
    /// Changes the links on which it receives.
    pub offsets: LinkOffsets,
    /// Absent if the air is unpaced.
    pub clock: Option<WallClock>,
    /// On an unpaced air, the mark must be this far past a sample before that is read.
    pub lead_samples: u64,
}

/// A receiver that can give up waiting, and can lose samples.
pub struct FrontEndReceiver {
    air: FileReceiver,
    changer: Option<RateChanger>,
}

/// A transmitter that takes a burst in packets. In real time, one that starts in the past is late.
pub struct FrontEndTransmitter {
    air: FileTransmitter,
    changer: Option<RateChanger>,
    resampled: Vec<Complex32>,
}

impl FrontEnd {
    /// Joins as [`open_file_device`](crate::open_file_device) does, for a radio at `sample_rate`.
    /// Real time runs `speed` times as fast. The lead of `air` is ignored.
    pub fn open(
        air: &Air,
        station: usize,
        sample_rate: f64,
        speed: f64,
        stop: Arc<AtomicBool>,
    ) -> Result<Self, Error> {
        // The seed is among the settings that stations compare, and so the speed now is too.
        let air = &Air { seed: air.seed ^ speed.to_bits(), lead_samples: MIN_LEAD, ..air.clone() };
        air.check(station)?;
        let down = RateChanger::between(air.sample_rate, sample_rate, air.sample_rate);
        let up = RateChanger::between(sample_rate, air.sample_rate, air.sample_rate);
        let air_lead = MIN_LEAD + Link::BLOCK as u64;
        let lead_samples =
            down.as_ref().map_or(air_lead, |down| down.output_at(air_lead + down.reach() as u64));

        let seat = Arc::new(Seat::take(air, station, speed)?);
        let rings = if air.realtime { Vec::new() } else { rendezvous::gather(air, &seat, &stop)? };
        let oscillator = seat.ring.oscillator();
        let clock_at = |rate| air.realtime.then(|| WallClock::hardware(oscillator, rate, speed));
        let air_clock = clock_at(air.sample_rate);
        let clock = if down.is_some() { clock_at(sample_rate) } else { air_clock };
        let (burst_sender, bursts) = mpsc::channel();
        let (receiver, offsets) =
            FileReceiver::new(air, seat.clone(), rings, bursts, air_clock, stop);
        let transmitter = FileTransmitter::new(air, seat, burst_sender, air_clock);
        Ok(Self {
            receiver: FrontEndReceiver { air: receiver, changer: down },
            transmitter: FrontEndTransmitter { air: transmitter, changer: up, resampled: vec![] },
            offsets,
            clock,
            lead_samples,
        })
    }
}

impl FrontEndReceiver {
    /// As [`Receiver::read`](crate::Receiver::read), but the block is empty if none came in time.
    pub fn read(
        &mut self,
        buf: &mut [Complex32],
        deadline: Instant,
    ) -> Result<Option<Block>, Error> {
        let mut read = |buf: &mut [Complex32]| self.air.read_until(buf, Some(deadline));
        match &mut self.changer {
            Some(changer) => changer.read(buf, read),
            None => read(buf),
        }
    }

    /// Resumes the stream at `sample` or a little before, without working out what lies between.
    pub fn skip_to(&mut self, sample: u64) {
        let first_input = |changer: &RateChanger| changer.first_input_of(sample).max(0) as u64;
        self.air.skip_to(self.changer.as_ref().map_or(sample, first_input));
    }
}

impl FrontEndTransmitter {
    /// Sends what the resampler still holds of a burst.
    pub fn end_burst(&mut self) {
        let Some(changer) = &mut self.changer else { return };
        changer.flush();
        let start = changer.pull_all(&mut self.resampled);
        // The file device never fails, and a tail that is late follows packets that were.
        let _ = self.air.send(start, &self.resampled);
    }
}

impl Transmitter for FrontEndTransmitter {
    fn send(&mut self, start: u64, samples: &[Complex32]) -> Result<Sent, Error> {
        let Some(changer) = &mut self.changer else { return self.air.send(start, samples) };
        changer.push(start, samples);
        let start = changer.pull_all(&mut self.resampled);
        self.air.send(start, &self.resampled)
    }

    fn advance(&mut self, mark: u64) {
        self.air.advance(self.changer.as_ref().map_or(mark, |changer| changer.output_at(mark)));
    }

    fn finish(&mut self, ends_run: bool) {
        self.air.finish(ends_run);
    }
}
