//! How much energy a packet's own points have.
//!
//! Under QAM a codeword with more outer points decodes more easily. The curves are of random blocks,
//! but real ones share their headers, and a packet keeps its energy over every copy and every hop.

use std::cell::RefCell;
use std::ops::Range;

use hoplab_fec::{Encoder, Mcs, POINTS_PER_SLOT, crc16};
use hoplab_wire::{Allocation, HARQ_CRC_BYTES};
use num_complex::Complex32;

use crate::information::Information;
use crate::sent::padded;

thread_local! {
    /// Its tables are slow to make, and a medium is asked through a shared reference.
    static ENCODER: RefCell<Encoder> = RefCell::default();
}

/// For each distinct slot of a burst, its energy less the mean, in standard deviations.
pub(crate) struct Energies(Vec<f32>);

impl Energies {
    /// Of a HARQ burst, as a modulator sends it.
    pub(crate) fn of_packet(allocation: &Allocation, data: &[u8]) -> Self {
        let mut packet = padded(data, allocation.bytes() - HARQ_CRC_BYTES);
        packet.extend(crc16(&packet).to_be_bytes());
        let mut points =
            vec![Complex32::ZERO; usize::from(allocation.slots.count) * POINTS_PER_SLOT];
        ENCODER.with_borrow_mut(|it| it.encode(allocation.coding(), &packet, &mut points));
        Self::of_points(allocation.profile.mcs(), &points)
    }

    /// Of whole slots of QAM, which is never repeated.
    pub(crate) fn of_points(mcs: Mcs, points: &[Complex32]) -> Self {
        let order = (1 << Information::of(mcs).bits_per_point) as f32;
        let variance_per_point = 0.4 * (order - 4.0) / (order - 1.0);
        let deviation = (variance_per_point * POINTS_PER_SLOT as f32).sqrt();
        let excess = |slot: &[Complex32]| slot.iter().map(|it| it.norm_sqr() - 1.0).sum::<f32>();
        Self(points.chunks_exact(POINTS_PER_SLOT).map(|slot| excess(slot) / deviation).collect())
    }

    /// That of one FEC block, which is `part` of the burst's `parts`.
    pub(crate) fn of_block(&self, part: &Range<usize>, parts: usize) -> f32 {
        let slots = &self.0[self.0.len() * part.start / parts..self.0.len() * part.end / parts];
        slots.iter().sum::<f32>() / (slots.len().max(1) as f32).sqrt()
    }
}

/// Whether its points differ in energy.
pub(crate) fn is_qam(mcs: Mcs) -> bool {
    Information::of(mcs).bits_per_point > 2
}

#[cfg(test)]
mod tests {
    use hoplab_fec::{Code, Profile};
    use hoplab_wire::Direction;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::table::Grade;

    #[test]
    fn the_blocks_of_random_packets_are_standard_normal() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for (code, mcs) in [(Code::Ctc, Mcs::Qam16_34), (Code::Cc, Mcs::Qam64_12)] {
            let profile = Profile::new(code, mcs, 1).unwrap();
            let burst = Grade { direction: Direction::Downlink, profile }.burst(6);
            let mut data = vec![0; burst.bytes() - HARQ_CRC_BYTES];
            let draw = |_| {
                random.fill_bytes(&mut data);
                Energies::of_packet(&burst, &data).of_block(&(1..2), 2)
            };
            let draws: Vec<_> = (0..4000).map(draw).collect();
            let moment = |power| draws.iter().map(|it| it.powi(power)).sum::<f32>() / 4000.0;
            assert!(moment(1).abs() < 0.06, "{mcs}: a mean of {}", moment(1));
            assert!((moment(2) - 1.0).abs() < 0.08, "{mcs}: a variance of {}", moment(2));
        }
    }
}
