//! Why a measurement could not be made.

use std::path::PathBuf;

/// A failure, worded for the user.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The recording could not be read.
    #[error(transparent)]
    File(#[from] hoplab_capture::Error),
    /// The recording is at a rate that no FFT size has.
    #[error(
        "{}: cannot scan at {rate} samples a second; resample to 11.2e6 (10 MHz channels) or \
         5.6e6 (5 MHz)",
        path.display()
    )]
    SampleRate {
        /// The recording.
        path: PathBuf,
        /// Its rate.
        rate: f64,
    },
    /// A curve's settings cannot be measured.
    #[error("{0}")]
    Setting(String),
}

impl Error {
    /// Whether the user's file or request is at fault, rather than the system.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::File(error) => error.is_bad_input(),
            Self::SampleRate { .. } | Self::Setting(_) => true,
        }
    }
}
