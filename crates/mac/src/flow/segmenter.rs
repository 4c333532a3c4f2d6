//! The start of a flow: cuts and packs SDUs into numbered PDUs, which fill HARQ packets.

use hoplab_wire::{Acid, Fragment, HARQ_CRC_BYTES, Pdu};

use super::arq::{ArqSettings, ArqTransmitter, BlockRun};
use super::name::{Fingerprint, FlowName};
use super::sdu_queue::{SduQueue, fragment_control};
use crate::output::Output;
use crate::{HarqProcessId, Kind};

/// What a HARQ packet spends on CRCs, header and sequence number.
pub const PACKET_OVERHEAD: usize = HARQ_CRC_BYTES + Pdu::OVERHEAD + Pdu::SEQUENCE_BYTES;
/// The smallest HARQ packet. It leaves six bytes for a fragment.
pub const MIN_PACKET_BYTES: usize = 24;

/// Whether two PDUs of these lengths, one after the other on one connection, are one packet. The
/// first of such a pair lacks at most one ARQ block of being full.
pub(super) fn are_one_packet(first_bytes: usize, second_bytes: usize) -> bool {
    let least_bytes = Pdu::MAX_BYTES - Pdu::MAX_BYTES / 3 - PACKET_OVERHEAD;
    (least_bytes..=Pdu::MAX_BYTES).contains(&first_bytes)
        && first_bytes + second_bytes > Pdu::MAX_BYTES
}

/// What waits on a flow, as far as a scheduler knows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Backlog {
    pub(crate) bytes: usize,
    /// How long the oldest of them has waited.
    pub(crate) wait_us: i64,
}

#[derive(Clone)]
pub(crate) struct Segmenter {
    pub(crate) name: FlowName,
    pub(crate) queue: SduQueue,
    pub(crate) arq: Option<ArqTransmitter>,
    next_sn: u64,
    next_fsn: u16,
}

impl Segmenter {
    pub(crate) fn new(name: FlowName, arq: Option<ArqSettings>) -> Self {
        let arq = arq.map(|settings| ArqTransmitter::new(name.index(), settings));
        Self { name, queue: SduQueue::new(name.index()), arq, next_sn: 0, next_fsn: 0 }
    }

    pub(crate) fn next_sn(&self) -> u64 {
        self.next_sn
    }

    /// Goes on as a DSA-REQ says. Numbers that were just used on lost packets are not used again.
    pub(crate) fn resume(&mut self, first_sn: u64) {
        const RECENT: u64 = 1024;
        if !(first_sn..first_sn + RECENT).contains(&self.next_sn) {
            self.next_sn = first_sn;
        }
    }

    /// What could be sent at this time.
    pub(crate) fn backlog(&self, now_us: i64) -> Backlog {
        let bytes = self.arq.as_ref().map_or(self.queue.bytes, |arq| arq.sendable(&self.queue));
        let oldest_us =
            self.arq.as_ref().and_then(ArqTransmitter::oldest_us).or(self.queue.oldest_us());
        Backlog { bytes, wait_us: oldest_us.map_or(0, |since| now_us - since) }
    }

    /// The ARQ blocks that the sink is not known to have.
    pub(crate) fn open_blocks(&self) -> usize {
        self.arq.as_ref().map_or(0, ArqTransmitter::open_blocks)
    }

    pub(crate) fn is_exhausted(&self) -> bool {
        self.queue.is_exhausted() && self.open_blocks() == 0
    }

    /// A HARQ packet of this size, unless nothing waits. It is one PDU, or two if it is too long.
    pub(crate) fn next_packet(
        &mut self,
        bytes: usize,
        acid: Acid,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        let (sn, mut packet, mut print) =
            (self.next_sn, Vec::with_capacity(bytes), Fingerprint::default());
        let FlowName { direction, cid, flow, transport, .. } = self.name;
        while packet.len() + MIN_PACKET_BYTES <= bytes {
            let room = (bytes - packet.len() - HARQ_CRC_BYTES).min(Pdu::MAX_BYTES);
            let room = room + HARQ_CRC_BYTES - PACKET_OVERHEAD;
            let runs =
                self.arq.as_mut().map(|arq| arq.fill(room, &mut self.queue, self.next_sn, out));
            let fragments = match &runs {
                Some(runs) => runs.iter().map(BlockRun::fragment).collect(),
                None => self.fragments(room),
            };
            let (pdu_sn, before) = (Some(self.next_sn as u16), print.bytes);
            let pdu = Pdu { cid: transport, pdu_sn, reports: Vec::new(), fragments };
            print.add(&pdu);
            if pdu.fragments.is_empty() {
                break;
            } else if runs.is_some() {
                pdu.emit_numbered(direction, &mut packet);
            } else {
                pdu.emit(direction, &mut packet);
                self.next_fsn = self.next_fsn.wrapping_add(pdu.fragments.len() as u16);
                self.queue.consume(print.bytes - before, self.next_sn, out);
            }
            self.next_sn += 1;
        }
        (!packet.is_empty()).then(|| {
            let lane = HarqProcessId { direction, cid, acid };
            out.log(Kind::Offer { lane, sn, bytes: print.bytes, hash: print.hash(), flow });
            packet
        })
    }

    fn fragments(&self, mut room: usize) -> Vec<Fragment<'_>> {
        let Some((first, is_whole)) = self.queue.rests().next() else { return Vec::new() };
        let packs = first.len() < self.queue.bytes && first.len() + 2 * Pdu::PACKING_BYTES < room;
        let subheader = match (packs, is_whole && first.len() <= room) {
            (true, _) => Pdu::PACKING_BYTES,
            (false, true) => 0,
            (false, false) => Pdu::FRAGMENTATION_BYTES,
        };
        let mut fragments = Vec::new();
        for (index, (rest, is_first)) in self.queue.rests().enumerate() {
            if room <= subheader || index > 0 && !packs {
                break;
            }
            let data = &rest[..rest.len().min(room - subheader)];
            let fc = fragment_control(is_first, data.len() == rest.len());
            fragments.push(Fragment { fc, fsn: self.next_fsn.wrapping_add(index as u16), data });
            room -= subheader + data.len();
        }
        fragments
    }
}
