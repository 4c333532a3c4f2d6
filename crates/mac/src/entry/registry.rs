//! Network entry at the MR-BS: who is in, who is on the way, and what each is told next.
//!
//! The MR-BS drives every exchange. With each message it grants room for the answer, and if that
//! room stays empty it sends the message again.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Capabilities, Cid, DetectedCode, Direction, FlowTerms, FrameNumber, MacAddress, Management,
    RangingCodeId, StationId,
};

use crate::output::Output;
use crate::schedule::{MapBuilder, Ranging};
use crate::{Arq, Ending, Flow, FlowId, Kind, Network};

/// Room for the longest answer of an entering station: two DSA-RSPs.
pub(crate) const REQUEST_BYTES: usize = 30;
/// How often one message is sent before its station is given up.
pub(crate) const TRIES: u32 = 6;
/// The most waves running in which one step of an exchange is sent.
const MAX_COPIES: u32 = 6;
/// No step is sent ahead of its failure in a cell where more stations than this wait.
const CROWD: usize = 8;
/// A message that has found no room for so many frames books the first later one that has.
const BLOCKED_FRAMES: u32 = 16;
/// More tasks than one step of an exchange has.
const CONGESTED_TASKS: usize = 4;
/// A mobile that misses this many polls in a row gets no new packets.
const DOUBTFUL_POLLS: u32 = 3;
/// Primary management CIDs follow the 320 basic ones.
const BASIC_CIDS: u16 = 320;
/// A station that arrives louder is turned down to this, which every MCS can spare, so that it
/// does not drown a distant one.
const TARGET_SNR_DB: i8 = 35;
/// A smaller measured offset is noise.
const FREQUENCY_TOLERANCE_HZ: u16 = 300;
/// A run of finite flows waits two seconds for a mobile, and more for what must enter before it.
const PATIENCE_FRAMES: u32 = 400;
const PATIENCE_EXCHANGES: u32 = 10;

/// The longest PDU that an entering station is sent.
pub(crate) fn longest_response(is_roaming: bool) -> Vec<u8> {
    let message = Management::DsaReq {
        transaction: 0,
        direction: Direction::Uplink,
        cid: Cid::PADDING,
        first_sn: 0,
        terms: is_roaming.then_some(FlowTerms { place: 0, block_bytes: Some(1) }),
    };
    message.to_pdu(Cid::PADDING, Direction::Downlink)
}

fn pdu(message: Management, cid: Cid) -> Vec<u8> {
    message.to_pdu(cid, Direction::Downlink)
}

/// A station's basic and primary CID.
fn management_cids(station: StationId) -> [Cid; 2] {
    let basic = Network::basic_cid(station);
    [basic, Cid(basic.0 + BASIC_CIDS)]
}

/// What an entering station is to send next.
#[derive(Clone, PartialEq)]
enum Awaited {
    Capabilities,
    Registration,
    /// The transactions that are not answered yet, and the DSA-REQs of those that are still to start.
    Flows(Vec<u16>, Vec<(u16, Vec<u8>)>),
    Configuration,
}

#[derive(Clone)]
enum Stage {
    Absent,
    Entering {
        awaited: Awaited,
        pdus: Vec<Vec<u8>>,
        tries: u32,
        /// The wave by which the answer is known, once its room is reserved.
        deadline: Option<FrameNumber>,
    },
    Entered {
        heard: FrameNumber,
    },
}

#[derive(Clone)]
struct Member {
    stage: Stage,
    left_in: Option<FrameNumber>,
    /// The first wave in which a mobile that changes its server gets packets again.
    paused_until: FrameNumber,
}

/// What is to be reserved in a cell, in order.
#[derive(Clone)]
enum Task {
    Send(Vec<u8>),
    Grant(StationId),
    Invite(RangingCodeId),
}

/// Tasks that are to be queued in each of the next waves.
#[derive(Clone)]
struct Batch {
    /// The station whose exchange it belongs to. The next step of that ends it.
    station: Option<StationId>,
    tasks: Vec<Task>,
    waves: u32,
}

/// The management that waits in one cell.
#[derive(Clone, Default)]
struct CellQueue {
    batches: Vec<Batch>,
    tasks: VecDeque<Task>,
    /// The exchanges of network entry that have gone unanswered here.
    failures: u32,
    /// The frames for which the first task has found no room.
    blocked: u32,
    /// The wave by which the oldest open invitation must have brought an RNG-REQ.
    invited_until: Option<FrameNumber>,
    /// The latest wave in which a task has been booked.
    booked_until: FrameNumber,
}

#[derive(Clone)]
pub(crate) struct StationRegistry {
    pub(crate) network: Arc<Network>,
    members: Vec<Member>,
    cells: Vec<CellQueue>,
    next_transaction: u16,
}

impl StationRegistry {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let members =
            vec![
                Member { stage: Stage::Absent, left_in: None, paused_until: FrameNumber(0) };
                network.sites.len()
            ];
        let cells = vec![CellQueue::default(); network.cells.len()];
        Self { network: network.clone(), members, cells, next_transaction: 0 }
    }

    pub(crate) fn is_absent(&self, station: StationId) -> bool {
        matches!(self.members[station.0].stage, Stage::Absent)
    }

    /// Whether the messages of a cell find room only long after they are queued. New codes would then
    /// be answered too late, and copies would make the queue longer still.
    pub(crate) fn is_congested(&self, cell: usize, now: FrameNumber) -> bool {
        let CellQueue { tasks, booked_until, .. } = &self.cells[cell];
        self.network.revision.uses_whole_frame()
            && (tasks.len() > CONGESTED_TASKS || *booked_until > now + BLOCKED_FRAMES)
    }

    pub(crate) fn has_entered(&self, station: StationId) -> bool {
        matches!(self.members[station.0].stage, Stage::Entered { .. })
    }

    pub(crate) fn has_ever_entered(&self, station: StationId) -> bool {
        self.has_entered(station) || self.members[station.0].left_in.is_some()
    }

    /// Whether something holds for a station, and for one of each group of relays above it.
    fn holds_along(&self, station: StationId, holds: impl Fn(StationId) -> bool) -> bool {
        self.network.groups(station)[1..].iter().all(|group| group.iter().any(|&id| holds(id)))
    }

    /// Whether a station and all those above it have entered.
    pub(crate) fn can_reach(&self, station: StationId) -> bool {
        self.holds_along(station, |id| self.has_entered(id))
    }

    /// Whether a mobile is worth a new packet. During an outage it is not, so that the outage costs
    /// no more than the packets that were under way.
    pub(crate) fn is_answering(&self, mobile: StationId, frame: FrameNumber) -> bool {
        self.can_reach(mobile) && !self.is_silent(mobile, frame) && !self.is_paused(mobile, frame)
    }

    /// Whether a station has missed its last few polls, or has not entered.
    pub(crate) fn is_silent(&self, station: StationId, frame: FrameNumber) -> bool {
        let recently = DOUBTFUL_POLLS * self.network.poll_period() + self.network.exchange_frames();
        !matches!(self.members[station.0].stage, Stage::Entered { heard } if frame <= heard + recently)
    }

    /// Holds a mobile's polls and packets back while it changes its server. It owes no answer meanwhile.
    pub(crate) fn pause(&mut self, mobile: StationId, until: FrameNumber) {
        let Member { stage, paused_until, .. } = &mut self.members[mobile.0];
        *paused_until = until;
        if let Stage::Entered { heard } = stage {
            *heard = until;
        }
    }

    pub(crate) fn is_paused(&self, mobile: StationId, frame: FrameNumber) -> bool {
        frame < self.members[mobile.0].paused_until
    }

    /// The station that an RNG-REQ is from.
    pub(crate) fn owner(&self, address: MacAddress) -> Option<StationId> {
        self.network.clients().find(|&id| self.network.address(id) == address)
    }

    /// Like [`Self::can_reach`], but a relay counts from when it is told to start sending.
    pub(crate) fn is_serving(&self, server: StationId) -> bool {
        self.holds_along(server, |id| !self.is_absent(id))
    }

    /// Why there is no use in waiting for this mobile, if there is none.
    pub(crate) fn overdue(&self, mobile: StationId, frame: FrameNumber) -> Option<Ending> {
        let (network, left_in) = (&self.network, self.members[mobile.0].left_in);
        let patience = PATIENCE_FRAMES
            + PATIENCE_EXCHANGES * network.exchange_frames() * network.clients().count() as u32;
        let ending =
            if left_in.is_some() { Ending::Left(mobile) } else { Ending::NeverEntered(mobile) };
        (!self.has_entered(mobile) && left_in.unwrap_or_default() + patience <= frame)
            .then_some(ending)
    }

    /// Whatever comes from a station shows that the relays above it are there too, but not which
    /// of a group.
    pub(crate) fn handle_heard(&mut self, station: StationId, frame: FrameNumber) {
        for group in self.network.groups(station) {
            if let [id] = group[..]
                && let Stage::Entered { heard } = &mut self.members[id.0].stage
            {
                *heard = frame.max(*heard);
            }
        }
    }

    /// Answers a code that was heard in a cell.
    pub(crate) fn handle_code(&mut self, index: usize, frame_bits: u8, heard: DetectedCode) {
        let (cell, answered) =
            (&self.network.cells[index], RangingCodeId { code: heard.code, frame_bits });
        let is_initial = cell.initial_codes().contains(&heard.code);
        let correction = Management::RngRspAdjust {
            answered,
            // Fading moves the measured delay about, so a station that is in follows half of it.
            advance_samples: i32::from(heard.delay_samples) / if is_initial { 1 } else { 2 },
            power: TARGET_SNR_DB.saturating_sub(heard.snr_db).saturating_mul(4),
            frequency_hz: if heard.cfo_hz.unsigned_abs() > FREQUENCY_TOLERANCE_HZ {
                -i32::from(heard.cfo_hz)
            } else {
                0
            },
        };
        let tasks = [Task::Send(pdu(correction, Cid::INITIAL_RANGING))].into_iter();
        self.queue(
            index,
            None,
            tasks.chain(is_initial.then_some(Task::Invite(answered))).collect(),
        );
    }

    /// The flows that a message is about to have set up. They must be restarted first.
    pub(crate) fn flows_to_add(&self, cid: Cid, message: &Management) -> Vec<FlowId> {
        let basic = Cid(cid.0 % BASIC_CIDS);
        let stage = self.network.station(basic).map(|station| &self.members[station.0].stage);
        let registers = *message == Management::RegReq
            && matches!(stage, Some(Stage::Entering { awaited: Awaited::Registration, .. }));
        let directions = [Direction::Downlink, Direction::Uplink].into_iter().filter(|_| registers);
        directions.flat_map(|direction| self.network.flows_of(basic, direction)).copied().collect()
    }

    /// Takes in a message of network entry. `flows` are those to add, each with its next PDU SN.
    pub(crate) fn handle_message(
        &mut self,
        cid: Cid,
        message: Management,
        flows: &[(FlowId, u64)],
        out: &mut Output,
    ) {
        let sender = match message {
            Management::RngReq { address, .. } => self.owner(address),
            _ => self.network.station(Cid(cid.0 % BASIC_CIDS)),
        };
        let Some(station) = sender.filter(|&id| id != self.network.base()) else { return };
        // Another server may have heard it, but all that follows must come through its own.
        let parents = &self.network.sites[station.0].parents;
        if self.network.is_transparent() && !parents.iter().any(|&id| self.is_serving(id)) {
            return;
        }
        let ([basic, primary], cell) =
            (management_cids(station), self.network.parent_index(station));
        let has_entered = self.has_entered(station);
        let awaited = if let Stage::Entering { awaited, .. } = &mut self.members[station.0].stage {
            Some(awaited)
        } else {
            None
        };
        match (message, awaited) {
            (Management::RngReq { address, is_handover: true }, _) if has_entered => {
                self.readmit(station, address, out.frame)
            }
            (Management::RngReq { address, .. }, _) => {
                self.dismiss(station, out);
                self.members[station.0].paused_until = FrameNumber(0);
                self.cells[cell].invited_until = None;
                let report_code = self.network.report_code(station);
                let welcome = Management::RngRspCids {
                    address,
                    basic,
                    primary,
                    report_code,
                    keeps_context: false,
                };
                let mut pdus = vec![pdu(welcome, Cid::INITIAL_RANGING)];
                // A relay's children then enter while it registers, which halves a chain's time.
                pdus.extend(self.configuration(station));
                self.ask(station, Awaited::Capabilities, pdus, 1);
            }
            (Management::SbcReq(offered), Some(Awaited::Capabilities)) => {
                let last_acid = offered.last_acid.min(self.network.harq.channels - 1);
                let agreed = Management::SbcRsp(Capabilities { last_acid, ..offered });
                self.ask(station, Awaited::Registration, vec![pdu(agreed, basic)], 1);
            }
            (Management::RegReq, Some(Awaited::Registration)) => self.register(station, flows),
            (Management::DsaRsp { transaction }, Some(Awaited::Flows(open, later)))
                if open.contains(&transaction) =>
            {
                open.retain(|&other| other != transaction);
                let later = open.is_empty().then(|| std::mem::take(later));
                let confirmation = Task::Send(pdu(Management::DsaAck { transaction }, primary));
                self.queue(self.network.parent_index(station), None, vec![confirmation]);
                match later {
                    Some(later) if later.is_empty() => self.admit(station, out),
                    Some(later) => self.add_flows(station, later),
                    None => {}
                }
            }
            (Management::MrGenericAck, Some(Awaited::Configuration)) => self.admit(station, out),
            _ => {}
        }
    }

    /// Ends a handover. The data does not wait for the mobile's answer, so the RNG-RSP goes twice.
    fn readmit(&mut self, mobile: StationId, address: MacAddress, now: FrameNumber) {
        let ([basic, primary], cell) = (management_cids(mobile), self.network.parent_index(mobile));
        let welcome = Management::RngRspCids {
            address,
            basic,
            primary,
            report_code: None,
            keeps_context: true,
        };
        let tasks = vec![Task::Send(pdu(welcome, Cid::INITIAL_RANGING)), Task::Grant(mobile)];
        self.cells[cell].invited_until = None;
        self.cells[cell].batches.push(Batch { station: Some(mobile), tasks, waves: 2 });
        self.resume(mobile, now);
    }

    /// Ends a mobile's pause, once the relays on its new path can have planned to listen for its bursts.
    /// It gives the wave of that.
    pub(crate) fn resume(&mut self, mobile: StationId, now: FrameNumber) -> FrameNumber {
        let waits = if self.network.depth(mobile) > 1 { 2 } else { 1 };
        self.pause(mobile, now + waits * self.network.delays.reaction);
        self.members[mobile.0].paused_until
    }

    /// Answers a REG-REQ, and in the same breath sets up a mobile's flows or starts a relay.
    fn register(&mut self, station: StationId, flows: &[(FlowId, u64)]) {
        let [_, primary] = management_cids(station);
        if let Some(configuration) = self.configuration(station) {
            let pdus = vec![pdu(Management::RegRsp, primary), configuration];
            return self.ask(station, Awaited::Configuration, pdus, 1);
        }
        let requests = flows.iter().map(|&(flow, first_sn)| {
            // The transactions that a base station starts count from 0x8000.
            let (transaction, cid) = (0x8000 | self.next_transaction, flow.transport_cid());
            self.next_transaction = self.next_transaction.wrapping_add(1);
            let Flow { direction, service, .. } = self.network.flows[flow.0];
            let beside = self.network.flows_of(Network::basic_cid(station), direction);
            let terms = self.network.is_roaming(station).then(|| FlowTerms {
                place: beside.partition_point(|&other| other < flow) as u8,
                block_bytes: (service.arq != Arq::None)
                    .then(|| self.network.block_bytes(flow) as u16),
            });
            (
                transaction,
                pdu(Management::DsaReq { transaction, direction, cid, first_sn, terms }, primary),
            )
        });
        let requests = requests.collect();
        self.add_flows(station, requests);
    }

    /// Sends the next two DSA-REQs, whose answers fill a grant. The REG-RSP before them has the mobile
    /// forget older answers.
    fn add_flows(&mut self, mobile: StationId, mut requests: Vec<(u16, Vec<u8>)>) {
        let later = requests.split_off(requests.len().min(2));
        let (open, mut pdus): (Vec<_>, Vec<_>) = requests.into_iter().unzip();
        pdus.insert(0, pdu(Management::RegRsp, management_cids(mobile)[1]));
        self.ask(mobile, Awaited::Flows(open, later), pdus, 1);
    }

    /// The RS_Config-CMD for a station, if it is a relay.
    fn configuration(&self, station: StationId) -> Option<Vec<u8>> {
        let preamble =
            self.network.cells.iter().find(|cell| cell.server == station)?.preamble.index();
        let forward_delay = self.network.delays.forward as u8;
        Some(pdu(Management::RsConfigCmd { preamble, forward_delay }, Network::basic_cid(station)))
    }

    /// A mobile without flows shows that it is registered by asking for no bandwidth.
    pub(crate) fn handle_request(&mut self, station: StationId, out: &mut Output) {
        if matches!(&self.members[station.0].stage, Stage::Entering { awaited: Awaited::Flows(open, _), .. } if open.is_empty())
        {
            self.admit(station, out);
        }
        self.handle_heard(station, out.frame);
    }

    /// An exchange with a deep station needs a dozen MAPs to arrive, and waiting for each failure
    /// takes long. So once exchanges have failed in a cell, each is sent in several waves running.
    fn queue(&mut self, cell: usize, station: Option<StationId>, tasks: Vec<Task>) {
        // In a crowd most failures are collisions, which copies would only make worse.
        let is_waiting = |&id: &StationId| {
            !self.has_entered(id)
                && (self.network.parent_index(id) == cell || self.network.is_roaming(id))
        };
        let is_crowded = self.network.clients().filter(is_waiting).count() > CROWD;
        let CellQueue { batches, failures, .. } = &mut self.cells[cell];
        *failures *= u32::from(!is_crowded);
        let is_repeatable = self.network.revision.repeats_entry();
        let waves =
            if is_repeatable && tasks.len() > 1 { MAX_COPIES.min(1 + *failures) } else { 1 };
        batches.retain(|old| !is_repeatable || station.is_none() || old.station != station);
        batches.push(Batch { station, tasks, waves });
    }

    fn ask(&mut self, station: StationId, awaited: Awaited, pdus: Vec<Vec<u8>>, tries: u32) {
        let tasks = pdus.iter().cloned().map(Task::Send).chain([Task::Grant(station)]);
        self.queue(self.network.parent_index(station), Some(station), tasks.collect());
        self.members[station.0].stage = Stage::Entering { awaited, pdus, tries, deadline: None };
    }

    fn admit(&mut self, station: StationId, out: &mut Output) {
        self.queue(self.network.parent_index(station), Some(station), Vec::new());
        self.members[station.0].stage = Stage::Entered { heard: out.frame };
        out.log(Kind::Enter { cid: Network::basic_cid(station) });
    }

    fn dismiss(&mut self, station: StationId, out: &mut Output) {
        if self.has_entered(station) {
            self.members[station.0].left_in = Some(out.frame);
            out.log(Kind::Leave { cid: Network::basic_cid(station) });
        }
        self.members[station.0].stage = Stage::Absent;
    }

    /// Reserves what is to be said in the wave in hand. True if some of it had no room.
    pub(crate) fn plan(&mut self, builder: &mut MapBuilder, out: &mut Output) -> bool {
        let (network, now) = (self.network.clone(), out.frame);
        for station in network.clients() {
            match &self.members[station.0].stage {
                Stage::Entered { heard } if *heard + network.silence_frames() < now => {
                    self.dismiss(station, out)
                }
                Stage::Entering { deadline: Some(due), tries: TRIES.., .. } if *due <= now => {
                    self.dismiss(station, out)
                }
                Stage::Entering { deadline: Some(due), awaited, pdus, tries } if *due <= now => {
                    let (awaited, pdus, tries) = (awaited.clone(), pdus.clone(), tries + 1);
                    self.cells[network.parent_index(station)].failures += 1;
                    self.ask(station, awaited, pdus, tries);
                }
                _ => {}
            }
        }
        for cell in 0..self.cells.len() {
            let is_congested = self.is_congested(cell, now);
            let CellQueue { batches, tasks, failures, blocked, invited_until, booked_until } =
                &mut self.cells[cell];
            *failures *= u32::from(!is_congested);
            *failures += u32::from(invited_until.take_if(|until| *until <= now).is_some());
            batches.retain_mut(|batch| {
                tasks.extend(batch.tasks.iter().cloned());
                batch.waves -= 1;
                batch.waves > 0 && !is_congested
            });
            // The wave that knows the answer to a grant of this wave, or of a later one.
            let mut known = |wave: Option<FrameNumber>| {
                *booked_until = wave.unwrap_or(now).max(*booked_until);
                wave.unwrap_or(now)
                    + network.delays.uplink_after(network.cells[cell].hop)
                    + network.delays.reaction
            };
            let mut from = now;
            while let Some(task) = tasks.front() {
                match *task {
                    Task::Send(ref pdu) => {
                        let send = |it: &mut MapBuilder, wave| {
                            it.add(wave, cell, |map| map.management.pdus.extend(pdu))
                        };
                        *blocked += u32::from(network.revision.repeats_entry());
                        match *blocked > BLOCKED_FRAMES {
                            true => from = builder.first_that_fits(from, send).unwrap_or(from),
                            false if send(builder, now) => {}
                            false => break,
                        }
                    }
                    Task::Invite(code) => {
                        let invitation = Ranging { invited: Some(code), bytes: REQUEST_BYTES };
                        let invite =
                            |it: &mut MapBuilder, wave| it.reserve_ranging(wave, cell, invitation);
                        invited_until.get_or_insert(known(builder.first_that_fits(from, invite)));
                    }
                    Task::Grant(station) => {
                        let cid = Network::basic_cid(station);
                        let grant = |it: &mut MapBuilder, wave| {
                            it.reserve_message(wave, cid, REQUEST_BYTES)
                        };
                        let due = known(builder.first_that_fits(from, grant));
                        if let Stage::Entering { deadline, .. } = &mut self.members[station.0].stage
                        {
                            *deadline = Some(due);
                        }
                    }
                }
                tasks.pop_front();
                *blocked *= u32::from(from > now && !tasks.is_empty());
            }
        }
        self.cells.iter().any(|cell| !cell.tasks.is_empty())
    }
}
