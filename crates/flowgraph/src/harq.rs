//! What `[harq]` leaves open, and the checks that span several of its keys.

use hoplab_fec::Code;
use hoplab_mac::{
    Combining, DchRetransmissionMode, DchSettings, Delays, HarqSettings, Network, SchedulingMode,
};
use hoplab_wire::Acid;

use crate::ClockDivider;
use crate::cure::Trial;
use crate::error::Result;
use crate::keys::harq::HarqKeys;
use crate::table::Table;
use crate::topology::Topology;

/// The code, which is `written` unless incremental redundancy decides it.
pub(crate) fn code(harq: &Table, combining: Combining, written: Option<Code>) -> Result<Code> {
    let code = match combining {
        Combining::Chase => written.unwrap_or(Code::Ctc),
        Combining::CcIr => Code::Cc,
        Combining::CtcIr => Code::Ctc,
    };
    if written.is_some_and(|written| written != code) {
        let cause = format!("this combining needs phy.code = {:?}", code.name());
        return harq.origin_of("combining").refuse(cause);
    }
    Ok(code)
}

/// The settings, but for the numbers of ACIDs, which [`cover_delays`] decides.
pub(crate) fn settings(
    keys: &HarqKeys,
    topology: &Topology,
    clock_divider: ClockDivider,
) -> HarqSettings {
    let mut settings = keys.settings.clone();
    settings.reports_snr |= settings.policy.follows_fades();
    settings.reorder_us = keys.reorder_ms.map(|ms| clock_divider.nominal_us(ms));
    let usual = topology.relays().map(|relays| settings.scheme.scheduling_modes(relays)[0]);
    settings.scheduling_mode = keys.scheduler.or(usual).unwrap_or(SchedulingMode::Centralised);
    settings.dch.retransmission = match (keys.is_asynchronous, keys.is_assigned) {
        (false, _) => DchRetransmissionMode::Synchronous,
        (true, false) => DchRetransmissionMode::Asynchronous,
        (true, true) => DchRetransmissionMode::Assigned,
    };
    settings
}

/// Gives timed flows and dedicated channels the ACIDs that the delays need, or refuses too few.
pub(crate) fn cover_delays(harq: &Table, network: &mut Network) -> Result<()> {
    let count = |key: &str,
                 given: u8,
                 (needed, usual): (u32, u32),
                 most: u32,
                 trials: Vec<Trial>| match harq.get(key) {
        _ if needed > most => {
            let cause =
                format!("the delays need {needed} ACIDs, and `{key}` can be {most} at most");
            Err(harq.origin_of(key).error(cause).with_trials(trials))
        }
        Some(value) if needed > given.into() => {
            let cause = format!("`{key}` is {given}, and the delays need {needed} ACIDs");
            let raised = Trial::new(format!("harq.{key}"), [needed]);
            Err(value.origin.error(cause).with_trials([raised].into_iter().chain(trials)))
        }
        Some(_) => Ok(given),
        None => Ok(usual.min(most) as u8),
    };
    network.harq.timed_channels = network.harq.channels;
    if let Some(needed) = network.least_timed_channels() {
        let trials = shorter_delays(network);
        network.harq.timed_channels =
            count("channels", network.harq.channels, (needed, needed), Acid::COUNT as u32, trials)?;
        if network.revision.has_timed_channels_for_all()
            || network.flows.iter().all(|flow| network.timing(flow).is_some())
        {
            network.harq.channels = network.harq.timed_channels;
        }
    }
    if let Some(needed) = network.least_dedicated_acids() {
        let (dch, mut trials) = (network.harq.dch, shorter_delays(network));
        let periods = [2, 4, 8, 15].into_iter().filter(|&period| period > dch.period);
        trials.insert(0, Trial::new("harq.dedicated_period", periods));
        // An asynchronous retransmission may have to wait for room, and its request may fail.
        let is_synchronous = dch.retransmission == DchRetransmissionMode::Synchronous;
        if !is_synchronous {
            let fewer = [8, 4, 2].into_iter().filter(|&it| it < network.harq.max_transmissions);
            trials.insert(1, Trial::new("harq.max_transmissions", fewer));
        }
        let usual = if is_synchronous { needed } else { 2 * needed };
        network.harq.dch.acids =
            count("dedicated_acids", dch.acids, (needed, usual), DchSettings::MAX_ACIDS, trials)?;
    }
    Ok(())
}

/// Changes that may shorten a network's delays.
pub(crate) fn shorter_delays(network: &Network) -> Vec<Trial> {
    let Delays { forward, ack, uplink_advance, reaction, uplink_ack, .. } = network.delays;
    let delays = [
        ("forward_delay", 1..forward),
        ("ack_delay", uplink_advance..ack),
        ("uplink_ack_delay", reaction..uplink_ack),
    ];
    let shorter = delays.map(|(key, frames)| Trial::new(format!("harq.{key}"), frames.take(3)));
    let leads = [4000, 1000].into_iter().filter(|_| reaction > 2);
    shorter.into_iter().chain([Trial::new("phy.lead_us", leads)]).collect()
}

pub(crate) fn delays(harq: &Table, keys: &HarqKeys, least: Delays, lead_us: u32) -> Result<Delays> {
    let at_least = |key, written: Option<u32>, least: u32| match written {
        Some(frames) if frames < least => harq
            .origin_of(key)
            .refuse(format!("`{key}` must be at least {least} with phy.lead_us = {lead_us}")),
        _ => Ok(written.unwrap_or(least)),
    };
    Ok(Delays {
        ack: at_least("ack_delay", keys.ack_delay, least.ack)?,
        uplink_ack: at_least("uplink_ack_delay", keys.uplink_ack_delay, least.uplink_ack)?,
        forward: at_least("forward_delay", keys.forward_delay, least.forward)?,
        retransmission: at_least(
            "retransmission_delay",
            keys.retransmission_delay,
            least.retransmission,
        )?,
        ..least
    })
}
