//! Blocks of one size side by side, one in each SIMD lane.

use fearless_simd::i16x8;
use fearless_simd::prelude::*;

use super::constituent::{Belief, Constituent, LANES, Row, Seam, Trace};
use super::{COUPLES_PER_BYTE, STREAMS};
use crate::Soft;

/// The side of the squares in which codewords are transposed.
const TILE: usize = 8;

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
    /// Starts on some mother codewords, whose bits have these `places` in the streams. Lanes to
    /// spare repeat the last.
    #[inline(always)]
    pub(super) fn start<S: Simd>(&mut self, simd: S, mothers: &[Soft], places: &[u16]) {
        let (length, last) = (places.len(), mothers.len() / places.len() - 1);
        self.streams.resize(length, Row::default());
        let streams = &mut self.streams[..];
        let lanes: [&[[Soft; TILE]]; LANES] =
            std::array::from_fn(|lane| mothers[lane.min(last) * length..][..length].as_chunks().0);
        for (at, places) in places.as_chunks::<TILE>().0.iter().enumerate() {
            for (half, lanes) in lanes.as_chunks::<TILE>().0.iter().enumerate() {
                let mut tile = [i16x8::splat(simd, 0); TILE];
                for (vector, lane) in tile.iter_mut().zip(lanes) {
                    *vector = i16x8::load_array_ref(simd, &lane[at]);
                }
                for (vector, &place) in riffled(riffled(riffled(tile))).iter().zip(places) {
                    vector.store_slice(&mut streams[usize::from(place)].0[TILE * half..][..TILE]);
                }
            }
        }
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

/// A perfect shuffle of a tile's 64 values. Three of them transpose it.
#[inline(always)]
fn riffled<S: Simd>(tile: [i16x8<S>; TILE]) -> [i16x8<S>; TILE] {
    let mut out = tile;
    for row in 0..TILE / 2 {
        (out[2 * row], out[2 * row + 1]) = tile[row].interleave(tile[row + TILE / 2]);
    }
    out
}
