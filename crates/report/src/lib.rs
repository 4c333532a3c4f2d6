//! Joins the stations' logs into a summary and a ladder diagram.
//!
//! No station knows what became of a flow. Its source knows what it offered, the scheduler what it
//! gave up, and its sink what arrived. The logs are read side by side in the order of air time, so
//! memory does not grow with the run.

mod flows;
mod hops;
mod ladder;
mod logs;
mod picker;
mod summary;
mod tally;
mod text;
mod tracer;

pub use logs::Error;
pub use summary::{FileSummary, FlowSummary, HopSummary, Latency, StationSummary, Summary};
pub use tally::Tally;
