//! HARQ that ends at each hop: distributed scheduling, dedicated channels and active sets.
//!
//! Network entry, ranging and the polls that keep a station in stay with the MR-BS. A [`Server`]
//! adds its own hop's HARQ to the MAP that was ordered, and queues what arrives. A relay's
//! [`Ascent`] sends that queue on.

mod answers;
mod ascent;
mod client;
mod dedicated;
mod dispatcher;
mod dry_run;
mod forwarder;
mod granter;
mod member;
mod page;
mod places;
mod queue;
mod rules;
mod server;

pub(crate) use self::ascent::{Ascent, is_busy};
pub(crate) use self::page::Page;
pub(crate) use self::places::Berth;
pub(crate) use self::queue::Parcel;
pub(crate) use self::server::Server;
