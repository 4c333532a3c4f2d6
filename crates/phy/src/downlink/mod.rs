//! Downlink PUSC: its subchannels, and the receiver with its channel estimation.

pub(crate) mod equaliser;
pub(crate) mod pusc;
pub(crate) mod receiver;
pub(crate) mod wiener;
pub(crate) mod zone;
