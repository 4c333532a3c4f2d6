//! One station's bursts, in a memory-mapped file that it writes and its neighbours read.
//!
//! The file is a header and a ring of slots. Time is cut into pages of [`PAGE`] samples, and a slot
//! is stamped with the page that it holds. A page that was never stamped is silent, so silence is
//! neither written nor read. All shared memory is atomic: a reader that is overtaken sees a newer
//! stamp, never undefined behaviour.

use std::fs::{File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};
use std::time::Duration;

use hoplab_channel::Oscillator;
use memmap2::MmapRaw;
use num_complex::Complex32;

use super::futex;

/// Changes whenever the layout does.
const MAGIC: u64 = u64::from_le_bytes(*b"hopring1");

const PAGE: usize = 512;

#[repr(C, align(64))]
struct Header {
    magic: AtomicU64,
    fingerprint: AtomicU64,
    incarnation: AtomicU64,
    start_s: AtomicU64,
    error_ppm: AtomicU64,
    roster: AtomicU64,
    mark: AtomicU64,
    /// The lowest mark that a sleeper waits for, so that the owner wakes nobody in vain.
    wanted: AtomicU64,
    /// The futex. It changes whenever sleepers should look again.
    bell: AtomicU32,
    state: AtomicU32,
}

#[repr(C, align(64))]
struct Slot {
    samples: [AtomicU64; PAGE],
    stamp: AtomicU64,
}

/// Stamps only rise. The odd value below a page's stamp means that its slot is being cleared.
fn stamp_of(page: u64) -> u64 {
    2 * (page + 1)
}

/// What a ring's owner is doing. It leaves `Running` once, and its mark is then final.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Running,
    Finished,
    EndedRun,
    Abandoned,
}

/// What a span of a ring held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Silence,
    Signal,
    Overwritten,
}

pub(super) struct Ring {
    /// The owner holds this locked for as long as it lives.
    file: File,
    /// At least a header and one slot long.
    map: MmapRaw,
}

impl Ring {
    /// Makes the empty `file` a ring of at least `samples`, owned by the caller.
    pub(super) fn create(
        mut file: File,
        samples: usize,
        fingerprint: u64,
        start_oscillator: impl FnOnce() -> Oscillator,
        mark: u64,
    ) -> io::Result<Self> {
        file.lock()?;
        // In a sparse file, a full disk would be a bus error later instead of an error now.
        let bytes = size_of::<Header>() + (samples.div_ceil(PAGE) + 1) * size_of::<Slot>();
        io::copy(&mut io::repeat(0).take(bytes as u64), &mut file)?;
        let ring = Self::map(file)?.ok_or(io::ErrorKind::UnexpectedEof)?;
        ring.populate();
        // Filling the file takes tens of milliseconds, which must not pass on the station's clock.
        let (header, oscillator) = (ring.header(), start_oscillator());
        header.fingerprint.store(fingerprint, SeqCst);
        header.incarnation.store(RandomState::new().hash_one(std::process::id()), SeqCst);
        header.start_s.store(oscillator.start_s.to_bits(), SeqCst);
        header.error_ppm.store(oscillator.error_ppm.to_bits(), SeqCst);
        header.mark.store(mark, SeqCst);
        header.magic.store(MAGIC, SeqCst);
        Ok(ring)
    }

    /// Maps another station's ring. Returns `None` if the file is no ring with this fingerprint.
    pub(super) fn open(file: File, fingerprint: u64) -> io::Result<Option<Self>> {
        Ok(Self::map(file)?.filter(|ring| {
            let header = ring.header();
            header.magic.load(SeqCst) == MAGIC && header.fingerprint.load(SeqCst) == fingerprint
        }))
    }

    /// Maps every page now, so that no burst meets a page fault and memory does not creep.
    pub(super) fn populate(&self) {
        // Where the system cannot, pages come as they are used.
        #[cfg(target_os = "linux")]
        let _ = self.map.advise(memmap2::Advice::PopulateRead);
    }

    fn map(file: File) -> io::Result<Option<Self>> {
        let map = MmapRaw::map_raw(&file)?;
        Ok((map.len() >= size_of::<Header>() + size_of::<Slot>()).then_some(Self { file, map }))
    }

    #[expect(unsafe_code, reason = "views a memory map")]
    fn header(&self) -> &Header {
        // SAFETY: The map is page-aligned, long enough (see `map`) and lives as long as `self`.
        // Rings are replaced, never truncated. The fields are atomics, for which any bytes are
        // valid and which other processes may change.
        unsafe { &*self.map.as_ptr().cast() }
    }

    #[expect(unsafe_code, reason = "views a memory map")]
    fn slot(&self, page: u64) -> &Slot {
        let slots = (self.map.len() - size_of::<Header>()) / size_of::<Slot>();
        let offset = size_of::<Header>() + (page % slots as u64) as usize * size_of::<Slot>();
        // SAFETY: As for `header`. The slot lies within the map, and is aligned as the header is.
        unsafe { &*self.map.as_ptr().add(offset).cast() }
    }

    /// Not for the owner, whose own lock this would release.
    pub(super) fn owner_lives(&self) -> bool {
        // Locking this file worked when it was opened, and a passing failure is no proof of death.
        is_locked(&self.file).unwrap_or(true)
    }

    /// Tells this ring from earlier and later ones of the same station.
    pub(super) fn incarnation(&self) -> u64 {
        self.header().incarnation.load(SeqCst)
    }

    pub(super) fn oscillator(&self) -> Oscillator {
        Oscillator {
            start_s: f64::from_bits(self.header().start_s.load(SeqCst)),
            error_ppm: f64::from_bits(self.header().error_ppm.load(SeqCst)),
        }
    }

    /// The sum of the incarnations that the owner has met, its own included.
    pub(super) fn roster(&self) -> u64 {
        self.header().roster.load(SeqCst)
    }

    pub(super) fn set_roster(&self, roster: u64) {
        self.header().roster.store(roster, SeqCst);
    }

    /// The state and the mark, read in that order so that a final state comes with the final mark.
    pub(super) fn progress(&self) -> (State, u64) {
        let states = [State::Running, State::Finished, State::EndedRun];
        let code = self.header().state.load(SeqCst);
        let state = states.into_iter().find(|&state| state as u32 == code);
        (state.unwrap_or(State::Abandoned), self.header().mark.load(SeqCst))
    }

    pub(super) fn advance(&self, mark: u64) {
        let header = self.header();
        header.mark.fetch_max(mark, SeqCst);
        if mark >= header.wanted.load(SeqCst) {
            self.wake_sleepers();
        }
    }

    pub(super) fn close(&self, state: State) {
        self.header().state.store(state as u32, SeqCst);
        self.wake_sleepers();
    }

    fn wake_sleepers(&self) {
        let header = self.header();
        header.wanted.store(u64::MAX, SeqCst);
        header.bell.fetch_add(1, SeqCst);
        futex::wake_all(&header.bell);
    }

    /// Sleeps until the mark reaches `wanted` or the ring closes. May return early.
    pub(super) fn wait(&self, wanted: u64, timeout: Duration) {
        let header = self.header();
        // Whoever erases this wish changes the bell afterwards, so no wake-up is lost.
        let bell = header.bell.load(SeqCst);
        header.wanted.fetch_min(wanted, SeqCst);
        if matches!(self.progress(), (State::Running, mark) if mark < wanted) {
            futex::wait(&header.bell, bell, timeout);
        }
    }

    /// Stores a burst that starts at or after the mark.
    pub(super) fn write(&self, start: u64, mut samples: &[Complex32]) {
        for (page, part) in pages(start..start + samples.len() as u64) {
            let slot = self.slot(page);
            if slot.stamp.load(Relaxed) != stamp_of(page) {
                slot.stamp.store(stamp_of(page) - 1, Relaxed);
                fence(Release);
                for cell in slot.samples[..part.start].iter().chain(&slot.samples[part.end..]) {
                    cell.store(0, Relaxed);
                }
            }
            for (cell, &sample) in slot.samples[part.clone()].iter().zip(samples) {
                cell.store(bytemuck::cast(sample), Relaxed);
            }
            slot.stamp.store(stamp_of(page), Release);
            samples = &samples[part.len()..];
        }
    }

    /// Fetches `span`, which must end by the mark unless that is final. `samples` holds the span
    /// only if the answer is [`Content::Signal`].
    pub(super) fn read(&self, span: Range<i64>, samples: &mut Vec<Complex32>) -> Content {
        let mut content = Content::Silence;
        for (page, part) in pages(span.start.max(0) as u64..span.end.max(0) as u64) {
            let slot = self.slot(page);
            if slot.stamp.load(Acquire) == stamp_of(page) {
                if std::mem::replace(&mut content, Content::Signal) == Content::Silence {
                    samples.clear();
                }
                let offset = page as i64 * PAGE as i64 + part.start as i64 - span.start;
                samples.resize(offset as usize, Complex32::ZERO);
                let cells = slot.samples[part].iter();
                samples
                    .extend(cells.map(|cell| bytemuck::cast::<_, Complex32>(cell.load(Relaxed))));
                fence(Acquire);
            }
            if slot.stamp.load(Relaxed) > stamp_of(page) {
                return Content::Overwritten;
            }
        }
        if content == Content::Signal {
            samples.resize((span.end - span.start) as usize, Complex32::ZERO);
        }
        content
    }
}

/// Whether someone holds an exclusive lock on `file` through another handle.
pub(super) fn is_locked(file: &File) -> io::Result<bool> {
    match file.try_lock_shared() {
        Ok(()) => file.unlock().map(|()| false),
        Err(TryLockError::WouldBlock) => Ok(true),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Each page that `span` touches, and which part of it.
fn pages(span: Range<u64>) -> impl Iterator<Item = (u64, Range<usize>)> {
    const LEN: u64 = PAGE as u64;
    (span.start / LEN..span.end.div_ceil(LEN)).map(move |page| {
        let within = |time: u64| time.saturating_sub(page * LEN).min(LEN) as usize;
        (page, within(span.start)..within(span.end))
    })
}
