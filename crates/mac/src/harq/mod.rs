//! N-channel stop-and-wait HARQ (IEEE 802.16e, 6.3.17): the transmitter and the receiver that
//! every scheme, scheduler and role uses.
//!
//! All state of a HARQ channel is declared here: its ACID, AI_SN, SPID, budget and deadline. Nothing
//! here knows of schemes, MAPs or the tree. The soft bits themselves stay in the modem.
//!
//! # Rules under every scheme
//!
//! - A receiver tests a burst's energy before combining, since its slots may be empty.
//! - One bit of AI_SN cannot show a packet that was missed whole. So if the combined copies fail,
//!   the newest is decoded alone.
//! - Delivery is in order.
//! - A mobile that has missed three polls gets no new packets until it is heard again. An outage
//!   thus costs only the packets that were under way.

mod receiver;
mod transmitter;

use hoplab_wire::Direction;

pub(crate) use self::receiver::{ClosedPackets, Receiver, SoftBuffer};
pub(crate) use self::transmitter::{Packet, State, Subpackets, Transmitter};
use crate::output::Output;
use crate::{Kind, Label};

/// Word 0 of every codebook, and the hop code C0.
pub(crate) const ACK: u8 = 0;
/// Word 1 of every codebook, and the hop code C1.
pub(crate) const NAK: u8 = 1;

pub(crate) fn ack_word(is_ack: bool) -> u8 {
    if is_ack { ACK } else { NAK }
}

/// What one HARQ burst carries.
#[derive(Clone, Default)]
pub(crate) struct Payload {
    /// MAC PDUs and headers, without padding.
    pub(crate) data: Vec<u8>,
    /// The packets among them. Only where HARQ ends at each hop do events need these names.
    pub(crate) labels: Vec<Label>,
}

impl Payload {
    pub(crate) fn unlabelled(data: Vec<u8>) -> Self {
        Self { data, labels: Vec::new() }
    }

    /// Logs that this station no longer holds its packets.
    pub(crate) fn discard(self, direction: Direction, out: &mut Output) {
        for Label { cid, sn, flow } in self.labels {
            out.log(Kind::Drop { direction, cid, sn, flow });
        }
    }
}
