//! Link adaptation up to revision 3, which coded each hop for its bad moments and ignored the answers.
//!
//! A station reported in a CQICH slot beside its poll, and a relay passed its children's figures on in
//! a management message.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_fec::{Code, EncoderPacket, Mcs, Profile};
use hoplab_wire::{Direction, FrameNumber, Management, StationId, ZoneReport};

use crate::config::BurstFormat;
use crate::schedule::{LOWEST_CQI_DB, MapHistory, UNKNOWN_CQI};
use crate::{Adaptation, Combining, Flow, MIN_PACKET_BYTES, Network, Role};

/// The SNR at which the turbo code loses 1 % of its largest blocks, for each of `Mcs::ALL`.
const THRESHOLDS_DB: [f32; 8] = [1.5, 5.0, 7.0, 11.1, 11.7, 15.3, 16.5, 18.3];
/// For packets of many blocks, and for fades that are deeper than the rest.
const MARGIN_DB: f32 = 2.0;
/// The uplink estimates its channel from fewer pilots, and so does a transparent zone.
const UPLINK_MARGIN_DB: f32 = 1.0;
const CONVOLUTIONAL_MARGIN_DB: f32 = 2.0;

/// The SNR that a hop can be relied on for.
///
/// A report is older than a fade lasts by the time that it is used. So this is not the latest SNR,
/// but the mean less some of the spread.
#[derive(Clone, Copy, Default)]
pub(crate) struct CautiousSnr {
    samples: u8,
    mean_db: f32,
    variance: f32,
}

impl CautiousSnr {
    /// A quarter of a second of frames: several fades at walking speed.
    const MEMORY: u8 = 48;
    const DEVIATIONS: f32 = 2.0;
    /// Until a hop has shown otherwise, it is taken to fade by 3 dB.
    const FIRST_VARIANCE: f32 = 9.0;

    pub(crate) fn add(&mut self, snr_db: f32) {
        if !snr_db.is_finite() {
            return;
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
    /// Whether a station has a CQICH slot beside its poll.
    pub(crate) fn has_polled_cqich(&self, station: StationId) -> bool {
        self.revision.adapts_cautiously() && !self.is_transparent() && self.is_reported(station)
    }

    /// Whether the MR-BS wants to know the quality of the hop between a station and its parent.
    fn is_reported(&self, station: StationId) -> bool {
        let may_be_watched = self.features.watches_relays
            && self.harq.dedicated_below_db.is_some()
            && self.sites[station.0].role == Role::Relay;
        let passes = |flow: &Flow| self.place(station, Self::basic_cid(flow.mobile)) == Some(0);
        may_be_watched
            || self.flows.iter().any(|flow| flow.adaptation != Adaptation::None && passes(flow))
    }

    /// The PDU in which a station gives the CQIs of each child's hop, or nothing if none is wanted.
    pub(crate) fn released_report(
        &self,
        station: StationId,
        cqis: impl Fn(StationId) -> [u8; 2],
    ) -> Vec<u8> {
        let report = || Management::RsMeasurementReport(self.children(station).map(cqis).collect());
        let pdu = || report().to_pdu(Self::basic_cid(station), Direction::Uplink);
        let is_wanted =
            !self.is_distributed() && self.children(station).any(|child| self.is_reported(child));
        is_wanted.then(pdu).unwrap_or_default()
    }
}

/// For each station, what is known here of the hop from its parent: downlink, then uplink.
#[derive(Clone)]
pub(crate) struct ReleasedQualities {
    network: Arc<Network>,
    hops: Vec<[CautiousSnr; 2]>,
}

impl ReleasedQualities {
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
            self.hops[child.0][1].add(snr_db);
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
            self.hops[child.0][0] = CautiousSnr::of_cqi(cqi);
        }
    }

    /// What a relay tells the MR-BS of the links below it, if anything.
    pub(crate) fn report(&self, relay: StationId) -> Vec<u8> {
        self.network.released_report(relay, |child| self.hops[child.0].map(CautiousSnr::cqi))
    }

    pub(crate) fn handle_report(&mut self, relay: StationId, rows: &[[u8; 2]]) {
        self.network
            .children(relay)
            .zip(rows)
            .for_each(|(child, row)| self.hops[child.0] = row.map(CautiousSnr::of_cqi));
    }

    pub(crate) fn snr_db(&self, station: StationId, direction: Direction) -> Option<f32> {
        self.hops[station.0][direction as usize].snr_db()
    }

    /// The size of an adaptive flow's next packet, and its burst on each hop.
    pub(crate) fn formats(&self, flow: &Flow) -> (usize, Vec<BurstFormat>) {
        let mut bytes = flow.packet_bytes();
        let robust = flow.format(flow.profile, bytes);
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
