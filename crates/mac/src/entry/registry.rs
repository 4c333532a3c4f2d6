//! Network entry at the MR-BS: who is in, who is on the way, and what each is told next.
//!
//! The MR-BS drives every exchange. With each message it grants room for the answer, and if that
//! room stays empty it sends the message again.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Capabilities, Cid, DetectedCode, Direction, FrameNumber, Management, RangingCodeId, StationId,
};

use crate::output::Output;
use crate::schedule::MapBuilder;
use crate::{Ending, FlowId, Kind, Network};

/// Room for the longest answer of an entering station: two DSA-RSPs.
pub(crate) const REQUEST_BYTES: usize = 30;
/// How often one message is sent before its station is given up.
pub(crate) const TRIES: u32 = 6;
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
pub(crate) fn longest_response() -> Vec<u8> {
    let message = Management::DsaReq {
        transaction: 0,
        direction: Direction::Uplink,
        cid: Cid::PADDING,
        first_sn: 0,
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
    /// The transactions that are not answered yet.
    Flows(Vec<u16>),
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
}

/// What is to be reserved in a cell, in order.
#[derive(Clone)]
enum Task {
    Send(Vec<u8>),
    Grant(StationId),
    Invite(RangingCodeId),
}

#[derive(Clone)]
pub(crate) struct StationRegistry {
    network: Arc<Network>,
    members: Vec<Member>,
    /// By cell.
    tasks: Vec<VecDeque<Task>>,
    next_transaction: u16,
}

impl StationRegistry {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let members =
            network.sites.iter().map(|_| Member { stage: Stage::Absent, left_in: None }).collect();
        let tasks = network.cells.iter().map(|_| VecDeque::new()).collect();
        Self { network: network.clone(), members, tasks, next_transaction: 0 }
    }

    pub(crate) fn is_absent(&self, station: StationId) -> bool {
        matches!(self.members[station.0].stage, Stage::Absent)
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
    fn can_reach(&self, station: StationId) -> bool {
        self.holds_along(station, |id| self.has_entered(id))
    }

    /// Whether a mobile is worth a new packet. During an outage it is not, so that the outage costs
    /// no more than the packets that were under way.
    pub(crate) fn is_answering(&self, mobile: StationId, frame: FrameNumber) -> bool {
        let recently = DOUBTFUL_POLLS * self.network.poll_period() + self.network.exchange_frames();
        self.can_reach(mobile)
            && matches!(self.members[mobile.0].stage, Stage::Entered { heard } if frame <= heard + recently)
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
                *heard = frame;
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
        self.tasks[index].push_back(Task::Send(pdu(correction, Cid::INITIAL_RANGING)));
        self.tasks[index].extend(is_initial.then_some(Task::Invite(answered)));
    }

    /// The flows that a message is about to have set up. They must be restarted first.
    pub(crate) fn flows_to_add(&self, cid: Cid, message: &Management) -> Vec<FlowId> {
        let basic = Cid(cid.0 % BASIC_CIDS);
        let stage = self.network.station(basic).map(|station| &self.members[station.0].stage);
        let registers = *message == Management::RegReq
            && matches!(stage, Some(Stage::Entering { awaited: Awaited::Registration, .. }));
        let directions = [Direction::Downlink, Direction::Uplink].into_iter().filter(|_| registers);
        directions.filter_map(|direction| self.network.flow(basic, direction)).collect()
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
            Management::RngReq { address } => {
                self.network.clients().find(|&id| Network::address(id) == address)
            }
            _ => self.network.station(Cid(cid.0 % BASIC_CIDS)),
        };
        let Some(station) = sender else { return };
        // Another server may have heard it, but all that follows must come through its own.
        let parents = &self.network.sites[station.0].parents;
        if self.network.is_transparent() && !parents.iter().any(|&id| self.is_serving(id)) {
            return;
        }
        let [basic, primary] = management_cids(station);
        let awaited = if let Stage::Entering { awaited, .. } = &mut self.members[station.0].stage {
            Some(awaited)
        } else {
            None
        };
        match (message, awaited) {
            (Management::RngReq { address }, _) => {
                self.dismiss(station, out);
                let report_code = self.network.report_code(station);
                let welcome = Management::RngRspCids { address, basic, primary, report_code };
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
            (Management::DsaRsp { transaction }, Some(Awaited::Flows(open)))
                if open.contains(&transaction) =>
            {
                open.retain(|&other| other != transaction);
                let is_last = open.is_empty();
                self.tasks_of(station)
                    .push_back(Task::Send(pdu(Management::DsaAck { transaction }, primary)));
                if is_last {
                    self.admit(station, out);
                }
            }
            (Management::MrGenericAck, Some(Awaited::Configuration)) => self.admit(station, out),
            _ => {}
        }
    }

    /// Answers a REG-REQ, and in the same breath sets up a mobile's flows or starts a relay.
    fn register(&mut self, station: StationId, flows: &[(FlowId, u64)]) {
        let [_, primary] = management_cids(station);
        let (mut pdus, mut transactions) = (vec![pdu(Management::RegRsp, primary)], Vec::new());
        for &(flow, first_sn) in flows {
            // The transactions that a base station starts count from 0x8000.
            let (transaction, direction) =
                (0x8000 | self.next_transaction, self.network.flows[flow.0].direction);
            self.next_transaction = self.next_transaction.wrapping_add(1);
            pdus.push(pdu(
                Management::DsaReq { transaction, direction, cid: flow.transport_cid(), first_sn },
                primary,
            ));
            transactions.push(transaction);
        }
        let configuration = self.configuration(station);
        let awaited = if configuration.is_some() {
            Awaited::Configuration
        } else {
            Awaited::Flows(transactions)
        };
        pdus.extend(configuration);
        self.ask(station, awaited, pdus, 1);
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
        if matches!(&self.members[station.0].stage, Stage::Entering { awaited: Awaited::Flows(open), .. } if open.is_empty())
        {
            self.admit(station, out);
        }
        self.handle_heard(station, out.frame);
    }

    fn tasks_of(&mut self, station: StationId) -> &mut VecDeque<Task> {
        &mut self.tasks[self.network.parent_cell(station).expect("only clients enter")]
    }

    fn ask(&mut self, station: StationId, awaited: Awaited, pdus: Vec<Vec<u8>>, tries: u32) {
        self.tasks_of(station)
            .extend(pdus.iter().cloned().map(Task::Send).chain([Task::Grant(station)]));
        self.members[station.0].stage = Stage::Entering { awaited, pdus, tries, deadline: None };
    }

    fn admit(&mut self, station: StationId, out: &mut Output) {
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
                    self.ask(station, awaited.clone(), pdus.clone(), tries + 1);
                }
                _ => {}
            }
        }
        for (cell, tasks) in self.tasks.iter_mut().enumerate() {
            while let Some(task) = tasks.front() {
                match *task {
                    Task::Send(ref pdu)
                        if builder.add(now, cell, |map| map.management.pdus.extend(pdu)) => {}
                    Task::Send(_) => break,
                    Task::Invite(code) => {
                        builder.first_that_fits(now, |builder, wave| {
                            builder.reserve_ranging(wave, cell, Some(code), REQUEST_BYTES)
                        });
                    }
                    Task::Grant(station) => {
                        let granted = builder.first_that_fits(now, |builder, wave| {
                            builder.reserve_message(wave, station, REQUEST_BYTES)
                        });
                        let answered = granted.unwrap_or(now)
                            + network.delays.uplink_after(network.depth(station));
                        if let Stage::Entering { deadline, .. } = &mut self.members[station.0].stage
                        {
                            *deadline = Some(answered + network.delays.reaction);
                        }
                    }
                }
                tasks.pop_front();
            }
        }
        self.tasks.iter().any(|tasks| !tasks.is_empty())
    }
}
