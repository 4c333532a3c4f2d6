//! The slots of one burst, and their translation to and from a MAP's entry.

use std::ops::Range;

use hoplab_fec::{Code, Coding, EncoderPacket, Increment, Profile};

use crate::bits::{ParseError, Parsed};
use crate::frame::fch::{mcs_index, profile, repetition_code};
use crate::map::harq_ie::{Mode, Size, SubBurst};
use crate::{Acid, Cell, Cid, Direction, HarqChannelId};

/// Consecutive slots of a cell's share of a zone.
///
/// Downlink slots count up the subchannels, then along time. Uplink slots count along time, then
/// up the subchannels, stepping over the ACK region (8.4.3.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slots {
    /// The number of the first slot.
    pub first: u16,
    /// The number of slots.
    pub count: u16,
}

impl Slots {
    /// The number of the first slot after these.
    pub fn end(self) -> u16 {
        self.first + self.count
    }

    /// The slots' numbers.
    pub fn range(self) -> Range<usize> {
        self.first.into()..self.end().into()
    }
}

/// The HARQ fields of a sub-burst IE (8.4.5.3.21, 8.4.5.4.24).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HarqInfo {
    /// The packet's stop-and-wait channel.
    pub acid: Acid,
    /// The HARQ identifier sequence number, which toggles for each new packet on the channel. 3GPP
    /// calls it the new data indicator.
    pub ai_sn: bool,
    /// The subpacket. Under CTC-IR the slots must be one of [`EncoderPacket::lengths`], and the
    /// profile that of [`EncoderPacket::mcs`].
    pub increment: Increment,
}

impl HarqInfo {
    /// The fields of a packet under Chase combining, whose transmissions are all alike.
    pub fn chase(acid: Acid, ai_sn: bool) -> Self {
        Self { acid, ai_sn, increment: Increment::None }
    }
}

/// The slots and the coding of one burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    /// The basic CID of the station at the far end of the burst's path, or a tunnel's.
    pub cid: Cid,
    /// Where the burst lies in its zone.
    pub slots: Slots,
    /// The burst profile: FEC code, modulation and repetition.
    pub profile: Profile,
    /// The HARQ fields, which a burst outside HARQ lacks.
    pub harq: Option<HarqInfo>,
}

impl Allocation {
    /// The burst's HARQ channel, if it has one.
    #[inline]
    pub fn channel(&self) -> Option<HarqChannelId> {
        self.harq.map(|harq| HarqChannelId { cid: self.cid.basic(), acid: harq.acid })
    }

    /// Whether a downlink burst is answered in the access zone. Relays answer elsewhere for tunnels.
    #[inline]
    pub fn is_ack_enabled(&self) -> bool {
        self.cid.tunnel().is_none()
    }

    /// What the encoder and the decoder need to know of the burst.
    pub fn coding(&self) -> Coding {
        let increment = self.harq.map_or(Increment::None, |harq| harq.increment);
        Coding { profile: self.profile, increment }
    }

    /// The number of bytes that the burst holds.
    pub fn bytes(&self) -> usize {
        self.coding().bytes_in(self.slots.count.into())
    }

    /// The same allocation for another subpacket of the same packet.
    pub fn with_spid(self, spid: u8) -> Self {
        let harq = self.harq.map(|it| HarqInfo { increment: it.increment.with_spid(spid), ..it });
        Self { harq, ..self }
    }

    /// The same slots and the same ACK channel, under an IE with the padding CID.
    pub fn unaddressed(self) -> Self {
        let increment = self.coding().increment.with_spid(0);
        let harq = Some(HarqInfo { acid: Acid(0), ai_sn: false, increment });
        Self { cid: Cid::PADDING, harq, ..self }
    }

    pub(crate) fn mode(&self) -> Mode {
        match self.coding().increment {
            Increment::None => Mode::Chase,
            Increment::Cc { .. } => Mode::CcIr,
            Increment::Ctc { .. } => Mode::CtcIr,
        }
    }

    pub(crate) fn sub_burst(&self, direction: Direction) -> SubBurst {
        let HarqInfo { acid, ai_sn, increment } =
            self.harq.unwrap_or(HarqInfo::chase(Acid(0), false));
        let size = match increment {
            Increment::Ctc { packet, .. } => codes(packet, self.slots.count, direction)
                .expect("a CTC-IR burst has one of its packet's lengths"),
            _ => Size::Slots {
                slots: self.slots.count,
                usage: usage(self.profile, direction),
                repetition_code: repetition_code(self.profile),
            },
        };
        let spid = increment.spid().unwrap_or(0);
        // Relays do not answer among the mobiles, whose ACK channels follow the DL-MAP's order.
        let ack_disabled = direction == Direction::Downlink && self.cid.tunnel().is_some();
        SubBurst { cid: self.cid, size, spid, acid, ai_sn, ack_disabled }
    }

    /// The burst of an entry, given where the one before it ends.
    pub(crate) fn of_sub_burst(
        (mode, entry): (Mode, &SubBurst),
        first: u16,
        direction: Direction,
        cell: &Cell,
    ) -> Parsed<Self> {
        let (is_uplink, spid) = (direction == Direction::Uplink, entry.spid);
        let (count, profile, increment) = match entry.size {
            Size::Slots { slots, usage, repetition_code } => {
                let profile = usage_profile(cell, direction, usage, repetition_code)?;
                match (mode, profile.code()) {
                    (Mode::CcIr, Code::Cc) => (slots, profile, Increment::Cc { spid }),
                    (Mode::CcIr, _) => return Err(ParseError::Value("HARQ mode")),
                    _ => (slots, profile, Increment::None),
                }
            }
            Size::Codes { nep, nsch } => {
                let packet = EncoderPacket::new(nep).ok_or(ParseError::Value("N_EP"))?;
                let slots = packet.lengths(is_uplink).nth(nsch.into());
                let slots = slots.ok_or(ParseError::Value("N_SCH"))?;
                let profile = Profile::new(Code::Ctc, packet.mcs(slots, is_uplink), 1);
                (slots, profile.ok_or(ParseError::Value("N_SCH"))?, Increment::Ctc { packet, spid })
            }
        };
        let harq = Some(HarqInfo { acid: entry.acid, ai_sn: entry.ai_sn, increment });
        Ok(Self { cid: entry.cid, slots: Slots { first, count }, profile, harq })
    }
}

/// The NEP and NSCH codes of a burst, if its packet may have that length.
pub(crate) fn codes(packet: EncoderPacket, slots: u16, direction: Direction) -> Option<Size> {
    let nsch = packet.lengths(direction == Direction::Uplink).position(|it| it == slots)?;
    Some(Size::Codes { nep: packet.code(), nsch: nsch as u8 })
}

/// A DIUC is an index into `Mcs::ALL`. UIUC 0 is taken, so a UIUC is one more.
pub(crate) fn usage(profile: Profile, direction: Direction) -> u8 {
    mcs_index(profile) + u8::from(direction == Direction::Uplink)
}

pub(crate) fn usage_profile(
    cell: &Cell,
    direction: Direction,
    usage: u8,
    repetition_code: u8,
) -> Parsed<Profile> {
    let mcs_index = usage.wrapping_sub((direction == Direction::Uplink).into());
    profile(cell.map_profile.code(), mcs_index, repetition_code)
        .ok_or(ParseError::Value("a burst profile"))
}
