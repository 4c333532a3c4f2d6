//! Periodic reports from a running process, and the resources that it has used.

use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, bounded};
use rustix::time::{ClockId, clock_gettime};

use crate::{Failure, Result};

/// How often progress is shown.
pub const TICK: Duration = Duration::from_millis(100);

/// Does `work`, while another thread calls `tick` ten times a second.
pub fn with_ticks<T>(mut tick: impl FnMut() + Send, work: impl FnOnce() -> T) -> Result<T> {
    std::thread::scope(|scope| {
        let (_working, done) = bounded::<()>(0);
        let ticker = std::thread::Builder::new().spawn_scoped(scope, move || {
            while done.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                tick();
            }
        });
        ticker.map(|_| work()).map_err(Failure::no_thread)
    })
}

/// The processor time that this process has used.
pub fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// The most resident memory so far, where the system says.
pub(crate) fn peak_memory_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024 * line.split_whitespace().next()?.parse::<u64>().ok()?)
}
