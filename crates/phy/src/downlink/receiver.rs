//! A client's receiver for the downlink zone of its cell.

use std::f64::consts::TAU;

use hoplab_wire::{
    BurstOutcome, BurstRequest, BurstResult, Cell, DecodedMap, DownlinkPlan, FrameNumber,
    FramePrefix, Map, ReceivedSymbols, SYMBOL_TICKS, Schedule, Slots, ZoneKind, ZoneReport,
};

use crate::downlink::pusc::DownlinkPusc;
use crate::downlink::zone::ZoneReader;
use crate::dsp::decibels;
use crate::front_end::{FrontEnd, ZoneSpan};
use crate::harq::{BurstDecoder, SlotContent};
use crate::modulator::downlink_symbols;
use crate::ofdm::SymbolTiming;
use crate::relay::amplify;
use crate::relay::transparent::{TransparentReader, ZoneContext};
use crate::sync::preamble::ReferenceSymbol;
use crate::{Faults, FrameClock, Measurement, Samples, Scope};

/// Where a burst lies in the downlink.
#[derive(Clone, Copy, PartialEq, Eq)]
enum BurstZone {
    MapZone,
    Transparent,
    /// At least partly in a gap, where only a faulty MAP would put it.
    Nowhere,
}

/// Reads the reference symbol, the FCH, the MAP and then the wanted bursts.
pub struct DownlinkReceiver {
    cell: Cell,
    reference: ReferenceSymbol,
    pusc: DownlinkPusc,
    reader: ZoneReader,
    transparent: TransparentReader,
    bursts: BurstDecoder,
    front_end: Option<Box<FrontEnd>>,
    /// For the transparent zone, whose senders have leaks of their own.
    relayed_front_end: Option<Box<FrontEnd>>,
}

impl DownlinkReceiver {
    /// A receiver for a client of `cell`.
    pub fn new(cell: &Cell) -> Self {
        let pusc = DownlinkPusc::of_cell(cell);
        Self {
            cell: cell.clone(),
            reference: ReferenceSymbol::of_cell(cell),
            transparent: TransparentReader::new(cell.fft, &pusc),
            pusc,
            reader: ZoneReader::new(cell.fft),
            bursts: BurstDecoder::default(),
            front_end: Some(Box::new(FrontEnd::new(cell.fft))),
            relayed_front_end: cell
                .transparent
                .map(|_| Box::new(FrontEnd::for_leakage_only(cell.fft))),
        }
    }

    /// Makes the receiver leave IQ imbalance and carrier leakage as they are.
    pub fn without_front_end(self) -> Self {
        Self { front_end: None, relayed_front_end: None, ..self }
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
        plan: &DownlinkPlan,
        faults: &mut dyn Faults,
    ) -> (Measurement, ZoneReport) {
        let (at, symbols) =
            (clock.place(frame, self.cell.downlink), self.cell.map_zone().air_symbols());
        let demodulator = &mut self.reader.demodulator;
        demodulator.learn_dc(samples.mean(at.start as i64, symbols * self.cell.fft.symbol()));
        let zone = ZoneSpan { at, symbols, pusc: downlink_symbols(&self.cell).1, early_stop: None };
        let mut front_end = self.front_end.take();
        let (samples, residue) = front_end
            .as_mut()
            .map_or((samples, None), |it| it.clean(samples, &zone, demodulator.dc()));
        self.reader.residue = residue;
        let read = self.read(samples, at, frame, plan, faults);
        self.front_end = front_end;
        read
    }

    fn read(
        &mut self,
        samples: Samples,
        at: SymbolTiming,
        frame: FrameNumber,
        plan: &DownlinkPlan,
        faults: &mut dyn Faults,
    ) -> (Measurement, ZoneReport) {
        let (fft, server) = (self.cell.fft, self.cell.map_sender());
        let (reference, symbols) = downlink_symbols(&self.cell);
        let blank = Samples { data: &[], ..samples };
        let heard = if faults.loses_preamble(server, frame) { blank } else { samples };
        let profile = self.reader.sound(heard, at, reference, &self.reference);
        self.reader.load(samples, at, symbols, &self.pusc);
        // Only the MAP can say that no burst's pilots are amplified noise.
        // With transparent relays none are in this zone, which is the MR-BS's.
        let is_transparent = self.cell.transparent.is_some();
        let may_be_amplified = !is_transparent && self.cell.may_amplify;
        let is_preamble = self.cell.downlink.kind == ZoneKind::Access;
        let mut pilots = match may_be_amplified {
            true => self.reader.isolate(&self.pusc, is_preamble),
            false => self.reader.equalise(&self.pusc),
        };
        let control = if faults.loses_map(server, frame) { None } else { self.decode_map() };
        match control.as_ref().map(|control| control.schedule.has_dedicated_pilots) {
            Some(false) if may_be_amplified => pilots = self.reader.equalise(&self.pusc),
            Some(true) if !is_transparent && !may_be_amplified => {
                pilots = self.reader.isolate(&self.pusc, is_preamble);
            }
            _ => {}
        }
        let measurement = Measurement {
            delay: profile.map(|found| found.onset.into()),
            cfo_hz: f64::from(pilots.rotation) / TAU / at.pitch * fft.sample_rate(),
            snr_db: decibels(pilots.signal / pilots.noise),
        };

        let Some(control) = control else { return (measurement, ZoneReport::default()) };
        faults.note_map(frame, &control.schedule);
        // What a relay would send on of each burst, unless that is left until it has failed.
        let mut kept = Vec::new();
        let requests = plan.requests(&control.schedule, &self.cell);
        let mut front_end = self.relayed_front_end.take();
        let relayed = front_end
            .as_mut()
            .zip(self.transparent_span(&requests, at))
            .map_or(samples, |(it, zone)| it.clean(samples, &zone, self.reader.demodulator.dc()).0);
        for request in requests {
            let slots = request.allocation.slots;
            let place = self.place(slots);
            let points = match place {
                BurstZone::MapZone => self.reader.points(&self.pusc, slots),
                BurstZone::Transparent => {
                    let (demodulator, at) = (&mut self.reader.demodulator, at.delayed(at.pitch));
                    let mut context =
                        ZoneContext { samples: relayed, demodulator, at, noise: pilots.noise };
                    self.transparent.points(&mut context, &self.pusc, slots)
                }
                BurstZone::Nowhere => (SlotContent::Nothing, &[][..]),
            };
            let is_erased = self.bursts.push(frame, request, points, false, faults);
            if self.bursts.scope.is_tapped() {
                let (points, subcarriers) = match place {
                    BurstZone::MapZone => self.reader.signal(&self.pusc, slots),
                    BurstZone::Transparent => self.transparent.signal(),
                    BurstZone::Nowhere => Default::default(),
                };
                self.bursts.scope.keep(points, subcarriers);
            }
            let must_keep_now = plan.wants_symbols && place == BurstZone::Transparent;
            kept.push((is_erased, must_keep_now.then(|| self.transparent.symbols()).flatten()));
        }
        self.relayed_front_end = front_end;
        let mut bursts = self.bursts.finish(frame);
        for (burst, (is_erased, kept)) in bursts.iter_mut().zip(kept) {
            if plan.wants_symbols && burst.outcome == BurstOutcome::Failed {
                let slots = burst.allocation.slots;
                let heard = match self.place(slots) {
                    _ if is_erased => None,
                    BurstZone::MapZone => self.reader.symbols(&self.pusc, slots, is_transparent),
                    BurstZone::Transparent | BurstZone::Nowhere => kept,
                };
                burst.symbols = heard.or_else(|| Some(self.noise(frame, slots)));
            }
        }
        (measurement, ZoneReport { map: Some(control), bursts, ..ZoneReport::default() })
    }

    /// The parts of `samples` that [`Self::receive`] read for these results. With transparent relays the
    /// rest may hold the station's own signal.
    pub fn parts_read<'a>(
        &self,
        samples: Samples<'a>,
        clock: &FrameClock,
        frame: FrameNumber,
        bursts: &[BurstResult],
    ) -> Vec<Samples<'a>> {
        if self.cell.transparent.is_none() {
            return vec![samples];
        }
        let (at, length) = (clock.place(frame, self.cell.downlink), self.cell.fft.symbol());
        let slots = bursts.iter().map(|burst| burst.allocation.slots);
        let relayed = slots.filter(|&slots| self.place(slots) == BurstZone::Transparent);
        let relayed = relayed.map(|slots| self.pusc.symbols(slots));
        std::iter::once(0..self.cell.map_zone().air_symbols())
            .chain(relayed.map(|symbols| symbols.start + 1..symbols.end + 1))
            .map(|run| {
                samples.part(at.start as i64 + (run.start * length) as i64, run.len() * length)
            })
            .collect()
    }

    /// The transparent zone that holds some of these bursts. A station listens to only one.
    fn transparent_span(&self, requests: &[BurstRequest], at: SymbolTiming) -> Option<ZoneSpan> {
        let zone = requests
            .iter()
            .find_map(|it| self.cell.transparent_zone_at(it.allocation.slots.first))?;
        let (before, symbols) = (zone.start / SYMBOL_TICKS, zone.air_symbols());
        let at = at.delayed(f64::from(before) * at.pitch);
        Some(ZoneSpan { at, symbols, pusc: 0..symbols, early_stop: None })
    }

    fn place(&self, slots: Slots) -> BurstZone {
        let holds = |zone| slots.range().end <= self.cell.slots_of(zone).end.into();
        match self.cell.transparent_zone_at(slots.first) {
            Some(zone) if holds(zone) => BurstZone::Transparent,
            None if holds(self.cell.map_zone()) => BurstZone::MapZone,
            _ => BurstZone::Nowhere,
        }
    }

    fn noise(&self, frame: FrameNumber, slots: Slots) -> ReceivedSymbols {
        let noise = amplify::downlink_noise(&self.pusc, frame, slots);
        if self.cell.transparent.is_some() { amplify::faint(noise) } else { noise }
    }

    /// Decodes the FCH (8.4.4.4). It is not combined, and near -4 dB it fails before the bursts
    /// that are. So a guess is accepted if it names the cell's groups and coding, and the MAP's CRC
    /// then has the last word.
    fn prefix(&mut self) -> Option<FramePrefix> {
        let decoder = &mut self.bursts.decoder;
        self.reader.fch(&self.pusc, decoder).map(FramePrefix::parse).or_else(|| {
            let guess = FramePrefix::parse(self.reader.guess_fch(decoder)?);
            (guess.groups == self.cell.groups && guess.profile == Some(self.cell.map_profile))
                .then_some(guess)
        })
    }

    fn decode_map(&mut self) -> Option<DecodedMap> {
        let prefix = self.prefix()?;
        let bytes = self.reader.map_burst(&self.pusc, prefix, &mut self.bursts.decoder)?;
        let (map, rest) = Map::parse(&bytes).ok()?;
        Some(DecodedMap {
            prefix,
            frame: FrameNumber(map.frame_bits().into()),
            schedule: Schedule::from_map(&map, &self.cell).ok()?.into(),
            snr_db: self.reader.snr_db(),
            map_bytes: bytes.len() - rest.len(),
            bytes: bytes.into(),
        })
    }
}
