//! Why a station was missing from a run.

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Ending, Entry};
use hoplab_station::State;

use crate::Adviser;
use crate::results::Account;

/// Names a station that never entered or that the MR-BS gave up on, and the link that is to blame.
pub(crate) fn explain(flowgraph: &Flowgraph, accounts: &[Account]) -> Option<String> {
    let network = &flowgraph.network;
    let unseen = accounts
        .iter()
        .filter(|it| it.status.best_entry < Entry::Entered && it.id != network.base());
    let (station, has_left) = match accounts.iter().find_map(|account| account.ending) {
        Some(Ending::Left(mobile)) => (mobile, true),
        Some(Ending::NeverEntered(station)) => (station, false),
        _ => (unseen.map(|account| account.id).max_by_key(|&id| network.depth(id))?, false),
    };
    let path = if network.is_roaming(station) { vec![station] } else { network.path(station) };
    let stuck = path.into_iter().find_map(|id| {
        let status = &accounts.iter().find(|account| account.id == id)?.status;
        let adviser = Adviser { flowgraph, id }; let (name, parent, announcer) = (flowgraph.name(id), adviser.parent()?, adviser.announcer()?);
        let reached = if has_left {
            (status.state, status.entry)
        } else {
            (status.best_state, status.best_entry)
        };
        Some(match reached {
            (_, Entry::Entered) => return None,
            (State::Searching, _) if has_left => {
                format!("{name} no longer finds the preamble of {announcer}")
            }
            (State::Searching, _) => format!("{name} never found the preamble of {announcer}"),
            (_, Entry::Listening) => format!(
                "{name} found the preamble of {announcer}, but could not decode its MAPs, DCD and UCD"
            ),
            (_, Entry::Mismatched) => format!("{announcer} runs another flowgraph than {name}"),
            (_, Entry::Ranging) if announcer != parent => {
                format!("{name} hears {announcer}, but its ranging through {parent} was not answered")
            }
            (_, Entry::Ranging) => {
                format!("{name} hears {parent}, but its ranging was not answered")
            }
            (_, Entry::Registering) => format!("{name} had not finished registering"),
        })
    });
    let what = if has_left {
        "left the network and did not come back"
    } else {
        "never entered the network"
    };
    Some(format!(
        "{} {what}: {}",
        flowgraph.name(station),
        stuck.unwrap_or("the MR-BS does not hear it".into())
    ))
}
