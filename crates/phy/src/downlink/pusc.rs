//! Downlink PUSC (8.4.6.1.2.1): which bins make up each subchannel, and which are pilots.

use std::ops::Range;

use hoplab_fec::POINTS_PER_SLOT;
use hoplab_wire::{Cell, Fft, Preamble, Slots, SubchannelGroups};

use crate::ofdm::prbs::SubcarrierPrbs;

/// Adjacent subcarriers in a cluster.
pub(crate) const CLUSTER: usize = 14;
/// A cluster's pilots in even symbols, and in odd ones.
pub(crate) const PILOT_PLACES: [[usize; 2]; 2] = [[4, 8], [0, 12]];
/// A pilot's amplitude over that of data: 2.5 dB.
pub(crate) const PILOT_BOOST: f32 = 4.0 / 3.0;
/// Data subcarriers of a subchannel in one symbol.
const CARRIERS: usize = POINTS_PER_SLOT / 2;

const RENUMBERING_1024: [u8; 60] = [
    6, 48, 37, 21, 31, 40, 42, 56, 32, 47, 30, 33, 54, 18, 10, 15, 50, 51, 58, 46, 23, 45, 16, 57,
    39, 35, 7, 55, 25, 59, 53, 11, 22, 38, 28, 19, 17, 3, 27, 12, 29, 26, 5, 41, 49, 44, 9, 8, 1,
    13, 36, 14, 43, 2, 20, 24, 52, 4, 34, 0,
];
const RENUMBERING_512: [u8; 30] = [
    12, 13, 26, 9, 5, 15, 21, 6, 28, 4, 2, 7, 10, 18, 29, 17, 16, 3, 20, 24, 14, 8, 23, 1, 25, 27,
    22, 19, 11, 0,
];

fn renumbering(fft: Fft) -> &'static [u8] {
    if fft == Fft::N1024 { &RENUMBERING_1024 } else { &RENUMBERING_512 }
}

/// The bins between the guards, DC included.
fn used_bins(fft: Fft) -> Range<usize> {
    let half = renumbering(fft).len() * CLUSTER / 2;
    fft.size() / 2 - half..fft.size() / 2 + half + 1
}

/// The lowest bin of every cluster, rising. None straddles DC.
pub(crate) fn cluster_bins(fft: Fft) -> impl Iterator<Item = usize> {
    let starts = used_bins(fft).step_by(CLUSTER).take(renumbering(fft).len());
    starts.map(move |bin| bin + usize::from(bin >= fft.size() / 2))
}

/// The subchannels of some major groups, numbered as a MAP numbers them.
pub(crate) struct DownlinkPusc {
    pub(crate) groups: SubchannelGroups,
    pub(crate) cover: SubcarrierPrbs,
    /// The lowest bin of each cluster in use, rising.
    pub(crate) clusters: Vec<usize>,
    /// For each subchannel, its bins in an even symbol and in an odd one.
    subchannels: Vec<[[u16; CARRIERS]; 2]>,
}

impl DownlinkPusc {
    pub(crate) fn of_cell(cell: &Cell) -> Self {
        Self::new(cell.fft, cell.preamble, cell.groups, cell.first_group())
    }

    pub(crate) fn new(
        fft: Fft,
        preamble: Preamble,
        groups: SubchannelGroups,
        first_group: u8,
    ) -> Self {
        let mut logical: Vec<_> = renumbering(fft).iter().zip(cluster_bins(fft)).collect();
        logical.sort_unstable();
        let width = |group| usize::from(SubchannelGroups::width(fft, group));
        let (mut clusters, mut subchannels) = (Vec::new(), Vec::new());
        for group in groups.from(first_group) {
            let before: usize = (0..group).map(width).sum();
            let members = logical[2 * before..][..2 * width(group)].iter().map(|&(_, bin)| bin);
            let data = PILOT_PLACES.map(|pilots| {
                let places = (0..CLUSTER).filter(|place| !pilots.contains(place));
                let bins = members.clone().flat_map(|bin| places.clone().map(move |at| bin + at));
                bins.collect::<Vec<_>>()
            });
            clusters.extend(members);
            subchannels.extend((0..width(group)).map(|subchannel| {
                data.each_ref().map(|bins| permute(bins, subchannel, preamble.id_cell().into()))
            }));
        }
        clusters.sort_unstable();
        Self {
            groups,
            cover: SubcarrierPrbs::downlink(preamble, used_bins(fft)),
            clusters,
            subchannels,
        }
    }

    /// Slots in one pair of symbols.
    pub(crate) fn height(&self) -> usize {
        self.subchannels.len()
    }

    /// The symbol and the bins of each half of each slot, in the order of a burst's points.
    pub(crate) fn halves(&self, slots: Slots) -> impl Iterator<Item = (usize, &[u16; CARRIERS])> {
        slots.range().flat_map(|slot| {
            (2 * (slot / self.height())..).zip(&self.subchannels[slot % self.height()])
        })
    }

    /// The pairs of symbols that some slots lie in.
    pub(crate) fn symbols(&self, slots: Slots) -> Range<usize> {
        let slots = slots.range();
        2 * (slots.start / self.height())..2 * slots.end.div_ceil(self.height())
    }

    /// The pilots of a zone's `symbol`.
    pub(crate) fn pilots(&self, symbol: usize) -> impl Iterator<Item = usize> {
        self.clusters.iter().flat_map(move |bin| PILOT_PLACES[symbol % 2].map(|place| bin + place))
    }
}

/// Picks one subchannel's bins from all the data bins of its group.
fn permute(bins: &[usize], subchannel: usize, perm_base: usize) -> [u16; CARRIERS] {
    let width = bins.len() / CARRIERS;
    let base: &[usize] = match width {
        6 => &[3, 2, 0, 4, 5, 1],
        5 => &[4, 2, 3, 1, 0],
        _ => &[3, 0, 2, 1],
    };
    std::array::from_fn(|carrier| {
        let n = (carrier + 13 * subchannel) % CARRIERS;
        bins[width * n + (base[(n + subchannel) % width] + perm_base) % width] as u16
    })
}

#[cfg(test)]
mod tests {
    use hoplab_wire::FramePrefix;
    use serde_json::json;

    use super::*;

    #[test]
    fn bins_have_the_confirmed_digest() {
        let mut bins = Vec::new();
        for (fft, index) in Fft::ALL.into_iter().flat_map(|fft| [(fft, 0), (fft, 2), (fft, 31)]) {
            let groups = FramePrefix::parse([0xFC, 0, 0]).groups;
            let pusc = DownlinkPusc::new(fft, Preamble::new(index).unwrap(), groups, 0);
            for parity in 0..2 {
                let data: Vec<_> = pusc.subchannels.iter().map(|bins| bins[parity]).collect();
                bins.push(json!([data, pusc.pilots(parity).collect::<Vec<_>>()]));
            }
        }
        hoplab_testdata::assert_digest(json!(bins).to_string().into_bytes(), "ba50839e3bcc4db0");
    }

    #[test]
    fn bins_match_another_implementation() {
        let Some(frame) = hoplab_testdata::json("vectors/downlink/oracle/frame-1024.json") else {
            return;
        };
        let zones: Vec<_> = frame["zones"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|zone| zone["use_all"] == false)
            .collect();
        assert_eq!(zones.len(), 5);
        for zone in zones {
            let number = |value: &serde_json::Value| value.as_u64().unwrap() as u8;
            let fft = if zone["fft_size"] == 512 { Fft::N512 } else { Fft::N1024 };
            let bitmap =
                zone["groups"].as_array().unwrap().iter().map(|group| 0x80 >> number(group)).sum();
            let groups = FramePrefix::parse([bitmap, 0, 0]).groups;
            let preamble = Preamble::new(number(&zone["perm_base"])).unwrap();
            let pusc = DownlinkPusc::new(fft, preamble, groups, number(&zone["first_group"]));
            for parity in 0..2 {
                let data: Vec<_> = pusc.subchannels.iter().map(|bins| bins[parity]).collect();
                assert_eq!(json!(data), zone["data_bins"][parity]);
                assert_eq!(
                    json!(pusc.pilots(parity).collect::<Vec<_>>()),
                    zone["pilot_bins"][parity]
                );
            }
        }
    }
}
