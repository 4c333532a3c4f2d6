//! One module for each command, and the options that they share.

pub(crate) mod bench;
pub(crate) mod check;
pub(crate) mod child;
pub(crate) mod convert;
pub(crate) mod curve;
pub(crate) mod fetch;
pub(crate) mod fit;
pub(crate) mod manual;
mod options;
pub(crate) mod radios;
pub(crate) mod replay;
pub(crate) mod report;
pub(crate) mod run;
pub(crate) mod scan;
pub(crate) mod station;
pub(crate) mod sweep;

use std::path::PathBuf;

/// This same program, for starting stations and runs: it cannot be of another version.
fn own_program() -> PathBuf {
    std::env::current_exe().unwrap_or("hoplab".into())
}
