//! Link adaptation: how good each hop is, and the coding that a new packet gets on it.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_fec::{Code, EncoderPacket, Mcs, Profile};
use hoplab_wire::{
    BandwidthRequest, Direction, FrameNumber, Management, Pdu, StationId, ZoneReport,
};

use super::map_history::MapHistory;
use super::policy::{BuiltInPolicy, FlowView};
use super::turns::Candidate;
use crate::config::{BurstFormat, FRAME_US};
use crate::flow::Backlog;
use crate::{Adaptation, Combining, Flow, FlowId, MIN_PACKET_BYTES, Network, Role};

/// The SNR at which the turbo code loses 1 % of its largest blocks, for each of `Mcs::ALL`.
const THRESHOLDS_DB: [f32; 8] = [1.5, 5.0, 7.0, 11.1, 11.7, 15.3, 16.5, 18.3];
/// For packets of many blocks, and for fades that are deeper than the rest.
const MARGIN_DB: f32 = 2.0;
/// The uplink estimates its channel from fewer pilots, and so does a transparent zone.
const UPLINK_MARGIN_DB: f32 = 1.0;
const CONVOLUTIONAL_MARGIN_DB: f32 = 2.0;
/// A CQI counts whole dB from here, up to the last but one of the 6-bit words.
const LOWEST_CQI_DB: f32 = -10.0;
const UNKNOWN_CQI: u8 = 63;

/// The SNR that a hop can be relied on for.
///
/// A report is older than a fade lasts by the time that it is used. So this is not the latest SNR,
/// but the mean less some of the spread.
#[derive(Clone, Copy, Default)]
pub(crate) struct LinkQuality {
    samples: u8,
    mean_db: f32,
    variance: f32,
}

impl LinkQuality {
    /// A quarter of a second of frames: several fades at walking speed.
    const MEMORY: u8 = 48;
    const DEVIATIONS: f32 = 2.0;
    /// Until a hop has shown otherwise, it is taken to fade by 3 dB.
    const FIRST_VARIANCE: f32 = 9.0;

    /// Takes in a measurement. A `policy` that follows fades wants the latest one as it is.
    pub(crate) fn add(&mut self, snr_db: f32, policy: BuiltInPolicy) {
        if !snr_db.is_finite() {
            return;
        } else if policy.follows_fades() {
            return *self = Self { samples: 1, mean_db: snr_db, variance: 0.0 };
        }
        if self.samples == 0 {
            (self.mean_db, self.variance) = (snr_db, Self::FIRST_VARIANCE);
        }
        self.samples = Self::MEMORY.min(self.samples + 1);
        let error = snr_db - self.mean_db;
        self.mean_db += error / f32::from(self.samples);
        self.variance += (error * error - self.variance) / f32::from(Self::MEMORY);
    }

    fn snr_db(self) -> Option<f32> {
        (self.samples > 0).then(|| self.mean_db - Self::DEVIATIONS * self.variance.sqrt())
    }

    pub(crate) fn cqi(self) -> u8 {
        self.snr_db().map_or(UNKNOWN_CQI, |snr_db| {
            ((snr_db - LOWEST_CQI_DB).round() as u8).min(UNKNOWN_CQI - 1)
        })
    }

    fn of_cqi(cqi: u8) -> Self {
        Self {
            samples: (cqi < UNKNOWN_CQI).into(),
            mean_db: f32::from(cqi) + LOWEST_CQI_DB,
            variance: 0.0,
        }
    }
}

impl Network {
    /// Whether a scheduler wants to know the quality of the hop between a station and its parent.
    pub(crate) fn measures(&self, station: StationId) -> bool {
        let may_be_watched = self.features.watches_relays
            && self.harq.dedicated_below_db.is_some()
            && self.sites[station.0].role == Role::Relay;
        let depends =
            |flow: &Flow| flow.adaptation != Adaptation::None || self.harq.policy.follows_fades();
        may_be_watched
            || self.flows.iter().any(|flow| {
                depends(flow) && self.place(station, Self::basic_cid(flow.mobile)) == Some(0)
            })
    }

    /// Whether a station answers its polls with a report on the links below it.
    fn reports_quality(&self, station: StationId) -> bool {
        !self.is_distributed() && self.children(station).any(|child| self.measures(child))
    }

    /// The bytes of request headers in a station's answer to a poll. A relay without a queue needs
    /// none, if a report shows that it is there.
    pub(crate) fn request_bytes(&self, station: StationId) -> usize {
        let has_request = self.has_per_hop_harq() || !self.reports_quality(station);
        let connections = match self.sites[station.0].role {
            Role::Relay if self.is_distributed() => self.connections(station).len(),
            _ => self.flows_of(Self::basic_cid(station), Direction::Uplink).len(),
        };
        BandwidthRequest::BYTES * connections.max(has_request.into())
    }

    /// The room in a station's poll. A relay that sends HARQ RS Reports can put one there.
    pub(crate) fn poll_bytes(&self, station: StationId) -> usize {
        let report = self.quality_report(station, |_| [0; 2]).len();
        (self.request_bytes(station) + report + self.arq_poll_bytes(station))
            .max(self.report_code(station).map_or(0, |_| Pdu::bytes_of_reports(1)))
    }

    /// The PDU in which a station gives the CQIs of each child's hop, or nothing if none is wanted.
    fn quality_report(&self, station: StationId, cqis: impl Fn(StationId) -> [u8; 2]) -> Vec<u8> {
        let report = || Management::RsMeasurementReport(self.children(station).map(cqis).collect());
        let pdu = || report().to_pdu(Self::basic_cid(station), Direction::Uplink);
        self.reports_quality(station).then(pdu).unwrap_or_default()
    }

    /// The depths of the relays that get dedicated reports on the way to a mobile, as bits.
    pub(crate) fn watched(&self, mobile: StationId, under: impl Fn(StationId, f64) -> bool) -> u8 {
        let (named, threshold) = (&self.harq.dedicated_reports, self.harq.dedicated_below_db);
        let relays = self.route(mobile).iter().skip(1).map(|&cell| self.cells[cell].server);
        let is_watched = |&(_, relay): &(u8, StationId)| {
            self.features.watches_relays
                && (named.contains(&relay) || threshold.is_some_and(|db| under(relay, db)))
        };
        (1..).zip(relays).filter(is_watched).map(|(depth, _)| 1 << depth).sum()
    }
}

/// For each station, what is known here of the hop from its parent: downlink, then uplink.
#[derive(Clone)]
pub(crate) struct LinkQualities {
    network: Arc<Network>,
    hops: Vec<[LinkQuality; 2]>,
}

impl LinkQualities {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        Self { network: network.clone(), hops: vec![Default::default(); network.sites.len()] }
    }

    /// Takes in what a server heard of its children: a CQICH word, and their bursts' levels.
    pub(crate) fn handle_zone(&mut self, maps: &MapHistory, now: FrameNumber, report: &ZoneReport) {
        let child = |cid| self.network.next_toward(maps.cell().server, cid);
        // One burst a frame for each child: the last, since HARQ bursts come last and are longest.
        let levels = report
            .bursts
            .iter()
            .filter_map(|result| child(result.allocation.cid.basic()).zip(result.snr_db));
        for (child, snr_db) in levels.collect::<BTreeMap<_, _>>() {
            self.hops[child.0][1].add(snr_db, self.network.harq.policy);
            // A station measures only the MR-BS's MAPs, so the same hop's uplink must stand in.
            if self.network.is_transparent() {
                self.hops[child.0][0] = self.hops[child.0][1];
            }
        }
        if let Some(uplink) = maps.uplink(now)
            && let Some(child) = uplink.cqich_cid.and_then(child)
            && let Some(cqi) = report
                .words
                .iter()
                .find(|word| word.channel == uplink.cqich_channel())
                .and_then(|word| word.value)
        {
            self.hops[child.0][0] = LinkQuality::of_cqi(cqi);
        }
    }

    /// What a relay tells the MR-BS of the links below it, if anything.
    pub(crate) fn report(&self, relay: StationId) -> Vec<u8> {
        self.network.quality_report(relay, |child| self.hops[child.0].map(LinkQuality::cqi))
    }

    pub(crate) fn handle_report(&mut self, relay: StationId, rows: &[[u8; 2]]) {
        self.network
            .children(relay)
            .zip(rows)
            .for_each(|(child, row)| self.hops[child.0] = row.map(LinkQuality::of_cqi));
    }

    /// As [`Network::watched`], by what is known of the relays' downlinks.
    pub(crate) fn watched(&self, mobile: StationId) -> u8 {
        let snr_db = |relay: StationId| self.hops[relay.0][0].snr_db();
        self.network.watched(mobile, |relay, db| snr_db(relay).is_some_and(|it| f64::from(it) < db))
    }

    /// The size of a flow's next packet, and its burst on each hop.
    pub(crate) fn formats(&self, flow: &Flow) -> (usize, Vec<BurstFormat>) {
        let (mut bytes, hops) = (flow.packet_bytes(), self.network.depth(flow.mobile) as usize);
        let robust = flow.format(flow.profile, bytes);
        if flow.adaptation == Adaptation::None {
            return (bytes, vec![robust; hops]);
        }
        let path = self.network.path(flow.mobile).into_iter().skip(1);
        let profiles: Vec<_> = path.map(|station| self.profile(flow, station)).collect();
        let grows = flow.adaptation == Adaptation::LargerPackets;
        if flow.combining == Combining::CtcIr {
            let fits = |&size: &usize| {
                profiles.iter().all(|&it| flow.format(it, size).slots <= robust.slots)
            };
            let sizes = EncoderPacket::all().map(EncoderPacket::bytes).filter(|_| grows);
            bytes = sizes.filter(fits).fold(bytes, usize::max);
        } else {
            if grows {
                let filled = profiles.iter().map(|it| it.bytes_in(flow.slots.into()));
                bytes = filled.fold(flow.combining.max_packet_bytes(), usize::min);
            }
            // A mobile fills its grant, so the hops above must take all that the grant holds.
            if let Some(first) = profiles.last().filter(|_| flow.direction == Direction::Uplink) {
                let slot = first.bytes_in(1);
                bytes = (bytes - bytes % slot).max(MIN_PACKET_BYTES.next_multiple_of(slot));
            }
        }
        (bytes, profiles.into_iter().map(|profile| flow.format(profile, bytes)).collect())
    }

    /// A flow as its policy sees it, given its burst to each station on the way, and the packets a
    /// frame that it could send alone.
    pub(crate) fn candidate(
        &self,
        flow: FlowId,
        backlog: Backlog,
        capacity: f32,
        hops: impl IntoIterator<Item = (StationId, BurstFormat)>,
    ) -> Candidate {
        let (settings, frames) =
            (&self.network.flows[flow.0], |us: i64| us as f32 / FRAME_US as f32);
        let mut view = FlowView {
            flow,
            backlog_bytes: backlog.bytes,
            wait_frames: frames(backlog.wait_us),
            deadline_frames: settings.service.deadline_us.map(|us| frames(us.into())),
            priority: settings.service.priority,
            ..FlowView::default()
        };
        let (mut bytes, mut success) = (usize::MAX, 1.0);
        for (station, format) in hops {
            bytes = bytes.min(format.room());
            let Some(snr_db) = self.hops[station.0][settings.direction as usize].snr_db() else {
                continue;
            };
            view.snr_db = Some(view.snr_db.map_or(snr_db, |lowest| lowest.min(snr_db)));
            // The SNR will have moved by the time of the burst, so success is no sharp step.
            success /= 1.0
                + ((self.needed_db(settings, format.profile.mcs()) - MARGIN_DB - snr_db)
                    / MARGIN_DB)
                    .exp();
        }
        Candidate {
            view: FlowView { rate: capacity * bytes as f32 * success, ..view },
            packet_frames: 1.0 / capacity,
        }
    }

    /// The SNR at which a flow can rely on an MCS.
    fn needed_db(&self, flow: &Flow, mcs: Mcs) -> f32 {
        let has_few_pilots = flow.direction == Direction::Uplink || self.network.is_transparent();
        let margin_db = MARGIN_DB
            + if has_few_pilots { UPLINK_MARGIN_DB } else { 0.0 }
            + if flow.profile.code() == Code::Cc { CONVOLUTIONAL_MARGIN_DB } else { 0.0 };
        THRESHOLDS_DB[mcs as usize] + margin_db
    }

    fn profile(&self, flow: &Flow, station: StationId) -> Profile {
        let Some(snr_db) = self.hops[station.0][flow.direction as usize].snr_db() else {
            return flow.profile;
        };
        let safe = Mcs::ALL.into_iter().filter(|&mcs| self.needed_db(flow, mcs) <= snr_db);
        // Of two that carry as much, the first needs less.
        let profiles = safe.rev().filter_map(|mcs| Profile::new(flow.profile.code(), mcs, 1));
        profiles.max_by_key(|profile| profile.bytes_in(1)).unwrap_or(flow.profile)
    }
}
