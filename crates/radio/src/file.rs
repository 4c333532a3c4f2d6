//! The file device: stations on one machine that hear each other through a directory.
//!
//! Each station writes its bursts to its own [`ring`], and its receiver works out what it hears
//! from its neighbours' rings.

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
