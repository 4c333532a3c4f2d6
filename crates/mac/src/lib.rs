//! The MAC of the MR-BS, relays and mobiles, without I/O.
//!
//! A [`Network`] is the configuration that every station has. A [`Mac`] is one station: it steps
//! through its zones, and is told what was received in them. Each step leaves [`Event`]s.
//!
//! | folder | owns |
//! | --- | --- |
//! | `config` | Settings, delays, cells, and what follows from them |
//! | `harq` | The stop-and-wait transmitter and receiver |
//! | `flow` | Segmentation, ARQ, relay queues, bandwidth requests, flow control and reordering |
//! | `schedule` | The [`Policy`], the scheduling loop, the MAP builder, and the two ways to run them |
//! | `scheme` | Each HARQ scheme, with the logic that only it needs |
//! | `entry` | Ranging, registration, handover, and the table of who is in the network |
//! | `role` | The MR-BS, the relay and the mobile, which wire the above together |
//! | `compat` | What released revisions of the air interface did differently |
//!
//! The MR-BS plans in *waves*. Wave n is frame n of its own cells, and frame n + d·p of the cells
//! of a relay at depth d, where p is the forwarding delay. So a downlink packet stays in one wave
//! all along its path, and the MAPs that carry it onward travel beside it. Transparent relays
//! send no MAPs, so there a wave is just a frame. Under distributed scheduling the waves hold only
//! management, and each server adds the HARQ of its own hop.

mod calendar;
mod compat;
mod config;
mod entry;
mod event;
mod flow;
mod harq;
mod output;
mod role;
mod schedule;
mod scheme;

pub use compat::Revision;
pub use config::{
    Adaptation, Arq, AssistedFeedback, Budget, CellError, CellPlan, Combining,
    DchRetransmissionMode, DchSettings, Delays, Dummy, Flow, FlowId, GroupScheduling, HarqSettings,
    Listening, MAX_HOPS, Network, Recovery, Roaming, Role, SchedulingMode, Service, Site, Timing,
    ZONE_MARGIN_TICKS,
};
pub use entry::Entry;
pub use event::{
    Closure, DchChangeKind, DchRequestKind, Discard, Event, Field, HarqProcessId, Kind, Label,
    Reception, Release,
};
pub use flow::{Arrival, MIN_PACKET_BYTES, PACKET_OVERHEAD};
pub use role::{Ending, Mac};
pub use schedule::{
    BuiltInPolicy, Decision, FlowView, HopMcs, Pick, Policy, bursts_per_frame, has_room_for_entry,
    has_room_for_entry_of, has_room_for_flow, steady_bursts_per_frame,
};
#[doc(hidden)]
pub use scheme::EXAMPLE;
pub use scheme::{Answer, Question, Relays, SCHEMES, Scheme, SchemeTable};
