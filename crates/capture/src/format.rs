//! The names, records and attributes of a capture. Files outlive releases, so change none of them.

use bytemuck::{Pod, Zeroable};
use hdf5::types::{TypeDescriptor, VarLenUnicode};
use hdf5::{Container, H5Type, Location};

use crate::Header;

pub(crate) const VERSION: u64 = 1;
pub(crate) const VERSION_ATTRIBUTE: &str = "hoplab_format";
pub(crate) const RATE_ATTRIBUTE: &str = "sample_rate";

pub(crate) const IQ: &str = "/rx/iq";
pub(crate) const GAPS: &str = "/rx/gaps";
pub(crate) const DROPPED_BURSTS: &str = "/tx/dropped_bursts";
pub(crate) const TRAFFIC_RECORDS: &str = "/traffic/records";
pub(crate) const TRAFFIC_ARRIVALS: &str = "/traffic/arrivals";
pub(crate) const TRAFFIC_DATA: &str = "/traffic/data";
pub(crate) const DECISIONS: &str = "/policy/decisions";
pub(crate) const CHANGES: &str = "/changes";
pub(crate) const COMMITTED: &str = "/committed";
pub(crate) const HEADER: &str = "/run";

/// Keeps byte offsets within 64 bits. At 11.2 Msps it is over 3,000 years.
pub(crate) const MAX_SAMPLES: u64 = 1 << 60;

#[derive(Clone, Copy, H5Type, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Gap {
    pub(crate) start: u64,
    pub(crate) end: u64,
}

#[derive(Clone, Copy, H5Type, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct TrafficRecord {
    pub(crate) sample: u64,
    pub(crate) flow: u32,
    pub(crate) bytes: u32,
}

/// How the [`TrafficRecord`] in the same row arrived.
#[derive(Clone, Copy, Default, H5Type, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct ArrivalRow {
    pub(crate) time_us: i64,
    pub(crate) has_time: u32,
    pub(crate) dropped: u32,
}

/// One flow's place in a decision. Each decision starts with rank 0.
#[derive(Clone, Copy, H5Type, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct DecisionRow {
    pub(crate) sample: u64,
    pub(crate) frame: i64,
    pub(crate) rank: u32,
    pub(crate) flow: u32,
    pub(crate) mcs: u64,
}

/// The flow in the one row of a decision that leaves every flow out.
pub(crate) const NO_FLOW: u32 = u32::MAX;

/// The valid rows of each dataset. They are one record so that they change in one write.
#[derive(Clone, Copy, Default, H5Type, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Committed {
    pub(crate) samples: u64,
    pub(crate) gaps: u64,
    pub(crate) dropped_bursts: u64,
    pub(crate) traffic_records: u64,
    pub(crate) traffic_bytes: u64,
    pub(crate) decisions: u64,
    pub(crate) changes: u64,
}

/// The members of [`Committed`] that every capture has.
#[derive(Clone, Copy, H5Type)]
#[repr(C)]
pub(crate) struct FirstCounts {
    pub(crate) samples: u64,
    pub(crate) gaps: u64,
    pub(crate) dropped_bursts: u64,
    pub(crate) traffic_records: u64,
    pub(crate) traffic_bytes: u64,
}

/// The member of [`Committed`] that comes with [`DECISIONS`].
#[derive(Clone, Copy, Default, H5Type)]
#[repr(C)]
pub(crate) struct DecisionCount {
    pub(crate) decisions: u64,
}

/// The member of [`Committed`] that comes with [`CHANGES`].
#[derive(Clone, Copy, Default, H5Type)]
#[repr(C)]
pub(crate) struct ChangeCount {
    pub(crate) changes: u64,
}

pub(crate) fn is_sample_rate(rate: f64) -> bool {
    rate.is_finite() && rate > 0.0
}

/// HDF5 matches compound members by name, and leaves a missing one uninitialised with no error.
pub(crate) fn check_members<T: H5Type>(container: &Container) -> hdf5::Result<()> {
    let names = |descriptor| match descriptor {
        TypeDescriptor::Compound(record) => record.fields.into_iter().map(|f| f.name).collect(),
        _ => Vec::new(),
    };
    let wanted = names(T::type_descriptor());
    let stored = container.dtype()?.to_descriptor()?;
    let found = names(stored.clone());
    if wanted.iter().all(|name| found.contains(name)) {
        return Ok(());
    }
    let found = if found.is_empty() { stored.to_string() } else { found.join(", ") };
    Err(format!("expected records with the members {}, found {found}", wanted.join(", ")).into())
}

pub(crate) fn write_attribute<T: H5Type>(at: &Location, name: &str, value: &T) -> hdf5::Result<()> {
    at.new_attr::<T>().create(name)?.write_scalar(value)
}

pub(crate) fn optional_attribute<T: H5Type>(at: &Location, name: &str) -> hdf5::Result<Option<T>> {
    if !at.attr_names()?.iter().any(|present| present == name) {
        return Ok(None);
    }
    let value = at.attr(name).and_then(|attribute| attribute.read_scalar());
    value.map(Some).map_err(|cause| format!("attribute {name}: {cause}").into())
}

fn attribute<T: H5Type>(at: &Location, name: &str) -> hdf5::Result<T> {
    optional_attribute(at, name)?.ok_or_else(|| format!("attribute {name} is missing").into())
}

pub(crate) fn write_header(at: &Location, header: &Header) -> hdf5::Result<()> {
    for (name, text) in [("station", &header.station), ("flowgraph", &header.flowgraph)] {
        let text: VarLenUnicode = text.parse().map_err(|cause| format!("{name}: {cause}"))?;
        write_attribute(at, name, &text)?;
    }
    write_attribute(at, "seed", &header.seed)?;
    write_attribute(at, "frequency_hz", &header.frequency_hz)?;
    write_attribute(at, "air_revision", &header.air_revision)?;
    write_attribute(at, "patient", &u64::from(header.is_patient))?;
    header.frames.map_or(Ok(()), |frames| write_attribute(at, "frames", &frames))
}

pub(crate) fn read_header(at: &Location) -> hdf5::Result<Header> {
    let text = |name| -> hdf5::Result<String> {
        // The library does not check that what it calls Unicode is.
        let bytes = attribute::<VarLenUnicode>(at, name)?.as_bytes().to_vec();
        String::from_utf8(bytes).map_err(|cause| format!("attribute {name}: {cause}").into())
    };
    Ok(Header {
        station: text("station")?,
        flowgraph: text("flowgraph")?,
        seed: attribute(at, "seed")?,
        frames: optional_attribute(at, "frames")?,
        is_patient: optional_attribute::<u64>(at, "patient")?.is_some_and(|flag| flag != 0),
        air_revision: optional_attribute(at, "air_revision")?.unwrap_or(1),
        frequency_hz: attribute(at, "frequency_hz")?,
    })
}
