//! Every function of libusb 1.0 that UHD or LimeSuite calls, so that none reaches the real one.
//!
//! Contexts, devices and handles mean nothing here, since there is one of each. The callers keep
//! libusb's rules: pointers are valid for the stated lengths, and a transfer that was submitted is
//! left alone until its callback.
#![expect(unsafe_code, reason = "it stands in for a C library")]

use std::collections::{BTreeMap, VecDeque};
use std::ffi::{c_char, c_int, c_uint, c_void};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{ptr, slice, thread};

use crate::bus::Bus;

const SUCCESS: c_int = 0;
const ERROR_NO_DEVICE: c_int = -4;
const ERROR_NOT_FOUND: c_int = -5;
const ERROR_TIMEOUT: c_int = -7;

const TRANSFER_COMPLETED: c_int = 0;
const TRANSFER_CANCELLED: c_int = 3;
const TRANSFER_NO_DEVICE: c_int = 5;

const SPEED_HIGH: c_int = 3;
const SPEED_SUPER: c_int = 4;

/// In an endpoint's address or a request's type, the direction to the host.
const IN: u8 = 0x80;

/// How long samples may wait for the host's event thread.
const POLL: Duration = Duration::from_micros(500);

type Handle = *const c_void;

/// Serves as every handle, as a configuration with no interfaces, and as version 0.0.0.
static ZEROS: [u64; 8] = [0; 8];

fn zeros() -> Handle {
    ZEROS.as_ptr().cast()
}

#[repr(C)]
#[derive(Default)]
struct DeviceDescriptor {
    usb_details: [u8; 8],
    vendor_id: u16,
    product_id: u16,
    release: u16,
    string_indexes: [u8; 3],
    configurations: u8,
}

#[repr(C)]
struct Transfer {
    handle: Handle,
    flags: u8,
    endpoint: u8,
    kind: u8,
    timeout_ms: c_uint,
    status: c_int,
    length: c_int,
    actual_length: c_int,
    callback: Option<unsafe extern "C" fn(*mut Transfer)>,
    user_data: *mut c_void,
    buffer: *mut u8,
    iso_packets: c_int,
}

/// A transfer between its submission and its callback.
#[derive(PartialEq)]
struct Submitted(*mut Transfer);

// SAFETY: Until its callback, a transfer belongs to the library, on whichever thread.
unsafe impl Send for Submitted {}

impl Submitted {
    fn data(&mut self) -> &mut [u8] {
        // SAFETY: The transfer and its buffer are ours until the callback.
        unsafe { bytes((*self.0).buffer, (*self.0).length) }
    }

    fn complete(self, status: c_int, length: usize) {
        // SAFETY: The transfer is ours until its callback, which expects this pointer.
        unsafe {
            ((*self.0).status, (*self.0).actual_length) = (status, length as c_int);
            if let Some(callback) = (*self.0).callback {
                callback(self.0);
            }
        }
    }
}

/// The reads that wait for the board, by endpoint. It is locked after the bus.
fn waiting() -> MutexGuard<'static, BTreeMap<u8, VecDeque<Submitted>>> {
    static WAITING: Mutex<BTreeMap<u8, VecDeque<Submitted>>> = Mutex::new(BTreeMap::new());
    WAITING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Completes the reads that the board has data for, or all if it has gone.
fn serve(bus: &mut Bus) {
    for (&endpoint, queue) in waiting().iter_mut() {
        while let Some(transfer) = queue.front_mut() {
            let (status, length) = match bus.board().map(|it| it.read(endpoint, transfer.data())) {
                Some(Some(length)) => (TRANSFER_COMPLETED, length),
                Some(None) => break,
                None => (TRANSFER_NO_DEVICE, 0),
            };
            queue.pop_front().expect("it has a front").complete(status, length);
        }
    }
}

/// # Safety
/// `data` must hold `length` bytes, which nothing else touches meanwhile.
unsafe fn bytes<'a>(data: *mut u8, length: c_int) -> &'a mut [u8] {
    // SAFETY: The caller's promise. Only an empty buffer may be null.
    if length <= 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(data, length as usize) } }
}

/// Calls that change nothing here. Their arguments are not looked at.
macro_rules! always_succeed {
    ($($name:ident)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name() -> c_int {
            SUCCESS
        }
    )*};
}

always_succeed!(
    libusb_exit libusb_set_option libusb_set_debug libusb_free_device_list libusb_unref_device
    libusb_claim_interface libusb_release_interface libusb_clear_halt libusb_reset_device
    libusb_kernel_driver_active libusb_detach_kernel_driver libusb_free_config_descriptor
);

#[unsafe(no_mangle)]
extern "C" fn libusb_init(context: Option<&mut Handle>) -> c_int {
    context.into_iter().for_each(|context| *context = zeros());
    SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_version() -> Handle {
    zeros()
}

#[unsafe(no_mangle)]
extern "C" fn libusb_error_name(code: c_int) -> *const c_char {
    match code {
        ERROR_NO_DEVICE => c"LIBUSB_ERROR_NO_DEVICE".as_ptr(),
        TRANSFER_NO_DEVICE => c"LIBUSB_TRANSFER_NO_DEVICE".as_ptr(),
        _ => c"LIBUSB_ERROR_OTHER".as_ptr(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn libusb_strerror(code: c_int) -> *const c_char {
    libusb_error_name(code)
}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_device_list(_: Handle, list: &mut *const Option<&[u64; 8]>) -> isize {
    static DEVICES: [Option<&[u64; 8]>; 2] = [Some(&ZEROS), None];
    let count = usize::from(Bus::lock().board().is_some());
    *list = DEVICES[1 - count..].as_ptr();
    count as isize
}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_device(_: Handle) -> Handle {
    zeros()
}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_device_speed(_: Handle) -> c_int {
    let is_usb_2 = Bus::lock().board().is_some_and(|board| board.identity().is_usb_2);
    if is_usb_2 { SPEED_HIGH } else { SPEED_SUPER }
}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_device_descriptor(_: Handle, descriptor: &mut DeviceDescriptor) -> c_int {
    let Some(identity) = Bus::lock().board().map(|board| board.identity()) else {
        return ERROR_NO_DEVICE;
    };
    *descriptor = DeviceDescriptor {
        vendor_id: identity.vendor_id,
        product_id: identity.product_id,
        string_indexes: [1, 2, 3],
        ..DeviceDescriptor::default()
    };
    SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_active_config_descriptor(_: Handle, descriptor: &mut Handle) -> c_int {
    *descriptor = zeros();
    SUCCESS
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_get_string_descriptor_ascii(
    _: Handle,
    index: u8,
    data: *mut u8,
    length: c_int,
) -> c_int {
    let strings = Bus::lock().board().map(|board| board.identity().strings);
    let text = strings.and_then(|all| all.get(usize::from(index).wrapping_sub(1)).copied());
    let Some(text) = text.filter(|text| (text.len() as c_int) < length) else {
        return ERROR_NOT_FOUND;
    };
    // SAFETY: libusb's rules.
    let data = unsafe { bytes(data, length) };
    data.fill(0);
    data[..text.len()].copy_from_slice(text.as_bytes());
    text.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn libusb_open(_: Handle, handle: &mut Handle) -> c_int {
    *handle = zeros();
    SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn libusb_close(_: Handle) {
    if let Some(board) = Bus::lock().board() {
        *board.antenna() = None;
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_control_transfer(
    _: Handle,
    request_type: u8,
    request: u8,
    _value: u16,
    index: u16,
    data: *mut u8,
    length: u16,
) -> c_int {
    // SAFETY: libusb's rules.
    let data = unsafe { bytes(data, length.into()) };
    if request_type & IN != 0 {
        data.fill(0);
    }
    let answered = Bus::lock().board().map(|board| board.control(request, index, data));
    answered.map_or(ERROR_NO_DEVICE, |()| length.into())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_bulk_transfer(
    _: Handle,
    endpoint: u8,
    data: *mut u8,
    length: c_int,
    transferred: &mut c_int,
) -> c_int {
    // SAFETY: libusb's rules.
    let data = unsafe { bytes(data, length) };
    *transferred = 0;
    let mut bus = Bus::lock();
    let Some(board) = bus.board() else { return ERROR_NO_DEVICE };
    if endpoint & IN == 0 {
        board.write(endpoint, data);
        *transferred = length;
    } else if let Some(read) = board.read(endpoint, data) {
        *transferred = read as c_int;
    } else {
        return ERROR_TIMEOUT;
    }
    SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn libusb_alloc_transfer(_iso_packets: c_int) -> Box<Transfer> {
    Box::new(Transfer {
        handle: ptr::null(),
        flags: 0,
        endpoint: 0,
        kind: 0,
        timeout_ms: 0,
        status: 0,
        length: 0,
        actual_length: 0,
        callback: None,
        user_data: ptr::null_mut(),
        buffer: ptr::null_mut(),
        iso_packets: 0,
    })
}

#[unsafe(no_mangle)]
extern "C" fn libusb_free_transfer(transfer: Option<Box<Transfer>>) {
    drop(transfer);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_submit_transfer(transfer: *mut Transfer) -> c_int {
    // SAFETY: libusb's rules.
    let endpoint = unsafe { (*transfer).endpoint };
    let (mut bus, mut transfer) = (Bus::lock(), Submitted(transfer));
    let Some(board) = bus.board() else { return ERROR_NO_DEVICE };
    if endpoint & IN == 0 {
        let length = transfer.data().len();
        board.write(endpoint, transfer.data());
        transfer.complete(TRANSFER_COMPLETED, length);
    } else {
        waiting().entry(endpoint).or_default().push_back(transfer);
    }
    serve(&mut bus);
    SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn libusb_cancel_transfer(transfer: *mut Transfer) -> c_int {
    let remove = |queue: &mut VecDeque<Submitted>| {
        queue.remove(queue.iter().position(|other| other.0 == transfer)?)
    };
    let Some(cancelled) = waiting().values_mut().find_map(remove) else { return ERROR_NOT_FOUND };
    cancelled.complete(TRANSFER_CANCELLED, 0);
    SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn libusb_handle_events_timeout() -> c_int {
    thread::sleep(POLL);
    let mut bus = Bus::lock();
    serve(&mut bus);
    bus.board().into_iter().for_each(|board| board.drop_backlog());
    SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn libusb_handle_events_timeout_completed() -> c_int {
    libusb_handle_events_timeout()
}
