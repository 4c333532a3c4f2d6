//! What transparent relays gain: `cargo bench --bench relays [-- direct | group]`.
//!
//! It prints the tables of `docs/transparent.md`.

mod support;

use support::{number, run};

const MCSS: [&str; 7] =
    ["qpsk-1/2", "qpsk-3/4", "16qam-1/2", "16qam-3/4", "64qam-2/3", "64qam-5/6", "auto"];
const DIRECT_SNRS_DB: [f64; 10] = [-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0, 6.0, 8.0, 12.0];
const FADING_SNRS_DB: [f64; 6] = [6.0, 9.0, 12.0, 15.0, 18.0, 21.0];

/// A downlink to `ms`, through a group of so many transparent relays.
fn flowgraph(relays: usize, [upper, lower, direct]: [f64; 3], relayed_links: &str) -> String {
    let group: Vec<_> = (1..=relays).map(|member| format!("rs{member}")).collect();
    let parent = if relays == 0 { "'bs'".into() } else { format!("{group:?}") };
    let mut text = format!(
        "[[flow]]\nfrom = 'bs'\nto = 'ms'\n\
         [[station]]\nname = 'bs'\nrole = 'bs'\n\
         [[station]]\nname = 'ms'\nrole = 'ms'\nparent = {parent}\nclock_ppm = -3\n\
         [[link]]\nbetween = ['bs', 'ms']\nsnr_db = {direct}\n"
    );
    for (ppm, name) in (2..).zip(group) {
        text += &format!(
            "[[station]]\nname = '{name}'\nrole = 'rs'\nparent = 'bs'\ntransparent = true\nclock_ppm = {ppm}\n\
             [[link]]\nbetween = ['bs', '{name}']\nsnr_db = {upper}\n{relayed_links}\
             [[link]]\nbetween = ['{name}', 'ms']\nsnr_db = {lower}\n{relayed_links}"
        );
    }
    text
}

/// The goodput in kbit/s, and the loss in per cent.
fn measure(text: &str, options: &str) -> [f64; 2] {
    let flow = &run(&format!("flowgraph.toml {options}"), Some(text))["flows"][0];
    [
        number(&flow["goodput_bps"]) / 1e3,
        100.0 * number(&flow["lost"]) / number(&flow["offered"]).max(1.0),
    ]
}

fn header(first: &str, snrs_db: &[f64]) {
    let heads: String = snrs_db.iter().map(|snr_db| format!(" {snr_db} dB |")).collect();
    println!("\n| {first} |{heads}\n|{}", " --- |".repeat(1 + snrs_db.len()));
}

/// The model picks each scheme's best MCS and MAP repetition at each point, which are then measured over IQ.
fn against_the_direct_link() {
    header("direct link", &DIRECT_SNRS_DB);
    let schemes = [(0, "end-to-end"), (1, "hop-by-hop"), (1, "rs-assisted")];
    let columns = DIRECT_SNRS_DB.map(|direct| {
        schemes.map(|(relays, scheme)| {
            let text = flowgraph(relays, [25.0, 10.5, direct], "");
            let goodput = |(mcs, repetition): (&str, u8), fidelity: &str| {
                let keys = format!("--set harq.scheme={scheme} --set flow.0.mcs={mcs} --set phy.map_repetition={repetition}");
                measure(&text, &format!("{keys} --fidelity {fidelity} --frames 1000"))[0]
            };
            let mcss = MCSS.into_iter().filter(|&mcs| (scheme, mcs) != ("rs-assisted", "auto"));
            let choices = mcss.flat_map(|mcs| [1, 2, 4].map(|repetition| (mcs, repetition)));
            let tried = choices.map(|choice| (goodput(choice, "burst"), choice));
            goodput(tried.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are some").1, "iq")
        })
    });
    for (row, name) in ["no relay", "`hop-by-hop`", "`rs-assisted`"].into_iter().enumerate() {
        let cell = |column: &[f64; 3]| {
            let bold = if column.iter().all(|&other| other <= column[row]) { "**" } else { "" };
            format!(" {bold}{:.0}{bold} |", column[row])
        };
        println!("| {name} |{}", columns.iter().map(cell).collect::<String>());
    }
}

fn a_second_relay_in_fading() {
    header("relay links", &FADING_SNRS_DB);
    for (fidelity, frames) in [("burst", 40_000), ("iq", 2000)] {
        for relays in [1, 2] {
            let cell = |&snr_db: &f64| {
                let text =
                    flowgraph(relays, [snr_db, snr_db, 10.0], "profile = 'ped-a'\nspeed_kmh = 3\n");
                let keys = "--set harq.scheme=multicast --set flow.0.mcs=16qam-1/2 --set flow.0.burst_bytes=360";
                let [goodput, loss] =
                    measure(&text, &format!("{keys} --fidelity {fidelity} --frames {frames}"));
                format!(" {goodput:.0} ({loss:.1} %) |")
            };
            println!(
                "| {relays}, `{fidelity}` |{}",
                FADING_SNRS_DB.iter().map(cell).collect::<String>()
            );
        }
    }
}

fn main() {
    let wanted = std::env::args().skip(1).find(|it| !it.starts_with("--")).unwrap_or_default();
    let tables: [(&str, fn()); 2] =
        [("direct", against_the_direct_link), ("group", a_second_relay_in_fading)];
    tables.into_iter().filter(|(name, _)| name.contains(&wanted)).for_each(|(_, print)| print());
}
