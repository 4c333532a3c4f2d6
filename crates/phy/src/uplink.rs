//! A server's receiver for the uplink zone of its cell.
//!
//! Neighbouring tiles may come from different stations, so each tile's channel is taken from its
//! own four pilots.

use std::ops::Range;

use hoplab_fec::Observation;
use hoplab_wire::{Cell, FrameNumber, Slots, UplinkPlan, WordResult, ZoneReport};
use num_complex::Complex32;

use crate::bursts::{BurstDecoder, Content};
use crate::dsp::energy;
use crate::ofdm::{Analyser, Grid};
use crate::ranging::{Ranging, Region};
use crate::tile_fit::TileFit;
use crate::tiles::{LENGTH, PILOTS, Slot, UplinkPusc};
use crate::{Faults, FrameClock, Samples, words};

/// Reads the feedback and bursts that the MAC allocated.
pub struct UplinkReceiver {
    cell: Cell,
    pusc: UplinkPusc,
    ranging: Ranging,
    analyser: Analyser,
    bursts: BurstDecoder,
    /// The noise in one subcarrier, smoothed over frames.
    noise: Option<f32>,
    detects_silence: bool,
    grid: Grid,
    slots: Vec<Slot>,
    points: Vec<Observation>,
}

impl UplinkReceiver {
    /// A receiver for the server of `cell`.
    pub fn new(cell: &Cell) -> Self {
        let mut analyser = Analyser::new(cell.fft);
        // Clients keep time by the first path, so echoes need more of the prefix than errors do.
        analyser.lag = cell.fft.prefix() as f64 / 4.0;
        Self {
            cell: cell.clone(),
            pusc: UplinkPusc::new(cell),
            ranging: Ranging::new(cell),
            analyser,
            bursts: BurstDecoder::default(),
            noise: None,
            detects_silence: true,
            grid: Grid::default(),
            slots: Vec::new(),
            points: Vec::new(),
        }
    }

    /// Makes every feedback channel read as its likeliest word, as published curves assume.
    pub fn without_silence_threshold(self) -> Self {
        Self { detects_silence: false, ..self }
    }

    /// Reads the zone of `frame`. `samples` should reach a prefix beyond it on each side.
    pub fn receive(
        &mut self,
        samples: Samples,
        clock: &FrameClock,
        frame: FrameNumber,
        plan: &UplinkPlan,
        faults: &mut dyn Faults,
    ) -> ZoneReport {
        let has_only_words = plan.bursts.is_empty() && plan.ranging.is_none();
        if has_only_words && plan.words.is_empty() {
            return ZoneReport::default();
        }
        let columns = if has_only_words { 1 } else { self.cell.uplink.columns().into() };
        let (at, symbols) = (clock.place(frame, self.cell.uplink), LENGTH * columns);
        self.analyser.learn_dc(samples.mean(at.start as i64, symbols * self.cell.fft.symbol()));
        self.grid.reset(self.cell.fft, symbols);
        for symbol in 0..symbols {
            self.analyser.run(samples, at, symbol, &mut self.grid[symbol]);
            self.pusc.cover(frame).apply(symbol, &mut self.grid[symbol]);
        }
        // A ranging code has no pilots, and one that is mistimed leaks into its whole column.
        let noise = self.measure_noise(usize::from(plan.ranging.is_some())..columns);
        let codes = plan.ranging.map_or(Vec::new(), |subchannel| {
            let bins = self.ranging.bins(&self.pusc, subchannel);
            let region = Region { samples, analyser: &mut self.analyser, at, bins, noise };
            self.ranging.detect(region, &plan.report_codes)
        });

        let words = plan.words.iter().map(|request| {
            let tiles = self.pusc.word(request.channel, request.codebook);
            let (word, stands_out) = words::detect(&self.grid, tiles, request.codebook, noise);
            let detected = (stands_out || !self.detects_silence).then_some(word);
            WordResult {
                channel: request.channel,
                codebook: request.codebook,
                value: faults.hears(request.from, frame, detected),
            }
        });
        let words: Vec<_> = words.collect();
        for &request in &plan.bursts {
            let content = self.observe(plan.region_slots, request.allocation.slots, noise);
            let is_ignored = request.gate.is_some_and(|gate| gate.is_shut(&words));
            self.bursts.push(frame, request, (content, &self.points), is_ignored, faults);
        }
        ZoneReport { control: None, bursts: self.bursts.finish(frame), words, codes }
    }

    /// The difference of a tile's diagonals cancels a channel that slopes in time and frequency,
    /// so busy and idle tiles measure the noise alike.
    fn measure_noise(&mut self, columns: Range<usize>) -> f32 {
        let (mut sum, mut tiles) = (0.0, 0.0);
        for tile in self.pusc.all(columns).flat_map(|slot| slot.tiles) {
            let [a, b, c, d] = PILOTS.map(|place| tile.get(&self.grid, place));
            sum += (a - b - c + d).norm_sqr() / 4.0;
            tiles += 1.0;
        }
        let seen: f32 = sum / tiles;
        // A large step is a real change, such as a gap in the samples, and is followed at once.
        let steady = self.noise.filter(|noise| (0.5 * noise..2.0 * noise).contains(&seen));
        *self.noise.insert(steady.map_or(seen.max(1e-20), |noise| noise + (seen - noise) / 4.0))
    }

    /// Fills `points` with a burst's points, and says what was sent there.
    fn observe(&mut self, region_slots: u8, slots: Slots, noise: f32) -> Content {
        self.slots.clear();
        self.slots.extend(self.pusc.burst(region_slots, slots));
        let tiles = self.slots.iter().flat_map(|slot| slot.tiles);
        let fit = TileFit::new(&self.grid, tiles, noise);

        let mut received = 0.0;
        self.points.clear();
        for slot in &self.slots {
            let planes = slot.tiles.map(|tile| fit.plane(&self.grid, tile));
            self.points.extend(slot.points().map(|(tile, place)| {
                let y = slot.tiles[tile].get(&self.grid, place);
                received += y.norm_sqr() / noise;
                fit.observe(planes[tile], place, y)
            }));
        }
        self.content(received, noise)
    }

    /// What the slots hold, given the energy of their data subcarriers over the noise.
    fn content(&self, received: f32, noise: f32) -> Content {
        let (mut pilots, mut coherent, mut tiles) = (0.0, 0.0, 0.0_f32);
        for tile in self.slots.iter().flat_map(|slot| slot.tiles) {
            let values = PILOTS.map(|place| tile.get(&self.grid, place));
            pilots += energy(&values) / (4.0 * noise);
            coherent += values.iter().sum::<Complex32>().norm_sqr() / (4.0 * noise);
            tiles += 1.0;
        }
        let count = self.points.len() as f32;
        // Three standard deviations over what noise alone would give. Loud pilots leak more than
        // that into idle subcarriers, but never a quarter of their own power.
        if received > count + 3.0 * count.sqrt()
            && received - count > 0.25 * count * (pilots / tiles - 1.0)
        {
            return Content::Data;
        }
        // Noise gives a Gamma(tiles) sum, which passes this about once in 10,000 times. The idle
        // subcarriers show whether there is more of it here than in the rest of the zone.
        let by_noise = (tiles + 4.0 * tiles.sqrt() + 4.0) * (received / count).max(1.0);
        if coherent > by_noise { Content::Pilots } else { Content::Nothing }
    }
}
