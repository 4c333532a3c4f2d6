//! Runs every station's MAC in one process, over a model of the links.
//!
//! A [`Runner`] steps the MACs zone by zone and stands in for their modems: it reads the MAPs,
//! keeps the soft buffers, and applies the caller's faults where a receiver would. What the air
//! does to a burst is left to a [`Medium`]. On an [`Ideal`] one, only faults and chosen losses act.

mod buffers;
mod ideal;
mod medium;
mod node;
mod receiver;
mod runner;
mod sent;
mod signal;

pub use ideal::{Ideal, Losses};
pub use medium::{Arrival, Medium, Place, Way};
pub use node::{COAST_FRAMES, Lock};
pub use runner::{Hooks, Runner};
pub use signal::Signal;
