//! Entering, dropping out, coming back, and adapting.

use hoplab_fec::Mcs;
use hoplab_mac::{Entry, Kind};
use hoplab_wire::Direction;

use crate::air::{Air, chain, station};

fn frames_until_all_are_in(air: &mut Air) -> u32 {
    let is_waiting = |air: &mut Air| {
        air.mac(0).missing().is_some()
            || (0..air.nodes.len()).any(|index| air.mac(index).entry() != Entry::Entered)
    };
    (0..5000).find(|_| !is_waiting(air) || (air.run(1), false).1).expect("a station never entered")
}

#[test]
fn thirty_mobiles_that_start_together_all_enter() {
    let crowd: String = (0..29)
        .map(|n| station(&format!("m{n}"), "ms", if n % 2 == 0 { "s0" } else { "s1" }))
        .collect();
    let mut air = Air::new(&(chain(2, true) + &crowd), &[], 1);
    assert!(frames_until_all_are_in(&mut air) < 300);
}

#[test]
fn data_does_not_hold_up_an_entry() {
    let text = chain(3, true).replace("burst_bytes = 30\n", "") + &station("late", "ms", "s2");
    let mut air = Air::new(&text, &[], 1);
    air.switch_off(4);
    air.run(300);
    assert!(air.received.iter().all(|flow| flow.len() > 100));
    air.restart(4);
    assert!(frames_until_all_are_in(&mut air) <= 40);
}

#[test]
fn every_station_can_be_restarted_in_mid_flow() {
    for (index, off_frames) in (0..=3).flat_map(|index| [(index, 3), (index, 300)]) {
        let mut air = Air::new(&chain(3, true), &[], 2);
        air.losses.burst = 0.1;
        air.run(400);
        air.switch_off(index);
        air.run(off_frames);
        air.restart(index);
        air.run(500);
        let before: Vec<_> = air.received.iter().map(Vec::len).collect();
        air.run(100);
        let flows = air.received.iter().zip(before).all(|(now, before)| now.len() > before + 20);
        assert!(
            flows && air.mac(0).missing().is_none(),
            "station {index}, off for {off_frames} frames"
        );
    }
}

#[test]
fn a_station_with_another_flowgraph_says_so_and_stays_out() {
    let mut air = Air::new(&chain(1, false), &[], 1);
    let other = Air::new(&chain(1, false), &["harq.channels=4"], 1);
    *air.mac(1) = hoplab_mac::Mac::new(&other.network, hoplab_wire::StationId(1));
    air.run(100);
    assert_eq!(
        (air.mac(1).entry(), air.count(1, |kind| matches!(kind, Kind::Range { .. }))),
        (Entry::Mismatched, 0)
    );
}

#[test]
fn stations_take_the_harq_delays_from_the_air() {
    let delays = ["harq.ack_delay=3", "harq.uplink_ack_delay=4", "harq.retransmission_delay=6"];
    let mut air = Air::new(&chain(3, true), &[&["harq.scheme=hop-code"], &delays[..]].concat(), 1);
    let unaware = Air::new(&chain(3, true), &["harq.scheme=hop-code"], 1).network;
    (1..=3)
        .for_each(|id| *air.mac(id) = hoplab_mac::Mac::new(&unaware, hoplab_wire::StationId(id)));
    air.losses.burst = 0.05;
    air.run(1500);
    let adopted = Kind::Adopt { ack_delay: 3, uplink_ack_delay: 4, retransmission_delay: 6 };
    assert!((1..=3).all(|id| air.count(id, |kind| *kind == adopted) == 1));
    assert!(air.received.iter().all(|flow| flow.len() > 500));
    // A relay with a wrong delay would miss its kept slots and its bitmaps.
    let is_third_try = |kind: &Kind| matches!(kind, Kind::Allocate { round: 3, .. });
    assert!(air.count(0, is_third_try) < air.received[0].len() / 10);
}

#[test]
fn entry_takes_at_most_40_frames_a_hop() {
    // The leads of the file device, of a USB radio and of SoapyRemote. Each step is a round trip.
    for (lead_us, most_hops) in [(1000, 7), (4000, 6), (10_000, 2)] {
        for hops in 1..=most_hops {
            let mut air = Air::new(&chain(hops, true), &[&format!("phy.lead_us={lead_us}")], 1);
            let is_in = |air: &Air| air.count(hops, |kind| matches!(kind, Kind::Enter { .. })) > 0;
            let frames = (0..1000).find(|_| is_in(&air) || (air.run(1), false).1).unwrap();
            assert!(frames <= 40 * hops, "{lead_us} us, {hops} hops: {frames}");
        }
    }
}

#[test]
fn each_hop_gets_the_coding_that_its_own_quality_allows() {
    let rate = |name: &str| Mcs::ALL.iter().find(|it| it.name() == name).unwrap().bytes_per_slot();
    // Nothing fails here, so a probe of the next faster coding succeeds. A flow of small packets is
    // held back by its HARQ channels, and may take the next slower one for safety.
    let around = |own: usize, is_small: bool| {
        let rates = Mcs::ALL.map(Mcs::bytes_per_slot).into_iter();
        let slower = rates.clone().filter(|&other| other < own && is_small).max();
        slower.unwrap_or(own)..=rates.filter(|&other| other > own).min().unwrap_or(own)
    };
    for size in ["", "burst_bytes = 90\n"] {
        let mut air =
            Air::new(&chain(3, true).replace("burst_bytes = 30\n", size), &["flow.*.mcs=auto"], 1);
        for (snr_db, expected) in [
            ([30.0, 8.5, 2.5], ["64qam-5/6", "16qam-1/2", "qpsk-1/2"]),
            ([6.3, 30.0, 13.5], ["qpsk-3/4", "64qam-5/6", "16qam-3/4"]),
        ] {
            air.snr_db[1..].copy_from_slice(&snr_db);
            let before: Vec<_> = air.received.iter().map(Vec::len).collect();
            air.run(1200);
            assert!(air.received.iter().zip(before).all(|(now, before)| now.len() > before + 100));
            for (direction, hop) in [Direction::Downlink, Direction::Uplink]
                .into_iter()
                .flat_map(|it| (1..=3).map(move |hop| (it, hop)))
            {
                let sender = &air.nodes[hop - usize::from(direction == Direction::Downlink)];
                let last = sender.events.iter().rev().find_map(|event| match &event.kind {
                    Kind::Send { lane, mcs, .. } if lane.direction == direction => Some(&**mcs),
                    _ => None,
                });
                let allowed = around(rate(expected[hop - 1]), !size.is_empty());
                assert!(
                    allowed.contains(&rate(last.unwrap())),
                    "{direction:?}, hop {hop}: {last:?}"
                );
            }
        }
    }
}

#[test]
fn a_full_uplink_crowds_out_no_poll() {
    for (hops, lead) in [(2, "phy.lead_us=1000"), (3, "phy.lead_us=1000"), (2, "phy.lead_us=10000")]
    {
        let text =
            chain(hops, true).replace("burst_bytes = 30\n", "") + &station("idle", "rs", "s0");
        let mut air = Air::new(&text, &["flow.*.mcs=auto", "phy.fft=512", lead], 1);
        air.run(1500);
        let leaves: usize = (0..air.nodes.len())
            .map(|index| air.count(index, |kind| matches!(kind, Kind::Leave { .. })))
            .sum();
        assert!(leaves == 0 && air.received[1].len() > 1000, "{hops} hops, {lead}: {leaves} left");
    }
}

#[test]
fn two_hundred_mobiles_that_start_together_all_enter() {
    let mut text = chain(2, false);
    (1..200).for_each(|number| text += &station(&format!("m{number}"), "ms", "s1"));
    let mut air = Air::new(&text, &[], 1);
    air.run(4000);
    assert_eq!(air.count(0, |kind| matches!(kind, Kind::Enter { .. })), 201);
    assert_eq!(air.count(0, |kind| matches!(kind, Kind::Leave { .. })), 0);
}
