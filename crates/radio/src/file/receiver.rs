//! The receiving half of the file device.
//!
//! Samples are made in blocks at fixed times, each only when all that it depends on lies below the
//! senders' marks. So neither thread timing, read sizes nor skipping can change them. Nor can
//! stations deadlock: the one furthest behind in true time finds every mark a lead ahead of it.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use hoplab_channel::{Analogue, Link, Noise, quantise};
use num_complex::Complex32;

use super::changing::{ChangingLinks, LinkOffsets};
use super::directory::Seat;
use super::neighbour::{Neighbour, Status};
use super::ring::{Content, Ring, State};
use super::wall_clock::{BACKLOG_S, WallClock};
use super::{Air, POLL, QUIET_WAIT};
use crate::{Block, Error, Receiver};

const BLOCK: u64 = Link::BLOCK as u64;

/// In real time, a reader that has caught up sleeps this long rather than wake for every block.
const TICK: Duration = Duration::from_millis(1);

pub(super) struct FileReceiver {
    air: Air,
    seat: Arc<Seat>,
    neighbours: Vec<Neighbour>,
    changing: ChangingLinks,
    /// The station's own bursts, and the first of them that may not be over.
    bursts: mpsc::Receiver<Range<u64>>,
    burst: Range<u64>,
    /// In real time: the own mark missed a block, and is not waited for until it has caught up.
    lagging: bool,
    analogue: Analogue,
    leaked: Vec<Complex32>,
    noise: Noise,
    noise_power: f32,
    clock: Option<WallClock>,
    stop: Arc<AtomicBool>,
    /// The samples just before `next`. The last `unread` are yet to be handed over.
    block: [Complex32; Link::BLOCK],
    unread: usize,
    next: u64,
}

/// Why the next block cannot be made now.
enum Obstacle {
    WallClock,
    OwnMark,
    Neighbour(usize),
    /// Real time has moved on, and the stream resumes at this sample.
    Gap(u64),
    End,
    Failure(Error),
}

impl FileReceiver {
    pub(super) fn new(
        air: &Air,
        seat: Arc<Seat>,
        rings: Vec<(usize, Ring)>,
        bursts: mpsc::Receiver<Range<u64>>,
        clock: Option<WallClock>,
        stop: Arc<AtomicBool>,
    ) -> (Self, LinkOffsets) {
        let station = seat.station;
        let mut neighbours: Vec<_> = air
            .others(station)
            .filter_map(|other| Neighbour::new(air, other, station, seat.ring.oscillator()))
            .collect();
        for (owner, ring) in rings {
            if let Some(neighbour) = neighbours.iter_mut().find(|other| other.station == owner) {
                neighbour.attach(air, ring);
            }
        }
        let (changing, offsets) = ChangingLinks::new(air, station, seat.ring.oscillator());
        let receiver = Self {
            air: air.clone(),
            changing,
            seat,
            neighbours,
            bursts,
            burst: 0..0,
            lagging: false,
            analogue: air.analogue(station),
            leaked: Vec::new(),
            noise: Noise::new(air.draw("noise", station)),
            noise_power: air.noise_power(station) as f32,
            clock,
            stop,
            block: [Complex32::ZERO; Link::BLOCK],
            unread: 0,
            next: 0,
        };
        (receiver, offsets)
    }

    /// Hands over what is ready, and tells what kept `buf` from filling.
    fn fill(&mut self, buf: &mut [Complex32]) -> (usize, Option<Obstacle>) {
        self.changing.take_offsets(&mut self.neighbours);
        let mut len = 0;
        while len < buf.len() {
            if self.unread == 0 {
                // A whole block is made where it is wanted, which saves a copy.
                if let Some(block) = buf[len..].first_chunk_mut() {
                    match self.make_block(block) {
                        Ok(()) => len += Link::BLOCK,
                        Err(obstacle) => return (len, Some(obstacle)),
                    }
                    continue;
                }
                let mut block = self.block;
                if let Err(obstacle) = self.make_block(&mut block) {
                    return (len, Some(obstacle));
                }
                (self.block, self.unread) = (block, Link::BLOCK);
            }
            let count = self.unread.min(buf.len() - len);
            buf[len..][..count].copy_from_slice(&self.block[Link::BLOCK - self.unread..][..count]);
            self.unread -= count;
            len += count;
        }
        (len, None)
    }

    /// An obstacle leaves the stream where it was.
    fn make_block(&mut self, block: &mut [Complex32; Link::BLOCK]) -> Result<(), Obstacle> {
        self.check_time()?;
        block.fill(Complex32::ZERO);
        let gain = self.changing.update(&self.air, &mut self.neighbours, self.next);
        let gain = gain.map_err(Obstacle::Failure)?;
        let is_deaf = self.burst.start <= self.next && self.next + BLOCK <= self.burst.end;
        for index in 0..self.neighbours.len() {
            if self.is_audible(index)? && !is_deaf {
                let added = self.neighbours[index].add(&self.air, self.next, block);
                added.map_err(|overrun| self.overtaken(overrun))?;
            }
        }
        if gain < 1.0 {
            block.iter_mut().for_each(|sample| *sample *= gain.sqrt());
        }
        match self.analogue.leakage() {
            Some(gain) => self.leak(gain, block),
            None => self.deafen(block),
        }
        self.analogue.receive(self.next, block);
        self.noise.restart(self.next / BLOCK);
        self.noise.add(block, self.noise_power * gain);
        quantise(block);
        self.next += BLOCK;
        Ok(())
    }

    fn check_time(&mut self) -> Result<(), Obstacle> {
        let end = self.next + BLOCK;
        let (state, mark) = self.seat.ring.progress();
        if mark < end && state != State::Running {
            return Err(Obstacle::End);
        }
        if let Some(clock) = self.clock {
            match clock.age_s(end) {
                ..0.0 => return Err(Obstacle::WallClock),
                BACKLOG_S.. => return Err(Obstacle::Gap(clock.current_sample())),
                _ => {}
            }
        }
        if mark < end && !self.lagging && self.patience().is_some() {
            return Err(Obstacle::OwnMark);
        }
        self.lagging = mark < end;
        Ok(())
    }

    fn is_audible(&mut self, index: usize) -> Result<bool, Obstacle> {
        if self.air.realtime {
            self.neighbours[index].search(&self.air, self.next).map_err(Obstacle::Failure)?;
        }
        let neighbour = &self.neighbours[index];
        let audible = match neighbour.status(self.next) {
            Status::Known => true,
            Status::Pending if self.clock.is_some_and(|clock| clock.is_hardware) => true,
            Status::EndOfRun => return Err(Obstacle::End),
            Status::Pending if !neighbour.lagging && self.patience().is_some() => {
                return Err(Obstacle::Neighbour(index));
            }
            Status::Dead if !self.air.realtime => {
                let station = self.air.name(neighbour.station).to_owned();
                return Err(Obstacle::Failure(Error::Died { station }));
            }
            Status::Pending | Status::Dead => false,
        };
        self.neighbours[index].lagging = !audible;
        Ok(audible)
    }

    fn overtaken(&self, overrun: Error) -> Obstacle {
        if self.air.realtime {
            Obstacle::Gap(self.next + BLOCK)
        } else if self.seat.ring.progress().0 == State::Running {
            Obstacle::Failure(overrun)
        } else {
            // Nobody waits for a station that has finished.
            Obstacle::End
        }
    }

    /// Adds what the station itself was sending.
    fn leak(&mut self, gain: f32, block: &mut [Complex32]) {
        // The ring tells when that was, so the notices of bursts are only cleared away.
        self.bursts.try_iter().for_each(drop);
        let span = self.next as i64..(self.next + BLOCK) as i64;
        if self.seat.ring.read(span, &mut self.leaked) == Content::Signal {
            block.iter_mut().zip(&self.leaked).for_each(|(sum, own)| *sum += own * gain);
        }
    }

    /// Silences the block wherever the station itself was sending.
    fn deafen(&mut self, block: &mut [Complex32]) {
        let within = |time: u64| time.saturating_sub(self.next).min(BLOCK) as usize;
        loop {
            block[within(self.burst.start)..within(self.burst.end)].fill(Complex32::ZERO);
            if self.burst.end > self.next + BLOCK {
                return;
            }
            let Ok(burst) = self.bursts.try_recv() else { return };
            self.burst = burst;
        }
    }

    /// How long to sleep for a mark, or `None` if real time allows no more waiting.
    fn patience(&self) -> Option<Duration> {
        let Some(clock) = self.clock else { return Some(POLL) };
        Some(clock.patience(self.next + BLOCK)?.min(POLL))
    }

    /// Once `deadline` has passed, returns an empty block rather than wait.
    pub(super) fn read_until(
        &mut self,
        buf: &mut [Complex32],
        deadline: Option<Instant>,
    ) -> Result<Option<Block>, Error> {
        let mut announce_at = Some(Instant::now() + QUIET_WAIT);
        while !self.stop.load(Ordering::Relaxed) {
            let start = self.next - self.unread as u64;
            let obstacle = match self.fill(buf) {
                (0, Some(obstacle)) => obstacle,
                (len, _) => return Ok(Some(Block { start, len })),
            };
            let timeout = self.patience().unwrap_or_default();
            match obstacle {
                Obstacle::WallClock | Obstacle::OwnMark | Obstacle::Neighbour(_)
                    if deadline.is_some_and(|deadline| Instant::now() >= deadline) =>
                {
                    return Ok(Some(Block { start, len: 0 }));
                }
                Obstacle::WallClock => thread::sleep(TICK),
                Obstacle::OwnMark => self.seat.ring.wait(start + BLOCK, timeout),
                Obstacle::Neighbour(index) => {
                    let neighbour = &mut self.neighbours[index];
                    if announce_at.take_if(|at| Instant::now() > *at).is_some() {
                        tracing::info!("waiting for {}", self.air.name(neighbour.station));
                    }
                    neighbour.wait(start, timeout);
                }
                Obstacle::Gap(resume) => {
                    self.next = resume / BLOCK * BLOCK;
                    // The station cannot move its mark past the gap before it has seen it.
                    self.lagging = true;
                }
                Obstacle::End => break,
                Obstacle::Failure(error) => return Err(error),
            }
        }
        Ok(None)
    }
}

impl Receiver for FileReceiver {
    fn read(&mut self, buf: &mut [Complex32]) -> Result<Option<Block>, Error> {
        self.read_until(buf, None)
    }

    fn skip_to(&mut self, sample: u64) -> Option<u64> {
        if sample >= self.next {
            (self.next, self.unread) = (sample / BLOCK * BLOCK, 0);
        }
        Some(self.next - self.unread as u64)
    }
}
