//! Networks of transparent relays: entry, long paths, the relays' buffers, and rough signalling.

use hoplab_mac::{Closure, Field, Kind, Network, Release};
use hoplab_model::Hooks;
use hoplab_phy::Faults;
use hoplab_wire::{Allocation, FrameNumber, RMap, Schedule, StationId};
use proptest::prelude::*;

use crate::air::{Air, Losses, overlaid, transparent};

const MULTICAST: &str = "harq.scheme=multicast";

/// Each scheme's settings, with the groups of a path that it can serve.
const CASES: [(&[&str], &[usize]); 11] = [
    (&["harq.scheme=end-to-end"], &[1, 1, 1]),
    (&["harq.scheme=hop-by-hop"], &[1, 1, 1]),
    (&["harq.scheme=compact-report"], &[1, 1, 1]),
    (
        &["harq.scheme=compact-report", "harq.recovery=dedicated", "harq.dedicated_reports=r21"],
        &[1, 1],
    ),
    (&["harq.scheme=rs-assisted"], &[1]),
    (&["harq.scheme=rs-assisted", "harq.feedback=encoded"], &[1]),
    (&["harq.scheme=rs-assisted", "harq.feedback=compact"], &[1]),
    (
        &["harq.scheme=rs-assisted", "flow.bs-near.feedback=encoded", "flow.0.feedback=compact"],
        &[1],
    ),
    (&["harq.scheme=rs-assisted", "harq.feedback=compact", "flow.bs-ms.feedback=direct"], &[1]),
    (&[MULTICAST], &[2, 3]),
    (&[MULTICAST, "harq.scheduling=pre-scheduled"], &[3, 2]),
];

/// A path with flows both ways, and two more mobiles: one at the first group, one at the MR-BS.
fn busy(groups: &[usize]) -> String {
    let first: Vec<_> = (1..=groups[0]).map(|member| format!("r1{member}")).collect();
    let text = transparent(groups, true)
        + &overlaid("near", "ms", &first)
        + &overlaid("own", "ms", &["bs"]);
    let flows = [["bs", "ms"], ["bs", "near"], ["near", "bs"], ["bs", "own"], ["own", "bs"]];
    flows.iter().fold(text, |text, [from, to]| {
        text + &format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 30\n")
    })
}

fn is_failure(kind: &Kind) -> bool {
    matches!(kind, Kind::Allocate { round: 2.., .. } | Kind::Leave { .. })
}

#[test]
fn on_clean_links_all_enter_and_nothing_is_sent_twice() {
    for (sets, groups) in CASES {
        for delays in
            ["phy.lead_us=1000", "phy.lead_us=10000", "harq.ack_delay=3", "harq.forward_delay=4"]
        {
            let mut air = Air::new(&busy(groups), &[sets, &[delays]].concat(), 1);
            air.run(900);
            assert!(air.received.iter().all(|it| it.len() > 20), "{sets:?}, {delays}");
            assert_eq!(air.count(0, is_failure), 0, "{sets:?}, {delays}");
        }
    }
}

#[test]
fn seven_hops_enter_within_forty_frames_each_and_carry_traffic() {
    for name in ["end-to-end", "hop-by-hop", "compact-report", "multicast"] {
        let scheme = &*format!("harq.scheme={name}");
        for is_uplink in [false, true] {
            let mut air = Air::new(&transparent(&[1; 6], is_uplink), &[scheme], 1);
            air.run(280);
            assert_eq!(air.mac(0).missing(), None);
            air.run(300);
            assert!(air.received[0].len() > 50 && air.count(0, is_failure) == 0, "{scheme}");
        }
    }
}

#[test]
fn every_station_gets_its_periodic_ranging_from_its_own_server() {
    let mut air = Air::new(&busy(&[2, 2]), &[MULTICAST], 1);
    air.run(400);
    air.nodes.iter_mut().for_each(|node| node.events.clear());
    air.run(1000);
    for station in 1..air.nodes.len() {
        let sent = air.count(station, |kind| matches!(kind, Kind::Range { .. }));
        let corrected = air.count(station, |kind| matches!(kind, Kind::Correct { .. }));
        assert!(sent >= 3 && sent.abs_diff(corrected) <= 1, "{station}: {sent}, {corrected}");
    }
}

#[test]
fn a_group_carries_on_without_a_relay_and_takes_it_back() {
    for scheduling in ["harq.scheduling=hop-by-hop", "harq.scheduling=pre-scheduled"] {
        let mut air = Air::new(&busy(&[2]), &[MULTICAST, scheduling, "harq.designated=r11"], 1);
        air.run(200);
        air.switch_off(1);
        air.run(400);
        air.restart(1);
        air.nodes[1].events.clear();
        air.run(200);
        assert_eq!(
            air.count(0, |kind| matches!(kind, Kind::Close { outcome: Closure::GivenUp, .. })),
            0
        );
        assert_eq!(air.count(0, |kind| matches!(kind, Kind::Leave { .. })), 1);
        assert!(air.count(1, |kind| matches!(kind, Kind::Send { .. })) > 50);
    }
}

/// Counts the MAPs whose MONITOR IEs list both kinds of CID.
struct MixedMaps(usize);

impl Faults for MixedMaps {
    fn note_map(&mut self, _: FrameNumber, map: &Schedule) {
        let is_mixed = |it: &RMap| !it.encoded_cids.is_empty() && !it.direct_cids.is_empty();
        self.0 += usize::from(map.r_map.as_deref().is_some_and(is_mixed));
    }

    fn loses_preamble(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn loses_map(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn erases_burst(&mut self, _: StationId, _: FrameNumber, _: &Allocation) -> bool {
        false
    }

    fn hears(&mut self, _: StationId, _: FrameNumber, word: Option<u8>) -> Option<u8> {
        word
    }
}

#[test]
fn each_flow_is_answered_by_its_own_feedback_beside_the_others() {
    let kinds =
        [("direct", Some(Field::Receipt)), ("encoded", None), ("compact", Some(Field::Status))];
    let mut text = transparent(&[1], true);
    for (kind, _) in kinds {
        text += &overlaid(kind, "ms", &["r11"]);
        text += &format!(
            "[[flow]]\nfrom = 'bs'\nto = '{kind}'\nburst_bytes = 30\nfeedback = '{kind}'\n"
        );
    }
    let mut air = Air::new(&text, &["harq.scheme=rs-assisted", "harq.bursts_per_mobile=1"], 1);
    air.losses.burst = 0.3;
    let mut maps: Vec<_> = air.nodes.iter().map(|_| MixedMaps(0)).collect();
    air.run_with(1000, &mut maps[..]);
    assert!(maps[1].0 > 500, "{}", maps[1].0);
    for (flow, (kind, field)) in air.network.flows[1..].iter().zip(kinds) {
        let fields = air.nodes[1].events.iter().filter_map(|event| match event.kind {
            Kind::Answer { lane, field, .. } if lane.cid == Network::basic_cid(flow.mobile) => {
                Some(field)
            }
            _ => None,
        });
        let fields: Vec<_> = fields.collect();
        assert!(fields.len() > 500 && fields.iter().all(|&it| it == field), "{kind}");
    }
    // No relay was ever told to send what it lacks, so each answer reached the right packet.
    assert_eq!(air.count(1, |kind| matches!(kind, Kind::Dummy { .. })), 0);
}

/// The first relay loses every MAP. This is the station whose receiver is in hand.
struct Deaf(StationId);

impl Hooks for Deaf {
    fn faults(&mut self, station: StationId) -> &mut dyn Faults {
        self.0 = station;
        self
    }
}

impl Faults for Deaf {
    fn loses_preamble(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn loses_map(&mut self, _: StationId, _: FrameNumber) -> bool {
        self.0.0 == 1
    }

    fn erases_burst(&mut self, _: StationId, _: FrameNumber, _: &Allocation) -> bool {
        false
    }

    fn hears(&mut self, _: StationId, _: FrameNumber, word: Option<u8>) -> Option<u8> {
        word
    }
}

#[test]
fn a_relay_keeps_sixteen_packets_and_frees_them_in_four_ways() {
    let mut text = transparent(&[2], false);
    for name in ["m2", "m3"] {
        text += &overlaid(name, "ms", &["r11", "r12"]);
        text += &format!("[[flow]]\nfrom = 'bs'\nto = '{name}'\nburst_bytes = 30\n");
    }
    let mut idle = Air::new(&text, &[MULTICAST], 1);
    idle.is_fed = false;
    idle.run(200);
    // The relay takes two packets, and may then miss the commands that free them.
    let reasons = |misses_commands: bool, then: &[(usize, usize)]| {
        let mut air = idle.clone();
        air.offer(0, 2);
        air.run(3);
        assert_eq!(air.mac(1).held_packets(), 2);
        if misses_commands {
            air.run_with(12, &mut Deaf(StationId(0)))
        } else {
            air.run(12)
        }
        then.iter().for_each(|&(flow, packets)| drop(air.offer(flow, packets)));
        let held = (0..400).map(|_| (air.run(1), air.mac(1).held_packets()).1).collect::<Vec<_>>();
        assert!(held.iter().all(|&it| it <= 16) && held.ends_with(&[0]));
        let freed = air.nodes[1].events.iter().filter_map(|event| match event.kind {
            Kind::Release { lane, outcome } if lane.cid.0 == 4 => Some(outcome),
            _ => None,
        });
        freed.take(2).collect::<Vec<_>>()
    };
    assert_eq!(reasons(false, &[]), [Release::Passed; 2]);
    assert_eq!(reasons(true, &[]), [Release::Expired; 2]);
    assert_eq!(reasons(true, &[(0, 2)]), [Release::Superseded; 2]);
    assert_eq!(reasons(true, &[(1, 100), (2, 100)]), [Release::Replaced; 2]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn traffic_recovers_from_any_mix_of_losses(
        case in 0..CASES.len(),
        combining in prop::sample::select(&["chase", "cc-ir", "ctc-ir"][..]),
        [burst, control, word] in prop::array::uniform3(0.0..0.3),
        seed in any::<u64>(),
    ) {
        let ((sets, groups), combining) = (CASES[case], format!("harq.combining={combining}"));
        let mut air = Air::new(&busy(groups), &[sets, &[&combining]].concat(), seed);
        air.run(300);
        air.losses = Losses { burst, control, word };
        air.run(400);
        air.losses = Losses::default();
        air.run(900);
        air.nodes[0].events.clear();
        let before: Vec<_> = air.received.iter().map(Vec::len).collect();
        air.run(200);
        prop_assert!(air.received.iter().zip(before).all(|(now, before)| now.len() > before + 5));
        prop_assert_eq!(air.count(0, is_failure), 0);
    }
}
