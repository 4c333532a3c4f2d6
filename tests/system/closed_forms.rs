//! Loss and cost over IQ, against their closed forms.

use hoplab_testdata::{Retry, closed_form};

use crate::support::{Lab, assert_sound, count, flowgraph, list};

/// High, so that a few hundred packets tell the schemes apart.
const ERROR_RATE: f64 = 0.35;
const TRANSMISSIONS: u32 = 3;

fn check(scheme: &str, retry: Retry) {
    for (name, hops) in [("demo", 2), ("three-hops", 3)] {
        let (lab, mut text) = (Lab::new(), flowgraph(name));
        text.truncate(text.find("[[flow]]").unwrap());
        for (from, to) in [("bs", "ms"), ("ms", "bs")] {
            text += &format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 24\n");
        }
        lab.write("case.toml", text);
        let sets = [
            format!("harq.scheme={scheme}"),
            format!("harq.max_transmissions={TRANSMISSIONS}"),
            format!("link.*.burst_error_rate={ERROR_RATE}"),
            "harq.budget=path --set link.*.snr_db=20".into(),
        ];
        let summary =
            lab.json(&format!("hoplab run case.toml --frames 1200 --set {}", sets.join(" --set ")));
        assert_sound(&summary);
        let [loss, costs @ ..] = closed_form(retry, hops, ERROR_RATE, TRANSMISSIONS);
        for flow in list(&summary["flows"]) {
            let [lost, offered, open] =
                ["lost", "offered", "in_flight"].map(|it| count(&flow[it]) as f64);
            let closed = (count(&flow["acknowledged"]) + count(&flow["given_up"])) as f64;
            assert!(closed > 400.0 && lost <= count(&flow["given_up"]) as f64 + open, "{flow}");
            let deviation = (loss * (1.0 - loss) / closed).sqrt();
            assert!(
                (count(&flow["given_up"]) as f64 / closed - loss).abs() < 3.0 * deviation,
                "{flow}: not {loss}"
            );
            for (bursts, cost) in ["bursts_allocated", "bursts_used"].into_iter().zip(costs) {
                let measured = count(&flow[bursts]) as f64 / ((closed + offered) / 2.0);
                assert!((measured / cost - 1.0).abs() < 0.05, "{flow}: {measured}, not {cost}");
            }
        }
    }
}

#[test]
fn end_to_end() {
    check("end-to-end", Retry::FromSource);
}

#[test]
fn hop_code() {
    check("hop-code", Retry::Resume { per_hop: false });
}

#[test]
fn compact_report() {
    check("compact-report", Retry::Resume { per_hop: false });
}
