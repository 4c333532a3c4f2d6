//! Goodput, delay and repairs over time, from the same tally that makes a run's summary.

use std::collections::VecDeque;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Event, Kind};
use hoplab_wire::{FrameNumber, StationId};

use super::{Readings, STEP_S, STEPS};
use crate::Tally;
use crate::journeys::Journeys;
use crate::sample::Fate;
use crate::tracer::Trace;

const LADDERS: usize = 3;
/// A new ladder comes no sooner than so many steps after the last, so that people can read them.
const LADDER_STEPS: i64 = 6;

/// One flow over one step.
#[derive(Clone, Copy)]
pub(crate) struct FlowReading {
    pub(crate) goodput_bps: f64,
    pub(crate) delivered_sdus: u64,
    pub(crate) mean_delay_ms: Option<f64>,
}

pub(crate) struct PacketHistory<'a> {
    flowgraph: &'a Flowgraph,
    only: Option<StationId>,
    tally: Tally<'a>,
    /// The step that is being gathered, once a frame is known.
    step: Option<i64>,
    /// By flow, the bytes that were delivered before that step.
    delivered_bytes: Vec<u64>,
    /// By station, the retransmissions in that step.
    resent: Vec<u64>,
    /// The step of the newest ladder.
    drawn: Option<i64>,
    pub(crate) flows: Vec<Readings<FlowReading>>,
    /// By station, its retransmissions in a second, and all so far.
    pub(crate) retransmissions: Vec<(Readings<f64>, u64)>,
    /// Some of the packets that met trouble, the newest first.
    pub(crate) ladders: VecDeque<(Fate, Trace)>,
}

impl<'a> PacketHistory<'a> {
    pub(super) fn new(flowgraph: &'a Flowgraph, only: Option<StationId>) -> Self {
        let (flows, stations) = (flowgraph.network.flows.len(), flowgraph.stations.len());
        Self {
            flowgraph,
            only,
            tally: Tally::new(flowgraph, |id| only.is_none_or(|only| only == id)).keeping_traces(),
            step: None,
            delivered_bytes: vec![0; flows],
            resent: vec![0; stations],
            drawn: None,
            flows: (0..flows).map(|_| Readings::default()).collect(),
            retransmissions: (0..stations).map(|_| Default::default()).collect(),
            ladders: VecDeque::new(),
        }
    }

    pub(crate) fn journeys(&self) -> &Journeys {
        self.tally.journeys()
    }

    /// Whether packets can be followed along their paths.
    pub(crate) fn is_whole(&self) -> bool {
        self.only.is_none()
    }

    pub(super) fn add(&mut self, station: StationId, event: &Event) {
        match event.kind {
            // With no sink in sight, nothing would ever settle it.
            Kind::SduSend { .. } if !self.is_whole() => return,
            // The MR-BS may have been restarted, and then numbers its frames and packets anew.
            Kind::Lock { .. }
                if !self.is_whole() && self.step > Some(self.step_of(event.frame)) =>
            {
                *self = Self::new(self.flowgraph, self.only);
            }
            Kind::Change { .. } => return,
            _ => {}
        }
        self.advance_to(event.frame);
        self.tally.add(station, event);
        for trace in self.tally.poll_traces() {
            self.add_trace(trace);
        }
    }

    fn add_trace(&mut self, trace: Trace) {
        let network = &self.flowgraph.network;
        trace.retransmitters(network).for_each(|station| self.resent[station.0] += 1);
        let is_due = self.drawn.is_none_or(|drawn| self.step >= Some(drawn + LADDER_STEPS));
        let fate = (is_due && trace.sn().is_some()).then(|| Fate::of(&trace, network));
        if let Some(fate) = fate.filter(|&fate| fate < Fate::Untroubled) {
            self.drawn = self.step;
            self.ladders.push_front((fate, trace));
            self.ladders.truncate(LADDERS);
        }
    }

    fn step_of(&self, frame: FrameNumber) -> i64 {
        (self.flowgraph.clock_divider.seconds(frame.0 as f64) / STEP_S) as i64
    }

    pub(super) fn advance_to(&mut self, frame: FrameNumber) {
        let step = self.step_of(frame);
        let open = *self.step.get_or_insert(step);
        for closed in open.max(step - STEPS as i64)..step {
            self.close((closed + 1) as f64 * STEP_S);
        }
        self.step = Some(open.max(step));
    }

    fn close(&mut self, time_s: f64) {
        for (flow, (readings, before)) in
            self.flows.iter_mut().zip(&mut self.delivered_bytes).enumerate()
        {
            let (bytes, delays) = self.tally.take_deliveries(flow);
            let goodput_bps = 8.0 * (bytes - std::mem::replace(before, bytes)) as f64 / STEP_S;
            readings.push(
                time_s,
                FlowReading {
                    goodput_bps,
                    delivered_sdus: delays.count(),
                    mean_delay_ms: delays.mean_ms(),
                },
            );
        }
        for ((readings, total), resent) in self.retransmissions.iter_mut().zip(&mut self.resent) {
            readings.push(time_s, *resent as f64 / STEP_S);
            *total += std::mem::take(resent);
        }
    }
}
