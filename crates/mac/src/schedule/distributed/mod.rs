//! What the MR-BS or a relay does for the hop below it: it completes and sends its cells' MAPs, and
//! listens to their uplinks.
//!
//! Under distributed scheduling it also runs the scheduling loop for that hop, and queues what
//! arrives. Network entry, ranging and the polls that keep a station in stay with the MR-BS. Under
//! centralised scheduling its two schedulers have no flows.

mod adaptive;
mod client;
mod downlink;
mod forwarder;
mod uplink;

use std::sync::Arc;

use hoplab_wire::{
    Action, BurstResult, DetectedCode, Direction, FrameNumber, HarqChannelId, MacUnit, Schedule,
    StationId, UplinkPlan, ZoneReport, mac_units,
};

use self::adaptive::GrantedSize;
use self::downlink::{DownlinkFill, DownlinkScheduler};
pub(crate) use self::forwarder::{Forwarder, is_busy};
pub(crate) use self::uplink::POLLS;
use self::uplink::UplinkScheduler;
use super::adaptation::LinkQualities;
use super::central::CentralScheduler;
use super::map_builder::CellMap;
use super::map_history::{Feedback, MapHistory};
use super::turns::Turns;
use crate::flow::UplinkQueue;
use crate::harq::{ACK, Payload, Receiver, ack_word};
use crate::output::Output;
use crate::scheme::Extension;
use crate::{Field, Flow, HarqProcessId, Network, Reception};

/// When the MR-BS last polled each station. A server schedules only those that it still polls: a
/// client takes any grant as a sign that it is in the network, and would never enter again.
#[derive(Clone)]
pub(crate) struct Attendance {
    polled: Vec<Option<FrameNumber>>,
    patience: u32,
}

impl Attendance {
    pub(crate) fn has(&self, station: StationId, frame: FrameNumber) -> bool {
        self.polled[station.0].is_some_and(|polled| frame <= polled + self.patience)
    }
}

/// What a server's schedulers share with a scheme's [`Extension`].
#[derive(Clone)]
pub(crate) struct Hop {
    pub(crate) attendance: Attendance,
    pub(crate) qualities: LinkQualities,
    pub(crate) queue: UplinkQueue,
    /// At a relay, the bursts that its parent grants to the flows that adapt.
    pub(crate) granted: GrantedSize,
    /// The answers to timed bursts. The HARQ ACK bitmap follows a MAP's grants, which these lack.
    timed_acks: Receiver,
}

impl Hop {
    /// Answers a timed burst in the access cell's MAP, unless nothing was sent.
    pub(crate) fn answer_timed(&mut self, id: HarqChannelId, reception: Reception, out: &Output) {
        if reception != Reception::Empty {
            self.timed_acks.owe(id, ack_word(reception == Reception::Decoded), out.frame);
        }
    }
}

#[derive(Clone)]
pub(crate) struct ServedCell {
    pub(crate) history: MapHistory,
    pub(crate) map: CellMap,
    /// The scheduling loop of each direction.
    turns: [Turns; 2],
}

/// What a server leaves of an uplink zone for its role.
#[derive(Default)]
pub(crate) struct UplinkReport {
    pub(crate) ranging: Vec<DetectedCode>,
    /// The codes of relays that ask for room for HARQ RS Reports.
    pub(crate) report_codes: Vec<u8>,
    pub(crate) feedback: Vec<Feedback>,
    pub(crate) bursts: Vec<BurstResult>,
}

#[derive(Clone)]
pub(crate) struct Server {
    network: Arc<Network>,
    pub(crate) cells: Vec<ServedCell>,
    pub(crate) hop: Hop,
    pub(crate) downlink: DownlinkScheduler,
    pub(crate) uplink: UplinkScheduler,
    pub(crate) extension: Box<dyn Extension>,
}

impl Server {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let own = (0..network.cells.len()).filter(|&index| network.cells[index].server == station);
        let cell = |index| ServedCell {
            history: MapHistory::new(network, index),
            map: CellMap::new(network, index),
            turns: [(); 2].map(|()| Turns::new(network.revision)),
        };
        let polled = vec![None; network.sites.len()];
        let hop = Hop {
            attendance: Attendance { polled, patience: network.silence_frames() / 3 },
            qualities: LinkQualities::new(network, station),
            queue: UplinkQueue::new(network, station),
            granted: GrantedSize::default(),
            timed_acks: Receiver::new(network.delays.uplink_ack),
        };
        Self {
            network: network.clone(),
            cells: own.map(cell).collect(),
            hop,
            downlink: DownlinkScheduler::new(network, station),
            uplink: UplinkScheduler::new(network, station),
            extension: (network.features.extension)(network, station),
        }
    }

    /// Takes in a `network` in which a mobile has another server.
    pub(crate) fn handle_move(
        &mut self,
        network: &Arc<Network>,
        mobile: StationId,
        out: &mut Output,
    ) {
        self.network = network.clone();
        self.cells.iter_mut().for_each(|cell| cell.history.network = network.clone());
        self.hop.qualities.handle_move(network, mobile);
        self.downlink.handle_move(network, mobile, out);
        self.uplink.handle_move(network, mobile, out);
        self.extension.handle_move(network);
    }

    /// The cell of the zone in hand, in which it is the server. The access cell is the first.
    pub(crate) fn cell(&mut self, out: &Output) -> &mut ServedCell {
        let place = usize::from(self.cells[0].map.index != out.cell);
        &mut self.cells[place]
    }

    /// What it has yet to pass on.
    pub(crate) fn payloads(&self) -> impl Iterator<Item = (Direction, &Payload)> {
        let uplink = self.hop.queue.payloads().chain(self.extension.payloads());
        let downlink = self.downlink.payloads().map(|payload| (Direction::Downlink, payload));
        downlink.chain(uplink.map(|payload| (Direction::Uplink, payload)))
    }

    pub(crate) fn held_packets(&self) -> usize {
        self.payloads().count() + self.uplink.open_packets()
    }

    /// Drops the packets whose next station has gone.
    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        let oldest = out.frame - self.network.shelf_life();
        self.hop.queue.expire(oldest, out);
        self.downlink.expire(oldest, out);
    }

    /// Adds its own part to a MAP that is open, and sends the bursts of that part. At the MR-BS,
    /// `base` has the flows' sources.
    pub(crate) fn complete_map(&mut self, base: Option<&mut CentralScheduler>, out: &mut Output) {
        let (network, hop, now) = (&self.network, &mut self.hop, out.frame);
        let is_access = network.cells[out.cell].is_access();
        let cell = &mut self.cells[usize::from(!is_access)];
        let ServedCell { history, map, .. } = cell;
        self.extension.acknowledge(hop, Some(map), out);
        for station in map.schedule().uplink.grants.iter().filter_map(|it| network.station(it.cid))
        {
            hop.attendance.polled[station.0] = Some(now);
        }
        history.write_bitmap(map, out);
        for &packet in &map.schedule().finished_packets {
            out.say(HarqProcessId::of(packet), Field::Result, ACK);
        }
        if !network.is_distributed() {
            return;
        }
        self.downlink.add_ack_channels(map, now);
        for (channel, word) in hop.timed_acks.owed(now).filter(|_| is_access) {
            if map.add_persistent(|part| part.timed_acks.push((channel.cid, word == ACK))) {
                out.say(HarqProcessId::new(Direction::Uplink, channel), Field::Bitmap, word);
            }
        }
        for flow in hop.queue.repeaters.flows().collect::<Vec<_>>() {
            let Flow { mobile, .. } = network.flows[flow.0];
            let is_due = (now.0 + flow.0 as i64) % i64::from(network.poll_period()) == 0;
            let is_here =
                network.cells[network.route(mobile)[out.hop as usize - 1]].is_access() == is_access;
            if is_due && is_here && !(is_access && network.has_active_set(mobile)) {
                let pdu = hop.queue.repeaters.feedback(flow).unwrap_or_default();
                map.add(|schedule| schedule.management.pdus.extend(pdu));
            }
        }
        self.extension.schedule(hop, map, out);
        // The two directions share the MAP, and take turns to be first.
        let is_uplink_first = now.0 % 2 == 0;
        if is_uplink_first {
            self.uplink.fill(cell, hop, out);
        }
        let (scheduler, ServedCell { map, turns: [down, _], .. }) =
            (&mut self.downlink, &mut *cell);
        down.run(DownlinkFill { scheduler, map, hop, sources: base, is_full: false }, out);
        if !is_uplink_first {
            self.uplink.fill(cell, hop, out);
        }
    }

    /// Closes the zone in hand and its MAP, whose burst ends with the `relayed` MAPs of other cells.
    pub(crate) fn send_map(&mut self, relayed: &[u8], out: &mut Output) -> Action {
        let (schedule, cell) = (self.cell(out).map.close(), &self.network.cells[out.cell]);
        let mut burst = schedule.to_map(cell, out.frame).emit();
        burst.extend(self.network.descriptors(cell, &schedule, out.frame));
        burst.extend([&schedule.management.pdus, relayed].concat());
        self.handle_map(out.cell, &schedule.into(), out.frame);
        out.close_downlink(burst)
    }

    /// Notes the MAP of a cell. Where relays are transparent, the MR-BS's is for every cell.
    pub(crate) fn handle_map(&mut self, cell: usize, schedule: &Arc<Schedule>, frame: FrameNumber) {
        for ServedCell { history, .. } in &mut self.cells {
            if history.index == cell || self.network.is_transparent() {
                history.insert(frame, schedule.clone());
                let uplink = schedule.uplink_of(history.cell().uplink.kind);
                self.extension.handle_map(history.index, uplink, frame);
            }
        }
    }

    /// What to listen for in an uplink zone: its own, or as a monitor that of a mobile's anchor.
    pub(crate) fn uplink_plan(&mut self, out: &Output) -> UplinkPlan {
        let history = self.cells.iter().map(|it| &it.history).find(|it| it.index == out.cell);
        let mut plan = history.map(|it| it.uplink_plan(out.frame)).unwrap_or_default();
        self.uplink.listen(out.cell, out.frame, &mut plan);
        self.extension.listen(history.and_then(|it| it.uplink(out.frame)), &mut plan, out);
        plan
    }

    /// Takes its own bursts out of an uplink zone, and sorts the rest.
    pub(crate) fn handle_uplink(&mut self, mut zone: ZoneReport, out: &mut Output) -> UplinkReport {
        let (cell, hop) = (out.cell, &mut self.hop);
        let mut history =
            self.cells.iter_mut().map(|it| &mut it.history).find(|it| it.index == cell);
        if let Some(history) = &mut history {
            hop.qualities.handle_zone(history, out.frame, &zone);
            zone.bursts.retain(|result| {
                !history.overhears(&result.allocation)
                    && !self.uplink.handle_burst(result, hop, history, out)
            });
        }
        self.extension.handle_uplink(hop, &mut zone, out);
        let Some(history) = history else { return UplinkReport::default() };
        let (ranging, report_codes) = history.sort_codes(zone.codes, out.frame);
        let feedback = history.heard(&zone.words, out);
        UplinkReport { ranging, report_codes, feedback, bursts: zone.bursts }
    }

    /// At a relay, takes in the ARQ feedback among some units, and queues again what the next station
    /// lacks. What its `forwarder` or this server still holds is left to HARQ.
    pub(crate) fn handle_arq(&mut self, units: &[u8], forwarder: &Forwarder, out: &mut Output) {
        if self.downlink.repeaters.flows().chain(self.hop.queue.repeaters.flows()).next().is_none()
        {
            return;
        }
        for (_, unit) in mac_units(units, out.direction) {
            let Ok(MacUnit::Arq(pdu)) = unit else { continue };
            let own = self.payloads().filter(|&(direction, _)| direction != out.direction);
            let sent = forwarder.labels().filter(|_| out.direction == Direction::Downlink);
            let held: Vec<_> = own.flat_map(|(_, it)| &it.labels).chain(sent).copied().collect();
            for payload in self.downlink.repeaters.handle_arq(pdu, &held, out) {
                self.downlink.queue(payload, out);
            }
            for payload in self.hop.queue.repeaters.handle_arq(pdu, &held, out) {
                self.hop.queue.insert(payload, true, out);
            }
        }
    }

    /// Takes in a word or a field from below.
    pub(crate) fn handle_feedback(&mut self, feedback: Feedback, out: &mut Output) {
        self.downlink.handle_feedback(feedback, out);
        self.extension.handle_feedback(feedback, out.frame);
    }
}
