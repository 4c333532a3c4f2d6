//! Which links are measured, and how their SNRs cross the air.
//!
//! A station answers each poll with a CINR report header for its downlink, and a relay with one for
//! the uplink of each of a few children. A header takes the place of the empty bandwidth request by
//! which a station would show that it is there, so on a chain the reports cost no slot. The MR-BS's
//! own mobiles also share a CQICH slot in every frame, since a report of theirs can be used before
//! its fade is over.

use hoplab_wire::{BandwidthRequest, Cid, CinrReport, Direction, Pdu, StationId};

use crate::compat::CautiousSnr;
use crate::{Adaptation, Flow, Network, Revision, Role};

/// A CQICH word counts whole dB from here, up to the last but one of the 6-bit words.
pub(crate) const LOWEST_CQI_DB: f32 = -10.0;
pub(crate) const UNKNOWN_CQI: u8 = 63;
/// The most children of which a relay reports in one poll. More take turns.
const CHILDREN_A_POLL: usize = 4;

/// Rounds a series of values, and carries each error over to the next, so that the mean is exact.
#[derive(Clone, Copy, Default)]
pub(super) struct Rounder {
    error: f32,
}

impl Rounder {
    pub(super) fn round(&mut self, value: f32, step: f32) -> f32 {
        let rounded = ((value + self.error) / step).round() * step;
        self.error += value - rounded;
        rounded
    }
}

/// What a station has measured of its downlink, and says of it.
#[derive(Clone)]
pub(crate) struct DownlinkReporter {
    latest_db: Option<f32>,
    word: Rounder,
    header: Rounder,
    released: Option<CautiousSnr>,
}

impl DownlinkReporter {
    pub(crate) fn new(revision: Revision) -> Self {
        let (latest_db, word, header) = Default::default();
        let released = revision.adapts_cautiously().then(CautiousSnr::default);
        Self { latest_db, word, header, released }
    }

    /// Takes in the SNR of a MAP.
    pub(crate) fn add(&mut self, snr_db: f32) {
        self.latest_db = Some(snr_db).filter(|snr_db| snr_db.is_finite()).or(self.latest_db);
        self.released.iter_mut().for_each(|released| released.add(snr_db));
    }

    /// The word for a CQICH slot.
    pub(crate) fn cqi(&mut self) -> u8 {
        match (self.released, self.latest_db) {
            (Some(released), _) => released.cqi(),
            (None, Some(snr_db)) => {
                (self.word.round(snr_db - LOWEST_CQI_DB, 1.0) as u8).min(UNKNOWN_CQI - 1)
            }
            (None, None) => UNKNOWN_CQI,
        }
    }

    /// The header for a station's poll, or nothing if none is wanted.
    pub(crate) fn header(&mut self, network: &Network, station: StationId) -> Vec<u8> {
        let snr_db = self.latest_db.filter(|_| network.reports_downlink(station));
        snr_db.map_or_else(Vec::new, |snr_db| {
            cinr_header(network.air_cid(station), snr_db, &mut self.header)
        })
    }
}

/// A CINR report header about a station.
pub(super) fn cinr_header(station: Cid, snr_db: f32, rounder: &mut Rounder) -> Vec<u8> {
    let mut header = Vec::new();
    let cinr_db = rounder.round(snr_db, CinrReport::STEP_DB);
    CinrReport::new(station, cinr_db).emit(&mut header);
    header
}

impl Network {
    fn depends_on_links(&self, flow: &Flow) -> bool {
        flow.adaptation != Adaptation::None || self.harq.reports_snr
    }

    fn watches_by_quality(&self) -> bool {
        self.features.watches_relays && self.harq.dedicated_below_db.is_some()
    }

    /// Whether the MR-BS picks the relays of roaming mobiles.
    pub(crate) fn selects_relays(&self) -> bool {
        self.has_roaming && self.is_transparent()
    }

    /// Whether any scheduler wants to know of any link.
    pub(super) fn measures_links(&self) -> bool {
        self.selects_relays()
            || self.watches_by_quality()
            || self.flows.iter().any(|flow| self.depends_on_links(flow))
    }

    /// Whether a scheduler wants to know how well the hop to a station carries one direction.
    fn measures(&self, station: StationId, direction: Direction) -> bool {
        if self.revision.adapts_cautiously() {
            return false;
        } else if self.sites[station.0].role == Role::Mobile {
            let mut own = self.flows_of(Self::basic_cid(station), direction).iter();
            return own.any(|id| self.depends_on_links(&self.flows[id.0]));
        }
        let passes = |flow: &Flow| {
            flow.direction == direction && self.depends_on_links(flow) && self.sends(station, flow)
        };
        direction == Direction::Downlink && self.watches_by_quality()
            || self.flows.iter().any(passes)
    }

    /// Whether a station reports the SNR of its MAPs. Behind a transparent relay that is not the
    /// SNR of its own hop, but of the direct link. A roaming mobile cannot know who wants it, and always does.
    fn reports_downlink(&self, station: StationId) -> bool {
        self.is_roaming(station)
            || (!self.is_transparent() || self.depth(station) == 1 || self.is_assisted(station))
                && self.measures(station, Direction::Downlink)
    }

    /// The children whose uplinks a relay reports to the MR-BS.
    pub(super) fn reported_children(&self, relay: StationId) -> Vec<StationId> {
        if self.is_distributed() || self.sites[relay.0].role != Role::Relay {
            return Vec::new();
        }
        let is_wanted = |&child: &StationId| {
            self.measures(child, Direction::Uplink)
                || self.is_transparent() && self.measures(child, Direction::Downlink)
        };
        let may_be_child = |id: &StationId| self.sites[id.0].servers().contains(&relay);
        let is_selected = |&id: &StationId| self.selects_relays() && self.is_roaming(id);
        self.clients().filter(may_be_child).filter(|id| is_wanted(id) || is_selected(id)).collect()
    }

    /// How many of those it reports in one poll.
    pub(super) fn children_a_poll(&self, relay: StationId) -> usize {
        self.reported_children(relay).len().min(CHILDREN_A_POLL)
    }

    /// The mobiles that take turns with the CQICH slot of the MR-BS's access cell.
    pub(crate) fn cqich_clients(&self) -> impl Iterator<Item = StationId> {
        self.stations(Role::Mobile)
            .filter(|&id| self.depth(id) == 1 && self.measures(id, Direction::Downlink))
    }

    /// The first that may be one of those, if every MAP of this cell has the slot.
    pub(crate) fn first_cqich_cid(&self, cell: usize) -> Option<Cid> {
        let may_be_client = |&id: &StationId| {
            cell == 0
                && self.may_enter(id, &self.cells[0])
                && self.measures(id, Direction::Downlink)
        };
        self.stations(Role::Mobile).find(may_be_client).map(Self::basic_cid)
    }

    /// The bytes of the reports on links in a station's answer to a poll.
    fn quality_bytes(&self, station: StationId) -> usize {
        if self.revision.adapts_cautiously() {
            return self.released_report(station, |_| [0; 2]).len();
        }
        let headers = usize::from(self.reports_downlink(station)) + self.children_a_poll(station);
        headers * CinrReport::BYTES
    }

    /// The bytes of request headers in a station's answer to a poll. One without a queue needs
    /// none, if a report shows that it is there.
    pub(crate) fn request_bytes(&self, station: StationId) -> usize {
        let is_relay = self.sites[station.0].role == Role::Relay;
        let has_request = is_relay && self.has_per_hop_harq() || self.quality_bytes(station) == 0;
        let connections = match is_relay && self.is_distributed() {
            true => self.connections(station).len(),
            false => self.flows_of(Self::basic_cid(station), Direction::Uplink).len(),
        };
        BandwidthRequest::BYTES * connections.max(has_request.into())
    }

    /// The room in a station's poll. A relay that sends HARQ RS Reports can put one there.
    pub(crate) fn poll_bytes(&self, station: StationId) -> usize {
        (self.request_bytes(station) + self.quality_bytes(station) + self.arq_poll_bytes(station))
            .max(self.report_code(station).map_or(0, |_| Pdu::bytes_of_reports(1)))
            .max(self.handover_request_bytes(station))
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
