//! All the schemes on the same links, each with the relays that it needs.

use hoplab_report::{Estimate, Metric, Plot, Run, Series};

use crate::{Case, measure, write_figure, write_table};

/// What stands between the MR-BS and the mobile.
#[derive(Clone, Copy, PartialEq)]
enum Relays {
    Chain,
    Transparent,
    /// Two transparent ones at each depth.
    Groups,
    /// A chain whose last relay is doubled.
    ActiveSet,
}

#[derive(Clone, Copy)]
struct Scheme {
    label: &'static str,
    relays: Relays,
    most_hops: u32,
}

const fn scheme(label: &'static str, relays: Relays, most_hops: u32) -> Scheme {
    Scheme { label, relays, most_hops }
}

/// The last two are only for the uplink.
const SCHEMES: [Scheme; 9] = [
    scheme("end-to-end", Relays::Chain, 7),
    scheme("hop-code", Relays::Chain, 5),
    scheme("compact-report", Relays::Chain, 7),
    scheme("hop-by-hop", Relays::Transparent, 7),
    scheme("rs-assisted", Relays::Transparent, 2),
    scheme("multicast", Relays::Groups, 7),
    scheme("hop-by-hop, distributed", Relays::Chain, 7),
    scheme("dedicated-channel", Relays::Chain, 7),
    scheme("soft-handover", Relays::ActiveSet, 7),
];
const DIRECTIONS: [(&str, usize); 2] = [("uplink", 9), ("downlink", 7)];
const PACED: &str = "rate_bps = 16000";

fn flowgraph(scheme: Scheme, hops: u32, direction: &str, links: &str, flow: &str) -> String {
    let (name, is_transparent) = (
        scheme.label.split(',').next().unwrap_or(""),
        matches!(scheme.relays, Relays::Transparent | Relays::Groups),
    );
    let [from, to] = if direction == "uplink" { ["ms", "bs"] } else { ["bs", "ms"] };
    let mut text = format!(
        "[harq]\nscheme = '{name}'\n[[flow]]\nfrom = '{from}'\nto = '{to}'\nmcs = '16qam-1/2'\nburst_bytes = 60\n{flow}\n[[station]]\nname = 'bs'\nrole = 'bs'\n"
    );
    let mut parents = vec!["bs".to_owned()];
    for depth in 1..=hops {
        let is_doubled = scheme.relays == Relays::Groups
            || scheme.relays == Relays::ActiveSet && depth + 1 == hops;
        let (names, role) = match depth == hops {
            true => (vec!["ms".into()], "'ms'".into()),
            false => (
                (0..=u8::from(is_doubled)).map(|member| format!("r{depth}{member}")).collect(),
                format!("'rs'\ntransparent = {is_transparent}"),
            ),
        };
        for name in &names {
            text += &format!("[[station]]\nname = '{name}'\nrole = {role}\nparent = {parents:?}\n");
            parents.iter().for_each(|parent| {
                text += &format!("[[link]]\nbetween = ['{parent}', '{name}']\n{links}\n")
            });
            if is_transparent && depth > 1 {
                let control: Vec<_> = links
                    .lines()
                    .filter(|key| key.starts_with("map") || key.starts_with("feedback"))
                    .collect();
                text += &format!(
                    "[[link]]\nbetween = ['bs', '{name}']\nsnr_db = 5\n{}\n",
                    control.join("\n")
                );
            }
        }
        parents = names;
    }
    text
}

/// For each scheme, its runs at each point that it can serve.
type Curves = Vec<(Scheme, Vec<(f64, Vec<Run>)>)>;

/// `point` gives the hops and the links' keys at an x.
fn curves(
    (direction, schemes): (&str, usize),
    xs: &[f64],
    point: &dyn Fn(f64) -> (u32, String),
    flow: &str,
    (frames, seeds): (u32, u64),
) -> Curves {
    let own = |scheme: Scheme| xs.iter().copied().filter(move |&x| point(x).0 <= scheme.most_hops);
    let case = |scheme, x| Case {
        flowgraph: flowgraph(scheme, point(x).0, direction, &point(x).1, flow),
        frames,
        seeds,
    };
    let cases: Vec<_> = SCHEMES[..schemes]
        .iter()
        .flat_map(|&scheme| own(scheme).map(move |x| case(scheme, x)))
        .collect();
    let mut runs = measure(&cases).into_iter();
    SCHEMES[..schemes]
        .iter()
        .map(|&scheme| (scheme, own(scheme).zip(runs.by_ref()).collect()))
        .collect()
}

fn plot(curves: &Curves, metric: Metric, title: &str, x_label: &str) -> Plot {
    let series = curves.iter().map(|(scheme, points)| Series {
        name: scheme.label.into(),
        points: points.iter().filter_map(|(x, runs)| Some((*x, metric.estimate(runs)?))).collect(),
        ..Series::default()
    });
    Plot {
        series: series.collect(),
        is_logarithmic: metric != Metric::Goodput,
        ..Plot::new(title, x_label, metric.label())
    }
}

fn cell(points: &[(f64, Vec<Run>)], x: f64, metric: Metric) -> String {
    let found = points.iter().find(|it| it.0 == x).and_then(|it| metric.estimate(&it.1));
    found.map_or(String::new(), |Estimate { value, .. }| {
        format!("{value:.*}", if metric == Metric::Loss { 2 } else { 0 })
    })
}

/// Draws the four figures of each direction, and tabulates one point.
fn side_by_side(
    name: &str,
    x_label: &str,
    (xs, shown): (&[f64], f64),
    point: &dyn Fn(f64) -> (u32, String),
) {
    let mut rows: Vec<_> = SCHEMES.iter().map(|it| vec![it.label.to_owned()]).collect();
    for direction in DIRECTIONS {
        let [full, paced] = ["", PACED].map(|flow| curves(direction, xs, point, flow, (2500, 3)));
        for metric in Metric::OF_PACKETS {
            let (curves, figure) =
                (if metric == Metric::Latency { &paced } else { &full }, metric.name());
            write_figure(
                &format!("{name}-{}-{figure}", direction.0),
                &plot(curves, metric, &format!("The {}'s {figure}", direction.0), x_label),
            );
            for (index, row) in rows.iter_mut().enumerate() {
                row.push(curves.get(index).map_or(String::new(), |it| cell(&it.1, shown, metric)));
            }
        }
    }
    let header = [
        "scheme",
        "up: kbit/s",
        "ms",
        "lost, %",
        "MAP bytes",
        "down: kbit/s",
        "ms",
        "lost, %",
        "MAP bytes",
    ];
    write_table(name, &header, rows.into_iter());
}

pub(crate) fn against_snr() {
    let point = |snr_db| (2, format!("snr_db = {snr_db}\nprofile = 'ped-b'\nspeed_kmh = 3"));
    side_by_side("snr", "SNR of each hop, dB", (&[5.0, 7.0, 9.0, 11.0, 14.0, 17.0], 9.0), &point);
}

pub(crate) fn against_hops() {
    let point = |hops| (hops as u32, "snr_db = 25\nburst_error_rate = 0.2".into());
    side_by_side("hops", "hops", (&[2.0, 3.0, 4.0, 5.0, 7.0], 4.0), &point);
}

pub(crate) fn against_feedback() {
    const RATES: [f64; 4] = [0.0, 2.0, 5.0, 10.0];
    let mut rows: Vec<_> = SCHEMES.iter().map(|it| vec![it.label.to_owned()]).collect();
    for direction in DIRECTIONS {
        for (key, name, x_label) in
            [("feedback", "words", "feedback words misread, %"), ("map", "maps", "MAPs lost, %")]
        {
            let point = |percent: f64| {
                (
                    2,
                    format!(
                        "snr_db = 25\nburst_error_rate = 0.2\n{key}_error_rate = {}",
                        percent / 100.0
                    ),
                )
            };
            let curves = curves(direction, &RATES, &point, "", (2500, 3));
            write_figure(
                &format!("{name}-{}", direction.0),
                &plot(&curves, Metric::Loss, &format!("The {}'s loss", direction.0), x_label),
            );
            let shown = if key == "feedback" { &[0.0, 5.0][..] } else { &[5.0] };
            for (index, row) in rows.iter_mut().enumerate() {
                row.extend(shown.iter().map(|&x| {
                    curves.get(index).map_or(String::new(), |it| cell(&it.1, x, Metric::Loss))
                }));
            }
        }
    }
    let header = [
        "scheme",
        "up: perfect",
        "5 % of words",
        "5 % of MAPs",
        "down: perfect",
        "5 % of words",
        "5 % of MAPs",
    ];
    write_table("feedback", &header, rows.into_iter());
}
