//! The Gray-labelled constellations (8.4.9.4.2).

use num_complex::Complex32;

use crate::bits;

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
    pub(crate) fn map(self, bits: &[u8], points: &mut [Complex32]) {
        match self {
            Self::Qpsk => self.map_levels([1, -1], bits, points),
            Self::Qam16 => self.map_levels([1, 3, -1, -3], bits, points),
            Self::Qam64 => self.map_levels([3, 1, 5, 7, -3, -1, -5, -7], bits, points),
        }
    }

    /// `levels` is indexed by the label of one axis.
    fn map_levels<const N: usize>(self, levels: [i8; N], bits: &[u8], points: &mut [Complex32]) {
        let amplitudes = levels.map(|level| f32::from(level) * self.unit());
        let amplitude = |label| amplitudes[usize::from(bits::pack(label))];
        let bits_per_axis = N.ilog2() as usize;
        for (point, label) in points.iter_mut().zip(bits.chunks_exact(2 * bits_per_axis)) {
            let (i, q) = label.split_at(bits_per_axis);
            *point = Complex32::new(amplitude(i), amplitude(q));
        }
    }
}
