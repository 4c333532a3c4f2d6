//! What the two ends of an ARQ connection tell each other: feedback, Discard and Reset (6.3.4).

use super::{ARQ_FEEDBACK, MacUnit, Pdu};
use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::{Cid, Direction};

const DISCARD: u8 = 34;
const RESET: u8 = 35;
// The ACK types of a feedback IE.
const SELECTIVE: u8 = 0;
const CUMULATIVE: u8 = 1;

/// What a receiver has. It is sent as a cumulative IE and a selective one with four maps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArqFeedback {
    /// The BSN up to which every block has arrived.
    pub cumulative: u16,
    /// The BSN of the top bit of `received`.
    pub first: u16,
    /// A bit for each of 64 blocks, which is set if it has arrived.
    pub received: u64,
}

/// The three steps of the ARQ-Reset message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResetStep {
    /// One end asks to start again at BSN 0.
    Request = 0,
    /// The receiver has done so.
    Answer = 1,
    /// The transmitter knows that.
    Confirmation = 2,
}

/// One message about an ARQ connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArqMessage {
    /// An ARQ feedback payload.
    Feedback(ArqFeedback),
    /// ARQ-Discard: the blocks up to this BSN will not be sent again.
    Discard(u16),
    /// ARQ-Reset.
    Reset(ResetStep),
}

/// An ARQ message with the CIDs of its PDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArqPdu {
    /// The basic CID in its header.
    pub basic: Cid,
    /// The transport connection that it is about.
    pub connection: Cid,
    /// What it says.
    pub message: ArqMessage,
}

impl ArqFeedback {
    /// Block sequence numbers have 11 bits.
    pub const BSN_MODULUS: u16 = 1 << 11;

    /// Each block of the selective IE, with whether it has arrived.
    pub fn blocks(self) -> impl Iterator<Item = (u16, bool)> {
        (0..64)
            .map(move |at| ((self.first + at) % Self::BSN_MODULUS, self.received << at >> 63 == 1))
    }
}

impl ArqPdu {
    /// The size of a PDU with feedback, which is the longest.
    pub const FEEDBACK_BYTES: usize = Pdu::OVERHEAD + 16;
    /// The most that a transmitter's messages take.
    pub const DISCARD_BYTES: usize = Pdu::OVERHEAD + 5;

    /// The PDU, for a connection whose data goes in this `direction`.
    pub fn emit(self, direction: Direction) -> Vec<u8> {
        let (mut bits, cid) = (BitWriter::default(), self.connection.0);
        match self.message {
            ArqMessage::Feedback(ArqFeedback { cumulative, first, received }) => {
                bits.put(cid, 16).put(0u8, 1).put(CUMULATIVE, 2).put(cumulative, 11).put(0u8, 2);
                bits.put(cid, 16).put(1u8, 1).put(SELECTIVE, 2).put(first, 11).put(3u8, 2);
                bits.put((received >> 32) as u32, 32).put(received as u32, 32)
            }
            ArqMessage::Discard(bsn) => bits.put(DISCARD, 8).put(cid, 16).put(bsn, 16),
            ArqMessage::Reset(step) => {
                let direction: u8 = if direction == Direction::Uplink { 1 } else { 2 };
                bits.put(RESET, 8).put(cid, 16).put(step as u8, 2).put(direction, 2).put(0u8, 4)
            }
        };
        let kind = if matches!(self.message, ArqMessage::Feedback(_)) { ARQ_FEEDBACK } else { 0 };
        let mut pdu = Vec::new();
        Pdu::of_message(self.basic, &bits.into_bytes()).emit_as(kind, direction, &mut pdu);
        pdu
    }

    /// The unit of a PDU that is about ARQ, or else of the PDU as it is.
    pub(super) fn unit(pdu: Pdu<'_>, has_feedback: bool) -> Parsed<MacUnit<'_>> {
        let mut bits = BitReader::new(pdu.message().unwrap_or_default());
        // User data has a PDU SN, and may start with any byte.
        let kind = pdu.message().and_then(|it| it.first()).filter(|_| pdu.pdu_sn.is_none());
        if !has_feedback && !matches!(kind, Some(&DISCARD | &RESET)) {
            return Ok(MacUnit::Pdu(pdu));
        }
        bits.take(if has_feedback { 0 } else { 8 }, "the message type")?;
        let connection = Cid(bits.get(16, "the connection's CID")?);
        let message = match kind {
            _ if has_feedback => ArqMessage::Feedback(parse_feedback(&mut bits, connection)?),
            Some(&DISCARD) => {
                ArqMessage::Discard(bits.get::<u16>(16, "BSN")? % ArqFeedback::BSN_MODULUS)
            }
            _ => {
                let steps = [ResetStep::Request, ResetStep::Answer, ResetStep::Confirmation];
                let step = steps.get(bits.get::<usize>(2, "the Reset's type")?);
                ArqMessage::Reset(*step.ok_or(ParseError::Value("the Reset's type"))?)
            }
        };
        Ok(MacUnit::Arq(Self { basic: pdu.cid, connection, message }))
    }
}

fn parse_feedback(bits: &mut BitReader, connection: Cid) -> Parsed<ArqFeedback> {
    let expect = |bits: &mut BitReader, value: u16, width, field| {
        if bits.get::<u16>(width, field)? == value { Ok(()) } else { Err(ParseError::Value(field)) }
    };
    expect(bits, CUMULATIVE.into(), 3, "the first IE's ACK type")?;
    let cumulative = bits.get(11, "BSN")?;
    bits.take(2, "reserved bits")?;
    expect(bits, connection.0, 16, "the second IE's CID")?;
    expect(bits, 0b100 | u16::from(SELECTIVE), 3, "the second IE's ACK type")?;
    let first = bits.get(11, "BSN")?;
    expect(bits, 3, 2, "the number of ACK maps")?;
    let [high, low]: [u64; 2] = [bits.get(32, "the ACK maps")?, bits.get(32, "the ACK maps")?];
    Ok(ArqFeedback { cumulative, first, received: high << 32 | low })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::mac_units;

    #[test]
    fn messages_have_the_standards_bytes() {
        let feedback = ArqFeedback { cumulative: 100, first: 101, received: 1 << 62 };
        for (message, body) in [
            (ArqMessage::Discard(1234), &[0x22, 3, 0, 0x04, 0xD2][..]),
            (ArqMessage::Reset(ResetStep::Answer), &[0x23, 3, 0, 0x50]),
            (
                ArqMessage::Feedback(feedback),
                &[3, 0, 0x21, 0x90, 3, 0, 0x81, 0x97, 0x40, 0, 0, 0, 0, 0, 0, 0],
            ),
        ] {
            let pdu =
                ArqPdu { basic: Cid(2), connection: Cid(768), message }.emit(Direction::Uplink);
            assert_eq!(&pdu[6..pdu.len() - 4], body);
        }
    }

    proptest! {
        #[test]
        fn a_message_reads_back(cid: u16, cumulative in 0..2048u16, first in 0..2048u16, received: u64) {
            for message in [
                ArqMessage::Feedback(ArqFeedback { cumulative, first, received }),
                ArqMessage::Discard(first),
                ArqMessage::Reset(ResetStep::Confirmation),
            ] {
                let sent = ArqPdu { basic: Cid(7), connection: Cid(cid), message };
                let pdu = sent.emit(Direction::Downlink);
                let read: Vec<_> = mac_units(&pdu, Direction::Uplink).map(|(_, unit)| unit).collect();
                prop_assert_eq!(read, [Ok(MacUnit::Arq(sent))]);
                prop_assert!(pdu.len() <= ArqPdu::FEEDBACK_BYTES);
            }
        }
    }
}
