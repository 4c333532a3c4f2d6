//! A relay's dedicated channels ("HARQ Through RS UL Dedicated Channel", IEEE 802.16j, 2007-11-14):
//! the R-link IEs that manage them, and the two headers that travel on them.

mod headers;
mod ies;

pub use self::headers::{ChannelRequest, NakHeader, RequestHeader};
pub use self::ies::{Assignment, Block, BlockHarq, BlockSettings, Change, Retry, ServiceUpdate};
pub(crate) use self::ies::{emit_ies, parse_ies};
