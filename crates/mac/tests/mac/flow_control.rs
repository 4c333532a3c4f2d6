//! Relays with short queues.

use hoplab_mac::{Kind, Network, Reception};
use hoplab_model::Hooks;
use hoplab_phy::{Faults, NoFaults};
use hoplab_wire::{
    Acid, BurstOutcome, BurstResult, Direction, Duty, FrameNumber, HarqChannelId, PacketId, Pdu,
    RsReport, StationId, ZoneReport,
};

use crate::air::{Air, one_way};

fn run(is_uplink: bool, queue: usize, error: f64, control: f64) -> Air {
    let sets = ["harq.scheme=hop-code", &format!("harq.queue_packets={queue}")];
    let mut air = Air::new(&one_way(3, is_uplink), &sets, 1);
    air.run(200);
    (air.losses.burst, air.losses.control) = (error, control);
    for _ in 0..3000 {
        air.run(1);
        assert!((1..3).all(|relay| air.mac(relay).held_packets() <= queue));
    }
    air
}

#[test]
fn on_clean_links_no_queue_overflows_or_stops_its_source() {
    for (is_uplink, queue) in [(false, 1), (false, 4), (true, 1), (true, 4)] {
        let air = run(is_uplink, queue, 0.0, 0.0);
        let is_trouble = |kind: &Kind| matches!(kind, Kind::Overflow { .. } | Kind::Report { .. });
        assert_eq!(air.count(1, is_trouble) + air.count(2, is_trouble), 0);
        assert!(air.received[0].len() > 450 * queue, "{}", air.received[0].len());
    }
}

#[test]
fn the_source_is_silent_from_each_stop_to_its_resume() {
    for is_uplink in [false, true] {
        let air = run(is_uplink, 2, 0.3, 0.0);
        let (mut stopped_by, mut stops) = (Vec::new(), 0);
        for event in &air.nodes[0].events {
            match event.kind {
                Kind::HearReport { relay, stop: Some(stop), lane, .. } => {
                    assert_eq!(lane.direction, air.network.flows[0].direction);
                    stopped_by.retain(|&other| other != relay);
                    stopped_by.extend(stop.then_some(relay));
                    stops += usize::from(stop);
                }
                Kind::Allocate { bursts: 3, .. } => assert_eq!(stopped_by, [], "{event:?}"),
                _ => {}
            }
        }
        assert!(stops > 20 && air.received[0].len() > 200, "{stops}, {}", air.received[0].len());
    }
}

#[test]
fn a_packet_that_meets_a_full_queue_is_answered_as_a_failure_of_that_hop() {
    for is_uplink in [false, true] {
        let air = run(is_uplink, 1, 0.3, if is_uplink { 0.0 } else { 0.1 });
        let events = &air.nodes[1].events;
        let overflows =
            events.iter().enumerate().filter(|(_, it)| matches!(it.kind, Kind::Overflow { .. }));
        let answers = overflows.filter_map(|(index, overflow)| {
            let is_its = |kind: &&Kind| kind.lane() == overflow.kind.lane();
            let came = events[..index].iter().map(|it| &it.kind).rfind(is_its);
            assert!(matches!(
                came,
                Some(Kind::Receive { outcome: Reception::Decoded, .. } | Kind::Release { .. })
            ));
            let mut later = events[index..].iter().map(|it| &it.kind).filter(is_its);
            later.find_map(
                |kind| if let Kind::Answer { word, .. } = *kind { Some(word) } else { None },
            )
        });
        let answers: Vec<_> = answers.collect();
        // On the downlink the MR-BS soon leaves room for what the relays keep.
        let least = if is_uplink { 10 } else { 1 };
        assert!(answers.len() >= least && answers.iter().all(|&word| word == 1), "{answers:?}");
    }
}

#[test]
fn downlink_packets_that_wait_for_a_retransmission_crowd_out_no_others() {
    let air = run(false, 4, 0.1, 0.0);
    let overflows = (1..3).map(|relay| air.count(relay, |it| matches!(it, Kind::Overflow { .. })));
    // Only the first repair takes the MR-BS by surprise.
    assert!(overflows.sum::<usize>() <= 4 && air.received[0].len() > 1000);
}

#[test]
fn a_lost_resume_does_not_stop_a_flow_for_good() {
    for is_uplink in [false, true] {
        let mut air = run(is_uplink, 1, 0.3, 0.1);
        let sent = |kind: &Kind| matches!(kind, Kind::Report { stop: Some(false), .. });
        let heard = air.count(0, |kind| matches!(kind, Kind::HearReport { stop: Some(false), .. }));
        assert!(heard < air.count(1, sent) + air.count(2, sent));
        let before = air.received[0].len();
        air.losses = Default::default();
        air.run(1000);
        assert!(air.received[0].len() > before + 100);
    }
}

/// Adds a burst to each uplink zone that the MR-BS receives.
struct Forger(Vec<u8>, NoFaults);

impl Hooks for Forger {
    fn faults(&mut self, _: StationId) -> &mut dyn Faults {
        &mut self.1
    }

    fn received(&mut self, station: StationId, _: FrameNumber, _: &Duty, zone: &mut ZoneReport) {
        let plain = zone.bursts.iter().find(|burst| burst.allocation.harq.is_none());
        if let Some(burst) = plain.filter(|_| station.0 == 0).cloned() {
            let outcome = BurstOutcome::Decoded(self.0.clone());
            zone.bursts.push(BurstResult { outcome, ..burst });
        }
    }
}

#[test]
fn only_a_relay_can_send_an_rs_report() {
    for (sender, is_heard) in [(0, false), (1, true), (2, false)] {
        let mut air = Air::new(&one_way(2, true), &["harq.scheme=hop-code"], 1);
        air.losses.burst = 0.3;
        air.run(100);
        let channel = HarqChannelId { cid: Network::basic_cid(StationId(2)), acid: Acid(0) };
        let packet = PacketId { direction: Direction::Uplink, channel, ai_sn: false };
        // Under Chase combining no honest report has this SPID.
        let (reports, mut pdu) = (vec![RsReport { packet, spid: 2, stop: None }], Vec::new());
        Pdu::of_reports(Network::basic_cid(StationId(sender)), reports)
            .emit(Direction::Uplink, &mut pdu);
        air.run_with(300, &mut Forger(pdu, NoFaults));
        let heard = air.count(0, |kind| matches!(kind, Kind::HearReport { spid: 2, .. }));
        assert_eq!(heard > 0, is_heard, "station {sender}");
    }
}
