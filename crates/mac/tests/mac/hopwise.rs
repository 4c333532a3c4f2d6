//! HARQ that ends at each hop: queues, the life of a dedicated channel, and recovery.

use hoplab_mac::{DchChangeKind, DchRequestKind, Kind, Mac, Network, PACKET_OVERHEAD, Reception};
use hoplab_model::Hooks;
use hoplab_phy::{Faults, NoFaults};
use hoplab_wire::{Action, Allocation, Duty, FrameNumber, Pdu, StationId};
use proptest::prelude::*;

use crate::air::{Air, Losses, active_set, chain, one_way, station, transparent};

const DEDICATED: &str = "harq.scheme=dedicated-channel";
const CENTRALISED: &str = "harq.scheduler=centralised";
const ASYNCHRONOUS: &str = "harq.retransmission=asynchronous";
const DOWNLINK: &str = "[[flow]]\nfrom = 'bs'\nto = 'ms'\nburst_bytes = 30\n";

/// Erases the bursts of all but so many frames in 37.
struct Bottleneck(Option<u32>);

impl Faults for Bottleneck {
    fn loses_preamble(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn loses_map(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn erases_burst(&mut self, _: StationId, frame: FrameNumber, _: &Allocation) -> bool {
        self.0.is_some_and(|good| frame.0 % 37 >= good.into())
    }

    fn hears(&mut self, _: StationId, _: FrameNumber, word: Option<u8>) -> Option<u8> {
        word
    }
}

#[test]
fn a_slow_last_hop_holds_the_source_back_and_costs_no_packet() {
    let cases: [(bool, &[&str]); 4] = [
        (false, &["harq.scheme=hop-by-hop"]),
        (true, &["harq.scheme=hop-by-hop"]),
        (true, &[DEDICATED]),
        (true, &[DEDICATED, CENTRALISED]),
    ];
    for (is_uplink, sets) in cases {
        let mut air = Air::new(
            &one_way(3, is_uplink),
            &[sets, &["harq.queue_packets=8", "harq.max_transmissions=32", "harq.channels=4"]]
                .concat(),
            1,
        );
        let sink = if is_uplink { 0 } else { 3 };
        let mut faults: Vec<_> = (0..4).map(|id| Bottleneck((id == sink).then_some(9))).collect();
        let mut most = 0;
        for _ in 0..3000 {
            air.run_with(1, &mut faults[..]);
            most = most.max(air.mac(1).held_packets().max(air.mac(2).held_packets()));
        }
        let received = &air.received[0];
        assert!(
            received.len() > 500 && received.iter().copied().eq(0..received.len() as u64),
            "{sets:?}: {}",
            received.len()
        );
        // Its queue, what may overrun that, and its own channels.
        assert!(
            (8..=if sets[0] == DEDICATED { 56 } else { 16 }).contains(&most),
            "{sets:?}: {most}"
        );
    }
}

#[test]
fn a_channel_opens_grows_shrinks_and_closes_under_every_width_of_cid() {
    let cases = [
        (one_way(3, true), "distributed", 4),
        (one_way(3, true), "centralised", 12),
        (one_way(2, true), "distributed", 16),
        (transparent(&[1, 1], true), "centralised", 8),
    ];
    for (text, scheduler, bits) in cases {
        let sets =
            [DEDICATED, &format!("harq.scheduler={scheduler}"), &format!("harq.rcid_bits={bits}")];
        let mut air = Air::new(&text, &sets, 1);
        air.run(400);
        air.is_fed = false;
        air.run(1500);
        let trickle = |air: &mut Air| (0..60).for_each(|_| drop((air.offer(0, 1), air.run(10))));
        // A backlog first, so that there are blocks to give back.
        air.offer(0, 600);
        trickle(&mut air);
        trickle(&mut air);
        air.run(1500);
        assert!(
            air.received[0].iter().copied().eq(0..air.received[0].len() as u64)
                && air.count_all(|it| matches!(it, Kind::Offer { .. })) == air.received[0].len()
        );
        for plea in [DchRequestKind::Aggregate, DchRequestKind::Incremental, DchRequestKind::Rate] {
            assert!(
                air.count_all(|it| matches!(it, Kind::Plead { request, .. } if *request == plea))
                    > 0,
                "{sets:?}: {plea:?}"
            );
        }
        for relay in 1..air.nodes.len() - 1 {
            let changes = air.nodes[relay].events.iter().filter_map(|event| match event.kind {
                Kind::Assign { change, harq, service_bytes_per_second, .. } => {
                    Some((change, harq, service_bytes_per_second.is_some()))
                }
                _ => None,
            });
            let changes: Vec<_> = changes.collect();
            let opening = [
                (DchChangeKind::Aggregate, false, true),
                (DchChangeKind::Downlink, false, false),
                (DchChangeKind::Update, true, false),
            ];
            assert_eq!(changes[..3], opening, "{sets:?}");
            assert_eq!(
                changes[changes.len() - 2..].iter().map(|it| it.0).collect::<Vec<_>>(),
                [DchChangeKind::Release, DchChangeKind::DownlinkRemoval]
            );
            assert!(
                [DchChangeKind::Incremental, DchChangeKind::Removal]
                    .iter()
                    .all(|wanted| changes.iter().any(|it| it.0 == *wanted)),
                "{sets:?}"
            );
        }
        // The downlink channel brings the relay its ranging corrections, and the relay applies them.
        let messages = air.count(1, |it| matches!(it, Kind::Message { .. }));
        assert!(
            messages > 3
                && messages
                    == air.count(1, |it| matches!(
                        it,
                        Kind::Assign { change: DchChangeKind::DownlinkUpdate, .. }
                    ))
        );
        assert_eq!(
            air.count(1, |it| matches!(it, Kind::Correct { .. })),
            air.count(1, |it| matches!(it, Kind::Range { .. }))
        );
    }
}

/// Notes the frames in which the first relay listens to its downlink channel.
struct Listening(Vec<i64>, NoFaults);

impl Hooks for Listening {
    fn faults(&mut self, _: StationId) -> &mut dyn Faults {
        &mut self.1
    }

    fn stepped(
        &mut self,
        station: StationId,
        frame: FrameNumber,
        _: &Duty,
        action: &Action,
        _: &mut Mac,
    ) {
        if let Action::ReceiveDownlink(plan) = action {
            self.0.extend(plan.dedicated_channel.filter(|_| station.0 == 1).map(|_| frame.0));
        }
    }
}

#[test]
fn a_downlink_channel_leaves_out_the_frames_that_owe_no_nak() {
    let second = station("m2", "ms", "s1") + "[[flow]]\nfrom = 'm2'\nto = 's0'\nburst_bytes = 30\n";
    // Two flows take two frames of the period, and asynchronous retries any.
    for (mobiles, set, most, period) in [
        ("", "harq.scheduler=distributed", 6, 6),
        ("", CENTRALISED, 4, 3),
        ("", ASYNCHRONOUS, 6, 1),
        (&second, CENTRALISED, 6, 1),
    ] {
        let periods =
            ["harq.dedicated_period=6", &format!("harq.dedicated_downlink_period={most}")];
        let mut air =
            Air::new(&(one_way(3, true) + mobiles), &[&[DEDICATED, set], &periods[..]].concat(), 1);
        air.run(300);
        air.losses.burst = 0.3;
        let mut listening = Listening(Vec::new(), NoFaults);
        air.run_with(1200, &mut listening);
        assert_eq!(listening.0.len(), 1200 / period, "{set}");
        for relay in [1, 2] {
            let own = Network::basic_cid(StationId(relay));
            let said = air
                .count(relay - 1, |it| matches!(it, Kind::Answer { lane, .. } if lane.cid == own));
            let heard =
                air.count(relay, |it| matches!(it, Kind::Hear { lane, .. } if lane.cid == own));
            let failed = air.count(relay - 1, |it| {
                matches!(it, Kind::Receive { lane, outcome: Reception::Failed, .. } if lane.cid == own)
            });
            assert!(
                heard > 50 && said - heard < 9 && failed - said < 9,
                "{set}: {failed}, {said}, {heard}"
            );
        }
    }
}

#[test]
fn two_mobiles_packets_share_a_burst() {
    let text = one_way(2, true)
        + &station("m2", "ms", "s1")
        + "[[flow]]\nfrom = 'm2'\nto = 's0'\nburst_bytes = 30\n";
    let mut air = Air::new(&text, &[DEDICATED], 1);
    air.run(300);
    let is_shared = |kind: &Kind| matches!(kind, Kind::Send { carries, .. } if matches!(carries[..], [a, b] if a.cid != b.cid));
    assert!(air.count(1, is_shared) > 100 && air.received.iter().all(|flow| flow.len() > 200));
}

#[test]
fn a_mobile_with_two_grants_heeds_one_member_unless_they_are_identical() {
    // Two bursts of 30 bytes fit its berth, and only one of 300.
    for (size, heeded_members) in [("flow.0.burst_bytes=30", 1), ("flow.0.burst_bytes=300", 2)] {
        let mut air = Air::new(
            &active_set(2),
            &["harq.scheme=soft-handover", "harq.listen=scheduled", size],
            1,
        );
        air.run(700);
        let is_usual = |kind: &Kind| matches!(kind, Kind::Choose { granted, heeded } if (granted.len(), heeded.len()) == (2, heeded_members));
        assert!(air.count(3, is_usual) > 200, "{size}");
        let second_copies = air.count(0, |kind| matches!(kind, Kind::Discard { .. }));
        assert!(
            air.received[0].len() > 200 && (second_copies > 200) == (heeded_members == 2),
            "{size}: {second_copies}"
        );
    }
}

fn cases() -> Vec<(String, Vec<&'static str>)> {
    let handover = "harq.scheme=soft-handover";
    let with_downlink = active_set(3) + DOWNLINK;
    vec![
        (chain(3, true), vec!["harq.scheme=hop-by-hop", "harq.queue_packets=2"]),
        (chain(2, true), vec!["harq.scheme=hop-by-hop", "harq.timing=synchronous"]),
        (chain(1, true), vec!["harq.timing=partial"]),
        (chain(4, true), vec![DEDICATED, "harq.dedicated_period=2"]),
        (
            chain(3, true),
            vec![
                DEDICATED,
                ASYNCHRONOUS,
                "harq.retry_grant=assignment",
                "harq.timing=asynchronous",
            ],
        ),
        (one_way(3, true), vec![DEDICATED, CENTRALISED, ASYNCHRONOUS, "harq.dedicated_period=2"]),
        (transparent(&[1, 1], true), vec![DEDICATED]),
        (chain(3, true), vec![DEDICATED, CENTRALISED]),
        (transparent(&[1, 1], true) + DOWNLINK, vec![DEDICATED]),
        (with_downlink, vec![handover, "harq.timing=synchronous"]),
        (active_set(2), vec![handover, "harq.listen=scheduled"]),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(96))]

    #[test]
    fn after_any_storm_and_a_restart_every_packet_arrives_again(
        ((text, options), seed, restarted) in (prop::sample::select(cases()), any::<u64>(), any::<prop::sample::Index>()),
        combining in prop::sample::select(&["chase", "cc-ir", "ctc-ir"][..]),
        (burst, control, word) in (0.0..0.6, 0.0..0.3, 0.0..0.5),
        (lead_us, transmissions) in (prop::sample::select(&[500, 1000, 4000][..]), 1..=4u32),
    ) {
        let sets = [format!("harq.combining={combining}"), format!("phy.lead_us={lead_us}"), format!("harq.max_transmissions={transmissions}")];
        let mut air = Air::new(&text, &[&sets.each_ref().map(String::as_str), &options[..]].concat(), seed);
        air.run(400);
        air.losses = Losses { burst, control, word };
        air.run(300);
        air.restart(1 + restarted.index(air.nodes.len() - 1));
        air.run(200);
        air.losses = Losses::default();
        air.run(2500);

        let before: Vec<_> = air.received.iter().map(Vec::len).collect();
        air.nodes.iter_mut().for_each(|node| node.events.clear());
        air.run(600);
        prop_assert!(air.received.iter().zip(before).all(|(now, before)| now.len() > before + 50));
        prop_assert_eq!(air.count_all(|kind| matches!(kind, Kind::Skip { .. } | Kind::Leave { .. })), 0);
    }
}

#[test]
fn a_packet_of_two_pdus_stays_one_packet_on_every_hop() {
    let large = ["harq.combining=ctc-ir", "phy.zones=auto", "flow.0.mcs=16qam-3/4"];
    for scheme in ["harq.scheme=hop-by-hop", DEDICATED] {
        for own in ["flow.0.arq=none", "flow.0.arq=end-to-end", "flow.0.arq=hop-by-hop"] {
            let sets = [&large[..], &["flow.0.burst_bytes=2400", scheme, own]].concat();
            let mut air = Air::new(&one_way(2, true), &sets, 1);
            air.run(600);
            let (mut offered, mut delivered) = (Vec::new(), Vec::new());
            for event in air.nodes.iter().flat_map(|node| &node.events) {
                match event.kind {
                    Kind::Offer { sn, bytes, hash, .. } => offered.push((sn, bytes, hash)),
                    Kind::Deliver { sn, bytes, hash, .. } => delivered.push((sn, bytes, hash)),
                    _ => {}
                }
            }
            let large = delivered
                .iter()
                .filter(|&&(_, bytes, _)| bytes + PACKET_OVERHEAD > Pdu::MAX_BYTES)
                .count();
            assert!(large > 100 && offered.starts_with(&delivered), "{sets:?}: {large}");
        }
    }
}
