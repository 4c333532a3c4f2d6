//! How many bursts of the flows' sizes a frame can take where HARQ ends at each hop.

use hoplab_wire::{Acid, BandwidthRequest, Direction, HarqChannelId, Schedule, StationId};

use super::downlink::place_burst;
use super::page::Page;
use super::uplink::POLLS;
use crate::config::BurstFormat;
use crate::{Flow, Listening, Network};

/// What a poll adds to the control burst of each cell that its MAPs pass.
const PARCEL_BYTES: usize = 20;

impl Network {
    /// As [`crate::bursts_per_frame`]. The flows of a cell share it evenly.
    pub(crate) fn hopwise_rates(&self, wanted: u32) -> Vec<f64> {
        let rate = |flow: &Flow| {
            let sharing = |cell| {
                let passing = self.flows.iter().filter(|it| it.direction == flow.direction);
                passing.filter(|it| self.route(it.mobile).contains(&cell)).count() as f64
            };
            let path = self.groups(flow.mobile)[1..].iter().flatten();
            let shares = path.map(|&client| {
                let cell = self.parent_cell(client).expect("a client has a parent");
                self.bursts_on_hop(flow, client, wanted).min(wanted.into()) / sharing(cell).max(1.0)
            });
            shares.fold(f64::INFINITY, f64::min)
        };
        self.flows.iter().map(rate).collect()
    }

    fn bursts_on_hop(&self, flow: &Flow, client: StationId, wanted: u32) -> f64 {
        let (cell, own) = (
            self.parent_cell(client).expect("a client has a parent"),
            flow.format(flow.profile, flow.packet_bytes()),
        );
        let is_access = client == flow.mobile;
        match self.timing(flow).filter(|_| is_access) {
            Some(timing) if self.has_active_set(client) => {
                match self.berth(flow, timing).places.len() {
                    // A size that is left open should leave the members' grants room to differ.
                    1 if self.harq.listening == Listening::Scheduled => 0.5,
                    places => places.min(1) as f64,
                }
            }
            Some(_) => (self.timed_slots(cell).count / own.slots).into(),
            None if flow.direction == Direction::Downlink => {
                self.bursts_in_map(cell, own, flow.direction, wanted)
            }
            None if is_access && !self.is_distributed() => wanted.into(),
            None if is_access => self.bursts_in_map(cell, own, flow.direction, wanted),
            None if self.features.has_dedicated_channels => self.area(client).blocks.into(),
            None => {
                self.bursts_in_map(cell, self.relay_format(client, 1, 0), flow.direction, wanted)
            }
        }
    }

    /// The bursts that fit beside the polls, and beside a small burst that goes the other way.
    fn bursts_in_map(
        &self,
        index: usize,
        format: BurstFormat,
        direction: Direction,
        wanted: u32,
    ) -> f64 {
        let (cell, mut schedule) = (&self.cells[index], Schedule::default());
        let cid = Self::basic_cid(cell.server);
        let passing = |way| {
            self.flows
                .iter()
                .filter(|it| it.direction == way && self.route(it.mobile).contains(&index))
                .count()
        };
        let behind = self.cells.iter().filter(|it| self.route(it.server).contains(&index)).count();
        let poll = self.message_format(BandwidthRequest::BYTES).allocation(cid, None);
        (0..=passing(Direction::Uplink).min(POLLS)).for_each(|_| schedule.uplink.grant(poll));
        if passing(Direction::Uplink) > 0 {
            schedule.ack_bitmap = vec![0];
            if direction == Direction::Downlink {
                schedule.uplink.grant(
                    BurstFormat { slots: 1, ..BurstFormat::holding(format.profile, 1) }
                        .allocation(cid, Some((Acid(0), false))),
                );
            }
        }
        if direction == Direction::Uplink && passing(Direction::Downlink) > 0 {
            schedule.uplink.ack_slots = 1;
        }
        let mut page = Page::new(self, index, &mut schedule, PARCEL_BYTES * behind.min(2));
        let burst = format.allocation(cid, Some((Acid(0), false)));
        let fits = |_: &u32| match direction {
            Direction::Uplink => page.add(|it| it.uplink.grant(burst)),
            Direction::Downlink => {
                place_burst(&mut page, burst, Some(HarqChannelId { cid, acid: Acid(0) })).is_some()
            }
        };
        (0..wanted).take_while(fits).count() as f64
    }
}
