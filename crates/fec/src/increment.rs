//! Incremental redundancy: what a transmission adds to its burst profile, and the sizes of the
//! turbo code's encoder packets (8.4.9.2.1.1, 8.4.9.2.3.5).

use crate::constellation::Modulation;
use crate::{Mcs, POINTS_PER_SLOT, Profile};

/// Which part of the mother codeword a transmission sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Increment {
    /// The same part every time, as in Chase combining and outside HARQ.
    #[default]
    None,
    /// The convolutional code, with its puncturing rotated.
    Cc {
        /// The subpacket, from 0 to 3.
        spid: u8,
    },
    /// A window on the rate-1/3 turbo codeword. The profile gives only the modulation.
    Ctc {
        /// The size of what is encoded.
        packet: EncoderPacket,
        /// The subpacket, from 0 to 3.
        spid: u8,
    },
}

impl Increment {
    /// The SPID, if there is one.
    pub fn spid(self) -> Option<u8> {
        match self {
            Self::None => None,
            Self::Cc { spid } | Self::Ctc { spid, .. } => Some(spid),
        }
    }

    /// Another subpacket of the same packet. SPIDs wrap after 3.
    pub fn with_spid(self, spid: u8) -> Self {
        match self {
            Self::None => self,
            Self::Cc { .. } => Self::Cc { spid: spid % 4 },
            Self::Ctc { packet, .. } => Self::Ctc { packet, spid: spid % 4 },
        }
    }
}

/// All that decides a burst's points, apart from its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coding {
    /// The code and the modulation.
    pub profile: Profile,
    /// The part of the codeword.
    pub increment: Increment,
}

impl Coding {
    /// The bytes that a burst of `slots` slots holds.
    pub fn bytes_in(self, slots: usize) -> usize {
        match self.increment {
            Increment::Ctc { packet, .. } => packet.bytes(),
            _ => self.profile.bytes_in(slots),
        }
    }
}

impl From<Profile> for Coding {
    fn from(profile: Profile) -> Self {
        Self { profile, increment: Increment::None }
    }
}

/// The size of a turbo-coded HARQ packet, by its NEP code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EncoderPacket(u8);

/// NEP for codes 0 to 11. Codes 12 to 15 are two to five of the last, coded apart.
const PIECE_BITS: [usize; 12] = [48, 96, 144, 192, 288, 384, 480, 960, 1920, 2880, 3840, 4800];
const DOWNLINK_SLOTS: [&[u16]; 12] = [
    &[],
    &[],
    &[1, 2, 3, 5, 6, 9, 12, 18],
    &[1, 2, 3, 4, 6, 8, 12, 16, 24],
    &[2, 3, 4, 5, 6, 9, 12, 18, 24, 36],
    &[2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48],
    &[2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 40, 60],
    &[4, 5, 6, 8, 10, 13, 15, 20, 30, 40, 60, 80, 120],
    &[8, 9, 10, 13, 15, 20, 26, 30, 40, 60, 80, 120, 160, 240],
    &[12, 13, 15, 20, 22, 30, 40, 44, 60, 90, 120, 180, 240, 360],
    &[16, 18, 20, 26, 30, 40, 52, 60, 80, 120, 160, 240, 320, 480],
    &[20, 22, 26, 32, 38, 50, 64, 76, 100, 150, 200, 300, 400],
];
const UPLINK_SLOTS: [&[u16]; 12] = [
    &[1, 2, 3, 4, 6],
    &[1, 2, 3, 4, 6, 8, 12],
    &[1, 2, 3, 5, 6, 9, 12, 18],
    &[2, 3, 4, 6, 8, 12, 16, 24],
    &[2, 3, 4, 5, 6, 9, 12, 18, 24, 36],
    &[3, 4, 5, 6, 8, 12, 16, 24, 32, 48],
    &[3, 4, 5, 6, 8, 10, 15, 20, 30, 40, 60],
    &[6, 7, 8, 10, 15, 20, 30, 40, 60, 80, 120],
    &[12, 13, 15, 20, 26, 30, 40, 60, 80, 120, 160, 240],
    &[18, 20, 24, 30, 40, 45, 60, 90, 120, 180, 240],
    &[24, 26, 30, 40, 52, 60, 80, 120, 160, 240],
    &[30, 34, 38, 50, 66, 76, 100, 150, 200],
];

impl EncoderPacket {
    /// The size with this 4-bit code.
    pub fn new(code: u8) -> Option<Self> {
        (code < 16).then_some(Self(code))
    }

    /// Every size, the smallest first.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (0..16).map(Self)
    }

    /// Its NEP code.
    pub fn code(self) -> u8 {
        self.0
    }

    /// The bytes of the whole packet, its CRC included.
    pub fn bytes(self) -> usize {
        self.pieces() * self.piece_bits() / 8
    }

    /// How many encoder packets it is cut into. They share the burst's slots equally.
    pub fn pieces(self) -> usize {
        usize::from(self.0) - self.row() + 1
    }

    /// NEP: the bits of one of those.
    pub fn piece_bits(self) -> usize {
        PIECE_BITS[self.row()]
    }

    /// The lengths that its burst may have, in slots, in the order of their NSCH codes.
    pub fn lengths(self, is_uplink: bool) -> impl Iterator<Item = u16> {
        let table = if is_uplink { &UPLINK_SLOTS } else { &DOWNLINK_SLOTS };
        table[self.row()].iter().map(move |slots| slots * self.pieces() as u16)
    }

    /// The MCS that has the modulation of a burst of this length, and the nearest rate.
    pub fn mcs(self, slots: u16, is_uplink: bool) -> Mcs {
        let (bits, points) = (8 * self.bytes(), POINTS_PER_SLOT * usize::from(slots));
        let modulation = match (2 * bits < 3 * points, is_uplink || bits < 3 * points) {
            (true, _) => Modulation::Qpsk,
            (false, true) => Modulation::Qam16,
            (false, false) => Modulation::Qam64,
        };
        let own = Mcs::ALL.into_iter().filter(|mcs| mcs.modulation() == modulation);
        own.min_by_key(|&mcs| self.misfit(slots, mcs)).expect("every modulation has a rate")
    }

    /// The length that comes nearest to an MCS, in modulation and then in rate.
    pub fn length_like(self, mcs: Mcs, is_uplink: bool) -> Option<u16> {
        self.lengths(is_uplink).min_by_key(|&slots| {
            (self.mcs(slots, is_uplink).modulation() != mcs.modulation(), self.misfit(slots, mcs))
        })
    }

    fn misfit(self, slots: u16, mcs: Mcs) -> usize {
        self.bytes().abs_diff(usize::from(slots) * mcs.bytes_per_slot())
    }

    fn row(self) -> usize {
        usize::from(self.0).min(PIECE_BITS.len() - 1)
    }
}
