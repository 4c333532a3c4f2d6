//! Links without noise, on which things are lost only by chosen chances.

use std::collections::BTreeMap;
use std::ops::Range;

use hoplab_fec::Profile;
use hoplab_wire::{Codebook, DetectedCode, Direction, Slots, StationId};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Arrival, Medium, Place, Signal, Way};

/// The SNR of every transmission.
const PERFECT: f32 = 1e8;
/// A burst beside a relay that amplifies mere noise is well above this, and a collision well below.
const CLEAN: f32 = 10.0;
/// What receivers measure unless they are told otherwise.
const SHOWN_SNR_DB: i8 = 20;

/// The chances of each kind of damage.
#[derive(Clone, Copy, Debug, Default)]
pub struct Losses {
    /// A HARQ burst is erased.
    pub burst: f64,
    /// A MAP, a ranging code or a burst outside HARQ is lost.
    pub control: f64,
    /// A word reads as a random one, or as silence.
    pub word: f64,
}

/// A medium on which every transmission decodes, unless it collides or is lost by chance.
#[derive(Clone, Debug)]
pub struct Ideal {
    /// None at first.
    pub losses: Losses,
    /// By station, the SNR that is measured on the hop to its parent. It causes no errors.
    pub snr_db: Vec<f32>,
    /// The SNR that is measured between a server and a roaming mobile, in place of that. Under 0 dB
    /// nothing passes between them.
    pub levels_db: BTreeMap<[StationId; 2], f32>,
    random: Xoshiro256PlusPlus,
}

impl Ideal {
    /// The links of so many stations.
    pub fn new(stations: usize, seed: u64) -> Self {
        Self {
            losses: Losses::default(),
            snr_db: vec![SHOWN_SNR_DB.into(); stations],
            levels_db: BTreeMap::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    fn level_db(&self, way: &Way) -> Option<f32> {
        let ends = if way.direction == Direction::Downlink {
            [way.from, way.to]
        } else {
            [way.to, way.from]
        };
        self.levels_db.get(&ends).copied()
    }

    fn is_heard(&self, way: &Way) -> bool {
        self.level_db(way).is_none_or(|snr_db| snr_db >= 0.0)
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.random.random::<f64>() < chance
    }
}

impl Medium for Ideal {
    fn signal(&mut self, way: &Way, _: Place) -> Signal {
        if self.is_heard(way) { Signal::Flat(PERFECT) } else { Signal::NONE }
    }

    fn preamble_db(&mut self, way: &Way) -> Option<f32> {
        self.is_heard(way).then(|| self.snr_db(way, &Signal::NONE))
    }

    fn snr_db(&mut self, way: &Way, _: &Signal) -> f32 {
        self.level_db(way).unwrap_or(
            self.snr_db[if way.direction == Direction::Downlink { way.to.0 } else { way.from.0 }],
        )
    }

    fn notices(&mut self, _: &Way, _: Slots, signal: Option<&Signal>) -> bool {
        signal.is_some_and(|signal| signal.mean() > 0.0)
    }

    fn luck(&mut self) -> Option<f32> {
        (!self.happens(self.losses.burst)).then_some(0.0)
    }

    fn decodes(&self, _: &Way, arrivals: &[Arrival]) -> bool {
        arrivals.last().is_some_and(|newest| newest.signal.mean() > CLEAN)
    }

    fn reads_prefix(&mut self, _: &Way) -> bool {
        true
    }

    fn failed_blocks(
        &mut self,
        _: &Way,
        profile: Profile,
        slots: u16,
        signal: &Signal,
    ) -> Vec<Range<usize>> {
        let is_lost = signal.mean() < CLEAN || self.happens(self.losses.control);
        is_lost.then(|| 0..profile.bytes_in(slots.into())).into_iter().collect()
    }

    fn read_word(&mut self, codebook: Codebook, sent: Option<(u8, Signal)>) -> Option<u8> {
        if self.happens(self.losses.word) {
            let words = codebook.words();
            return Some(self.random.random_range(0..=words)).filter(|&word| word < words);
        }
        sent.filter(|(_, signal)| signal.mean() > 0.0).map(|(word, _)| word)
    }

    fn hear_codes(&mut self, sent: &[(Way, u8)]) -> Vec<DetectedCode> {
        let mut codes: Vec<_> =
            sent.iter().filter(|(way, _)| self.is_heard(way)).map(|&(_, code)| code).collect();
        codes.sort_unstable();
        codes.dedup();
        codes.retain(|_| !self.happens(self.losses.control));
        let heard = |code| DetectedCode { code, delay_samples: 0, cfo_hz: 0, snr_db: SHOWN_SNR_DB };
        codes.into_iter().map(heard).collect()
    }
}
