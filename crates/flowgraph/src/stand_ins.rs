//! The network from which the frame is planned where mobiles roam.
//!
//! The frame must have room for such a mobile in every cell that it may enter. So it is planned with
//! a stand-in for the mobile in each of them.

use std::collections::BTreeMap;

use hoplab_mac::{Flow, MIN_PACKET_BYTES, Network, Site, has_room_for_entry_of, has_room_for_flow};
use hoplab_wire::StationId;

use crate::Link;
use crate::cure::Trial;
use crate::error::Result;
use crate::flows::FlowEntry;
use crate::roaming::links_of;
use crate::topology::{MAX_STATIONS, Topology};

/// The SNR of a stand-in's own link. A mobile stays in a cell up to its edge.
const EDGE_DB: f64 = 0.0;
/// A cell's polls and reports grow with its mobiles up to so many.
const CROWD: usize = 4;
/// A mobile's links are compared at so many times between two turns of a route or a trace, and at
/// about so many in all.
const STEPS: usize = 16;
const MAX_TIMES: usize = 512;

/// For each two servers, the highest SNR at which some roaming mobile hears both at once.
fn overlaps_db(topology: &Topology, mobiles: &[StationId]) -> BTreeMap<[StationId; 2], f64> {
    let mut overlaps_db = BTreeMap::new();
    for &mobile in mobiles {
        let links = links_of(topology, mobile);
        let mut turns_s: Vec<_> =
            links.iter().flat_map(|(_, link)| link.course.turning_times_s()).chain([0.0]).collect();
        turns_s.sort_by(f64::total_cmp);
        turns_s.dedup();
        let steps = |leg: &[f64]| {
            (0..STEPS)
                .map(|step| leg[0] + (leg[1] - leg[0]) * step as f64 / STEPS as f64)
                .collect::<Vec<_>>()
        };
        let times_s =
            turns_s.windows(2).flat_map(steps).step_by((STEPS * turns_s.len()).div_ceil(MAX_TIMES));
        for time_s in times_s.chain(turns_s.last().copied()) {
            let snr_db = |&(server, link): &(StationId, &Link)| {
                (server, link.snr_db_at(mobile) + link.course.median_gain_db(time_s))
            };
            let heard: Vec<_> = links.iter().map(snr_db).collect();
            for (&(a, a_db), &(b, b_db)) in
                heard.iter().flat_map(|a| heard.iter().map(move |b| (a, b)))
            {
                let overlap_db = overlaps_db.entry([a, b]).or_insert(f64::NEG_INFINITY);
                *overlap_db = a_db.min(b_db).max(*overlap_db);
            }
        }
    }
    overlaps_db
}

/// The stations and flows of a flowgraph, with each roaming mobile held in each of its cells.
pub(crate) struct StandIns {
    pub(crate) topology: Topology,
    /// The written flows come first, and keep their places.
    pub(crate) entries: Vec<FlowEntry>,
    /// For each station, the first of the mobiles that are like it, or else itself.
    kinds: Vec<StationId>,
}

impl StandIns {
    /// Mobiles that have `own_slots` in every cell need a stand-in each. Of others that are alike,
    /// a few will do.
    pub(crate) fn new(written: &Topology, entries: &[FlowEntry], own_slots: bool) -> Result<Self> {
        let stations = || (0..written.sites.len()).map(StationId);
        let mobiles: Vec<_> =
            stations().filter(|id| written.sites[id.0].roaming.is_some()).collect();
        let Topology { stations: names, sites, links, world, .. } = written;
        let (names, mut sites, mut links) = (names.clone(), sites.clone(), links.clone());
        links.retain(|link| link.between.iter().all(|end| written.sites[end.0].roaming.is_none()));
        sites
            .iter_mut()
            .for_each(|site| site.neighbours.retain(|id| written.sites[id.0].roaming.is_none()));
        let topology =
            Topology { stations: names, sites, links, world: world.clone(), ..Topology::default() };
        let mut this = Self { topology, entries: entries.to_vec(), kinds: stations().collect() };
        let traits = |mobile: StationId| {
            let own = entries.iter().map(|entry| &entry.flow).filter(|flow| flow.mobile == mobile);
            let flows: Vec<_> = own
                .map(|it| {
                    (
                        it.direction,
                        it.profile,
                        it.slots,
                        it.adaptation,
                        it.service.arq,
                        it.service.feedback,
                    )
                })
                .collect();
            (written.sites[mobile.0].servers(), flows)
        };
        let (all_traits, overlaps_db) =
            (Vec::from_iter(mobiles.iter().copied().map(traits)), overlaps_db(written, &mobiles));
        for (first, own @ (servers, _)) in all_traits.iter().enumerate() {
            if all_traits[..first].contains(own) {
                continue;
            }
            let alike: Vec<_> = (first..mobiles.len())
                .filter(|&at| all_traits[at] == *own)
                .map(|at| mobiles[at])
                .collect();
            let in_cell = if own_slots {
                alike.len()
            } else {
                alike.len().min(CROWD).max(alike.len().div_ceil(servers.len()))
            };
            for place in 0..in_cell * servers.len() {
                let mobile = alike[place % alike.len()];
                let id = if place < alike.len() { mobile } else { this.copy(mobile, entries)? };
                this.kinds[id.0] = alike[0];
                this.hold(id, servers[place % servers.len()], &overlaps_db);
            }
        }
        Ok(this)
    }

    fn copy(&mut self, mobile: StationId, written: &[FlowEntry]) -> Result<StationId> {
        let (Topology { stations, sites, .. }, id) =
            (&mut self.topology, StationId(self.kinds.len()));
        let own = written.iter().filter(|entry| entry.flow.mobile == mobile);
        if let Some(entry) = own.clone().next().filter(|_| id.0 >= 2 * MAX_STATIONS) {
            return entry.origin.refuse(
                "each cell needs room for every kind of roaming mobile, and there are too many kinds; give their flows the same `mcs` and `burst_bytes`",
            );
        }
        stations.push(stations[mobile.0].clone());
        sites.push(sites[mobile.0].clone());
        self.entries.extend(
            own.map(|entry| FlowEntry { flow: Flow { mobile: id, ..entry.flow }, ..entry.clone() }),
        );
        self.kinds.push(mobile);
        Ok(id)
    }

    /// Puts a mobile at the edge of a server's cell, where it hears the cells that overlap with that.
    fn hold(
        &mut self,
        mobile: StationId,
        server: StationId,
        overlaps_db: &BTreeMap<[StationId; 2], f64>,
    ) {
        let Site { parents, roaming, neighbours, .. } = &mut self.topology.sites[mobile.0];
        (*parents, *neighbours) = (vec![server], Vec::new());
        roaming.iter_mut().for_each(|roaming| roaming.servers = vec![server]);
        for (&[_, other], &overlap_db) in overlaps_db.iter().filter(|([own, _], _)| *own == server)
        {
            self.topology.join([other, mobile]);
            self.topology.links.push(Link::flawless(
                [other, mobile],
                if other == server { EDGE_DB } else { overlap_db },
            ));
        }
    }

    /// Makes sure that each kind of mobile fits each of its cells in the real `network`, whose polls and
    /// reports differ a little from those of the stand-ins. A size that was left open may shrink.
    pub(crate) fn confirm(&self, network: &mut Network, written: &[FlowEntry]) -> Result<()> {
        let firsts = network.roaming_mobiles().filter(|id| self.kinds[id.0] == *id);
        let places: Vec<_> = firsts
            .flat_map(|id| network.sites[id.0].servers().iter().map(move |&it| (id, it)))
            .collect();
        for (mobile, server) in places {
            for (index, entry) in
                written.iter().enumerate().filter(|(_, it)| it.flow.mobile == mobile)
            {
                let mut view = network.with_server(mobile, server);
                let is_like = |it: &&mut Flow| {
                    self.kinds[it.mobile.0] == mobile && it.direction == entry.flow.direction
                };
                let has_entry = has_room_for_entry_of(&view, view.path(mobile).into_iter().skip(1));
                while !has_entry || !has_room_for_flow(&view, &view.flows[index]) {
                    let slots = view.flows[index].slots * 7 / 8;
                    let is_usable = slots > 0
                        && Flow { slots, ..view.flows[index] }.packet_bytes() >= MIN_PACKET_BYTES;
                    if !has_entry || entry.gives_coding[1] || !is_usable {
                        let cause = format!(
                            "this flow does not fit into the cell of {:?}, which its mobile may roam to",
                            self.topology.name(server)
                        );
                        let trials = [
                            Trial::new("phy.zones", ["auto"]),
                            Trial::new("flow.*.burst_bytes", [120, 60, MIN_PACKET_BYTES]),
                            Trial::new("phy.fft", [1024]),
                        ];
                        return Err(entry.size_origin.error(cause).with_trials(trials));
                    }
                    network
                        .flows
                        .iter_mut()
                        .chain(&mut view.flows)
                        .filter(is_like)
                        .for_each(|flow| flow.slots = slots);
                }
            }
        }
        Ok(())
    }

    /// A written flow with the size that fits wherever it may be, given the `planned` flows.
    pub(crate) fn sized(&self, flow: Flow, planned: &[Flow]) -> Flow {
        let is_like = |it: &&Flow| {
            self.kinds[it.mobile.0] == self.kinds[flow.mobile.0] && it.direction == flow.direction
        };
        Flow { slots: planned.iter().filter(is_like).map(|it| it.slots).min().unwrap_or(0), ..flow }
    }
}
