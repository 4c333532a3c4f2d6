//! Steps every station zone by zone. A report reaches its MAC when it would over IQ.

use std::sync::Arc;

use hoplab_flowgraph::{Flowgraph, shared_power_db};
use hoplab_mac::{Mac, Network, ZONE_MARGIN_TICKS};
use hoplab_phy::{Faults, NoFaults};
use hoplab_wire::{
    Action, Cell, CellLevel, DecodedMap, Direction, Duty, FRAME_TICKS, FoundCell, FrameNumber,
    MAX_ADVANCE_TICKS, Preamble, StationId, ZoneReport,
};

use crate::node::{Node, Pending};
use crate::receiver::{Receiver, read_control};
use crate::sent::{Broadcast, Contribution};
use crate::{Footprint, Lock, Medium, Way};

/// The caller's part in a frame.
pub trait Hooks {
    /// The faults in one station's receiver.
    fn faults(&mut self, station: StationId) -> &mut dyn Faults;

    /// Comes before each zone in which a station may send, whether it has a lock or not.
    fn will_send(&mut self, _: StationId, _: FrameNumber, _: &Duty, _: &mut Mac) {}

    /// Follows each step. Events that are drained here never come before their causes.
    fn stepped(&mut self, _: StationId, _: FrameNumber, _: &Duty, _: &Action, _: &mut Mac) {}

    /// Follows each zone that a station receives, before its MAC sees the report.
    fn received(&mut self, _: StationId, _: FrameNumber, _: &Duty, _: &mut ZoneReport) {}
}

impl Hooks for NoFaults {
    fn faults(&mut self, _: StationId) -> &mut dyn Faults {
        self
    }
}

/// One for each station.
impl<F: Faults> Hooks for [F] {
    fn faults(&mut self, station: StationId) -> &mut dyn Faults {
        &mut self[station.0]
    }
}

/// A station, and the index of one of its duties.
type Seat = (StationId, usize);

/// What no frame changes.
struct Timetable {
    network: Arc<Network>,
    /// By station.
    duties: Vec<Vec<Duty>>,
    /// Those who share each zone of each cell, senders first. The earliest zone is first. Cells
    /// that may interfere have one meeting.
    meetings: Vec<Vec<Seat>>,
    /// From the end of a zone to the start of the first that may depend on it.
    wait_ticks: i64,
    /// Whether cells that share subcarriers hear each other, as they do in a world.
    has_interference: bool,
    /// Whether a meeting holds all the cells of a zone: where they interfere, or mobiles roam among them.
    has_many_cells: bool,
    /// The cells that send preambles.
    access_cells: Vec<Cell>,
    /// By station, whether its power is shared among its subchannels.
    shares_power: Vec<bool>,
}

impl Timetable {
    fn new(flowgraph: &Flowgraph) -> Self {
        let network = flowgraph.network.clone();
        let stations = || (0..network.sites.len()).map(StationId);
        let duties: Vec<_> = stations().map(|station| network.duties(station)).collect();
        let mut seats: Vec<Seat> =
            stations().flat_map(|id| (0..duties[id.0].len()).map(move |at| (id, at))).collect();
        let duty = |&(station, index): &Seat| &duties[station.0][index];
        let has_interference = flowgraph.world.is_some() && !network.is_transparent();
        let has_many_cells = has_interference || network.has_roaming && !network.is_transparent();
        let zone = |seat: &Seat| match (network.is_transparent(), duty(seat).direction) {
            (false, _) if has_many_cells => (duty(seat).zone().start, None),
            (false, _) => (duty(seat).zone().start, Some(duty(seat).cell.server)),
            // The cells share every zone, and a client hears the whole downlink as one.
            (true, Direction::Downlink) => (0, None),
            (true, Direction::Uplink) => (duty(seat).zone().start, None),
        };
        seats.sort_by_key(|seat| (zone(seat), !duty(seat).sends(), duty(seat).zone().start));
        let meetings = seats.chunk_by(|a, b| zone(a) == zone(b)).map(<[_]>::to_vec).collect();
        let lead_ticks = (flowgraph.lead_samples() / flowgraph.fft.samples(1)) as i64;
        let wait_ticks = lead_ticks + i64::from(ZONE_MARGIN_TICKS + MAX_ADVANCE_TICKS);
        let shares_power = stations().map(|station| flowgraph.shares_power(station)).collect();
        let sends_preamble = |cell: &&Cell| cell.is_access() && cell.map_sender() == cell.server;
        let access_cells = network.cells.iter().filter(sends_preamble).cloned().collect();
        Self {
            network,
            duties,
            meetings,
            wait_ticks,
            has_interference,
            has_many_cells,
            access_cells,
            shares_power,
        }
    }

    /// The place of a cell among those of its meeting.
    fn place(&self, cell: &Cell) -> usize {
        if self.has_many_cells { cell.server.0 } else { 0 }
    }

    fn cell_with(&self, preamble: Preamble) -> Option<&Cell> {
        self.access_cells.iter().find(|cell| cell.preamble == preamble)
    }

    /// A mobile's way to the preamble and the MAP of a cell, with what that cell has sent.
    fn way_from<'a>(
        &self,
        cell: &'a Cell,
        own: &Way,
        cells: &'a [Sent],
    ) -> Option<(Way<'a>, &'a Broadcast)> {
        let way = Way {
            from: cell.server,
            to: own.to,
            cell,
            direction: Direction::Downlink,
            frame: own.frame,
            gain_db: 0.0,
        };
        Some((way, cells[self.place(cell)].downlink.as_ref()?))
    }

    fn scan(
        &self,
        medium: &mut impl Medium,
        own: &Way,
        preambles: &[Preamble],
        cells: &[Sent],
    ) -> Vec<CellLevel> {
        let level = |&preamble: &Preamble| {
            let heard = self.cell_with(preamble).and_then(|cell| self.way_from(cell, own, cells));
            CellLevel { preamble, snr_db: heard.and_then(|(way, _)| medium.preamble_db(&way)) }
        };
        preambles.iter().map(level).collect()
    }

    /// The cells whose MAPs a mobile decodes while it searches.
    fn search(&self, medium: &mut impl Medium, own: &Way, cells: &[Sent]) -> Vec<FoundCell> {
        let found = |cell| {
            let (way, sent) = self.way_from(cell, own, cells)?;
            let snr_db = medium.preamble_db(&way)?;
            let DecodedMap { prefix, bytes, map_bytes, .. } = read_control(medium, &way, sent)?;
            Some(FoundCell {
                preamble: cell.preamble,
                snr_db,
                prefix,
                pdus: bytes[map_bytes..].to_vec(),
            })
        };
        self.access_cells.iter().filter_map(found).collect()
    }
}

/// A whole network in one process. A clone goes its own way from there.
///
/// Between frames, feed the MACs their SDUs and drain their events through [`Self::mac`].
#[derive(Clone)]
pub struct Runner<M> {
    /// The links. They may be changed between frames.
    pub medium: M,
    timetable: Arc<Timetable>,
    nodes: Vec<Node>,
    frame: FrameNumber,
}

/// What is on the air in one zone of one cell.
#[derive(Default)]
struct Sent {
    downlink: Option<Broadcast>,
    uplink: Vec<Contribution>,
}

/// What is on the air in one meeting.
struct Zone {
    /// By server where a meeting has many, and else for the only one.
    cells: Vec<Sent>,
    footprints: Vec<Footprint>,
}

impl<M: Medium> Runner<M> {
    /// A network whose stations have all just been started.
    pub fn new(flowgraph: &Flowgraph, medium: M) -> Self {
        let network = &flowgraph.network;
        let nodes = (0..network.sites.len()).map(|id| Node::new(network, StationId(id))).collect();
        let timetable = Arc::new(Timetable::new(flowgraph));
        Self { medium, timetable, nodes, frame: FrameNumber(0) }
    }

    /// The frame that is run next.
    pub fn frame(&self) -> FrameNumber {
        self.frame
    }

    /// A station's MAC.
    pub fn mac(&mut self, station: StationId) -> &mut Mac {
        &mut self.nodes[station.0].mac
    }

    /// How far a station has come in finding its parent.
    pub fn lock(&self, station: StationId) -> Lock {
        self.nodes[station.0].lock
    }

    /// Makes a station deaf and silent until it is restarted.
    pub fn switch_off(&mut self, station: StationId) {
        self.nodes[station.0].lock = Lock::Off;
        self.nodes[station.0].reports.clear();
    }

    /// Replaces a station by one that has just been started.
    pub fn restart(&mut self, station: StationId) {
        self.nodes[station.0] = Node::new(&self.timetable.network, station);
    }

    /// Runs one frame.
    pub fn run_frame(&mut self, hooks: &mut (impl Hooks + ?Sized)) {
        let timetable = self.timetable.clone();
        let cells = if timetable.has_many_cells { self.nodes.len() } else { 1 };
        let mut zone =
            Zone { cells: (0..cells).map(|_| Sent::default()).collect(), footprints: Vec::new() };
        for seats in &timetable.meetings {
            let sends = |&(station, index): &Seat| timetable.duties[station.0][index].sends();
            let (senders, receivers) = seats.split_at(seats.partition_point(sends));
            senders.iter().for_each(|&seat| self.take_turn(&timetable, seat, &mut zone, hooks));
            self.medium.occupy(std::mem::take(&mut zone.footprints));
            receivers.iter().for_each(|&seat| self.take_turn(&timetable, seat, &mut zone, hooks));
            for sent in &mut zone.cells {
                sent.downlink = None;
                sent.uplink.clear();
            }
        }
        self.frame = self.frame + 1;
    }

    /// Gives every MAC the reports that it has not had yet, and stops it.
    pub fn stop(&mut self) {
        for (node, duties) in self.nodes.iter_mut().zip(&self.timetable.duties) {
            node.catch_up(duties, i64::MAX);
            node.mac.stop();
        }
    }

    fn take_turn(
        &mut self,
        timetable: &Timetable,
        (station, index): Seat,
        Zone { cells, footprints }: &mut Zone,
        hooks: &mut (impl Hooks + ?Sized),
    ) {
        let (node, duties) = (&mut self.nodes[station.0], &timetable.duties[station.0]);
        let (frame, zero) = (self.frame, self.frame.0 * i64::from(FRAME_TICKS));
        node.catch_up(duties, zero + i64::from(duties[index].zone().start));
        let roaming_duties = node.mac.roaming_duties().cloned();
        let duty = &roaming_duties.as_deref().unwrap_or(duties)[index];
        // A roaming mobile knows its cell only by the preamble, and the air knows whose that is.
        let heard = roaming_duties
            .as_ref()
            .filter(|_| timetable.has_many_cells)
            .and_then(|_| timetable.cell_with(duty.cell.preamble));
        let (cell, direction) = (heard.unwrap_or(&duty.cell), duty.direction);
        let way =
            Way { from: cell.map_sender(), to: station, cell, direction, frame, gain_db: 0.0 };
        if duty.sends() {
            hooks.will_send(station, frame, duty, &mut node.mac);
        }
        if node.lock != Lock::Running {
            if duty.is_timing_reference()
                && node.lock == Lock::Searching
                && roaming_duties.is_some()
            {
                let picked =
                    node.mac.handle_search(&timetable.search(&mut self.medium, &way, cells));
                node.lock = picked.map_or(Lock::Searching, |_| Lock::Synchronising);
            } else if duty.is_timing_reference() {
                acquire(
                    node,
                    &mut self.medium,
                    &way,
                    duty,
                    cells[timetable.place(cell)].downlink.as_ref(),
                );
            }
            return;
        }
        let action = node.mac.step(frame, duty);
        hooks.stepped(station, frame, duty, &action, &mut node.mac);
        let levels = match &action {
            Action::ReceiveDownlink(plan) if !plan.scan.is_empty() => {
                timetable.scan(&mut self.medium, &way, &plan.scan, cells)
            }
            _ => Vec::new(),
        };
        let sent = &mut cells[timetable.place(cell)];
        let (medium, buffers) = (&mut self.medium, &mut node.buffers[direction as usize]);
        let mut receiver = Receiver { medium, faults: hooks.faults(station), buffers, way };
        let echoes = &mut node.echoes[direction as usize];
        let mut report = match action {
            Action::ReceiveDownlink(plan) => {
                ZoneReport { levels, ..receiver.downlink(&plan, sent.downlink.as_ref(), echoes) }
            }
            Action::ReceiveUplink(plan) => receiver.uplink(&plan, &sent.uplink, echoes),
            Action::SendDownlink(zone) if station != cell.map_sender() => {
                return sent
                    .downlink
                    .as_mut()
                    .map_or((), |it| it.add_relayed(station, zone, echoes));
            }
            Action::SendDownlink(zone) => {
                let broadcast = sent.downlink.insert(Broadcast::new(zone, cell, echoes));
                return footprints
                    .extend(timetable.has_interference.then(|| broadcast.footprint(cell)));
            }
            Action::SendUplink(zone) if !zone.is_empty() => {
                let mut gain_db = node.mac.trim(duty).gain_db;
                if timetable.shares_power[station.0] {
                    gain_db += shared_power_db(&zone, cell);
                }
                if timetable.has_interference {
                    footprints.push(Footprint::uplink(station, cell, &zone, gain_db));
                }
                return sent.uplink.push(Contribution::new(station, gain_db, zone, echoes));
            }
            Action::SendUplink(_) | Action::Silence => return,
        };
        hooks.received(station, frame, duty, &mut report);
        let ready = zero + i64::from(duty.zone().end()) + timetable.wait_ticks;
        node.reports.push_back(Pending { ready, frame, duty: index, roaming_duties, report });
    }
}

/// As over IQ, one frame goes to the preamble, and one to the MAP that gives the frame number.
fn acquire(
    node: &mut Node,
    medium: &mut impl Medium,
    way: &Way,
    duty: &Duty,
    sent: Option<&Broadcast>,
) {
    node.lock = match (node.lock, sent) {
        (Lock::Off, _) => Lock::Off,
        (_, None) => Lock::Searching,
        (Lock::Synchronising, Some(sent)) if read_control(medium, way, sent).is_some() => {
            node.mac.handle_lock(way.frame, duty, 0.0);
            Lock::Running
        }
        // A roaming mobile may find a better cell meanwhile.
        _ if node.mac.roaming_duties().is_some() => Lock::Searching,
        _ => Lock::Synchronising,
    };
}
