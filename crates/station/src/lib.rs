//! The threads of one station, its traffic and its logs.
//!
//! ```text
//! radio ─ring→ listener and controller ─zones→ sender → radio
//!   │                     │                      │
//!   └─ring→ recorder ←─traffic───late bursts─────┘
//! ```
//!
//! Unpaced, only the recorder has a thread of its own. What the controller is told, and when it
//! steps the MAC, depends only on sample times. So the threads may be scheduled in any way, and the
//! events are the same.
//!
//! A [`Simulation`] gives the same traffic, faults and logs to stations that have no radio.

mod controller;
mod error;
mod heard;
mod injector;
mod journal;
mod latency;
mod listener;
mod live;
mod neighbours;
mod recorder;
mod ring;
mod scheduling;
mod sender;
mod simulation;
mod slips;
mod snapshot;
mod spool;
mod station;
mod status;
mod tap;
mod traffic;
mod window;

pub use error::Error;
pub use heard::HeardBurst;
pub use journal::{FLUSH_FRAMES, KeptLogs, OutputFiles};
pub use latency::DecodeLatency;
pub use live::{Change, Key, Setting};
pub use simulation::Simulation;
pub use snapshot::{Content, Patch, Snapshot, View};
pub use station::{Outcome, Station};
pub use status::{LinkStatus, State, Status, UnlistedCell};
pub use tap::record;
pub use traffic::{ReceivedFile, Tun, received_folder, test_card};
