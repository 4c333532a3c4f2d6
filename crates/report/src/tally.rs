//! Sums up a run event by event, whether they come from logs or straight from the MACs.

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Event, HarqProcessId, Kind, Role};
use hoplab_wire::{Cid, Direction, FrameNumber, StationId};

use crate::flows::{FlowTally, Witnesses};
use crate::hops::HopTally;
use crate::ladder::Ladder;
use crate::logs::Logs;
use crate::picker::Picker;
use crate::sample::Sample;
use crate::survey::Restart;
use crate::tracer::Tracer;
use crate::{Error, HopSummary, Summary, Survey};

/// What the events so far add up to. Its memory does not grow with the run.
pub struct Tally<'a> {
    flowgraph: &'a Flowgraph,
    /// By station, whether its events are at hand.
    witnesses: Vec<bool>,
    /// By station and direction, the index of its flow.
    flow_of: Vec<[Option<usize>; 2]>,
    /// Each flow, with the index of each of its hops.
    flows: Vec<(FlowTally, Vec<usize>)>,
    /// Each hop's sender and receiver, in order of use.
    hops: Vec<([StationId; 2], HopTally)>,
    /// By station, the frame in which it stopped.
    last_frames: Vec<Option<FrameNumber>>,
    /// `None` if a log lacks its total.
    map_bytes: Option<u64>,
    tracer: Tracer,
    picker: Picker,
    sample: Option<Sample>,
    /// The frames from the first event to the last.
    span: Option<[FrameNumber; 2]>,
}

impl<'a> Tally<'a> {
    /// For a run of which some or all stations' events will be added.
    pub fn new(flowgraph: &'a Flowgraph, is_witness: impl Fn(StationId) -> bool) -> Self {
        let (network, stations) = (&flowgraph.network, flowgraph.stations.len());
        let mut tally = Self {
            flowgraph,
            witnesses: (0..stations).map(StationId).map(is_witness).collect(),
            flow_of: vec![[None; 2]; stations],
            flows: Vec::new(),
            hops: Vec::new(),
            last_frames: vec![None; stations],
            map_bytes: Some(0),
            tracer: Tracer::default(),
            picker: Picker::default(),
            sample: None,
            span: None,
        };
        for flow in &network.flows {
            let (mut senders, carriers) = (network.carriers(flow), network.carriers(flow));
            if flow.direction == Direction::Uplink {
                senders.reverse();
            }
            let links = senders.into_iter().flat_map(|from| {
                network
                    .receivers(from, flow.mobile, flow.direction)
                    .into_iter()
                    .map(move |to| [from, to])
            });
            let route =
                links.filter(|[_, to]| carriers.contains(to)).map(|ends| tally.hop(ends)).collect();
            tally.flow_of[flow.mobile.0][flow.direction as usize] = Some(tally.flows.len());
            tally.flows.push((FlowTally::new(network, flow), route));
        }
        tally
    }

    /// Makes it keep a sample of packets for a page, and the one of this flow and number.
    pub fn sampling(self, wanted: Option<(usize, u64)>) -> Self {
        Self { sample: Some(Sample::new(wanted)), ..self }
    }

    /// The length of a run as its events show it.
    pub fn frames(&self) -> u64 {
        self.span.map_or(0, |[first, last]| (last.0 - first.0.min(0) + 1) as u64)
    }

    /// Whether packets are still traced. Their lives are whole only with every station's events.
    fn is_tracing(&self) -> bool {
        (!self.picker.is_content() || self.sample.as_ref().is_some_and(|it| !it.is_content()))
            && self.witnesses.iter().all(|&it| it)
    }

    fn hop(&mut self, ends: [StationId; 2]) -> usize {
        self.hops.iter().position(|(known, _)| *known == ends).unwrap_or_else(|| {
            self.hops.push((ends, HopTally::default()));
            self.hops.len() - 1
        })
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
                if let Some(sample) = &mut self.sample {
                    sample.add(network, trace);
                }
            }
        }
        let (cid, direction) = match (&event.kind, event.kind.lane()) {
            (_, Some(lane)) => (lane.cid, lane.direction),
            (
                &Kind::Deliver { cid, direction, .. }
                | &Kind::Discard { cid, direction, .. }
                | &Kind::Take { cid, direction, .. }
                | &Kind::Drop { cid, direction, .. },
                _,
            ) => (cid, direction),
            (Kind::Maps { bytes }, _) => {
                return self.map_bytes = self.map_bytes.map(|sum| sum + bytes);
            }
            (Kind::Stop, _) => return self.last_frames[station.0] = Some(event.frame),
            _ => return,
        };
        if let Some(flow) = self.flow(cid, direction) {
            let (flow, route) = &mut self.flows[flow];
            flow.add(station, event);
            route
                .iter()
                .for_each(|&hop| add_to_hop(&mut self.hops[hop], station, event, &self.witnesses));
        } else if let Some(lane) = event.kind.lane() {
            self.add_of_relay(lane, station, event);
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
        if let Some(hop) = self
            .hops
            .iter_mut()
            .find(|([from, to], _)| *from == relay && network.sites[relay.0].parent() == Some(*to))
        {
            add_to_hop(hop, station, event, &self.witnesses);
        }
        let Kind::Send { carries, .. } = &event.kind else { return };
        for label in carries {
            self.flow(label.cid, lane.direction)
                .into_iter()
                .for_each(|flow| self.flows[flow].0.add_shared_burst());
        }
    }

    /// Whether the logs at hand can tell what became of a hop's bursts. A receiver alone cannot, if
    /// it does not know who sent them.
    fn knows(&self, index: usize) -> bool {
        let [from, to] = self.hops[index].0;
        let has_rival = |(_, route): &(FlowTally, Vec<usize>)| {
            route.contains(&index)
                && route.iter().any(|&other| other != index && self.hops[other].0[1] == to)
        };
        self.witnesses[to.0] && (self.witnesses[from.0] || !self.flows.iter().any(has_rival))
    }

    fn flow(&self, cid: Cid, direction: Direction) -> Option<usize> {
        self.flow_of[self.flowgraph.network.station(cid)?.0][direction as usize]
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
        let histories = self.flows.iter_mut().map(|(flow, _)| {
            flow.timeline.extend_to(end);
            (flow.latencies_us.clone(), flow.timeline.clone())
        });
        let histories = histories.collect();
        let (flowgraph, network) = (self.flowgraph, &self.flowgraph.network);
        let is_witness = |station: StationId| self.witnesses[station.0];
        let air_seconds = flowgraph.clock_divider.seconds(frames as f64);
        let flows = network.flows.iter().zip(&self.flows).map(|(flow, (tally, _))| {
            let ends @ [source, sink] = flow.ends(network);
            let seen = Witnesses {
                source: is_witness(source),
                sink: is_witness(sink),
                scheduler: is_witness(network.base()) && !network.has_per_hop_harq(),
                all: network.carriers(flow).into_iter().all(is_witness),
                senders: network.carriers(flow).into_iter().all(|id| id == sink || is_witness(id)),
            };
            tally.summary(ends.map(|end| flowgraph.name(end)), seen, air_seconds)
        });
        let known: Vec<_> = (0..self.hops.len()).map(|index| self.knows(index)).collect();
        let heard =
            self.hops.into_iter().zip(known).filter_map(|(hop, is_known)| is_known.then_some(hop));
        let hops = heard.map(|(ends, mut tally)| {
            // What was sent after its receiver had stopped is neither a success nor a failure.
            self.last_frames[ends[1].0].into_iter().for_each(|frame| tally.settle_before(frame));
            let [from, to] = ends.map(|end| flowgraph.name(end).into());
            HopSummary { from, to, bursts: tally.bursts, failed: tally.failed }
        });
        Summary {
            frames,
            air_seconds,
            flows: flows.collect(),
            hops: hops.collect(),
            ladder: match self.sample.as_ref().and_then(|it| it.found.as_ref()) {
                Some((fate, trace)) => Some(Ladder::new(flowgraph, trace).draw(fate.name())),
                None => self.picker.best().map(|it| Ladder::new(flowgraph, it).draw("repaired")),
            },
            sample: self.sample.unwrap_or_default(),
            histories,
            map_bytes: self.map_bytes,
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
        for (flow, (tally, _)) in network.flows.iter().zip(&mut self.flows) {
            if station == network.base() {
                tally.start_anew();
            } else if flow.ends(network)[0] == station {
                tally.restart_source(is_cut);
            } else if flow.mobile != station && network.carriers(flow).contains(&station) {
                tally.restart_relay();
            }
        }
        self.tracer = Tracer::default();
    }
}

fn add_to_hop(
    ([from, to], hop): &mut ([StationId; 2], HopTally),
    station: StationId,
    event: &Event,
    witnesses: &[bool],
) {
    match event.kind {
        Kind::Send { lane, .. } if *from == station => hop.add_sent(event.frame, lane),
        Kind::Receive { lane, outcome, .. } if *to == station => {
            hop.add_received(event.frame, lane, outcome, witnesses[from.0])
        }
        _ => {}
    }
}
