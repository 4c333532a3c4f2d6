//! What the ACK channels and report words of a cell's uplink zone stand for.

use hoplab_wire::{
    Allocation, Cid, CompactReportWord, Direction, FeedbackWord, FeedbackWordResult, FieldMask,
    FrameNumber, HarqChannelId, PacketId, ReportKind, Schedule, UplinkSchedule,
};

use super::MapHistory;
use crate::output::Output;
use crate::{AssistedFeedback, Field, HarqProcessId, Kind, Network};

/// What one ACK channel, or one report field, is for.
#[derive(Clone, Copy)]
pub(crate) struct FeedbackChannel {
    pub(crate) direction: Direction,
    pub(crate) channel: HarqChannelId,
    /// That of the packet, if the MAP gives it.
    pub(crate) ai_sn: Option<bool>,
    /// None for the answer that starts at the mobile.
    pub(crate) kind: Option<ReportKind>,
    /// The basic CID of the relay whose receipt it is.
    pub(crate) relay: Option<Cid>,
}

impl FeedbackChannel {
    fn plain(channel: HarqChannelId) -> Self {
        Self { direction: Direction::Downlink, channel, ai_sn: None, kind: None, relay: None }
    }

    pub(crate) fn lane(self) -> HarqProcessId {
        HarqProcessId::new(self.direction, self.channel)
    }
}

/// One answer's place in an uplink zone.
#[derive(Clone, Copy)]
pub(crate) struct WordPart {
    /// The word that it lies in, with a value of 0.
    pub(crate) word: FeedbackWord,
    pub(crate) asked: FeedbackChannel,
    /// Its bits, unless it is the whole word.
    mask: Option<FieldMask>,
}

impl WordPart {
    /// The answer that a word holds here.
    pub(crate) fn get(self, word: u8) -> u8 {
        self.mask.map_or(word, |mask| mask.get(word))
    }

    /// The bits of a word that give this answer.
    pub(crate) fn put(self, answer: u8) -> u8 {
        self.mask.map_or(answer, |mask| mask.put(answer))
    }
}

/// What a server heard on an ACK channel, or in a report field.
#[derive(Clone, Copy)]
pub(crate) struct Feedback {
    pub(crate) asked: FeedbackChannel,
    pub(crate) word: Option<u8>,
}

impl Network {
    /// The packets of a MAP's downlink bursts that a relay assists with this feedback, in its order.
    pub(crate) fn assisted_packets(
        &self,
        map: &Schedule,
        feedback: AssistedFeedback,
    ) -> impl Iterator<Item = PacketId> {
        let is_assisted = move |burst: &&Allocation| {
            self.assistance(burst.cid, Direction::Downlink) == Some(feedback)
        };
        map.ack_enabled_bursts().filter(is_assisted).filter_map(|burst| {
            let (channel, ai_sn) = (burst.channel()?, burst.harq?.ai_sn);
            Some(PacketId { direction: Direction::Downlink, channel, ai_sn })
        })
    }

    fn asked(&self, packet: PacketId, kind: Option<ReportKind>) -> FeedbackChannel {
        let PacketId { direction, channel, ai_sn } = packet;
        let relay = || {
            let Some(ReportKind::Receipt { depth, member }) = kind else { return None };
            let group = self.groups(self.station(channel.cid)?).get(usize::from(depth))?;
            group.get(usize::from(member)).copied().map(Self::basic_cid)
        };
        FeedbackChannel { direction, channel, ai_sn: Some(ai_sn), kind, relay: relay() }
    }
}

impl MapHistory {
    /// The ACK channels of `frame` in an access cell, for the bursts to the CIDs that are `wanted`.
    pub(crate) fn access_ack_channels(
        &self,
        frame: FrameNumber,
        wanted: impl Fn(Cid) -> bool,
    ) -> impl Iterator<Item = (u8, FeedbackChannel)> {
        let channels = 0..self.uplink(frame).map_or(0, UplinkSchedule::cqich_channel);
        let map = self.get(frame - self.network.delays.ack);
        let bursts =
            map.map_or(&[][..], |map| &map.downlink).iter().filter(|it| it.is_ack_enabled());
        let own = channels.zip(bursts).filter(move |(_, burst)| wanted(burst.cid));
        own.filter_map(|(number, burst)| Some((number, FeedbackChannel::plain(burst.channel()?))))
    }

    /// The ACK channels of `frame` that are for this cell's hop.
    pub(super) fn ack_channels(&self, frame: FrameNumber) -> Vec<(u8, FeedbackChannel)> {
        let Some(uplink) = self.uplink(frame) else { return Vec::new() };
        let channels = 0..uplink.cqich_channel();
        if self.cell().is_access() {
            let mut all = Vec::with_capacity(channels.len());
            all.extend(self.access_ack_channels(frame, |cid| cid != Cid::PADDING));
            return all;
        }
        let Some(zone) = self.zone_orders(frame) else {
            return channels
                .zip(uplink.ack_channels.iter().copied().map(FeedbackChannel::plain))
                .collect();
        };
        let listed = channels.skip(zone.monitored_channels.into()).zip(&zone.ack_channels);
        let listed = (listed.filter(|(_, question)| u32::from(question.hop) == self.cell().hop))
            .map(|(number, question)| (number, self.network.asked(question.packet, question.kind)));
        // Encoded answers come first, as their CIDs do. The two kinds are for different frames, and
        // either MAP may have been lost, so the direct ones are counted from the end.
        let channels = 0..zone.monitored_channels;
        let [encoded, direct] = [AssistedFeedback::Encoded, AssistedFeedback::Direct]
            .map(|it| self.monitored(frame, it));
        let first_direct = channels.len().saturating_sub(direct.len());
        let monitored =
            channels.clone().zip(encoded).chain(channels.skip(first_direct).zip(direct));
        monitored.filter_map(|(number, asked)| Some((number, asked?))).chain(listed).collect()
    }

    /// What is answered in `frame` for each entry of one kind in an earlier MAP's MONITOR IEs.
    fn monitored(
        &self,
        frame: FrameNumber,
        feedback: AssistedFeedback,
    ) -> Vec<Option<FeedbackChannel>> {
        let (network, ack) = (&self.network, self.network.delays.ack);
        // An encoded answer waits for the mobile's.
        let is_encoded = feedback == AssistedFeedback::Encoded;
        let map = self.get(frame - if is_encoded { 2 * ack } else { ack });
        let Some((map, r_map)) = map.and_then(|map| Some((map, map.r_map.as_deref()?))) else {
            return Vec::new();
        };
        let (cids, kind) = match is_encoded {
            true => (&r_map.encoded_cids, None),
            false => (&r_map.direct_cids, Some(ReportKind::Receipt { depth: 1, member: 0 })),
        };
        let packet = |index: usize| {
            let earlier = cids[..index].iter().filter(|&&cid| cid == cids[index]).count();
            network
                .assisted_packets(map, feedback)
                .filter(|it| it.channel.cid == cids[index])
                .nth(earlier)
        };
        (0..cids.len()).map(|index| packet(index).map(|it| network.asked(it, kind))).collect()
    }

    /// The report words of `frame` that are for this cell's hop, each with its first half slot.
    pub(crate) fn report_words(
        &self,
        frame: FrameNumber,
    ) -> impl Iterator<Item = (u8, &CompactReportWord)> {
        let words = self.uplink(frame).into_iter().flat_map(UplinkSchedule::report_channels);
        let hops = self.zone_orders(frame).map(|zone| &zone.word_hops);
        let is_own = move |index: usize| {
            hops.is_none_or(|hops| {
                hops.get(index).is_some_and(|&hop| u32::from(hop) == self.cell().hop)
            })
        };
        words.enumerate().filter(move |&(index, _)| is_own(index)).map(|(_, word)| word)
    }

    /// What each field of a word is for, with its bits.
    pub(crate) fn fields(
        &self,
        word: &CompactReportWord,
    ) -> impl Iterator<Item = (FeedbackChannel, FieldMask)> {
        word.fields()
            .map(|(field, mask)| (self.network.asked(field.packet, Some(field.kind)), mask))
    }

    /// The parts of every ACK channel and report word of `frame` that is for this cell's hop, word
    /// by word. An ACK channel has one part, which takes the whole word.
    pub(crate) fn word_parts(&self, frame: FrameNumber) -> Vec<WordPart> {
        let word = |channel, codebook| FeedbackWord { channel, codebook, value: 0 };
        let codebook = self.network.codebook(self.cell());
        let acks = self.ack_channels(frame).into_iter();
        let mut parts: Vec<_> = acks
            .map(|(channel, asked)| WordPart { word: word(channel, codebook), asked, mask: None })
            .collect();
        for (channel, report) in self.report_words(frame) {
            let word = word(channel, report.codebook());
            parts.extend(self.fields(report).map(|(asked, mask)| WordPart {
                word,
                asked,
                mask: Some(mask),
            }));
        }
        parts
    }

    /// What the server heard for each HARQ channel, which is logged.
    pub(crate) fn heard(&self, words: &[FeedbackWordResult], out: &mut Output) -> Vec<Feedback> {
        let parts = self.word_parts(out.frame);
        let mut heard = Vec::with_capacity(parts.len());
        for part in parts.into_iter().filter(|part| self.answerer(part.asked).is_some()) {
            let read = words.iter().find(|word| word.channel == part.word.channel);
            let (asked, word) =
                (part.asked, read.and_then(|word| word.value).map(|word| part.get(word)));
            let (lane, field) = (asked.lane(), asked.kind.map(Field::from));
            out.log(Kind::Hear { lane, hop: self.cell().hop, word, field, relay: asked.relay });
            heard.push(Feedback { asked, word });
        }
        heard
    }
}
