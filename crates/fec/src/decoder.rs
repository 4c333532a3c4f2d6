//! The receiver's decoding chain.

use std::num::NonZeroUsize;
use std::ops::Range;

use fearless_simd::Level;

use crate::cc::CcDecoder;
use crate::ctc::CtcDecoder;
use crate::lanes::LANES;
use crate::randomiser::randomise;
use crate::subpacket::{Packet, Subpacket};
use crate::{Code, Observation, Soft, SoftBurst, fch};

/// Up to this many convolutional blocks are quicker one after another than in a batch.
const FEW: usize = 7;

/// Turns soft bursts into bytes. Owns its working memory, and does not allocate once warm.
///
/// A burst's result depends neither on the bursts beside it nor on the instruction set.
#[derive(Debug)]
pub struct Decoder {
    cc: CcDecoder,
    ctc: CtcDecoder,
    blocks: Vec<Block>,
    fch: SoftBurst,
}

/// Where an FEC block's input and output lie, while it waits for others of its kind.
#[derive(Debug)]
struct Block {
    /// Blocks can share a batch if they have the same bytes and the same of this: for the
    /// convolutional code a byte for each subpacket's scheme and SPID, and else 0.
    puncturing: u64,
    burst: usize,
    bytes: Range<usize>,
}

impl Block {
    fn kind(&self) -> (u64, usize) {
        (self.puncturing, self.bytes.len())
    }

    fn heard<'a>(
        &self,
        bursts: &[&'a SoftBurst],
    ) -> impl Iterator<Item = (Subpacket, &'a [Soft])> + use<'a> {
        bursts[self.burst].block(self.bytes.clone())
    }

    /// Has `write` give its bytes, which are still randomised.
    fn deliver(&self, out: &mut [Vec<u8>], write: impl FnOnce(&mut [u8])) {
        let bytes = &mut out[self.burst][self.bytes.clone()];
        write(bytes);
        randomise(bytes);
    }
}

impl Default for Decoder {
    fn default() -> Self {
        let level = Level::new();
        Self {
            cc: CcDecoder::new(level),
            ctc: CtcDecoder::new(level),
            blocks: Vec::new(),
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
    /// Blocks of one size are decoded side by side, so pass all of a frame's bursts at once.
    ///
    /// # Panics
    ///
    /// If `out` is shorter than `bursts`.
    pub fn decode(&mut self, bursts: &[&SoftBurst], out: &mut [Vec<u8>]) {
        assert!(out.len() >= bursts.len(), "each burst needs an output");
        self.blocks.clear();
        for (index, (burst, out)) in bursts.iter().zip(&mut *out).enumerate() {
            out.clear();
            let Some(packet) = burst.packet() else { continue };
            if !matches!(packet, Packet::Chase { .. }) && burst.is_underdetermined() {
                continue;
            }
            out.resize(packet.bytes(), 0);
            let subpackets = burst.subpackets().filter(|_| packet.code() == Code::Cc);
            let puncturing =
                subpackets.fold(0, |all, it| 256 * all + 1 + 4 * it.mcs as u64 + it.spid as u64);
            self.blocks.extend(packet.blocks().map(|bytes| Block {
                puncturing,
                burst: index,
                bytes,
            }));
        }
        self.blocks.sort_unstable_by_key(|block| (block.kind(), block.burst));
        for batch in
            self.blocks.chunk_by(|a, b| a.kind() == b.kind()).flat_map(|it| it.chunks(LANES))
        {
            match batch[0].puncturing {
                0 => decode_turbo(&mut self.ctc, batch, bursts, out),
                _ => decode_convolutional(&mut self.cc, batch, bursts, out),
            }
        }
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
}

fn decode_turbo(ctc: &mut CtcDecoder, batch: &[Block], bursts: &[&SoftBurst], out: &mut [Vec<u8>]) {
    let inputs = batch.iter().map(|block| block.heard(bursts).map(|(it, soft)| (it.spid, soft)));
    ctc.decode(batch[0].bytes.len(), inputs, |lane, decoded| {
        batch[lane].deliver(out, |bytes| bytes.copy_from_slice(decoded));
    });
}

fn decode_convolutional(
    cc: &mut CcDecoder,
    batch: &[Block],
    bursts: &[&SoftBurst],
    out: &mut [Vec<u8>],
) {
    if batch.len() <= FEW {
        for block in batch {
            let heard = block.heard(bursts).map(|(it, soft)| (it.mcs, it.spid, soft));
            block.deliver(out, |bytes| cc.decode(heard, bytes));
        }
        return;
    }
    // Lanes to spare repeat the last block.
    let mut lanes: [_; LANES] =
        std::array::from_fn(|it| batch[it.min(batch.len() - 1)].heard(bursts));
    let subpackets = batch[0].heard(bursts).map(|(first, _)| {
        let soft = lanes.each_mut().map(|lane| lane.next().expect("a batch has one puncturing").1);
        (first.mcs, first.spid, soft)
    });
    cc.decode_batch(batch[0].bytes.len(), subpackets);
    for (lane, block) in batch.iter().enumerate() {
        block.deliver(out, |bytes| cc.read_lane(lane, bytes));
    }
}

/// `None` for silence, which would decode to zeros, whose halves agree.
fn fch_bits<'a>(burst: &'a mut SoftBurst, observations: &[Observation]) -> Option<&'a [Soft]> {
    burst.demap(fch::PROFILE, observations.get(..fch::POINTS)?);
    let (_, soft) = burst.block(0..fch::PROFILE.mcs().bytes_per_slot()).next()?;
    soft.iter().any(|&bit| bit != 0).then_some(soft)
}
