//! The 5 ms TDD frame: its numerology (8.4.2) and its zones.
//!
//! Times here are in ticks. A tick is one sample at 5.6 Msps, so both FFT sizes share a layout.

use crate::Direction;

/// The number of ticks in a second.
pub const TICKS_PER_SECOND: u32 = 5_600_000;
/// The length of a frame, in ticks.
pub const FRAME_TICKS: u32 = 28_000;
/// The length of an OFDMA symbol with its cyclic prefix, in ticks.
pub const SYMBOL_TICKS: u32 = 576;
/// The gap from downlink to uplink in the WiMAX Forum profile.
const TTG_TICKS: u32 = 592;

/// The size of the FFT, which fixes bandwidth and sample rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fft {
    /// 5 MHz, 5.6 Msps.
    N512,
    /// 10 MHz, 11.2 Msps.
    N1024,
}

impl Fft {
    /// Both sizes, the commoner first.
    pub const ALL: [Self; 2] = [Self::N1024, Self::N512];

    /// The number of subcarriers, guard bands included.
    pub fn size(self) -> usize {
        match self {
            Self::N512 => 512,
            Self::N1024 => 1024,
        }
    }

    /// The length of the cyclic prefix, in samples.
    pub fn cyclic_prefix(self) -> usize {
        self.size() / 8
    }

    /// The length of a symbol with its cyclic prefix, in samples.
    pub fn symbol(self) -> usize {
        self.size() + self.cyclic_prefix()
    }

    /// The number of samples in so many ticks.
    pub fn samples(self, ticks: u32) -> u64 {
        u64::from(ticks) * (self.size() / 512) as u64
    }

    /// The sampling frequency, in Hz.
    pub fn sample_rate(self) -> f64 {
        self.samples(TICKS_PER_SECOND) as f64
    }

    /// The number of subchannels in uplink PUSC (8.4.6.2).
    pub fn uplink_subchannels(self) -> u8 {
        match self {
            Self::N512 => 17,
            Self::N1024 => 35,
        }
    }
}

/// Which links a zone carries: an access zone, one of two relay zones, or a transparent zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ZoneKind {
    /// The access zone carries the links to mobiles, in plain 802.16e.
    Access,
    /// The first relay zone carries the links to relays on hops 1, 3 and 5.
    OddHops,
    /// The second relay zone carries the links to relays on hops 2, 4 and 6.
    EvenHops,
    /// A transparent zone carries downlink bursts from transparent relays, under dedicated pilots
    /// and with no reference symbol.
    Transparent,
}

impl ZoneKind {
    /// The relay zone that carries the link to a relay at the far end of `hop`.
    pub fn of_relay_hop(hop: u32) -> Self {
        if hop % 2 == 1 { Self::OddHops } else { Self::EvenHops }
    }
}

/// A run of symbols in which a station sends, receives or idles.
///
/// A downlink zone also has a reference symbol: the preamble before the access zone, the relay
/// amble after a relay zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Zone {
    /// The subframe in which the zone lies.
    pub direction: Direction,
    /// Which links the zone carries.
    pub kind: ZoneKind,
    /// The number of PUSC symbols, without the reference symbol.
    pub symbols: u8,
    /// The zone's first tick in the frame, the reference symbol included.
    pub start: u32,
}

impl Zone {
    /// The number of symbols on the air, the reference symbol included.
    pub fn air_symbols(self) -> usize {
        let has_reference =
            self.direction == Direction::Downlink && self.kind != ZoneKind::Transparent;
        usize::from(self.symbols) + usize::from(has_reference)
    }

    /// The first tick after the zone.
    pub fn end(self) -> u32 {
        self.start + self.air_symbols() as u32 * SYMBOL_TICKS
    }

    /// The number of slots that follow each other in time on one subchannel.
    pub fn columns(self) -> u16 {
        u16::from(self.symbols) / u16::from(Self::slot_symbols(self.direction))
    }

    /// The length of a slot in symbols (8.4.3.1).
    pub fn slot_symbols(direction: Direction) -> u8 {
        if direction == Direction::Downlink { 2 } else { 3 }
    }

    /// The first PUSC symbol of a downlink zone, as a DL-MAP counts: the preamble is 0.
    pub(crate) fn first_symbol(self) -> u8 {
        (self.start / SYMBOL_TICKS) as u8 + u8::from(self.kind == ZoneKind::Access)
    }
}

/// How a frame's symbols are divided: in each direction an access zone, and up to two relay zones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameLayout {
    /// By direction, the PUSC symbols of each zone, the earliest first. An absent zone has none.
    pub symbols: [[u8; 3]; 2],
}

impl FrameLayout {
    /// The symbols of a frame, in the WiMAX Forum profile.
    pub const SYMBOLS: u32 = 47;

    /// The kinds of the zones of a direction, the earliest first.
    pub const KINDS: [ZoneKind; 3] = [ZoneKind::Access, ZoneKind::OddHops, ZoneKind::EvenHops];

    /// The fixed layout for a network whose longest path has `relays` relays.
    pub fn new(relays: u32) -> Self {
        let symbols = match relays {
            0 => [[28, 0, 0], [18, 0, 0]],
            1 => [[14, 14, 0], [9, 6, 0]],
            _ => [[6, 8, 8], [6, 6, 6]],
        };
        Self { symbols }
    }

    /// The same where the relays are transparent. The MR-BS's zone then holds the MAPs of all hops.
    pub fn transparent(relays: u32) -> Self {
        let [_, uplink] = Self::new(relays).symbols;
        Self { symbols: [if relays < 2 { [16, 12, 0] } else { [10, 6, 6] }, uplink] }
    }

    /// The number of zones in each direction.
    pub fn zone_count(self) -> usize {
        self.symbols[0].iter().filter(|&&symbols| symbols > 0).count()
    }

    /// The symbols of all its zones together.
    pub fn symbols_in_zones(self) -> u32 {
        self.symbols.as_flattened().iter().copied().map(u32::from).sum()
    }

    /// The symbols that carry no slots: the reference symbols, and one between zones in which a
    /// half-duplex relay switches.
    pub fn overhead_symbols(self) -> u32 {
        3 * self.zone_count() as u32 - 2
    }

    /// The zone of this direction and kind under non-transparent relays, if the layout has one.
    pub fn zone(self, direction: Direction, kind: ZoneKind) -> Option<Zone> {
        let mut end = None;
        let mut zones =
            [Direction::Downlink, Direction::Uplink].into_iter().flat_map(|direction| {
                let zones = Self::KINDS.into_iter().zip(self.symbols[direction as usize]);
                zones.filter(|&(_, symbols)| symbols > 0).map(move |zone| (direction, zone))
            });
        zones.find_map(|(own_direction, (own_kind, symbols))| {
            let gap = if own_kind == ZoneKind::Access { TTG_TICKS } else { SYMBOL_TICKS };
            let start = end.map_or(0, |end| end + gap);
            let zone = Zone { direction: own_direction, kind: own_kind, symbols, start };
            end = Some(zone.end());
            (own_direction == direction && own_kind == kind).then_some(zone)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_layout_fills_the_frame_up_to_the_60_us_gap() {
        for relays in 0..3 {
            let layout = FrameLayout::new(relays);
            let last = layout.zone(Direction::Uplink, FrameLayout::KINDS[relays as usize]).unwrap();
            assert_eq!(layout.symbols_in_zones() + layout.overhead_symbols(), FrameLayout::SYMBOLS);
            assert_eq!(FRAME_TICKS - last.end(), 336, "{relays} relays");
        }
    }

    #[test]
    fn without_relays_the_uplink_starts_where_a_commercial_cell_announces_it() {
        let uplink = FrameLayout::new(0).zone(Direction::Uplink, ZoneKind::Access).unwrap();
        assert_eq!(Fft::N1024.samples(FRAME_TICKS + uplink.start) / 4, 22_648);
    }
}
