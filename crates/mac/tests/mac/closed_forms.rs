//! Loss and cost under independent burst errors and perfect feedback.

use hoplab_mac::{Closure, Kind};
use hoplab_testdata::{Retry, closed_form};

use crate::air::{Air, one_way};

#[test]
fn the_closed_forms_give_the_documented_table() {
    let table = [
        (1, "0.010 0.010 0.010 1.111 1.111 1.111"),
        (2, "0.130 0.046 0.020 2.469 2.334 2.223"),
        (3, "0.539 0.127 0.030 4.115 3.669 3.336"),
        (4, "1.399 0.273 0.040 6.097 5.120 4.452"),
        (5, "2.812 0.502 0.050 8.468 6.689 5.573"),
        (7, "7.408 1.280 0.070 14.635 10.204 7.844"),
    ];
    for (hops, row) in table {
        let [plain, path, hop] =
            [Retry::FromSource, Retry::Resume { per_hop: false }, Retry::Resume { per_hop: true }]
                .map(|retry| closed_form(retry, hops, 0.1, 4));
        let losses = [plain, path, hop].map(|it| 100.0 * it[0]);
        let costs =
            [plain[1] / (1.0 - plain[0]), path[1] / (1.0 - path[0]), path[2] / (1.0 - path[0])];
        let ours: Vec<_> = losses.iter().chain(&costs).map(|it| format!("{it:.3}")).collect();
        assert_eq!(ours.join(" "), row);
    }
}

/// Runs both directions until so many packets are closed, and compares with the closed form.
fn check(sets: &[&str], retry: Retry, (hops, error, budget): (u32, f64, u32), packets: u32) {
    let transmissions = format!("harq.max_transmissions={budget}");
    let per_hop = if retry == (Retry::Resume { per_hop: true }) {
        "harq.budget=hop"
    } else {
        "harq.budget=path"
    };
    for is_uplink in [false, true] {
        let mut air = Air::new(
            &one_way(hops as usize, is_uplink),
            &[sets, &[&transmissions, per_hop]].concat(),
            1,
        );
        air.losses.burst = error;
        let [mut closed, mut lost, mut allocated, mut used] = [0.0; 4];
        while closed < packets.into() || air.mac(0).held_packets() > 0 {
            air.is_fed = closed < packets.into();
            air.run(10);
            for event in air.nodes.iter_mut().flat_map(|node| node.events.drain(..)) {
                match event.kind {
                    Kind::Close { outcome, .. } => {
                        closed += 1.0;
                        lost += f64::from(outcome == Closure::GivenUp);
                    }
                    Kind::Allocate { bursts, .. } => allocated += f64::from(bursts),
                    Kind::Send { .. } => used += 1.0,
                    _ => {}
                }
            }
        }
        air.stop();
        let case = format!("{sets:?}, {retry:?}, {hops} hops at {error}, uplink: {is_uplink}");
        // A mobile may have been granted a few more packets than it had.
        assert!((0.0..20.0).contains(&(closed - lost - air.received[0].len() as f64)), "{case}");
        let [loss, costs @ ..] = closed_form(retry, hops, error, budget);
        let deviation = (loss * (1.0 - loss) / closed).sqrt();
        assert!(
            (lost / closed - loss).abs() < 3.5 * deviation,
            "{case}: {lost} of {closed}, not {loss}"
        );
        for (bursts, cost) in [allocated, used].into_iter().zip(costs) {
            // One packet's cost deviates by less than 60 % in all these cases.
            let tolerance = 3.5 * 0.6 / closed.sqrt();
            assert!(
                (bursts / closed / cost - 1.0).abs() < tolerance,
                "{case}: {}, not {cost}",
                bursts / closed
            );
        }
    }
}

/// Every row of the table up to a length, then other error rates and budgets.
fn check_scheme(scheme: &str, retry: Retry, max_hops: u32) {
    let sets = [&*format!("harq.scheme={scheme}")];
    for hops in [1, 2, 3, 4, 5, 7].into_iter().filter(|&hops| hops <= max_hops) {
        check(&sets, retry, (hops, 0.1, 4), 20_000 / hops);
    }
    for case in [(2, 0.5, 2), (3, 0.3, 4), (max_hops, 0.25, 3), (4, 0.4, 6)] {
        check(&sets, retry, case, 4000);
    }
}

#[test]
fn end_to_end() {
    check_scheme("end-to-end", Retry::FromSource, 7);
}

#[test]
fn hop_code_with_a_budget_for_the_path() {
    check_scheme("hop-code", Retry::Resume { per_hop: false }, 5);
}

#[test]
fn hop_code_with_a_budget_for_each_hop() {
    check_scheme("hop-code", Retry::Resume { per_hop: true }, 5);
}

#[test]
fn compact_report_with_a_budget_for_the_path() {
    check_scheme("compact-report", Retry::Resume { per_hop: false }, 7);
}

#[test]
fn compact_report_with_a_budget_for_each_hop() {
    check_scheme("compact-report", Retry::Resume { per_hop: true }, 7);
}

#[test]
fn no_option_changes_what_perfect_feedback_gives() {
    let options: [&[&str]; 9] = [
        &["harq.report_bits=3", "harq.recovery=dedicated"],
        &["harq.recovery=none", "harq.dummy=skip"],
        &["harq.dummy=amplify"],
        &["harq.dedicated_reports=s2"],
        &["harq.dedicated_reports=['s1', 's2']", "harq.combining=ctc-ir"],
        &["harq.combining=cc-ir", "phy.lead_us=4000"],
        &["harq.scheme=hop-code", "harq.codebook=free", "harq.combining=ctc-ir"],
        &["harq.scheme=hop-code", "phy.lead_us=10000"],
        &[
            "harq.scheme=hop-code",
            "harq.ack_delay=3",
            "harq.uplink_ack_delay=4",
            "harq.retransmission_delay=6",
        ],
    ];
    for sets in options {
        let sets = [&["harq.scheme=compact-report"], sets].concat();
        check(&sets, Retry::Resume { per_hop: false }, (3, 0.3, 4), 3000);
    }
}
