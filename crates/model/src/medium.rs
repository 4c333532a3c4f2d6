//! What a receiver asks of the air.

use std::ops::Range;

use hoplab_fec::Profile;
use hoplab_wire::{
    Allocation, Cell, Codebook, DetectedCode, Direction, FrameNumber, Slots, StationId,
};

use crate::{Footprint, Signal};

/// One station's transmission to another, in one zone.
#[derive(Clone, Copy, Debug)]
pub struct Way<'a> {
    /// The sender.
    pub from: StationId,
    /// The receiver.
    pub to: StationId,
    /// The cell whose zone it is.
    pub cell: &'a Cell,
    /// Which of the cell's two zones.
    pub direction: Direction,
    /// The frame.
    pub frame: FrameNumber,
    /// The sender's level against full power.
    pub gain_db: f32,
}

/// Subcarriers of a zone.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// Those of a burst.
    Slots(Slots),
    /// The tiles of a feedback word, from this half slot on.
    Word(u8, Codebook),
}

/// One transmission of a HARQ packet, as a soft buffer holds it.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// Its coding and length.
    pub allocation: Allocation,
    /// Its strength.
    pub signal: Signal,
    /// How kind its noise was, in standard deviations.
    pub luck: f32,
    /// Whether it is a copy of another packet than the newest in its buffer.
    pub is_stale: bool,
}

/// The links of a network, and how well its modems do on them.
pub trait Medium {
    /// Tells what all cells send in the zone that is received next, where they may interfere.
    fn occupy(&mut self, _footprints: Vec<Footprint>) {}

    /// How strongly a transmission arrives, against the noise and other cells.
    fn signal(&mut self, way: &Way, place: Place) -> Signal;

    /// The SNR that a server's preamble shows, unless it is too weak to be found.
    fn preamble_db(&mut self, way: &Way) -> Option<f32>;

    /// What the receiver measures of a transmission.
    fn snr_db(&mut self, way: &Way, signal: &Signal) -> f32;

    /// Whether the energy test finds a burst in these slots. `signal` is `None` if there is none.
    fn notices(&mut self, way: &Way, slots: Slots, signal: Option<&Signal>) -> bool;

    /// The luck of a HARQ burst's noise, or `None` if nothing is left of the burst.
    fn luck(&mut self) -> Option<f32>;

    /// Whether a packet decodes from these transmissions together. The last is the newest.
    fn decodes(&self, way: &Way, arrivals: &[Arrival]) -> bool;

    /// The same, for a medium that heeds the packet's bytes.
    fn decodes_packet(&self, way: &Way, arrivals: &[Arrival], _data: &[u8]) -> bool {
        self.decodes(way, arrivals)
    }

    /// Whether the FCH decodes.
    fn reads_prefix(&mut self, way: &Way) -> bool;

    /// The bytes of each FEC block that fails in a burst outside HARQ, in order.
    fn failed_blocks(
        &mut self,
        way: &Way,
        profile: Profile,
        slots: u16,
        signal: &Signal,
    ) -> Vec<Range<usize>>;

    /// What a feedback channel reads as, given the word on it. `None` is silence.
    fn read_word(&mut self, codebook: Codebook, sent: Option<(u8, Signal)>) -> Option<u8>;

    /// Which of the ranging codes in one region are found. Each is listed once, the strongest first.
    fn hear_codes(&mut self, sent: &[(Way, u8)]) -> Vec<DetectedCode>;
}
