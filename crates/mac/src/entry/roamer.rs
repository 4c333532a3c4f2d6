//! Cell selection and handover at a mobile (IEEE 802.16e, 6.3.22).
//!
//! It decides which cell the mobile follows. Entering that cell is left to [`super::NetworkEntry`].

use std::sync::Arc;

use hoplab_fec::Profile;
use hoplab_wire::{
    Cell, CellProfile, Cid, Direction, Duty, FlowTerms, FoundCell, FrameNumber, HandoverTrigger,
    MacAddress, Management, Mobility, NetworkProfile, Preamble, Side, StationId, ZoneReport,
};

use super::broadcasts::IDLE_FRAMES;
use super::management_messages;
use super::neighbours::{MAX_MEMBERS, Neighbours};
use crate::config::{Assigned, AssignedFlow, FRAMES_PER_SECOND};
use crate::output::Output;
use crate::{Arq, Entry, FlowId, Kind, Network, Roaming};

/// A server is lost after so many frames without a MAP, which is longer than a fade lasts.
const LOST_FRAMES: u32 = 40;
/// It is also lost after that and so many periods without a poll.
const LOST_POLLS: u32 = 4;
/// A handover has failed after that and so many round trips to the MR-BS.
const HANDOVER_EXCHANGES: u32 = 6;
/// For so long a mobile looks only for its first server, and tries to enter a cell before another.
const PATIENCE_FRAMES: u32 = 2 * FRAMES_PER_SECOND;
/// It logs its server and its SNR every so many frames.
const MEASURE_FRAMES: i64 = 20;

/// A handover that the MR-BS has allowed.
#[derive(Clone, Copy)]
struct Departure {
    bs_id: MacAddress,
    target: Preamble,
    /// The last frame in the old cell.
    frame: FrameNumber,
}

/// The cell that a mobile follows, with what it was told of the network.
#[derive(Clone)]
struct Camp {
    network: NetworkProfile,
    trigger: HandoverTrigger,
    map_profile: Profile,
    cell: Cell,
}

/// The last frames in which the cell showed something.
#[derive(Clone, Copy, Default)]
struct Signs {
    map: FrameNumber,
    /// A poll, or for a mobile that has not entered, its arrival.
    poll: FrameNumber,
}

#[derive(Clone)]
pub(crate) struct Roamer {
    /// The mobile's own flowgraph. Of its servers, only the first one's preamble is used, and
    /// their names in events.
    own: Arc<Network>,
    station: StationId,
    camp: Option<Camp>,
    neighbours: Neighbours,
    assigned: Assigned,
    /// The frames for which it has searched.
    searches: u32,
    signs: Signs,
    /// The target of the handover that it asks for.
    wish: Option<Preamble>,
    departure: Option<Departure>,
    /// The cell in which it was last served, with the last frame of that.
    served: Option<(Preamble, FrameNumber)>,
    /// The members of its active set beside the anchor, and those that it wants.
    members: Vec<Preamble>,
    wanted_members: Vec<Preamble>,
    /// Whether [`Self::network`] or [`Self::duties`] has changed.
    pub(crate) has_news: bool,
}

impl Roamer {
    pub(crate) fn new(own: &Arc<Network>, station: StationId) -> Self {
        Self {
            own: own.clone(),
            station,
            camp: None,
            neighbours: Neighbours::default(),
            assigned: Assigned::default(),
            searches: 0,
            signs: Signs::default(),
            wish: None,
            departure: None,
            served: None,
            members: Vec::new(),
            wanted_members: Vec::new(),
            has_news: false,
        }
    }

    pub(crate) fn preamble(&self) -> Option<Preamble> {
        self.camp.as_ref().map(|camp| camp.cell.preamble)
    }

    /// The network as it has been heard.
    pub(crate) fn network(&self) -> Option<Network> {
        let Camp { network, cell, .. } = self.camp.clone()?;
        Some(self.own.as_heard(self.station, network, cell, self.assigned.clone()))
    }

    /// The stations of its active set, the anchor first.
    pub(crate) fn active_set(&self) -> Vec<StationId> {
        let preambles = self.preamble().into_iter().chain(self.members.iter().copied());
        preambles.filter_map(|preamble| self.own.server_of(preamble)).collect()
    }

    /// Its duties in the order of [`Network::duties`]. A place in the active set that is empty has
    /// the anchor's cell.
    pub(crate) fn duties(&self) -> Option<Arc<[Duty]>> {
        let own = &self.camp.as_ref()?.cell;
        let duty = |cell, side, direction| Duty { cell, side, direction };
        let places = if self.own.has_active_set(self.station) { MAX_MEMBERS } else { 0 };
        let monitors = (0..places).map(|place| {
            let cell = self.members.get(place).and_then(|&member| self.cell(member));
            duty(cell.unwrap_or_else(|| own.clone()), Side::Monitor, Direction::Downlink)
        });
        let [down, up] =
            [Direction::Downlink, Direction::Uplink].map(|it| duty(own.clone(), Side::Client, it));
        Some([down].into_iter().chain(monitors).chain([up]).collect())
    }

    fn cell(&self, preamble: Preamble) -> Option<Cell> {
        let camp = self.camp.as_ref()?;
        self.cell_in(&camp.network, camp.map_profile, self.neighbours.profile(preamble)?)
    }

    fn cell_in(
        &self,
        network: &NetworkProfile,
        map_profile: Profile,
        cell: CellProfile,
    ) -> Option<Cell> {
        let base = self.own.base();
        let server = self.own.server_of(cell.preamble).unwrap_or(base);
        network.cell(cell, (self.own.cells[0].fft, map_profile), [base, server])
    }

    /// Takes in the cells that one frame of a search has found. It gives the one to lock to, once the
    /// best of them has described itself.
    pub(crate) fn handle_search(&mut self, found: &[FoundCell]) -> Option<Preamble> {
        self.searches += 1;
        let Roaming { first, servers, is_listed, .. } =
            self.own.sites[self.station.0].roaming.as_ref()?;
        let allowed = match first
            .as_ref()
            .filter(|_| self.searches <= PATIENCE_FRAMES && self.served.is_none())
        {
            Some(first) => Some(std::slice::from_ref(first)),
            None => is_listed.then_some(&servers[..]),
        };
        let preamble = |server: &StationId| self.own.cells[self.own.access_cell(*server)].preamble;
        let is_allowed = |it: &&FoundCell| {
            allowed.is_none_or(|all| all.iter().map(preamble).any(|own| own == it.preamble))
        };
        let description = |cell: &FoundCell| {
            management_messages(&cell.pdus).find_map(|(_, message)| match message {
                Management::Mobility(Mobility::Dcd { cell, network, trigger }) => {
                    Some((cell, network, trigger))
                }
                _ => None,
            })
        };
        // A cell that takes no roaming mobiles never describes itself, and may be the strongest.
        let is_open =
            |it: &&FoundCell| self.searches <= 2 * IDLE_FRAMES || description(it).is_some();
        let best = found
            .iter()
            .filter(is_allowed)
            .filter(is_open)
            .max_by(|a, b| a.snr_db.total_cmp(&b.snr_db))?;
        let (profile, network, trigger) = description(best)?;
        let map_profile = best.prefix.profile.filter(|_| profile.preamble == best.preamble)?;
        let cell = self.cell_in(&network, map_profile, profile)?;
        if self.camp.as_ref().is_some_and(|old| old.network != network) {
            self.neighbours = Neighbours::default();
        }
        self.neighbours.learn(profile);
        (self.camp, self.has_news) = (Some(Camp { network, trigger, map_profile, cell }), true);
        self.preamble()
    }

    /// Starts to follow the cell that it has picked, in this frame.
    pub(crate) fn handle_lock(&mut self, now: FrameNumber) {
        self.neighbours.forget_times();
        // A frame number from before the MR-BS was restarted would give a wrong gap.
        self.served.take_if(|(_, frame)| *frame > now);
        self.searches *= u32::from(self.served.is_none());
        self.arrive(now);
    }

    fn arrive(&mut self, now: FrameNumber) {
        (self.signs, self.wish, self.departure) = (Signs { map: now, poll: now }, None, None);
        (self.members, self.wanted_members, self.has_news) = (Vec::new(), Vec::new(), true);
    }

    fn go_to(&mut self, target: Preamble, now: FrameNumber) {
        match self.cell(target).zip(self.camp.as_mut()) {
            Some((cell, camp)) => camp.cell = cell,
            None => self.neighbours.bar(target, now),
        }
        self.arrive(now);
    }

    pub(crate) fn to_scan(&self, frame: FrameNumber) -> Vec<Preamble> {
        let phase = self.assigned.basic.map_or(0, |cid| cid.0.into());
        self.preamble().map_or_else(Vec::new, |own| self.neighbours.to_scan(own, frame, phase))
    }

    /// Notes the basic CID that it has now.
    pub(crate) fn handle_cid(&mut self, basic: Option<Cid>) {
        if basic.is_some() && basic != self.assigned.basic {
            (self.assigned.basic, self.has_news) = (basic, true);
        }
    }

    /// Takes in a DSA-REQ, and gives the flow that it is for, unless the mobile has no such flow.
    pub(crate) fn assign(
        &mut self,
        direction: Direction,
        transport: Cid,
        terms: FlowTerms,
    ) -> Option<FlowId> {
        let (own, block_bytes) =
            (self.own.flows_of(Network::basic_cid(self.station), direction), terms.block_bytes);
        let has_arq = |id: &FlowId| self.own.flows[id.0].service.arq != Arq::None;
        let id = own
            .get(usize::from(terms.place))
            .copied()
            .filter(|id| has_arq(id) == block_bytes.is_some())?;
        self.assigned.flows.retain(|old| old.id != id && old.transport != transport);
        self.assigned.flows.push(AssignedFlow { id, transport, block_bytes });
        self.has_news = true;
        Some(id)
    }

    /// Takes in a message that follows a MAP of its cell.
    pub(crate) fn handle_message(&mut self, cid: Cid, message: Mobility, out: &mut Output) {
        let (is_own, Some(camp)) = (Some(cid) == self.assigned.basic, &mut self.camp) else {
            return;
        };
        match message {
            Mobility::Dcd { trigger, .. } => camp.trigger = trigger,
            Mobility::NbrAdv { cells, .. } => {
                cells.into_iter().for_each(|it| self.neighbours.learn(it))
            }
            Mobility::BshoRsp { bs_id, target, action_time } if is_own => {
                let frame = out.frame + camp.cell.uplink_advance + action_time.into();
                self.departure = Some(Departure { bs_id, target, frame });
            }
            Mobility::Refusal if is_own => {
                self.wish
                    .take()
                    .into_iter()
                    .for_each(|target| self.neighbours.bar(target, out.frame));
            }
            Mobility::SetRsp { mut members } if is_own => {
                // Its requests take the place of its other messages, so it must not keep asking in vain.
                let refused = self.wanted_members.extract_if(.., |it| !members.contains(it));
                refused.for_each(|preamble| self.neighbours.bar(preamble, out.frame));
                if members == self.members {
                    return;
                }
                members.truncate(MAX_MEMBERS);
                (self.members, self.has_news) = (members, true);
                out.log(Kind::ActiveSet {
                    members: self.active_set().into_iter().map(Network::basic_cid).collect(),
                });
            }
            // A transparent relay changes nothing for the mobile, but events and faults should name it.
            Mobility::MsContext { mobile, server, .. }
                if mobile == Network::basic_cid(self.station)
                    && self.assigned.basic == Some(mobile) =>
            {
                let server = self.own.server_with(server).filter(|&it| it != camp.cell.server);
                if let Some(server) = server.filter(|_| camp.network.is_transparent) {
                    (camp.cell.server, camp.cell.hop) = (server, self.own.depth(server) + 1);
                    self.has_news = true;
                }
            }
            _ => {}
        }
    }

    /// Takes in a zone of its cell, after which it has come so far in entering. True if that was the
    /// first after a handover.
    pub(crate) fn handle_zone(
        &mut self,
        report: &ZoneReport,
        entry: Entry,
        out: &mut Output,
    ) -> bool {
        self.neighbours.handle_levels(&report.levels, out.frame);
        let Some((map, Camp { cell, .. })) = report.map.as_ref().zip(self.camp.as_ref()) else {
            return false;
        };
        let (now, name) =
            (out.frame, |preamble| self.own.server_of(preamble).map(Network::basic_cid));
        self.signs.map = now;
        if entry != Entry::Entered {
            return false;
        }
        if now.0 % MEASURE_FRAMES == 0 && map.snr_db.is_finite() {
            let server = name(cell.preamble).map(|_| Network::basic_cid(cell.server));
            out.log(Kind::Measure {
                server,
                preamble: cell.preamble.index(),
                snr_db: (10.0 * map.snr_db).round() / 10.0,
            });
        }
        if map.schedule.uplink.grants.iter().any(|grant| Some(grant.cid) == self.assigned.basic) {
            self.signs.poll = now;
        }
        let Some((old, until)) =
            self.served.replace((cell.preamble, now)).filter(|it| it.0 != cell.preamble)
        else {
            return false;
        };
        self.signs.poll = now;
        out.log(Kind::Handover {
            cid: Network::basic_cid(self.station),
            from: name(old),
            to: name(cell.preamble),
            preambles: [old, cell.preamble].map(Preamble::index),
            gap_frames: (now.0 - until.0) as u32,
        });
        true
    }

    /// Leaves a cell that is lost, and asks to leave one that is bettered. A mobile that has not
    /// begun to register asks nobody.
    pub(crate) fn review(&mut self, entry: Entry, has_context: bool, now: FrameNumber) {
        let Some(Camp { network, trigger, cell, .. }) = &self.camp else { return };
        let (own, trigger, polls) =
            (cell.preamble, *trigger, LOST_POLLS * u32::from(network.poll_frames));
        let patience = match entry {
            Entry::Entered => LOST_FRAMES + polls,
            _ if has_context => {
                LOST_FRAMES + HANDOVER_EXCHANGES * u32::from(network.exchange_frames)
            }
            _ => PATIENCE_FRAMES + polls,
        };
        let is_lost = self.signs.map + LOST_FRAMES < now || self.signs.poll + patience < now;
        if let Some(refuge) = is_lost.then(|| self.neighbours.refuge(own, now)).flatten() {
            self.neighbours.bar(own, now);
            return self.go_to(refuge, now);
        }
        if network.has_active_sets && self.own.has_active_set(self.station) {
            let roaming = self.own.sites[self.station.0].roaming.as_ref();
            self.wanted_members = match roaming.filter(|it| it.is_listed) {
                Some(Roaming { servers, .. }) => {
                    let listed =
                        servers.iter().map(|&it| self.own.cells[self.own.access_cell(it)].preamble);
                    listed.filter(|&it| it != own && self.neighbours.is_usable(it, now)).collect()
                }
                None => self.neighbours.wanted_members(own, &self.members, now),
            };
        }
        self.wish = self.neighbours.better_than(own, trigger, now);
        if let Some(target) = self.wish.filter(|_| entry <= Entry::Ranging && !has_context) {
            self.go_to(target, now);
        }
    }

    /// The PDU that takes the place of its answer to a poll, if it has one.
    pub(crate) fn request(&self) -> Option<Vec<u8>> {
        let message = match (self.departure, self.wish) {
            (Some(Departure { bs_id, target, .. }), _) => Mobility::HoInd { bs_id, target },
            (None, Some(target)) => Mobility::MshoReq { target: self.neighbours.cinr(target) },
            _ if self.wanted_members == self.members => return None,
            _ => Mobility::SetReq {
                members: self.wanted_members.iter().map(|&it| self.neighbours.cinr(it)).collect(),
            },
        };
        Some(Management::Mobility(message).to_pdu(self.assigned.basic?, Direction::Uplink))
    }

    /// Follows the mobile's uplink zone, which may have been its last in the cell.
    pub(crate) fn end_frame(&mut self, now: FrameNumber) {
        if let Some(Departure { target, .. }) = self.departure.filter(|it| it.frame <= now) {
            self.go_to(target, now);
        }
    }
}
