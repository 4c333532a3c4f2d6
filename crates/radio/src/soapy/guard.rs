//! Surviving a driver that ends the process.
//!
//! Once a USRP is unplugged, UHD throws from the destructors of its buffers. C++ answers that with
//! `std::terminate`, which nothing can catch, and the station would leave no summary and no log. So
//! `guard.cpp` replaces the handler with one that jumps back to where the call began. The driver is
//! then in no state to be used or closed, and is left as it is.
#![expect(unsafe_code, reason = "the binding to guard.cpp")]

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use num_complex::Complex32;
use soapysdr::{Error, ErrorCode, RxStream, TxStream};

unsafe extern "C" {
    safe fn hoplab_guard_install();
    safe fn hoplab_guard_abandon();
    fn hoplab_guard_call(call: extern "C" fn(*mut c_void), context: *mut c_void) -> bool;
}

/// Shared by the streams of one device. It remembers that the driver has broken down.
#[derive(Clone)]
pub(super) struct Guard(Arc<AtomicBool>);

impl Guard {
    pub(super) fn new() -> Self {
        hoplab_guard_install();
        Self(Arc::default())
    }

    /// `call` must own nothing that has a destructor while it is in the driver.
    fn call<T>(&self, mut call: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
        extern "C" fn enter(context: *mut c_void) {
            // SAFETY: `context` points to `erased` below, which outlives this call.
            unsafe { (*context.cast::<&mut dyn FnMut()>())() }
        }
        let mut result = None;
        let mut erased: &mut dyn FnMut() = &mut || result = Some(call());
        // SAFETY: `enter` gets the pointer that it expects. The Rust frames that a jump skips are
        // those of this module's closures and of the stream calls of `soapysdr`, which hold only
        // references and numbers.
        if self.is_broken() || !unsafe { hoplab_guard_call(enter, (&raw mut erased).cast()) } {
            self.0.store(true, Ordering::Relaxed);
        }
        let message = "the driver broke down";
        result.unwrap_or_else(|| Err(Error { code: ErrorCode::Other, message: message.into() }))
    }

    fn is_broken(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

pub(super) trait Stream {
    fn stop(&mut self) -> Result<(), Error>;
}

impl Stream for RxStream<Complex32> {
    fn stop(&mut self) -> Result<(), Error> {
        self.deactivate(None)
    }
}

impl Stream for TxStream<Complex32> {
    fn stop(&mut self) -> Result<(), Error> {
        self.deactivate(None)
    }
}

/// An active stream. If it will not stop, it is never closed, and so neither is its device.
pub(super) struct Guarded<S: Stream> {
    stream: ManuallyDrop<S>,
    guard: Guard,
}

impl<S: Stream> Guarded<S> {
    pub(super) fn new(stream: S, guard: &Guard) -> Self {
        Self { stream: ManuallyDrop::new(stream), guard: guard.clone() }
    }
}

impl Guarded<RxStream<Complex32>> {
    /// Returns how many samples came, and the time of the first.
    pub(super) fn read(
        &mut self,
        buf: &mut [Complex32],
        timeout_us: i64,
    ) -> Result<(usize, i64), Error> {
        let len = self.guard.call(|| self.stream.read(&mut [&mut *buf], timeout_us))?;
        Ok((len, self.stream.time_ns()))
    }
}

impl Guarded<TxStream<Complex32>> {
    /// Every piece has a time and asks for the end: a driver that takes only part drops the flag,
    /// and a LimeSDR sends a piece without a time at once.
    pub(super) fn write(
        &mut self,
        samples: &[Complex32],
        time_ns: i64,
        timeout_us: i64,
    ) -> Result<usize, Error> {
        self.guard.call(|| self.stream.write(&[samples], Some(time_ns), true, timeout_us))
    }

    /// The oldest report that is waiting. An acknowledgement is `Ok`.
    pub(super) fn status(&mut self) -> Result<usize, Error> {
        self.guard.call(|| self.stream.read_status(&mut 0, &mut 0, &mut 0, 0))
    }
}

impl<S: Stream> Drop for Guarded<S> {
    fn drop(&mut self) {
        match self.guard.call(|| self.stream.stop()) {
            Err(error) if error.code != ErrorCode::NotSupported => {
                self.guard.0.store(true, Ordering::Relaxed);
                hoplab_guard_abandon();
            }
            // SAFETY: Nothing uses the stream after this.
            _ => unsafe { ManuallyDrop::drop(&mut self.stream) },
        }
    }
}
