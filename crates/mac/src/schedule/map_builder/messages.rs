//! Reservations outside HARQ: messages, polls and ranging.

use hoplab_wire::{
    Cid, FrameNumber, ManagementPdus, PersistentAllocations, RangingCodeId, StationId,
};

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
            builder.grant_message(draft, wave, station, bytes);
        })
    }

    /// The same for a relay that asked by its code, which names the room on every hop.
    pub(crate) fn reserve_for_code(
        &mut self,
        wave: FrameNumber,
        (relay, code): (StationId, u8),
        bytes: usize,
    ) -> bool {
        self.change(|builder, draft| {
            let grant = builder.network.message_format(bytes).allocation(Cid::of_code(code), None);
            builder.grant(draft, wave, relay, grant);
        })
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
            builder.grant_message(draft, wave, station, builder.network.poll_bytes(station));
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
                    uplink.grant(
                        builder
                            .network
                            .message_format(bytes)
                            .allocation(Cid::INITIAL_RANGING, None),
                    );
                }
                None => uplink.has_ranging = true,
            }
            let (passed_on, server) =
                (wave + builder.network.delays.uplink_step(), builder.network.cells[cell].server);
            builder.grant_message(draft, passed_on, server, bytes);
            Some(())
        };
        self.reserve(write).is_some()
    }

    /// Adds to what follows a cell's MAP.
    pub(crate) fn reserve_management(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        add: impl FnOnce(&mut ManagementPdus),
    ) -> bool {
        self.change(|builder, draft| {
            add(&mut builder.edit(draft, wave, cell).management);
        })
    }

    /// Adds to what a cell's UL-MAP says of dedicated channels.
    pub(crate) fn reserve_persistent(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        add: impl FnOnce(&mut PersistentAllocations),
    ) -> bool {
        self.change(|builder, draft| {
            add(builder.uplink(draft, wave, cell).persistent.get_or_insert_default())
        })
    }

    fn grant_message(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        station: StationId,
        bytes: usize,
    ) {
        let grant =
            self.network.message_format(bytes).allocation(Network::basic_cid(station), None);
        self.grant(draft, wave, station, grant);
    }
}
