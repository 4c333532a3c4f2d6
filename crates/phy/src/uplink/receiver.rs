//! A server's receiver for the uplink zone of its cell.
//!
//! Neighbouring tiles may come from different stations, so each burst's channel is taken from its
//! own pilots.

use fearless_simd::{Level, dispatch};
use hoplab_fec::{Observation, POINTS_PER_SLOT};
use hoplab_wire::{
    BurstOutcome, Cell, FeedbackWordResult, FrameNumber, ReceivedSymbols, Slots, UplinkPlan,
    ZoneReport,
};
use num_complex::Complex32;

use crate::front_end::{FrontEnd, Residue, ZoneSpan};
use crate::harq::{BurstDecoder, SlotContent};
use crate::ofdm::{Grid, OfdmDemodulator};
use crate::relay::amplify;
use crate::uplink::feedback;
use crate::uplink::main_path::MainPath;
use crate::uplink::pusc::{DATA, LENGTH, PILOTS, Slot, TILES_PER_SLOT, Tile, UplinkPusc, WIDTH};
use crate::uplink::ranging::{RangingChannel, RangingRegion};
use crate::uplink::tile_fit::TileFit;
use crate::uplink::tile_noise;
use crate::{Faults, FrameClock, Samples, Scope};

/// Reads the feedback and bursts that the MAC allocated.
pub struct UplinkReceiver {
    cell: Cell,
    pusc: UplinkPusc,
    ranging: RangingChannel,
    demodulator: OfdmDemodulator,
    bursts: BurstDecoder,
    /// The noise in one subcarrier, smoothed over frames.
    noise: Option<f32>,
    detects_silence: bool,
    grid: Grid,
    /// The slots, tiles, channel and points of the burst that was last observed.
    slots: Vec<Slot>,
    tiles: Vec<Tile>,
    fit: TileFit,
    points: Vec<Observation>,
    front_end: Option<Box<FrontEnd>>,
    /// What leaked carriers have left in the zone.
    residue: Option<Residue>,
}

impl UplinkReceiver {
    /// A receiver for the server of `cell`.
    pub fn new(cell: &Cell) -> Self {
        let mut demodulator = OfdmDemodulator::new(cell.fft);
        // Clients keep time by the first path, so echoes need more of the prefix than errors do.
        demodulator.lag = cell.fft.cyclic_prefix() as f64 / 4.0;
        let mut fit = TileFit::default();
        fit.main_path = Some(MainPath::new(cell.fft, cell.uplink.columns().into()));
        Self {
            cell: cell.clone(),
            pusc: UplinkPusc::new(cell),
            ranging: RangingChannel::new(cell),
            demodulator,
            bursts: BurstDecoder::default(),
            noise: None,
            detects_silence: true,
            grid: Grid::default(),
            slots: Vec::new(),
            tiles: Vec::new(),
            fit,
            points: Vec::new(),
            residue: None,
            front_end: Some(Box::new(FrontEnd::new(cell.fft))),
        }
    }

    /// Makes the receiver leave IQ imbalance and carrier leakage as they are.
    pub fn without_front_end(self) -> Self {
        Self { front_end: None, ..self }
    }

    /// Makes every feedback channel read as its likeliest word, as published curves assume.
    pub fn without_silence_threshold(self) -> Self {
        Self { detects_silence: false, ..self }
    }

    /// Makes the receiver take each tile's channel from that tile's pilots alone, at a cost of 1
    /// dB.
    pub fn tile_by_tile(mut self) -> Self {
        self.fit.main_path = None;
        self
    }

    /// Makes the receiver use the soft buffers of `other`, so that copies from both zones combine.
    pub fn sharing_buffers_with(mut self, other: &Self) -> Self {
        self.bursts.kept = other.bursts.kept.clone();
        self
    }

    /// The scope that gathers the equalised points of the HARQ bursts that are read.
    pub fn scope(&mut self) -> &mut Scope {
        &mut self.bursts.scope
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
        self.demodulator.learn_dc(samples.mean(at.start as i64, symbols * self.cell.fft.symbol()));
        // A station with nothing but feedback or a ranging code sends only the first column.
        let zone = ZoneSpan { at, symbols, pusc: 0..symbols, early_stop: Some(LENGTH) };
        let (mut front_end, dc) = (self.front_end.take(), self.demodulator.dc());
        let (samples, residue) =
            front_end.as_mut().map_or((samples, None), |it| it.clean(samples, &zone, dc));
        self.residue = residue;
        let report = self.read(samples, &zone, frame, plan, faults);
        self.front_end = front_end;
        report
    }

    fn read(
        &mut self,
        samples: Samples,
        &ZoneSpan { at, symbols, .. }: &ZoneSpan,
        frame: FrameNumber,
        plan: &UplinkPlan,
        faults: &mut dyn Faults,
    ) -> ZoneReport {
        self.grid.reshape(self.cell.fft, symbols);
        // A mobile that keeps a relay's time is early at the MR-BS, so the window is too.
        let lead =
            self.cell.transparent.map_or(0.0, |_| self.cell.fft.cyclic_prefix() as f64 / 8.0);
        self.demodulator.lag -= lead;
        for symbol in 0..symbols {
            self.demodulator.run(samples, at, symbol, &mut self.grid[symbol]);
            self.pusc.cover(frame).apply(symbol, &mut self.grid[symbol]);
        }
        self.demodulator.lag += lead;
        let noise = self.measure_noise(symbols / LENGTH, plan.ranging);
        let codes = plan.ranging.map_or(Vec::new(), |subchannel| {
            let bins = self.ranging.bins(&self.pusc, subchannel);
            let region =
                RangingRegion { samples, demodulator: &mut self.demodulator, at, bins, noise };
            self.ranging.detect(region, &plan.report_codes)
        });

        let words = plan.words.iter().map(|request| {
            let tiles = self.pusc.word(request.channel, request.codebook);
            let (word, snr_db) = feedback::detect(&self.grid, tiles, request.codebook, noise);
            let detected = (snr_db.is_some() || !self.detects_silence).then_some(word);
            FeedbackWordResult {
                channel: request.channel,
                codebook: request.codebook,
                value: faults.reads(request, frame, detected),
                snr_db,
            }
        });
        let words: Vec<_> = words.collect();
        let mut erased = Vec::new();
        for &request in &plan.bursts {
            let content = self.observe(plan.region_slots, request.allocation.slots, noise);
            if self.bursts.scope.is_tapped() {
                self.bursts.scope.keep(&self.points, self.subcarriers());
            }
            let is_ignored = request.gate.is_some_and(|gate| gate.forbids_decoding(&words));
            erased.push(self.bursts.push(
                frame,
                request,
                (content, &self.points),
                is_ignored,
                faults,
            ));
        }
        let mut bursts = self.bursts.finish(frame);
        for (burst, is_erased) in bursts.iter_mut().zip(erased) {
            if plan.wants_symbols && burst.outcome == BurstOutcome::Failed {
                let slots = burst.allocation.slots;
                let heard =
                    if is_erased { None } else { self.symbols(plan.region_slots, slots, noise) };
                let pilots = slots.range().len() * TILES_PER_SLOT * PILOTS.len();
                burst.symbols = heard
                    .or_else(|| Some(amplify::faint(amplify::noise(frame, slots, pilots, 1.0))));
            }
        }
        ZoneReport { levels: Vec::new(), map: None, bursts, words, codes }
    }

    /// What a relay would send on of some slots.
    fn symbols(&mut self, region_slots: u8, slots: Slots, noise: f32) -> Option<ReceivedSymbols> {
        self.observe(region_slots, slots, noise);
        amplify::scaled_by_snr(&self.points, &self.fit.observe_pilots().collect::<Vec<_>>(), 1.0)
    }

    /// A ranging code has no pilots, and one that is mistimed leaks into its whole column. So that
    /// column is left out, or in a zone of one column the subchannels from `ranging` on that it takes.
    fn measure_noise(&mut self, columns: usize, ranging: Option<u8>) -> f32 {
        let height = self.cell.subchannels.len();
        let left_out =
            match (ranging.map(usize::from), usize::from(self.cell.ranging_subchannels())) {
                (Some(_), _) if columns > 1 => 0..height,
                (Some(first), width) if width < height => first..first + width,
                _ => 0..0,
            };
        let slots = self.pusc.all(0..columns).enumerate();
        let slots = slots.filter(|(index, _)| !left_out.contains(index));
        let tiles = slots.flat_map(|(_, slot)| slot.tiles);
        let seen = match self.cell.transparent {
            Some(_) => tile_noise::floor(&self.grid, tiles),
            None => tile_noise::mean(&self.grid, tiles),
        };
        // A large step is a real change, such as a gap in the samples, and is followed at once.
        let steady = self.noise.filter(|noise| (0.5 * noise..2.0 * noise).contains(&seen));
        *self.noise.insert(steady.map_or(seen.max(1e-20), |noise| noise + (seen - noise) / 4.0))
    }

    /// Fills `points` with a burst's points, and says what was sent there.
    fn observe(&mut self, region_slots: u8, slots: Slots, noise: f32) -> SlotContent {
        self.slots.clear();
        self.slots.extend(self.pusc.burst(region_slots, slots));
        self.tiles.clear();
        self.tiles.extend(self.slots.iter().flat_map(|slot| slot.tiles));
        // With transparent relays a burst may have brought noise of its own.
        let own_noise = match self.cell.transparent {
            Some(_) => tile_noise::of_burst(&self.grid, self.tiles.iter().copied(), noise),
            None => noise,
        };
        self.fit.fit(&self.grid, &self.tiles, own_noise);

        let mut energies = [0.0; 8];
        self.points.resize(self.slots.len() * POINTS_PER_SLOT, Observation::default());
        let slots = self.slots.iter().zip(self.points.as_chunks_mut::<POINTS_PER_SLOT>().0);
        dispatch!(Level::new(), simd => {
            let (observe, mut index) = (self.fit.observer(simd), 0);
            for (slot, points) in slots {
                for (tile, order) in slot.points() {
                    let values = tile.data(&self.grid);
                    for (at, point) in observe(index, &values).into_iter().enumerate() {
                        points[order[at]] = point;
                        energies[at] += values[at].norm_sqr();
                    }
                    index += 1;
                }
            }
        });
        self.discount_residue(own_noise);
        self.content(energies.iter().sum::<f32>() / noise, noise)
    }

    /// The subcarrier of each of the points that were observed last, and its value.
    fn subcarriers(&self) -> Vec<(u16, Complex32)> {
        let mut all = vec![(0, Complex32::ZERO); self.points.len()];
        for (slot, own) in self.slots.iter().zip(all.chunks_mut(POINTS_PER_SLOT)) {
            for (tile, order) in slot.points() {
                for ((at, value), (_, offset)) in
                    order.into_iter().zip(tile.data(&self.grid)).zip(DATA)
                {
                    own[at] = ((tile.bin + offset) as u16, value);
                }
            }
        }
        all
    }

    /// A residue on any subcarrier of a tile may reach all its points, through the pilots.
    fn discount_residue(&mut self, noise: f32) {
        let Some(residue) = &self.residue else { return };
        for (slot, points) in self.slots.iter().zip(self.points.chunks_mut(POINTS_PER_SLOT)) {
            for (tile, order) in slot.points() {
                let power =
                    (tile.bin..tile.bin + WIDTH).map(|bin| residue.on(bin)).fold(0.0, f32::max);
                if power > 0.0 {
                    order
                        .into_iter()
                        .for_each(|at| Residue::discount(&mut points[at], power, noise));
                }
            }
        }
    }

    /// What the slots hold, given the energy of their data subcarriers over the noise.
    fn content(&self, received: f32, noise: f32) -> SlotContent {
        let (mut pilots, mut coherent, tiles) = (0.0, 0.0, self.tiles.len() as f32);
        for values in self.tiles.iter().map(|tile| tile.pilots(&self.grid)) {
            pilots += values.iter().map(Complex32::norm_sqr).sum::<f32>();
            coherent += values.iter().sum::<Complex32>().norm_sqr();
        }
        let (pilots, coherent) = (pilots / (4.0 * noise), coherent / (4.0 * noise));
        let count = self.points.len() as f32;
        // Three standard deviations over what noise alone would give. A sender that is surely there
        // needs only part of what its pilots promise, since to drop a weak copy is the worse mistake.
        let promised = self.fit.found.power.map_or(f32::INFINITY, |power| count * power / noise);
        let needed = (0.4 * promised).min(3.0 * count.sqrt()).max(1.5 * count.sqrt());
        // Loud pilots leak more than that into idle subcarriers, but never a quarter of their power.
        if received > count + needed && received - count > 0.25 * count * (pilots / tiles - 1.0) {
            return SlotContent::Data;
        }
        // Noise gives a Gamma(tiles) sum, which passes this about once in 10,000 times. The idle
        // subcarriers show whether there is more of it here than in the rest of the zone.
        let by_noise = (tiles + 4.0 * tiles.sqrt() + 4.0) * (received / count).max(1.0);
        if coherent > by_noise { SlotContent::Pilots } else { SlotContent::Nothing }
    }
}
