//! Makes the tables and figures of `docs/comparison.md` anew: `tools/compare`.

mod paper;
mod schemes;
#[path = "../support/mod.rs"]
#[expect(dead_code, reason = "the summaries are read whole here")]
mod support;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use hoplab_report::{Plot, Run};

/// A flowgraph, and how long and how often to run it.
struct Case {
    flowgraph: String,
    frames: u32,
    seeds: u64,
}

/// Each case's runs at burst fidelity, on all cores.
fn measure(cases: &[Case]) -> Vec<Vec<Run>> {
    let jobs = cases
        .iter()
        .enumerate()
        .flat_map(|(index, case)| (1..=case.seeds).map(move |seed| (index, seed, case)));
    let (jobs, done) = (Mutex::new(jobs), Mutex::new(Vec::new()));
    let next = || jobs.lock().expect("no run has panicked").next();
    let work = || {
        while let Some((index, seed, Case { flowgraph, frames, .. })) = next() {
            let summary = support::run(
                &format!("flowgraph.toml --fidelity burst --frames {frames} --seed {seed}"),
                Some(flowgraph),
            );
            let run: Run = serde_json::from_value(summary).expect("a summary holds a run");
            done.lock().expect("no run has panicked").push((index, seed, run));
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().map_or(1, usize::from))
            .for_each(|_| _ = scope.spawn(work))
    });
    let mut done = done.into_inner().expect("no run has panicked");
    done.sort_by_key(|it| (it.0, it.1));
    done.chunk_by(|a, b| a.0 == b.0)
        .map(|runs| runs.iter().map(|it| it.2.clone()).collect())
        .collect()
}

fn docs(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(name)
}

fn write_figure(name: &str, plot: &Plot) {
    fs::write(docs(&format!("figures/{name}.svg")), plot.svg())
        .expect("docs/figures can be written");
}

/// Replaces the table that follows `<!-- NAME -->` on the page.
fn write_table(name: &str, header: &[&str], rows: impl Iterator<Item = Vec<String>>) {
    let (path, mark) = (docs("comparison.md"), format!("<!-- {name} -->\n"));
    let page = fs::read_to_string(&path).expect("the page is there");
    let (before, after) = page.split_once(&mark).expect("the page has a place for each table");
    let rest: String =
        after.split_inclusive('\n').skip_while(|line| line.starts_with('|')).collect();
    let lines = [header.join(" | "), vec!["---"; header.len()].join(" | ")]
        .into_iter()
        .chain(rows.map(|row| row.join(" | ")));
    let table: String = lines.map(|line| format!("| {line} |\n")).collect();
    fs::write(&path, format!("{before}{mark}{table}{rest}")).expect("the page can be written");
}

fn main() {
    let wanted = std::env::args().skip(1).find(|it| !it.starts_with("--")).unwrap_or_default();
    let parts: [(&str, fn()); 4] = [
        ("paper", paper::all),
        ("snr", schemes::against_snr),
        ("hops", schemes::against_hops),
        ("feedback", schemes::against_feedback),
    ];
    for (name, part) in parts.into_iter().filter(|(name, _)| name.contains(&wanted)) {
        let start = Instant::now();
        part();
        eprintln!("{name}: {:.0} s", start.elapsed().as_secs_f64());
    }
}
