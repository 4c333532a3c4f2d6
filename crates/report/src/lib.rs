//! Joins the stations' logs into a summary, plots and a page.
//!
//! No station knows what became of a flow. Its source knows what it offered, the scheduler what it
//! gave up, and its sink what arrived. The logs are read side by side in the order of air time, so
//! memory does not grow with the run.

mod distribution;
mod doubts;
mod estimate;
mod flows;
mod hops;
mod journeys;
mod ladder;
mod logs;
mod owners;
mod page;
mod picker;
mod plan;
mod plot;
mod recent;
mod routes;
mod sample;
mod sdus;
mod summary;
mod survey;
mod sweep;
mod tables;
mod tally;
mod text;
mod timeline;
mod tracer;
mod voice;
mod words;

pub use estimate::Estimate;
pub use ladder::troubled_ladders;
pub use logs::Error;
pub use page::{Choice, Panels, Provenance};
pub use plan::Plan;
pub use plot::{Plot, Series, Style};
pub use recent::{Condition, Recent};
pub use summary::{
    Delay, FileSummary, FlowSummary, HandoverSummary, HopSummary, Latency, SduSummary,
    StationSummary, Summary,
};
pub use survey::Survey;
pub use sweep::{Axis, Grid, Metric, Run, Sweep};
pub use tables::Tables;
pub use tally::Tally;
pub use words::conditions;
