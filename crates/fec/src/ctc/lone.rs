//! Max-log-MAP passes over one block, with one SIMD lane for each state.
//!
//! The forward recursion runs in the lower half of a vector while the backward one runs in the
//! upper half. Once they have crossed, each meets the metrics that the other left, and gives the
//! likelihoods of a couple. The arithmetic is exact, so the results are those of a batch's lane.

use fearless_simd::prelude::*;
use fearless_simd::{i16x8, i16x16, u8x32};

use super::constituent::{Belief, Seam, passed_on};
use super::trellis::{BRANCHES, COUPLES, STATES, exchanged};
use super::{COUPLES_PER_BYTE, STREAMS};
use crate::Soft;
use crate::lanes::Row;

/// A metric for each value of a couple, or of a pair of parity bits.
type Quad = [Soft; COUPLES];

/// For each byte of a vector, the byte of its own half that it takes.
type Shuffle = [u8; 32];

/// A block between two passes.
#[derive(Debug, Default)]
pub(super) struct Lone {
    streams: Vec<Soft>,
    systematic: Vec<Quad>,
    /// For each code, the parity of every step with that of the step as far from the end.
    parities: [Vec<[Quad; 2]>; 2],
    /// Systematic plus extrinsic metrics. They are in natural order, but with A and B as the
    /// coming pass reads them, and so are the posterior ones.
    known: Vec<Quad>,
    posterior: Vec<Quad>,
    /// -1 for a bit that is likelier 1: A, B, and both again.
    decisions: Vec<Quad>,
    /// The state metrics before each step, until the recursions cross.
    metrics: Vec<Row>,
    /// For each code, the forward and then the backward metrics where the trellis closes.
    seams: [Row; 2],
}

impl Lone {
    /// Starts on a mother codeword, whose bits have these `places` in the streams. All after its
    /// `heard` bits are 0.
    pub(super) fn start(&mut self, heard: &[Soft], places: &[u16]) {
        let couples = places.len() / STREAMS;
        self.streams.clear();
        self.streams.resize(places.len(), 0);
        let streams = &mut self.streams[..];
        heard.iter().zip(places).for_each(|(&bit, &place)| streams[usize::from(place)] = bit);
        let [a, b, y1, y2, w1, w2] = std::array::from_fn(|at| &streams[at * couples..][..couples]);
        let quad = |(&first, &second): (&Soft, &Soft)| [first + second, first, second, 0];
        self.systematic.clear();
        self.systematic.extend(a.iter().zip(b).map(quad));
        for (parities, (y, w)) in self.parities.iter_mut().zip([(y1, w1), (y2, w2)]) {
            let steps = || y.iter().zip(w).map(quad);
            parities.clear();
            parities.extend(steps().zip(steps().rev()).map(<[Quad; 2]>::from));
        }
        self.known.clone_from(&self.systematic);
        self.posterior.resize(couples, Quad::default());
        self.decisions.clear();
        self.decisions.resize(couples, Quad::default());
        self.metrics.resize(couples / 2, Row::default());
        self.seams = Default::default();
    }

    /// After [`Self::start`], takes over from a batch's `lane`, where `code` has the next pass.
    pub(super) fn resume(&mut self, lane: usize, code: usize, beliefs: &[Belief], seams: &[Seam]) {
        let couples = self.known.iter_mut().zip(&mut self.decisions);
        for (address, ((known, decision), belief)) in couples.zip(beliefs).enumerate() {
            known.iter_mut().zip(&belief.extrinsic).for_each(|(sum, row)| *sum += row.0[lane]);
            if code == 1 && address % 2 == 1 {
                known.swap(1, 2);
            }
            let couple = belief.decision.0[lane];
            *decision = [couple >> 1, couple & 1, couple >> 1, couple & 1].map(|bit| -bit);
        }
        for (own, seam) in self.seams.iter_mut().zip(seams) {
            let rows = seam.forward.iter().chain(&seam.backward);
            own.0.iter_mut().zip(rows).for_each(|(metric, row)| *metric = row.0[lane]);
        }
    }

    /// One pass over `code`, which reads the couples in the order of `addresses`. Returns what
    /// [`Constituent::pass`](super::constituent::Constituent::pass) does for a lane.
    #[inline(always)]
    pub(super) fn pass<S: Simd>(&mut self, simd: S, code: usize, addresses: &[u16]) -> Soft {
        self.recurse(simd, code, addresses);
        self.update(simd, code)
    }

    /// The likeliest bytes after the latest pass.
    pub(super) fn read_decisions(&self, bytes: &mut [u8]) {
        for (byte, couples) in bytes.iter_mut().zip(self.decisions.chunks_exact(COUPLES_PER_BYTE)) {
            *byte = couples.iter().fold(0, |byte, [a, b, ..]| byte << 2 | (a & 2 | b & 1) as u8);
        }
    }

    #[inline(always)]
    fn recurse<S: Simd>(&mut self, simd: S, code: usize, addresses: &[u16]) {
        let (known, posterior) = (&self.known[..], &mut self.posterior[..]);
        let (early, late) = addresses.split_at(self.metrics.len());
        let (early_parities, late_parities) = self.parities[code].split_at(early.len());
        let mut metrics = i16x16::load_array(simd, self.seams[code].0);

        let steps = early.iter().zip(late.iter().rev()).zip(early_parities);
        for (((&up, &down), &parities), left) in steps.zip(&mut self.metrics) {
            *left = Row(metrics.to_array());
            let couples = [known[usize::from(up)], known[usize::from(down)]];
            metrics = survivors(branches(simd, metrics, couples, parities));
        }

        let steps = late.iter().zip(early.iter().rev()).zip(late_parities);
        for (((&up, &down), &parities), left) in steps.zip(self.metrics.iter().rev()) {
            let (up, down) = (usize::from(up), usize::from(down));
            let sums = branches(simd, metrics, [known[up], known[down]], parities);
            metrics = survivors(sums);
            let (forward, backward) = i16x16::load_array(simd, left.0).split();
            let quads: [u64; 4] = bytemuck::cast(by_couple(sums, backward.combine(forward)));
            posterior[up] = bytemuck::cast(quads[0]);
            posterior[down] = bytemuck::cast(quads[2]);
        }
        self.seams[code] = Row(metrics.to_array());
    }

    /// Works on four couples at a time.
    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, code: usize) -> Soft {
        let orders = [const { within_quads([0, 1, 2, 3]) }, EXCHANGE];
        let (own, next) = (orders[code], orders[1 - code]);
        let zero = i16x16::splat(simd, 0);
        let mut confidence = i16x16::splat(simd, i16::MAX);
        let inputs = self.posterior.chunks_exact(4).zip(self.systematic.chunks_exact(4));
        let outputs = self.known.chunks_exact_mut(4).zip(self.decisions.chunks_exact_mut(4));
        for ((posterior, systematic), (known, decisions)) in inputs.zip(outputs) {
            let posterior = i16x16::from_slice(simd, posterior.as_flattened());
            let extrinsic = posterior - i16x16::from_slice(simd, known.as_flattened());
            let (posterior, extrinsic) = (shuffled(posterior, own), shuffled(extrinsic, own));
            let likeliest = extrinsic.max(shuffled(extrinsic, const { flipping(1) }));
            let likeliest = likeliest.max(shuffled(likeliest, const { flipping(2) }));
            let systematic = i16x16::from_slice(simd, systematic.as_flattened());
            shuffled(systematic + passed_on(extrinsic - likeliest), next)
                .store_slice(known.as_flattened_mut());

            let ones = shuffled(posterior, const { within_quads([2, 1, 2, 1]) })
                .max(shuffled(posterior, const { within_quads([3; 4]) }));
            let zeros = shuffled(posterior, const { within_quads([1, 2, 1, 2]) })
                .max(shuffled(posterior, const { within_quads([0; 4]) }));
            let decision = ones.simd_gt(zeros).to_vector();
            let unchanged = decision.simd_eq(i16x16::from_slice(simd, decisions.as_flattened()));
            decision.store_slice(decisions.as_flattened_mut());
            confidence = confidence.min(unchanged.select((ones - zeros).abs(), zero));
        }
        confidence.reduce_min()
    }
}

/// The metric of every branch, with that of the state which its recursion comes from. A lane is
/// the state that it goes to, and in vector k it has the couple k ^ (lane % 4).
#[inline(always)]
fn branches<S: Simd>(
    simd: S,
    metrics: i16x16<S>,
    couples: [Quad; 2],
    parities: [Quad; 2],
) -> [i16x16<S>; COUPLES] {
    let couples = i16x16::block_splat(i16x8::load_array(simd, bytemuck::cast(couples)));
    let parities = i16x16::block_splat(i16x8::load_array(simd, bytemuck::cast(parities)));
    let mut sums = [metrics; COUPLES];
    for (sum, [state, couple, parity]) in sums.iter_mut().zip(WIRING) {
        *sum = shuffled(metrics, state) + (shuffled(couples, couple) + shuffled(parities, parity));
    }
    sums
}

/// The best branch into each state, relative to state 0.
#[inline(always)]
fn survivors<S: Simd>([a, b, c, d]: [i16x16<S>; COUPLES]) -> i16x16<S> {
    let best = a.max(b).max(c.max(d));
    best - shuffled(best, const { shuffle([0; 2 * STATES]) })
}

/// The best whole path for each couple, in the first four lanes of each half.
#[inline(always)]
fn by_couple<S: Simd>([a, b, c, d]: [i16x16<S>; COUPLES], onward: i16x16<S>) -> [Soft; 16] {
    let low = (a + onward).max(shuffled(b + onward, const { flipping(1) }));
    let high = (c + onward).max(shuffled(d + onward, const { flipping(1) }));
    let best = low.max(shuffled(high, const { flipping(2) }));
    best.max(shuffled(best, const { flipping(4) })).to_array()
}

#[inline(always)]
fn shuffled<S: Simd>(vector: i16x16<S>, shuffle: Shuffle) -> i16x16<S> {
    vector.swizzle_dyn_within_blocks(u8x32::load_array(vector.simd, shuffle))
}

/// For each vector of [`branches`], where its lanes find their state, couple and parity.
const WIRING: [[Shuffle; 3]; COUPLES] = {
    let mut wiring = [[[0; 32]; 3]; COUPLES];
    let mut vector = 0;
    while vector < COUPLES {
        let [mut states, mut couples, mut parities] = [[0; 2 * STATES]; 3];
        let mut index = 0;
        while index < STATES * COUPLES {
            let (state, couple) = (index / COUPLES, index % COUPLES);
            let branch = BRANCHES[state][couple];
            let (next, parity) = (branch.next as usize, branch.parity as usize);
            if couple == vector ^ (next % COUPLES) {
                (states[next], couples[next], parities[next]) = (state, couple, parity);
            }
            if couple == vector ^ (state % COUPLES) {
                let lane = STATES + state;
                states[lane] = next;
                (couples[lane], parities[lane]) = (COUPLES + couple, COUPLES + parity);
            }
            index += 1;
        }
        wiring[vector] = [shuffle(states), shuffle(couples), shuffle(parities)];
        vector += 1;
    }
    wiring
};

/// Exchanges A and B of the odd couples.
const EXCHANGE: Shuffle = {
    let (one, two) = (COUPLES + exchanged(1) as usize, COUPLES + exchanged(2) as usize);
    shuffle([0, 1, 2, 3, 4, one, two, 7, 0, 1, 2, 3, 4, one, two, 7])
};

/// Lane n takes lane n ^ `bits`.
const fn flipping(bits: usize) -> Shuffle {
    let mut lanes = [0; 2 * STATES];
    let mut lane = 0;
    while lane < lanes.len() {
        lanes[lane] = (lane % STATES) ^ bits;
        lane += 1;
    }
    shuffle(lanes)
}

const fn within_quads([a, b, c, d]: [usize; COUPLES]) -> Shuffle {
    let [e, f, g, h] = [a + COUPLES, b + COUPLES, c + COUPLES, d + COUPLES];
    shuffle([a, b, c, d, e, f, g, h, a, b, c, d, e, f, g, h])
}

const fn shuffle(lanes: [usize; 2 * STATES]) -> Shuffle {
    let mut bytes = [0; 32];
    let mut byte = 0;
    while byte < bytes.len() {
        bytes[byte] = (2 * lanes[byte / 2] + byte % 2) as u8;
        byte += 1;
    }
    bytes
}
