//! Goodput at burst fidelity against goodput over IQ: `cargo bench --bench agreement [-- TEXT]`.
//!
//! `docs/background/burst-model.md` sums it up. TEXT picks rows, as "ped-b" or "2, hop-code" do.

mod support;

use support::{number, run};

/// A profile, an MCS, the difference allowed in per cent, and SNRs from where several transmissions
/// are needed to where one is.
type Sweep = (&'static str, &'static str, f64, &'static [f64]);

const SWEEPS: [Sweep; 3] = [
    ("awgn", "qpsk-1/2", 5.0, &[-2.0, -1.0, 0.0, 0.5, 1.0, 1.5, 2.0]),
    ("awgn", "16qam-3/4", 5.0, &[5.0, 7.0, 9.0, 10.0, 11.0, 12.0]),
    ("ped-b", "16qam-1/2", 10.0, &[4.0, 7.0, 10.0, 13.0, 16.0]),
];
/// Hops, scheme and combining.
const SET_UPS: [(usize, &str, &str); 5] = [
    (1, "end-to-end", "chase"),
    (1, "end-to-end", "cc-ir"),
    (2, "end-to-end", "chase"),
    (2, "hop-code", "chase"),
    (2, "hop-code", "ctc-ir"),
];
const FRAMES: u32 = 1000;
/// Seeds are added until so many packets have arrived over IQ in each direction that has any. Two
/// counts of n rare packets differ by a share of √(2/n), which is then 1.4 %.
const PACKETS: f64 = 9800.0;
const MAX_SEEDS: u32 = 700;
/// Fewer packets than this cannot show a difference of 10 %.
const TOO_FEW: f64 = 400.0;

/// A chain with a full flow each way, whose MAPs outlast its bursts.
fn chain(hops: usize, profile: &str, mcs: &str, snr_db: f64) -> String {
    let mut text = "[phy]\nmap_repetition = 4\nrelay_map_repetition = 4\n[[station]]\nname = 's0'\nrole = 'bs'\n".to_owned();
    for hop in 1..=hops {
        let (above, role, ppm) = (hop - 1, if hop == hops { "ms" } else { "rs" }, 2 * hop);
        text += &format!(
            "[[station]]\nname = 's{hop}'\nrole = '{role}'\nparent = 's{above}'\nclock_ppm = {ppm}\n\
             [[link]]\nbetween = ['s{above}', 's{hop}']\nsnr_db = {snr_db}\n\
             profile = '{profile}'\nspeed_kmh = 3\n"
        );
    }
    for (from, to) in [(0, hops), (hops, 0)] {
        text += &format!(
            "[[flow]]\nfrom = 's{from}'\nto = 's{to}'\nmcs = '{mcs}'\nburst_bytes = 108\n"
        );
    }
    text
}

/// One direction at one SNR.
#[derive(Clone, Copy, Default)]
struct Point {
    /// In kbit/s, over IQ and in the model, summed over the seeds.
    goodputs: [f64; 2],
    /// Over IQ.
    packets: f64,
    seeds: f64,
}

fn measure(flowgraph: &str, options: &str) -> [Point; 2] {
    let mut points = [Point::default(); 2];
    for seed in 1..=MAX_SEEDS {
        let summaries = ["iq", "burst"].map(|fidelity| {
            let how = format!("--fidelity {fidelity} --frames {FRAMES} --seed {seed}");
            run(&format!("flowgraph.toml {how} {options}"), Some(flowgraph))
        });
        for (flow, point) in points.iter_mut().enumerate() {
            for (sum, summary) in point.goodputs.iter_mut().zip(&summaries) {
                *sum += number(&summary["flows"][flow]["goodput_bps"]) / 1e3;
            }
            point.packets += number(&summaries[0]["flows"][flow]["delivered"]);
            point.seeds += 1.0;
        }
        if points.iter().all(|it| it.packets >= PACKETS || it.goodputs == [0.0; 2]) {
            break;
        }
    }
    points
}

/// Prints a table, with IQ's goodput and the model's difference at each point.
fn sweep((profile, mcs, bound, snrs_db): Sweep, wanted: &str) {
    let heads: String = snrs_db.iter().map(|snr_db| format!(" {snr_db} dB |")).collect();
    println!("\n| `{profile}`, `{mcs}` | |{heads}\n|{}", " --- |".repeat(2 + snrs_db.len()));
    let mut differences = Vec::new();
    for (hops, scheme, combining) in SET_UPS {
        let name = format!("{hops}, {scheme}, {combining}");
        if !format!("{profile}, {mcs}, {name}").contains(wanted) {
            continue;
        }
        let options = format!("--set harq.scheme={scheme} --set harq.combining={combining}");
        let point = |&snr_db| measure(&chain(hops, profile, mcs, snr_db), &options);
        let points: Vec<_> = snrs_db.iter().map(point).collect();
        for (flow, label) in [format!("{name} | down"), "| up".into()].into_iter().enumerate() {
            let cell = |Point { goodputs, packets, seeds }| {
                let [iq, burst] = goodputs.map(|sum| sum / seeds);
                if iq + burst == 0.0 {
                    return " 0 |".into();
                } else if packets < TOO_FEW {
                    return format!(" ({iq:.1}, {burst:.1}) |");
                }
                let difference = 100.0 * (burst / iq - 1.0);
                differences.push(difference.abs());
                let bold = if difference.abs() > bound { "**" } else { "" };
                let decimals = usize::from(iq < 10.0);
                format!(" {iq:.decimals$} {bold}{difference:+.1}{bold} |")
            };
            println!(
                "| {label} |{}",
                points.iter().map(|it| it[flow]).map(cell).collect::<String>()
            );
        }
    }
    let within = differences.iter().filter(|&&it| it <= bound).count();
    println!("\n{within} of {} are within {bound} %.", differences.len());
}

fn main() {
    let wanted = std::env::args().skip(1).find(|it| !it.starts_with("--")).unwrap_or_default();
    SWEEPS.into_iter().for_each(|it| sweep(it, &wanted));
}
