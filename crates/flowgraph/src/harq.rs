//! The `[harq]` section.

use hoplab_fec::Code;
use hoplab_mac::{
    AssistedFeedback, Budget, Combining, DchRetransmissionMode, DchSettings, Delays, Dummy,
    GroupScheduling, HarqSettings, Listening, Network, Recovery, Role, SCHEMES, SchedulingMode,
    Timing,
};
use hoplab_wire::{Acid, Codebook, StationId};
use toml::Value;

use crate::error::Result;
use crate::table::Table;
use crate::topology::Topology;

pub(crate) const KEYS: [&str; 28] = [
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
    "scheduler",
    "timing",
    "retransmission",
    "retry_grant",
    "dedicated_period",
    "dedicated_acids",
    "rcid_bits",
    "listen",
    "sequence_bits",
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

const FEEDBACKS: Names<AssistedFeedback, 3> = [
    (AssistedFeedback::Direct, "direct"),
    (AssistedFeedback::Encoded, "encoded"),
    (AssistedFeedback::Compact, "compact"),
];
const SCHEDULINGS: Names<GroupScheduling, 2> =
    [(GroupScheduling::HopByHop, "hop-by-hop"), (GroupScheduling::PreScheduled, "pre-scheduled")];

pub(crate) const AUTHORITIES: Names<SchedulingMode, 2> =
    [(SchedulingMode::Centralised, "centralised"), (SchedulingMode::Distributed, "distributed")];
const TIMINGS: Names<Timing, 3> = [
    (Timing::Asynchronous, "asynchronous"),
    (Timing::Partial, "partial"),
    (Timing::Synchronous, "synchronous"),
];
/// Whether a dedicated channel's retransmissions are asynchronous, and whether those are assigned.
const RETRANSMISSIONS: Names<bool, 2> = [(false, "synchronous"), (true, "asynchronous")];
const RETRY_GRANTS: Names<bool, 2> = [(false, "retx-ie"), (true, "assignment")];
const LISTENINGS: Names<Listening, 2> =
    [(Listening::Always, "always"), (Listening::Scheduled, "scheduled")];

/// The value that a key names. The first is the default.
fn named<T: Copy>(harq: &Table, key: &str, names: &[(T, &str)]) -> Result<T> {
    Ok(given(harq, key, names)?.unwrap_or(names[0].0))
}

fn given<T: Copy>(harq: &Table, key: &str, names: &[(T, &str)]) -> Result<Option<T>> {
    harq.read(key, |value| Ok(value.choice(names, |it| it.1)?.0))
}

pub(crate) fn name<T: PartialEq>(value: T, names: &[(T, &str)]) -> Value {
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
    let scheme =
        harq.read("scheme", |value| value.choice(&SCHEMES, |it| it.name()))?.unwrap_or(SCHEMES[0]);
    let usual =
        topology.relays().map_or(SchedulingMode::Centralised, |it| scheme.scheduling_modes(it)[0]);
    let settings = HarqSettings {
        scheme,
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
        scheduling_mode: given(harq, "scheduler", &AUTHORITIES)?.unwrap_or(usual),
        timing: given(harq, "timing", &TIMINGS)?,
        dch: dch(harq)?,
        listening: named(harq, "listen", &LISTENINGS)?,
        sequence_bits: number("sequence_bits", 3)?.unwrap_or(2) as u8,
    };
    Ok(settings)
}

/// The number of ACIDs follows from the delays, which are not known yet.
fn dch(harq: &Table) -> Result<DchSettings> {
    let retransmission = match (
        named(harq, "retransmission", &RETRANSMISSIONS)?,
        named(harq, "retry_grant", &RETRY_GRANTS)?,
    ) {
        (false, _) => DchRetransmissionMode::Synchronous,
        (true, false) => DchRetransmissionMode::Asynchronous,
        (true, true) => DchRetransmissionMode::Assigned,
    };
    Ok(DchSettings {
        retransmission,
        period: harq.read("dedicated_period", |value| value.integer(1..=15))?.unwrap_or(1) as u8,
        acids: harq
            .read("dedicated_acids", |value| value.integer(1..=DchSettings::MAX_ACIDS))?
            .unwrap_or(1) as u8,
        cid_bits: harq
            .read("rcid_bits", |value| value.choice(&[4, 8, 12, 16], |it| it))?
            .unwrap_or(8),
    })
}

/// Gives timed flows and dedicated channels the ACIDs that the delays need, or refuses too few.
pub(crate) fn cover_delays(harq: &Table, network: &mut Network) -> Result<()> {
    let count =
        |key: &str, given: u8, (needed, usual): (u32, u32), most: u32, cure: &str| match harq
            .get(key)
        {
            _ if needed > most => harq.origin_of(key).refuse(format!(
                "the delays need {needed} ACIDs, and `{key}` can be {most} at most; {cure}"
            )),
            Some(value) if needed > given.into() => value.refuse(format!(
                "is {given}, and the delays need {needed} ACIDs; raise it, or {cure}"
            )),
            Some(_) => Ok(given),
            None => Ok(usual.min(most) as u8),
        };
    if let Some(needed) = network.least_timed_channels() {
        let cure = "shorten `uplink_ack_delay` or phy.lead_us";
        network.harq.channels =
            count("channels", network.harq.channels, (needed, needed), Acid::COUNT as u32, cure)?;
    }
    if let Some(needed) = network.least_dedicated_acids() {
        let dch = &mut network.harq.dch;
        // An asynchronous retransmission may have to wait for room, and its request may fail.
        let (usual, cure) = match dch.retransmission {
            DchRetransmissionMode::Synchronous => (needed, "raise `dedicated_period`"),
            _ => (2 * needed, "raise `dedicated_period` or lower `max_transmissions`"),
        };
        dch.acids =
            count("dedicated_acids", dch.acids, (needed, usual), DchSettings::MAX_ACIDS, cure)?;
    }
    Ok(())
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
) -> [Option<Value>; 28] {
    let (harq, delays) = (&network.harq, &network.delays);
    let dch = network.features.has_dedicated_channels.then_some(harq.dch);
    let has_active_set = network.stations(Role::Mobile).any(|it| network.has_active_set(it));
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
        Some(name(harq.scheduling_mode, &AUTHORITIES)),
        harq.timing.map(|timing| name(timing, &TIMINGS)),
        dch.map(|it| {
            name(it.retransmission != DchRetransmissionMode::Synchronous, &RETRANSMISSIONS)
        }),
        dch.map(|it| name(it.retransmission == DchRetransmissionMode::Assigned, &RETRY_GRANTS)),
        dch.map(|it| it.period.into()),
        dch.map(|it| it.acids.into()),
        dch.map(|it| it.cid_bits.into()),
        has_active_set.then(|| name(harq.listening, &LISTENINGS)),
        has_active_set.then(|| harq.sequence_bits.into()),
    ]
}
