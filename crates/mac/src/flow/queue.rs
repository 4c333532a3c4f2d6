//! Packets between two hops.

use std::collections::VecDeque;

use hoplab_wire::{Direction, FrameNumber, MacUnit, Pdu, StationId, mac_units, unpadded_bytes};

use crate::output::Output;
use crate::{FlowId, Kind, Label, Network};

/// A packet's PDUs, or a request header on its way to the MR-BS.
#[derive(Clone)]
pub(crate) struct QueuedPacket {
    pub(crate) data: Vec<u8>,
    /// A header has none.
    pub(crate) packet: Option<(FlowId, Label)>,
    pub(crate) came: FrameNumber,
}

impl QueuedPacket {
    /// The packet that fills a burst, unless that holds none.
    pub(crate) fn new(
        network: &Network,
        mut data: Vec<u8>,
        direction: Direction,
        came: FrameNumber,
    ) -> Option<Self> {
        let packet = Some(network.identify(&data, direction)?);
        data.truncate(unpadded_bytes(&data));
        Some(Self { data, packet, came })
    }

    pub(crate) fn label(&self) -> Option<Label> {
        self.packet.map(|(_, label)| label)
    }

    pub(crate) fn log_take(&self, direction: Direction, out: &mut Output) {
        self.label()
            .into_iter()
            .for_each(|Label { cid, sn }| out.log(Kind::Take { direction, cid, sn }));
    }

    pub(crate) fn discard(self, direction: Direction, out: &mut Output) {
        self.label()
            .into_iter()
            .for_each(|Label { cid, sn }| out.log(Kind::Drop { direction, cid, sn }));
    }

    pub(crate) fn is_finite(&self, network: &Network) -> bool {
        self.packet.is_some_and(|(flow, _)| network.flows[flow.0].is_finite)
    }
}

impl Network {
    /// The packet that a burst starts with.
    pub(crate) fn identify(&self, burst: &[u8], direction: Direction) -> Option<(FlowId, Label)> {
        let (_, Ok(MacUnit::Pdu(pdu))) = mac_units(burst, direction).next()? else { return None };
        self.label_of(&pdu, direction)
    }

    pub(crate) fn label_of(&self, pdu: &Pdu, direction: Direction) -> Option<(FlowId, Label)> {
        let id = FlowId::of_transport_cid(pdu.cid)?;
        let flow = self.flows.get(id.0).filter(|flow| flow.direction == direction)?;
        Some((id, Label { cid: Self::basic_cid(flow.mobile), sn: pdu.pdu_sn? }))
    }
}

/// The parcels of one uplink burst.
#[derive(Clone, Default)]
pub(crate) struct Load(pub(crate) Vec<QueuedPacket>);

impl Load {
    pub(crate) fn data(&self) -> Vec<u8> {
        self.0.iter().flat_map(|parcel| &parcel.data).copied().collect()
    }

    pub(crate) fn labels(&self) -> Vec<Label> {
        self.0.iter().filter_map(QueuedPacket::label).collect()
    }

    pub(crate) fn discard(self, out: &mut Output) {
        self.0.into_iter().for_each(|parcel| parcel.discard(Direction::Uplink, out));
    }
}

/// What waits to go up, of all flows. The MR-BS empties its own into the sinks at once.
#[derive(Clone)]
pub(crate) struct UplinkQueue {
    parcels: VecDeque<QueuedPacket>,
    bytes: usize,
    /// From this many bytes on, the stations below are asked to wait. The MR-BS has no limit.
    capacity: Option<usize>,
}

impl UplinkQueue {
    /// What is already on the air cannot be stopped, so a queue takes this many times its capacity.
    const OVERRUN: usize = 4;

    /// `largest_burst` is that of the stations below.
    pub(crate) fn new(network: &Network, station: StationId, largest_burst: usize) -> Self {
        let packets: usize =
            network.flows_through(station).map(|(_, flow)| flow.packet_bytes()).sum();
        let capacity = (station != network.base())
            .then(|| largest_burst.max(network.queue_length() * packets));
        Self { parcels: VecDeque::new(), bytes: 0, capacity }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn room(&self) -> usize {
        self.capacity.map_or(usize::MAX, |capacity| capacity.saturating_sub(self.bytes))
    }

    pub(crate) fn is_overrun(&self) -> bool {
        self.capacity.is_some_and(|capacity| self.bytes >= Self::OVERRUN * capacity)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &QueuedPacket> {
        self.parcels.iter()
    }

    /// Headers go before all packets.
    pub(crate) fn push(&mut self, parcel: QueuedPacket, out: &mut Output) {
        if self.capacity.is_some() {
            parcel.log_take(Direction::Uplink, out);
        }
        self.bytes += parcel.data.len();
        let headers = || self.parcels.iter().take_while(|it| it.packet.is_none()).count();
        self.parcels.insert(parcel.packet.map_or_else(headers, |_| self.parcels.len()), parcel);
    }

    pub(crate) fn pop(&mut self) -> Option<QueuedPacket> {
        self.parcels.pop_front().inspect(|parcel| self.bytes -= parcel.data.len())
    }

    /// As many as fit a burst, in order.
    pub(crate) fn load(&mut self, mut room: usize) -> Load {
        let mut load = Load::default();
        while let Some(left) = self.parcels.front().and_then(|it| room.checked_sub(it.data.len())) {
            room = left;
            load.0.extend(self.pop());
        }
        load
    }

    pub(crate) fn expire(&mut self, oldest: FrameNumber, out: &mut Output) {
        while self.parcels.front().is_some_and(|parcel| parcel.came < oldest) {
            self.pop().into_iter().for_each(|parcel| parcel.discard(Direction::Uplink, out));
        }
    }
}
