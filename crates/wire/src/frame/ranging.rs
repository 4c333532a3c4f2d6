//! CDMA ranging (8.4.7), as the MAC and the modem both see it.

use std::ops::Range;

use crate::{Cell, FrameNumber};

/// The most that a station sends early, in ticks: 91 us, for 13 km of distance.
pub const MAX_ADVANCE_TICKS: u32 = 512;
/// The most that it sends late: what the gap at the end of the frame allows.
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

    /// The height of the ranging region: six, or all of a share that is narrower.
    pub fn ranging_subchannels(&self) -> u8 {
        self.subchannels.len().min(6) as u8
    }
}

/// Names one sending of a code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RangingCodeId {
    /// The code.
    pub code: u8,
    /// The low bits of its frame number.
    pub frame_bits: u8,
}

impl RangingCodeId {
    /// A code that is sent in this frame.
    pub fn new(code: u8, frame: FrameNumber) -> Self {
        Self { code, frame_bits: frame.low_bits(8) as u8 }
    }

    /// With the four bits of frame number that a CDMA Allocation IE has room for.
    pub fn shortened(self) -> Self {
        Self { frame_bits: self.frame_bits & 15, ..self }
    }
}

/// A code to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RangingCode {
    /// The lowest subchannel of the region, within the cell's share.
    pub subchannel: u8,
    /// An initial code takes the region's first two symbols, and any other its third.
    pub code: u8,
}

/// A code that was heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DetectedCode {
    /// The code.
    pub code: u8,
    /// How late it came.
    pub delay_samples: i16,
    /// How high its carrier was. Only an initial code is long enough to show that. Others read as 0.
    pub cfo_hz: i16,
    /// The SNR of its strongest path.
    pub snr_db: i8,
}

/// How a station's zone differs from the frame that it tracks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RangingAdjust {
    /// How much earlier it is.
    pub advance_samples: i32,
    /// How much higher its carrier is.
    pub cfo_hz: i32,
    /// Its level against full power. Never above 0.
    pub gain_db: f32,
}
