//! The `[[flow]]` list.

use std::fs::File;
use std::path::Path;

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_mac::{Adaptation, Combining, Flow, MIN_PACKET_BYTES, Network, PACKET_OVERHEAD, Role};
use hoplab_wire::{Acid, Direction, FRAME_TICKS, TICKS_PER_SECOND};

use crate::error::{Origin, Result};
use crate::table::{Table, Value};
use crate::topology::{MAX_STATIONS, Topology};
use crate::{TEST_CARD, Traffic};

const KEYS: [&str; 7] = ["from", "to", "mcs", "burst_bytes", "burst_slots", "file", "rate_bps"];
pub(crate) const AUTO: &str = "auto";
/// Over an hour of air time at the demonstration's rate.
const MAX_FILE_BYTES: u64 = 1 << 30;

/// A flow as it was written. Its `slots` are 0 where its size is left open.
pub(crate) struct FlowEntry {
    pub(crate) flow: Flow,
    pub(crate) traffic: Traffic,
    pub(crate) origin: Origin,
    pub(crate) mcs_origin: Origin,
    pub(crate) size_origin: Origin,
    pub(crate) traffic_origin: Origin,
    pub(crate) rate_origin: Origin,
}

impl FlowEntry {
    /// Checks that the HARQ channels cover the delays at the flow's rate. Flowgraphs for
    /// `end-to-end`, and for `hop-code` on the downlink, may fall short and get a warning.
    pub(crate) fn check_channels(&self, flow: &Flow, network: &Network) -> Result<Option<String>> {
        let Traffic::Rate(rate_bps) = self.traffic else { return Ok(None) };
        if network.timing(flow).is_some() {
            // Its channels cover the delays already.
            return Ok(None);
        }
        let grows = flow.adaptation == Adaptation::LargerPackets;
        let bytes = if grows { flow.combining.max_packet_bytes() } else { flow.packet_bytes() };
        let (frames, channels) = (flow.round_frames(network), network.harq.channels);
        let seconds = f64::from(frames) * f64::from(FRAME_TICKS) / f64::from(TICKS_PER_SECOND);
        let channel_bps = 8.0 * (bytes - PACKET_OVERHEAD) as f64 / seconds;
        let needed = (rate_bps / channel_bps).ceil();
        if needed <= channels.into() {
            return Ok(None);
        }
        let more = if needed <= Acid::COUNT as f64 { "raise harq.channels, " } else { "" };
        let shortfall = self.rate_origin.error(format!(
            "a round takes {frames} frames, so this rate needs {needed} HARQ channels and there are {channels}; \
             {more}raise `burst_bytes`, shorten the delays, or lower `rate_bps` to {}",
            (channel_bps * f64::from(channels)).floor()
        ));
        match (network.harq.scheme.name(), flow.direction) {
            ("end-to-end", _) | ("hop-code", Direction::Downlink) => {
                Ok(Some(shortfall.to_string()))
            }
            _ => Err(shortfall),
        }
    }
}

pub(crate) fn read(
    root: &Table,
    topology: &Topology,
    (code, combining): (Code, Combining),
    folder: &Path,
) -> Result<Vec<FlowEntry>> {
    let mut entries: Vec<FlowEntry> = Vec::new();
    for table in root.entries("flow", &KEYS, 1..=2 * MAX_STATIONS)? {
        let [from, to] =
            [topology.find(table.require("from")?)?, topology.find(table.require("to")?)?];
        let (mobile, direction) = match [from, to].map(|end| topology.sites[end.0].role) {
            [Role::Base, Role::Mobile] => (to, Direction::Downlink),
            [Role::Mobile, Role::Base] => (from, Direction::Uplink),
            _ => return table.origin_of("to").refuse("a flow runs between the MR-BS and a mobile"),
        };
        if entries
            .iter()
            .any(|other| (other.flow.mobile, other.flow.direction) == (mobile, direction))
        {
            return table.origin.refuse(format!(
                "there is already a flow from {:?} to {:?}",
                topology.name(from),
                topology.name(to)
            ));
        }
        let (profile, slots, adaptation) = read_coding(table, code, combining)?;
        if combining == Combining::CtcIr
            && direction == Direction::Uplink
            && profile.mcs() >= Mcs::Qam64_12
        {
            return table
                .origin_of("mcs")
                .refuse("\"ctc-ir\" has no 64-QAM on the uplink; use \"16qam-3/4\"");
        }
        let traffic = read_traffic(table, folder)?;
        let is_finite = matches!(traffic, Traffic::File(_) | Traffic::TestCard);
        let rate =
            if let Traffic::Rate(bps) = traffic { Some((bps / 8.0).ceil() as u32) } else { None };
        entries.push(FlowEntry {
            flow: Flow {
                mobile,
                direction,
                profile,
                slots,
                combining,
                adaptation,
                is_finite,
                rate,
            },
            traffic,
            origin: table.origin.clone(),
            mcs_origin: table.origin_of("mcs").clone(),
            size_origin: table
                .get("burst_slots")
                .map_or(table.origin_of("burst_bytes"), |it| &it.origin)
                .clone(),
            traffic_origin: table.origin_of("file").clone(),
            rate_origin: table.origin_of("rate_bps").clone(),
        });
    }
    Ok(entries)
}

fn read_coding(
    table: &Table,
    code: Code,
    combining: Combining,
) -> Result<(Profile, u16, Adaptation)> {
    let choices: Vec<_> = Mcs::ALL.into_iter().map(Some).chain([None]).collect();
    let adapts = table
        .read("mcs", |value| value.choice(&choices, |mcs| mcs.map_or(AUTO, Mcs::name)))?
        == Some(None);
    let profile =
        if adapts { None } else { read_profile(table, "mcs", code)? }.unwrap_or(robust(code, 1));
    let bytes = table.read("burst_bytes", |value| {
        value.integer(MIN_PACKET_BYTES as u32..=combining.max_packet_bytes() as u32)
    })?;
    let slots = table.read("burst_slots", |value| match (adapts, bytes) {
        (true, None) => value.integer(
            profile.slots_for(MIN_PACKET_BYTES) as u32..=most_slots(profile, combining).into(),
        ),
        _ => value.refuse("is for a flow with mcs = \"auto\" and no `burst_bytes`"),
    })?;
    let adaptation = match (adapts, bytes) {
        (false, _) => Adaptation::None,
        (true, Some(_)) => Adaptation::ShorterBursts,
        (true, None) => Adaptation::LargerPackets,
    };
    let for_bytes = bytes.map(|bytes| combining.slots_for(profile, bytes as usize));
    Ok((profile, slots.map(|slots| slots as u16).or(for_bytes).unwrap_or(0), adaptation))
}

/// QPSK 1/2 in 1, 2, 4 or 6 copies.
pub(crate) fn robust(code: Code, repetition: u8) -> Profile {
    Profile::new(code, Mcs::Qpsk12, repetition)
        .expect("every code has QPSK 1/2, and QPSK may be repeated")
}

/// The slots of the largest packet.
pub(crate) fn most_slots(profile: Profile, combining: Combining) -> u16 {
    combining.slots_for(profile, combining.max_packet_bytes())
}

pub(crate) fn read_profile(table: &Table, key: &str, code: Code) -> Result<Option<Profile>> {
    table.read(key, |value| {
        let profile = Profile::new(code, value.choice(&Mcs::ALL, Mcs::name)?, 1);
        profile.map_or_else(|| value.refuse("can have rate 5/6 only with phy.code = \"ctc\""), Ok)
    })
}

fn read_traffic(table: &Table, folder: &Path) -> Result<Traffic> {
    match (table.get("file"), table.get("rate_bps")) {
        (Some(_), Some(rate)) => {
            rate.refuse("cannot stand beside `file`, which is sent as fast as it goes")
        }
        (Some(file), None) => read_file(file, folder),
        (None, Some(rate)) => rate.number(100.0..=1e8).map(Traffic::Rate),
        (None, None) => Ok(Traffic::Backlogged),
    }
}

/// A name in a flowgraph starts from that flowgraph's folder, one in an option from the working one.
fn read_file(value: &Value, folder: &Path) -> Result<Traffic> {
    let folder = if matches!(value.origin, Origin::Option(_)) { Path::new("") } else { folder };
    match value.text()? {
        TEST_CARD => Ok(Traffic::TestCard),
        "" => value.refuse("is empty"),
        name => std::path::absolute(folder.join(name))
            .map(Traffic::File)
            .or_else(|error| value.refuse(format!("cannot be found: {error}"))),
    }
}

pub(crate) fn check_file(path: &Path) -> std::result::Result<(), String> {
    let metadata = path.metadata().map_err(|error| error.to_string())?;
    if !metadata.is_file() {
        return Err("it is not a regular file".into());
    }
    if metadata.len() > MAX_FILE_BYTES {
        return Err("it is larger than the limit of 1 GiB".into());
    }
    File::open(path).map(drop).map_err(|error| error.to_string())
}
