//! The refusal of a flowgraph whose frame has no room, with the changes that might make some.

use hoplab_fec::Mcs;
use hoplab_mac::{MIN_PACKET_BYTES, Network, bursts_per_frame, has_room_for_entry};

use super::sizing::largest;
use crate::cure::Trial;
use crate::error::Error;
use crate::flows::FlowEntry;
use crate::keys::phy::PhyKeys;

const FASTER: [Mcs; 3] = [Mcs::Qpsk34, Mcs::Qam16_12, Mcs::Qam16_34];

/// `network` has the fastest MAPs and the least sizes that were tried.
pub(super) fn refusal(
    mut network: Network,
    entries: &[FlowEntry],
    written_flows: usize,
    phy: &PhyKeys,
) -> Error {
    let cause = match has_room_for_entry(&network) {
        true => "this flow's bursts do not fit beside the MAPs on every hop",
        false => "the zones are too small for the MAPs and for network entry",
    };
    // One flow's blocks can keep all from a dedicated channel, so the longest burst is blamed.
    let rates = bursts_per_frame(&network, 1);
    let starved = (0..rates.len()).rev().filter(|&index| rates[index] == 0.0);
    let stuck = starved.max_by_key(|&index| network.flows[index].slots).unwrap_or(0);
    let flow = network.flows[stuck];
    let index = entries.iter().position(|entry| entry.flow.is_beside(&flow)).unwrap_or(0);
    // The flow of a stand-in is a copy of one that was written.
    let is_original = |it: &FlowEntry| {
        it.origin.to_string() == entries[index].origin.to_string()
            && it.flow.direction == flow.direction
    };
    let index = if index < written_flows {
        index
    } else {
        entries.iter().position(is_original).unwrap_or(0)
    };
    let entries = &entries[..written_flows];
    let slots = largest(flow.slots, |slots| {
        network.flows[stuck].slots = slots;
        bursts_per_frame(&network, 1)[stuck] > 0.0
    });
    network.flows[stuck].slots = slots;
    let largest_bytes = Some(network.flows[stuck].packet_bytes())
        .filter(|&bytes| slots > 0 && bytes >= MIN_PACKET_BYTES);
    let faster_than = |mcs| FASTER.into_iter().filter(move |&faster| faster > mcs);
    let has_relay_maps = !network.is_transparent() && network.cells.len() > 1;
    let trials = [
        Trial::new(format!("flow.{index}.burst_bytes"), largest_bytes),
        Trial::new("phy.zones", ["auto"]),
        Trial::new(
            "harq.retransmission",
            network.features.has_dedicated_channels.then_some("synchronous"),
        ),
        Trial::new("phy.map_repetition", phy.map_repetition.filter(|&it| it > 1).map(|_| 1)),
        Trial::new(
            "phy.relay_map_repetition",
            phy.relay_map_repetition.filter(|&it| it > 1).map(|_| 1),
        ),
        Trial::new("phy.fft", (phy.fft.size() < 1024).then_some(1024)),
        Trial::new(
            "flow.*.burst_bytes",
            [120, 60, MIN_PACKET_BYTES]
                .into_iter()
                .filter(|_| entries.len() > 1 || largest_bytes.is_none()),
        ),
        Trial::new(format!("flow.{index}.mcs"), faster_than(flow.profile.mcs())),
        Trial::new(
            "phy.relay_map_mcs",
            phy.relay_map_mcs
                .into_iter()
                .filter(|_| has_relay_maps)
                .flat_map(|mcs| faster_than(mcs).chain([Mcs::Qam64_34])),
        ),
        Trial::new("flow.*.mcs", (entries.len() > 1).then_some(Mcs::Qam16_34)),
    ];
    entries[index].size_origin.error(cause).with_trials(trials)
}
