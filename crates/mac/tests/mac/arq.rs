//! ARQ under every scheme: whatever HARQ loses, no SDU is lost. [`Air`] checks throughout that none is
//! changed, doubled or out of order.

use hoplab_mac::{Closure, Kind};

use crate::air::{Air, Losses, active_set, chain, transparent};

const LOSSES: Losses = Losses { burst: 0.25, control: 0.05, word: 0.05 };
const SDUS: usize = 1500;

fn air(flowgraph: &str, sets: &[&str]) -> Air {
    let common = ["harq.max_transmissions=2", "flow.*.burst_bytes=60", "flow.*.arq=end-to-end"];
    let mut air = Air::new(flowgraph, &[&common, sets].concat(), 3);
    (air.is_fed, air.losses) = (false, LOSSES);
    (0..air.received.len()).for_each(|flow| _ = air.offer(flow, SDUS));
    air
}

/// Runs until every flow has delivered its last SDU.
fn run_to_end(air: &mut Air) {
    while air
        .received
        .iter()
        .zip(&air.offered)
        .any(|(received, offered)| received.last() != offered.last())
    {
        air.run(50);
        assert!(
            air.runner.frame().0 < 60_000,
            "stuck at {:?}",
            air.received.iter().map(Vec::len).collect::<Vec<_>>()
        );
    }
}

fn resent_by(air: &Air, station: usize) -> usize {
    air.count(station, |kind| matches!(kind, Kind::ArqResend { .. }))
}

#[test]
fn no_sdu_is_lost_on_three_bad_hops_under_any_scheme() {
    let both_ways =
        |groups: &[usize]| transparent(groups, false) + "[[flow]]\nfrom = 'ms'\nto = 'bs'\n";
    for (flowgraph, sets) in [
        (chain(3, true), &["harq.scheme=end-to-end"][..]),
        (chain(3, true), &["harq.scheme=hop-code"]),
        (chain(3, true), &["harq.scheme=compact-report"]),
        (chain(3, true), &["harq.scheme=hop-by-hop"]),
        (chain(3, true), &["harq.scheme=hop-by-hop", "flow.*.arq=hop-by-hop"]),
        (chain(3, true), &["harq.scheme=hop-by-hop", "harq.timing=synchronous"]),
        (chain(3, true), &["harq.scheme=dedicated-channel"]),
        (chain(3, true), &["harq.scheme=dedicated-channel", "flow.*.arq=hop-by-hop"]),
        (transparent(&[1, 1], true), &["harq.scheme=dedicated-channel"]),
        (both_ways(&[1, 1]), &["harq.scheme=hop-by-hop"]),
        (both_ways(&[1]), &["harq.scheme=rs-assisted"]),
        (both_ways(&[2, 2]), &["harq.scheme=multicast"]),
        (active_set(2), &["harq.scheme=soft-handover"]),
        (active_set(2), &["harq.scheme=soft-handover", "flow.*.arq=hop-by-hop"]),
    ] {
        let mut air = air(&flowgraph, sets);
        run_to_end(&mut air);
        assert!(air.received == air.offered, "{sets:?}");
        let given_up =
            air.count_all(|kind| matches!(kind, Kind::Close { outcome: Closure::GivenUp, .. }));
        assert!(
            given_up > 10 && air.count_all(|kind| matches!(kind, Kind::ArqResend { .. })) > 10,
            "{sets:?}"
        );
    }
}

#[test]
fn hop_by_hop_repairs_at_the_relays_and_spares_the_first_hop() {
    let [whole, hopwise] = ["flow.*.arq=end-to-end", "flow.*.arq=hop-by-hop"].map(|arq| {
        let mut air =
            air(&chain(3, false), &["harq.scheme=hop-by-hop", "harq.max_transmissions=1", arq]);
        run_to_end(&mut air);
        (
            air.count(0, |kind| matches!(kind, Kind::Send { .. })),
            resent_by(&air, 1).min(resent_by(&air, 2)),
        )
    });
    assert!(whole.1 == 0 && hopwise.1 > 10, "{whole:?}, {hopwise:?}");
    // A packet gets over one hop with a chance of 0.71, and over three with 0.36.
    assert!(10 * hopwise.0 < 7 * whole.0, "{whole:?}, {hopwise:?}");
}

#[test]
fn it_keeps_trying_while_a_relay_is_off() {
    for sets in
        [&["harq.scheme=hop-code"][..], &["harq.scheme=hop-by-hop", "flow.*.arq=hop-by-hop"]]
    {
        let mut air = air(&chain(3, true), sets);
        air.run(800);
        assert!(air.received.iter().all(|it| (1..SDUS).contains(&it.len())), "{sets:?}");
        air.switch_off(1);
        air.run(2000);
        air.restart(1);
        run_to_end(&mut air);
        assert!(air.received == air.offered, "{sets:?}");
    }
}

#[test]
fn a_reset_starts_the_connection_again_after_either_end_was_restarted() {
    for station in [0, 2] {
        let mut air = air(&chain(2, true), &["harq.scheme=hop-code"]);
        air.run(600);
        air.restart(station);
        // A new sink cannot know what the last one delivered, so it may repeat some of that.
        air.received.iter_mut().for_each(Vec::clear);
        let fresh = [0, 1].map(|flow| air.offer(flow, 200));
        run_to_end(&mut air);
        assert!(air.received.iter().zip(fresh).all(|(received, fresh)| received.ends_with(&fresh)));
        assert!(air.count(2 - station, |kind| matches!(kind, Kind::ArqReset { .. })) >= 4);
    }
}

#[test]
fn a_block_that_outlives_its_lifetime_is_discarded_and_the_rest_go_on() {
    let mut air = air(&chain(3, true), &["harq.scheme=hop-code", "flow.*.arq_lifetime_ms=200"]);
    air.run(6000);
    air.losses = Losses::default();
    (0..2).for_each(|flow| _ = air.offer(flow, 1));
    run_to_end(&mut air);
    assert!(air.received.iter().all(|it| (SDUS / 2..SDUS).contains(&it.len())));
    assert!(
        [0, 3]
            .iter()
            .all(|&end| air.count(end, |kind| matches!(kind, Kind::ArqDiscard { .. })) > 0)
    );
}
