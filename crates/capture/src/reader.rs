//! Samples from any file that we understand.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use num_complex::{Complex32, Complex64};

use crate::container::{self, Content, Meta, Samples};
use crate::resampler::Resampler;
use crate::source::Source;
use crate::writer::check_rate;
use crate::{Capture, Error, RawFormat};

/// The most by which resampling may change a rate, either way.
const MAX_RATIO: f64 = 64.0;
/// Outputs that are resampled at a time.
const PIECE: usize = 1 << 13;

/// Random access to the samples of a capture or another IQ file.
#[derive(Clone)]
pub struct IqReader {
    path: PathBuf,
    content: Content,
    is_swapped: bool,
    /// The frequency that is moved to 0: in hertz, and in turns for each stored sample.
    offset: [f64; 2],
    resampler: Option<Arc<Resampler>>,
    input: Vec<Complex32>,
    warns_of_non_finite: bool,
}

impl IqReader {
    /// Opens a file by its header, or a raw one in `format` or as its name says.
    pub fn open(path: impl AsRef<Path>, format: Option<RawFormat>) -> Result<Self, Error> {
        Self::open_channel(path.as_ref(), format, None)
    }

    /// The same for a file that may have several channels. `-` is standard input.
    pub fn open_channel(
        path: &Path,
        format: Option<RawFormat>,
        channel: Option<u64>,
    ) -> Result<Self, Error> {
        let content = container::open(path, format, channel)?;
        content.sample_rate.iter().try_for_each(|&rate| check_rate(path, rate))?;
        Ok(Self::new(path, content))
    }

    pub(crate) fn new(path: &Path, content: Content) -> Self {
        let (path, input) = (path.into(), Vec::new());
        Self {
            path,
            content,
            is_swapped: false,
            offset: [0.0; 2],
            resampler: None,
            input,
            warns_of_non_finite: true,
        }
    }

    /// The file, as it was named.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Samples a second, if that is known.
    pub fn sample_rate(&self) -> Option<f64> {
        self.content.sample_rate
    }

    pub(crate) fn stored_frequency_hz(&self) -> Option<f64> {
        self.content.frequency_hz.filter(|hz| hz.is_finite())
    }

    pub(crate) fn offset_hz(&self) -> f64 {
        self.offset[0]
    }

    /// The file's own SigMF description.
    pub(crate) fn sigmf(&self) -> Option<&Meta> {
        self.content.sigmf.as_deref()
    }

    /// Whether the file has annotations, which a conversion to SigMF passes on.
    pub fn is_annotated(&self) -> bool {
        self.sigmf().is_some_and(Meta::is_annotated)
    }

    /// Where one of the file's own samples lies among those that are read.
    pub fn index_of_stored(&self, index: u64) -> u64 {
        self.resampler.as_ref().map_or(index, |it| (index as f64 / it.step()).round() as u64)
    }

    /// The format of a file that does not say it, and so may have another.
    pub fn assumed_format(&self) -> Option<RawFormat> {
        self.content.assumed
    }

    /// The recorded station, if the file is a capture of one and is read as it stands.
    pub fn capture(&self) -> Result<Option<Capture>, Error> {
        self.source().map_or(Ok(None), |source| Capture::of(&self.path, source))
    }

    pub(crate) fn source(&self) -> Option<&Source> {
        match &self.content.samples {
            Samples::Capture(source)
                if !self.is_swapped && self.offset_hz() == 0.0 && self.resampler.is_none() =>
            {
                Some(source)
            }
            _ => None,
        }
    }

    /// The same file in another format, if its own is only assumed. It gives no warnings.
    pub fn read_as(&self, format: RawFormat) -> Option<Self> {
        let (Samples::Raw(file), Some(_)) = (&self.content.samples, self.content.assumed) else {
            return None;
        };
        let samples = Samples::Raw(file.read_as(format)?);
        let content = Content { samples, assumed: Some(format), ..self.content.clone() };
        Some(Self { content, warns_of_non_finite: false, ..self.clone() })
    }

    /// The same without warnings, for a first look.
    pub fn quiet(self) -> Self {
        Self { warns_of_non_finite: false, ..self }
    }

    /// Exchanges I and Q.
    pub fn swapped(self) -> Self {
        Self { is_swapped: !self.is_swapped, ..self }
    }

    /// Takes the file's samples to be at `rate`, and moves what lies `offset_hz` above their centre to it.
    pub fn shifted(self, offset_hz: f64, rate: f64) -> Result<Self, Error> {
        match offset_hz.abs() <= rate / 2.0 {
            true => Ok(Self { offset: [offset_hz, offset_hz / rate], ..self }),
            false => {
                let cause = format!(
                    "an offset of {offset_hz} Hz lies outside a file of {rate} samples a second"
                );
                Err(Error::refused(&self.path, cause))
            }
        }
    }

    /// Supplies the rate, which must agree with any that the file says.
    pub fn at_rate(mut self, given: Option<f64>) -> Result<Self, Error> {
        let Some(given) = given else { return Ok(self) };
        check_rate(&self.path, given)?;
        // A WAV header holds only whole hertz.
        match self.content.sample_rate.replace(given) {
            Some(stored) if (stored - given).abs() >= 1.0 => Err(Error::refused(
                &self.path,
                format!("says that its rate is {stored} Hz, not {given} Hz"),
            )),
            _ => Ok(self),
        }
    }

    /// Takes the file's samples to be at the rate `from`, and reads them at `to`.
    pub fn resampled(mut self, from: f64, to: f64) -> Result<Self, Error> {
        if !(from > 0.0 && (1.0 / MAX_RATIO..=MAX_RATIO).contains(&(from / to))) {
            let cause = format!("cannot go from {from} to {to} Hz: the limit is {MAX_RATIO} times");
            return Err(Error::refused(&self.path, cause));
        }
        let step = from / to * self.resampler.as_ref().map_or(1.0, |earlier| earlier.step());
        self.resampler = (step != 1.0).then(|| Resampler::new(step).into());
        self.content.sample_rate = Some(to);
        Ok(self)
    }

    /// The number of samples, gaps included.
    pub fn len(&self) -> u64 {
        self.index_of_stored(self.content.samples.len())
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Fills `samples` from index `start` and says how many there were: fewer only at the end.
    ///
    /// Infinities and NaNs read as zero, because one of them would spoil every sum it enters.
    pub fn read(&mut self, start: u64, samples: &mut [Complex32]) -> Result<usize, Error> {
        let count = self.len().saturating_sub(start).min(samples.len() as u64) as usize;
        let Some(resampler) = self.resampler.clone() else {
            return self.read_stored(start, &mut samples[..count]).map(|()| count);
        };
        let mut input = std::mem::take(&mut self.input);
        for (start, piece) in (start..).step_by(PIECE).zip(samples[..count].chunks_mut(PIECE)) {
            let span = resampler.span(start..start + piece.len() as u64);
            input.clear();
            input.resize((span.end - span.start) as usize, Complex32::ZERO);
            self.read_stored(
                span.start.max(0) as u64,
                &mut input[(-span.start).max(0) as usize..],
            )?;
            resampler.run(start, &input, piece);
        }
        self.input = input;
        Ok(count)
    }

    /// Leaves what lies past the end as it is.
    fn read_stored(&mut self, start: u64, samples: &mut [Complex32]) -> Result<(), Error> {
        let count = self.content.samples.len().saturating_sub(start).min(samples.len() as u64);
        let samples = &mut samples[..count as usize];
        if count > 0 {
            self.content.samples.read(&self.path, start, samples)?;
        }
        if self.is_swapped {
            samples.iter_mut().for_each(|it| *it = Complex32::new(it.im, it.re));
        }
        if self.offset_hz() != 0.0 {
            turn(samples, start, -self.offset[1]);
        }
        for (index, sample) in (start..).zip(samples).filter(|(_, sample)| !sample.is_finite()) {
            *sample = Complex32::ZERO;
            if std::mem::take(&mut self.warns_of_non_finite) {
                let path = self.path.display();
                tracing::warn!("{path}: sample {index} is not finite; all such read as zero");
            }
        }
        Ok(())
    }
}

/// Turns samples from the index `start` on by so many turns for each.
fn turn(samples: &mut [Complex32], start: u64, turns: f64) {
    let phasor =
        |index: u64| Complex64::cis(std::f64::consts::TAU * (turns * index as f64).fract());
    let (mut now, step) = (phasor(start), phasor(1));
    for sample in samples {
        *sample *= Complex32::new(now.re as f32, now.im as f32);
        now *= step;
    }
}
