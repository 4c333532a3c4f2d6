//! Link adaptation: how good each link is, and the size and coding that a new packet gets.
//!
//! Stations measure their links and report them ([`reports`]). A scheduler keeps what it hears in
//! [`LinkQualities`], which forecasts each link's SNR. A flow's [`LinkAdapter`] weighs each of its
//! [`sizes`] by what [`outcomes`] expects HARQ to make of it, and its [`outer_loop`] learns from the
//! ACKs and NAKs.

mod adapter;
mod outcomes;
mod outer_loop;
mod qualities;
mod reports;
mod sizes;
mod tracker;

pub(crate) use self::adapter::{Coding, LinkAdapter, PacketSize, Wanted};
pub(crate) use self::outer_loop::Expectation;
pub(crate) use self::qualities::LinkQualities;
pub(crate) use self::reports::{DownlinkReporter, LOWEST_CQI_DB, UNKNOWN_CQI};
