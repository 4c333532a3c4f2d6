//! The format of the frame control header (8.4.4.4): the 24-bit frame prefix twice over, as one
//! convolutional block that is not randomised.

use crate::{Code, Mcs, POINTS_PER_SLOT, Profile};

pub(crate) const PROFILE: Profile = Profile::new(Code::Cc, Mcs::Qpsk12, 4).unwrap();
pub(crate) const POINTS: usize = PROFILE.repetition() as usize * POINTS_PER_SLOT;

pub(crate) fn block(prefix: [u8; 3]) -> [u8; 6] {
    let [a, b, c] = prefix;
    [a, b, c, a, b, c]
}

/// The FCH has no CRC; that its halves agree is the only check.
pub(crate) fn prefix(decoded: [u8; 6]) -> Option<[u8; 3]> {
    let [a, b, c, ..] = decoded;
    (decoded == block([a, b, c])).then_some([a, b, c])
}
