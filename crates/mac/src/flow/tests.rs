//! A source and a sink, with nothing between them but what each test does to the packets.

use hoplab_wire::{
    Acid, ArqMessage, Cid, Direction, FrameNumber, HARQ_CRC_BYTES, MacUnit, ResetStep, mac_units,
};
use proptest::prelude::*;

use super::arq::ArqSettings;
use super::arq::{ArqReceiver, ArqTransmitter};
use super::assembler::MAX_SDU_BYTES;
use super::name::FlowName;
use super::reassembler::{Patience, Reassembler};
use super::sdu_queue::Arrival;
use super::segmenter::{MIN_PACKET_BYTES, Segmenter};
use crate::output::Output;
use crate::{BuiltInPolicy, FlowId};

const NAME: FlowName = FlowName {
    id: FlowId(0),
    direction: Direction::Uplink,
    cid: Cid(3),
    flow: None,
    basic: Cid(3),
    transport: Cid(641),
};
const PATIENCE: Patience =
    Patience { frames: 10, most: 10, is_unordered: false, times_only_the_first: false };

fn source(sdus: &[Vec<u8>], arq: Option<ArqSettings>) -> Segmenter {
    let mut source = Segmenter::new(NAME, arq);
    sdus.iter().for_each(|sdu| source.queue.push(sdu.clone(), Arrival::OnDemand, &mut output()));
    source
}

fn packets(sdus: &[Vec<u8>], packet_bytes: usize) -> Vec<Vec<u8>> {
    let mut source = source(sdus, None);
    std::iter::from_fn(|| source.next_packet(packet_bytes, Acid(0), &mut output())).collect()
}

fn output() -> Output {
    Output::new(Box::new(BuiltInPolicy::RoundRobin))
}

fn sink() -> (Reassembler, Output) {
    (Reassembler::new(NAME, PATIENCE, None), output())
}

fn received(out: Output) -> Vec<Vec<u8>> {
    out.sdus.into_iter().map(|(_, sdu)| sdu).collect()
}

#[test]
fn sequence_numbers_wrap_unnoticed() {
    let sdus: Vec<_> = (0..70_000u64).map(|n| n.to_be_bytes().to_vec()).collect();
    let (mut sink, mut out) = sink();
    for pair in packets(&sdus, MIN_PACKET_BYTES).chunks(2) {
        pair.iter().rev().for_each(|packet| _ = sink.handle_packet(packet, &mut out));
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
    }
    assert_eq!(received(out), [&sdus[0][..], &sdus[2]]);
}

/// Runs ARQ for a frame at a time until the source is done. Each frame has a packet and a message each
/// way, which the bits of the next of `troubles` lose, or hold up.
fn over_arq(
    sdus: &[Vec<u8>],
    packet_bytes: usize,
    lifetime: Option<u32>,
    troubles: &[u8],
) -> Vec<Vec<u8>> {
    let settings = ArqSettings {
        block_bytes: (packet_bytes - 18) / 3,
        lifetime,
        lateness: 4,
        round_trip: 2,
        repairing_hops: 1,
        stale_frames: 4,
    };
    let (mut source, mut sink) =
        (source(sdus, Some(settings)), Reassembler::new(NAME, PATIENCE, Some(settings)));
    let (mut out, mut on_air) = (output(), Vec::new());
    for frame in 0..100_000 {
        if source.queue.bytes + source.open_blocks() == 0 {
            return received(out);
        }
        out.frame = FrameNumber(frame);
        let trouble = troubles.get(frame as usize).copied().unwrap_or(0);
        let packet =
            source.next_packet(packet_bytes, Acid(0), &mut out).filter(|_| trouble & 1 == 0);
        on_air.extend(packet.map(|packet| (frame + i64::from(trouble >> 4), packet)));
        on_air
            .extract_if(.., |(due, _)| *due <= frame)
            .for_each(|(_, packet)| _ = sink.handle_packet(&packet, &mut out));
        let (transmitter, receiver) = (source.arq.as_mut().unwrap(), sink.arq.as_mut().unwrap());
        let order = transmitter.poll_message(&mut out).filter(|_| trouble & 2 == 0);
        order.into_iter().for_each(|message| receiver.handle_message(message, &mut out));
        let answer = Some(receiver.poll_message()).filter(|_| trouble & 4 == 0);
        answer.into_iter().for_each(|message| transmitter.handle_message(message, &mut out));
    }
    panic!("ARQ is stuck");
}

#[test]
fn a_late_reset_does_not_reopen_a_connection_and_a_later_one_does() {
    let settings = ArqSettings {
        block_bytes: 10,
        lifetime: None,
        lateness: 4,
        round_trip: 2,
        repairing_hops: 1,
        stale_frames: 20,
    };
    let (mut source, mut out) = (ArqTransmitter::new(0, settings), output());
    let mut sink = ArqReceiver::new(NAME, settings);
    for _ in 0..3 {
        source
            .poll_message(&mut out)
            .into_iter()
            .for_each(|message| sink.handle_message(message, &mut out));
        source.handle_message(sink.poll_message(), &mut out);
    }
    for (frames, is_heeded) in [(19, false), (1, true)] {
        out.frame = out.frame + frames;
        source.handle_message(ArqMessage::Reset(ResetStep::Request), &mut out);
        sink.handle_message(ArqMessage::Reset(ResetStep::Request), &mut out);
        let resets = [source.poll_message(&mut out), Some(sink.poll_message())]
            .map(|it| matches!(it, Some(ArqMessage::Reset(_))));
        assert_eq!(resets, [is_heeded; 2]);
    }
}

#[test]
fn a_sink_that_does_not_reorder_delivers_at_once() {
    let packets = packets(&[vec![1; 8], vec![2; 8]], MIN_PACKET_BYTES);
    let (mut sink, mut out) =
        (Reassembler::new(NAME, Patience { is_unordered: true, ..PATIENCE }, None), output());
    [1, 1, 0].into_iter().for_each(|index| _ = sink.handle_packet(&packets[index], &mut out));
    assert_eq!(received(out), [vec![2; 8], vec![1; 8]]);
}

fn any_sdus() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let lengths = prop::collection::vec(prop_oneof![1..20usize, 1..3000usize], 1..20);
    lengths.prop_map(|lengths| (0..).zip(lengths).map(|(tag, length)| vec![tag; length]).collect())
}

proptest! {
#[test]
fn arq_delivers_each_sdu_once_and_in_order(
    sdus in any_sdus(),
    size in MIN_PACKET_BYTES..200,
    troubles in prop::collection::vec(any::<u8>(), 0..3000),
) {
    prop_assert_eq!(over_arq(&sdus, size, None, &troubles), sdus);
}

#[test]
fn with_a_lifetime_it_only_leaves_whole_sdus_out(
    sdus in any_sdus(),
    size in MIN_PACKET_BYTES..200,
    lifetime in 1..40u32,
    troubles in prop::collection::vec(any::<u8>(), 0..3000),
) {
    let mut sent = sdus.iter();
    prop_assert!(over_arq(&sdus, size, Some(lifetime), &troubles).iter().all(|sdu| sent.any(|it| it == sdu)));
}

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
        let Some((_, Ok(MacUnit::Pdu(lost)))) = mac_units(&lost, NAME.direction).next() else { panic!() };
        let (mut sink, mut out) = sink();
        packets.iter().for_each(|packet| _ = sink.handle_packet(packet, &mut out));
        sink.flush(&mut out);
        let whole = sdus.into_iter().filter(|sdu| lost.fragments.iter().all(|it| it.data[0] != sdu[0]));
        prop_assert_eq!(received(out), whole.collect::<Vec<_>>());
    }
}
