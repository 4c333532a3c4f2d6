//! The thread that keeps the last minute of the run, and answers the server from it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use hoplab_experiment::{Request, StatusLine};
use hoplab_flowgraph::Flowgraph;
use hoplab_report::{Choice, Condition, Panels, Recent};
use hoplab_station::{Change, Status, View};
use hoplab_wire::StationId;
use tokio::sync::oneshot;

use crate::events::EventLogs;

/// How often the logs are read.
const READING_PERIOD: Duration = Duration::from_millis(250);
/// How often a station is asked for pictures, however many browsers show them.
const VIEW_PERIOD: Duration = Duration::from_millis(900);
/// Every browser that is open asks for the panels within this time.
const BROWSER_PERIOD: Duration = Duration::from_millis(1200);

pub(crate) enum Message {
    /// The stations will log to this folder.
    Logs(PathBuf),
    Status(StationId, Box<Status>),
    View(StationId, View),
    End,
    Page(oneshot::Sender<String>),
    Panels(Choice, oneshot::Sender<Panels>),
    Change(Change, oneshot::Sender<Result<(), String>>),
}

pub(crate) struct Board<'a> {
    title: &'a str,
    flowgraph: &'a Flowgraph,
    recent: Recent<'a>,
    lines: Vec<StatusLine<'a>>,
    logs: EventLogs,
    requests: Sender<(StationId, Request)>,
    /// By station, when it was last asked for pictures.
    views_asked: Vec<Option<Instant>>,
    last_browsed: Option<Instant>,
    has_ended: bool,
}

impl<'a> Board<'a> {
    pub(crate) fn new(
        title: &'a str,
        flowgraph: &'a Flowgraph,
        only: Option<StationId>,
        requests: Sender<(StationId, Request)>,
    ) -> Self {
        let stations = (0..flowgraph.stations.len()).map(StationId);
        Self {
            title,
            flowgraph,
            recent: Recent::new(flowgraph, only),
            lines: stations.clone().map(|id| StatusLine::new(flowgraph, id)).collect(),
            logs: EventLogs::default(),
            requests,
            views_asked: stations.map(|_| None).collect(),
            last_browsed: None,
            has_ended: false,
        }
    }

    pub(crate) fn run(mut self, messages: &Receiver<Message>) {
        let mut read = Instant::now();
        while !self.has_ended
            && let Ok(message) = messages.recv()
        {
            self.handle(message);
            if read.elapsed() >= READING_PERIOD {
                read = Instant::now();
                self.logs.pass_to(&mut self.recent);
            }
        }
        let is_watched = self.last_browsed.is_some_and(|at| at.elapsed() < BROWSER_PERIOD);
        let deadline = Instant::now() + if is_watched { BROWSER_PERIOD } else { Duration::ZERO };
        while Instant::now() < deadline
            && let Ok(message) = messages.recv_deadline(deadline)
        {
            self.handle(message);
        }
    }

    /// An answer fails to be sent only if its browser has gone.
    fn handle(&mut self, message: Message) {
        match message {
            Message::Logs(folder) => {
                let seen = (0..self.lines.len()).map(StationId).filter(|&id| self.recent.sees(id));
                self.logs = EventLogs::new(self.flowgraph, &folder, seen);
            }
            Message::Status(station, status) => {
                self.logs.note_status(station, &status);
                let line = &mut self.lines[station.0];
                line.update(*status);
                let condition = Condition {
                    status: line.status().clone(),
                    state: line.state(),
                    advice: line.trouble(),
                };
                self.recent.add_condition(station, condition);
            }
            Message::View(station, view) => self.recent.add_view(station, view),
            Message::End => self.has_ended = true,
            Message::Page(answer) => drop(answer.send(self.recent.page(self.title))),
            Message::Panels(choice, answer) => drop(answer.send(self.panels(choice))),
            Message::Change(change, answer) => drop(answer.send(self.change(change))),
        }
    }

    fn panels(&mut self, choice: Choice) -> Panels {
        self.last_browsed = Some(Instant::now());
        if let Some(station) = choice.receiver.map(StationId).filter(|&id| self.recent.sees(id))
            && self.views_asked[station.0].is_none_or(|at| at.elapsed() >= VIEW_PERIOD)
        {
            self.views_asked[station.0] = Some(Instant::now());
            let _ = self.requests.try_send((station, Request::Views));
        }
        let mut panels = self.recent.panels(choice);
        panels.has_ended = self.has_ended;
        panels
    }

    fn change(&self, change: Change) -> Result<(), String> {
        let stations = self.recent.check(change)?;
        // Both ends of a link get a change, or neither.
        if self.has_ended || Some(self.requests.len() + stations.len()) > self.requests.capacity() {
            return Err("the stations take no changes just now".into());
        }
        stations
            .into_iter()
            .for_each(|id| _ = self.requests.try_send((id, Request::Change(change))));
        Ok(())
    }
}
