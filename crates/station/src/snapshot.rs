//! What a station keeps for the pictures of a report. It is bounded, however long the run.

mod glimpses;
mod patches;
mod views;

use hoplab_wire::{Cid, Direction, FrameNumber, StationId};
use serde::{Deserialize, Serialize};

pub(crate) use self::glimpses::{Glimpses, ViewRequests};
pub(crate) use self::patches::note_patches;
pub(crate) use self::views::Viewer;

/// A station's pictures.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Snapshot {
    /// All that it sent in some frames, which are the same for every station.
    pub patches: Vec<Patch>,
    /// One for each zone in which it received. There are none at burst fidelity.
    pub views: Vec<View>,
}

/// What fills a part of the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Content {
    /// A preamble or a relay amble.
    Reference,
    /// The FCH and the MAP.
    Map,
    /// A HARQ burst, with the CID that names it.
    Data(Cid),
    /// A burst outside HARQ.
    Message,
    /// Pilots alone.
    Pilots,
    /// A feedback word.
    Word,
    /// A ranging code.
    Code,
}

/// One transmission within a frame.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Patch {
    /// The frame.
    pub frame: FrameNumber,
    /// What it is.
    pub content: Content,
    /// Rectangles, each from and to a tick, then from and to a share of the logical subchannels.
    pub areas: Vec<[f32; 4]>,
}

/// The signal in one of a receiver's zones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct View {
    /// The zone's direction.
    pub direction: Direction,
    /// The server of its cell.
    pub server: StationId,
    /// Whether that cell is for mobiles.
    pub is_access: bool,
    /// The frame from which it was gathered.
    pub frame: FrameNumber,
    /// The coding of the points, if any HARQ burst came.
    pub mcs: Option<String>,
    /// Equalised points, in thousandths of their mean amplitude.
    pub points: Vec<[i16; 2]>,
    /// The power in each bin against full scale, from the lowest frequency up.
    pub spectrum_db: Vec<f32>,
}
