//! The functions that `shim.cpp` calls.
//!
//! Each returns a count or a SoapySDR code, or [`THROWN`] with the reason in [`hoplab_text`]. The
//! shim passes only strings that end in NUL, buffers of the stated length and format, and devices
//! that it has opened and not yet closed.
#![expect(unsafe_code, reason = "the binding to SoapySDR")]

use std::borrow::Cow;
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::slice;
use std::time::Duration;

use num_complex::Complex32;

use crate::controls::Value;
use crate::device::Device;
use crate::options::finds_radio;
use crate::stream::{Direction, Failure, Metadata};

const THROWN: c_int = -100;

const END_BURST: c_int = 2;
const HAS_TIME: c_int = 4;

thread_local! {
    static TEXT: RefCell<CString> = RefCell::default();
}

/// The arguments of a stream call. `flags` and `time_ns` go both ways.
#[repr(C)]
struct Transfer {
    samples: *mut c_void,
    len: usize,
    time_ns: i64,
    timeout_us: i64,
    flags: c_int,
    is_float: bool,
}

impl Transfer {
    fn timeout(&self) -> Duration {
        Duration::from_micros(self.timeout_us.clamp(0, u32::MAX.into()) as u64)
    }

    /// The count must fit the return value.
    fn len(&self) -> usize {
        self.len.min(c_int::MAX as usize)
    }

    fn answer(&mut self, metadata: Metadata) {
        self.flags = if metadata.ends_burst { END_BURST } else { 0 };
        if let Some(time_ns) = metadata.time_ns {
            (self.flags, self.time_ns) = (self.flags | HAS_TIME, time_ns);
        }
    }

    /// # Safety
    /// `samples` must hold `len` of `S`, which nothing else touches meanwhile.
    unsafe fn buffer<'a, S>(&self) -> &'a mut [S] {
        if self.len == 0 {
            return &mut [];
        }
        // SAFETY: The caller's promise. Only an empty buffer may be null.
        unsafe { slice::from_raw_parts_mut(self.samples.cast(), self.len()) }
    }

    /// # Safety
    /// `samples` must hold `len` of `S`, which nothing changes meanwhile.
    unsafe fn contents<'a, S>(&self) -> &'a [S] {
        if self.len == 0 {
            return &[];
        }
        // SAFETY: As for `buffer`.
        unsafe { slice::from_raw_parts(self.samples.cast(), self.len()) }
    }
}

fn keep(text: String) {
    // During a thread's last moments there is nowhere to keep it, and `hoplab_text` is empty.
    let text = CString::new(text.replace('\0', " ")).unwrap_or_default();
    let _ = TEXT.try_with(|kept| kept.replace(text));
}

/// Keeps panics on this side.
fn guard(call: impl FnOnce() -> Result<usize, Failure>) -> c_int {
    let panicked = |_| Err(Failure::Thrown("the virtual radio panicked".into()));
    match catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(panicked) {
        Ok(count) => count as c_int,
        Err(Failure::Code(code)) => code as c_int,
        Err(Failure::Thrown(reason)) => {
            keep(reason);
            THROWN
        }
    }
}

fn direction(number: c_int) -> Direction {
    if number == 0 { Direction::Tx } else { Direction::Rx }
}

/// # Safety
/// `text` must end in NUL, and outlive the result.
unsafe fn string<'a>(text: *const c_char) -> Cow<'a, str> {
    // SAFETY: The caller's promise.
    unsafe { CStr::from_ptr(text) }.to_string_lossy()
}

/// The last text of this thread, good until its next call.
#[unsafe(no_mangle)]
extern "C" fn hoplab_text() -> *const c_char {
    TEXT.try_with(|text| text.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Returns how many radios a search finds.
#[unsafe(no_mangle)]
unsafe extern "C" fn hoplab_find(args: *const c_char) -> c_int {
    // SAFETY: The shim's promise.
    guard(|| Ok(finds_radio(&unsafe { string(args) }).into()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hoplab_open(args: *const c_char, device: &mut Option<Box<Device>>) -> c_int {
    guard(|| {
        // SAFETY: The shim's promise.
        *device = Some(Box::new(Device::open(&unsafe { string(args) })?));
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn hoplab_close(device: Box<Device>) -> c_int {
    guard(|| {
        drop(device);
        Ok(0)
    })
}

/// Answers in `number` or in the text, as suits the key.
#[unsafe(no_mangle)]
unsafe extern "C" fn hoplab_get(
    device: &Device,
    key: *const c_char,
    way: c_int,
    number: &mut f64,
) -> c_int {
    guard(|| {
        // SAFETY: The shim's promise.
        match device.get(&unsafe { string(key) }, direction(way))? {
            Value::Number(value) => *number = value,
            Value::Text(text) => keep(text),
        }
        Ok(0)
    })
}

/// The value is `number` if `text` is null.
#[unsafe(no_mangle)]
unsafe extern "C" fn hoplab_set(
    device: &Device,
    key: *const c_char,
    way: c_int,
    text: *const c_char,
    number: f64,
) -> c_int {
    guard(|| {
        // SAFETY: The shim's promise.
        let (key, text) = unsafe { (string(key), (!text.is_null()).then(|| string(text))) };
        let value = text.map_or(Value::Number(number), |text| Value::Text(text.into()));
        device.set(&key, direction(way), value)?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hoplab_read(device: &Device, transfer: &mut Transfer) -> c_int {
    guard(|| {
        let timeout = transfer.timeout();
        // SAFETY: The shim's promise.
        let (len, metadata) = unsafe {
            if transfer.is_float {
                device.read::<Complex32>(transfer.buffer(), timeout)
            } else {
                device.read::<[i16; 2]>(transfer.buffer(), timeout)
            }
        }?;
        transfer.answer(metadata);
        Ok(len)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hoplab_write(device: &Device, transfer: &mut Transfer) -> c_int {
    guard(|| {
        let time_ns = (transfer.flags & HAS_TIME != 0).then_some(transfer.time_ns);
        let metadata = Metadata { time_ns, ends_burst: transfer.flags & END_BURST != 0 };
        transfer.answer(Metadata::default());
        // SAFETY: The shim's promise.
        unsafe {
            if transfer.is_float {
                device.write::<Complex32>(transfer.contents(), metadata, transfer.timeout())
            } else {
                device.write::<[i16; 2]>(transfer.contents(), metadata, transfer.timeout())
            }
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn hoplab_status(device: &Device, way: c_int, transfer: &mut Transfer) -> c_int {
    guard(|| {
        let (event, time_ns) = device.status(direction(way), transfer.timeout())?;
        transfer.answer(Metadata { time_ns: Some(time_ns), ends_burst: event.is_ok() });
        Ok(event.map(|()| 0)?)
    })
}
