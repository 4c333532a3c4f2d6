//! A dry run of the builder, which tells how many bursts of the flows' sizes a frame can take.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{Acid, Direction, FrameNumber, HarqChannelId, PacketId, Pdu, RangingCodeId};

use super::timing::RoundTiming;
use crate::Network;
use crate::entry::{Broadcast, REQUEST_BYTES, longest_response};
use crate::schedule::map_builder::{Booking, MapBuilder};
use crate::scheme::REPORTS_PER_CODE;

/// Counted waves for each flow.
const WAVES: u32 = 8;

/// Whether each step of each station's network entry, its poll and its reports fit an idle network.
pub fn has_room_for_entry(network: &Network) -> bool {
    let (network, wave) = (Arc::new(network.clone()), FrameNumber(0));
    let idle = || MapBuilder::new(&network);
    network.clients().all(|station| {
        let Some(cell) = network.parent_cell(station) else { return false };
        Broadcast::ALL.into_iter().all(|step| step.reserve(&mut idle(), wave, cell))
            && idle()
                .reserve_management(wave, cell, |management| management.pdus = longest_response())
            && idle().reserve_ranging(wave, cell, Some(RangingCodeId::new(0, wave)), REQUEST_BYTES)
            && idle().reserve_message(wave, station, REQUEST_BYTES)
            && network.report_code(station).is_none_or(|code| {
                idle().reserve_for_code(
                    wave,
                    (station, code),
                    Pdu::bytes_of_reports(REPORTS_PER_CODE),
                )
            })
            && idle().reserve_poll(wave, station).is_some()
    })
}

/// For each flow, the bursts a frame that it gets once the builder has settled, when each direction
/// asks for `wanted` a frame and its flows take turns.
pub fn bursts_per_frame(network: &Network, wanted: u32) -> Vec<f64> {
    if !network.has_per_hop_harq() {
        return in_ledger(network, wanted);
    }
    let mut rates = network.hopwise_rates(wanted);
    if !network.is_distributed() {
        rates
            .iter_mut()
            .zip(in_ledger(network, wanted))
            .for_each(|(rate, most)| *rate = rate.min(most));
    }
    rates
}

fn in_ledger(network: &Network, wanted: u32) -> Vec<f64> {
    let network = Arc::new(network.clone());
    let mut builder = MapBuilder::new(&network);
    let longest = network.flows.iter().map(|flow| network.depth(flow.mobile)).max().unwrap_or(1);
    let settled = network.delays.answered_after(longest).max(network.delays.uplink_after(longest));
    let counted = WAVES * network.flows.len() as u32;

    let steps: Vec<_> = network.flows.iter().map(|flow| network.steps(flow)).collect();
    let last_start = steps.iter().flatten().map(|step| step.start).max().unwrap_or(0);
    let settled = settled + last_start;

    let mut bursts = vec![0; network.flows.len()];
    let mut turns = [Direction::Downlink, Direction::Uplink].map(|direction| {
        (0..bursts.len())
            .filter(|&index| network.flows[index].direction == direction)
            .collect::<VecDeque<_>>()
    });
    for index in 0..settled + counted {
        let wave = FrameNumber(index.into());
        if let Some(station) = network.polled_in(wave) {
            builder.reserve_poll(wave, station);
        }
        for _ in 0..wanted {
            for turns in &mut turns {
                let Some(&turn) = turns.front() else { continue };
                let flow = &network.flows[turn];
                let hops = network.depth(flow.mobile) as usize;
                let formats = vec![flow.format(flow.profile, flow.packet_bytes()); hops];
                let channel = HarqChannelId { cid: Network::basic_cid(flow.mobile), acid: Acid(0) };
                let bookings = steps[turn].iter().map(|step| {
                    let booking = Booking {
                        mobile: flow.mobile,
                        packet: PacketId { direction: flow.direction, channel, ai_sn: false },
                        progress: &step.progress,
                        timing: RoundTiming::new(&network, &step.progress, step.round.reach),
                        round: &step.round,
                        formats: &formats,
                    };
                    (wave + step.start, booking)
                });
                let fits = builder.reserve_rounds(bookings);
                if fits {
                    bursts[turn] += u32::from(index >= settled);
                    turns.rotate_left(1);
                } else if index % WAVES == WAVES - 1 {
                    // One flow that never fits must not hide the others' results.
                    turns.rotate_left(1);
                }
            }
        }
        builder.take(wave);
    }
    bursts.into_iter().map(|count| f64::from(count) / f64::from(counted)).collect()
}
