//! How events name a flow and its packets.

use hoplab_wire::{ArqMessage, ArqPdu, Cid, Direction, Pdu};
use xxhash_rust::xxh3::Xxh3Default;

use crate::FlowId;

/// A flow, with the fields by which events name it.
#[derive(Clone, Copy)]
pub(crate) struct FlowName {
    pub(crate) id: FlowId,
    pub(crate) direction: Direction,
    /// The mobile's basic CID.
    pub(crate) cid: Cid,
    /// Its index, if the mobile has several flows in this direction.
    pub(crate) flow: Option<u16>,
    /// The mobile's basic CID on the air, which differs from `cid` only if its flowgraph does from the MR-BS's.
    pub(crate) basic: Cid,
    /// The CID of its PDUs.
    pub(crate) transport: Cid,
}

impl FlowName {
    pub(crate) fn index(self) -> u16 {
        self.id.0 as u16
    }

    /// The PDU of an ARQ message about it, under some station's basic CID.
    pub(crate) fn arq_pdu(self, basic: Cid, message: ArqMessage) -> Vec<u8> {
        ArqPdu { basic, connection: self.transport, message }.emit(self.direction)
    }
}

/// The size and hash of a packet's user data, by which logs are joined.
#[derive(Default)]
pub(crate) struct Fingerprint {
    pub(crate) bytes: usize,
    hash: Xxh3Default,
}

impl Fingerprint {
    pub(crate) fn add(&mut self, pdu: &Pdu) {
        for fragment in &pdu.fragments {
            self.bytes += fragment.data.len();
            self.hash.update(fragment.data);
        }
    }

    pub(crate) fn hash(&self) -> u32 {
        self.hash.digest() as u32
    }
}
