//! What a link's `snr_db` is expected to carry. It only sets defaults: no station acts on it.

use hoplab_fec::{Code, Mcs, POINTS_PER_SLOT};
use hoplab_mac::{Adaptation, Flow, Network};

use crate::Link;

/// A signal this far under the noise raises it by 0.4 dB, which costs less than splitting a zone.
const NEGLIGIBLE_DB: f64 = -10.0;
/// A MAP has no HARQ, and its loss costs a whole frame of every cell behind it.
const MAP_MARGIN_DB: f64 = 6.0;
/// A flat Rayleigh channel is this far under its mean for 2 % of the time.
const FADING_MARGIN_DB: f64 = 17.0;
/// So far under the SNR at which blocks mostly decode, about half of the long bursts fail.
const WATERFALL_DB: f64 = 1.0;

/// The fastest MCS whose blocks mostly decode at an SNR: Shannon's limit, and the code's gap to it.
pub(super) fn fastest_mcs(code: Code, snr_db: f64) -> Option<Mcs> {
    let gap_db = if code == Code::Ctc { 3.5 } else { 5.5 };
    let bits = (1.0 + 10f64.powf((snr_db - gap_db) / 10.0)).log2();
    let mut usable =
        Mcs::ALL.into_iter().filter(|&mcs| hoplab_fec::Profile::new(code, mcs, 1).is_some());
    usable.rfind(|mcs| 8.0 * mcs.bytes_per_slot() as f64 <= bits * POINTS_PER_SLOT as f64)
}

/// The fastest MCS that is safe for MAPs on a link, if any is without repetition.
pub(super) fn fastest_map_mcs(code: Code, link: &Link) -> Option<Mcs> {
    let [least_db, _] = link.planned_range_db();
    fastest_mcs(code, least_db - MAP_MARGIN_DB - if link.fades() { FADING_MARGIN_DB } else { 0.0 })
}

/// Whether a link is always so weak that the cells at its ends may use the same subcarriers.
pub(super) fn is_negligible(link: &Link) -> bool {
    link.planned_range_db()[1] <= NEGLIGIBLE_DB
}

/// Whether a flow has an assisting relay, and a fixed MCS that its direct link will not carry.
pub(super) fn needs_assistance(network: &Network, flow: &Flow, links: &[Link]) -> bool {
    let ends @ [_, sink] = flow.ends(network);
    let direct = links.iter().find(|link| link.between.iter().all(|end| ends.contains(end)));
    let fastest = direct
        .and_then(|link| fastest_mcs(flow.profile.code(), link.snr_db_at(sink) + WATERFALL_DB));
    network.is_assisted(flow.mobile)
        && flow.adaptation == Adaptation::None
        && fastest.is_none_or(|mcs| mcs.bytes_per_slot() < flow.profile.bytes_in(1))
}
