//! What a world asks for, and the simulated air cannot give over IQ.

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Role;

/// At this SNR of a receiver's strongest link, its 16-bit converter adds 0.9 dB to its noise.
const CONVERTER_RANGE_DB: f64 = 75.0;

/// A warning if some server has a neighbour so near that its weak links suffer.
pub(crate) fn warning(flowgraph: &Flowgraph) -> Option<String> {
    let links = flowgraph.simulated_links().filter(|link| link.path_loss_db().is_some());
    let ways = links.flat_map(|link| {
        let [a, b] = link.between;
        [(a, b), (b, a)].map(|(from, to)| (from, to, link.snr_range_db(to)[1]))
    });
    let (from, to, snr_db) = ways
        .filter(|(_, to, _)| flowgraph.network.sites[to.0].role != Role::Mobile)
        .find(|&(.., snr_db)| snr_db > CONVERTER_RANGE_DB)?;
    let [from, to] = [from, to].map(|id| flowgraph.name(id));
    Some(format!(
        "{to} hears {from} at up to {snr_db:.0} dB, and turns its gain down so far that its \
         converter adds to the noise of its other links; move them apart, or lower `tx_power_dbm`"
    ))
}
