//! The limit of bursts for one mobile in a frame.

use std::collections::BTreeMap;

use hoplab_flowgraph::Draft;
use hoplab_mac::{Kind, Role};
use hoplab_wire::Direction;

use crate::air::{Air, chain, overlaid, station, transparent};

/// Two mobiles behind the last relay and one at the MR-BS, each with a flow both ways.
fn three_mobiles(is_transparent: bool) -> String {
    let (text, base, far) = match is_transparent {
        true => {
            let others = overlaid("b", "ms", &["r11"]) + &overlaid("c", "ms", &["bs"]);
            (transparent(&[1], true) + &flow("bs", "ms") + &others, "bs", "b")
        }
        false => {
            (chain(2, true) + &station("b", "ms", "s1") + &station("c", "ms", "s0"), "s0", "b")
        }
    };
    [far, "c"].iter().fold(text, |text, mobile| text + &flow(base, mobile) + &flow(mobile, base))
}

fn flow(from: &str, to: &str) -> String {
    format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 30\n")
}

/// For each mobile and direction, the most bursts in one frame. Those to it count if they were empty too.
fn most_bursts(air: &Air) -> Vec<usize> {
    let mut most = Vec::new();
    for mobile in air.network.stations(Role::Mobile) {
        for direction in [Direction::Downlink, Direction::Uplink] {
            let mut counts = BTreeMap::<_, usize>::new();
            for event in &air.nodes[mobile.0].events {
                if let Kind::Send { lane, .. } | Kind::Receive { lane, .. } = event.kind
                    && lane.direction == direction
                {
                    *counts.entry(event.frame).or_default() += 1;
                }
            }
            most.push(counts.into_values().max().unwrap_or(0));
        }
    }
    most
}

#[test]
fn no_mobile_has_more_under_any_scheme_and_with_errors_of_every_kind() {
    let cases: [(bool, &[&str]); 9] = [
        (false, &["harq.scheme=end-to-end"]),
        (false, &["harq.scheme=hop-code"]),
        (false, &["harq.scheme=compact-report", "harq.dedicated_reports=s1"]),
        (false, &["harq.scheme=hop-by-hop"]),
        (false, &["harq.scheme=dedicated-channel"]),
        (false, &["harq.scheme=dedicated-channel", "harq.scheduler=centralised"]),
        (true, &["harq.scheme=compact-report"]),
        (true, &["harq.scheme=hop-by-hop"]),
        (true, &["harq.scheme=rs-assisted"]),
    ];
    for (is_transparent, sets) in cases {
        let run = |limit: &[&str]| {
            let mut air = Air::new(&three_mobiles(is_transparent), &[sets, limit].concat(), 1);
            air.run(200);
            (air.losses.burst, air.losses.word, air.losses.control) = (0.25, 0.05, 0.02);
            air.run(600);
            assert!(air.received.iter().all(|it| it.len() > 100), "{sets:?}, {limit:?}");
            most_bursts(&air)
        };
        assert!(run(&[]).iter().all(|&most| most > 2), "{sets:?}");
        assert_eq!(run(&["harq.bursts_per_mobile=2"]), [2; 6], "{sets:?}");
        assert_eq!(run(&["harq.bursts_per_mobile=1"]), [1; 6], "{sets:?}");
    }
}

#[test]
fn on_clean_links_each_mobile_gets_just_its_limit() {
    for scheme in ["harq.scheme=hop-code", "harq.scheme=hop-by-hop"] {
        let mut air = Air::new(&three_mobiles(false), &[scheme, "harq.bursts_per_mobile=1"], 1);
        air.run(300);
        let before: Vec<_> = air.received.iter().map(Vec::len).collect();
        air.run(400);
        for (received, before) in air.received.iter().zip(before) {
            let packets = received.len() - before;
            assert!((380..=410).contains(&packets), "{scheme}: {packets}");
        }
    }
}

#[test]
fn a_rate_beyond_the_limit_is_refused_with_the_one_that_fits() {
    let resolve = |rate_bps: u32| {
        let mut draft = Draft::parse("test", &chain(2, false)).unwrap();
        draft.set("harq.bursts_per_mobile=2").unwrap();
        draft.set(&format!("flow.0.rate_bps={rate_bps}")).unwrap();
        draft.resolve().map(drop).map_err(|error| error.to_string())
    };
    // Two packets of 14 bytes, 200 times a second.
    assert_eq!(resolve(44_800), Ok(()));
    let refusal = resolve(45_000).unwrap_err();
    assert!(refusal.contains("needs 3 bursts a frame") && refusal.ends_with("44800"), "{refusal}");
}
