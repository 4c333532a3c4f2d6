//! Measures the model's table on the real modems.

mod bench;
mod code;
mod search;

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use hoplab_fec::{Code, Increment};
use hoplab_wire::{Codebook, Direction};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::bench::Bench;
use self::search::{Count, curve, median};
use crate::table::{CHASE_COPIES, Grade, LONG_BLOCKS, Subject, spid_sets};
use crate::{Row, Table};

/// The bits at each point of a block's curve. Longer blocks have steeper curves, and need fewer.
const BITS: usize = 1_500_000;
const MAX_BLOCKS: usize = 4000;
/// A turbo block gets so many times more. At the foot of its curve, 0.005 dB is worth 5 % of the
/// goodput over two hops.
const TURBO_EFFORT: usize = 10;
/// The bits for the median of a set of subpackets.
const SET_BITS: usize = 150_000;
/// The blocks for the median of a long burst.
const LONG_TRIALS: usize = 24_000;
const CHASE_TRIALS: usize = 12_000;
const WORDS: usize = 60_000;
const ENERGIES: usize = 20_000;
const CODES: usize = 400;

/// Measures some rows on every core. The figures depend only on the row and the seed.
///
/// `go_on` is asked before each row. Once it says no, the rest are left out.
pub fn fit(rows: &[Row], seed: u64, go_on: impl Fn() -> bool + Sync) -> Table {
    fit_with_effort(rows, seed, 1, go_on)
}

/// The same with `effort` times the trials of bursts, which divides their error by its root.
pub fn fit_with_effort(
    rows: &[Row],
    seed: u64,
    effort: usize,
    go_on: impl Fn() -> bool + Sync,
) -> Table {
    let (next, done) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let work = || {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for index in turns.take_while(|&index| index < rows.len() && go_on()) {
            let name = rows[index].to_string();
            let figures =
                measure(rows[index].0, xxh3_64_with_seed(name.as_bytes(), seed), effort.max(1));
            done.lock().expect("no other thread has panicked").push((index, (name, figures)));
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..std::thread::available_parallelism().map_or(1, usize::from) {
            // The others do the share of a thread that cannot start.
            let _ = std::thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    let mut done = done.into_inner().expect("no thread has panicked");
    done.sort_by_key(|(index, _)| *index);
    Table(done.into_iter().map(|(_, row)| row).collect())
}

fn measure(subject: Subject, seed: u64, effort: usize) -> Vec<f32> {
    let bench = |grade: Grade| Bench::new(grade.direction, grade.profile.code(), seed);
    let largest = |grade: Grade| grade.burst(grade.largest_block());
    let uplink = || Bench::new(Direction::Uplink, Code::Ctc, seed);
    match subject {
        Subject::Block(direction, burst) => {
            let (mut bench, bits) =
                (bench(Grade { direction, profile: burst.profile }), 8 * burst.bytes());
            // The convolutional code's curve does not steepen with length.
            let steepness = if burst.profile.code() == Code::Cc { bits.min(100) } else { bits };
            let (step_db, blocks) =
                (6.0 / (steepness as f32).sqrt(), (BITS / bits).min(MAX_BLOCKS));
            let is_turbo_block = burst.profile.code() == Code::Ctc
                && !matches!(burst.coding().increment, Increment::Ctc { .. });
            let effort = if is_turbo_block { TURBO_EFFORT * effort } else { effort };
            curve(step_db, effort * blocks, |snr_db| bench.bursts(&[burst], snr_db)).into()
        }
        Subject::Chase(grade) => {
            let mut bench = bench(grade);
            vec![median(effort * CHASE_TRIALS, |snr_db| {
                bench.bursts(&[largest(grade); CHASE_COPIES], snr_db)
            })]
        }
        Subject::Long(grade) => {
            let mut bench = bench(grade);
            let median = |blocks| {
                let burst = grade.burst(blocks * grade.largest_block());
                let trials = effort * LONG_TRIALS / usize::from(blocks);
                median(trials, |snr_db| bench.bursts(&[burst], snr_db))
            };
            LONG_BLOCKS.map(median).into()
        }
        Subject::Subpackets(direction, first) => {
            let mut bench = bench(Grade { direction, profile: first.profile });
            let set = |spids: Vec<u8>| {
                let bursts: Vec<_> = spids.iter().map(|&it| first.with_spid(it)).collect();
                // Sets without the first subpacket arise only when that was lost.
                let packets = (SET_BITS / (8 * first.bytes())).clamp(100, 400);
                let packets = if spids[0] == 0 { effort * packets } else { packets / 3 };
                median(packets, |snr_db| bench.bursts(&bursts, snr_db))
            };
            spid_sets().map(set).into()
        }
        Subject::Selective(grade) => {
            let mut bench = bench(grade);
            let copies = [largest(grade); CHASE_COPIES];
            let mut median = |copies: &[_]| {
                median(effort * 1500 / copies.len(), |snr_db| bench.faded_bursts(copies, snr_db))
            };
            vec![median(&copies[..1]), median(&copies), median(&grade.faded_subpackets())]
        }
        Subject::Energy(profile) => vec![code::by_energy(profile, seed, effort * ENERGIES)],
        Subject::Prefix => {
            let mut bench = uplink();
            curve(0.8, MAX_BLOCKS, |snr_db| bench.prefixes(snr_db)).into()
        }
        Subject::Word(codebook) => words(uplink(), codebook),
        Subject::Code { is_report } => {
            let mut bench = uplink();
            curve(0.9, CODES, |snr_db| bench.code(is_report, snr_db)).into()
        }
    }
}

fn words(mut bench: Bench, codebook: Codebook) -> Vec<f32> {
    let points = curve(1.1, WORDS / 3, |snr_db| bench.words(codebook, snr_db).0);
    let shares = [f32::NEG_INFINITY].into_iter().chain(points).map(|snr_db| {
        let (mut all, mut misread) = (Count::default(), 0);
        while all.trials < if snr_db.is_finite() { WORDS } else { 5 * WORDS } {
            let (count, wrong) = bench.words(codebook, snr_db);
            (all, misread) = (all + count, misread + wrong);
        }
        // In silence, a word that happens to be the one that was meant is an alarm too.
        if snr_db.is_finite() {
            misread as f32 / all.errors.max(1) as f32
        } else {
            (misread + all.trials - all.errors) as f32 / all.trials as f32
        }
    });
    points.into_iter().chain(shares).collect()
}

#[cfg(test)]
mod tests;
