//! A resolved flowgraph as the table of keys sees it, and the questions that several keys ask.

use hoplab_mac::{Adaptation, Flow, HarqSettings, Network, Role, Site};
use hoplab_wire::{Direction, StationId};

use crate::{Application, Fault, Flowgraph, Link, Station, Traffic};

/// One table of a resolved flowgraph: a section, or an entry of a list.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub(super) flowgraph: &'a Flowgraph,
    pub(super) network: &'a Network,
    pub(super) harq: &'a HarqSettings,
    /// The entry's index in its list, or 0.
    pub(super) index: usize,
    /// Whether stations are named by their index, as they are on the air.
    is_anonymous: bool,
}

impl<'a> Entry<'a> {
    pub(super) fn new(flowgraph: &'a Flowgraph, index: usize) -> Self {
        let network = &*flowgraph.network;
        Self { flowgraph, network, harq: &network.harq, index, is_anonymous: false }
    }

    pub(super) fn anonymous(flowgraph: &'a Flowgraph, index: usize) -> Self {
        Self { is_anonymous: true, ..Self::new(flowgraph, index) }
    }

    pub(super) fn station(self) -> &'a Station {
        &self.flowgraph.stations[self.index]
    }

    pub(super) fn site(self) -> &'a Site {
        &self.network.sites[self.index]
    }

    pub(super) fn link(self) -> &'a Link {
        &self.flowgraph.links[self.index]
    }

    pub(super) fn flow(self) -> &'a Flow {
        &self.network.flows[self.index]
    }

    pub(super) fn traffic(self) -> &'a Traffic {
        &self.flowgraph.traffic[self.index]
    }

    pub(super) fn application(self) -> &'a Application {
        &self.flowgraph.applications[self.index]
    }

    /// The true value of a time that the MAC has in microseconds of its own.
    pub(super) fn milliseconds(self, nominal_us: Option<u32>) -> Option<toml::Value> {
        Some((self.flowgraph.clock_divider.true_us(nominal_us?.into()) as f64 / 1e3).into())
    }

    pub(super) fn fault(self) -> &'a Fault {
        &self.flowgraph.faults[self.index]
    }

    pub(super) fn name(self, station: StationId) -> toml::Value {
        if self.is_anonymous {
            (station.0 as i64).into()
        } else {
            self.flowgraph.name(station).into()
        }
    }

    /// A list of the stations' names, unless there are none.
    pub(super) fn names(self, stations: &[StationId]) -> Option<toml::Value> {
        let names: Vec<_> = stations.iter().map(|&station| self.name(station)).collect();
        (!names.is_empty()).then(|| names.into())
    }

    pub(super) fn has_scheme(self, names: &[&str]) -> bool {
        names.contains(&self.harq.scheme.family())
    }

    pub(super) fn has_relays(self) -> bool {
        self.network.cells.len() > 1
    }

    pub(super) fn flows(self, direction: Direction) -> impl Iterator<Item = &'a Flow> {
        self.network.flows.iter().filter(move |flow| flow.direction == direction)
    }

    /// Whether HARQ bursts pass from one station to the other.
    pub(super) fn carries_bursts(self, from: StationId, to: StationId) -> bool {
        let network = self.network;
        network.flows.iter().any(|flow| {
            if network.is_roaming(flow.mobile) {
                return network.may_send(flow, [from, to]);
            }
            let carriers = network.carriers(flow);
            carriers.contains(&from)
                && carriers.contains(&to)
                && network.receivers(from, flow.mobile, flow.direction).contains(&to)
        })
    }

    /// Whether words on ACK or report channels may pass from one station to the other.
    pub(super) fn carries_words(self, from: StationId, to: StationId) -> bool {
        let network = self.network;
        let is_relay = network.sites[from.0].role == Role::Relay;
        // Some schemes have relays report on uplink packets, and soft handover has control words.
        let reports_uplink = is_relay
            && (network.is_transparent() || self.has_scheme(&["compact-report"]))
            || network.has_active_set(from);
        let reports_quality = self.harq.dedicated_below_db.is_some()
            || network.flows.iter().any(|flow| flow.adaptation != Adaptation::None);
        network.most_hops(from) > network.most_hops(to)
            && (self.carries_bursts(to, from)
                || self.carries_bursts(from, to) && (reports_uplink || reports_quality))
    }
}
