//! Synchronisation: the preambles, the cold search for them, and the tracking of time and frequency.

pub(crate) mod cell_meter;
pub(crate) mod clock;
pub(crate) mod delay_profile;
pub(crate) mod preamble;
pub(crate) mod preamble_meter;
pub(crate) mod scan;
pub(crate) mod search;
pub(crate) mod slip;
