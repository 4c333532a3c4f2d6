//! The Gray-labelled constellations (8.4.9.4.2).

use num_complex::Complex32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Modulation {
    Qpsk,
    Qam16,
    Qam64,
}

impl Modulation {
    pub(crate) const fn bits_per_point(self) -> usize {
        match self {
            Self::Qpsk => 2,
            Self::Qam16 => 4,
            Self::Qam64 => 6,
        }
    }

    /// The amplitude of level 1 that gives the constellation unit mean power.
    pub(crate) fn unit(self) -> f32 {
        let mean_power: f32 = match self {
            Self::Qpsk => 2.0,
            Self::Qam16 => 10.0,
            Self::Qam64 => 42.0,
        };
        mean_power.sqrt().recip()
    }

    /// Maps unpacked bits to points. The first half of a point's bits choose I, the rest Q.
    #[inline(always)]
    pub(crate) fn map(self, bits: &[u8], points: &mut [Complex32]) {
        // Arithmetic, since a table of levels would not vectorise.
        let sign = |bit: u8| 1 - 2 * i32::from(bit);
        match self {
            Self::Qpsk => self.map_levels(bits, points, |[a]| sign(a)),
            Self::Qam16 => self.map_levels(bits, points, |[a, b]| sign(a) * (2 - sign(b))),
            Self::Qam64 => {
                self.map_levels(bits, points, |[a, b, c]| sign(a) * (4 - sign(b) * (2 - sign(c))))
            }
        }
    }

    /// `level` is given the label of one axis.
    #[inline(always)]
    fn map_levels<const N: usize>(
        self,
        bits: &[u8],
        points: &mut [Complex32],
        level: impl Fn([u8; N]) -> i32,
    ) {
        let (axes, unit): (&mut [f32], _) = (bytemuck::cast_slice_mut(points), self.unit());
        for (axis, &label) in axes.iter_mut().zip(bits.as_chunks().0) {
            *axis = level(label) as f32 * unit;
        }
    }
}
