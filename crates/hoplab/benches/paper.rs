//! The paper's case at burst fidelity, and its memory at two lengths: `cargo bench --bench paper`.

mod support;

use support::{number, run};

const REPEATS: usize = 3;
const FRAMES: u32 = 60_000;

fn main() {
    let paper = |frames: u32| run(&format!("paper --fidelity burst --frames {frames}"), None);
    let mut runs: Vec<_> = (0..REPEATS).map(|_| paper(FRAMES)).collect();
    runs.sort_by(|a, b| number(&a["cpu_seconds"]).total_cmp(&number(&b["cpu_seconds"])));
    let median = &runs[REPEATS / 2];
    let [cpu, wall] = ["cpu_seconds", "wall_seconds"].map(|field| number(&median[field]));
    println!(
        "{FRAMES} frames: {cpu:.2} s of processor time, {wall:.2} s in all, {:.0} µs a frame (median of {REPEATS})",
        1e6 * cpu / f64::from(FRAMES)
    );
    let flows = median["flows"].as_array().expect("a list");
    let used: f64 = flows.iter().map(|flow| number(&flow["bursts_used"])).sum();
    println!("{:.1} bursts a frame on each of its two hops", used / 2.0 / f64::from(FRAMES));
    let [short, long] = [&paper(FRAMES / 10), median]
        .map(|summary| number(&summary["stations"][0]["peak_memory_bytes"]) / 1e6);
    println!("{short:.1} MB at {} frames, {long:.1} MB at {FRAMES}", FRAMES / 10);
}
