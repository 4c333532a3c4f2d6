//! The OFDMA frame: its numerology and zones, each cell's share of them, and the channels that
//! carry no PDUs (FCH, ranging and feedback).

pub(crate) mod cell;
pub(crate) mod fch;
pub(crate) mod feedback;
pub(crate) mod layout;
pub(crate) mod profile;
pub(crate) mod ranging;
pub(crate) mod transparent;
