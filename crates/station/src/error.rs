//! Why a station stopped short.

use std::io;
use std::path::{Path, PathBuf};

/// Why a station stopped short.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The radio failed.
    #[error(transparent)]
    Radio(#[from] hoplab_radio::Error),
    /// A capture could not be written or read.
    #[error(transparent)]
    Capture(#[from] hoplab_capture::Error),
    /// A trace could not be read.
    #[error(transparent)]
    Trace(#[from] hoplab_flowgraph::Error),
    /// A capture holds a change that its flowgraph does not allow.
    #[error("{}: row {row} of /changes is not a setting of its flowgraph", path.display())]
    UnknownChange {
        /// The capture.
        path: PathBuf,
        /// The change's index.
        row: usize,
    },
    /// The TUN interface could not be made or read.
    #[error("TUN interface {name}: {cause}{}", if cause.kind() == io::ErrorKind::PermissionDenied { "; this needs root or CAP_NET_ADMIN" } else { "" })]
    Tun {
        /// The interface.
        name: String,
        /// The system's answer.
        cause: io::Error,
    },
    /// The system refused a thread.
    #[error("cannot start a thread: {0}; raise the limit on processes or on memory")]
    Thread(io::Error),
    /// Another file could not be.
    #[error("{}: {cause}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
}

impl Error {
    /// Whether the user's settings or files are at fault, rather than the run.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Radio(error) => error.is_bad_input(),
            Self::Trace(_) | Self::UnknownChange { .. } => true,
            Self::Capture(error) => error.is_bad_input(),
            Self::Tun { cause, .. } => cause.kind() == io::ErrorKind::InvalidInput,
            Self::Thread(_) | Self::File { .. } => false,
        }
    }

    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }
}
