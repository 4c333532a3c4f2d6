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
//!
//! # Threads and time
//!
//! In real time the radio, the sender and the recorder each have a thread, and all but the recorder
//! ask for real-time priority. Unpaced, the stations take turns, so handing work over would only
//! make them wait: the listener's thread then reads and sends too. Unless it records, it asks the
//! file device only for the zones in which it listens. The samples there are the same either way.
//! On Linux an unpaced station also takes `SCHED_BATCH`, so that on waking it does not interrupt
//! the one that all wait for. A policy or niceness that the user chose stays.
//!
//! After each report, the controller steps every zone that starts less than a lead after the next
//! report is due. A plan for a downlink zone lists CIDs, not bursts, so the listener decodes the
//! MAP and then the bursts without asking the MAC in between.

mod controller;
mod error;
mod heard;
mod injector;
mod journal;
mod latency;
mod listener;
mod live;
mod modems;
mod neighbours;
mod recorder;
mod ring;
mod roaming;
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
