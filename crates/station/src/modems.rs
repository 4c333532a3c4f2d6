//! The receivers of one station.

use std::sync::Arc;

use crossbeam_channel::Sender;
use hoplab_mac::{Network, Revision};
use hoplab_phy::{BurstSignal, DownlinkReceiver, Search, UplinkReceiver};
use hoplab_wire::{Cell, Direction, Duty, Side, StationId};

use crate::neighbours::NeighbourWatch;
use crate::roaming::RoamingReceiver;
use crate::slips::Slips;
use crate::snapshot::Viewer;

/// The receivers of one station. They take a while to make, so that comes before the radio opens.
pub(crate) struct Modems {
    pub(crate) duties: Arc<[Duty]>,
    pub(crate) parent: Option<Parent>,
    /// By duty.
    pub(crate) uplinks: Vec<Option<UplinkReceiver>>,
    /// By duty, for the MAPs of the other members of an active set. They keep the parent's time.
    pub(crate) guests: Vec<Option<DownlinkReceiver>>,
    /// By duty.
    pub(crate) viewers: Vec<Viewer>,
    pub(crate) roaming: Option<RoamingReceiver>,
    revision: Revision,
    signals: Option<Sender<BurstSignal>>,
}

pub(crate) struct Parent {
    pub(crate) duty: usize,
    pub(crate) search: Search,
    /// Whether the search takes a second look beside louder stations.
    pub(crate) is_thorough: bool,
    pub(crate) receiver: DownlinkReceiver,
    pub(crate) neighbours: Option<NeighbourWatch>,
    pub(crate) slips: Option<Slips>,
}

fn downlink_receiver(cell: &Cell, revision: Revision) -> DownlinkReceiver {
    let receiver = DownlinkReceiver::new(cell);
    if revision.suits_cheap_radios() { receiver } else { receiver.without_front_end() }
}

impl Modems {
    pub(crate) fn new(network: &Network, station: StationId, duties: &Arc<[Duty]>) -> Self {
        let (revision, has_front_end) = (network.revision, network.revision.suits_cheap_radios());
        let downlink = |cell: &Cell| downlink_receiver(cell, revision);
        let parent = duties.iter().position(Duty::is_timing_reference).map(|duty| {
            let cell = &duties[duty].cell;
            Parent {
                duty,
                search: Search::only(cell.fft, cell.preamble),
                is_thorough: revision.suits_cheap_radios(),
                receiver: downlink(cell),
                neighbours: NeighbourWatch::new(network, station, cell)
                    .filter(|_| !network.is_roaming(station)),
                slips: revision.suits_cheap_radios().then(|| Slips::new(&duties[duty])),
            }
        });
        let mut uplinks: Vec<Option<UplinkReceiver>> = Vec::new();
        for duty in duties.iter() {
            let hears = duty.direction == Direction::Uplink && !duty.sends();
            // With transparent relays one packet may come from a mobile in one zone and a relay in another.
            let first = uplinks.iter().flatten().next().filter(|_| duty.cell.transparent.is_some());
            let receiver = hears.then(|| {
                let receiver = UplinkReceiver::new(&duty.cell);
                let receiver = if has_front_end { receiver } else { receiver.without_front_end() };
                if revision.pools_tiles() { receiver } else { receiver.tile_by_tile() }
            });
            uplinks.push(match first {
                Some(first) => receiver.map(|it| it.sharing_buffers_with(first)),
                None => receiver,
            });
        }
        let guest = |duty: &Duty| {
            (duty.side == Side::Monitor && duty.direction == Direction::Downlink)
                .then(|| downlink(&duty.cell))
        };
        Self {
            duties: duties.clone(),
            revision,
            signals: None,
            roaming: network.is_roaming(station).then(|| RoamingReceiver::new(duties[0].cell.fft)),
            parent,
            uplinks,
            guests: duties.iter().map(guest).collect(),
            viewers: duties.iter().map(|_| Viewer::default()).collect(),
        }
    }

    /// Gives a roaming mobile receivers for the cells of its new duties.
    pub(crate) fn retune(&mut self, duties: &Arc<[Duty]>) {
        let old = std::mem::replace(&mut self.duties, duties.clone());
        for (index, duty) in
            duties.iter().enumerate().filter(|&(index, it)| it.cell != old[index].cell)
        {
            if let Some(guest) = &mut self.guests[index] {
                *guest = downlink_receiver(&duty.cell, self.revision);
            } else if let Some(parent) = self.parent.as_mut().filter(|parent| parent.duty == index)
            {
                parent.receiver = downlink_receiver(&duty.cell, self.revision);
                parent.slips.iter_mut().for_each(|slips| *slips = Slips::new(duty));
                self.signals.take().into_iter().for_each(|signals| self.tap(&signals));
            }
        }
    }

    /// Has every receiver pass on the signal of each HARQ burst.
    pub(crate) fn tap(&mut self, signals: &Sender<BurstSignal>) {
        self.signals = Some(signals.clone());
        let parent = self.parent.iter_mut().map(|parent| parent.receiver.scope());
        for scope in parent.chain(self.uplinks.iter_mut().flatten().map(UplinkReceiver::scope)) {
            let signals = signals.clone();
            // Whoever wanted them may have stopped listening.
            scope.tap(move |signal| drop(signals.send(signal)));
        }
    }
}
