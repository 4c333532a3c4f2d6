//! The receiver's decoding chain.

use std::num::NonZeroUsize;
use std::ops::Range;

use fearless_simd::Level;

use crate::cc::CcDecoder;
use crate::ctc::{CtcDecoder, LANES};
use crate::randomiser::randomise;
use crate::subpacket::Packet;
use crate::{Code, Observation, Soft, SoftBurst, fch};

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
    /// A decoder that gives every turbo block so many iterations, and never stops early. Decoders
    /// are compared on such terms.
    pub fn with_fixed_iterations(iterations: NonZeroUsize) -> Self {
        let mut decoder = Self::default();
        decoder.ctc.fixed_passes = Some(iterations.get().saturating_mul(2));
        decoder
    }

    /// Replaces `out[i]` with the likeliest bytes of `bursts[i]`, padding included. Only a
    /// checksum can tell whether they are right. Under incremental redundancy, a burst of which too
    /// little was heard gives no bytes: the guess would be the same every time, and so would the
    /// checksum's verdict.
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
            let Some(packet) = burst.packet() else { continue };
            if !matches!(packet, Packet::Chase { .. }) && burst.is_underdetermined() {
                continue;
            }
            out.resize(packet.bytes(), 0);
            for bytes in packet.blocks() {
                match packet.code() {
                    Code::Cc => {
                        let heard = burst.block(bytes.clone());
                        let bytes = &mut out[bytes];
                        self.cc.decode(heard.map(|(it, soft)| (it.mcs, it.spid, soft)), bytes);
                        randomise(bytes);
                    }
                    Code::Ctc => self.turbo_blocks.push(TurboBlock { burst: index, bytes }),
                }
            }
        }
        self.decode_turbo_blocks(bursts, out);
    }

    /// The frame prefix in the first four slots of `observations`. `None` unless its two copies
    /// agree, and also when nothing was heard.
    pub fn decode_fch(&mut self, observations: &[Observation]) -> Option<[u8; 3]> {
        let mut block = [0; 6];
        let soft = fch_bits(&mut self.fch, observations)?;
        self.cc.decode([(fch::PROFILE.mcs(), 0, soft)], &mut block);
        fch::prefix(block)
    }

    /// The likeliest frame prefix, from both its copies together. That reaches about 3 dB lower
    /// than [`Self::decode_fch`], but leaves no check: noise gives a prefix too.
    pub fn guess_fch(&mut self, observations: &[Observation]) -> Option<[u8; 3]> {
        let mut prefix = [0; 3];
        let soft = fch_bits(&mut self.fch, observations)?;
        self.cc.decode_doubled(fch::PROFILE.mcs(), soft, &mut prefix);
        Some(prefix)
    }

    fn decode_turbo_blocks(&mut self, bursts: &[&SoftBurst], out: &mut [Vec<u8>]) {
        self.turbo_blocks.sort_unstable_by_key(|block| (block.bytes.len(), block.burst));
        let sizes = self.turbo_blocks.chunk_by(|a, b| a.bytes.len() == b.bytes.len());
        for batch in sizes.flat_map(|blocks| blocks.chunks(LANES)) {
            let inputs = batch.iter().map(|block| {
                bursts[block.burst].block(block.bytes.clone()).map(|(it, soft)| (it.spid, soft))
            });
            self.ctc.decode(batch[0].bytes.len(), inputs, |lane, decoded| {
                let block = &batch[lane];
                let bytes = &mut out[block.burst][block.bytes.clone()];
                bytes.copy_from_slice(decoded);
                randomise(bytes);
            });
        }
    }
}

/// `None` for silence, which would decode to zeros, whose halves agree.
fn fch_bits<'a>(burst: &'a mut SoftBurst, observations: &[Observation]) -> Option<&'a [Soft]> {
    burst.demap(fch::PROFILE, observations.get(..fch::POINTS)?);
    let (_, soft) = burst.block(0..fch::PROFILE.mcs().bytes_per_slot()).next()?;
    soft.iter().any(|&bit| bit != 0).then_some(soft)
}
