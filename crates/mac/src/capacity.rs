//! A dry run of the ledger, which tells how many bursts of the flows' sizes a frame can take.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{Acid, CodeId, Direction, FrameNumber, Harq};

use crate::Network;
use crate::adaptation::Shape;
use crate::announcer::Announcement;
use crate::ledger::Ledger;
use crate::registry::{REQUEST_BYTES, longest_response};

/// Counted waves for each flow.
const WAVES: u32 = 8;

/// Whether each step of each station's network entry, and its poll, fits an idle network.
pub fn has_room_for_entry(network: &Network) -> bool {
    let (network, wave) = (Arc::new(network.clone()), FrameNumber(0));
    let idle = || Ledger::new(&network);
    network.clients().all(|station| {
        let Some(cell) = network.parent_cell(station) else { return false };
        Announcement::ALL.into_iter().all(|step| step.reserve(&mut idle(), wave, cell))
            && idle().reserve_sequel(wave, cell, |sequel| sequel.pdus = longest_response())
            && idle().reserve_ranging(wave, cell, Some(CodeId::new(0, wave)), REQUEST_BYTES)
            && idle().reserve_message(wave, station, REQUEST_BYTES)
            && idle().reserve_poll(wave, station).is_some()
    })
}

/// For each flow, the bursts a frame that it gets once the ledger has settled, when each direction
/// asks for `wanted` a frame and its flows take turns.
pub fn bursts_per_frame(network: &Network, wanted: u32) -> Vec<f64> {
    let network = Arc::new(network.clone());
    let mut ledger = Ledger::new(&network);
    let longest = network.flows.iter().map(|flow| network.depth(flow.mobile)).max().unwrap_or(1);
    let settled = network.delays.answered_after(longest).max(network.delays.uplink_after(longest));
    let counted = WAVES * network.flows.len() as u32;
    let harq = Harq::chase(Acid(0), false);

    let mut bursts = vec![0; network.flows.len()];
    let mut turns = [Direction::Downlink, Direction::Uplink].map(|direction| {
        (0..bursts.len())
            .filter(|&index| network.flows[index].direction == direction)
            .collect::<VecDeque<_>>()
    });
    for index in 0..settled + counted {
        let wave = FrameNumber(index.into());
        if let Some(station) = network.polled_in(wave) {
            ledger.reserve_poll(wave, station);
        }
        for _ in 0..wanted {
            for turns in &mut turns {
                let Some(&turn) = turns.front() else { continue };
                let flow = &network.flows[turn];
                let hops = network.depth(flow.mobile);
                let round = network.harq.scheme.round(0, hops);
                let shapes =
                    vec![Shape { profile: flow.profile, slots: flow.slots }; hops as usize];
                let fits = match flow.direction {
                    Direction::Downlink => ledger
                        .reserve_downlink(wave, flow.mobile, &shapes, harq, &round, None)
                        .is_some(),
                    Direction::Uplink => ledger.reserve_uplink(wave, flow.mobile, &shapes, harq),
                };
                if fits {
                    bursts[turn] += u32::from(index >= settled);
                    turns.rotate_left(1);
                } else if index % WAVES == WAVES - 1 {
                    // One flow that never fits must not hide the others' results.
                    turns.rotate_left(1);
                }
            }
        }
        ledger.take(wave);
    }
    bursts.into_iter().map(|count| f64::from(count) / f64::from(counted)).collect()
}
