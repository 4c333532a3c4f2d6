//! Any schedule that fits reads back from its MAP, whose length the arithmetic foretells.

use hoplab_fec::{Code, EncoderPacket, Increment, Mcs, Profile};
use hoplab_wire::*;
use proptest::prelude::*;

fn cell(code: Code) -> Cell {
    let zone = |direction| Layout::new(1).zone(direction, Tier::OddHops).unwrap();
    Cell {
        server: StationId(0),
        hop: 2,
        fft: Fft::N1024,
        preamble: Preamble::new(33).unwrap(),
        downlink: zone(Direction::Downlink),
        uplink: zone(Direction::Uplink),
        groups: Groups::new(Fft::N1024, 0..6),
        subchannels: 0..35,
        control: Profile::new(code, Mcs::Qpsk12, 1).unwrap(),
        uplink_advance: 1,
        may_amplify: false,
        overlay: None,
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
    let harq = Some(Harq { acid: Acid(d % 16), ai_sn: d > 127, increment });
    Allocation { cid: Cid(1 + u16::from(c)), slots: Slots { first: 0, count }, profile, harq }
}

fn packet(draw: u32) -> PacketId {
    let channel = ChannelId { cid: Cid(draw as u16 % 300), acid: Acid((draw >> 16) as u8 % 16) };
    let direction = if draw >> 31 == 1 { Direction::Uplink } else { Direction::Downlink };
    PacketId { direction, channel, ai_sn: draw >> 30 & 1 == 1 }
}

fn uplink(mode: u8, flags: u8, grants: &[u32], fields: &[u32]) -> UplinkSchedule {
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let mut uplink = UplinkSchedule {
        reporter: flag(0).then_some(Cid(3)),
        has_ranging: flag(1),
        has_code_region: flag(2) && !flag(1),
        ..Default::default()
    };
    for &draw in grants {
        let grant = burst(mode, draw, true);
        let cid = if draw % 8 == 0 { Cid::of_code(200) } else { grant.cid };
        uplink.grant(if draw % 4 == 0 { Allocation { cid, harq: None, ..grant } } else { grant });
    }
    for &draw in fields {
        let topics = [Topic::Dedicated(2), Topic::Recovery(6), Topic::Status(2), Topic::Status(3)];
        let field = ReportField { packet: packet(draw), topic: topics[draw as usize % 4] };
        if draw % 5 == 0 {
            uplink.answers.push(field.packet.channel);
        } else if !uplink.reports.iter_mut().any(|word| word.add(field)) {
            let mut word = ReportWord::new(if flag(3) { 3 } else { 6 });
            word.add(field);
            uplink.reports.push(word);
        }
    }
    uplink.ack_slots = uplink.answers.len().div_ceil(2) as u8;
    uplink
}

proptest! {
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
        let message = RelayMap::emit(&ordered, frame, &cell);
        prop_assert_eq!(message.len(), RelayMap::bytes(&ordered, &cell));
        prop_assert_eq!(RelayMap::parse(&message, frame, &cell), Ok(RelayMap { frame, schedule: ordered }));

        schedule.set_bitmap(&bitmap);
        schedule.results = results.into_iter().map(packet).collect();
        schedule.has_dedicated_pilots = flags > 127;
        let bytes = schedule.to_map(&cell, frame).emit();
        prop_assert_eq!(bytes.len(), schedule.map_bytes(&cell));
        let read = Schedule::from_map(&Map::parse(&bytes).unwrap().0, &cell).unwrap();
        prop_assert!(bitmap.iter().enumerate().all(|(index, &bit)| read.acknowledges(index) == Some(bit)));
        prop_assert_eq!(read, Schedule { skipped: Vec::new(), ..schedule });
    }
}
