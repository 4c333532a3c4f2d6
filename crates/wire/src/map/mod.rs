//! The DL-MAP and UL-MAP, in two forms.
//!
//! `compressed` and the `*_ie` modules hold a MAP field for field, as it is on the air. `schedule`
//! and `uplink_schedule` hold what it allocates, with every position worked out.

pub(crate) mod allocation;
pub(crate) mod compressed;
pub(crate) mod dl_ie;
pub(crate) mod harq_ie;
pub(crate) mod harq_region;
pub(crate) mod persistent;
pub(crate) mod schedule;
pub(crate) mod ul_ie;
pub(crate) mod uplink_schedule;
