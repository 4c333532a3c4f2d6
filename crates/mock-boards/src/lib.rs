//! Mock boards: a libusb with one USRP B210 or LimeSDR on it, whose antenna is on the file device.
//!
//! Preloaded into a program, it lets the unmodified UHD and LimeSuite run with no hardware. A board
//! answers as much of its registers as the driver needs, and reads its rate, carrier and gains from
//! what the driver wrote there. `docs/mock-boards.md` is the manual.
//!
//! `libusb` hands calls to the `bus`, which holds a `b210` or a `lime` with its `antenna`.

mod antenna;
mod b210;
mod bus;
mod libusb;
mod lime;
mod options;
