//! The MR-BS's scheduler. It plans management for the whole network, and under centralised
//! scheduling the HARQ rounds of every hop too.

mod feedback;
mod moves;
mod new_packets;
mod rounds;
mod timing;

use std::sync::Arc;

use hoplab_wire::{
    Allocation, BandwidthRequest, Direction, FrameNumber, HarqChannelId, Slots, StationId,
};

use self::rounds::WaveFill;
pub(crate) use self::timing::{RoundTiming, Step};
use super::adaptation::{Expectation, LinkAdapter, LinkQualities};
use super::capacity::path_capacity;
use super::map_builder::{MapBuilder, Wave};
use super::turns::Turns;
use crate::config::BurstFormat;
use crate::entry::{BroadcastScheduler, Handovers, StationRegistry};
use crate::flow::{Backlog, BandwidthDemand, FlowControl, Segmenter, Sources};
use crate::harq::{Packet, Transmitter};
use crate::output::Output;
use crate::scheme::{PathProgress, ReportTimer, RoundFeedback, RsReportAllocator};
use crate::{Adaptation, Closure, Ending, Flow, FlowId, MAX_HOPS, Network};

/// A round that is under way.
#[derive(Clone, Copy)]
struct OpenRound {
    timing: RoundTiming,
    /// Whether it is judged only at its end, because it asks for receipts.
    has_receipts: bool,
    /// If so, the failure that its destination has shown so far.
    failure: Option<RoundFeedback>,
}

/// What the MR-BS knows of a packet's way along its path.
#[derive(Clone)]
struct Journey {
    progress: PathProgress,
    /// Its next burst on each hop. Where copies are combined, only the SPIDs change.
    formats: Vec<BurstFormat>,
    /// What link adaptation expected of it, until it has failed or arrived.
    expectation: Option<Expectation>,
    /// The `formats` that it takes once it has failed, if those differ.
    fallback: Option<Vec<BurstFormat>>,
    /// Whether it was cut to the room that whole packets had left.
    is_remnant: bool,
    /// The most hops that it has been believed to have crossed.
    furthest: u32,
    /// For each depth, the slots that a relay there would reuse without being named.
    kept_slots: [Option<Slots>; MAX_HOPS as usize],
    round: Option<OpenRound>,
    /// The wave of its last burst on the mobile's own hop.
    mobile_wave: Option<FrameNumber>,
    /// Runs after a failed round, while a relay may yet say that it holds the packet.
    report_timer: Option<ReportTimer>,
}

impl Journey {
    /// That of a packet at its source, with its burst on each hop.
    fn starting(network: &Network, flow: &Flow, formats: Vec<BurstFormat>) -> Self {
        let (
            expectation,
            fallback,
            is_remnant,
            furthest,
            kept_slots,
            round,
            mobile_wave,
            report_timer,
        ) = Default::default();
        let progress = PathProgress::starting(network, flow);
        Self {
            progress,
            formats,
            expectation,
            fallback,
            is_remnant,
            furthest,
            kept_slots,
            round,
            mobile_wave,
            report_timer,
        }
    }
}

/// Where a round may be booked.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Placement {
    /// In the wave in hand, and only in the slots that its holder used last.
    KeptSlots,
    Now,
    /// In the first wave that has room.
    Soonest,
    /// The same, without the further feedback of a retry, for which not even an empty wave has room.
    Bare,
}

/// What came of a try to book a round.
#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    Booked,
    NoRoom,
    /// Its mobile has all the bursts that it may have in that frame. Others may still fit.
    AtLimit,
}

/// Of a mobile's flows in one direction, only the first uses `harq`, `control`, `is_crowded` and `adapter`.
#[derive(Clone)]
struct FlowState {
    /// A downlink packet's payload is kept to the end, since a misread word may send a round back.
    harq: Transmitter<Journey>,
    demand: BandwidthDemand,
    /// The latest wave in which a packet started that may be of this flow.
    started: FrameNumber,
    control: FlowControl,
    /// Whether the mobile's relay wants one packet at a time.
    is_crowded: bool,
    /// As [`Scheme::most_new_packets`](crate::Scheme::most_new_packets).
    most_new_packets: Option<usize>,
    /// The packets a frame that it could send alone, in its usual format.
    capacity: f32,
    adapter: Option<LinkAdapter>,
}

impl FlowState {
    /// That of the flow with this index. Dry runs are taken from `others` where they would be alike.
    fn new(network: &Arc<Network>, index: usize, others: &[Self]) -> Self {
        let flow = &network.flows[index];
        let stay = network.delays.time_in_relay(flow.direction, network.depth(flow.mobile));
        let alike = (0..others.len()).find(|&other| {
            network.flows[other].mobile != flow.mobile && network.books_alike(index, other)
        });
        let capacity = match alike {
            _ if network.is_distributed() => 1.0,
            Some(other) => others[other].capacity,
            None => path_capacity(network, flow),
        };
        let adapts = flow.adaptation != Adaptation::None
            && !network.is_distributed()
            && !network.revision.adapts_cautiously();
        let adapter = adapts.then(|| {
            let mut known = others.iter().filter_map(|state| state.adapter.as_ref());
            let dry_run = |fixed: &Flow| path_capacity(network, fixed);
            known
                .find_map(|adapter| adapter.for_like(network, flow))
                .unwrap_or_else(|| LinkAdapter::new(network, flow, false, dry_run))
        });
        Self {
            harq: network.transmitter(flow.direction, flow.mobile),
            demand: BandwidthDemand::default(),
            started: FrameNumber(0),
            control: FlowControl::new(network.queue_packets(flow), stay),
            is_crowded: false,
            most_new_packets: network.harq.scheme.most_new_packets(network, flow),
            capacity,
            adapter,
        }
    }

    /// Whether flow control lets its source send in a wave.
    fn is_open(&self, wave: FrameNumber) -> bool {
        let has_left =
            |packet: &&Packet<Journey>| packet.is_awaiting() || packet.extra.progress.crossed() > 0;
        self.control.is_open(wave, || self.harq.packets().iter().filter(has_left).count())
    }
}

#[derive(Clone)]
pub(crate) struct CentralScheduler {
    network: Arc<Network>,
    pub(crate) builder: MapBuilder,
    pub(crate) registry: StationRegistry,
    broadcasts: BroadcastScheduler,
    pub(crate) handovers: Handovers,
    pub(crate) rs_reports: RsReportAllocator,
    pub(crate) sources: Sources,
    flows: Vec<FlowState>,
    turns: Turns,
    /// As [`Network::cqich_clients`].
    cqich_clients: Vec<StationId>,
}

impl CentralScheduler {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let mut flows: Vec<FlowState> = Vec::new();
        for index in 0..network.flows.len() {
            flows.push(FlowState::new(network, index, &flows));
        }
        Self {
            network: network.clone(),
            builder: MapBuilder::new(network),
            registry: StationRegistry::new(network),
            broadcasts: BroadcastScheduler::new(network),
            handovers: Handovers::default(),
            rs_reports: RsReportAllocator::new(network),
            sources: Sources::new(network, network.base()),
            flows,
            turns: Turns::new(network.revision),
            cqich_clients: network.cqich_clients().collect(),
        }
    }

    /// What waits at a flow's source, if anything does and its mobile is there to send or take it.
    pub(crate) fn backlog(&self, flow: FlowId, out: &Output) -> Option<Backlog> {
        let backlog = match self.sources.flows.get(&flow) {
            Some(source) => source.backlog(out.time_us()),
            None => self.flows[flow.0].demand.backlog(out.frame),
        };
        let mobile = self.network.flows[flow.0].mobile;
        (backlog.bytes > 0 && self.registry.is_answering(mobile, out.frame)).then_some(backlog)
    }

    /// The wave in which the oldest open packet on a flow's HARQ channels started.
    pub(crate) fn oldest_wave(&self, flow: FlowId) -> Option<FrameNumber> {
        let packets = self.flows[self.network.first_beside(flow).0].harq.packets();
        packets.iter().map(|packet| packet.came).min()
    }

    /// The packet for a downlink allocation that it has booked.
    pub(crate) fn packet(&self, burst: Allocation) -> Option<&Packet<impl Sized>> {
        let HarqChannelId { cid, acid } = burst.channel()?;
        self.flows[self.network.flow(cid, Direction::Downlink)?.0].harq.get(acid)
    }

    /// The packets that are neither acknowledged nor given up.
    pub(crate) fn open_packets(&self) -> usize {
        self.flows.iter().map(|state| state.harq.packets().len()).sum()
    }

    /// Fills the wave of the frame in hand, and closes it: management first, then HARQ.
    pub(crate) fn plan(&mut self, qualities: &LinkQualities, out: &mut Output) -> Wave {
        let has_waiting_messages = self.registry.plan(&mut self.builder, out);
        if self.network.has_roaming {
            self.handovers.plan(&self.network, &mut self.builder, &mut self.registry, out.frame);
        }
        self.poll(out.frame);
        self.broadcasts.plan(&mut self.builder, &self.registry, out.frame);
        self.rs_reports.plan(&mut self.builder, out);
        if !self.network.is_distributed() {
            let mut turns = std::mem::take(&mut self.turns);
            turns.run(WaveFill::new(self, qualities, has_waiting_messages), out);
            self.turns = turns;
        }
        let mut wave = self.builder.take(out.frame);
        if let count @ 1.. = self.cqich_clients.len() as i64 {
            // Polls go round in the same order, and bring reports too. This falls halfway between.
            let turn = (out.frame.0 + count / 2).rem_euclid(count) as usize;
            wave[0].uplink.cqich_cid = Some(Network::basic_cid(self.cqich_clients[turn]));
        }
        wave
    }

    fn poll(&mut self, now: FrameNumber) {
        let polled = self
            .network
            .polled_in(now)
            .filter(|&id| self.registry.has_entered(id) && !self.registry.is_paused(id, now));
        if let Some(station) = polled
            // Uplink data from further away was entered earlier, and may have filled the nearest waves.
 && let Some(wave) = self.builder.first_that_fits(now, |it, at| it.reserve_poll(at, station))
        {
            let delays = &self.network.delays;
            let answered = wave + delays.uplink_after(self.network.depth(station));
            for flow in self.network.flows_of(Network::basic_cid(station), Direction::Uplink) {
                self.flows[flow.0].demand.note_poll(answered, now - delays.reaction);
            }
        }
    }

    /// Takes in a bandwidth request, by which a station has answered a poll.
    pub(crate) fn handle_request(
        &mut self,
        station: StationId,
        request: BandwidthRequest,
        out: &mut Output,
    ) {
        let own = self.network.flows_of(Network::basic_cid(station), Direction::Uplink);
        if let Some(flow) = own.iter().find(|flow| flow.transport_cid() == request.cid) {
            self.flows[flow.0].demand.handle_request(request.bytes, out.frame);
        }
        if request.cid == self.network.request_cid(station) {
            self.registry.handle_request(station, out);
        }
    }

    /// Forgets what a flow had under way, because its mobile is entering anew.
    pub(crate) fn restart(&mut self, flow: FlowId, out: &mut Output) {
        let FlowState { harq, demand, .. } = &mut self.flows[flow.0];
        harq.select(|_| true).into_iter().for_each(|acid| harq.close(acid, Closure::GivenUp, out));
        *demand = BandwidthDemand::default();
    }

    /// Why a run of finite flows is over, if it is.
    pub(crate) fn ending(&self, frame: FrameNumber) -> Option<Ending> {
        self.network.flows.iter().find(|flow| flow.is_finite)?;
        let finite =
            (0..self.flows.len()).map(FlowId).filter(|id| self.network.flows[id.0].is_finite);
        let endings = finite.map(|id| {
            let source = self.sources.flows.get(&id);
            let is_sent =
                source.map_or(self.flows[id.0].demand.is_drained, Segmenter::is_exhausted);
            // Another flow of its mobile may keep the channels busy for ever.
            let is_complete =
                is_sent && self.oldest_wave(id).is_none_or(|wave| self.flows[id.0].started < wave);
            let mobile = self.network.flows[id.0].mobile;
            is_complete.then_some(Ending::Complete).or_else(|| self.registry.overdue(mobile, frame))
        });
        // A run must not pass for complete while a station of its flowgraph has never been seen.
        let unseen = self.network.clients().filter(|&id| !self.registry.has_ever_entered(id));
        let endings = endings.chain(unseen.map(|id| self.registry.overdue(id, frame)));
        let endings: Vec<_> = endings.collect::<Option<_>>()?;
        endings.iter().find(|&&ending| ending != Ending::Complete).or(endings.first()).copied()
    }
}
