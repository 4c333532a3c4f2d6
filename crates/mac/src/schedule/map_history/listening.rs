//! What a cell's server listens for in its uplink zone. Where relays are transparent, several cells
//! share the zone, and each server takes only its own clients' part.

use hoplab_wire::{
    Allocation, BurstRequest, Cid, Codebook, DetectedCode, Direction, FeedbackWordRequest,
    FrameNumber, HarqChannelId, ReportGate, ReportKind, StationId, UplinkPlan,
};

use super::MapHistory;
use super::feedback::FeedbackChannel;
use crate::{AssistedFeedback, Dummy, Role};

impl MapHistory {
    /// The client of this cell on the way to the station with this CID. Of a group it is the first.
    fn client_toward(&self, cid: Cid) -> Option<StationId> {
        let client = self.network.next_toward(self.cell().server, cid)?;
        let is_mobile = self.network.sites[client.0].role == Role::Mobile;
        (is_mobile == self.cell().is_access()).then_some(client)
    }

    /// The mobile with this CID, if this is the MR-BS's access cell and a relay assists that mobile.
    fn assisted(&self, cid: Cid) -> Option<StationId> {
        self.network
            .station(cid)
            .filter(|&mobile| self.index == 0 && self.network.is_assisted(mobile))
    }

    /// Whether a grant is for the message of a roaming mobile which is another server's client. Where the
    /// MR-BS picks the mobiles' relays, every server measures those.
    pub(crate) fn overhears(&self, grant: &Allocation) -> bool {
        let (network, cell) = (&self.network, self.cell());
        network.selects_relays()
            && grant.harq.is_none()
            && network.roaming_mobile(grant.cid).is_some_and(|id| {
                network.may_enter(id, cell) && !network.sites[id.0].is_client_of(cell)
            })
    }

    /// The station that gives an answer, if it is for this server.
    pub(crate) fn answerer(&self, asked: FeedbackChannel) -> Option<StationId> {
        let (network, cid) = (&self.network, asked.channel.cid);
        if self.cell().is_access()
            && network.assistance(cid, Direction::Downlink) == Some(AssistedFeedback::Direct)
        {
            return self.assisted(cid);
        }
        let origin = asked.relay.and_then(|relay| network.station(relay));
        let own = origin.filter(|&relay| network.depth(relay) == self.cell().hop);
        self.client_toward(cid).map(|first| own.unwrap_or(first))
    }

    /// The station that sends in a grant, if it is for this server.
    fn sender(&self, grant: &Allocation, frame: FrameNumber) -> Option<StationId> {
        let (server, cid) = (self.cell().server, grant.cid.basic());
        // Faults hit only HARQ bursts, so it does not matter who answers an invitation.
        if cid == Cid::INITIAL_RANGING || cid.code().is_some() {
            let zone = self.zone_orders(frame);
            return zone
                .is_none_or(|it| usize::from(it.cdma_allocation_server) == server.0)
                .then_some(server);
        }
        if grant.cid.tunnel().is_some_and(|tunnel| tunnel.hop != self.cell().hop) {
            return None;
        } else if self.overhears(grant) {
            return self.network.station(cid);
        }
        self.client_toward(cid).or_else(|| self.assisted(cid).filter(|_| grant.harq.is_some()))
    }

    /// What the server listens for in `frame`, as far as its ordinary grants and regions say.
    pub(crate) fn uplink_plan(&self, frame: FrameNumber) -> UplinkPlan {
        let Some(uplink) = self.uplink(frame) else { return UplinkPlan::default() };
        let (network, server) = (&self.network, self.cell().server);
        // Faults do not hit a CQICH word, which is no HARQ feedback.
        let quality = uplink.cqich_cid.map(|_| FeedbackWordRequest {
            channel: uplink.cqich_channel(),
            codebook: Codebook::SixBit,
            from: server,
        });
        let codebook = network.codebook(self.cell());
        let acks = self.ack_channels(frame).into_iter().filter_map(|(channel, asked)| {
            Some(FeedbackWordRequest { channel, codebook, from: self.answerer(asked)? })
        });
        let reports = self.report_words(frame).filter_map(|(channel, word)| {
            let from = self.answerer(self.fields(word).next()?.0)?;
            Some(FeedbackWordRequest { channel, codebook: word.codebook(), from })
        });
        let is_base = self.cell().hop == 1;
        let combines = is_base || network.relays_combine();
        let bursts = uplink.grants.iter().filter_map(|&allocation| {
            let from = self.sender(&allocation, frame)?;
            let mobile = network.station(allocation.cid.basic()).filter(|_| combines);
            Some(BurstRequest {
                allocation,
                from,
                keep_frames: mobile
                    .map_or(0, |it| network.packet_lifetime(Direction::Uplink, network.depth(it))),
                gate: allocation.channel().filter(|_| !is_base).and_then(|it| self.gate(it, frame)),
                may_be_new: false,
            })
        });
        let reads_codes = uplink.has_ranging_region()
            && self.zone_orders(frame).is_none_or(|it| usize::from(it.ranging_server) == server.0);
        UplinkPlan {
            region_slots: uplink.region_slots(self.cell()),
            ranging: reads_codes.then(|| uplink.ranging_subchannel()),
            report_codes: self.report_codes().collect(),
            words: acks.chain(quality).chain(reports).collect(),
            bursts: bursts.collect(),
            wants_symbols: !is_base
                && network.is_transparent()
                && network.features.dummy == Some(Dummy::Amplify),
        }
    }

    /// The status field that comes with an uplink burst.
    fn gate(&self, of: HarqChannelId, frame: FrameNumber) -> Option<ReportGate> {
        let is_its = |it: FeedbackChannel| {
            (it.direction, it.channel) == (Direction::Uplink, of)
                && matches!(it.kind, Some(ReportKind::Status(_)))
        };
        self.report_words(frame).find_map(|(channel, word)| {
            self.fields(word)
                .find(|&(asked, _)| is_its(asked))
                .map(|(_, mask)| ReportGate { channel, mask })
        })
    }

    /// The codes of the relays whose way up leads through this cell.
    fn report_codes(&self) -> impl Iterator<Item = u8> {
        let passes = |relay| self.network.route(relay).contains(&self.index);
        self.network.report_codes.iter().filter(move |it| passes(it.0)).map(|it| it.1)
    }

    /// Parts the codes that were heard into those of ranging and those of relays that ask for room.
    pub(crate) fn sort_codes(
        &self,
        codes: Vec<DetectedCode>,
        frame: FrameNumber,
    ) -> (Vec<DetectedCode>, Vec<u8>) {
        let (requests, mut ranging): (Vec<_>, Vec<_>) =
            codes.into_iter().partition(|heard| self.report_codes().any(|code| code == heard.code));
        ranging.retain(|_| self.uplink(frame).is_some_and(|uplink| uplink.has_ranging));
        // Only a station's own server may correct its timing.
        let (network, cell) = (&self.network, self.cell());
        ranging.retain(|heard| {
            !network.is_transparent()
                || network.has_visitors(cell)
                || heard.code != cell.periodic_code()
                || network
                    .ranging_turn(cell, frame)
                    .is_some_and(|it| network.sites[it.0].is_client_of(cell))
        });
        (ranging, requests.into_iter().map(|heard| heard.code).collect())
    }
}
