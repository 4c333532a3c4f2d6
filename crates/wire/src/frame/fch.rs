//! The downlink frame prefix, which the FCH carries (8.4.4.4).

use hoplab_fec::{Code, Mcs, Profile};

use crate::map::allocation::usage;
use crate::{BurstProfile, Direction, SubchannelGroups};

/// The number of copies that each value of a repetition field stands for (8.4.9.5).
pub(crate) const REPETITIONS: [u8; 4] = [1, 2, 4, 6];

pub(crate) fn repetition_code(profile: Profile) -> u8 {
    profile.repetition() / 2
}

pub(crate) fn mcs_index(profile: Profile) -> u8 {
    profile.mcs() as u8
}

/// How a DCD or UCD lists a profile.
pub fn burst_profile(profile: Profile, direction: Direction) -> BurstProfile {
    let index = mcs_index(profile);
    // The turbo codes start at 13, and 14 is reserved.
    let fec = if profile.code() == Code::Cc { index } else { 13 + index + u8::from(index > 0) };
    [usage(profile, direction), fec]
}

/// The profile that an index into [`Mcs::ALL`] and a repetition field stand for.
pub(crate) fn profile(code: Code, mcs_index: u8, repetition_code: u8) -> Option<Profile> {
    let mcs = *Mcs::ALL.get(usize::from(mcs_index))?;
    Profile::new(code, mcs, REPETITIONS[usize::from(repetition_code)])
}

/// The codings of a network's MAPs. The MR-BS announces them, so that its relays use the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MapCodings {
    /// That of the MAPs which mobiles read. It is QPSK 1/2.
    pub access: Profile,
    /// That of the MAPs in relay zones.
    pub relay: Profile,
}

impl MapCodings {
    /// Two bits for the repetition of each, and four for the MCS of the relays' MAPs.
    pub fn emit(self) -> u8 {
        repetition_code(self.access) << 6 | repetition_code(self.relay) << 4 | mcs_index(self.relay)
    }

    /// Reads that byte, if the code has both profiles.
    pub fn parse(byte: u8, code: Code) -> Option<Self> {
        let (access, relay) =
            (profile(code, 0, byte >> 6)?, profile(code, byte & 15, byte >> 4 & 3)?);
        Some(Self { access, relay })
    }
}

/// Says where the MAP is and how it is coded.
///
/// A relay zone's R-FCH has the same layout, with the MAP's modulation in the last four bits.
/// The standard reserves them as zero, which here means QPSK 1/2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FramePrefix {
    /// The major groups in use.
    pub groups: SubchannelGroups,
    /// The MAP's coding, or `None` for a code that hoplab lacks (BTC, LDPC and so on).
    pub profile: Option<Profile>,
    /// The MAP's length, repetition included.
    pub slots: u8,
}

impl FramePrefix {
    /// The FCH takes a zone's first slots, and the MAP follows.
    pub const SLOTS: u16 = 4;

    /// Reads the three bytes. Every value reads; the receiver judges whether it is possible.
    pub fn parse([first, second, third]: [u8; 3]) -> Self {
        let word = u32::from_be_bytes([0, first, second, third]);
        let code = match word >> 12 & 7 {
            0 => Some(Code::Cc),
            2 => Some(Code::Ctc),
            _ => None,
        };
        Self {
            groups: SubchannelGroups(first >> 2),
            profile: code.and_then(|code| profile(code, third & 15, (word >> 15 & 3) as u8)),
            slots: (word >> 4) as u8,
        }
    }

    /// The three bytes that the FCH carries.
    pub fn emit(self) -> [u8; 3] {
        let coding = self.profile.map_or(7 << 12, |profile| {
            let code = if profile.code() == Code::Ctc { 2 } else { 0 };
            u32::from(repetition_code(profile)) << 15 | code << 12 | u32::from(mcs_index(profile))
        });
        let word = u32::from(self.groups.0) << 18 | u32::from(self.slots) << 4 | coding;
        let [_, bytes @ ..] = word.to_be_bytes();
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Fft;

    #[test]
    fn a_commercial_cell_announces_32_slots_of_ctc_in_four_copies() {
        let prefix = FramePrefix {
            groups: SubchannelGroups::new(Fft::N1024, 0..6),
            profile: Profile::new(Code::Ctc, Mcs::Qpsk12, 4),
            slots: 32,
        };
        assert_eq!(prefix.emit(), [0xFD, 0x22, 0x00]);
        assert_eq!(FramePrefix::parse([0xFD, 0x22, 0x00]), prefix);
    }

    #[test]
    fn a_relay_zone_can_announce_every_modulation() {
        for mcs in Mcs::ALL {
            let profile = Profile::new(Code::Ctc, mcs, 1);
            let prefix =
                FramePrefix { groups: SubchannelGroups::new(Fft::N512, 0..3), profile, slots: 255 };
            assert_eq!(FramePrefix::parse(prefix.emit()), prefix);
        }
    }
}
