//! What becomes of the MR-BS's rounds when a mobile changes its server.

use std::sync::Arc;

use hoplab_wire::{Direction, FrameNumber, StationId};

use super::{CentralScheduler, FlowState, Journey};
use crate::harq::State;
use crate::{FlowId, Network};

impl CentralScheduler {
    /// Takes in a `network` in which a mobile has another server. Both ends keep their HARQ channels,
    /// so each open packet starts again from its source, with a whole budget.
    pub(crate) fn handle_move(
        &mut self,
        network: &Arc<Network>,
        mobile: StationId,
        now: FrameNumber,
    ) {
        for own in [
            &mut self.network,
            &mut self.builder.network,
            &mut self.registry.network,
            &mut self.broadcasts.network,
        ] {
            *own = network.clone();
        }
        self.cqich_clients = network.cqich_clients().collect();
        let flows = [Direction::Downlink, Direction::Uplink]
            .map(|it| network.flows_of(Network::basic_cid(mobile), it));
        for &FlowId(index) in flows.into_iter().flatten() {
            let FlowState { control, capacity, adapter, .. } =
                FlowState::new(network, index, &self.flows);
            let state = &mut self.flows[index];
            (state.control, state.capacity, state.adapter, state.is_crowded) =
                (control, capacity, adapter, false);
            if network.flows[index].direction == Direction::Uplink {
                state.demand.expect_some(now);
            }
            for packet in state.harq.packets_mut() {
                // The mobile's own hop decides what an uplink packet holds.
                let mut format = packet.extra.formats[packet.extra.formats.len() - 1];
                format.increment = format.increment.with_spid(0);
                let formats = vec![format; network.depth(mobile) as usize];
                packet.extra = Journey::starting(network, &network.flows[index], formats);
                packet.extra.progress.is_retry = true;
                (packet.state, packet.budget) = (State::Due(now), network.harq.max_transmissions);
            }
        }
    }
}
