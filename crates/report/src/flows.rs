//! The fate of each packet of one flow.

use std::collections::{BTreeMap, VecDeque};

use hoplab_mac::{Closure, Combining, Discard, Event, Flow, Kind, Network};
use hoplab_wire::{Acid, Direction, FrameNumber, StationId};

use crate::timeline::Timeline;
use crate::{FlowSummary, Latency};

/// A sink cannot place a packet this far behind the newest, so it can no longer be delivered.
const SEQUENCE_WINDOW: u64 = 1 << 15;

struct Offered {
    sn: u64,
    time_us: i64,
    hash: u32,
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
    source: Option<StationId>,
    hops: u32,
    is_assisted: bool,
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

#[derive(Default)]
pub(crate) struct FlowTally {
    rules: Rules,
    /// The frame in which each channel's packet was made.
    made: [FrameNumber; Acid::COUNT],
    wrong_combinings: u64,
    copies_removed: u64,
    /// Whether a source was killed, so that packets may arrive which its log does not show.
    has_unlogged_offers: bool,
    signalling_bits: u64,
    /// Offered, and neither delivered nor known to be lost. By rising number.
    open: VecDeque<Offered>,
    on_channel: [Option<u64>; Acid::COUNT],
    offered: u64,
    delivered: u64,
    delivered_bytes: u64,
    last_delivered: Option<u64>,
    lost: u64,
    corrupt: u64,
    duplicate: u64,
    acknowledged: u64,
    given_up: u64,
    allocated: u64,
    used: u64,
    /// How many packets took each time.
    pub(crate) latencies_us: BTreeMap<i64, u64>,
    pub(crate) timeline: Timeline,
}

impl FlowTally {
    pub(crate) fn new(network: &Network, flow: &Flow) -> Self {
        let rules = Rules {
            source: Some(flow.ends(network)[0]),
            hops: network.depth(flow.mobile),
            is_assisted: network.is_assisted(flow.mobile),
            has_per_hop_harq: network.has_per_hop_harq(),
            has_active_set: network.has_active_set(flow.mobile)
                && flow.direction == Direction::Uplink,
            source_closes_packets: network.source_closes_packets(flow),
            plain_bits: if flow.combining == Combining::Chase { 5 } else { 7 },
        };
        Self { rules, ..Self::default() }
    }

    /// Notes that one of its packets was in a relay's burst.
    pub(crate) fn add_shared_burst(&mut self) {
        self.allocated += 1;
        self.used += 1;
    }

    /// Notes that the MR-BS was restarted. Nothing is left of the packets, and numbers start again.
    pub(crate) fn start_anew(&mut self) {
        self.lost += self.open.drain(..).count() as u64;
        (self.on_channel, self.last_delivered) = Default::default();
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
        match event.kind {
            Kind::Offer { lane, sn, hash, .. } => {
                self.offered += 1;
                let packet =
                    Offered { sn, time_us: event.time_us, hash, is_at_source: true, relays: 0 };
                match self.find(sn) {
                    // A mobile that enters again gives out the numbers that never arrived.
                    Ok(index) => (self.open[index], self.lost) = (packet, self.lost + 1),
                    Err(index) => self.open.insert(index, packet),
                }
                self.made[usize::from(lane.acid.0) % Acid::COUNT] = event.frame;
                let replaced = self.channel(lane.acid).replace(sn);
                self.close(replaced.filter(|&replaced| replaced != sn));
                self.lose_before(sn.saturating_sub(SEQUENCE_WINDOW));
            }
            Kind::Allocate { lane, first_hop, bursts, bits, .. } => {
                self.allocated += u64::from(bursts);
                let Rules { hops, is_assisted, plain_bits, .. } = self.rules;
                let is_on_last_hop = match lane.direction {
                    Direction::Downlink => is_assisted || first_hop + bursts > hops,
                    Direction::Uplink => first_hop == hops,
                };
                self.signalling_bits +=
                    if is_on_last_hop { bits.unwrap_or(plain_bits).into() } else { 0 };
            }
            Kind::Take { sn, .. } => self.offered_as(sn).into_iter().for_each(|it| it.relays += 1),
            Kind::Drop { sn, .. } if Some(station) == self.rules.source => {
                self.offered_as(sn).into_iter().for_each(|it| it.is_at_source = false)
            }
            Kind::Drop { sn, .. } => self.offered_as(sn).into_iter().for_each(|it| it.relays -= 1),
            Kind::Combine { lane, since } => {
                // The next packet of a channel is made only after this burst's frame.
                let made = self.made[usize::from(lane.acid.0) % Acid::COUNT];
                self.wrong_combinings += u64::from(since <= made && made < event.frame);
            }
            Kind::Discard { outcome: Discard::Repeated, .. } => self.copies_removed += 1,
            Kind::Send { .. } => self.used += 1,
            Kind::Close { lane, outcome, .. } => {
                *(if outcome == Closure::Acknowledged {
                    &mut self.acknowledged
                } else {
                    &mut self.given_up
                }) += 1;
                let sn = self.channel(lane.acid).take();
                self.close(sn);
            }
            Kind::Deliver { sn, bytes, hash, .. } => self.deliver(sn, bytes, hash, event),
            _ => {}
        }
    }

    fn deliver(&mut self, sn: u64, bytes: usize, hash: u32, &Event { frame, time_us, .. }: &Event) {
        if self.last_delivered >= Some(sn) {
            self.duplicate += 1;
            return;
        }
        self.last_delivered = Some(sn);
        // Delivery is in order, so what it has passed over is lost.
        self.lose_before(sn);
        let packet = self.find(sn).ok().and_then(|index| self.open.remove(index));
        if packet.is_none() && self.has_unlogged_offers {
            return;
        }
        if self.offered > 0 && packet.as_ref().is_none_or(|packet| packet.hash != hash) {
            self.corrupt += 1;
            self.lost += u64::from(packet.is_some());
            return;
        }
        self.delivered += 1;
        self.delivered_bytes += bytes as u64;
        self.timeline.add(frame, bytes);
        packet.iter().for_each(|packet| {
            *self.latencies_us.entry(time_us - packet.time_us).or_default() += 1
        });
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
                self.open.remove(index);
                self.lost += 1;
            } else {
                index += 1;
            }
        }
    }

    pub(crate) fn summary(
        &self,
        [from, to]: [&str; 2],
        seen: Witnesses,
        air_seconds: f64,
    ) -> FlowSummary {
        let closed = self.open.iter().filter(|packet| packet.is_closed()).count() as u64;
        let both = seen.source && seen.sink;
        let has_fates = if self.rules.has_per_hop_harq { seen.all } else { both };
        let has_grants = seen.scheduler || seen.all;
        FlowSummary {
            from: from.into(),
            to: to.into(),
            offered: seen.source.then_some(self.offered),
            delivered: seen.sink.then_some(self.delivered),
            lost: has_fates.then_some(self.lost + closed),
            in_flight: has_fates.then_some(self.open.len() as u64 - closed),
            corrupt: both.then_some(self.corrupt),
            duplicate: seen.sink.then_some(self.duplicate),
            acknowledged: seen.scheduler.then_some(self.acknowledged),
            given_up: seen.scheduler.then_some(self.given_up),
            goodput_bps: seen
                .sink
                .then(|| 8.0 * self.delivered_bytes as f64 / air_seconds.max(f64::MIN_POSITIVE)),
            latency_ms: self.latency(),
            bursts_allocated: has_grants.then_some(self.allocated),
            bursts_used: seen.senders.then_some(self.used),
            signalling_bits_per_packet: (has_grants && self.offered > 0)
                .then(|| self.signalling_bits as f64 / self.offered as f64),
            copies_removed: seen.sink.then_some(self.copies_removed),
            wrong_combinings: (self.rules.has_active_set && seen.all)
                .then_some(self.wrong_combinings),
            file: None,
        }
    }

    fn latency(&self) -> Latency {
        let count: u64 = self.latencies_us.values().sum();
        let total: f64 =
            self.latencies_us.iter().map(|(&time, &packets)| time as f64 * packets as f64).sum();
        let percentile = |percent: u64| {
            let mut running = 0;
            let (&time, _) = self.latencies_us.iter().find(|(_, packets)| {
                running += **packets;
                100 * running >= percent * count
            })?;
            Some(time as f64 / 1e3)
        };
        Latency {
            mean: (count > 0).then(|| total / count as f64 / 1e3),
            p50: percentile(50),
            p99: percentile(99),
        }
    }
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
        let deliver = |sn, hash| Kind::Deliver { direction, cid, sn, bytes: 10, hash };
        let mut tally = FlowTally::default();
        let offers = (0..7).map(|sn| (0, Kind::Offer { lane: lane(sn), sn, bytes: 10, hash: 7 }));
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
            ["bs", "ms"],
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
