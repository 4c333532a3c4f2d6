//! The codes alone: the decoder knows the channel and the noise.

use hoplab_fec::{Decoder, Encoder, Observation, POINTS_PER_SLOT, Profile, SoftBurst};
use num_complex::Complex32;

use super::{Chance, batches};

/// Enough to fill the turbo decoder's lanes.
const BATCH: usize = 32;

pub(super) fn errors(profile: Profile, slots: u16, blocks: u64, mut chance: Chance) -> u64 {
    let (mut encoder, mut decoder) = (Encoder::default(), Decoder::default());
    let mut points = vec![Complex32::ZERO; usize::from(slots) * POINTS_PER_SLOT];
    let mut soft = vec![SoftBurst::default(); BATCH];
    let mut decoded = vec![Vec::new(); BATCH];
    let mut errors = 0;
    for count in batches(blocks, BATCH) {
        let send = |soft: &mut SoftBurst| {
            let data = chance.bytes(profile.bytes_in(slots.into()));
            encoder.encode(profile, &data, &mut points);
            chance.add_noise(&mut points, 1.0);
            let snr = chance.snr;
            let observe = |&point| Observation { matched: point * snr, snr };
            soft.demap(profile, &points.iter().map(observe).collect::<Vec<_>>());
            data
        };
        let sent: Vec<_> = soft[..count].iter_mut().map(send).collect();
        decoder.decode(&soft[..count].iter().collect::<Vec<_>>(), &mut decoded);
        errors +=
            sent.iter().zip(&decoded).filter(|(sent, decoded)| sent != decoded).count() as u64;
    }
    errors
}
