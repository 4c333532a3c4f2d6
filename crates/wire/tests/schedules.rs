//! Any schedule that fits reads back from its MAP, whose length the arithmetic foretells.

use hoplab_fec::{Code, EncoderPacket, Increment, Mcs, Profile};
use hoplab_wire::*;
use proptest::prelude::*;

fn cell(code: Code) -> Cell {
    let zone = |direction| FrameLayout::new(1).zone(direction, ZoneKind::OddHops).unwrap();
    Cell {
        server: StationId(0),
        hop: 2,
        fft: Fft::N1024,
        preamble: Preamble::new(33).unwrap(),
        downlink: zone(Direction::Downlink),
        uplink: zone(Direction::Uplink),
        groups: SubchannelGroups::new(Fft::N1024, 0..6),
        subchannels: 0..35,
        map_profile: Profile::new(code, Mcs::Qpsk12, 1).unwrap(),
        uplink_advance: 1,
        may_amplify: false,
        transparent: None,
        reserve: Default::default(),
    }
}

/// A burst in one of the three modes, drawn from a number.
fn burst(mode: u8, draw: u32, is_uplink: bool) -> Allocation {
    let [a, b, c, d] = draw.to_le_bytes();
    let (mut count, mut mcs, spid) = (u16::from(a % 8 + 1), Mcs::ALL[usize::from(b % 3)], c % 4);
    let increment = match mode {
        0 => Increment::None,
        1 => Increment::Cc { spid },
        _ => {
            let packet = EncoderPacket::new(2 + a % 5).unwrap();
            count = packet.lengths(is_uplink).nth(usize::from(b % 5)).unwrap();
            mcs = packet.mcs(count, is_uplink);
            Increment::Ctc { packet, spid }
        }
    };
    let profile = Profile::new(if mode == 1 { Code::Cc } else { Code::Ctc }, mcs, 1).unwrap();
    let harq = Some(HarqInfo { acid: Acid(d % 16), ai_sn: d > 127, increment });
    Allocation { cid: Cid(1 + u16::from(c)), slots: Slots { first: 0, count }, profile, harq }
}

fn packet(draw: u32) -> PacketId {
    let channel =
        HarqChannelId { cid: Cid(draw as u16 % 300), acid: Acid((draw >> 16) as u8 % 16) };
    let direction = if draw >> 31 == 1 { Direction::Uplink } else { Direction::Downlink };
    PacketId { direction, channel, ai_sn: draw >> 30 & 1 == 1 }
}

fn uplink(mode: u8, flags: u8, grants: &[u32], fields: &[u32]) -> UplinkSchedule {
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let mut uplink = UplinkSchedule {
        cqich_cid: flag(0).then_some(Cid(3)),
        has_ranging: flag(1),
        has_dedicated_ranging: flag(2) && !flag(1),
        ..Default::default()
    };
    for &draw in grants {
        let grant = burst(mode, draw, true);
        let cid = if draw % 8 == 0 { Cid::of_code(200) } else { grant.cid };
        uplink.grant(if draw % 4 == 0 { Allocation { cid, harq: None, ..grant } } else { grant });
    }
    for &draw in fields {
        let topics = [
            ReportKind::Dedicated(2),
            ReportKind::Recovery(6),
            ReportKind::Status(2),
            ReportKind::Status(3),
        ];
        let field = ReportField { packet: packet(draw), kind: topics[draw as usize % 4] };
        if draw % 5 == 0 {
            uplink.ack_channels.push(field.packet.channel);
        } else if !uplink.compact_reports.iter_mut().any(|word| word.add(field)) {
            let mut word = CompactReportWord::new(if flag(3) { 3 } else { 6 });
            word.add(field);
            uplink.compact_reports.push(word);
        }
    }
    uplink.ack_slots = uplink.ack_channels.len().div_ceil(2) as u8;
    uplink
}

fn transparent_cell(code: Code) -> Cell {
    let overlay = TransparentFrame {
        base: StationId(0),
        layout: FrameLayout::transparent(3),
        cyclic_delay: 0,
    };
    let uplink = FrameLayout::new(3).zone(Direction::Uplink, ZoneKind::Access).unwrap();
    Cell { hop: 1, downlink: overlay.downlink(), uplink, transparent: Some(overlay), ..cell(code) }
}

fn tunnelled(burst: Allocation, hop: u32, draw: u32) -> Allocation {
    let (senders, cid) = (RelaySet((draw >> 20) as u8 % 16), Cid(burst.cid.0 % 256));
    Allocation { cid: Tunnel { hop, senders, cid }.into(), ..burst }
}

fn zone_orders(mut uplink: UplinkSchedule, draws: &[u32]) -> RMapZone {
    let question = |&draw: &u32| {
        let receipt =
            ReportKind::Receipt { depth: 1 + draw as u8 % 6, member: (draw >> 8) as u8 % 4 };
        AckChannelAssignment {
            packet: packet(draw),
            hop: 1 + (draw >> 12) as u8 % 6,
            kind: (draw % 3 > 0).then_some(receipt),
        }
    };
    (uplink.ack_channels, uplink.ack_slots) = (Vec::new(), 1 + draws.len().div_ceil(2) as u8);
    RMapZone {
        ranging_server: 3,
        cdma_allocation_server: 31,
        monitored_channels: 2,
        ack_channels: draws.iter().map(question).collect(),
        word_hops: (1..).take(uplink.compact_reports.len()).collect(),
        uplink,
    }
}

proptest! {
    #[test]
    fn a_map_for_transparent_relays_reads_back_and_its_length_is_known_beforehand(
        (mode, flags) in (0..3u8, any::<u8>()),
        [bursts, grants, fields, questions] in prop::array::uniform4(prop::collection::vec(any::<u32>(), 0..6)),
    ) {
        let cell = transparent_cell(if mode == 1 { Code::Cc } else { Code::Ctc });
        let mut orders = RMap { is_rs_assisted: flags > 127, ..RMap::default() };
        orders.zones[1 + usize::from(flags >> 6 & 1)] = zone_orders(uplink(mode, flags, &grants, &fields), &questions);
        let mut downlink = Vec::new();
        for (&draw, (first, hop)) in bursts.iter().zip([(120, 1), (180, 3), (240, 3), (300, 2), (330, 4)]) {
            let mut burst = burst(mode, draw, false);
            burst.slots.first = first;
            orders.forwarded_bursts.extend((hop > 1).then(|| tunnelled(burst, hop, draw)));
            orders.encoded_cids.extend((draw % 3 == 0).then_some(burst.cid));
            downlink.push(if draw % 2 == 0 { burst } else { tunnelled(burst, hop, draw) });
        }
        let uplink = uplink(mode, flags & 3, &fields, &[]);
        let schedule = Schedule { downlink, uplink, r_map: Some(orders.into()), ..Default::default() };
        prop_assume!(schedule.is_expressible(&cell));
        let bytes = schedule.to_map(&cell, FrameNumber(9)).emit();
        prop_assert_eq!(bytes.len(), schedule.map_bytes(&cell));
        prop_assert_eq!(Schedule::from_map(&Map::parse(&bytes).unwrap().0, &cell), Ok(schedule));
    }

    #[test]
    fn a_schedule_reads_back_and_its_lengths_are_known_beforehand(
        (mode, flags, bitmap) in (0..3u8, any::<u8>(), prop::collection::vec(any::<bool>(), 0..20)),
        [bursts, grants, fields, results] in prop::array::uniform4(prop::collection::vec(any::<u32>(), 0..6)),
    ) {
        let (cell, frame) = (cell(if mode == 1 { Code::Cc } else { Code::Ctc }), FrameNumber(9));
        let mut schedule = Schedule { uplink: uplink(mode, flags, &grants, &fields), ..Default::default() };
        let mut next = 30;
        for draw in bursts {
            let mut burst = burst(mode, draw, false);
            burst.slots.first = next + if draw % 2 == 0 { 0 } else { (draw >> 8) as u16 % 24 };
            next = burst.slots.end();
            if draw % 5 == 0 { &mut schedule.skipped } else { &mut schedule.downlink }.push(burst);
        }
        prop_assume!(schedule.is_expressible(&cell));
        let ordered = Schedule { skipped: Vec::new(), ..schedule.clone() };
        for format in [RsMapFormat::Verbatim, RsMapFormat::Packed] {
            let message = format.emit(&ordered, frame, &cell);
            prop_assert_eq!(message.len(), format.bytes(&ordered, &cell));
            let schedule = ordered.clone();
            prop_assert_eq!(RsMapMessage::parse(&message, frame, &cell), Ok(RsMapMessage { frame, schedule }));
        }

        schedule.set_ack_bitmap(&bitmap);
        schedule.finished_packets = results.into_iter().map(packet).collect();
        schedule.has_dedicated_pilots = flags > 127;
        let bytes = schedule.to_map(&cell, frame).emit();
        prop_assert_eq!(bytes.len(), schedule.map_bytes(&cell));
        let read = Schedule::from_map(&Map::parse(&bytes).unwrap().0, &cell).unwrap();
        prop_assert!(bitmap.iter().enumerate().all(|(index, &bit)| read.acknowledges(index) == Some(bit)));
        prop_assert_eq!(read, Schedule { skipped: Vec::new(), ..schedule });
    }
}

fn assignment(mode: u8, draw: u32) -> DchAssignment {
    let (burst, [a, b, c, d]) = (burst(mode, draw, true), draw.to_be_bytes());
    let harq = DchHarq {
        is_asynchronous: a & 1 == 1,
        acids: 1 + b % 31,
        increment: burst.coding().increment.with_spid(0),
    };
    let settings = DchBlockSettings { profile: burst.profile, harq: (a & 6 != 0).then_some(harq) };
    let block = DchBlock {
        settings,
        slots: Slots { first: u16::from(c % 20), ..burst.slots },
        period: d % 16,
    };
    let coded = if settings.harq.is_some() && mode == 2 { burst.slots.count } else { 0 };
    let uplink = [
        DchChange::Incremental(block),
        DchChange::Aggregate(Some(block)),
        DchChange::Aggregate(None),
        DchChange::Removal,
        DchChange::Update(settings, coded),
    ];
    let boosting = Boosting::from_db(3 * (b % 8) as i8 - 12).unwrap();
    let slots = Slots { first: c.into(), count: 8 };
    let downlink = [
        DchChange::Downlink(Some(DchDownlink {
            slots,
            profile: burst.profile,
            boosting,
            period: 1 + d % 15,
        })),
        DchChange::Downlink(None),
        DchChange::DownlinkUpdate(burst.profile, boosting),
    ];
    let relay = Cid(u16::from(d >> 4));
    match uplink.get(usize::from(a >> 5)) {
        Some(&change) => {
            let service = (b > 127).then_some(DchServiceUpdate {
                bytes_per_second: draw >> 8,
                access: Cid(u16::from(c % 16)),
            });
            DchAssignment { relay, resource: c >> 5, change, service }
        }
        None => DchAssignment {
            relay,
            resource: 0,
            change: downlink[usize::from(a >> 5) - uplink.len()],
            service: None,
        },
    }
}

proptest! {
    #[test]
    fn standing_allocations_read_back(
        (mode, cid_bits, channel_bits) in (0..3u8, prop::sample::select(&[4u8, 8, 12, 16][..]), 0..=4u8),
        draws in prop::collection::vec(any::<u32>(), 1..6),
    ) {
        let cell = cell(if mode == 1 { Code::Cc } else { Code::Ctc });
        let retry = |&draw: &u32| DchRetransmission { relay: Cid(draw as u16 % 16), resource: draw as u8 >> 5, acid: (draw >> 8) as u8 % 32, slots: 2, spid: (mode > 0).then_some(draw as u8 % 4) };
        let grant = |&draw: &u32| {
            let grant = burst(mode, draw, true);
            let harq = grant.harq.map(|it| HarqInfo { acid: Acid(it.acid.0 % (1 << channel_bits)), ..it });
            Allocation { cid: Cid(grant.cid.0 % 256), slots: Slots { first: (draw % 200) as u16, ..grant.slots }, harq, ..grant }
        };
        let standing = PersistentAllocations {
            cid_bits,
            dch_assignments: draws.iter().map(|&draw| assignment(mode, draw)).collect(),
            dch_retransmissions: draws.iter().map(retry).collect(),
            format: TimedGrantFormat { channel_bits, has_new_data_bit: true, has_spid: mode > 0 },
            timed_grants: draws.iter().map(grant).collect(),
            timed_acks: draws.iter().map(|&draw| (Cid(draw as u16 % 256), draw >> 31 == 1)).collect(),
        };
        let has_place = |it: &DchAssignment| match it.change {
            DchChange::Incremental(block) | DchChange::Aggregate(Some(block)) => block.slots.end() <= cell.uplink_slots(),
            DchChange::Downlink(Some(channel)) => channel.slots.end() <= cell.downlink_slots(),
            _ => true,
        };
        prop_assume!(standing.dch_assignments.iter().all(has_place));
        let schedule = Schedule { uplink: UplinkSchedule { persistent: Some(standing.into()), ..Default::default() }, ..Default::default() };
        let bytes = schedule.to_map(&cell, FrameNumber(7)).emit();
        prop_assert_eq!(bytes.len(), schedule.map_bytes(&cell));
        prop_assert_eq!(Schedule::from_map(&Map::parse(&bytes).unwrap().0, &cell), Ok(schedule));
    }
}

#[test]
fn a_map_gives_its_whole_frame_number_long_after_24_bits_have_wrapped() {
    for frame in [0, (1 << 24) - 1, 1 << 24, (3 << 24) + 7, (1 << 39) + 5].map(FrameNumber) {
        let bytes = Schedule::default().to_map(&cell(Code::Ctc), frame).emit();
        let (map, _) = Map::parse(&bytes).unwrap();
        assert_eq!((map.whole_frame(), map.frame_bits()), (frame, frame.low_bits(24)));
    }
}
