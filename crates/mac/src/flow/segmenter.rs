//! The start of a flow: cuts and packs SDUs into numbered PDUs, which fill HARQ packets.

use std::collections::VecDeque;

use hoplab_wire::{Cid, Fragment, FragmentControl, HARQ_CRC_BYTES, Pdu};
use xxhash_rust::xxh3::Xxh3Default;

use crate::output::Output;
use crate::{FlowId, HarqProcessId, Kind};

/// What a HARQ packet spends on CRCs, header and sequence number.
pub const PACKET_OVERHEAD: usize = HARQ_CRC_BYTES + Pdu::OVERHEAD + Pdu::SEQUENCE_BYTES;
/// The smallest HARQ packet. It leaves six bytes for a fragment.
pub const MIN_PACKET_BYTES: usize = 24;

/// The size and hash of a packet's user data, by which logs are joined.
#[derive(Default)]
pub(crate) struct Fingerprint {
    pub(crate) bytes: usize,
    hash: Xxh3Default,
}

impl Fingerprint {
    pub(crate) fn add(&mut self, pdu: &Pdu) {
        for fragment in &pdu.fragments {
            self.bytes += fragment.data.len();
            self.hash.update(fragment.data);
        }
    }

    pub(crate) fn hash(&self) -> u32 {
        self.hash.digest() as u32
    }
}

#[derive(Clone)]
pub(crate) struct Segmenter {
    cid: Cid,
    queue: VecDeque<Vec<u8>>,
    /// How much of the first SDU has gone.
    sent: usize,
    backlog: usize,
    has_ended: bool,
    next_sn: u64,
    next_fsn: u16,
}

impl Segmenter {
    pub(crate) fn new(flow: FlowId) -> Self {
        let (queue, sent, backlog, has_ended, next_sn, next_fsn) = Default::default();
        Self { cid: flow.transport_cid(), queue, sent, backlog, has_ended, next_sn, next_fsn }
    }

    pub(crate) fn push(&mut self, sdu: Vec<u8>) {
        self.backlog += sdu.len();
        if sdu.is_empty() {
            self.has_ended = true;
        } else {
            self.queue.push_back(sdu);
        }
    }

    pub(crate) fn next_sn(&self) -> u64 {
        self.next_sn
    }

    /// Goes on as a DSA-REQ says. Numbers that were just used on lost packets are not used again.
    pub(crate) fn resume(&mut self, cid: Cid, first_sn: u64) {
        const RECENT: u64 = 1024;
        self.cid = cid;
        if !(first_sn..first_sn + RECENT).contains(&self.next_sn) {
            self.next_sn = first_sn;
        }
    }

    pub(crate) fn backlog(&self) -> usize {
        self.backlog
    }

    pub(crate) fn is_exhausted(&self) -> bool {
        self.has_ended && self.queue.is_empty()
    }

    /// A HARQ packet of this size, unless nothing waits. It is one PDU, or two if it is too long.
    pub(crate) fn next_packet(
        &mut self,
        packet_bytes: usize,
        lane: HarqProcessId,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        let (sn, mut packet, mut print) =
            (self.next_sn, Vec::with_capacity(packet_bytes), Fingerprint::default());
        while !self.queue.is_empty() && packet.len() + MIN_PACKET_BYTES <= packet_bytes {
            let room = (packet_bytes - packet.len() - HARQ_CRC_BYTES).min(Pdu::MAX_BYTES);
            self.append_pdu(room, lane, &mut packet, &mut print);
        }
        (!packet.is_empty()).then(|| {
            out.log(Kind::Offer { lane, sn, bytes: print.bytes, hash: print.hash() });
            packet
        })
    }

    fn append_pdu(
        &mut self,
        room: usize,
        lane: HarqProcessId,
        packet: &mut Vec<u8>,
        print: &mut Fingerprint,
    ) {
        let fragments = self.fragments(room + HARQ_CRC_BYTES - PACKET_OVERHEAD);
        let pdu = Pdu {
            cid: self.cid,
            pdu_sn: Some(self.next_sn as u16),
            reports: Vec::new(),
            fragments,
        };
        pdu.emit(lane.direction, packet);
        let before = print.bytes;
        print.add(&pdu);
        let bytes = print.bytes - before;

        self.next_fsn = self.next_fsn.wrapping_add(pdu.fragments.len() as u16);
        self.next_sn += 1;
        self.backlog -= bytes;
        self.sent += bytes;
        while let Some(sdu) = self.queue.front().filter(|sdu| sdu.len() <= self.sent) {
            self.sent -= sdu.len();
            self.queue.pop_front();
        }
    }

    fn fragments(&self, mut room: usize) -> Vec<Fragment<'_>> {
        let first = self.queue[0].len() - self.sent;
        let packs = self.queue.len() > 1 && first + 2 * Pdu::PACKING_BYTES < room;
        let subheader = match (packs, self.sent == 0 && first <= room) {
            (true, _) => Pdu::PACKING_BYTES,
            (false, true) => 0,
            (false, false) => Pdu::FRAGMENTATION_BYTES,
        };
        let mut fragments = Vec::new();
        for (index, sdu) in self.queue.iter().enumerate() {
            if room <= subheader || index > 0 && !packs {
                break;
            }
            let start = if index == 0 { self.sent } else { 0 };
            let end = sdu.len().min(start + room - subheader);
            let place = match (start == 0, end == sdu.len()) {
                (true, true) => FragmentControl::Whole,
                (true, false) => FragmentControl::First,
                (false, false) => FragmentControl::Middle,
                (false, true) => FragmentControl::Last,
            };
            let fsn = self.next_fsn.wrapping_add(index as u16);
            fragments.push(Fragment { fc: place, fsn, data: &sdu[start..end] });
            room -= subheader + end - start;
        }
        fragments
    }
}
