//! Whole networks against real time, and their memory: `cargo bench --bench speed [-- PART]`.

mod support;

use serde_json::Value;
use support::{number, run};

const REPEATS: usize = 3;
const FULL: &str = "mcs = '16qam-1/2'";
const LIGHT: &str = "mcs = '16qam-1/2'\nburst_bytes = 60\nrate_bps = 8000";

/// A chain that ends in so many mobiles. Each has a flow with these keys in these directions.
fn network(hops: usize, mobiles: usize, directions: usize, flow: &str) -> String {
    let mut text =
        "[harq]\nscheme = 'compact-report'\n[[station]]\nname = 's0'\nrole = 'bs'\n".to_owned();
    for index in 1..hops + mobiles {
        let (role, parent) = if index < hops { ("rs", index - 1) } else { ("ms", hops - 1) };
        let ppm = [-4.5, 3.0][index % 2];
        text += &format!(
            "[[station]]\nname = 's{index}'\nrole = '{role}'\nparent = 's{parent}'\nclock_ppm = {ppm}\n\
             [[link]]\nbetween = ['s{parent}', 's{index}']\nsnr_db = 25\n"
        );
        for [from, to] in
            [[0, index], [index, 0]].into_iter().take(directions).filter(|_| index >= hops)
        {
            text += &format!("[[flow]]\nfrom = 's{from}'\nto = 's{to}'\n{flow}\n");
        }
    }
    text
}

/// The run with the median of a figure.
fn median(arguments: &str, flowgraph: Option<&str>, figure: &str) -> Value {
    let mut runs: Vec<_> = (0..REPEATS).map(|_| run(arguments, flowgraph)).collect();
    runs.sort_by(|a, b| number(&a[figure]).total_cmp(&number(&b[figure])));
    runs.swap_remove(REPEATS / 2)
}

fn each(summary: &Value, list: &str, field: &str) -> Vec<f64> {
    summary[list].as_array().expect("a list").iter().map(|it| number(&it[field])).collect()
}

fn cores(summary: &Value) -> f64 {
    number(&summary["cpu_seconds"]) / number(&summary["air_seconds"])
}

fn megabytes(summary: &Value) -> f64 {
    each(summary, "stations", "peak_memory_bytes").into_iter().fold(0.0, f64::max) / 1e6
}

fn three_stations() {
    let (full, idle) =
        (network(2, 1, 2, FULL), network(2, 1, 1, "rate_bps = 100\nburst_bytes = 60"));
    for (name, text, options) in [
        ("full", &full, ""),
        ("full, ped-b", &full, "--set link.*.profile=ped-b"),
        ("full, lead of 4000", &full, "--set phy.lead_us=4000"),
        ("full, ped-b, lead of 4000", &full, "--set link.*.profile=ped-b --set phy.lead_us=4000"),
        ("idle", &idle, ""),
    ] {
        let summary =
            median(&format!("flowgraph.toml --frames 2000 {options}"), Some(text), "wall_seconds");
        println!(
            "{name}: {:.2} times real time, {:.2} cores, {:.2} Mbit/s, {:.1} MB",
            number(&summary["air_seconds"]) / number(&summary["wall_seconds"]),
            cores(&summary),
            each(&summary, "flows", "goodput_bps").iter().sum::<f64>() / 1e6,
            megabytes(&summary)
        );
    }
    let summary = run("flowgraph.toml --frames 1000 --realtime", Some(&idle));
    println!("idle, in real time: {:.2} cores", cores(&summary));
    let [short, long] = [600, 6000]
        .map(|frames| megabytes(&run(&format!("flowgraph.toml --frames {frames}"), Some(&full))));
    println!("ten times the frames take {:.2} times the memory", long / short);
}

fn growth() {
    let hops = [1, 2, 4, 7].map(|hops| (hops, 1, "--frames 1000"));
    let mobiles = [2, 5, 10, 20].map(|mobiles| (2, mobiles, "--frames 1000"));
    let burst = [20, 50, 100, 200].map(|mobiles| (2, mobiles, "--frames 10000 --fidelity burst"));
    for (hops, mobiles, options) in [hops, mobiles, burst].concat() {
        let flow = if mobiles == 1 { FULL } else { LIGHT };
        let summary =
            run(&format!("flowgraph.toml {options}"), Some(&network(hops, mobiles, 1, flow)));
        let (cores, stations) = (cores(&summary), (hops + mobiles) as f64);
        let served =
            each(&summary, "flows", "delivered").into_iter().filter(|&it| it > 0.0).count();
        println!(
            "{hops} hops, {mobiles} mobiles ({served} served), {options}: {cores:.3} cores, {:.4} a station",
            cores / stations
        );
    }
}

fn paper() {
    let [short, long] = [6000, 60_000].map(|frames| {
        median(&format!("paper --fidelity burst --frames {frames}"), None, "cpu_seconds")
    });
    println!(
        "the paper's case: {:.1} s, {:.1} MB, which is {:.2} times that of a tenth",
        number(&long["cpu_seconds"]),
        megabytes(&long),
        megabytes(&long) / megabytes(&short)
    );
}

/// The first mobiles of `hundred-mobiles`, each of which has a link to all seven servers.
fn roaming() {
    let whole = include_str!("../../../flowgraphs/hundred-mobiles.toml");
    for (mobiles, profile) in [(25, "awgn"), (50, "awgn"), (100, "awgn"), (100, "ped-b")] {
        let is_kept = |line: &&str| {
            let name =
                line.split('"').find_map(|word| word.strip_prefix("ms")?.parse::<usize>().ok());
            name.is_none_or(|number| number <= mobiles)
        };
        let text = whole.lines().filter(is_kept).collect::<Vec<_>>().join("\n");
        let options = format!("--fidelity burst --frames 12000 --set world.profile={profile}");
        let summary = median(&format!("flowgraph.toml {options}"), Some(&text), "cpu_seconds");
        println!(
            "{mobiles} roaming mobiles, {profile}: {:.1} times real time on one core, {:.0} µs a second for each link",
            1.0 / cores(&summary),
            1e6 * cores(&summary) / (7 * mobiles) as f64
        );
    }
}

/// A million SDUs of 200 bytes, with and without their table.
fn table() {
    let text = network(
        2,
        1,
        1,
        "mcs = '16qam-1/2'\ntraffic = 'poisson'\nrate_bps = 1.6e6\nsdu_bytes = 200",
    );
    let folder = tempfile::tempdir().expect("a temporary folder");
    let kept = format!("--keep sdus --force --out {}", folder.path().display());
    let [tenth, bare, whole] =
        [(20_100, &*kept), (201_000, ""), (201_000, &*kept)].map(|(frames, options)| {
            median(
                &format!("flowgraph.toml --fidelity burst --frames {frames} {options}"),
                Some(&text),
                "cpu_seconds",
            )
        });
    let files = std::fs::read_dir(folder.path()).expect("the run's folder");
    let bytes: u64 = files.filter_map(|file| Some(file.ok()?.metadata().ok()?.len())).sum();
    let ratio = |figure: &str| number(&whole[figure]) / number(&bare[figure]);
    println!(
        "{} SDUs: {:.1} MB of disk; {:.1} MB of memory, {:.2} times that of a tenth; {:.1} s of \
         processor time, {:.2} times that of a run that writes nothing, and {:.2} times its wall time",
        whole["flows"][0]["sdus"]["arrived"],
        bytes as f64 / 1e6,
        megabytes(&whole),
        megabytes(&whole) / megabytes(&tenth),
        number(&whole["cpu_seconds"]),
        ratio("cpu_seconds"),
        ratio("wall_seconds")
    );
}

fn main() {
    let wanted = std::env::args().skip(1).find(|it| !it.starts_with("--")).unwrap_or_default();
    let parts: [(&str, fn()); 5] = [
        ("three", three_stations),
        ("growth", growth),
        ("paper", paper),
        ("roaming", roaming),
        ("table", table),
    ];
    parts.into_iter().filter(|(name, _)| name.contains(&wanted)).for_each(|(_, part)| part());
}
