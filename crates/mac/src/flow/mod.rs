//! User data on its way: segmentation, queues, bandwidth requests, flow control and reordering.

mod arq;
mod assembler;
mod control;
mod demand;
mod ends;
mod name;
mod queue;
mod reassembler;
mod sdu_queue;
mod segmenter;
#[cfg(test)]
mod tests;

pub(crate) use self::arq::Repeaters;
pub(crate) use self::control::FlowControl;
pub(crate) use self::demand::{BandwidthDemand, bandwidth_request};
pub(crate) use self::ends::{Sinks, Sources};
pub(crate) use self::name::FlowName;
pub(crate) use self::queue::{QueuedPacket, UplinkQueue};
pub use self::sdu_queue::Arrival;
pub(crate) use self::segmenter::{Backlog, Segmenter};
pub use self::segmenter::{MIN_PACKET_BYTES, PACKET_OVERHEAD};
