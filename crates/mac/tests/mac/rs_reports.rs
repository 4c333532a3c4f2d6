//! HARQ RS Reports inside HARQ allocations.

use hoplab_mac::{Arrival, FlowId, Kind};
use hoplab_model::Hooks;
use hoplab_phy::{Faults, NoFaults};
use hoplab_wire::{
    BurstOutcome, Direction, Duty, FrameNumber, MacUnit, StationId, ZoneReport, mac_units,
};

use crate::air::{Air, one_way, station};

const ANY_GRANT: &str = "harq.rs_reports=any-grant";

/// Two mobiles that send over three hops, on which a fifth of the bursts are erased.
fn lossy(sets: &[&str]) -> Air {
    let second = station("m2", "ms", "s2") + "[[flow]]\nfrom = 'm2'\nto = 's0'\nburst_bytes = 30\n";
    let mut air =
        Air::new(&(one_way(3, true) + &second), &[&["harq.scheme=hop-code"], sets].concat(), 1);
    air.is_fed = false;
    air.run(200);
    air.losses.burst = 0.2;
    air.run(1);
    air
}

/// The codes that brought room, the reports that the MR-BS heard, and the retries from relays.
fn counts(air: &Air) -> [usize; 3] {
    [
        air.count(0, |kind| matches!(kind, Kind::Invite { .. })),
        air.count(0, |kind| matches!(kind, Kind::HearReport { .. })),
        air.count(0, |kind| matches!(kind, Kind::Allocate { first_hop: 1 | 2, .. })),
    ]
}

#[test]
fn reports_take_the_place_of_packets_that_were_lost_below() {
    let [outside, inside] = [&[][..], &[ANY_GRANT]].map(|sets| {
        let mut air = lossy(sets);
        air.is_fed = true;
        air.run(3000);
        assert!(air.received.iter().all(|it| it.len() > 500));
        assert_eq!(air.count(0, |kind| matches!(kind, Kind::Discard { .. })), 0);
        counts(&air)
    });
    assert!(
        10 * inside[0] < 8 * outside[0] && 10 * inside[2] > 8 * outside[2],
        "{inside:?}, {outside:?}"
    );
}

/// Counts the reports that reach the MR-BS: all of them, and those behind a packet.
struct Watcher {
    all: usize,
    following: usize,
    faults: NoFaults,
}

impl Hooks for Watcher {
    fn faults(&mut self, _: StationId) -> &mut dyn Faults {
        &mut self.faults
    }

    fn received(&mut self, station: StationId, _: FrameNumber, _: &Duty, zone: &mut ZoneReport) {
        for burst in zone.bursts.iter().filter(|_| station.0 == 0) {
            let BurstOutcome::Decoded(data) = &burst.outcome else { continue };
            let mut has_packet = false;
            for (_, unit) in mac_units(data, Direction::Uplink) {
                let Ok(MacUnit::Pdu(pdu)) = unit else { continue };
                has_packet |= burst.allocation.harq.is_some() && pdu.reports.is_empty();
                self.all += pdu.reports.len();
                self.following += if has_packet { pdu.reports.len() } else { 0 };
            }
        }
    }
}

#[test]
fn reports_follow_packets_that_leave_room() {
    let [outside, inside] = [&[][..], &[ANY_GRANT]].map(|sets| {
        let mut air = lossy(&[sets, &["flow.*.burst_bytes=60"]].concat());
        let mut watcher = Watcher { all: 0, following: 0, faults: NoFaults };
        let (mut offered, mut delivered) = (0, 0);
        for _ in 0..3000 {
            // A flow has one SDU at a time, which leaves 24 bytes of its packet free.
            for (flow, mobile) in [(0, 3), (1, 4)] {
                if air.mac(mobile).backlog(FlowId(flow)) == 0 {
                    air.mac(mobile).handle_sdu(FlowId(flow), vec![7; 20], Arrival::OnDemand);
                    offered += 1;
                }
            }
            air.runner.run_frame(&mut watcher);
            air.nodes[0].events.extend(air.runner.mac(StationId(0)).poll_events());
            delivered +=
                air.mac(0).poll_sdus().inspect(|(_, sdu)| assert_eq!(sdu, &[7; 20])).count();
        }
        assert!(offered > 500 && 100 * delivered > 90 * offered, "{delivered} of {offered}");
        assert_eq!(counts(&air)[1], watcher.all, "the MR-BS takes in every report");
        watcher.following
    });
    assert!(outside == 0 && inside > 10, "{outside}, {inside}");
}
