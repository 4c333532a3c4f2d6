//! What a server knows of the links below it, from its own measurements and the reports that pass.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    BurstOutcome, BurstResult, Direction, FrameNumber, MacUnit, StationId, ZoneReport, mac_units,
};

use super::outcomes::{LinkOutlook, Waterfall};
use super::reports::{LOWEST_CQI_DB, Rounder, UNKNOWN_CQI, cinr_header};
use super::tracker::SnrTracker;
use crate::compat::ReleasedQualities;
use crate::config::{BurstFormat, FRAME_US};
use crate::entry::UNHEARD_DB;
use crate::flow::Backlog;
use crate::schedule::map_history::MapHistory;
use crate::schedule::policy::FlowView;
use crate::schedule::turns::Candidate;
use crate::{Flow, FlowId, Network};

/// A CQICH word has no checksum, and one that arrives under this SNR may well be misread.
const WEAK_WORD_DB: f32 = 3.0;
/// Such a word is believed only up to this far above the last report.
const WEAK_WORD_RISE_DB: f32 = 4.0;
/// A policy sees a burst's chance of decoding rise by a factor of e in this many dB. It is no sharp
/// step, since the SNR will have moved.
const POLICY_SLOPE_DB: f32 = 2.0;

/// One direction of the link between two stations.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    sender: StationId,
    receiver: StationId,
}

#[derive(Clone)]
pub(crate) struct LinkQualities {
    network: Arc<Network>,
    is_wanted: bool,
    links: BTreeMap<Link, SnrTracker>,
    /// At a relay, the children of which it reports. The next to have a turn is first.
    reported: Vec<(StationId, Rounder)>,
    /// What an earlier revision kept in place of all this.
    pub(crate) released: Option<ReleasedQualities>,
}

impl LinkQualities {
    pub(crate) fn new(network: &Arc<Network>, server: StationId) -> Self {
        let children = network.reported_children(server).into_iter();
        Self {
            network: network.clone(),
            is_wanted: network.measures_links(),
            links: BTreeMap::new(),
            reported: children.map(|child| (child, Rounder::default())).collect(),
            released: network.revision.adapts_cautiously().then(|| ReleasedQualities::new(network)),
        }
    }

    /// Takes in a `network` in which a mobile has another server. What was measured on an earlier visit
    /// is stale, unless every server measures all the time.
    pub(crate) fn handle_move(&mut self, network: &Arc<Network>, mobile: StationId) {
        self.network = network.clone();
        self.links.retain(|link, _| {
            network.selects_relays() || link.sender != mobile && link.receiver != mobile
        });
    }

    /// The last SNR that is known from one station to another.
    pub(crate) fn latest_db(&self, sender: StationId, receiver: StationId) -> Option<f32> {
        self.links.get(&Link { sender, receiver })?.latest_db()
    }

    fn add(&mut self, sender: StationId, receiver: StationId, frame: FrameNumber, snr_db: f32) {
        if snr_db.is_finite() {
            self.links.entry(Link { sender, receiver }).or_default().add(frame, snr_db);
        }
    }

    /// Takes in an uplink zone: the levels of its bursts, the reports in them, and a CQICH word.
    pub(crate) fn handle_zone(&mut self, maps: &MapHistory, now: FrameNumber, zone: &ZoneReport) {
        if let Some(released) = &mut self.released {
            return released.handle_zone(maps, now, zone);
        } else if !self.is_wanted {
            return;
        }
        let (network, cell) = (self.network.clone(), maps.cell());
        // Only a sender's first burst counts. HARQ bursts come last, and are the longest.
        for result in zone.bursts.iter().rev() {
            let Some(source) = network.station(result.allocation.cid.basic()) else { continue };
            let senders = match cell.is_access() {
                true => std::slice::from_ref(&source),
                false => network.groups(source).get(cell.hop as usize).map_or(&[][..], |it| it),
            };
            // A group's burst is the sum of its members', and says little of any one link.
            let unheard_db = maps.overhears(&result.allocation).then_some(UNHEARD_DB);
            if let (&[sender], Some(snr_db)) = (senders, result.snr_db.or(unheard_db)) {
                self.add(sender, cell.server, now, snr_db);
            }
            self.read_reports(source, result, now - network.delays.uplink_advance, cell.hop);
        }
        if let Some(uplink) = maps.uplink(now).filter(|_| cell.hop == 1)
            && let Some(mobile) = uplink.cqich_cid.and_then(|cid| network.station(cid))
            && let Some(word) = zone.words.iter().find(|it| it.channel == uplink.cqich_channel())
            && let Some(cqi) = word.value.filter(|&cqi| cqi < UNKNOWN_CQI)
        {
            let is_weak = word.snr_db.is_none_or(|snr_db| snr_db < WEAK_WORD_DB);
            let known = self.links.get(&Link { sender: cell.server, receiver: mobile });
            let last_db = known.and_then(SnrTracker::latest_db).unwrap_or(0.0);
            let most_db = if is_weak { last_db + WEAK_WORD_RISE_DB } else { f32::INFINITY };
            let snr_db = (f32::from(cqi) + LOWEST_CQI_DB).min(most_db);
            self.add(cell.server, mobile, now - network.delays.uplink_advance, snr_db);
        }
    }

    /// Takes in the CINR headers in a station's answer to a poll. If it came straight over this
    /// `hop`, they were `measured` in that frame.
    fn read_reports(
        &mut self,
        source: StationId,
        burst: &BurstResult,
        measured: FrameNumber,
        hop: u32,
    ) {
        let (BurstOutcome::Decoded(data), None) = (&burst.outcome, burst.allocation.harq) else {
            return;
        };
        let network = self.network.clone();
        let measured =
            measured - network.depth(source).saturating_sub(hop) * network.delays.forward;
        for (_, unit) in mac_units(data, Direction::Uplink) {
            let Ok(MacUnit::CinrReport(report)) = unit else { continue };
            let sender = match network.station(report.cid) {
                Some(own) if own == source => network.announcer(source),
                child => child.filter(|child| network.sites[child.0].servers().contains(&source)),
            };
            if let Some(sender) = sender {
                self.add(sender, source, measured, report.cinr_db());
            }
        }
    }

    /// What a relay tells the MR-BS of the links below it, if anything.
    pub(crate) fn report(&mut self, relay: StationId) -> Vec<u8> {
        if let Some(released) = &self.released {
            return released.report(relay);
        }
        let count = if self.reported.is_empty() { 0 } else { self.network.children_a_poll(relay) };
        let mut headers = Vec::new();
        // A roaming mobile that is elsewhere has no link here, and takes no turn.
        let is_elsewhere = |id: StationId| {
            self.network.is_roaming(id)
                && !self.links.contains_key(&Link { sender: id, receiver: relay })
        };
        self.reported.sort_by_key(|&(child, _)| is_elsewhere(child));
        for (child, rounder) in &mut self.reported[..count] {
            let tracker = self.links.get(&Link { sender: *child, receiver: relay });
            if let Some(snr_db) = tracker.and_then(SnrTracker::latest_db) {
                headers.extend(cinr_header(Network::basic_cid(*child), snr_db, rounder));
            }
        }
        self.reported.rotate_left(count);
        headers
    }

    /// The link that stands for one hop of the way to a station. Of a group's it is the best.
    fn hop(&self, station: StationId, hop: u32, direction: Direction) -> Option<&SnrTracker> {
        // A roaming mobile may have left the hop that a relay's stream still stands for.
        let groups = self.network.groups(station).get(hop as usize - 1..=hop as usize)?;
        // A station measures only MAPs, and a transparent relay sends none. So its uplink stands in.
        let is_down =
            direction == Direction::Downlink && (hop == 1 || !self.network.is_transparent());
        let pairs = groups[0].iter().flat_map(|&up| groups[1].iter().map(move |&down| (up, down)));
        let links = pairs.filter_map(|(server, client)| {
            let (sender, receiver) = if is_down { (server, client) } else { (client, server) };
            self.links.get(&Link { sender, receiver })
        });
        links.max_by(|a, b| a.usual().mean_db.total_cmp(&b.usual().mean_db))
    }

    /// What a packet that is planned `now` will meet on some hops of a flow, once all are known.
    /// Where a relay assists, the direct link follows them. Without a `now` it is what they usually are.
    pub(crate) fn outlooks(
        &self,
        flow: &Flow,
        hops: std::ops::RangeInclusive<u32>,
        now: Option<FrameNumber>,
    ) -> Option<Vec<LinkOutlook>> {
        let (network, first, last) = (&*self.network, *hops.start(), *hops.end());
        let (delays, is_assisted) = (&network.delays, network.is_assisted(flow.mobile));
        let round = network.frames_to_retry(flow);
        let outlook = |tracker: &SnrTracker, lead: u32| {
            let at = |lead| now.map_or(tracker.usual(), |now| tracker.forecast(now + lead));
            let correlation = tracker.correlation(round as usize);
            LinkOutlook {
                first: at(lead),
                later: at(lead + round),
                correlation,
                selectivity: tracker.selectivity(),
            }
        };
        // Where each hop is scheduled after the one before, a packet takes a round for each.
        let is_stepwise = network.is_distributed() || network.is_transparent() && !is_assisted;
        let step = if is_stepwise { round } else { delays.forward };
        let mut outlooks = Vec::new();
        for hop in hops {
            let lead = match flow.direction {
                Direction::Downlink => (hop - first) * step,
                Direction::Uplink => {
                    delays.uplink_advance + (last - first) * delays.notice(1) + (last - hop) * step
                }
            };
            outlooks.push(outlook(self.hop(flow.mobile, hop, flow.direction)?, lead));
        }
        if is_assisted {
            let [sender, receiver] = flow.ends(network);
            let lead = if flow.direction == Direction::Uplink { delays.uplink_advance } else { 0 };
            outlooks.push(outlook(self.links.get(&Link { sender, receiver })?, lead));
        }
        Some(outlooks)
    }

    /// As [`Network::watched`], by the SNR that each relay's downlink has in its bad moments.
    pub(crate) fn watched(&self, mobile: StationId) -> u8 {
        let snr_db = |relay: StationId| match &self.released {
            Some(released) => released.snr_db(relay, Direction::Downlink),
            None => {
                let usual =
                    self.hop(relay, self.network.depth(relay), Direction::Downlink)?.usual();
                Some(usual.mean_db - 2.0 * usual.variance.sqrt())
            }
        };
        self.network.watched(mobile, |relay, db| snr_db(relay).is_some_and(|it| f64::from(it) < db))
    }

    /// A flow as its policy sees it `now`, given its burst on each of some hops, and the packets a
    /// frame that it could send alone.
    pub(crate) fn candidate(
        &self,
        (flow, now): (FlowId, FrameNumber),
        (backlog, retransmissions): (Backlog, u32),
        capacity: f32,
        hops: impl IntoIterator<Item = (u32, BurstFormat)>,
    ) -> Candidate {
        let (settings, frames) =
            (&self.network.flows[flow.0], |us: i64| us as f32 / FRAME_US as f32);
        let mut view = FlowView {
            flow,
            backlog_bytes: backlog.bytes,
            wait_frames: frames(backlog.wait_us),
            deadline_frames: settings.service.deadline_us.map(|us| frames(us.into())),
            priority: settings.service.priority,
            retransmissions,
            ..FlowView::default()
        };
        let (mut bytes, mut success) = (usize::MAX, 1.0);
        for (hop, format) in hops {
            bytes = bytes.min(format.room());
            let tracker =
                self.is_wanted.then(|| self.hop(settings.mobile, hop, settings.direction));
            let Some(tracker) = tracker.flatten() else { continue };
            let snr_db = tracker.forecast(now).mean_db;
            view.hop_snr_db[hop as usize - 1] = Some(snr_db);
            view.snr_db = Some(view.snr_db.map_or(snr_db, |lowest| lowest.min(snr_db)));
            let needed_db = Waterfall::of(format, settings, &[0.0; 8]).median_db;
            success /= 1.0 + ((needed_db - snr_db) / POLICY_SLOPE_DB).exp();
        }
        Candidate {
            view: FlowView { rate: capacity * bytes as f32 * success, ..view },
            packet_frames: 1.0 / capacity,
        }
    }
}

impl Network {
    /// About the frames from a failed burst of a flow to its retransmission.
    fn frames_to_retry(&self, flow: &Flow) -> u32 {
        let hops = self.depth(flow.mobile);
        match flow.direction {
            _ if self.is_distributed() => self.local_round(flow),
            Direction::Downlink => self.delays.answered_after(hops) + self.delays.retransmission,
            Direction::Uplink => self.delays.uplink_after(hops) + self.delays.retransmission,
        }
    }
}
