//! IP packets through a TUN interface. Each is one SDU.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_mac::FlowId;
use hoplab_wire::StationId;
use tun_rs::{DeviceBuilder, SyncDevice};

use crate::Error;

/// More than this many learnt addresses are forgotten, which costs only a flood.
const MAX_ROUTES: usize = 4096;
/// What the kernel allows an interface's name.
const MAX_NAME_BYTES: usize = 15;

/// A packet, with the flows that it is for.
type Routed<'a> = (&'a [u8], Vec<FlowId>);

/// A station's network interface. It lasts as long as this does.
///
/// The MR-BS learns which mobile has an address from the packets that come up, and sends a packet
/// for any other address to all of them.
pub struct Tun {
    name: String,
    device: SyncDevice,
    /// The flows that it feeds.
    outgoing: Vec<FlowId>,
    /// For each flow that ends here, the outgoing one to the same mobile.
    way_back: BTreeMap<FlowId, FlowId>,
    routes: Mutex<BTreeMap<Vec<u8>, FlowId>>,
}

impl Tun {
    /// Makes the interface and brings it up, without an address. It feeds each flow from this
    /// station that has neither a file nor a rate.
    pub fn open(name: &str, flowgraph: &Flowgraph, station: StationId) -> Result<Self, Error> {
        let failure = |cause| Error::Tun { name: name.into(), cause };
        let refuse = |cause| Err(failure(io::Error::new(io::ErrorKind::InvalidInput, cause)));
        let flows = || (0..).map(FlowId).zip(&flowgraph.network.flows);
        let is_open = |id: &FlowId| flowgraph.traffic[id.0] == Traffic::Backlogged;
        let own =
            flows().filter(|(id, flow)| flow.ends(&flowgraph.network)[0] == station && is_open(id));
        let outgoing: Vec<_> = own.map(|(id, _)| id).collect();
        let way_back: BTreeMap<_, _> = flows()
            .filter_map(|(id, flow)| {
                let back = |other: &&FlowId| {
                    **other != id && flowgraph.network.flows[other.0].mobile == flow.mobile
                };
                Some((id, *outgoing.iter().find(back)?))
            })
            .collect();
        if way_back.is_empty() {
            return refuse(
                "it needs a flow to this station, and one back with neither `file` nor `rate_bps`",
            );
        }
        if !(1..=MAX_NAME_BYTES).contains(&name.len())
            || !name.chars().all(|it| it.is_ascii_alphanumeric() || "-_".contains(it))
        {
            return refuse("its name must be 1 to 15 ASCII letters, digits, - or _");
        }
        let device = DeviceBuilder::new().name(name).build_sync().map_err(failure)?;
        device.set_nonblocking(true).map_err(failure)?;
        Ok(Self { name: name.into(), device, outgoing, way_back, routes: Mutex::default() })
    }

    pub(super) fn feeds(&self, flow: FlowId) -> bool {
        self.outgoing.contains(&flow)
    }

    /// The next packet that waits.
    pub(super) fn read<'a>(&self, buffer: &'a mut [u8]) -> Result<Option<Routed<'a>>, Error> {
        let packet = match self.device.recv(buffer) {
            Ok(length) => &buffer[..length],
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                ) =>
            {
                return Ok(None);
            }
            Err(cause) => return Err(Error::Tun { name: self.name.clone(), cause }),
        };
        let flows = addresses(packet).map(|[_, to]| {
            self.routes().get(to).map_or_else(|| self.outgoing.clone(), |&flow| vec![flow])
        });
        Ok(Some((packet, flows.unwrap_or_default())))
    }

    /// Hands an SDU to the kernel, if it is an IP packet.
    pub(super) fn write(&self, flow: FlowId, sdu: &[u8]) {
        let Some([from, _]) = addresses(sdu) else { return };
        if let Some(&back) = self.way_back.get(&flow) {
            let mut routes = self.routes();
            if routes.len() >= MAX_ROUTES {
                routes.clear();
            }
            routes.insert(from.into(), back);
        }
        // An interface that is down or full drops packets, as any other does.
        let _ = self.device.send(sdu);
    }

    fn routes(&self) -> MutexGuard<'_, BTreeMap<Vec<u8>, FlowId>> {
        self.routes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The source and destination of an IPv4 or IPv6 packet.
fn addresses(packet: &[u8]) -> Option<[&[u8]; 2]> {
    let (at, width) = match packet.first()? >> 4 {
        4 => (12, 4),
        6 => (8, 16),
        _ => return None,
    };
    Some(packet.get(at..at + 2 * width)?.split_at(width).into())
}
