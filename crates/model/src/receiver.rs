//! Stands in for the modem: makes a zone's report from what was sent in it.

use std::ops::Range;

use hoplab_phy::Faults;
use hoplab_wire::{
    Burst, BurstOutcome, BurstRequest, BurstResult, Codebook, DecodedMap, Direction, DownlinkPlan,
    FeedbackWord, FeedbackWordRequest, FeedbackWordResult, FrameNumber, FramePrefix,
    HARQ_CRC_BYTES, ReceivedSymbols, Slots, UplinkPlan, ZoneReport,
};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::buffers::Buffers;
use crate::rays::{Ray, interfere};
use crate::sent::{Broadcast, Contribution, Echo, Echoes, Emission, padded};
use crate::signal::superpose;
use crate::{Arrival, Medium, Place, Signal, Way};

/// One station's receiver, for one zone.
pub(crate) struct Receiver<'a, M> {
    pub(crate) medium: &'a mut M,
    pub(crate) faults: &'a mut dyn Faults,
    pub(crate) buffers: &'a mut Buffers,
    /// From the cell's server, at full power.
    pub(crate) way: Way<'a>,
}

/// The control burst as one client decodes it, unless its FCH or MAP is lost.
pub(crate) fn read_control(
    medium: &mut impl Medium,
    way: &Way,
    Broadcast { control, .. }: &Broadcast,
) -> Option<DecodedMap> {
    if !medium.reads_prefix(way) {
        return None;
    }
    let slots = Slots { first: FramePrefix::SLOTS, count: control.prefix.slots.into() };
    let signal = medium.signal(way, Place::Slots(slots));
    let mut heard = DecodedMap { snr_db: medium.snr_db(way, &signal), ..control.clone() };
    match &medium.failed_blocks(way, way.cell.map_profile, slots.count, &signal)[..] {
        [] => {}
        [first, ..] if first.start < control.map_bytes => return None,
        failed => heard.bytes = garbled(control.bytes.to_vec(), failed, way.frame).into(),
    }
    Some(heard)
}

impl<M: Medium> Receiver<'_, M> {
    pub(crate) fn downlink(
        &mut self,
        plan: &DownlinkPlan,
        sent: Option<&Broadcast>,
        echoes: &mut Echoes,
    ) -> ZoneReport {
        let way = self.way;
        self.buffers.expire(way.frame);
        let is_lost = self.faults.loses_map(way.from, way.frame);
        let Some(sent) = sent.filter(|_| !is_lost) else { return ZoneReport::default() };
        let Some(control) = read_control(self.medium, &way, sent) else {
            return ZoneReport::default();
        };
        self.faults.note_map(way.frame, &control.schedule);
        let mut echoes = plan.wants_symbols.then_some(echoes);
        let requests = plan.requests(&control.schedule, way.cell);
        let bursts = requests.iter().map(|request| {
            let here = sent.emissions(way, request.allocation.slots);
            self.burst(request, 0, here, false, echoes.as_deref_mut())
        });
        ZoneReport { bursts: bursts.collect(), map: Some(control), ..ZoneReport::default() }
    }

    pub(crate) fn uplink(
        &mut self,
        plan: &UplinkPlan,
        sent: &[Contribution],
        echoes: &mut Echoes,
    ) -> ZoneReport {
        let way = self.way;
        self.buffers.expire(way.frame);
        let is_sought = |code: u8| {
            (way.cell.initial_codes().start..=way.cell.periodic_code()).contains(&code)
                || plan.report_codes.contains(&code)
        };
        let on_air: Vec<_> = (sent.iter())
            .flat_map(|it| it.ranging.iter().map(move |ranging| (it, ranging)))
            .filter(|(_, ranging)| Some(ranging.subchannel) == plan.ranging)
            .map(|(it, ranging)| (it.way(way), ranging.code))
            .collect();
        let mut codes = self.medium.hear_codes(&on_air);
        codes.retain(|heard| is_sought(heard.code));

        let words: Vec<_> = plan.words.iter().map(|request| self.word(request, sent)).collect();
        let mut echoes = plan.wants_symbols.then_some(echoes);
        let bursts = plan.bursts.iter().map(|request| {
            let here = sent
                .iter()
                .flat_map(|it| it.emissions(way, (request.allocation.slots, plan.region_slots)));
            self.burst(
                request,
                plan.region_slots,
                here,
                request.gate.is_some_and(|gate| gate.forbids_decoding(&words)),
                echoes.as_deref_mut(),
            )
        });
        ZoneReport { bursts: bursts.collect(), words, codes, ..ZoneReport::default() }
    }

    fn word(&mut self, request: &FeedbackWordRequest, sent: &[Contribution]) -> FeedbackWordResult {
        let (&FeedbackWordRequest { channel, codebook, .. }, way) = (request, self.way);
        let here = sent.iter().filter_map(|it| {
            let word = it.words.iter().find(|word| word.channel == channel)?;
            let signal = self.medium.signal(&it.way(way), Place::Word(channel, codebook));
            Some((read_as(word, codebook)?, signal))
        });
        let arrived = superpose(here);
        let snr_db = arrived
            .as_ref()
            .map(|(_, signal)| self.medium.snr_db(&Way { from: request.from, ..way }, signal));
        let detected = self.medium.read_word(codebook, arrived);
        FeedbackWordResult {
            channel,
            codebook,
            value: self.faults.reads(request, way.frame, detected),
            snr_db: snr_db.filter(|_| detected.is_some()),
        }
    }

    /// With `echoes`, a burst that fails is remembered there and reported with symbols.
    fn burst<'b>(
        &mut self,
        request: &BurstRequest,
        region_slots: u8,
        here: impl Iterator<Item = Emission<'b>>,
        is_ignored: bool,
        echoes: Option<&mut Echoes>,
    ) -> BurstResult {
        let allocation = request.allocation;
        // Uplink slots are counted after the feedback region, so its size moves them in the band.
        let first = allocation.slots.first + u16::from(region_slots);
        let place = Place::Slots(Slots { first, ..allocation.slots });
        let mut way = Way { from: request.from, ..self.way };
        let (mut energy, mut spid) = (None, None);
        let is_transparent = way.cell.transparent.is_some();
        let rays = here.map(|it| {
            (way.from, way.gain_db) = (it.way.from, it.way.gain_db);
            let ray = Ray::new(self.medium.signal(&it.way, place), it.before, is_transparent);
            if it.data.is_some() {
                spid = it.spid;
                energy = Some(ray.add_energy(energy.take()));
            }
            (it.data, ray)
        });
        let arrived = interfere(rays, allocation.slots.count.into());
        // A server's pilots are always there, and a client's only in what it sends.
        let snr_db = match &arrived {
            Some((_, signal)) => Some(self.medium.snr_db(&way, signal)),
            None if way.direction == Direction::Uplink => None,
            None => Some(self.medium.signal(&way, place)).map(|it| self.medium.snr_db(&way, &it)),
        };
        let copies = self.buffers.prepare(&allocation);
        let result =
            |outcome, copies| BurstResult { allocation, outcome, copies, snr_db, symbols: None };
        if is_ignored {
            return result(BurstOutcome::Ignored, copies);
        }
        if !self.medium.notices(&way, allocation.slots, energy.as_ref()) {
            return result(BurstOutcome::Empty, copies);
        }
        // A sender that took the slots for another coding's may have put more in them than this one holds.
        let room = allocation.bytes().saturating_sub(allocation.harq.map_or(0, |_| HARQ_CRC_BYTES));
        let (data, signal) = match arrived {
            Some((Some(data), signal)) if data.len() <= room => (data, signal),
            _ => (&[][..], Signal::NONE),
        };
        if allocation.harq.is_none() {
            let failed = self.medium.failed_blocks(
                &way,
                allocation.profile,
                allocation.slots.count,
                &signal,
            );
            let bytes = garbled(padded(data, allocation.bytes()), &failed, way.frame);
            return result(BurstOutcome::Decoded(bytes), 1);
        }

        let is_erased = self.faults.erases_burst(request.from, way.frame, &allocation);
        let (mut request, mut signal) = (*request, signal);
        if spid.is_some() && spid != allocation.coding().increment.spid() {
            // Read as another subpacket it is noise, unless the receiver tries it as a first one too.
            if request.may_be_new && spid == Some(0) {
                (request.allocation, request.keep_frames) = (allocation.with_spid(0), 0);
            } else {
                signal = Signal::NONE;
            }
        }
        let luck = self.medium.luck().filter(|_| !is_erased);
        let echo = echoes.map(|echoes| (echoes, luck.map_or(Signal::NONE, |_| signal.clone())));
        let (is_decoded, used) = luck.map_or((false, 0), |luck| {
            let fresh = Arrival { allocation: request.allocation, signal, luck, is_stale: false };
            self.buffers.attempt(self.medium, &way, &request, fresh, data)
        });
        if is_decoded {
            let packet = padded(data, room);
            return result(BurstOutcome::Decoded(packet), used);
        }
        let symbols = echo.map(|(echoes, signal)| {
            echoes.remember(Echo { burst: Burst { allocation, data: data.into() }, signal });
            ReceivedSymbols::default()
        });
        BurstResult { symbols, ..result(BurstOutcome::Failed, used.max(copies)) }
    }
}

/// The word of `codebook` that has the same tiles, as a hop code has for a mobile's NAK.
fn read_as(word: &FeedbackWord, codebook: Codebook) -> Option<u8> {
    if word.codebook == codebook {
        return Some(word.value);
    }
    (0..codebook.words()).find(|&it| codebook.vectors(it).eq(word.codebook.vectors(word.value)))
}

/// Outside HARQ no CRC guards a burst, so the MAC gets whatever the decoder made of it.
fn garbled(mut bytes: Vec<u8>, failed: &[Range<usize>], frame: FrameNumber) -> Vec<u8> {
    for at in failed.iter().cloned().flatten() {
        bytes[at] ^= xxh3_64_with_seed(&at.to_le_bytes(), frame.0 as u64) as u8 | 1;
    }
    bytes
}

#[cfg(test)]
mod tests;
