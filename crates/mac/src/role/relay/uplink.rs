//! A relay's uplink: what it takes from its own zones, and what it puts in its parent's.

use hoplab_wire::{
    Allocation, ArqPdu, BandwidthRequest, BurstOutcome, Cell, Cid, Direction, Duty, FeedbackWord,
    FrameNumber, Management, RangingCode, UplinkSchedule, UplinkZone, ZoneReport, mac_units,
    unpadded_bytes,
};

use super::{Relay, Waiting};
use crate::Network;
use crate::entry::REPORTED_CODES;
use crate::output::Output;
use crate::schedule::{FeedbackChannel, Server, UplinkReport, WordPart};

impl Relay {
    pub(super) fn handle_uplink(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        let UplinkReport { mut ranging, report_codes, feedback, bursts } =
            self.server.handle_uplink(report, out);
        for feedback in feedback {
            self.server.handle_feedback(feedback, out);
            self.buffer(feedback.asked.direction).handle_feedback(feedback, out.frame);
        }
        report_codes.into_iter().for_each(|code| self.reporter.handle_code(code, out.frame));
        let (due, own) =
            (out.frame + self.network.delays.forward, Network::basic_cid(self.station));
        if !ranging.is_empty() {
            ranging.truncate(REPORTED_CODES);
            let (is_access, frame_bits) = (duty.cell.is_access(), out.frame.low_bits(8) as u8);
            let message = Management::MrRngRep { is_access, frame_bits, codes: ranging };
            let data = message.to_pdu(own, Direction::Uplink);
            self.messages.push(Waiting { due, cid: own, data });
        }
        for mut result in bursts {
            if let Some(channel) = result.allocation.channel() {
                self.reporter.handle_burst(&mut result, out.frame);
                if self.buffer(Direction::Uplink).handle_burst(result, false, out) {
                    self.server.cell(out).history.accept(channel, out.frame);
                }
            // Outside HARQ there is no CRC-16, so the first unit's own checks decide.
            } else if let BurstOutcome::Decoded(mut data) = result.outcome
                && matches!(mac_units(&data, Direction::Uplink).next(), Some((_, Ok(_))))
            {
                data.truncate(unpadded_bytes(&data));
                self.server.handle_arq(&data, &self.forwarder, out);
                // A station without a CID is granted room under this relay's.
                let cid =
                    Some(result.allocation.cid.basic()).filter(|&cid| cid != Cid::INITIAL_RANGING);
                let cid = cid.unwrap_or(own);
                // One that has missed its grant is outdated by the next of its kind.
                self.messages.retain(|old| {
                    old.due >= out.frame || (old.cid, old.data.len()) != (cid, data.len())
                });
                self.messages.push(Waiting { due, cid, data });
            }
        }
    }

    pub(super) fn send_up(&mut self, duty: &Duty, out: &mut Output) -> UplinkZone {
        self.buffers.iter_mut().for_each(|buffer| buffer.handle_time(out));
        self.messages.retain(|waiting| waiting.due + self.network.message_lifetime() >= out.frame);
        let map = self.parent.uplink_map(out.frame).cloned();
        let uplink = map.as_ref().map(|map| map.uplink_of(duty.cell.uplink.kind));
        uplink.inspect(|uplink| self.follow_map(uplink, &duty.cell, out));
        if self.entry.entered_cid().is_some() {
            self.server.handle_time(out);
            let grants = uplink.map_or(&[][..], |uplink| &uplink.grants);
            self.forwarder.fill(grants, &mut self.server, out);
            self.server.extension.fill_uplink(&mut self.server.hop, uplink, out);
        }
        std::mem::take(&mut out.zone)
    }

    /// Fills what the MR-BS has allocated: feedback, messages, and the bursts of its rounds.
    fn follow_map(&mut self, uplink: &UplinkSchedule, cell: &Cell, out: &mut Output) {
        self.entry.start_zone(uplink, cell, out);
        for parts in self.parent.word_parts(out.frame).chunk_by(|a, b| a.word == b.word) {
            let add = |bits, part: &WordPart| Some(bits | part.put(self.answer(part.asked, out)?));
            let Some(value) = parts.iter().try_fold(0, add) else { continue };
            let word = FeedbackWord { value, ..parts[0].word };
            parts.iter().for_each(|part| out.answer(part.asked, part.get(value), word));
            out.zone.words.push(word);
        }
        self.reporter.survey(&self.buffers, out.frame);
        let (plain, harq) = uplink.split_grants();
        for &grant in plain {
            if self.may_use(grant, cell.hop) {
                let basic = Allocation { cid: grant.cid.basic(), ..grant };
                let message = self.message(&basic, uplink, out);
                out.send_message(grant, message);
            }
        }
        // All reports are placed first, since sending a packet starts the wait for its next one.
        for &grant in harq {
            self.reporter.use_harq(grant, &mut self.buffers[Direction::Uplink as usize], out);
        }
        for &grant in harq {
            if self.may_use(grant, cell.hop) {
                self.buffer(Direction::Uplink).fill_or_stand_in(grant, out);
            }
        }
        if uplink.has_ranging_region() {
            let codes = self.reporter.codes(self.entry.report_code(), out).into_iter();
            let subchannel = uplink.ranging_subchannel();
            out.zone.ranging.extend(codes.map(|code| RangingCode { subchannel, code }));
        }
    }

    /// The word for an ACK channel or a report field, if it is this relay's to answer.
    fn answer(&mut self, asked: FeedbackChannel, out: &mut Output) -> Option<u8> {
        let own = self.server.downlink.receiver.answer(asked.channel, out.frame);
        let own = own.filter(|_| asked.direction == Direction::Downlink);
        let own = own.or_else(|| self.server.extension.answer(asked, out.frame));
        own.or_else(|| self.buffer(asked.direction).answer(asked, out))
    }

    /// Whether a grant on this hop is not a tunnel's that names only others.
    fn may_use(&self, grant: Allocation, hop: u32) -> bool {
        grant.cid.tunnel().is_none() || self.is_sender(grant, hop)
    }

    /// Whether a tunnel's burst is this relay's to send, given the hop that it would send on.
    pub(super) fn is_sender(&self, burst: Allocation, hop: u32) -> bool {
        burst.cid.tunnel().is_some_and(|tunnel| {
            let place = self.network.place(self.station, tunnel.cid);
            tunnel.hop == hop && place.is_some_and(|member| tunnel.senders.has(member))
        })
    }

    /// What to send in a grant outside HARQ.
    fn message(
        &mut self,
        grant: &Allocation,
        uplink: &UplinkSchedule,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        let passed = self.take_waiting(grant, out.frame).or_else(|| self.entry.fill(grant, uplink));
        let is_polled = self.entry.cid() == Some(grant.cid);
        let is_invited = self.entry.report_code().map(Cid::of_code) == Some(grant.cid);
        if passed.is_some() || self.entry.entered_cid().is_none() || !(is_polled || is_invited) {
            return passed;
        }
        let reports = self.reporter.fill(grant, &mut self.buffers[Direction::Uplink as usize], out);
        reports.or_else(|| is_polled.then(|| self.poll_answer(grant, out.frame)))
    }

    /// Of the messages that this grant is for and that are due, the newest and then the largest.
    fn take_waiting(&mut self, grant: &Allocation, frame: FrameNumber) -> Option<Vec<u8>> {
        let suits =
            |it: &Waiting| it.due <= frame && it.cid == grant.cid && it.data.len() <= grant.bytes();
        let suitable = self.messages.iter().enumerate().filter(|(_, waiting)| suits(waiting));
        let (index, _) = suitable.max_by_key(|(_, waiting)| (waiting.due, waiting.data.len()))?;
        Some(self.messages.swap_remove(index).data)
    }

    /// What shows that this relay is still there: its requests, any report on its links, and ARQ
    /// feedback if the grant has room for that.
    fn poll_answer(&mut self, grant: &Allocation, frame: FrameNumber) -> Vec<u8> {
        let Server { extension, hop, .. } = &mut self.server;
        let request = extension.request(&hop.queue, frame);
        let requests = request.unwrap_or_else(|| self.forwarder.bandwidth_requests(&self.server));
        let mut answer = requests[..self.network.request_bytes(self.station)].to_vec();
        // A parent's own polls, under distributed scheduling, have room only for the requests.
        if answer.len() < grant.bytes() {
            answer.extend(self.entry.downlink.header(&self.network, self.station));
            answer.extend(self.server.hop.qualities.report(self.station));
        }
        if answer.is_empty() {
            answer = requests[..BandwidthRequest::BYTES].to_vec();
        }
        let repeaters = &mut self.server.downlink.repeaters;
        let turn = self
            .polls
            .checked_rem(repeaters.flows().count())
            .and_then(|at| repeaters.flows().nth(at));
        if let Some(flow) = turn.filter(|_| answer.len() + ArqPdu::FEEDBACK_BYTES <= grant.bytes())
        {
            self.polls += 1;
            answer.extend(repeaters.feedback(flow).unwrap_or_default());
        }
        answer
    }
}
