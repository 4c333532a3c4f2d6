//! The transmit side: the MAC's zones to samples.

use std::ops::Range;

use hoplab_fec::{Coding, Encoder, POINTS_PER_SLOT, crc16};
use hoplab_wire::{
    Amplified, Burst, Cell, DownlinkZone, FrameNumber, FramePrefix, HARQ_CRC_BYTES, Slots,
    UplinkZone,
};
use num_complex::Complex32;

use crate::ofdm::{Grid, Synthesiser};
use crate::preamble::Reference;
use crate::pusc::{PILOT_BOOST, Pusc};
use crate::ranging::Ranging;
use crate::tiles::UplinkPusc;
use crate::{FrameClock, amplify, words};

/// Where the reference symbol and the PUSC symbols lie in a cell's downlink zone.
pub(crate) fn downlink_symbols(cell: &Cell) -> (usize, Range<usize>) {
    let symbols = usize::from(cell.downlink.symbols);
    if cell.is_access() { (0, 1..symbols + 1) } else { (symbols, 0..symbols) }
}

/// Makes the samples that a station sends in one cell.
pub struct Modulator {
    cell: Cell,
    reference: Reference,
    downlink: Pusc,
    uplink: UplinkPusc,
    ranging: Ranging,
    encoder: Encoder,
    synthesiser: Synthesiser,
    grid: Grid,
    packet: Vec<u8>,
    points: Vec<Complex32>,
}

impl Modulator {
    /// A modulator for either side of `cell`.
    pub fn new(cell: &Cell) -> Self {
        Self {
            cell: cell.clone(),
            reference: Reference::of_cell(cell),
            downlink: Pusc::of_cell(cell),
            uplink: UplinkPusc::new(cell),
            ranging: Ranging::new(cell),
            encoder: Encoder::default(),
            synthesiser: Synthesiser::new(cell.fft),
            grid: Grid::default(),
            packet: Vec::new(),
            points: Vec::new(),
        }
    }

    /// Fills `out` with a downlink zone, and returns the time at which it starts.
    ///
    /// Every burst must fit its slots, and every slot the cell. An amplified burst must have its
    /// symbols to itself.
    pub fn downlink(
        &mut self,
        zone: &DownlinkZone,
        clock: &FrameClock,
        frame: FrameNumber,
        out: &mut Vec<Complex32>,
    ) -> i64 {
        let (reference, symbols) = downlink_symbols(&self.cell);
        self.grid.reset(self.cell.fft, self.cell.downlink.air_symbols());
        self.reference.write(&mut self.grid[reference]);
        let Self { grid, downlink: pusc, encoder, points, .. } = self;
        let mut writer = DownlinkGrid { grid, symbols, pusc, encoder, points };
        let prefix =
            self.cell.prefix(zone.control.len()).expect("the MAC has checked that it fits");
        writer.put_control(prefix, &zone.control);
        for burst in &zone.bursts {
            writer.put(
                burst.allocation.slots,
                burst.allocation.coding(),
                seal(burst, &mut self.packet),
            );
        }
        writer.finish(&zone.amplified);
        self.synthesiser.run(&mut self.grid, clock.place(frame, self.cell.downlink), out)
    }

    /// The same for this station's part of an uplink zone.
    pub fn uplink(
        &mut self,
        zone: &UplinkZone,
        clock: &FrameClock,
        frame: FrameNumber,
        out: &mut Vec<Complex32>,
    ) -> i64 {
        let grid = &mut self.grid;
        let symbols = if zone.bursts.is_empty() && zone.dummies.is_empty() {
            crate::tiles::LENGTH
        } else {
            self.cell.uplink.air_symbols()
        };
        grid.reset(self.cell.fft, symbols);
        for word in &zone.words {
            words::write(
                grid,
                self.uplink.word(word.channel, word.codebook),
                word.codebook,
                word.value,
            );
        }
        for burst in &zone.bursts {
            let (slots, coding) = (burst.allocation.slots, burst.allocation.coding());
            self.points.resize(slots.range().len() * POINTS_PER_SLOT, Complex32::ZERO);
            self.encoder.encode(coding, seal(burst, &mut self.packet), &mut self.points);
            let slots = self.uplink.burst(zone.region_slots, slots);
            for (slot, points) in slots.zip(self.points.chunks(POINTS_PER_SLOT)) {
                slot.tiles.iter().for_each(|tile| tile.write_pilots(grid));
                for ((tile, place), &point) in slot.points().zip(points) {
                    slot.tiles[tile].set(grid, place, point);
                }
            }
        }
        for slot in zone.dummies.iter().flat_map(|&it| self.uplink.burst(zone.region_slots, it)) {
            slot.tiles.iter().for_each(|tile| tile.write_pilots(grid));
        }
        (0..symbols).for_each(|symbol| self.uplink.cover(frame).apply(symbol, &mut grid[symbol]));
        zone.ranging.iter().for_each(|&code| self.ranging.write(grid, &self.uplink, code));
        self.synthesiser.run(grid, clock.place(frame, self.cell.uplink), out)
    }
}

/// The bytes to encode. A HARQ packet is padded to its slots and ends in a CRC-16.
fn seal<'a>(burst: &'a Burst, packet: &'a mut Vec<u8>) -> &'a [u8] {
    if burst.allocation.harq.is_none() {
        return &burst.data;
    }
    packet.clone_from(&burst.data);
    packet.resize(burst.allocation.bytes() - HARQ_CRC_BYTES, 0xFF);
    packet.extend(crc16(packet).to_be_bytes());
    packet
}

/// The PUSC symbols of a downlink zone while they are filled.
pub(crate) struct DownlinkGrid<'a> {
    pub(crate) grid: &'a mut Grid,
    pub(crate) symbols: Range<usize>,
    pub(crate) pusc: &'a Pusc,
    pub(crate) encoder: &'a mut Encoder,
    pub(crate) points: &'a mut Vec<Complex32>,
}

impl DownlinkGrid<'_> {
    pub(crate) fn put_control(&mut self, prefix: FramePrefix, control: &[u8]) {
        let fch = Slots { first: 0, count: FramePrefix::SLOTS };
        self.place(fch, |encoder, points| encoder.encode_fch(prefix.emit(), points));
        if let Some(profile) = prefix.profile {
            self.put(Slots { first: fch.end(), count: prefix.slots.into() }, profile, control);
        }
    }

    fn put(&mut self, slots: Slots, coding: impl Into<Coding>, data: &[u8]) {
        self.place(slots, |encoder, points| encoder.encode(coding, data, points));
    }

    fn place(&mut self, slots: Slots, encode: impl FnOnce(&mut Encoder, &mut [Complex32])) {
        self.points.resize(slots.range().len() * POINTS_PER_SLOT, Complex32::ZERO);
        encode(self.encoder, self.points);
        let halves = self.pusc.halves(slots).zip(self.points.chunks(POINTS_PER_SLOT / 2));
        for ((symbol, bins), points) in halves {
            let row = &mut self.grid[self.symbols.start + symbol];
            bins.iter().zip(points).for_each(|(&bin, &point)| row[usize::from(bin)] = point);
        }
    }

    /// Adds the amplified bursts, the pilots, which idle slots keep too, and the cover.
    pub(crate) fn finish(mut self, amplified: &[Amplified]) {
        for (symbol, row) in self.symbols.clone().enumerate() {
            self.pusc.pilots(symbol).for_each(|bin| self.grid[row][bin] = PILOT_BOOST.into());
        }
        amplified.iter().for_each(|burst| self.put_amplified(burst));
        for (symbol, row) in self.symbols.enumerate() {
            self.pusc.cover.apply(symbol, &mut self.grid[row]);
        }
    }

    fn put_amplified(&mut self, Amplified { allocation, symbols }: &Amplified) {
        self.place(allocation.slots, |_, points| {
            points.fill(Complex32::ZERO);
            points.iter_mut().zip(&symbols.points).for_each(|(point, &heard)| *point = heard);
        });
        let mut pilots = amplify::shuffled_cycle(&symbols.pilots);
        for symbol in self.pusc.symbols(allocation.slots) {
            let row = &mut self.grid[self.symbols.start + symbol];
            for (bin, pilot) in self.pusc.pilots(symbol).zip(&mut pilots) {
                row[bin] = pilot * PILOT_BOOST;
            }
        }
    }
}
