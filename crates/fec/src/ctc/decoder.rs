//! The iterative turbo decoder, for a batch of blocks of one size.

use fearless_simd::{Level, dispatch};

use super::constituent::{Belief, Constituent, LANES, Row, Seam, Trace};
use super::layout::Layouts;
use super::subpacket::select;
use super::{COUPLES_PER_BYTE, STREAMS};
use crate::Soft;
use crate::demapper::SOFT_LIMIT;

/// The most passes that a block gets; an iteration is two. Only failing blocks use them all.
///
/// Up to rate 2/3, 24 iterations gain about 0.15 dB over 8. Higher rates gain little, and put the
/// most blocks in a frame.
fn pass_limit(bytes: usize, coded_bits: usize) -> usize {
    if 2 * coded_bits >= 3 * 8 * bytes { 48 } else { 16 }
}

/// A block is finished once two passes in a row agree on every couple by this lead. Agreement
/// alone would stop some short blocks on a wrong word that later passes correct.
const SETTLED_LEAD: Soft = 32;

#[derive(Debug)]
pub(crate) struct CtcDecoder {
    level: Level,
    layouts: Layouts,
    streams: Vec<Row>,
    beliefs: Vec<Belief>,
    traces: Vec<Trace>,
    decoded: Vec<u8>,
}

impl CtcDecoder {
    pub(crate) fn new(level: Level) -> Self {
        Self {
            level,
            layouts: Layouts::default(),
            streams: Vec::new(),
            beliefs: Vec::new(),
            traces: Vec::new(),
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
        deliver: impl FnMut(usize, &[u8]),
    ) {
        let mut passes_left = [0; LANES];
        self.streams.clear();
        self.streams.resize(STREAMS * bytes * COUPLES_PER_BYTE, Row::default());
        let mother = &self.layouts.get(bytes).mother;
        for (lane, subpackets) in blocks.enumerate() {
            let mut coded_bits = 0;
            for (spid, soft) in subpackets {
                coded_bits += soft.len();
                for (&bit, &place) in soft.iter().zip(select(mother, spid, soft.len())) {
                    // Subpackets may overlap, and below rate 1/3 each wraps onto itself.
                    let sum = &mut self.streams[usize::from(place)].0[lane];
                    *sum = (*sum + bit).clamp(-SOFT_LIMIT, SOFT_LIMIT);
                }
            }
            passes_left[lane] = pass_limit(bytes, coded_bits);
        }
        self.iterate(bytes, passes_left, deliver);
    }

    fn iterate(
        &mut self,
        bytes: usize,
        mut passes_left: [usize; LANES],
        mut deliver: impl FnMut(usize, &[u8]),
    ) {
        let couples = bytes * COUPLES_PER_BYTE;
        self.beliefs.clear();
        self.beliefs.resize(couples, Belief::default());
        if self.traces.len() < couples {
            self.traces.resize(couples, Trace::default());
        }
        let traces = &mut self.traces[..couples];
        let [a, b, y1, y2, w1, w2] =
            std::array::from_fn(|stream| &self.streams[stream * couples..][..couples]);
        let interleaver = &self.layouts.get(bytes).interleaver;
        let codes = [
            Constituent { systematic: [a, b], parity: [y1, w1], interleaver: None },
            Constituent { systematic: [a, b], parity: [y2, w2], interleaver: Some(interleaver) },
        ];
        let mut seams = [Seam::default(), Seam::default()];

        for pass in 0.. {
            let (code, seam) = (&codes[pass % 2], &mut seams[pass % 2]);
            let beliefs = &mut self.beliefs;
            let leads = dispatch!(self.level, simd => code.pass(simd, seam, traces, beliefs));
            for (lane, left) in passes_left.iter_mut().enumerate().filter(|(_, left)| **left > 0) {
                let settled = pass > 0 && leads.0[lane] >= SETTLED_LEAD;
                *left = if settled { 0 } else { *left - 1 };
                // Delivering at once keeps a block's result free of how long its neighbours take.
                if *left == 0 {
                    read_decisions(&self.beliefs, lane, &mut self.decoded);
                    deliver(lane, &self.decoded);
                }
            }
            if passes_left == [0; LANES] {
                break;
            }
        }
    }
}

fn read_decisions(beliefs: &[Belief], lane: usize, bytes: &mut Vec<u8>) {
    bytes.clear();
    bytes.extend(beliefs.as_chunks::<COUPLES_PER_BYTE>().0.iter().map(|couples| {
        couples.iter().fold(0, |byte, belief| byte << 2 | belief.decision.0[lane] as u8)
    }));
}
