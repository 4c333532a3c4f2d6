//! What 802.16j and its contributions add for relay stations (RS): MAPs for them, their HARQ
//! reports and their dedicated channels.

pub(crate) mod compact_report;
pub(crate) mod dch;
mod packed_bursts;
pub(crate) mod r_map;
pub(crate) mod rs_map;
pub(crate) mod rs_report;
