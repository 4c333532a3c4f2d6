//! Errors as the user sees them: one message, and whether the input is to blame.

use std::fmt::Display;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// Why something could not be done.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    /// The whole explanation, for the user.
    pub message: String,
    /// Whether the user's files or options are to blame, rather than the run.
    pub is_bad_input: bool,
}

/// A value, or the [`Failure`] that prevented it.
pub type Result<T = ()> = std::result::Result<T, Failure>;

impl Failure {
    /// A failure for which the user's files or options are to blame.
    pub fn bad_input(message: impl Display) -> Self {
        Self { message: message.to_string(), is_bad_input: true }
    }

    /// A failure of the run itself.
    pub fn other(message: impl Display) -> Self {
        Self { message: message.to_string(), is_bad_input: false }
    }

    /// The same, under the name of the station or host where it arose.
    pub(crate) fn of(self, name: &str) -> Self {
        Self { message: format!("{name}: {}", self.message), ..self }
    }

    /// Both, a line each.
    pub(crate) fn and(self, other: Self) -> Self {
        let message = format!("{}\n{}", self.message, other.message);
        Self { message, is_bad_input: self.is_bad_input && other.is_bad_input }
    }

    /// The failure to start a thread.
    pub fn no_thread(cause: io::Error) -> Self {
        hoplab_station::Error::Thread(cause).into()
    }

    /// The refusal to replace the earlier result at `path`.
    pub fn earlier_result(path: &Path) -> Self {
        Self::bad_input(format!(
            "{} holds an earlier result; choose another --out, or replace it with --force",
            path.display()
        ))
    }

    /// Turns an I/O error into a failure that names `path`, which the user chose.
    pub fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        use io::ErrorKind::{
            AlreadyExists, IsADirectory, NotADirectory, NotFound, PermissionDenied,
            ReadOnlyFilesystem,
        };
        move |cause| Self {
            is_bad_input: matches!(
                cause.kind(),
                AlreadyExists
                    | IsADirectory
                    | NotADirectory
                    | NotFound
                    | PermissionDenied
                    | ReadOnlyFilesystem
            ),
            message: format!("{}: {cause}", path.display()),
        }
    }
}

macro_rules! from_errors {
    ($($error:ty),*) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self { is_bad_input: error.is_bad_input(), message: error.to_string() }
            }
        }
    )*};
}

from_errors!(
    hoplab_capture::Error,
    hoplab_measure::Error,
    hoplab_radio::Error,
    hoplab_station::Error
);

impl From<hoplab_flowgraph::Error> for Failure {
    fn from(error: hoplab_flowgraph::Error) -> Self {
        Self::bad_input(error)
    }
}
