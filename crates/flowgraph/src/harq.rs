//! The `[harq]` section.

use hoplab_fec::Code;
use hoplab_mac::{
    Assistance, Budget, Combining, Delays, Dummy, HarqSettings, Network, Recovery, Role, SCHEMES,
    Scheduling,
};
use hoplab_wire::{Acid, Codebook, StationId};
use toml::Value;

use crate::error::Result;
use crate::table::Table;
use crate::topology::Topology;

pub(crate) const KEYS: [&str; 19] = [
    "scheme",
    "combining",
    "max_transmissions",
    "budget",
    "channels",
    "ack_delay",
    "uplink_ack_delay",
    "forward_delay",
    "retransmission_delay",
    "codebook",
    "queue_packets",
    "report_bits",
    "recovery",
    "dummy",
    "dedicated_reports",
    "dedicated_below_db",
    "feedback",
    "scheduling",
    "designated",
];

type Names<T, const N: usize> = [(T, &'static str); N];

const COMBININGS: Names<Combining, 3> =
    [(Combining::Chase, "chase"), (Combining::CcIr, "cc-ir"), (Combining::CtcIr, "ctc-ir")];
const BUDGETS: Names<Budget, 2> = [(Budget::Path, "path"), (Budget::Hop, "hop")];
const CODEBOOKS: Names<Codebook, 2> =
    [(Codebook::HopCyclic, "cyclic"), (Codebook::HopFree, "free")];
const RECOVERIES: Names<Recovery, 3> =
    [(Recovery::Shared, "shared"), (Recovery::Dedicated, "dedicated"), (Recovery::None, "none")];
const DUMMIES: Names<Dummy, 3> =
    [(Dummy::Pilots, "pilots"), (Dummy::Amplify, "amplify"), (Dummy::Skip, "skip")];

const FEEDBACKS: Names<Assistance, 3> = [
    (Assistance::Direct, "direct"),
    (Assistance::Encoded, "encoded"),
    (Assistance::Compact, "compact"),
];
const SCHEDULINGS: Names<Scheduling, 2> =
    [(Scheduling::HopByHop, "hop-by-hop"), (Scheduling::PreScheduled, "pre-scheduled")];

/// The value that a key names. The first is the default.
fn named<T: Copy>(harq: &Table, key: &str, names: &[(T, &str)]) -> Result<T> {
    Ok(harq.read(key, |value| value.choice(names, |it| it.1))?.unwrap_or(names[0]).0)
}

fn name<T: PartialEq>(value: T, names: &[(T, &str)]) -> Value {
    names.iter().find(|it| it.0 == value).expect("every value that is read has a name").1.into()
}

/// The combining, and the code, which is `written` unless incremental redundancy decides it.
pub(crate) fn combining(harq: &Table, written: Option<Code>) -> Result<(Combining, Code)> {
    let combining = named(harq, "combining", &COMBININGS)?;
    let code = match combining {
        Combining::Chase => written.unwrap_or(Code::Ctc),
        Combining::CcIr => Code::Cc,
        Combining::CtcIr => Code::Ctc,
    };
    if written.is_some_and(|written| written != code) {
        let cause = format!("this combining needs phy.code = {:?}", code.name());
        return harq.origin_of("combining").refuse(cause);
    }
    Ok((combining, code))
}

pub(crate) fn settings(harq: &Table, topology: &Topology) -> Result<HarqSettings> {
    let number = |key, most| harq.read(key, |value| value.integer(1..=most));
    let all_channels = Acid::COUNT as u32;
    let settings = HarqSettings {
        scheme: (harq.read("scheme", |value| value.choice(&SCHEMES, |it| it.name()))?)
            .unwrap_or(SCHEMES[0]),
        max_transmissions: number("max_transmissions", 32)?.unwrap_or(4),
        budget: named(harq, "budget", &BUDGETS)?,
        channels: number("channels", all_channels)?.unwrap_or(all_channels) as u8,
        codebook: named(harq, "codebook", &CODEBOOKS)?,
        queue_packets: number("queue_packets", all_channels)?.map(|packets| packets as u8),
        report_bits: harq.read("report_bits", |value| value.choice(&[3, 6], |it| it))?.unwrap_or(6),
        recovery: named(harq, "recovery", &RECOVERIES)?,
        dummy: named(harq, "dummy", &DUMMIES)?,
        dedicated_reports: relays(harq, "dedicated_reports", topology)?,
        dedicated_below_db: harq.read("dedicated_below_db", |value| value.number(-10.0..=60.0))?,
        assistance: named(harq, "feedback", &FEEDBACKS)?,
        scheduling: named(harq, "scheduling", &SCHEDULINGS)?,
        designated: relays(harq, "designated", topology)?,
    };
    Ok(settings)
}

fn relays(harq: &Table, key: &str, topology: &Topology) -> Result<Vec<StationId>> {
    let names = harq.get(key).map_or(&[][..], |value| value.items());
    let relay = |value| match topology.find(value)? {
        id if topology.sites[id.0].role == Role::Relay => Ok(id),
        id => value.refuse(format!("must name relays, and {:?} is none", topology.name(id))),
    };
    names.iter().map(relay).collect()
}

pub(crate) fn delays(harq: &Table, least: Delays, lead_us: u32) -> Result<Delays> {
    let read = |key, least: u32| {
        let written = harq.read(key, |value| match value.integer(0..=Delays::MAX_FRAMES)? {
            frames if frames < least => {
                value.refuse(format!("must be at least {least} with phy.lead_us = {lead_us}"))
            }
            frames => Ok(frames),
        });
        written.map(|frames| frames.unwrap_or(least))
    };
    Ok(Delays {
        ack: read("ack_delay", least.ack)?,
        uplink_ack: read("uplink_ack_delay", least.uplink_ack)?,
        forward: read("forward_delay", least.forward)?,
        retransmission: read("retransmission_delay", least.retransmission)?,
        ..least
    })
}

/// The value of each of [`KEYS`], where it has one.
pub(crate) fn values<'a>(
    network: &Network,
    station_name: impl Fn(StationId) -> &'a str,
) -> [Option<Value>; 19] {
    let (harq, delays) = (&network.harq, &network.delays);
    let list = |relays: &[StationId]| {
        let names: Vec<_> = relays.iter().map(|&id| station_name(id)).collect();
        (!names.is_empty()).then(|| names.into())
    };
    [
        Some(harq.scheme.name().into()),
        network.flows.first().map(|flow| name(flow.combining, &COMBININGS)),
        Some(harq.max_transmissions.into()),
        Some(name(harq.budget, &BUDGETS)),
        Some(harq.channels.into()),
        Some(delays.ack.into()),
        Some(delays.uplink_ack.into()),
        Some(delays.forward.into()),
        Some(delays.retransmission.into()),
        Some(name(harq.codebook, &CODEBOOKS)),
        harq.queue_packets.map(Value::from),
        Some(harq.report_bits.into()),
        Some(name(harq.recovery, &RECOVERIES)),
        Some(name(harq.dummy, &DUMMIES)),
        list(&harq.dedicated_reports),
        harq.dedicated_below_db.map(Value::from),
        Some(name(harq.assistance, &FEEDBACKS)),
        Some(name(harq.scheduling, &SCHEDULINGS)),
        list(&harq.designated),
    ]
}
