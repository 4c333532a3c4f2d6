//! What is measured on the code alone, with no modem around it.

use hoplab_channel::Noise;
use hoplab_fec::{Decoder, Encoder, Observation, POINTS_PER_SLOT, Profile, SoftBurst};
use hoplab_wire::Direction;
use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::search::{Count, median};
use crate::curve::ratio;
use crate::energy::Energies;
use crate::table::Grade;

const BATCH: usize = 16;

/// Sends random blocks of a profile's largest size through white noise.
pub(super) struct Blocks {
    profile: Profile,
    slots: usize,
    encoder: Encoder,
    decoder: Decoder,
    noise: Noise,
    random: Xoshiro256PlusPlus,
}

impl Blocks {
    pub(super) fn new(profile: Profile, seed: u64) -> Self {
        Self {
            profile,
            slots: Grade { direction: Direction::Downlink, profile }.largest_block().into(),
            encoder: Encoder::default(),
            decoder: Decoder::default(),
            noise: Noise::new(seed),
            random: Xoshiro256PlusPlus::seed_from_u64(!seed),
        }
    }

    /// Each block's energy, and whether it decoded. All start with `header`.
    pub(super) fn send(&mut self, header: &[u8], snr_db: f32) -> [(f32, bool); BATCH] {
        let (snr, mcs) = (ratio(snr_db), self.profile.mcs());
        let mut points = vec![Complex32::ZERO; self.slots * POINTS_PER_SLOT];
        let sent = [(); BATCH].map(|()| {
            let mut block = vec![0; self.slots * mcs.bytes_per_slot()];
            self.random.fill_bytes(&mut block);
            block[..header.len()].copy_from_slice(header);
            self.encoder.encode(self.profile, &block, &mut points);
            let energy = Energies::of_points(mcs, &points).of_block(&(0..1), 1);
            self.noise.add(&mut points, 1.0 / snr);
            let heard: Vec<_> =
                points.iter().map(|y| Observation { matched: y * snr, snr }).collect();
            let mut soft = SoftBurst::default();
            soft.demap(self.profile, &heard);
            (block, energy, soft)
        });
        let mut decoded = [const { Vec::new() }; BATCH];
        self.decoder.decode(&sent.each_ref().map(|(.., soft)| soft), &mut decoded);
        std::array::from_fn(|at| (sent[at].1, sent[at].0 == decoded[at]))
    }

    pub(super) fn median_db(&mut self) -> f32 {
        median(4000, |snr_db| {
            let errors =
                self.send(&[], snr_db).iter().filter(|(_, is_decoded)| !is_decoded).count();
            Count { trials: BATCH, errors }
        })
    }
}

/// The correlation of a block's energy with the normal luck that decides whether it decodes.
pub(super) fn by_energy(profile: Profile, seed: u64, trials: usize) -> f32 {
    let mut blocks = Blocks::new(profile, seed);
    let (median_db, batches) = (blocks.median_db(), trials / BATCH);
    let sent = (0..batches).flat_map(|_| blocks.send(&[], median_db));
    let signed: f32 =
        sent.map(|(energy, is_decoded)| if is_decoded { energy } else { -energy }).sum();
    // At the median only the luck's sign is seen, which keeps √(2/π) of a correlation.
    signed / (batches * BATCH) as f32 * std::f32::consts::FRAC_PI_2.sqrt()
}
