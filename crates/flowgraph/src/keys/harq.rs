//! The keys of `[harq]`.

use hoplab_mac::{
    AssistedFeedback, Budget, BuiltInPolicy, Combining, DchRetransmissionMode, DchSettings, Delays,
    Dummy, GroupScheduling, HarqSettings, Listening, Recovery, Role, SCHEMES, SchedulingMode,
    SchemeTable,
};
use hoplab_wire::{Acid, Boosting, Codebook, HandoverTrigger, StationId};

use super::Scope::{Local, Shared, Through};
use super::harq_idle::{
    idle_ack_delay, idle_budget, idle_bursts_per_mobile, idle_designated, idle_downlink_period,
    idle_feedback, idle_forward_delay, idle_queue_packets, idle_report_bits,
    idle_retransmission_delay, idle_retry_grant, idle_scheme, idle_sequence_bits, idle_timing,
    idle_uplink_ack_delay, needs_dch, needs_relayed_downlink, needs_relayed_flow,
    needs_relayed_uplink, needs_roaming, needs_soft_handover,
};
use super::harq_names::{
    BUDGETS, CODEBOOKS, COMBININGS, DUMMIES, FEEDBACKS, LISTENINGS, POLICIES, RECOVERIES,
    RETRANSMISSIONS, RETRY_GRANTS, RS_REPORTS, SCHEDULERS, SCHEDULINGS, TIMINGS,
};
use super::{Entry, Given, Section, key, optional, schema, set, some};
use crate::error::Result;

/// `[harq]` as it was written. What is `None` follows from the rest of the flowgraph.
pub(crate) struct HarqKeys {
    pub(crate) settings: HarqSettings,
    pub(crate) reorder_ms: Option<f64>,
    pub(crate) combining: Combining,
    pub(crate) scheduler: Option<SchedulingMode>,
    pub(crate) ack_delay: Option<u32>,
    pub(crate) uplink_ack_delay: Option<u32>,
    pub(crate) forward_delay: Option<u32>,
    pub(crate) retransmission_delay: Option<u32>,
    pub(crate) is_asynchronous: bool,
    pub(crate) is_assigned: bool,
}

impl Default for HarqKeys {
    fn default() -> Self {
        let settings = HarqSettings {
            scheme: SCHEMES[0],
            policy: BuiltInPolicy::RoundRobin,
            reports_snr: false,
            reorder_us: None,
            max_transmissions: 4,
            budget: Budget::Path,
            channels: Acid::COUNT as u8,
            timed_channels: Acid::COUNT as u8,
            bursts_per_mobile: None,
            codebook: Codebook::HopCyclic,
            queue_packets: None,
            reports_in_harq: false,
            report_bits: 6,
            recovery: Recovery::Shared,
            dummy: Dummy::Pilots,
            dedicated_reports: Vec::new(),
            dedicated_below_db: None,
            assistance: AssistedFeedback::Direct,
            scheduling: GroupScheduling::HopByHop,
            designated: Vec::new(),
            scheduling_mode: SchedulingMode::Centralised,
            timing: None,
            dch: DchSettings {
                retransmission: DchRetransmissionMode::Synchronous,
                period: 1,
                acids: 1,
                cid_bits: 8,
                boosting: Boosting::default(),
                downlink_period: 1,
            },
            listening: Listening::Always,
            sequence_bits: 2,
            handover: HandoverTrigger { hysteresis_db: 5, time_to_trigger_ms: 100 },
        };
        Self {
            settings,
            reorder_ms: None,
            combining: Combining::Chase,
            scheduler: None,
            ack_delay: None,
            uplink_ack_delay: None,
            forward_delay: None,
            retransmission_delay: None,
            is_asynchronous: false,
            is_assigned: false,
        }
    }
}

pub(crate) static HARQ: Section<HarqKeys> = Section {
    name: "harq",
    entries: None,
    keys: &[
        key(
            "scheme",
            Shared,
            |given, keys: &mut HarqKeys| {
                keys.settings.scheme = given.choice(&SCHEMES, |scheme| scheme.name())?;
                Ok(keys.settings.scheme.name() != SCHEMES[0].name())
            },
            |entry| entry.harq.scheme.table().is_none().then(|| entry.harq.scheme.name().into()),
        )
        .idle_if(idle_scheme),
        key(
            "scheme_table",
            Shared,
            |given, keys: &mut HarqKeys| {
                let table =
                    SchemeTable::parse(given.text()?).or_else(|cause| given.refuse(cause))?;
                keys.settings.scheme = table;
                Ok(true)
            },
            |entry| optional(entry.harq.scheme.table()),
        ),
        key(
            "policy",
            Shared,
            |given, keys: &mut HarqKeys| set(&mut keys.settings.policy, named(given, &POLICIES)?),
            |entry| some(name(entry.harq.policy, &POLICIES)),
        ),
        key(
            "snr_reports",
            Shared,
            |given, keys: &mut HarqKeys| set(&mut keys.settings.reports_snr, given.flag()?),
            |entry| {
                (entry.harq.reports_snr && !entry.harq.policy.follows_fades()).then(|| true.into())
            },
        ),
        key(
            "reorder_ms",
            Local,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.reorder_ms, Some(given.number(0.0..=60_000.0)?))
            },
            |entry| entry.milliseconds(entry.harq.reorder_us),
        ),
        key(
            "combining",
            Shared,
            |given, keys: &mut HarqKeys| set(&mut keys.combining, named(given, &COMBININGS)?),
            |entry| entry.network.flows.first().map(|flow| name(flow.combining, &COMBININGS)),
        ),
        key(
            "max_transmissions",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.max_transmissions, given.integer(1..=32)?)
            },
            |entry| some(entry.harq.max_transmissions),
        ),
        key(
            "budget",
            Shared,
            |given, keys: &mut HarqKeys| set(&mut keys.settings.budget, named(given, &BUDGETS)?),
            |entry| some(name(entry.harq.budget, &BUDGETS)),
        )
        .ignored_if(|entry| entry.network.has_per_hop_harq())
        .idle_if(idle_budget),
        key(
            "channels",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.channels, given.integer(1..=Acid::COUNT as u32)? as u8)
            },
            // Left out where its two defaults differ, since a value would hold for all flows.
            |entry| {
                optional(Some(entry.harq.channels).filter(|&it| it == entry.harq.timed_channels))
            },
        ),
        key(
            "bursts_per_mobile",
            Shared,
            |given, keys: &mut HarqKeys| {
                let most = given.integer(1..=Acid::COUNT as u32)? as u8;
                set(&mut keys.settings.bursts_per_mobile, Some(most))
            },
            |entry| optional(entry.harq.bursts_per_mobile),
        )
        .idle_if(idle_bursts_per_mobile),
        // Stations adopt `ack_delay`, `uplink_ack_delay` and `retransmission_delay` from the DCD and UCD.
        key(
            "ack_delay",
            Local,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.ack_delay, Some(given.integer(0..=Delays::MAX_FRAMES)?))
            },
            |entry| some(entry.network.delays.ack),
        )
        .idle_if(idle_ack_delay),
        key(
            "uplink_ack_delay",
            Local,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.uplink_ack_delay, Some(given.integer(0..=Delays::MAX_FRAMES)?))
            },
            |entry| some(entry.network.delays.uplink_ack),
        )
        .idle_if(idle_uplink_ack_delay),
        key(
            "forward_delay",
            Through(|entry| {
                if entry.has_relays() {
                    entry.network.delays.forward.to_string()
                } else {
                    String::new()
                }
            }),
            |given, keys: &mut HarqKeys| {
                set(&mut keys.forward_delay, Some(given.integer(0..=Delays::MAX_FRAMES)?))
            },
            |entry| some(entry.network.delays.forward),
        )
        .idle_if(idle_forward_delay),
        key(
            "retransmission_delay",
            Local,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.retransmission_delay, Some(given.integer(0..=Delays::MAX_FRAMES)?))
            },
            |entry| some(entry.network.delays.retransmission),
        )
        .idle_if(idle_retransmission_delay),
        key(
            "codebook",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.codebook, named(given, &CODEBOOKS)?)
            },
            |entry| some(name(entry.harq.codebook, &CODEBOOKS)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["hop-code"]))
        .idle_if(needs_relayed_downlink),
        key(
            "queue_packets",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(
                    &mut keys.settings.queue_packets,
                    Some(given.integer(1..=Acid::COUNT as u32)? as u8),
                )
            },
            |entry| optional(entry.harq.queue_packets),
        )
        .ignored_if(|entry| {
            !entry.has_scheme(&["hop-code", "hop-by-hop", "dedicated-channel", "soft-handover"])
        })
        .idle_if(idle_queue_packets),
        key(
            "rs_reports",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.reports_in_harq, named(given, &RS_REPORTS)?)
            },
            |entry| entry.harq.reports_in_harq.then(|| name(true, &RS_REPORTS)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["hop-code"]))
        .idle_if(needs_relayed_uplink),
        // The UL-MAP describes each report word.
        key(
            "report_bits",
            Local,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.report_bits, given.choice(&[3, 6], |bits| bits)?)
            },
            |entry| some(entry.harq.report_bits),
        )
        .ignored_if(|entry| !entry.has_scheme(&["compact-report", "rs-assisted"]))
        .idle_if(idle_report_bits),
        key(
            "recovery",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.recovery, named(given, &RECOVERIES)?)
            },
            |entry| some(name(entry.harq.recovery, &RECOVERIES)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["compact-report"]))
        .idle_if(needs_relayed_flow),
        key(
            "dummy",
            Shared,
            |given, keys: &mut HarqKeys| set(&mut keys.settings.dummy, named(given, &DUMMIES)?),
            |entry| some(name(entry.harq.dummy, &DUMMIES)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["compact-report"]))
        .idle_if(needs_relayed_downlink),
        key(
            "dedicated_reports",
            Local,
            |given, keys: &mut HarqKeys| set(&mut keys.settings.dedicated_reports, relays(given)?),
            |entry| entry.names(&entry.harq.dedicated_reports),
        )
        .shaped(schema::names)
        .ignored_if(|entry| !entry.has_scheme(&["compact-report"]))
        .idle_if(needs_relayed_downlink),
        key(
            "dedicated_below_db",
            // With any threshold, relays report their links. Only the MR-BS compares.
            Through(|entry| entry.harq.dedicated_below_db.is_some().to_string()),
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.dedicated_below_db, Some(given.number(-10.0..=60.0)?))
            },
            |entry| optional(entry.harq.dedicated_below_db),
        )
        .ignored_if(|entry| !entry.has_scheme(&["compact-report"]))
        .idle_if(needs_relayed_flow),
        key(
            "feedback",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.assistance, named(given, &FEEDBACKS)?)
            },
            |entry| some(name(entry.harq.assistance, &FEEDBACKS)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["rs-assisted"]))
        .idle_if(idle_feedback),
        key(
            "scheduling",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.scheduling, named(given, &SCHEDULINGS)?)
            },
            |entry| some(name(entry.harq.scheduling, &SCHEDULINGS)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["multicast"]))
        .idle_if(needs_relayed_flow),
        key(
            "designated",
            Local,
            |given, keys: &mut HarqKeys| set(&mut keys.settings.designated, relays(given)?),
            |entry| entry.names(&entry.harq.designated),
        )
        .shaped(schema::names)
        .ignored_if(|entry| !entry.has_scheme(&["multicast"]))
        .idle_if(idle_designated),
        key(
            "scheduler",
            Shared,
            |given, keys: &mut HarqKeys| set(&mut keys.scheduler, Some(named(given, &SCHEDULERS)?)),
            |entry| some(name(entry.harq.scheduling_mode, &SCHEDULERS)),
        ),
        key(
            "timing",
            Through(timings),
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.timing, Some(named(given, &TIMINGS)?))
            },
            |entry| entry.harq.timing.map(|timing| name(timing, &TIMINGS)),
        )
        .idle_if(idle_timing),
        key(
            "retransmission",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.is_asynchronous, named(given, &RETRANSMISSIONS)?)
            },
            |entry| {
                dch(entry).map(|dch| {
                    name(dch.retransmission != DchRetransmissionMode::Synchronous, &RETRANSMISSIONS)
                })
            },
        )
        .ignored_if(|entry| !entry.has_scheme(&["dedicated-channel"]))
        .idle_if(needs_dch),
        key(
            "retry_grant",
            Shared,
            |given, keys: &mut HarqKeys| set(&mut keys.is_assigned, named(given, &RETRY_GRANTS)?),
            |entry| {
                dch(entry).map(|dch| {
                    name(dch.retransmission == DchRetransmissionMode::Assigned, &RETRY_GRANTS)
                })
            },
        )
        .ignored_if(|entry| !entry.has_scheme(&["dedicated-channel"]))
        .idle_if(idle_retry_grant),
        key(
            "dedicated_period",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(
                    &mut keys.settings.dch.period,
                    given.integer(1..=DchSettings::MAX_PERIOD)? as u8,
                )
            },
            |entry| optional(dch(entry).map(|dch| dch.period)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["dedicated-channel"]))
        .idle_if(needs_dch),
        key(
            "dedicated_acids",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.dch.acids, given.integer(1..=DchSettings::MAX_ACIDS)? as u8)
            },
            |entry| optional(dch(entry).map(|dch| dch.acids)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["dedicated-channel"]))
        .idle_if(needs_dch),
        key(
            "rcid_bits",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.dch.cid_bits, given.choice(&[4, 8, 12, 16], |bits| bits)?)
            },
            |entry| optional(dch(entry).map(|dch| dch.cid_bits)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["dedicated-channel"]))
        .idle_if(needs_dch),
        // Both ends of a downlink channel take these two from its assignment IE.
        key(
            "dedicated_downlink_boost_db",
            Local,
            |given, keys: &mut HarqKeys| {
                let boosting = Boosting::from_db(given.choice(&[0, 3, 6, 9], |db| db)?);
                set(&mut keys.settings.dch.boosting, boosting.expect("the field has these"))
            },
            |entry| optional(dch(entry).map(|dch| dch.boosting.db()).filter(|&db| db != 0)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["dedicated-channel"]))
        .idle_if(needs_dch),
        key(
            "dedicated_downlink_period",
            Local,
            |given, keys: &mut HarqKeys| {
                let period = given.integer(1..=DchSettings::MAX_PERIOD)? as u8;
                set(&mut keys.settings.dch.downlink_period, period)
            },
            |entry| {
                optional(dch(entry).map(|dch| dch.downlink_period).filter(|&period| period > 1))
            },
        )
        .ignored_if(|entry| !entry.has_scheme(&["dedicated-channel"]))
        .idle_if(idle_downlink_period),
        key(
            "listen",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.listening, named(given, &LISTENINGS)?)
            },
            |entry| has_active_set(entry).then(|| name(entry.harq.listening, &LISTENINGS)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["soft-handover"]))
        .idle_if(needs_soft_handover),
        key(
            "sequence_bits",
            Shared,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.sequence_bits, given.integer(1..=3)? as u8)
            },
            |entry| has_active_set(entry).then(|| entry.harq.sequence_bits.into()),
        )
        .ignored_if(|entry| !entry.has_scheme(&["soft-handover"]))
        .idle_if(idle_sequence_bits),
        // The MR-BS announces these two in its DCD.
        key(
            "handover_hysteresis_db",
            Local,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.handover.hysteresis_db, given.integer(0..=40)? as u8)
            },
            |entry| entry.network.has_roaming.then(|| entry.harq.handover.hysteresis_db.into()),
        )
        .idle_if(needs_roaming),
        key(
            "handover_trigger_ms",
            Local,
            |given, keys: &mut HarqKeys| {
                set(&mut keys.settings.handover.time_to_trigger_ms, given.integer(0..=255)? as u8)
            },
            |entry| {
                entry.network.has_roaming.then(|| entry.harq.handover.time_to_trigger_ms.into())
            },
        )
        .idle_if(needs_roaming),
    ],
};

pub(super) fn named<T: Copy>(given: Given, names: &[(T, &str)]) -> Result<T> {
    Ok(given.choice(names, |(_, name)| name)?.0)
}

pub(crate) fn name<T: PartialEq>(value: T, names: &[(T, &str)]) -> toml::Value {
    let found = names.iter().find(|(known, _)| *known == value);
    found.expect("every value that is read has a name").1.into()
}

fn relays(given: Given) -> Result<Vec<StationId>> {
    let topology = given.topology;
    let relay = |value| match topology.find(value)? {
        id if topology.sites[id.0].role == Role::Relay => Ok(id),
        id => value.refuse(format!("must name relays, and {:?} is none", topology.name(id))),
    };
    given.items().iter().map(relay).collect()
}

fn dch(entry: Entry) -> Option<DchSettings> {
    entry.network.features.has_dedicated_channels.then_some(entry.harq.dch)
}

fn has_active_set(Entry { network, .. }: Entry) -> bool {
    network.stations(Role::Mobile).any(|mobile| network.has_active_set(mobile))
}

/// Who schedules, which a `timing` decides where there are no relays, and each flow's timing.
fn timings(Entry { network, .. }: Entry) -> String {
    let timings = network.flows.iter().filter_map(|flow| network.timing(flow));
    let names: String = timings.map(|timing| name(timing, &TIMINGS).to_string()).collect();
    format!("{} {names}", network.is_distributed())
}
