//! What every station knows before it starts: the tree, its cells and flows, and the rules of HARQ.

mod cells;
mod delays;
mod flow;
mod learned;
mod network;
mod per_hop;
mod persistent;
mod roaming;
mod settings;
mod timers;

pub use self::cells::{CellError, CellPlan, Site};
pub use self::delays::{Delays, ZONE_MARGIN_TICKS};
pub use self::flow::{Adaptation, Arq, Combining, Flow, FlowId, Service};
pub(crate) use self::flow::{BurstFormat, shared_format};
pub(crate) use self::learned::{Assigned, AssignedFlow};
pub use self::network::{MAX_HOPS, Network, Role};
pub use self::roaming::Roaming;
pub use self::settings::{
    AssistedFeedback, Budget, DchRetransmissionMode, DchSettings, Dummy, GroupScheduling,
    HarqSettings, Listening, Recovery, SchedulingMode, Timing,
};
pub(crate) use self::timers::{FRAME_US, FRAMES_PER_SECOND, POSTPONEMENT};
