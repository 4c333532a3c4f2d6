//! A relay's dedicated channels: the station that assigns them, and their two ends.
//!
//! HARQ starts only in frames that are a multiple of the ACID cycle. So an assignment can be
//! repeated for an end that missed it, without moving the ACIDs of the end that did not.

mod assigner;
mod blocks;
mod receiver;
mod requester;
mod rounds;
mod transmitter;

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_wire::{Acid, FRAME_TICKS, HARQ_CRC_BYTES, TICKS_PER_SECOND};

pub(crate) use self::assigner::DchAssigner;
pub(crate) use self::receiver::DchReceiver;
pub(crate) use self::rounds::DedicatedChannel;
pub(crate) use self::transmitter::DchTransmitter;
use crate::{Flow, Network, PACKET_OVERHEAD};

const FRAMES_PER_SECOND: u32 = TICKS_PER_SECOND / FRAME_TICKS;
/// One block's assignment is repeated at least this many frames after the last.
const REFRESH_FRAMES: u32 = 20;

/// A service flow update has 24 bits for it.
const MAX_THROUGHPUT: u32 = (1 << 24) - 1;

/// The bit that answers a burst.
#[derive(Clone, Copy, PartialEq)]
struct NakBit {
    is_of_retries: bool,
    place: u8,
}

impl NakBit {
    fn of_turn(acid: Acid) -> Self {
        Self { is_of_retries: false, place: parted(acid).0 }
    }

    fn of_retry(place: u8) -> Self {
        Self { is_of_retries: true, place }
    }
}

/// One number for a block and one of its ACIDs, by which soft buffers and events name it.
fn joined(resource: u8, acid: u8) -> Acid {
    Acid(resource << 5 | acid)
}

pub(crate) fn parted(Acid(joined): Acid) -> (u8, u8) {
    (joined >> 5, joined & 31)
}

fn downlink_profile(code: Code, repetition: u8) -> Profile {
    Profile::new(code, Mcs::Qpsk12, repetition).expect("QPSK may be repeated")
}

impl Network {
    fn refresh_frames(&self) -> u32 {
        REFRESH_FRAMES.next_multiple_of(self.harq.dch.cycle())
    }

    /// The PDU bytes a second that a flow needs. One without a rate starts with a packet a period.
    pub(crate) fn throughput(&self, flow: &Flow) -> u32 {
        let (bytes, period) = (flow.packet_bytes(), u32::from(self.harq.dch.period));
        let packets = flow.rate.map_or(FRAMES_PER_SECOND / period, |rate| {
            rate.div_ceil((bytes - PACKET_OVERHEAD) as u32)
        });
        packets.saturating_mul((bytes - HARQ_CRC_BYTES) as u32).min(MAX_THROUGHPUT)
    }

    /// The blocks, of so many bytes each, that carry a rate.
    fn blocks_for(&self, bytes_per_second: u32, block_bytes: usize) -> u64 {
        let bytes = u64::from(bytes_per_second) * u64::from(self.harq.dch.period);
        bytes.div_ceil(u64::from(FRAMES_PER_SECOND) * block_bytes as u64)
    }
}
