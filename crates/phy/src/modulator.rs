//! The transmit side: the MAC's zones to samples.

use std::ops::Range;

use hoplab_fec::{Coding, Encoder, POINTS_PER_SLOT, crc16};
use hoplab_wire::{
    AmplifiedBurst, Burst, Cell, DownlinkZone, FrameNumber, FramePrefix, HARQ_CRC_BYTES, Slots,
    UplinkZone, ZoneKind,
};
use num_complex::Complex32;

use crate::FrameClock;
use crate::downlink::pusc::{DownlinkPusc, PILOT_BOOST};
use crate::ofdm::{Grid, OfdmModulator, delay_cyclically};
use crate::relay::amplify;
use crate::sync::preamble::ReferenceSymbol;
use crate::uplink::feedback;
use crate::uplink::pusc::{PILOTS, UplinkPusc};
use crate::uplink::ranging::RangingChannel;

/// Where the reference symbol and the PUSC symbols lie in the zone of a cell's MAP.
pub(crate) fn downlink_symbols(cell: &Cell) -> (usize, Range<usize>) {
    let symbols = usize::from(cell.map_zone().symbols);
    if cell.downlink.kind == ZoneKind::Access { (0, 1..symbols + 1) } else { (symbols, 0..symbols) }
}

/// Makes the samples that a station sends in one cell.
pub struct Modulator {
    cell: Cell,
    reference: ReferenceSymbol,
    downlink: DownlinkPusc,
    uplink: UplinkPusc,
    ranging: RangingChannel,
    /// The cyclic delay of uplink symbols, in samples.
    uplink_delay: u64,
    encoder: Encoder,
    ofdm: OfdmModulator,
    grid: Grid,
    packet: Vec<u8>,
    points: Vec<Complex32>,
}

impl Modulator {
    /// A modulator for either side of `cell`.
    pub fn new(cell: &Cell) -> Self {
        Self {
            cell: cell.clone(),
            reference: ReferenceSymbol::of_cell(cell),
            downlink: DownlinkPusc::of_cell(cell),
            uplink: UplinkPusc::new(cell),
            ranging: RangingChannel::new(cell),
            uplink_delay: 0,
            encoder: Encoder::default(),
            ofdm: OfdmModulator::new(cell.fft),
            grid: Grid::default(),
            packet: Vec::new(),
            points: Vec::new(),
        }
    }

    /// Shapes the edges of the symbols. A zone's samples then start half of [`crate::edge_samples`]
    /// early, and end as much later.
    pub fn shaped(mut self) -> Self {
        self.ofdm.shape();
        self
    }

    /// Gives uplink bursts and words the cyclic delay of a transparent relay. The cell cannot,
    /// since it is the parent's.
    pub fn with_uplink_delay(self, ticks: u8) -> Self {
        Self { uplink_delay: self.cell.fft.samples(ticks.into()), ..self }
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
        let own = self.cell.server_zone();
        self.grid.reset(self.cell.fft, own.air_symbols());
        match own.kind {
            ZoneKind::Transparent => self.fill_transparent_zone(zone),
            _ => self.fill_map_zone(zone),
        }
        self.ofdm.run(&mut self.grid, clock.place(frame, own), out)
    }

    fn fill_map_zone(&mut self, zone: &DownlinkZone) {
        let (reference, symbols) = downlink_symbols(&self.cell);
        self.reference.write(&mut self.grid[reference]);
        let Self { grid, downlink: pusc, encoder, points, .. } = self;
        let mut writer = DownlinkGrid { grid, symbols, skipped: 0, pusc, encoder, points };
        let prefix = zone.frame_prefix(&self.cell).expect("the MAC has checked that it fits");
        writer.put_map(prefix, &zone.map_burst);
        writer.put_bursts(zone, &mut self.packet);
        writer.finish(&zone.amplified);
    }

    /// Other relays have the symbols that this one's bursts do not, so those get no pilots.
    fn fill_transparent_zone(&mut self, zone: &DownlinkZone) {
        let Self { cell, grid, downlink: pusc, encoder, points, .. } = self;
        let skipped = 2 * usize::from(cell.slots_of(cell.server_zone()).start) / pusc.height();
        let symbols = 0..grid.symbols();
        let mut writer = DownlinkGrid { grid, symbols, skipped, pusc, encoder, points };
        writer.put_bursts(zone, &mut self.packet);
        let bursts = zone.bursts.iter().map(|burst| burst.allocation.slots);
        for slots in bursts.chain(zone.dummies.iter().copied()) {
            pusc.symbols(slots).for_each(|symbol| writer.put_pilots(symbol));
        }
        writer.cover(&zone.amplified);
        let delay = cell.fft.samples(cell.transparent.map_or(0, |it| it.cyclic_delay.into()));
        (0..grid.symbols()).for_each(|row| delay_cyclically(&mut grid[row], delay));
    }

    /// Fills `out` with this station's part of an uplink zone, and returns the time at which it
    /// starts.
    pub fn uplink(
        &mut self,
        zone: &UplinkZone,
        clock: &FrameClock,
        frame: FrameNumber,
        out: &mut Vec<Complex32>,
    ) -> i64 {
        let grid = &mut self.grid;
        let symbols =
            if zone.bursts.is_empty() && zone.dummies.is_empty() && zone.amplified.is_empty() {
                crate::uplink::pusc::LENGTH
            } else {
                self.cell.uplink.air_symbols()
            };
        grid.reset(self.cell.fft, symbols);
        for word in &zone.words {
            feedback::write(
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
                slot.write(grid, points);
            }
        }
        for AmplifiedBurst { allocation, symbols } in &zone.amplified {
            let mut pilots = amplify::shuffled_cycle(&symbols.pilots);
            let slots = self.uplink.burst(zone.region_slots, allocation.slots);
            for (slot, points) in slots.zip(symbols.points.chunks_exact(POINTS_PER_SLOT)) {
                for tile in slot.tiles {
                    let pilots = PILOTS.into_iter().zip(&mut pilots);
                    pilots.for_each(|(place, pilot)| tile.set(grid, place, pilot));
                }
                slot.write(grid, points);
            }
        }
        for slot in zone.dummies.iter().flat_map(|&it| self.uplink.burst(zone.region_slots, it)) {
            slot.tiles.iter().for_each(|tile| tile.write_pilots(grid));
        }
        for symbol in 0..symbols {
            self.uplink.cover(frame).apply(symbol, &mut grid[symbol]);
            delay_cyclically(&mut grid[symbol], self.uplink_delay);
        }
        zone.ranging.iter().for_each(|&code| self.ranging.write(grid, &self.uplink, code));
        self.ofdm.run(grid, clock.place(frame, self.cell.uplink), out)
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
    /// The number of the downlink's PUSC symbols before `symbols`. Slots and the PRBS count them
    /// too.
    pub(crate) skipped: usize,
    pub(crate) pusc: &'a DownlinkPusc,
    pub(crate) encoder: &'a mut Encoder,
    pub(crate) points: &'a mut Vec<Complex32>,
}

impl DownlinkGrid<'_> {
    pub(crate) fn put_map(&mut self, prefix: FramePrefix, control: &[u8]) {
        let fch = Slots { first: 0, count: FramePrefix::SLOTS };
        self.place(fch, |encoder, points| encoder.encode_fch(prefix.emit(), points));
        if let Some(profile) = prefix.profile {
            self.put(Slots { first: fch.end(), count: prefix.slots.into() }, profile, control);
        }
    }

    fn put_bursts(&mut self, zone: &DownlinkZone, packet: &mut Vec<u8>) {
        for burst in &zone.bursts {
            let (slots, data) = (burst.allocation.slots, seal(burst, packet));
            self.place(slots, |encoder, points| {
                encoder.encode(burst.allocation.coding(), data, points);
                for (_, boosting) in zone.boosted.iter().filter(|(boosted, _)| *boosted == slots) {
                    let amplitude = 10_f32.powf(f32::from(boosting.db()) / 20.0);
                    points.iter_mut().for_each(|point| *point *= amplitude);
                }
            });
        }
    }

    fn put_pilots(&mut self, symbol: usize) {
        let row = &mut self.grid[self.symbols.start + symbol - self.skipped];
        self.pusc.pilots(symbol).for_each(|bin| row[bin] = PILOT_BOOST.into());
    }

    fn put(&mut self, slots: Slots, coding: impl Into<Coding>, data: &[u8]) {
        self.place(slots, |encoder, points| encoder.encode(coding, data, points));
    }

    fn place(&mut self, slots: Slots, encode: impl FnOnce(&mut Encoder, &mut [Complex32])) {
        self.points.resize(slots.range().len() * POINTS_PER_SLOT, Complex32::ZERO);
        encode(self.encoder, self.points);
        let halves = self.pusc.halves(slots).zip(self.points.chunks(POINTS_PER_SLOT / 2));
        for ((symbol, bins), points) in halves {
            let row = &mut self.grid[self.symbols.start + symbol - self.skipped];
            bins.iter().zip(points).for_each(|(&bin, &point)| row[usize::from(bin)] = point);
        }
    }

    /// Adds the amplified bursts, the pilots, which idle slots keep too, and the cover.
    pub(crate) fn finish(mut self, amplified: &[AmplifiedBurst]) {
        (0..self.symbols.len()).for_each(|symbol| self.put_pilots(self.skipped + symbol));
        self.cover(amplified);
    }

    /// Adds the amplified bursts and the cover.
    fn cover(mut self, amplified: &[AmplifiedBurst]) {
        amplified.iter().for_each(|burst| self.put_amplified(burst));
        for (symbol, row) in (self.skipped..).zip(self.symbols) {
            self.pusc.cover.apply(symbol, &mut self.grid[row]);
        }
    }

    fn put_amplified(&mut self, AmplifiedBurst { allocation, symbols }: &AmplifiedBurst) {
        self.place(allocation.slots, |_, points| {
            points.fill(Complex32::ZERO);
            points.iter_mut().zip(&symbols.points).for_each(|(point, &heard)| *point = heard);
        });
        let mut pilots = amplify::shuffled_cycle(&symbols.pilots);
        for symbol in self.pusc.symbols(allocation.slots) {
            let row = &mut self.grid[self.symbols.start + symbol - self.skipped];
            for (bin, pilot) in self.pusc.pilots(symbol).zip(&mut pilots) {
                row[bin] = pilot * PILOT_BOOST;
            }
        }
    }
}
