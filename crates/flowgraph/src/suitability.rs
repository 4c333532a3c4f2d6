//! Refuses a network that its scheme cannot serve.

use hoplab_mac::{Adaptation, Dummy, Network, Relays, Role, SCHEMES, Scheme};

use crate::error::Result;
use crate::flows::FlowEntry;
use crate::table::Table;
use crate::topology::Topology;

pub(crate) fn check(
    harq: &Table,
    network: &Network,
    topology: &Topology,
    flows: &[FlowEntry],
) -> Result<()> {
    let (scheme, origin) = (network.harq.scheme, harq.origin_of("scheme"));
    let (name, relays) = (scheme.name(), relays_of(network));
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
        });
    }
    if let Some(mobile) = farthest.filter(|_| hops > scheme.max_hops()) {
        return origin.refuse(format!(
            "{:?} is {hops} hops from the MR-BS, and the feedback of {name:?} counts only to {}; shorten the path, or use {others}",
            topology.name(mobile),
            scheme.max_hops(),
        ));
    }
    let is_dummy_chosen = network.conduct.dummy == Some(network.harq.dummy)
        && scheme.relays().contains(&Relays::NonTransparent);
    if network.is_transparent() && is_dummy_chosen && network.harq.dummy != Dummy::Pilots {
        let cause = "a transparent relay cannot change the MAP, so its `dummy` must be \"pilots\"";
        return harq.origin_of("dummy").refuse(cause);
    }
    let adapts = |entry: &&FlowEntry| {
        entry.flow.adaptation != Adaptation::None && network.depth(entry.flow.mobile) > 1
    };
    match flows.iter().find(adapts).filter(|_| !network.conduct.adapts) {
        Some(entry) => entry.mcs_origin.refuse(format!(
            "under {name:?} one burst is for several receivers, whose links differ, so `mcs` cannot be \"auto\""
        )),
        None => Ok(()),
    }
}

fn relays_of(network: &Network) -> Option<Relays> {
    network.stations(Role::Relay).next()?;
    Some(match network.sites.iter().any(|site| site.parents.len() > 1) {
        true => Relays::Groups,
        false if network.is_transparent() => Relays::Transparent,
        false => Relays::NonTransparent,
    })
}
