//! Where each roaming mobile was served, as far as the events at hand tell.

use std::collections::{BTreeMap, VecDeque};

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Event, Kind};
use hoplab_wire::{Cid, StationId};

use crate::HandoverSummary;

/// The most readings that are kept of one mobile.
const READINGS: usize = 600;

/// The SNR of a mobile's server at one time.
#[derive(Clone)]
pub(crate) struct Reading {
    pub(crate) time_s: f64,
    pub(crate) server: Server,
    pub(crate) snr_db: f32,
}

/// A mobile may find a server that its own flowgraph lacks, and then knows only its preamble.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Server {
    Named(StationId),
    Preamble(u8),
}

impl Server {
    fn new(flowgraph: &Flowgraph, cid: Option<Cid>, preamble: u8) -> Self {
        cid.and_then(|cid| flowgraph.network.server_with(cid))
            .map_or(Self::Preamble(preamble), Self::Named)
    }

    pub(crate) fn name(self, flowgraph: &Flowgraph) -> String {
        match self {
            Self::Named(id) => flowgraph.name(id).into(),
            Self::Preamble(index) => format!("preamble {index}"),
        }
    }
}

/// One mobile's.
#[derive(Clone, Default)]
pub(crate) struct Journey {
    pub(crate) name: String,

    /// Its server, and then the other members of its active set.
    pub(crate) servers: Vec<StationId>,
    pub(crate) handovers: Vec<HandoverSummary>,
    pub(crate) readings: VecDeque<Reading>,
    /// How often the readings have been thinned to a half, and how many have come.
    halvings: u32,
    measured: u64,
}

impl Journey {
    fn add_reading(&mut self, reading: Reading, keeps_latest: bool) {
        if self.measured.trailing_zeros() >= self.halvings {
            self.readings.push_back(reading);
        }
        self.measured += 1;
        if self.readings.len() > READINGS && keeps_latest {
            self.readings.pop_front();
        } else if self.readings.len() > READINGS {
            self.readings = self.readings.iter().step_by(2).cloned().collect();
            self.halvings += 1;
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Journeys {
    pub(crate) of: BTreeMap<StationId, Journey>,
    /// Whether the latest readings are kept, and not some of all times. Handovers are then left out.
    pub(crate) keeps_latest: bool,
    /// Whether the MR-BS picks the relays, and its events are at hand. A mobile learns that later.
    pub(crate) follows_base: bool,
}

impl Journeys {
    /// Takes in an event about roaming. Gives the mobile, if it now has other servers.
    pub(crate) fn add(
        &mut self,
        flowgraph: &Flowgraph,
        station: StationId,
        event: &Event,
    ) -> Option<StationId> {
        let (network, divider) = (&flowgraph.network, flowgraph.clock_divider);
        let mobile = match event.kind {
            Kind::Attach { cid, .. } | Kind::Handover { cid, .. } => network.station(cid)?,
            _ => station,
        };
        let fresh = || Journey { name: flowgraph.name(mobile).into(), ..Journey::default() };
        let journey =
            self.of.entry(network.is_roaming(mobile).then_some(mobile)?).or_insert_with(fresh);
        let cids = match event.kind {
            Kind::Attach { server, .. } => vec![server],
            Kind::ActiveSet { ref members } => members.clone(),
            Kind::Handover { from, to, preambles: [old, new], gap_frames, .. } => {
                let [old, new] = [(from, old), (to, new)]
                    .map(|(cid, index)| Server::new(flowgraph, cid, index).name(flowgraph));
                let gap_ms = (1e6 * divider.seconds(gap_frames.into())).round() / 1e3;
                let handover = HandoverSummary { frame: event.frame.0, from: old, to: new, gap_ms };
                journey.handovers.extend((!self.keeps_latest).then_some(handover));
                vec![to?]
            }
            Kind::Measure { server: cid, preamble, snr_db } => {
                let (time_s, server) =
                    (divider.seconds(event.frame.0 as f64), Server::new(flowgraph, cid, preamble));
                journey.add_reading(Reading { time_s, server, snr_db }, self.keeps_latest);
                vec![cid.filter(|_| !self.follows_base)?]
            }
            _ => return None,
        };
        let servers: Vec<_> = cids.into_iter().filter_map(|cid| network.server_with(cid)).collect();
        let is_news = match event.kind {
            Kind::ActiveSet { .. } => servers != journey.servers,
            _ => servers.first() != journey.servers.first(),
        };
        (is_news && !servers.is_empty()).then(|| {
            journey.servers = servers;
            mobile
        })
    }
}
