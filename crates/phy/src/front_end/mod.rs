//! Undoes the faults of direct-conversion radios before a zone is demodulated: the receiver's own
//! IQ imbalance, and the carrier leakage of the stations that it hears.
//!
//! Each is looked for first, cheaply. The samples of good radios pass through untouched.
//!
//! # Leaks
//!
//! A station corrects its frequency digitally, so its leak is a tone a little off the carrier,
//! which spills over the whole band. Ranging turns the station's samples down and leaves the leak,
//! so a stronger link has a worse one. The fit takes most of its evidence from the cyclic prefix
//! and the empty DC subcarrier, which hold the tones and no data. A tone that falls on a subcarrier
//! shows in neither, and is found over many zones by its steady turning.

mod imbalance;
mod leakage;
mod spurs;
mod tone_fit;

use std::ops::Range;

use hoplab_fec::Observation;
use hoplab_wire::Fft;
use num_complex::Complex32;

use self::imbalance::ImbalanceEstimator;
use self::leakage::LeakageCanceller;
use self::tone_fit::MAX_SUBCARRIERS;
use crate::Samples;
use crate::ofdm::SymbolTiming;

/// Where a zone's symbols lie in the received stream.
pub(crate) struct ZoneSpan {
    pub(crate) at: SymbolTiming,
    /// The number of symbols, a reference symbol included.
    pub(crate) symbols: usize,
    /// Which of them are PUSC symbols.
    pub(crate) pusc: Range<usize>,
    /// The number of symbols after which some senders stop, if any do before the zone ends.
    pub(crate) early_stop: Option<usize>,
}

/// What the removal of leaked carriers may have left on the subcarriers around DC.
#[derive(Clone, Copy)]
pub(crate) struct Residue {
    first_bin: usize,
    powers: [f32; 2 * MAX_SUBCARRIERS + 1],
}

impl Residue {
    /// The power on one bin.
    pub(crate) fn on(&self, bin: usize) -> f32 {
        self.powers.get(bin.wrapping_sub(self.first_bin)).copied().unwrap_or(0.0)
    }

    /// Makes the decoder trust a point less, by a residue of `power` on top of `noise`.
    pub(crate) fn discount(point: &mut Observation, power: f32, noise: f32) {
        let trust = noise / (noise + power);
        *point = Observation { matched: point.matched * trust, snr: point.snr * trust };
    }
}

pub(crate) struct FrontEnd {
    fft: Fft,
    imbalance: Option<ImbalanceEstimator>,
    leakage: LeakageCanceller,
    cleaned: Vec<Complex32>,
}

impl FrontEnd {
    pub(crate) fn new(fft: Fft) -> Self {
        let (imbalance, leakage) =
            (Some(ImbalanceEstimator::default()), LeakageCanceller::new(fft));
        Self { fft, imbalance, leakage, cleaned: Vec::new() }
    }

    /// A front end for samples whose image another one has removed already.
    pub(crate) fn for_leakage_only(fft: Fft) -> Self {
        Self { imbalance: None, ..Self::new(fft) }
    }

    /// The samples without their image and without leaked carriers. They still have the DC offset
    /// `dc`, which the demodulator takes off.
    pub(crate) fn clean<'a>(
        &'a mut self,
        samples: Samples<'a>,
        zone: &ZoneSpan,
        dc: Complex32,
    ) -> (Samples<'a>, Option<Residue>) {
        self.imbalance.iter_mut().for_each(|it| it.learn(samples, zone, self.fft));
        let (start, image) =
            (samples.start, self.imbalance.as_ref().and_then(ImbalanceEstimator::image));
        if let Some(image) = image {
            imbalance::correct(samples.data, image, dc, &mut self.cleaned);
        }
        let balanced =
            if image.is_some() { Samples { start, data: &self.cleaned } } else { samples };
        let has_leaks = self.leakage.find(balanced, zone, dc);
        match (has_leaks, image) {
            (false, None) => return (samples, None),
            (true, None) => samples.data.clone_into(&mut self.cleaned),
            (_, Some(_)) => {}
        }
        let residue = has_leaks.then(|| {
            self.leakage.subtract(start, &mut self.cleaned, zone);
            self.leakage.residue()
        });
        (Samples { start, data: &self.cleaned }, residue)
    }
}
