//! The last minute of a run that is going on. Its memory does not grow with the run.

mod links;
mod packets;

use std::collections::VecDeque;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Event;
use hoplab_station::{Change, Setting, Status, View};
use hoplab_wire::{FrameNumber, StationId};

pub(crate) use self::links::{LinkHistory, LinkReading};
pub(crate) use self::packets::{FlowReading, PacketHistory};

/// The air time that one point of a plot sums up.
const STEP_S: f64 = 0.5;
/// The points that are kept.
const STEPS: usize = 120;

/// Readings with their times in seconds, the oldest first.
pub(crate) struct Readings<T>(VecDeque<(f64, T)>);

impl<T> Default for Readings<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Readings<T> {
    fn push(&mut self, time_s: f64, reading: T) {
        self.0.push_back((time_s, reading));
        self.0.drain(..self.0.len().saturating_sub(STEPS));
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &(f64, T)> {
        self.0.iter()
    }
}

/// What a station last told of itself.
#[derive(Clone, Default)]
pub struct Condition {
    /// Its counters.
    pub status: Status,
    /// What it is doing, or waiting for.
    pub state: String,
    /// What has lately gone wrong there, with its cure.
    pub advice: Option<String>,
}

/// What the live page shows.
pub struct Recent<'a> {
    pub(crate) flowgraph: &'a Flowgraph,
    /// By station. There is none for a station that another program runs.
    pub(crate) conditions: Vec<Option<Condition>>,
    /// By station, the last picture of each zone.
    pub(crate) views: Vec<Vec<View>>,
    pub(crate) links: LinkHistory,
    pub(crate) packets: PacketHistory<'a>,
}

impl<'a> Recent<'a> {
    /// For a run of which all stations can be seen, or `only` one.
    pub fn new(flowgraph: &'a Flowgraph, only: Option<StationId>) -> Self {
        let stations = (0..flowgraph.stations.len()).map(StationId);
        let is_seen = move |id| only.is_none_or(|only| only == id);
        Self {
            flowgraph,
            conditions: stations.clone().map(|id| is_seen(id).then(Condition::default)).collect(),
            views: stations.map(|_| Vec::new()).collect(),
            links: LinkHistory::default(),
            packets: PacketHistory::new(flowgraph, only),
        }
    }

    /// Takes in a station's latest condition.
    pub fn add_condition(&mut self, station: StationId, condition: Condition) {
        self.links.add(station, &condition.status);
        self.conditions[station.0] = Some(condition);
        self.links.advance_to(self.seconds());
    }

    /// Takes in a picture, in place of the last one of that zone.
    pub fn add_view(&mut self, station: StationId, view: View) {
        let zone = |view: &View| (view.direction, view.server, view.is_access);
        let views = &mut self.views[station.0];
        views.retain(|earlier| zone(earlier) != zone(&view));
        views.push(view);
        views.sort_by_key(zone);
    }

    /// Takes in a station's next event. None may come before its cause.
    pub fn add_event(&mut self, station: StationId, event: &Event) {
        self.packets.add(station, event);
    }

    /// Notes that all events before a frame have been added.
    pub fn advance_to(&mut self, frame: FrameNumber) {
        self.packets.advance_to(frame);
    }

    /// The stations that must be told of a change, or why it may not be made.
    pub fn check(&self, change: Change) -> Result<Vec<StationId>, String> {
        let stations = self.stations_of(change.setting);
        let check =
            |id: &StationId| self.status(*id).map_or(Ok(()), |it| change.check(self.flowgraph, it));
        match stations.is_empty() {
            true => Err("this run has no such setting".into()),
            false => stations.iter().try_for_each(check).map(|()| stations),
        }
    }

    /// Whether the page has a station's reports.
    pub fn sees(&self, station: StationId) -> bool {
        self.status(station).is_some()
    }

    /// The stations in sight at which a setting acts.
    pub(crate) fn stations_of(&self, setting: Setting) -> Vec<StationId> {
        let stations = setting.exists(self.flowgraph).then(|| setting.stations(self.flowgraph));
        stations.into_iter().flatten().filter(|&id| self.sees(id)).collect()
    }

    pub(crate) fn status(&self, station: StationId) -> Option<&Status> {
        Some(&self.conditions.get(station.0)?.as_ref()?.status)
    }

    /// How long the MR-BS has run, or else the one station in sight.
    pub(crate) fn seconds(&self) -> f64 {
        let first = self.conditions.iter().flatten().next().map(|it| &it.status);
        let status = self.status(self.flowgraph.network.base()).or(first);
        status.map_or(0.0, |status| status.samples as f64 / self.flowgraph.sample_rate())
    }
}
