//! Why a radio could not be opened or used.

use std::io;
use std::path::{Path, PathBuf};

/// Why a radio could not be opened or used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The [`Air`](crate::Air) contradicts itself or is out of range.
    #[error("cannot set up the file device: {0}")]
    InvalidAir(String),

    /// Another process runs this station on the same air.
    #[error("a station named `{station}` is already running in {}", directory.display())]
    NameTaken {
        /// The station.
        station: String,
        /// The air's directory.
        directory: PathBuf,
    },

    /// A running station has another [`Air`](crate::Air), or another version of the device.
    #[error(
        "station `{station}` is running in {} with other settings; all stations need the same \
         flowgraph, seed, pacing and version of hoplab",
        directory.display()
    )]
    DifferentAir {
        /// The running station.
        station: String,
        /// The air's directory.
        directory: PathBuf,
    },

    /// A neighbour went away without finishing.
    #[error("station `{station}` died before the end of the run")]
    Died {
        /// The neighbour.
        station: String,
    },

    /// A neighbour sent so far ahead that it overwrote samples that were yet to be heard.
    #[error("station `{station}` ran too far ahead and overwrote its sample {sample} unheard")]
    Overrun {
        /// The neighbour.
        station: String,
        /// The neighbour's own count.
        sample: i64,
    },

    /// SoapySDR found no such radio.
    #[error("found no radio for `{args}`: {advice}")]
    RadioAbsent {
        /// The device arguments.
        args: String,
        /// What to look at.
        advice: String,
    },

    /// The radio is there, but would not open or start.
    #[error(
        "the radio `{args}` is busy or will not open; is another program using it? Its driver \
         says: {cause}"
    )]
    RadioBusy {
        /// The device arguments.
        args: String,
        /// The driver's words.
        cause: String,
    },

    /// The radio cannot do what the settings ask.
    #[error("cannot use the radio `{args}`: {problem}")]
    RadioSetting {
        /// The device arguments.
        args: String,
        /// The setting, and what the radio offers instead.
        problem: String,
    },

    /// The radio stopped in mid-run.
    #[error("lost the radio `{args}`; was it unplugged? ({cause})")]
    RadioLost {
        /// The device arguments.
        args: String,
        /// How that showed.
        cause: String,
    },

    /// The TX-to-RX delay could not be measured.
    #[error("cannot calibrate the radio `{args}`: {problem}")]
    Calibration {
        /// The device arguments.
        args: String,
        /// What went wrong, and what to try.
        problem: String,
    },

    /// The recording could not be read.
    #[error(transparent)]
    Capture(#[from] hoplab_capture::Error),

    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
}

impl Error {
    /// Whether the user's settings or files are at fault, rather than the run.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::InvalidAir(_) | Self::NameTaken { .. } | Self::DifferentAir { .. } => true,
            Self::RadioSetting { .. } => true,
            Self::Died { .. } | Self::Overrun { .. } | Self::Calibration { .. } => false,
            Self::RadioAbsent { .. } | Self::RadioBusy { .. } | Self::RadioLost { .. } => false,
            Self::Capture(error) => error.is_bad_input(),
            Self::Io { cause, .. } => {
                use io::ErrorKind::*;
                matches!(cause.kind(), AlreadyExists | NotADirectory | NotFound | PermissionDenied)
            }
        }
    }

    pub(crate) fn io(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }
}
