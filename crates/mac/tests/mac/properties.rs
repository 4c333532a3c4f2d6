//! What holds whatever is lost or misread. The model of the air asserts that nothing corrupt,
//! repeated or out of order is ever delivered, and that every MAP parses and fits.

use hoplab_mac::{Closure, Kind};
use proptest::prelude::*;

use crate::air::{Air, Losses, chain};

const OPTIONS: [&[&str]; 8] = [
    &["harq.scheme=end-to-end"],
    &["harq.scheme=hop-code"],
    &["harq.scheme=hop-code", "harq.queue_packets=2", "harq.budget=hop"],
    &["harq.scheme=hop-code", "harq.queue_packets=2", "harq.rs_reports=any-grant"],
    &["harq.scheme=compact-report"],
    &["harq.scheme=compact-report", "harq.recovery=none", "harq.dummy=skip"],
    &["harq.scheme=compact-report", "harq.recovery=dedicated", "harq.report_bits=3"],
    &["harq.scheme=compact-report", "harq.dummy=amplify", "harq.dedicated_below_db=30"],
];

proptest! {
    #![proptest_config(ProptestConfig::with_cases(96))]

    #[test]
    fn after_any_storm_every_packet_arrives_again(
        (hops, seed, options) in (1..=5usize, any::<u64>(), prop::sample::select(&OPTIONS[..])),
        combining in prop::sample::select(&["chase", "cc-ir", "ctc-ir"][..]),
        (burst, control, word) in (0.0..0.6, 0.0..0.3, 0.0..0.5),
        (lead_us, slower, channels, transmissions) in (prop::sample::select(&[500, 1000, 4000, 10_000][..]), 0..3u32, 1..=16u32, 1..=6u32),
    ) {
        let least = Air::new(&chain(hops, false), &[&format!("phy.lead_us={lead_us}")], 0).network.delays;
        let sets = [
            format!("harq.combining={combining}"),
            format!("phy.lead_us={lead_us}"),
            format!("harq.channels={channels}"),
            format!("harq.max_transmissions={transmissions}"),
            format!("harq.ack_delay={}", least.ack + slower),
            format!("harq.forward_delay={}", least.forward + slower % 2),
            format!("harq.retransmission_delay={}", least.retransmission + 2 * slower),
        ];
        let sets = [&sets.each_ref().map(String::as_str), options].concat();
        let mut air = Air::new(&chain(hops, true), &sets, seed);
        let calm_frames = 150 * hops as u32 * (least.ack + slower);
        air.run(calm_frames);
        air.losses = Losses { burst, control, word };
        air.run(500);
        air.losses = Losses::default();
        air.run(2 * calm_frames);

        let before: Vec<_> = air.received.iter().map(Vec::len).collect();
        air.nodes.iter_mut().for_each(|node| node.events.clear());
        air.run(calm_frames);
        prop_assert!(air.received.iter().zip(before).all(|(now, before)| now.len() > before));
        let is_trouble = |kind: &Kind| match kind {
            Kind::Close { outcome, rounds, .. } => (*outcome, *rounds) != (Closure::Acknowledged, 1),
            _ => matches!(kind, Kind::Discard { .. } | Kind::Leave { .. }),
        };
        prop_assert_eq!((0..=hops).map(|index| air.count(index, is_trouble)).sum::<usize>(), 0);
    }
}
