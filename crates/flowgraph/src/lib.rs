//! Reads and checks an experiment, and derives each part's settings.
//!
//! A [`Draft`] is a flowgraph's text as a tree, in which every value remembers where it was
//! written. Options change the draft; [`Draft::resolve`] checks it and fills in every default.
//! Every key is one entry of the table in `keys`; the other modules check what spans several.

mod builtin;
mod clock;
mod csv;
mod cure;
mod draft;
mod error;
mod faults;
mod flows;
mod frame;
mod harq;
mod keys;
mod link;
mod model;
mod radio;
mod resolve;
mod roaming;
mod series;
mod siblings;
mod stand_ins;
mod suitability;
mod table;
mod text;
mod topology;
mod trace;
mod traffic;
mod world;

pub use builtin::{BUILT_IN, TEST_CARD};
pub use clock::ClockDivider;
pub use csv::{Csv, CsvRow};
pub use draft::Draft;
pub use error::Error;
pub use frame::named_zones;
pub use keys::{json_schema, key_names};
pub use link::Link;
pub use model::{Fault, FaultKind, Flowgraph, Station, role_name};
pub use trace::read_trace;
pub use traffic::{Application, Traffic};
pub use world::{Installation, World, shared_power_db, subchannels_in_use};
