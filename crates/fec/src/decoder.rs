//! The receiver's decoding chain.

use std::ops::Range;

use fearless_simd::Level;

use crate::cc::CcDecoder;
use crate::concatenation::blocks;
use crate::ctc::{CtcDecoder, LANES};
use crate::randomiser::randomise;
use crate::{Code, Observation, SoftBurst, fch};

/// Turns soft bursts into bytes. Owns its working memory, and does not allocate once warm.
///
/// A burst's result depends neither on the bursts beside it nor on the instruction set.
#[derive(Debug)]
pub struct Decoder {
    cc: CcDecoder,
    ctc: CtcDecoder,
    turbo_blocks: Vec<TurboBlock>,
    fch: SoftBurst,
}

/// Where a turbo block's input and output lie, while it waits for others of its size.
#[derive(Debug)]
struct TurboBlock {
    burst: usize,
    bits: Range<usize>,
    bytes: Range<usize>,
}

impl Default for Decoder {
    fn default() -> Self {
        let level = Level::new();
        Self {
            cc: CcDecoder::new(level),
            ctc: CtcDecoder::new(level),
            turbo_blocks: Vec::new(),
            fch: SoftBurst::default(),
        }
    }
}

impl Decoder {
    /// Replaces `out[i]` with the likeliest bytes of `bursts[i]`, padding included. Only a
    /// checksum can tell whether they are right.
    ///
    /// Turbo blocks of one size are decoded side by side, so pass all of a frame's bursts at once.
    ///
    /// # Panics
    ///
    /// If `out` is shorter than `bursts`.
    pub fn decode(&mut self, bursts: &[&SoftBurst], out: &mut [Vec<u8>]) {
        assert!(out.len() >= bursts.len(), "each burst needs an output");
        self.turbo_blocks.clear();
        for (index, (burst, out)) in bursts.iter().zip(&mut *out).enumerate() {
            out.clear();
            let Some(profile) = burst.profile() else { continue };
            let mcs = profile.mcs();
            out.resize(burst.distinct_slots() * mcs.bytes_per_slot(), 0);
            for block in blocks(profile.code(), mcs, burst.distinct_slots()) {
                let bits = block.span(mcs.coded_bits_per_slot());
                let bytes = block.span(mcs.bytes_per_slot());
                match profile.code() {
                    Code::Cc => {
                        let bytes = &mut out[bytes];
                        self.cc.decode(mcs, &burst.bits()[bits], bytes);
                        randomise(bytes);
                    }
                    Code::Ctc => self.turbo_blocks.push(TurboBlock { burst: index, bits, bytes }),
                }
            }
        }
        self.decode_turbo_blocks(bursts, out);
    }

    /// The frame prefix in the first four slots of `observations`. `None` unless its two copies
    /// agree, and also when nothing was heard.
    pub fn decode_fch(&mut self, observations: &[Observation]) -> Option<[u8; 3]> {
        self.fch.demap(fch::PROFILE, observations.get(..fch::POINTS)?);
        // Silence would decode to zeros, whose halves agree.
        if self.fch.bits().iter().all(|&bit| bit == 0) {
            return None;
        }
        let mut block = [0; 6];
        self.cc.decode(fch::PROFILE.mcs(), self.fch.bits(), &mut block);
        fch::prefix(block)
    }

    fn decode_turbo_blocks(&mut self, bursts: &[&SoftBurst], out: &mut [Vec<u8>]) {
        self.turbo_blocks.sort_unstable_by_key(|block| (block.bytes.len(), block.burst));
        let sizes = self.turbo_blocks.chunk_by(|a, b| a.bytes.len() == b.bytes.len());
        for batch in sizes.flat_map(|blocks| blocks.chunks(LANES)) {
            let inputs = batch.iter().map(|block| &bursts[block.burst].bits()[block.bits.clone()]);
            self.ctc.decode(batch[0].bytes.len(), inputs, |lane, decoded| {
                let block = &batch[lane];
                let bytes = &mut out[block.burst][block.bytes.clone()];
                bytes.copy_from_slice(decoded);
                randomise(bytes);
            });
        }
    }
}
