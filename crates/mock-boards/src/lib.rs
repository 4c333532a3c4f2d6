//! Mock boards: a libusb with one USRP B210 or LimeSDR on it, whose antenna is on the file device.
//!
//! Preloaded into a program, it lets the unmodified UHD and LimeSuite run with no hardware. A board
//! answers as much of its registers as the driver needs, and reads its rate, carrier and gains from
//! what the driver wrote there. `docs/reference/mock-boards.md` is the manual.
//!
//! `libusb` hands calls to the `bus`, which holds a `b210` or a `lime` with its `antenna`.
//!
//! # The boards
//!
//! | | B210 | LimeSDR |
//! | --- | --- | --- |
//! | gains at which links have their `snr_db`, TX and RX | 60 and 38 dB | 40 and 32 dB |
//! | TX-to-RX delay, in its own samples | 92 | 74 |
//! | a host that does not read | the stream stops, with an overflow packet | packets are lost, and only their counts show it |
//! | a late packet | is reported, and the burst is dropped if the driver asked for that | is dropped, and flagged in a received packet |
//! | calibration | always succeeds | is announced on standard error, and fails below 20 dB of transmit gain |
//! | highest transmit gain | 89.75 dB | 56 dB |
//!
//! Both have converters of 12 bits, with noise at -66 dBFS. The oscillator leaks at -42 dBFS into
//! both directions, unless it lies outside the band. These levels and the LimeSDR's two limits are
//! our own choices.

mod antenna;
mod b210;
mod bus;
mod libusb;
mod lime;
mod options;
