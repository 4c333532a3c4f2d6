//! The native half of the Python package. Arrays cross as bytes, and records as JSON.
//!
//! Nothing here is public: `python/hoplab` gives it its types and its documentation.

mod capture;
mod experiment;
mod policy;
mod scheme;
mod signal;

use std::ffi::OsString;

use hoplab_experiment::{Failure, Program};
use hoplab_flowgraph::role_name;
use hoplab_mac::Role;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(hoplab, InputError, PyValueError, "A file, key or argument is at fault.");

/// The exception for a failure, with the message that the command line would print.
fn raised(failure: impl Into<Failure>) -> PyErr {
    match failure.into() {
        Failure { message, is_bad_input: true } => InputError::new_err(message),
        Failure { message, .. } => PyRuntimeError::new_err(message),
    }
}

fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}

/// `command` starts this interpreter as the program `hoplab`.
fn program(mut command: Vec<OsString>) -> Program {
    let arguments = command.split_off(1);
    Program { path: command.remove(0), arguments }
}

/// Runs the program that the first argument names, and gives its exit status.
#[pyfunction]
fn main(py: Python, command: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    let is_named = |&role: &Role| arguments[0] == role_name(role);
    let role = [Role::Base, Role::Relay, Role::Mobile].into_iter().find(is_named);
    py.detach(|| hoplab::hosted_main(role, program(command), arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::capture::{Recording, Replay};
    #[pymodule_export]
    use super::experiment::{Run, check_overlaps, sweep_table};
    #[pymodule_export]
    use super::scheme::{model_check, scheme_questions, scheme_table};
    #[pymodule_export]
    use super::signal::{channel, decode, demodulate, encode, mcs_names, modulate};
    #[pymodule_export]
    use super::{InputError, main};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
