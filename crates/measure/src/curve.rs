//! Error rates against SNR, in white noise. `docs/background/error-curves.md` has the method and results.

pub(crate) mod air;
mod bursts;
mod coding;
mod copies;
mod uplink;
mod words;

use std::ops::RangeInclusive;

use hoplab_channel::Noise;
use hoplab_fec::{Code, Mcs, Profile};
use hoplab_wire::Codebook;
use num_complex::Complex32;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

pub use self::copies::{Combining, Copies};
use crate::Error;

const SNR_RANGE_DB: RangeInclusive<f64> = -100.0..=100.0;

/// What a curve measures: a channel code, or a set of feedback words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CurveCode {
    /// The convolutional turbo code.
    Ctc,
    /// The tail-biting convolutional code.
    Cc,
    /// ACK and NAK.
    Ack,
    /// The six hop codes. Both codebooks perform alike, and this is the cyclic one.
    HopCode,
    /// 3-bit fast feedback.
    ThreeBit,
    /// 4-bit fast feedback.
    FourBit,
    /// 6-bit fast feedback.
    SixBit,
}

impl CurveCode {
    /// Every code.
    pub const ALL: [Self; 7] = [
        Self::Ctc,
        Self::Cc,
        Self::Ack,
        Self::HopCode,
        Self::ThreeBit,
        Self::FourBit,
        Self::SixBit,
    ];

    /// The name used in options.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ctc => "ctc",
            Self::Cc => "cc",
            Self::Ack => "ack",
            Self::HopCode => "hop-code",
            Self::ThreeBit => "3-bit",
            Self::FourBit => "4-bit",
            Self::SixBit => "6-bit",
        }
    }
}

/// The settings of an error curve.
#[derive(Clone, Copy, Debug)]
pub struct Curve {
    /// What is sent.
    pub code: CurveCode,
    /// The modulation and rate. Feedback words ignore it.
    pub mcs: Mcs,
    /// The size of a block: from 1 to 300 whole slots. One that is longer than an FEC block is
    /// split as on the air, and fails if any part does. Feedback words ignore it.
    pub bytes: usize,
    /// Blocks or words for each point.
    pub blocks: u64,
    /// Fixes the data and the noise.
    pub seed: u64,
    /// Whether stations must find and track timing and frequency, and estimate the channel.
    pub receiver: bool,
    /// Whether a feedback word may be taken for silence, which counts as an error.
    pub threshold: bool,
}

/// One point of a curve.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Point {
    /// A data subcarrier's mean energy over the noise in one subcarrier (Es/N0).
    pub snr_db: f64,
    /// Blocks or words sent.
    pub blocks: u64,
    /// Those that did not arrive exactly.
    pub errors: u64,
}

impl Curve {
    /// Measures one point. The result does not depend on which others are measured.
    pub fn point(&self, snr_db: f64) -> Result<Point, Error> {
        self.point_after(Copies::ONE, snr_db)
    }

    /// The same for blocks that are lost only if all their copies together do not decode. The SNR
    /// is that of each copy.
    pub fn point_after(&self, copies: Copies, snr_db: f64) -> Result<Point, Error> {
        self.measure(copies, snr_db, false)
    }

    /// The same for uplink bursts, which always go through the whole receiver.
    pub fn uplink_point_after(&self, copies: Copies, snr_db: f64) -> Result<Point, Error> {
        Self { receiver: true, ..*self }.measure(copies, snr_db, true)
    }

    fn measure(&self, copies: Copies, snr_db: f64, is_uplink: bool) -> Result<Point, Error> {
        if !SNR_RANGE_DB.contains(&snr_db) {
            let (low, high) = SNR_RANGE_DB.into_inner();
            return refuse(format!("the SNR must be from {low} to {high} dB, not {snr_db}"));
        }
        if self.blocks == 0 {
            return refuse("a point needs at least one block".into());
        }
        if !(1..=Copies::MOST).contains(&copies.count) {
            let (most, count) = (Copies::MOST, copies.count);
            return refuse(format!("a block has from 1 to {most} copies, not {count}"));
        }
        if copies != Copies::ONE && !matches!(self.code, CurveCode::Ctc | CurveCode::Cc) {
            let code = self.code.name();
            return refuse(format!("copies and combining are for ctc and cc, not {code}"));
        }
        let chance = Chance::new(self.seed, snr_db);
        let errors = match self.code {
            CurveCode::Ctc => self.block_errors(Code::Ctc, copies, is_uplink, chance)?,
            CurveCode::Cc => self.block_errors(Code::Cc, copies, is_uplink, chance)?,
            CurveCode::Ack => words::errors(self, Codebook::Ack, chance),
            CurveCode::HopCode => words::errors(self, Codebook::HopCyclic, chance),
            CurveCode::ThreeBit => words::errors(self, Codebook::ThreeBit, chance),
            CurveCode::FourBit => words::errors(self, Codebook::FourBit, chance),
            CurveCode::SixBit => words::errors(self, Codebook::SixBit, chance),
        };
        Ok(Point { snr_db, blocks: self.blocks, errors })
    }

    fn block_errors(
        &self,
        code: Code,
        copies: Copies,
        is_uplink: bool,
        chance: Chance,
    ) -> Result<u64, Error> {
        let Self { mcs, bytes, .. } = *self;
        if self.threshold {
            return refuse(format!("the silence threshold is for feedback, not {}", code.name()));
        }
        let Some(profile) = Profile::new(code, mcs, 1) else {
            return refuse(format!("the standard has no {mcs} for {}; use ctc", code.name()));
        };
        let coding = copies.combining.coding(profile, bytes, is_uplink)?;
        let step = mcs.bytes_per_slot();
        let most =
            step * usize::from(if is_uplink { uplink::max_slots() } else { bursts::MAX_SLOTS });
        let nearest = (bytes.min(most) + step / 2).max(step) / step * step;
        if bytes != nearest {
            return refuse(format!(
                "{mcs} cannot code {bytes} bytes: sizes are multiples of {step} up to {most}, \
                 and the nearest is {nearest}"
            ));
        }
        let measure = match (is_uplink, self.receiver) {
            (true, _) => uplink::errors,
            (false, true) => bursts::errors,
            (false, false) => coding::errors,
        };
        Ok(measure(coding, (bytes / step) as u16, copies.count, self.blocks, chance))
    }
}

fn refuse<T>(cause: String) -> Result<T, Error> {
    Err(Error::Setting(cause))
}

/// The random data and noise of one point.
pub(crate) struct Chance {
    data: Xoshiro256PlusPlus,
    noise: Noise,
    pub(crate) snr: f32,
}

impl Chance {
    pub(crate) fn new(seed: u64, snr_db: f64) -> Self {
        let mut data = Xoshiro256PlusPlus::seed_from_u64(seed);
        let noise = Noise::new(data.random());
        Self { data, noise, snr: 10_f64.powf(snr_db / 10.0) as f32 }
    }

    pub(crate) fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.data.fill_bytes(&mut bytes);
        bytes
    }

    pub(crate) fn add_noise(&mut self, values: &mut [Complex32], subcarrier_power: f32) {
        self.noise.add(values, subcarrier_power / self.snr);
    }
}

/// Splits `blocks` into runs of at most `size`.
fn batches(blocks: u64, size: usize) -> impl Iterator<Item = usize> {
    (0..blocks).step_by(size).map(move |done| (blocks - done).min(size as u64) as usize)
}
