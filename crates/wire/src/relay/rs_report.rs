//! The HARQ RS Report extended subheader (IEEE C802.16j-06/197r1, table T1).

use crate::{Acid, Cid, Direction, HarqChannelId, PacketId};

/// A HARQ RS Report, by which a relay tells the MR-BS of a packet or of its queue (6.3.2.2.7.9 in
/// IEEE C802.16j-06/197r1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RsReport {
    /// The packet that the relay could not pass on, or any packet of the flow whose queue is meant.
    pub packet: PacketId,
    /// The subpacket that failed, or 0 without incremental redundancy.
    pub spid: u8,
    /// The Next Transmission flag, if it is included: true stops the flow, and false resumes it.
    pub stop: Option<bool>,
}

impl RsReport {
    /// The report's type among the uplink's extended subheaders.
    pub(crate) const TYPE: u8 = 5;
    /// The size of a report with its type.
    pub(crate) const BYTES: usize = 5;

    pub(crate) fn emit(self) -> [u8; 4] {
        let PacketId { direction, channel, ai_sn } = self.packet;
        let fields = [
            (channel.cid.0.into(), 16),
            (ai_sn.into(), 1),
            (self.spid.into(), 2),
            (channel.acid.0.into(), 4),
            (self.stop.is_some().into(), 1),
            ((self.stop == Some(true)).into(), 1),
            ((direction == Direction::Uplink).into(), 1),
            (0, 6),
        ];
        let put = |word: u32, (value, width): (u32, u32)| word << width | value;
        fields.into_iter().fold(0, put).to_be_bytes()
    }

    pub(crate) fn parse(body: [u8; 4]) -> Self {
        let word = u32::from_be_bytes(body);
        let flag = |bit: u32| word >> bit & 1 == 1;
        let packet = PacketId {
            direction: if flag(6) { Direction::Uplink } else { Direction::Downlink },
            channel: HarqChannelId {
                cid: Cid((word >> 16) as u16),
                acid: Acid((word >> 9) as u8 & 15),
            },
            ai_sn: flag(15),
        };
        Self { packet, spid: (word >> 13) as u8 & 3, stop: flag(8).then_some(flag(7)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{MacUnit, Pdu, mac_units};

    #[test]
    fn every_row_of_table_t1_has_its_place() {
        let channel = HarqChannelId { cid: Cid(0), acid: Acid(0) };
        let packet = PacketId { direction: Direction::Downlink, channel, ai_sn: false };
        let blank = RsReport { packet, spid: 0, stop: None };
        let of = |packet| RsReport { packet, ..blank };
        let on = |channel| of(PacketId { channel, ..packet });
        let rows = [
            (
                on(HarqChannelId { cid: Cid(0xABCD), ..channel }),
                "1010101111001101 0 00 0000 0 0 0 000000",
            ),
            (of(PacketId { ai_sn: true, ..packet }), "0000000000000000 1 00 0000 0 0 0 000000"),
            (RsReport { spid: 2, ..blank }, "0000000000000000 0 10 0000 0 0 0 000000"),
            (
                on(HarqChannelId { acid: Acid(13), ..channel }),
                "0000000000000000 0 00 1101 0 0 0 000000",
            ),
            (RsReport { stop: Some(false), ..blank }, "0000000000000000 0 00 0000 1 0 0 000000"),
            (RsReport { stop: Some(true), ..blank }, "0000000000000000 0 00 0000 1 1 0 000000"),
            (
                of(PacketId { direction: Direction::Uplink, ..packet }),
                "0000000000000000 0 00 0000 0 0 1 000000",
            ),
        ];
        for (report, bits) in rows {
            let body = u32::from_str_radix(&bits.replace(' ', ""), 2).unwrap().to_be_bytes();
            let mut burst = Vec::new();
            Pdu::of_reports(Cid(2), vec![report; 2]).emit(Direction::Uplink, &mut burst);
            assert_eq!(burst.len(), Pdu::bytes_of_reports(2));
            assert_eq!(burst[6..12], [&[11, 5], &body[..]].concat(), "length, type and body");
            let Some((_, Ok(MacUnit::Pdu(pdu)))) = mac_units(&burst, Direction::Uplink).next()
            else {
                panic!()
            };
            assert_eq!((pdu.cid, pdu.reports), (Cid(2), vec![report; 2]));
        }
    }
}
