//! Blocks of one size side by side, one in each SIMD lane.

use fearless_simd::prelude::*;

use super::constituent::{Belief, Constituent, Seam, Trace};
use super::{COUPLES_PER_BYTE, STREAMS};
use crate::Soft;
use crate::lanes::{Row, TILE, transpose};

/// The blocks between two passes.
#[derive(Debug, Default)]
pub(super) struct Batch {
    streams: Vec<Row>,
    pub(super) beliefs: Vec<Belief>,
    pub(super) seams: [Seam; 2],
    traces: Vec<Trace>,
    bytes: Vec<Row>,
}

impl Batch {
    /// Starts on some mother codewords, whose bits have these `places` in the streams. Only the
    /// first `heard` bits of any are other than 0. Lanes to spare repeat the last.
    #[inline(always)]
    pub(super) fn start<S: Simd>(
        &mut self,
        simd: S,
        mothers: &[Soft],
        places: &[u16],
        heard: usize,
    ) {
        let (length, last) = (places.len(), mothers.len() / places.len() - 1);
        // Clearing in order also brings the rows into the cache, for the scattered writes.
        self.streams.clear();
        self.streams.resize(length, Row::default());
        let blocks = std::array::from_fn(|lane| &mothers[lane.min(last) * length..]);
        transpose(simd, blocks, &places[..heard.next_multiple_of(TILE)], &mut self.streams);
        let couples = length / STREAMS;
        self.beliefs.clear();
        self.beliefs.resize(couples, Belief::default());
        if self.traces.len() < couples {
            self.traces.resize(couples, Trace::default());
        }
        self.seams = Default::default();
    }

    /// One pass over `code`. Returns what [`Constituent::pass`] does.
    #[inline(always)]
    pub(super) fn pass<S: Simd>(&mut self, simd: S, code: usize, addresses: &[u16]) -> Row {
        let couples = self.beliefs.len();
        let stream = |at: usize| &self.streams[at * couples..][..couples];
        let constituent = Constituent {
            systematic: [stream(0), stream(1)],
            parity: [stream(2 + code), stream(4 + code)],
            addresses,
            exchanges: code == 1,
        };
        let traces = &mut self.traces[..couples];
        constituent.pass(simd, &mut self.seams[code], traces, &mut self.beliefs)
    }

    /// Packs the decisions of the latest pass, for [`Self::read_decisions`].
    pub(super) fn pack_decisions(&mut self) {
        self.bytes.clear();
        self.bytes.extend(self.beliefs.as_chunks::<COUPLES_PER_BYTE>().0.iter().map(|couples| {
            let byte = |lane| couples.iter().fold(0, |byte, it| byte << 2 | it.decision.0[lane]);
            Row(std::array::from_fn(byte))
        }));
    }

    pub(super) fn read_decisions(&self, lane: usize, bytes: &mut [u8]) {
        bytes.iter_mut().zip(&self.bytes).for_each(|(byte, row)| *byte = row.0[lane] as u8);
    }
}
