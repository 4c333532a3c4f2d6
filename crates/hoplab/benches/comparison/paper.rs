//! The simulation of IEEE C802.16j-06/197r1, on more hops too.

use hoplab_report::{Estimate, FlowSummary, Metric, Plot, Run, Series, Style};
use hoplab_testdata::{Retry, closed_form};

use crate::{Case, measure, write_figure, write_table};

const HOPS: [u32; 5] = [1, 2, 3, 4, 5];
const QUEUES: [u32; 6] = [1, 2, 3, 4, 5, 6];
/// The paper gives this loss for end-to-end HARQ, and this gain for its own scheme on two hops.
const PAPERS_LOSS: f64 = 0.53;
const PAPERS_GAIN: f64 = 10.0;
const RESUME: Retry = Retry::Resume { per_hop: false };

/// The flowgraph `paper`, with more relays in a row or with none.
fn case(hops: u32, keys: &str) -> Case {
    let mut text = format!(
        "[harq]\nchannels = 6\nretransmission_delay = 3\n{keys}\n[[station]]\nname = 's0'\nrole = 'bs'\n"
    );
    let client = |name: &str, role, depth: u32| {
        format!(
            "[[station]]\nname = '{name}'\nrole = '{role}'\nparent = 's{depth}'\n[[link]]\nbetween = ['s{depth}', '{name}']\nburst_error_rate = 0.1\n"
        )
    };
    (1..hops).for_each(|depth| text += &client(&format!("s{depth}"), "rs", depth - 1));
    for mobile in (1..=20).map(|number| format!("m{number}")) {
        text += &client(&mobile, "ms", hops - 1);
        text += &format!(
            "[[flow]]\nfrom = 's0'\nto = '{mobile}'\nburst_bytes = 48\nmcs = '16qam-1/2'\n"
        );
    }
    Case { flowgraph: text, frames: 60_000, seeds: 1 }
}

fn hop_code(queue: u32, budget: &str) -> String {
    format!("scheme = 'hop-code'\nqueue_packets = {queue}\nbudget = '{budget}'")
}

fn total(runs: &[Run], of: fn(&FlowSummary) -> Option<u64>) -> f64 {
    runs.iter().flat_map(|run| &run.flows).filter_map(of).sum::<u64>() as f64
}

fn loss(runs: &[Run]) -> Estimate {
    Metric::Loss.estimate(runs).expect("packets were sent")
}

fn theory(retry: Retry, hops: u32) -> [f64; 3] {
    closed_form(retry, hops, 0.1, 4)
}

fn series(name: &str, style: Style, xs: &[u32], y: impl Fn(usize) -> Estimate) -> Series {
    Series {
        name: name.into(),
        style,
        points: xs.iter().enumerate().map(|(index, &x)| (x.into(), y(index))).collect(),
    }
}

pub(crate) fn all() {
    let keys = [
        "scheme = 'end-to-end'".into(),
        hop_code(4, "path"),
        hop_code(6, "path"),
        hop_code(6, "hop"),
    ];
    let mut cases: Vec<_> =
        keys.iter().flat_map(|keys| HOPS.map(|hops| case(hops, keys))).collect();
    cases.extend([1, 2, 3, 5].map(|queue| case(2, &hop_code(queue, "path"))));
    let runs = measure(&cases);
    let [plain, four, six, per_hop, queues] = runs.chunks(HOPS.len()).collect::<Vec<_>>()[..]
    else {
        unreachable!("there are five sets")
    };
    against_hops([plain, four, six, per_hop]);
    against_queue(&plain[1], [&queues[0], &queues[1], &queues[2], &four[1], &queues[3], &six[1]]);
    gain(plain, [four, six]);
}

fn against_hops(runs: [&[Vec<Run>]; 4]) {
    let names = [
        "end-to-end",
        "hop-code, queue of 4",
        "hop-code, queue of 6",
        "the same, budget for each hop",
    ];
    let forms =
        [Some(Retry::FromSource), None, Some(RESUME), Some(Retry::Resume { per_hop: true })];
    let expected = |retry, index: usize| 100.0 * theory(retry, HOPS[index])[0];
    let mut plot =
        Plot { is_logarithmic: true, ..Plot::new("Loss against hops", "hops", "packets lost, %") };
    for ((name, runs), form) in names.into_iter().zip(runs).zip(forms) {
        plot.series.push(series(name, Style::Marks, &HOPS, |index| loss(&runs[index])));
        let legend = if form == forms[0] { "closed forms" } else { "" };
        plot.series.extend(form.map(|retry| {
            series(legend, Style::Theory, &HOPS, |index| Estimate::exact(expected(retry, index)))
        }));
    }
    plot.series.push(series("the paper's end-to-end", Style::Marks, &[2], |_| {
        Estimate::exact(PAPERS_LOSS)
    }));
    write_figure("paper-hops", &plot);
    let row = |index: usize| {
        let cells = runs.iter().zip(forms).map(|(runs, form)| {
            let expected =
                form.map_or(String::new(), |retry| format!(" ({:.3})", expected(retry, index)));
            format!("{:.3}{expected}", loss(&runs[index]).value)
        });
        let packets = runs
            .iter()
            .map(|runs| total(&runs[index], |it| it.offered))
            .fold(f64::INFINITY, f64::min);
        [HOPS[index].to_string(), format!("{:.0},000", (packets / 1e3).floor())]
            .into_iter()
            .chain(cells)
            .collect()
    };
    write_table(
        "paper-hops",
        &[&["hops", "packets, at least"], &names[..]].concat(),
        (0..HOPS.len()).map(row),
    );
}

fn against_queue(plain: &[Run], runs: [&Vec<Run>; 6]) {
    let level = |name, style, value| series(name, style, &[1, 6], |_| value);
    let series = vec![
        series("hop-code", Style::Measured, &QUEUES, |index| loss(runs[index])),
        level(
            "closed form, with no overflow",
            Style::Theory,
            Estimate::exact(100.0 * theory(RESUME, 2)[0]),
        ),
        level("end-to-end", Style::Line, loss(plain)),
        level("the paper's end-to-end", Style::Line, Estimate::exact(PAPERS_LOSS)),
    ];
    write_figure(
        "paper-queue",
        &Plot {
            series,
            ..Plot::new(
                "Loss against queue length, on two hops",
                "queue_packets",
                "packets lost, %",
            )
        },
    );
    let row = |name: String, runs: &[Run]| {
        vec![
            name,
            format!("{:.3}", loss(runs).value),
            format!("{:.2}", total(runs, |it| it.delivered) / runs[0].frames as f64),
        ]
    };
    let rows = QUEUES.iter().zip(runs).map(|(queue, runs)| row(queue.to_string(), runs));
    write_table(
        "paper-queue",
        &["`queue_packets`", "loss, %", "packets a frame"],
        rows.chain([row("`end-to-end`".into(), plain)]),
    );
}

fn gain(plain: &[Vec<Run>], [four, six]: [&[Vec<Run>]; 2]) {
    let counts: [fn(&FlowSummary) -> Option<u64>; 2] =
        [|it| it.bursts_used, |it| it.bursts_allocated];
    let cost = |runs: &[Run], count| total(runs, count) / total(runs, |it| it.delivered);
    let measured = |runs: &[Vec<Run>], way: usize, index: usize| {
        100.0 * (cost(&plain[index], counts[1]) / cost(&runs[index], counts[way]) - 1.0)
    };
    let expected = |way: usize, index: usize| {
        let [plain, resumed] = [Retry::FromSource, RESUME].map(|retry| theory(retry, HOPS[index]));
        100.0 * (plain[1] / (1.0 - plain[0]) / (resumed[2 - way] / (1.0 - resumed[0])) - 1.0)
    };
    let mut plot = Plot::new("Gain in spectral efficiency", "hops", "hop-code over end-to-end, %");
    for (way, name) in ["empty slots free", "empty slots charged"].into_iter().enumerate() {
        plot.series.push(series(name, Style::Marks, &HOPS, |index| {
            Estimate::exact(measured(six, way, index).max(0.0))
        }));
        plot.series.push(series(["closed forms", ""][way], Style::Theory, &HOPS, |index| {
            Estimate::exact(expected(way, index).max(0.0))
        }));
    }
    plot.series
        .push(series("the paper: over 10 %", Style::Marks, &[2], |_| Estimate::exact(PAPERS_GAIN)));
    write_figure("paper-gain", &plot);
    let row = |index: usize| {
        let cells = (0..2).flat_map(|way| {
            [measured(four, way, index), measured(six, way, index), expected(way, index)]
        });
        [HOPS[index].to_string()]
            .into_iter()
            .chain(cells.map(|gain| format!("{gain:.1}")))
            .collect()
    };
    let header = [
        "hops",
        "free, queue of 4",
        "of 6",
        "closed form",
        "charged, queue of 4",
        "of 6",
        "closed form",
    ];
    write_table("paper-gain", &header, (1..HOPS.len()).map(row));
}
