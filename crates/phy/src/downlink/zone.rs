//! A received downlink zone, from samples to equalised points, with its FCH and MAP.

use hoplab_fec::{Decoder, Observation, SoftBurst};
use hoplab_wire::{Fft, FramePrefix, ReceivedSymbols, Slots};
use num_complex::Complex32;

use crate::downlink::equaliser::{Equaliser, PilotStatistics};
use crate::downlink::pusc::{DownlinkPusc, PILOT_BOOST};
use crate::dsp::effective_snr_db;
use crate::front_end::Residue;
use crate::harq::SlotContent;
use crate::ofdm::{Grid, OfdmDemodulator, Samples, SymbolTiming};
use crate::relay::amplify;
use crate::sync::delay_profile::{DelayProfile, DelayProfiler};
use crate::sync::preamble::ReferenceSymbol;

/// Reads one zone at a time. Call `sound`, `load`, and `equalise` or `isolate`, and then
/// read what is wanted.
pub(crate) struct ZoneReader {
    fft: Fft,
    pub(crate) demodulator: OfdmDemodulator,
    profiler: DelayProfiler,
    pub(crate) equaliser: Equaliser,
    /// Where the paths were last centred, from where the clock expected them.
    middle: f64,
    /// Where the best FFT window last lay, from where the clock expected it.
    window: f64,
    bins: Vec<Complex32>,
    grid: Grid,
    /// Whether each burst is read by the pilots of its own symbols.
    is_isolated: bool,
    /// What leaked carriers have left in the zone.
    pub(crate) residue: Option<Residue>,
    points: Vec<Observation>,
    soft: SoftBurst,
}

impl ZoneReader {
    pub(crate) fn new(fft: Fft) -> Self {
        Self {
            fft,
            demodulator: OfdmDemodulator::new(fft),
            profiler: DelayProfiler::new(fft),
            equaliser: Equaliser::new(fft),
            middle: 0.0,
            window: 0.0,
            bins: vec![Complex32::ZERO; fft.size()],
            grid: Grid::default(),
            is_isolated: false,
            residue: None,
            points: Vec::new(),
            soft: SoftBurst::default(),
        }
    }

    /// Reads the reference symbol, which is the placement's `symbol`.
    pub(crate) fn sound(
        &mut self,
        samples: Samples,
        at: SymbolTiming,
        symbol: usize,
        reference: &ReferenceSymbol,
    ) -> Option<DelayProfile> {
        self.equaliser.forget_reference();
        self.demodulator.lag = self.window;
        self.demodulator.run(samples, at, symbol, &mut self.bins);
        let found = self.profiler.sound(reference, &self.bins)?;
        (self.middle, self.window) = (found.middle.into(), found.window.into());
        self.demodulator.lag = self.window - self.middle;
        self.demodulator.run(samples, at.delayed(self.middle), symbol, &mut self.bins);
        self.equaliser.learn_reference(reference, &self.bins, &found);
        Some(found)
    }

    /// Reads the PUSC symbols, which are the placement's `symbols`.
    pub(crate) fn load(
        &mut self,
        samples: Samples,
        at: SymbolTiming,
        symbols: std::ops::Range<usize>,
        pusc: &DownlinkPusc,
    ) {
        self.grid.reshape(self.fft, symbols.len());
        self.demodulator.lag = self.window - self.middle;
        for (row, symbol) in symbols.enumerate() {
            self.demodulator.run(samples, at.delayed(self.middle), symbol, &mut self.grid[row]);
            pusc.cover.apply(row, &mut self.grid[row]);
        }
    }

    /// Estimates the channel from all the pilots that were loaded.
    pub(crate) fn equalise(&mut self, pusc: &DownlinkPusc) -> PilotStatistics {
        self.is_isolated = false;
        self.equaliser.estimate(&self.grid, pusc, self.grid.symbols())
    }

    /// Leaves the channel of each burst to be estimated from the pilots of its own symbols.
    pub(crate) fn isolate(&mut self, pusc: &DownlinkPusc, is_preamble: bool) -> PilotStatistics {
        self.is_isolated = true;
        self.equaliser.isolate(&self.grid, pusc, is_preamble)
    }

    /// What some slots hold, and their points. The cell's pilots are there even if they are idle.
    pub(crate) fn points(
        &mut self,
        pusc: &DownlinkPusc,
        slots: Slots,
    ) -> (SlotContent, &[Observation]) {
        let has_data = match self.is_isolated {
            true => self.equaliser.observe_alone(&self.grid, pusc, slots, &mut self.points),
            false => self.equaliser.observe(&self.grid, pusc, slots, &mut self.points),
        };
        if let Some(residue) = &self.residue {
            let bins = pusc.halves(slots).flat_map(|(_, bins)| bins);
            for (point, power) in
                self.points.iter_mut().zip(bins.map(|&bin| residue.on(bin.into())))
            {
                if power > 0.0 {
                    Residue::discount(point, power, self.equaliser.noise());
                }
            }
        }
        let content = match has_data {
            true => SlotContent::Data,
            false if self.points.is_empty() => SlotContent::Nothing,
            false => SlotContent::Pilots,
        };
        (content, &self.points)
    }

    /// The points that were read last, which are those of `slots`, with each one's subcarrier and value.
    pub(crate) fn signal(
        &self,
        pusc: &DownlinkPusc,
        slots: Slots,
    ) -> (&[Observation], Vec<(u16, Complex32)>) {
        let places = pusc.halves(slots).flat_map(|(symbol, bins)| bins.map(|bin| (symbol, bin)));
        (
            &self.points,
            places.map(|(symbol, bin)| (bin, self.grid[symbol][usize::from(bin)])).collect(),
        )
    }

    /// What a relay would send on of some slots.
    pub(crate) fn symbols(
        &mut self,
        pusc: &DownlinkPusc,
        slots: Slots,
        is_transparent: bool,
    ) -> Option<ReceivedSymbols> {
        self.points(pusc, slots);
        let places = pusc.symbols(slots).flat_map(|at| pusc.pilots(at).map(move |bin| (at, bin)));
        let pilots =
            places.map(|(symbol, bin)| self.equaliser.observation(&self.grid, symbol, bin));
        let forward = if is_transparent { amplify::scaled_by_snr } else { amplify::equalised };
        forward(&self.points, &pilots.collect::<Vec<_>>(), PILOT_BOOST)
    }

    /// The effective SNR of the slots that were read last.
    pub(crate) fn snr_db(&self) -> f32 {
        effective_snr_db(&self.points)
    }

    pub(crate) fn fch(&mut self, pusc: &DownlinkPusc, decoder: &mut Decoder) -> Option<[u8; 3]> {
        self.points(pusc, Slots { first: 0, count: FramePrefix::SLOTS });
        decoder.decode_fch(&self.points)
    }

    /// After [`Self::fch`] has failed, the likeliest prefix, which nothing has checked.
    pub(crate) fn guess_fch(&self, decoder: &mut Decoder) -> Option<[u8; 3]> {
        decoder.guess_fch(&self.points)
    }

    /// The burst that follows the FCH, if it lies in the symbols that were loaded.
    pub(crate) fn map_burst(
        &mut self,
        pusc: &DownlinkPusc,
        prefix: FramePrefix,
        decoder: &mut Decoder,
    ) -> Option<Vec<u8>> {
        let slots = Slots { first: FramePrefix::SLOTS, count: prefix.slots.into() };
        let profile = prefix.profile?;
        if usize::from(slots.end()) > pusc.height() * self.grid.symbols() / 2 {
            return None;
        }
        self.points(pusc, slots);
        self.soft.demap(profile, &self.points);
        let mut bytes = Vec::new();
        decoder.decode(&[&self.soft], std::slice::from_mut(&mut bytes));
        Some(bytes)
    }
}

#[cfg(test)]
mod tests {
    use hoplab_fec::Encoder;
    use hoplab_testdata::{assert_digest, pattern, rounded, unhex};
    use hoplab_wire::{Map, Preamble, SubchannelGroups};

    use super::*;
    use crate::modulator::DownlinkGrid;

    const FFT: Fft = Fft::N1024;

    fn commercial_cell() -> DownlinkPusc {
        DownlinkPusc::new(FFT, Preamble::new(2).unwrap(), SubchannelGroups::new(FFT, 0..6), 0)
    }

    /// Four records of four symbols, as the recording's own receiver equalised them.
    fn recording() -> Option<(Vec<Complex32>, Vec<Complex32>, serde_json::Value)> {
        let raw = hoplab_testdata::samples("vectors/downlink/real-subcarriers.cf32")?;
        let weights = hoplab_testdata::samples("vectors/downlink/real-equaliser.cf32")?;
        let equalised = raw.iter().zip(weights).map(|(value, weight)| value * weight).collect();
        Some((raw, equalised, hoplab_testdata::json("vectors/downlink/real-frames.json")?))
    }

    fn read(record: &[Complex32]) -> Option<([u8; 3], Vec<u8>)> {
        let (mut reader, pusc, mut decoder) =
            (ZoneReader::new(FFT), commercial_cell(), Decoder::default());
        reader.grid.reset(FFT, 4);
        (0..4).for_each(|symbol| {
            reader.grid[symbol].copy_from_slice(&record[1024 * symbol..][..1024]);
            pusc.cover.apply(symbol, &mut reader.grid[symbol]);
        });
        reader.equalise(&pusc);
        let fch = reader.fch(&pusc, &mut decoder)?;
        Some((fch, reader.map_burst(&pusc, FramePrefix::parse(fch), &mut decoder)?))
    }

    fn written(fch: [u8; 3], map_burst: &[u8]) -> Grid {
        let (mut grid, pusc) = (Grid::default(), commercial_cell());
        grid.reset(FFT, 4);
        let (encoder, points) = (&mut Encoder::default(), &mut Vec::new());
        let mut zone = DownlinkGrid {
            grid: &mut grid,
            symbols: 0..4,
            skipped: 0,
            pusc: &pusc,
            encoder,
            points,
        };
        zone.put_map(FramePrefix::parse(fch), map_burst);
        zone.finish(&[]);
        grid
    }

    #[test]
    fn the_subcarriers_of_a_map_have_the_confirmed_digest_and_decode() {
        // All six groups, and 36 slots of the turbo code in four copies.
        let (fch, burst) = ([0xFD, 0x22, 0x40], pattern(54));
        let grid = written(fch, &burst);
        let subcarriers: Vec<_> = (0..4).flat_map(|symbol| grid[symbol].to_vec()).collect();
        assert_eq!(read(&subcarriers), Some((fch, burst)));
        assert_digest(rounded(&subcarriers), "ab6f0dd455792abf");
    }

    #[test]
    fn a_commercial_base_station_decodes_and_false_records_do_not() {
        let Some((raw, equalised, answers)) = recording() else { return };
        for subcarriers in [raw, equalised] {
            for (record, answer) in
                subcarriers.chunks(4096).zip(answers["frames"].as_array().unwrap())
            {
                let decoded = read(record);
                assert_eq!(decoded.is_some(), answer["decodes"] == true);
                if let Some((fch, burst)) = decoded {
                    assert_eq!(
                        (fch.to_vec(), &burst),
                        (unhex(&answer["fch"]), &unhex(&answer["dl_map_burst"]))
                    );
                    assert_eq!(Map::parse(&burst).unwrap().0.frame_bits(), answer["frame_number"]);
                }
            }
        }
    }

    #[test]
    fn the_encoder_rebuilds_a_commercial_base_stations_subcarriers() {
        let Some((_, equalised, answers)) = recording() else { return };
        for (record, occupied) in [(0, 2208), (2, 2016)] {
            let answer = &answers["frames"][record];
            let fch = unhex(&answer["fch"]).try_into().unwrap();
            let grid = written(fch, &unhex(&answer["dl_map_burst"]));
            let ours = (0..4).flat_map(|symbol| grid[symbol].iter());
            let pairs: Vec<_> = ours
                .zip(&equalised[4096 * record..])
                .filter(|(ours, _)| ours.norm() > 0.0)
                .collect();
            assert_eq!(pairs.len(), occupied);
            for (ours, theirs) in pairs {
                assert!(
                    ours.re * theirs.re > 0.0 && ours.im * theirs.im >= 0.0,
                    "{ours} against {theirs}"
                );
            }
        }
    }
}
