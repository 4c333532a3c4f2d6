//! All that a released revision of the air interface did differently.
//!
//! A server's capture decodes only under the MAPs that it sent, so a replay must repeat the
//! decisions of the release that recorded it.

mod checksum;

/// The version of what stations say, and of how they schedule and listen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(pub u32);

impl Revision {
    /// The revision that live stations speak.
    pub const CURRENT: Self = Self(3);

    /// Whether a server finds an uplink burst's channel from all its tiles together.
    pub fn pools_tiles(self) -> bool {
        self >= Self(3)
    }
}
