//! The file device as the SoapySDR driver `hoplab`, with the habits of a USRP B2xx or a LimeSDR.
//!
//! SoapySDR loads this crate as a shared library, in which `shim.cpp` registers the driver and
//! hands every call to Rust. `docs/reference/virtual-radio.md` is its manual. Tests link the crate only for
//! [`environment`] and [`isolated_command`].
//!
//! # Personalities
//!
//! | | `b2xx` | `lime` |
//! | --- | --- | --- |
//! | packet | 2,040 samples | 1,020; the MTU follows the stream argument `latency` |
//! | timestamps | run before the stream starts; their rate is 3.6 ppb high | start at 0 |
//! | receive buffer | `num_recv_frames` packets; keeps the oldest | 4 Mi samples; keeps the newest |
//! | overflow | one `OVERFLOW` from a read | reads succeed; only the receive status tells |
//! | late burst | one report a packet, and the tail goes out, unless `underflow_policy=next_burst` | late packets are dropped, and reports merge |
//! | inside a burst | a new time is ignored | a piece with no time goes out at once; a part packet waits |
//! | end of burst | acknowledged | not acknowledged; a last sample that is not zero is held for 1,020 samples |
//! | idle transmitter | silent | reports `UNDERFLOW` every 100 ms |
//! | beyond full scale | saturates | wraps |
//! | a rate that it cannot make | takes the nearest | throws |
//! | oscillator's offset | the tuning argument `OFFSET` | ignores that; `BB` is set apart, and is not in the overall frequency |
//! | transmit gain | to 89.75 dB | claims 64 dB and ends at 56; if it is set below 20, logs a failed calibration |
//! | clock sources | `internal`, `external`, `gpsdo` | none |
//! | TX-to-RX delay at 5.6 and 11.2 Msps | 92 and 120 samples | 74 and 78 |
//!
//! Both start with 2 ms of junk, and stream CF32 or CS16. By the wall clock, a reader that is 0.3 s
//! behind loses its whole backlog, whatever the buffer. Timed activation, setting the time, PPS and
//! the LimeSDR's calibration burst are not imitated.
//!
//! # In tests
//!
//! Add `hoplab-soapy-module` to a crate's `[dev-dependencies]`, and cargo builds the module with
//! its tests. Then start each program with:
//!
//! ```text
//! let mut command = hoplab_soapy_module::isolated_command(program);
//! ```
//!
//! That gives it a network namespace of its own, and the variables of `environment()`, which is
//! enough for a program in a namespace that the test has made. Those set `SOAPY_SDR_PLUGIN_PATH` to
//! a folder with only this module, and `SOAPY_SDR_ROOT` to an empty one, which hides the installed
//! modules. A client of SoapyRemote needs that module's path added to the first. Its arguments are
//! `driver=remote,remote=tcp://HOST:PORT,remote:driver=hoplab`, followed by those above.

mod controls;
mod device;
mod faults;
mod ffi;
mod install;
mod options;
mod personality;
mod receive;
mod reports;
mod session;
mod stream;
mod transmit;

pub use install::{environment, isolated_command};
