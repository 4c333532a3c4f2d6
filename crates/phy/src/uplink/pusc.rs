//! Uplink PUSC (8.4.6.2): tiles, subchannels, their rotation, and the order of slots.

use std::ops::Range;

use hoplab_fec::POINTS_PER_SLOT;
use hoplab_wire::{Cell, Codebook, Fft, FrameNumber, Slots};
use num_complex::Complex32;

use crate::ofdm::Grid;
use crate::ofdm::prbs::SubcarrierPrbs;

pub(crate) const TILES_PER_SLOT: usize = 6;
/// Subcarriers in a tile.
pub(crate) const WIDTH: usize = 4;
/// Symbols in a tile.
pub(crate) const LENGTH: usize = 3;
/// The symbol and subcarrier of a tile's pilots: its corners.
pub(crate) const PILOTS: [(usize, usize); 4] = [(0, 0), (0, 3), (2, 0), (2, 3)];
/// The symbol and subcarrier of each of a tile's data points, in order.
pub(crate) const DATA: [(usize, usize); 8] =
    [(0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (1, 3), (2, 1), (2, 2)];
/// All cells use one UL_PermBase, so that their shares of a zone do not overlap.
const PERM_BASE: usize = 0;

const PERMUTATION_1024: [u8; 35] = [
    11, 19, 12, 32, 33, 9, 30, 7, 4, 2, 13, 8, 17, 23, 27, 5, 15, 34, 22, 14, 21, 1, 0, 24, 3, 26,
    29, 31, 20, 25, 16, 10, 6, 28, 18,
];
const PERMUTATION_512: [u8; 17] = [11, 15, 10, 2, 12, 9, 8, 14, 16, 4, 0, 5, 13, 3, 6, 7, 1];

/// Four subcarriers by three symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tile {
    pub(crate) symbol: usize,
    pub(crate) bin: usize,
}

impl Tile {
    pub(crate) fn get(self, grid: &Grid, (symbol, offset): (usize, usize)) -> Complex32 {
        grid[self.symbol + symbol][self.bin + offset]
    }

    pub(crate) fn pilots(self, grid: &Grid) -> [Complex32; 4] {
        let [first, last] = [0, 2].map(|symbol| self.row(grid, symbol));
        [first[0], first[3], last[0], last[3]]
    }

    /// The values at the tile's [`DATA`] places.
    #[inline(always)]
    pub(crate) fn data(self, grid: &Grid) -> [Complex32; 8] {
        let (first, middle, last) = (self.row(grid, 0), self.row(grid, 1), self.row(grid, 2));
        [first[1], first[2], middle[0], middle[1], middle[2], middle[3], last[1], last[2]]
    }

    #[inline(always)]
    fn row(self, grid: &Grid, symbol: usize) -> &[Complex32] {
        &grid[self.symbol + symbol][self.bin..][..WIDTH]
    }

    pub(crate) fn set(self, grid: &mut Grid, (symbol, offset): (usize, usize), value: Complex32) {
        grid[self.symbol + symbol][self.bin + offset] = value;
    }

    pub(crate) fn write_pilots(self, grid: &mut Grid) {
        PILOTS.into_iter().for_each(|place| self.set(grid, place, Complex32::ONE));
    }
}

/// One subchannel for three symbols.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub(crate) tiles: [Tile; TILES_PER_SLOT],
    subchannel: usize,
}

impl Slot {
    /// For each tile, which of the slot's points lies at each of its [`DATA`] places.
    pub(crate) fn points(&self) -> impl Iterator<Item = (Tile, [usize; DATA.len()])> + use<> {
        let shift = POINTS_PER_SLOT - 13 * self.subchannel % POINTS_PER_SLOT;
        self.tiles.into_iter().enumerate().map(move |(index, tile)| {
            let [first, middle, last] = [2 * index, 12 + 4 * index, 36 + 2 * index];
            let order =
                [first, first + 1, middle, middle + 1, middle + 2, middle + 3, last, last + 1];
            (tile, order.map(|at| (at + shift) % POINTS_PER_SLOT))
        })
    }

    /// Writes the slot's data subcarriers.
    pub(crate) fn write(&self, grid: &mut Grid, points: &[Complex32]) {
        for (tile, order) in self.points() {
            DATA.into_iter().zip(order).for_each(|(place, at)| tile.set(grid, place, points[at]));
        }
    }
}

/// A cell's share of an uplink zone.
pub(crate) struct UplinkPusc {
    /// Subchannels in the share.
    height: usize,
    columns: usize,
    /// Where the share's subchannels are sent, column by column.
    slots: Vec<Slot>,
    /// The subcarrier PRBS for each value of the frame number's low four bits.
    covers: Vec<SubcarrierPrbs>,
}

impl UplinkPusc {
    pub(crate) fn new(cell: &Cell) -> Self {
        let (dc, half) = (cell.fft.size() / 2, half_band(cell.fft));
        let cover = |frame| {
            SubcarrierPrbs::uplink(cell.preamble, FrameNumber(frame), dc - half..dc + half + 1)
        };
        let share = cell.subchannels.start.into()..cell.subchannels.end.into();
        let covers = (0..16).map(cover).collect();
        Self { covers, ..Self::uncovered(cell.fft, share, cell.uplink.columns().into()) }
    }

    /// The feedback and ranging regions lie in the first column, which rotation does not move
    /// (8.4.6.2.6).
    fn uncovered(fft: Fft, share: Range<usize>, columns: usize) -> Self {
        let height = share.len();
        let slot = |index: usize| {
            let (column, logical) = (index / height, index % height);
            let subchannel = share.start + (logical + 13 * column) % height;
            let bins = tile_bins(fft, subchannel, PERM_BASE);
            Slot { tiles: bins.map(|bin| Tile { symbol: LENGTH * column, bin }), subchannel }
        };
        Self {
            height,
            columns,
            slots: (0..columns * height).map(slot).collect(),
            covers: Vec::new(),
        }
    }

    pub(crate) fn cover(&self, frame: FrameNumber) -> &SubcarrierPrbs {
        &self.covers[frame.low_bits(4) as usize]
    }

    /// A subchannel beyond the share, as a damaged MAP may name, wraps round.
    fn slot(&self, column: usize, logical: usize) -> Slot {
        let logical = if logical < self.height { logical } else { logical % self.height };
        self.slots[column * self.height + logical]
    }

    /// Every subcarrier of some subchannels of the first column.
    pub(crate) fn region_bins(&self, subchannels: Range<u8>) -> impl Iterator<Item = usize> {
        let tiles = subchannels.flat_map(|at| self.slot(0, at.into()).tiles);
        tiles.flat_map(|tile| tile.bin..tile.bin + WIDTH)
    }

    /// Every slot of some columns.
    pub(crate) fn all(&self, columns: Range<usize>) -> impl Iterator<Item = Slot> {
        columns.flat_map(move |column| (0..self.height).map(move |at| self.slot(column, at)))
    }

    /// A burst's slots, in the order of its points: it is allocated time first, and filled
    /// frequency first.
    pub(crate) fn burst(&self, region_slots: u8, slots: Slots) -> impl Iterator<Item = Slot> {
        let region_slots = usize::from(region_slots);
        let number = move |column: usize, logical: usize| {
            let free = column > 0 || logical >= region_slots;
            free.then(|| logical * self.columns + column - region_slots.min(logical + 1))
        };
        (0..self.columns).flat_map(move |column| {
            (0..self.height)
                .filter(move |&at| number(column, at).is_some_and(|n| slots.range().contains(&n)))
                .map(move |at| self.slot(column, at))
        })
    }

    /// The tiles of a feedback word: the even or the odd ones of a slot, or all six.
    pub(crate) fn word(
        &self,
        channel: u8,
        codebook: Codebook,
    ) -> impl Iterator<Item = Tile> + use<> {
        let tiles = self.slot(0, usize::from(channel / 2)).tiles.into_iter();
        tiles.skip(usize::from(channel % 2)).step_by(TILES_PER_SLOT / codebook.tiles())
    }
}

fn half_band(fft: Fft) -> usize {
    usize::from(fft.uplink_subchannels()) * TILES_PER_SLOT * WIDTH / 2
}

/// The lowest bin of each tile of a subchannel. None straddles DC.
fn tile_bins(fft: Fft, subchannel: usize, perm_base: usize) -> [usize; TILES_PER_SLOT] {
    let permutation: &[u8] = if fft == Fft::N1024 { &PERMUTATION_1024 } else { &PERMUTATION_512 };
    let count = permutation.len();
    std::array::from_fn(|n| {
        let tile =
            count * n + (usize::from(permutation[(subchannel + n) % count]) + perm_base) % count;
        let bin = fft.size() / 2 - half_band(fft) + WIDTH * tile;
        bin + usize::from(bin >= fft.size() / 2)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn tiles_lie_at_their_check_values() {
        let offsets = |fft: Fft, s, base| {
            tile_bins(fft, s, base).map(|bin| bin as i32 - fft.size() as i32 / 2)
        };
        assert_eq!(offsets(Fft::N1024, 0, 0), [-376, -204, -92, 129, 273, 317]);
        assert_eq!(offsets(Fft::N1024, 3, 2), [-284, -280, -96, 129, 177, 305]);
        assert_eq!(offsets(Fft::N512, 0, 0), [-160, -76, -28, 9, 117, 173]);
        assert_eq!(offsets(Fft::N512, 3, 2), [-188, -80, -24, 41, 133, 141]);
    }

    #[test]
    fn words_and_bursts_use_every_data_subcarrier_once() {
        let pusc = UplinkPusc::uncovered(Fft::N1024, 18..35, 3);
        let words = (0..10).flat_map(|channel| pusc.word(channel, Codebook::Ack));
        let mut places: Vec<_> =
            words.flat_map(|tile| DATA.map(|place| (tile.symbol, tile.bin, place))).collect();
        for (first, count) in [(0, 7), (7, 1), (8, 38)] {
            for slot in pusc.burst(5, Slots { first, count }) {
                places.extend(
                    slot.tiles
                        .iter()
                        .flat_map(|tile| DATA.map(|place| (tile.symbol, tile.bin, place))),
                );
                assert_eq!(
                    slot.points().flat_map(|it| it.1).collect::<HashSet<_>>().len(),
                    POINTS_PER_SLOT
                );
            }
        }
        assert_eq!(places.len(), 17 * 3 * POINTS_PER_SLOT);
        assert_eq!(places.iter().collect::<HashSet<_>>().len(), places.len());
    }
}
