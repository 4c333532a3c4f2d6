//! The iterative turbo decoder, for a batch of blocks of one size.

use fearless_simd::{Level, dispatch};

use super::constituent::{Belief, Constituent, LANES, Row, Seam, Trace};
use super::layout::Layouts;
use super::subpacket::{FIRST_SPID, select};
use super::{COUPLES_PER_BYTE, STREAMS};
use crate::Soft;
use crate::demapper::SOFT_LIMIT;

/// Eight iterations over the two constituent codes.
const MAX_PASSES: usize = 16;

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

    /// Decodes up to [`LANES`] blocks of `bytes` bytes, each from its soft bits in sending order.
    /// Their rates may differ. `deliver` gets each block's index and bytes, in no set order.
    pub(crate) fn decode<'a>(
        &mut self,
        bytes: usize,
        subpackets: impl ExactSizeIterator<Item = &'a [Soft]>,
        deliver: impl FnMut(usize, &[u8]),
    ) {
        let blocks = subpackets.len();
        self.streams.clear();
        self.streams.resize(STREAMS * bytes * COUPLES_PER_BYTE, Row::default());
        let mother = &self.layouts.get(bytes).mother;
        for (lane, soft) in subpackets.enumerate() {
            for (&bit, &place) in soft.iter().zip(select(mother, FIRST_SPID, soft.len())) {
                // Below rate 1/3 a subpacket wraps, and carries some bits more than once.
                let sum = &mut self.streams[usize::from(place)].0[lane];
                *sum = (*sum + bit).clamp(-SOFT_LIMIT, SOFT_LIMIT);
            }
        }
        self.iterate(bytes, blocks, deliver);
    }

    fn iterate(&mut self, bytes: usize, blocks: usize, mut deliver: impl FnMut(usize, &[u8])) {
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
        let mut pending: [bool; LANES] = std::array::from_fn(|lane| lane < blocks);

        for pass in 0..MAX_PASSES {
            let (code, seam) = (&codes[pass % 2], &mut seams[pass % 2]);
            let beliefs = &mut self.beliefs;
            let leads = dispatch!(self.level, simd => code.pass(simd, seam, traces, beliefs));
            for (lane, pending) in pending.iter_mut().enumerate() {
                let settled = pass > 0 && leads.0[lane] >= SETTLED_LEAD;
                // Delivering at once keeps a block's result free of how long its neighbours take.
                if *pending && (settled || pass == MAX_PASSES - 1) {
                    *pending = false;
                    read_decisions(&self.beliefs, lane, &mut self.decoded);
                    deliver(lane, &self.decoded);
                }
            }
            if !pending.contains(&true) {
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
