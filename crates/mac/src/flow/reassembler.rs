//! The end of a flow: puts PDUs back in order, and their fragments back together.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use hoplab_wire::{Cid, Direction, FragmentControl, FrameNumber, MacUnit, Pdu, mac_units};

use super::segmenter::Fingerprint;
use crate::output::Output;
use crate::{Discard, Flow, FlowId, Kind, Network};

/// The longest SDU. Fragments that add up to more come from no honest source, and are dropped.
const MAX_SDU_BYTES: usize = 1 << 16;
const REMEMBERED_GAPS: usize = 64;

#[derive(Clone)]
pub(crate) struct Reassembler {
    flow: FlowId,
    /// The mobile's basic CID, by which events name the flow.
    cid: Cid,
    transport_cid: Cid,
    direction: Direction,
    /// Frames for which a PDU waits for those before it, and the most to which that may grow.
    patience: u32,
    most_patience: u32,
    /// The last gaps that were given up. A packet that comes for one shows the wait to be too short.
    skipped: VecDeque<Range<u64>>,
    next_sn: u64,
    /// Each packet that is early, with the frame in which it came.
    waiting: BTreeMap<u64, (FrameNumber, Vec<u8>)>,
    partial: Option<Vec<u8>>,
}

impl Reassembler {
    pub(crate) fn new(network: &Network, flow: FlowId) -> Self {
        let Flow { mobile, direction, is_finite, .. } = network.flows[flow.0];
        let most_patience =
            network.packet_lifetime(direction, network.depth(mobile)) + network.refusal_frames();
        // A file is in no hurry, and must be whole.
        let usual = if is_finite {
            u32::MAX
        } else {
            network.usual_lateness(direction, network.depth(mobile))
        };
        Self {
            most_patience,
            ..Self::with_patience(
                flow,
                Network::basic_cid(mobile),
                direction,
                usual.min(most_patience),
            )
        }
    }

    fn with_patience(flow: FlowId, cid: Cid, direction: Direction, patience: u32) -> Self {
        let (transport_cid, most_patience) = (flow.transport_cid(), patience);
        let (skipped, next_sn, waiting, partial) = Default::default();
        Self {
            flow,
            cid,
            transport_cid,
            direction,
            patience,
            most_patience,
            skipped,
            next_sn,
            waiting,
            partial,
        }
    }

    pub(crate) fn handle_packet(&mut self, packet: &[u8], out: &mut Output) {
        let (cid, direction) = (self.cid, self.direction);
        let Some(pdus) = self.pdus(packet) else {
            return out.log(Kind::Discard { direction, cid, outcome: Discard::Corrupt });
        };
        let Some(sequence) = pdus.first().and_then(|pdu| pdu.pdu_sn) else { return };
        let sn = self
            .next_sn
            .wrapping_add_signed((sequence.wrapping_sub(self.next_sn as u16) as i16).into());
        if sn == self.next_sn {
            self.deliver(pdus, out);
        } else if sn.wrapping_sub(self.next_sn) < 1 << 15 && !self.waiting.contains_key(&sn) {
            self.waiting.insert(sn, (out.frame, packet.to_vec()));
        } else {
            out.log(Kind::Discard { direction, cid, outcome: Discard::Repeated });
            if self.skipped.iter().any(|gap| gap.contains(&sn)) {
                self.patience = self.most_patience.min(2 * self.patience);
                self.skipped.clear();
            }
        }
        self.deliver_waiting(out);
    }

    /// This flow's PDUs in a packet, unless it is corrupt.
    fn pdus<'a>(&self, packet: &'a [u8]) -> Option<Vec<Pdu<'a>>> {
        let own = mac_units(packet, self.direction).filter_map(|(_, unit)| match unit {
            Ok(MacUnit::Pdu(pdu)) if pdu.cid == self.transport_cid => Some(Some(pdu)),
            Ok(_) => None,
            Err(_) => Some(None),
        });
        own.collect()
    }

    /// Gives up the gaps before a PDU that has waited long enough.
    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        let patience = self.patience;
        while self.waiting.values().next().is_some_and(|(came, _)| *came + patience <= out.frame) {
            self.skip_gap(out);
        }
    }

    /// Goes on as a DSA-REQ says.
    pub(crate) fn resume(&mut self, transport_cid: Cid, first_sn: u64, out: &mut Output) {
        self.flush(out);
        (self.transport_cid, self.next_sn, self.partial) = (transport_cid, first_sn, None);
    }

    /// Stops waiting, and gives the number that is then expected next.
    pub(crate) fn flush(&mut self, out: &mut Output) -> u64 {
        while !self.waiting.is_empty() {
            self.skip_gap(out);
        }
        self.next_sn
    }

    fn skip_gap(&mut self, out: &mut Output) {
        let Some(&first) = self.waiting.keys().next() else { return };
        let Self { direction, cid, next_sn: sn, .. } = *self;
        out.log(Kind::Skip { direction, cid, sn, count: first - sn });
        self.skipped.push_front(sn..first);
        self.skipped.truncate(REMEMBERED_GAPS);
        (self.next_sn, self.partial) = (first, None);
        self.deliver_waiting(out);
    }

    fn deliver_waiting(&mut self, out: &mut Output) {
        while let Some(first) = self.waiting.first_entry().filter(|it| *it.key() <= self.next_sn) {
            // Only a sender that has lost count makes packets whose numbers overlap.
            if let (sn, (_, packet)) = first.remove_entry()
                && sn == self.next_sn
            {
                self.deliver(self.pdus(&packet).expect("only packets that parsed are kept"), out);
            }
        }
    }

    fn deliver(&mut self, pdus: Vec<Pdu>, out: &mut Output) {
        let (direction, cid, mut print) = (self.direction, self.cid, Fingerprint::default());
        pdus.iter().for_each(|pdu| print.add(pdu));
        out.log(Kind::Deliver {
            direction,
            cid,
            sn: self.next_sn,
            bytes: print.bytes,
            hash: print.hash(),
        });
        self.next_sn += pdus.len() as u64;
        for fragment in pdus.iter().flat_map(|pdu| &pdu.fragments) {
            if matches!(fragment.fc, FragmentControl::Whole | FragmentControl::First) {
                self.partial = Some(Vec::new());
            }
            self.partial.iter_mut().for_each(|sdu| sdu.extend(fragment.data));
            if self.partial.take_if(|sdu| sdu.len() > MAX_SDU_BYTES).is_some() {
                out.log(Kind::Discard { direction, cid, outcome: Discard::Corrupt });
            }
            if matches!(fragment.fc, FragmentControl::Whole | FragmentControl::Last) {
                out.sdus.extend(self.partial.take().map(|sdu| (self.flow, sdu)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use hoplab_wire::{Acid, HARQ_CRC_BYTES};
    use proptest::prelude::*;

    use super::*;
    use crate::flow::Segmenter;
    use crate::{BuiltInPolicy, HarqProcessId, MIN_PACKET_BYTES};

    const LANE: HarqProcessId =
        HarqProcessId { direction: Direction::Uplink, cid: Cid(3), acid: Acid(0) };

    fn packets(sdus: &[Vec<u8>], packet_bytes: usize) -> Vec<Vec<u8>> {
        let mut source = Segmenter::new(FlowId(0));
        sdus.iter().for_each(|sdu| source.push(sdu.clone()));
        std::iter::from_fn(|| source.next_packet(packet_bytes, LANE, &mut output())).collect()
    }

    fn output() -> Output {
        Output::new(Box::new(BuiltInPolicy::RoundRobin))
    }

    fn sink() -> (Reassembler, Output) {
        (Reassembler::with_patience(FlowId(0), LANE.cid, LANE.direction, 10), output())
    }

    fn received(out: Output) -> Vec<Vec<u8>> {
        out.sdus.into_iter().map(|(_, sdu)| sdu).collect()
    }

    #[test]
    fn sequence_numbers_wrap_unnoticed() {
        let sdus: Vec<_> = (0..70_000u64).map(|n| n.to_be_bytes().to_vec()).collect();
        let (mut sink, mut out) = sink();
        for pair in packets(&sdus, MIN_PACKET_BYTES).chunks(2) {
            pair.iter().rev().for_each(|packet| sink.handle_packet(packet, &mut out));
        }
        assert_eq!(received(out), sdus);
    }

    #[test]
    fn a_gap_is_given_up_after_the_timer_and_its_packet_is_then_refused() {
        let packets = packets(&[vec![1; 8], vec![2; 8]], MIN_PACKET_BYTES);
        let (mut sink, mut out) = sink();
        sink.handle_packet(&packets[1], &mut out);
        for (frame, delivered) in [(9, 0), (10, 1)] {
            out.frame = FrameNumber(frame);
            sink.handle_time(&mut out);
            assert_eq!(out.sdus.len(), delivered);
        }
        sink.handle_packet(&packets[0], &mut out);
        assert_eq!(received(out), [vec![2; 8]]);
    }

    #[test]
    fn fragments_without_end_are_dropped_and_the_next_sdu_arrives() {
        let sdus = [vec![1; MAX_SDU_BYTES], vec![2; 20 * MAX_SDU_BYTES], vec![3; 8]];
        let (mut sink, mut out) = sink();
        for packet in packets(&sdus, 1000) {
            sink.handle_packet(&packet, &mut out);
            assert!(sink.partial.as_ref().is_none_or(|sdu| sdu.len() <= MAX_SDU_BYTES));
        }
        assert_eq!(received(out), [&sdus[0][..], &sdus[2]]);
    }

    fn any_sdus() -> impl Strategy<Value = Vec<Vec<u8>>> {
        let lengths = prop::collection::vec(prop_oneof![1..20usize, 1..3000usize], 1..20);
        lengths
            .prop_map(|lengths| (0..).zip(lengths).map(|(tag, length)| vec![tag; length]).collect())
    }

    proptest! {
        #[test]
        fn any_order_with_repeats_gives_the_sdus_back(
            sdus in any_sdus(),
            size in prop_oneof![MIN_PACKET_BYTES..80, MIN_PACKET_BYTES..=3000],
            early: Vec<prop::sample::Index>,
        ) {
            let packets = packets(&sdus, size);
            prop_assert!(packets.iter().all(|packet| packet.len() + HARQ_CRC_BYTES <= size));
            let (mut sink, mut out) = sink();
            for packet in early.iter().map(|index| index.get(&packets)).chain(&packets) {
                sink.handle_packet(packet, &mut out);
            }
            prop_assert_eq!(received(out), sdus);
        }

        #[test]
        fn a_lost_packet_costs_just_the_sdus_that_it_touches(
            sdus in any_sdus(),
            size in MIN_PACKET_BYTES..400,
            lost: prop::sample::Index,
        ) {
            let mut packets = packets(&sdus, size);
            let lost = packets.remove(lost.index(packets.len()));
            let Some((_, Ok(MacUnit::Pdu(lost)))) = mac_units(&lost, LANE.direction).next() else { panic!() };
            let (mut sink, mut out) = sink();
            packets.iter().for_each(|packet| sink.handle_packet(packet, &mut out));
            sink.flush(&mut out);
            let whole = sdus.into_iter().filter(|sdu| lost.fragments.iter().all(|it| it.data[0] != sdu[0]));
            prop_assert_eq!(received(out), whole.collect::<Vec<_>>());
        }
    }
}
