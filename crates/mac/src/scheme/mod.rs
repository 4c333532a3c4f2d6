//! The HARQ schemes. Channels, combining, queues and slots are the same under all of them.

mod end_to_end;
mod hop_code;

use std::fmt::Debug;
use std::ops::RangeInclusive;

use hoplab_wire::{Codebook, Direction};

use crate::HarqSettings;

/// Every scheme. The first is the default.
pub static SCHEMES: [&dyn Scheme; 2] = [&end_to_end::EndToEnd, &hop_code::HopCode];

/// Word 0 of every codebook, and the hop code C0.
pub(crate) const ACK: u8 = 0;
/// Word 1, and the hop code C1.
pub(crate) const NAK: u8 = 1;

/// What the scheduler reserves for one round of a downlink packet. Hops count from 1.
#[derive(Clone, Debug)]
pub struct Round {
    /// The hops that get a burst.
    pub(crate) bursts: RangeInclusive<u32>,
    /// The hops that get an ACK channel.
    pub(crate) answers: RangeInclusive<u32>,
    /// Whether a relay that starts the round takes its old slots without being named.
    pub(crate) unasked: bool,
}

/// What a relay knows of one round when its turn to answer comes.
#[derive(Clone, Copy, Debug)]
pub struct Seen {
    /// Whether it decoded the burst, if this round brought it one.
    pub(crate) decoded: Option<bool>,
    /// The word from below, unless there was silence.
    pub(crate) heard: Option<u8>,
    /// Whether it has a copy of the packet.
    pub(crate) holds: bool,
}

/// What a relay does then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The word that it sends up, if any.
    pub(crate) word: Option<u8>,
    /// Whether it keeps its copy, and expects to send it again.
    pub(crate) keeps: bool,
}

/// A way to run HARQ along a path.
pub trait Scheme: Debug + Sync {
    /// Its name in a flowgraph.
    fn name(&self) -> &'static str;

    /// Whether it can carry a flow this way.
    fn carries(&self, direction: Direction) -> bool;

    /// The words that relays send.
    fn codebook(&self, settings: &HarqSettings) -> Codebook;

    /// Whether relays remember packets, and soft bits, after forwarding.
    fn relays_keep(&self) -> bool;

    /// What the scheduler allocates, when the station at depth `holder` has the packet.
    fn round(&self, holder: u32, hops: u32) -> Round;

    /// What a relay sends up.
    fn reply(&self, seen: Seen) -> Reply;

    /// The depth of the station that the scheduler then believes to hold the packet. It has
    /// arrived if that is `hops`.
    fn holder(&self, heard: Option<u8>, hops: u32) -> u32;
}
