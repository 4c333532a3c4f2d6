//! The user data that enters a station: from its sources, its TUN interface or a recording.

use std::iter::Peekable;
use std::sync::Arc;

use hoplab_capture::{Capture, Decision, Traffic as Record};
use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_mac::{Arrival, FlowId, Mac};
use hoplab_wire::{Duty, FrameNumber, StationId};

use super::Tun;
use super::clock::TrafficClock;
use super::feeder::{Feeder, QUEUE_BYTES, Queue};
use super::tcp::TcpEnd;
use crate::Error;
use crate::recorder::{Notes, replayed_pick};

/// IP packets that meet this much are dropped. A longer queue would only add to their delay.
const IP_QUEUE_BYTES: usize = 64 << 10;
/// Far more than a frame carries. A flood must not keep the MAC from its next zone.
const IP_PACKETS_AT_ONCE: usize = 128;

type Records<T> = Box<dyn Iterator<Item = Result<T, hoplab_capture::Error>> + Send>;

struct Replay {
    traffic: Peekable<Records<Record>>,
    /// What the policy decided, so that no policy has to decide alike again.
    decisions: Peekable<Records<Decision>>,
    /// By flow, whether its SDUs have times. Captures before air revision 4 do not hold those.
    is_timed: Vec<bool>,
}

pub(crate) struct Sources {
    /// In a replay, only the receivers of TCP, which count what they are given.
    feeders: Vec<Feeder>,
    replay: Option<Replay>,
    /// With a buffer for one packet.
    tun: Option<(Arc<Tun>, Vec<u8>)>,
    clock: TrafficClock,
    notes: Notes,
}

/// One flow's queue in the MAC, at a sample time.
struct Entrance<'a> {
    mac: &'a mut Mac,
    flow: FlowId,
    sample: u64,
    clock: &'a TrafficClock,
    /// `None` in a replay, where the recording says what was sent.
    notes: Option<&'a Notes>,
}

impl Entrance<'_> {
    fn enter(&mut self, data: Vec<u8>, arrived_us: Option<i64>, is_dropped: bool) {
        let Some(notes) = self.notes else { return };
        let record =
            Record { sample: self.sample, flow: self.flow.0 as u32, arrived_us, is_dropped, data };
        notes.traffic(&record);
        enter(self.mac, record);
    }
}

impl Queue for Entrance<'_> {
    fn bytes(&mut self) -> usize {
        self.mac.backlog(self.flow)
    }

    fn push(&mut self, data: Vec<u8>, arrived_s: Option<f64>) {
        self.enter(data, arrived_s.map(|it| self.clock.network_us(it)), false);
    }

    fn offer(&mut self, data: Vec<u8>, arrived_s: f64) {
        let is_dropped = self.bytes() >= QUEUE_BYTES;
        self.enter(data, Some(self.clock.network_us(arrived_s)), is_dropped);
    }
}

fn enter(mac: &mut Mac, Record { flow, arrived_us, is_dropped, data, .. }: Record) {
    let arrival = arrived_us
        .map_or(Arrival::OnDemand, if is_dropped { Arrival::Dropped } else { Arrival::At });
    mac.handle_sdu(FlowId(flow as usize), data, arrival);
}

impl Sources {
    /// The flows that start at a station, as the flowgraph feeds them.
    pub(crate) fn live(
        flowgraph: &Flowgraph,
        station: StationId,
        seed: u64,
        tun: Option<Arc<Tun>>,
    ) -> Result<Self, Error> {
        let is_generated = |index| !tun.as_ref().is_some_and(|tun| tun.feeds(FlowId(index)));
        let sources = Self::generating(flowgraph, station, seed, is_generated)?;
        Ok(Self { tun: tun.map(|tun| (tun, vec![0; Record::MAX_BYTES])), ..sources })
    }

    pub(crate) fn recorded(
        flowgraph: &Flowgraph,
        station: StationId,
        seed: u64,
        capture: &Capture,
    ) -> Result<Self, Error> {
        let replay = Replay {
            traffic: (Box::new(capture.traffic()) as Records<_>).peekable(),
            decisions: (Box::new(capture.decisions()) as Records<_>).peekable(),
            is_timed: flowgraph.traffic.iter().map(Traffic::is_open_loop).collect(),
        };
        let is_receiver = |index: usize| flowgraph.traffic[index] == Traffic::TcpAck;
        Ok(Self {
            replay: Some(replay),
            ..Self::generating(flowgraph, station, seed, is_receiver)?
        })
    }

    fn generating(
        flowgraph: &Flowgraph,
        station: StationId,
        seed: u64,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<Self, Error> {
        let network = &flowgraph.network;
        let own = (0..network.flows.len())
            .filter(|&index| network.flows[index].ends(network)[0] == station && is_wanted(index));
        let feeders =
            own.map(|index| Feeder::new(flowgraph, index, seed)).collect::<Result<_, _>>()?;
        Ok(Self {
            feeders,
            replay: None,
            tun: None,
            clock: TrafficClock::new(flowgraph),
            notes: Notes::default(),
        })
    }

    pub(crate) fn noted_in(self, notes: Notes) -> Self {
        Self { notes, ..self }
    }

    /// Records what the MAC's policy has decided since it was fed at sample `now`.
    pub(crate) fn note_decisions(&self, mac: &mut Mac, now: u64) {
        self.notes.decisions(mac, now);
    }

    /// The end of a TCP connection to which a flow delivers, if there is one.
    pub(super) fn tcp_end_for(&mut self, flow: FlowId) -> Option<&mut TcpEnd> {
        self.feeders.iter_mut().find(|feeder| feeder.peer == Some(flow))?.tcp()
    }

    /// At sample `now`, gives the MAC all that arrives in time for the next zone that it sends.
    pub(crate) fn feed(
        &mut self,
        mac: &mut Mac,
        now: u64,
        frame: FrameNumber,
        duty: &Duty,
    ) -> Result<(), Error> {
        let cutoff_us = self.clock.cutoff_us(now, frame, duty);
        self.feed_until(mac, now, cutoff_us)?;
        while let Some(replay) = &mut self.replay
            && let Some(Decision { frame, flows, .. }) =
                next_due(&mut replay.decisions, |it| it.sample <= now)?
        {
            let order = flows.into_iter().map(replayed_pick).collect();
            mac.handle_decision(hoplab_mac::Decision { frame: FrameNumber(frame), order });
        }
        Ok(())
    }

    /// Traffic keeps arriving at a station that has lost its parent.
    pub(crate) fn feed_unlocked(&mut self, mac: &mut Mac, now: u64) -> Result<(), Error> {
        self.clock.guess_us(now).map_or(Ok(()), |now_us| self.feed_until(mac, now, now_us))
    }

    fn feed_until(&mut self, mac: &mut Mac, sample: u64, until_us: i64) -> Result<(), Error> {
        let (clock, notes) = (&self.clock, self.replay.is_none().then_some(&self.notes));
        for _ in 0..IP_PACKETS_AT_ONCE {
            let Some((tun, buffer)) = &mut self.tun else { break };
            let Some((packet, flows)) = tun.read(buffer)? else { break };
            for flow in flows {
                let is_dropped = mac.backlog(flow) >= IP_QUEUE_BYTES;
                Entrance { mac, flow, sample, clock, notes }.enter(
                    packet.into(),
                    Some(until_us),
                    is_dropped,
                );
            }
        }
        for feeder in &mut self.feeders {
            feeder.feed(
                clock.seconds(until_us),
                &mut Entrance { mac, flow: feeder.flow, sample, clock, notes },
            )?;
        }
        while let Some(replay) = &mut self.replay
            && let Some(record) = next_due(&mut replay.traffic, |it| it.sample <= sample)?
        {
            let is_timed = replay.is_timed.get(record.flow as usize) == Some(&true);
            enter(
                mac,
                Record { arrived_us: record.arrived_us.or(is_timed.then_some(until_us)), ..record },
            );
        }
        for feeder in &mut self.feeders {
            let received = feeder.tcp().map(|end| std::mem::take(&mut end.received_bytes));
            if let Some((flow, bytes @ 1..)) = feeder.peer.zip(received) {
                mac.note_stream(flow, bytes);
            }
        }
        Ok(())
    }
}

/// The next record of a replay, if its time has come.
fn next_due<T>(
    records: &mut Peekable<Records<T>>,
    is_due: impl Fn(&T) -> bool,
) -> Result<Option<T>, hoplab_capture::Error> {
    records.next_if(|record| record.as_ref().map_or(true, &is_due)).transpose()
}
