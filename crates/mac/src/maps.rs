//! A cell's recent MAPs, from which both its sides know what an uplink zone holds.

use std::sync::Arc;

use hoplab_wire::{
    Allocation, BurstRequest, Cell, ChannelId, Cid, Codebook, Direction, Duty, FrameNumber, Gate,
    HeardCode, PacketId, ReportField, Schedule, StationId, Topic, UplinkPlan, UplinkSchedule,
    WordRequest, WordResult,
};

use crate::output::Output;
use crate::scheme::{ACK, Custody, NAK};
use crate::{Field, Lane, Network};

/// What a server heard on one ACK channel, or in one report field.
#[derive(Clone, Copy)]
pub(crate) struct Feedback {
    pub(crate) direction: Direction,
    pub(crate) channel: ChannelId,
    pub(crate) topic: Option<Topic>,
    pub(crate) word: Option<u8>,
}

#[derive(Clone)]
pub(crate) struct Maps {
    network: Arc<Network>,
    /// The cell's index in the network.
    pub(crate) index: usize,
    /// By rising frame.
    recent: Vec<(FrameNumber, Arc<Schedule>)>,
    /// At the server, the uplink bursts that its coming bitmaps are to acknowledge.
    accepted: Vec<(FrameNumber, ChannelId)>,
}

impl Maps {
    pub(crate) fn new(network: &Arc<Network>, index: usize) -> Self {
        Self { network: network.clone(), index, recent: Vec::new(), accepted: Vec::new() }
    }

    pub(crate) fn cell(&self) -> &Cell {
        &self.network.cells[self.index]
    }

    /// Notes the MAP that was sent, or received, in `frame`.
    pub(crate) fn insert(&mut self, frame: FrameNumber, schedule: Arc<Schedule>) {
        // A server has sent a lead's worth of MAPs more by the time that a zone is reported.
        let oldest = frame - (2 * self.network.delays.ack + self.network.delays.uplink_ack + 2);
        self.recent.retain(|(at, _)| (oldest..frame).contains(at));
        self.recent.push((frame, schedule));
    }

    fn get(&self, frame: FrameNumber) -> Option<&Arc<Schedule>> {
        self.recent.iter().rfind(|(at, _)| *at == frame).map(|(_, map)| map)
    }

    /// The MAP that describes the uplink zone of `frame`, unless it was lost.
    pub(crate) fn uplink_map(&self, frame: FrameNumber) -> Option<&Arc<Schedule>> {
        self.get(frame - self.network.delays.uplink_advance)
    }

    pub(crate) fn uplink(&self, frame: FrameNumber) -> Option<&UplinkSchedule> {
        self.uplink_map(frame).map(|map| &map.uplink)
    }

    /// The ACK channels of `frame`, and the HARQ channel that each answers for.
    pub(crate) fn ack_channels(&self, frame: FrameNumber) -> impl Iterator<Item = (u8, ChannelId)> {
        let uplink = self.uplink(frame);
        let (bursts, listed) = if self.cell().is_access() {
            (
                self.get(frame - self.network.delays.ack).map_or(&[][..], |map| &map.downlink),
                &[][..],
            )
        } else {
            (&[][..], uplink.map_or(&[][..], |uplink| &uplink.answers))
        };
        (0..uplink.map_or(0, UplinkSchedule::quality_channel))
            .zip(bursts.iter().filter_map(Allocation::channel).chain(listed.iter().copied()))
            .filter(|(_, channel)| channel.cid != Cid::PADDING)
    }

    /// What the server listens for in `frame`.
    pub(crate) fn uplink_plan(&self, frame: FrameNumber) -> UplinkPlan {
        let Some(uplink) = self.uplink(frame) else { return UplinkPlan::default() };
        let (network, server) = (&self.network, self.cell().server);
        // Faults hit only HARQ bursts, so it does not matter who answers an invitation.
        let sender = |cid: Cid| {
            let is_invited = cid == Cid::INITIAL_RANGING || cid.code().is_some();
            network.next_toward(server, cid).or(is_invited.then_some(server))
        };
        // Nor do they hit a CQICH word, which is no HARQ feedback.
        let quality = uplink.reporter.map(|_| WordRequest {
            channel: uplink.quality_channel(),
            codebook: Codebook::SixBit,
            from: server,
        });
        let codebook = network.codebook(self.cell());
        let acks = self.ack_channels(frame).filter_map(|(channel, of)| {
            Some(WordRequest { channel, codebook, from: sender(of.cid)? })
        });
        let reports = uplink.report_channels().filter_map(|(channel, word)| {
            let from = sender(word.fields().next()?.0.packet.channel.cid)?;
            Some(WordRequest { channel, codebook: word.codebook(), from })
        });
        let is_base = self.cell().hop == 1;
        let combines = is_base || network.conduct.custody != Custody::None;
        let bursts = uplink.grants.iter().filter_map(|&allocation| {
            let mobile = network.station(allocation.cid).filter(|_| combines);
            Some(BurstRequest {
                allocation,
                from: sender(allocation.cid)?,
                keep_frames: mobile
                    .map_or(0, |it| network.packet_lifetime(Direction::Uplink, network.depth(it))),
                gate: allocation
                    .channel()
                    .filter(|_| !is_base)
                    .and_then(|it| status_gate(uplink, it)),
            })
        });
        UplinkPlan {
            region_slots: uplink.region_slots(self.cell()),
            ranging: uplink.takes_codes().then(|| uplink.ranging_subchannel()),
            report_codes: self.report_codes().collect(),
            words: acks.chain(quality).chain(reports).collect(),
            bursts: bursts.collect(),
        }
    }

    /// The codes of the relays whose way up leads through this cell.
    fn report_codes(&self) -> impl Iterator<Item = u8> {
        let passes = |relay| self.network.route(relay).contains(&self.index);
        self.network.report_codes.iter().filter(move |it| passes(it.0)).map(|it| it.1)
    }

    /// Parts the codes that were heard into those of ranging and those of relays that ask for room.
    pub(crate) fn sort_codes(
        &self,
        codes: Vec<HeardCode>,
        frame: FrameNumber,
    ) -> (Vec<HeardCode>, Vec<u8>) {
        let (requests, mut ranging): (Vec<_>, Vec<_>) =
            codes.into_iter().partition(|heard| self.report_codes().any(|code| code == heard.code));
        ranging.retain(|_| self.uplink(frame).is_some_and(|uplink| uplink.has_ranging));
        (ranging, requests.into_iter().map(|heard| heard.code).collect())
    }

    /// What the server heard for each HARQ channel, which is logged.
    pub(crate) fn heard(&self, words: &[WordResult], out: &mut Output) -> Vec<Feedback> {
        let read = |channel| words.iter().find(|it| it.channel == channel).and_then(|it| it.value);
        let acks = self.ack_channels(out.frame).map(|(number, channel)| Feedback {
            direction: Direction::Downlink,
            channel,
            topic: None,
            word: read(number),
        });
        let reports = self.uplink(out.frame).into_iter().flat_map(UplinkSchedule::report_channels);
        let fields = reports.flat_map(|(number, word)| {
            word.fields().map(move |(ReportField { packet, topic }, mask)| Feedback {
                direction: packet.direction,
                channel: packet.channel,
                topic: Some(topic),
                word: read(number).map(|word| mask.get(word)),
            })
        });
        let heard: Vec<_> = acks.chain(fields).collect();
        for it in &heard {
            let lane = Lane::new(it.direction, it.channel);
            out.hear(lane, self.cell().hop, it.topic.map(Field::from), it.word);
        }
        heard
    }

    /// Notes that the server has taken an uplink packet.
    pub(crate) fn accept(&mut self, channel: ChannelId, frame: FrameNumber) {
        if self.network.conduct.has_bitmaps {
            self.accepted.push((frame, channel));
        }
    }

    /// The packets that the bitmap of `frame` answers, in its order.
    fn answered(&self, frame: FrameNumber) -> impl Iterator<Item = PacketId> {
        let uplink = self.uplink(frame - self.network.delays.uplink_ack);
        let grants =
            uplink.filter(|_| self.network.conduct.has_bitmaps).map_or(&[][..], |it| &it.grants);
        grants.iter().filter_map(|grant| {
            Some(PacketId {
                direction: Direction::Uplink,
                channel: grant.channel()?,
                ai_sn: grant.harq?.ai_sn,
            })
        })
    }

    /// Puts the ACK bitmap in the MAP that the server is about to send.
    pub(crate) fn write_bitmap(&mut self, schedule: &mut Schedule, out: &mut Output) {
        let (frame, hop) = (out.frame - self.network.delays.uplink_ack, self.cell().hop);
        let bits = self.answered(out.frame).map(|packet| {
            let is_taken = self.accepted.contains(&(frame, packet.channel));
            out.say(Lane::of(packet), hop, Field::Bitmap, if is_taken { ACK } else { NAK });
            is_taken
        });
        schedule.set_bitmap(&bits.collect::<Vec<_>>());
        self.accepted.retain(|&(at, _)| at > frame);
    }

    /// The packets of this client that the MAP just noted acknowledges.
    pub(crate) fn read_bitmap(
        &self,
        is_own: impl Fn(Cid) -> bool,
        out: &mut Output,
    ) -> Vec<PacketId> {
        let Some(map) = self.get(out.frame).filter(|map| !map.bitmap.is_empty()) else {
            return Vec::new();
        };
        let own = self.answered(out.frame).enumerate().filter(|(_, it)| is_own(it.channel.cid));
        let acknowledged = own.filter(|&(index, packet)| {
            let word = map.acknowledges(index).map(|is_ack| if is_ack { ACK } else { NAK });
            out.hear(Lane::of(packet), self.cell().hop, Some(Field::Bitmap), word);
            word == Some(ACK)
        });
        acknowledged.map(|(_, packet)| packet).collect()
    }
}

/// The status field that comes with an uplink burst.
fn status_gate(uplink: &UplinkSchedule, of: ChannelId) -> Option<Gate> {
    uplink.report_channels().find_map(|(channel, word)| {
        let is_its = |it: ReportField| {
            (it.packet.direction, it.packet.channel) == (Direction::Uplink, of)
                && matches!(it.topic, Topic::Status(_))
        };
        word.fields().find(|&(field, _)| is_its(field)).map(|(_, mask)| Gate { channel, mask })
    })
}

/// The cells that one station serves.
#[derive(Clone)]
pub(crate) struct Served(Vec<Maps>);

impl Served {
    pub(crate) fn new(network: &Arc<Network>, server: StationId) -> Self {
        let own = (0..network.cells.len()).filter(|&index| network.cells[index].server == server);
        Self(own.map(|index| Maps::new(network, index)).collect())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Maps> {
        self.0.iter()
    }

    /// The one in which a duty lies.
    pub(crate) fn of(&mut self, duty: &Duty) -> &mut Maps {
        let found = self.0.iter_mut().find(|maps| maps.cell().downlink == duty.cell.downlink);
        found.expect("a server's duties lie in its own cells")
    }
}
