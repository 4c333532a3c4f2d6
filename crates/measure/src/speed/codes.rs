//! The decoders, from soft bits in sending order to bytes, at rate 1/2.

use std::num::NonZeroUsize;

use hoplab_fec::{
    Code, Coding, Decoder, Encoder, EncoderPacket, Increment, Mcs, Observation, POINTS_PER_SLOT,
    Profile, SoftBurst,
};
use num_complex::Complex32;

use super::Work;
use crate::curve::Chance;

const MCS: Mcs = Mcs::Qpsk12;
/// About one coded bit in a hundred is wrong, and every block decodes.
const SNR_DB: f64 = 7.0;
const ITERATIONS: NonZeroUsize = NonZeroUsize::new(4).unwrap();
/// The least data in one piece of work.
const BYTES: usize = 9600;

/// The decoder is given `at_once` blocks in each call.
pub(super) fn turbo(bytes: usize, at_once: usize) -> Work {
    let packet = EncoderPacket::all().find(|packet| packet.bytes() == bytes);
    let increment = Increment::Ctc { packet: packet.expect("a size of the standard"), spid: 0 };
    decoding(Coding { profile: profile(Code::Ctc), increment }, bytes, at_once)
}

pub(super) fn viterbi(at_once: usize) -> Work {
    decoding(profile(Code::Cc).into(), 36, at_once)
}

fn profile(code: Code) -> Profile {
    Profile::new(code, MCS, 1).expect("both codes have QPSK 1/2")
}

fn decoding(coding: Coding, bytes: usize, at_once: usize) -> Work {
    let (mut chance, mut encoder) = (Chance::new(1, SNR_DB), Encoder::default());
    let mut points = vec![Complex32::ZERO; bytes / MCS.bytes_per_slot() * POINTS_PER_SLOT];
    let send = |_| {
        let (data, snr, mut soft) = (chance.bytes(bytes), chance.snr, SoftBurst::default());
        encoder.encode(coding, &data, &mut points);
        chance.add_noise(&mut points, 1.0);
        let heard: Vec<_> = points.iter().map(|y| Observation { matched: y * snr, snr }).collect();
        soft.demap(coding, &heard);
        (data, soft)
    };
    let (sent, soft): (Vec<_>, Vec<_>) =
        (0..(BYTES / bytes).next_multiple_of(at_once)).map(send).unzip();
    let (mut decoder, mut decoded) = (Decoder::with_fixed_iterations(ITERATIONS), sent.clone());
    Box::new(move || {
        let soft: Vec<_> = soft.iter().collect();
        for (soft, decoded) in soft.chunks(at_once).zip(decoded.chunks_mut(at_once)) {
            decoder.decode(soft, decoded);
        }
        assert!(decoded == sent, "the noise is too weak to spoil a block");
        (8 * bytes * sent.len()) as u64
    })
}
