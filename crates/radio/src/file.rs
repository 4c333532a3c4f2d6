//! The file device: stations on one machine that hear each other through a directory.
//!
//! Each station writes its bursts to its own [`ring`], and its receiver works out what it hears
//! from its neighbours' rings.
//!
//! # The air
//!
//! The air is a directory. Each station writes its bursts to its own memory-mapped ring,
//! `NAME.ring`, with a mark that says "complete up to sample t". A receiver waits for its
//! neighbours' marks, passes each signal through its link, and adds noise. A block's noise depends
//! only on the seed and its time, so a receiver may skip blocks. Stations start at unrelated times,
//! drawn from the seed.
//!
//! | | unpaced | `--realtime` |
//! | --- | --- | --- |
//! | speed | as fast as the slowest station | the wall clock |
//! | start | all wait for all, and say for whom | nobody waits |
//! | a station that is slow | is waited for | is silence after 100 ms, and its bursts are late |
//! | a station that dies | releases its file lock, which ends the run with an error | is silence, and may start again |
//!
//! Before a station makes a zone, it moves its mark to that zone's start, so its neighbours can
//! read the zone before. A station that is still searching advances its mark too, so the one that
//! is furthest behind can always go on. When the MR-BS ends a run, its children's streams end at
//! its last mark, and so on down the tree. Only locked rings count, so files from an earlier run do
//! no harm. Only their user can open them.

mod air;
mod changing;
mod directory;
mod front_end;
mod futex;
mod neighbour;
mod receiver;
mod rendezvous;
mod ring;
mod transmitter;
mod wall_clock;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};
use std::time::Duration;

pub use self::air::{Air, AirLink, AirStation};
pub use self::changing::LinkOffsets;
use self::directory::Seat;
pub use self::directory::clear_dead_rings;
pub use self::front_end::{FrontEnd, FrontEndReceiver, FrontEndTransmitter};
use self::receiver::FileReceiver;
use self::transmitter::FileTransmitter;
pub use self::wall_clock::WallClock;
use crate::{Error, Radio};

/// How often a waiting station looks at what cannot wake it: `stop`, locks and new files.
const POLL: Duration = Duration::from_millis(20);

/// How long a station waits before it says for whom.
const QUIET_WAIT: Duration = Duration::from_secs(1);

/// Joins `air` as `air.stations[station]`.
///
/// Unpaced, this blocks until every station has joined or `stop` is set. The samples are then a
/// pure function of the seed and the bursts. A station that has read up to some time must advance
/// its mark to at least a lead later, or all will wait for it.
///
/// The stream ends at the station's own final mark, or at its parent's if that ended the run.
/// Dropping the transmitter without finishing counts as death.
pub fn open_file_device(air: &Air, station: usize, stop: Arc<AtomicBool>) -> Result<Radio, Error> {
    air.check(station)?;
    let seat = Arc::new(Seat::take(air, station, 1.0)?);
    let rings = if air.realtime { Vec::new() } else { rendezvous::gather(air, &seat, &stop)? };
    let clock = air.realtime.then(|| WallClock::new(seat.ring.oscillator(), air.sample_rate));
    let (burst_sender, bursts) = mpsc::channel();
    let (receiver, offsets) = FileReceiver::new(air, seat.clone(), rings, bursts, clock, stop);
    Ok(Radio {
        receiver: Box::new(receiver),
        controls: Box::new(offsets),
        transmitter: Box::new(FileTransmitter::new(air, seat, burst_sender, clock)),
        paced: air.realtime,
    })
}
