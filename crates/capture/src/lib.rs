//! HDF5 captures, and IQ files in other formats.
//!
//! A [`Writer`] records what one station received, and a [`Capture`] gives it back for replay.
//! An [`IqReader`] reads just the samples, from a capture or from any other file that it knows.
//! All of them stream. `docs/reference/capture-format.md` specifies the capture, and `docs/how-to/iq-files.md` the
//! rest.

mod capture;
mod column;
mod column_writer;
mod container;
mod convert;
mod draft;
mod error;
mod format;
mod hdf5_file;
mod input;
mod live;
mod raw;
mod raw_format;
mod reader;
mod resampler;
mod source;
mod writer;

pub use capture::Capture;
pub use container::Annotation;
pub use convert::{Conversion, convert};
pub use error::Error;
pub use raw_format::RawFormat;
pub use reader::IqReader;
pub use resampler::Resampler;
pub use writer::Writer;

/// What replay needs to build the recorded station again.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    /// The station's name in the flowgraph.
    pub station: String,
    /// The resolved flowgraph, in TOML.
    pub flowgraph: String,
    /// The run's seed.
    pub seed: u64,
    /// The run's limit, if it had one.
    pub frames: Option<u64>,
    /// Whether an MR-BS waited without limit for the mobiles of a run of files.
    pub is_patient: bool,
    /// The revision of the air interface that the station spoke.
    pub air_revision: u32,
    /// The carrier frequency.
    pub frequency_hz: f64,
}

/// User data that entered the station.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// The sample time at which it entered.
    pub sample: u64,
    /// The flow's index in the flowgraph.
    pub flow: u32,
    /// When it arrived in the network's time, on the standard's clock, unless it only keeps its flow full.
    pub arrived_us: Option<i64>,
    /// Whether it met a full queue.
    pub is_dropped: bool,
    /// At most [`Traffic::MAX_BYTES`]; may be empty.
    pub data: Vec<u8>,
}

impl Traffic {
    /// The most data in one record.
    pub const MAX_BYTES: usize = 1 << 16;
}

/// The order in which a scheduling policy put the flows that could start a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    /// The sample time at which it was taken.
    pub sample: u64,
    /// The frame that was being planned.
    pub frame: i64,
    /// The flows, the best first: each one's index in the flowgraph, and the MCSs that were prescribed
    /// for it. Those are 0 for none, and else a byte for each hop from the lowest on, over a 1 in the top one.
    pub flows: Vec<(u32, u64)>,
}

/// A setting that the user changed while the station ran.
#[derive(Clone, Copy, Debug, PartialEq, hdf5::H5Type, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Change {
    /// The sample time at which the station took note of it.
    pub sample: u64,
    /// Which key, by the numbers in `docs/reference/capture-format.md`.
    pub key: u32,
    /// The index of the key's link or station in the flowgraph.
    pub entry: u32,
    /// The key's new value.
    pub value: f64,
}
