//! The codes alone: the decoder knows the channel and the noise.

use hoplab_fec::{Coding, Decoder, Encoder, Observation, POINTS_PER_SLOT, SoftBurst};
use num_complex::Complex32;

use super::{Chance, batches};

/// Enough to fill the turbo decoder's lanes.
const BATCH: usize = 32;

pub(super) fn errors(
    first: Coding,
    slots: u16,
    copies: u8,
    blocks: u64,
    mut chance: Chance,
) -> u64 {
    let (mut encoder, mut decoder) = (Encoder::default(), Decoder::default());
    let mut points = vec![Complex32::ZERO; usize::from(slots) * POINTS_PER_SLOT];
    let (mut soft, mut later) = (vec![SoftBurst::default(); BATCH], SoftBurst::default());
    let mut decoded = vec![Vec::new(); BATCH];
    let mut errors = 0;
    for count in batches(blocks, BATCH) {
        let send = |soft: &mut SoftBurst| {
            let data = chance.bytes(first.bytes_in(slots.into()));
            let mut hear = |copy, soft: &mut SoftBurst| {
                let coding = Coding { increment: first.increment.with_spid(copy), ..first };
                encoder.encode(coding, &data, &mut points);
                chance.add_noise(&mut points, 1.0);
                let snr = chance.snr;
                let observe = |&point| Observation { matched: point * snr, snr };
                soft.demap(coding, &points.iter().map(observe).collect::<Vec<_>>());
            };
            hear(0, soft);
            for copy in 1..copies {
                hear(copy, &mut later);
                soft.combine(&later);
            }
            data
        };
        let sent: Vec<_> = soft[..count].iter_mut().map(send).collect();
        decoder.decode(&soft[..count].iter().collect::<Vec<_>>(), &mut decoded);
        errors +=
            sent.iter().zip(&decoded).filter(|(sent, decoded)| sent != decoded).count() as u64;
    }
    errors
}
