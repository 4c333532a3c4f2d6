//! The fate of each packet of one flow.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_mac::{Arq, Closure, Combining, Discard, Event, Kind, Network, PACKET_OVERHEAD};
use hoplab_wire::{Acid, Direction, FrameNumber, Pdu, StationId};

use crate::distribution::Distribution;
use crate::sdus::SduTally;
use crate::timeline::Timeline;
use crate::{FlowSummary, Latency, voice};

/// A sink cannot place a packet this far behind the newest, so it can no longer be delivered.
const SEQUENCE_WINDOW: u64 = 1 << 15;

struct Offered {
    sn: u64,
    /// Whether it is too long for one PDU, and so has the next number too.
    has_two_pdus: bool,
    time_us: i64,
    hash: u32,
    /// Whether it was made after the warm-up.
    is_counted: bool,
    is_at_source: bool,
    /// The relays that have it queued, where HARQ ends at each hop.
    relays: i32,
}

impl Offered {
    /// Whether it can no longer be sent.
    fn is_closed(&self) -> bool {
        !self.is_at_source && self.relays <= 0
    }
}

/// What a flow's events mean.
#[derive(Clone, Copy, Default)]
struct Rules {
    index: usize,
    source: Option<StationId>,
    hops: u32,
    is_assisted: bool,
    is_unordered: bool,
    has_per_hop_harq: bool,
    has_active_set: bool,
    source_closes_packets: bool,
    /// The ACID, AI_SN and any SPID of an 802.16e HARQ entry.
    plain_bits: u8,
}

/// Which of a flow's logs are at hand.
#[derive(Clone, Copy)]
pub(crate) struct Witnesses {
    pub(crate) source: bool,
    pub(crate) sink: bool,
    pub(crate) scheduler: bool,
    /// The source and every relay on the path.
    pub(crate) senders: bool,
    pub(crate) all: bool,
}

/// What starts from 0 again after a warm-up.
#[derive(Default)]
struct Counts {
    offered: u64,
    delivered: u64,
    delivered_bytes: u64,
    stream_bytes: u64,
    lost: u64,
    corrupt: u64,
    duplicate: u64,
    acknowledged: u64,
    given_up: u64,
    allocated: u64,
    used: u64,
    wrong_combinings: u64,
    /// The bursts that members of an active set decoded, and had no room for.
    overflows: u64,
    copies_removed: u64,
    signalling_bits: u64,
    latencies: Distribution,
}

#[derive(Default)]
pub(crate) struct FlowTally {
    rules: Rules,
    /// The frame in which each channel's packet was made.
    made: [FrameNumber; Acid::COUNT],
    /// Whether each channel's last grant was made during the warm-up.
    is_granted_early: [bool; Acid::COUNT],
    has_offers: bool,
    /// Whether a source was killed, so that packets may arrive which its log does not show.
    has_unlogged_offers: bool,
    /// Logs of the first release have no events of SDUs.
    has_sdu_events: bool,
    /// Offered, and neither delivered nor known to be lost. By rising number.
    open: VecDeque<Offered>,
    on_channel: [Option<u64>; Acid::COUNT],
    last_delivered: Option<u64>,
    counts: Counts,
    pub(crate) sdus: SduTally,
    pub(crate) timeline: Timeline,
}

impl FlowTally {
    pub(crate) fn new(flowgraph: &Flowgraph, index: usize) -> Self {
        let (network, flow) = (&flowgraph.network, &flowgraph.network.flows[index]);
        let rules = Rules {
            index,
            source: Some(flow.ends(network)[0]),
            hops: network.depth(flow.mobile),
            is_assisted: network.is_assisted(flow.mobile),
            is_unordered: network.harq.reorder_us == Some(0),
            has_per_hop_harq: network.has_per_hop_harq_on(flow.direction),
            has_active_set: network.has_active_set(flow.mobile)
                && flow.direction == Direction::Uplink,
            source_closes_packets: network.source_closes_packets(flow),
            plain_bits: if flow.combining == Combining::Chase { 5 } else { 7 },
        };
        let deadline_us =
            flow.service.deadline_us.map(|us| flowgraph.clock_divider.true_us(us.into()));
        Self {
            rules,
            sdus: SduTally::new(flow.service.arq != Arq::None, deadline_us),
            ..Self::default()
        }
    }

    /// Notes that its mobile is now where it is in this network.
    pub(crate) fn follow(&mut self, network: &Network, mobile: StationId) {
        (self.rules.hops, self.rules.is_assisted) =
            (network.depth(mobile), network.is_assisted(mobile));
    }

    /// Notes that one of its packets was in a relay's burst.
    pub(crate) fn add_shared_burst(&mut self) {
        self.counts.allocated += 1;
        self.counts.used += 1;
    }

    /// Forgets the packets so far, and leaves out those that are under way.
    pub(crate) fn end_warmup(&mut self) {
        (self.counts, self.is_granted_early) = (Counts::default(), [true; Acid::COUNT]);
        self.open.iter_mut().for_each(|packet| packet.is_counted = false);
    }

    /// Notes that the MR-BS was restarted. Nothing is left of the packets, and numbers start again.
    pub(crate) fn start_anew(&mut self) {
        self.counts.lost += self.open.drain(..).filter(|packet| packet.is_counted).count() as u64;
        (self.on_channel, self.last_delivered) = Default::default();
        // The mobile's ARQ sends again what it holds.
        if !self.sdus.has_arq {
            self.sdus.lose_all();
        }
    }

    /// Notes that the source was restarted, and whether its last offers are missing from its log.
    pub(crate) fn restart_source(&mut self, is_cut: bool) {
        self.open.iter_mut().for_each(|packet| packet.is_at_source = false);
        self.on_channel = Default::default();
        self.has_unlogged_offers |= is_cut;
    }

    /// Notes that a relay was restarted, so that it will never log the drops of its packets.
    pub(crate) fn restart_relay(&mut self) {
        self.open.iter_mut().for_each(|packet| packet.relays = 0);
    }

    pub(crate) fn add(&mut self, station: StationId, event: &Event) {
        let counts = &mut self.counts;
        match event.kind {
            Kind::Offer { lane, sn, flow, .. } => {
                let is_own = flow.is_none_or(|flow| self.rules.index == usize::from(flow));
                let replaced = std::mem::replace(self.channel(lane.acid), is_own.then_some(sn));
                self.close(replaced.filter(|&replaced| !is_own || replaced != sn));
                if is_own {
                    self.offer(event);
                }
            }
            Kind::Allocate { lane, first_hop, bursts, bits, .. } => {
                counts.allocated += u64::from(bursts);
                self.is_granted_early[usize::from(lane.acid.0) % Acid::COUNT] = false;
                let Rules { hops, is_assisted, plain_bits, .. } = self.rules;
                let is_on_last_hop = match lane.direction {
                    Direction::Downlink => is_assisted || first_hop + bursts > hops,
                    Direction::Uplink => first_hop == hops,
                };
                counts.signalling_bits +=
                    if is_on_last_hop { bits.unwrap_or(plain_bits).into() } else { 0 };
            }
            Kind::Take { sn, .. } => self.offered_as(sn).into_iter().for_each(|it| it.relays += 1),
            Kind::Drop { sn, .. } if Some(station) == self.rules.source => {
                self.offered_as(sn).into_iter().for_each(|it| it.is_at_source = false)
            }
            Kind::Drop { sn, .. } => self.offered_as(sn).into_iter().for_each(|it| it.relays -= 1),
            Kind::Overflow { .. } => counts.overflows += u64::from(self.rules.has_active_set),
            Kind::Combine { lane, since } => {
                // The next packet of a channel is made only after this burst's frame.
                let made = self.made[usize::from(lane.acid.0) % Acid::COUNT];
                counts.wrong_combinings += u64::from(since <= made && made < event.frame);
            }
            Kind::Discard { outcome: Discard::Repeated, .. } => counts.copies_removed += 1,
            Kind::Send { lane, .. } => {
                counts.used +=
                    u64::from(!self.is_granted_early[usize::from(lane.acid.0) % Acid::COUNT])
            }
            Kind::Close { lane, outcome, .. } => {
                *(if outcome == Closure::Acknowledged {
                    &mut counts.acknowledged
                } else {
                    &mut counts.given_up
                }) += 1;
                let sn = self.channel(lane.acid).take();
                self.close(sn);
            }
            Kind::Deliver { sn, bytes, hash, .. } => self.deliver(sn, bytes, hash, event),
            Kind::Skip { sn, count, .. } if self.rules.is_unordered => {
                self.lose_before(sn.saturating_add(count))
            }
            Kind::Stream { bytes, .. } => counts.stream_bytes += bytes as u64,
            Kind::SduSend { .. }
            | Kind::SduDrop { .. }
            | Kind::SduWait { .. }
            | Kind::SduDeliver { .. } => {
                if let (Kind::SduDeliver { bytes, .. }, true) = (&event.kind, self.sdus.has_arq) {
                    self.timeline.add(event.frame, *bytes);
                }
                self.has_sdu_events |= Some(station) == self.rules.source;
                self.sdus.add(event);
            }
            _ => {}
        }
    }

    fn offer(&mut self, &Event { frame, time_us, ref kind }: &Event) {
        let Kind::Offer { lane, sn, bytes, hash, .. } = *kind else { return };
        (self.has_offers, self.counts.offered) = (true, self.counts.offered + 1);
        let has_two_pdus = bytes + PACKET_OVERHEAD > Pdu::MAX_BYTES;
        let packet = Offered {
            sn,
            has_two_pdus,
            time_us,
            hash,
            is_counted: true,
            is_at_source: true,
            relays: 0,
        };
        match self.find(sn) {
            // A mobile that enters again gives out the numbers that never arrived.
            Ok(index) => {
                self.counts.lost +=
                    u64::from(std::mem::replace(&mut self.open[index], packet).is_counted)
            }
            Err(index) => self.open.insert(index, packet),
        }
        self.made[usize::from(lane.acid.0) % Acid::COUNT] = frame;
        self.lose_before(sn.saturating_sub(SEQUENCE_WINDOW));
    }

    fn deliver(&mut self, sn: u64, bytes: usize, hash: u32, &Event { frame, time_us, .. }: &Event) {
        let is_expected = self.rules.is_unordered && (!self.has_offers || self.find(sn).is_ok());
        if self.last_delivered >= Some(sn) && !is_expected {
            self.counts.duplicate += 1;
            return;
        }
        self.last_delivered = self.last_delivered.max(Some(sn));
        if !self.rules.is_unordered {
            // What delivery in order has passed over is lost.
            self.lose_before(sn);
        }
        let packet = self.find(sn).ok().and_then(|index| self.open.remove(index));
        if packet.is_none() && self.has_unlogged_offers {
            return;
        }
        let (counts, is_counted) =
            (&mut self.counts, packet.as_ref().is_none_or(|it| it.is_counted));
        if self.has_offers && packet.as_ref().is_none_or(|packet| packet.hash != hash) {
            counts.corrupt += 1;
            counts.lost += u64::from(packet.is_some() && is_counted);
            return;
        }
        self.timeline.add(frame, if self.sdus.has_arq { 0 } else { bytes });
        if is_counted {
            counts.delivered += 1;
            counts.delivered_bytes += bytes as u64;
            packet.iter().for_each(|packet| counts.latencies.add_exactly(time_us - packet.time_us));
        }
    }

    fn channel(&mut self, acid: Acid) -> &mut Option<u64> {
        &mut self.on_channel[usize::from(acid.0) % Acid::COUNT]
    }

    fn find(&self, sn: u64) -> Result<usize, usize> {
        // Numbers mostly follow each other without a gap.
        let guess = self.open.front().map_or(0, |first| sn.wrapping_sub(first.sn) as usize);
        match self.open.get(guess) {
            Some(packet) if packet.sn == sn => Ok(guess),
            _ => self.open.binary_search_by_key(&sn, |packet| packet.sn),
        }
    }

    fn close(&mut self, sn: Option<u64>) {
        if let Some(index) =
            sn.filter(|_| !self.rules.source_closes_packets).and_then(|sn| self.find(sn).ok())
        {
            self.open[index].is_at_source = false;
        }
    }

    /// The open packet whose number ends in these bits.
    fn offered_as(&mut self, bits: u16) -> Option<&mut Offered> {
        let newest = self.open.back()?.sn;
        let index =
            self.find(newest.checked_sub((newest as u16).wrapping_sub(bits).into())?).ok()?;
        Some(&mut self.open[index])
    }

    /// A sink that stops passes over packets that are still on their way. Those are not lost.
    fn lose_before(&mut self, sn: u64) {
        let mut index = 0;
        while let Some(packet) = self.open.get(index).filter(|packet| packet.sn < sn) {
            if packet.is_closed() {
                self.counts.lost += u64::from(packet.is_counted);
                self.open.remove(index);
            } else {
                index += 1;
            }
        }
        self.sdus.lose_before(sn, |pdus| is_under_way(&self.open, pdus));
    }

    /// Settles what is open at the end of the run, in this frame.
    pub(crate) fn finish(&mut self, last_frame: FrameNumber) {
        self.timeline.extend_to(last_frame);
        self.sdus.finish(|pdus| is_under_way(&self.open, pdus));
    }

    pub(crate) fn latencies(&self) -> &Distribution {
        &self.counts.latencies
    }

    /// The SDUs that it delivered and should not have, as far as the logs can tell.
    pub(crate) fn strays(&self) -> u64 {
        if self.has_unlogged_offers { 0 } else { self.sdus.strays }
    }

    pub(crate) fn overflows(&self) -> u64 {
        self.counts.overflows
    }

    /// Its figures for so many seconds after the warm-up.
    pub(crate) fn summary(
        &self,
        flowgraph: &Flowgraph,
        seen: Witnesses,
        seconds: f64,
    ) -> FlowSummary {
        let (counts, index) = (&self.counts, self.rules.index);
        let [from, to] = flowgraph.network.flows[index]
            .ends(&flowgraph.network)
            .map(|end| flowgraph.name(end).into());
        let open = self.open.iter().filter(|packet| packet.is_counted);
        let closed = open.clone().filter(|packet| packet.is_closed()).count() as u64;
        let both = seen.source && seen.sink;
        let has_fates = if self.rules.has_per_hop_harq { seen.all } else { both };
        let has_grants = seen.scheduler || seen.all;
        let has_sdus =
            (has_fates || both && self.sdus.has_arq) && (self.has_sdu_events || !self.has_offers);
        let sdus = has_sdus.then(|| self.sdus.summary());
        let rate_bps =
            |bytes: u64| seen.sink.then(|| 8.0 * bytes as f64 / seconds.max(f64::MIN_POSITIVE));
        let [p50, p99] = [500, 990].map(|per_mille| counts.latencies.quantile_ms(per_mille));
        FlowSummary {
            name: flowgraph.flow_name(index),
            from,
            to,
            sdus,
            mos: sdus
                .filter(|_| flowgraph.traffic[index] == Traffic::Voip)
                .as_ref()
                .and_then(voice::score),
            tcp_bps: rate_bps(counts.stream_bytes)
                .filter(|_| flowgraph.traffic[index] == Traffic::Tcp),
            offered: seen.source.then_some(counts.offered),
            delivered: seen.sink.then_some(counts.delivered),
            lost: has_fates.then_some(counts.lost + closed),
            in_flight: has_fates.then_some(open.count() as u64 - closed),
            corrupt: both.then_some(counts.corrupt),
            duplicate: seen.sink.then_some(counts.duplicate),
            acknowledged: seen.scheduler.then_some(counts.acknowledged),
            given_up: seen.scheduler.then_some(counts.given_up),
            // Packets also carry what ARQ has sent twice.
            goodput_bps: rate_bps(if self.sdus.has_arq {
                self.sdus.delivered_bytes
            } else {
                counts.delivered_bytes
            }),
            latency_ms: Latency { mean: counts.latencies.mean_ms(), p50, p99 },
            bursts_allocated: has_grants.then_some(counts.allocated),
            bursts_used: seen.senders.then_some(counts.used),
            signalling_bits_per_packet: (has_grants && counts.offered > 0)
                .then(|| counts.signalling_bits as f64 / counts.offered as f64),
            copies_removed: seen.sink.then_some(counts.copies_removed),
            wrong_combinings: (self.rules.has_active_set && seen.all)
                .then_some(counts.wrong_combinings),
            file: None,
        }
    }
}

/// Whether any of some PDUs can still be sent.
fn is_under_way(open: &VecDeque<Offered>, pdus: &RangeInclusive<u64>) -> bool {
    let first =
        open.partition_point(|packet| packet.sn + u64::from(packet.has_two_pdus) < *pdus.start());
    open.range(first..)
        .take_while(|packet| packet.sn <= *pdus.end())
        .any(|packet| !packet.is_closed())
}

#[cfg(test)]
mod tests {
    use hoplab_mac::HarqProcessId;
    use hoplab_wire::{Cid, Direction, FrameNumber};

    use super::*;

    #[test]
    fn what_arrived_is_delivered_whatever_the_scheduler_believes() {
        let (direction, cid) = (Direction::Downlink, Cid(2));
        let lane = |sn: u64| HarqProcessId { direction, cid, acid: Acid(sn as u8) };
        let close = |sn, outcome| Kind::Close { lane: lane(sn), outcome, rounds: 1 };
        let deliver = |sn, hash| Kind::Deliver { direction, cid, sn, bytes: 10, hash, flow: None };
        let mut tally = FlowTally::default();
        let offers = (0..7)
            .map(|sn| (0, Kind::Offer { lane: lane(sn), sn, bytes: 10, hash: 7, flow: None }));
        let fates = [
            (1, close(0, Closure::GivenUp)),
            (2, deliver(0, 7)),
            (2, deliver(0, 7)),
            (3, close(1, Closure::Acknowledged)),
            (6, deliver(2, 7)),
            (7, deliver(3, 8)),
            (8, close(4, Closure::GivenUp)),
            (2, deliver(6, 7)),
        ];
        offers.chain(fates).for_each(|(frame, kind)| {
            tally.add(StationId(0), &Event::new(FrameNumber(frame), 0, kind))
        });

        let flow = tally.summary(
            &hoplab_flowgraph::Draft::open(hoplab_flowgraph::BUILT_IN[0].0.as_ref())
                .unwrap()
                .resolve()
                .unwrap(),
            Witnesses { source: true, sink: true, scheduler: true, senders: true, all: true },
            2.0,
        );
        let counts =
            [flow.offered, flow.delivered, flow.lost, flow.in_flight, flow.corrupt, flow.duplicate];
        assert_eq!(counts, [7, 3, 3, 1, 1, 1].map(Some));
        assert_eq!(flow.goodput_bps, Some(120.0));
        assert_eq!(
            [flow.latency_ms.mean, flow.latency_ms.p50, flow.latency_ms.p99],
            [50.0 / 3.0, 10.0, 30.0].map(Some)
        );
    }
}
