//! Networks in which one flow could be kept out by another, or by its own past. They run at burst
//! fidelity. `crates/mac/tests/mac/fairness.rs` draws many more.

use serde_json::Value;

use crate::support::{Lab, assert_sound, count, list};

/// A flowgraph from lines of `NAME PARENTS [LINK KEYS]`. Names that start with `m` are mobiles, and
/// those with `t` transparent relays. The MR-BS reaches all stations behind the latter.
fn tree(stations: &[&str], flows: &[&str]) -> String {
    let mut text = "[[station]]\nname = 'bs'\nrole = 'bs'\n".to_owned();
    for line in stations {
        let [name, parents, keys @ ..] = &line.split(' ').collect::<Vec<_>>()[..] else { panic!() };
        let parents: Vec<_> = parents.split(',').collect();
        let role = if name.starts_with('m') { "ms" } else { "rs" };
        text += &format!("[[station]]\nname = '{name}'\nrole = '{role}'\nparent = {parents:?}\n");
        text += if name.starts_with('t') { "transparent = true\n" } else { "" };
        for parent in &parents {
            text += &format!("[[link]]\nbetween = ['{parent}', '{name}']\n{}\n", keys.join("\n"));
        }
        if parents[0].starts_with('t') {
            text += &format!("[[link]]\nbetween = ['bs', '{name}']\n");
        }
    }
    for line in flows {
        let [from, to, keys @ ..] = &line.split(' ').collect::<Vec<_>>()[..] else { panic!() };
        text += &format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\n{}\n", keys.join("\n"));
    }
    text
}

/// The flows of the summary.
fn run(flowgraph: &str, sets: &str, frames: u32) -> Vec<Value> {
    let (lab, sets) = (Lab::new(), sets.split(' ').map(|set| format!(" --set {set}")));
    lab.write("net.toml", flowgraph);
    let command = format!("hoplab run net.toml --fidelity burst --frames {frames}");
    let summary = lab.json(&sets.fold(command, |command, set| command + &set));
    assert_sound(&summary);
    list(&summary["flows"]).to_vec()
}

fn counts(flows: &[Value], key: &str) -> Vec<u64> {
    flows.iter().map(|flow| count(&flow[key])).collect()
}

#[test]
fn uplinks_from_two_depths_share_their_first_hop() {
    let net = tree(&["r1 bs", "r2 r1", "m1 r1", "m2 r2"], &["m1 bs", "m2 bs"]);
    for sets in ["harq.scheme=hop-code", "harq.scheme=hop-by-hop flow.*.burst_bytes=120"] {
        let flows = run(&net, sets, 2000);
        let [near, far] = counts(&flows, "delivered")[..] else { panic!() };
        assert!(near > 900 && near.abs_diff(far) < near / 10, "{sets}: {near} and {far}");
        assert_eq!(counts(&flows, "lost"), [0, 0], "{sets}");
    }
}

#[test]
fn no_flow_keeps_another_out_of_a_dedicated_channel() {
    let asynchronous = "harq.retransmission=asynchronous harq.queue_packets=4";
    for (net, sets, least) in [
        (
            tree(&["r1 bs", "r2 r1", "m1 r2", "m2 r1"], &["m1 bs", "bs m2", "m2 bs"]),
            format!("{asynchronous} harq.retry_grant=assignment phy.lead_us=3000"),
            750,
        ),
        (
            tree(&["t1 bs", "m1 t1", "m2 t1"], &["m1 bs burst_bytes=36", "m2 bs mcs='16qam-1/2'"]),
            format!("{asynchronous} harq.dedicated_period=8"),
            200,
        ),
        (
            tree(&["t1 bs", "t2 t1", "m1 t2", "m2 t1"], &["m1 bs", "m2 bs"]),
            "harq.dedicated_period=8".to_owned(),
            200,
        ),
    ] {
        let flows = run(&net, &format!("harq.scheme=dedicated-channel {sets}"), 2000);
        let (delivered, lost) = (counts(&flows, "delivered"), counts(&flows, "lost"));
        assert!(delivered.iter().all(|&packets| packets > least), "{sets}: {delivered:?}");
        assert!(lost.iter().all(|&packets| packets == 0), "{sets}: {lost:?}");
    }
}

#[test]
fn a_large_block_takes_turns_with_the_others() {
    for (large, small) in [(300, 240), (288, 60)] {
        let flows = [
            format!("m1 bs burst_bytes={large}"),
            format!("m2 bs mcs='16qam-1/2' burst_bytes={small}"),
        ];
        let delivered = |flows: &[&str]| {
            let net = tree(&["t1 bs", "m1 t1", "m2 t1"], flows);
            counts(&run(&net, "harq.scheme=dedicated-channel", 2000), "delivered")
        };
        for (flow, together) in flows.iter().zip(delivered(&[&flows[0], &flows[1]])) {
            let alone = delivered(&[flow])[0];
            assert!(5 * together > 2 * alone, "{flow}: {together} of {alone}");
        }
    }
}

#[test]
fn a_period_that_has_to_be_raised_is_warned_of() {
    let (lab, flows) =
        (Lab::new(), ["m1 bs burst_bytes=300", "m2 bs mcs='16qam-1/2' burst_bytes=240"]);
    lab.write("net.toml", tree(&["t1 bs", "m1 t1", "m2 t1"], &flows));
    let command =
        "hoplab run net.toml --fidelity burst --frames 99 --set harq.scheme=dedicated-channel";
    for (period, is_raised) in [(1, true), (2, false)] {
        let run = lab.run(&format!("{command} --set harq.dedicated_period={period}"));
        assert_eq!(
            (run.code, run.stderr.contains("raised to 2")),
            (Some(0), is_raised),
            "{}",
            run.stderr
        );
    }
}

#[test]
fn a_lost_packet_holds_its_flow_up_for_seconds_at_most_whatever_the_budget() {
    let stations = ["t1 bs", "t2 t1 feedback_error_rate=0.05", "m t2 burst_error_rate=0.3"];
    let sets = "harq.scheme=dedicated-channel harq.retransmission=asynchronous \
                harq.dedicated_period=8 harq.max_transmissions=16";
    let [flow] = &run(&tree(&stations, &["m bs burst_bytes=96"]), sets, 10_000)[..] else {
        panic!()
    };
    assert!(count(&flow["lost"]) > 5 && flow["latency_ms"]["p99"].as_f64() < Some(3e3), "{flow}");
}

#[test]
fn a_budget_for_each_hop_changes_nothing_from_end_to_end() {
    let hops = ["r1 bs", "r2 r1", "r3 r2", "m r3"].map(|it| format!("{it} burst_error_rate=0.2"));
    let net = tree(&hops.each_ref().map(String::as_str), &["bs m"]);
    let [path, hop] = ["path", "hop"]
        .map(|budget| run(&net, &format!("harq.scheme=end-to-end harq.budget={budget}"), 3000));
    assert!(count(&path[0]["lost"]) > 50 && path == hop, "{} and {}", path[0], hop[0]);
}

#[test]
fn a_member_that_joins_a_packet_late_does_not_lose_the_ones_after_it() {
    let net = tree(&["r1 bs", "r2 bs", "m r1,r2"], &["m bs"]);
    for combining in ["chase", "cc-ir", "ctc-ir"] {
        let sets = format!(
            "harq.scheme=soft-handover harq.listen=scheduled harq.timing=synchronous \
             harq.combining={combining} link.2.burst_error_rate=0.1 link.3.map_error_rate=0.1"
        );
        let [flow] = &run(&net, &sets, 6000)[..] else { panic!() };
        let [delivered, lost] = ["delivered", "lost"].map(|key| count(&flow[key]));
        assert!(delivered > 3000 && lost < delivered / 50, "{combining}: {flow}");
    }
}

#[test]
fn all_enter_in_twenty_seconds_over_six_hops_that_lose_one_map_in_ten() {
    let hops = ["r1 bs", "r2 r1", "r3 r2", "r4 r3", "r5 r4", "m1 r5", "m2 r5", "m3 r4"];
    let hops = hops.map(|hop| format!("{hop} map_error_rate=0.1"));
    let flows = ["m1 bs rate_bps=8000", "bs m2 rate_bps=8000", "m3 bs rate_bps=8000"];
    let net = tree(&hops.each_ref().map(String::as_str), &flows);
    let sets = "harq.scheme=compact-report harq.max_transmissions=32 phy.lead_us=10000";
    let offered = counts(&run(&net, sets, 4000), "offered");
    assert!(offered.iter().all(|&packets| packets > 0), "{offered:?}");
}
