//! The vocabulary of SoapySDR's stream calls.

use num_complex::Complex32;

/// In the order of SoapySDR's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Tx,
    Rx,
}

/// SoapySDR's return codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    Timeout = -1,
    Overflow = -4,
    NotSupported = -5,
    TimeError = -6,
    Underflow = -7,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Code(Code),
    /// Becomes a C++ exception.
    Thrown(String),
}

impl From<Code> for Failure {
    fn from(code: Code) -> Self {
        Self::Code(code)
    }
}

impl From<String> for Failure {
    fn from(text: String) -> Self {
        Self::Thrown(text)
    }
}

/// What a stream call passes besides samples.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Metadata {
    pub(crate) time_ns: Option<i64>,
    pub(crate) ends_burst: bool,
}

/// A sample in one of the stream formats.
pub(crate) trait Sample: Copy {
    fn from_air(sample: Complex32) -> Self;
    fn to_air(self) -> Complex32;
}

impl Sample for Complex32 {
    fn from_air(sample: Complex32) -> Self {
        sample
    }

    fn to_air(self) -> Complex32 {
        self
    }
}

pub(crate) const I16_SCALE: f32 = 32768.0;

impl Sample for [i16; 2] {
    fn from_air(sample: Complex32) -> Self {
        [sample.re, sample.im].map(|value| (value * I16_SCALE) as i16)
    }

    fn to_air(self) -> Complex32 {
        Complex32::new(self[0].into(), self[1].into()) / I16_SCALE
    }
}
