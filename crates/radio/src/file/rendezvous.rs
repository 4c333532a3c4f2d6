//! The start of an unpaced run, when all wait for all.
//!
//! Only a locked ring counts, so files of earlier runs are ignored. A station that has opened every
//! ring publishes which ones they were, as its roster, and starts once all rosters agree. So nobody
//! can finish and leave before everyone has seen it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use super::directory::{Seat, find_live_ring};
use super::ring::Ring;
use super::{Air, POLL, QUIET_WAIT};
use crate::Error;

/// Returns each other station with its ring, or none if `stop` was set first.
pub(super) fn gather(
    air: &Air,
    seat: &Seat,
    stop: &AtomicBool,
) -> Result<Vec<(usize, Ring)>, Error> {
    let began = Instant::now();
    let mut met: Vec<(usize, Ring)> = Vec::new();
    let mut announced = Vec::new();
    while !stop.load(Ordering::Relaxed) {
        let mut awaited = Vec::new();
        for other in air.others(seat.station) {
            if met.iter().all(|&(station, _)| station != other) {
                match find_live_ring(air, other)? {
                    Some(ring) => met.push((other, ring)),
                    None => awaited.push(air.name(other)),
                }
            }
        }
        let incarnations = met.iter().map(|(_, ring)| ring.incarnation());
        let roster = incarnations.fold(seat.ring.incarnation(), u64::wrapping_add);
        if awaited.is_empty() {
            seat.ring.set_roster(roster);
            let dissenters = met.iter().filter(|(_, ring)| ring.roster() != roster);
            awaited.extend(dissenters.map(|&(station, _)| air.name(station)));
            if awaited.is_empty() {
                return Ok(met);
            }
        }
        // A station that left before it agreed may be started again.
        met.retain(|(_, ring)| ring.owner_lives() || ring.roster() == roster);

        let waited = began.elapsed();
        if waited > QUIET_WAIT && awaited != announced {
            tracing::info!("waiting for {} in {}", awaited.join(", "), air.directory.display());
            announced = awaited;
        }
        thread::sleep((waited / 8).clamp(Duration::from_millis(1), POLL));
    }
    Ok(Vec::new())
}
