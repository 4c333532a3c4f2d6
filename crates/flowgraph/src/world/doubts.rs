//! What makes the results of a world doubtful.

use std::ops::RangeInclusive;

use hoplab_channel::PathLoss;
use hoplab_mac::{Flow, Role};
use hoplab_wire::Direction;

use super::World;
use crate::{Flowgraph, Link};

const FITTED_HZ: RangeInclusive<f64> = 1.9e9..=6e9;
const FITTED_MASTS_M: RangeInclusive<f64> = 10.0..=80.0;
const FITTED_DISTANCE_M: f64 = 8e3;
/// Under this, QPSK 1/2 loses most first copies.
const WEAK_DB: f64 = 1.0;
/// From this gain on, narrower grants are worth a warning.
const WORTHWHILE_DB: f64 = 3.0;

/// Whether a link lies beyond some limit.
type Excess<'a> = &'a dyn Fn(&Link) -> bool;

impl World {
    pub(crate) fn doubts(&self, flowgraph: &Flowgraph) -> Vec<String> {
        let mut flows = flowgraph.network.flows.iter();
        let too_wide = flows.find_map(|flow| too_wide(flowgraph, flow));
        self.excesses(flowgraph).into_iter().chain(too_wide).collect()
    }

    /// One warning for each way in which a link to a server lies beyond what its model was fitted to.
    fn excesses(&self, flowgraph: &Flowgraph) -> Vec<String> {
        let is_fitted = |link: &&Link| {
            let sites = &flowgraph.network.sites;
            let has_mobile = link.between.iter().any(|end| sites[end.0].role == Role::Mobile);
            let model = if has_mobile { self.keys.path_loss } else { self.keys.relay_path_loss };
            link.course.geometry.is_some() && model != PathLoss::FreeSpace && flowgraph.serves(link)
        };
        let mast_m = |link: &Link| {
            let [a, b] = link.between.map(|end| self.installations[end.0].antenna.height_m);
            a.max(b)
        };
        let excesses: [(&str, Excess); 3] = [
            ("carriers of 1.9 to 6 GHz", &|_| !FITTED_HZ.contains(&flowgraph.frequency_hz)),
            ("a higher antenna of 10 to 80 m", &|link| !FITTED_MASTS_M.contains(&mast_m(link))),
            ("distances up to 8 km", &|link| link.farthest_m() > FITTED_DISTANCE_M),
        ];
        let warning = |(limit, exceeds): (&str, Excess)| {
            let link = flowgraph.links.iter().filter(is_fitted).find(|link| exceeds(link))?;
            let name = link.between.map(|end| flowgraph.name(end)).join("-");
            Some(format!("the model of path loss is for {limit}, so the loss of {name} is a guess"))
        };
        excesses.into_iter().filter_map(warning).collect()
    }
}

/// No scheduler knows that a mobile gains by a narrow grant, so a far one seems to be out of reach.
fn too_wide(flowgraph: &Flowgraph, flow: &Flow) -> Option<String> {
    let network = &flowgraph.network;
    let cell = &network.cells[*network.route(flow.mobile).last()?];
    let is_its =
        |link: &&Link| [cell.server, flow.mobile].iter().all(|end| link.between.contains(end));
    let link =
        flowgraph.links.iter().find(is_its).filter(|_| flow.direction == Direction::Uplink)?;
    let bursts = network.harq.bursts_per_mobile.map_or(f64::INFINITY, f64::from);
    let width = (bursts * f64::from(flow.slots) / f64::from(cell.uplink.columns())).ceil();
    let width = width.min(cell.subchannels.len() as f64);
    let band = f64::from(cell.fft.uplink_subchannels());
    // A roaming mobile leaves this link before it is at its weakest.
    let weakest_db = if network.is_roaming(flow.mobile) {
        link.snr_db_at(cell.server)
    } else {
        link.snr_range_db(cell.server)[0]
    };
    let snr_db = weakest_db + 10.0 * (band / width).log10();
    // The narrowest useful grant has two subchannels.
    let gain_db = 10.0 * (width / 2.0).log10();
    (snr_db < WEAK_DB && gain_db > WORTHWHILE_DB).then(|| {
        format!(
            "{} may be granted {width} subchannels at once, and its power then gives only \
             {snr_db:.1} dB; it has up to {gain_db:.0} dB more with a small `burst_bytes` and \
             harq.bursts_per_mobile = 1",
            flowgraph.name(flow.mobile)
        )
    })
}
