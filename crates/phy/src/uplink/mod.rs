//! Uplink PUSC: its tiles, the feedback and ranging channels, and the receiver.

pub(crate) mod feedback;
pub(crate) mod main_path;
pub(crate) mod pusc;
pub(crate) mod ranging;
pub(crate) mod receiver;
pub(crate) mod tile_fit;
pub(crate) mod tile_noise;
