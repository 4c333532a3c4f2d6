//! The end of a flow: puts PDUs back in order, and their fragments back together.

use std::collections::BTreeMap;

use hoplab_wire::{Cid, Direction, FragmentControl, FrameNumber, MacUnit, Pdu, mac_units};

use super::segmenter::Fingerprint;
use crate::output::Output;
use crate::{Discard, FlowId, Kind, Network};

#[derive(Clone)]
pub(crate) struct Reassembler {
    flow: FlowId,
    /// The mobile's basic CID, by which events name the flow.
    cid: Cid,
    transport_cid: Cid,
    direction: Direction,
    /// Frames for which a PDU waits for those before it.
    patience: u32,
    next_sn: u64,
    /// Each packet that is early, with the frame in which it came.
    waiting: BTreeMap<u64, (FrameNumber, Vec<u8>)>,
    partial: Option<Vec<u8>>,
}

impl Reassembler {
    pub(crate) fn new(network: &Network, flow: FlowId) -> Self {
        let settings = network.flows[flow.0];
        let patience = network.packet_lifetime(settings.direction, network.depth(settings.mobile));
        Self::with_patience(flow, Network::basic_cid(settings.mobile), settings.direction, patience)
    }

    fn with_patience(flow: FlowId, cid: Cid, direction: Direction, patience: u32) -> Self {
        Self {
            flow,
            cid,
            transport_cid: flow.transport_cid(),
            direction,
            patience,
            next_sn: 0,
            waiting: BTreeMap::new(),
            partial: None,
        }
    }

    pub(crate) fn handle_packet(&mut self, packet: &[u8], out: &mut Output) {
        let (cid, direction) = (self.cid, self.direction);
        let Some(pdus) = self.pdus(packet) else {
            return out.log(Kind::Discard { direction, cid, outcome: Discard::Corrupt });
        };
        let Some(sequence) = pdus.first().and_then(|pdu| pdu.pdu_sn) else { return };
        let ahead = u64::try_from(sequence.wrapping_sub(self.next_sn as u16) as i16).ok();
        match ahead.map(|ahead| self.next_sn + ahead).filter(|sn| !self.waiting.contains_key(sn)) {
            Some(sn) if sn == self.next_sn => self.deliver(pdus, out),
            Some(sn) => drop(self.waiting.insert(sn, (out.frame, packet.to_vec()))),
            None => out.log(Kind::Discard { direction, cid, outcome: Discard::Repeated }),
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
        while self
            .waiting
            .values()
            .next()
            .is_some_and(|(came, _)| *came + self.patience <= out.frame)
        {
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
        out.log(Kind::Skip {
            direction: self.direction,
            cid: self.cid,
            sn: self.next_sn,
            count: first - self.next_sn,
        });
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
