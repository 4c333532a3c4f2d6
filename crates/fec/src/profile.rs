//! Burst profiles, and the sizes that follow from them.

use std::fmt;

use crate::constellation::Modulation;

/// Constellation points in one slot, in every permutation and direction (8.4.3.1).
pub const POINTS_PER_SLOT: usize = 48;

/// A family of error-correcting codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Code {
    /// The tail-biting convolutional code (8.4.9.2.1).
    Cc,
    /// The convolutional turbo code (8.4.9.2.3).
    Ctc,
}

impl Code {
    /// Every code.
    pub const ALL: [Self; 2] = [Self::Cc, Self::Ctc];

    /// The name used in options and reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Cc => "cc",
            Self::Ctc => "ctc",
        }
    }
}

/// A modulation and a code rate, ordered by the SNR that they need.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mcs {
    /// QPSK, rate 1/2.
    Qpsk12,
    /// QPSK, rate 3/4.
    Qpsk34,
    /// 16-QAM, rate 1/2.
    Qam16_12,
    /// 16-QAM, rate 3/4.
    Qam16_34,
    /// 64-QAM, rate 1/2.
    Qam64_12,
    /// 64-QAM, rate 2/3.
    Qam64_23,
    /// 64-QAM, rate 3/4.
    Qam64_34,
    /// 64-QAM, rate 5/6, for the turbo code only.
    Qam64_56,
}

impl Mcs {
    /// Every scheme, in order.
    pub const ALL: [Self; 8] = [
        Self::Qpsk12,
        Self::Qpsk34,
        Self::Qam16_12,
        Self::Qam16_34,
        Self::Qam64_12,
        Self::Qam64_23,
        Self::Qam64_34,
        Self::Qam64_56,
    ];

    /// The name used in options and reports, such as `16qam-3/4`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Qpsk12 => "qpsk-1/2",
            Self::Qpsk34 => "qpsk-3/4",
            Self::Qam16_12 => "16qam-1/2",
            Self::Qam16_34 => "16qam-3/4",
            Self::Qam64_12 => "64qam-1/2",
            Self::Qam64_23 => "64qam-2/3",
            Self::Qam64_34 => "64qam-3/4",
            Self::Qam64_56 => "64qam-5/6",
        }
    }

    /// Data bytes in one slot, without repetition.
    pub const fn bytes_per_slot(self) -> usize {
        match self {
            Self::Qpsk12 => 6,
            Self::Qpsk34 => 9,
            Self::Qam16_12 => 12,
            Self::Qam16_34 | Self::Qam64_12 => 18,
            Self::Qam64_23 => 24,
            Self::Qam64_34 => 27,
            Self::Qam64_56 => 30,
        }
    }

    pub(crate) const fn modulation(self) -> Modulation {
        match self {
            Self::Qpsk12 | Self::Qpsk34 => Modulation::Qpsk,
            Self::Qam16_12 | Self::Qam16_34 => Modulation::Qam16,
            Self::Qam64_12 | Self::Qam64_23 | Self::Qam64_34 | Self::Qam64_56 => Modulation::Qam64,
        }
    }

    pub(crate) const fn coded_bits_per_slot(self) -> usize {
        POINTS_PER_SLOT * self.modulation().bits_per_point()
    }
}

impl fmt::Display for Mcs {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// A combination of code, modulation, rate and repetition that the standard allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Profile {
    code: Code,
    mcs: Mcs,
    repetition: u8,
}

impl Profile {
    /// `None` for the convolutional code at rate 5/6, for a repetition other than 1, 2, 4 or 6,
    /// and for repetition without QPSK (8.4.9.5).
    pub const fn new(code: Code, mcs: Mcs, repetition: u8) -> Option<Self> {
        let has_rate = !matches!((code, mcs), (Code::Cc, Mcs::Qam64_56));
        let has_repetition =
            matches!((repetition, mcs.modulation()), (1, _) | (2 | 4 | 6, Modulation::Qpsk));
        if has_rate && has_repetition { Some(Self { code, mcs, repetition }) } else { None }
    }

    /// The family of codes.
    pub const fn code(self) -> Code {
        self.code
    }

    /// The modulation and code rate.
    pub const fn mcs(self) -> Mcs {
        self.mcs
    }

    /// How many times each slot is sent.
    pub const fn repetition(self) -> u8 {
        self.repetition
    }

    /// The bytes that a burst of `slots` slots holds. The count of slots includes repetition.
    pub const fn bytes_in(self, slots: usize) -> usize {
        self.distinct_slots(slots) * self.mcs.bytes_per_slot()
    }

    /// The fewest slots, repetition included, that hold `bytes` bytes.
    pub const fn slots_for(self, bytes: usize) -> usize {
        bytes.div_ceil(self.mcs.bytes_per_slot()) * self.repetition as usize
    }

    /// How many of a burst's slots are neither repeats nor spare.
    pub(crate) const fn distinct_slots(self, slots: usize) -> usize {
        slots / self.repetition as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn combinations_outside_the_standard_are_refused() {
        assert!(Profile::new(Code::Cc, Mcs::Qam64_56, 1).is_none());
        assert!(Profile::new(Code::Ctc, Mcs::Qam64_56, 1).is_some());
        assert!(Profile::new(Code::Ctc, Mcs::Qam16_12, 2).is_none());
        let allowed = (0..=u8::MAX).filter(|&n| Profile::new(Code::Cc, Mcs::Qpsk34, n).is_some());
        assert!(allowed.eq([1, 2, 4, 6]));
    }

    #[test]
    fn sizes_include_repetition() {
        let profile = Profile::new(Code::Ctc, Mcs::Qpsk12, 4).unwrap();
        assert_eq!([0, 3, 4, 31, 32].map(|slots| profile.bytes_in(slots)), [0, 0, 6, 42, 48]);
        assert_eq!([0, 1, 6, 7, 47].map(|bytes| profile.slots_for(bytes)), [0, 4, 4, 8, 32]);
    }
}
