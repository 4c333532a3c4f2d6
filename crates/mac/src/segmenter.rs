//! The start of a flow: cuts and packs SDUs into numbered PDUs, one for each HARQ packet.

use std::collections::VecDeque;

use hoplab_wire::{Cid, Fragment, HARQ_CRC_BYTES, Pdu, Place};
use xxhash_rust::xxh3::Xxh3;

use crate::role::Output;
use crate::{FlowId, Kind, Lane};

/// What a HARQ packet spends on CRCs, header and sequence number.
pub const PACKET_OVERHEAD: usize = HARQ_CRC_BYTES + Pdu::OVERHEAD + Pdu::SEQUENCE_BYTES;
/// The smallest HARQ packet. It leaves six bytes for a fragment.
pub const MIN_PACKET_BYTES: usize = 24;
/// The largest, which holds the longest PDU.
pub const MAX_PACKET_BYTES: usize = Pdu::MAX_BYTES + HARQ_CRC_BYTES;

/// The size and hash of a PDU's user data, by which logs are joined.
pub(crate) fn fingerprint(pdu: &Pdu) -> (usize, u32) {
    let mut hash = Xxh3::new();
    pdu.fragments.iter().for_each(|fragment| hash.update(fragment.data));
    (pdu.fragments.iter().map(|fragment| fragment.data.len()).sum(), hash.digest() as u32)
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
        Self {
            cid: flow.transport_cid(),
            queue: VecDeque::new(),
            sent: 0,
            backlog: 0,
            has_ended: false,
            next_sn: 0,
            next_fsn: 0,
        }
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

    /// The PDU for a HARQ packet of this size, unless nothing waits.
    pub(crate) fn next_pdu(
        &mut self,
        packet_bytes: usize,
        lane: Lane,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        if self.queue.is_empty() || packet_bytes < MIN_PACKET_BYTES {
            return None;
        }
        let fragments = self.fragments(packet_bytes.min(MAX_PACKET_BYTES) - PACKET_OVERHEAD);
        let pdu = Pdu {
            cid: self.cid,
            sequence: Some(self.next_sn as u16),
            reports: Vec::new(),
            fragments,
        };
        let mut packet = Vec::with_capacity(packet_bytes);
        pdu.emit(lane.direction, &mut packet);
        let (bytes, hash) = fingerprint(&pdu);
        out.log(Kind::Offer { lane, sn: self.next_sn, bytes, hash });

        self.next_fsn = self.next_fsn.wrapping_add(pdu.fragments.len() as u16);
        self.next_sn += 1;
        self.backlog -= bytes;
        self.sent += bytes;
        while let Some(sdu) = self.queue.front().filter(|sdu| sdu.len() <= self.sent) {
            self.sent -= sdu.len();
            self.queue.pop_front();
        }
        Some(packet)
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
                (true, true) => Place::Whole,
                (true, false) => Place::First,
                (false, false) => Place::Middle,
                (false, true) => Place::Last,
            };
            let fsn = self.next_fsn.wrapping_add(index as u16);
            fragments.push(Fragment { place, fsn, data: &sdu[start..end] });
            room -= subheader + end - start;
        }
        fragments
    }
}
