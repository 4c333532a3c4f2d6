//! One max-log-MAP pass over a constituent code, with one SIMD lane for each block.
//!
//! Metrics are log-likelihoods in the units of [`Soft`](crate::Soft): larger is likelier. Lanes never mix, and
//! all arithmetic is exact, so every instruction set gives the same result.

use fearless_simd::i16x16;
use fearless_simd::prelude::*;

use super::trellis::{BRANCHES, COUPLES, STATES};
use crate::demapper::SOFT_LIMIT;
use crate::lanes::Row;

type Vector<S> = i16x16<S>;

/// How far below the likeliest couple the extrinsic metric of another may lie.
const EXTRINSIC_LIMIT: i16 = 4095;

// A step's branch metrics span at most this. Any state reaches any other in two steps, so state
// metrics span twice as much, and forward + branch + backward five times as much.
const BRANCH_SPAN: i32 = 4 * SOFT_LIMIT as i32 + EXTRINSIC_LIMIT as i32;
const _: () = assert!(5 * BRANCH_SPAN <= i16::MAX as i32);

/// A batch of more couples than this outgrows an L2 cache of 512 KiB. Its interleaved passes then
/// ask for their couples so many steps ahead.
const CACHED_COUPLES: usize = 720;
const AHEAD: usize = 8;

/// What the two constituent decoders tell each other about a couple.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub(super) struct Belief {
    /// What the latest pass learnt from everything else: of 00, 01 and 10, each against 11.
    pub(super) extrinsic: [Row; COUPLES - 1],
    /// The likeliest value after the latest pass.
    pub(super) decision: Row,
}

/// The state metrics where the circular trellis closes. Each pass starts from those that the
/// previous one ended with.
#[derive(Debug, Default)]
pub(super) struct Seam {
    pub(super) forward: [Row; STATES],
    pub(super) backward: [Row; STATES],
}

/// What the forward recursion leaves for the backward one at each step.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Trace {
    /// Without state 0, on which the metrics are centred.
    forward: [Row; STATES - 1],
    /// Without 11, whose metric is 0.
    couples: [Row; COUPLES - 1],
}

/// One constituent decoder's view of the received streams.
pub(super) struct Constituent<'a> {
    /// A and B, in natural order.
    pub(super) systematic: [&'a [Row]; 2],
    /// Y and W, in this code's order.
    pub(super) parity: [&'a [Row]; 2],
    /// The natural place of the couple at each step.
    pub(super) addresses: &'a [u16],
    /// Whether the code exchanges A and B of odd couples.
    pub(super) exchanges: bool,
}

impl Constituent<'_> {
    /// Updates `beliefs`. Returns, for each lane, the smallest lead of any couple's likeliest value
    /// over its second likeliest, or 0 if any decision changed.
    #[inline(always)]
    pub(super) fn pass<S: Simd>(
        &self,
        simd: S,
        seam: &mut Seam,
        traces: &mut [Trace],
        beliefs: &mut [Belief],
    ) -> Row {
        // An aligned local aligns the whole stack frame. Otherwise spilt vectors straddle cache
        // lines, and in some processes pages.
        std::hint::black_box(&mut Row::default());
        let mut forward = load_all(simd, &seam.forward);
        for (step, trace) in traces.iter_mut().enumerate() {
            let (address, exchange) = self.couple_at(step);
            if let Some(ahead) = self.scattered(step + AHEAD) {
                beliefs[ahead].prefetch();
                self.systematic.iter().for_each(|stream| stream[ahead].prefetch());
            }
            let mut couples = pair_metrics(simd, self.systematic, address);
            for (metric, extrinsic) in couples.iter_mut().zip(&beliefs[address].extrinsic) {
                *metric += extrinsic.load(simd);
            }
            let couples = exchanged_if(exchange, couples);
            let [_, others @ ..] = forward;
            store_all(others, &mut trace.forward);
            let [but_last @ .., _] = couples;
            store_all(but_last, &mut trace.couples);
            forward = step_forward(simd, forward, couples, pair_metrics(simd, self.parity, step));
        }
        store_all(forward, &mut seam.forward);

        let mut backward = load_all(simd, &seam.backward);
        let mut confidence = Vector::splat(simd, i16::MAX);
        for (step, trace) in traces.iter().enumerate().rev() {
            let (address, exchange) = self.couple_at(step);
            if let Some(ahead) = self.scattered(step.wrapping_sub(AHEAD)) {
                beliefs[ahead].prefetch();
            }
            let [m00, m01, m10] = load_all(simd, &trace.couples);
            let couples = [m00, m01, m10, Vector::splat(simd, 0)];
            let parities = pair_metrics(simd, self.parity, step);
            let extrinsic;
            (backward, extrinsic) = step_backward(simd, trace, backward, couples, parities);
            let couples = exchanged_if(exchange, couples);
            let extrinsic = exchanged_if(exchange, extrinsic);
            confidence = confidence.min(beliefs[address].update(simd, couples, extrinsic));
        }
        store_all(backward, &mut seam.backward);
        Row(confidence.to_array())
    }

    /// The natural place of the couple at `step`, if the processor can neither guess it nor is
    /// likely to hold it.
    #[inline(always)]
    fn scattered(&self, step: usize) -> Option<usize> {
        let is_scattered = self.exchanges && self.addresses.len() > CACHED_COUPLES;
        self.addresses.get(step).filter(|_| is_scattered).map(|&address| address.into())
    }

    /// The natural place of the couple at `step`, and whether its A and B are exchanged.
    #[inline(always)]
    fn couple_at(&self, step: usize) -> (usize, bool) {
        let address = usize::from(self.addresses[step]);
        (address, self.exchanges && address % 2 == 1)
    }
}

impl Belief {
    /// It fills two cache lines.
    #[inline(always)]
    fn prefetch(&self) {
        self.extrinsic[0].prefetch();
        self.decision.prefetch();
    }

    /// Returns the new decision's lead over the runner-up, or 0 where the decision changed.
    #[inline(always)]
    fn update<S: Simd>(
        &mut self,
        simd: S,
        known: [Vector<S>; COUPLES],
        extrinsic: [Vector<S>; COUPLES],
    ) -> Vector<S> {
        let likeliest = extrinsic[0].max(extrinsic[1]).max(extrinsic[2].max(extrinsic[3]));
        let mut posterior = known;
        let last = passed_on(extrinsic[COUPLES - 1] - likeliest);
        for couple in 0..COUPLES {
            posterior[couple] += extrinsic[couple];
            if let Some(row) = self.extrinsic.get_mut(couple) {
                *row = Row((passed_on(extrinsic[couple] - likeliest) - last).to_array());
            }
        }

        let [p00, p01, p10, p11] = posterior;
        let lead_a = p10.max(p11) - p00.max(p01);
        let lead_b = p01.max(p11) - p00.max(p10);
        let zero = Vector::splat(simd, 0);
        let decision = lead_a.simd_gt(zero).select(Vector::splat(simd, 2), zero)
            | lead_b.simd_gt(zero).select(Vector::splat(simd, 1), zero);
        let unchanged = decision.simd_eq(self.decision.load(simd));
        self.decision = Row(decision.to_array());
        unchanged.select(lead_a.abs().min(lead_b.abs()), zero)
    }
}

/// What the other code is told of an extrinsic metric that is relative to the likeliest.
#[inline(always)]
pub(super) fn passed_on<S: Simd>(relative: Vector<S>) -> Vector<S> {
    // Max-log-MAP is overconfident; passing on 13/16 recovers most of its loss.
    (relative - (relative >> 3) - (relative >> 4)).max(-EXTRINSIC_LIMIT)
}

/// Repeats `$body` with `$state` as each constant, so that the trellis is resolved when compiling
/// and the metrics stay in registers.
macro_rules! for_each_state {
    ($state:ident => $body:block) => {
        for_each_state!($state => $body, 0 1 2 3 4 5 6 7)
    };
    ($state:ident => $body:block, $($value:literal)*) => {
        $({
            let $state: usize = $value;
            $body
        })*
    };
}

#[inline(always)]
fn step_forward<S: Simd>(
    simd: S,
    before: [Vector<S>; STATES],
    couples: [Vector<S>; COUPLES],
    parities: [Vector<S>; COUPLES],
) -> [Vector<S>; STATES] {
    let mut after = [Vector::splat(simd, i16::MIN); STATES];
    for_each_state!(state => {
        for (couple, branch) in BRANCHES[state].into_iter().enumerate() {
            let metric = couples[couple] + parities[usize::from(branch.parity)];
            let next = usize::from(branch.next);
            after[next] = after[next].max(before[state] + metric);
        }
    });
    centred(after)
}

/// Returns the backward metrics before the step, and the step's extrinsic metrics.
#[inline(always)]
fn step_backward<S: Simd>(
    simd: S,
    trace: &Trace,
    after: [Vector<S>; STATES],
    couples: [Vector<S>; COUPLES],
    parities: [Vector<S>; COUPLES],
) -> ([Vector<S>; STATES], [Vector<S>; COUPLES]) {
    let mut before = [Vector::splat(simd, i16::MIN); STATES];
    let mut extrinsic = [Vector::splat(simd, i16::MIN); COUPLES];
    for_each_state!(state => {
        let forward = match state.checked_sub(1) {
            Some(place) => trace.forward[place].load(simd),
            None => Vector::splat(simd, 0),
        };
        for (couple, branch) in BRANCHES[state].into_iter().enumerate() {
            let onward = after[usize::from(branch.next)] + parities[usize::from(branch.parity)];
            before[state] = before[state].max(onward + couples[couple]);
            extrinsic[couple] = extrinsic[couple].max(onward + forward);
        }
    });
    (centred(before), extrinsic)
}

#[inline(always)]
fn centred<S: Simd>(mut metrics: [Vector<S>; STATES]) -> [Vector<S>; STATES] {
    let centre = metrics[0];
    for metric in &mut metrics {
        *metric -= centre;
    }
    metrics
}

/// The metrics of 00, 01, 10 and 11 for two soft bits.
#[inline(always)]
fn pair_metrics<S: Simd>(simd: S, streams: [&[Row]; 2], index: usize) -> [Vector<S>; COUPLES] {
    let (first, second) = (streams[0][index].load(simd), streams[1][index].load(simd));
    [first + second, first, second, Vector::splat(simd, 0)]
}

#[inline(always)]
fn exchanged_if<T: Copy>(exchange: bool, [m00, m01, m10, m11]: [T; COUPLES]) -> [T; COUPLES] {
    if exchange { [m00, m10, m01, m11] } else { [m00, m01, m10, m11] }
}

#[inline(always)]
fn load_all<S: Simd, const N: usize>(simd: S, rows: &[Row; N]) -> [Vector<S>; N] {
    let mut vectors = [Vector::splat(simd, 0); N];
    for (vector, row) in vectors.iter_mut().zip(rows) {
        *vector = row.load(simd);
    }
    vectors
}

#[inline(always)]
fn store_all<S: Simd, const N: usize>(vectors: [Vector<S>; N], rows: &mut [Row; N]) {
    for (vector, row) in vectors.iter().zip(rows) {
        vector.store_array(&mut row.0);
    }
}
