//! A client's receiver for the downlink zone of its cell.

use std::f64::consts::TAU;

use hoplab_wire::{
    Cell, Control, DownlinkPlan, FrameNumber, FramePrefix, Map, Outcome, Schedule, ZoneReport,
};

use crate::bursts::BurstDecoder;
use crate::dsp::decibels;
use crate::modulator::downlink_symbols;
use crate::preamble::Reference;
use crate::pusc::Pusc;
use crate::zone::ZoneReader;
use crate::{Faults, FrameClock, Measurement, Samples, amplify};

/// Reads the reference symbol, the FCH, the MAP and then the wanted bursts.
pub struct DownlinkReceiver {
    cell: Cell,
    reference: Reference,
    pusc: Pusc,
    reader: ZoneReader,
    bursts: BurstDecoder,
}

impl DownlinkReceiver {
    /// A receiver for a client of `cell`.
    pub fn new(cell: &Cell) -> Self {
        Self {
            cell: cell.clone(),
            reference: Reference::of_cell(cell),
            pusc: Pusc::of_cell(cell),
            reader: ZoneReader::new(cell.fft),
            bursts: BurstDecoder::default(),
        }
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
        let (fft, server) = (self.cell.fft, self.cell.server);
        let at = clock.place(frame, self.cell.downlink);
        let (reference, symbols) = downlink_symbols(&self.cell);
        let length = self.cell.downlink.air_symbols() * fft.symbol();
        self.reader.analyser.learn_dc(samples.mean(at.start as i64, length));
        let blank = Samples { data: &[], ..samples };
        let heard = if faults.loses_preamble(server, frame) { blank } else { samples };
        let sounding = self.reader.sound(heard, at, reference, &self.reference);
        self.reader.load(samples, at, symbols, &self.pusc);
        // Only the MAP can say that no burst's pilots are amplified noise.
        let mut pilots = match self.cell.may_amplify {
            true => self.reader.isolate(&self.pusc, self.cell.is_access()),
            false => self.reader.equalise(&self.pusc),
        };
        let control = if faults.loses_map(server, frame) { None } else { self.control() };
        match control.as_ref().map(|control| control.schedule.has_dedicated_pilots) {
            Some(false) if self.cell.may_amplify => pilots = self.reader.equalise(&self.pusc),
            Some(true) if !self.cell.may_amplify => {
                pilots = self.reader.isolate(&self.pusc, self.cell.is_access());
            }
            _ => {}
        }
        let measurement = Measurement {
            delay: sounding.map(|found| found.onset.into()),
            cfo_hz: f64::from(pilots.rotation) / TAU / at.pitch * fft.sample_rate(),
            snr_db: decibels(pilots.signal / pilots.noise),
        };

        let mut erased = Vec::new();
        for request in
            control.iter().flat_map(|control| plan.requests(&control.schedule, &self.cell))
        {
            let points = self.reader.points(&self.pusc, request.allocation.slots);
            erased.push(self.bursts.push(frame, request, points, false, faults));
        }
        let mut bursts = self.bursts.finish(frame);
        for (burst, is_erased) in bursts.iter_mut().zip(erased) {
            if plan.wants_symbols && burst.outcome == Outcome::Failed {
                let slots = burst.allocation.slots;
                let heard = if is_erased { None } else { self.reader.symbols(&self.pusc, slots) };
                burst.symbols = heard.or_else(|| Some(amplify::noise(&self.pusc, frame, slots)));
            }
        }
        (measurement, ZoneReport { control, bursts, ..ZoneReport::default() })
    }

    /// An FCH is not combined, and near -4 dB it fails before the bursts that are. A guess must
    /// name the cell's groups and coding, and the MAP's CRC then has the last word.
    fn prefix(&mut self) -> Option<FramePrefix> {
        let decoder = &mut self.bursts.decoder;
        self.reader.fch(&self.pusc, decoder).map(FramePrefix::parse).or_else(|| {
            let guess = FramePrefix::parse(self.reader.guess_fch(decoder)?);
            (guess.groups == self.cell.groups && guess.profile == Some(self.cell.control))
                .then_some(guess)
        })
    }

    fn control(&mut self) -> Option<Control> {
        let prefix = self.prefix()?;
        let bytes = self.reader.control(&self.pusc, prefix, &mut self.bursts.decoder)?;
        let (map, rest) = Map::parse(&bytes).ok()?;
        Some(Control {
            prefix,
            frame: FrameNumber(map.frame_bits().into()),
            schedule: Schedule::from_map(&map, &self.cell).ok()?.into(),
            snr_db: self.reader.snr_db(),
            map_bytes: bytes.len() - rest.len(),
            bytes: bytes.into(),
        })
    }
}
