//! The codings that the MAPs may have.

use hoplab_channel::Impairments;
use hoplab_fec::{Code, Mcs, Profile};
use hoplab_mac::Network;
use hoplab_wire::{Cell, MapCodings, StationId};

use super::link_budget::fastest_map_mcs;
use crate::Link;
use crate::error::Result;
use crate::flows::{self, robust};
use crate::keys::phy::PhyKeys;
use crate::table::Table;
use crate::topology::Topology;

/// The codings of the access and relay MAPs that may be tried, the most robust first.
#[derive(Clone)]
pub(crate) struct CodingChoices(Vec<MapCodings>);

impl CodingChoices {
    /// Those that `[phy]` leaves open. None is more robust than the links need.
    pub(crate) fn new(
        phy: &Table,
        keys: &PhyKeys,
        network: &Network,
        topology: &Topology,
    ) -> Result<Self> {
        let code = network.cells[0].map_profile.code();
        let relay = given_relay_map(phy, keys, code)?.map_or_else(
            || {
                let safe = safe_relay_map_mcs(network, topology);
                let repeated = safe.is_none().then(|| robust(code, 2));
                let faster = Mcs::ALL.into_iter().filter(|&mcs| Some(mcs) >= safe);
                repeated
                    .into_iter()
                    .chain(faster.filter_map(|mcs| Profile::new(code, mcs, 1)))
                    .collect()
            },
            |given| vec![given],
        );
        // Uplink messages have as many copies as the mobiles' MAPs, on every hop, so all links count.
        // Without relays the zone is so long that a second copy costs only 2 % of it.
        let is_safe = safe_mcs(network, topology, |_| true).is_some();
        let single = (is_safe && network.cells.len() > 1).then_some(1);
        let access = keys.map_repetition.or(single).map_or(vec![2, 1], |copies| vec![copies]);
        let with_access = |relay| {
            access.iter().map(move |&copies| MapCodings { access: robust(code, copies), relay })
        };
        Ok(Self(relay.into_iter().flat_map(with_access).collect()))
    }

    pub(super) fn all(&self) -> &[MapCodings] {
        &self.0
    }

    /// Those with one copy of the mobiles' MAPs, if there are others too.
    pub(super) fn without_copies(&self) -> Option<Self> {
        let single: Vec<_> =
            self.0.iter().copied().filter(|it| it.access.repetition() == 1).collect();
        (1..self.0.len()).contains(&single.len()).then_some(Self(single))
    }

    /// Those whose relay MAP is no faster than `fastest`, or than the most robust of all.
    pub(super) fn up_to(&self, fastest: Mcs) -> impl Iterator<Item = MapCodings> {
        let fastest = fastest.max(self.0[0].relay.mcs());
        self.0.iter().copied().filter(move |codings| codings.relay.mcs() <= fastest)
    }
}

fn given_relay_map(phy: &Table, keys: &PhyKeys, code: Code) -> Result<Option<Profile>> {
    let Some(mcs) = keys.relay_map_mcs else {
        return Ok(keys.relay_map_repetition.map(|copies| robust(code, copies)));
    };
    flows::profile(phy, "relay_map_mcs", code, mcs)?;
    let repeated = Profile::new(code, mcs, keys.relay_map_repetition.unwrap_or(1));
    let refusal = || phy.origin_of("relay_map_repetition").error("only QPSK can be repeated");
    repeated.ok_or_else(refusal).map(Some)
}

/// The fastest MCS that is known to be safe for the MAPs of all relays. A radio's faults may leave a
/// link far less than its `snr_db`, so with those it is no faster than the slowest flow.
pub(crate) fn safe_relay_map_mcs(network: &Network, topology: &Topology) -> Option<Mcs> {
    let safe = safe_mcs(network, topology, |cell| !cell.is_access())?;
    let has_faults = topology.stations.iter().any(|it| it.impairments != Impairments::default());
    let flows = network.flows.iter().filter(|_| has_faults);
    Some(flows.map(|flow| flow.profile.mcs()).fold(safe, Mcs::min))
}

/// The fastest MCS that is safe for everyone who reads the MAPs of some cells, if one is without
/// repetition. Nothing is known of a real link.
fn safe_mcs(network: &Network, topology: &Topology, is_meant: fn(&Cell) -> bool) -> Option<Mcs> {
    let has_radio = topology.stations.iter().any(|station| station.radio.args.is_some());
    if has_radio || !network.revision.uses_whole_frame() {
        return None;
    }
    let reads = |reader: StationId, sender| {
        let is_it =
            |cell: &Cell| cell.map_sender() == sender && network.sites[reader.0].follows(cell);
        network.cells.iter().any(|cell| is_it(cell) && is_meant(cell))
    };
    let links =
        topology.links.iter().filter(|&&Link { between: [a, b], .. }| reads(a, b) || reads(b, a));
    links.map(|link| fastest_map_mcs(network.cells[0].map_profile.code(), link)).min()?
}
