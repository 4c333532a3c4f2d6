//! Reading the FCH and DL-MAP of any 802.16e cell, with nothing known beforehand.

use std::f64::consts::TAU;
use std::ops::Range;

use hoplab_fec::Decoder;
use hoplab_wire::{Fft, FoundCell, FramePrefix, SubchannelGroups, map_message};

use crate::downlink::pusc::DownlinkPusc;
use crate::downlink::zone::ZoneReader;
use crate::ofdm::SymbolTiming;
use crate::sync::preamble::ReferenceSymbol;
use crate::{Detection, Samples, Search};

/// The longest downlink subframe of a 5 ms frame, without its preamble.
const MAX_SYMBOLS: usize = 46;
/// The useful symbol over each cyclic prefix of the standard (8.4.2.3), the usual one first.
const PREFIX_DIVISORS: [usize; 4] = [8, 4, 16, 32];

/// A preamble, and as much of its frame as decoded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScannedFrame {
    /// The preamble.
    pub found: Detection,
    /// The downlink frame prefix.
    pub fch: Option<[u8; 3]>,
    /// The DL-MAP message, with any appended UL-MAP and its CRC, if its checksums hold.
    pub dl_map: Option<Vec<u8>>,
    /// The samples of its cyclic prefix. The preamble's times are as if that were 1/8 of a symbol.
    pub cyclic_prefix: usize,
}

/// Finds frames and decodes their MAPs.
pub struct Scanner {
    fft: Fft,
    search: Search,
    reader: ZoneReader,
    decoder: Decoder,
    /// That of the last frame whose MAP decoded.
    cyclic_prefix: usize,
}

impl Scanner {
    /// A scanner for samples at this FFT size's rate.
    pub fn new(fft: Fft) -> Self {
        Self {
            fft,
            search: Search::new(fft),
            reader: ZoneReader::new(fft),
            decoder: Decoder::default(),
            cyclic_prefix: fft.cyclic_prefix(),
        }
    }

    /// How far outside its span [`Self::scan`] reads.
    pub fn margin(&self) -> i64 {
        self.search.margin() + (MAX_SYMBOLS * self.fft.size() * 5 / 4) as i64
    }

    /// The frames that start in about `span`, which should be about a frame long.
    pub fn scan(&mut self, samples: Samples, span: Range<i64>) -> Vec<ScannedFrame> {
        self.reader.demodulator.relearn_dc(samples, &span);
        let found = self.search.find(samples, span);
        found.into_iter().map(|found| self.read_with_any_prefix(samples, found)).collect()
    }

    /// The cells of our own waveform whose frames start in about `span`, and whose MAPs decode.
    pub fn cells(&mut self, samples: Samples, span: Range<i64>) -> Vec<(Detection, FoundCell)> {
        self.reader.demodulator.relearn_dc(samples, &span);
        let found = self.search.find_beside_louder(samples, span);
        let read = |found @ Detection { preamble, snr_db, .. }| {
            let mut frame = ScannedFrame {
                found,
                fch: None,
                dl_map: None,
                cyclic_prefix: self.fft.cyclic_prefix(),
            };
            let burst = self.read(samples, &mut frame)?;
            let (prefix, pdus) =
                (FramePrefix::parse(frame.fch?), burst[frame.dl_map?.len()..].to_vec());
            Some((found, FoundCell { preamble, snr_db, prefix, pdus }))
        };
        found.into_iter().filter_map(read).collect()
    }

    /// The FCH has no checksum, so only a MAP shows that another prefix is the right one.
    fn read_with_any_prefix(&mut self, samples: Samples, found: Detection) -> ScannedFrame {
        let (known, all) =
            (self.cyclic_prefix, PREFIX_DIVISORS.map(|divisor| self.fft.size() / divisor));
        let mut read = |cyclic_prefix| {
            let mut frame = ScannedFrame { found, fch: None, dl_map: None, cyclic_prefix };
            self.read(samples, &mut frame);
            frame
        };
        let first = read(known);
        let others = all.into_iter().filter(|&prefix| prefix != known && first.dl_map.is_none());
        let frame = others.map(read).find(|frame| frame.dl_map.is_some()).unwrap_or(first);
        self.cyclic_prefix = frame.cyclic_prefix;
        frame
    }

    /// Fills in as much of a frame as decodes, and gives the whole burst of its MAP.
    fn read(&mut self, samples: Samples, frame: &mut ScannedFrame) -> Option<Vec<u8>> {
        let (fft, preamble) = (self.fft, frame.found.preamble);
        let cfo = frame.found.cfo_hz / fft.sample_rate();
        let at = SymbolTiming {
            start: frame.found.centre,
            pitch: (fft.size() + frame.cyclic_prefix) as f64,
            cfo,
        };
        self.reader.demodulator.prefix = frame.cyclic_prefix;
        self.reader.sound(samples, at, 0, &ReferenceSymbol::preamble(fft, preamble))?;

        // Until the FCH is read, only the segment's own group is known to carry pilots.
        let own = 2 * preamble.segment();
        let pusc = DownlinkPusc::new(fft, preamble, SubchannelGroups::new(fft, own..own + 1), own);
        self.reader.load(samples, at, 1..3, &pusc);
        self.reader.equalise(&pusc);
        let fch = self.reader.fch(&pusc, &mut self.decoder)?;
        let mut prefix = FramePrefix::parse(fch);
        if prefix.groups.from(own).next() != Some(own) {
            return None;
        }
        frame.fch = Some(fch);
        // Outside a relay zone, the bits that would name a modulation are reserved.
        prefix.profile = FramePrefix::parse([fch[0], fch[1], fch[2] & 0xF0]).profile;

        // A later zone may have other pilots, so read no further than the MAP.
        let pusc = DownlinkPusc::new(fft, preamble, prefix.groups, own);
        let slots = usize::from(FramePrefix::SLOTS) + usize::from(prefix.slots);
        let symbols = (2 * slots.div_ceil(pusc.height())).min(MAX_SYMBOLS);
        self.reader.load(samples, at, 1..1 + symbols, &pusc);
        let pilots = self.reader.equalise(&pusc);
        let rotation = match symbols {
            2 => self.reader.equaliser.rotation_since_reference(&pusc),
            _ => pilots.rotation,
        };
        let burst = self.reader.map_burst(&pusc, prefix, &mut self.decoder)?;
        frame.dl_map = Some(map_message(&burst)?.to_vec());
        frame.found.cfo_hz += f64::from(rotation) / TAU / at.pitch * fft.sample_rate();
        Some(burst)
    }
}
