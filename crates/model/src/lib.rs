//! Runs every station's MAC in one process, over a model of the links.
//!
//! A [`Runner`] steps the MACs zone by zone and stands in for their modems: it reads the MAPs,
//! keeps the soft buffers, and applies the caller's faults where a receiver would. What the air
//! does to a burst is left to a [`Medium`]. On an [`Ideal`] one, only faults and chosen losses act.
//! [`Links`] has a flowgraph's noise and fading, and the error curves in a [`Table`] that [`fit`]
//! measures on the real modems.

mod band;
mod buffers;
mod calibration;
mod curve;
mod decoding;
mod energy;
mod estimation;
mod fit;
mod ideal;
mod information;
mod interference;
mod link;
mod links;
mod medium;
mod node;
mod rays;
mod receiver;
mod runner;
mod sent;
mod signal;
mod table;

pub use fit::{fit, fit_with_effort};
pub use ideal::{Ideal, Losses};
pub use interference::Footprint;
pub use links::Links;
pub use medium::{Arrival, Medium, Place, Way};
pub use node::{COAST_FRAMES, Lock};
pub use runner::{Hooks, Runner};
pub use signal::Signal;
pub use table::{Row, Table};
