//! The end of a flow: puts packets back in order, and passes on the SDUs that they make.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use hoplab_wire::{Fragment, FrameNumber, MacUnit, Pdu, mac_units};

use super::arq::{ArqReceiver, ArqSettings};
use super::assembler::{Assembler, Piece};
use super::name::{Fingerprint, FlowName};
use crate::config::{FRAME_US, FRAMES_PER_SECOND};
use crate::output::Output;
use crate::{Discard, Flow, FlowId, Kind, Network};

const REMEMBERED_GAPS: usize = 64;
/// A packet this far ahead cannot be told from one that is late.
const SEQUENCE_WINDOW: u64 = 1 << 15;

/// How long a packet waits for those before it, in frames.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub(crate) frames: u32,
    /// The most to which that grows, when packets prove to come later.
    pub(crate) most: u32,
    /// Whether packets are delivered as they come. The wait then only tells when one is lost.
    pub(crate) is_unordered: bool,
    /// Whether only the wait of the packet with the lowest number counts.
    pub(crate) times_only_the_first: bool,
}

/// A packet that has come before one with a lower number.
#[derive(Clone)]
struct Early {
    frame: FrameNumber,
    decoded_us: i64,
    data: Vec<u8>,
}

#[derive(Clone)]
pub(crate) struct Reassembler {
    pub(crate) name: FlowName,
    pub(super) patience: Patience,
    /// After a handover, a shorter wait for the first gap, and the frame until which that holds.
    hurry: Option<(u32, FrameNumber)>,
    /// The last gaps that were given up. A packet that comes for one shows the wait to be too short.
    skipped: VecDeque<Range<u64>>,
    next_sn: u64,
    waiting: BTreeMap<u64, Early>,
    /// The frame and the number of each of those, in the order in which they came.
    arrivals: VecDeque<(FrameNumber, u64)>,
    /// For each missing packet that is known to be gone, a number that it is below.
    gone: Vec<u64>,
    /// The end of the last gap that was given up without such knowledge.
    timed_out: u64,
    assembler: Assembler,
    /// With ARQ, SDUs are made of its blocks, which do not wait for the order of packets.
    pub(crate) arq: Option<ArqReceiver>,
}

impl Network {
    /// How long the sink of a flow waits behind a gap.
    pub(crate) fn patience(&self, flow: FlowId) -> Patience {
        let Flow { mobile, direction, is_finite, .. } = self.flows[flow.0];
        let (hops, given) = (self.most_hops(mobile), self.harq.reorder_us);
        let lifetime = self.packet_lifetime(direction, hops) + self.refusal_frames();
        let most = lifetime + self.member_queue_frames(&self.flows[flow.0]);
        let expected = if self.has_uneven_members(&self.flows[flow.0]) { most } else { lifetime };
        // A file is in no hurry, and must be whole.
        let usual =
            if is_finite { most } else { expected.min(self.usual_lateness(direction, hops)) };
        let (frames, most) = match given {
            Some(0) => (most, most),
            // No packet outlives the retransmissions that it may have.
            Some(us) => (most.min(us / FRAME_US), most.min(us / FRAME_US)),
            None => (usual, most),
        };
        let times_only_the_first = self.revision.waits_for_the_worst_case();
        Patience { frames, most, is_unordered: given == Some(0), times_only_the_first }
    }
}

impl Reassembler {
    pub(crate) fn new(name: FlowName, patience: Patience, arq: Option<ArqSettings>) -> Self {
        let (skipped, next_sn, waiting, arrivals, gone, timed_out) = Default::default();
        let (assembler, arq) = (Assembler::new(name), arq.map(|it| ArqReceiver::new(name, it)));
        Self {
            name,
            patience,
            hurry: None,
            skipped,
            next_sn,
            waiting,
            arrivals,
            gone,
            timed_out,
            assembler,
            arq,
        }
    }

    /// Takes in a packet, and gives its number if it has one.
    pub(crate) fn handle_packet(&mut self, packet: &[u8], out: &mut Output) -> Option<u64> {
        let FlowName { direction, cid, flow, .. } = self.name;
        let Some(pdus) = self.pdus(packet) else {
            out.log(Kind::Discard { direction, cid, outcome: Discard::Corrupt, flow });
            return None;
        };
        let ahead = pdus.first()?.pdu_sn?.wrapping_sub(self.next_sn as u16) as i16;
        let (sn, decoded_us) = (self.next_sn.wrapping_add_signed(ahead.into()), out.time_us());
        let is_new =
            sn.wrapping_sub(self.next_sn) < SEQUENCE_WINDOW && !self.waiting.contains_key(&sn);
        if is_new && (sn == self.next_sn || self.patience.is_unordered) {
            self.deliver(&pdus, sn, decoded_us, out);
        }
        if is_new && sn == self.next_sn {
            self.next_sn += pdus.len() as u64;
        } else if is_new {
            self.waiting.insert(sn, Early { frame: out.frame, decoded_us, data: packet.to_vec() });
            self.arrivals.push_back((out.frame, sn));
        } else {
            out.log(Kind::Discard { direction, cid, outcome: Discard::Repeated, flow });
            if self.skipped.iter().any(|gap| gap.contains(&sn)) {
                self.patience.frames = self.patience.most.min(2 * self.patience.frames);
                self.skipped.clear();
            }
        }
        self.deliver_waiting(out);
        self.arq.iter_mut().for_each(|arq| arq.handle_pdus(&pdus, sn, out));
        Some(sn)
    }

    /// This flow's PDUs in a packet, unless it is corrupt.
    fn pdus<'a>(&self, packet: &'a [u8]) -> Option<Vec<Pdu<'a>>> {
        let own = mac_units(packet, self.name.direction).filter_map(|(_, unit)| match unit {
            Ok(MacUnit::Pdu(pdu)) if pdu.cid == self.name.transport => Some(Some(pdu)),
            Ok(_) => None,
            Err(_) => Some(None),
        });
        own.collect()
    }

    pub(crate) fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Gives up the gaps before a packet that has waited long enough.
    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        self.hurry.take_if(|(_, until)| *until < out.frame);
        let hurried = self.hurry.map_or(u32::MAX, |(frames, _)| frames);
        let latest = out.frame - self.patience.frames.min(hurried);
        if self.patience.times_only_the_first {
            while self.waiting.values().next().is_some_and(|first| first.frame <= latest) {
                self.skip_gap(out);
            }
        } else if let Some(sn) = self.last_of_those_by(latest) {
            self.skip_to(sn, out);
            (self.timed_out, self.gone, self.hurry) = (sn, Vec::new(), None);
        }
    }

    /// Takes in that the last server may have been left with packets, which will never come.
    pub(crate) fn hurry(&mut self, frames: u32, now: FrameNumber) {
        self.hurry = Some((frames, now + FRAMES_PER_SECOND));
    }

    /// Takes in that no packet is under way any more which is older than one that came by `frame`.
    pub(crate) fn handle_closed(&mut self, frame: FrameNumber, out: &mut Output) {
        self.last_of_those_by(frame).into_iter().for_each(|sn| self.skip_to(sn, out));
    }

    /// Takes in that so many of the packets in a range will not come.
    pub(crate) fn handle_gone(&mut self, gone: Option<(Range<u64>, u64)>, out: &mut Output) {
        // Those that may have been given up already must not be taken for others.
        if let Some((between, count)) = gone.filter(|(between, _)| between.start >= self.timed_out)
        {
            let place = self.gone.partition_point(|&bound| bound <= between.end);
            let count = count.min(between.end - between.start) as usize;
            self.gone.splice(place..place, std::iter::repeat_n(between.end, count));
        }
        if self.gone.is_empty() {
            return;
        }
        let missing = |bound: u64| {
            bound.saturating_sub(self.next_sn) - self.waiting.range(..bound).count() as u64
        };
        let mut bounds = self.gone.iter().enumerate();
        if let Some((last, &bound)) = bounds.rfind(|&(at, &bound)| missing(bound) <= at as u64 + 1)
        {
            self.gone.drain(..=last);
            self.skip_to(bound, out);
        }
    }

    /// Goes on as a DSA-REQ says.
    pub(crate) fn resume(&mut self, first_sn: u64, out: &mut Output) {
        self.flush(out);
        (self.next_sn, self.timed_out) = (first_sn, first_sn);
        self.assembler.clear();
    }

    /// Stops waiting, and gives the number that is then expected next.
    pub(crate) fn flush(&mut self, out: &mut Output) -> u64 {
        self.skip_to(u64::MAX, out);
        (self.timed_out, self.gone) = (self.next_sn, Vec::new());
        self.arq.iter_mut().for_each(ArqReceiver::forget_numbers);
        self.next_sn
    }

    /// The highest number among the waiting packets that came by `frame`.
    fn last_of_those_by(&mut self, frame: FrameNumber) -> Option<u64> {
        self.arrivals.front().filter(|&&(came, _)| came <= frame)?;
        let count = self.arrivals.iter().take_while(|&&(came, _)| came <= frame).count();
        self.arrivals.drain(..count).map(|(_, sn)| sn).filter(|&sn| sn > self.next_sn).max()
    }

    fn skip_to(&mut self, sn: u64, out: &mut Output) {
        while self.waiting.keys().next().is_some_and(|&first| first <= sn) {
            self.skip_gap(out);
        }
    }

    fn skip_gap(&mut self, out: &mut Output) {
        let Some(&first) = self.waiting.keys().next() else { return };
        let (FlowName { direction, cid, flow, .. }, sn) = (self.name, self.next_sn);
        out.log(Kind::Skip { direction, cid, sn, count: first - sn, flow });
        self.skipped.push_front(sn..first);
        self.skipped.truncate(REMEMBERED_GAPS);
        self.next_sn = first;
        self.deliver_waiting(out);
    }

    fn deliver_waiting(&mut self, out: &mut Output) {
        while let Some(first) = self.waiting.first_entry().filter(|it| *it.key() <= self.next_sn) {
            // Only a sender that has lost count makes packets whose numbers overlap.
            if let (sn, Early { decoded_us, data, .. }) = first.remove_entry()
                && sn == self.next_sn
            {
                let pdus = self.pdus(&data).expect("only packets that parsed are kept");
                if !self.patience.is_unordered {
                    self.deliver(&pdus, sn, decoded_us, out);
                }
                self.next_sn += pdus.len() as u64;
            }
        }
        if self.waiting.is_empty() {
            self.arrivals.clear();
        }
        self.assembler.forget_before(2 * self.next_sn);
    }

    fn deliver(&mut self, pdus: &[Pdu], sn: u64, decoded_us: i64, out: &mut Output) {
        let (FlowName { direction, cid, flow, .. }, mut print) =
            (self.name, Fingerprint::default());
        pdus.iter().for_each(|pdu| print.add(pdu));
        out.log(Kind::Deliver { direction, cid, sn, bytes: print.bytes, hash: print.hash(), flow });
        for (sn, pdu) in (sn..).zip(pdus).filter(|_| self.arq.is_none()) {
            // A PDU has two places: for the fragment that starts it, and for the one that ends it.
            for (index, &Fragment { fc, data, .. }) in pdu.fragments.iter().enumerate() {
                let ends_pdu = index + 1 == pdu.fragments.len();
                let places = 2 * sn + u64::from(index > 0)..2 * sn + 1 + u64::from(ends_pdu);
                self.assembler.add(places, Piece { fc, data: data.to_vec(), sn, decoded_us }, out);
            }
        }
    }
}
