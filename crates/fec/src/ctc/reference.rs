//! The turbo decoder in plain 32-bit arithmetic. The vector kernels must match it bit for bit.

use super::decoder::{SETTLED_LEAD, pass_limit};
use super::layout::Layout;
use super::subpacket::select;
use super::trellis::{BRANCHES, COUPLES, STATES, exchanged};
use crate::Soft;
use crate::demapper::SOFT_LIMIT;

type Metrics = [i32; STATES];

/// Decodes a block from its subpackets' SPIDs and soft bits.
pub(super) fn decode(
    layout: &Layout,
    subpackets: &[(usize, &[Soft])],
    fixed_passes: Option<usize>,
) -> Vec<u8> {
    let couples = layout.interleaver.len();
    let mut streams = vec![0; layout.mother.len()];
    for &(spid, soft) in subpackets {
        for (&bit, &place) in soft.iter().zip(select(&layout.mother, spid, soft.len())) {
            let sum = &mut streams[usize::from(place)];
            *sum = (*sum + bit).clamp(-SOFT_LIMIT, SOFT_LIMIT);
        }
    }
    let pair = |[first, second]: [usize; 2], at: usize, value: u8| {
        let soft = |stream: usize| i32::from(streams[stream * couples + at]);
        i32::from(value & 2 == 0) * soft(first) + i32::from(value & 1 == 0) * soft(second)
    };

    let mut extrinsics = vec![[0; COUPLES]; couples];
    let mut decisions = vec![0; couples];
    let mut seams = [([0; STATES], [0; STATES]); 2];
    let coded_bits = subpackets.iter().map(|(_, soft)| soft.len()).sum();
    for pass in 0..fixed_passes.unwrap_or(pass_limit(couples / 4, coded_bits)) {
        let code = pass % 2;
        let address = |step| if code == 0 { step } else { usize::from(layout.interleaver[step]) };
        let known: Vec<[i32; COUPLES]> = (0..couples)
            .map(|at| std::array::from_fn(|it| pair([0, 1], at, it as u8) + extrinsics[at][it]))
            .collect();
        // Each branch of a step: its two states, its couple as sent, and its metric.
        let branches = |step: usize| {
            let (at, known) = (address(step), &known);
            (0..STATES * COUPLES).map(move |index| {
                let (state, read) = (index / COUPLES, (index % COUPLES) as u8);
                let branch = BRANCHES[state][usize::from(read)];
                let sent =
                    usize::from(if code == 1 && at % 2 == 1 { exchanged(read) } else { read });
                let metric = known[at][sent] + pair([2 + code, 4 + code], step, branch.parity);
                (state, usize::from(branch.next), sent, metric)
            })
        };

        let mut forward: Vec<Metrics> = vec![[i32::MIN; STATES]; couples + 1];
        let mut backward = forward.clone();
        (forward[0], backward[couples]) = seams[code];
        for (up, down) in (0..couples).zip((0..couples).rev()) {
            for (from, to, _, metric) in branches(up) {
                forward[up + 1][to] = forward[up + 1][to].max(forward[up][from] + metric);
            }
            for (from, to, _, metric) in branches(down) {
                backward[down][from] = backward[down][from].max(backward[down + 1][to] + metric);
            }
        }
        seams[code] = (forward[couples], backward[0]);

        let mut is_settled = fixed_passes.is_none() && pass > 0;
        for step in 0..couples {
            let (at, mut best) = (address(step), [i32::MIN; COUPLES]);
            for (from, to, sent, metric) in branches(step) {
                best[sent] = best[sent].max(forward[step][from] + metric + backward[step + 1][to]);
            }
            let learnt: [i32; COUPLES] = std::array::from_fn(|it| best[it] - known[at][it]);
            let likeliest = learnt.into_iter().fold(i32::MIN, i32::max);
            let scaled = |it: i32| (it - (it >> 3) - (it >> 4)).max(-4095);
            extrinsics[at] = learnt.map(|it| scaled(it - likeliest));
            let a = best[2].max(best[3]) - best[0].max(best[1]);
            let b = best[1].max(best[3]) - best[0].max(best[2]);
            let decision = 2 * u8::from(a > 0) + u8::from(b > 0);
            is_settled &= decision == decisions[at] && a.abs().min(b.abs()) >= SETTLED_LEAD.into();
            decisions[at] = decision;
        }
        if is_settled {
            break;
        }
    }
    decisions.chunks(4).map(|couples| couples.iter().fold(0, |byte, it| byte << 2 | it)).collect()
}
