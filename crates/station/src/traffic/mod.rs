//! User data: where it comes from, its form as SDUs, and where it goes.

mod message;
mod sinks;
mod sources;
mod test_card;
mod tun;

pub(crate) use sinks::Sinks;
pub use sinks::{ReceivedFile, received_folder};
pub(crate) use sources::Sources;
pub use test_card::test_card;
pub use tun::Tun;
