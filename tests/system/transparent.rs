//! Loss over transparent relays under independent burst errors, against closed forms.

use crate::support::{Lab, assert_sound, count, list, transparent};

/// The error rates from the source to each relay, from each relay on, and of the direct link.
#[derive(Clone, Copy)]
struct Rates {
    first: f64,
    second: f64,
    direct: f64,
}

/// The loss with so many rounds left, if `senders(k)` relays go on when k have the packet.
fn over_group(relays: i32, rates: Rates, rounds: i32, senders: fn(i32) -> i32) -> f64 {
    if rounds == 0 {
        return 1.0;
    }
    let ways = |k: i32| (0..k).map(|i| f64::from(relays - i) / f64::from(i + 1)).product::<f64>();
    let have = |k| ways(k) * (1.0 - rates.first).powi(k) * rates.first.powi(relays - k);
    let later: f64 = (1..=relays).map(|k| have(k) * rates.second.powi(senders(k) * rounds)).sum();
    later + have(0) * over_group(relays, rates, rounds - 1, senders)
}

/// Two relays, of which the designated one is named in the first round whether it decodes or not.
fn pre_scheduled(rates @ Rates { first, second, .. }: Rates, rounds: i32) -> f64 {
    if rounds == 0 {
        return 1.0;
    }
    (1.0 - first) * second.powi(rounds)
        + first * (1.0 - first) * second.powi(rounds - 1)
        + first * first * pre_scheduled(rates, rounds - 1)
}

fn assisted(rates @ Rates { first, second, direct }: Rates, rounds: i32) -> f64 {
    if rounds == 0 {
        return 1.0;
    }
    direct * ((1.0 - first) * second.powi(rounds - 1) + first * assisted(rates, rounds - 1))
}

/// Runs a case both ways, and holds its loss against the closed form.
fn check(relays: usize, harq: &str, (rates, rounds): (Rates, i32), loss: f64, options: &str) {
    for is_uplink in [false, true] {
        let lab = Lab::new();
        lab.write(
            "case.toml",
            format!(
                "[harq]\n{harq}\nmax_transmissions = {rounds}\n{}",
                transparent(relays, is_uplink)
            ),
        );
        let [upper, lower] =
            if is_uplink { [rates.second, rates.first] } else { [rates.first, rates.second] };
        let mut sets = format!("--set link.bs-ms.burst_error_rate={}", rates.direct);
        for member in 1..=relays {
            sets += &format!(
                " --set link.bs-rs{member}.burst_error_rate={upper} --set link.rs{member}-ms.burst_error_rate={lower}"
            );
        }
        let summary = lab.json(&format!("hoplab run case.toml {sets} {options}"));
        assert_sound(&summary);
        let [lost, delivered] =
            ["lost", "delivered"].map(|fate| count(&summary["flows"][0][fate]) as f64);
        let packets = lost + delivered;
        let deviation = (loss * (1.0 - loss) / packets).sqrt();
        assert!(
            packets > 250.0 && (lost / packets - loss).abs() < 3.5 * deviation,
            "{harq}, uplink: {is_uplink}: {lost} of {packets}, not {loss}"
        );
    }
}

const BURST: &str = "--fidelity burst --frames 6000";
const IQ: &str = "--frames 400";
const ROUGH: Rates = Rates { first: 0.6, second: 0.4, direct: 0.7 };
const MULTICAST: &str = "scheme = 'multicast'";

#[test]
fn two_relays_that_each_miss_60_per_cent_fail_together_36_per_cent_of_the_time() {
    let case = (Rates { first: 0.6, second: 0.0, direct: 0.0 }, 1);
    assert!((over_group(2, case.0, 1, |k| k) - 0.36).abs() < 1e-12);
    check(2, MULTICAST, case, 0.36, BURST);
    check(2, MULTICAST, case, 0.36, IQ);
    check(2, "scheme = 'multicast'\nscheduling = 'pre-scheduled'", case, 0.36, BURST);
}

#[test]
fn multicast_with_any_number_of_relays_and_rounds() {
    for (relays, rounds) in [(1, 3), (2, 2), (3, 1), (4, 2)] {
        let loss = over_group(relays, ROUGH, rounds, |k| k);
        check(relays as usize, MULTICAST, (ROUGH, rounds), loss, BURST);
    }
}

#[test]
fn multicast_with_one_designated_relay() {
    for rounds in [1, 3] {
        let harq = "scheme = 'multicast'\ndesignated = 'rs2'";
        check(2, harq, (ROUGH, rounds), over_group(2, ROUGH, rounds, |_| 1), BURST);
        let harq = format!("{harq}\nscheduling = 'pre-scheduled'");
        check(2, &harq, (ROUGH, rounds), pre_scheduled(ROUGH, rounds), BURST);
    }
}

#[test]
fn hop_by_hop_and_compact_report_resume_at_the_hop_that_failed() {
    for scheme in ["scheme = 'hop-by-hop'", "scheme = 'compact-report'"] {
        check(1, scheme, (ROUGH, 4), over_group(1, ROUGH, 4, |k| k), BURST);
        let each_hop = 1.0 - (1.0 - ROUGH.first.powi(3)) * (1.0 - ROUGH.second.powi(3));
        check(1, &format!("{scheme}\nbudget = 'hop'"), (ROUGH, 3), each_hop, BURST);
    }
    check(1, "scheme = 'hop-by-hop'", (ROUGH, 2), over_group(1, ROUGH, 2, |k| k), IQ);
}

#[test]
fn end_to_end_starts_every_round_at_the_source() {
    let round = 1.0 - (1.0 - ROUGH.first) * (1.0 - ROUGH.second);
    for (harq, rounds) in [("", 1), ("budget = 'hop'", 4)] {
        check(1, harq, (ROUGH, rounds), round.powi(rounds), BURST);
    }
    check(1, "scheme = 'end-to-end'", (ROUGH, 2), round.powi(2), IQ);
}

#[test]
fn rs_assisted_with_all_three_kinds_of_feedback_in_one_frame() {
    let mut text = format!(
        "[harq]\nscheme = 'rs-assisted'\nmax_transmissions = 2\nchannels = 6\n{}",
        transparent(1, false)
    );
    for name in ["encoded", "compact"] {
        text += &format!(
            "[[station]]\nname = '{name}'\nrole = 'ms'\nparent = 'rs1'\n\
             [[link]]\nbetween = ['bs', '{name}']\n[[link]]\nbetween = ['rs1', '{name}']\n\
             [[flow]]\nfrom = 'bs'\nto = '{name}'\nburst_bytes = 60\nfeedback = '{name}'\n"
        );
    }
    let (lab, loss) = (Lab::new(), assisted(Rates { first: 0.4, second: 0.4, direct: 0.4 }, 2));
    lab.write("case.toml", text);
    for options in [BURST, IQ] {
        let summary =
            lab.json(&format!("hoplab run case.toml --set link.*.burst_error_rate=0.4 {options}"));
        assert_sound(&summary);
        for flow in list(&summary["flows"]) {
            let [lost, delivered] = ["lost", "delivered"].map(|fate| count(&flow[fate]) as f64);
            let deviation = (loss * (1.0 - loss) / (lost + delivered)).sqrt();
            assert!(
                delivered > 150.0 && (lost / (lost + delivered) - loss).abs() < 3.5 * deviation,
                "{options}: {flow}"
            );
        }
    }
}

#[test]
fn rs_assisted_under_each_feedback() {
    for (feedback, rounds) in [("direct", 4), ("encoded", 3), ("compact", 2)] {
        let harq = format!("scheme = 'rs-assisted'\nfeedback = '{feedback}'");
        check(1, &harq, (ROUGH, rounds), assisted(ROUGH, rounds), BURST);
    }
    check(1, "scheme = 'rs-assisted'", (ROUGH, 2), assisted(ROUGH, 2), IQ);
}
