//! Loss and cost under independent burst errors and perfect feedback.

use hoplab_mac::{Closure, Kind};

use crate::air::{Air, chain};

const ERROR_RATE: f64 = 0.3;
const TRANSMISSIONS: i32 = 4;

/// The share of packets given up, the bursts sent for each packet, and the number of packets.
fn measure(hops: usize, sets: &[&str], flow: usize) -> (f64, f64, f64) {
    let mut air = Air::new(&chain(hops, flow == 1), sets, 1);
    air.losses.burst = ERROR_RATE;
    air.run(6000);
    air.stop();
    let direction = air.network.flows[flow].direction;
    let is_its = |kind: &Kind| kind.lane().is_some_and(|lane| lane.direction == direction);
    let closed = air.count(0, |kind| is_its(kind) && matches!(kind, Kind::Close { .. })) as f64;
    let lost = air.count(0, |kind| {
        is_its(kind) && matches!(kind, Kind::Close { outcome: Closure::GivenUp, .. })
    }) as f64;
    let sent: usize = (0..=hops)
        .map(|index| air.count(index, |kind| is_its(kind) && matches!(kind, Kind::Send { .. })))
        .sum();
    let waiting = closed - lost - air.received[flow].len() as f64;
    assert!(
        closed > 2000.0 && waiting.abs() < 0.05 * closed,
        "{closed} closed, {waiting} not delivered"
    );
    (lost / closed, sent as f64 / closed, closed)
}

fn assert_close((loss, cost, packets): (f64, f64, f64), expected_loss: f64, expected_cost: f64) {
    let deviation = (expected_loss * (1.0 - expected_loss) / packets).sqrt();
    assert!((loss - expected_loss).abs() < 3.5 * deviation, "loss {loss}, not {expected_loss}");
    assert!((cost / expected_cost - 1.0).abs() < 0.025, "cost {cost}, not {expected_cost}");
}

/// The mean number of tries, out of `TRANSMISSIONS`, at something that fails with this chance.
fn tries(failure: f64) -> f64 {
    (0..TRANSMISSIONS).map(|before| failure.powi(before)).sum()
}

fn choose(n: i32, k: i32) -> f64 {
    (0..k).map(|i| f64::from(n - i) / f64::from(i + 1)).product()
}

#[test]
fn end_to_end_in_both_directions() {
    for (hops, flow) in [(1, 0), (3, 0), (1, 1), (3, 1)] {
        let round_fails = 1.0 - (1.0 - ERROR_RATE).powi(hops);
        let bursts_a_round: f64 = (0..hops).map(|crossed| (1.0 - ERROR_RATE).powi(crossed)).sum();
        assert_close(
            measure(hops as usize, &[], flow),
            round_fails.powi(TRANSMISSIONS),
            tries(round_fails) * bursts_a_round,
        );
    }
}

#[test]
fn hop_code_with_a_budget_for_the_path() {
    for hops in [2, 5] {
        // The packet passes through the state of s successes and f failures this often.
        let visits =
            |s: i32, f: i32| choose(s + f, f) * (1.0 - ERROR_RATE).powi(s) * ERROR_RATE.powi(f);
        let loss = (0..hops).map(|s| visits(s, TRANSMISSIONS - 1) * ERROR_RATE).sum();
        let cost = (0..hops).flat_map(|s| (0..TRANSMISSIONS).map(move |f| visits(s, f))).sum();
        assert_close(measure(hops as usize, &["harq.scheme=hop-code"], 0), loss, cost);
    }
}

#[test]
fn hop_code_with_a_budget_for_each_hop() {
    let crosses = 1.0 - ERROR_RATE.powi(TRANSMISSIONS);
    let cost = (0..4).map(|before| crosses.powi(before) * tries(ERROR_RATE)).sum();
    assert_close(
        measure(4, &["harq.scheme=hop-code", "harq.budget=hop"], 0),
        1.0 - crosses.powi(4),
        cost,
    );
}
