//! The drivers' messages, sent through our log so that they do not land in the status line.
//!
//! The latest are also kept, since some drivers tell of a failure only there.
#![expect(unsafe_code, reason = "the binding to SoapySDR's log")]

use std::collections::VecDeque;
use std::ffi::{CStr, c_char};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use soapysdr_sys::{SOAPY_SDR_WARNING, SoapySDR_registerLogHandler, SoapySDRLogLevel};

/// More than a driver says while it opens.
const KEPT: usize = 128;

/// UHD prints each message itself as well, and a letter for each overflow, late burst and underrun.
const QUIET_UHD: [(&str, &str); 2] =
    [("UHD_LOG_CONSOLE_LEVEL", "off"), ("UHD_LOG_FASTPATH_DISABLE", "1")];

static LATEST: Mutex<VecDeque<Message>> = Mutex::new(VecDeque::new());

pub(super) struct Message {
    time: Instant,
    pub(super) is_complaint: bool,
    pub(super) text: String,
}

/// Keeps UHD off the terminal, unless the user has set its variables. Call it before any thread
/// starts, or it does nothing.
pub fn quieten_drivers() {
    if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1) {
        for (name, value) in QUIET_UHD.iter().filter(|(name, _)| std::env::var_os(name).is_none()) {
            // SAFETY: There is no other thread that could read the environment.
            unsafe { std::env::set_var(name, value) };
        }
    }
}

pub(super) fn install() {
    // SAFETY: `receive` has the signature that SoapySDR asks for, and any thread may call it.
    unsafe { SoapySDR_registerLogHandler(Some(receive)) };
}

/// The first message since `time` that is `wanted`.
pub(super) fn find_since(time: Instant, wanted: impl Fn(&Message) -> bool) -> Option<String> {
    let latest = latest();
    let found = latest.iter().find(|message| message.time >= time && wanted(message));
    found.map(|message| message.text.clone())
}

fn latest() -> MutexGuard<'static, VecDeque<Message>> {
    LATEST.lock().unwrap_or_else(PoisonError::into_inner)
}

unsafe extern "C" fn receive(level: SoapySDRLogLevel, text: *const c_char) {
    // SAFETY: SoapySDR passes a string that ends in NUL, and keeps it until this returns.
    let text = unsafe { CStr::from_ptr(text) }.to_string_lossy();
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let is_complaint = level <= SOAPY_SDR_WARNING;
    let mut latest = latest();
    if is_complaint && latest.iter().all(|earlier| earlier.text != text) {
        tracing::warn!("driver: {text}");
    } else {
        tracing::debug!("driver: {text}");
    }
    if latest.len() == KEPT {
        latest.pop_front();
    }
    latest.push_back(Message { time: Instant::now(), is_complaint, text });
}
