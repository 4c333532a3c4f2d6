//! Packets that are sent more than once, and how each copy is coded.

use hoplab_fec::{Code, Coding, EncoderPacket, Increment, Mcs, Profile};

use super::bursts::MAX_SLOTS;
use super::refuse;
use crate::Error;

/// A block is this many slots unless its size is given.
const DEFAULT_SLOTS: usize = 10;

/// How the copies of a packet differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Combining {
    /// They do not.
    Chase,
    /// Each punctures the convolutional code in its own way.
    CcIr,
    /// Each is the next window on the turbo codeword.
    CtcIr,
}

impl Combining {
    /// Every mode.
    pub const ALL: [Self; 3] = [Self::Chase, Self::CcIr, Self::CtcIr];

    /// The name used in options.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Chase => "chase",
            Self::CcIr => "cc-ir",
            Self::CtcIr => "ctc-ir",
        }
    }

    /// The bytes of ten slots, or under CTC-IR of the largest packet that fits in them.
    pub fn default_bytes(self, mcs: Mcs) -> usize {
        let most = DEFAULT_SLOTS * mcs.bytes_per_slot();
        let sizes = packets(mcs, false).filter(|_| self == Self::CtcIr).map(EncoderPacket::bytes);
        sizes.filter(|&bytes| bytes <= most).max().unwrap_or(most)
    }

    /// The coding of the first copy of a packet.
    pub(super) fn coding(
        self,
        profile: Profile,
        bytes: usize,
        is_uplink: bool,
    ) -> Result<Coding, Error> {
        let increment = match (self, profile.code()) {
            (Self::Chase, _) => Increment::None,
            (Self::CcIr, Code::Cc) => Increment::Cc { spid: 0 },
            (Self::CtcIr, Code::Ctc) => {
                Increment::Ctc { packet: packet(profile.mcs(), bytes, is_uplink)?, spid: 0 }
            }
            (_, code) => {
                let other = if code == Code::Cc { Code::Ctc } else { Code::Cc };
                let (mode, code, other) = (self.name(), code.name(), other.name());
                return refuse(format!("{mode} is for the code {other}, not {code}"));
            }
        };
        Ok(Coding { profile, increment })
    }
}

/// The transmissions that a packet gets. The n-th, counted from 0, has SPID n modulo 4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Copies {
    /// How many, from 1 to [`Self::MOST`].
    pub count: u8,
    /// How they differ.
    pub combining: Combining,
}

impl Copies {
    /// No retransmission.
    pub const ONE: Self = Self { count: 1, combining: Combining::Chase };
    /// The largest count.
    pub const MOST: u8 = 16;
}

/// The encoder packets that a direction can send with exactly this modulation and rate.
fn packets(mcs: Mcs, is_uplink: bool) -> impl Iterator<Item = EncoderPacket> {
    EncoderPacket::all().filter(move |packet| {
        packet.lengths(is_uplink).any(|slots| {
            slots <= MAX_SLOTS
                && packet.mcs(slots, is_uplink) == mcs
                && usize::from(slots) * mcs.bytes_per_slot() == packet.bytes()
        })
    })
}

fn packet(mcs: Mcs, bytes: usize, is_uplink: bool) -> Result<EncoderPacket, Error> {
    let packets = |mcs| packets(mcs, is_uplink);
    if let Some(packet) = packets(mcs).find(|packet| packet.bytes() == bytes) {
        return Ok(packet);
    }
    let sizes: Vec<_> = packets(mcs).map(|packet| packet.bytes().to_string()).collect();
    if sizes.is_empty() {
        let rates = Mcs::ALL.into_iter().filter(|&mcs| packets(mcs).next().is_some());
        let rates = rates.map(Mcs::name).collect::<Vec<_>>().join(", ");
        return refuse(format!("ctc-ir has no {mcs}; use one of {rates}"));
    }
    refuse(format!("ctc-ir at {mcs} cannot code {bytes} bytes: its sizes are {}", sizes.join(", ")))
}
