//! A relay's uplink: what it takes from its own zones, and what it puts in its parent's.

use hoplab_wire::{
    Allocation, BandwidthRequest, BurstOutcome, Cid, Direction, Duty, FeedbackWord, FieldMask,
    FrameNumber, Management, RangingCode, UplinkSchedule, UplinkZone, ZoneReport, mac_units,
    unpadded_bytes,
};

use super::ascent::RelayUplink;
use super::transparent::StandIn;
use super::{Relay, Waiting};
use crate::entry::REPORTED_CODES;
use crate::output::Output;
use crate::schedule::{Feedback, FeedbackChannel};
use crate::{Entry, Network};

impl Relay {
    pub(crate) fn handle_uplink(&mut self, duty: &Duty, mut report: ZoneReport, out: &mut Output) {
        let (maps, own) = (self.served.of(duty), Network::basic_cid(self.station));
        self.qualities.handle_zone(maps, out.frame, &report);
        if let Some(ascent) = &mut self.hopwise {
            ascent.server.handle_zone(maps.index, Some(maps), &mut report, out);
        }
        let (mut codes, requests) = maps.sort_codes(report.codes, out.frame);
        for feedback @ Feedback { asked, word } in maps.heard(&report.words, out) {
            self.server().into_iter().for_each(|it| it.handle_feedback(feedback, out));
            self.transit(asked.direction).handle_feedback(
                asked.channel,
                asked.kind,
                word,
                out.frame,
            );
        }
        requests.into_iter().for_each(|code| self.reporter.handle_code(code, out.frame));
        let due = out.frame + self.network.delays.forward;
        if !codes.is_empty() {
            codes.truncate(REPORTED_CODES);
            let (is_access, frame_bits) = (duty.cell.is_access(), out.frame.low_bits(8) as u8);
            let message = Management::MrRngRep { is_access, frame_bits, codes };
            self.messages.push(Waiting {
                due,
                cid: own,
                data: message.to_pdu(own, Direction::Uplink),
            });
        }
        for result in report.bursts {
            if let Some(channel) = result.allocation.channel() {
                if let Some(RelayUplink { server, .. }) = &mut self.hopwise {
                    self.uplink.note_reception(channel, server.take(&result, true, out), out.frame);
                    self.uplink.is_crowded = server.is_crowded();
                } else if self.uplink.handle_burst(result, false, out) {
                    self.served.of(duty).accept(channel, out.frame);
                }
            // Outside HARQ there is no CRC-16, so the first unit's own checks decide.
            } else if let BurstOutcome::Decoded(mut data) = result.outcome
                && matches!(mac_units(&data, Direction::Uplink).next(), Some((_, Ok(_))))
            {
                data.truncate(unpadded_bytes(&data));
                // A station without a CID is granted room under this relay's.
                let cid =
                    Some(result.allocation.cid.basic()).filter(|&cid| cid != Cid::INITIAL_RANGING);
                self.messages.push(Waiting { due, cid: cid.unwrap_or(own), data });
            }
        }
    }

    pub(crate) fn send_up(&mut self, duty: &Duty, out: &mut Output) -> UplinkZone {
        let mut zone = self.as_mapped(duty, out);
        if let Some(ascent) =
            self.hopwise.as_mut().filter(|_| self.joiner.entry() == Entry::Entered)
        {
            ascent.fill(self.parent.uplink(out.frame), &mut zone, duty, out);
        }
        zone
    }

    fn as_mapped(&mut self, duty: &Duty, out: &mut Output) -> UplinkZone {
        let (frame, cell) = (out.frame, &duty.cell);
        self.downlink.handle_time(out);
        self.uplink.handle_time(out);
        self.messages.retain(|waiting| waiting.due >= frame);
        let Some(map) = self.parent.uplink_map(frame).cloned() else {
            return UplinkZone::default();
        };
        let (uplink, codebook) = (map.uplink_of(cell.uplink.kind), self.network.codebook(cell));
        let mut zone = self.joiner.zone(uplink, cell, out);
        for (channel, asked) in self.parent.ack_channels(frame) {
            let value = match &self.hopwise {
                Some(ascent) => ascent.answer(asked, out),
                None => self.transit(asked.direction).answer(asked, out),
            };
            if let Some(value) = value {
                let word = FeedbackWord { channel, codebook, value };
                out.answer(asked, cell.hop, value, word);
                zone.words.push(word);
            }
        }
        let words: Vec<_> = (self.parent.report_words(frame))
            .map(|(channel, word)| {
                (channel, word.codebook(), self.parent.fields(word).collect::<Vec<_>>())
            })
            .collect();
        for (channel, codebook, fields) in words {
            zone.words.extend(self.report_word(
                FeedbackWord { channel, codebook, value: 0 },
                &fields,
                cell.hop,
                out,
            ));
        }
        self.reporter.survey([&self.downlink, &self.uplink], frame);
        for &grant in &uplink.grants {
            if grant.cid.tunnel().is_some() && !self.is_sender(grant, cell.hop) {
                continue;
            }
            let data = match grant.harq {
                None => self.message(&Allocation { cid: grant.cid.basic(), ..grant }, uplink, out),
                Some(_) => self.uplink.fill(grant, cell, out).map(|(_, data)| data),
            };
            match data {
                Some(data) => zone.bursts.push(out.send(duty, grant, data)),
                None => match self.stand_in(grant, Direction::Uplink, cell.hop, out) {
                    StandIn::Amplified(burst) => zone.amplified.push(burst),
                    StandIn::Pilots(slots) => zone.dummies.push(slots),
                    StandIn::Silence => {}
                },
            }
        }
        if uplink.has_ranging_region() {
            let (own, subchannel) = (self.joiner.report_code(), uplink.ranging_subchannel());
            let codes = self.reporter.codes(own, out).into_iter();
            zone.ranging.extend(codes.map(|code| RangingCode { subchannel, code }));
        }
        zone
    }

    /// Fills in a word of the compact report channel, if it is this relay's.
    fn report_word(
        &mut self,
        mut word: FeedbackWord,
        fields: &[(FeedbackChannel, FieldMask)],
        hop: u32,
        out: &mut Output,
    ) -> Option<FeedbackWord> {
        for &(asked, mask) in fields {
            word.value |= mask.put(self.transit(asked.direction).answer(asked, out)?);
        }
        fields.iter().for_each(|&(asked, mask)| out.answer(asked, hop, mask.get(word.value), word));
        Some(word)
    }

    /// What to send in a grant outside HARQ.
    fn message(
        &mut self,
        grant: &Allocation,
        uplink: &UplinkSchedule,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        let passed =
            self.take_waiting(grant, out.frame).or_else(|| self.joiner.fill(grant, uplink));
        let is_polled = self.joiner.cid() == Some(grant.cid);
        let is_invited = self.joiner.report_code().map(Cid::of_code) == Some(grant.cid);
        if passed.is_some() || self.joiner.entry() != Entry::Entered || !(is_polled || is_invited) {
            return passed;
        }
        let reports = self.reporter.fill(grant, &mut self.uplink, out);
        reports.or_else(|| {
            is_polled
                .then(|| self.poll_answer(grant.cid, out))
                .filter(|it| it.len() <= grant.bytes())
        })
    }

    /// The largest message that is due and that this grant is for.
    fn take_waiting(&mut self, grant: &Allocation, frame: FrameNumber) -> Option<Vec<u8>> {
        let suits =
            |it: &Waiting| (it.due, it.cid) == (frame, grant.cid) && it.data.len() <= grant.bytes();
        let suitable = self.messages.iter().enumerate().filter(|(_, it)| suits(it));
        let (index, _) = suitable.max_by_key(|(_, it)| it.data.len())?;
        Some(self.messages.swap_remove(index).data)
    }

    /// What shows the MR-BS that this relay is still there.
    fn poll_answer(&mut self, cid: Cid, out: &Output) -> Vec<u8> {
        if let Some(ascent) = &mut self.hopwise {
            return ascent.poll_answer(out);
        }
        if self.network.reports_quality(self.station) {
            return self.qualities.report(self.station).to_pdu(cid, Direction::Uplink);
        }
        let mut header = Vec::new();
        BandwidthRequest { cid, bytes: 0 }.emit(&mut header);
        header
    }
}
