//! The topology as it is now, and each station's state with any advice.

use hoplab_flowgraph::Link;
use hoplab_mac::Entry;
use hoplab_wire::StationId;
use maud::{Markup, html};

use crate::page::topology::{self, LinkLabel};
use crate::{Condition, Recent};

/// A link's label sums up so many of its last readings.
const READINGS: usize = 4;
/// A link on which a larger share of the bursts fails is drawn in red.
const TROUBLED_SHARE: f64 = 0.02;
/// Of more stations than this, only those with something to tell are listed.
const LISTED: usize = 8;

pub(super) fn drawing(recent: &Recent) -> Markup {
    let badge = |id: StationId, [x, y]: [f64; 2]| {
        html! { @if let Some(condition) = &recent.conditions[id.0] { circle.(health(condition)) cx=(x + 17.0) cy=(y - 17.0) r="6" {} } }
    };
    topology::drawing(recent.flowgraph, |link| label(recent, link), badge)
}

pub(super) fn states(recent: &Recent) -> Markup {
    let flowgraph = recent.flowgraph;
    let seen = recent
        .conditions
        .iter()
        .enumerate()
        .filter_map(|(index, it)| Some((StationId(index), it.as_ref()?)));
    let (listed, quiet): (Vec<_>, Vec<_>) = seen.partition(|(_, condition)| {
        recent.conditions.len() <= LISTED || health(condition) != "well"
    });
    html! {
        ul.states {
            @for (id, condition) in &listed {
                li {
                    i.(health(condition)) {} strong { (flowgraph.name(*id)) }
                    @if let Some(host) = flowgraph.host(*id) { span.note { " on " (host) } }
                    " " (condition.state)
                    @for advice in condition.advice.iter().chain(&condition.status.refusal) { br; em { (advice) } }
                }
            }
            @if !quiet.is_empty() { li { i.well {} (quiet.len()) " stations are running" } }
        }
    }
}

/// The class that colours a station's light.
fn health(Condition { status, advice, .. }: &Condition) -> &'static str {
    match advice {
        Some(_) => "troubled",
        None if status.entry == Entry::Entered && status.missing.is_none() && !status.has_ended => {
            "well"
        }
        None => "waiting",
    }
}

/// The SNR that was last measured on the way down, or else up, and the failures both ways.
fn label(recent: &Recent, link: &Link) -> LinkLabel {
    let [upper, lower] = topology::ends(recent.flowgraph, link);
    // A roaming mobile is silent on the links to other cells, and that is no trouble.
    let servers = recent.packets.journeys().of.get(&lower).map(|journey| &journey.servers);
    if servers.is_some_and(|it| !it.contains(&upper)) && !recent.flowgraph.network.is_transparent()
    {
        return LinkLabel { text: String::new(), is_troubled: false };
    }
    let last =
        [[upper, lower], [lower, upper]].map(|way| recent.links.of(way).rev().take(READINGS));
    let readings: Vec<_> = last.into_iter().flatten().map(|(_, reading)| reading).collect();
    let (bursts, failed) =
        readings.iter().fold((0, 0), |sum, it| (sum.0 + it.bursts, sum.1 + it.failed));
    let share = failed as f64 / bursts.max(1) as f64;
    let (text, is_troubled) = match readings.iter().find_map(|reading| reading.snr_db) {
        None if readings.is_empty() => (String::new(), false),
        None => ("not heard".into(), true),
        Some(snr_db) if bursts == 0 => (format!("{snr_db:.1} dB"), false),
        Some(snr_db) => {
            (format!("{snr_db:.1} dB, {:.0} % fail", 100.0 * share), share > TROUBLED_SHARE)
        }
    };
    LinkLabel { text, is_troubled }
}
