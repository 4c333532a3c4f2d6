//! CDMA ranging (8.4.7), as the MAC and the modem both see it.

use std::ops::Range;

use crate::{Cell, FrameNumber};

/// The most that a station sends early, in ticks: 91 us, for 13 km of distance.
pub const MAX_ADVANCE_TICKS: u32 = 512;
/// The most that a station sends late, in ticks: what the gap at the end of the frame allows.
pub const MAX_RETARD_TICKS: u32 = 320;

/// Each IDcell has its own eight of the 256 codes.
const CODES_PER_CELL: u8 = 8;

impl Cell {
    /// The codes for initial ranging.
    pub fn initial_codes(&self) -> Range<u8> {
        let first = CODES_PER_CELL * self.preamble.id_cell();
        first..first + (CODES_PER_CELL - 1)
    }

    /// The code for periodic ranging. Stations take turns with it.
    pub fn periodic_code(&self) -> u8 {
        self.initial_codes().end
    }

    /// The number of subchannels in the ranging region: six, or all of a share that is narrower.
    pub fn ranging_subchannels(&self) -> u8 {
        self.subchannels.len().min(6) as u8
    }
}

/// One transmission of a ranging code, as the ranging code attributes of an RNG-RSP name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RangingCodeId {
    /// The index of the ranging code.
    pub code: u8,
    /// The low bits of the number of the frame in which the code was sent.
    pub frame_bits: u8,
}

impl RangingCodeId {
    /// Names the transmission of `code` in `frame`.
    pub fn new(code: u8, frame: FrameNumber) -> Self {
        Self { code, frame_bits: frame.low_bits(8) as u8 }
    }

    /// Keeps only the four bits of frame number that a CDMA Allocation IE has room for.
    pub fn shortened(self) -> Self {
        Self { frame_bits: self.frame_bits & 15, ..self }
    }
}

/// A ranging code to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RangingCode {
    /// The lowest subchannel of the region, within the cell's share.
    pub subchannel: u8,
    /// The index of the code. An initial ranging code takes the region's first two symbols, and any
    /// other code takes its third.
    pub code: u8,
}

/// A ranging code that a server detected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DetectedCode {
    /// The index of the code.
    pub code: u8,
    /// How late the code arrived.
    pub delay_samples: i16,
    /// The code's carrier frequency offset. Only an initial ranging code is long enough to show it,
    /// and any other reads as 0.
    pub cfo_hz: i16,
    /// The SNR of the code's strongest path.
    pub snr_db: i8,
}

/// The timing, frequency and power adjustments that ranging has given a station's uplink (8.4.7).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RangingAdjust {
    /// The timing advance: how much earlier the station sends than the frame that it tracks.
    pub advance_samples: i32,
    /// How much higher the station's carrier is than the one that it tracks.
    pub cfo_hz: i32,
    /// The station's level relative to its full power. It is never above 0.
    pub gain_db: f32,
}
