//! What the copies of a packet share, and what one transmission makes of it.

use std::ops::Range;

use crate::concatenation::blocks;
use crate::{Code, Coding, EncoderPacket, Increment, Mcs, Profile, cc, ctc};

/// The values that an SPID can take.
const SPIDS: usize = 4;

/// A packet's mode and size. Copies can be combined if they agree on these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packet {
    Chase { profile: Profile, slots: usize },
    Cc { mcs: Mcs, slots: usize },
    Ctc(EncoderPacket),
}

impl Packet {
    pub(crate) fn code(self) -> Code {
        match self {
            Self::Chase { profile, .. } => profile.code(),
            Self::Cc { .. } => Code::Cc,
            Self::Ctc(_) => Code::Ctc,
        }
    }

    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::Chase { profile, slots } => slots * profile.mcs().bytes_per_slot(),
            Self::Cc { mcs, slots } => slots * mcs.bytes_per_slot(),
            Self::Ctc(packet) => packet.bytes(),
        }
    }

    /// The bytes of each FEC block, in sending order.
    pub(crate) fn blocks(self) -> impl Iterator<Item = Range<usize>> {
        let (concatenated, pieces) = match self {
            Self::Chase { profile, slots } => (Some((profile.mcs(), slots)), 0),
            Self::Cc { mcs, slots } => (Some((mcs, slots)), 0),
            Self::Ctc(packet) => (None, packet.pieces()),
        };
        let concatenated = concatenated.into_iter().flat_map(move |(mcs, slots)| {
            blocks(self.code(), mcs, slots).map(move |block| block.span(mcs.bytes_per_slot()))
        });
        let edge = move |piece| piece * self.bytes() / pieces;
        concatenated.chain((0..pieces).map(move |piece| edge(piece)..edge(piece + 1)))
    }
}

/// One transmission, without its repetition. Equal ones have the same points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subpacket {
    pub(crate) packet: Packet,
    pub(crate) mcs: Mcs,
    /// Those that are neither repeats nor spare.
    pub(crate) slots: usize,
    /// The lowest SPID that sends these bits.
    pub(crate) spid: usize,
}

impl Subpacket {
    /// What a burst of `slots` slots carries, and how many times it sends each slot.
    pub(crate) fn of_burst(Coding { profile, increment }: Coding, slots: usize) -> (Self, usize) {
        let (mcs, spid) = (profile.mcs(), usize::from(increment.spid().unwrap_or(0)) % SPIDS);
        if let Increment::Ctc { packet, .. } = increment {
            let share = slots / packet.pieces();
            let (mother, length) = (3 * packet.piece_bits(), share * mcs.coded_bits_per_slot());
            let start = |spid| ctc::window_start(mother, spid, length);
            let spid = (0..spid).find(|&lower| start(lower) == start(spid)).unwrap_or(spid);
            let slots = share * packet.pieces();
            return (Self { packet: Packet::Ctc(packet), mcs, slots, spid }, 1);
        }
        let slots = profile.distinct_slots(slots);
        let (packet, spid) = match (increment, profile.code()) {
            (Increment::Cc { .. }, Code::Cc) => (Packet::Cc { mcs, slots }, spid % cc::period(mcs)),
            _ => (Packet::Chase { profile, slots }, 0),
        };
        (Self { packet, mcs, slots, spid }, profile.repetition().into())
    }

    /// The slots that carry the FEC block with these bytes.
    pub(crate) fn slots_of(self, block: &Range<usize>) -> Range<usize> {
        self.span(block, 1)
    }

    /// The same for coded bits.
    pub(crate) fn bits(self, block: &Range<usize>) -> Range<usize> {
        self.span(block, self.mcs.coded_bits_per_slot())
    }

    fn span(self, block: &Range<usize>, per_slot: usize) -> Range<usize> {
        let edge = |byte| byte * self.slots / self.packet.bytes() * per_slot;
        edge(block.start)..edge(block.end)
    }
}
