//! A relay's dedicated channels ("HARQ Through RS UL Dedicated Channel", IEEE 802.16j, 2007-11-14):
//! the R-link IEs that manage them, and the two headers that travel on them.

mod headers;
mod ies;

pub use self::headers::{DchHarqControlHeader, DchRequest, DchRequestHeader};
pub use self::ies::{
    Boosting, DchAssignment, DchBlock, DchBlockSettings, DchChange, DchDownlink, DchHarq,
    DchRetransmission, DchServiceUpdate,
};
pub(crate) use self::ies::{emit_ies, parse_ies};
