//! The file device as the SoapySDR driver `hoplab`, with the habits of a USRP B2xx or a LimeSDR.
//!
//! SoapySDR loads this crate as a shared library, in which `shim.cpp` registers the driver and
//! hands every call to Rust. `docs/virtual-radio.md` is its manual. Tests link the crate only for
//! [`environment`] and [`isolated_command`].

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
