//! Who gets which slots: the schedulers, and the MAPs that they build.

mod central;
mod distributed;
mod link_quality;
mod map_builder;
mod map_history;

pub(crate) use self::central::CentralScheduler;
pub use self::central::{bursts_per_frame, has_room_for_entry};
pub(crate) use self::distributed::{Page, Server};
pub(crate) use self::link_quality::{LinkQualities, LinkQuality};
pub(crate) use self::map_builder::{MapBuilder, Wave};
pub(crate) use self::map_history::{Feedback, FeedbackChannel, MapHistory, ServedCells};
