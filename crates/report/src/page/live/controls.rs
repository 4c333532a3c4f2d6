//! A slider for each setting that can be changed.

use hoplab_station::{Key, Setting};
use hoplab_wire::StationId;
use maud::{Markup, html};
use serde::Serialize;

use crate::Recent;

/// So many radios, and so many links, have their sliders unfolded at first.
const OPEN_GROUPS: usize = 3;
/// The SNRs that a slider offers, unless the link's own lies outside them.
const SNRS_DB: [f64; 2] = [-5.0, 35.0];

/// Where a slider stands, and its ends.
#[derive(Serialize)]
pub(super) struct SliderState {
    id: String,
    value: f64,
    min: f64,
    max: f64,
}

fn id(Setting { key, entry }: Setting) -> String {
    format!("{key:?}-{entry}")
}

fn settings(recent: &Recent, keys: &[Key], entry: usize) -> Vec<Setting> {
    let settings = keys.iter().map(|&key| Setting { key, entry });
    settings.filter(|&setting| !recent.stations_of(setting).is_empty()).collect()
}

fn of_link(recent: &Recent, link: usize) -> Vec<Setting> {
    settings(recent, &[Key::Snr, Key::BurstErrors, Key::FeedbackErrors, Key::MapErrors], link)
}

fn of_station(recent: &Recent, station: usize) -> Vec<Setting> {
    settings(recent, &[Key::TxGain, Key::RxGain], station)
}

pub(super) fn section(recent: &Recent) -> Markup {
    let flowgraph = recent.flowgraph;
    let group = |name: &str, settings: Vec<Setting>, is_open: bool| {
        html! {
            @if !settings.is_empty() {
                details open[is_open] { summary { (name) } @for setting in settings { (slider(recent, setting)) } }
            }
        }
    };
    html! {
        h2 { "Controls" }
        p #refusal role="alert" {}
        @for station in 0..flowgraph.stations.len() {
            (group(&format!("Radio of {}", flowgraph.name(StationId(station))), of_station(recent, station), station < OPEN_GROUPS))
        }
        @for (place, (index, link)) in recent.shown_links().enumerate() {
            (group(&format!("Link {}", recent.link_name(link)), of_link(recent, index), place < OPEN_GROUPS))
        }
        @if !recent.packets.is_whole() { p.note { "A link changes only in this station's receiver." } }
    }
}

fn slider(recent: &Recent, setting: Setting) -> Markup {
    let is_steady = || recent.flowgraph.links[setting.entry].course.is_steady();
    let (label, unit, step) = match setting.key {
        Key::Snr if is_steady() => ("SNR", "dB", 0.5),
        Key::Snr => ("SNR at time 0", "dB", 0.5),
        Key::BurstErrors => ("Burst errors", "%", 0.01),
        Key::FeedbackErrors => ("Feedback errors", "%", 0.01),
        Key::MapErrors => ("MAP errors", "%", 0.01),
        Key::TxGain => ("Transmit gain", "dB", 1.0),
        Key::RxGain => ("Receive gain", "dB", 1.0),
    };
    let json = serde_json::to_string(&setting).expect("a setting is plain data");
    html! {
        label {
            span { (label) } output { "–" }
            input id=(id(setting)) type="range" step=(step) disabled autocomplete="off"
                name=(setting.name(recent.flowgraph)) data-setting=(json) data-unit=(unit);
        }
    }
}

/// The sliders whose values are known.
pub(super) fn states(recent: &Recent) -> Vec<SliderState> {
    let flowgraph = recent.flowgraph;
    let gains = (0..flowgraph.stations.len()).flat_map(|station| of_station(recent, station));
    let all = gains.chain(recent.shown_links().flat_map(|(link, _)| of_link(recent, link)));
    let state = |setting: Setting| {
        let status = recent.status(*recent.stations_of(setting).first()?)?;
        let (value, range) = setting.state(flowgraph, status)?;
        let [mut min, mut max] = [*range.start(), *range.end()];
        if setting.key == Key::Snr {
            let first_db = flowgraph.links[setting.entry].snr_db;
            min = min.max(SNRS_DB[0].min(first_db.min(value).floor()));
            max = max.min(SNRS_DB[1].max(first_db.max(value).ceil()));
        }
        Some(SliderState { id: id(setting), value, min, max })
    };
    all.filter_map(state).collect()
}
