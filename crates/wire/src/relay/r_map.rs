//! What the MR-BS tells transparent relays, in IEs of its DL-MAP that a mobile steps over.
//!
//! The MONITOR IE and the RSH bit are those of IEEE C802.16j-07/232. The rest is our own, and does
//! the work of 802.16j's R-MAP and DL Burst Transmit IE.

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::map::harq_ie::{Mode, Size, SubBurst};
use crate::map::ul_ie::UlIe;
use crate::{
    Acid, Allocation, Cell, Cid, Direction, PacketId, ReportKind, UplinkSchedule, ZoneKind,
};

// The first byte of a relay IE's body.
const CONTROL: u8 = 1;
const MONITOR: u8 = 2;
const ZONE: u8 = 3;
/// The MONITOR IE's DL-MAP type, which is 7, and a subtype, which the text leaves open.
const MONITOR_TYPE: u8 = 7 << 5;
/// A MONITOR IE counts the CIDs of each kind in four bits.
const MONITORED: usize = 15;
/// An extended-2 IE has a code and a length before its body, of which it counts the bytes in one.
const HEADER_BYTES: usize = 2;
const BODY_BYTES: usize = 255;
const SEND_BYTES: usize = 7;
const UPLINK_ZONES: [ZoneKind; 3] = [ZoneKind::Access, ZoneKind::OddHops, ZoneKind::EvenHops];

/// The part of a MAP that is addressed to transparent relays. It does the work of 802.16j's R-MAP.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RMap {
    /// Whether RS-assisted HARQ is enabled in this frame. On the air that is an RSH bit of 0.
    pub is_rs_assisted: bool,
    /// The downlink bursts that relays are to send a forwarding delay later, under tunnel CIDs.
    pub forwarded_bursts: Vec<Allocation>,
    /// The mobiles whose bursts and ACKs a relay overhears, with one entry for each burst.
    pub encoded_cids: Vec<Cid>,
    /// The mobiles whose bursts a relay overhears while the MR-BS listens to their ACKs itself,
    /// with one entry for each burst.
    pub direct_cids: Vec<Cid>,
    /// What happens in each uplink zone, by [`ZoneKind`], in the frame that the UL-MAP describes.
    pub zones: [RMapZone; 3],
}

/// Who does what in one uplink zone, which several hops may share.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RMapZone {
    /// The index in the flowgraph of the station that reads the ranging region.
    pub ranging_server: u8,
    /// The index in the flowgraph of the station that reads the burst of a CDMA Allocation IE.
    pub cdma_allocation_server: u8,
    /// How many ACK channels of a relay zone, from the first, follow an earlier MONITOR IE's list.
    pub monitored_channels: u8,
    /// What each ACK channel after the monitored ones answers.
    pub ack_channels: Vec<AckChannelAssignment>,
    /// The hop of each word of the compact report channel.
    pub word_hops: Vec<u8>,
    /// What a relay zone allocates. The access zone has the UL-MAP instead.
    pub uplink: UplinkSchedule,
}

/// What one ACK channel of a relay zone is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AckChannelAssignment {
    /// The packet that the channel answers for.
    pub packet: PacketId,
    /// The hop that the answer crosses.
    pub hop: u8,
    /// A [`ReportKind::Receipt`] for a relay's own answer, or `None` for the mobile's answer.
    pub kind: Option<ReportKind>,
}

impl RMap {
    fn monitor_ies(&self) -> usize {
        self.encoded_cids.len().max(self.direct_cids.len()).div_ceil(MONITORED)
    }

    fn used_zones(&self) -> impl Iterator<Item = (ZoneKind, &RMapZone)> {
        UPLINK_ZONES.into_iter().zip(&self.zones).filter(|(_, zone)| **zone != RMapZone::default())
    }

    pub(crate) fn fits(&self, cell: &Cell) -> bool {
        let is_placed = |send: &Allocation| {
            let zone = cell.transparent.zip(send.cid.tunnel()).filter(|(_, tunnel)| tunnel.hop > 1);
            zone.map(|(transparent, tunnel)| cell.slots_of(transparent.zone_of(tunnel.hop - 1)))
                .is_some_and(|slots| {
                    slots.start <= send.slots.first && send.slots.end() <= slots.end
                })
        };
        2 + SEND_BYTES * self.forwarded_bursts.len() <= BODY_BYTES
            && self.forwarded_bursts.iter().all(is_placed)
            && self.used_zones().all(|(kind, zone)| {
                zone.bytes() <= BODY_BYTES
                    && usize::from(zone.monitored_channels) + zone.ack_channels.len()
                        <= 2 * usize::from(zone.uplink.ack_slots)
                    && zone.word_hops.len() == zone.uplink.compact_reports.len()
                    && cell.with_uplink(kind).is_some_and(|cell| zone.uplink.fits(&cell))
            })
    }

    /// The length of the IEs that hold [`Self::bodies`].
    pub(crate) fn bytes(&self) -> usize {
        let monitored = self.encoded_cids.len() + self.direct_cids.len();
        (HEADER_BYTES + 2 + SEND_BYTES * self.forwarded_bursts.len())
            + ((HEADER_BYTES + 3) * self.monitor_ies() + 2 * monitored)
            + self.used_zones().map(|(_, zone)| HEADER_BYTES + zone.bytes()).sum::<usize>()
    }

    /// The bodies of the relay IEs that carry the R-MAP.
    pub(crate) fn bodies(&self, cell: &Cell) -> Vec<Vec<u8>> {
        let mut control = BitWriter::default();
        control.put(CONTROL, 8).put(!self.is_rs_assisted, 1).reserved(7);
        self.forwarded_bursts.iter().for_each(|send| emit_send(send, &mut control));
        let monitors = (0..self.monitor_ies()).map(|index| {
            let [encoded, direct] = [&self.encoded_cids, &self.direct_cids]
                .map(|cids| cids.chunks(MONITORED).nth(index).unwrap_or_default());
            let counts = (direct.len() << 4 | encoded.len()) as u8;
            let cids = encoded.iter().chain(direct).flat_map(|cid| cid.0.to_be_bytes());
            [MONITOR, MONITOR_TYPE, counts].into_iter().chain(cids).collect()
        });
        let zones = self.used_zones().map(|(kind, zone)| zone.emit(kind, cell));
        [control.into_bytes()].into_iter().chain(monitors).chain(zones).collect()
    }

    /// Takes in the body of a relay IE. One of another type is stepped over.
    pub(crate) fn read(&mut self, body: &[u8], cell: &Cell) -> Parsed<()> {
        let mut bits = BitReader::new(body);
        match bits.get(8, "relay IE type")? {
            CONTROL => {
                self.is_rs_assisted = !bits.flag("RSH")?;
                bits.reserved(7)?;
                while bits.remaining() > 0 {
                    self.forwarded_bursts.push(parse_send(&mut bits, cell)?);
                }
            }
            MONITOR => {
                bits.take(8, "DL-MAP type")?;
                let direct: u8 = bits.get(4, "N_CID_direct")?;
                let encoded: u8 = bits.get(4, "N_CID_encoded")?;
                for (count, cids) in
                    [(encoded, &mut self.encoded_cids), (direct, &mut self.direct_cids)]
                {
                    for _ in 0..count {
                        cids.push(Cid(bits.get(16, "monitored CID")?));
                    }
                }
            }
            ZONE => {
                let index: usize = bits.get(8, "zone")?;
                let cell = UPLINK_ZONES.get(index).and_then(|&kind| cell.with_uplink(kind));
                let zone = RMapZone::parse(bits, &cell.ok_or(ParseError::Value("zone"))?)?;
                self.zones[index] = zone;
            }
            _ => {}
        }
        Ok(())
    }
}

impl RMapZone {
    fn bytes(&self) -> usize {
        7 + 3 * self.ack_channels.len() + self.word_hops.len() + self.uplink.bits().div_ceil(8)
    }

    fn emit(&self, kind: ZoneKind, cell: &Cell) -> Vec<u8> {
        let mut bits = BitWriter::default();
        bits.put_all(&[ZONE, kind as u8, self.ranging_server, self.cdma_allocation_server], 8);
        bits.put(self.monitored_channels, 8).put(self.ack_channels.len() as u8, 8);
        for &AckChannelAssignment { packet, hop, kind: topic } in &self.ack_channels {
            let (depth, member) = if let Some(ReportKind::Receipt { depth, member }) = topic {
                (depth, member)
            } else {
                (0, 0)
            };
            bits.put(packet.emit(), 16).put(hop, 3).put(depth, 3).put(member, 2);
        }
        bits.put(self.word_hops.len() as u8, 8).put_all(&self.word_hops, 8);
        UlIe::emit_list(
            &self.uplink.ies(cell.with_uplink(kind).as_ref().unwrap_or(cell)),
            &mut bits,
        );
        bits.into_bytes()
    }

    fn parse(mut bits: BitReader, cell: &Cell) -> Parsed<Self> {
        let (ranging_server, inviting_server) = (bits.get(8, "server")?, bits.get(8, "server")?);
        let monitored = bits.get(8, "monitored channels")?;
        let count: u8 = bits.get(8, "number of questions")?;
        let question = |_| {
            let (packet, hop) = (PacketId::parse(bits.get(16, "packet")?), bits.get(3, "hop")?);
            let (depth, member) = (bits.get(3, "depth")?, bits.get(2, "member")?);
            Ok(AckChannelAssignment {
                packet,
                hop,
                kind: (depth > 0).then_some(ReportKind::Receipt { depth, member }),
            })
        };
        let questions = (0..count).map(question).collect::<Parsed<_>>()?;
        let words: usize = bits.get(8, "number of words")?;
        let word_hops = bits.take(8 * words, "the words' hops")?.rest(8);
        let uplink = UplinkSchedule::from_ies(&UlIe::parse_list(&mut bits)?, cell)?;
        Ok(Self {
            ranging_server,
            cdma_allocation_server: inviting_server,
            monitored_channels: monitored,
            ack_channels: questions,
            word_hops,
            uplink,
        })
    }
}

/// The fields of the sub-burst's entry, and its first slot.
fn emit_send(send: &Allocation, bits: &mut BitWriter) {
    let SubBurst { cid, size, spid, acid, ai_sn, .. } = send.sub_burst(Direction::Downlink);
    bits.put(cid.0, 16).put(send.slots.first, 10).put(send.mode() as u8, 2);
    bits.put(spid, 2).put(acid.0, 4).put(ai_sn, 1).reserved(5);
    match size {
        Size::Slots { slots, usage, repetition_code } => {
            bits.put(slots, 10).put(usage, 4).put(repetition_code, 2)
        }
        Size::Codes { nep, nsch } => bits.put(nep, 4).put(nsch, 4).reserved(8),
    };
}

fn parse_send(bits: &mut BitReader, cell: &Cell) -> Parsed<Allocation> {
    let (cid, first) = (Cid(bits.get(16, "CID")?), bits.get(10, "first slot")?);
    let mode = Mode::new(bits.get(2, "HARQ mode")?).ok_or(ParseError::Value("HARQ mode"))?;
    let (spid, acid, ai_sn) =
        (bits.get(2, "SPID")?, Acid(bits.get(4, "ACID")?), bits.flag("AI_SN")?);
    bits.reserved(5)?;
    let mut bits = bits.take(16, "the burst's size")?;
    let size = if mode == Mode::CtcIr {
        Size::Codes { nep: bits.get(4, "N_EP")?, nsch: bits.get(4, "N_SCH")? }
    } else {
        let (slots, usage) = (bits.get(10, "duration")?, bits.get(4, "DIUC")?);
        Size::Slots { slots, usage, repetition_code: bits.get(2, "repetition")? }
    };
    let entry = SubBurst { cid, size, spid, acid, ai_sn, ack_disabled: true };
    Allocation::of_sub_burst((mode, &entry), first, Direction::Downlink, cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn monitor_ies(encoded: &[u16], direct: &[u16]) -> Vec<Vec<u8>> {
        let [encoded, direct] = [encoded, direct].map(|it| it.iter().copied().map(Cid).collect());
        let r_map = RMap {
            is_rs_assisted: true,
            encoded_cids: encoded,
            direct_cids: direct,
            ..RMap::default()
        };
        let cell = crate::frame::cell::tests::transparent();
        let (bodies, mut read) = (r_map.bodies(&cell), RMap::default());
        bodies.iter().for_each(|body| read.read(body, &cell).unwrap());
        assert_eq!(read, r_map);
        assert_eq!(bodies[0], [CONTROL, 0], "RSH is 0 for enabled");
        bodies[1..].iter().map(|body| body[1..].to_vec()).collect()
    }

    #[test]
    fn the_monitor_ie_counts_the_direct_cids_first_and_lists_them_last() {
        assert_eq!(monitor_ies(&[0x102, 3], &[4]), [[0xE0, 0x12, 1, 2, 0, 3, 0, 4]]);
    }

    #[test]
    fn a_sixteenth_cid_of_a_kind_takes_a_second_ie() {
        let many: Vec<_> = (1..=16).collect();
        assert_eq!(monitor_ies(&many[..15], &many[..15]).len(), 1);
        assert_eq!(monitor_ies(&many, &[9])[1], [0xE0, 0x01, 0, 16]);
    }
}
