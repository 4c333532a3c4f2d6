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

use std::sync::OnceLock;

use hoplab_experiment::Program;

/// Set where this process is an interpreter, and not the program itself.
pub(crate) static OWN_PROGRAM: OnceLock<Program> = OnceLock::new();

/// This same program, for starting stations and runs: it cannot be of another version.
fn own_program() -> Program {
    let executable = || Program::at(std::env::current_exe().unwrap_or("hoplab".into()));
    OWN_PROGRAM.get_or_init(executable).clone()
}
