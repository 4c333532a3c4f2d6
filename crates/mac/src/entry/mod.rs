//! Network entry (IEEE 802.16e, 6.3.9): ranging, registration, and who is in the network.

mod broadcasts;
mod client;
mod descriptors;
mod registry;

pub(crate) use self::broadcasts::{Broadcast, BroadcastScheduler, IDLE_FRAMES, REPORTED_CODES};
pub use self::client::Entry;
pub(crate) use self::client::{NetworkEntry, NewFlow};
pub(crate) use self::registry::{REQUEST_BYTES, StationRegistry, longest_response};
