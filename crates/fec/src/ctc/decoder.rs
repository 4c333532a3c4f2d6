//! The iterative turbo decoder, for blocks of one size.

use fearless_simd::{Level, dispatch};

use super::batch::Batch;
use super::layout::Layouts;
use super::lone::Lone;
use super::subpacket::window_start;
use crate::Soft;
use crate::demapper::SOFT_LIMIT;
use crate::lanes::LANES;

/// The most passes that a block gets; an iteration is two. Only failing blocks use them all.
///
/// Up to rate 2/3, 24 iterations gain about 0.15 dB over 8. Higher rates gain little, and put the
/// most blocks in a frame.
pub(super) fn pass_limit(bytes: usize, coded_bits: usize) -> usize {
    if 2 * coded_bits >= 3 * 8 * bytes { 48 } else { 16 }
}

/// A block is finished once two passes in a row agree on every couple by this lead. Agreement
/// alone would stop some short blocks on a wrong word that later passes correct.
pub(super) const SETTLED_LEAD: Soft = 32;

/// Up to this many blocks are quicker one after another than in a batch's lanes.
const FEW: usize = 4;

#[derive(Debug)]
pub(crate) struct CtcDecoder {
    level: Level,
    /// If given, every block takes so many passes, settled or not.
    pub(crate) fixed_passes: Option<usize>,
    layouts: Layouts,
    /// The soft bits of each block's mother codeword.
    mothers: Vec<Soft>,
    /// How far into its codeword any block has soft bits.
    heard: usize,
    batch: Batch,
    lone: Lone,
    decoded: Vec<u8>,
}

impl CtcDecoder {
    pub(crate) fn new(level: Level) -> Self {
        Self {
            level,
            fixed_passes: None,
            layouts: Layouts::default(),
            mothers: Vec::new(),
            heard: 0,
            batch: Batch::default(),
            lone: Lone::default(),
            decoded: Vec::new(),
        }
    }

    /// Decodes up to [`LANES`] blocks of `bytes` bytes, each from its subpackets: their SPIDs and
    /// their soft bits in sending order. `deliver` gets each block's index and bytes, in no set
    /// order.
    pub(crate) fn decode<'a>(
        &mut self,
        bytes: usize,
        blocks: impl Iterator<Item = impl IntoIterator<Item = (usize, &'a [Soft])>>,
        mut deliver: impl FnMut(usize, &[u8]),
    ) {
        let (length, mut limits) = (3 * 8 * bytes, [0; LANES]);
        self.mothers.clear();
        self.heard = 0;
        for (lane, subpackets) in blocks.enumerate() {
            self.mothers.resize((lane + 1) * length, 0);
            let mut coded_bits = 0;
            for (spid, soft) in subpackets {
                coded_bits += soft.len();
                let end = accumulate(&mut self.mothers[lane * length..], spid, soft);
                self.heard = self.heard.max(end);
            }
            limits[lane] = self.fixed_passes.unwrap_or(pass_limit(bytes, coded_bits));
        }
        self.decoded.resize(bytes, 0);
        self.iterate(limits, &mut deliver);
    }

    /// `limits` has each unfinished block's most passes, and 0 for the other lanes.
    fn iterate(&mut self, mut limits: [usize; LANES], deliver: &mut dyn FnMut(usize, &[u8])) {
        let Self { level, mothers, heard, batch, lone, decoded, .. } = self;
        let layout = self.layouts.get(decoded.len());
        let (places, orders) = (&layout.mother[..], [&layout.natural[..], &layout.interleaver[..]]);
        let stops_early = self.fixed_passes.is_none();
        let is_settled = |pass: usize, lead| stops_early && pass > 0 && lead >= SETTLED_LEAD;

        let mut done = 0;
        while limits.iter().filter(|&&limit| limit > 0).count() > FEW {
            if done == 0 {
                dispatch!(*level, simd => batch.start(simd, mothers, places, *heard));
            }
            let leads = dispatch!(*level, simd => batch.pass(simd, done % 2, orders[done % 2]));
            let mut is_packed = false;
            for (lane, limit) in limits.iter_mut().enumerate().filter(|(_, limit)| **limit > 0) {
                // Delivering at once keeps a block's result free of how long its neighbours take.
                if done + 1 == *limit || is_settled(done, leads.0[lane]) {
                    if !std::mem::replace(&mut is_packed, true) {
                        batch.pack_decisions();
                    }
                    batch.read_decisions(lane, decoded);
                    deliver(lane, decoded);
                    *limit = 0;
                }
            }
            done += 1;
        }

        for (lane, limit) in limits.into_iter().enumerate().filter(|&(_, limit)| limit > 0) {
            lone.start(&mothers[lane * places.len()..][..*heard], places);
            if done > 0 {
                lone.resume(lane, done % 2, &batch.beliefs, &batch.seams);
            }
            for pass in done..limit {
                let lead = dispatch!(*level, simd => lone.pass(simd, pass % 2, orders[pass % 2]));
                if is_settled(pass, lead) {
                    break;
                }
            }
            lone.read_decisions(decoded);
            deliver(lane, decoded);
        }
    }
}

/// Adds a subpacket to its codeword. Subpackets may overlap, and below rate 1/3 each wraps onto
/// itself. Returns how far into the codeword it reaches.
fn accumulate(mother: &mut [Soft], spid: usize, soft: &[Soft]) -> usize {
    let add = |sums: &mut [Soft], bits: &[Soft]| {
        for (sum, &bit) in sums.iter_mut().zip(bits) {
            *sum = sum.saturating_add(bit).clamp(-SOFT_LIMIT, SOFT_LIMIT);
        }
    };
    let start = window_start(mother.len(), spid, soft.len());
    let (first, laps) = soft.split_at(soft.len().min(mother.len() - start));
    add(&mut mother[start..], first);
    laps.chunks(mother.len()).for_each(|lap| add(mother, lap));
    start + first.len()
}
