//! Where in the band a burst lies, as samples of a link's frequency response.
//!
//! The permutations are stood in for by scatterings that spread a slot as widely as they do.

use std::sync::Arc;

use hoplab_channel::{ImpulseResponses, Propagation, Response};
use hoplab_wire::{Cell, Direction, Fft, SubchannelGroups};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::SplitMix64;
use xxhash_rust::xxh3::xxh3_64;

use crate::Place;

/// Subcarriers in a downlink cluster. The response is sampled once in each.
const CLUSTER: f64 = 14.0;
/// The most clusters that a downlink slot touches.
const DOWNLINK_SAMPLES: usize = 12;
/// An uplink slot has a tile in each sixth of the band.
const TILES: usize = 6;

pub(crate) struct Band {
    fft: Fft,
    /// The clusters in the order that major groups take them.
    clusters: Vec<usize>,
}

impl Band {
    pub(crate) fn new(fft: Fft) -> Self {
        let count = 2 * usize::from(SubchannelGroups::new(fft, 0..6).subchannels(fft));
        let mut clusters: Vec<_> = (0..count).collect();
        clusters.shuffle(&mut SplitMix64::seed_from_u64(0));
        Self { fft, clusters }
    }

    pub(crate) fn response(
        &self,
        propagation: Propagation,
        frequency_hz: f64,
        sample_rate: f64,
        seed: u64,
    ) -> Option<Response> {
        Response::new(propagation, frequency_hz, seed, self.offsets_hz(sample_rate))
    }

    pub(crate) fn given_response(
        &self,
        given: &Arc<ImpulseResponses>,
        sample_rate: f64,
    ) -> Response {
        Response::given(given, self.offsets_hz(sample_rate))
    }

    fn offsets_hz(&self, sample_rate: f64) -> impl Iterator<Item = f64> + use<> {
        let step_hz = CLUSTER * sample_rate / self.fft.size() as f64;
        let middle = (self.clusters.len() - 1) as f64 / 2.0;
        (0..self.clusters.len()).map(move |at| (at as f64 - middle) * step_hz)
    }

    /// Gives `visit` the index of each sample of a place.
    pub(crate) fn visit(
        &self,
        cell: &Cell,
        direction: Direction,
        place: Place,
        mut visit: impl FnMut(usize),
    ) {
        match (place, direction) {
            (Place::Slots(slots), Direction::Downlink) => slots.range().for_each(|slot| {
                let clusters = self.group(cell, slot % usize::from(cell.downlink_height()));
                let first = DOWNLINK_SAMPLES * slot;
                (first..first + DOWNLINK_SAMPLES)
                    .for_each(|at| visit(clusters[at % clusters.len()]));
            }),
            (Place::Slots(slots), Direction::Uplink) => slots.range().for_each(|slot| {
                let columns = usize::from(cell.uplink.columns());
                // Slots are counted time first.
                self.tiles(rotated(cell, slot / columns, slot % columns)).for_each(&mut visit);
            }),
            (Place::Word(channel, codebook), _) => {
                let tiles = self.tiles(rotated(cell, usize::from(channel / 2), 0));
                tiles
                    .skip(usize::from(channel % 2))
                    .step_by(TILES / codebook.tiles())
                    .for_each(visit);
            }
        }
    }

    /// The clusters of the major group that holds one of a cell's downlink subchannels.
    fn group(&self, cell: &Cell, subchannel: usize) -> &[usize] {
        let width = |group| usize::from(SubchannelGroups::width(self.fft, group));
        let Some(group) = major_group(cell, subchannel) else { return &self.clusters };
        let before: usize = (0..group).map(width).sum();
        &self.clusters[2 * before..][..2 * width(group)]
    }

    fn tiles(&self, subchannel: u8) -> impl Iterator<Item = usize> + use<> {
        let (draws, sixth) = (xxh3_64(&[subchannel]).to_le_bytes(), self.clusters.len() / TILES);
        (0..TILES).map(move |tile| tile * sixth + usize::from(draws[tile]) % sixth)
    }
}

/// The major group that holds one of a cell's downlink subchannels.
pub(crate) fn major_group(cell: &Cell, subchannel: usize) -> Option<u8> {
    let mut passed = 0;
    cell.groups.from(cell.first_group()).find(|&group| {
        passed += usize::from(SubchannelGroups::width(cell.fft, group));
        subchannel < passed
    })
}

/// Where in the band one of a cell's uplink subchannels lies. They rotate from column to column.
pub(crate) fn rotated(cell: &Cell, logical: usize, column: usize) -> u8 {
    cell.subchannels.start + ((logical + 13 * column) % cell.subchannels.len()) as u8
}
