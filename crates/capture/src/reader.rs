//! Samples from any file that we understand.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use num_complex::Complex32;

use crate::container::{self, Content, Samples};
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
    resampler: Option<Arc<Resampler>>,
    input: Vec<Complex32>,
    warns_of_non_finite: bool,
}

impl IqReader {
    /// Opens a file by its header, or a raw one in `format` or as its name says.
    pub fn open(path: impl AsRef<Path>, format: Option<RawFormat>) -> Result<Self, Error> {
        let path = path.as_ref();
        let content = container::open(path, format)?;
        content.sample_rate.iter().try_for_each(|&rate| check_rate(path, rate))?;
        Ok(Self::new(path, content))
    }

    pub(crate) fn new(path: &Path, content: Content) -> Self {
        let (path, input) = (path.into(), Vec::new());
        Self { path, content, is_swapped: false, resampler: None, input, warns_of_non_finite: true }
    }

    /// The file, as it was named.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Samples a second, if that is known.
    pub fn sample_rate(&self) -> Option<f64> {
        self.content.sample_rate
    }

    pub(crate) fn frequency_hz(&self) -> Option<f64> {
        self.content.frequency_hz.filter(|hz| hz.is_finite())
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
            Samples::Capture(source) if !self.is_swapped && self.resampler.is_none() => {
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
        let samples = Samples::Raw(file.read_as(format.part()));
        let content = Content { samples, assumed: Some(format), ..self.content };
        Some(Self { content, warns_of_non_finite: false, ..self.clone() })
    }

    /// Exchanges I and Q.
    pub fn swapped(self) -> Self {
        Self { is_swapped: !self.is_swapped, ..self }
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
        let stored = self.content.samples.len();
        self.resampler.as_ref().map_or(stored, |it| (stored as f64 / it.step()).round() as u64)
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
