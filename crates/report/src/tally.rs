//! Sums up a run event by event, whether they come from logs or straight from the MACs.

use std::collections::BTreeSet;

use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_mac::{Event, HarqProcessId, Kind, Role};
use hoplab_wire::{FrameNumber, StationId};

use crate::distribution::Distribution;
use crate::flows::{FlowTally, Witnesses};
use crate::journeys::Journeys;
use crate::ladder::Ladder;
use crate::logs::Logs;
use crate::owners::Owners;
use crate::picker::Picker;
use crate::routes::Routes;
use crate::sample::Sample;
use crate::summary::History;
use crate::survey::Restart;
use crate::tracer::{Trace, Tracer};
use crate::{Error, Summary, Survey, Tables, doubts};

/// What the events so far add up to. Its memory does not grow with the run.
pub struct Tally<'a> {
    flowgraph: &'a Flowgraph,
    /// By station, whether its events are at hand.
    witnesses: Vec<bool>,
    owners: Owners,
    flows: Vec<FlowTally>,
    routes: Routes,
    journeys: Journeys,
    /// By station, the frame in which it stopped.
    last_frames: Vec<Option<FrameNumber>>,
    /// `None` if a log lacks its total.
    map_bytes: Option<u64>,
    tracer: Tracer,
    picker: Picker,
    sample: Option<Sample>,
    /// The lives of packets that have not been collected, if every one is wanted.
    traces: Option<Vec<Trace>>,
    /// The frame of the first setting that was changed, and the names of all.
    changes: Option<(FrameNumber, BTreeSet<String>)>,
    /// The frames from the first event to the last.
    span: Option<[FrameNumber; 2]>,
    warmup_frames: u64,
    is_warm: bool,
    /// With each flow's name.
    tables: Option<(&'a mut Tables, Vec<String>)>,
}

impl<'a> Tally<'a> {
    /// For a run of which some or all stations' events will be added.
    pub fn new(flowgraph: &'a Flowgraph, is_witness: impl Fn(StationId) -> bool) -> Self {
        let (network, stations) = (&flowgraph.network, flowgraph.stations.len());
        let witnesses: Vec<_> = (0..stations).map(StationId).map(is_witness).collect();
        let follows_base = network.is_transparent() && witnesses[network.base().0];
        Self {
            flowgraph,
            routes: Routes::new(network, witnesses.clone()),
            witnesses,
            journeys: Journeys { follows_base, ..Journeys::default() },
            owners: Owners::default(),
            warmup_frames: 0,
            is_warm: true,
            tables: None,
            flows: (0..network.flows.len()).map(|index| FlowTally::new(flowgraph, index)).collect(),
            last_frames: vec![None; stations],
            map_bytes: Some(0),
            tracer: Tracer::default(),
            picker: Picker::default(),
            sample: None,
            traces: None,
            changes: None,
            span: None,
        }
    }

    /// Makes it keep a sample of packets for a page, and the one of this flow and number.
    pub fn sampling(self, wanted: Option<(usize, u64)>) -> Self {
        Self { sample: Some(Sample::new(wanted)), ..self }
    }

    /// Makes it keep the life of every packet for [`Self::poll_traces`].
    pub(crate) fn keeping_traces(self) -> Self {
        let journeys = Journeys { keeps_latest: true, ..self.journeys };
        Self { traces: Some(Vec::new()), journeys, ..self }
    }

    pub(crate) fn journeys(&self) -> &Journeys {
        &self.journeys
    }

    pub(crate) fn poll_traces(&mut self) -> Vec<Trace> {
        self.traces.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// All the bytes that a flow has delivered, and the delays of its SDUs since the last call.
    pub(crate) fn take_deliveries(&mut self, flow: usize) -> (u64, Distribution) {
        let tally = &mut self.flows[flow];
        (tally.timeline.bins().iter().sum(), std::mem::take(&mut tally.sdus.delays))
    }

    /// Makes it leave the first so many frames out of every figure.
    pub fn after_warmup(mut self, frames: u64) -> Self {
        if frames > 0 {
            let warm_us =
                self.flowgraph.clock_divider.true_us(Event::time_of(FrameNumber(frames as i64), 0));
            self.flows.iter_mut().for_each(|flow| flow.sdus.warm_us = warm_us);
        }
        Self { warmup_frames: frames, is_warm: frames == 0, ..self }
    }

    /// Makes it fill tables.
    pub fn writing(mut self, tables: &'a mut Tables) -> Self {
        let network = &self.flowgraph.network;
        for (flow, tally) in network.flows.iter().zip(&mut self.flows) {
            let has_ends = flow.ends(network).iter().all(|end| self.witnesses[end.0]);
            tally.sdus.rows = (has_ends && tables.keeps_sdus()).then(Vec::new);
        }
        let names = (0..self.flows.len()).map(|flow| self.flowgraph.flow_name(flow)).collect();
        Self { tables: Some((tables, names)), ..self }
    }

    fn end_warmup(&mut self) {
        self.owners.flush(&self.flowgraph.network, |flow, station, grant| {
            self.flows[flow].add(station, grant)
        });
        self.flows.iter_mut().for_each(|flow| flow.end_warmup());
        self.routes.end_warmup();
        self.journeys.of.values_mut().for_each(|journey| journey.handovers.clear());
        self.is_warm = true;
    }

    fn write_rows(&mut self, flow: usize) {
        if let (Some((tables, names)), Some(rows)) =
            (&mut self.tables, &mut self.flows[flow].sdus.rows)
        {
            rows.drain(..).for_each(|row| tables.write_sdu(&names[flow], row));
        }
    }

    /// The length of a run as its events show it.
    pub fn frames(&self) -> u64 {
        self.span.map_or(0, |[first, last]| (last.0 - first.0.min(0) + 1) as u64)
    }

    /// Whether packets are still traced. Their lives are whole only with every station's events.
    fn is_tracing(&self) -> bool {
        (self.traces.is_some()
            || !self.picker.is_content()
            || self.sample.as_ref().is_some_and(|it| !it.is_content()))
            && self.witnesses.iter().all(|&it| it)
    }

    /// Takes in one station's next event. None may come before its cause.
    pub fn add(&mut self, station: StationId, event: &Event) {
        let network = &self.flowgraph.network;
        self.span = Some(
            self.span.map_or([event.frame; 2], |[first, last]| [first, last.max(event.frame)]),
        );
        if self.is_tracing() {
            for trace in self.tracer.add(network, station, event) {
                self.picker.add(network, &trace);
                if let Some(traces) = &mut self.traces {
                    traces.push(trace);
                } else if let Some(sample) = &mut self.sample {
                    sample.add(network, trace);
                }
            }
        }
        if !self.is_warm && event.frame.0 >= self.warmup_frames as i64 {
            self.end_warmup();
        }
        let flow = match event.kind {
            Kind::Deliver { cid, direction, flow, .. }
            | Kind::Discard { cid, direction, flow, .. }
            | Kind::Skip { cid, direction, flow, .. }
            | Kind::Take { cid, direction, flow, .. }
            | Kind::Drop { cid, direction, flow, .. } => {
                network.named_flow(cid, direction, flow).map(|id| id.0)
            }
            Kind::SduSend { flow, .. }
            | Kind::SduDrop { flow, .. }
            | Kind::SduWait { flow, .. }
            | Kind::SduDeliver { flow, .. }
            | Kind::Stream { flow, .. } => Some(flow.into()),
            Kind::Maps { bytes } => {
                return self.map_bytes = self.map_bytes.map(|sum| sum.wrapping_add(bytes));
            }
            // The station's total comes later, and holds these.
            Kind::Warm { map_bytes } if self.warmup_frames > 0 => {
                return self.map_bytes = self.map_bytes.map(|sum| sum.wrapping_sub(map_bytes));
            }
            Kind::Change { ref key, .. } => {
                let (_, keys) = self.changes.get_or_insert((event.frame, BTreeSet::new()));
                keys.insert(key.clone());
                return;
            }
            Kind::Attach { .. }
            | Kind::Handover { .. }
            | Kind::Measure { .. }
            | Kind::ActiveSet { .. } => {
                let moved = self.journeys.add(self.flowgraph, station, event);
                return moved.into_iter().for_each(|mobile| self.follow(mobile));
            }
            Kind::Stop => return self.last_frames[station.0] = Some(event.frame),
            // These are a third of all events, and no figure counts them.
            Kind::Answer { .. } | Kind::Hear { .. } | Kind::Release { .. } => return,
            _ => {
                return event
                    .kind
                    .lane()
                    .into_iter()
                    .for_each(|lane| self.add_of_channel(lane, station, event));
            }
        };
        if let Some(flow) = flow.filter(|&flow| flow < self.flows.len()) {
            self.flows[flow].add(station, event);
            self.write_rows(flow);
        }
    }

    fn add_of_channel(&mut self, lane: HarqProcessId, station: StationId, event: &Event) {
        if let Some((tables, _)) =
            self.tables.as_mut().filter(|_| event.frame.0 >= self.warmup_frames as i64)
        {
            tables.write_burst(self.flowgraph, station, event);
        }
        let network = &self.flowgraph.network;
        let flows @ &[first, ..] = network.flows_of(lane.cid, lane.direction) else {
            return self.add_of_relay(lane, station, event);
        };
        let mut count = |flow: usize, station, event: &Event| self.flows[flow].add(station, event);
        match flows {
            [_] => count(first.0, station, event),
            _ => self.owners.add(network, lane, station, event, count),
        }
        if matches!(event.kind, Kind::Send { .. } | Kind::Receive { .. }) {
            self.routes.add(first.0, station, event);
        }
    }

    /// Takes in an event of a relay's own uplink channel, whose bursts may serve several flows.
    fn add_of_relay(&mut self, lane: HarqProcessId, station: StationId, event: &Event) {
        let network = &self.flowgraph.network;
        let Some(relay) =
            network.station(lane.cid).filter(|it| network.sites[it.0].role == Role::Relay)
        else {
            return;
        };
        if let Some(parent) = network.sites[relay.0].parent() {
            self.routes.add_shared([relay, parent], station, event);
        }
        let Kind::Send { carries, .. } = &event.kind else { return };
        for label in carries {
            network
                .named_flow(label.cid, lane.direction, label.flow)
                .into_iter()
                .for_each(|flow| self.flows[flow.0].add_shared_burst());
        }
    }

    /// Moves the flows of a mobile that has other servers now.
    fn follow(&mut self, mobile: StationId) {
        let network = &self.flowgraph.network;
        let servers = &self.journeys.of[&mobile].servers;
        let view = network.with_server(mobile, servers[0]);
        for (index, _) in network.flows.iter().enumerate().filter(|(_, it)| it.mobile == mobile) {
            self.routes.follow(network, index, servers);
            self.flows[index].follow(&view, mobile);
        }
    }

    /// The summary of a run that lasted so many frames, but for its processes and files.
    pub fn finish(mut self, frames: u64) -> Summary {
        if let Some(sample) = self.is_tracing().then_some(&mut self.sample).and_then(Option::as_mut)
        {
            let network = &self.flowgraph.network;
            std::mem::take(&mut self.tracer)
                .finish(network)
                .for_each(|trace| sample.add(network, trace));
        }
        let end = self.span.map_or(FrameNumber(0), |[_, last]| last);
        let has_warmed = self.is_warm;
        if !has_warmed {
            self.end_warmup();
        }
        self.owners.flush(&self.flowgraph.network, |flow, station, grant| {
            self.flows[flow].add(station, grant)
        });
        for flow in 0..self.flows.len() {
            self.flows[flow].finish(end);
            self.write_rows(flow);
        }
        let (flowgraph, network) = (self.flowgraph, &self.flowgraph.network);
        let is_witness = |station: StationId| self.witnesses[station.0];
        let air_seconds = flowgraph.clock_divider.seconds(frames as f64);
        let seconds =
            flowgraph.clock_divider.seconds(frames.saturating_sub(self.warmup_frames) as f64);
        let flows = network.flows.iter().zip(&self.flows).map(|(flow, tally)| {
            let [source, sink] = flow.ends(network);
            let seen = Witnesses {
                source: is_witness(source),
                sink: is_witness(sink),
                scheduler: is_witness(network.base())
                    && !network.has_per_hop_harq_on(flow.direction),
                all: network.possible_carriers(flow).into_iter().all(is_witness),
                senders: network
                    .possible_carriers(flow)
                    .into_iter()
                    .all(|id| id == sink || is_witness(id)),
            };
            tally.summary(flowgraph, seen, seconds)
        });
        let flows: Vec<_> = flows.collect();
        let doubts = flows.iter().zip(&flowgraph.traffic).zip(&self.flows);
        let mut warnings: Vec<_> = doubts
            .flat_map(|((flow, traffic), tally)| doubts::of_flow(flow, traffic, tally))
            .collect();
        warnings.extend(self.changes.clone().map(|(frame, keys)| {
            let keys = Vec::from_iter(keys).join(", ");
            format!("the figures mix several conditions, since these were changed from frame {} on: {keys}", frame.0)
        }));
        if !has_warmed {
            warnings.push(format!(
                "the run ended within its warm-up of {} frames, so its figures count nothing",
                self.warmup_frames
            ));
        }
        let frame_us = flowgraph.clock_divider.true_us(Event::time_of(FrameNumber(1), 0));
        let history = |(flow, traffic): (&FlowTally, &Traffic)| History {
            is_open_loop: traffic.is_open_loop(),
            latencies: flow.latencies().clone(),
            delays: flow.sdus.delays.clone(),
            timeline: flow.timeline.clone(),
            early: flow
                .sdus
                .opening
                .map_or((0, 0), |(time_us, count)| (count, (time_us / frame_us) as u64)),
        };
        let histories = self.flows.iter().zip(&flowgraph.traffic).map(history).collect();
        Summary {
            frames,
            air_seconds,
            warmup_frames: self.warmup_frames,
            warnings,
            flows,
            hops: self.routes.finish(flowgraph, &self.last_frames),
            journeys: self.journeys,
            ladder: match self.sample.as_ref().and_then(|it| it.found.as_ref()) {
                Some((fate, trace)) => Some(Ladder::new(flowgraph, trace).draw(fate.name())),
                None => self.picker.best().map(|it| Ladder::new(flowgraph, it).draw("repaired")),
            },
            sample: self.sample.unwrap_or_default(),
            histories,
            map_bytes: self.map_bytes.filter(|&sum| has_warmed && sum <= i64::MAX as u64),
            ..Summary::default()
        }
    }

    /// Takes in the event logs of its stations.
    pub fn add_logs(mut self, survey: &Survey) -> Result<Self, Error> {
        let (mut logs, mut restarts) =
            (Logs::open(&survey.logs)?, survey.restarts.iter().peekable());
        self.map_bytes.take_if(|_| survey.is_partial);
        while let Some((station, event)) = logs.next()? {
            while let Some(restart) = restarts.next_if(|it| it.time_us <= event.time_us) {
                self.restart(restart);
            }
            self.add(station, &event);
        }
        Ok(self)
    }

    fn restart(&mut self, &Restart { station, is_cut, .. }: &Restart) {
        let network = &self.flowgraph.network;
        for (flow, tally) in network.flows.iter().zip(&mut self.flows) {
            if station == network.base() {
                tally.start_anew();
            } else if flow.ends(network)[0] == station {
                tally.restart_source(is_cut);
            } else if flow.mobile != station && network.possible_carriers(flow).contains(&station) {
                tally.restart_relay();
            }
        }
        self.tracer = Tracer::default();
    }
}
