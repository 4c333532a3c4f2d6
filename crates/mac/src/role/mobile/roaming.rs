//! How a roaming mobile's parts follow its choice of cell.

use std::sync::Arc;

use hoplab_wire::{Allocation, Duty, FoundCell, Preamble, Side, ZoneReport};

use super::{Mobile, mobile_uplink};
use crate::entry::{NewFlow, Roamer};
use crate::harq::Receiver;
use crate::output::Output;
use crate::role::Tuning;
use crate::schedule::MapHistory;

impl Mobile {
    /// Lets its roamer act, if it has one, and passes on what that has changed.
    pub(super) fn roam<T>(&mut self, act: impl FnOnce(&mut Roamer) -> T) -> Option<T> {
        let roamer = self.roamer.as_mut()?;
        let (old_cell, result) = (roamer.preamble(), act(roamer));
        if std::mem::take(&mut roamer.has_news)
            && let Some((network, duties)) = roamer.network().map(Arc::new).zip(roamer.duties())
        {
            let is_new_cell = roamer.preamble() != old_cell;
            self.entry.handle_network(&network, is_new_cell);
            self.sources.handle_network(&network);
            self.sinks.handle_network(&network);
            self.uplink.iter_mut().for_each(|it| it.handle_network(&network, &roamer.active_set()));
            self.maps.network = network.clone();
            if is_new_cell {
                self.uplink.iter_mut().for_each(|uplink| uplink.handle_new_cell());
                self.maps = MapHistory::of_parent(&network, self.station);
                self.receiver = Receiver::new(network.delays.ack);
                self.closed = network.closed_packets(self.station);
            }
            (self.network, self.tuning) = (network.clone(), Some(Tuning { network, duties }));
        }
        Some(result)
    }

    pub(super) fn search(&mut self, found: &[FoundCell]) -> Option<Preamble> {
        let old = self.network.clone();
        let preamble = self.roam(|roamer| roamer.handle_search(found))??;
        // The MR-BS may have been restarted with other rules, and has no context then.
        if self.network.heard_profile() != old.heard_profile() {
            self.uplink = mobile_uplink(&self.network, self.station);
            self.maps = MapHistory::of_parent(&self.network, self.station);
            self.receiver = Receiver::new(self.network.delays.ack);
        }
        Some(preamble)
    }

    /// Whether a duty is for a place in the active set that no member has.
    pub(super) fn is_empty_place(&self, duty: &Duty) -> bool {
        duty.side == Side::Monitor
            && self.roamer.as_ref().is_some_and(|it| it.preamble() == Some(duty.cell.preamble))
    }

    /// Whether a zone is one of a cell that it has left since it planned to read it.
    pub(super) fn has_left(&self, duty: &Duty) -> bool {
        duty.is_timing_reference()
            && self.roamer.as_ref().is_some_and(|it| it.preamble() != Some(duty.cell.preamble))
    }

    /// A message of handover for one of its polls, if it has one that fits.
    pub(super) fn handover_message(&self, grant: Allocation) -> Option<Vec<u8>> {
        self.roamer.as_ref()?.request().filter(|pdu| pdu.len() <= grant.bytes())
    }

    /// Takes in a zone of its cell, whose MAP has set up some `flows`.
    pub(super) fn handle_roaming(
        &mut self,
        report: &ZoneReport,
        flows: &[NewFlow],
        out: &mut Output,
    ) {
        let (basic, entry) = (self.entry.cid(), self.entry.state());
        let messages = std::mem::take(&mut self.entry.mobility);
        let Some((has_all_flows, has_moved)) = self.roam(|roamer| {
            roamer.handle_cid(basic);
            messages
                .into_iter()
                .for_each(|(cid, message)| roamer.handle_message(cid, message, out));
            let mut assign = |it: &NewFlow| roamer.assign(it.direction, it.cid, it.terms?);
            (
                flows.iter().all(|flow| assign(flow).is_some()),
                roamer.handle_zone(report, entry, out),
            )
        }) else {
            return;
        };
        if !has_all_flows {
            self.entry.handle_unknown_flow(out);
        } else if has_moved {
            self.sources.handle_handover(self.station, out.frame);
            let sinks = self.sinks.flows.values_mut().filter(|_| self.network.is_distributed());
            sinks.for_each(|sink| sink.hurry(2 * self.network.exchange_frames(), out.frame));
        }
    }
}
