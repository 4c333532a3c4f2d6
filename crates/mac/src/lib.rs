//! HARQ schemes, the scheduler and the three roles, without I/O.
//!
//! A [`Network`] is the configuration that every station has. A [`Mac`] is one station: it steps
//! through its zones, and is told what was received in them. Each step leaves [`Event`]s.
//!
//! The MR-BS plans in *waves*. Wave n is frame n of its own cells, and frame n + d·p of the cells
//! of a relay at depth d, where p is the forwarding delay. So a downlink packet stays in one wave
//! all along its path, and the MAPs that carry it onward travel beside it. Transparent relays
//! send no MAPs, so there a wave is just a frame.
//!
//! Under distributed scheduling the waves hold only management, and each server adds the HARQ of
//! its own hop. That, and the dedicated channels, are in `hopwise`.

mod adaptation;
mod announcer;
mod base;
mod capacity;
mod cells;
mod delays;
mod demand;
mod descriptors;
mod event;
mod flow;
mod hopwise;
mod joiner;
mod ledger;
mod maps;
mod mobile;
mod network;
mod output;
mod packet;
mod reassembler;
mod registry;
mod relay;
mod report_desk;
mod reporter;
mod role;
mod roll;
mod scheduler;
mod scheme;
mod segmenter;
mod settings;
mod throttle;
mod timed;
mod timetable;
mod transit;

pub use capacity::{bursts_per_frame, has_room_for_entry};
pub use cells::{CellError, CellPlan, Site};
pub use delays::{Delays, ZONE_MARGIN_TICKS};
pub use event::{
    Alteration, Closure, Discard, Event, Field, Kind, Label, Lane, Plea, Reception, Release,
};
pub use flow::{Adaptation, Combining, Flow, FlowId};
pub use joiner::Entry;
pub use network::{MAX_HOPS, Network, Role};
pub use role::{Ending, Mac};
#[doc(hidden)]
pub use scheme::EXAMPLE;
pub use scheme::{Relays, SCHEMES, Scheme};
pub use segmenter::{MIN_PACKET_BYTES, PACKET_OVERHEAD};
pub use settings::{
    Assistance, Authority, Budget, Dedication, Dummy, HarqSettings, Listening, Recovery,
    Retransmission, Revision, Scheduling, Timing,
};
