//! Reservations outside HARQ: messages, polls and ranging.

use hoplab_wire::{Cid, FrameNumber, RangingCodeId, StationId};

use super::{Draft, MapBuilder};
use crate::Network;

impl MapBuilder {
    /// Enters room on every hop for a message from a station.
    pub(crate) fn reserve_message(
        &mut self,
        wave: FrameNumber,
        station: StationId,
        bytes: usize,
    ) -> bool {
        self.change(|builder, draft| {
            builder.grant(draft, wave, station, Network::basic_cid(station), bytes)
        })
    }

    /// Enters room for the message of a relay that asked by its code, which names it on every hop.
    pub(crate) fn reserve_for_code(
        &mut self,
        wave: FrameNumber,
        relay: StationId,
        code: u8,
        bytes: usize,
    ) -> bool {
        self.change(|builder, draft| builder.grant(draft, wave, relay, Cid::of_code(code), bytes))
    }

    /// Enters a station's poll in the first wave that has room, and says which. Uplink data from
    /// further away was entered earlier, and may have filled the nearest.
    pub(crate) fn reserve_poll(
        &mut self,
        from: FrameNumber,
        station: StationId,
    ) -> Option<FrameNumber> {
        self.first_that_fits(from, |builder, wave| builder.try_poll(wave, station))
    }

    /// A poll has a CQICH slot too, if the quality of the station's hop is wanted.
    fn try_poll(&mut self, wave: FrameNumber, station: StationId) -> bool {
        self.change(|builder, draft| {
            builder.grant(
                draft,
                wave,
                station,
                Network::basic_cid(station),
                builder.network.poll_bytes(station),
            );
            if let Some(cell) = builder.network.parent_cell(station)
                && builder.network.measures(station)
                && !builder.network.is_transparent()
            {
                builder.uplink(draft, wave, cell).cqich_cid = Some(Network::basic_cid(station));
            }
        })
    }

    /// Enters a ranging region, or an invitation to whoever sent a code, and room for the cell's
    /// server to pass up `bytes` bytes of what comes of it.
    pub(crate) fn reserve_ranging(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        invited: Option<RangingCodeId>,
        bytes: usize,
    ) -> bool {
        let write = |builder: &Self, draft: &mut Draft| {
            builder.name_listener(draft, wave, cell, invited.is_some())?;
            let uplink = builder.uplink(draft, wave, cell);
            match invited {
                Some(code) => {
                    uplink.cdma_allocation = Some(code.shortened());
                    uplink.grant(builder.network.message_format(bytes).plain(Cid::INITIAL_RANGING));
                }
                None => uplink.has_ranging = true,
            }
            let (passed_on, server) =
                (wave + builder.network.delays.uplink_step(), builder.network.cells[cell].server);
            builder.grant(draft, passed_on, server, Network::basic_cid(server), bytes);
            Some(())
        };
        self.reserve(write).is_some()
    }

    /// Gives a burst outside HARQ the same room on every hop from a station to the MR-BS.
    fn grant(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        station: StationId,
        cid: Cid,
        bytes: usize,
    ) {
        for (wave, cell) in self.climb(wave, self.network.route(station)) {
            let group = &self.network.groups(station)[self.network.cells[cell].hop as usize];
            let cid = self.cid_in(cell, cid, (0..group.len() as u8).collect());
            self.uplink(draft, wave, cell).grant(self.network.message_format(bytes).plain(cid));
        }
    }
}
