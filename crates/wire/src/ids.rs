//! Identifiers and counters.

use std::ops::{Add, Sub};

use serde::{Deserialize, Serialize};

/// A connection identifier. MAPs name a station by its basic CID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Cid(pub u16);

impl Cid {
    /// The padding CID, which marks slots that carry nothing.
    pub const PADDING: Self = Self(0xFFFE);
    /// The initial ranging CID, which a station uses until it has a basic CID.
    pub const INITIAL_RANGING: Self = Self(0);
    /// The broadcast CID, which addresses every station.
    pub const BROADCAST: Self = Self(0xFFFF);
    const FIRST_CODE: u16 = 0xFD00;

    /// The CID that stands, inside hoplab, for the relay that was given this CDMA code. On the air,
    /// a CDMA Allocation IE names the code itself.
    pub fn of_code(code: u8) -> Self {
        Self(Self::FIRST_CODE + u16::from(code))
    }

    /// The CDMA code, if this CID was made by [`Self::of_code`].
    pub fn code(self) -> Option<u8> {
        self.0.checked_sub(Self::FIRST_CODE)?.try_into().ok()
    }

    /// The tunnel that this CID names, if it is a tunnel CID.
    #[inline]
    pub fn tunnel(self) -> Option<Tunnel> {
        let (hop, senders) = (u32::from(self.0 >> 12), RelaySet((self.0 >> 8) as u8 & 15));
        (1..8).contains(&hop).then_some(Tunnel { hop, senders, cid: Self(self.0 & 0xFF) })
    }

    /// The basic CID of the station whose traffic this CID carries.
    #[inline]
    pub fn basic(self) -> Self {
        self.tunnel().map_or(self, |tunnel| tunnel.cid)
    }
}

/// A subset of one group of transparent relays. Bit n stands for the group's n-th relay in the
/// flowgraph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RelaySet(pub u8);

impl RelaySet {
    /// The most relays in a group.
    pub const MAX: usize = 4;

    /// Whether the group's n-th relay is in the set.
    pub fn has(self, member: u8) -> bool {
        self.0 >> member & 1 == 1
    }

    /// The index within the group of each relay in the set.
    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..Self::MAX as u8).filter(move |&member| self.has(member))
    }

    /// This set, or `others` if this set is empty.
    pub fn or(self, others: Self) -> Self {
        if self.0 == 0 { others } else { self }
    }
}

impl FromIterator<u8> for RelaySet {
    fn from_iter<I: IntoIterator<Item = u8>>(members: I) -> Self {
        Self(members.into_iter().fold(0, |bits, member| bits | 1 << member))
    }
}

/// One hop of a station's path over transparent relays.
///
/// All stations read the same MAP there, so a burst to or from a relay is named by a CID of its
/// own, which no mobile takes for its.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tunnel {
    /// The number of the hop, from 1 to 7.
    pub hop: u32,
    /// The relays that send on the hop. The set is empty if the MR-BS sends.
    pub senders: RelaySet,
    /// The station's basic CID, which is under 256.
    pub cid: Cid,
}

impl From<Tunnel> for Cid {
    fn from(Tunnel { hop, senders, cid }: Tunnel) -> Self {
        Self((hop as u16) << 12 | u16::from(senders.0) << 8 | cid.0)
    }
}

/// A HARQ channel identifier: one of a station's stop-and-wait channels in one direction. 3GPP
/// calls it a HARQ process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Acid(pub u8);

impl Acid {
    /// The number of ACIDs that the four-bit field can name.
    pub const COUNT: usize = 16;
}

/// A HARQ channel, named in the same way on every hop of its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HarqChannelId {
    /// The mobile's basic CID.
    pub cid: Cid,
    /// The ACID among that mobile's channels.
    pub acid: Acid,
}

/// A station's index in the flowgraph's list of stations.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct StationId(pub usize);

/// The downlink or the uplink.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// Away from the MR-BS.
    Downlink,
    /// Toward the MR-BS.
    Uplink,
}

/// The network's frame count. It wraps only on the air.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct FrameNumber(pub i64);

impl FrameNumber {
    /// The low `width` bits of the frame number, which are what is sent.
    pub fn low_bits(self, width: u32) -> u32 {
        (self.0 & ((1 << width) - 1)) as u32
    }

    /// The first frame from this one on that ends in the given `width` bits.
    pub(crate) fn next_ending_in(self, bits: u32, width: u32) -> Self {
        Self(self.0 + (i64::from(bits) - self.0).rem_euclid(1 << width))
    }
}

impl Add<u32> for FrameNumber {
    type Output = Self;

    fn add(self, frames: u32) -> Self {
        Self(self.0 + i64::from(frames))
    }
}

impl Sub<u32> for FrameNumber {
    type Output = Self;

    fn sub(self, frames: u32) -> Self {
        Self(self.0 - i64::from(frames))
    }
}
