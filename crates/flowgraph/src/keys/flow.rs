//! The keys of a `[[flow]]`.

use std::path::{Path, PathBuf};

use hoplab_fec::{Code, Mcs};
use hoplab_mac::{Adaptation, Combining, MIN_PACKET_BYTES};
use hoplab_wire::StationId;

use super::Scope::{Local, Shared, Through};
use super::{Entry, Given, Section, key, optional, set, some};
use crate::error::{Origin, Result};
use crate::flows::{most_slots, robust};
use crate::{TEST_CARD, Traffic};

const AUTO: &str = "auto";

/// A `[[flow]]` as it was written, and what the ranges of its keys depend on.
pub(crate) struct FlowKeys {
    code: Code,
    combining: Combining,
    /// Where the files that the flowgraph names are looked for.
    folder: PathBuf,
    pub(crate) ends: [StationId; 2],
    /// `None` stands for link adaptation.
    pub(crate) mcs: Option<Mcs>,
    pub(crate) burst_bytes: Option<u32>,
    pub(crate) burst_slots: Option<u32>,
    pub(crate) traffic: Traffic,
}

impl FlowKeys {
    pub(crate) fn new(code: Code, combining: Combining, folder: &Path) -> Self {
        Self {
            code,
            combining,
            folder: folder.into(),
            ends: [StationId(0); 2],
            mcs: Some(Mcs::Qpsk12),
            burst_bytes: None,
            burst_slots: None,
            traffic: Traffic::Backlogged,
        }
    }
}

pub(crate) static FLOW: Section<FlowKeys> = Section {
    name: "flow",
    entries: Some(|flowgraph| flowgraph.traffic.len()),
    keys: &[
        key(
            "from",
            Shared,
            |given, keys: &mut FlowKeys| set(&mut keys.ends[0], given.station()?),
            |entry| Some(entry.name(entry.flow().ends(entry.network)[0])),
        )
        .required(),
        key(
            "to",
            Shared,
            |given, keys: &mut FlowKeys| set(&mut keys.ends[1], given.station()?),
            |entry| Some(entry.name(entry.flow().ends(entry.network)[1])),
        )
        .required(),
        key(
            "mcs",
            Through(agreed_mcs),
            |given, keys: &mut FlowKeys| {
                let choices: Vec<_> = Mcs::ALL.into_iter().map(Some).chain([None]).collect();
                set(&mut keys.mcs, given.choice(&choices, |mcs| mcs.map_or(AUTO, Mcs::name))?)
            },
            |entry| some(mcs_name(entry)),
        ),
        key(
            "burst_bytes",
            Through(agreed_size),
            |given, keys: &mut FlowKeys| {
                let most = keys.combining.max_packet_bytes() as u32;
                set(&mut keys.burst_bytes, Some(given.integer(MIN_PACKET_BYTES as u32..=most)?))
            },
            |entry| optional((!grows(entry)).then(|| entry.flow().packet_bytes() as u32)),
        ),
        key(
            "burst_slots",
            Local,
            |given, keys: &mut FlowKeys| burst_slots(given, keys),
            |entry| optional(grows(entry).then(|| u32::from(entry.flow().slots))),
        ),
        key(
            "file",
            Local,
            |given, keys: &mut FlowKeys| set(&mut keys.traffic, file(given, &keys.folder)?),
            |entry| match &entry.flowgraph.traffic[entry.index] {
                Traffic::File(path) => some(path.to_string_lossy().as_ref()),
                Traffic::TestCard => some(TEST_CARD),
                Traffic::Backlogged | Traffic::Rate(_) => None,
            },
        ),
        key(
            "rate_bps",
            Local,
            |given, keys: &mut FlowKeys| match keys.traffic {
                Traffic::Backlogged => {
                    set(&mut keys.traffic, Traffic::Rate(given.number(100.0..=1e8)?))
                }
                _ => given.refuse("cannot stand beside `file`, which is sent as fast as it goes"),
            },
            |entry| match entry.flowgraph.traffic[entry.index] {
                Traffic::Rate(bps) => some(bps),
                _ => None,
            },
        ),
    ],
};

fn burst_slots(given: Given, keys: &mut FlowKeys) -> Result<bool> {
    if keys.mcs.is_some() || keys.burst_bytes.is_some() {
        return given.refuse("is for a flow with mcs = \"auto\" and no `burst_bytes`");
    }
    let profile = robust(keys.code, 1);
    let range =
        profile.slots_for(MIN_PACKET_BYTES) as u32..=most_slots(profile, keys.combining).into();
    set(&mut keys.burst_slots, Some(given.integer(range)?))
}

/// A name in a flowgraph starts from that flowgraph's folder, one in an option from the working one.
fn file(given: Given, folder: &Path) -> Result<Traffic> {
    let folder = if matches!(given.origin, Origin::Option(_)) { Path::new("") } else { folder };
    match given.text()? {
        TEST_CARD => Ok(Traffic::TestCard),
        "" => given.refuse("is empty"),
        name => std::path::absolute(folder.join(name))
            .map(Traffic::File)
            .or_else(|error| given.refuse(format!("cannot be found: {error}"))),
    }
}

fn grows(entry: Entry) -> bool {
    entry.flow().adaptation == Adaptation::LargerPackets
}

fn mcs_name(entry: Entry) -> &'static str {
    let flow = entry.flow();
    if flow.adaptation == Adaptation::None { flow.profile.mcs().name() } else { AUTO }
}

/// A mobile takes each burst's coding from the MAP, and needs to know only whether to report its
/// link. A relay lists the codings in its own DCD and UCD, for which the MR-BS leaves room.
fn agreed_mcs(entry: Entry) -> String {
    let name = mcs_name(entry);
    let is_shared = name == AUTO || entry.has_relays() || entry.network.has_per_hop_harq();
    if is_shared { name.into() } else { String::new() }
}

/// Only where HARQ ends at each hop do other stations than the MR-BS size bursts.
fn agreed_size(entry: Entry) -> String {
    if entry.network.has_per_hop_harq() {
        entry.flow().packet_bytes().to_string()
    } else {
        String::new()
    }
}
