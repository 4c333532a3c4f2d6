//! Sleeping on a word that several processes map. Without futexes, a short sleep stands in.

use std::sync::atomic::AtomicU32;
use std::time::Duration;

#[cfg(target_os = "linux")]
use rustix::thread::futex;

/// Sleeps while `word` holds `seen`, for at most `timeout`. May return early.
#[cfg(target_os = "linux")]
pub(super) fn wait(word: &AtomicU32, seen: u32, timeout: Duration) {
    // Whether the word changed, time ran out or a signal came, the caller looks again.
    let _ = futex::wait(word, futex::Flags::empty(), seen, timeout.try_into().ok().as_ref());
}

#[cfg(target_os = "linux")]
pub(super) fn wake_all(word: &AtomicU32) {
    // A sleeper that is missed wakes at its timeout.
    let _ = futex::wake(word, futex::Flags::empty(), i32::MAX.cast_unsigned());
}

#[cfg(not(target_os = "linux"))]
pub(super) fn wait(_word: &AtomicU32, _seen: u32, timeout: Duration) {
    std::thread::sleep(timeout.min(Duration::from_micros(100)));
}

#[cfg(not(target_os = "linux"))]
pub(super) fn wake_all(_word: &AtomicU32) {}
