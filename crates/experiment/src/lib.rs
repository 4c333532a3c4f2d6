//! Runs an experiment and sums it up, for any front end.
//!
//! [`Experiment::run`] does what `hoplab run` does. It parses no options, prints nothing and never
//! ends the process: progress goes to an [`Observer`], remarks go to `tracing`, a flag cancels the
//! run, and the [`Conclusion`] is returned.
//!
//! ```
//! use std::sync::atomic::AtomicBool;
//!
//! use hoplab_experiment::{Experiment, Fidelity, Output, Program, RunSettings};
//! use hoplab_flowgraph::Draft;
//!
//! let folder = tempfile::tempdir().unwrap();
//! let experiment = Experiment {
//!     title: "example".into(),
//!     flowgraph: Draft::open("three-hops".as_ref()).unwrap().resolve().unwrap(),
//!     fidelity: Fidelity::Burst,
//!     settings: RunSettings { frames: Some(500), ..RunSettings::default() },
//!     output: Output { folder: Some(folder.path().into()), ..Output::default() },
//!     program: Program::at("hoplab"),
//!     policy: None,
//! };
//! let conclusion = experiment.run(&mut (), &AtomicBool::new(false)).unwrap();
//! assert!(conclusion.failure.is_none());
//! assert_eq!(conclusion.summary.frames, 500);
//! ```
//!
//! A station that runs alone, on its own host or on a recording, uses the parts: a [`Device`] for
//! its samples and [`Results`] for its folder.

mod absence;
mod advice;
mod air;
mod air_limits;
mod burst;
mod capacity;
mod device;
mod experiment;
mod failure;
pub mod folder;
mod keep;
pub mod manifest;
mod model_limits;
mod observer;
mod policy;
pub mod process;
mod program;
mod replay;
pub mod results;
mod rivals;
mod status_line;
mod supervisor;
mod tail;

pub use advice::{Adviser, lighter_waveform};
pub use air::{clear_abandoned_air, default_air};
pub use capacity::capacities;
pub use device::{Device, announce_delays, announce_limits};
pub use experiment::{DEFAULT_FRAMES, Experiment, Fidelity, RunSettings};
pub use failure::{Failure, Result};
pub use keep::Keep;
pub use model_limits::is_left_out_of_burst_model;
pub use observer::{Observer, Request};
pub use policy::OutsidePolicy;
pub use program::Program;
pub use replay::recorded_station;
pub use results::{Account, Conclusion, Output, Results};
pub use status_line::StatusLine;
pub use supervisor::{LocalFolders, Supervisor, fetch, serve};
pub use tail::Tail;
