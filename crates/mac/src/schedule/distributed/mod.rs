//! What the MR-BS or a relay does for the hop below it: it completes and sends its cells' MAPs, and
//! listens to their uplinks.
//!
//! Under distributed scheduling it also runs the scheduling loop for that hop, and queues what
//! arrives. Network entry, ranging and the polls that keep a station in stay with the MR-BS. Under
//! centralised scheduling its two schedulers have no flows.

mod client;
mod downlink;
mod forwarder;
mod uplink;

use std::sync::Arc;

use hoplab_wire::{
    Burst, BurstResult, DetectedCode, Direction, Duty, FrameNumber, HarqChannelId, Schedule, Side,
    StationId, UplinkPlan, ZoneReport,
};

use self::downlink::DownlinkScheduler;
pub(crate) use self::forwarder::{Forwarder, is_busy};
pub(crate) use self::uplink::POLLS;
use self::uplink::UplinkScheduler;
use super::central::CentralScheduler;
use super::link_quality::LinkQualities;
use super::map_builder::CellMap;
use super::map_history::{Feedback, MapHistory};
use super::turns::Turns;
use crate::flow::UplinkQueue;
use crate::harq::{ACK, Payload, Receiver, ack_word};
use crate::output::Output;
use crate::scheme::Extension;
use crate::{Field, HarqProcessId, Network, Reception};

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
    /// The answers to timed bursts. The HARQ ACK bitmap follows a MAP's grants, which these lack.
    timed_acks: Receiver,
}

impl Hop {
    /// Answers a timed burst in the access cell's MAP, unless nothing was sent.
    pub(crate) fn answer_timed(
        &mut self,
        id: HarqChannelId,
        reception: Reception,
        now: FrameNumber,
    ) {
        if reception != Reception::Empty {
            self.timed_acks.owe(id, ack_word(reception == Reception::Decoded), now);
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
pub(crate) struct UplinkReport {
    /// The cell's index in the network.
    pub(crate) cell: usize,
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
    uplink: UplinkScheduler,
    pub(crate) extension: Box<dyn Extension>,
}

impl Server {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let own = (0..network.cells.len()).filter(|&index| network.cells[index].server == station);
        let cell = |index| ServedCell {
            history: MapHistory::new(network, index),
            map: CellMap::new(network, index),
            turns: Default::default(),
        };
        let polled = vec![None; network.sites.len()];
        let hop = Hop {
            attendance: Attendance { polled, patience: network.silence_frames() / 3 },
            qualities: LinkQualities::new(network),
            queue: UplinkQueue::new(network, station),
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

    /// The cell in which one of its duties as a server lies. The access cell is the first.
    pub(crate) fn cell(&mut self, duty: &Duty) -> &mut ServedCell {
        &mut self.cells[usize::from(!duty.cell.is_access())]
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

    /// Adds its own part to a MAP that is open, and gives the bursts of that part. Only the MR-BS
    /// has `sources`.
    pub(crate) fn complete_map(
        &mut self,
        sources: Option<&mut CentralScheduler>,
        duty: &Duty,
        out: &mut Output,
    ) -> Vec<Burst> {
        let (network, hop, now) = (&self.network, &mut self.hop, out.frame);
        let ServedCell { history, map, turns } =
            &mut self.cells[usize::from(!duty.cell.is_access())];
        let mut bursts = self.extension.acknowledge(hop, Some(map), out);
        for station in map.schedule().uplink.grants.iter().filter_map(|it| network.station(it.cid))
        {
            hop.attendance.polled[station.0] = Some(now);
        }
        history.write_bitmap(map, out);
        for &packet in &map.schedule().finished_packets {
            out.say(HarqProcessId::of(packet), duty.cell.hop, Field::Result, ACK);
        }
        if !network.is_distributed() {
            return bursts;
        }
        self.downlink.add_ack_channels(map, now);
        for (channel, word) in hop.timed_acks.owed(now).filter(|_| duty.cell.is_access()) {
            if map.add_persistent(|part| part.timed_acks.push((channel.cid, word == ACK))) {
                let lane = HarqProcessId::new(Direction::Uplink, channel);
                out.say(lane, duty.cell.hop, Field::Bitmap, word);
            }
        }
        self.extension.schedule(hop, map, out);
        // The two directions share the MAP, and take turns to be first.
        let ([down, up], is_uplink_first) = (turns, now.0 % 2 == 0);
        if is_uplink_first {
            self.uplink.fill(up, map, hop, out);
        }
        bursts.extend(self.downlink.fill(down, map, hop, sources, duty, out));
        if !is_uplink_first {
            self.uplink.fill(up, map, hop, out);
        }
        bursts
    }

    /// Closes the open MAP, and gives its burst, which ends with the MAPs of other cells.
    pub(crate) fn send_map(&mut self, relayed: &[u8], duty: &Duty, frame: FrameNumber) -> Vec<u8> {
        let ServedCell { map, history, .. } = self.cell(duty);
        let (schedule, index) = (map.close(), history.index);
        let mut burst = schedule.to_map(&duty.cell, frame).emit();
        burst.extend(self.network.descriptors(&duty.cell, &schedule, frame));
        burst.extend([&schedule.management.pdus, relayed].concat());
        self.handle_map(index, &schedule.into(), frame);
        burst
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
    pub(crate) fn uplink_plan(&mut self, duty: &Duty, frame: FrameNumber) -> UplinkPlan {
        let own = (duty.side == Side::Server).then_some(usize::from(!duty.cell.is_access()));
        let history = own.map(|index| &self.cells[index].history);
        let mut plan = history.map(|it| it.uplink_plan(frame)).unwrap_or_default();
        let cell = self.network.cell_index(&duty.cell);
        self.uplink.listen(cell, frame, &mut plan);
        self.extension.listen(cell, history.and_then(|it| it.uplink(frame)), frame, &mut plan);
        plan
    }

    /// Takes its own bursts out of an uplink zone, and sorts the rest.
    pub(crate) fn handle_uplink(
        &mut self,
        duty: &Duty,
        mut report: ZoneReport,
        out: &mut Output,
    ) -> Option<UplinkReport> {
        let (cell, hop) = (self.network.cell_index(&duty.cell), &mut self.hop);
        let mut history =
            self.cells.iter_mut().map(|it| &mut it.history).find(|it| it.index == cell);
        if let Some(history) = &mut history {
            hop.qualities.handle_zone(history, out.frame, &report);
            report.bursts.retain(|result| !self.uplink.handle_burst(result, hop, history, out));
        }
        self.extension.handle_uplink(hop, cell, &mut report, out);
        let history = history?;
        let (ranging, report_codes) = history.sort_codes(report.codes, out.frame);
        let feedback = history.heard(&report.words, out);
        Some(UplinkReport { cell, ranging, report_codes, feedback, bursts: report.bursts })
    }

    /// Takes in a word or a field from below.
    pub(crate) fn handle_feedback(&mut self, feedback: Feedback, out: &mut Output) {
        self.downlink.handle_feedback(feedback, out);
        self.extension.handle_feedback(feedback, out.frame);
    }
}
