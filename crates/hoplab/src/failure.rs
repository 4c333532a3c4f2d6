//! Errors as the user sees them: one message, and an exit status.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub(crate) message: String,
    pub(crate) is_bad_input: bool,
}

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;

impl Failure {
    pub(crate) fn bad_input(message: impl Display) -> Self {
        Self { message: message.to_string(), is_bad_input: true }
    }

    pub(crate) fn other(message: impl Display) -> Self {
        Self { message: message.to_string(), is_bad_input: false }
    }

    pub(crate) fn earlier_result(path: &Path) -> Self {
        Self::bad_input(format!(
            "{} holds an earlier result; choose another --out, or replace it with --force",
            path.display()
        ))
    }

    /// For a path that the user chose.
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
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

/// Writes a result. A reader that has seen enough, such as `head`, is no failure.
pub(crate) fn print(text: impl Display) -> Result {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::other(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string_pretty(value).map_err(Failure::other)
}

pub(crate) fn exit_code(result: Result) -> ExitCode {
    let Err(failure) = result else { return ExitCode::SUCCESS };
    // With standard error gone, the status is all that is left to give.
    let _ = writeln!(io::stderr(), "error: {}", failure.message);
    ExitCode::from(if failure.is_bad_input { 2 } else { 1 })
}
