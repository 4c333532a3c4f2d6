//! Who gets which slots: the schedulers, and the MAPs that they build.

mod adaptation;
mod capacity;
mod central;
mod distributed;
mod forwarding;
mod map_builder;
mod map_history;
mod policy;
mod turns;

pub(crate) use self::adaptation::{DownlinkReporter, LOWEST_CQI_DB, UNKNOWN_CQI};
pub use self::capacity::{
    bursts_per_frame, has_room_for_entry, has_room_for_entry_of, has_room_for_flow,
    steady_bursts_per_frame,
};
pub(crate) use self::central::CentralScheduler;
pub(crate) use self::distributed::{Forwarder, Hop, ServedCell, Server, UplinkReport, is_busy};
pub(crate) use self::forwarding::RelayBuffer;
pub(crate) use self::map_builder::{CellMap, MapBuilder, Ranging, Wave};
pub(crate) use self::map_history::{Feedback, FeedbackChannel, MapHistory, WordPart};
pub(crate) use self::policy::Decider;
pub use self::policy::{BuiltInPolicy, Decision, FlowView, HopMcs, Pick, Policy};
