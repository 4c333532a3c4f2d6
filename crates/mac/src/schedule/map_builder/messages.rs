//! Reservations outside HARQ: messages, polls and ranging.

use hoplab_wire::{Cid, FrameNumber, RangingCodeId, StationId};

use super::{Draft, MapBuilder};
use crate::Network;

impl MapBuilder {
    /// Enters room on every hop for a message. The CID is the basic one of its station, or that of
    /// the code by which a relay has asked for room.
    pub(crate) fn reserve_message(&mut self, wave: FrameNumber, cid: Cid, bytes: usize) -> bool {
        self.change(|draft| draft.grant(wave, cid, bytes))
    }

    /// Enters a PDU for a station, and room for its answer.
    pub(crate) fn reserve_exchange(
        &mut self,
        wave: FrameNumber,
        station: StationId,
        pdu: &[u8],
        bytes: usize,
    ) -> bool {
        self.change(|draft| {
            draft.edit(wave, draft.network.parent_index(station)).management.pdus.extend(pdu);
            draft.grant(wave, Network::basic_cid(station), bytes);
        })
    }

    /// Enters a station's poll.
    pub(crate) fn reserve_poll(&mut self, wave: FrameNumber, station: StationId) -> bool {
        self.change(|draft| {
            let (network, cid) = (draft.network, Network::basic_cid(station));
            draft.grant(wave, cid, network.poll_bytes(station));
            if network.has_polled_cqich(station) {
                draft.uplink(wave, network.parent_index(station)).cqich_cid = Some(cid);
            }
        })
    }

    /// Enters a ranging region, or an invitation to whoever sent a code, and room for the cell's
    /// server to pass up what comes of it.
    pub(crate) fn reserve_ranging(&mut self, wave: FrameNumber, cell: usize, of: Ranging) -> bool {
        let write = |draft: &mut Draft| {
            let network = draft.network;
            draft.name_listener(wave, cell, of.invited.is_some())?;
            let uplink = draft.uplink(wave, cell);
            match of.invited {
                Some(code) => {
                    uplink.cdma_allocation = Some(code.shortened());
                    uplink.grant(network.message_format(of.bytes).plain(Cid::INITIAL_RANGING));
                }
                None => uplink.has_ranging = true,
            }
            let server = Network::basic_cid(network.cells[cell].server);
            draft.grant(wave + network.delays.uplink_step(), server, of.bytes);
            Some(())
        };
        self.reserve(write).is_some()
    }
}

/// A ranging region, or an invitation.
#[derive(Clone, Copy)]
pub(crate) struct Ranging {
    /// The code whose sender is invited to send its RNG-REQ.
    pub(crate) invited: Option<RangingCodeId>,
    /// The most that comes of it.
    pub(crate) bytes: usize,
}

impl Draft<'_> {
    /// Gives a burst outside HARQ the same room on every hop from a station to the MR-BS.
    fn grant(&mut self, mut wave: FrameNumber, cid: Cid, bytes: usize) {
        let network = self.network;
        let station = cid.code().map_or(network.station(cid), |code| network.code_owner(code));
        let station = station.expect("the MR-BS grants only to its own stations");
        // Transparent relays pass on no MAPs from which they could tell whose client a mobile is.
        if network.is_transparent() && network.is_roaming(station) {
            self.edit(wave, 0).management.pdus.extend(network.context_pdu(station, &[]));
        }
        for &cell in network.route(station).iter().rev() {
            let group = &network.groups(station)[network.cells[cell].hop as usize];
            let cid = self.cid_in(cell, cid, (0..group.len() as u8).collect());
            self.uplink(wave, cell).grant(network.message_format(bytes).plain(cid));
            wave = wave + network.delays.uplink_step();
        }
    }
}
