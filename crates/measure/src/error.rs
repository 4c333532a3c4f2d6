//! Why a measurement could not be made.

use std::path::PathBuf;

/// A failure, worded for the user.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The recording could not be read.
    #[error(transparent)]
    File(#[from] hoplab_capture::Error),
    /// The recording's rate is too low to hold a channel, or too high to resample.
    #[error(
        "{}: cannot read it at {rate} samples a second; a 10 MHz channel needs at least 9.3e6 and \
         has 11.2e6, a 5 MHz one needs half that, `scan` takes narrower ones down to 1.2e6, and the most is 350e6",
        path.display()
    )]
    SampleRate {
        /// The recording.
        path: PathBuf,
        /// Its rate.
        rate: f64,
    },
    /// The cell is said to lie outside the recording.
    #[error("{}: an --offset of {offset_hz} Hz is over half of its rate; if that is not known, give --rate", path.display())]
    Offset {
        /// The recording.
        path: PathBuf,
        /// Where the cell is said to lie.
        offset_hz: f64,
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
            Self::SampleRate { .. } | Self::Offset { .. } | Self::Setting(_) => true,
        }
    }
}
