//! User data on its way: segmentation, queues, bandwidth requests, flow control and reordering.

mod control;
mod demand;
mod queue;
mod reassembler;
mod segmenter;

pub(crate) use self::control::FlowControl;
pub(crate) use self::demand::{BandwidthDemand, bandwidth_request};
pub(crate) use self::queue::{QueuedPacket, UplinkQueue};
pub(crate) use self::reassembler::Reassembler;
pub(crate) use self::segmenter::Segmenter;
pub use self::segmenter::{MIN_PACKET_BYTES, PACKET_OVERHEAD};
