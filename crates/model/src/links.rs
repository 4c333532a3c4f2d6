//! A flowgraph's links, with their noise and fading, and modems that err as the real ones do.

use std::ops::Range;
use std::sync::Arc;

use hoplab_fec::{Code, Mcs, POINTS_PER_SLOT, Profile};
use hoplab_flowgraph::Flowgraph;
use hoplab_wire::{Codebook, DetectedCode, Direction, FRAME_TICKS, FramePrefix, Slots, StationId};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::band::Band;
use crate::calibration::{CALIBRATION, Calibration};
use crate::curve::{Curve, decibels, ratio, tail};
use crate::decoding::Decoder;
use crate::interference::{PILOT_POWER, spots};
use crate::link::Link;
use crate::{Arrival, Footprint, Medium, Place, Signal, Way};

/// The energy of an uplink burst's pilots, over the noise, from which its sender is surely there.
const PILOTS_SHOW: f32 = 16.0;
/// The subchannels that a whole ranging code takes.
const RANGING_SUBCHANNELS: f32 = 6.0;
/// The modem finds a preamble from about this SNR of a data subcarrier.
const FOUND_DB: f32 = -15.0;
/// The FCH is one slot, four times.
const PREFIX: Profile = Profile::new(Code::Cc, Mcs::Qpsk12, 4).unwrap();

/// The burst-level link model. With one seed, its links fade as those of the file device do.
#[derive(Clone)]
pub struct Links {
    links: Vec<Link>,
    /// For each pair of stations, its link.
    between: Arc<[Vec<Option<usize>>]>,
    band: Arc<Band>,
    /// What each station sends in the zone that is being received, where cells interfere.
    footprints: Vec<Footprint>,
    /// The most that is measured of the uplink signal last asked for, if other cells fell on it.
    shown_snr: Option<f32>,
    /// The SNR that was last measured, and the same in dB. Steady links give it again and again.
    measured: [f32; 2],
    /// The true time of frame 0.
    start_s: f64,
    ticks_per_second: f64,
    calibration: &'static Calibration,
    random: Xoshiro256PlusPlus,
}

impl Links {
    /// The links of a flowgraph.
    pub fn new(flowgraph: &Flowgraph, seed: u64) -> Self {
        let (air, band) =
            (flowgraph.air(Default::default(), seed, false), Band::new(flowgraph.fft));
        let mut between = vec![vec![None; air.stations.len()]; air.stations.len()];
        for (index, [a, b]) in air.links.iter().map(|link| link.between).enumerate() {
            (between[a][b], between[b][a]) = (Some(index), Some(index));
        }
        Self {
            links: air.links.iter().map(|link| Link::new(link, &air, flowgraph, &band)).collect(),
            between: between.into(),
            band: Arc::new(band),
            footprints: Vec::new(),
            shown_snr: None,
            measured: [1.0, 0.0],
            start_s: air.epoch_s(air.unpaced_start_s(flowgraph.network.base().0)),
            ticks_per_second: flowgraph.clock_divider.ticks_per_second().into(),
            calibration: &CALIBRATION,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Puts the SNR from one station to another so far above that of their link.
    pub fn offset_link(&mut self, from: StationId, to: StationId, offset_db: f64) {
        if let Some(index) = self.between[from.0][to.0] {
            self.links[index].set_offset(to, offset_db as f32);
        }
    }

    /// Brings a way's link to the middle of its zone, and gives it with the way's mean SNR.
    fn sample(&mut self, way: &Way) -> Option<(usize, f32)> {
        let index = self.between[way.from.0][way.to.0]?;
        let link = &mut self.links[index];
        if !link.is_constant() {
            let is_down = way.direction == Direction::Downlink;
            let zone = if is_down { way.cell.downlink } else { way.cell.uplink };
            let tick =
                way.frame.0 * i64::from(FRAME_TICKS) + i64::from(zone.start + zone.end()) / 2;
            let air_s = tick as f64 / self.ticks_per_second;
            link.sample(tick, [air_s, self.start_s + air_s]);
        }
        let snr = link.snr(way.to);
        Some((index, if way.gain_db == 0.0 { snr } else { snr * ratio(way.gain_db) }))
    }

    /// A sender's SNR in a place, as if no other cell sent.
    fn alone(&mut self, way: &Way, place: Place) -> Signal {
        let Some((index, snr)) = self.sample(way) else { return Signal::NONE };
        let (powers, mut snrs) = (&self.links[index].powers, Vec::new());
        if !powers.is_empty() {
            self.band.visit(way.cell, way.direction, place, |at| snrs.push(snr * powers[at]));
        }
        if snrs.is_empty() { Signal::Flat(snr) } else { Signal::Selective(snrs) }
    }

    /// What other cells put on a place at a way's receiver, against its noise, if they put anything.
    fn interference(&mut self, way: &Way, place: Place) -> Option<Signal> {
        if self.footprints.is_empty() {
            return None;
        }
        let spots: Vec<_> = spots(way.cell, way.direction, place).collect();
        let mut sum = None::<Signal>;
        for index in 0..self.footprints.len() {
            let footprint = &self.footprints[index];
            let loads = spots.iter().map(|&spot| footprint.power(spot));
            if footprint.server == way.cell.server || loads.clone().all(|load| load == 0.0) {
                continue;
            }
            let (loads, from) = (Signal::Selective(loads.collect()), footprint.from);
            let full = self.alone(&Way { from, gain_db: 0.0, ..*way }, place);
            let own = full.zip(&loads, |snr, load| snr * load);
            sum = Some(match sum {
                Some(sum) => sum.zip(&own, |a, b| a + b),
                None => own,
            });
        }
        sum
    }

    /// The SNR that a downlink's pilots show, if other cells' pilots fall on them. A client
    /// measures its noise there, and so cannot tell whether those cells send any data.
    fn by_pilots(&self, way: &Way) -> Option<f32> {
        let mean_snr = |from: StationId| {
            let link = self.between[from.0][way.to.0].map(|index| &self.links[index]);
            link.map_or(0.0, |link| link.snr(way.to) * link.mean_power())
        };
        let is_down = way.direction == Direction::Downlink;
        let others = self.footprints.iter().filter(|it| is_down && it.server != way.cell.server);
        let pilots: f32 = others.map(|it| it.pilot_overlap(way.cell) * mean_snr(it.from)).sum();
        (pilots > 0.0).then(|| mean_snr(way.from) / (1.0 + PILOT_POWER * pilots))
    }

    fn roughness(&self, way: &Way) -> f32 {
        let Some(index) = self.between[way.from.0][way.to.0] else { return 0.0 };
        match way.direction {
            Direction::Downlink => self.links[index].downlink_roughness(),
            Direction::Uplink => self.links[index].uplink_roughness(),
        }
    }

    fn normal(&mut self) -> f32 {
        self.random.sample(StandardNormal)
    }

    fn passes(&mut self, curve: &Curve, snr: f32) -> bool {
        snr >= curve.sure || self.normal() < curve.margin(snr)
    }

    /// Whether the noise of some transmissions was kind enough for their error rate.
    fn is_lucky(
        &self,
        way: &Way,
        arrivals: &[Arrival],
        rate: impl FnOnce(&Decoder) -> f32,
    ) -> bool {
        let Some(newest) = arrivals.last() else { return false };
        let decoder = self.calibration.decoder(way.direction, newest.allocation.profile);
        let is_first = newest.allocation.coding().increment.spid().is_none_or(|spid| spid == 0);
        if let [Arrival { signal: Signal::Flat(snr), .. }] = arrivals
            && (is_first && *snr >= decoder.sure)
        {
            return true;
        }
        // A copy's noise stays in the buffer, so an unlucky one weighs on every later attempt.
        let weight = |arrival: &Arrival| arrival.signal.mean().max(f32::MIN_POSITIVE);
        let luck = arrivals.iter().map(|it| weight(it).sqrt() * it.luck).sum::<f32>()
            / arrivals.iter().map(weight).sum::<f32>().sqrt();
        tail(-luck) > rate(decoder)
    }

    /// The mean SNR of a ranging code, and that of its strongest path.
    fn code_snrs(&mut self, way: &Way) -> [f32; 2] {
        let Some((index, snr)) = self.sample(way) else { return [0.0; 2] };
        // Other cells are taken to load the region as they do the cell's whole share.
        let whole = Place::Slots(Slots { first: 0, count: way.cell.uplink_slots() });
        let snr = self.interference(way, whole).map_or(snr, |others| snr / (1.0 + others.mean()));
        let link = &self.links[index];
        [snr * link.mean_power(), snr * link.strongest_path]
    }
}

impl Medium for Links {
    fn occupy(&mut self, footprints: Vec<Footprint>) {
        self.footprints = footprints;
    }

    fn signal(&mut self, way: &Way, place: Place) -> Signal {
        let alone = self.alone(way, place);
        self.shown_snr = None;
        let Some(others) = self.interference(way, place) else { return alone };
        // An uplink receiver measures one level of noise for a whole burst.
        let is_up = way.direction == Direction::Uplink;
        self.shown_snr = is_up.then(|| alone.mean() / (1.0 + others.mean()));
        alone.zip(&others, |snr, others| snr / (1.0 + others))
    }

    fn preamble_db(&mut self, way: &Way) -> Option<f32> {
        let (index, snr) = self.sample(way)?;
        Some(decibels(snr * self.links[index].mean_power())).filter(|&snr_db| snr_db > FOUND_DB)
    }

    fn snr_db(&mut self, way: &Way, signal: &Signal) -> f32 {
        let snr = match signal {
            Signal::Flat(snr) => *snr,
            // As in the modem, that of a flat channel with the same capacity.
            Signal::Selective(snrs) => {
                let capacity = snrs.iter().map(|snr| (1.0 + snr).ln()).sum::<f32>();
                (capacity / snrs.len() as f32).exp_m1()
            }
        };
        let snr =
            self.shown_snr.or_else(|| self.by_pilots(way)).map_or(snr, |shown| snr.min(shown));
        if snr != self.measured[0] {
            self.measured = [snr, decibels(snr)];
        }
        self.measured[1]
    }

    fn notices(&mut self, way: &Way, slots: Slots, signal: Option<&Signal>) -> bool {
        let points = (POINTS_PER_SLOT * usize::from(slots.count)) as f32;
        let snr = signal.map_or(0.0, Signal::mean);
        // The modems' thresholds: a share of what the pilots promise, or some deviations of noise.
        let threshold = match (way.direction, signal) {
            (Direction::Downlink, Some(_)) => snr / 4.0,
            (Direction::Downlink, None) => self.signal(way, Place::Slots(slots)).mean() / 4.0,
            (Direction::Uplink, Some(_)) if snr * points / 2.0 > PILOTS_SHOW => {
                (0.4 * snr).clamp(1.5 / points.sqrt(), 3.0 / points.sqrt())
            }
            (Direction::Uplink, _) => 3.0 / points.sqrt(),
        };
        snr + self.normal() * ((1.0 + 2.0 * snr) / points).sqrt() > threshold
    }

    fn luck(&mut self) -> Option<f32> {
        Some(self.normal())
    }

    fn decodes(&self, way: &Way, arrivals: &[Arrival]) -> bool {
        self.is_lucky(way, arrivals, |decoder| decoder.error_rate(arrivals, self.roughness(way)))
    }

    fn decodes_packet(&self, way: &Way, arrivals: &[Arrival], data: &[u8]) -> bool {
        self.is_lucky(way, arrivals, |it| it.packet_error_rate(arrivals, self.roughness(way), data))
    }

    fn reads_prefix(&mut self, way: &Way) -> bool {
        let signal = self.signal(way, Place::Slots(Slots { first: 0, count: FramePrefix::SLOTS }));
        let Calibration { prefix, .. } = self.calibration;
        if matches!(signal, Signal::Flat(snr) if snr >= prefix.sure) {
            return true;
        }
        let decoder = self.calibration.decoder(way.direction, PREFIX);
        let (repetition, roughness) = (PREFIX.repetition(), self.roughness(way));
        let added = decoder.prepare(&signal, repetition, FramePrefix::SLOTS, roughness);
        self.passes(prefix, decoder.equivalent(added.samples(), 1))
    }

    fn failed_blocks(
        &mut self,
        way: &Way,
        profile: Profile,
        slots: u16,
        signal: &Signal,
    ) -> Vec<Range<usize>> {
        let (decoder, repetition) =
            (self.calibration.decoder(way.direction, profile), profile.repetition());
        if signal.samples().iter().all(|&snr| snr >= decoder.sure) {
            return Vec::new();
        }
        let added = decoder.prepare(signal, repetition, slots, self.roughness(way));
        let bytes = profile.mcs().bytes_per_slot();
        (decoder.block_error_rates(&added, usize::from(slots / u16::from(repetition)), None))
            .filter(|(_, rate)| self.random.random::<f32>() < *rate)
            .map(|(block, _)| block.start * bytes..block.end * bytes)
            .collect()
    }

    fn read_word(&mut self, codebook: Codebook, sent: Option<(u8, Signal)>) -> Option<u8> {
        let (words, count) = (self.calibration.words(codebook), codebook.words());
        let Some((word, signal)) = sent else {
            let is_alarm = self.random.random::<f32>() < words.false_alarm_rate();
            return is_alarm.then(|| self.random.random_range(0..count));
        };
        // The threshold is on the tiles' summed energy, and it causes nearly all the errors.
        let snr = signal.mean();
        if self.passes(&words.curve, snr) {
            return Some(word);
        }
        let is_misread = self.random.random::<f32>() < words.misread_share(words.curve.margin(snr));
        is_misread.then(|| (word + self.random.random_range(1..count)) % count)
    }

    fn hear_codes(&mut self, sent: &[(Way, u8)]) -> Vec<DetectedCode> {
        let mut codes: Vec<_> =
            sent.iter().map(|(way, code)| (way.cell, *code, self.code_snrs(way))).collect();
        codes.sort_by(|(.., [_, a]), (.., [_, b])| b.total_cmp(a));
        // The detector holds one path against all the energy in the code's own symbols.
        let mut energies = [1.0; 2];
        for (cell, code, [whole, _]) in &codes {
            energies[usize::from(cell.initial_codes().contains(code))] += whole;
        }
        let mut heard = Vec::<DetectedCode>::new();
        for (cell, code, [whole, path]) in codes {
            let is_initial = cell.initial_codes().contains(&code);
            let Calibration { ranging, report_code, .. } = self.calibration;
            let curve =
                if is_initial || code == cell.periodic_code() { ranging } else { report_code };
            let energy = &mut energies[usize::from(is_initial)];
            let share =
                path / *energy * f32::from(cell.ranging_subchannels()) / RANGING_SUBCHANNELS;
            let alone = share / (1.0 - share).max(f32::EPSILON);
            if heard.iter().all(|it| it.code != code) && self.passes(curve, alone) {
                let snr_db = decibels(path).round() as i8;
                heard.push(DetectedCode { code, delay_samples: 0, cfo_hz: 0, snr_db });
                // A code of one symbol is taken out before the weaker ones are looked for.
                *energy = if is_initial { *energy } else { (*energy - whole).max(1.0) };
            }
        }
        heard
    }
}
