//! The demonstration against real time, and its memory at two lengths: `cargo bench --bench demo`.

mod support;

use serde_json::Value;
use support::{number, run};

const REPEATS: usize = 5;

fn peak_megabytes(summary: &Value) -> f64 {
    let stations = summary["stations"].as_array().expect("a list");
    stations.iter().map(|station| number(&station["peak_memory_bytes"]) / 1e6).fold(0.0, f64::max)
}

fn main() {
    let speed = |summary: Value| number(&summary["air_seconds"]) / number(&summary["wall_seconds"]);
    let mut speeds: Vec<_> = (0..REPEATS).map(|_| speed(run("", None))).collect();
    speeds.sort_by(f64::total_cmp);
    let (slowest, median, fastest) = (speeds[0], speeds[REPEATS / 2], speeds[REPEATS - 1]);
    println!(
        "air time / wall time: {median:.2} (median of {REPEATS}, {slowest:.2} to {fastest:.2})"
    );

    // A flow that never runs dry keeps the longer run as busy as the shorter.
    let [short, long] = ["300", "3000"].map(|frames| {
        peak_megabytes(&run(&format!("--set flow.0.rate_bps=1e7 --frames {frames}"), None))
    });
    println!(
        "largest station: {short:.1} MB at 300 frames, {long:.1} MB at 3000, ratio {:.2}",
        long / short
    );
}
