//! The `[[flow]]` list.

use std::fs::File;
use std::path::Path;

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_mac::{Adaptation, Combining, Flow, Network, PACKET_OVERHEAD, Role};
use hoplab_wire::{Acid, Direction};

use crate::cure::Trial;
use crate::error::{Origin, Result};
use crate::keys::Changed;
use crate::keys::flow::{FLOW, FlowKeys, MODELS, Model};
use crate::keys::harq::name;
use crate::table::Table;
use crate::topology::{MAX_STATIONS, Topology};
use crate::{Application, ClockDivider, Traffic, harq};

/// Over an hour of air time at the demonstration's rate.
const MAX_FILE_BYTES: u64 = 1 << 30;
pub(crate) const MAX_FLOWS: usize = 8 * MAX_STATIONS;
/// Far more than any flow carries. Each SDU that is dropped takes a line in the log.
const MAX_SDUS_PER_SECOND: f64 = 1e5;
/// The least datagram that every IPv4 host takes.
const LEAST_TCP_BYTES: u32 = 576;

/// A flow as it was written. Its `slots` are 0 where its size is left open.
#[derive(Clone)]
pub(crate) struct FlowEntry {
    pub(crate) flow: Flow,
    pub(crate) traffic: Traffic,
    pub(crate) application: Application,
    /// Whether it gives its `mcs`, and whether its size.
    pub(crate) gives_coding: [bool; 2],
    pub(crate) origin: Origin,
    pub(crate) arq_origin: Origin,
    pub(crate) mcs_origin: Origin,
    pub(crate) size_origin: Origin,
    pub(crate) traffic_origin: Origin,
    pub(crate) rate_origin: Origin,
}

impl FlowEntry {
    /// Checks that the HARQ channels cover the delays at the flow's rate. Flowgraphs for
    /// `end-to-end`, and for `hop-code` on the downlink, may fall short and get a warning.
    pub(crate) fn check_channels(
        &self,
        index: usize,
        network: &Network,
        clock_divider: ClockDivider,
    ) -> Result<Option<String>> {
        let flow = &network.flows[index];
        let Traffic::Constant(rate_bps) = self.traffic else { return Ok(None) };
        if network.timing(flow).is_some() {
            // Its channels cover the delays already.
            return Ok(None);
        }
        let grows = flow.adaptation == Adaptation::LargerPackets;
        let bytes = if grows { flow.combining.max_packet_bytes() } else { flow.packet_bytes() };
        let (frames, channels) = (flow.round_frames(network), network.harq.channels);
        let seconds = clock_divider.seconds(frames.into());
        let channel_bps = 8.0 * (bytes - PACKET_OVERHEAD) as f64 / seconds;
        let burst_bps = channel_bps * f64::from(frames);
        // The flow's own changes, where it is held to so many bits a second.
        let own_trials = |most_bps: f64| {
            let needed_bytes = (bytes - PACKET_OVERHEAD) as f64 * rate_bps / most_bps;
            let larger = needed_bytes.ceil() as usize + PACKET_OVERHEAD;
            [
                Trial::new(format!("flow.{index}.burst_bytes"), [larger]),
                Trial::new(format!("flow.{index}.rate_bps"), [most_bps.floor()]),
            ]
        };
        if let Some(most) = network.harq.bursts_per_mobile.map(f64::from)
            && rate_bps > most * burst_bps
            && most * burst_bps < channel_bps * f64::from(channels)
        {
            let needed = (rate_bps / burst_bps).ceil();
            let cause = format!(
                "this rate needs {needed} bursts a frame, and harq.bursts_per_mobile is {most}"
            );
            let raised = Trial::new("harq.bursts_per_mobile", [needed]);
            let trials = [raised].into_iter().chain(own_trials(most * burst_bps));
            return Err(self.rate_origin.error(cause).with_trials(trials));
        }
        let needed = (rate_bps / channel_bps).ceil();
        if needed <= channels.into() {
            return Ok(None);
        }
        let most_bps = channel_bps * f64::from(channels);
        let shortfall = self.rate_origin.error(format!(
            "a round takes {frames} frames, so this rate needs {needed} HARQ channels, and the {channels} that there are carry {} bit/s",
            most_bps.floor()
        ));
        match (network.harq.scheme.family(), flow.direction) {
            ("end-to-end", _) | ("hop-code", Direction::Downlink) => {
                Ok(Some(shortfall.to_string()))
            }
            _ => {
                let more =
                    Trial::new("harq.channels", (needed <= Acid::COUNT as f64).then_some(needed));
                let trials = [more].into_iter().chain(own_trials(most_bps));
                Err(shortfall.with_trials(trials.chain(harq::shorter_delays(network))))
            }
        }
    }
}

pub(crate) fn read(
    root: &Table,
    topology: &Topology,
    (code, combining): (Code, Combining),
    clock_divider: ClockDivider,
    folder: &Path,
    changed: &mut Changed,
) -> Result<Vec<FlowEntry>> {
    let mut entries: Vec<FlowEntry> = Vec::new();
    for (index, table) in FLOW.tables(root, 1..=MAX_FLOWS)?.into_iter().enumerate() {
        let keys = FLOW.read(
            (index, table),
            FlowKeys::new(code, combining, clock_divider, folder),
            topology,
            changed,
        )?;
        let [from, to] = keys.ends;
        let (mobile, direction) = match [from, to].map(|end| topology.sites[end.0].role) {
            [Role::Base, Role::Mobile] => (to, Direction::Downlink),
            [Role::Mobile, Role::Base] => (from, Direction::Uplink),
            _ => return table.origin_of("to").refuse("a flow runs between the MR-BS and a mobile"),
        };
        let (profile, slots, adaptation) = coding(&keys, table, code, combining)?;
        if combining == Combining::CtcIr
            && direction == Direction::Uplink
            && profile.mcs() >= Mcs::Qam64_12
        {
            return table
                .origin_of("mcs")
                .refuse("\"ctc-ir\" has no 64-QAM on the uplink; use \"16qam-3/4\"");
        }
        let traffic = traffic(&keys, table)?;
        let is_finite = matches!(traffic, Traffic::File(_) | Traffic::TestCard);
        // The MAC's second is 200 frames, however long they last.
        let bytes = |bps: f64| (bps / 8.0 * f64::from(clock_divider.factor())).ceil() as u32;
        let rate = if let Traffic::Constant(bps) = traffic { Some(bytes(bps)) } else { None };
        entries.push(FlowEntry {
            flow: Flow {
                mobile,
                direction,
                profile,
                slots,
                combining,
                adaptation,
                is_finite,
                needs_assistance: false,
                rate,
                service: keys.service,
            },
            traffic,
            application: keys.application,
            gives_coding: [table.get("mcs").is_some(), slots > 0],
            arq_origin: table.origin_of("arq").clone(),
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

fn traffic(keys: &FlowKeys, table: &Table) -> Result<Traffic> {
    let (model, sizes) = match (keys.model, &keys.file) {
        (None, Some(file)) => return Ok(file.clone()),
        (None, None) if keys.rate_bps.is_none() => return Ok(Traffic::Backlogged),
        (Some(Model::Trace), Some(Traffic::File(path))) => return Ok(Traffic::Trace(path.clone())),
        (Some(_), Some(_)) => {
            return table
                .origin_of("file")
                .refuse("beside `traffic`, `file` can only be the CSV file of a \"trace\"");
        }
        (model, None) => (model.unwrap_or(Model::Constant), &keys.application.sdu_bytes),
    };
    let needs = |key: &str| {
        table
            .origin_of("traffic")
            .error(format!("traffic = {} needs `{key}`", name(model, &MODELS)))
    };
    let rate_bps = || {
        let rate_bps = keys.rate_bps.ok_or_else(|| needs("rate_bps"))?;
        let mean_bits = 8.0 * f64::from(sizes.iter().sum::<u32>()) / sizes.len() as f64;
        match !sizes.is_empty() && rate_bps / mean_bits > MAX_SDUS_PER_SECOND {
            true => table.origin_of("rate_bps").refuse(format!("a flow makes at most {MAX_SDUS_PER_SECOND} SDUs a second; lower `rate_bps`, or raise `sdu_bytes`")),
            false => Ok(rate_bps),
        }
    };
    Ok(match model {
        Model::Constant => Traffic::Constant(rate_bps()?),
        Model::Poisson => Traffic::Poisson(rate_bps()?),
        Model::OnOff => Traffic::OnOff {
            rate_bps: rate_bps()?,
            on_s: keys.on_s.unwrap_or(1.0),
            off_s: keys.off_s.unwrap_or(1.0),
        },
        Model::Voip => Traffic::Voip,
        Model::Web => Traffic::Web(keys.off_s.unwrap_or(30.0)),
        Model::Ftp => Traffic::Ftp(keys.off_s.unwrap_or(180.0)),
        Model::Tcp if sizes.len() > 1 || sizes.iter().any(|&bytes| bytes < LEAST_TCP_BYTES) => {
            return table.origin_of("sdu_bytes").refuse(format!("under TCP `sdu_bytes` is the MTU, so it must be one size of at least {LEAST_TCP_BYTES}"));
        }
        Model::Tcp => Traffic::Tcp,
        Model::TcpAck => Traffic::TcpAck,
        Model::Trace => return Err(needs("file")),
    })
}

/// A flow's profile, its slots or 0 if they are left open, and how it adapts.
fn coding(
    keys: &FlowKeys,
    table: &Table,
    code: Code,
    combining: Combining,
) -> Result<(Profile, u16, Adaptation)> {
    let profile = profile(table, "mcs", code, keys.mcs.unwrap_or(Mcs::Qpsk12))?;
    let adaptation = match (keys.mcs, keys.burst_bytes) {
        (Some(_), _) => Adaptation::None,
        (None, Some(_)) => Adaptation::ShorterBursts,
        (None, None) => Adaptation::LargerPackets,
    };
    let for_bytes = keys.burst_bytes.map(|bytes| combining.slots_for(profile, bytes as usize));
    Ok((profile, keys.burst_slots.map(|slots| slots as u16).or(for_bytes).unwrap_or(0), adaptation))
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

/// The profile of the MCS that `key` gave, if the code has it.
pub(crate) fn profile(table: &Table, key: &str, code: Code, mcs: Mcs) -> Result<Profile> {
    let cause = || format!("`{key}` can have rate 5/6 only with phy.code = \"ctc\"");
    Profile::new(code, mcs, 1).ok_or_else(|| table.origin_of(key).error(cause()))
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
