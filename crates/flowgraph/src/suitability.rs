//! Refuses a network that its scheme cannot serve.

use hoplab_mac::{Adaptation, Arq, Dummy, Network, Relays, SCHEMES, Scheme, Timing};
use hoplab_wire::StationId;

use crate::error::Result;
use crate::flows::FlowEntry;
use crate::keys::harq;
use crate::keys::harq_names::SCHEDULERS;
use crate::table::Table;
use crate::topology::Topology;

pub(crate) fn check(
    harq: &Table,
    network: &Network,
    topology: &Topology,
    flows: &[FlowEntry],
) -> Result<()> {
    let (scheme, origin) = (network.harq.scheme, harq.origin_of("scheme"));
    let (name, relays) = (scheme.name(), topology.relays());
    let farthest =
        network.flows.iter().rev().map(|flow| flow.mobile).max_by_key(|&id| network.depth(id));
    let hops = farthest.map_or(1, |mobile| network.depth(mobile));
    let takes_relays = |scheme: &dyn Scheme| relays.is_none_or(|it| scheme.relays().contains(&it));
    let others = SCHEMES.iter().filter(|&&other| takes_relays(other) && other.max_hops() >= hops);
    let others = others.map(|other| format!("{:?}", other.name())).collect::<Vec<_>>().join(" or ");
    if let Some(relays) = relays.filter(|_| !takes_relays(scheme)) {
        return origin.refuse(match relays {
            Relays::NonTransparent => format!("{name:?} needs transparent relays; set `transparent = true` on each, or use {others}"),
            Relays::Transparent => format!("{name:?} needs relays that send their own MAPs; leave `transparent` out, or use {others}"),
            Relays::Groups => format!("{name:?} cannot use a group of relays; give each station one `parent`, or use {others}"),
            Relays::ActiveSet => format!("{name:?} cannot use an active set; give each mobile one `parent`, set `transparent = true` on the relays, or use {others}"),
        });
    }
    if let Some(mobile) = farthest.filter(|_| hops > scheme.max_hops()) {
        return origin.refuse(format!(
            "{:?} is {hops} hops from the MR-BS, and the feedback of {name:?} counts only to {}; shorten the path, or use {others}",
            topology.name(mobile),
            scheme.max_hops(),
        ));
    }
    let is_dummy_chosen = network.features.dummy == Some(network.harq.dummy)
        && scheme.relays().contains(&Relays::NonTransparent);
    if network.is_transparent() && is_dummy_chosen && network.harq.dummy != Dummy::Pilots {
        let cause = "a transparent relay cannot change the MAP, so its `dummy` must be \"pilots\"";
        return harq.origin_of("dummy").refuse(cause);
    }
    check_scheduling(harq, network, topology)?;
    let repairs_hops = |entry: &&FlowEntry| entry.flow.service.arq == Arq::HopByHop;
    if let Some(entry) =
        flows.iter().filter(repairs_hops).find(|it| network.is_roaming(it.flow.mobile))
    {
        return entry.arq_origin.refuse("the relays of a roaming mobile change, so only its two ends can keep its ARQ; use arq = \"end-to-end\"");
    }
    if network.has_roaming && network.is_transparent() && network.features.has_dedicated_channels {
        return origin.refuse("over transparent relays \"dedicated-channel\" cannot serve a roaming mobile; leave `transparent` out, or use another scheme");
    }
    let is_relayed_centrally =
        |entry: &&FlowEntry| network.depth(entry.flow.mobile) > 1 && !network.is_distributed();
    if let Some(entry) = flows.iter().filter(is_relayed_centrally).find(repairs_hops) {
        return entry.arq_origin.refuse(
            "under arq = \"hop-by-hop\" relays send again on their own, and here the MR-BS schedules every hop; \
             use arq = \"end-to-end\", or harq.scheme = \"hop-by-hop\" with scheduler = \"distributed\"");
    }
    let adapts = |entry: &&FlowEntry| entry.flow.adaptation != Adaptation::None;
    match flows.iter().filter(adapts).find(|entry| !network.may_adapt(&entry.flow)) {
        Some(entry) => entry.mcs_origin.refuse(
            "`mcs` cannot be \"auto\" with a `timing`, in soft handover or in dedicated channels, whose standing slots hold bursts of one size; name an MCS",
        ),
        None => Ok(()),
    }
}

/// Refuses what the scheme's scheduler, or its dedicated channels, cannot do.
fn check_scheduling(harq: &Table, network: &Network, topology: &Topology) -> Result<()> {
    let (settings, Some(relays)) = (&network.harq, topology.relays()) else { return Ok(()) };
    let (name, allowed) = (settings.scheme.name(), settings.scheme.scheduling_modes(relays));
    if !allowed.contains(&settings.scheduling_mode) {
        let only = harq::name(allowed[0], &SCHEDULERS);
        return harq
            .origin_of("scheduler")
            .refuse(format!("over these relays {name:?} has only scheduler = {only}"));
    }
    if !network.is_distributed() && settings.timing.is_some_and(|it| it != Timing::Asynchronous) {
        return harq.origin_of("timing").refuse(
            "with this `timing` a mobile's own server must schedule it, and here the MR-BS schedules every hop; \
             use \"hop-by-hop\" or \"dedicated-channel\" with non-transparent relays and scheduler = \"distributed\"",
        );
    }
    if !network.features.has_dedicated_channels {
        return Ok(());
    }
    let is_too_wide =
        |&relay: &StationId| u32::from(Network::basic_cid(relay).0) >> settings.dch.cid_bits > 0;
    match network.forwarding_relays().find(is_too_wide) {
        Some(relay) => harq.origin_of("rcid_bits").refuse(format!(
            "{:?} has CID {}, which needs more bits; raise `rcid_bits`, or list the relays first",
            topology.name(relay),
            Network::basic_cid(relay).0
        )),
        None => Ok(()),
    }
}
